//! From values to pixels, and the round values that label an axis.

use jiff::civil::Date;
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};

use crate::base::numbers::figure;
use crate::base::time::{Axis, DAY, SECOND};

const MOST_TICKS: usize = 6;

/// What an axis holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Quantity {
    Number,
    /// Shown in percent.
    Share,
    /// On a log scale.
    Ratio,
    Time,
}

impl Quantity {
    pub fn of_times(axis: Option<Axis>) -> Self {
        if axis.is_some_and(Axis::is_calendar) { Self::Time } else { Self::Number }
    }

    fn straighten(self, value: f64) -> f64 {
        if self == Self::Ratio { value.log10() } else { value }
    }
}

pub struct Tick {
    pub pixel: f64,
    pub label: String,
}

#[derive(Clone, Copy)]
pub struct Scale {
    quantity: Quantity,
    /// The range of the straightened values.
    low: f64,
    high: f64,
    pub from: f64,
    pub to: f64,
}

impl Scale {
    pub fn over(quantity: Quantity, values: impl Iterator<Item = f64>, from: f64, to: f64) -> Self {
        let finite = Vec::from_iter(values.map(|value| quantity.straighten(value)).filter(|value| value.is_finite()));
        let low = finite.iter().copied().reduce(f64::min).unwrap_or(0.0);
        let high = finite.iter().copied().reduce(f64::max).unwrap_or(1.0);
        let (low, high) = match quantity {
            Quantity::Ratio => (low.floor().min(high.ceil() - 1.0), high.ceil()),
            Quantity::Time if high - low < SECOND as f64 => (high - SECOND as f64, high),
            Quantity::Time => (low, high),
            _ if high - low > 1e-9 * high.abs() => (low, high),
            _ if high == 0.0 => (-1.0, 1.0),
            _ => (low - high.abs() / 10.0, high + high.abs() / 10.0),
        };
        Self { quantity, low, high, from, to }
    }

    pub fn at(self, value: f64) -> f64 {
        self.pixel(self.quantity.straighten(value))
    }

    fn pixel(self, straightened: f64) -> f64 {
        self.from + (self.to - self.from) * (straightened - self.low) / (self.high - self.low)
    }

    pub fn ticks(self) -> Vec<Tick> {
        let rough = (self.high - self.low) / MOST_TICKS as f64;
        let labelled = |step: f64, label: &dyn Fn(f64) -> String| {
            Vec::from_iter(self.multiples(step).map(|value| Tick { pixel: self.pixel(value), label: label(value) }))
        };
        match self.quantity {
            Quantity::Number => labelled(round_step(rough), &figure),
            Quantity::Share => labelled(round_step(rough), &|share| format!("{}%", figure(100.0 * share))),
            Quantity::Ratio => labelled(round_step(rough.max(1.0)), &|power| power_of_ten(power.round() as i32)),
            Quantity::Time => {
                // Dates are wider than numbers.
                let seconds = 1.2 * rough / SECOND as f64;
                match CLOCK_STEPS.into_iter().find(|&(step, _)| step as f64 >= seconds) {
                    Some((step, format)) => labelled((step * SECOND) as f64, &|time| written(time, format)),
                    None => self.month_ticks(seconds / (30.4 * (DAY / SECOND) as f64)).unwrap_or_default(),
                }
            }
        }
    }

    fn multiples(self, step: f64) -> impl Iterator<Item = f64> {
        let first = (self.low / step).ceil();
        let values = (0..=MOST_TICKS).map(move |index| (first + index as f64) * step);
        values.filter(move |&value| value <= self.high + step * 1e-6)
    }

    fn month_ticks(self, rough_months: f64) -> Option<Vec<Tick>> {
        let step = [1, 2, 3, 6].into_iter().find(|&step| f64::from(step) >= rough_months);
        let step = step.unwrap_or_else(|| 12 * round_step((rough_months / 12.0).max(1.0)) as i32);
        let first_year = Offset::UTC.to_datetime(instant(self.low)?).year();
        let start = Date::new(first_year - first_year % (step / 12).max(1) as i16, 1, 1).ok()?;
        let times = start.series(step.months()).map_while(|date| Offset::UTC.to_timestamp(date.into()).ok());
        let times = times.map(|time| time.as_nanosecond() as f64).skip_while(|&time| time < self.low);
        let format = if step < 12 { "%b %Y" } else { "%Y" };
        let tick = |time: f64| Tick { pixel: self.pixel(time), label: written(time, format) };
        Some(times.take_while(|&time| time <= self.high).map(tick).collect())
    }
}

/// In seconds, each with how its ticks are written.
const CLOCK_STEPS: [(i64, &str); 16] = [
    (1, "%T"),
    (5, "%T"),
    (15, "%T"),
    (30, "%T"),
    (60, "%R"),
    (300, "%R"),
    (900, "%R"),
    (1800, "%R"),
    (3600, "%R"),
    (3 * 3600, "%R"),
    (6 * 3600, "%a %R"),
    (12 * 3600, "%a %R"),
    (86_400, "%-d %b"),
    (3 * 86_400, "%-d %b"),
    (7 * 86_400, "%-d %b"),
    (14 * 86_400, "%-d %b"),
];

/// To the second, since a time has lost its last digits as a float.
fn instant(time: f64) -> Option<Timestamp> {
    Timestamp::from_second((time / SECOND as f64).round() as i64).ok()
}

fn written(time: f64, format: &str) -> String {
    instant(time).map(|time| time.strftime(format).to_string()).unwrap_or_default()
}

/// The least of 1, 2 and 5 times a power of ten that is at least `rough`.
fn round_step(rough: f64) -> f64 {
    let power = 10f64.powf(rough.log10().floor());
    [1.0, 2.0, 5.0, 10.0].map(|digit| digit * power).into_iter().find(|&step| step >= rough * 0.999).unwrap_or(rough)
}

fn power_of_ten(power: i32) -> String {
    if (-4..=4).contains(&power) { figure(10f64.powi(power)) } else { format!("1e{power}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(quantity: Quantity, low: f64, high: f64) -> String {
        let ticks = Scale::over(quantity, [low, high].into_iter(), 0.0, 1.0).ticks();
        Vec::from_iter(ticks.into_iter().map(|tick| tick.label)).join(", ")
    }

    #[test]
    fn ticks_fall_on_round_values() {
        let between = |from: &str, to: &str| {
            let [from, to] = [from, to].map(|text| text.parse::<Timestamp>().unwrap().as_nanosecond() as f64);
            labels(Quantity::Time, from, to)
        };
        assert_eq!(between("1928-03-01T00Z", "2024-06-01T00Z"), "1940, 1960, 1980, 2000, 2020");
        assert_eq!(between("2023-02-10T00Z", "2024-02-10T00Z"), "Apr 2023, Jul 2023, Oct 2023, Jan 2024");
        assert_eq!(between("2024-05-01T09:31Z", "2024-05-01T13:40Z"), "10:00, 11:00, 12:00, 13:00");
        assert_eq!(labels(Quantity::Ratio, 0.004, 1.0), "0.001, 0.01, 0.1, 1");
        assert_eq!(labels(Quantity::Share, -0.22, 0.0), "-20%, -15%, -10%, -5%, 0%");
    }
}
