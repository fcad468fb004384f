//! Each model's standing among all the others: the figures that need every model, gathered a part at a time.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::census::{Census, histogram};
use super::families::Leaders;
use super::ranking::by_merit;
use super::{Discoveries, Part};
use crate::bootstrap::StepDown;
use crate::bootstrap::discovery::{effective_trials, q_values};
use crate::bootstrap::shrinkage::Prior;
use crate::bootstrap::testing::raise;
use crate::engine::{PARTITION_SIZE, ScoredModel, Twins};
use crate::spec::Bootstrap;

/// One model's figures that depend on the other models. They are `None` while there are too few rows.
#[derive(Clone, Default)]
pub struct Standing {
    pub stepdown_pvalue: Option<f64>,
    pub q_value: Option<f64>,
    pub shrunken: Option<f64>,
    pub like: Option<Arc<str>>,
    pub duplicate_of: Option<Arc<str>>,
}

/// What is kept of one model. It is small, since there may be millions.
#[derive(Clone, Copy, Default)]
struct Marks {
    /// NaN with too few own rows.
    corrected_t: f64,
    own_advantage: f64,
    /// Whether the step-down can reject it, and whether it can be a discovery.
    is_tested: bool,
    is_evidence: bool,
}

impl Marks {
    fn of(model: ScoredModel) -> Self {
        let estimate = model.estimate();
        Self {
            corrected_t: estimate.measured().map_or(f64::NAN, |adjusted| adjusted.corrected()),
            own_advantage: model.record().map_or(f64::NAN, |record| record.advantage()),
            is_tested: !estimate.is_inert() && !estimate.is_retired,
            is_evidence: estimate.is_evidence(),
        }
    }

    /// The corrected `t` of a model that can be a discovery.
    fn evidence(&self) -> Option<f64> {
        self.is_evidence.then_some(self.corrected_t)
    }

    /// The corrected `t` as the step-down takes it, which is zero for a model that is withheld.
    fn tested(&self) -> Option<f64> {
        self.is_tested.then(|| self.evidence().unwrap_or(0.0))
    }
}

/// What is kept of the parts so far. It is a few numbers for each model, and for each replicate.
pub struct StandingsSoFar {
    /// By listing, the number of the trial among those that are tested.
    numbers: Vec<Option<u32>>,
    twins: Twins,
    /// The listings of each trial that repeats another, and of that one.
    repeats: Vec<(usize, usize)>,
    marks: Vec<Marks>,
    step_down: StepDown,
    studentised_maxima: Vec<f64>,
    leaders: Leaders,
}

/// Every model's standing, in the order of registration.
pub struct Standings {
    numbers: Vec<Option<u32>>,
    /// By listing, the id of the trial that it repeats.
    originals: HashMap<usize, Arc<str>>,
    marks: Vec<Marks>,
    stepdown_pvalues: Vec<f64>,
    q_values: Vec<f64>,
    prior: Prior,
    /// Those of the leaders, in their order, and by their numbers.
    likes: Vec<(usize, Option<Arc<str>>)>,
    likes_by_model: HashMap<usize, Option<Arc<str>>>,
}

impl StandingsSoFar {
    pub fn new(bootstrap: &Bootstrap) -> Self {
        Self {
            numbers: Vec::new(),
            twins: Twins::default(),
            repeats: Vec::new(),
            marks: Vec::new(),
            step_down: StepDown::new(bootstrap.replicates),
            studentised_maxima: vec![0.0; bootstrap.replicates],
            leaders: Leaders::default(),
        }
    }

