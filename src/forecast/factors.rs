//! The factors of the score `alpha`.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::expr::Expr;

/// What the models' returns are regressed on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Factors {
    /// Each with its text in the config.
    pub named: Vec<(String, Arc<Expr>)>,
    /// Whether the benchmark is one more, after them.
    pub has_benchmark: bool,
}

impl Factors {
    pub fn count(&self) -> usize {
        self.named.len() + usize::from(self.has_benchmark)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.named.iter().map(|(name, _)| name.as_str()).chain(self.has_benchmark.then_some("benchmark"))
    }

    /// The own rows of a model that only train.
    pub fn training_rows(&self) -> usize {
        10 + 2 * self.count()
    }
}
