//! Several frames as one, joined on the time.
//!
//! Columns of one name are one column, unless the files are [separate runs](super::runs): then each is named by its
//! file. Values that differ otherwise are a revision, which is not the join's to make.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::long::key_advice;
use super::runs::{self, Kinship, Stretch};
use crate::base::error::{Error, Result, fault, refuse};
use crate::base::frame::{ABSENT, Frame, is_absent, is_same_value};
use crate::base::names::{Names, excerpt, listed};
use crate::expr::PanelName;
use crate::input::reader::Reader;
use crate::input::reader::notes::{Notes, Omission, Parsed};
use crate::input::table::headers::is_key_name;
use crate::spec::Revisions;

/// One file's frame.
#[derive(Clone)]
pub struct Part {
    pub name: String,
    pub parsed: Parsed,
}

#[derive(Clone)]
pub struct Joined {
    /// Where parts contradict each other, it has the earliest one's values.
    pub parsed: Parsed,
    /// The parts that contradict earlier ones, and the first place in which one does.
    pub revisions: Vec<Part>,
    contradiction: Option<Error>,
}

impl Joined {
    pub fn without_revisions(self) -> Result<Parsed> {
        self.contradiction.map_or(Ok(self.parsed), Err)
    }
}

/// A part's column.
#[derive(Clone, Copy)]
struct Holder {
    part: usize,
    column: usize,
}

/// The columns of one name.
struct Namesakes {
    holders: Vec<Holder>,
    kinship: Kinship,
}

/// The parts of one run's column, and the name of that run.
struct Run {
    label: String,
    holders: Vec<Holder>,
}

struct Joiner<'a> {
    reader: &'a Reader,
    parts: &'a [Part],
    /// By part, where each of its rows is among all.
    positions: Vec<Vec<usize>>,
    rows: usize,
    names: Names,
    values: Vec<f64>,
    remarks: Vec<String>,
    revising: IndexSet<usize>,
    contradiction: Option<Error>,
}

pub fn join(mut parts: Vec<Part>, reader: &Reader) -> Result<Joined> {
    let notes = merge_notes(&parts);
    if parts.iter().any(|part| !part.parsed.frame.is_empty()) {
        parts.retain(|part| !part.parsed.frame.is_empty());
    } else {
        parts.truncate(1);
    }
    if parts.len() == 1 {
        let parsed = Parsed { frame: parts.remove(0).parsed.frame, notes };
        return Ok(Joined { parsed, revisions: Vec::new(), contradiction: None });
    }
    sort(&mut parts);
    check_axes(&parts)?;
    let frames = || parts.iter().map(|part| &part.parsed.frame);
    let mut times = Vec::from_iter(frames().flat_map(|frame| &frame.times).copied());
    times.sort();
    times.dedup();
    let position = |time: &i64| times.partition_point(|other| other < time);
    let mut joiner = Joiner {
        reader,
        parts: &parts,
        positions: frames().map(|frame| frame.times.iter().map(position).collect()).collect(),
        rows: times.len(),
        names: Names::new(),
        values: Vec::new(),
        remarks: Vec::new(),
        revising: IndexSet::new(),
        contradiction: None,
    };
    joiner.add_all(&notes)?;
    let Joiner { names, values, remarks, mut revising, contradiction, .. } = joiner;
    revising.sort();
    let axis = frames().map(|frame| frame.axis).max().expect("there are several parts");
    let parsed = Parsed {
        frame: Frame { axis, times, names: Arc::new(names), values },
        notes: Notes { remarks: [notes.remarks, remarks].concat(), ..notes },
    };
    Ok(Joined { parsed, revisions: revising.into_iter().map(|part| parts[part].clone()).collect(), contradiction })
}

/// Earliest first. Parts that start together stay as they were given, since the later may revise the earlier.
fn sort(parts: &mut [Part]) {
    parts.sort_by_key(|part| part.parsed.frame.times[0]);
}

