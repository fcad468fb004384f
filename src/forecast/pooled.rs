//! Models that are each scored on all of a panel's assets together: as a portfolio, or by their mean score.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::portfolio::Portfolio;
use super::scoring::Trades;
use super::series::SeriesScorer;
use super::{BenchmarkScores, ModelScores, Protocol};
use crate::base::lanes::worth_sharing;
use crate::expr::{Graph, NodeId, Values};
use crate::scores::HUGE;
use crate::spec::Model;

/// The assets whose scores are in memory at once.
const ASSETS_AT_ONCE: usize = 16;
/// One forecast takes about as long as a pass over this many numbers.
const FORECAST_WORK: usize = 64;

/// Sees an asset's number, and the own scores on it of the models that are no portfolios.
pub type VisitAsset<'a> = &'a mut dyn FnMut(usize, &ModelScores);

/// Models that are fitted and scored on each asset by itself.
#[derive(Clone, Serialize, Deserialize)]
struct Averages {
    slots: Vec<usize>,
    nodes: Vec<NodeId>,
    /// Before any row. An asset has nothing to learn from until it is present, so a new one starts as this.
    fresh: SeriesScorer,
    by_asset: Vec<SeriesScorer>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct PooledScorer {
    /// The portfolio in each slot, if the model is one.
    portfolios: Vec<Option<Portfolio>>,
    averages: Vec<Averages>,
}

/// One model's results in one row, over the assets so far.
#[derive(Clone, Copy, Default)]
struct Pool {
    values: f64,
    scores: f64,
    /// The assets on which it has a score, and those on which the benchmark's stands in.
    own: u32,
    borrowed: u32,
    is_ruined: bool,
}

impl Pool {
    fn add(&mut self, (value, score): (f64, f64), benchmark_score: Option<f64>) {
        if score.abs() < HUGE {
            self.values += value;
            self.scores += score;
            self.own += 1;
            return;
        }
        self.is_ruined |= score < 0.0;
        if let Some(stand_in) = benchmark_score {
            self.scores += if score < 0.0 { f64::NEG_INFINITY } else { stand_in };
            self.borrowed += 1;
        }
    }

    /// The mean value and score.
    fn means(self) -> (f64, f64) {
        match self.own {
            0 => (f64::NAN, if self.is_ruined { f64::NEG_INFINITY } else { f64::NAN }),
            own => (self.values / f64::from(own), self.scores / f64::from(own + self.borrowed)),
        }
    }
}

impl Averages {
    fn score(&mut self, values: &Values, benchmark: &BenchmarkScores, scores: &mut ModelScores, visit: VisitAsset) {
        let Self { slots, nodes, fresh, by_asset } = self;
        by_asset.resize_with(values.assets(), || fresh.clone());
        let mut pools = vec![Pool::default(); benchmark.rows.wanted.len() * slots.len()];
        let mut on_assets: [ModelScores; ASSETS_AT_ONCE] = Default::default();
        for (first, scorers) in (0..).step_by(ASSETS_AT_ONCE).zip(by_asset.chunks_mut(ASSETS_AT_ONCE)) {
            let fewest = worth_sharing(FORECAST_WORK * values.rows() * slots.len());
            let work = scorers.par_iter_mut().zip(&mut on_assets).enumerate().with_min_len(fewest);
            work.for_each(|(index, (scorer, on_asset))| {
                scorer.score(&values.of_asset(nodes, first + index), &benchmark.assets[first + index], on_asset);
            });
            for (asset, on_asset) in (first..first + scorers.len()).zip(&on_assets) {
                visit(asset, on_asset);
                for (own_line, line) in benchmark.lines_of(asset).enumerate() {
                    let benchmark_score = benchmark.assets[asset].scores.get(own_line).copied();
                    for (member, pool) in pools[line * slots.len()..][..slots.len()].iter_mut().enumerate() {
                        pool.add(on_asset.cell(own_line, member), benchmark_score);
                    }
                }
            }
        }
        for (line, pools) in pools.chunks(slots.len()).enumerate() {
            for (&slot, pool) in slots.iter().zip(pools) {
                scores.set(line, slot, pool.means());
            }
        }
    }

    /// A model's trades on all assets together.
    fn trades(&self, slot: usize) -> Option<Trades> {
        let member = self.slots.binary_search(&slot).ok()?;
        self.by_asset.iter().filter_map(|scorer| scorer.trades(member)).reduce(Trades::and)
    }
}

impl PooledScorer {
    pub fn new(models: &[&Model], protocol: &Protocol, graph: &mut Graph) -> Self {
        let portfolio =
            |model: &&Model| Some(Portfolio::new(protocol.weights_of(model)?, model.timing(), protocol, graph));
        let portfolios = Vec::from_iter(models.iter().map(portfolio));
        let slots = Vec::from_iter((0..models.len()).filter(|&slot| portfolios[slot].is_none()));
        let averages = (!slots.is_empty()).then(|| {
            let mut fresh = SeriesScorer::new(&Vec::from_iter(slots.iter().map(|&slot| models[slot])), protocol, graph);
            Averages { slots, nodes: fresh.localise(), fresh, by_asset: Vec::new() }
        });
        Self { portfolios, averages: Vec::from_iter(averages) }
    }

    pub fn buffered(&self) -> usize {
        self.averages.iter().filter_map(|averages| averages.by_asset.first()).map(SeriesScorer::buffered).sum()
    }

    pub fn trades(&self, slot: usize) -> Option<Trades> {
        match &self.portfolios[slot] {
            Some(portfolio) => Some(portfolio.trades()),
            None => self.averages.iter().find_map(|averages| averages.trades(slot)),
        }
    }

    pub fn weights(&self, slot: usize) -> Option<&[f64]> {
        self.portfolios[slot].as_ref().map(|portfolio| &portfolio.newest[..])
    }

    pub fn nodes_mut(&mut self) -> impl Iterator<Item = &mut NodeId> {
        let of_averages = self.averages.iter_mut().flat_map(|averages| &mut averages.nodes);
        self.portfolios.iter_mut().flatten().flat_map(Portfolio::nodes_mut).chain(of_averages)
    }

    /// Appends models that have seen the same rows, in the same graph.
    pub fn absorb(&mut self, mut other: Self) {
        for slot in other.averages.iter_mut().flat_map(|averages| &mut averages.slots) {
            *slot += self.portfolios.len();
        }
        self.averages.extend(other.averages);
        self.portfolios.extend(other.portfolios);
    }

    /// Advances over the benchmark's rows, and writes each model's value and own score, which is NaN if it has none.
    pub fn score(&mut self, values: &Values, benchmark: &BenchmarkScores, scores: &mut ModelScores, visit: VisitAsset) {
        scores.reset(benchmark.rows.wanted.len(), self.portfolios.len());
        let trade = |portfolio: &mut Option<Portfolio>| Some(portfolio.as_mut()?.score(values, benchmark));
        let fewest = worth_sharing(values.rows() * values.assets());
        let traded: Vec<_> = self.portfolios.par_iter_mut().with_min_len(fewest).map(trade).collect();
        for (slot, cells) in traded.into_iter().enumerate() {
            for (line, cell) in cells.into_iter().flatten().enumerate() {
                scores.set(line, slot, cell);
            }
        }
        for averages in &mut self.averages {
            averages.score(values, benchmark, scores, visit);
        }
    }
}
