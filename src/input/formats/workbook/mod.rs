//! Excel workbooks: finds the sheet that holds the table.

mod cells;
mod sheet;

use bytes::Bytes;
use calamine::{Reader, SheetType, SheetVisible};
use cells::Workbook;
pub use sheet::Sheet;

use super::archive::Allowance;
use crate::base::error::{Result, fault, refuse};
use crate::base::names::{self, excerpt, listed, suggest};
use crate::input::table::Column;
use crate::input::table::headers::{name_rank, plain};
use crate::input::times::column::is_dated;
use crate::spec::InputSettings;

/// The member that makes a zip archive a workbook.
pub const MARK: &str = "xl/workbook.xml";

/// What an input is read for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Rows,
    Models,
}

fn read_sheet(workbook: &mut Workbook, name: &str, allowance: &mut Allowance) -> Result<Sheet> {
    let cells = workbook.cells(name, allowance)?;
    Sheet::new(cells, workbook.uncalculated(name)?, workbook.file.has_1904_epoch(), allowance)
}

fn named<'a>(sheets: &'a [String], wanted: &str) -> Result<&'a String> {
    let numbered = || sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
    let unknown =
        || fault!(Invalid, "input.sheet: there is no sheet `{}`; {}", excerpt(wanted), suggest(wanted, sheets));
    names::find(wanted, sheets).or_else(numbered).ok_or_else(unknown)
}

/// How much a sheet looks like observations.
struct Promise {
    rows: usize,
    has_times: bool,
}

impl Promise {
    fn of(sheet: &Sheet, settings: &InputSettings, allowance: &Allowance) -> Self {
        let is_time = |column: &Column| is_dated(column) || name_rank(&plain(&column.name)) > 0;
        match sheet.outline(settings, allowance.limits) {
            Some(table) => Self {
                rows: table.rows,
                has_times: table.rows > 1 && table.columns.len() > 1 && table.columns.iter().any(is_time),
            },
            None => Self { rows: 0, has_times: false },
        }
    }
}

/// The first sheet that is not empty, unless that is a cover or a summary before a longer table with times.
fn choose<'a>(
    workbook: &mut Workbook,
    sheets: &'a [String],
    purpose: Purpose,
    settings: &InputSettings,
    allowance: &mut Allowance,
) -> Result<(&'a String, Sheet)> {
    let mut first: Option<(&String, Sheet, usize)> = None;
    for name in sheets {
        let sheet = read_sheet(workbook, name, allowance)?;
        if sheets.len() == 1 || (purpose == Purpose::Models && !sheet.is_empty()) {
            return Ok((name, sheet));
        }
        let Promise { rows, has_times } = Promise::of(&sheet, settings, allowance);
        if has_times && first.as_ref().is_none_or(|&(.., first_rows)| rows > first_rows) {
            return Ok((name, sheet));
        }
        if first.is_none() && !sheet.is_empty() {
            first = Some((name, sheet, rows));
        }
    }
    let Some((name, sheet, _)) = first else { refuse!("the workbook has no sheet with any cell") };
    Ok((name, sheet))
}

/// `properties` is the text of the member [`MARK`].
pub fn read(
    bytes: Bytes,
    properties: &str,
    purpose: Purpose,
    settings: &InputSettings,
    allowance: &mut Allowance,
) -> Result<Sheet> {
    let mut workbook = Workbook::open(bytes, properties)?;
    let tables = workbook.file.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let offered = tables.filter(|sheet| settings.sheet.is_some() || sheet.visible == SheetVisible::Visible);
    let sheets = Vec::from_iter(offered.map(|sheet| sheet.name.clone()));
    if let Some(wanted) = &settings.sheet {
        return read_sheet(&mut workbook, named(&sheets, &wanted.0)?, allowance);
    }
    let (name, mut sheet) = choose(&mut workbook, &sheets, purpose, settings, allowance)?;
    if sheets.len() > 1 {
        sheet.notes.push(format!(
            "Only the sheet `{}` was read, and not {}; input.sheet (--sheet) chooses another.",
            excerpt(name),
            listed(sheets.iter().filter(|other| *other != name))
        ));
    }
    Ok(sheet)
}
