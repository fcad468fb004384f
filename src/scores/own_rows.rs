//! A model's *own rows*, the scored rows in which it has a value, taken as one series with its own count.

use serde::{Deserialize, Deserializer, Serialize};

use super::moments::Moments;
use super::smooth::{MeanReturns, Smooth};
use super::{Advantage, Cell, Kernels, Precision, ScoreBlock, Shape};
use crate::base::lanes::{Lanes, vectorised};

/// More rows than any exchange closes for while another trades.
const LONGEST_PAUSE: u64 = 10;

/// What a model earned in its own rows, and what the benchmark earned in the same ones.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OwnRecord {
    pub rows: u64,
    /// The times of the first and the last.
    pub first: i64,
    pub last: i64,
    /// −∞ for a ruined model.
    #[serde(deserialize_with = "null_as_ruin")]
    pub score: f64,
    pub benchmark_score: f64,
    pub has_stopped: bool,
    /// Set where the score is a ratio.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mean_returns: Option<MeanReturns>,
}

/// JSON has no −∞, and writes null for it.
fn null_as_ruin<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or(f64::NEG_INFINITY))
}

impl OwnRecord {
    pub fn advantage(&self) -> f64 {
        self.score - self.benchmark_score
    }
}

/// What the correction of a model's `t` needs to know of its own rows.
#[derive(Clone, Copy)]
pub struct OwnSample {
    pub rows: usize,
    /// The rows in which the model trailed the benchmark.
    pub losses: u64,
    pub precision: Precision,
    pub has_stopped: bool,
    /// The model's figure less the benchmark's.
    pub advantage: f64,
    /// That advantage, or a plainer one of the same sign.
    pub tested: Advantage,
    /// The shape of the series behind `tested`. `None` if that never varies.
    pub shape: Option<Shape>,
}

/// How many rows a series has had, and when.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct RowCount {
    pub kernels: Kernels,
    first_time: i64,
    last_time: i64,
}

impl RowCount {
    pub fn new(block: f64) -> Self {
        Self { kernels: Kernels::new(block), first_time: 0, last_time: 0 }
    }

    pub fn advance(&mut self, time: i64) {
        if self.kernels.rows() == 0 {
            self.first_time = time;
        }
        self.last_time = time;
        self.kernels.advance();
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(bound(serialize = "Moments<N>: Serialize", deserialize = "Moments<N>: Deserialize<'de>"))]
pub struct OwnRows<const N: usize> {
    pub count: RowCount,
    pub moments: Moments<N>,
    /// The sum of the benchmark's scores.
    pub benchmark_total: f64,
    /// The scored rows since the last own one.
    pub pause: u64,
}

impl<const N: usize> OwnRows<N> {
    /// Takes a scored row, with the model's `cell` if it is present.
    #[inline(always)]
    pub fn push<S: Smooth<N>>(&mut self, time: i64, cell: Option<Cell>) {
        let Some(cell) = cell else {
            self.pause += 1;
            return;
        };
        self.pause = 0;
        self.count.advance(time);
        self.moments.push(S::series(cell.held(), cell.benchmark, cell.advantage), &self.count.kernels);
        self.benchmark_total += cell.benchmark;
    }

    /// Takes a `block` of eight models through all the `scores` at once. Each must have had a row, and be present in these.
    pub fn push_block<S: Smooth<N>>(
        models: &mut [Option<Box<Self>>],
        scores: &ScoreBlock,
        block: usize,
        last_time: i64,
    ) {
        let Some(first) = models.iter().flatten().next() else { return };
        let mut kernels = first.count.kernels.widened();
        let mut moments = Moments::<N, Lanes>::empty();
        let mut benchmark_totals = Lanes::ZERO;
        let mut exchange = |kernels: &mut Kernels<Lanes>, moments: &mut Moments<N, Lanes>, totals: &mut Lanes| {
            for (lane, own) in models.iter_mut().enumerate().filter_map(|(lane, own)| Some((lane, own.as_mut()?))) {
                let of_model =
                    own.count.kernels.sums_mut().chain(own.moments.sums_mut()).chain([&mut own.benchmark_total]);
                for (lanes, sum) in kernels.sums_mut().chain(moments.sums_mut()).chain([&mut *totals]).zip(of_model) {
                    std::mem::swap(&mut lanes.0[lane], sum);
                }
            }
        };
        exchange(&mut kernels, &mut moments, &mut benchmark_totals);
        vectorised!(for line in 0..scores.lines() {
            let cells = scores.cells(line, block);
            kernels.advance();
            moments.push(S::series(cells.held(), cells.benchmark, cells.advantage), &kernels);
            benchmark_totals = benchmark_totals + cells.benchmark;
        });
        exchange(&mut kernels, &mut moments, &mut benchmark_totals);
        for own in models.iter_mut().flatten() {
            own.count.kernels.count(scores.lines());
            own.count.last_time = last_time;
            own.pause = 0;
        }
    }

    pub fn has_stopped(&self) -> bool {
        self.count.kernels.rows() > 0 && self.pause >= LONGEST_PAUSE
    }

    /// `None` without a row.
    pub fn record<S: Smooth<N>>(&self) -> Option<OwnRecord> {
        let kernels = &self.count.kernels;
        let rows = Some(kernels.rows()).filter(|&rows| rows > 0)?;
        let means = self.moments.means(kernels);
        let benchmark_score = S::benchmark(means, self.benchmark_total / rows as f64);
        Some(OwnRecord {
            rows: rows as u64,
            first: self.count.first_time,
            last: self.count.last_time,
            score: benchmark_score + S::with_error(S::advantage(means), &self.moments, kernels).size,
            benchmark_score,
            has_stopped: self.has_stopped(),
            mean_returns: S::mean_returns(means),
        })
    }
}
