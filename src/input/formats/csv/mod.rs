//! Finds the table in a CSV file: its delimiter, its header, and where it ends.
//!
//! A line that might be data is never skipped. It is kept, so that it is either read or refused.

mod dialect;
mod layout;
mod line;

use std::cell::OnceCell;

use arrow::array::LargeStringBuilder;
use layout::{Layout, layout};
use line::{Line, is_value, lines};

use crate::base::error::{Result, refuse};
use crate::base::names::excerpt;
use crate::input::table::{Column, Table, is_unnamed_index};
use crate::spec::{InputSettings, Limits};

/// With `is_plain`, every line after the header is a row, whatever it holds.
pub fn read(text: &str, settings: &InputSettings, limits: &Limits, is_plain: bool) -> Result<Table> {
    let text = dialect::tidy(text);
    let (text, declared) = dialect::strip_declaration(&text);
    let delimiter = settings.delimiter.map(|c| c as u8).or(declared).unwrap_or_else(|| dialect::delimiter(text));
    let sample = dialect::sample(text, delimiter);
    limits.check_columns(sample.iter().map(|line| line.cells.len()).max().unwrap_or(0))?;
    let layout = layout(&sample, &settings.header_names(), is_plain)?;
    let header_end = layout.end;
    let mut body = Body::new(text, delimiter, layout);
    for line in lines(text, delimiter) {
        let line = line?;
        if line.number <= header_end {
            continue;
        }
        if body.is_no_row(&line) {
            body.aside.push(line);
            continue;
        }
        if body.ends_before_row()? {
            break;
        }
        body.push(&line)?;
        limits.check_decoded(16.0 * body.table.rows as f64 * body.names.len() as f64)?;
    }
    body.finish()
}

/// As [`read`], for a workbook's sheet. Its numbers have points, as JSON's do, whatever the settings say.
pub fn read_sheet(text: &str, settings: &InputSettings, limits: &Limits, is_plain: bool) -> Result<Table> {
    let table = read(text, &InputSettings { delimiter: Some(','), ..settings.clone() }, limits, is_plain)?;
    Ok(Table { delimiter: None, ..table })
}

/// How many lines of a file's start come before its first row. `None` while no row has come.
pub fn lines_before_rows(text: &str, settings: &InputSettings) -> Option<usize> {
    let has_values = |line: &str| line.split([',', ';', '\t', '|']).any(|cell| is_value(cell.trim().trim_matches('"')));
    match read(text, settings, &Limits::NONE, false) {
        Ok(table) => table.lines.first().map(|&line| line as usize - 1),
        // The daemon may have the header in its config. If not, it says what is wrong.
        Err(_) => text.lines().last().is_some_and(has_values).then_some(0),
    }
}

/// The lines after the header, as far as they have been read.
struct Body<'a> {
    text: &'a str,
    names: Vec<String>,
    /// A column that has a value in every row.
    key: Option<usize>,
    table: Table,
    columns: Vec<LargeStringBuilder>,
    /// The lines since the last row that are no rows.
    aside: Vec<Line>,
    /// The number of the first row that has fewer cells than the header.
    first_short: Option<u64>,
    /// Each of these takes a pass over the whole text, and many lines may ask.
    unended_line: OnceCell<Option<u64>>,
    has_open_quote: OnceCell<bool>,
}

impl<'a> Body<'a> {
    fn new(text: &'a str, delimiter: u8, layout: Layout) -> Self {
        let Layout { mut names, key, note, levels, .. } = layout;
        while names.len() > 1 && names.last().is_some_and(String::is_empty) {
            names.pop();
        }
        Self {
            text,
            key,
            table: Table { delimiter: Some(delimiter), notes: Vec::from_iter(note), levels, ..Table::default() },
            columns: names.iter().map(|_| LargeStringBuilder::with_capacity(0, 0)).collect(),
            names,
            aside: Vec::new(),
            first_short: None,
            unended_line: OnceCell::new(),
            has_open_quote: OnceCell::new(),
        }
    }

