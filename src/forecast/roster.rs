//! A run of models of any kinds, turned from node values into advantages.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::family::Family;
use super::referee::Rows;
use super::scoring::Scorer;
use super::{HUGE, Round, Rules};
use crate::base::lanes::{LANES, Lanes, flat, flat_mut, prefetch, row_blocks, vectorised};
use crate::expr::{Binary, Expr, Graph, NodeId, Op, Values};
use crate::spec::{Kind, Model, Score};

/// A line per row and a slot per model, padded to whole lanes. Reused from call to call.
#[derive(Default)]
pub struct Sheet {
    width: usize,
    values: Vec<Lanes>,
    densities: Vec<[f64; 2]>,
    /// Advantages; under `sharpe`, returns. Always finite.
    pub scores: Vec<Lanes>,
    /// The (line, slot) pairs that scored −∞, in line order.
    pub ruins: Vec<(usize, usize)>,
}

impl Sheet {
    pub(super) fn line_mut(&mut self, line: usize) -> (&mut [f64], &mut [[f64; 2]]) {
        let slots = line * self.width..(line + 1) * self.width;
        (&mut flat_mut(&mut self.values)[slots.clone()], self.densities.get_mut(slots).unwrap_or_default())
    }

    /// One model's value in one line, and its entry in [`Self::scores`].
    #[inline(always)]
    pub fn cell(&self, line: usize, slot: usize) -> (f64, f64) {
        let position = line * self.width + slot;
        (flat(&self.values)[position], flat(&self.scores)[position])
    }

    /// One model's forecasts, positions, returns or losses.
    pub fn values_of(&self, slot: usize) -> impl Iterator<Item = f64> {
        flat(&self.values).iter().skip(slot).step_by(self.width).copied()
    }

