//! The order of the models by their advantages.

use std::cmp::Ordering;

use super::Part;
use crate::bootstrap::Estimate;
use crate::bootstrap::testing::{pvalue, raise};
use crate::engine::{Engine, Partition};

/// The test as it would stand with only the first `models` models.
#[derive(Clone, Copy, Debug)]
pub struct RunningTest {
    pub models: usize,
    pub advantage: f64,
    pub pvalue: f64,
}

/// Orders models by a figure, the highest first. Ties go by id, so that the order of arrival cannot matter.
pub fn by_merit((a, a_id): (f64, &str), (b, b_id): (f64, &str)) -> Ordering {
    b.total_cmp(&a).then_with(|| by_id(a_id, b_id))
}

pub fn by_id(a: &str, b: &str) -> Ordering {
    (a.len(), a).cmp(&(b.len(), b))
}

impl Part<'_> {
    /// The numbers of the `count` best active models that have own rows, best first.
    pub(super) fn leaders(&self, count: usize) -> Vec<usize> {
        let mut leaders = Vec::<(f64, usize)>::with_capacity(count + 1);
        let mut first = 0;
        let is_out =
            |leaders: &[(f64, usize)], advantage| leaders.get(count - 1).is_some_and(|last| advantage < last.0);
        for Partition { statistics, .. } in
            self.engine.into_iter().filter(|_| self.scored() > 0 && count > 0).flat_map(|engine| &engine.partitions)
        {
            let estimates =
                if is_out(&leaders, statistics.overview().best_advantage) { &[] } else { statistics.estimates() };
            for (model, estimate @ &Estimate { advantage, .. }) in (first..).zip(estimates) {
                if !estimate.is_contender() || is_out(&leaders, advantage) {
                    continue;
                }
                // Ids are far apart in memory, so only a tie looks them up.
                let ahead = |&(other, number): &(f64, usize)| match other == advantage {
                    true => by_merit((other, self.id(number)), (advantage, self.id(model))).is_lt(),
                    false => other > advantage,
                };
                leaders.insert(leaders.partition_point(ahead), (advantage, model));
                leaders.truncate(count);
            }
            first += statistics.estimates().len();
        }
        leaders.into_iter().map(|(_, model)| model).collect()
    }

    /// The number of the model with the highest corrected `t`, if that is above zero.
    pub(super) fn spa_leader(&self, engine: &Engine) -> Option<usize> {
        let best = Some(engine.overview().best_t).filter(|best| best.t > 0.0)?;
        let is_tied = |estimate: &Estimate| estimate.is_contender() && !best.exceeds(estimate.adjusted.tested());
        let partitions =
            engine.partitions.iter().filter(|partition| !best.exceeds(partition.statistics.overview().best_t));
        let models = partitions.flat_map(|partition| (partition.first..).zip(partition.statistics.estimates()));
        let tied = models.filter(|(_, estimate)| is_tied(estimate)).map(|(model, _)| model);
        tied.min_by(|&a, &b| by_id(self.id(a), self.id(b)))
    }

    /// White's figure 2: the Reality Check by number of models tried, in at most about `count` steps.
    pub fn running_tests(&self, count: usize) -> Vec<RunningTest> {
        let Some(engine) = self.testable() else { return Vec::new() };
        let total = self.trials.len();
        let mut maxima = vec![f64::NEG_INFINITY; engine.resampler.replicates()];
        let mut buffer = Vec::new();
        let mut advantage = f64::NEG_INFINITY;
        let mut running_tests = Vec::new();
        for (model, estimate) in engine.estimates().enumerate() {
            raise(&mut maxima, engine.model(model).deviations(&mut buffer));
            if estimate.is_contender() {
                advantage = advantage.max(estimate.advantage);
            }
            if model % total.div_ceil(count) == 0 || model + 1 == total {
                running_tests.push(RunningTest { models: model + 1, advantage, pvalue: pvalue(advantage, &maxima) });
            }
        }
        running_tests
    }
}
