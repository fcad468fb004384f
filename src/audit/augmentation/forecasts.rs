//! Out-of-sample forecasts with and without augmenting columns, unrestricted and single-factor.

use crate::audit::linear::{dot, solve};
use crate::audit::sample::{Columns, standardise};
use crate::spec::Window;

/// The parts of the exercise that resampling leaves alone.
pub struct Exercise {
    /// A constant, the standardised regressors, the target and the average of the factor's targets.
    columns: Columns,
    restricted: bool,
    window: Window,
    horizon: usize,
    pub warmup: usize,
}

impl Exercise {
    pub fn new(
        regressors: &[Vec<f64>],
        target: &[f64],
        average: Option<Vec<f64>>,
        window: Window,
        horizon: usize,
        warmup: usize,
    ) -> Self {
        let mut columns = [&[vec![1.0; target.len()]], regressors].concat();
        for column in &mut columns[1..] {
            _ = standardise(column);
        }
        let restricted = average.is_some();
        columns.extend([target.to_vec(), average.unwrap_or_else(|| target.to_vec())]);
        Self { columns, restricted, window, horizon, warmup }
    }

    /// The squared errors after the warm-up, unrestricted and (if asked for) restricted.
    /// NaN where there were too few rows to fit.
    pub fn losses(&self, augment: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let known = self.columns.len() - 2;
        let columns: Vec<&Vec<f64>> =
            self.columns[..known].iter().chain(augment).chain(&self.columns[known..]).collect();
        let size = columns.len();
        let fitted = known + augment.len();
        let mut moments = vec![0.0; size * size];
        let mut trained = 0..0;
        let mut losses = vec![Vec::new(); 1 + usize::from(self.restricted)];
        for row in self.warmup..columns[0].len() {
            let end = (row + 1).saturating_sub(self.horizon);
            let wanted = match self.window {
                Window::Recursive => 0..end,
                Window::Fixed => 0..end.min(self.warmup),
                Window::Rolling(length) => end.saturating_sub(length)..end,
            };
            for (changed, sign) in (trained.end..wanted.end)
                .map(|row| (row, 1.0))
                .chain((trained.start..wanted.start).map(|row| (row, -1.0)))
            {
                for (index, moment) in moments.iter_mut().enumerate() {
                    *moment += sign * columns[index / size][changed] * columns[index % size][changed];
                }
            }
            trained = wanted;
            let moment = |a: usize, b: usize| moments[a * size + b];
            let with = |column: usize| &moments[column * size..][..size];
            // Only the constant and the regressors forecast; the augmenting columns count as zero.
            let fit = |target: usize| solve(moment, &with(target)[..fitted])[..known].to_vec();
            let now: Vec<f64> = columns[..known].iter().map(|column| column[row]).collect();
            let loss = |forecast: f64| {
                if trained.len() < fitted { f64::NAN } else { (columns[fitted][row] - forecast).powi(2) }
            };
            losses[0].push(loss(dot(&fit(fitted), &now)));
            if self.restricted {
                // The second stage regresses the target on the factor (term 0) and the augmenting columns.
                let factor = fit(fitted + 1);
                let against: Vec<f64> = (0..size).map(|column| dot(&factor, with(column))).collect();
                let cross = |term: usize, column: usize| {
                    if term == 0 { against[column] } else { moment(known + term - 1, column) }
                };
                let second = |a: usize, b: usize| {
                    if a.max(b) == 0 { dot(&factor, &against) } else { cross(a.min(b), known + a.max(b) - 1) }
                };
                let right: Vec<f64> = (0..=augment.len()).map(|term| cross(term, fitted)).collect();
                losses[1].push(loss(solve(second, &right)[0] * dot(&factor, &now)));
            }
        }
        losses
    }
}
