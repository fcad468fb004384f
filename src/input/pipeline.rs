//! Takes input through all the steps: its formats, its times and its shape.

use bytes::Bytes;
use std::borrow::Cow;

use super::formats::ipc::Stream;
use super::formats::open::{Content, Document, open};
use super::formats::source::Source;
use super::formats::workbook::Purpose;
use super::formats::{csv, folder, json};
use super::periods::Periods;
use super::reader::Reader;
use super::reader::notes::Parsed;
use super::shaping::join::{Joined, Part, join};
use super::table::Column;
use crate::base::error::{At, Result};
use crate::base::frame::Frame;
use crate::base::names::shorten;

impl Reader {
    /// Reads later files on the same time axis as `frame`.
    fn follow(&mut self, frame: &Frame) {
        self.axis = self.axis.max((!frame.is_empty()).then_some(frame.axis));
    }

    /// Reads one input, which may be an archive of files that do not contradict each other.
    pub fn read(&mut self, bytes: Bytes) -> Result<Parsed> {
        let parts = self.parts("", Source::Memory(bytes))?;
        self.join(parts)?.without_revisions()
    }

    /// The frames of the file `name`.
    pub fn parts(&mut self, name: &str, source: Source) -> Result<Vec<Part>> {
        let documents = open(source, Purpose::Rows, &self.settings, &self.limits)?;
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
            Content::Sheet(sheet) => sheet.table(&self.settings, &self.limits, false)?,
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

    /// The next batch of an open-ended stream, if all of it has arrived.
    pub fn read_batch(&self, stream: &mut Stream) -> Result<Option<Parsed>> {
        let Some(table) = stream.next(&self.limits)? else { return Ok(None) };
        self.join(vec![Part { name: String::new(), parsed: self.frame(table)? }])?.without_revisions().map(Some)
    }

    /// A period may be spread over several parts, so its rows become one only after the join.
    fn join_by_period(&self, mut parts: Vec<Part>, periods: &Periods) -> Result<Joined> {
        let collapse = |frame: &Frame| periods.collapse(frame, |name| self.aggregate_of(name));
        // Two files that date one month differently hold one return, which must not compound with itself.
        if parts.iter().all(|part| periods.are_rows_of(&part.parsed.frame)) {
            for Part { parsed, .. } in &mut parts {
                parsed.frame = collapse(&parsed.frame);
            }
        }
        let mut joined = join(parts, self)?;
        let Parsed { frame, notes } = &mut joined.parsed;
        let mut revised = Cow::Borrowed(&*frame);
        for Part { parsed, .. } in &mut joined.revisions {
            let revised = revised.to_mut();
            revised.amend(&parsed.frame);
            parsed.frame = collapse(revised);
        }
        let collapsed = collapse(frame);
        notes.remarks.extend(self.note_on_periods(frame, &collapsed));
        *frame = collapsed;
        Ok(joined)
    }

    /// Makes one table of `parts`, without the rows that are not to be taken yet.
    pub fn join(&self, parts: Vec<Part>) -> Result<Joined> {
        let mut joined = match self.periods() {
            Some(periods) => self.join_by_period(parts, &periods)?,
            None => join(parts, self)?,
        };
        let Parsed { frame, notes } = &mut joined.parsed;
        let on_globs = self.notes_on_globs(&frame.names, notes);
        notes.remarks.extend(on_globs.into_iter().chain(self.note_on_lookalikes(&frame.names)));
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
}
