//! Takes models through a history in steps, to see their tests as they stood along the way.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::{Engine, Progress};
use crate::base::error::Result;
use crate::forecast::Protocol;
use crate::history::History;
use crate::spec::{Model, SearchSpec};

/// A model, and its part in the anytime test.
pub struct Entrant {
    pub model: Arc<Model>,
    pub registered_after: Option<i64>,
    pub is_retired: bool,
}

impl Engine {
    /// An engine that has seen no rows.
    pub fn of_entrants(protocol: &Protocol, spec: &SearchSpec, entrants: &[Entrant]) -> Self {
        let models = Vec::from_iter(entrants.iter().map(|entrant| entrant.model.clone()));
        let mut engine = Self::new(protocol, spec.definition.bootstrap, &models);
        engine.edge_threshold = spec.edge_threshold();
        for (model, entrant) in entrants.iter().enumerate() {
            engine.arrivals.add(model..model + 1, entrant.registered_after);
            if entrant.is_retired {
                engine.retire(model);
            }
        }
        engine
    }

    /// Takes so many rows of `history` at a `step`, and visits itself after each that had a scored one.
    pub fn replay(
        mut self,
        protocol: &Protocol,
        history: &History,
        step: usize,
        progress: Progress,
        mut visit: impl FnMut(&Self) -> ControlFlow<()>,
    ) -> Result<()> {
        for frame in history.scan(&Arc::new(self.columns(protocol)), i64::MIN..=i64::MAX) {
            let frame = frame?;
            for first in (0..frame.len()).step_by(step) {
                let scored = self.resampler.rows();
                self.run(protocol, &frame, first..frame.len().min(first + step), self.product(), progress);
                if self.resampler.rows() > scored {
                    self.refresh();
                    if visit(&self).is_break() {
                        return Ok(());
                    }
                }
            }
        }
        Ok(())
    }
}
