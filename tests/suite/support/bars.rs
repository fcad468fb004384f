//! A small panel with all that makes a function's life hard: ties, constant runs, gaps, listings and changing groups.

use realitycheck::{Frame, Search};

use super::simulate::{Data, Rng};

const DAY: i64 = 86_400_000_000_000;
/// Monday, 1970-01-05.
const FIRST_DAY: i64 = 4;

pub struct Bars {
    pub data: Data,
    pub assets: usize,
}

impl Bars {
    /// The fields `close`, `x`, `y` and `group`. The last assets list late, halt now and then, and leave for a long while.
    pub fn draw(seed: u64, rows: usize, assets: usize) -> Self {
        let mut rng = Rng::new(seed);
        let mut columns = Vec::new();
        for asset in 0..assets {
            let is_away = Vec::from_iter((0..rows).map(|row| match assets - asset {
                1 => row < rows / 4,
                2 => rng.below(12) == 0,
                3 => (rows / 3..rows / 3 + 35).contains(&row),
                _ => false,
            }));
            let mut price = 100.0;
            let close = Vec::from_iter((0..rows).map(|_| {
                price *= 1.0 + 0.01 * rng.normal();
                price
            }));
            let x = Vec::from_iter((0..rows).map(|row| match rng.below(150) {
                _ if (20..32).contains(&row) => 0.1,
                0 if asset % 2 == 1 => f64::NAN,
                _ => (8.0 * rng.normal()).round() / 10.0,
            }));
            let group = (0..rows).map(|row| ((asset + usize::from(asset < 2) * (row / 25)) % 3) as f64).collect();
            for (field, values) in [("close", close), ("x", x), ("y", rng.normals(rows)), ("group", group)] {
                let values =
                    values.iter().zip(&is_away).map(|(&value, &is_away)| if is_away { f64::NAN } else { value });
                columns.push((format!("{field}[A{asset}]"), values.collect()));
            }
        }
        Self { data: Data(columns), assets }
    }

    pub fn field(&self, field: &str, asset: usize) -> &[f64] {
        &self.data.0.iter().find(|(name, _)| *name == format!("{field}[A{asset}]")).unwrap().1
    }

    /// The rows are weekdays.
    pub fn frame(&self, rows: std::ops::Range<usize>) -> Frame {
        let times = rows.clone().map(|row| (FIRST_DAY + (row / 5 * 7 + row % 5) as i64) * DAY).collect();
        Frame::with_timestamps(times, self.data.0.iter().map(|(name, values)| (name, values[rows.clone()].to_vec())))
            .unwrap()
    }

    pub fn run(&self, keys: &str) -> Search {
        let mut search = super::simulate::search(keys);
        search.observe(self.frame(0..self.data.rows())).unwrap();
        search
    }
}

/// Ranks from 1, of which ties share their mean.
pub fn ranks(values: &[f64]) -> Vec<f64> {
    let count = |holds: &dyn Fn(&&f64) -> bool| values.iter().filter(holds).count() as f64;
    values.iter().map(|value| count(&|other| *other < value) + (count(&|other| *other == value) + 1.0) / 2.0).collect()
}

pub fn covariance(xs: &[f64], ys: &[f64]) -> f64 {
    let centred = |values: &[f64]| super::centred(&Vec::from_iter(values.iter().map(|value| value - values[0])));
    centred(xs).iter().zip(centred(ys)).map(|(x, y)| x * y).sum::<f64>() / (xs.len() - 1) as f64
}

pub fn correlation(xs: &[f64], ys: &[f64]) -> f64 {
    covariance(xs, ys) / (covariance(xs, xs) * covariance(ys, ys)).sqrt()
}
