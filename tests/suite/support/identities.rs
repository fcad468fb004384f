//! Ragged data, and the ways of feeding it that must all agree.

use realitycheck::{Frame, Search};
use serde_json::{Value, json};

use super::{Data, Rng, assert_same, fixed_sample, models, search};

/// A random walk from 100, with a daily volatility of 1%.
pub fn prices(rng: &mut Rng, rows: usize) -> Vec<f64> {
    let step = |price: &mut f64, shock: f64| {
        *price *= 1.0 + 0.01 * shock;
        Some(*price)
    };
    rng.normals(rows).into_iter().scan(100.0, step).collect()
}

/// `values`, with holes of up to `longest` rows. The first and the last two stay.
pub fn with_holes(rng: &mut Rng, mut values: Vec<f64>, longest: usize) -> Vec<f64> {
    let mut row = 2 + rng.below(20);
    while row + longest + 2 < values.len() {
        let length = 1 + rng.below(longest);
        values[row..row + length].fill(f64::NAN);
        row += length + 1 + rng.below(30);
    }
    values
}

pub fn present(values: &[f64]) -> Vec<f64> {
    values.iter().copied().filter(|value| !value.is_nan()).collect()
}

/// What 1 grows to under the returns that there are.
pub fn compounded(returns: &[f64]) -> f64 {
    present(returns).iter().map(|simple| 1.0 + simple).product()
}

/// The rows of `data` three days apart, and with `blank_share` of the days between them as rows without any value.
pub fn with_blank_rows(data: &Data, rng: &mut Rng, blank_share: f64) -> Frame {
    let days = (0..3 * data.rows() - 2).filter(|day| day % 3 == 0 || rng.uniform() < blank_share);
    let days = Vec::from_iter(days);
    let spread =
        |values: &[f64]| Vec::from_iter(days.iter().map(|day| if day % 3 == 0 { values[day / 3] } else { f64::NAN }));
    let columns = data.0.iter().map(|(name, values)| (name, spread(values)));
    Frame::with_timestamps(days.iter().map(|&day| day as i64 * 86_400_000_000_000).collect(), columns).unwrap()
}

/// The report and the per-model table.
pub fn results(search: &Search) -> Value {
    json!({ "report": search.report(), "models": search.models() })
}

/// Asserts that rows which come in random batches give the results of all at once, as do models that come halfway.
#[track_caller]
pub fn assert_live_equals_batch(keys: &str, declared: &Value, data: &Data, rng: &mut Rng) -> Search {
    let [mut batch, mut live, mut late] = [(); 3].map(|()| search(keys));
    for search in [&mut batch, &mut live] {
        search.add_models(models(declared.clone())).unwrap();
    }
    batch.observe(data.frame()).unwrap();
    let mut start = 0;
    while start < data.rows() {
        let longest = [1, 4, 40][rng.below(3)];
        let end = data.rows().min(start + 1 + rng.below(longest));
        for search in [&mut live, &mut late] {
            search.observe(data.slice(start..end)).unwrap();
        }
        if (start..end).contains(&(data.rows() / 2)) {
            for model in models(declared.clone()) {
                late.add_models(vec![model]).unwrap();
            }
        }
        start = end;
    }
    assert_same(&results(&live), &results(&batch));
    assert_same(&fixed_sample(json!(late.report())), &fixed_sample(json!(batch.report())));
    batch
}
