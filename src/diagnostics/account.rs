//! Whether the returns of an `equity` model look like those of an account.

use serde::{Deserialize, Serialize};

use super::Symptom;

/// Gains are measured against the root mean square of the losses, which no deposit moves. It takes this many.
const FEWEST_LOSSES: f64 = 10.0;
/// A gain of the first multiple is large, and one of the second is a jump.
const LARGE: f64 = 3.0;
const JUMP: f64 = 5.0;
/// Deposits at any times are this many jumps, and at least twice the other large gains.
const FEWEST_JUMPS: u64 = 8;
/// A savings plan is this many large gains that come as long after the last as that one did, and half of all.
const FEWEST_REGULAR: u64 = 6;
const SHORTEST_PERIOD: u64 = 4;
/// Months differ in their trading days by about this share.
const PERIOD_TOLERANCE: f64 = 0.15;
/// A series that scatters about a level, as a volume does, has changes with an autocorrelation of −0.5.
const MOST_AUTOCORRELATION: f64 = -0.25;
/// A price bounces between bid and ask too, but by far less than this.
const LEAST_BOUNCE: f64 = 0.1;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct AccountProfile {
    rows: u64,
    losses: f64,
    loss_squares: f64,
    large_gains: u64,
    jumps: u64,
    regular_gains: u64,
    first_large_time: i64,
    /// The row of the last large gain, and the rows from the one before.
    last_large_row: u64,
    period: u64,
    /// Of the log returns: the last, Σ x² and Σ x × the one before.
    previous: f64,
    squares: f64,
    lagged_products: f64,
}

impl AccountProfile {
    pub fn push(&mut self, simple_return: f64, time: i64) {
        if simple_return.is_nan() || simple_return <= -1.0 {
            return;
        }
        self.rows += 1;
        let change = libm::log1p(simple_return);
        self.squares += change * change;
        self.lagged_products += change * self.previous;
        self.previous = change;
        if change < 0.0 {
            self.losses += 1.0;
            self.loss_squares += change * change;
        } else if self.losses >= FEWEST_LOSSES {
            self.add_gain(change / (self.loss_squares / self.losses).sqrt(), time);
        }
    }

    fn add_gain(&mut self, multiple: f64, time: i64) {
        if multiple < LARGE {
            return;
        }
        if self.large_gains == 0 {
            self.first_large_time = time;
        }
        let period = self.rows - self.last_large_row;
        let is_regular =
            period >= SHORTEST_PERIOD && period.abs_diff(self.period) as f64 <= PERIOD_TOLERANCE * period as f64;
        self.large_gains += 1;
        self.jumps += u64::from(multiple >= JUMP);
        self.regular_gains += u64::from(is_regular);
        self.last_large_row = self.rows;
        self.period = period;
    }

    pub fn deposits(&self) -> Option<Symptom> {
        let has_jumps = self.jumps >= FEWEST_JUMPS && self.jumps >= 2 * (self.large_gains - self.jumps);
        let is_regular = self.regular_gains >= FEWEST_REGULAR && 2 * self.regular_gains >= self.large_gains;
        (has_jumps || is_regular)
            .then_some(Symptom::Deposits { rows: self.large_gains, first_time: self.first_large_time })
    }

    pub fn bounces(&self) -> Option<Symptom> {
        let rows = self.rows as f64;
        let autocorrelation = self.lagged_products / self.squares;
        let is_clear = autocorrelation < MOST_AUTOCORRELATION.min(-3.0 / rows.sqrt());
        (is_clear && self.squares > rows * LEAST_BOUNCE.powi(2)).then_some(Symptom::Bounces { autocorrelation })
    }
}
