//! A small market with listings, delistings, halts and ties.

use std::ops::Range;

use realitycheck::Frame;

use super::simulate::{Data, Rng};

/// By asset, then row.
pub type Table = Vec<Vec<f64>>;

#[derive(Clone)]
pub struct Stocks {
    pub close: Table,
    /// Whole numbers, which tie.
    pub grade: Table,
    /// The same for all.
    pub rate: Vec<f64>,
}

impl Stocks {
    pub const ROWS: usize = 160;
    const LIVES: [Range<usize>; 10] =
        [0..160, 0..160, 0..90, 0..160, 15..160, 40..120, 41..160, 70..160, 0..30, 130..160];

    pub fn draw(seed: u64) -> Self {
        let mut rng = Rng::new(seed);
        let mut stocks = Self { close: Vec::new(), grade: Vec::new(), rate: rng.normals(Self::ROWS) };
        for life in Self::LIVES {
            let mut price = 50.0;
            let day = |row: usize| {
                price *= 1.0 + 0.01 * rng.normal();
                let trades = life.contains(&row) && (row < 5 || rng.below(30) > 0);
                if trades { (price, rng.below(4) as f64) } else { (f64::NAN, f64::NAN) }
            };
            let (close, grade) = (0..Self::ROWS).map(day).unzip();
            stocks.close.push(close);
            stocks.grade.push(grade);
        }
        stocks
    }

    pub fn assets(&self) -> Range<usize> {
        0..self.close.len()
    }

    /// Only the assets that `keep` accepts, named A0, A1, …
    pub fn columns(&self, keep: impl Fn(usize) -> bool) -> Data {
        let fields = [("close", &self.close), ("grade", &self.grade)];
        let of_asset = |asset: usize| fields.map(|(name, table)| (format!("{name}[A{asset}]"), table[asset].clone()));
        let of_assets = self.assets().filter(|&asset| keep(asset)).flat_map(of_asset);
        Data(of_assets.chain([("rate".into(), self.rate.clone())]).collect())
    }

    pub fn data(&self) -> Data {
        self.columns(|_| true)
    }

    /// As a feed sends them: without the assets that have no value in these rows.
    pub fn sent(&self, rows: Range<usize>) -> Frame {
        self.columns(|asset| self.close[asset][rows.clone()].iter().any(|close| !close.is_nan())).slice(rows)
    }

    /// One asset as a search without `assets` takes it.
    pub fn alone(&self, asset: usize) -> Data {
        Data::of([
            ("close", self.close[asset].clone()),
            ("grade", self.grade[asset].clone()),
            ("rate", self.rate.clone()),
        ])
    }

    /// A long table of the assets that `keep` accepts, without `rate`.
    pub fn long_csv(&self, rows: Range<usize>, keep: impl Fn(usize) -> bool) -> String {
        let cells = rows.flat_map(|row| self.assets().map(move |asset| (row, asset)));
        let lines = cells
            .filter(|&(row, asset)| keep(asset) && !self.close[asset][row].is_nan())
            .map(|(row, asset)| format!("{row},A{asset},{:?},{:?}\n", self.close[asset][row], self.grade[asset][row]));
        format!("t,ticker,close,grade\n{}", String::from_iter(lines))
    }
}
