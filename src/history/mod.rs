//! Every accepted row. Clones share their pieces, so a snapshot is cheap.

mod edition;
mod pace;
mod patch;
mod piece;

use std::ops::RangeInclusive;
use std::sync::Arc;

pub use edition::{Edition, EntryNumber};
pub use patch::{Held, Patch};
pub use piece::{Data, Load, Piece, piece_rows};

use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;

/// The newest rows, which are kept at hand for revisions.
pub const TAIL_ROWS: usize = 320;

#[derive(Clone, Default)]
pub struct History {
    /// Every row once, in order.
    pub rows: Vec<Piece>,
    /// Columns that were added to rows already stored. They are laid over the rows, in this order. They
    /// keep their values at the times of undone rows, so that no trial is lost when those come again.
    pub series: Vec<Piece>,
}

impl History {
    pub fn len(&self) -> usize {
        self.rows.iter().map(|piece| piece.len).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.series.is_empty()
    }

    pub fn last_time(&self) -> Option<i64> {
        self.rows.last().map(Piece::last_time)
    }

    pub fn append(&mut self, frame: &Arc<Frame>) {
        self.rows.extend(Piece::cut(frame));
        // Like carries in a binary counter, merges keep single rows from piling up as pieces.
        while let [.., older, newer] = &self.rows[..]
            && let (Some(a), Some(b)) = (older.in_memory(), newer.in_memory())
            && a.len() <= b.len()
            && a.len() + b.len() <= piece_rows(a.names.len()) / 16
            && a.is_continued_by(b)
        {
            let merged = Piece::new(Arc::new(Frame::concat(&[a, b])));
            self.rows.truncate(self.rows.len() - 2);
            self.rows.push(merged);
        }
    }

    /// Reads `columns` of the pieces that have rows in `span`.
    pub fn scan(&self, columns: &Arc<Names>, span: RangeInclusive<i64>) -> impl Iterator<Item = Result<Arc<Frame>>> {
        let first = self.rows.partition_point(|piece| piece.last_time() < *span.start());
        let pieces = self.rows[first..].iter().take_while(move |piece| piece.overlaps(&span));
        pieces.map(|piece| self.read(piece, columns))
    }

    /// Fails if any piece cannot be read.
    pub fn check_files(&self) -> Result<()> {
        self.rows.iter().chain(&self.series).try_for_each(Piece::check)
    }

    /// Reads `columns` of one piece. The frame may have other columns too, and lacks those that its rows never had.
    fn read(&self, piece: &Piece, columns: &Arc<Names>) -> Result<Arc<Frame>> {
        let own = piece.frame(columns)?;
        let is_wanted = |other: &&Piece| other.overlaps(&piece.span) && !other.names.is_disjoint(&**columns);
        let mut series = self.series.iter().filter(is_wanted).peekable();
        if series.peek().is_none() {
            return Ok(own);
        }
        let mut frame = Frame::blank(own.axis, own.times.clone(), columns.clone());
        frame.overlay(&own);
        for other in series {
            frame.overlay(&*other.frame(columns)?);
        }
        Ok(Arc::new(frame))
    }

    /// Pieces that are in memory as one frame, with all their columns.
    pub fn join(pieces: &[Piece]) -> Frame {
        let frames: Vec<_> = pieces.iter().filter_map(Piece::in_memory).collect();
        let names: Names = frames.iter().flat_map(|frame| frame.names.iter().cloned()).collect();
        let axis = frames.iter().map(|frame| frame.axis).max().unwrap_or(Axis::Integer);
        let times = frames.iter().flat_map(|frame| &frame.times).copied().collect();
        let mut joined = Frame::blank(axis, times, Arc::new(names));
        for frame in frames {
            joined.overlay(frame);
        }
        joined
    }
}
