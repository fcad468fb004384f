//! Takes a window through the assets eight at a time. A tile holds their values side by side, from a window's length
//! before the chunk to its end.

use super::attendance::Course;
use super::buffer::RowBuffer;
use super::kernels::{Setting, Window};
use super::{NodeId, Values};
use crate::base::lanes::{LANES, Lanes, prefetch, vectorised};

/// A node with a value for each asset, in this chunk and before it.
#[derive(Clone, Copy)]
pub struct Past<'a> {
    pub node: NodeId,
    pub values: &'a Values<'a>,
    pub earlier: &'a RowBuffer,
}

impl<'a> Past<'a> {
    /// The row that lies so far `back` from one of the chunk's. It lacks the assets that came later.
    #[inline(always)]
    pub fn row(self, row: usize, back: usize) -> &'a [f64] {
        match row.checked_sub(back) {
            Some(row) => self.values.row(self.node, row),
            None => self.earlier.row(back - row),
        }
    }

    #[inline(always)]
    pub fn cell(self, row: usize, back: usize, asset: usize) -> f64 {
        self.row(row, back).get(asset).copied().unwrap_or(f64::NAN)
    }

    /// An asset's value, so many of its own rows before the one at this `place` in its `course`.
    #[inline(always)]
    pub fn own_cell(self, course: &Course, place: usize, back: usize, asset: usize) -> f64 {
        match place.checked_sub(back) {
            Some(place) => self.values.cell(self.node, course.rows[place], asset),
            None if course.is_fresh => f64::NAN,
            None => self.cell(0, back - place, asset),
        }
    }
}

pub struct Tiles<'a> {
    window: &'a dyn Window,
    setting: Setting,
    operands: &'a [Past<'a>],
    /// A tile for each operand, and one for the results.
    inputs: Vec<Vec<Lanes>>,
    results: Vec<Lanes>,
}

/// Eight assets of a row, from the `first` on. Those that it lacks are missing.
#[inline(always)]
fn load(row: &[f64], first: usize) -> Lanes {
    let rest = row.get(first..).unwrap_or_default();
    if let Some(whole) = rest.first_chunk() {
        // Rows lie too far apart for the hardware to foresee.
        prefetch(&whole[0], 2 * LANES);
        return Lanes(*whole);
    }
    let mut lanes = Lanes::splat(f64::NAN);
    lanes.0[..rest.len()].copy_from_slice(rest);
    lanes
}

impl<'a> Tiles<'a> {
    pub fn new(window: &'a dyn Window, setting: Setting, operands: &'a [Past<'a>]) -> Self {
        let rows = operands[0].values.rows();
        let inputs = vec![vec![Lanes::ZERO; setting.rows - 1 + rows]; operands.len()];
        Self { window, setting, operands, inputs, results: vec![Lanes::ZERO; rows] }
    }

    fn evaluate(&mut self) {
        let operands = [&self.inputs[0][..], &self.inputs[self.inputs.len() - 1]];
        self.window.in_lanes(self.setting, operands, &mut self.results);
    }

    /// Writes every asset's results, as if none halted.
    pub fn take_all(&mut self, out: &mut [f64]) {
        let assets = self.operands[0].values.assets();
        let reach = self.setting.rows - 1;
        let rows_of = |past: &Past<'a>| Vec::from_iter((0..self.inputs[0].len()).map(|index| past.row(index, reach)));
        let rows = Vec::from_iter(self.operands.iter().map(rows_of));
        for first in (0..assets).step_by(LANES) {
            vectorised!(for (tile, rows) in self.inputs.iter_mut().zip(&rows) {
                for (lanes, row) in tile.iter_mut().zip(rows) {
                    *lanes = load(row, first);
                }
            });
            self.evaluate();
            vectorised!(for (row, results) in out.chunks_exact_mut(assets).zip(&self.results) {
                prefetch(&row[first], 2 * LANES);
                match row[first..].first_chunk_mut() {
                    Some(whole) => *whole = results.0,
                    None => row[first..].copy_from_slice(&results.0[..assets - first]),
                }
            });
        }
    }

    /// Writes the results of the assets that halt or return, each course in a lane of its own.
    pub fn take_courses(&mut self, out: &mut [f64]) {
        let values = self.operands[0].values;
        let reach = self.setting.rows - 1;
        let of_asset = |asset| values.roll.courses_of(asset).iter().map(move |course| (asset, course));
        let courses = (0..values.roll.by_asset.len()).flat_map(of_asset).filter(|(_, course)| !course.rows.is_empty());
        for courses in Vec::from_iter(courses).chunks(LANES) {
            for (tile, past) in self.inputs.iter_mut().zip(self.operands) {
                for (lane, &(asset, course)) in courses.iter().enumerate() {
                    for (index, lanes) in tile[..reach + course.rows.len()].iter_mut().enumerate() {
                        lanes.0[lane] = past.own_cell(course, index, reach, asset);
                    }
                }
            }
            self.evaluate();
            for (lane, &(asset, course)) in courses.iter().enumerate() {
                for (&row, results) in course.rows.iter().zip(&self.results) {
                    out[row * values.assets() + asset] = results.0[lane];
                }
            }
        }
    }
}
