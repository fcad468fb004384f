//! Finds the table in a CSV file: its delimiter, its header, and where it ends.
//!
//! A line that might be data is never skipped. It is kept, so that it is either read or refused.

use std::borrow::Cow;
use std::cell::LazyCell;

use arrow::array::LargeStringBuilder;
use csv::{ReaderBuilder, StringRecord};

use super::numbers;
use super::table::{Column, Table, is_unnamed_index};
use crate::base::error::{Result, fault, refuse};
use crate::base::names::excerpt;
use crate::base::time::{DateOrder, Stamp};
use crate::spec::{Decimal, InputSettings, Limits};

struct Line {
    number: u64,
    /// Whether an empty line stands before this one.
    after_gap: bool,
    cells: StringRecord,
}

fn is_time(cell: &str) -> bool {
    [DateOrder::MonthFirst, DateOrder::DayFirst].into_iter().any(|order| Stamp::parse(cell, order).is_some())
}

fn is_value(cell: &str) -> bool {
    cell.contains(|c: char| c.is_ascii_digit())
        && (is_time(cell)
            || [Decimal::Point, Decimal::Comma].into_iter().any(|mark| numbers::parse(cell, mark).is_some()))
}

impl Line {
    fn cell(&self, index: usize) -> &str {
        self.cells.get(index).unwrap_or_default().trim()
    }

    fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(str::trim).filter(|cell| !cell.is_empty())
    }

    fn has_values(&self) -> bool {
        self.filled().any(is_value)
    }

    /// A line such as "Total", "Transform:" or a comment, which may hold numbers but is no observation.
    fn is_remark(&self) -> bool {
        const SUMMARIES: [&str; 9] =
            ["total", "totals", "grand total", "sum", "mean", "average", "count", "min", "max"];
        let first = self.filled().next().unwrap_or_default();
        first.ends_with(':')
            || (first.starts_with('#') && !numbers::is_missing(first))
            || SUMMARIES.iter().any(|word| first.eq_ignore_ascii_case(word))
    }

    /// Words, as in a title or a footer. A broken date is not words.
    fn is_prose(&self) -> bool {
        let has_word = |cell: &str| {
            !numbers::is_missing(cell) && cell.split(|c: char| !c.is_alphabetic()).any(|word| word.chars().count() >= 3)
        };
        self.filled().next().is_some_and(has_word) && (self.filled().count() == 1 || !self.has_values())
    }
}

