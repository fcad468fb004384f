//! Running profiles of the scored rows, and the symptoms in them of input that is not what it is taken for.
//!
//! A profile takes one row at a time, in constant time and space, so batching cannot change it. Each is of
//! eight series side by side, and is asked about one lane.
//! docs/doubts.md lists the thresholds, and docs/studies.md how rarely sound data crosses them.

mod extremes;
mod gains;
mod missing_code;
mod model;
mod persistence;
mod presence;
mod shared;
mod times;
mod values;

pub use extremes::Outlier;
pub use model::ModelProfiles;
pub use shared::SharedProfile;

use crate::forecast::{BenchmarkScores, Protocol};
use crate::spec::{DoubtKind, Score};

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
    /// It has values in `present` of the `span` rows from its first to its last.
    Sparse {
        present: u64,
        span: u64,
    },
    /// No model has a value in any scored row.
    NoOverlap,
    Stopped {
        rows: u64,
        last_time: i64,
    },
    /// Of the rows in which it has values.
    Dropped {
        dropped: u64,
        scored: u64,
    },
    NeverLoses {
        wins: u64,
    },
    /// Its mean advantage, over the root mean square of its shortfalls.
    HighSortino {
        ratio: f64,
    },
    /// Its Sharpe ratio less the benchmark's.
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
            Self::Stopped { .. } => DoubtKind::Stopped,
            Self::Dropped { .. } => DoubtKind::Gaps,
            Self::NeverLoses { .. } | Self::HighSortino { .. } | Self::HighSharpe { .. } => DoubtKind::TooGood,
            Self::BeyondWorstLoss { .. } => DoubtKind::WorstLoss,
        }
    }
}

/// What the profiles need to know of a search's settings.
#[derive(Clone, Copy)]
pub struct Criteria {
    score: Score,
    worst_loss: Option<f64>,
    /// The rows over which dependence is no surprise: the block length, or the default one if that is longer.
    memory: f64,
}

impl Criteria {
    pub fn new(protocol: &Protocol, block: f64) -> Self {
        Self { score: protocol.score, worst_loss: protocol.worst_loss, memory: block.max(10.0) }
    }
}

/// What all profiles share of one scored row.
#[derive(Clone)]
pub struct ScoredRow {
    /// From 1.
    number: u64,
    /// One over the number of earlier rows.
    per_earlier_row: f64,
    pub time: i64,
    target: f64,
    benchmark_score: f64,
    /// A smaller advantage is rounding.
    rounding: f64,
}

impl ScoredRow {
    /// The scored rows of a chunk that follows `earlier` ones. `times` are those of all its rows.
    pub fn list(benchmark: &BenchmarkScores, times: &[i64], earlier: usize) -> Vec<Self> {
        let describe = |(line, &row): (usize, &usize)| Self {
            number: (earlier + line + 1) as u64,
            per_earlier_row: 1.0 / (earlier + line).max(1) as f64,
            time: times[row],
            target: benchmark.targets[line],
            benchmark_score: benchmark.scores[line],
            rounding: benchmark.rounding[line],
        };
        benchmark.rows.wanted.iter().enumerate().map(describe).collect()
    }

    /// The same `rows` as the models on one asset see them.
    pub fn on_asset(rows: &[Self], benchmark: &BenchmarkScores, asset: usize) -> Vec<Self> {
        let own = &benchmark.assets[asset];
        let mut rows = rows.to_vec();
        for (own_line, line) in benchmark.lines_of(asset).enumerate() {
            rows[line].target = own.targets[own_line];
            rows[line].benchmark_score = own.scores[own_line];
            rows[line].rounding = own.rounding[own_line];
        }
        rows
    }
}
