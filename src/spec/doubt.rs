//! The kinds of doubt, which a config may accept by name.

use serde::{Deserialize, Serialize};

/// What a [`Doubt`](crate::Doubt) is about. Causes come before their likely effects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DoubtKind {
    /// A row is dated after the clock.
    Future,
    /// Returns look like percent, or losses like signed errors.
    Units,
    /// A few rows lie far beyond all others, or hold a code for a missing value.
    Outlier,
    /// An advantage is far more persistent than the block length covers.
    Level,
    /// A leader is missing in most rows, or no model has a value in any.
    Sparse,
    /// A leader has had no value in the latest rows. Only summaries of earlier releases raise it.
    Stopped,
    /// Many rows in which a model has values are dropped for want of a benchmark.
    Gaps,
    /// A leader never loses, or gains as no market allows.
    TooGood,
    /// A model trailed the benchmark by more than the search's `worst_loss`.
    WorstLoss,
}

impl DoubtKind {
    pub(crate) const ALL: [Self; 9] = [
        Self::Future,
        Self::Units,
        Self::Outlier,
        Self::Level,
        Self::Sparse,
        Self::Stopped,
        Self::Gaps,
        Self::TooGood,
        Self::WorstLoss,
    ];
}

impl std::fmt::Display for DoubtKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}
