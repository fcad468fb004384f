//! The anytime p-value: the models' e-values, averaged under a prior over cohorts.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::correction::LOSSES_NEEDED;
use super::fade::EdgeState;

/// The rows before a variance estimate is trusted.
pub const FIRST_ROW: f64 = 100.0;

/// The search-wide state: the cohorts so far and the largest mixture seen.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Evidence {
    cohorts: u64,
    largest: f64,
}

impl Evidence {
    /// The mass of each of the `members` of a cohort that opens after so many `others` still to open.
    pub fn mass(&self, others: usize, members: usize) -> f64 {
        let number = (self.cohorts + others as u64 + 1) as f64;
        1.0 / (number * (number + 1.0) * members as f64)
    }

    pub fn open_cohort(&mut self) {
        self.cohorts += 1;
    }

    /// Takes one row's Σ mass × e over the models. Mass not yet given out has e = 1.
    pub fn record(&mut self, weighted: f64) {
        self.largest = self.largest.max(weighted + 1.0 / (self.cohorts + 1) as f64);
    }

    pub fn pvalue(&self) -> f64 {
        // Masses sum to 1 only within rounding.
        if self.largest > 1.0 + 1e-9 { 1.0 / self.largest } else { 1.0 }
    }
}

/// Some models' entry into the anytime test, before one of a chunk's scored rows.
pub struct Registration {
    pub row: usize,
    pub models: Range<usize>,
    /// Each one's share of the prior.
    pub mass: f64,
}

/// What the anytime test needs to know of a chunk's scored rows, beside their advantages.
pub struct AnytimeRows<'a> {
    pub times: &'a [i64],
    /// By row, how many have made a year up to it.
    pub rows_per_year: &'a [f64],
    /// In row order.
    pub registrations: &'a [Registration],
    /// The mass × e at which a model becomes an edge.
    pub edge_threshold: f64,
}

/// One model's part in the search's e-value.
#[derive(Clone, Copy)]
pub struct ModelEvidence {
    /// Its share of the prior. Zero before it is registered, and once it is retired or ruined.
    pub mass: f64,
    /// Its mass × e at the last row, and the most at any.
    pub now: f64,
    pub peak: f64,
    pub edge: Option<EdgeState>,
}

/// Whether any model's e-value can exceed 1 yet, and if not, why.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Readiness {
    TooFewRows,
    TooFewLosses,
    #[default]
    Ready,
}

impl Readiness {
    pub fn warning(self) -> Option<String> {
        let cause = match self {
            Self::Ready => return None,
            Self::TooFewRows => {
                format!("no model has had {FIRST_ROW} scored rows with a value since it was registered")
            }
            Self::TooFewLosses => format!(
                "no model with enough rows has lost to the benchmark {LOSSES_NEEDED} times since it was registered, so the size of a loss is unknown. State it as `worst_loss` to do without them"
            ),
        };
        Some(format!("The anytime p-value is 1 because {cause}."))
    }
}
