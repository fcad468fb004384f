//! The scores of one row.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use super::Protocol;
use super::books::Books;
use crate::expr::sign;
use crate::scores::HUGE;
use crate::spec::{Kind, Model, Score};

/// What a log likelihood needs beside the forecast.
#[derive(Clone, Copy)]
pub struct Density {
    /// The variance of the forecast's error.
    pub variance: f64,
    /// Parameters per fitted row.
    pub penalty: f64,
}

impl Density {
    pub const UNKNOWN: Self = Self { variance: f64::NAN, penalty: f64::NAN };
}

/// What a model has bought and sold in its scored rows.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Trades {
    /// Σ |change of position|.
    pub amount: f64,
    pub rows: u64,
}

impl Trades {
    pub fn and(self, other: Self) -> Self {
        Self { amount: self.amount + other.amount, rows: self.rows + other.rows }
    }

    pub fn turnover(self) -> Option<f64> {
        (self.rows > 0).then(|| self.amount / self.rows as f64)
    }
}

#[inline(always)]
pub fn log_return(simple: f64) -> f64 {
    if simple <= -1.0 { f64::NEG_INFINITY } else { libm::log1p(simple) }
}

/// What all models are scored with in one row.
#[derive(Clone, Copy)]
pub struct SharedRow {
    pub target: f64,
    /// The benchmark's value.
    pub benchmark: f64,
    pub cash: f64,
}

/// What scoring needs to know and remember about a run of models.
#[derive(Clone, Serialize, Deserialize)]
pub struct ScoreFunction {
    score: Score,
    cost: f64,
    kinds: Vec<Kind>,
    /// 1 for the models that cash is taken off, and 0 for the rest. Empty in a search without cash.
    pays_cash: Vec<f64>,
    books: Books,
    /// The positions that were closed when the series was gone. The next score pays for that.
    closed: Vec<f64>,
    /// Σ |change of position|, over so many rows.
    traded: Vec<f64>,
    rows: u64,
}

impl ScoreFunction {
    pub fn new(models: &[&Model], protocol: &Protocol) -> Self {
        let with_cash = models.iter().filter(|_| protocol.cash.is_some());
        Self {
            score: protocol.score,
            cost: protocol.cost,
            kinds: models.iter().map(|model| model.kind()).collect(),
            pays_cash: with_cash.map(|model| f64::from(protocol.includes_cash(model))).collect(),
            books: Books::new(protocol.target_span),
            closed: vec![0.0; models.len()],
            traded: vec![0.0; models.len()],
            rows: 0,
        }
    }

    pub fn close_positions(&mut self) {
        for (slot, closed) in self.closed.iter_mut().enumerate() {
            *closed += self.books.close(slot);
        }
    }

    pub fn score(&self) -> Score {
        self.score
    }

    pub fn kind(&self, slot: usize) -> Kind {
        self.kinds[slot]
    }

    pub fn len(&self) -> usize {
        self.kinds.len()
    }

    /// `None` unless the model is scored by what its positions earn.
    pub fn trades(&self, slot: usize) -> Option<Trades> {
        let trades = Trades { amount: self.traded[slot], rows: self.rows };
        (self.score.is_of_returns() && self.kinds[slot] != Kind::Returns).then_some(trades)
    }

    pub fn absorb(&mut self, other: Self) {
        self.kinds.extend(other.kinds);
        self.pays_cash.extend(other.pays_cash);
        self.books.absorb(other.books);
        self.closed.extend(other.closed);
        self.traded.extend(other.traded);
    }

    /// Scores one row's `values` into `out`. A missing value gives NaN.
    #[inline(always)]
    pub fn row(&mut self, shared: SharedRow, values: &[f64], densities: &[Density], out: &mut [f64]) {
        #[inline(always)]
        fn each(out: &mut [f64], values: &[f64], score: impl Fn(f64) -> f64) {
            for (out, &value) in out.iter_mut().zip(values) {
                *out = score(value);
            }
        }
        let SharedRow { target, benchmark, .. } = shared;
        let out = &mut out[..self.kinds.len()];
        match self.score {
            Score::SquaredError => each(out, values, |forecast| -(target - forecast).powi(2)),
            Score::AbsoluteError => each(out, values, |forecast| -(target - forecast).abs()),
            Score::Quantile(level) => each(out, values, |forecast| {
                let error = target - forecast;
                -error * (level - f64::from(error < 0.0))
            }),
            Score::Loss => each(out, values, |loss| -loss),
            // A correlation needs all the assets, and is taken from the values later.
            Score::Ic | Score::RankIc => each(out, values, |_| f64::NAN),
            Score::Direction => {
                each(out, values, |call| if call.is_nan() { call } else { f64::from(call * sign(target) > 0.0) })
            }
            // −(y − f)² + (b − f)², factored so that a wild forecast does not cancel against itself.
            Score::ClarkWest => {
                each(out, values, |forecast| (benchmark - target) * ((benchmark - forecast) + (target - forecast)))
            }
            Score::LogLikelihood | Score::LogLikelihoodAic => {
                let penalised = f64::from(self.score == Score::LogLikelihoodAic);
                for ((out, forecast), &Density { variance, penalty }) in out.iter_mut().zip(values).zip(densities) {
                    *out = -0.5 * (libm::log(TAU * variance) + (target - forecast).powi(2) / variance)
                        - penalised * penalty;
                }
            }
            Score::MeanReturn | Score::Sharpe | Score::Alpha => self.returns(shared, values, out),
            Score::LogReturn => {
                self.returns(shared, values, out);
                for out in out.iter_mut() {
                    *out = log_return(*out);
                }
            }
        }
    }

    #[inline(always)]
    fn returns(&mut self, SharedRow { target, cash, .. }: SharedRow, values: &[f64], out: &mut [f64]) {
        self.rows += 1;
        let held = self.books.turn(self.kinds.len());
        if self.kinds.iter().fold(true, |all, &kind| all & (kind == Kind::Returns)) {
            out.copy_from_slice(&values[..out.len()]);
        } else {
            let books = held.iter_mut().zip(&mut self.closed).zip(&mut self.traded);
            for (((out, &value), &kind), ((held, closed), traded)) in
                out.iter_mut().zip(values).zip(&self.kinds).zip(books)
            {
                let position = if kind == Kind::Forecast { sign(value) } else { value };
                let known = position.abs() < HUGE;
                let change = if known { (position - *held).abs() + *closed } else { 0.0 };
                let earned = if known { position * target - self.cost * change } else { f64::NAN };
                *held = if known { position } else { *held };
                *closed = if known { 0.0 } else { *closed };
                *traded += change;
                *out = if kind == Kind::Returns { value } else { earned };
            }
        }
        for (out, &pays) in out.iter_mut().zip(&self.pays_cash) {
            *out -= if pays > 0.0 { cash } else { 0.0 };
        }
    }
}
