//! Reads observations and series the way one search needs them.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::join::{Joined, Part, join};
use super::open::{Content, Document, open};
use super::table::{Column, Table};
use super::{Parsed, Source, csv, folder, json};
use crate::base::error::{At, Result};
use crate::base::frame::Frame;
use crate::base::memory::Claim;
use crate::base::names::{Names, Spellings, shorten};
use crate::base::time::Axis;
use crate::history::History;
use crate::search::Search;
use crate::spec::{InputSettings, Kind, Limits, ModelSpec, SearchSpec};

/// What one request says of how to read it.
#[derive(Clone, Default)]
pub struct ReadOptions {
    /// In the place of the search's own.
    pub settings: InputSettings,
    /// The kind of model that every column is to become.
    pub kind: Option<Kind>,
    /// Whether these are only the lines so far of a longer text.
    pub expects_more: bool,
}

#[derive(Clone)]
pub struct Reader {
    pub spec: Arc<SearchSpec>,
    pub limits: Limits,
    pub history: History,
    pub settings: InputSettings,
    pub(super) kind: Option<Kind>,
    pub(super) expects_more: bool,
    pub(super) axis: Option<Axis>,
    pub(super) known: Arc<Names>,
    spellings: Arc<OnceLock<Spellings>>,
    /// Beside the config's, those that may yet take a column.
    pub declarations: Vec<ModelSpec>,
    /// Whether a table without a time column may be taken in the order of its rows.
    pub numbers_rows: bool,
}

impl Reader {
    pub fn new(search: &Search) -> Self {
        Self {
            spec: search.spec().clone(),
            limits: search.spec().limits.clone(),
            history: search.contents().history.clone(),
            settings: search.spec().input.clone(),
            kind: None,
            expects_more: false,
            axis: search.contents().axis(),
            known: search.contents().catalog.columns.clone(),
            spellings: Arc::default(),
            declarations: search.contents().catalog.open_declarations.iter().map(|open| open.spec.clone()).collect(),
            numbers_rows: false,
        }
    }

    pub fn for_request(&self, options: &ReadOptions, claim: &Arc<Claim>) -> Self {
        let mut settings = self.settings.overridden_by(&options.settings);
        // Columns that are to be models are no more assets of the config's field.
        if options.kind.is_some() {
            settings.field.clone_from(&options.settings.field);
        }
        Self {
            limits: self.limits.charged_to(claim),
            settings,
            kind: options.kind,
            expects_more: options.expects_more,
            ..self.clone()
        }
    }

    /// Whether a column is stored, in whichever letter case.
    pub(super) fn is_stored(&self, name: &str) -> bool {
        self.known.contains(name) || self.spellings.get_or_init(|| Spellings::of(&*self.known)).find(name).is_some()
    }

    /// Reads later files on the same time axis as `frame`.
    fn follow(&mut self, frame: &Frame) {
        self.axis = self.axis.max((!frame.is_empty()).then_some(frame.axis));
    }

    /// One input, which may be an archive of files that do not contradict each other.
    pub fn read(&mut self, bytes: Bytes) -> Result<Parsed> {
        let parts = self.parts("", Source::Memory(bytes))?;
        self.join(parts)?.without_revisions()
    }

    /// The frames of the file `name`.
    pub fn parts(&mut self, name: &str, source: Source) -> Result<Vec<Part>> {
        let documents = open(source, &self.settings, &self.limits)?;
        self.numbers_rows &= documents.len() == 1;
        let mut parts = Vec::new();
        for document in documents {
            let member = shorten(&document.path, 200);
            let path = Vec::from_iter([name, &document.path].into_iter().filter(|part| !part.is_empty())).join("/");
            let parsed = self.parse(&path, document);
            let parsed = if member.is_empty() { parsed } else { parsed.at(member) }?;
            self.follow(&parsed.frame);
            parts.push(Part { name: path, parsed });
        }
        Ok(parts)
    }

    fn parse(&self, path: &str, Document { mut formats, content, notes, .. }: Document) -> Result<Parsed> {
        let mut table = match content {
            Content::Table(table) => table,
            Content::Sheet(text) => csv::read_sheet(&text, &self.settings, &self.limits, false)?,
            Content::Text(text) if json::is_json(&text) => {
                formats.push("JSON");
                json::read(&text, &self.settings.header_names(), &self.limits)?
            }
            Content::Text(text) => {
                formats.push("CSV");
                csv::read(&text, &self.settings, &self.limits, false)?
            }
        };
        table.notes.extend(notes);
        let partitions = folder::partitions(path);
        for (name, value) in &partitions {
            self.limits.check_decoded((value.len() + 8) as f64 * table.rows as f64)?;
            table.implied.push(Column::constant(name, value, table.rows));
        }
        let mut parsed = self.frame(table)?;
        parsed.notes.formats = formats;
        parsed.notes.labels.extend(partitions);
        Ok(parsed)
    }

    /// One batch of an open-ended stream.
    pub(super) fn read_batch(&self, table: Table) -> Result<Parsed> {
        self.join(vec![Part { name: String::new(), parsed: self.frame(table)? }])?.without_revisions()
    }

    /// Makes one table of `parts`, without the rows that are not to be taken yet.
    pub fn join(&self, parts: Vec<Part>) -> Result<Joined> {
        let mut joined = join(parts, self)?;
        let Parsed { frame, notes } = &mut joined.parsed;
        let Some(&newest) = frame.times.last() else { return Ok(joined) };
        let kept = match notes.held {
            Some(held) if held.is_all => 0,
            Some(_) => frame.len() - 1,
            None if self.skips_last() => {
                notes
                    .remarks
                    .push(format!("The newest row, {}, was left out as still forming.", frame.axis.format(newest)));
                frame.len() - 1
            }
            None => return Ok(joined),
        };
        *frame = frame.slice(0..kept);
        for Part { parsed: Parsed { frame, .. }, .. } in &mut joined.revisions {
            *frame = frame.slice(0..frame.times.partition_point(|&time| time < newest));
        }
        Ok(joined)
    }

    pub(super) fn skips_last(&self) -> bool {
        self.settings.skip_last == Some(true)
    }
}
