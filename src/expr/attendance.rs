//! Which assets have a price in which rows. A row in which an asset has none does not exist for that asset.
//!
//! A search without assets counts as one of a single asset.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::labels::is_label;
use super::{Expr, Panel};
use crate::base::frame::Frame;

/// Where an asset stands in one row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Present,
    /// Present, after it had been gone. It starts afresh.
    Returned,
    /// Absent, with its position and its windows as they were.
    Halted,
    /// Absent for too long, or not yet listed.
    Gone,
}

impl Status {
    pub fn is_absent(self) -> bool {
        matches!(self, Self::Halted | Self::Gone)
    }
}

/// What an asset needs to be present.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Prices {
    /// The columns and fields that must all have a value.
    pub inputs: Vec<Arc<Expr>>,
    /// The most absent rows that a position is held across.
    pub max_gap: usize,
}

/// The times that an asset came back after it was gone, and the first of them.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Restarts {
    pub count: usize,
    pub asset: usize,
    pub time: i64,
}

/// Rows of a chunk that follow each other for one series.
pub struct Course {
    /// Whether nothing before these rows counts.
    pub is_fresh: bool,
    pub rows: Vec<usize>,
}

/// The attendance in one chunk of rows. The default is that of a chunk in which no asset is ever absent.
#[derive(Default)]
pub struct Roll {
    pub(super) assets: usize,
    /// By row and then by asset. Empty if all are [`Status::Present`].
    pub(super) statuses: Vec<Status>,
    /// By asset, in a panel: its courses if it halts or returns, and otherwise none.
    pub(super) by_asset: Vec<Vec<Course>>,
    /// The assets that have any.
    irregular: Vec<usize>,
    /// The courses of the nodes that are the same for all assets. Empty if they take every row.
    pub(super) common: Vec<Course>,
}

impl Roll {
    /// Each asset's status in a row. Empty if all are [`Status::Present`] throughout the chunk.
    #[inline(always)]
    pub fn statuses(&self, row: usize) -> &[Status] {
        self.statuses.get(row * self.assets..(row + 1) * self.assets).unwrap_or_default()
    }

    #[inline(always)]
    pub fn status(&self, row: usize, asset: usize) -> Status {
        self.statuses(row).get(asset).copied().unwrap_or(Status::Present)
    }

    /// The assets that halt or return in a row. Only one with courses can, and most have none.
    #[inline(always)]
    pub fn assets_that_are(&self, status: Status, row: usize) -> impl Iterator<Item = usize> {
        self.irregular.iter().copied().filter(move |&asset| self.status(row, asset) == status)
    }

    pub(super) fn courses_of(&self, asset: usize) -> &[Course] {
        self.by_asset.get(asset).map_or(&[], Vec::as_slice)
    }

    /// The statuses of one asset, as those of a search without assets.
    pub(super) fn of_asset(&self, asset: usize) -> Self {
        let statuses = self.statuses.iter().skip(asset).step_by(self.assets.max(1)).copied().collect();
        Self { assets: 1, statuses, ..Self::default() }
    }

    /// Makes the absent assets' values missing.
    #[inline(always)]
    pub(super) fn blank_absent(&self, values: &mut [f64]) {
        for (value, status) in values.iter_mut().zip(&self.statuses) {
            *value = if status.is_absent() { f64::NAN } else { *value };
        }
    }
}

