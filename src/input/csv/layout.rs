//! Finds a table's header among the first lines of a file.

use super::dialect::width;
use super::line::{Line, is_time, is_value};
use crate::base::error::{Result, fault, refuse};
use crate::input::numbers;

pub struct Layout {
    pub names: Vec<String>,
    /// The line number of the header's last line.
    pub end: u64,
    /// A column that has a value in every data line.
    pub key: Option<usize>,
}

fn names(line: &Line) -> Vec<String> {
    line.cells.iter().map(|name| name.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

/// With `is_plain`, the header is the first full line, whatever the others hold.
pub fn layout(lines: &[Line], is_plain: bool) -> Result<Layout> {
    let (width, _) = width(lines);
    let first_lines = FirstLines { lines, width };
    let Some(key) = first_lines.key().filter(|_| !is_plain) else { return first_lines.plain_header() };
    let above = first_lines.above_data(key);
    first_lines.pandas_levels(above, key).map_or_else(|| first_lines.header(above, key), Ok)
}

struct FirstLines<'a> {
    lines: &'a [Line],
    /// The commonest number of cells.
    width: usize,
}

impl FirstLines<'_> {
    /// An index column may have no name.
    fn is_full(&self, line: &Line) -> bool {
        let named = line.filled().count() + usize::from(line.cell(0).is_empty());
        line.cells.len() + 1 >= self.width && named >= self.width.min(2)
    }

    /// The first column of dates, or else of any values.
    fn key(&self) -> Option<usize> {
        let rows = Vec::from_iter(self.lines.iter().filter(|line| line.cells.len() == self.width));
        let first_with = |test: fn(&str) -> bool| {
            let count = |column: usize| rows.iter().filter(|line| test(line.cell(column))).count();
            (0..self.width).find(|&column| 3 * count(column) >= rows.len().max(1))
        };
        first_with(|cell| is_time(cell) && cell.parse::<f64>().is_err()).or_else(|| first_with(is_value))
    }

    fn plain_header(&self) -> Result<Layout> {
        let is_header = |line: &&Line| line.cells.len() == self.width && line.filled().count() >= self.width.min(2);
        let header = self.lines.iter().find(is_header).or(self.lines.first());
        let header = header.ok_or_else(|| fault!(Invalid, "the input is empty"))?;
        Ok(Layout { names: names(header), end: header.number, key: None })
    }

    /// The lines before the first row of data, among which is at least one full line.
    fn above_data(&self, key: usize) -> &[Line] {
        let after_first_full = self.lines.iter().position(|line| self.is_full(line)).map_or(1, |index| index + 1);
        let is_data = |line: &Line| line.cells.len() >= self.width.min(2) && is_value(line.cell(key));
        let first_data = (after_first_full..self.lines.len()).find(|&index| is_data(&self.lines[index]));
        &self.lines[..first_data.unwrap_or(self.lines.len())]
    }

    /// pandas writes a line per level of the columns, and then one with the index's name alone.
    fn pandas_levels(&self, above: &[Line], key: usize) -> Option<Layout> {
        let (last, before) = above.split_last()?;
        let start = before.iter().rposition(|line| !self.is_full(line)).map_or(0, |index| index + 1);
        let levels = &before[start..];
        if last.after_gap || !last.filled().eq([last.cell(0)]) || levels.len() < 2 {
            return None;
        }
        let varies = |level: &&Line| (2..self.width).any(|column| level.cell(column) != level.cell(1));
        let varying = Vec::from_iter(levels.iter().filter(varies));
        let levels = if varying.is_empty() { vec![&levels[0]] } else { varying };
        let name = |column: usize| Vec::from_iter(levels.iter().map(|level| level.cell(column))).join("_");
        let names = [last.cell(0).into()].into_iter().chain((1..self.width).map(name)).collect();
        Some(Layout { names, end: last.number, key: Some(key) })
    }

    /// Whether a line is full, and mostly of words.
    fn is_wordy(&self, line: &Line) -> bool {
        let values = line.filled().filter(|cell| is_value(cell) || numbers::is_missing(cell)).count();
        self.is_full(line) && 2 * values < line.filled().count()
    }

    fn header(&self, above: &[Line], key: usize) -> Result<Layout> {
        let wordy = || above.iter().rev().filter(|line| self.is_wordy(line));
        let last_wordy = wordy().next();
        let names_key = wordy().find(|line| !line.cell(key).is_empty() && !line.cell(0).starts_with('#'));
        // A line of units, with nothing under the time, may follow the header. A title does not touch it.
        let is_header = |named: &&Line| {
            last_wordy
                .is_some_and(|last| last.number <= named.number + 1 && named.filled().count() >= last.filled().count())
        };
        let last_full = || above.iter().rev().find(|line| self.is_full(line));
        let header = names_key.filter(is_header).or(last_wordy).or_else(last_full).unwrap_or(&self.lines[0]);
        let is_numbered = header.filled().enumerate().all(|(index, name)| name.parse() == Ok(index));
        if is_value(header.cell(key)) && !is_numbered {
            refuse!("line {}: this is data, and the file needs a header line that names its columns", header.number);
        }
        let mut names = names(header);
        names[0] = names[0].trim_start_matches("# ").into();
        Ok(Layout { names, end: header.number, key: Some(key) })
    }
}
