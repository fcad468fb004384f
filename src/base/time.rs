//! Times: how they are stored, and the many ways in which people write them.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;
use serde::{Deserialize, Serialize};

pub const SECOND: i64 = 1_000_000_000;
pub const DAY: i64 = 86_400 * SECOND;
pub const YEAR: f64 = 365.25 * DAY as f64;

/// What the times of a search mean. Calendar times are nanoseconds since 1970 UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Axis {
    Integer,
    /// Calendar times that have all been midnights.
    Date,
    Instant,
}

impl Axis {
    pub fn calendar(times: &[i64]) -> Self {
        if times.iter().all(|time| time % DAY == 0) { Self::Date } else { Self::Instant }
    }

    pub fn is_calendar(self) -> bool {
        self != Self::Integer
    }

    pub fn format(self, time: i64) -> String {
        match Timestamp::from_nanosecond(time.into()) {
            Ok(instant) if self.is_calendar() && time % DAY == 0 => Offset::UTC.to_datetime(instant).date().to_string(),
            Ok(instant) if self.is_calendar() => instant.to_string(),
            _ => time.to_string(),
        }
    }
}

/// How to read a date such as 01/02/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// A written time. It stands for a period: a year, a quarter, a month, a day or an instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// The period's first nanosecond, on the writer's wall clock.
    pub local: i64,
    /// Nanoseconds by which that clock is ahead of UTC, if it says.
    pub offset: Option<i64>,
    /// Nanoseconds from the period's first to its last.
    pub length: i64,
    /// The year had two digits.
    pub short_year: bool,
}

impl Stamp {
    /// `None` outside the years 1678 to 2261, which is what 64 bits of nanoseconds hold.
    pub fn instant(local: i128, offset: Option<i64>) -> Option<Self> {
        let local = i64::try_from(local).ok().filter(|t| t.unsigned_abs() < (i64::MAX - 90 * DAY) as u64)?;
        Some(Self { local, offset, length: 0, short_year: false })
    }

    pub fn civil(time: DateTime, offset: Option<i64>) -> Option<Self> {
        Self::instant(Offset::UTC.to_timestamp(time).ok()?.as_nanosecond(), offset)
    }

    /// The day so many after 1970-01-01.
    pub fn of_days(days: i64) -> Option<Self> {
        Some(Self { length: DAY - 1, ..Self::instant(i128::from(days) * i128::from(DAY), None)? })
    }

    pub fn first(self) -> i64 {
        self.local - self.offset.unwrap_or(0)
    }

    pub fn last(self) -> i64 {
        self.first().saturating_add(self.length)
    }

    pub fn day(year: i64, month: i64, day: i64) -> Option<Self> {
        let date = Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()?;
        Some(Self { length: DAY - 1, ..Self::civil(date.to_datetime(Time::midnight()), None)? })
    }

    fn months(year: i64, month: i64, count: i64) -> Option<Self> {
        let first = Self::day(year, month, 1)?;
        let next = month - 1 + count;
        let length = Self::day(year + next / 12, next % 12 + 1, 1)?.local - first.local - 1;
        Some(Self { length, ..first })
    }

    pub fn quarter(year: i64, quarter: i64) -> Option<Self> {
        Self::months(year, (1..=4).contains(&quarter).then(|| quarter * 3 - 2)?, 3)
    }

    /// Reads a [compact](Self::compact) time, or an epoch time in any unit.
    pub fn from_integer(value: i64) -> Option<Self> {
        Self::compact(value).or_else(|| Self::instant(i128::from(value) * i128::from(epoch_unit(value)?), Some(0)))
    }

