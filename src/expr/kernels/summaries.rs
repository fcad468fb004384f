//! The statistics of a window that follow from sums, or from anything else that two runs of rows can be joined by.
//!
//! Sums carry 31 digits. So two averages that tie on paper tie here too, and it does not matter in which order a window's
//! rows were joined. A missing or infinite value spoils every summary that it is in, and so makes the window missing.

use crate::base::double::{Double, Real};

/// One row of a window, for one series or for eight.
#[derive(Clone, Copy)]
pub struct Row<T> {
    pub x: T,
    /// The second operand, if there is one.
    pub y: T,
    /// A value of `x` that is within the window, and the same for all its rows.
    pub origin: T,
    /// It rises by 1 a row.
    pub position: f64,
}

/// A statistic that needs `K` numbers of any run of rows.
pub trait Summary<const K: usize>: Sync {
    fn single<T: Real>(row: Row<T>) -> [Double<T>; K];

    #[inline(always)]
    fn join<T: Real>(mut older: [Double<T>; K], newer: [Double<T>; K]) -> [Double<T>; K] {
        for index in 0..K {
            older[index] = older[index] + newer[index];
        }
        older
    }

    /// The statistic of a window of `n` rows that ends with the `newest`.
    fn finish<T: Real>(sums: [Double<T>; K], newest: Row<T>, n: f64) -> T;
}

/// What is left of a constant window is rounding, and must be exactly zero. `net` is a difference of terms of the size `gross`.
#[inline(always)]
fn significant<T: Real>(net: Double<T>, gross: T, n: f64) -> T {
    (gross.abs() * T::splat(1e-30 * n)).if_above(net.high.abs(), T::default(), net.high)
}

/// n Σ xy − Σ x Σ y, which is n (n − 1) times the covariance. `size` bounds Σ |xy|.
#[inline(always)]
fn comoment<T: Real>(products: Double<T>, [xs, ys]: [Double<T>; 2], size: T, n: f64) -> T {
    significant(products.times(T::splat(n)) - xs * ys, size * T::splat(n), n)
}

/// n Σ x² − (Σ x)².
#[inline(always)]
fn spread<T: Real>(sum: Double<T>, squares: Double<T>, n: f64) -> T {
    comoment(squares, [sum, sum], squares.high, n)
}

/// A correlation that rounding has kept from ±1 gets there, so that perfect fits tie.
#[inline(always)]
fn snapped<T: Real>(correlation: T) -> T {
    correlation.abs().if_above(T::splat(1.0 - 4.0 * f64::EPSILON), correlation / correlation.abs(), correlation)
}

pub struct Sum;

impl Summary<1> for Sum {
    #[inline(always)]
    fn single<T: Real>(row: Row<T>) -> [Double<T>; 1] {
        [row.x.into()]
    }

    #[inline(always)]
    fn join<T: Real>([older]: [Double<T>; 1], [newer]: [Double<T>; 1]) -> [Double<T>; 1] {
        [older.add_loosely(newer)]
    }

    #[inline(always)]
    fn finish<T: Real>([sum]: [Double<T>; 1], _: Row<T>, _: f64) -> T {
        sum.tightened().high
    }
}

pub struct Mean;

impl Summary<1> for Mean {
    #[inline(always)]
    fn single<T: Real>(row: Row<T>) -> [Double<T>; 1] {
        [row.x.into()]
    }

    #[inline(always)]
    fn join<T: Real>([older]: [Double<T>; 1], [newer]: [Double<T>; 1]) -> [Double<T>; 1] {
        [older.add_loosely(newer)]
    }

    #[inline(always)]
    fn finish<T: Real>([sum]: [Double<T>; 1], _: Row<T>, n: f64) -> T {
        quotient(sum.tightened(), n)
    }
}

/// `sum / divisor`, rounded once.
#[inline(always)]
fn quotient<T: Real>(sum: Double<T>, divisor: f64) -> T {
    let rough = sum.high * T::splat(1.0 / divisor);
    let correction = (sum.low - rough.mul_sub(T::splat(divisor), sum.high)) / T::splat(divisor);
    rough + correction
}

pub struct Product;

impl Summary<1> for Product {
    #[inline(always)]
    fn single<T: Real>(row: Row<T>) -> [Double<T>; 1] {
        [row.x.into()]
    }

    #[inline(always)]
    fn join<T: Real>([older]: [Double<T>; 1], [newer]: [Double<T>; 1]) -> [Double<T>; 1] {
        [older * newer]
    }

    #[inline(always)]
    fn finish<T: Real>([product]: [Double<T>; 1], _: Row<T>, _: f64) -> T {
        product.high
    }
}

pub struct Deviation;

