//! A series' few largest values, and whether they lie too far beyond the rest to be real.

use serde::{Deserialize, Serialize};

/// Up to one fewer can be told from the rest.
const KEPT: usize = 8;
/// The values that make a scale.
const FEWEST_OTHERS: u64 = 20;

/// Outliers are this many times the next largest value,
const GAP: f64 = 3.0;
/// and this many times the root mean square of the others. October 1987 was up to 32.
const FAR: f64 = 40.0;
/// A return below this size is one that markets have seen,
const CRASH: f64 = 0.3;
/// so it takes this many times the others to be doubted.
const FAR_FOR_A_CRASH: f64 = 200.0;
/// A value of this size is a split or a tick, with or without a gap,
const JUMP: f64 = 0.65;
const LOG_JUMP: f64 = 1.05;
/// among others with the scale of daily returns.
const DAILY_SCALE: f64 = 0.04;
/// An outlier moves the mean by at least this many standard errors.
const LEAST_EFFECT: f64 = 0.25;

/// What is known of the sizes that a series can really have.
#[derive(Clone, Copy, PartialEq)]
pub enum Units {
    Returns,
    LogReturns,
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub struct Outlier {
    /// The largest of them.
    pub value: f64,
    pub time: i64,
    /// How many there are.
    pub rows: usize,
    /// The smallest of them, over the root mean square of the other values that are not zero.
    pub multiple: f64,
}

impl Outlier {
    /// The multiple that one search in 300 shows somewhere among this many values, if they have
    /// the tails of Student's t with four degrees of freedom.
    pub fn multiple_by_chance(values: f64) -> f64 {
        4.6 * values.sqrt().sqrt()
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Extremes {
    /// The largest sizes, falling.
    sizes: [f64; KEPT],
    /// Σ value² of all the rest. It is never found by subtraction, which an outlier would ruin.
    other_squares: f64,
    /// Zeros do not count, so that a strategy which seldom trades is measured by its trades.
    count: u64,
    largest: f64,
    largest_time: i64,
}

impl Extremes {
    #[inline(always)]
    pub fn push(&mut self, value: f64, time: i64) {
        let mut size = value.abs();
        self.count += u64::from(size > 0.0);
        if size > self.sizes[KEPT - 1] {
            if size > self.sizes[0] {
                self.largest = value;
                self.largest_time = time;
            }
            for kept in &mut self.sizes {
                (*kept, size) = if size > *kept { (size, *kept) } else { (*kept, size) };
            }
        }
        self.other_squares += size * size;
    }

    pub fn largest_size(&self) -> f64 {
        self.sizes[0]
    }

    /// The group of largest values that stands out the most, if any stands out enough.
    pub fn outlier(&self, units: Units) -> Option<Outlier> {
        // Nearly every series ends here.
        let least_multiple = JUMP / DAILY_SCALE;
        if self.sizes[0].powi(2) * self.count as f64 <= least_multiple.powi(2) * self.other_squares {
            return None;
        }
        let groups = (1..KEPT).filter_map(|rows| self.group(rows, units));
        groups.max_by(|a, b| a.multiple.total_cmp(&b.multiple))
    }

    /// The `rows` largest values, if they are outliers.
    fn group(&self, rows: usize, units: Units) -> Option<Outlier> {
        let others = self.count.checked_sub(rows as u64).filter(|&others| others >= FEWEST_OTHERS)? as f64;
        let squares = self.other_squares + self.sizes[rows..].iter().map(|size| size * size).sum::<f64>();
        let scale = (squares / others).sqrt();
        let size = self.sizes[rows - 1];
        let multiple = size / scale;
        let far = if units != Units::Unknown && size < CRASH { FAR_FOR_A_CRASH } else { FAR };
        let is_far = multiple >= far && size >= GAP * self.sizes[rows];
        let jump = if units == Units::LogReturns { LOG_JUMP } else { JUMP };
        let is_jump = size >= jump && scale <= DAILY_SCALE;
        let matters = multiple >= LEAST_EFFECT * others.sqrt();
        ((is_far || is_jump) && matters).then_some(Outlier {
            value: self.largest,
            time: self.largest_time,
            rows,
            multiple,
        })
    }
}