fn check_axes(parts: &[Part]) -> Result<()> {
    let find = |is_dated: bool| parts.iter().find(|part| part.parsed.frame.axis.is_calendar() == is_dated);
    match (find(true), find(false)) {
        (Some(dated), Some(numbered)) => {
            refuse!("the times of {} are dates, and those of {} plain integers", dated.name, numbered.name)
        }
        _ => Ok(()),
    }
}

/// A remark that several parts make is made once.
fn merge_notes(parts: &[Part]) -> Notes {
    let mut sources = IndexMap::<&String, Vec<&String>>::new();
    for Part { name, parsed } in parts {
        for remark in &parsed.notes.remarks {
            sources.entry(remark).or_default().push(name);
        }
    }
    let attribute = |(remark, names): (&String, Vec<&String>)| match &names[..] {
        [only] if !only.is_empty() => format!("{only}: {remark}"),
        [first, others @ ..] if !first.is_empty() => format!("{first} and {} more: {remark}", others.len()),
        _ => remark.clone(),
    };
    Notes {
        remarks: sources.into_iter().map(attribute).collect(),
        skipped: parts.iter().flat_map(|part| part.parsed.notes.skipped.clone()).collect(),
        ..parts[0].parsed.notes.clone()
    }
}

impl Joiner<'_> {
    fn frame(&self, holder: Holder) -> &Frame {
        &self.parts[holder.part].parsed.frame
    }

    fn name(&self, holder: Holder) -> &String {
        &self.frame(holder).names[holder.column]
    }

    /// By name, without regard to case unless a part has both spellings.
    fn holders(&self) -> IndexMap<String, Vec<Holder>> {
        let mut groups = IndexMap::<String, Vec<Holder>>::new();
        for (part, Part { parsed, .. }) in self.parts.iter().enumerate() {
            let lowered = Names::from_iter(parsed.frame.names.iter().map(|name| name.to_lowercase()));
            let names = if lowered.len() == parsed.frame.names.len() { &lowered } else { &parsed.frame.names };
            for (column, name) in names.iter().enumerate() {
                groups.entry(name.clone()).or_default().push(Holder { part, column });
            }
        }
        groups
    }

    fn add_all(&mut self, notes: &Notes) -> Result<()> {
        let given: usize = self.parts.iter().map(|part| part.parsed.frame.values.len()).sum();
        let skipped = IndexMap::<_, _>::from_iter(notes.skipped.iter().map(|skipped| (&skipped.name, &skipped.reason)));
        let namesakes = Vec::from_iter(
            self.holders().into_values().map(|holders| Namesakes { kinship: self.kinship(&holders), holders }),
        );
        let are_runs = namesakes.iter().any(|namesakes| self.shows_runs(namesakes));
        for namesakes in &namesakes {
            let holders = &namesakes.holders;
            let name = self.name(holders[0]);
            match skipped.get(name) {
                // A short part may not have shown what the column is.
                Some(Omission::NoData(_) | Omission::Twin) => continue,
                Some(Omission::NotNumbers(cause)) => refuse!(
                    "the column `{}` has numbers in {}, but in another file {cause}",
                    excerpt(name),
                    self.parts[holders[0].part].name
                ),
                None => {}
            }
            // The parts are in memory already, so the limit is on what joining adds to them.
            let cells = self.rows as f64 * (self.names.len() + 1) as f64;
            self.reader.limits.check_decoded(8.0 * (cells - given as f64))?;
            self.reader.limits.check_joined(8.0 * given as f64, 8.0 * cells)?;
            self.add(namesakes, are_runs)?;
        }
        self.reader.limits.check_columns(self.names.len())
    }

    /// The rows of a part that stand. An export's last may have been forming, and then gives way to a later export's.
    fn settled_rows(&self, holder: Holder) -> usize {
        self.frame(holder).len() - usize::from(self.reader.skips_last())
    }

    fn kinship(&self, holders: &[Holder]) -> Kinship {
        let stretch = |&holder: &Holder| Stretch {
            path: &self.parts[holder.part].name,
            positions: &self.positions[holder.part],
            values: &self.frame(holder).column_at(holder.column)[..self.settled_rows(holder)],
        };
        let follows = |pair: &[Holder]| self.positions[pair[0].part].last() < self.positions[pair[1].part].first();
        match holders.windows(2).all(follows) {
            true => Kinship::OneSeries,
            false => runs::kinship(holders.iter().map(stretch).collect(), self.rows),
        }
    }

    /// Under settings that expect files to contradict each other, they are revisions of one series.
    fn expects_revisions(&self) -> bool {
        matches!(self.reader.spec.revisions, Revisions::Replace | Revisions::KeepFirst)
    }

    /// Whether a column would be a model, and under any name.
    fn is_trial(&self, name: &str) -> bool {
        self.reader.kind_of(name).is_some() && !self.reader.is_needed(name)
    }

    /// Whether some columns show that their files are separate runs.
    fn shows_runs(&self, Namesakes { holders, kinship }: &Namesakes) -> bool {
        let name = self.name(holders[0]);
        let is_stored =
            |run: &Run| [&run.label, &keyed(name, &run.label)].iter().any(|name| self.reader.known.contains(*name));
        let were_runs =
            || holders.len() > 1 && !self.reader.known.is_empty() && self.runs(holders).iter().any(is_stored);
        let differ = *kinship >= Kinship::Interleaved && !self.expects_revisions();
        (differ || were_runs()) && self.is_trial(name)
    }

    /// Fills the gaps of `column` from the given rows of a part's. Returns the first of them that contradicts it.
    fn lay(&self, holder: Holder, rows: std::ops::Range<usize>, column: &mut [f64]) -> Option<usize> {
        let values = self.frame(holder).column_at(holder.column);
        let mut first_differing = None;
        for row in rows.filter(|&row| !is_absent(values[row])) {
            let cell = &mut column[self.positions[holder.part][row]];
            if cell.is_nan() {
                *cell = values[row];
            } else if !values[row].is_nan() && !is_same_value(*cell, values[row]) {
                first_differing.get_or_insert(row);
            }
        }
        first_differing
    }

    fn add(&mut self, namesakes: &Namesakes, are_runs: bool) -> Result<()> {
        let Namesakes { holders, kinship } = namesakes;
        let name = self.name(holders[0]).clone();
        if holders.len() > 1 && self.are_separate(namesakes, are_runs)? {
            return self.add_by_run(holders);
        }
        if are_runs && ![Kinship::OneSeries, Kinship::Interleaved].contains(kinship) {
            refuse!(
                "the files are separate runs, and differ in `{}`, which the search needs as one column; keep it in one file only",
                excerpt(&name)
            );
        }
        if *kinship == Kinship::Interleaved {
            self.remarks.push(format!(
                "Several files have `{}` over the same span at different times, and it was taken as one series. If they are separate runs, give each column a name of its own.",
                excerpt(&name)
            ));
        }
        self.add_one(name, holders)
    }

    fn add_one(&mut self, name: String, holders: &[Holder]) -> Result<()> {
        let mut column = vec![ABSENT; self.rows];
        for &holder in holders {
            let Some(row) = self.lay(holder, 0..self.settled_rows(holder), &mut column) else { continue };
            self.revising.insert(holder.part);
            if self.contradiction.is_none() {
                self.contradiction = Some(self.contradiction_at(holder, row, &column));
            }
        }
        for &holder in holders {
            self.lay(holder, self.settled_rows(holder)..self.frame(holder).len(), &mut column);
        }
        self.push(name, column)
    }

    /// Whether columns of one name are a series each. Refuses those that need a key to tell.
    fn are_separate(&self, namesakes: &Namesakes, are_runs: bool) -> Result<bool> {
        let Namesakes { holders, kinship } = namesakes;
        let name = self.name(holders[0]);
        let labels = |holder: &Holder| &self.parts[holder.part].parsed.notes.labels;
        let values_of = |label: &String| {
            let values = holders.iter().filter_map(|holder| labels(holder).iter().find(|(other, _)| other == label));
            IndexSet::<&String>::from_iter(values.map(|(_, value)| value))
        };
        let are_rivals = *kinship == Kinship::Rivals && !self.expects_revisions();
        let is_key = |label: &&String| {
            Some(*label) != self.reader.settings.key.as_ref()
                && (are_rivals || is_key_name(label))
                && values_of(label).len() > 1
        };
        let key = labels(&holders[0]).iter().map(|(label, _)| label).find(is_key);
        let differs_by_run = are_runs && *kinship != Kinship::OneSeries && !self.reader.is_needed(name);
        let may_split = differs_by_run || self.shows_runs(namesakes) || (key.is_some() && self.is_trial(name));
        match key {
            Some(key) if !may_split || values_of(key).len() < holders.len() => refuse!(
                "the files differ in `{}` ({}), so their columns `{}` must not be pooled; {}",
                excerpt(key),
                listed(values_of(key)),
                excerpt(name),
                key_advice(key)
            ),
            _ => Ok(may_split),
        }
    }

    /// A run is a folder if each holds one series in several files, and otherwise a file.
    fn runs(&self, holders: &[Holder]) -> Vec<Run> {
        let path = |holder: &Holder| self.parts[holder.part].name.as_str();
        let mut folders = IndexMap::<&str, Vec<Holder>>::new();
        for holder in holders {
            folders.entry(path(holder).rsplit_once('/').map_or("", |(folder, _)| folder)).or_default().push(*holder);
        }
        let are_folders = (2..holders.len()).contains(&folders.len())
            && folders.values().all(|holders| self.kinship(holders) == Kinship::OneSeries);
        let (paths, members): (Vec<_>, Vec<_>) = match are_folders {
            true => folders.into_iter().unzip(),
            false => holders.iter().map(|holder| (path(holder), vec![*holder])).unzip(),
        };
        runs::labels(&paths).into_iter().zip(members).map(|(label, holders)| Run { label, holders }).collect()
    }

    fn add_by_run(&mut self, holders: &[Holder]) -> Result<()> {
        let name = self.name(holders[0]).clone();
        let runs = self.runs(holders);
        let is_alone = holders.iter().all(|&holder| self.frame(holder).names.len() == 1)
            && runs.iter().all(|run| self.reader.kind_of(&run.label) == self.reader.kind_of(&name));
        let names =
            Vec::from_iter(runs.iter().map(|run| if is_alone { run.label.clone() } else { keyed(&name, &run.label) }));
        if self.is_trial(&name) {
            self.remarks.push(format!(
                "Different columns are named `{}`, so each was named by its file: {}.",
                excerpt(&name),
                listed(&names)
            ));
        }
        let size = 8.0 * self.rows as f64 * (self.names.len() + runs.len()) as f64;
        self.reader.limits.check_decoded(size)?;
        runs.iter().zip(names).try_for_each(|(run, name)| self.add_one(name, &run.holders))
    }

    fn push(&mut self, name: String, column: Vec<f64>) -> Result<()> {
        if let Some(name) = self.names.replace(name) {
            refuse!("two columns would be named `{}`; rename a file or a column", excerpt(&name));
        }
        self.values.extend(column);
        Ok(())
    }

    fn contradiction_at(&self, holder: Holder, row: usize, column: &[f64]) -> Error {
        let frame = self.frame(holder);
        let part = &self.parts[holder.part].name;
        fault!(
            Conflict,
            "the row at {} has changed: `{}` is {} in {}, and {} in an earlier one; send the parts one by one, the later as a revision",
            frame.axis.format(frame.times[row]),
            excerpt(self.name(holder)),
            frame.column_at(holder.column)[row],
            if part.is_empty() { "a later part" } else { part },
            column[self.positions[holder.part][row]]
        )
    }
}

fn keyed(field: &str, key: &str) -> String {
    PanelName { field, asset: key }.to_string()
}
