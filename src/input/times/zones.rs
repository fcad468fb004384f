//! Times on a wall clock: the zones that they name or are given, and the hour that a clock change repeats.

use jiff::Timestamp;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::Times;
use super::order::Order;
use crate::base::error::{Error, Result, fault, refuse};
use crate::base::frame::{Frame, is_same_value};
use crate::base::names::excerpt;
use crate::base::time::{Axis, DAY, DateOrder, SECOND, Stamp};
use crate::input::reader::Reader;
use crate::input::table::Table;
use crate::input::table::keys::Keys;
use crate::spec::Revisions;

const HOUR: i64 = 3600 * SECOND;

/// In hours. Those that mean several zones, such as CST, IST and BST, are not here.
const ABBREVIATIONS: [(&str, i64); 22] = [
    ("EST", -5),
    ("EDT", -4),
    ("CDT", -5),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
    ("WET", 0),
    ("WEST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("MSK", 3),
    ("HKT", 8),
    ("SGT", 8),
    ("JST", 9),
    ("KST", 9),
    ("AEST", 10),
    ("AEDT", 11),
    ("NZST", 12),
    ("NZDT", 13),
];
const NICKNAMES: [(&str, &str); 4] =
    [("ET", "America/New_York"), ("CT", "America/Chicago"), ("MT", "America/Denver"), ("PT", "America/Los_Angeles")];

/// A time, and the name of a zone that follows it, as in `09:30 US/Eastern` or `09:30+01:00[Europe/Paris]`.
pub fn split(cell: &str) -> (&str, Option<&str>) {
    if !cell.ends_with(|c: char| c.is_ascii_alphabetic() || c == ']') {
        return (cell, None);
    }
    let is_abbreviation = |name: &str| {
        (2..=5).contains(&name.len())
            && name.ends_with(['T', 'K'])
            && name != "GMT"
            && name.bytes().all(|byte| byte.is_ascii_uppercase())
    };
    let is_zone = |name: &str| name.starts_with(char::is_alphabetic) && (name.contains('/') || is_abbreviation(name));
    let bracketed = cell.strip_suffix(']').and_then(|rest| rest.rsplit_once('['));
    match bracketed.or_else(|| cell.rsplit_once(' ').filter(|(_, name)| is_zone(name))) {
        Some((time, name)) if time.contains(':') => (time, Some(name)),
        _ => (cell, None),
    }
}

/// Whether a cell is a date or a time, in any order of day and month and with any zone.
pub fn is_time(cell: &str) -> bool {
    let (time, _) = split(cell);
    [DateOrder::MonthFirst, DateOrder::DayFirst].into_iter().any(|order| Stamp::parse(time, order).is_some())
}

/// Whether a `zone` has this `offset` in some season of the year around a `time`.
fn has_offset_in_year(zone: &TimeZone, offset: i64, time: i64) -> bool {
    let seasons =
        [-122 * DAY, 0, 122 * DAY].map(|shift| Timestamp::from_nanosecond(i128::from(time) + i128::from(shift)));
    seasons.into_iter().flatten().any(|time| i64::from(zone.to_offset(time).seconds()) * SECOND == offset)
}

/// Gives each stamp the offset that its zone's abbreviation stands for. Returns the zone that the `names` give in full.
pub fn apply_names<'a>(
    stamps: &mut [Stamp],
    names: impl Iterator<Item = Option<&'a str>>,
    table: &Table,
    setting: Option<&TimeZone>,
) -> Result<Option<TimeZone>> {
    let mut named: Option<(&str, TimeZone)> = None;
    for (row, (stamp, name)) in stamps.iter_mut().zip(names).enumerate() {
        let Some(name) = name.filter(|_| stamp.offset.is_none()) else { continue };
        let full_name = NICKNAMES.iter().find(|(nickname, _)| *nickname == name).map_or(name, |(_, full)| full);
        let hours = ABBREVIATIONS.iter().find(|(abbreviation, _)| *abbreviation == name).map(|(_, hours)| hours);
        match (hours, &named) {
            // Many write EST all the year round, so a setting that agrees in some season knows better.
            (Some(hours), _) if setting.is_some_and(|zone| has_offset_in_year(zone, hours * HOUR, stamp.local)) => {}
            // The setting says what an abbreviation of several zones means.
            (None, _) if setting.is_some() && !full_name.contains('/') && full_name != "UTC" => {}
            (Some(hours), _) => stamp.offset = Some(hours * HOUR),
            (None, Some((first, _))) if *first == name => {}
            (None, Some((first, _))) => refuse!(
                "{}: the zone `{}` is not `{first}`, as in the rows before; convert the times to one zone",
                table.place(row),
                excerpt(name)
            ),
            (None, None) => {
                let Ok(zone) = TimeZone::get(full_name) else {
                    refuse!(
                        "{}: `{}` names no one zone; set input.timezone (--timezone) to one such as America/Chicago",
                        table.place(row),
                        excerpt(name)
                    );
                };
                named = Some((name, zone));
            }
        };
    }
    Ok(named.map(|(_, zone)| zone))
}

