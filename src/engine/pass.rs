//! Takes a graph through the rows of a frame, a chunk at a time.

use std::ops::Range;

use crate::base::frame::Frame;
use crate::base::lanes::LANES;
use crate::expr::{Graph, Values};
use crate::forecast::Protocol;

pub const MOST_CHUNK_ROWS: usize = 256;

/// The ranges of rows to evaluate at once, given the numbers that each row needs.
pub fn chunks(rows: usize, numbers_per_row: usize) -> impl Iterator<Item = Range<usize>> {
    let most = ((1 << 22) / numbers_per_row.max(1)).clamp(16, MOST_CHUNK_ROWS);
    let size = rows.div_ceil(rows.div_ceil(most).max(1)).max(1);
    // Rows are ranked eight at a time.
    let size = size.next_multiple_of(LANES).min(most / LANES * LANES);
    (0..rows).step_by(size).map(move |start| start..rows.min(start + size))
}

/// A pass over some rows of a frame. It ends at the search's `until`.
pub struct Pass<'a> {
    protocol: &'a Protocol,
    frame: &'a Frame,
    chunks: std::vec::IntoIter<Range<usize>>,
    values: Values<'a>,
}

impl<'a> Pass<'a> {
    /// A chunk is as long as suits work that needs so many numbers for each row.
    pub fn new(protocol: &'a Protocol, frame: &'a Frame, rows: Range<usize>, numbers_per_row: usize) -> Self {
        let count = protocol.inside(&frame.times[rows.clone()]).end;
        let chunks = chunks(count, numbers_per_row).map(|chunk| rows.start + chunk.start..rows.start + chunk.end);
        Self { protocol, frame, chunks: Vec::from_iter(chunks).into_iter(), values: Values::default() }
    }

    /// Advances `graph` over the next chunk, and returns the chunk's times and the nodes' values.
    pub fn next(&mut self, graph: &mut Graph) -> Option<(&'a [i64], &Values<'a>)> {
        let rows = self.chunks.next()?;
        graph.run(&self.protocol.features, self.frame, rows.clone(), &mut self.values);
        Some((&self.frame.times[rows], &self.values))
    }
}
