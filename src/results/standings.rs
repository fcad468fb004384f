//! Each model's standing among all the others: the figures that need every model, gathered a part at a time.

use std::sync::Arc;

use rayon::prelude::*;

use super::Part;
use super::ranking::by_merit;
use crate::bootstrap::StepDown;
use crate::engine::PARTITION_SIZE;
use crate::spec::Bootstrap;

/// One model's figures that depend on the other models. They are `None` while there are too few rows.
#[derive(Clone, Copy, Default)]
pub struct Standing {
    pub stepdown_pvalue: Option<f64>,
}

/// What is kept of the parts so far. It is a few numbers for each model, and for each replicate.
pub struct StandingsSoFar {
    /// Each model's corrected `t` as the tests take it. `None` for a model that they cannot reject.
    tested: Vec<Option<f64>>,
    step_down: StepDown,
}

/// Every model's standing, in the order of registration.
pub struct Standings {
    tested: Vec<Option<f64>>,
    stepdown_pvalues: Vec<f64>,
}

impl StandingsSoFar {
    pub fn new(bootstrap: &Bootstrap) -> Self {
        Self { tested: Vec::new(), step_down: StepDown::new(bootstrap.replicates) }
    }

    /// Takes the next models, in a pass over their sums.
    pub fn add(&mut self, part: &Part) {
        let Some(engine) = part.testable() else { return };
        let first = self.tested.len();
        self.tested.resize(first + part.trials.len(), None);
        let share = part.trials.len().div_ceil(rayon::current_num_threads()).max(PARTITION_SIZE);
        let step_down_of = |(turn, tested): (usize, &mut [Option<f64>])| {
            let mut step_down = StepDown::new(engine.resampler.replicates());
            let mut buffer = Vec::new();
            for (number, tested) in (turn * share..).zip(tested) {
                let model = engine.model(number);
                let estimate = model.estimate();
                if !estimate.is_inert() {
                    *tested = (!estimate.is_retired).then(|| estimate.adjusted.tested().corrected());
                    // Ranked last, a retired model is in every step's maximum.
                    step_down.add(tested.unwrap_or(f64::NEG_INFINITY), model.studentised(&mut buffer));
                }
            }
            step_down
        };
        let step_downs: Vec<_> = self.tested[first..].par_chunks_mut(share).enumerate().map(step_down_of).collect();
        for step_down in step_downs {
            self.step_down.merge(step_down);
        }
    }

    pub fn finish(self) -> Standings {
        Standings { stepdown_pvalues: self.step_down.pvalues(self.tested.iter().copied()), tested: self.tested }
    }
}

impl Standings {
    pub fn of(&self, model: usize) -> Standing {
        Standing { stepdown_pvalue: self.stepdown_pvalues.get(model).copied() }
    }

    /// The Romano–Wolf set at `level`, by falling corrected `t`. `ids` are those of every model.
    pub fn superior<'a>(&self, ids: impl Iterator<Item = &'a Arc<str>>, level: f64) -> Vec<String> {
        let models = ids.zip(&self.tested).zip(&self.stepdown_pvalues);
        let rejected = models.filter(|&(_, &pvalue)| pvalue <= level);
        let mut ranked = Vec::from_iter(rejected.filter_map(|((id, &tested), _)| Some((tested?, &**id))));
        ranked.retain(|&(t, _)| t > 0.0);
        ranked.sort_by(|&a, &b| by_merit(a, b));
        ranked.into_iter().map(|(_, id)| id.into()).collect()
    }
}
