//! What a search's view needs of its models, beyond the report.

use super::chart::POINTS;
use crate::base::error::Result;
use crate::results::{
    ModelResult, ModelSnapshot, Part, Performance, RecentAdvantages, RecentRows, RecentSample, RunningTest,
};

/// About how many models a scatter plot shows.
const SCATTERED: usize = 4000;
/// The most leaders that have a recent figure.
const FOLLOWED: usize = 1000;

/// What a search's view shows beyond its report.
#[derive(Clone, Default)]
pub struct Details {
    pub running_tests: Vec<RunningTest>,
    pub best: Performance,
    pub top: Vec<ModelResult>,
    /// With a holdout, some models' corrected `t` on the training rows and on the held-out ones.
    pub training_beside_holdout: Vec<(f64, Option<f64>)>,
    pub lately: RecentAdvantages,
    pub edge_threshold: f64,
}

/// What the details need of a search's sums. The rest is done without holding the search up.
pub struct DetailsDraft {
    details: Details,
    leaders: RecentSample,
}

impl DetailsDraft {
    pub fn of(part: &Part) -> Self {
        let details = Details {
            running_tests: part.running_tests(POINTS),
            training_beside_holdout: part.training_beside_holdout(SCATTERED),
            edge_threshold: part.facts.spec.edge_threshold(),
            ..Details::default()
        };
        Self { details, leaders: part.leader_sample(FOLLOWED) }
    }

    /// This takes passes over the history.
    pub fn finish(self, best_model: &ModelSnapshot, top: Vec<ModelResult>) -> Result<Details> {
        let lately = RecentRows::default().advantages(&self.leaders);
        Ok(Details { best: best_model.performance(POINTS)?, top, lately, ..self.details })
    }
}
