//! Decides which rows train and which are scored, and scores the benchmark on them.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::alpha::FactorReader;
use super::benchmark_scores::{Dropped, Magnitude, RowRoles};
use super::{BenchmarkScores, Extent, ModelScorer, ModelScores, Protocol};
use crate::expr::{Graph, NodeId, Values};
use crate::scores::HUGE;

#[derive(Clone, Serialize, Deserialize)]
pub struct BenchmarkScorer {
    target: Option<NodeId>,
    /// Which assets are present, in a panel whose models may be scored on each asset by itself.
    presence: Option<NodeId>,
    listed: Listed,
    /// The rate of cash, without which a row is not scored.
    rate: Option<NodeId>,
    /// Nor is a row that lacks a factor.
    factors: Option<FactorReader>,
    /// See [`Protocol::benchmark_series`], and whether it has had a value yet.
    series: NodeId,
    has_begun: bool,
    bridges_gaps: bool,
    benchmark: ModelScorer,
    warmup_left: usize,
    magnitude: Magnitude,
    asset_magnitudes: Vec<Magnitude>,
    /// Rows after the warm-up that had a target but no finite benchmark score.
    skipped: usize,
    rows_without_rate: usize,
}

/// The assets that have been present so far.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Listed {
    None,
    One(usize),
    Several,
}

impl BenchmarkScorer {
    pub fn new(protocol: &Protocol, graph: &mut Graph) -> Self {
        Self {
            target: protocol.target_node(graph),
            presence: protocol.features.panel().filter(|_| !protocol.score.is_correlation()).map(|_| graph.presence()),
            listed: Listed::None,
            rate: protocol.cash.as_ref().map(|cash| graph.add(&cash.rate(), 0, &protocol.features)),
            factors: protocol.factors.as_ref().map(|factors| FactorReader::new(factors, protocol, graph)),
            series: graph.add(&protocol.benchmark_series(), 0, &protocol.features),
            has_begun: false,
            bridges_gaps: protocol.benchmark_bridges_gaps(),
            benchmark: ModelScorer::new(std::slice::from_ref(&protocol.benchmark), protocol, graph),
            warmup_left: protocol.warmup,
            magnitude: Magnitude::default(),
            asset_magnitudes: Vec::new(),
            skipped: 0,
            rows_without_rate: 0,
        }
    }

