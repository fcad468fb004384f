//! Several frames as one, joined on the time.
//!
//! Columns of one name are one column if they agree wherever both have a value. If they are plainly different
//! models, they are named by their files. Anything else is a revision, which is not the join's to make.

use std::path::Path;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::long::key_advice;
use crate::base::error::{Error, Result, fault, refuse};
use crate::base::frame::{ABSENT, Frame, is_absent, is_same_value};
use crate::base::names::{Names, excerpt, listed};
use crate::input::reader::Reader;
use crate::input::reader::notes::{Notes, Omission, Parsed};
use crate::input::table::headers::is_key_name;
use crate::spec::Revisions;

/// A few rows that all differ may be a revision of those rows.
const FEWEST_RIVAL_ROWS: usize = 10;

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

/// How a part's column compares with what the earlier parts have of it.
#[derive(Default)]
struct Agreement {
    /// Rows in which both have a value, other than both zero.
    shared: usize,
    differing: usize,
    /// In the part.
    first_differing_row: Option<usize>,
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
        for holders in self.holders().into_values() {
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
            self.add(&holders)?;
        }
        self.reader.limits.check_columns(self.names.len())
    }

    /// Fills the gaps of `column` from the given rows of a part's.
    fn lay(&self, holder: Holder, rows: std::ops::Range<usize>, column: &mut [f64]) -> Agreement {
        let mut agreement = Agreement::default();
        let values = self.frame(holder).column_at(holder.column);
        for row in rows.filter(|&row| !is_absent(values[row])) {
            let cell = &mut column[self.positions[holder.part][row]];
            if cell.is_nan() {
                *cell = values[row];
            } else if !values[row].is_nan() && (*cell != 0.0 || values[row] != 0.0) {
                agreement.shared += 1;
                if !is_same_value(*cell, values[row]) {
                    agreement.differing += 1;
                    agreement.first_differing_row.get_or_insert(row);
                }
            }
        }
        agreement
    }

    fn add(&mut self, holders: &[Holder]) -> Result<()> {
        let name = self.name(holders[0]).clone();
        let mut column = vec![ABSENT; self.rows];
        // An export's last row may have been forming, and then gives way to a later export's.
        let settled = |holder: Holder| self.frame(holder).len() - usize::from(self.reader.skips_last());
        let agreements =
            Vec::from_iter(holders.iter().map(|&holder| self.lay(holder, 0..settled(holder), &mut column)));
        for &holder in holders {
            self.lay(holder, settled(holder)..self.frame(holder).len(), &mut column);
        }
        let is_rival = |(agreement, &holder): (&Agreement, &Holder)| {
            2 * agreement.differing > agreement.shared
                && agreement.differing >= FEWEST_RIVAL_ROWS.min(self.frame(holder).len().max(2))
        };
        let are_rivals = matches!(self.reader.spec.revisions, Revisions::Refuse | Revisions::Fill)
            && agreements.iter().zip(holders).any(is_rival);
        if holders.len() > 1 && self.are_separate(holders, are_rivals)? {
            return self.add_by_file(holders);
        }
        for (agreement, &holder) in agreements.iter().zip(holders) {
            let Some(row) = agreement.first_differing_row else { continue };
            self.revising.insert(holder.part);
            if self.contradiction.is_none() {
                self.contradiction = Some(self.contradiction_at(holder, row, &column));
            }
        }
        self.push(name, column)
    }

    /// Whether columns of one name are a model each. Refuses those that need a key to tell.
    fn are_separate(&self, holders: &[Holder], are_rivals: bool) -> Result<bool> {
        let name = self.name(holders[0]);
        let labels = |holder: &Holder| &self.parts[holder.part].parsed.notes.labels;
        let values_of = |label: &String| {
            let values = holders.iter().filter_map(|holder| labels(holder).iter().find(|(other, _)| other == label));
            IndexSet::<&String>::from_iter(values.map(|(_, value)| value))
        };
        let is_key = |label: &&String| {
            Some(*label) != self.reader.settings.key.as_ref()
                && (are_rivals || is_key_name(label))
                && values_of(label).len() > 1
        };
        let key = labels(&holders[0]).iter().map(|(label, _)| label).find(is_key);
        let may_split =
            (are_rivals || key.is_some()) && self.reader.kind_of(name).is_some() && !self.reader.is_named(name);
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

    fn add_by_file(&mut self, holders: &[Holder]) -> Result<()> {
        let name = self.name(holders[0]).clone();
        let files = file_labels(&Vec::from_iter(holders.iter().map(|holder| &*self.parts[holder.part].name)));
        let is_alone = holders.iter().all(|&holder| self.frame(holder).names.len() == 1);
        let names =
            Vec::from_iter(files.into_iter().map(|file| if is_alone { file } else { format!("{name}[{file}]") }));
        self.remarks.push(format!(
            "Different columns are named `{}`, so each was named by its file: {}.",
            excerpt(&name),
            listed(&names)
        ));
        for (&holder, name) in holders.iter().zip(names) {
            self.reader.limits.check_decoded(8.0 * self.rows as f64 * holders.len() as f64)?;
            let mut column = vec![ABSENT; self.rows];
            self.lay(holder, 0..self.frame(holder).len(), &mut column);
            self.push(name, column)?;
        }
        Ok(())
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

/// The shortest telling names of some files: their stems, or else the parts of their paths that differ.
fn file_labels(paths: &[&str]) -> Vec<String> {
    let components = |path: &str| {
        let mut path = Path::new(path).to_path_buf();
        while path.extension().is_some_and(|extension| is_extension(&extension.to_string_lossy())) {
            path.set_extension("");
        }
        Vec::from_iter(path.iter().rev().map(|component| component.to_string_lossy().into_owned()))
    };
    let paths = Vec::from_iter(paths.iter().map(|path| components(path)));
    let depth = paths.iter().map(Vec::len).max().unwrap_or(0);
    let at = |level: usize| Vec::from_iter(paths.iter().map(|path| path.get(level).cloned().unwrap_or_default()));
    let distinct = |labels: &[String]| IndexSet::<&String>::from_iter(labels).len();
    let whole = || paths.iter().map(|path| Vec::from_iter(path.iter().rev().cloned()).join("/")).collect();
    (0..depth).map(at).find(|labels| distinct(labels) == paths.len()).unwrap_or_else(whole)
}

fn is_extension(text: &str) -> bool {
    const EXTENSIONS: [&str; 16] = [
        "csv", "tsv", "txt", "json", "jsonl", "ndjson", "parquet", "pq", "snappy", "arrow", "feather", "ipc", "gz",
        "zst", "zip", "xlsx",
    ];
    EXTENSIONS.iter().any(|extension| text.eq_ignore_ascii_case(extension))
}
