//! Whether an edge is still there: Page's (1954) cumulative sum, set against the edge that the model has shown.
//!
//! docs/methods.md has the formulas.

use serde::{Deserialize, Serialize};

/// Sets the limit for about one false fade in twice as many years.
const FALSE_FADE_YEARS: f64 = 200.0;
const LOWEST_LIMIT: f64 = 4.0;
/// The standard errors that a mean needs to renew the expected edge. A smaller one would take for ever to fade,
/// and one below zero would take losses for gains.
const RENEWAL_T: f64 = 3.0;

/// Whether a model that was found to beat the benchmark still does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EdgeStatus {
    /// Its recent rows fit the edge that it has shown.
    Holding,
    /// They fit no edge far better.
    Faded,
    /// It held until the model ceased to have values.
    Stopped,
}

impl EdgeStatus {
    pub(crate) const ALL: [Self; 3] = [Self::Holding, Self::Stopped, Self::Faded];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Holding => "holding",
            Self::Faded => "faded",
            Self::Stopped => "stopped",
        }
    }
}

/// A row's time, and how many rows have made a year up to it.
#[derive(Clone, Copy)]
pub struct RowDate {
    pub time: i64,
    pub rows_per_year: f64,
}

/// A model's advantages since it was registered.
#[derive(Clone, Copy)]
pub struct LongRun {
    pub rows: f64,
    pub mean: f64,
    /// Per row, allowing for serial correlation.
    pub variance: f64,
}

impl LongRun {
    fn error(self) -> f64 {
        (self.variance / self.rows).sqrt()
    }
}

/// What has become of an edge. The times are those of rows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct EdgeState {
    pub found: i64,
    pub status: EdgeStatus,
    pub since: i64,
}

impl EdgeState {
    /// The state of a model whose `last` own row is long past. An edge cannot be seen to hold without rows.
    pub fn stopped(self, last: i64) -> Self {
        if self.status == EdgeStatus::Holding {
            Self { status: EdgeStatus::Stopped, since: last, ..self }
        } else {
            self
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct FadeMonitor {
    pub state: EdgeState,
    /// The advantage per row that it is held to.
    expected: f64,
    /// The log likelihood ratio of no edge against the expected one, over the recent rows that favour the first.
    shortfall: f64,
}

impl FadeMonitor {
    pub fn new(found: i64, so_far: LongRun) -> Self {
        // Only a level near 1 lists a model whose mean is under two standard errors.
        let expected = (so_far.mean - so_far.error()).max(so_far.mean / 2.0);
        Self { state: EdgeState { found, status: EdgeStatus::Holding, since: found }, expected, shortfall: 0.0 }
    }

    /// Takes the next row, which `so_far` includes.
    pub fn push(&mut self, RowDate { time, rows_per_year }: RowDate, advantage: f64, so_far: LongRun) {
        let scale = self.expected / so_far.variance;
        self.shortfall += scale * (self.expected / 2.0 - advantage);
        if self.shortfall <= 0.0 {
            self.shortfall = 0.0;
            self.turn(EdgeStatus::Holding, time);
            if so_far.mean > RENEWAL_T * so_far.error() {
                self.expected = so_far.mean - so_far.error();
            }
        } else if self.shortfall >= LOWEST_LIMIT {
            let limit = libm::log(FALSE_FADE_YEARS * rows_per_year * scale * self.expected).max(LOWEST_LIMIT);
            if self.shortfall >= limit {
                self.shortfall = limit;
                self.turn(EdgeStatus::Faded, time);
            }
        }
    }

    /// Takes a row of a model that has scored −∞, from which there is no way back.
    pub fn push_ruin(&mut self, time: i64) {
        self.turn(EdgeStatus::Faded, time);
    }

    fn turn(&mut self, status: EdgeStatus, time: i64) {
        if self.state.status != status {
            self.state = EdgeState { status, since: time, ..self.state };
        }
    }
}
