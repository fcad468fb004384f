//! A sheet's cells, as its reader would see them.

use std::collections::HashSet;
use std::io::Cursor;

use bytes::Bytes;
use calamine::{DataRef, Dimensions, ExcelDateTime, Reader, Xlsx};
use jiff::SignedDuration;
use jiff::civil::{Date, date};

use crate::base::error::Result;
use crate::input::formats::archive::Allowance;
use crate::input::table::guard::guarded;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub row: u32,
    pub column: u32,
}

impl std::fmt::Display for Place {
    /// Such as `AB12`.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let digits = std::iter::successors(Some(self.column), |column| (column / 26).checked_sub(1));
        let letters = Vec::from_iter(digits.map(|column| char::from(b'A' + (column % 26) as u8)));
        write!(f, "{}{}", String::from_iter(letters.iter().rev()), u64::from(self.row) + 1)
    }
}

#[derive(Clone)]
pub struct Cell {
    pub place: Place,
    pub text: String,
    /// Whether it is a number that is shown in percent.
    pub is_percent: bool,
}

pub struct Workbook {
    pub file: Xlsx<Cursor<Bytes>>,
    /// Whether a library wrote it, which leaves the formulas to the first program that opens it.
    awaits_calculation: bool,
    /// The day from which negative serial numbers count.
    day_zero: Date,
}

impl Workbook {
    /// `properties` is the text of the workbook's own part.
    pub fn open(bytes: Bytes, properties: &str) -> Result<Self> {
        let file = guarded("Excel", || Xlsx::new(Cursor::new(bytes)))?;
        let awaits_calculation =
            ["1", "true"].iter().any(|yes| properties.contains(&format!("fullCalcOnLoad=\"{yes}\"")));
        // Excel has no dates before 1900, and the libraries that write some disagree by a day.
        let is_xlsxwriters = awaits_calculation && properties.contains("defaultThemeVersion=\"124226\"");
        let day_zero = match (file.has_1904_epoch(), is_xlsxwriters) {
            (true, _) => date(1904, 1, 1),
            (false, true) => date(1899, 12, 31),
            (false, false) => date(1899, 12, 30),
        };
        Ok(Self { file, awaits_calculation, day_zero })
    }

    /// The cells that hold anything, in the order of reading.
    pub fn cells(&mut self, sheet: &str, allowance: &mut Allowance) -> Result<Vec<Cell>> {
        let day_zero = self.day_zero;
        let mut cells = Vec::new();
        {
            // Cell by cell, since a whole range would take the memory that the sheet's corners claim.
            let mut reader = guarded("Excel", || self.file.worksheet_cells_reader(sheet))?;
            let formats = reader.styles().iter().map(|style| style.number_format.as_ref());
            let percent_styles =
                Vec::from_iter(formats.map(|format| format.is_some_and(|format| shows_percent(&format.format_code))));
            while let Some((cell, style)) = guarded("Excel", || reader.next_cell_with_style_id())? {
                let (row, column) = cell.get_position();
                let text = text(cell.get_value(), day_zero);
                let is_number = matches!(cell.get_value(), DataRef::Int(_) | DataRef::Float(_));
                let is_percent = is_number && percent_styles.get(style) == Some(&true);
                allowance.spend((size_of::<Cell>() + text.len()) as f64)?;
                cells.extend((!text.is_empty()).then_some(Cell { place: Place { row, column }, text, is_percent }));
            }
        }
        cells.sort_by_key(|cell| cell.place);
        let merged = guarded("Excel", || self.file.merge_cells_by_sheet_name(sheet))?;
        spread(&mut cells, &merged, allowance)?;
        Ok(cells)
    }

    /// The formulas that have no result. Libraries leave that empty, or write 0 throughout.
    pub fn uncalculated(&mut self, sheet: &str) -> Result<Vec<Place>> {
        let mut reader = guarded("Excel", || self.file.worksheet_cells_reader(sheet))?;
        let mut empty = Vec::new();
        let mut zero = Vec::new();
        let mut calculated_columns = HashSet::new();
        while let Some(cell) = guarded("Excel", || reader.next_cell_with_formula_metadata())? {
            let place = Place { row: cell.pos.0, column: cell.pos.1 };
            match cell.value {
                _ if cell.formula.is_none() => {}
                DataRef::Empty => empty.push(place),
                DataRef::Int(0) | DataRef::Float(0.0) => zero.push(place),
                DataRef::DateTime(value) if value.as_f64() == 0.0 => zero.push(place),
                _ => _ = calculated_columns.insert(place.column),
            }
        }
        zero.retain(|place| self.awaits_calculation && !calculated_columns.contains(&place.column));
        empty.append(&mut zero);
        empty.sort_unstable();
        Ok(empty)
    }
}

/// A sign in quotes or after a backslash is only printed, and scales nothing.
fn shows_percent(format: &str) -> bool {
    format.split('"').step_by(2).any(|code| code.replace("\\%", "").contains('%'))
}

fn moment(value: &ExcelDateTime, day_zero: Date) -> String {
    let days = value.as_f64();
    if days < 0.0 {
        let since = SignedDuration::try_from_secs_f64((days * 86_400.0).round());
        return match since.and_then(|since| day_zero.at(0, 0, 0, 0).checked_add(since)) {
            Ok(time) if days.fract() == 0.0 => time.date().to_string(),
            Ok(time) => time.to_string(),
            Err(_) => days.to_string(),
        };
    }
    let (year, month, day, hour, minute, second, millisecond) = value.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let clock = format!("{hour:02}:{minute:02}:{second:02}.{millisecond:03}");
    match days {
        0.0..1.0 => clock,
        days if days.fract() == 0.0 => date,
        _ => format!("{date} {clock}"),
    }
}

fn text(value: &DataRef, day_zero: Date) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::DateTime(value) => moment(value, day_zero),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

/// Gives every cell of a merged range its value, as a header's level or an index needs it.
fn spread(cells: &mut Vec<Cell>, merged: &[Dimensions], allowance: &mut Allowance) -> Result<()> {
    let columns = || cells.iter().map(|cell| cell.place.column);
    let (Some(left), Some(right), Some(last)) = (columns().min(), columns().max(), cells.last()) else { return Ok(()) };
    let mut copies = Vec::new();
    for &Dimensions { start: (row, column), end } in merged {
        let Ok(index) = cells.binary_search_by_key(&Place { row, column }, |cell| cell.place) else { continue };
        let cell = &cells[index];
        let is_title = column == left && end.1 > column;
        // A return that is shown beside several rows was earned once.
        let is_figure = end.0 > row && cell.text.parse::<f64>().is_ok_and(|number| number.fract() != 0.0);
        if is_title || is_figure {
            continue;
        }
        for row in row..=end.0.min(last.place.row) {
            for column in column..=end.1.min(right) {
                allowance.spend((size_of::<Cell>() + cell.text.len()) as f64)?;
                copies.push(Cell { place: Place { row, column }, ..cell.clone() });
            }
        }
    }
    cells.append(&mut copies);
    cells.sort_by_key(|cell| cell.place);
    cells.dedup_by_key(|cell| cell.place);
    Ok(())
}
