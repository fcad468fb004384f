//! The functions that carry a few numbers from row to row.

use serde::{Deserialize, Serialize};

use super::ledger::{Balance, Interest};
use crate::base::double::Double;

/// Such a function, with what it remembers of one series.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Running {
    Ema(Option<Double>),
    /// An average that starts as the plain mean of its first rows, and starts again after a missing one.
    SeededEma {
        rows: usize,
        mean: Double,
    },
    Cumsum(Double),
    Hold {
        signal: f64,
    },
    Forward {
        last: f64,
        age: usize,
    },
    Balance(Balance),
    Interest(Interest),
}

impl Running {
    pub const SEEDED_EMA: Self = Self::SeededEma { rows: 0, mean: Double::ZERO };
    pub const BALANCE: Self = Self::Balance(Balance::Unfunded);
    pub const INTEREST: Self = Self::Interest(Interest::NONE);

    /// Whether it counts rows, and so stands still in a row from which its asset is absent. Money and interest do not.
    pub fn counts_rows(self) -> bool {
        !matches!(self, Self::Balance(_) | Self::Interest(_))
    }

    /// Whether it goes on while its asset is away, and across a fresh start.
    pub fn outlasts_its_asset(self) -> bool {
        matches!(self, Self::Interest(_))
    }

    /// Takes the next row's operands. `length` is the function's number of rows, if it has one.
    #[inline(always)]
    pub fn advance(&mut self, length: usize, x: f64, second: f64) -> f64 {
        let towards = |mean: Double, weight: f64| mean + (Double::from(x) - mean) * weight.into();
        let newest_weight = || 2.0 / (length as f64 + 1.0);
        match self {
            Self::Ema(_) | Self::Cumsum(_) if !x.is_finite() => f64::NAN,
            Self::Ema(mean) => mean.insert(mean.map_or(x.into(), |mean| towards(mean, newest_weight()))).high,
            Self::Cumsum(total) => {
                *total = *total + x.into();
                total.high
            }
            Self::SeededEma { .. } if !x.is_finite() => {
                *self = Self::SEEDED_EMA;
                f64::NAN
            }
            Self::SeededEma { rows, mean } => {
                *rows += 1;
                *mean = towards(*mean, if *rows <= length { 1.0 / *rows as f64 } else { newest_weight() });
                if *rows < length { f64::NAN } else { mean.high }
            }
            Self::Hold { signal } => {
                match (x.abs() > 0.0, second.abs() > 0.0) {
                    (true, false) => *signal = 1.0,
                    (false, true) => *signal = -1.0,
                    _ if signal.is_nan() && !x.is_nan() && !second.is_nan() => *signal = 0.0,
                    _ => {}
                }
                *signal
            }
            Self::Forward { last, age } => {
                (*last, *age) = if x.is_nan() { (*last, *age + 1) } else { (x, 0) };
                if *age <= length { *last } else { f64::NAN }
            }
            Self::Balance(balance) => balance.advance(x, second),
            Self::Interest(interest) => interest.advance(x, second),
        }
    }
}