    /// Reads 2024, 202401, 20240131, 202401310930 or 20240131093000.
    pub fn compact(value: i64) -> Option<Self> {
        let compact = |date: i64, clock: i64| {
            let day = Self::day(date / 10_000, date / 100 % 100, date % 100)?;
            let time = clock_time(clock / 10_000, clock / 100 % 100, clock % 100)?;
            (1900..2100).contains(&(date / 10_000)).then(|| Self::instant((day.local + time).into(), None))?
        };
        match value {
            1_000..=9_999 => Self::months(value, 1, 12),
            100_000..=999_999 => Self::months(value / 100, value % 100, 1),
            10_000_000..=99_999_999 => Self::day(value / 10_000, value / 100 % 100, value % 100),
            190_000_000_000..=209_999_999_999 => compact(value / 10_000, value % 10_000 * 100),
            19_000_000_000_000..=20_999_999_999_999 => compact(value / 1_000_000, value % 1_000_000),
            _ => None,
        }
    }

    /// Reads the usual spellings of dates and times. `order` settles 01/02/2024.
    pub fn parse(text: &str, order: DateOrder) -> Option<Self> {
        let text = text.trim();
        let (date, clock) = split_clock(text);
        let date = parse_date(date, order)?;
        let Some(clock) = clock else { return Some(date) };
        let (time, offset) = parse_clock(clock).filter(|_| date.length < DAY)?;
        Some(Self { short_year: date.short_year, ..Self::instant((date.local + time).into(), offset)? })
    }
}

/// Nanoseconds per unit of an epoch time, judged by its size.
pub fn epoch_unit(value: i64) -> Option<i64> {
    match value.unsigned_abs() {
        0..100_000_000 => None,
        100_000_000..10_000_000_000 => Some(SECOND),
        10_000_000_000..10_000_000_000_000 => Some(1_000_000),
        10_000_000_000_000..10_000_000_000_000_000 => Some(1_000),
        _ => Some(1),
    }
}

pub fn clock_time(hour: i64, minute: i64, second: i64) -> Option<i64> {
    (hour < 24 && minute < 60 && second < 60).then(|| ((hour * 60 + minute) * 60 + second) * SECOND)
}

/// Splits before the time of day: one or two digits and a colon, or the digits after a `T`.
fn split_clock(text: &str) -> (&str, Option<&str>) {
    let bytes = text.as_bytes();
    if let Some(colon) = text.find(':') {
        let hour = bytes[..colon].iter().rev().take_while(|b| b.is_ascii_digit()).count();
        if (1..=2).contains(&hour) {
            return (text[..colon - hour].trim_end_matches(['T', 't', '_']), Some(&text[colon - hour..]));
        }
    } else if bytes.len() > 12 && bytes[..8].iter().all(u8::is_ascii_digit) && matches!(bytes[8], b'T' | b' ') {
        return (&text[..8], Some(&text[9..]));
    }
    (text, None)
}

/// Takes up to `most` leading digits off `text`: their value and their number.
fn take_digits(text: &mut &str, most: usize) -> Option<(i64, usize)> {
    let count = text.bytes().take(most).take_while(u8::is_ascii_digit).count();
    let value = text[..count].parse().ok()?;
    *text = &text[count..];
    Some((value, count))
}

