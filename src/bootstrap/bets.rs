//! An e-process that needs no variance: the wealth from betting on advantages that have a known floor.

use serde::{Deserialize, Serialize};

use crate::base::lanes::{LANES, Lanes, vectorised};

/// The share of its wealth that the boldest bettor loses in the worst row. Each of the others
/// stakes half as much as the one before.
const BOLDEST_STAKE: f64 = 0.9;
const BETTORS: usize = 8;
/// Wealth is cut to the first and, below the second, to zero. That can only weaken the evidence,
/// and keeps the arithmetic finite and fast.
const MOST_WEALTH: f64 = 1e300;
const LEAST_WEALTH: f64 = 1e-290;

#[derive(Clone, Serialize, Deserialize)]
pub struct Bets {
    /// The most by which a model can trail the benchmark in one row.
    worst_loss: f64,
    /// By block of models, then bettor.
    wealth: Vec<[Lanes; BETTORS]>,
}

impl Bets {
    pub fn new(worst_loss: f64) -> Self {
        Self { worst_loss, wealth: Vec::new() }
    }

    /// Starts the bets on a model afresh.
    pub fn start(&mut self, model: usize) {
        self.wealth.resize(self.wealth.len().max(model / LANES + 1), Default::default());
        for wealth in &mut self.wealth[model / LANES] {
            wealth.0[model % LANES] = 1.0;
        }
    }

    /// Settles one row's bets on the blocks from `first` on, and caps each of `evalues` at its bettors' mean wealth.
    pub fn cap(&mut self, first: usize, payoffs: &[Lanes], evalues: &mut [Lanes]) {
        let blocks = self.wealth.iter_mut().skip(first).zip(&payoffs[first..]).zip(evalues);
        vectorised!(for ((bettors, &payoff), e) in blocks {
            let mut gain = payoff / self.worst_loss * BOLDEST_STAKE;
            let mut total = Lanes::ZERO;
            for wealth in bettors {
                let settled = (*wealth * (gain + 1.0)).min(Lanes::splat(MOST_WEALTH));
                *wealth = settled.if_above(Lanes::splat(LEAST_WEALTH), settled, Lanes::ZERO);
                total = total + *wealth;
                gain = gain * 0.5;
            }
            *e = e.min(total / BETTORS as f64);
        });
    }
}
