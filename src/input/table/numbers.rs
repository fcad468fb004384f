//! Columns to numbers, as people and programs write them.

use arrow::array::{Array, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{ArrowPrimitiveType, DataType, Float32Type, Float64Type, Int32Type, Int64Type};
use indexmap::IndexMap;

use super::guard::guarded;
use super::{Column, Table};
use crate::base::error::{Result, refuse};
use crate::base::frame::ABSENT;
use crate::base::glob::matches_any;
use crate::base::names::excerpt;
use crate::spec::{Decimal, InputSettings};

const MARKERS: [&str; 37] = [
    "",
    ".",
    "..",
    "...",
    "…",
    "-",
    "--",
    "---",
    "–",
    "—",
    "?",
    ":",
    "na",
    "n/a",
    "#na",
    "<na>",
    "n.a.",
    "n.a",
    "nan",
    "nat",
    "null",
    "(null)",
    "none",
    "nil",
    "nd",
    "n.d.",
    "nm",
    "n/m",
    "missing",
    "no data",
    "not available",
    "\\n",
    "@na",
    "#div/0!",
    "#num!",
    "#value!",
    "#null!",
];
/// Bloomberg and Datastream go on with a reason.
const MARKER_STARTS: [&str; 2] = ["#n/a", "$$er:"];

pub fn is_missing(cell: &str) -> bool {
    let starts_with = |start: &&str| {
        cell.as_bytes().get(..start.len()).is_some_and(|head| head.eq_ignore_ascii_case(start.as_bytes()))
    };
    !cell.starts_with(|c: char| c.is_ascii_digit())
        && (MARKERS.iter().any(|marker| cell.eq_ignore_ascii_case(marker)) || MARKER_STARTS.iter().any(starts_with))
}

/// What the settings say of a file's numbers.
pub struct Conventions<'a> {
    missing_words: Vec<&'a str>,
    missing_codes: Vec<f64>,
    percent: &'a [String],
}

impl<'a> Conventions<'a> {
    pub fn of(settings: &'a InputSettings) -> Self {
        let missing_words = Vec::from_iter(settings.missing.iter().map(|text| text.0.trim()));
        let missing_codes = missing_words.iter().filter_map(|word| word.parse().ok()).collect();
        Self { missing_words, missing_codes, percent: &settings.percent }
    }

    pub fn are_plain(&self) -> bool {
        self.missing_words.is_empty() && self.percent.is_empty()
    }

    fn is_missing(&self, cell: &str) -> bool {
        is_missing(cell) || self.missing_words.iter().any(|word| cell.eq_ignore_ascii_case(word))
    }

    /// Blanks the codes among a column's `values`, and turns percent into fractions.
    fn apply(&self, column: &Column, values: &mut [f64]) {
        for &code in &self.missing_codes {
            // It may have been stored in single precision.
            let rounded = f64::from(code as f32);
            for value in values.iter_mut().filter(|value| **value == code || **value == rounded) {
                *value = f64::NAN;
            }
        }
        if matches_any(self.percent, &column.name) {
            let mut cells = column.cells().into_iter().flatten();
            for value in values {
                // A percent sign has been heeded already.
                if !cells.next().is_some_and(|cell| cell.contains('%')) {
                    *value /= 100.0;
                }
            }
        }
    }
}

/// Why a column is not one of numbers.
pub struct Unread {
    pub cause: String,
    /// Whether it has numbers too, among a few words that may stand for missing ones.
    pub padding: bool,
}

/// Takes a currency sign or code off either end.
fn strip_currency(text: &str) -> &str {
    const CODES: [&str; 14] =
        ["US$", "R$", "C$", "A$", "HK$", "USD", "EUR", "GBP", "JPY", "CHF", "CAD", "AUD", "zł", "kr"];
    let bare =
        CODES.iter().find_map(|code| text.strip_prefix(code).or_else(|| text.strip_suffix(code))).unwrap_or(text);
    bare.trim_matches(|c: char| c.is_whitespace() || "$€£¥₹₩₽₺¢₿".contains(c))
}