    /// The nodes that the target and the benchmark read.
    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        let shared = [&mut self.target, &mut self.presence, &mut self.rate].into_iter().flatten();
        let factors = self.factors.iter_mut().flat_map(FactorReader::nodes_mut);
        shared.chain([&mut self.series]).chain(factors).chain(self.benchmark.nodes_mut())
    }

    pub fn target(&self) -> Option<NodeId> {
        self.target
    }

    pub fn skipped(&self) -> usize {
        self.skipped
    }

    pub fn rate(&self) -> Option<NodeId> {
        self.rate
    }

    /// The rows between `from` and `until` in which `risk_free` is missing.
    pub fn rows_without_rate(&self) -> usize {
        self.rows_without_rate
    }

    /// The same for the factors.
    pub fn rows_without_factors(&self) -> usize {
        self.factors.as_ref().map_or(0, |factors| factors.incomplete_rows)
    }

    pub fn warmup_left(&self) -> usize {
        self.warmup_left
    }

    /// Advances over the rows that are inside the `extent`.
    pub fn score(&mut self, values: &Values, extent: Extent) -> BenchmarkScores {
        let targets = self.targets(values, extent.inside.end);
        let candidates = self.candidates(values, &targets, extent);
        let mut scores = ModelScores::default();
        let mut on_assets = vec![Vec::new(); candidates.assets.len()];
        self.benchmark.score_alone(values, &candidates, &mut scores, &mut |asset, scores| {
            on_assets[asset] = (0..scores.block.lines()).map(|line| scores.cell(line, 0)).collect();
        });

        let had_begun = self.magnitude.rows > 0;
        let mut benchmark = candidates.scored(|line| scores.cell(line, 0), &mut self.magnitude);
        self.skipped += candidates.rows.wanted.len() - benchmark.rows.wanted.len();
        let dropped = benchmark.unscored(had_begun).map(|row| Dropped { row, has_target: targets[row].abs() < HUGE });
        benchmark.dropped = dropped.collect();
        let is_passed_over = |row: usize| {
            let is_dropped = benchmark.dropped.binary_search_by_key(&row, |dropped| dropped.row).is_ok();
            is_dropped && !values.row(self.series, row).iter().any(|value| value.is_finite())
        };
        benchmark.factors = self.factors.as_mut().map(|factors| factors.read(values, &benchmark.rows, is_passed_over));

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

    /// The target of each row up to `end`. In a panel, the mean of the assets that have one.
    fn targets<'a>(&self, values: &'a Values, end: usize) -> Cow<'a, [f64]> {
        let Some(target) = self.target else { return vec![0.0; end].into() };
        if values.assets() == 0 {
            return Cow::Borrowed(&values[target]);
        }
        let mean = |row: usize| {
            let known = || values.row(target, row).iter().filter(|target| target.abs() < HUGE);
            known().sum::<f64>() / known().count() as f64
        };
        (0..end).map(mean).collect()
    }

    /// The rows after the warm-up that have a target, a rate and the factors, as yet without the benchmark's values and scores.
    fn candidates(
        &mut self,
        values: &Values,
        targets: &[f64],
        Extent { inside, first_tested }: Extent,
    ) -> BenchmarkScores {
        let mut rows = RowRoles { warm_end: inside.start, inside: inside.clone(), ..RowRoles::default() };
        for (row, target) in targets[..inside.end].iter().enumerate() {
            let has_value = |node: NodeId| values.row(node, row).iter().any(|value| value.is_finite());
            let has_rate = self.rate.is_none_or(has_value);
            let is_inside = row >= inside.start;
            let is_early = !is_inside || self.warmup_left > 0 || row < first_tested;
            self.rows_without_rate += usize::from(is_inside && !has_rate);
            let has_factors = self.factors.as_ref().is_none_or(|factors| factors.has_all(values, row));
            if let Some(factors) = &mut self.factors {
                factors.incomplete_rows += usize::from(is_inside && !has_factors);
            }
            let has_inputs = has_rate && has_factors;
            if !self.has_begun || (has_value(self.series) && (is_early || !self.bridges_gaps)) {
                rows.discarded.push(row);
            }
            self.has_begun |= has_inputs && has_value(self.series);
            match is_inside && has_inputs && target.abs() < HUGE {
                true if self.warmup_left > 0 => {
                    self.warmup_left -= 1;
                    rows.warm_end = row + 1;
                }
                true if !is_early => rows.wanted.push(row),
                _ => {}
            }
        }
        let mut candidates = BenchmarkScores::with_targets(&rows, |row| targets[row]);
        if let Some((target, presence)) = self.target.zip(self.presence) {
            let of_asset = |asset| BenchmarkScores::with_targets(&rows, |row| values.cell(target, row, asset));
            candidates.assets = (0..values.assets()).map(of_asset).collect();
            let has_several = |&row: &usize| self.listed.add(values.row(presence, row)) == Listed::Several;
            candidates.single_until = (0..values.rows()).find(has_several).unwrap_or(values.rows());
        }
        candidates
    }
}

impl Listed {
    /// Takes a row's `presence`, and returns what has been listed by then.
    fn add(&mut self, presence: &[f64]) -> Self {
        for asset in (0..presence.len()).filter(|&asset| presence[asset] == 1.0) {
            *self = if [Self::None, Self::One(asset)].contains(self) { Self::One(asset) } else { Self::Several };
        }
        *self
    }
}