/// The time of day and any offset from UTC, in nanoseconds.
pub fn parse_clock(mut text: &str) -> Option<(i64, Option<i64>)> {
    let field = |text: &mut &str| {
        *text = text.strip_prefix(':').unwrap_or(text);
        take_digits(text, 2).map(|(value, _)| value)
    };
    let mut hour = field(&mut text)?;
    let minute = field(&mut text)?;
    let second = field(&mut text).unwrap_or(0);
    let mut fraction = 0;
    if let Some(rest) = text.strip_prefix(['.', ',']) {
        text = rest;
        let (value, digits) = take_digits(&mut text, 9)?;
        fraction = value * 10i64.pow(9 - digits as u32);
    }
    let tail = text.to_lowercase().replace(|c: char| c.is_whitespace() || c == '.', "");
    let mut zone = tail.as_str();
    for (half, shift) in [("am", 0), ("pm", 12)] {
        if let Some(rest) = zone.strip_prefix(half) {
            zone = rest;
            hour = (1..=12).contains(&hour).then_some(hour % 12 + shift)?;
        }
    }
    let has_zone = !zone.is_empty();
    zone = ["utc", "gmt", "z"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    let mut offset = 0;
    if let Some(mut rest) = zone.strip_prefix(['+', '-']) {
        let hours = field(&mut rest)?;
        let minutes = field(&mut rest).unwrap_or(0);
        offset =
            clock_time(hours, minutes, field(&mut rest).unwrap_or(0))? * if zone.starts_with('-') { -1 } else { 1 };
        zone = rest;
    }
    zone.is_empty().then_some((clock_time(hour, minute, second)? + fraction, has_zone.then_some(offset)))
}

#[derive(Clone, Copy)]
enum Token {
    /// A value and its number of digits.
    Digits(i64, usize),
    Month(i64),
    Quarter,
}

fn word(word: &str) -> Option<Option<Token>> {
    const MONTHS: &str = "january february march april may june july august september october november december";
    const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";
    let word = word.to_ascii_lowercase();
    let position = |names: &str| names.split(' ').position(|name| word.len() >= 3 && name.starts_with(&word));
    match word.as_str() {
        "q" => Some(Some(Token::Quarter)),
        "m" | "st" | "nd" | "rd" | "th" | "of" | "at" => Some(None),
        _ => position(MONTHS).map(|month| Some(Token::Month(month as i64 + 1))).or(position(WEEKDAYS).map(|_| None)),
    }
}

fn parse_date(text: &str, order: DateOrder) -> Option<Stamp> {
    use Token::{Digits, Month, Quarter};
    let mut tokens = [Quarter; 3];
    let mut count = 0;
    let mut rest = text;
    while let Some(next) = rest.chars().next() {
        let token = if next.is_ascii_digit() {
            take_digits(&mut rest, 9).map(|(value, digits)| Digits(value, digits))
        } else if next.is_ascii_alphabetic() {
            let (letters, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_alphabetic).count());
            rest = after;
            word(letters)?
        } else if count == 0 && !next.is_whitespace() && next != ',' {
            return None;
        } else {
            rest = rest.strip_prefix(|c: char| c.is_whitespace() || "-/.,:'年月日".contains(c))?;
            None
        };
        if let Some(token) = token {
            *tokens.get_mut(count)? = token;
            count += 1;
        }
    }
    // Two-digit years run from 1940 to 2039.
    let dated = |year: i64, digits: usize, make: &dyn Fn(i64) -> Option<Stamp>| match digits {
        2 => Some(Stamp { short_year: true, ..make(year + if year < 40 { 2000 } else { 1900 })? }),
        4 => make(year),
        _ => None,
    };
    match tokens[..count] {
        [Digits(value, 4 | 6 | 8)] => Stamp::compact(value),
        // In 1871.1 a dropped zero may have turned October into January.
        [Digits(_, 4), Digits(_, 1)] if text.contains('.') => None,
        [Digits(year, 4), Digits(month, 1..=2) | Month(month)] | [Digits(month, 1..=2), Digits(year, 4)] => {
            Stamp::months(year, month, 1)
        }
        [Month(month), Digits(year, digits)] => dated(year, digits, &|year| Stamp::months(year, month, 1)),
        [Digits(year, 4), Quarter, Digits(quarter, 1)] => Stamp::quarter(year, quarter),
        [Quarter, Digits(quarter, 1), Digits(year, digits)] | [Digits(quarter, 1), Quarter, Digits(year, digits)] => {
            dated(year, digits, &|year| Stamp::quarter(year, quarter))
        }
        [Digits(year, 4), Digits(month, 1..=2) | Month(month), Digits(day, 1..=2)] => Stamp::day(year, month, day),
        [Digits(day, 1..=2), Month(month), Digits(year, digits)]
        | [Month(month), Digits(day, 1..=2), Digits(year, digits)] => {
            dated(year, digits, &|year| Stamp::day(year, month, day))
        }
        [Digits(a, 1..=2), Digits(b, 1..=2), Digits(year, digits)] => {
            // Dots are the continental spelling, which always has the day first.
            let day_first = order == DateOrder::DayFirst || text.contains('.');
            let (month, day) = if day_first { (b, a) } else { (a, b) };
            dated(year, digits, &|year| Stamp::day(year, month, day))
        }
        _ => None,
    }
}
