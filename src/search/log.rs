//! The log: every entry that a search has accepted, with where it came from.

use std::ops::RangeInclusive;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::catalog::hash_declaration;
use super::ledger::Ledger;
use super::{Delivery, Entry, Selection};
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::{listed, shorten};
use crate::base::numbers::counted;
use crate::base::random::{hash_text, mix};
use crate::history::EntryNumber;

/// The most characters that are kept of a source or a reason.
const LONGEST_NOTE: usize = 1000;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Provenance {
    /// When the entry was accepted, in seconds since 1970.
    second: Option<i64>,
    source: Option<String>,
    reason: Option<String>,
}

impl Provenance {
    pub fn new(time: Option<Timestamp>, source: &str, reason: Option<&str>) -> Self {
        let note = |text: &str| Some(shorten(text.trim(), LONGEST_NOTE)).filter(|note| !note.is_empty());
        Self { second: time.map(|time| time.as_second()), source: note(source), reason: reason.and_then(note) }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Record {
    pub provenance: Provenance,
    pub entry: Entry,
}

pub type VisitRecord<'a> = &'a mut dyn FnMut(EntryNumber, &Record) -> Result<()>;

/// Where a search's records are kept.
pub trait Log {
    /// Visits those of `entries` that exist, in order.
    fn visit(&self, entries: RangeInclusive<EntryNumber>, visit: VisitRecord) -> Result<()>;
}

impl Log for Vec<Record> {
    fn visit(&self, entries: RangeInclusive<EntryNumber>, visit: VisitRecord) -> Result<()> {
        let mut wanted = (1..).zip(self).filter(|(number, _)| entries.contains(number));
        wanted.try_for_each(|(number, record)| visit(number, record))
    }
}

/// What an entry of the log was.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EntryKind {
    /// The search's settings were fixed, or changed by a rebuild.
    Settings,
    /// New rows.
    Observations,
    /// Changed or late rows, and any new ones that came with them.
    Revision,
    /// New columns for stored rows.
    Series,
    /// Models, or features.
    Models,
    /// Models were retired.
    Retire,
    /// An earlier entry was undone.
    Undo,
    /// Input that changed no row and no model.
    Nothing,
}

/// One line of the log.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LogEntry {
    /// Its number, from 1.
    pub entry: u64,
    /// When it was accepted, if the search was told the time.
    pub when: Option<String>,
    /// What it was.
    pub what: EntryKind,
    /// What it held, in words.
    pub detail: String,
    /// Where it came from.
    pub source: Option<String>,
    /// The reason that came with it.
    pub reason: Option<String>,
    /// Whether a later entry has undone it.
    pub undone: bool,
    /// That entry.
    pub undone_by: Option<u64>,
    /// A hash of what it held, by which it can be found in another shard.
    pub digest: String,
}

impl Ledger {
    /// Some entries of the search's `log`.
    pub fn read_log(&self, log: &dyn Log, entries: RangeInclusive<EntryNumber>) -> Result<Vec<LogEntry>> {
        let mut lines = Vec::new();
        log.visit(entries, &mut |number, record| {
            lines.push(self.log_entry(number, record));
            Ok(())
        })?;
        Ok(lines)
    }

    pub fn log_entry(&self, number: EntryNumber, Record { provenance, entry }: &Record) -> LogEntry {
        let when = provenance.second.and_then(|second| Timestamp::from_second(second).ok());
        let undone_by = self.undone.get(&number).copied();
        LogEntry {
            entry: number,
            when: when.map(|time| time.to_string()),
            what: kind(entry),
            detail: detail(entry),
            source: provenance.source.clone(),
            reason: provenance.reason.clone(),
            undone: undone_by.is_some(),
            undone_by,
            digest: format!("{:016x}", digest(entry)),
        }
    }
}

fn kind(entry: &Entry) -> EntryKind {
    match entry {
        Entry::Settings => EntryKind::Settings,
        Entry::Retirement(_) => EntryKind::Retire,
        Entry::Undo(_) | Entry::Abandonment(_) => EntryKind::Undo,
        Entry::Delivery(Delivery { revised: Some(_), .. }) => EntryKind::Revision,
        Entry::Delivery(Delivery { rows: Some(_), .. }) => EntryKind::Observations,
        Entry::Delivery(Delivery { series: Some(_), .. }) => EntryKind::Series,
        Entry::Delivery(Delivery { features, models, .. }) if features.len() + models.len() > 0 => EntryKind::Models,
        Entry::Delivery(_) => EntryKind::Nothing,
    }
}

fn detail(entry: &Entry) -> String {
    match entry {
        Entry::Settings => String::new(),
        Entry::Undo(undo) => format!("entry {}", undo.entry),
        Entry::Abandonment(entry) => format!("the models of entry {entry} leave the maxima"),
        Entry::Retirement(retirement) => selected(&retirement.selection).join("; "),
        Entry::Delivery(delivery) => contents(delivery).join("; "),
    }
}

fn selected(Selection { models, matching, reading }: &Selection) -> Vec<String> {
    let parts = [("models", listed(models)), ("ids matching", listed(matching)), ("models reading", listed(reading))];
    parts.into_iter().filter(|(_, names)| !names.is_empty()).map(|(label, names)| format!("{label} {names}")).collect()
}

fn contents(delivery: &Delivery) -> Vec<String> {
    let Delivery { features, series, revised, rows, models, discards, .. } = delivery;
    let mut parts = Vec::new();
    parts.extend(revised.as_deref().map(|rows| extent(rows, "revised row")));
    parts.extend(rows.as_deref().map(|rows| extent(rows, "new row")));
    parts.extend(series.as_deref().map(|series| format!("{} in {}", listed(&*series.names), extent(series, "row"))));
    if !features.is_empty() {
        parts.push(format!("features {}", listed(features.iter().map(|(name, _)| name))));
    }
    if !models.is_empty() {
        parts.push(format!("models {}", listed(models.iter().map(|spec| spec.label()))));
    }
    if !discards.is_empty() {
        parts.push(counted(discards.iter().map(|discard| discard.values).sum(), "discarded value"));
    }
    parts
}

/// Such as "3 rows, 2024-01-03 to 2024-01-05".
fn extent(frame: &Frame, noun: &str) -> String {
    let rows = counted(frame.len(), noun);
    match frame.times[..] {
        [] => rows,
        [only] => format!("{rows}, {}", frame.axis.format(only)),
        [first, .., last] => format!("{rows}, {} to {}", frame.axis.format(first), frame.axis.format(last)),
    }
}

fn digest(entry: &Entry) -> u64 {
    let Entry::Delivery(delivery) = entry else { return hash_text(&detail(entry)) };
    let frames = delivery.frames().flat_map(|frame| {
        let names = frame.names.iter().map(|name| hash_text(name));
        let times = frame.times.iter().map(|&time| time as u64);
        names.chain(times).chain(frame.values.iter().map(|value| value.to_bits()))
    });
    frames.chain(delivery.models.iter().map(hash_declaration)).fold(0, mix)
}
