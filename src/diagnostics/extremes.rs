//! A series' few largest values, and whether they lie too far beyond the rest to be real.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::times::Times;
use crate::base::lanes::Lanes;

/// The largest values that are kept one by one.
const KEPT: usize = 8;
/// The values that make a scale.
const FEWEST_OTHERS: f64 = 20.0;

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
/// A value that is not among the largest, but this many times the scale so far, is set aside and does not raise it.
const ASIDE: f64 = 16.0;
/// More than this share of the values are no faults, but a part of the series.
const MOST_OUTLIER_SHARE: f64 = 0.05;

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
    /// How many there are, and whether more have been set aside.
    pub rows: usize,
    pub has_more: bool,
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

#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Extremes {
    /// The largest sizes, falling.
    sizes: [Lanes; KEPT],
    /// Σ value² of all the rest. It is never found by subtraction, which an outlier would ruin.
    other_squares: Lanes,
    /// The count and Σ value² of those that are set aside, which are not among the rest.
    aside: Lanes,
    aside_squares: Lanes,
    /// Zeros do not count, so that a strategy which seldom trades is measured by its trades.
    count: Lanes,
    largest: Lanes,
    largest_time: Times,
}

impl Extremes {
    #[inline(always)]
    pub fn push(&mut self, value: Lanes, time: i64) {
        let mut size = value.abs();
        self.count = self.count + size.count_above(Lanes::ZERO);
        // Soon few rows have one of the largest.
        if size.is_any_above(self.sizes[KEPT - 1]) {
            self.largest = size.if_above(self.sizes[0], value, self.largest);
            self.largest_time.set_if_above(size, self.sizes[0], time);
            for kept in &mut self.sizes {
                let smaller = size.min(*kept);
                *kept = kept.max(size);
                size = smaller;
            }
        }
        let square = size * size;
        let others = self.count - self.aside - Lanes::splat(KEPT as f64 + 1.0);
        let is_aside = (square * others).count_above(self.other_squares * (ASIDE * ASIDE))
            * others.count_above(Lanes::splat(KEPT as f64));
        self.aside = self.aside + is_aside;
        self.aside_squares = self.aside_squares + square * is_aside;
        self.other_squares = self.other_squares + is_aside.if_above(Lanes::ZERO, Lanes::ZERO, square);
    }

    pub fn largest_size(&self, lane: usize) -> f64 {
        self.sizes[0].0[lane]
    }

    /// The group of largest values that stands out the most, if any stands out enough.
    #[inline(always)]
    pub fn outlier(&self, lane: usize, units: Units) -> Option<Outlier> {
        // Nearly every series ends here.
        let least_multiple = JUMP / DAILY_SCALE;
        if self.largest_size(lane).powi(2) * self.count.0[lane] <= least_multiple.powi(2) * self.other_squares.0[lane] {
            return None;
        }
        let groups = (1..=KEPT).filter_map(|rows| self.group(lane, rows, units));
        groups.max_by(|a, b| a.multiple.total_cmp(&b.multiple))
    }

    /// The `rows` largest values, if they are outliers. All that are kept are measured without those set aside.
    fn group(&self, lane: usize, rows: usize, units: Units) -> Option<Outlier> {
        let sizes = self.sizes.map(|size| size.0[lane]);
        let size = sizes[rows - 1];
        let count = self.count.0[lane];
        let has_more = rows == KEPT && self.aside.0[lane] > 0.0;
        let (outliers, further_squares, stands_apart) = match sizes.get(rows) {
            Some(next) => {
                let kept_squares: f64 = sizes[rows..].iter().map(|size| size * size).sum();
                (rows as f64, kept_squares + self.aside_squares.0[lane], size >= GAP * next)
            }
            None => (KEPT as f64 + self.aside.0[lane], 0.0, units == Units::Unknown || size >= CRASH),
        };
        let others = count - outliers;
        if others < FEWEST_OTHERS || (rows == KEPT && outliers > MOST_OUTLIER_SHARE * count) {
            return None;
        }
        let scale = ((self.other_squares.0[lane] + further_squares) / others).sqrt();
        let multiple = size / scale;
        let far = if units != Units::Unknown && size < CRASH { FAR_FOR_A_CRASH } else { FAR };
        let is_far = multiple >= far && stands_apart;
        let jump = if units == Units::LogReturns { LOG_JUMP } else { JUMP };
        let is_jump = size >= jump && scale <= DAILY_SCALE;
        let matters = multiple >= LEAST_EFFECT * others.sqrt();
        ((is_far || is_jump) && matters).then_some(Outlier {
            value: self.largest.0[lane],
            time: self.largest_time.get(lane),
            rows,
            has_more,
            multiple,
        })
    }
}
