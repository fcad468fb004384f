//! An immutable part of the history, in memory or behind a [`Load`].

use std::any::Any;
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::Names;

/// No piece is larger than this, which bounds the memory of every read.
const MOST_ROWS: usize = 32_768;
const MOST_CELLS: usize = 1 << 22;

/// Fetches a piece that is not in memory.
pub trait Load: Any + Send + Sync {
    /// The piece's times, and those of `columns` that it has.
    fn load(&self, columns: &Names) -> Result<Frame>;

    /// Fails if any column cannot be read.
    fn check(&self) -> Result<()>;
}

#[derive(Clone)]
pub enum Data {
    Memory(Arc<Frame>),
    Stored(Arc<dyn Load>),
}

/// Some columns of at least one row.
#[derive(Clone)]
pub struct Piece {
    pub len: usize,
    /// From its first time to its last.
    pub span: RangeInclusive<i64>,
    pub names: Arc<Names>,
    pub data: Data,
}

/// The rows that one piece of this many columns may have.
pub fn piece_rows(columns: usize) -> usize {
    (MOST_CELLS / columns.max(1)).clamp(1, MOST_ROWS)
}

impl Piece {
    /// A piece of all of `frame`, which must have a row.
    pub fn new(frame: Arc<Frame>) -> Self {
        let span = frame.times[0]..=frame.times[frame.len() - 1];
        Self { len: frame.len(), span, names: frame.names.clone(), data: Data::Memory(frame) }
    }

    /// Cuts `frame` into as many pieces as it needs.
    pub fn cut(frame: &Arc<Frame>) -> Vec<Self> {
        let most = piece_rows(frame.names.len());
        if (1..=most).contains(&frame.len()) {
            return vec![Self::new(frame.clone())];
        }
        let piece = |from: usize| Self::new(Arc::new(frame.slice(from..frame.len().min(from + most))));
        (0..frame.len()).step_by(most).map(piece).collect()
    }

    pub fn last_time(&self) -> i64 {
        *self.span.end()
    }

    pub fn overlaps(&self, span: &RangeInclusive<i64>) -> bool {
        self.span.start() <= span.end() && span.start() <= self.span.end()
    }

    /// Reads `columns`. The frame may have other columns too.
    pub fn frame(&self, columns: &Names) -> Result<Arc<Frame>> {
        match &self.data {
            Data::Memory(frame) => Ok(frame.clone()),
            Data::Stored(source) => source.load(columns).map(Arc::new),
        }
    }

    /// Fails if any column cannot be read.
    pub fn check(&self) -> Result<()> {
        if let Data::Stored(source) = &self.data { source.check() } else { Ok(()) }
    }

    pub fn in_memory(&self) -> Option<&Arc<Frame>> {
        if let Data::Memory(frame) = &self.data { Some(frame) } else { None }
    }
}