    pub fn scores_of(&self, slot: usize) -> impl Iterator<Item = f64> {
        flat(&self.scores).iter().skip(slot).step_by(self.width).copied()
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
pub struct Roster {
    direct: Vec<Direct>,
    families: Vec<Family>,
    scorer: Scorer,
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

impl Roster {
    pub fn new(models: &[Arc<Model>], rules: &Rules, graph: &mut Graph) -> Self {
        let (mut direct, mut by_window) = (Vec::new(), IndexMap::<_, Vec<_>>::new());
        for (slot, model) in models.iter().enumerate() {
            match &**model {
                Model::Regression(regression) => {
                    by_window.entry(regression.window).or_default().push((slot, regression))
                }
                Model::Expression(kind, expr) => {
                    let value =
                        graph.add(expr, if *kind == Kind::Position { rules.horizon } else { 0 }, &rules.features);
                    let variance = (rules.target.as_ref().filter(|_| rules.score.needs_variance()))
                        .map(|target| graph.add(&error_variance(expr, target), rules.horizon, &rules.features));
                    direct.push(Direct { slot, value, variance });
                }
            }
        }
        let families = by_window.into_iter().map(|(window, members)| {
            let target = rules.target_node(graph).expect("a regression is refused without a target");
            Family::new(window, &members, target, rules, graph)
        });
        let scorer = Scorer::new(rules.score, rules.cost, models.iter().map(|model| model.kind()).collect());
        Self { families: families.collect(), direct, scorer, missing: vec![0; models.len()] }
    }

    pub fn len(&self) -> usize {
        self.missing.len()
    }

    pub fn has_regressions(&self) -> bool {
        !self.families.is_empty()
    }

    /// The models that the search's `cost` does not reach.
    pub fn uncharged(&self) -> usize {
        self.scorer.uncharged()
    }

    pub fn missing(&self) -> &[u64] {
        &self.missing
    }

    /// The nodes that the models read, so that they can be pointed at other values.
    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        let direct =
            self.direct.iter_mut().flat_map(|direct| [&mut direct.value].into_iter().chain(&mut direct.variance));
        direct.chain(self.families.iter_mut().flat_map(Family::nodes_mut))
    }

    /// Appends models that have seen the same rows, in the same graph.
    pub fn absorb(&mut self, mut other: Self) {
        let offset = self.len();
        other.families.iter_mut().for_each(|family| family.shift_slots(offset));
        self.families.extend(other.families);
        self.direct.extend(other.direct.into_iter().map(|direct| Direct { slot: direct.slot + offset, ..direct }));
        self.scorer.absorb(other.scorer);
        self.missing.extend(other.missing);
    }

    /// Advances over `rows`, and fills in every model's value for the wanted ones.
    pub(super) fn evaluate(&mut self, values: &Values, rows: &Rows, sheet: &mut Sheet) {
        let cells = rows.wanted.len() * row_blocks(self.len());
        sheet.width = row_blocks(self.len()) * LANES;
        sheet.values.clear();
        sheet.values.resize(cells, Lanes::splat(f64::NAN));
        sheet.densities.clear();
        sheet.densities.resize(if self.scorer.score().needs_variance() { cells * LANES } else { 0 }, [f64::NAN; 2]);
        // Eight columns at a time, so that each line of the sheet is written whole.
        let columns: Vec<_> = self.direct.iter().map(|direct| (direct.slot, &*values[direct.value])).collect();
        for (index, block) in columns.chunks(LANES).enumerate() {
            for (line, &row) in flat_mut(&mut sheet.values).chunks_exact_mut(sheet.width).zip(&rows.wanted) {
                // Columns are too short for the hardware to foresee, so the next eight are fetched in turn.
                if let Some((_, next)) = columns.get((index + 1) * LANES + row % LANES) {
                    prefetch(&next[row], 0);
                }
                block.iter().for_each(|&(slot, column)| line[slot] = column[row]);
            }
        }
        for (slot, variance) in self.direct.iter().filter_map(|direct| Some((direct.slot, direct.variance?))) {
            for (line, &row) in rows.wanted.iter().enumerate() {
                sheet.line_mut(line).1[slot] = [values[variance][row], 0.0];
            }
        }
        self.families.iter_mut().for_each(|family| family.run(values, rows, sheet));
    }

    /// The score of a roster of one, which is the benchmark, and its value.
    pub(super) fn score_alone(&mut self, sheet: &mut Sheet, line: usize, target: f64) -> (f64, f64) {
        let (values, densities) = sheet.line_mut(line);
        let mut score = [f64::NAN];
        self.scorer.row(target, values[0], values, densities, &mut score);
        (score[0], values[0])
    }

    /// By model, the rows of [`Round::dropped`] that it could have been scored in. Regressions are
    /// not solved for those rows, and count wherever there is a target.
    pub fn count_dropped(&self, values: &Values, round: &Round) -> Vec<u64> {
        if round.dropped.is_empty() {
            return Vec::new();
        }
        let mut counts = vec![round.dropped.iter().filter(|dropped| dropped.has_target).count() as u64; self.len()];
        for &Direct { slot, value, .. } in &self.direct {
            let needs_target = matches!(self.scorer.kind(slot), Kind::Forecast | Kind::Position);
            let scorable = round.dropped.iter().filter(|dropped| dropped.has_target || !needs_target);
            counts[slot] = scorable.filter(|dropped| values[value][dropped.row].abs() < HUGE).count() as u64;
        }
        counts
    }

    /// Advances over a round, and fills in [`Sheet::scores`] for its scored rows.
    pub fn play(&mut self, values: &Values, round: &Round, sheet: &mut Sheet) {
        self.evaluate(values, &round.rows, sheet);
        let mut scores = std::mem::take(&mut sheet.scores);
        scores.resize(sheet.values.len(), Lanes::ZERO);
        sheet.ruins.clear();
        for (line, out) in flat_mut(&mut scores).chunks_exact_mut(sheet.width).enumerate() {
            let (out, padding) = out.split_at_mut(self.len());
            padding.fill(0.0);
            let (values, densities) = sheet.line_mut(line);
            vectorised!(self.scorer.row(round.targets[line], round.values[line], values, densities, out));
            let base = round.scores[line];
            if vectorised!(out.iter().fold(false, |any, score| any | score.is_nan() | (score.abs() >= HUGE))) {
                for (slot, score) in
                    out.iter_mut().enumerate().filter(|(_, score)| score.is_nan() || score.abs() >= HUGE)
                {
                    // An infinite gain is a fault in the data, and must never count as an edge.
                    if *score < 0.0 {
                        sheet.ruins.push((line, slot))
                    } else {
                        self.missing[slot] += 1
                    }
                    *score = base;
                }
            }
            if self.scorer.score() != Score::Sharpe {
                let rounding = round.rounding[line];
                vectorised!(
                    out.iter_mut()
                        .for_each(|score| *score = if (*score - base).abs() > rounding { *score - base } else { 0.0 })
                );
            }
        }
        sheet.scores = scores;
    }
}
