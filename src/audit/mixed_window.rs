//! Calhoun's (2015) allowance, in the variance of a Clark–West advantage, for estimating the benchmark.
//!
//! With x the benchmark's regressors, e its error and f the advantage, the estimate contributes
//! g = 2 · mean((benchmark forecast − model forecast) x′) (X′X/T)⁻¹ x · e.

use super::linear::{dot, solve};
use super::sample::is_present;
use crate::expr::Values;
use crate::forecast::{BenchmarkScores, ModelScores};
use crate::spec::Window;

#[derive(Clone)]
struct ModelSums {
    advantage: f64,
    /// Σ (benchmark forecast − model forecast) x.
    gap: Vec<f64>,
    /// Σ f x e.
    cross: Vec<f64>,
}

pub struct MixedWindow {
    window: Window,
    /// Regressors, the constant included.
    size: usize,
    rows: usize,
    scored: usize,
    /// Σ x x′ over all rows.
    design: Vec<f64>,
    /// Σ x e and Σ x x′ e² over the scored rows.
    score: Vec<f64>,
    score_squares: Vec<f64>,
    /// x and e for each scored row of the latest chunk.
    latest: Vec<(Vec<f64>, f64)>,
    models: Vec<ModelSums>,
}

fn add_scaled(sums: &mut [f64], values: &[f64], scale: f64) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += scale * value;
    }
}

fn add_outer(sums: &mut [f64], x: &[f64], scale: f64) {
    for (row, value) in sums.chunks_mut(x.len()).zip(x) {
        add_scaled(row, x, scale * value);
    }
}

impl MixedWindow {
    pub fn new(window: Window, regressors: usize, models: usize) -> Self {
        let size = regressors + 1;
        let zeros = |count| vec![0.0; count];
        Self {
            window,
            size,
            rows: 0,
            scored: 0,
            design: zeros(size * size),
            score: zeros(size),
            score_squares: zeros(size * size),
            latest: Vec::new(),
            models: vec![ModelSums { advantage: 0.0, gap: zeros(size), cross: zeros(size) }; models],
        }
    }

    /// Takes the benchmark's side of a chunk of rows. Its regressors are the last columns of `values`.
    pub fn add_benchmark(&mut self, values: &Values, benchmark: &BenchmarkScores) {
        let regressors = &values[values.len() + 1 - self.size..];
        let x = |row: usize| [1.0].into_iter().chain(regressors.iter().map(|column| column[row])).collect::<Vec<_>>();
        for x in benchmark.rows.inside.clone().map(x).filter(|x| x.iter().all(|&value| is_present(value))) {
            add_outer(&mut self.design, &x, 1.0);
            self.rows += 1;
        }
        let errors = benchmark.targets.iter().zip(&benchmark.values).map(|(target, forecast)| target - forecast);
        self.latest = benchmark.rows.wanted.iter().map(|&row| x(row)).zip(errors).collect();
        self.scored += self.latest.len();
        for (x, error) in &self.latest {
            add_scaled(&mut self.score, x, *error);
            add_outer(&mut self.score_squares, x, error * error);
        }
    }

    /// Takes one model's side of the same chunk, from `slot` of `scores`.
    pub fn add_model(&mut self, model: usize, benchmark: &BenchmarkScores, scores: &ModelScores, slot: usize) {
        let sums = &mut self.models[model];
        let own = scores.values_of(slot).zip(scores.block.cells_of(slot).map(|cell| cell.advantage));
        for (((x, error), benchmark), (forecast, advantage)) in self.latest.iter().zip(&benchmark.values).zip(own) {
            sums.advantage += advantage;
            add_scaled(&mut sums.gap, x, if is_present(forecast) { benchmark - forecast } else { 0.0 });
            add_scaled(&mut sums.cross, x, advantage * error);
        }
    }

    /// What to add to the variance of the model's advantage: West's (1996) weights on cov(f, g) and var(g).
    pub fn extra_variance(&self, model: usize) -> f64 {
        let sums = &self.models[model];
        let scored = self.scored as f64;
        let ratio = scored / (self.rows - self.scored).max(1) as f64;
        let lambda = 1.0 - ratio.ln_1p() / ratio;
        let (on_covariance, on_variance) = match self.window {
            Window::Recursive => (2.0 * lambda, 2.0 * lambda),
            Window::Fixed => (0.0, ratio),
            // A rolling fit never converges, and is itself the thing tested.
            Window::Rolling(_) => return 0.0,
        };
        let gap: Vec<f64> = sums.gap.iter().map(|sum| 2.0 * sum / scored).collect();
        let loading = solve(|a, b| self.design[a * self.size + b] / self.rows as f64, &gap);
        let total = dot(&loading, &self.score);
        let squares: f64 =
            self.score_squares.chunks(self.size).zip(&loading).map(|(row, weight)| weight * dot(row, &loading)).sum();
        let covariance = dot(&loading, &sums.cross) - sums.advantage * total / scored;
        (on_covariance * covariance + on_variance * (squares - total * total / scored)) / (scored - 1.0)
    }
}
