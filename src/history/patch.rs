//! Changes to rows that are already stored. Only the pieces that change are replaced.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Data, History, Load, Piece, TAIL_ROWS, piece_rows};
use crate::base::error::Result;
use crate::base::frame::{Frame, SharedRows, is_absent};
use crate::base::names::Names;

/// New values for some cells. A row that is not stored joins the history, unless it is `absent`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Patch {
    pub cells: Arc<Frame>,
    /// The times among the cells' that have no row afterwards.
    pub absent: Vec<i64>,
}

/// What the history holds at some times.
pub struct Held {
    /// The values are missing where there is no row.
    pub values: Frame,
    pub has_row: Vec<bool>,
}

fn differs(old: f64, new: f64) -> bool {
    old != new && !(old.is_nan() && new.is_nan()) && !is_absent(new)
}

/// The columns of `cells` that differ from those of `current` at some time that both have.
fn changed_columns(current: &Frame, cells: &Frame) -> Names {
    let runs = current.shared_rows(cells);
    let is_changed = |name: &&String| {
        let (Some(old), Some(new)) = (current.column(name), cells.column(name)) else { return false };
        let mut pairs =
            runs.iter().flat_map(|SharedRows { own, others }| old[own.clone()].iter().zip(&new[others.clone()]));
        pairs.any(|(&old, &new)| differs(old, new))
    };
    cells.names.iter().filter(is_changed).cloned().collect()
}

impl Patch {
    pub fn of(cells: Arc<Frame>) -> Self {
        Self { cells, absent: Vec::new() }
    }

    fn keeps(&self, time: i64) -> bool {
        self.absent.binary_search(&time).is_err()
    }
}

impl History {
    /// The values of `columns` at the times of `frame`, from only those pieces that may have any.
    pub fn held(&self, frame: &Frame, columns: Arc<Names>) -> Result<Held> {
        let mut values = Frame::blank(frame.axis, frame.times.clone(), columns.clone());
        let mut has_row = vec![false; frame.len()];
        for piece in self.rows.iter().filter(|piece| !frame.rows_within(&piece.span).is_empty()) {
            let stored = self.read(piece, &columns)?;
            values.overlay(&stored);
            for run in frame.shared_rows(&stored) {
                has_row[run.own].fill(true);
            }
        }
        Ok(Held { values, has_row })
    }

    /// The first time at which `patch` would add or remove a row, or change one of `columns`.
    pub fn first_change(&self, patch: &Patch, columns: &Names) -> Result<Option<i64>> {
        let cells = &patch.cells;
        let columns = Names::from_iter(cells.names.intersection(columns).cloned());
        let Held { values, has_row } = self.held(cells, Arc::new(columns))?;
        let mut first = (0..cells.len()).find(|&row| has_row[row] != patch.keeps(cells.times[row]));
        for (index, name) in values.names.iter().enumerate() {
            let old = values.column_at(index);
            let new = cells.column(name).unwrap_or_default();
            let earlier = (0..first.unwrap_or(cells.len())).find(|&row| has_row[row] && differs(old[row], new[row]));
            first = earlier.or(first);
        }
        Ok(first.map(|row| cells.times[row]))
    }

    pub fn patch(&mut self, patch: &Patch) -> Result<()> {
        self.patch_series(&patch.cells)?;
        let mut rows = Vec::with_capacity(self.rows.len());
        let mut start = 0;
        for piece in &self.rows {
            // A late row joins the piece that follows it.
            let end = patch.cells.times.partition_point(|&time| time <= piece.last_time());
            match start < end {
                true => rows.extend(self.patched_rows(piece, &patch.cells.slice(start..end), patch)?),
                false => rows.push(piece.clone()),
            }
            start = end;
        }
        self.rows = rows;
        Ok(())
    }

    /// A series lies over the rows, so it must not keep an old value of any of `cells`.
    pub fn patch_series(&mut self, cells: &Frame) -> Result<()> {
        for piece in &mut self.series {
            let rows = cells.rows_within(&piece.span);
            if rows.is_empty() || piece.names.is_disjoint(&*cells.names) {
                continue;
            }
            let current = piece.frame(&cells.names)?;
            let changed = changed_columns(&current, cells);
            if !changed.is_empty() {
                let cells = Arc::new(cells.select(rows, Arc::new(changed)));
                *piece = Patched::piece(piece, current.times.clone(), piece.names.clone(), cells)?;
            }
        }
        Ok(())
    }

    /// What takes the place of `piece`, given its `share` of the patch's cells.
    fn patched_rows(&self, piece: &Piece, share: &Frame, patch: &Patch) -> Result<Vec<Piece>> {
        let stored = self.read(piece, &share.names)?;
        let mut times = [&stored.times[..], &share.times].concat();
        times.sort();
        times.dedup();
        times.retain(|&time| patch.keeps(time));

        let staying = Vec::from_iter(share.times.iter().copied().filter(|&time| patch.keeps(time)));
        let mut current = Frame::blank(share.axis, staying, share.names.clone());
        current.overlay(&stored);
        let changed = changed_columns(&current, share);
        if changed.is_empty() && times == stored.times {
            return Ok(vec![piece.clone()]);
        }
        let names = match changed.is_subset(&*piece.names) {
            true => piece.names.clone(),
            false => Arc::new(piece.names.union(&changed).cloned().collect()),
        };
        let cells = Arc::new(share.select(0..share.len(), Arc::new(changed)));

        // The newest rows tend to be revised again, which should not copy all the others each time.
        let untouched = times.partition_point(|&time| time < share.times[0]);
        let (head, tail) =
            times.split_at(if piece.in_memory().is_some() && untouched > TAIL_ROWS { untouched } else { 0 });
        let parts = head.chunks(piece_rows(names.len())).chain(tail.chunks(piece_rows(names.len())));
        parts.map(|times| Patched::piece(piece, times.to_vec(), names.clone(), cells.clone())).collect()
    }
}

/// A piece whose changes are made as it is read, so that a correction never needs the whole history in memory.
struct Patched {
    base: Piece,
    times: Vec<i64>,
    names: Arc<Names>,
    cells: Arc<Frame>,
}

impl Patched {
    /// The patched piece, which is in memory if `base` is.
    fn piece(base: &Piece, times: Vec<i64>, names: Arc<Names>, cells: Arc<Frame>) -> Result<Piece> {
        let patched = Self { base: base.clone(), times, names: names.clone(), cells };
        if base.in_memory().is_some() {
            return Ok(Piece::new(Arc::new(patched.read(names)?)));
        }
        let len = patched.times.len();
        Ok(Piece { len, span: patched.times[0]..=patched.times[len - 1], names, data: Data::Stored(Arc::new(patched)) })
    }

    fn read(&self, names: Arc<Names>) -> Result<Frame> {
        let base = self.base.frame(&names)?;
        let mut frame = Frame::blank(base.axis.max(self.cells.axis), self.times.clone(), names);
        frame.overlay(&base);
        frame.amend(&self.cells);
        Ok(frame)
    }
}

impl Load for Patched {
    fn load(&self, columns: &Names) -> Result<Frame> {
        self.read(Arc::new(self.names.intersection(columns).cloned().collect()))
    }

    fn check(&self) -> Result<()> {
        self.base.check()
    }
}