    fn repeats_header(&self, line: &Line) -> bool {
        line.filled().eq(self.names.iter().map(String::as_str).filter(|name| !name.is_empty()))
    }

    /// Whether a line is surely something else than data.
    fn is_no_row(&self, line: &Line) -> bool {
        let Some(key) = self.key.map(|key| line.cell(key)).filter(|key| !is_value(key)) else { return false };
        let follows_break = line.after_gap || !self.aside.is_empty();
        let is_set_off = follows_break && key.contains(char::is_alphabetic) && line.filled().count() < self.names.len();
        let is_units = self.table.rows == 0 && !line.has_values() && key.is_empty();
        line.is_remark() || line.is_prose() || line.is_rule() || self.repeats_header(line) || is_set_off || is_units
    }

    /// Deals with the lines that stand before another row, and says whether they begin a second table.
    fn ends_before_row(&mut self) -> Result<bool> {
        let aside = std::mem::take(&mut self.aside);
        let is_odd = |line: &&Line| self.table.rows > 0 && !self.repeats_header(line) && !line.cell(0).starts_with('#');
        let Some(odd) = aside.iter().find(is_odd) else { return Ok(false) };
        let has_header = aside.iter().any(|line| line.filled().count() > 1 && !line.has_values());
        let is_set_apart = odd.after_gap || aside.len() > 1;
        if !(has_header && is_set_apart) {
            let start = excerpt(odd.filled().next().unwrap_or_default());
            refuse!("line {}: `{start}` stands in the middle of the table, and is not a row", odd.number);
        }
        self.table.notes.push(format!(
            "The file holds more than one table. Only the first was read: a second starts at line {}.",
            odd.number
        ));
        Ok(true)
    }

    /// Some vendors leave off empty cells at the end of a line. A file that was cut short must not pass for that.
    fn is_cut(&self, short: &Line) -> bool {
        let unended_line = || (!self.text.ends_with('\n')).then(|| self.text.lines().count() as u64);
        3 * short.cells.len() <= 2 * self.names.len()
            || *self.unended_line.get_or_init(unended_line) == Some(short.number)
    }

    fn has_open_quote(&self) -> bool {
        *self.has_open_quote.get_or_init(|| self.text.bytes().filter(|&byte| byte == b'"').count() % 2 == 1)
    }

    fn push(&mut self, line: &Line) -> Result<()> {
        let is_short = line.cells.len() < self.names.len();
        let is_long = line.cells.iter().skip(self.names.len()).any(|cell| !cell.trim().is_empty());
        if is_long || (is_short && self.is_cut(line)) {
            refuse!(
                "line {}: there are {} cells, and the header has {}",
                line.number,
                line.cells.len(),
                self.names.len()
            );
        }
        if line.cells.as_slice().contains('\n') && self.has_open_quote() {
            refuse!("line {}: a quotation mark is never closed", line.number);
        }
        if is_short {
            self.first_short.get_or_insert(line.number);
        }
        for (column, cell) in self.columns.iter_mut().zip(line.cells.iter().chain(std::iter::repeat(""))) {
            column.append_value(cell);
        }
        self.table.lines.push(line.number);
        self.table.rows += 1;
        Ok(())
    }

    fn finish(self) -> Result<Table> {
        let Self { mut table, names, columns, aside, first_short, .. } = self;
        if let Some(line) = first_short {
            table
                .notes
                .push(format!("Some lines, first line {line}, end early; their last columns were read as missing."));
        }
        if let Some(line) = aside.first() {
            if table.rows == 0 {
                refuse!("line {}: this is not a row of a table, and no line is", line.number);
            }
            table.notes.push(format!("The lines from {} on are not rows, and were left out.", line.number));
        }
        for (index, (name, mut cells)) in names.into_iter().zip(columns).enumerate() {
            let is_index = index == 0 && (name.is_empty() || is_unnamed_index(&name));
            table.columns.push(Column { is_index, ..Column::of_text(name, cells.finish()) });
        }
        Ok(table)
    }
}
