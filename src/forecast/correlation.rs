//! The information coefficient: a row's correlation of a model's values with the target, across the assets.

use crate::base::lanes::{LANES, Lanes, vectorised};
use crate::expr::Ranking;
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

/// Appends the `values` of the assets that have one of the `others` too, and returns how many do.
fn push_where_both(values: &[f64], others: &[f64], kept: &mut Vec<f64>) -> usize {
    let start = kept.len();
    kept.extend_from_slice(values);
    vectorised!({
        let mut count = 0;
        for (value, &other) in kept[start..].iter_mut().zip(others) {
            count += usize::from(has_both(*value, other));
            *value = if has_both(*value, other) { *value } else { f64::NAN };
        }
        count
    })
}

/// The targets of some lines as ranks. They serve every model that has a value for each asset with a target.
pub struct RankedTargets {
    assets: usize,
    ranks: Vec<f64>,
    counts: Vec<usize>,
}

impl RankedTargets {
    pub fn of<'a>(lines: impl Iterator<Item = &'a [f64]>, assets: usize) -> Self {
        let mut ranks = Vec::new();
        let counts = lines.map(|targets| push_where_both(targets, targets, &mut ranks)).collect();
        Ranking::default().rank_rows(&mut ranks, assets);
        Self { assets, ranks, counts }
    }

    fn line(&self, line: usize) -> &[f64] {
        &self.ranks[line * self.assets..][..self.assets]
    }
}

/// Takes one model's values line by line, and visits each line's ranks with their rank correlation, a few lines later.
pub struct Spearman<'a, Visit> {
    targets: &'a RankedTargets,
    visit: Visit,
    ranking: Ranking,
    /// The lines that have been visited.
    done: usize,
    waiting: Vec<f64>,
    /// For each waiting line, whether it lacks an asset with a target. The targets are then ranked again, in `own_targets`.
    are_partial: Vec<bool>,
    own_targets: Vec<f64>,
}

impl<'a, Visit: FnMut(&[f64], f64)> Spearman<'a, Visit> {
    pub fn new(targets: &'a RankedTargets, visit: Visit) -> Self {
        let [waiting, own_targets] = Default::default();
        Self { targets, visit, ranking: Ranking::default(), done: 0, waiting, are_partial: Vec::new(), own_targets }
    }

    pub fn push(&mut self, values: &[f64]) {
        let line = self.done + self.are_partial.len();
        let count = push_where_both(values, self.targets.line(line), &mut self.waiting);
        let is_partial = (1..self.targets.counts[line]).contains(&count);
        self.are_partial.push(is_partial);
        if is_partial {
            push_where_both(self.targets.line(line), values, &mut self.own_targets);
        }
        if self.are_partial.len() == LANES {
            self.flush();
        }
    }

    /// Visits the lines that wait.
    pub fn flush(&mut self) {
        let assets = self.targets.assets;
        self.ranking.rank_rows(&mut self.waiting, assets);
        self.ranking.rank_rows(&mut self.own_targets, assets);
        let mut own_targets = self.own_targets.chunks(assets);
        for (ranks, is_partial) in self.waiting.chunks(assets).zip(self.are_partial.drain(..)) {
            let targets = is_partial.then(|| own_targets.next()).flatten().unwrap_or(self.targets.line(self.done));
            (self.visit)(ranks, pearson(ranks, targets));
            self.done += 1;
        }
        self.waiting.clear();
        self.own_targets.clear();
    }
}