/// Reads a number with this decimal mark. A percentage becomes a fraction.
pub fn parse(cell: &str, mark: Decimal) -> Option<f64> {
    if (mark == Decimal::Point || !cell.contains('.'))
        && let Ok(value) = cell.parse()
    {
        return Some(value);
    }
    if !cell.contains(|c: char| c.is_ascii_digit()) {
        return ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word)).map(|truth| truth as f64);
    }
    const MINUS: [char; 3] = ['-', '−', '–'];
    let cell = cell.replace('−', "-");
    let text = strip_currency(&cell);
    let negated = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let negated = negated.or_else(|| text.strip_prefix(MINUS)).or_else(|| text.strip_suffix(MINUS));
    let text = strip_currency(negated.unwrap_or(text.strip_prefix('+').unwrap_or(text)));
    let suffixes = [('%', -2), ('‰', -3), ('K', 3), ('k', 3), ('M', 6), ('B', 9)];
    let scaled = suffixes.iter().find_map(|&(suffix, power)| Some((text.strip_suffix(suffix)?.trim_end(), power)));
    let (text, power) = scaled.unwrap_or((text, 0));
    let (text, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (point, separator) = if mark == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = text.split_once(point).unwrap_or((text, ""));
    let groups: Vec<&str> = whole.split(|c: char| c == separator || c.is_whitespace() || "'’".contains(c)).collect();
    let is_grouped = match groups[..] {
        // Groups of two in the middle are the Indian style.
        [first, ref middle @ .., last] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && last.len() == 3
                && middle.iter().all(|group| matches!(group.len(), 2 | 3))
        }
        _ => true,
    };
    let digits = groups.concat();
    let are_digits =
        digits.len() + fraction.len() > 0 && digits.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    let exponent = exponent.parse::<i16>().ok().filter(|_| is_grouped && are_digits)?;
    let size: f64 = format!("0{digits}.{fraction}0e{}", i32::from(exponent) + power).parse().ok()?;
    Some(if negated.is_some() { -size } else { size })
}

/// Each column's decimal mark: the setting, else what its own cells prove, else what the other
/// columns agree on, else a point unless the file is semicolon-separated.
pub fn decimal_marks(table: &Table, setting: Option<Decimal>) -> Vec<Option<Decimal>> {
    let proof = |cell: &str| match [Decimal::Point, Decimal::Comma].map(|mark| parse(cell, mark).is_some()) {
        [true, false] => Some(Decimal::Point),
        [false, true] => Some(Decimal::Comma),
        _ => None,
    };
    let proven =
        |column: &Column| setting.or_else(|| column.cells()?.filter(|cell| cell.contains(['.', ','])).find_map(proof));
    let marks: Vec<_> = table.columns.iter().map(proven).collect();
    let agreed =
        marks.iter().flatten().next().copied().filter(|first| marks.iter().flatten().all(|mark| mark == first));
    let usual = |column: &Column| {
        table.delimiter != Some(b';') && column.cells().is_none_or(|mut cells| !cells.any(|cell| cell.contains(',')))
    };
    // JSON's own numbers have a point, whatever its strings or the setting say.
    let settle = |(mark, column): (&Option<Decimal>, &Column)| match table.delimiter {
        None if usual(column) => Some(Decimal::Point),
        _ => mark.or(agreed).or_else(|| usual(column).then_some(Decimal::Point)),
    };
    marks.iter().zip(&table.columns).map(settle).collect()
}

