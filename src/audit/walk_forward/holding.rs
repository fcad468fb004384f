//! What the picks earned, taken as one series.

use std::collections::HashSet;

use serde::Serialize;

use super::choices::Pick;
use crate::audit::sample::mean;
use crate::bootstrap::Adjusted;
use crate::bootstrap::discovery::upper_tail;
use crate::results::Snapshot;
use crate::scores::{Cell, Measure, ScoreBlock, ScoreMoments, Yardstick};
use crate::spec::Bootstrap;

const CURVE_POINTS: usize = 200;

/// What came of holding the `top` few.
#[derive(Serialize)]
pub struct Picking {
    pub top: usize,
    pub rows: usize,
    pub advantage: f64,
    pub promised: f64,
    pub pvalue: Option<f64>,
    pub turnover: Option<f64>,
    pub latest: Vec<String>,
    /// Some times, each with the advantage summed up to it.
    #[serde(skip)]
    pub curve: Vec<(i64, f64)>,
}

/// Holds the leaders of each choice in equal parts.
pub struct Holder<'a> {
    pub snapshot: &'a Snapshot,
    pub choices: &'a [Vec<Pick>],
    /// From the first choice on.
    pub times: &'a [i64],
    pub every: usize,
    pub bootstrap: Bootstrap,
}

impl Holder<'_> {
    fn picks(&self, choice: usize, top: usize) -> &[Pick] {
        &self.choices[choice][..top.min(self.choices[choice].len())]
    }

    /// The picks as one model, which is absent while there are none. A pick that has stopped holds the benchmark.
    fn scores(&self, top: usize) -> ScoreBlock {
        let mut scores = ScoreBlock::default();
        scores.reset(self.times.len(), 1);
        let mut benchmark = vec![0.0; self.times.len()];
        for (line, benchmark) in benchmark.iter_mut().enumerate() {
            let picks = self.picks(line / self.every, top);
            let mean = |read: fn(Cell) -> f64| {
                picks.iter().map(|pick| read(pick.held[line % self.every])).sum::<f64>() / picks.len() as f64
            };
            *benchmark = if picks.is_empty() { 0.0 } else { mean(|cell| cell.benchmark) };
            scores.own_mut(line)[0] =
                *benchmark + mean(|cell| if cell.own == f64::NEG_INFINITY { cell.own } else { cell.advantage });
        }
        scores.compare(|line| [(0..1, Yardstick { score: benchmark[line], rounding: 0.0 })]);
        scores
    }

    pub fn hold(&self, top: usize) -> Picking {
        let measure = Measure::of(self.snapshot.spec.definition.score);
        let scores = self.scores(top);
        let mut moments = ScoreMoments::new(measure, 1, self.bootstrap.block);
        moments.push(&scores, self.times);
        let (_, own) = moments.sample(0, moments.precision());
        let adjusted = Adjusted::of(&own, self.bootstrap.rows_needed());
        let promise = |picks: &[Pick]| {
            picks.iter().map(|pick| pick.promised * pick.held.len() as f64 / picks.len() as f64).sum::<f64>()
        };
        let latest = self.picks(self.choices.len() - 1, top).iter();
        Picking {
            top,
            rows: own.rows,
            advantage: own.advantage,
            promised: (0..self.choices.len()).map(|choice| promise(self.picks(choice, top))).sum::<f64>()
                / own.rows as f64,
            pvalue: adjusted.withheld.is_none().then(|| upper_tail(adjusted.corrected())),
            turnover: self.turnover(top),
            latest: latest.map(|pick| self.snapshot.ids[pick.model].to_string()).collect(),
            curve: self.curve(&scores, measure),
        }
    }

    /// The mean share of the picks that a choice replaces. `None` before the second choice that was held.
    fn turnover(&self, top: usize) -> Option<f64> {
        let replaced = |choice: usize| {
            let [before, now] = [choice - 1, choice]
                .map(|choice| HashSet::<_>::from_iter(self.picks(choice, top).iter().map(|pick| pick.model)));
            (!before.is_empty() && !now.is_empty()).then(|| now.difference(&before).count() as f64 / now.len() as f64)
        };
        let shares = Vec::from_iter((1..self.times.len().div_ceil(self.every)).filter_map(replaced));
        (!shares.is_empty()).then(|| mean(&shares))
    }

    /// Under `sharpe` each series is in its own standard deviations, as on a model's page.
    fn curve(&self, scores: &ScoreBlock, measure: Measure) -> Vec<(i64, f64)> {
        let scale = |read: fn(Cell) -> f64| measure.scale(scores.own_cells_of(0).map(read).collect());
        let [own_scale, benchmark_scale] = [scale(|cell| cell.own), scale(|cell| cell.benchmark)];
        let spacing = self.times.len().div_ceil(CURVE_POINTS);
        let mut total = 0.0;
        let mut curve = Vec::new();
        for (line, &time) in self.times.iter().enumerate() {
            total +=
                scores.own_cell(line, 0).map_or(0.0, |cell| cell.own * own_scale - cell.benchmark * benchmark_scale);
            curve.extend((line.is_multiple_of(spacing) || line + 1 == self.times.len()).then_some((time, total)));
        }
        curve
    }
}
