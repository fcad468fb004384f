//! A file's lines, and what each looks like.

use csv::{ReaderBuilder, StringRecord};

use crate::base::error::{Result, fault};
use crate::input::table::numbers;
use crate::input::times::zones::is_time;
use crate::spec::Decimal;

pub struct Line {
    pub number: u64,
    /// Whether an empty line stands before this one.
    pub after_gap: bool,
    pub cells: StringRecord,
}

pub fn is_value(cell: &str) -> bool {
    cell.contains(|c: char| c.is_ascii_digit())
        && (is_time(cell)
            || [Decimal::Point, Decimal::Comma].into_iter().any(|mark| numbers::parse(cell, mark).is_some()))
}

impl Line {
    pub fn cell(&self, index: usize) -> &str {
        self.cells.get(index).unwrap_or_default().trim()
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(str::trim).filter(|cell| !cell.is_empty())
    }

    pub fn has_values(&self) -> bool {
        self.filled().any(is_value)
    }

    /// A line such as "Total", "Transform:" or a comment, which may hold numbers but is no observation.
    pub fn is_remark(&self) -> bool {
        const SUMMARIES: [&str; 9] =
            ["total", "totals", "grand total", "sum", "mean", "average", "count", "min", "max"];
        let first = self.filled().next().unwrap_or_default();
        first.ends_with(':')
            || (first.starts_with('#') && !numbers::is_missing(first))
            || SUMMARIES.iter().any(|word| first.eq_ignore_ascii_case(word))
    }

    /// Dashes or the like under a header.
    pub fn is_rule(&self) -> bool {
        self.filled().all(|cell| cell.len() > 2 && !cell.contains(char::is_alphanumeric))
    }

    /// Words, as in a title or a footer. A broken date is not words.
    pub fn is_prose(&self) -> bool {
        let has_word = |cell: &str| {
            !numbers::is_missing(cell) && cell.split(|c: char| !c.is_alphabetic()).any(|word| word.chars().count() >= 3)
        };
        self.filled().next().is_some_and(has_word) && (self.filled().count() == 1 || !self.has_values())
    }
}

/// The non-empty lines.
pub fn lines(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Line>> {
    let mut reader =
        ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let mut counted = 0;
    let mut number = 1;
    let mut last_end = 0;
    let mut size = (0, 0);
    std::iter::from_fn(move || {
        loop {
            let mut cells = StringRecord::with_capacity(size.0, size.1);
            let from = reader.position().byte() as usize;
            match reader.read_record(&mut cells) {
                Ok(false) => return None,
                Err(error) => return Some(Err(fault!(Invalid, "bad CSV: {error}"))),
                Ok(true) => size = (cells.as_slice().len() + 16, cells.len() + 1),
            }
            // The reader's own line count lags at empty lines and at CRLF.
            let start = from + text.as_bytes()[from..].iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
            number += text.as_bytes()[counted..start].iter().filter(|&&byte| byte == b'\n').count() as u64;
            counted = start;
            let line = Line { number, after_gap: number > last_end + 1, cells };
            if line.filled().next().is_some() {
                last_end = number;
                return Some(Ok(line));
            }
        }
    })
}