/// The non-empty lines.
fn lines(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Line>> {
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

/// The first lines, which are enough to learn the layout from.
fn sample(text: &str, delimiter: u8) -> Vec<Line> {
    let mut size = 0;
    let is_needed = |(index, line): &(usize, Line)| {
        size += line.cells.as_slice().len();
        *index < 4 || (*index < 200 && size < 1 << 18)
    };
    lines(text, delimiter).map_while(Result::ok).enumerate().take_while(is_needed).map(|(_, line)| line).collect()
}

/// The commonest number of cells among lines that have several, and how many lines have it.
fn width(lines: &[Line]) -> (usize, usize) {
    let count = |cells: usize| lines.iter().filter(|line| line.cells.len() == cells).count();
    let widths = lines.iter().map(|line| line.cells.len()).filter(|&cells| cells > 1);
    widths.map(|cells| (cells, count(cells))).max_by_key(|&(_, count)| count).unwrap_or((1, 0))
}

/// A comma may also be a decimal mark, so any other delimiter that fits wins.
fn delimiter(text: &str) -> u8 {
    let head = &text.as_bytes()[..text.len().min(1 << 20)];
    let fit = |delimiter: u8| if head.contains(&delimiter) { width(&sample(text, delimiter)).1 } else { 0 };
    let (other, lines) = [b'|', b';', b'\t']
        .map(|delimiter| (delimiter, fit(delimiter)))
        .into_iter()
        .max_by_key(|&(_, lines)| lines)
        .unwrap_or_default();
    if lines > 0 && 4 * lines > 3 * fit(b',') { other } else { b',' }
}

/// Evens out line ends, and lets a quoted cell start after spaces.
fn tidy(text: &str) -> Cow<'_, str> {
    let text = text.trim_end_matches(['\u{1a}', ' ']);
    let text: Cow<str> = if text.contains('\n') { text.into() } else { text.replace('\r', "\n").into() };
    if !text.contains(" \"") {
        return text;
    }
    let mut out = String::with_capacity(text.len());
    for (index, part) in text.split('"').enumerate() {
        let trimmed = part.trim_end_matches(' ');
        out.push_str(if index > 0 { "\"" } else { "" });
        out.push_str(if index % 2 == 0 && (trimmed.is_empty() || trimmed.ends_with([',', ';', '\t', '|', '\n'])) {
            trimmed
        } else {
            part
        });
    }
    out.into()
}

struct Layout {
    names: Vec<String>,
    /// The line number of the header's last line.
    end: u64,
    /// A column that has a value in every data line.
    key: Option<usize>,
}

fn names(line: &Line) -> Vec<String> {
    line.cells.iter().map(|name| name.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

fn layout(lines: &[Line], is_plain: bool) -> Result<Layout> {
    let (width, _) = width(lines);
    // An index column may have no name.
    let is_full = |line: &Line| {
        line.cells.len() + 1 >= width && line.filled().count() + usize::from(line.cell(0).is_empty()) >= width.min(2)
    };
    let rows: Vec<&Line> = lines.iter().filter(|line| line.cells.len() == width).collect();
    let mostly = |test: fn(&str) -> bool| {
        (0..width).find(|&column| 3 * rows.iter().filter(|line| test(line.cell(column))).count() >= rows.len().max(1))
    };
    let key =
        mostly(|cell| is_time(cell) && cell.parse::<f64>().is_err()).or_else(|| mostly(is_value)).filter(|_| !is_plain);
    let Some(key) = key else {
        let is_header = |line: &&Line| line.cells.len() == width && line.filled().count() >= width.min(2);
        let header =
            lines.iter().find(is_header).or(lines.first()).ok_or_else(|| fault!(Invalid, "the input is empty"))?;
        return Ok(Layout { names: names(header), end: header.number, key: None });
    };
    let after_first_full = lines.iter().position(is_full).map_or(1, |index| index + 1);
    let is_data = |line: &Line| line.cells.len() >= width.min(2) && is_value(line.cell(key));
    let above = &lines[..(after_first_full..lines.len()).find(|&index| is_data(&lines[index])).unwrap_or(lines.len())];

    // pandas writes a line per level of the columns, and then one with the index's name alone.
    if let [.., _, _, last] = above
        && !last.after_gap
        && last.filled().eq([last.cell(0)])
        && let levels @ [_, _, ..] = &above[above
            .iter()
            .rposition(|line| line.number < last.number && !is_full(line))
            .map_or(0, |index| index + 1)..above.len() - 1]
    {
        let varying: Vec<&Line> =
            levels.iter().filter(|level| (2..width).any(|column| level.cell(column) != level.cell(1))).collect();
        let levels = if varying.is_empty() { vec![&levels[0]] } else { varying };
        let name = |column: usize| levels.iter().map(|level| level.cell(column)).collect::<Vec<_>>().join("_");
        return Ok(Layout {
            names: [last.cell(0).into()].into_iter().chain((1..width).map(name)).collect(),
            end: last.number,
            key: Some(key),
        });
    }
    let is_wordy = |line: &&Line| {
        is_full(line)
            && 2 * line.filled().filter(|cell| is_value(cell) || numbers::is_missing(cell)).count()
                < line.filled().count()
    };
    let named_key =
        above.iter().rev().filter(is_wordy).find(|line| !line.cell(key).is_empty() && !line.cell(0).starts_with('#'));
    let last_wordy = above.iter().rev().find(is_wordy);
    // A line of units, with nothing under the time, may follow the header. A title does not touch it.
    let header = named_key.filter(|named| {
        last_wordy
            .is_some_and(|last| last.number <= named.number + 1 && named.filled().count() >= last.filled().count())
    });
    let header = header.or(last_wordy).or_else(|| above.iter().rev().find(|line| is_full(line))).unwrap_or(&lines[0]);
    if is_value(header.cell(key)) && !header.filled().enumerate().all(|(index, name)| name.parse() == Ok(index)) {
        refuse!("line {}: this is data, and the file needs a header line that names its columns", header.number);
    }
    let mut names = names(header);
    names[0] = names[0].trim_start_matches("# ").into();
    Ok(Layout { names, end: header.number, key: Some(key) })
}

/// With `is_plain`, every line after the header is a row, whatever it holds.
pub fn read(text: &str, settings: &InputSettings, limits: &Limits, is_plain: bool) -> Result<Table> {
    let text = tidy(text);
    let declared =
        text.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next()).filter(u8::is_ascii);
    // Excel's "sep=;" line is dropped, and its line end kept so that line numbers hold.
    let text = &text[declared.and_then(|_| text.find('\n')).unwrap_or(0)..];
    let delimiter = settings.delimiter.map(|c| c as u8).or(declared).unwrap_or_else(|| delimiter(text));
    let sample = sample(text, delimiter);
    limits.check_columns(sample.iter().map(|line| line.cells.len()).max().unwrap_or(0))?;
    let Layout { mut names, end, key } = layout(&sample, is_plain)?;
    while names.len() > 1 && names.last().is_some_and(String::is_empty) {
        names.pop();
    }
    let mut table = Table { delimiter: Some(delimiter), ..Table::default() };
    let mut builders: Vec<_> = names.iter().map(|_| LargeStringBuilder::with_capacity(0, 0)).collect();
    let is_header = |line: &Line| line.filled().eq(names.iter().map(String::as_str).filter(|name| !name.is_empty()));
    // The lines since the last row that are not data.
    let mut aside: Vec<Line> = Vec::new();
    let mut first_short = None;
    // Each takes a pass over the whole text, and many lines may ask.
    let unended_line = LazyCell::new(|| (!text.ends_with('\n')).then(|| text.lines().count() as u64));
    let has_open_quote = LazyCell::new(|| text.bytes().filter(|&byte| byte == b'"').count() % 2 == 1);
    for line in lines(text, delimiter) {
        let line = line?;
        if line.number <= end {
            continue;
        }
        if let Some(key) = key.filter(|&key| !is_value(line.cell(key))) {
            let is_set_off = (line.after_gap || !aside.is_empty())
                && line.cell(key).contains(char::is_alphabetic)
                && line.filled().count() < names.len();
            let is_units = table.rows == 0 && !line.has_values() && line.cell(key).is_empty();
            if line.is_remark()
                || line.is_prose()
                || is_header(&line)
                || is_set_off
                || is_units
                || line.filled().all(|cell| cell.len() > 2 && !cell.contains(char::is_alphanumeric))
            {
                aside.push(line);
                continue;
            }
        }
        if let Some(odd) =
            aside.iter().find(|line| table.rows > 0 && !is_header(line) && !line.cell(0).starts_with('#'))
        {
            if !aside.iter().any(|line| line.filled().count() > 1 && !line.has_values())
                || !(odd.after_gap || aside.len() > 1)
            {
                refuse!(
                    "line {}: `{}` stands in the middle of the table, and is not a row",
                    odd.number,
                    excerpt(odd.filled().next().unwrap_or_default())
                );
            }
            table.notes.push(format!(
                "The file holds more than one table. Only the first was read: a second starts at line {}.",
                odd.number
            ));
            aside.clear();
            break;
        }
        aside.clear();
        // Some vendors leave off empty cells at the end of a line. A file that was cut short must not pass for that.
        let is_short = line.cells.len() < names.len();
        let is_cut = || 3 * line.cells.len() <= 2 * names.len() || *unended_line == Some(line.number);
        if (is_short && is_cut()) || line.cells.iter().skip(names.len()).any(|cell| !cell.trim().is_empty()) {
            refuse!("line {}: there are {} cells, and the header has {}", line.number, line.cells.len(), names.len());
        }
        if line.cells.as_slice().contains('\n') && *has_open_quote {
            refuse!("line {}: a quotation mark is never closed", line.number);
        }
        first_short = first_short.or(is_short.then_some(line.number));
        for (builder, cell) in builders.iter_mut().zip(line.cells.iter().chain(std::iter::repeat(""))) {
            builder.append_value(cell);
        }
        table.lines.push(line.number);
        table.rows += 1;
        limits.check_decoded(16.0 * table.rows as f64 * names.len() as f64)?;
    }
    if let Some(line) = aside.first().filter(|_| table.rows == 0) {
        refuse!("line {}: this is not a row of a table, and no line is", line.number);
    }
    table.notes.extend(
        first_short
            .map(|line| format!("Some lines, first line {line}, end early; their last columns were read as missing.")),
    );
    table.notes.extend(
        aside.first().map(|line| format!("The lines from {} on are not rows, and were left out.", line.number)),
    );
    let column = |(index, (name, mut builder)): (usize, (String, LargeStringBuilder))| {
        let is_index = index == 0 && (name.is_empty() || is_unnamed_index(&name));
        Column { is_index, ..Column::of_text(name, builder.finish()) }
    };
    table.columns = names.into_iter().zip(builders).enumerate().map(column).collect();
    Ok(table)
}
