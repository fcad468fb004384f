//! Decides which rows train and which are scored, and scores the benchmark on them.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{HUGE, ModelScorer, ModelScores, Protocol};
use crate::expr::{Graph, NodeId, Values};

/// The roles of some consecutive rows.
#[derive(Default)]
pub struct RowRoles {
    /// Between `from` and `until`.
    pub inside: Range<usize>,
    /// The first row after the warm-up.
    pub warm_end: usize,
    /// Those whose values are needed.
    pub wanted: Vec<usize>,
}

/// A chunk of consecutive rows; for each scored one, the target and the benchmark's value and score.
#[derive(Default)]
pub struct BenchmarkScores {
    pub rows: RowRoles,
    pub targets: Vec<f64>,
    pub values: Vec<f64>,
    pub scores: Vec<f64>,
    /// A smaller advantage is rounding, which a studentised test must not mistake for a signal.
    pub rounding: Vec<f64>,
    /// The rows that are not scored because the benchmark scored −∞.
    pub ruins: Vec<usize>,
    /// The other rows that are not scored, from the search's first scored row on.
    pub dropped: Vec<Dropped>,
    /// In a panel, the same for each asset by itself, in those scored rows in which it takes part. The target, value
    /// and score above are then means over the assets, unless the benchmark is a portfolio.
    pub assets: Vec<BenchmarkScores>,
    /// The first row by which a second asset has been present.
    pub single_until: usize,
}

/// A row without a target, or without a score of the benchmark.
pub struct Dropped {
    pub row: usize,
    pub has_target: bool,
}

/// The size of a benchmark's scores so far.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Magnitude {
    rows: usize,
    /// Σ |score|.
    total: f64,
}

impl Magnitude {
    /// Adds a score, and returns the largest advantage over it that is rounding.
    fn push(&mut self, score: f64) -> f64 {
        self.rows += 1;
        self.total += score.abs();
        (1e-12 * score.abs().max(self.total / self.rows as f64)).max(1e-100)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct BenchmarkScorer {
    target: Option<NodeId>,
    /// In a panel, which assets have been present.
    listing: Option<NodeId>,
    benchmark: ModelScorer,
    warmup_left: usize,
    magnitude: Magnitude,
    asset_magnitudes: Vec<Magnitude>,
    /// Rows after the warm-up that had a target but no finite benchmark score.
    skipped: usize,
}

impl BenchmarkScorer {
    pub fn new(protocol: &Protocol, graph: &mut Graph) -> Self {
        Self {
            target: protocol.target_node(graph),
            listing: protocol.features.panel().map(|_| graph.listing()),
            benchmark: ModelScorer::new(std::slice::from_ref(&protocol.benchmark), protocol, graph),
            warmup_left: protocol.warmup,
            magnitude: Magnitude::default(),
            asset_magnitudes: Vec::new(),
            skipped: 0,
        }
    }

    /// The nodes that the target and the benchmark read.
    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        self.target.iter_mut().chain(&mut self.listing).chain(self.benchmark.nodes_mut())
    }

    pub fn target(&self) -> Option<NodeId> {
        self.target
    }

    pub fn skipped(&self) -> usize {
        self.skipped
    }

    pub fn warmup_left(&self) -> usize {
        self.warmup_left
    }

    /// Advances over the rows `inside`.
    pub fn score(&mut self, values: &Values, inside: Range<usize>) -> BenchmarkScores {
        let targets = self.targets(values, inside.end);
        let candidates = self.candidates(values, &targets, inside);
        let mut scores = ModelScores::default();
        let mut on_assets = vec![Vec::new(); candidates.assets.len()];
        self.benchmark.score_alone(values, &candidates, &mut scores, &mut |asset, scores| {
            on_assets[asset] = scores.values_of(0).zip(scores.advantages_of(0)).collect();
        });

        let had_begun = self.magnitude.rows > 0;
        let mut benchmark = candidates.scored(|line| scores.cell(line, 0), &mut self.magnitude);
        self.skipped += candidates.rows.wanted.len() - benchmark.rows.wanted.len();
        let dropped = benchmark.unscored(had_begun).map(|row| Dropped { row, has_target: targets[row].abs() < HUGE });
        benchmark.dropped = dropped.collect();

        self.asset_magnitudes.resize(candidates.assets.len(), Magnitude::default());
        for ((asset, cells), magnitude) in candidates.assets.iter().zip(on_assets).zip(&mut self.asset_magnitudes) {
            let cell = |line: usize| match benchmark.rows.wanted.binary_search(&asset.rows.wanted[line]) {
                // A portfolio has no score on one asset. A model that has none either is then out of that market.
                Ok(_) => cells.get(line).copied().unwrap_or((f64::NAN, 0.0)),
                Err(_) => (f64::NAN, f64::NAN),
            };
            let scored = asset.scored(cell, magnitude);
            benchmark.assets.push(scored);
        }
        benchmark
    }

    /// By row, up to `end`. In a panel, the mean of the assets that have one.
    fn targets<'a>(&self, values: &'a Values, end: usize) -> Cow<'a, [f64]> {
        let Some(target) = self.target else { return vec![0.0; end].into() };
        if self.listing.is_none() {
            return Cow::Borrowed(&values[target]);
        }
        let mean = |row: usize| {
            let known = || values.row(target, row).iter().filter(|target| target.abs() < HUGE);
            known().sum::<f64>() / known().count() as f64
        };
        (0..end).map(mean).collect()
    }

    /// The rows after the warm-up that have a target, as yet without the benchmark's values and scores.
    fn candidates(&mut self, values: &Values, targets: &[f64], inside: Range<usize>) -> BenchmarkScores {
        let mut rows = RowRoles { warm_end: inside.start, inside: inside.clone(), wanted: Vec::new() };
        for row in inside.filter(|&row| targets[row].abs() < HUGE) {
            if self.warmup_left > 0 {
                self.warmup_left -= 1;
                rows.warm_end = row + 1;
            } else {
                rows.wanted.push(row);
            }
        }
        let mut candidates = BenchmarkScores::with_targets(&rows, |row| targets[row]);
        if let Some((target, listing)) = self.target.zip(self.listing) {
            let of_asset = |asset| BenchmarkScores::with_targets(&rows, |row| values.cell(target, row, asset));
            candidates.assets = (0..values.assets()).map(of_asset).collect();
            let has_two = |&row: &usize| values.row(listing, row).iter().filter(|&&listed| listed == 1.0).count() > 1;
            candidates.single_until = (0..values.rows()).find(has_two).unwrap_or(values.rows());
        }
        candidates
    }
}

