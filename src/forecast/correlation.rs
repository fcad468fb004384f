//! The information coefficient: a row's correlation of a model's values with the target, across the assets.

use crate::base::lanes::{LANES, Lanes, vectorised};
use crate::expr::{Peers, rank};
use crate::scores::HUGE;

const FEWEST_ASSETS: f64 = 3.0;
/// Values that differ by this share of their size differ by rounding alone.
const ROUNDING: f64 = 1e-14;

#[inline(always)]
fn has_both(x: f64, y: f64) -> bool {
    (x.abs() < HUGE) & (y.abs() < HUGE)
}

/// The sums of pairs about an origin that is one of them, so that a constant sums to exactly zero.
#[derive(Default)]
struct PairSums {
    count: Lanes,
    xs: Lanes,
    ys: Lanes,
    x_squares: Lanes,
    y_squares: Lanes,
    products: Lanes,
}

impl PairSums {
    #[inline(always)]
    fn add(&mut self, [xs, ys]: [Lanes; 2], [x_origin, y_origin]: [f64; 2]) {
        let huge = Lanes::splat(HUGE);
        let where_both =
            |value: Lanes| huge.if_above(xs.abs(), huge.if_above(ys.abs(), value, Lanes::ZERO), Lanes::ZERO);
        let (x, y) = (where_both(xs - x_origin), where_both(ys - y_origin));
        self.count = self.count + where_both(Lanes::splat(1.0));
        self.xs = self.xs + x;
        self.ys = self.ys + y;
        self.x_squares = x.mul_add(x, self.x_squares);
        self.y_squares = y.mul_add(y, self.y_squares);
        self.products = x.mul_add(y, self.products);
    }
}

/// Over the assets that have both. It is missing with too few of them, or if either does not vary.
pub fn pearson(xs: &[f64], ys: &[f64]) -> f64 {
    let Some((&x, &y)) = xs.iter().zip(ys).find(|&(&x, &y)| has_both(x, y)) else { return f64::NAN };
    let [(x_blocks, x_rest), (y_blocks, y_rest)] = [xs, ys].map(<[f64]>::as_chunks::<LANES>);
    let rest =
        [x_rest, y_rest].map(|rest| Lanes(std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or(f64::NAN))));
    let sums = vectorised!({
        let mut sums = PairSums::default();
        for (&xs, &ys) in x_blocks.iter().zip(y_blocks) {
            sums.add([Lanes(xs), Lanes(ys)], [x, y]);
        }
        sums.add(rest, [x, y]);
        sums
    });
    let total = |lanes: Lanes| lanes.0.iter().sum::<f64>();
    let count = total(sums.count);
    let about_means = |products: Lanes, a: Lanes, b: Lanes| total(products) - total(a) * total(b) / count;
    let x_spread = about_means(sums.x_squares, sums.xs, sums.xs);
    let y_spread = about_means(sums.y_squares, sums.ys, sums.ys);
    let varies = |spread: f64, origin: f64| spread > count * (ROUNDING * origin).powi(2);
    if count < FEWEST_ASSETS || !varies(x_spread, x) || !varies(y_spread, y) {
        return f64::NAN;
    }
    (about_means(sums.products, sums.xs, sums.ys) / (x_spread.sqrt() * y_spread.sqrt())).clamp(-1.0, 1.0)
}

/// Ranks values among the assets that have a second one too.
#[derive(Default)]
pub struct Ranker {
    peers: Peers,
    xs: Vec<f64>,
    ys: Vec<f64>,
}

/// Returns how many assets have both.
fn rank_where_both(values: &[f64], others: &[f64], ranks: &mut Vec<f64>, peers: &mut Peers) -> usize {
    ranks.resize(values.len(), f64::NAN);
    let count = vectorised!({
        let mut count = 0;
        for ((rank, &value), &other) in ranks.iter_mut().zip(values).zip(others) {
            *rank = if has_both(value, other) { value } else { f64::NAN };
            count += usize::from(has_both(value, other));
        }
        count
    });
    if count > 0 {
        rank(ranks, peers);
    }
    count
}

/// A row's targets as ranks, which all models share that have a value for every asset with a target.
pub struct RankedTargets {
    ranks: Vec<f64>,
    count: usize,
}

impl RankedTargets {
    pub fn of(targets: &[f64]) -> Self {
        let mut ranks = Vec::new();
        let count = rank_where_both(targets, targets, &mut ranks, &mut Peers::default());
        Self { ranks, count }
    }
}

impl Ranker {
    pub fn spearman(&mut self, xs: &[f64], targets: &RankedTargets) -> f64 {
        if rank_where_both(xs, &targets.ranks, &mut self.xs, &mut self.peers) == targets.count {
            return pearson(&self.xs, &targets.ranks);
        }
        rank_where_both(&targets.ranks, xs, &mut self.ys, &mut self.peers);
        pearson(&self.xs, &self.ys)
    }

    /// The ranks of the values of the last correlation, over their count.
    pub fn last_ranks(&self) -> &[f64] {
        &self.xs
    }
}