/// Fills `out`, or returns why this is not a column of numbers. One that mostly is gives an error,
/// because leaving it out could drop a model from the test.
pub fn read(
    column: &Column,
    mark: Option<Decimal>,
    conventions: &Conventions,
    table: &Table,
    out: &mut [f64],
) -> Result<Option<Unread>> {
    let unread = match column.cells() {
        Some(cells) => read_text(cells, &column.name, mark, conventions, table, out)?,
        None => read_typed(column, out)?.map(|cause| Unread { cause, padding: false }),
    };
    conventions.apply(column, out);
    if table.nulls_are_absent {
        let are_null = column.chunks.iter().flat_map(|chunk| (0..chunk.len()).map(|row| chunk.is_null(row)));
        for (value, _) in out.iter_mut().zip(are_null).filter(|&(_, is_null)| is_null) {
            *value = ABSENT;
        }
    }
    Ok(unread)
}

fn read_text<'a>(
    cells: impl Iterator<Item = &'a str>,
    name: &str,
    mark: Option<Decimal>,
    conventions: &Conventions,
    table: &Table,
    out: &mut [f64],
) -> Result<Option<Unread>> {
    const MOST_PADDING_WORDS: usize = 10;
    const ADVICE: &str = "if that stands for a missing value, list it in input.missing (--missing)";
    let mut numbers = 0;
    let mut others = 0;
    // The first few that differ, each with its row.
    let mut words = IndexMap::new();
    let place = |row: usize| format!("{}, column `{}`", table.place(row), excerpt(name));
    for (row, (cell, out)) in cells.zip(out).enumerate() {
        *out = f64::NAN;
        if conventions.is_missing(cell) {
            continue;
        }
        let Some(value) = parse(cell, mark.unwrap_or(Decimal::Point)) else {
            others += 1;
            if words.len() <= MOST_PADDING_WORDS {
                words.entry(cell).or_insert(row);
            }
            continue;
        };
        if let Some(other) =
            mark.is_none().then(|| parse(cell, Decimal::Comma)).flatten().filter(|&other| other != value)
        {
            refuse!("{}: `{cell}` may be {value} or {other}; set input.decimal to \"point\" or \"comma\"", place(row));
        }
        *out = value;
        numbers += 1;
    }
    let Some((cell, &row)) = words.first().map(|(cell, row)| (excerpt(cell), row)) else { return Ok(None) };
    if numbers >= others {
        refuse!(
            "{}: `{cell}` is not a number; {ADVICE}. Otherwise correct it, or list the column in input.ignore",
            place(row)
        );
    }
    let cause = format!("{} holds `{cell}`, which is not a number; {ADVICE}", table.place(row));
    Ok(Some(Unread { cause, padding: numbers > 0 && words.len() <= MOST_PADDING_WORDS }))
}

pub fn is_numeric(data_type: &DataType) -> bool {
    data_type.is_numeric() || matches!(data_type, DataType::Boolean | DataType::Null)
}

fn read_typed(column: &Column, mut out: &mut [f64]) -> Result<Option<String>> {
    if !is_numeric(column.data_type()) {
        return Ok(Some(format!("its type is {}", excerpt(&column.data_type().to_string()))));
    }
    for chunk in &column.chunks {
        let part = out.split_off_mut(..chunk.len()).unwrap_or_default();
        // The general cast is built without optimisation, so the common types go around it.
        match chunk.data_type() {
            DataType::Float32 => copy::<Float32Type>(chunk, part, f64::from),
            DataType::Int32 => copy::<Int32Type>(chunk, part, f64::from),
            DataType::Int64 => copy::<Int64Type>(chunk, part, |value| value as f64),
            _ => copy::<Float64Type>(&guarded("Arrow", || cast(chunk, &DataType::Float64))?, part, |value| value),
        }
    }
    Ok(None)
}

pub fn copy<T: ArrowPrimitiveType>(chunk: &dyn Array, out: &mut [f64], convert: impl Fn(T::Native) -> f64) {
    for (out, &value) in out.iter_mut().zip(chunk.as_primitive::<T>().values()) {
        *out = convert(value);
    }
    if let Some(nulls) = chunk.nulls() {
        for (out, _) in out.iter_mut().zip(nulls).filter(|(_, is_valid)| !is_valid) {
            *out = f64::NAN;
        }
    }
}
