//! From evaluated expressions to forecasts, scores and advantages.

mod benchmark;
mod cross_products;
mod group;
mod models;
mod regressions;
mod scoring;
pub mod solve;

pub use benchmark::{BenchmarkScorer, BenchmarkScores, Protocol};
pub use models::{ModelScorer, ModelScores};

/// Values beyond this size count as infinite, so that their squares can still be summed.
pub const HUGE: f64 = 1e60;
