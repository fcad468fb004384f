//! From evaluated expressions to forecasts, scores and advantages.

mod accounts;
mod alpha;
mod benchmark;
mod benchmark_scores;
mod books;
mod cash;
mod columns;
mod cross_products;
mod excess;
mod fit;
mod group;
mod model_scores;
mod models;
mod places;
mod pooled;
mod portfolio;
mod protocol;
mod regressions;
mod scorers;
mod scoring;
mod separate;
mod series;
pub mod solve;
mod unshared;

pub use alpha::{AlphaScorer, Factors};
pub use benchmark::BenchmarkScorer;
pub use benchmark_scores::BenchmarkScores;
pub use cash::Cash;
pub use model_scores::ModelScores;
pub use models::ModelScorer;
pub use protocol::Protocol;
pub use scorers::Scorers;
