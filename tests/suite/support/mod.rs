//! What the tests share.

mod archives;
pub mod bars;
pub mod exposures;
pub mod greedy;
mod identities;
pub mod lifetimes;
pub mod modules;
mod process;
pub mod records;
mod simulate;
mod stocks;
mod tables;
pub mod winners;
mod worthless;

use std::path::{Path, PathBuf};

pub use archives::*;
pub use identities::*;
pub use process::*;
pub use serde_json::{Value, json};
pub use simulate::*;
pub use stocks::*;
pub use tables::*;
pub use worthless::*;

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A path in the folder that REALITYCHECK_DATA names, which holds `cases`, `data` and `inputs`.
pub fn reference(path: &str) -> PathBuf {
    std::fs::canonicalize(std::env::var("REALITYCHECK_DATA").expect("REALITYCHECK_DATA is not set")).unwrap().join(path)
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn centred(x: &[f64]) -> Vec<f64> {
    let centre = mean(x);
    x.iter().map(|value| value - centre).collect()
}

/// Σ ρ^|s−t| x(s) x(t), term by term.
pub fn kernel(x: &[f64], rho: f64) -> f64 {
    (0..x.len()).flat_map(|s| (0..x.len()).map(move |t| rho.powi(s.abs_diff(t) as i32) * x[s] * x[t])).sum()
}

pub fn power_sum(x: &[f64], power: i32) -> f64 {
    x.iter().map(|value| value.powi(power)).sum()
}

/// The standard deviation, with divisor n.
pub fn deviation(x: &[f64]) -> f64 {
    (power_sum(&centred(x), 2) / x.len() as f64).sqrt()
}

pub fn sharpe(returns: &[f64]) -> f64 {
    mean(returns) / deviation(returns)
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// Two missing values are equal.
#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    let is_near =
        actual == expected || (actual - expected).abs() <= tolerance || (actual.is_nan() && expected.is_nan());
    assert!(is_near, "{actual} is not within {tolerance} of {expected}");
}

/// Equal but for the last digits of numbers, which depend on the order of summation.
#[track_caller]
pub fn assert_same(actual: &Value, expected: &Value) {
    fn same(a: &Value, b: &Value) -> bool {
        match (a, b) {
            (Value::Number(_), Value::Number(_)) => (number(a) - number(b)).abs() <= 1e-9 * number(b).abs() + 1e-15,
            (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b)),
            (Value::Object(a), Value::Object(b)) => {
                a.len() == b.len() && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| same(a, b)))
            }
            _ => a == b,
        }
    }
    assert!(same(actual, expected), "\n  actual: {actual}\nexpected: {expected}");
}

/// A report without what depends on when models joined: the anytime test, why its p-value is 1, and a late leader.
pub fn fixed_sample(mut report: Value) -> Value {
    report["pvalues"]["anytime"].take();
    for field in ["edges", "anytime_leader"] {
        report.get_mut(field).map(Value::take);
    }
    if let Some(warnings) = report.get_mut("warnings").and_then(Value::as_array_mut) {
        let starts = ["The anytime p-value is 1", "The leading model was added after"];
        warnings.retain(|warning| !starts.iter().any(|start| warning.as_str().unwrap().starts_with(start)));
    }
    report
}

/// Least squares with a constant, from scratch, by Gram–Schmidt QR done twice. Returns the
/// constant and the slopes; a column that adds no direction gets zero.
pub fn qr_fit(columns: &[Vec<f64>], target: &[f64]) -> Vec<f64> {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (mut basis, mut factors): (Vec<Vec<f64>>, Vec<Vec<f64>>) = Default::default();
    for column in [&vec![1.0; target.len()][..]].into_iter().chain(columns.iter().map(Vec::as_slice)).chain([target]) {
        let mut rest = column.to_vec();
        let mut factor = vec![0.0; basis.len()];
        for _ in 0..2 {
            for (direction, factor) in basis.iter().zip(&mut factor) {
                let along = dot(direction, &rest);
                for (rest, direction) in rest.iter_mut().zip(direction) {
                    *rest -= along * direction;
                }
                *factor += along;
            }
        }
        let length = Some(dot(&rest, &rest).sqrt()).filter(|length| *length > 1e-12 * dot(column, column).sqrt());
        basis.push(rest.iter().map(|rest| length.map_or(0.0, |length| rest / length)).collect());
        factors.push([factor, vec![length.unwrap_or(f64::INFINITY)]].concat());
    }
    let mut coefficients = factors.pop().unwrap()[..=columns.len()].to_vec();
    for j in (0..=columns.len()).rev() {
        coefficients[j] /= factors[j][j];
        for i in 0..j {
            coefficients[i] -= factors[j][i] * coefficients[j];
        }
    }
    coefficients
}

/// What coefficients from [`qr_fit`] predict from `values`. Further slopes meet zeros.
pub fn predict(coefficients: &[f64], values: impl IntoIterator<Item = f64>) -> f64 {
    coefficients[0] + coefficients[1..].iter().zip(values).map(|(slope, value)| slope * value).sum::<f64>()
}

/// Prices, a signal that predicts their returns a little, and two noisy strategies.
pub fn market(seed: u64, rows: usize) -> Data {
    let mut rng = Rng::new(seed);
    let signal = rng.normals(rows);
    let mut price = vec![100.0];
    for t in 1..rows {
        price.push(price[t - 1] * (1.0 + 0.002 * signal[t - 1] + 0.01 * rng.normal()));
    }
    let mut strategy = || rng.normals(rows).iter().map(|value| value / 100.0).collect();
    Data::of([("price", price), ("signal", signal), ("a", strategy()), ("b", strategy())])
}

/// The keys of a search over [`market`].
pub const MARKET: &str =
    "target = 'return(price)'\nwarmup = 20\nscore = 'mean_return'\nbootstrap = { replicates = 199, block = 3 }
models = [{ regressors = ['signal'] }, { position = 'sign(return(price, 3))' }]";
