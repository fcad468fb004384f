//! Every accepted row, as immutable pieces that may live in memory or behind a [`Load`].
//!
//! Clones share their pieces, so a snapshot is cheap.

use std::ops::Range;
use std::sync::Arc;

use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;

/// No piece is larger than this, which bounds the memory of every read.
const MOST_ROWS: usize = 32_768;
const MOST_CELLS: usize = 1 << 22;

/// Fetches a piece that the owner of a search has put away.
pub trait Load: Send + Sync {
    /// The piece's times, and those of `columns` that it has.
    fn load(&self, columns: &Names) -> Result<Frame>;
}

#[derive(Clone)]
pub enum Data {
    Memory(Arc<Frame>),
    Stored(Arc<dyn Load>),
}

/// Some columns of consecutive rows.
#[derive(Clone)]
pub struct Piece {
    pub rows: Range<usize>,
    pub last_time: i64,
    pub names: Arc<Names>,
    pub data: Data,
}

impl Piece {
    pub fn new(start: usize, frame: Arc<Frame>) -> Self {
        let last_time = frame.times.last().copied().unwrap_or(i64::MIN);
        Self { rows: start..start + frame.len(), last_time, names: frame.names.clone(), data: Data::Memory(frame) }
    }

    fn frame(&self, columns: &Names) -> Result<Arc<Frame>> {
        match &self.data {
            Data::Memory(frame) => Ok(frame.clone()),
            Data::Stored(source) => source.load(columns).map(Arc::new),
        }
    }

    pub fn in_memory(&self) -> Option<&Arc<Frame>> {
        if let Data::Memory(frame) = &self.data { Some(frame) } else { None }
    }
}

/// The rows that one piece of this many columns may have.
pub fn piece_rows(columns: usize) -> usize {
    (MOST_CELLS / columns.max(1)).clamp(1, MOST_ROWS)
}

fn pieces(start: usize, frame: &Arc<Frame>) -> Vec<Piece> {
    let most = piece_rows(frame.names.len());
    if frame.len() <= most {
        return vec![Piece::new(start, frame.clone())];
    }
    let piece = |from: usize| Piece::new(start + from, Arc::new(frame.slice(from..frame.len().min(from + most))));
    (0..frame.len()).step_by(most).map(piece).collect()
}

#[derive(Clone, Default)]
pub struct History {
    /// Every row once, in order.
    pub rows: Vec<Piece>,
    /// Columns that were added to rows already stored.
    pub series: Vec<Piece>,
}

impl History {
    pub fn len(&self) -> usize {
        self.rows.last().map_or(0, |piece| piece.rows.end)
    }

    pub fn last_time(&self) -> Option<i64> {
        self.rows.last().map(|piece| piece.last_time)
    }

    pub fn append(&mut self, frame: &Arc<Frame>) {
        self.rows.extend(pieces(self.len(), frame));
        // Like carries in a binary counter, merges keep single rows from piling up as pieces.
        while let [.., older, newer] = &self.rows[..]
            && let (Some(a), Some(b)) = (older.in_memory(), newer.in_memory())
            && a.len() <= b.len()
            && a.len() + b.len() <= piece_rows(a.names.len()) / 16
            && a.is_continued_by(b)
        {
            let merged = Piece::new(older.rows.start, Arc::new(Frame::concat(&[a, b])));
            self.rows.truncate(self.rows.len() - 2);
            self.rows.push(merged);
        }
    }

    pub fn add_series(&mut self, start: usize, frame: &Arc<Frame>) {
        self.series.extend(pieces(start, frame));
    }

    /// Reads `columns` from the first piece that reaches `time` onwards, with each frame's first row number.
    pub fn scan(&self, columns: &Arc<Names>, time: i64) -> impl Iterator<Item = Result<(usize, Arc<Frame>)>> {
        let first = self.rows.partition_point(|piece| piece.last_time < time);
        self.rows[first..].iter().map(|piece| self.read(piece, columns).map(|frame| (piece.rows.start, frame)))
    }

    /// The frame may have other columns too, and lacks those that its rows never had.
    fn read(&self, piece: &Piece, columns: &Arc<Names>) -> Result<Arc<Frame>> {
        let own = piece.frame(columns)?;
        let overlap = |other: &Piece| piece.rows.start.max(other.rows.start)..piece.rows.end.min(other.rows.end);
        let is_wanted = |other: &&Piece| !overlap(other).is_empty() && !other.names.is_disjoint(&**columns);
        let mut series = self.series.iter().filter(is_wanted).peekable();
        if series.peek().is_none() {
            return Ok(own);
        }
        let mut frame = Frame::blank(own.axis, own.times.clone(), columns.clone());
        frame.paste(0, &own, 0..own.len());
        for other in series {
            let rows = overlap(other);
            let start = other.rows.start;
            frame.paste(rows.start - piece.rows.start, &*other.frame(columns)?, rows.start - start..rows.end - start);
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
        let mut offset = 0;
        for frame in frames {
            joined.paste(offset, frame, 0..frame.len());
            offset += frame.len();
        }
        joined
    }
}
