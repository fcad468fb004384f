//! The memory that a search will grow to, worked out from its models before they take any.
//!
//! The sizes are upper bounds, rounded up from those of the types. tests/suite/memory.rs holds a real process to them.

mod footprint;
mod meter;

pub use footprint::Footprint;
pub use meter::Meter;