impl Summary<2> for Deviation {
    #[inline(always)]
    fn single<T: Real>(Row { x, .. }: Row<T>) -> [Double<T>; 2] {
        [x.into(), Double::product(x, x)]
    }

    #[inline(always)]
    fn finish<T: Real>([sum, squares]: [Double<T>; 2], _: Row<T>, n: f64) -> T {
        (spread(sum, squares, n) / T::splat(n * (n - 1.0))).sqrt()
    }
}

/// Zero, or NaN if `x` is missing or infinite. An extreme would hide such a value, so it carries the sum of these.
#[inline(always)]
#[expect(clippy::eq_op, reason = "the difference is NaN unless x is finite")]
pub fn flaw<T: Real>(x: T) -> T {
    x - x
}

/// `newer` where it is strictly more extreme than the `older` by their `keys`, so that the oldest of a tie counts.
#[inline(always)]
fn more_extreme<const IS_MAX: bool, T: Real>([older_key, newer_key]: [T; 2], older: T, newer: T) -> T {
    if IS_MAX { newer_key.if_above(older_key, newer, older) } else { older_key.if_above(newer_key, newer, older) }
}

/// Its `high` is the extreme, and its `low` the [`flaw`].
pub struct Extreme<const IS_MAX: bool>;

impl<const IS_MAX: bool> Summary<1> for Extreme<IS_MAX> {
    #[inline(always)]
    fn single<T: Real>(Row { x, .. }: Row<T>) -> [Double<T>; 1] {
        [Double { high: x, low: flaw(x) }]
    }

    #[inline(always)]
    fn join<T: Real>([older]: [Double<T>; 1], [newer]: [Double<T>; 1]) -> [Double<T>; 1] {
        let high = more_extreme::<IS_MAX, T>([older.high, newer.high], older.high, newer.high);
        [Double { high, low: older.low + newer.low }]
    }

    #[inline(always)]
    fn finish<T: Real>([extreme]: [Double<T>; 1], _: Row<T>, _: f64) -> T {
        extreme.high + extreme.low
    }
}

/// The rows since an [`Extreme`].
pub struct SinceExtreme<const IS_MAX: bool>;

impl<const IS_MAX: bool> Summary<2> for SinceExtreme<IS_MAX> {
    #[inline(always)]
    fn single<T: Real>(row: Row<T>) -> [Double<T>; 2] {
        [Extreme::<IS_MAX>::single(row)[0], T::splat(row.position).into()]
    }

    #[inline(always)]
    fn join<T: Real>(older: [Double<T>; 2], newer: [Double<T>; 2]) -> [Double<T>; 2] {
        let position = more_extreme::<IS_MAX, T>([older[0].high, newer[0].high], older[1].high, newer[1].high);
        [Extreme::<IS_MAX>::join([older[0]], [newer[0]])[0], position.into()]
    }

    #[inline(always)]
    fn finish<T: Real>([extreme, position]: [Double<T>; 2], newest: Row<T>, _: f64) -> T {
        T::splat(newest.position) - position.high + extreme.low
    }
}

/// Σ x and Σ position × x.
#[inline(always)]
fn weighted<T: Real>(Row { x, position, .. }: Row<T>) -> [Double<T>; 2] {
    [x.into(), Double::product(x, T::splat(position))]
}

/// Σ (position − their mean) × x, from the [`weighted`] sums.
#[inline(always)]
fn trend<T: Real>([sum, by_position]: [Double<T>; 2], newest: Row<T>, n: f64) -> Double<T> {
    by_position - sum.times(T::splat(newest.position - (n - 1.0) / 2.0))
}

/// Σ (position − their mean)².
#[inline(always)]
fn position_squares(n: f64) -> f64 {
    n * (n * n - 1.0) / 12.0
}

pub struct Slope;

impl Summary<2> for Slope {
    #[inline(always)]
    fn single<T: Real>(row: Row<T>) -> [Double<T>; 2] {
        weighted(row)
    }

    #[inline(always)]
    fn finish<T: Real>(sums: [Double<T>; 2], newest: Row<T>, n: f64) -> T {
        significant(trend(sums, newest, n), sums[0].high * T::splat(n), n) / T::splat(position_squares(n))
    }
}

pub struct Residual;

impl Summary<2> for Residual {
    #[inline(always)]
    fn single<T: Real>(row: Row<T>) -> [Double<T>; 2] {
        weighted(row)
    }

    /// x − mean − slope × (n − 1) / 2, over the common divisor n (n + 1).
    #[inline(always)]
    fn finish<T: Real>(sums: [Double<T>; 2], newest: Row<T>, n: f64) -> T {
        let above_mean = (Double::product(newest.x, T::splat(n)) - sums[0]).times(T::splat(n + 1.0));
        let net = above_mean - trend(sums, newest, n).times(T::splat(6.0));
        significant(net, sums[0].high * T::splat(6.0 * n), n) / T::splat(n * (n + 1.0))
    }
}

