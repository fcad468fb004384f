//! From evaluated expressions to forecasts, scores and advantages.

mod family;
mod group;
mod moments;
mod referee;
mod roster;
mod scoring;
pub mod solve;

pub use referee::{Referee, Round, Rules};
pub use roster::{Roster, Sheet};

/// Values beyond this size count as infinite, so that their squares can still be summed.
pub const HUGE: f64 = 1e60;
