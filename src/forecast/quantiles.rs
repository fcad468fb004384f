//! What a signal foretold: its rank correlation with the target, and the target of each fifth of the assets.

use super::correlation::{RankedTargets, Spearman};
use super::decision::{Decision, Turn};
use super::{BenchmarkScorer, Protocol};
use crate::expr::{Graph, NodeId, Values};
use crate::spec::{Kind, Model};

pub const QUANTILES: usize = 5;

/// One scored row of a signal.
pub struct SignalRow {
    pub time: i64,
    pub rank_ic: f64,
    /// The mean target of each quantile, from the lowest signals up. NaN for one that ties have left empty.
    pub targets: [f64; QUANTILES],
}

pub struct SignalReader {
    benchmark: BenchmarkScorer,
    target: NodeId,
    signal: Decision,
}

impl SignalReader {
    /// `None` unless the model is a signal on all assets at once.
    pub fn new(model: &Model, protocol: &Protocol, graph: &mut Graph) -> Option<Self> {
        let signal = model.signal().filter(|_| protocol.features.panel().is_some() && model.asset().is_none())?;
        Some(Self {
            benchmark: BenchmarkScorer::new(protocol, graph),
            target: protocol.target_node(graph)?,
            signal: Decision::new(Kind::Signal, signal, model.timing(), protocol, graph),
        })
    }

    /// Visits the scored rows of a chunk in which the signal has a correlation.
    pub fn read(&mut self, protocol: &Protocol, times: &[i64], values: &Values, mut visit: impl FnMut(SignalRow)) {
        let benchmark = self.benchmark.score(values, protocol.extent(times));
        let rows = &benchmark.rows.wanted;
        let targets = RankedTargets::of(rows.iter().map(|&row| values.row(self.target, row)), values.assets());
        let mut rows = rows.iter();
        let mut spearman = Spearman::new(&targets, |ranks: &[f64], rank_ic: f64| {
            if let Some(&row) = rows.next().filter(|_| !rank_ic.is_nan()) {
                visit(SignalRow {
                    time: times[row],
                    rank_ic,
                    targets: by_quantile(ranks, values.row(self.target, row)),
                });
            }
        });
        self.signal.advance(values, &benchmark, false, |turn| {
            if let Turn::Scored { in_force, .. } = turn {
                spearman.push(in_force);
            }
        });
        spearman.flush();
    }
}

fn by_quantile(ranks: &[f64], targets: &[f64]) -> [f64; QUANTILES] {
    let ranked = || ranks.iter().zip(targets).filter(|(rank, _)| !rank.is_nan());
    let half_step = 0.5 / ranked().count() as f64;
    let [mut sums, mut counts] = [[0.0; QUANTILES]; 2];
    for (rank, target) in ranked() {
        let quantile = ((rank - half_step) * QUANTILES as f64) as usize;
        sums[quantile] += target;
        counts[quantile] += 1.0;
    }
    std::array::from_fn(|quantile| sums[quantile] / counts[quantile])
}