/// The courses of a series with these statuses. None if it can take every row as it comes, which it can before it is
/// listed and once it is gone.
fn courses(statuses: impl Iterator<Item = Status> + Clone) -> Vec<Course> {
    if !statuses.clone().any(|status| matches!(status, Status::Halted | Status::Returned)) {
        return Vec::new();
    }
    let mut courses = Vec::new();
    let mut course = Course { is_fresh: false, rows: Vec::new() };
    for (row, status) in statuses.enumerate().filter(|(_, status)| !status.is_absent()) {
        if status == Status::Returned {
            courses.push(std::mem::replace(&mut course, Course { is_fresh: true, rows: Vec::new() }));
        }
        course.rows.push(row);
    }
    courses.push(course);
    courses
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Attendance {
    pub(super) prices: Prices,
    /// By asset, the rows since it was last present. `None` until it is listed.
    absences: Vec<Option<usize>>,
    listed: usize,
    pub(super) restarts: Option<Restarts>,
}

impl Attendance {
    pub fn new(prices: Prices) -> Self {
        Self { prices, absences: Vec::new(), listed: 0, restarts: None }
    }

    /// Takes the next rows.
    pub fn call(&mut self, panel: Option<&Panel>, frame: &Frame, rows: Range<usize>) -> Roll {
        let assets = panel.map_or(1, |panel| panel.assets().len());
        self.absences.resize(assets, None);
        let has_prices = self.find_prices(panel, frame, rows.clone());
        let mut statuses = Vec::with_capacity(has_prices.len());
        let mut common = Vec::with_capacity(rows.len());
        for (has_prices, &time) in has_prices.chunks_exact(assets).zip(&frame.times[rows]) {
            common.push(self.take_row(has_prices, time, &mut statuses));
        }
        if statuses.iter().all(|&status| status == Status::Present) {
            return Roll::default();
        }
        let of_asset = |asset: usize| courses(statuses.iter().skip(asset).step_by(assets).copied());
        let by_asset: Vec<_> = if panel.is_some() { (0..assets).map(of_asset).collect() } else { Vec::new() };
        let irregular = (0..by_asset.len()).filter(|&asset| !by_asset[asset].is_empty()).collect();
        Roll { assets, by_asset, irregular, common: courses(common.into_iter()), statuses }
    }

    /// Appends each asset's status, and returns that of the row as a whole.
    fn take_row(&mut self, has_prices: &[bool], time: i64, statuses: &mut Vec<Status>) -> Status {
        let is_blank = !has_prices.contains(&true);
        // Among several assets, a row without any is a holiday and brings none nearer to being gone.
        let missed = usize::from(!is_blank || self.listed <= 1);
        let mut has_restart = false;
        for (asset, (absence, &has_price)) in self.absences.iter_mut().zip(has_prices).enumerate() {
            let is_gone = |rows: usize| rows > self.prices.max_gap;
            let status = match (has_price, *absence) {
                (true, Some(rows)) if is_gone(rows) => Status::Returned,
                (true, _) => Status::Present,
                (false, Some(rows)) if !is_gone(rows + missed) => Status::Halted,
                (false, _) => Status::Gone,
            };
            if status == Status::Returned {
                has_restart = true;
                self.restarts.get_or_insert(Restarts { count: 0, asset, time }).count += 1;
            }
            self.listed += usize::from(has_price && absence.is_none());
            *absence = if has_price { Some(0) } else { absence.map(|rows| rows + missed) };
            statuses.push(status);
        }
        match (is_blank, has_restart && self.listed == 1) {
            (true, _) => Status::Halted,
            (false, true) => Status::Returned,
            (false, false) => Status::Present,
        }
    }

    /// By row and then by asset, whether every input has a value.
    fn find_prices(&self, panel: Option<&Panel>, frame: &Frame, rows: Range<usize>) -> Vec<bool> {
        let assets = self.absences.len();
        let find = |columns: &mut dyn Iterator<Item = (&String, Range<usize>)>| {
            let mut has_value = vec![false; rows.len() * assets];
            for (column, assets_of_column) in columns.filter_map(|(name, assets)| Some((frame.column(name)?, assets))) {
                for (row, value) in has_value.chunks_exact_mut(assets).zip(&column[rows.clone()]) {
                    for has_value in &mut row[assets_of_column.clone()] {
                        *has_value |= !value.is_nan();
                    }
                }
            }
            has_value
        };
        let alone = |(name, asset)| (name, asset..asset + 1);
        let of_input = |input: &Arc<Expr>| match (&**input, panel) {
            (Expr::Field(field), Some(panel)) => find(&mut panel.columns_of(field).map(alone)),
            (input, _) => find(&mut input.input_name().into_iter().map(|name| (name, 0..assets))),
        };
        let inputs = &self.prices.inputs;
        let has_field = inputs.iter().any(|input| matches!(**input, Expr::Field(_)));
        let any_field = panel
            .filter(|_| !has_field)
            .map(|panel| find(&mut panel.columns().filter(|(name, _)| !is_label(name)).map(alone)));
        let both = |a: Vec<bool>, b: Vec<bool>| a.into_iter().zip(b).map(|(a, b)| a & b).collect();
        inputs.iter().map(of_input).chain(any_field).reduce(both).unwrap_or_else(|| vec![true; rows.len() * assets])
    }
}
