//! From tables, wide, long or paired, to one frame with a row for each time.

mod framing;
pub mod join;
mod long;
mod paired;
mod runs;
