//! A sheet as a table. It is written as CSV, so that its titles, headers and footers are found in the same way.

use std::collections::{BTreeMap, HashSet};

use super::cells::{Cell, Place};
use crate::base::error::{Error, Result, fault, refuse};
use crate::base::glob::matches_any;
use crate::base::names::listed;
use crate::input::formats::archive::Allowance;
use crate::input::formats::csv;
use crate::input::table::{Column, Table};
use crate::spec::{InputSettings, Limits};

/// So many empty columns before one with very few cells make those strays.
const STRAY_DISTANCE: u32 = 20;
const MOST_STRAY_CELLS: usize = 2;
/// The lines of totals that may stand under a table.
const LONGEST_FOOTER: usize = 10;

pub struct Sheet {
    /// With commas. A line's number is that of its row.
    csv: String,
    /// By a column of the sheet, its position in the CSV.
    positions: BTreeMap<u32, usize>,
    shown_in_percent: HashSet<Place>,
    uncalculated: Vec<Place>,
    counts_days_from_1904: bool,
    pub notes: Vec<String>,
}

/// Takes out the cells that lie alone, far to the right of the others.
fn take_strays(cells: &mut Vec<Cell>) -> Vec<Place> {
    let mut counts = BTreeMap::<u32, usize>::new();
    for cell in cells.iter() {
        *counts.entry(cell.place.column).or_default() += 1;
    }
    let Some((&right, _)) = counts.iter().rfind(|&(_, &count)| count > MOST_STRAY_CELLS) else { return Vec::new() };
    let near = counts
        .range(right..)
        .fold(right, |near, (&column, _)| if column - near <= STRAY_DISTANCE { column } else { near });
    cells.extract_if(.., |cell| cell.place.column > near).map(|cell| cell.place).collect()
}

/// A run of empty columns shrinks to one, so that the CSV is no wider than the data.
fn positions(cells: &[Cell]) -> BTreeMap<u32, usize> {
    let mut positions = BTreeMap::from_iter(cells.iter().map(|cell| (cell.place.column, 0)));
    let mut before: Option<(u32, usize)> = None;
    for (&column, position) in &mut positions {
        *position = before.map_or(0, |(other, at)| at + (column - other).min(2) as usize);
        before = Some((column, *position));
    }
    positions
}

impl Sheet {
    /// `cells` are in the order of reading.
    pub fn new(
        mut cells: Vec<Cell>,
        uncalculated: Vec<Place>,
        counts_days_from_1904: bool,
        allowance: &mut Allowance,
    ) -> Result<Self> {
        let strays = take_strays(&mut cells);
        let note = (!strays.is_empty()).then(|| {
            format!("Cells far from the table were left out: {}.", listed(strays.iter().map(Place::to_string)))
        });
        let positions = positions(&cells);
        let width = positions.values().last().map_or(0, |last| last + 1);
        allowance.limits.check_columns(width)?;
        let mut csv = String::new();
        let mut lines = 0;
        for row in cells.chunk_by(|a, b| a.place.row == b.place.row) {
            let number = row[0].place.row as usize;
            allowance.spend((width + number - lines) as f64)?;
            csv += &"\n".repeat(number - lines);
            lines = number + 1;
            let mut quoted = vec![String::new(); width];
            for cell in row {
                quoted[positions[&cell.place.column]] =
                    format!("\"{}\"", cell.text.replace('"', "\"\"").replace('\n', " "));
            }
            csv += &(quoted.join(",") + "\n");
        }
        let shown_in_percent = cells.iter().filter(|cell| cell.is_percent).map(|cell| cell.place).collect();
        Ok(Self { csv, positions, shown_in_percent, uncalculated, counts_days_from_1904, notes: Vec::from_iter(note) })
    }

    pub fn is_empty(&self) -> bool {
        self.csv.is_empty()
    }

    /// The table of a sheet that is read for its shape alone.
    pub fn outline(&self, settings: &InputSettings, limits: &Limits) -> Option<Table> {
        csv::read_sheet(&self.csv, settings, limits, false).ok()
    }

    /// With `is_plain`, every line after the header is a row.
    pub fn table(&self, settings: &InputSettings, limits: &Limits, is_plain: bool) -> Result<Table> {
        if self.is_empty() {
            refuse!("the sheet is empty; input.sheet (--sheet) chooses another");
        }
        let table = csv::read_sheet(&self.csv, settings, limits, is_plain);
        let mut table = table.map_err(|error| self.uncalculated.first().map_or(error, never_calculated))?;
        self.check_formulas(&table, settings)?;
        self.mark_percent(&mut table, settings);
        Ok(Table { counts_days_from_1904: self.counts_days_from_1904, ..table })
    }

    /// Refuses a formula without a result, unless it is in a footer or in a column that is ignored.
    fn check_formulas(&self, table: &Table, settings: &InputSettings) -> Result<()> {
        let is_ignored = |place: &&Place| {
            let column = self.positions.get(&place.column).and_then(|&position| table.columns.get(position));
            column.is_some_and(|column| matches_any(&settings.ignore, &column.name))
        };
        let is_in_a_row = |place: &&Place| table.lines.binary_search(&(u64::from(place.row) + 1)).is_ok();
        let (within, outside): (Vec<&Place>, Vec<&Place>) =
            self.uncalculated.iter().filter(|place| !is_ignored(place)).partition(is_in_a_row);
        let is_no_footer = outside.chunk_by(|a, b| a.row == b.row).count() > LONGEST_FOOTER;
        within.first().or(outside.first().filter(|_| is_no_footer)).map_or(Ok(()), |place| Err(never_calculated(place)))
    }

    /// A cell that is shown in percent holds a fraction already. It gets its sign, which `input.percent` then heeds.
    fn mark_percent(&self, table: &mut Table, settings: &InputSettings) {
        for (&column, &position) in &self.positions {
            let Some(own) = table.columns.get_mut(position).filter(|own| matches_any(&settings.percent, &own.name))
            else {
                continue;
            };
            let spell = |(cell, &line): (&str, &u64)| {
                let is_percent = self.shown_in_percent.contains(&Place { row: line as u32 - 1, column });
                Some(if is_percent { format!("{cell}e2%") } else { cell.into() })
            };
            let cells = own.cells().into_iter().flatten().zip(&table.lines).map(spell).collect();
            own.chunks = Column::of_text(String::new(), cells).chunks;
        }
    }
}

fn never_calculated(place: &Place) -> Error {
    fault!(
        Invalid,
        "the formula in cell {place} has never been calculated, so the workbook has no value for it; open and save it once in a spreadsheet program"
    )
}
