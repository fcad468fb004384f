//! What can be odd about a series.

use super::Outlier;
use crate::spec::DoubtKind;

/// Something odd about one series.
#[derive(Clone, Copy, Debug)]
pub enum Symptom {
    Future {
        time: i64,
    },
    /// Rows with a return of −1 or less, under `log_return`.
    TotalLosses {
        rows: u64,
    },
    NegativeLosses {
        share: f64,
    },
    MissingCode {
        code: f64,
        rows: u64,
        first_time: i64,
    },
    Outlier(Outlier),
    Persistent {
        autocorrelation: f64,
    },
    /// A model has values in `present` of the `span` rows from its first to its last.
    Sparse {
        present: u64,
        span: u64,
    },
    /// No model has a value in any scored row.
    NoOverlap,
    /// The rows in which a model has values: those that were not scored, and those that were.
    Dropped {
        dropped: u64,
        scored: u64,
    },
    NeverLoses {
        wins: u64,
    },
    /// A model's mean advantage, over the root mean square of its shortfalls.
    HighSortino {
        ratio: f64,
    },
    /// A model's Sharpe ratio less the benchmark's.
    HighSharpe {
        advantage: f64,
    },
    BeyondWorstLoss {
        loss: f64,
        time: i64,
    },
}

impl Symptom {
    pub fn kind(&self) -> DoubtKind {
        match self {
            Self::Future { .. } => DoubtKind::Future,
            Self::TotalLosses { .. } | Self::NegativeLosses { .. } => DoubtKind::Units,
            Self::MissingCode { .. } | Self::Outlier(_) => DoubtKind::Outlier,
            Self::Persistent { .. } => DoubtKind::Level,
            Self::Sparse { .. } | Self::NoOverlap => DoubtKind::Sparse,
            Self::Dropped { .. } => DoubtKind::Gaps,
            Self::NeverLoses { .. } | Self::HighSortino { .. } | Self::HighSharpe { .. } => DoubtKind::TooGood,
            Self::BeyondWorstLoss { .. } => DoubtKind::WorstLoss,
        }
    }
}
