//! The times that the scored rows cover, and from them how many rows make a year.

use serde::{Deserialize, Serialize};

use crate::base::time::{DAY, YEAR};

/// Years, half-years, quarters, months, fortnights, weeks, trading days, weekdays and days.
const CUSTOMARY: [f64; 9] = [1.0, 2.0, 4.0, 12.0, 26.0, 52.0, 252.0, 261.0, 365.0];
/// The rows that count as a year where times are plain integers.
pub const UNDATED_YEAR: f64 = 250.0;
const NEAR_ENOUGH: f64 = 0.03;
/// A gap is a hole in the data once it is longer than any holiday, and this many times the mean of the others.
const SHORTEST_HOLE: f64 = 14.0 * DAY as f64;
const HOLE_MULTIPLE: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScoredSpan {
    pub first: i64,
    pub last: i64,
    gaps: u64,
    longest_gap: u64,
}

impl ScoredSpan {
    /// The span `before`, with one more row.
    pub fn extended(before: Option<Self>, time: i64) -> Option<Self> {
        Some(before.map_or(Self { first: time, last: time, gaps: 0, longest_gap: 0 }, |span| Self {
            last: time,
            gaps: span.gaps + 1,
            longest_gap: span.longest_gap.max(time.abs_diff(span.last)),
            ..span
        }))
    }

    /// The rows in a year, for times on a calendar. `None` with only one row.
    pub fn periods_per_year(&self) -> Option<f64> {
        if self.gaps == 0 {
            return None;
        }
        let length = self.last.abs_diff(self.first) as f64;
        let gaps = self.gaps as f64;
        let longest = self.longest_gap as f64;
        let usual = (length - longest) / (gaps - 1.0);
        let has_hole = gaps > 1.0 && longest > SHORTEST_HOLE.max(HOLE_MULTIPLE * usual);
        let rate = YEAR / if has_hole { usual } else { length / gaps };
        let distance = |custom: f64| (rate / custom - 1.0).abs();
        let nearest = CUSTOMARY.into_iter().min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        let rounded = if rate < 10.0 { rate } else { rate.round() };
        Some(nearest.filter(|&custom| distance(custom) <= NEAR_ENOUGH).unwrap_or(rounded))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn periods(hours: impl Iterator<Item = i64>) -> Option<f64> {
        hours.map(|hour| hour * (DAY / 24)).fold(None, ScoredSpan::extended)?.periods_per_year()
    }

    #[test]
    fn a_year_is_counted_in_scored_rows() {
        let days = |keep: fn(i64) -> bool| periods((0..4000).filter(|&day| keep(day)).map(|day| 24 * day));
        assert_eq!(days(|_| true), Some(365.0));
        assert_eq!(days(|day| day % 7 < 5), Some(261.0));
        assert_eq!(days(|day| day % 7 < 5 && day % 29 != 3), Some(252.0));
        assert_eq!(days(|day| day % 7 == 0 && !(1000..2500).contains(&day)), Some(52.0));
        assert_eq!(days(|day| day % 30 == 0), Some(12.0));
        assert_eq!(days(|day| day == 0), None);
        assert_eq!(periods(0..5000), Some(8766.0));
        // Seven bars on each weekday, over whole weeks.
        assert_eq!(periods((0..=168 * 50).filter(|hour| hour % 24 < 7 && hour / 24 % 7 < 5)), Some(1826.0));
    }
}
