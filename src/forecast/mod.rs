//! From evaluated expressions to forecasts, scores and advantages.

mod benchmark;
mod columns;
mod cross_products;
mod fit;
mod group;
mod model_scores;
mod models;
mod places;
mod pooled;
mod portfolio;
mod protocol;
mod regressions;
mod scoring;
mod separate;
mod series;
pub mod solve;
mod unshared;

pub use benchmark::{BenchmarkScorer, BenchmarkScores};
pub use model_scores::ModelScores;
pub use models::ModelScorer;
pub use protocol::Protocol;

/// Values beyond this size count as infinite, so that their squares can still be summed.
pub const HUGE: f64 = 1e60;
