//! A hash of all the values that a shard stores. It is a sum over the cells, so it does not depend on how they came,
//! and a change costs only the cells that it touches.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Entry;
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::random::{hash_text, mix};
use crate::history::History;

/// So many columns are read at a time, so that the whole history is never in memory.
const COLUMNS_AT_ONCE: usize = 512;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct ValuesDigest(pub u64);

/// Values count to single precision, since text round trips lose a last digit.
fn sum_of_cells(frame: &Frame) -> u64 {
    let of_column = |(index, name): (usize, &String)| {
        let name = hash_text(name);
        let cells = frame.times.iter().zip(frame.column_at(index)).filter(|(_, value)| !value.is_nan());
        cells.map(move |(&time, &value)| mix(mix(name, time as u64), (value as f32 + 0.0).to_bits().into()))
    };
    frame.names.iter().enumerate().flat_map(of_column).fold(0, u64::wrapping_add)
}

impl ValuesDigest {
    /// The digest once `entry` has made the history `before` into that `after`. `columns` are those stored before.
    pub fn after(self, entry: &Entry, before: &History, after: &History, columns: &Names) -> Result<Self> {
        let written = match entry {
            Entry::Delivery(delivery) => Vec::from_iter(delivery.frames()),
            _ => entry.patches().iter().map(|patch| &patch.cells).collect(),
        };
        let mut times = Vec::from_iter(written.iter().flat_map(|frame| &frame.times).copied());
        times.sort_unstable();
        times.dedup();
        let Some(&first) = times.first() else { return Ok(self) };
        let is_after_all = before.rows.iter().chain(&before.series).all(|piece| piece.last_time() < first);
        if is_after_all && matches!(entry, Entry::Delivery(_)) {
            return Ok(Self(written.iter().map(|frame| sum_of_cells(frame)).fold(self.0, u64::wrapping_add)));
        }
        let mut names = Names::from_iter(written.iter().flat_map(|frame| frame.names.iter().cloned()));
        // A row that comes or goes takes the values of every series with it.
        if before.len() != after.len() {
            names.extend(columns.iter().cloned());
        }
        let rows = Frame::blank(written[0].axis, times, Arc::default());
        let mut sum = self.0;
        for names in Vec::from_iter(names).chunks(COLUMNS_AT_ONCE) {
            let names = Arc::new(Names::from_iter(names.iter().cloned()));
            let held = |history: &History| history.held(&rows, names.clone()).map(|held| sum_of_cells(&held.values));
            sum = sum.wrapping_sub(held(before)?).wrapping_add(held(after)?);
        }
        Ok(Self(sum))
    }
}
