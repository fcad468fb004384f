//! Cuts CSV or JSON lines that are still arriving into texts that can each be read alone.

use serde_json::Value;

use super::format::Format;
use super::{csv, json};
use crate::spec::InputSettings;

#[derive(Clone, Copy, PartialEq)]
enum Syntax {
    Csv,
    JsonLines,
    /// Such as Parquet, or JSON over many lines.
    OnlyWhole,
}

pub struct LineBatches {
    settings: InputSettings,
    /// `None` until the first row has come.
    syntax: Option<Syntax>,
    /// The lines before the first row, with which every batch starts.
    header: Vec<u8>,
    /// All that has not been taken yet.
    pending: Vec<u8>,
    /// How much of that has been sent, and held back.
    offered: usize,
    taken_lines: usize,
}

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|&byte| byte == b'\n')
}

fn length_of_lines(bytes: &[u8], count: usize) -> usize {
    lines(bytes).take(count).map(<[u8]>::len).sum()
}

impl LineBatches {
    pub fn new(settings: InputSettings) -> Self {
        Self { settings, syntax: None, header: Vec::new(), pending: Vec::new(), offered: 0, taken_lines: 0 }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
    }

    /// The rows that earlier batches have had.
    pub fn taken_lines(&self) -> usize {
        self.taken_lines
    }

    /// The length of the pending lines that have ended. In CSV a line end may lie within quotes.
    fn ended(&self) -> usize {
        let mut is_quoted = false;
        let mut length = 0;
        let mut ended = 0;
        for line in lines(&self.pending).filter(|line| line.ends_with(b"\n")) {
            is_quoted ^= self.syntax == Some(Syntax::Csv) && line.iter().filter(|&&byte| byte == b'"').count() % 2 == 1;
            length += line.len();
            ended = if is_quoted { ended } else { length };
        }
        ended
    }

    /// Tells the syntax, and sets the header aside, once there is enough to go by.
    fn learn(&mut self) -> Option<Syntax> {
        let start = &self.pending[..self.ended()];
        let text = String::from_utf8_lossy(start);
        let first_line = text.lines().find(|line| !line.trim().is_empty())?.trim_start_matches('\u{feff}');
        let (syntax, header_lines) = if Format::of(start) != Format::Text || start.contains(&0) {
            (Syntax::OnlyWhole, 0)
        } else if json::is_json(first_line) {
            // A batch of rows in one line would not let the daemon say which lines it has held back.
            let is_row = |rows: &Vec<Value>| rows.len() == 1;
            match json::values(first_line).ok().filter(is_row) {
                Some(rows) => (Syntax::JsonLines, usize::from(json::names(&rows[0]).is_some())),
                None => (Syntax::OnlyWhole, 0),
            }
        } else {
            (Syntax::Csv, csv::lines_before_rows(&text, &self.settings)?)
        };
        self.header = self.pending.drain(..length_of_lines(start, header_lines)).collect();
        Some(syntax)
    }

    /// The header and all the lines that have ended, if any of those is new.
    pub fn next(&mut self) -> Option<Vec<u8>> {
        if self.syntax.is_none() {
            self.syntax = self.learn();
        }
        match self.syntax? {
            Syntax::OnlyWhole => return None,
            // The daemon counts the rows of JSON, not its lines.
            Syntax::JsonLines => {
                let is_blank = |line: &&[u8]| line.ends_with(b"\n") && line.trim_ascii().is_empty();
                self.pending = lines(&self.pending).filter(|line| !is_blank(line)).flatten().copied().collect();
            }
            Syntax::Csv => {}
        }
        let ended = self.ended();
        if self.pending[self.offered.min(ended)..ended].trim_ascii().is_empty() {
            return None;
        }
        self.offered = ended;
        Some([&self.header, &self.pending[..ended]].concat())
    }

    /// Forgets the last batch's lines, but for those from the one that the daemon has held back.
    pub fn settle(&mut self, held_from_line: Option<u64>) {
        let batch = &self.pending[..self.offered];
        let header_lines = lines(&self.header).count();
        let taken =
            held_from_line.map_or(lines(batch).count(), |line| (line as usize).saturating_sub(header_lines + 1));
        let length = length_of_lines(batch, taken);
        self.pending.drain(..length);
        self.offered -= length;
        self.taken_lines += taken;
    }

    /// All that is left at the end of the input, unless every row has been taken.
    pub fn finish(self) -> Option<Vec<u8>> {
        let is_done = self.taken_lines > 0 && self.pending.trim_ascii().is_empty();
        (!is_done).then(|| [self.header, self.pending].concat())
    }
}