/// Gives the stamps that lack an offset that of `zone`. A repeated time is the first of its two, unless the
/// row before it in its series is already that late.
///
/// Returns the length of the repeated period if the rows start in it, and their order does not show in which pass.
pub fn localise(stamps: &mut [Stamp], zone: &TimeZone, keys: Option<&Keys>, table: &Table) -> Result<Option<i64>> {
    let nanoseconds = |offset: Offset| i64::from(offset.seconds()) * SECOND;
    let is_falling = Order::of(&Vec::from_iter(stamps.iter().map(|stamp| stamp.local))).is_falling;
    let earliest = stamps.iter().map(|stamp| stamp.local).min();
    let mut latest = vec![i64::MIN; keys.map_or(1, Keys::len)];
    let mut opening_fold = None;
    let mut has_second_pass = false;
    for step in 0..stamps.len() {
        let row = if is_falling { stamps.len() - 1 - step } else { step };
        let stamp = &mut stamps[row];
        let latest = &mut latest[keys.map_or(0, |keys| keys.of(row))];
        let wall = Timestamp::from_nanosecond(stamp.local.into()).map(|time| Offset::UTC.to_datetime(time));
        if let (None, Ok(wall)) = (stamp.offset, wall) {
            stamp.offset = Some(match zone.to_ambiguous_timestamp(wall).offset() {
                AmbiguousOffset::Unambiguous { offset } => nanoseconds(offset),
                AmbiguousOffset::Fold { before, after } if stamp.local - nanoseconds(before) > *latest => {
                    if Some(stamp.local) == earliest {
                        opening_fold = Some(nanoseconds(before) - nanoseconds(after));
                    }
                    nanoseconds(before)
                }
                AmbiguousOffset::Fold { after, .. } => {
                    has_second_pass = true;
                    nanoseconds(after)
                }
                AmbiguousOffset::Gap { .. } => refuse!(
                    "{}: {wall} was skipped by a clock change in {}, so the times are not in that zone",
                    table.place(row),
                    zone.iana_name().unwrap_or_default()
                ),
            });
        }
        *latest = stamp.first();
    }
    Ok(opening_fold.filter(|_| !has_second_pass))
}

/// Moves rows that open in a repeated period of this `length` to its second pass, if the stored rows are past the
/// first and these are not the same rows again.
pub fn continue_repeated_hour(
    frame: &mut Frame,
    length: i64,
    reader: &Reader,
    remarks: &mut Vec<String>,
) -> Result<()> {
    let first = frame.times[0];
    let Some(last_stored) = reader.history.last_time().filter(|&last| last >= first) else { return Ok(()) };
    let sent = frame.slice(0..1);
    let held = reader.history.held(&sent, sent.names.clone())?;
    let is_same = |(sent, stored): (&f64, &f64)| is_same_value(*sent, *stored) || stored.is_nan();
    let is_sent_again = held.has_row[0] && sent.values.iter().zip(&held.values.values).all(is_same);
    let is_still_forming = last_stored == first && reader.spec.revisions == Revisions::Replace;
    if !is_sent_again && !is_still_forming {
        for time in frame.times.iter_mut().filter(|time| **time < first + length) {
            *time += length;
        }
        remarks.push(format!(
            "The first time came twice in a clock change, and was taken as the second: {}.",
            frame.axis.format(frame.times[0])
        ));
    }
    Ok(())
}

/// The refusal of times without a zone that go back by up to an hour at night, as a clock change makes them.
pub fn clock_change(times: &Times, order: &Order, table: &Table) -> Option<Error> {
    let is_fault = |pair: &[i64]| order.rise(pair) <= 0;
    let row =
        times.values.windows(2).position(is_fault).filter(|_| times.lack_a_zone && times.axis == Axis::Instant)?;
    let pair = &times.values[row..row + 2];
    let is_night = !(4 * HOUR..23 * HOUR).contains(&pair[0].rem_euclid(DAY));
    let is_whole_hour = pair[0] % HOUR == 0;
    let goes_back = (-HOUR..0).contains(&order.rise(pair)) || (pair[0] == pair[1] && is_whole_hour);
    (is_night && goes_back).then(|| {
        let [before, after] = [pair[0], pair[1]].map(|time| times.axis.format(time).replace('Z', ""));
        fault!(
            Invalid,
            "{}: {after} comes after {before}, as when the clocks go back and an hour comes twice; if these are local times, name their zone with input.timezone (--timezone), such as America/New_York",
            table.place(row + 1)
        )
    })
}