    /// Takes the next models, in a pass over their sums.
    pub fn add(&mut self, part: &Part) {
        let first = self.marks.len();
        for own_listing in 0..part.listed.len() {
            let (listing, imprint) = (self.numbers.len(), part.imprint(own_listing));
            self.numbers.push(part.tested_number(own_listing).map(|number| (first + number) as u32));
            self.twins.add(listing, imprint);
            self.repeats.extend(self.twins.original_of(listing, imprint).map(|original| (listing, original)));
        }
        let Some(engine) = part.testable() else { return };
        self.marks.resize(first + part.trials.len(), Marks::default());
        let share = part.trials.len().div_ceil(rayon::current_num_threads()).max(PARTITION_SIZE);
        let step_down_of = |(turn, marks): (usize, &mut [Marks])| {
            let mut step_down = StepDown::new(engine.resampler.replicates());
            let mut buffer = Vec::new();
            for (number, marks) in (turn * share..).zip(marks) {
                let model = engine.model(number);
                *marks = Marks::of(model);
                if !model.estimate().is_inert() {
                    // Ranked last, a retired model is in every step's maximum.
                    step_down.add(marks.tested().unwrap_or(f64::NEG_INFINITY), model.studentised(&mut buffer));
                }
            }
            step_down
        };
        let step_downs: Vec<_> = self.marks[first..].par_chunks_mut(share).enumerate().map(step_down_of).collect();
        for step_down in step_downs {
            self.step_down.merge(step_down);
        }
        raise(&mut self.studentised_maxima, &engine.maxima.of_tests(part.scored()).spa_upper);
        let candidates =
            self.marks[first..].iter().enumerate().filter_map(|(model, marks)| Some((marks.evidence()?, model)));
        self.leaders.add(part, engine, first, candidates.collect());
    }

    /// `trials` counts the tested models, with any that were abandoned. `id_of` gives the id of a listing.
    pub fn finish(self, trials: usize, id_of: impl Fn(usize) -> Arc<str>) -> Standings {
        let Self { numbers, repeats, marks, step_down, studentised_maxima, leaders, .. } = self;
        // A retired model stays in the prior, so that retiring the losers does not make the others look better.
        let measured = histogram(marks.iter().map(|marks| marks.corrected_t).filter(|z| !z.is_nan()));
        let fit_prior = || Prior::fit(&measured, effective_trials(&studentised_maxima, trials));
        let (likes, prior) = rayon::join(|| leaders.likes(), fit_prior);
        Standings {
            numbers,
            originals: repeats.into_iter().map(|(listing, original)| (listing, id_of(original))).collect(),
            stepdown_pvalues: step_down.pvalues(marks.iter().map(Marks::tested)),
            q_values: q_values(&Vec::from_iter(marks.iter().map(Marks::evidence)), trials),
            prior,
            likes_by_model: likes.iter().cloned().collect(),
            likes,
            marks,
        }
    }
}

impl Standings {
    pub fn of(&self, listing: usize) -> Standing {
        let tested = self.numbers.get(listing).copied().flatten().and_then(|model| self.of_tested(model as usize));
        Standing { duplicate_of: self.originals.get(&listing).cloned(), ..tested.unwrap_or_default() }
    }

    fn of_tested(&self, model: usize) -> Option<Standing> {
        let &Marks { corrected_t, own_advantage, .. } = self.marks.get(model)?;
        let shrink = || {
            if own_advantage.is_finite() { own_advantage * self.prior.real_share(corrected_t) } else { own_advantage }
        };
        Some(Standing {
            stepdown_pvalue: Some(self.stepdown_pvalues[model]),
            q_value: Some(self.q_values[model]),
            shrunken: (!corrected_t.is_nan() && !own_advantage.is_nan()).then(shrink),
            like: self.likes_by_model.get(&model).cloned().flatten(),
            duplicate_of: None,
        })
    }

    pub fn count_discoveries(&self, level: f64) -> usize {
        self.q_values.iter().filter(|&&q_value| q_value <= level).count()
    }

    /// `None` while there are too few rows.
    pub fn discoveries(&self, level: f64) -> Option<Discoveries> {
        let count = self.count_discoveries(level);
        (!self.marks.is_empty()).then(|| Discoveries::new(count, &self.likes))
    }

    pub fn census(&self) -> Option<Census> {
        (!self.marks.is_empty()).then(|| Census::of(self.marks.iter().filter_map(Marks::evidence)))
    }

    /// The Romano–Wolf set at `level`, by falling corrected `t`. `ids` are those of every model.
    pub fn superior<'a>(&self, ids: impl Iterator<Item = &'a Arc<str>>, level: f64) -> Vec<String> {
        let tested = ids.zip(&self.numbers).filter_map(|(id, number)| number.and(Some(id)));
        let models = tested.zip(&self.marks).zip(&self.stepdown_pvalues);
        let rejected = models.filter(|&(_, &pvalue)| pvalue <= level);
        let mut ranked = Vec::from_iter(rejected.filter_map(|((id, marks), _)| Some((marks.tested()?, &**id))));
        ranked.retain(|&(t, _)| t > 0.0);
        ranked.sort_by(|&a, &b| by_merit(a, b));
        ranked.into_iter().map(|(_, id)| id.into()).collect()
    }
}