impl RowRoles {
    fn with_none_wanted(&self) -> Self {
        Self { inside: self.inside.clone(), warm_end: self.warm_end, wanted: Vec::new() }
    }
}

impl BenchmarkScores {
    /// Those of the wanted `rows` that have a target.
    fn with_targets(rows: &RowRoles, target: impl Fn(usize) -> f64) -> Self {
        let with_target = rows.wanted.iter().map(|&row| (row, target(row))).filter(|(_, target)| target.abs() < HUGE);
        let (wanted, targets) = with_target.unzip();
        Self { rows: RowRoles { wanted, ..rows.with_none_wanted() }, targets, ..Self::default() }
    }

    /// Those of its rows in which the benchmark has a finite score. `cell` gives a line's value and score.
    fn scored(&self, cell: impl Fn(usize) -> (f64, f64), magnitude: &mut Magnitude) -> Self {
        let mut kept = Self { rows: self.rows.with_none_wanted(), single_until: self.single_until, ..Self::default() };
        for (line, &row) in self.rows.wanted.iter().enumerate() {
            let (value, score) = cell(line);
            if score.abs() < HUGE {
                kept.rows.wanted.push(row);
                kept.targets.push(self.targets[line]);
                kept.values.push(value);
                kept.scores.push(score);
                kept.rounding.push(magnitude.push(score));
            } else if score < 0.0 {
                kept.ruins.push(row);
            }
        }
        kept
    }

    /// Where each of an asset's lines stands among all the lines.
    pub fn lines_of(&self, asset: usize) -> impl Iterator<Item = usize> {
        let mut own = self.assets[asset].rows.wanted.iter().peekable();
        (0..self.rows.wanted.len()).filter(move |&line| own.next_if_eq(&&self.rows.wanted[line]).is_some())
    }

    /// The benchmark's score on one asset in every line. It is 0 where the asset takes no part.
    pub fn scores_on(&self, asset: usize) -> Vec<f64> {
        let mut scores = vec![0.0; self.scores.len()];
        for (line, &score) in self.lines_of(asset).zip(&self.assets[asset].scores) {
            scores[line] = score;
        }
        scores
    }

    /// The rows that are neither scored nor ruins, leaving out those before the search's first scored row.
    fn unscored(&self, had_begun: bool) -> impl Iterator<Item = usize> {
        let RowRoles { inside, wanted, .. } = &self.rows;
        let start = if had_begun { inside.start } else { wanted.first().copied().unwrap_or(inside.end) };
        let mut scored = wanted.iter().peekable();
        (start..inside.end)
            .filter(move |row| scored.next_if(|&next| next == row).is_none() && !self.ruins.contains(row))
    }
}
