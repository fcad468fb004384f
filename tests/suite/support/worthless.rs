//! Searches in which no model has an edge, though some are built to look as if they had.

#![allow(dead_code, reason = "each binary that includes this file uses a part of it")]

use std::f64::consts::TAU;

use super::simulate::{Data, Process, Rng};

/// A market's daily returns, from which days are drawn at random.
pub struct Days(pub Vec<f64>);

impl Days {
    /// With tails as heavy as those of a stock index.
    pub fn simulated() -> Self {
        let mut rng = Rng::new(0);
        Self((0..25_000).map(|_| 0.006 * student(&mut rng, 3.0)).collect())
    }

    /// From a CSV file whose lines are in time order.
    pub fn of_prices(csv: &str) -> Self {
        let mut lines = csv.lines();
        let column = lines.next().unwrap().split(',').position(|name| name == "Close").unwrap();
        let prices: Vec<f64> = lines.map(|line| line.split(',').nth(column).unwrap().parse().unwrap()).collect();
        Self(prices.windows(2).map(|pair| pair[1] / pair[0] - 1.0).collect())
    }

    fn draw(&self, rng: &mut Rng, rows: usize) -> Vec<f64> {
        (0..rows).map(|_| self.0[rng.below(self.0.len())]).collect()
    }
}

/// Student's t, by Bailey's polar method.
fn student(rng: &mut Rng, freedom: f64) -> f64 {
    (freedom * (rng.uniform().powf(-2.0 / freedom) - 1.0)).sqrt() * (TAU * rng.uniform()).cos()
}

/// A put's strike, as a fall of the market, and the premium at which selling it earns nothing.
#[derive(Clone, Copy)]
pub struct Put {
    strike: f64,
    premium: f64,
}

/// Daily returns with a mean of zero. Those without a scale of their own have one of 1%.
#[derive(Clone)]
pub enum Worthless<'a> {
    Of(Process),
    Student {
        freedom: f64,
    },
    Autoregression {
        coefficient: f64,
    },
    /// Long or short the market, by the toss of a coin.
    RandomPositions(&'a Days),
    /// One model a put, all on the same days.
    ShortPuts(&'a Days, Vec<Put>),
    /// A steady gain, all given back in one row of `one_in`, with normal noise on top.
    RareLosses {
        gain: f64,
        one_in: usize,
        noise: f64,
    },
}

impl<'a> Worthless<'a> {
    /// Evenly spaced strikes.
    pub fn short_puts(days: &'a Days, strikes: std::ops::Range<f64>, models: usize) -> Self {
        let put = |model: usize| {
            let strike = strikes.start + (strikes.end - strikes.start) * model as f64 / (models - 1) as f64;
            let payouts: f64 = days.0.iter().map(|change| (-change - strike).max(0.0)).sum();
            Put { strike, premium: payouts / days.0.len() as f64 }
        };
        Self::ShortPuts(days, (0..models).map(put).collect())
    }

    /// Columns named s0, s1, …
    pub fn draw(&self, rng: &mut Rng, rows: usize, models: usize) -> Data {
        let market = match self {
            Self::RandomPositions(days) | Self::ShortPuts(days, _) => days.draw(rng, rows),
            _ => Vec::new(),
        };
        Data((0..models).map(|model| (format!("s{model}"), self.returns(rng, rows, model, &market))).collect())
    }

    fn returns(&self, rng: &mut Rng, rows: usize, model: usize, market: &[f64]) -> Vec<f64> {
        match *self {
            Self::Of(process) => process.draw(rng, rows).iter().map(|score| score / 100.0).collect(),
            Self::Student { freedom } => (0..rows).map(|_| student(rng, freedom) / 100.0).collect(),
            Self::Autoregression { coefficient } => {
                let mut last = rng.normal();
                let next = |_| {
                    last = coefficient * last + (1.0 - coefficient * coefficient).sqrt() * rng.normal();
                    last / 100.0
                };
                (0..rows).map(next).collect()
            }
            Self::RandomPositions(_) => market.iter().map(|change| [*change, -change][rng.below(2)]).collect(),
            Self::ShortPuts(_, ref puts) => {
                let Put { strike, premium } = puts[model];
                market.iter().map(|change| premium - (-change - strike).max(0.0)).collect()
            }
            Self::RareLosses { gain, one_in, noise } => {
                let next = |_| {
                    let loss = if rng.below(one_in) == 0 { gain * one_in as f64 } else { 0.0 };
                    gain - loss + noise * rng.normal()
                };
                (0..rows).map(next).collect()
            }
        }
    }
}
