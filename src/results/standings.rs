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
use crate::engine::{PARTITION_SIZE, ScoredModel};
use crate::spec::Bootstrap;

/// One model's figures that depend on the other models. They are `None` while there are too few rows.
#[derive(Clone, Default)]
pub struct Standing {
    pub stepdown_pvalue: Option<f64>,
    pub q_value: Option<f64>,
    pub shrunken: Option<f64>,
    pub like: Option<Arc<str>>,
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
    marks: Vec<Marks>,
    step_down: StepDown,
    studentised_maxima: Vec<f64>,
    leaders: Leaders,
}

/// Every model's standing, in the order of registration.
pub struct Standings {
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
            marks: Vec::new(),
            step_down: StepDown::new(bootstrap.replicates),
            studentised_maxima: vec![0.0; bootstrap.replicates],
            leaders: Leaders::default(),
        }
    }

    /// Takes the next models, in a pass over their sums.
    pub fn add(&mut self, part: &Part) {
        let Some(engine) = part.testable() else { return };
        let first = self.marks.len();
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

    /// `trials` counts the models, with any that were abandoned.
    pub fn finish(self, trials: usize) -> Standings {
        let Self { marks, step_down, studentised_maxima, leaders } = self;
        // A retired model stays in the prior, so that retiring the losers does not make the others look better.
        let measured = histogram(marks.iter().map(|marks| marks.corrected_t).filter(|z| !z.is_nan()));
        let likes = leaders.likes();
        Standings {
            stepdown_pvalues: step_down.pvalues(marks.iter().map(Marks::tested)),
            q_values: q_values(&Vec::from_iter(marks.iter().map(Marks::evidence)), trials),
            prior: Prior::fit(&measured, effective_trials(&studentised_maxima, trials)),
            likes_by_model: likes.iter().cloned().collect(),
            likes,
            marks,
        }
    }
}

impl Standings {
    pub fn of(&self, model: usize) -> Standing {
        let Some(&Marks { corrected_t, own_advantage, .. }) = self.marks.get(model) else { return Standing::default() };
        let shrink = || {
            if own_advantage.is_finite() { own_advantage * self.prior.real_share(corrected_t) } else { own_advantage }
        };
        Standing {
            stepdown_pvalue: Some(self.stepdown_pvalues[model]),
            q_value: Some(self.q_values[model]),
            shrunken: (!corrected_t.is_nan() && !own_advantage.is_nan()).then(shrink),
            like: self.likes_by_model.get(&model).cloned().flatten(),
        }
    }

    /// `None` while there are too few rows.
    pub fn discoveries(&self, level: f64) -> Option<Discoveries> {
        let count = self.q_values.iter().filter(|&&q_value| q_value <= level).count();
        let census = || Census::of(self.marks.iter().filter_map(Marks::evidence));
        (!self.marks.is_empty()).then(|| Discoveries::new(count, &self.likes, census()))
    }

    /// The Romano–Wolf set at `level`, by falling corrected `t`. `ids` are those of every model.
    pub fn superior<'a>(&self, ids: impl Iterator<Item = &'a Arc<str>>, level: f64) -> Vec<String> {
        let models = ids.zip(&self.marks).zip(&self.stepdown_pvalues);
        let rejected = models.filter(|&(_, &pvalue)| pvalue <= level);
        let mut ranked = Vec::from_iter(rejected.filter_map(|((id, marks), _)| Some((marks.tested()?, &**id))));
        ranked.retain(|&(t, _)| t > 0.0);
        ranked.sort_by(|&a, &b| by_merit(a, b));
        ranked.into_iter().map(|(_, id)| id.into()).collect()
    }
}
