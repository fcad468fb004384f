//! A run of models of any kinds, turned from node values into advantages.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::benchmark::RowRoles;
use super::regressions::Regressions;
use super::scoring::{Density, ScoreFunction};
use super::{BenchmarkScores, HUGE, Protocol};
use crate::base::lanes::{LANES, Lanes, flat, flat_mut, prefetch, row_blocks, vectorised};
use crate::expr::{Binary, Expr, Graph, NodeId, Op, Values};
use crate::spec::{Kind, Model, Score};

/// A line per row and a slot per model, padded to whole lanes. Reused from call to call.
#[derive(Default)]
pub struct ModelScores {
    width: usize,
    values: Vec<Lanes>,
    densities: Vec<Density>,
    /// Advantages; under `sharpe`, returns. Always finite.
    pub advantages: Vec<Lanes>,
    /// The (line, slot) pairs that scored −∞, in line order.
    pub ruins: Vec<(usize, usize)>,
}

impl ModelScores {
    pub(super) fn line_mut(&mut self, line: usize) -> (&mut [f64], &mut [Density]) {
        let slots = line * self.width..(line + 1) * self.width;
        (&mut flat_mut(&mut self.values)[slots.clone()], self.densities.get_mut(slots).unwrap_or_default())
    }

    /// One model's value in one line, and its entry in [`Self::advantages`].
    #[inline(always)]
    pub fn cell(&self, line: usize, slot: usize) -> (f64, f64) {
        let position = line * self.width + slot;
        (flat(&self.values)[position], flat(&self.advantages)[position])
    }

    /// One model's forecasts, positions, returns or losses.
    pub fn values_of(&self, slot: usize) -> impl Iterator<Item = f64> {
        flat(&self.values).iter().skip(slot).step_by(self.width).copied()
    }

    /// One line of [`Self::advantages`], with its padding.
    pub fn advantages_in(&self, line: usize) -> &[f64] {
        &flat(&self.advantages)[line * self.width..][..self.width]
    }

    pub fn advantages_of(&self, slot: usize) -> impl Iterator<Item = f64> {
        flat(&self.advantages).iter().skip(slot).step_by(self.width).copied()
    }
}

/// A model whose values are a node's.
#[derive(Clone, Serialize, Deserialize)]
struct Direct {
    slot: usize,
    value: NodeId,
    variance: Option<NodeId>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ModelScorer {
    direct: Vec<Direct>,
    regressions: Vec<Regressions>,
    function: ScoreFunction,
    /// By model, the scored rows for which it had no value.
    missing: Vec<u64>,
}

/// An outside forecast comes without a variance, so it gets the mean square of its earlier errors.
fn error_variance(forecast: &Arc<Expr>, target: &Arc<Expr>) -> Arc<Expr> {
    let error = Expr::apply(Op::Binary(Binary::Subtract), &[target, forecast]);
    let known = Expr::apply(Op::Binary(Binary::Equal), &[&error, &error]);
    let square = Expr::apply(Op::Binary(Binary::Multiply), &[&error, &error]);
    Expr::apply(
        Op::Binary(Binary::Divide),
        &[&Expr::apply(Op::Cumsum, &[&square]), &Expr::apply(Op::Cumsum, &[&known])],
    )
}

impl ModelScorer {
    pub fn new(models: &[Arc<Model>], protocol: &Protocol, graph: &mut Graph) -> Self {
        let mut direct = Vec::new();
        let mut by_window = IndexMap::<_, Vec<_>>::new();
        for (slot, model) in models.iter().enumerate() {
            match &**model {
                Model::Regression(regression) => {
                    by_window.entry(regression.window).or_default().push((slot, regression))
                }
                Model::Expression(kind, expr) => {
                    let (scored, lag) = kind.scored(expr, protocol.horizon);
                    let value = graph.add(&scored, lag, &protocol.features);
                    let variance = (protocol.target.as_ref().filter(|_| protocol.score.needs_variance()))
                        .map(|target| graph.add(&error_variance(expr, target), protocol.horizon, &protocol.features));
                    direct.push(Direct { slot, value, variance });
                }
            }
        }
        let regressions = by_window.into_iter().map(|(window, members)| {
            let target = protocol.target_node(graph).expect("a regression is refused without a target");
            Regressions::new(window, &members, target, protocol, graph)
        });
        let function =
            ScoreFunction::new(protocol.score, protocol.cost, models.iter().map(|model| model.kind()).collect());
        Self { regressions: regressions.collect(), direct, function, missing: vec![0; models.len()] }
    }

    pub fn len(&self) -> usize {
        self.missing.len()
    }

    pub fn has_regressions(&self) -> bool {
        !self.regressions.is_empty()
    }

    /// The values that its regressions' windows hold.
    pub fn buffered(&self) -> usize {
        self.regressions.iter().map(Regressions::buffered).sum()
    }

    /// The models that the search's `cost` does not reach.
    pub fn uncharged(&self) -> usize {
        self.function.uncharged()
    }

    pub fn missing(&self) -> &[u64] {
        &self.missing
    }

