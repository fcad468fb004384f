//! The operators that keep books: an account's returns, and the interest between a series' values.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Balance {
    Unfunded,
    /// The last value, and the money paid in since.
    Funded {
        value: f64,
        inflow: f64,
    },
    Ruined,
}

impl Balance {
    /// The return since the last value, which is −1 if all is lost. A missing `flow` is none.
    #[inline(always)]
    pub fn advance(&mut self, value: f64, flow: f64) -> f64 {
        let (last, inflow) = match *self {
            Self::Ruined => return f64::NAN,
            Self::Unfunded => {
                if value.is_finite() && value > 0.0 {
                    *self = Self::Funded { value, inflow: 0.0 };
                }
                return f64::NAN;
            }
            Self::Funded { value: last, inflow } => (last, if flow.is_finite() { inflow + flow } else { inflow }),
        };
        if !value.is_finite() {
            *self = Self::Funded { value: last, inflow };
            return f64::NAN;
        }
        if value < 0.0 || value <= inflow {
            *self = Self::Ruined;
            return -1.0;
        }
        // An account that is paid out in full is empty, and may be funded again.
        *self = if value == 0.0 { Self::Unfunded } else { Self::Funded { value, inflow: 0.0 } };
        (value - inflow) / last - 1.0
    }
}

/// The rates since a series' last value. `None` before its first.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Interest(Option<f64>);

impl Interest {
    pub const NONE: Self = Self(None);

    /// The sum of the rates since the series' last value, in a row in which it has another, `mark`.
    #[inline(always)]
    pub fn advance(&mut self, rate: f64, mark: f64) -> f64 {
        let due = self.0.unwrap_or(0.0) + if rate.is_finite() { rate } else { 0.0 };
        if !mark.is_finite() {
            self.0 = self.0.map(|_| due);
            return f64::NAN;
        }
        self.0 = Some(0.0);
        due
    }
}
