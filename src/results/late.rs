//! A leader that came after the first p-values. Whoever added it may have seen them, and built it on them.

use serde::{Deserialize, Serialize};

use super::Part;
use crate::engine::Engine;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LateLeader {
    pub id: String,
    pub registered_after: i64,
    /// On its own rows since then, if it has any.
    pub advantage_since: Option<f64>,
}

impl Part<'_> {
    /// `None` unless the model is late. With a holdout none is, since the tests use rows that its author has not seen.
    pub(super) fn if_late(&self, engine: &Engine, model: usize) -> Option<LateLeader> {
        let trial = &self.trials[model];
        let registered_after = trial.registered_after.filter(|_| self.screening.is_none())?;
        let is_late = registered_after >= engine.testable_from? && trial.entry() > self.facts.first_models?;
        is_late.then(|| LateLeader {
            id: self.id(model).to_string(),
            registered_after,
            advantage_since: engine
                .model(model)
                .advantage_since_registration()
                .filter(|advantage| advantage.is_finite()),
        })
    }
}
