//! The exact variance of a resampled mean, from running sums.
//!
//! The weights' covariance at a distance of `lag` rows is ρ^lag, with ρ = 1 − 1/block. The
//! replicates' variance is therefore a quadratic form with that kernel, which updates in constant time.

use serde::{Deserialize, Serialize};

/// The kernel's own sums, which all models share.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Kernel {
    pub decay: f64,
    pub rows: usize,
    /// Σ ρ^(t−s) over the rows s before the latest, t.
    reach: f64,
    /// Σ ρ^|s−t| over all pairs.
    mass: f64,
}

impl Kernel {
    pub fn new(block: f64) -> Self {
        Self { decay: 1.0 - 1.0 / block, rows: 0, reach: 0.0, mass: 0.0 }
    }

    pub fn advance(&mut self) {
        self.reach = if self.rows == 0 { 0.0 } else { self.decay * (self.reach + 1.0) };
        self.mass += 1.0 + 2.0 * self.reach;
        self.rows += 1;
    }
}

/// Running sums of `N` series. They are taken about the first row, so that a constant has
/// exactly no variance.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(bound(serialize = "[f64; N]: Serialize, [[f64; N]; N]: Serialize"))]
#[serde(bound(deserialize = "[f64; N]: Deserialize<'de>, [[f64; N]; N]: Deserialize<'de>"))]
pub struct Moments<const N: usize> {
    total: [f64; N],
    origin: [f64; N],
    /// Σ ρ^(t+1−s) x(s): what the next row will see of the past.
    decayed: [f64; N],
    /// Σ ρ^|s−t| x(s) over all pairs.
    linear: [f64; N],
    /// Its symmetric part is Σ ρ^|s−t| x(s) x(t)′.
    quadratic: [[f64; N]; N],
}

impl<const N: usize> Moments<N> {
    pub const EMPTY: Self =
        Self { total: [0.0; N], origin: [0.0; N], decayed: [0.0; N], linear: [0.0; N], quadratic: [[0.0; N]; N] };

    /// Adds a row. `kernel` has already advanced to it.
    #[inline(always)]
    pub fn push(&mut self, row: [f64; N], kernel: &Kernel) {
        if kernel.rows == 1 {
            self.origin = row;
        }
        let x: [f64; N] = std::array::from_fn(|i| row[i] - self.origin[i]);
        for i in 0..N {
            self.total[i] += row[i];
            self.linear[i] += x[i] * (1.0 + kernel.reach) + self.decayed[i];
            for (entry, other) in self.quadratic[i].iter_mut().zip(x) {
                *entry += (x[i] + 2.0 * self.decayed[i]) * other;
            }
            self.decayed[i] = kernel.decay * (self.decayed[i] + x[i]);
        }
    }

    pub fn means(&self, kernel: &Kernel) -> [f64; N] {
        self.total.map(|total| total / kernel.rows.max(1) as f64)
    }

    /// The standard error of `Σ coefficient × mean`; zero if it is lost in rounding.
    pub fn error(&self, coefficients: [f64; N], kernel: &Kernel) -> f64 {
        let means = self.means(kernel);
        let (mut mean, mut linear, mut quadratic, mut gross) = (0.0, 0.0, 0.0, 0.0);
        for i in 0..N {
            mean += coefficients[i] * (means[i] - self.origin[i]);
            linear += coefficients[i] * self.linear[i];
            for j in 0..N {
                let term = coefficients[i] * coefficients[j] * self.quadratic[i][j];
                quadratic += term;
                gross += term.abs();
            }
        }
        let variance = quadratic - 2.0 * mean * linear + mean * mean * kernel.mass;
        if variance > 1e-13 * gross && gross > 0.0 { variance.sqrt() / kernel.rows as f64 } else { 0.0 }
    }
}

/// The Sharpe ratio of a mean and a mean square, and its derivatives by each.
/// Returns that never vary have no ratio, which counts as zero.
pub fn sharpe(mean: f64, square: f64) -> (f64, [f64; 2]) {
    let variance = square - mean * mean;
    if variance <= 1e-10 * square {
        return (0.0, [0.0; 2]);
    }
    let deviation = variance.sqrt();
    (mean / deviation, [square / variance / deviation, -0.5 * mean / variance / deviation])
}

/// Welford's running standard deviation.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Spread {
    mean: f64,
    squares: f64,
}

impl Spread {
    /// Rows before a standard deviation is steady enough to divide by.
    const SETTLED: usize = 10;

    /// Adds row number `rows`, and returns it in standard deviations of the earlier ones.
    #[inline(always)]
    pub fn standardise(&mut self, value: f64, rows: usize) -> f64 {
        let variance = self.squares / (rows as f64 - 1.0);
        let varies = rows > Self::SETTLED && variance > 1e-10 * self.mean * self.mean;
        let step = value - self.mean;
        self.mean += step / rows as f64;
        self.squares += step * (value - self.mean);
        if varies { (value / variance.sqrt()).clamp(-1e100, 1e100) } else { 0.0 }
    }
}
