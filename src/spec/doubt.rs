//! The kinds of doubt, and those that a config accepts.

use super::decode::{List, Text};
use crate::base::glob::{Case, Glob};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use std::collections::BTreeSet;

/// What a [`Doubt`](crate::Doubt) is about. Causes come before their likely effects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DoubtKind {
    /// A row is dated after the clock.
    Future,
    /// Returns look like percent, or losses like signed errors.
    Units,
    /// A price that a return is taken of is zero, negative or infinite.
    Price,
    /// A traded target spans more rows than the horizon, so part of it was known.
    Overlap,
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
    /// A leading account seems to grow by deposits.
    Flows,
    /// A result hangs on what cash earns.
    Cash,
    /// A leader never loses, or gains as no market allows.
    TooGood,
    /// A model trailed the benchmark by more than the search's `worst_loss`.
    WorstLoss,
}

impl DoubtKind {
    pub(crate) const ALL: [Self; 13] = [
        Self::Future,
        Self::Units,
        Self::Price,
        Self::Overlap,
        Self::Outlier,
        Self::Level,
        Self::Sparse,
        Self::Stopped,
        Self::Gaps,
        Self::Flows,
        Self::Cash,
        Self::TooGood,
        Self::WorstLoss,
    ];
}

impl std::fmt::Display for DoubtKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// One entry of `accept_doubts`.
#[derive(Clone, Debug, PartialEq)]
pub struct Acceptance {
    pub kind: DoubtKind,
    /// Globs over ids. `None` stands for the whole search.
    pub models: Option<Vec<String>>,
}

impl<'de> Deserialize<'de> for Acceptance {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Table {
            kind: DoubtKind,
            models: Option<List<Text>>,
        }
        let value = Value::deserialize(deserializer)?;
        let table = match value {
            Value::Object(_) => Table::deserialize(value),
            _ => DoubtKind::deserialize(value).map(|kind| Table { kind, models: None }),
        };
        let Table { kind, models } = table.map_err(D::Error::custom)?;
        Ok(Self { kind, models: models.map(|globs| globs.0.into_iter().map(|glob| glob.0).collect()) })
    }
}

/// The doubts that are only warnings.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AcceptedDoubts(pub Vec<Acceptance>);

impl AcceptedDoubts {
    /// The kinds that are accepted for the whole search.
    pub fn kinds(&self) -> BTreeSet<DoubtKind> {
        self.0.iter().filter(|accepted| accepted.models.is_none()).map(|accepted| accepted.kind).collect()
    }

    /// A test of whether a kind is accepted for the model with some id in particular.
    pub fn by_model(&self) -> impl Fn(DoubtKind, &str) -> bool + use<> {
        let compile = |accepted: &Acceptance| {
            Vec::from_iter(accepted.models.iter().flatten().map(|glob| (accepted.kind, Glob::new(glob, Case::Exact))))
        };
        let globs = Vec::from_iter(self.0.iter().flat_map(compile));
        move |kind, id| globs.iter().any(|(accepted, glob)| *accepted == kind && glob.matches(id))
    }
}
