//! Resampling: weights, the stored sums, and the tests that read them.
//!
//! Throughout, a higher advantage is better and every test is one-sided against
//! "no model beats the benchmark".

mod anytime;
mod baseline;
mod bets;
mod block_length;
mod classical;
mod correction;
mod estimate;
mod fade;
mod kernel;
mod maxima;
mod moments;
mod normal;
mod resampler;
mod score_moments;
mod statistics;
mod step_down;
mod steps;
mod sums;
pub mod testing;
mod weights;

pub use anytime::{AnytimeRows, Evidence, ModelEvidence, Readiness, Registration};
pub use block_length::block_length;
pub use classical::{DrawCounts, indexes};
pub use correction::{Correction, LOSSES_NEEDED};
pub use estimate::{Estimate, Overview};
pub use fade::{EdgeState, EdgeStatus};
pub use maxima::{Maxima, Replicates};
pub use moments::sharpe;
pub use resampler::{Resampler, RowWeights};
pub use statistics::{CANDIDATE, ModelStatistics};
pub use step_down::StepDown;
pub use sums::PendingRow;
