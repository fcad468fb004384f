//! The deflated Sharpe ratio (Bailey and López de Prado 2014), and the track record that it calls for (the same, 2012).

use std::f64::consts::{E, SQRT_2};

use statrs::consts::EULER_MASCHERONI;
use statrs::function::erf::erfc_inv;

use crate::audit::sample::mean;
use crate::scores::PowerSums;

/// The normal quantile with this chance above it.
fn upper_quantile(chance: f64) -> f64 {
    SQRT_2 * erfc_inv(2.0 * chance)
}

fn central_moment(values: &[f64], power: i32) -> f64 {
    let centre = mean(values);
    values.iter().map(|value| (value - centre).powi(power)).sum::<f64>() / values.len() as f64
}

/// The standard deviation, with divisor n − 1.
fn deviation(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    (central_moment(values, 2) * count / (count - 1.0)).sqrt()
}

/// The expected highest Sharpe ratio of so many independent `trials` with no edge, whose Sharpe ratios scatter as `ratios` do.
pub fn expected_maximum(trials: f64, ratios: &[f64]) -> f64 {
    if ratios.len() < 2 {
        return 0.0;
    }

    let lower = upper_quantile(1.0 / trials);
    let upper = upper_quantile(1.0 / (trials * E));
    // The approximation fails near a single trial, whose expected ratio is zero.
    deviation(ratios) * ((1.0 - EULER_MASCHERONI) * lower + EULER_MASCHERONI * upper).max(0.0)
}

/// What the tests need to know of one model's returns.
pub struct Returns {
    rows: f64,
    pub sharpe: f64,
    skewness: f64,
    /// 3 for normal returns.
    kurtosis: f64,
}

impl Returns {
    pub fn of(returns: &[f64]) -> Self {
        let variance = central_moment(returns, 2);
        Self {
            rows: returns.len() as f64,
            sharpe: returns.iter().copied().collect::<PowerSums>().sample_ratio().unwrap_or(0.0),
            skewness: central_moment(returns, 3) / variance.powf(1.5),
            kurtosis: central_moment(returns, 4) / variance.powi(2),
        }
    }

    /// The Sharpe ratio's excess over `hurdle`, in its standard errors at one row.
    fn margin(&self, hurdle: f64) -> Option<f64> {
        let variance = 1.0 - self.skewness * self.sharpe + (self.kurtosis - 1.0) / 4.0 * self.sharpe.powi(2);
        (variance > 0.0).then(|| (self.sharpe - hurdle) / variance.sqrt())
    }

    /// The probabilistic Sharpe ratio.
    pub fn chance_of_beating(&self, hurdle: f64) -> Option<f64> {
        self.margin(hurdle).map(|margin| 0.5 * libm::erfc(-margin * (self.rows - 1.0).sqrt() / SQRT_2))
    }

    /// The rows at which that chance would be 1 − `level`. `None` if no number would do.
    pub fn rows_to_beat(&self, hurdle: f64, level: f64) -> Option<f64> {
        self.margin(hurdle).filter(|&margin| margin > 0.0).map(|margin| 1.0 + (upper_quantile(level) / margin).powi(2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Five years of daily returns with an annual ratio of 2.5, the best of 100 whose annual ratios have variance ½.
    #[test]
    fn the_papers_worked_example_gives_0_9004() {
        let per_day = 250f64.sqrt().recip();
        let hurdle = expected_maximum(100.0, &[0.5 * per_day, -0.5 * per_day]);
        let returns = Returns { rows: 1250.0, sharpe: 2.5 * per_day, skewness: -3.0, kurtosis: 10.0 };
        assert_eq!(format!("{hurdle:.4} {:.4}", returns.chance_of_beating(hurdle).unwrap()), "0.1132 0.9004");

        let rows = returns.rows_to_beat(hurdle, 0.05).unwrap();
        assert!((Returns { rows, ..returns }.chance_of_beating(hurdle).unwrap() - 0.95).abs() < 1e-9);
    }
}
