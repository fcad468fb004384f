//! How much a reader may learn of a search's models. An id is often the model's formula.

use super::Report;
use super::warnings::Warning;
use crate::spec::{BenchmarkName, Cash};

/// What stands for an id that may not be shown.
pub const HIDDEN: &str = "(hidden)";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Disclosure {
    Everything,
    /// The best few, the superior and the doubted models, the edges, and the benchmark.
    Leaders,
    NoIds,
}

impl Report {
    /// Leaves out what `disclosure` does not allow. Each audit does that for its own result.
    pub(crate) fn disclosing(mut self, disclosure: Disclosure) -> Self {
        if disclosure != Disclosure::NoIds {
            return self;
        }
        let best = self.best.iter_mut().map(|best| &mut best.id);
        let edges = self.edges.iter_mut().map(|edge| &mut edge.id);
        let late = self.late_leader.iter_mut().map(|late| &mut late.id);
        let spa_leader = self.spa_leader.iter_mut().map(|leader| &mut leader.id);
        let leaders = best.chain(late).chain(spa_leader).chain(&mut self.anytime_leader);
        for id in leaders.chain(edges).chain(&mut self.superior) {
            *id = HIDDEN.into();
        }
        if let Some(BenchmarkName::Other(name)) = self.comparison.as_mut().map(|comparison| &mut comparison.benchmark) {
            *name = HIDDEN.into();
        }
        if let Some(terms) = self.comparison.as_mut().and_then(|comparison| comparison.terms.as_mut()) {
            terms.target = None;
            if let Cash::Rates(rates) = &mut terms.cash {
                *rates = HIDDEN.into();
            }
        }
        for doubt in &mut self.doubts {
            doubt.models.clear();
            doubt.fix = None;
            doubt.message = "The token shows what was seen.".into();
            doubt.diagnosis.clone_from(&doubt.message);
        }
        self.warnings.clear();
        let warnings = std::mem::take(&mut self.typed_warnings.0);
        self.warn(warnings.into_iter().map(Warning::without_ids));
        self
    }
}