    /// The nodes that the models read, so that they can be pointed at other values.
    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        let direct =
            self.direct.iter_mut().flat_map(|direct| [&mut direct.value].into_iter().chain(&mut direct.variance));
        direct.chain(self.regressions.iter_mut().flat_map(Regressions::nodes_mut))
    }

    /// Appends models that have seen the same rows, in the same graph.
    pub fn absorb(&mut self, mut other: Self) {
        let offset = self.len();
        for regressions in &mut other.regressions {
            regressions.shift_slots(offset);
        }
        self.regressions.extend(other.regressions);
        self.direct.extend(other.direct.into_iter().map(|direct| Direct { slot: direct.slot + offset, ..direct }));
        self.function.absorb(other.function);
        self.missing.extend(other.missing);
    }

    /// Advances over `rows`, and fills in every model's value for the wanted ones.
    pub(super) fn evaluate(&mut self, values: &Values, rows: &RowRoles, scores: &mut ModelScores) {
        let cells = rows.wanted.len() * row_blocks(self.len());
        scores.width = row_blocks(self.len()) * LANES;
        scores.values.clear();
        scores.values.resize(cells, Lanes::splat(f64::NAN));
        scores.densities.clear();
        scores
            .densities
            .resize(if self.function.score().needs_variance() { cells * LANES } else { 0 }, Density::UNKNOWN);
        // Eight columns at a time, so that each line is written whole.
        let columns: Vec<_> = self.direct.iter().map(|direct| (direct.slot, &*values[direct.value])).collect();
        for (index, block) in columns.chunks(LANES).enumerate() {
            for (line, &row) in flat_mut(&mut scores.values).chunks_exact_mut(scores.width).zip(&rows.wanted) {
                // Columns are too short for the hardware to foresee, so the next eight are fetched in turn.
                if let Some((_, next)) = columns.get((index + 1) * LANES + row % LANES) {
                    prefetch(&next[row], 0);
                }
                for &(slot, column) in block.iter() {
                    line[slot] = column[row];
                }
            }
        }
        for (slot, variance) in self.direct.iter().filter_map(|direct| Some((direct.slot, direct.variance?))) {
            for (line, &row) in rows.wanted.iter().enumerate() {
                scores.line_mut(line).1[slot] = Density { variance: values[variance][row], penalty: 0.0 };
            }
        }
        for regressions in &mut self.regressions {
            regressions.run(values, rows, scores);
        }
    }

    /// The score and the value of the only model, which is the benchmark.
    pub(super) fn score_alone(&mut self, scores: &mut ModelScores, line: usize, target: f64) -> (f64, f64) {
        let (values, densities) = scores.line_mut(line);
        let mut score = [f64::NAN];
        self.function.row(target, values[0], values, densities, &mut score);
        (score[0], values[0])
    }

    /// By model, the rows of [`BenchmarkScores::dropped`] that it could have been scored in. Regressions are
    /// not solved for those rows, and count wherever there is a target.
    pub fn count_dropped(&self, values: &Values, benchmark: &BenchmarkScores) -> Vec<u64> {
        if benchmark.dropped.is_empty() {
            return Vec::new();
        }
        let mut counts = vec![benchmark.dropped.iter().filter(|dropped| dropped.has_target).count() as u64; self.len()];
        for &Direct { slot, value, .. } in &self.direct {
            let needs_target = matches!(self.function.kind(slot), Kind::Forecast | Kind::Position);
            let scorable = benchmark.dropped.iter().filter(|dropped| dropped.has_target || !needs_target);
            counts[slot] = scorable.filter(|dropped| values[value][dropped.row].abs() < HUGE).count() as u64;
        }
        counts
    }

    /// Advances over the rows that the benchmark was scored on, and fills in [`ModelScores::advantages`].
    pub fn score(&mut self, values: &Values, benchmark: &BenchmarkScores, scores: &mut ModelScores) {
        self.evaluate(values, &benchmark.rows, scores);
        let mut advantages = std::mem::take(&mut scores.advantages);
        advantages.resize(scores.values.len(), Lanes::ZERO);
        scores.ruins.clear();
        for (line, out) in flat_mut(&mut advantages).chunks_exact_mut(scores.width).enumerate() {
            let (out, padding) = out.split_at_mut(self.len());
            padding.fill(0.0);
            let (values, densities) = scores.line_mut(line);
            vectorised!(self.function.row(benchmark.targets[line], benchmark.values[line], values, densities, out));
            let base = benchmark.scores[line];
            if vectorised!(out.iter().fold(false, |any, score| any | score.is_nan() | (score.abs() >= HUGE))) {
                for (slot, score) in
                    out.iter_mut().enumerate().filter(|(_, score)| score.is_nan() || score.abs() >= HUGE)
                {
                    // An infinite gain is a fault in the data, and must never count as an edge.
                    if *score < 0.0 {
                        scores.ruins.push((line, slot))
                    } else {
                        self.missing[slot] += 1
                    }
                    *score = base;
                }
            }
            if self.function.score() != Score::Sharpe {
                let rounding = benchmark.rounding[line];
                vectorised!(for score in out.iter_mut() {
                    *score = if (*score - base).abs() > rounding { *score - base } else { 0.0 };
                });
            }
        }
        scores.advantages = advantages;
    }
}
