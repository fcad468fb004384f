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
    /// What `risk_free` comes to in a year, or in a row if it is unknown how many make a year.
    HighRate {
        rate: f64,
        is_yearly: bool,
    },
    /// The first of so many prices that are not above zero, or infinite.
    BadPrice {
        value: f64,
        time: i64,
        count: u64,
    },
    /// A traded target spans so many rows, which is more than the horizon.
    Overlap {
        span: usize,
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
    /// An account's large gains, which look like money paid in.
    Deposits {
        rows: u64,
        first_time: i64,
    },
    /// The yearly rate of cash at which a model's Sharpe ratio would be the benchmark's.
    ErasedByCash {
        rate: f64,
    },
    /// The benchmark is named like an excess return, and is not taken for one.
    ExcessBenchmark,
    /// The benchmark is named like cash, and its Sharpe ratio is compared.
    CashBenchmark,
    /// An `equity` model's changes undo each other.
    Bounces {
        autocorrelation: f64,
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
            Self::TotalLosses { .. } | Self::NegativeLosses { .. } | Self::HighRate { .. } => DoubtKind::Units,
            Self::BadPrice { .. } => DoubtKind::Price,
            Self::Overlap { .. } => DoubtKind::Overlap,
            Self::MissingCode { .. } | Self::Outlier(_) => DoubtKind::Outlier,
            Self::Persistent { .. } => DoubtKind::Level,
            Self::Sparse { .. } | Self::NoOverlap => DoubtKind::Sparse,
            Self::Dropped { .. } => DoubtKind::Gaps,
            Self::Deposits { .. } => DoubtKind::Flows,
            Self::ErasedByCash { .. } | Self::ExcessBenchmark | Self::CashBenchmark => DoubtKind::Cash,
            Self::Bounces { .. } | Self::NeverLoses { .. } | Self::HighSortino { .. } | Self::HighSharpe { .. } => {
                DoubtKind::TooGood
            }
            Self::BeyondWorstLoss { .. } => DoubtKind::WorstLoss,
        }
    }
}
