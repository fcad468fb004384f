//! `input.every`: each time stands for its period, and the rows of one period become one.

use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

use crate::base::frame::{ABSENT, Frame, is_absent};
use crate::base::time::{Axis, DAY, Stamp};
use crate::spec::Every;

/// What a refusal of repeated times ends with.
pub const ADVICE: &str = "to make one row of each day, week, month or quarter, set input.every (--every day)";

/// How a column's values in one period become one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aggregate {
    Compound,
    Sum,
    Last,
}

impl Aggregate {
    /// Takes the `next` value into that of a period so far. A missing one changes nothing.
    pub fn add(self, so_far: f64, next: f64) -> f64 {
        match self {
            _ if is_absent(next) => so_far,
            _ if so_far.is_nan() => next,
            _ if next.is_nan() => so_far,
            Self::Compound => so_far + next + so_far * next,
            Self::Sum => so_far + next,
            Self::Last => next,
        }
    }
}

/// One cell's value from two lines that have the same time. `None` if they contradict each other, which they cannot
/// where there is an `aggregate`.
pub fn merge(kept: f64, next: f64, aggregate: Option<Aggregate>) -> Option<f64> {
    match aggregate {
        Some(aggregate) => Some(aggregate.add(kept, next)),
        None if is_absent(kept) => Some(next),
        None => (is_absent(next) || kept.to_bits() == next.to_bits()).then_some(kept),
    }
}

pub struct Periods {
    pub every: Every,
    /// Where days begin and end.
    pub zone: TimeZone,
}

impl Periods {
    /// The first day of the period in which a `time` lies. A week starts on Monday.
    pub fn start(&self, time: i64, axis: Axis) -> i64 {
        let zone = if axis == Axis::Date { &TimeZone::UTC } else { &self.zone };
        let first_day = || {
            let day = zone.to_datetime(Timestamp::from_nanosecond(time.into()).ok()?).date();
            let first = match self.every {
                Every::Day => day,
                Every::Week => day.checked_sub(day.weekday().to_monday_zero_offset().days()).ok()?,
                Every::Month => day.first_of_month(),
                Every::Quarter => day.first_of_month().checked_sub(((day.month() - 1) % 3).months()).ok()?,
            };
            Stamp::day(first.year().into(), first.month().into(), first.day().into())
        };
        // Only the first days that a time can hold have no start before them.
        first_day().map_or(time / DAY * DAY, |stamp| stamp.local)
    }

    /// Whether a frame has several periods, and one row for each.
    pub fn are_rows_of(&self, frame: &Frame) -> bool {
        frame.len() > 2 && frame.times.iter().map(|&time| self.start(time, frame.axis)).is_sorted_by(|a, b| a < b)
    }

    /// A frame with one row for each period, dated by its start.
    pub fn collapse(&self, frame: &Frame, aggregate_of: impl Fn(&str) -> Aggregate) -> Frame {
        let mut times = Vec::from_iter(frame.times.iter().map(|&time| self.start(time, frame.axis)));
        // A clock that goes back over midnight must not reopen a day.
        for row in 1..times.len() {
            times[row] = times[row].max(times[row - 1]);
        }
        let lengths = Vec::from_iter(times.chunk_by(|a, b| a == b).map(<[i64]>::len));
        times.dedup();
        let mut values = Vec::with_capacity(times.len() * frame.names.len());
        for (index, name) in frame.names.iter().enumerate() {
            let aggregate = aggregate_of(name);
            let mut rest = frame.column_at(index).iter();
            values.extend(
                lengths
                    .iter()
                    .map(|&rows| rest.by_ref().take(rows).fold(ABSENT, |so_far, &next| aggregate.add(so_far, next))),
            );
        }
        Frame { axis: Axis::Date, times, names: frame.names.clone(), values }
    }
}
