//! Finds a table's header among the first lines of a file.

use std::collections::{HashMap, HashSet};

use super::dialect::width;
use super::line::{Line, is_value};
use crate::base::error::{Result, fault, refuse};
use crate::input::table::headers::{name_rank, plain};
use crate::input::table::numbers;
use crate::input::times::zones::is_time;

pub struct Layout {
    pub names: Vec<String>,
    /// The line number of the header's last line.
    pub end: u64,
    /// A column that has a value in every data line.
    pub key: Option<usize>,
    pub note: Option<String>,
    /// By a column's name, its labels in a header of two levels.
    pub levels: HashMap<String, [String; 2]>,
}

impl Layout {
    fn new(names: Vec<String>, end: u64, key: usize) -> Self {
        Self { names, end, key: Some(key), note: None, levels: HashMap::new() }
    }

    fn with_levels(self, lines: &[Line]) -> Self {
        let [first, second] = lines else { return self };
        let labels = |column: usize| [first, second].map(|line| line.cell(column).into());
        let levels =
            self.names.iter().enumerate().skip(1).map(|(column, name)| (name.clone(), labels(column))).collect();
        Self { levels, ..self }
    }
}

fn names(line: &Line) -> Vec<String> {
    line.cells.iter().map(|name| name.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

fn has_twins<'a>(names: impl Iterator<Item = &'a str>) -> bool {
    let mut seen = HashSet::new();
    names.filter(|name| !name.is_empty()).any(|name| !seen.insert(name))
}

fn is_time_name(name: &str) -> bool {
    name_rank(&plain(name)) > 0
}

/// With `is_plain`, the header is the first full line, whatever the others hold. `given` names serve if there is none.
pub fn layout(lines: &[Line], given: &[String], is_plain: bool) -> Result<Layout> {
    let (width, _) = width(lines);
    let first_lines = FirstLines { lines, width };
    let Some(key) = first_lines.key().filter(|_| !is_plain) else { return first_lines.plain_header() };
    let above = first_lines.above_data(key);
    if let Some(layout) = first_lines.pandas_levels(above, key).or_else(|| first_lines.bare_levels(above, key)) {
        return Ok(layout);
    }
    let header = first_lines.header(above, key);
    let is_numbered = given.is_empty() && header.filled().enumerate().all(|(index, name)| name.parse() == Ok(index));
    if is_value(header.cell(key)) && !is_numbered {
        return given_header(header, given, key);
    }
    let mut names = names(header);
    names[0] = names[0].trim_start_matches("# ").into();
    let labels = above.iter().find(|line| line.number + 1 == header.number);
    let names = labels.and_then(|labels| labelled(&names, labels)).unwrap_or(names);
    let note = (!given.is_empty()).then(|| "The file has a header of its own, so input.header was not used.".into());
    Ok(Layout { note, ..Layout::new(names, header.number, key) })
}

/// Too few names could shift every column, so there must be one for each.
fn given_header(first_row: &Line, given: &[String], key: usize) -> Result<Layout> {
    let line = first_row.number;
    let cells = first_row.cells.len();
    let filled = (0..cells).rfind(|&index| !first_row.cell(index).is_empty()).map_or(0, |last| last + 1);
    if given.is_empty() {
        refuse!(
            "line {line}: this is data, and the file has no header; name its {filled} columns with input.header (--header)"
        );
    }
    if !(filled..=cells).contains(&given.len()) {
        refuse!(
            "line {line}: there are {filled} cells, and input.header (--header) has {} names; name every column, and list any that are not wanted in input.ignore",
            given.len()
        );
    }
    Ok(Layout::new(given.to_vec(), line - 1, key))
}

/// Tells columns of one name apart by the line above them, in which a label covers the columns up to the next.
fn labelled(names: &[String], labels: &Line) -> Option<Vec<String>> {
    let is_field = |name: &&String| !name.is_empty() && name_rank(&plain(name)) < 4;
    let fields = || names.iter().filter(is_field).map(String::as_str);
    if !has_twins(fields()) || labels.filled().count() < 2 {
        return None;
    }
    let is_one_field = HashSet::<&str>::from_iter(fields()).len() == 1;
    let mut label = "";
    let mut name = |(column, name): (usize, &String)| {
        label = Some(labels.cell(column)).filter(|cell| !cell.is_empty()).unwrap_or(label);
        match name {
            _ if !is_field(&name) || label.is_empty() => name.clone(),
            _ if is_one_field => label.into(),
            _ => format!("{label}_{name}"),
        }
    };
    let joined = Vec::from_iter(names.iter().enumerate().map(&mut name));
    (!has_twins(joined.iter().filter(is_field).map(String::as_str))).then_some(joined)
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
        Ok(Layout { key: None, ..Layout::new(names(header), header.number, 0) })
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
        Some(Layout::new(self.joined_levels(last.cell(0), levels), last.number, key).with_levels(levels))
    }

    /// The same without that last line, which an index without a name lacks. Each line starts with its level's name.
    fn bare_levels(&self, above: &[Line], key: usize) -> Option<Layout> {
        let is_level = |line: &Line| {
            line.cells.len() == self.width
                && (1..self.width).all(|column| !line.cell(column).is_empty())
                && !line.is_remark()
                && !is_time_name(line.cell(0))
        };
        let start = above.iter().rposition(|line| !is_level(line)).map_or(0, |index| index + 1);
        let levels = &above[start..];
        let (last, _) = levels.split_last().filter(|_| key == 0 && levels.len() >= 2)?;
        let are_alike =
            levels[1..].iter().all(|line| !line.after_gap && line.cell(0).is_empty() == levels[0].cell(0).is_empty());
        let is_numbers = |line: &Line| (1..self.width).all(|column| is_value(line.cell(column)));
        let needs_them_all = levels.iter().any(is_numbers) || has_twins(last.cells.iter().skip(1));
        let note =
            Some(format!("Lines {} to {} were read as the levels of one header.", levels[0].number, last.number));
        (are_alike && needs_them_all).then(|| Layout {
            note,
            ..Layout::new(self.joined_levels("", levels), last.number, key).with_levels(levels)
        })
    }

    /// The time's name, and then each column's cells in the levels that vary.
    fn joined_levels(&self, time: &str, levels: &[Line]) -> Vec<String> {
        let varies = |level: &&Line| (2..self.width).any(|column| level.cell(column) != level.cell(1));
        let varying = Vec::from_iter(levels.iter().filter(varies));
        let levels = if varying.is_empty() { vec![&levels[0]] } else { varying };
        let name = |column: usize| Vec::from_iter(levels.iter().map(|level| level.cell(column))).join("_");
        [time.into()].into_iter().chain((1..self.width).map(name)).collect()
    }

    /// Whether a line is full, and mostly of words.
    fn is_wordy(&self, line: &Line) -> bool {
        let values = line.filled().filter(|cell| is_value(cell) || numbers::is_missing(cell)).count();
        self.is_full(line) && 2 * values < line.filled().count()
    }

    /// The likeliest line, which is the first row if there is no header.
    fn header<'a>(&'a self, above: &'a [Line], key: usize) -> &'a Line {
        let wordy = || above.iter().rev().filter(|line| self.is_wordy(line));
        let last_wordy = wordy().next();
        let names_key = wordy().find(|line| !line.cell(key).is_empty() && !line.cell(0).starts_with('#'));
        // A line of units, with nothing under the time, may follow the header. A title does not touch it.
        let is_header = |named: &&Line| {
            last_wordy
                .is_some_and(|last| last.number <= named.number + 1 && named.filled().count() >= last.filled().count())
        };
        let last_full = || above.iter().rev().find(|line| self.is_full(line));
        names_key.filter(is_header).or(last_wordy).or_else(last_full).unwrap_or(&self.lines[0])
    }
}
