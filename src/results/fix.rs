//! The changes that doubts and warnings call for. The views spell each out for their reader.

use serde::{Deserialize, Serialize};

use crate::spec::{DoubtKind, Kind};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fix {
    ReadAsPercent,
    ReadAsMissing(f64),
    ReadAsMonthly,
    Kind(Kind),
    Horizon(usize),
    /// Takes this column for the rate of cash.
    RiskFree(String),
    /// The same for a column that is the benchmark.
    CashAsBenchmark(String),
    Excess(String),
    WorstLoss(f64),
    /// The ids of models that are no strategies.
    LeaveOut(Vec<String>),
    Block(usize),
    OverlappingRows {
        block: usize,
        periods_per_year: f64,
    },
    RefitAudit,
    Accept(DoubtKind),
}
