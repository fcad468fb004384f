//! A sheet of an Excel workbook, written as CSV, so that its titles, headers and footers are found in the same way.

use std::io::Cursor;

use bytes::Bytes;
use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::archive::Allowance;
use crate::base::error::{Result, fault, refuse};
use crate::base::names::{self, excerpt, listed, suggest};
use crate::input::table::guard::guarded;

/// The member that makes a zip archive a workbook.
pub const MARK: &str = "xl/workbook.xml";

pub struct Sheet {
    /// The sheet as CSV with commas. A line's number is that of its row.
    pub text: String,
    pub note: Option<String>,
}

struct Cell {
    row: u32,
    column: u32,
    text: String,
}

fn moment(value: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, millisecond) = value.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let clock = format!("{hour:02}:{minute:02}:{second:02}.{millisecond:03}");
    match value.as_f64() {
        0.0..1.0 => clock,
        days if days.fract() == 0.0 => date,
        _ => format!("{date} {clock}"),
    }
}

fn text(value: &DataRef) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).into(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::DateTime(value) => moment(value),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

fn choose(sheets: &[String], wanted: Option<&str>) -> Result<String> {
    let Some(wanted) = wanted else {
        return sheets.first().cloned().ok_or_else(|| fault!(Invalid, "the workbook has no sheet"));
    };
    let numbered = || sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
    let unknown =
        || fault!(Invalid, "input.sheet: there is no sheet `{}`; {}", excerpt(wanted), suggest(wanted, sheets));
    names::find(wanted, sheets).or_else(numbered).cloned().ok_or_else(unknown)
}

pub fn read(bytes: Bytes, wanted: Option<&str>, allowance: &mut Allowance) -> Result<Sheet> {
    let mut workbook = guarded("Excel", || Xlsx::new(Cursor::new(bytes)))?;
    let tables = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let offered = tables.filter(|sheet| wanted.is_some() || sheet.visible == SheetVisible::Visible);
    let sheets = Vec::from_iter(offered.map(|sheet| sheet.name.clone()));
    let name = choose(&sheets, wanted)?;
    let note = (wanted.is_none() && sheets.len() > 1).then(|| {
        format!(
            "Only the sheet `{}` was read, and not {}; input.sheet (--sheet) chooses another.",
            excerpt(&name),
            listed(&sheets[1..])
        )
    });

    // Cell by cell, since a whole range would take the memory that the sheet's corners claim.
    let mut reader = guarded("Excel", || workbook.worksheet_cells_reader(&name))?;
    let mut cells = Vec::new();
    let mut next = || reader.next_cell().map(|cell| cell.map(|cell| (cell.get_position(), text(cell.get_value()))));
    while let Some(((row, column), text)) = guarded("Excel", &mut next)? {
        allowance.spend((size_of::<Cell>() + text.len()) as f64)?;
        cells.extend((!text.is_empty()).then_some(Cell { row, column, text }));
    }
    cells.sort_by_key(|cell| (cell.row, cell.column));
    Ok(Sheet { text: to_csv(&cells, allowance)?, note })
}

/// `cells` are in the order of reading.
fn to_csv(cells: &[Cell], allowance: &mut Allowance) -> Result<String> {
    let columns = || cells.iter().map(|cell| cell.column as usize);
    let (Some(left), Some(right), Some(last)) = (columns().min(), columns().max(), cells.last()) else {
        refuse!("the sheet is empty; input.sheet (--sheet) chooses another");
    };
    allowance.limits.check_columns(right - left + 1)?;
    allowance.spend((f64::from(last.row) + 1.0) * (right - left + 1) as f64)?;
    let mut csv = String::new();
    let mut lines = 0;
    for row in cells.chunk_by(|a, b| a.row == b.row) {
        csv += &"\n".repeat(row[0].row as usize - lines);
        lines = row[0].row as usize + 1;
        let mut quoted = vec![String::new(); right - left + 1];
        for cell in row {
            quoted[cell.column as usize - left] = format!("\"{}\"", cell.text.replace('"', "\"\"").replace('\n', " "));
        }
        csv += &(quoted.join(",") + "\n");
    }
    Ok(csv)
}