pub struct Decay;

impl Summary<2> for Decay {
    #[inline(always)]
    fn single<T: Real>(row: Row<T>) -> [Double<T>; 2] {
        weighted(row)
    }

    #[inline(always)]
    fn finish<T: Real>([sum, by_position]: [Double<T>; 2], newest: Row<T>, n: f64) -> T {
        quotient(by_position + sum.times(T::splat(n - newest.position)), n * (n + 1.0) / 2.0)
    }
}

pub struct Rsquare;

impl Summary<3> for Rsquare {
    #[inline(always)]
    fn single<T: Real>(row: Row<T>) -> [Double<T>; 3] {
        let [sum, by_position] = weighted(row);
        [sum, by_position, Double::product(row.x, row.x)]
    }

    #[inline(always)]
    fn finish<T: Real>([sum, by_position, squares]: [Double<T>; 3], newest: Row<T>, n: f64) -> T {
        let trend = significant(trend([sum, by_position], newest, n), sum.high * T::splat(n), n);
        snapped(trend * trend * T::splat(n / position_squares(n)) / spread(sum, squares, n))
    }
}

/// The correlation of two series, or else their covariance.
pub struct Comovement<const IS_CORRELATION: bool>;

impl<const IS_CORRELATION: bool> Summary<5> for Comovement<IS_CORRELATION> {
    #[inline(always)]
    fn single<T: Real>(Row { x, y, .. }: Row<T>) -> [Double<T>; 5] {
        [x.into(), y.into(), Double::product(x, x), Double::product(y, y), Double::product(x, y)]
    }

    #[inline(always)]
    fn finish<T: Real>([xs, ys, x_squares, y_squares, products]: [Double<T>; 5], _: Row<T>, n: f64) -> T {
        let joint = comoment(products, [xs, ys], (x_squares.high * y_squares.high).sqrt(), n);
        match IS_CORRELATION {
            true => snapped(joint / (spread(xs, x_squares, n) * spread(ys, y_squares, n)).sqrt()),
            false => joint / T::splat(n * (n - 1.0)),
        }
    }
}

/// The first powers of x about the origin. About zero, even 31 digits would not survive a fourth power of a price.
#[inline(always)]
fn powers<T: Real, const K: usize>(row: Row<T>) -> [Double<T>; K] {
    let mut powers = [Double::difference(row.x, row.origin); K];
    for index in 1..K {
        powers[index] = powers[index - 1] * powers[0];
    }
    powers
}

/// With pandas' correction for a small sample. A constant window has 0.
pub struct Skewness;

impl Summary<3> for Skewness {
    #[inline(always)]
    fn single<T: Real>(row: Row<T>) -> [Double<T>; 3] {
        powers(row)
    }

    #[inline(always)]
    fn finish<T: Real>([sum, squares, cubes]: [Double<T>; 3], _: Row<T>, n: f64) -> T {
        let second = spread(sum, squares, n);
        let inner = squares.times(T::splat(3.0 * n)) - (sum * sum).times(T::splat(2.0));
        let size = squares.high * squares.high.sqrt() * T::splat(4.0 * n * n);
        let third = significant(cubes.times(T::splat(n * n)) - sum * inner, size, n);
        let skewness = third / (second * second.sqrt()) * T::splat((n * (n - 1.0)).sqrt() / (n - 2.0));
        second.if_above(T::default(), skewness, flaw(second))
    }
}

/// The excess over a normal's, with pandas' correction for a small sample. A constant window has −3.
pub struct Kurtosis;

impl Summary<4> for Kurtosis {
    #[inline(always)]
    fn single<T: Real>(row: Row<T>) -> [Double<T>; 4] {
        powers(row)
    }

    #[inline(always)]
    fn finish<T: Real>([sum, squares, cubes, fourths]: [Double<T>; 4], _: Row<T>, n: f64) -> T {
        let second = spread(sum, squares, n);
        let inner = squares.times(T::splat(6.0 * n)) - (sum * sum).times(T::splat(3.0));
        let fourth = fourths.times(T::splat(n * n * n)) - sum * (cubes.times(T::splat(4.0 * n * n)) - sum * inner);
        let ratio = fourth.high / (second * second);
        let excess =
            (ratio * T::splat(n * n - 1.0) - T::splat(3.0 * (n - 1.0) * (n - 1.0))) / T::splat((n - 2.0) * (n - 3.0));
        second.if_above(T::default(), excess, flaw(second) - T::splat(3.0))
    }
}
