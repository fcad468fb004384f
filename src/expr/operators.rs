//! What each operator makes of one series, and what it must remember.

use serde::{Deserialize, Serialize};

use super::Op;
use super::ledger::{Balance, Interest};
use super::window::RollingWindow;
use crate::base::double::Double;

#[derive(Clone, Serialize, Deserialize)]
pub enum State {
    None,
    Window(Box<RollingWindow>),
    /// The running value of `ema`, `cumsum` and their like, once there is one.
    Last(Option<Double>),
    Balance(Balance),
    Interest(Interest),
    /// The time of the last row.
    Time(Option<i64>),
    /// One for each asset so far.
    ByAsset(Vec<State>),
}

impl State {
    /// Before the first row.
    pub fn of(op: Op) -> Self {
        match op {
            Op::Window(statistic, rows) => Self::Window(Box::new(RollingWindow::new(statistic, rows))),
            Op::Ema(_) | Op::Cumsum | Op::Hold => Self::Last(None),
            Op::Account => Self::Balance(Balance::default()),
            Op::Interest => Self::Interest(Interest::default()),
            _ => Self::None,
        }
    }

    /// The state of one of many assets before the first row.
    pub fn of_asset(op: Op) -> Self {
        match op {
            Op::Window(statistic, rows) => Self::Window(Box::new(RollingWindow::compact(statistic, rows))),
            _ => Self::of(op),
        }
    }

    /// The values that it holds of one series.
    pub fn buffered(&self) -> usize {
        match self {
            Self::Window(window) => window.len(),
            Self::ByAsset(states) => states.first().map_or(0, Self::buffered),
            _ => 0,
        }
    }
}

/// Gives `out` a lag or a window's statistic for each of the last rows of `buffered`.
#[inline(always)]
pub fn look_back(op: Op, state: &mut State, buffered: &[f64], out: &mut [f64]) {
    let first = buffered.len() - out.len();
    match (op, state) {
        (Op::Lag(rows), _) => {
            for (row, out) in (first..).zip(out).filter(|&(row, _)| row >= rows) {
                *out = buffered[row - rows];
            }
        }
        (_, State::Window(window)) => {
            for (row, out) in (first..).zip(out) {
                *out = window.push(|back| buffered[row - back]);
            }
        }
        _ => unreachable!("every window is given its state"),
    }
}

/// Turns the first operand, `xs`, into the result.
#[inline(always)]
pub fn apply(op: Op, state: &mut State, xs: &mut [f64], second: &[f64], third: &[f64]) {
    match (op, state) {
        (Op::Unary(op), _) => {
            for x in xs {
                *x = op.apply(*x);
            }
        }
        (Op::Binary(op), _) => {
            for (x, &y) in xs.iter_mut().zip(second) {
                *x = op.apply(*x, y);
            }
        }
        (Op::If, _) => {
            for (x, (&yes, &no)) in xs.iter_mut().zip(second.iter().zip(third)).filter(|(x, _)| !x.is_nan()) {
                *x = if *x != 0.0 { yes } else { no };
            }
        }
        (Op::Hold, State::Last(signal)) => {
            for (long, &short) in xs.iter_mut().zip(second) {
                match (long.abs() > 0.0, short.abs() > 0.0) {
                    (true, false) => *signal = Some(1f64.into()),
                    (false, true) => *signal = Some((-1f64).into()),
                    _ if !long.is_nan() && !short.is_nan() => *signal = signal.or(Some(Double::ZERO)),
                    _ => {}
                }
                *long = signal.map_or(f64::NAN, |signal| signal.high);
            }
        }
        (_, State::Balance(balance)) => {
            for (value, &flow) in xs.iter_mut().zip(second) {
                *value = balance.advance(*value, flow);
            }
        }
        (_, State::Interest(interest)) => {
            for (rate, &mark) in xs.iter_mut().zip(second) {
                *rate = interest.advance(*rate, mark);
            }
        }
        (_, State::Last(last)) => {
            for x in xs {
                if !x.is_finite() {
                    *x = f64::NAN;
                    continue;
                }
                let next = match (op, *last) {
                    (_, None) => Double::from(*x),
                    (Op::Ema(rows), Some(last)) => {
                        last + (Double::from(*x) - last) * (2.0 / (rows as f64 + 1.0)).into()
                    }
                    (_, Some(last)) => last + (*x).into(),
                };
                *last = Some(next);
                *x = next.high;
            }
        }
        _ => unreachable!("every stateful node is given its state"),
    }
}
