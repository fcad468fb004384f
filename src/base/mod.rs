//! The vocabulary of every other layer: errors, time, frames and arithmetic.

pub mod double;
pub mod error;
pub mod frame;
pub mod glob;
pub mod lanes;
pub mod memory;
pub mod names;
pub mod numbers;
pub mod random;
pub mod time;
