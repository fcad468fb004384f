//! Resampling: weights, the stored sums, and the tests that read them.
//!
//! Throughout, a higher advantage is better and every test is one-sided against
//! "no model beats the benchmark". Which series are resampled is the business of `scores`.

mod anytime;
mod baseline;
mod bets;
mod block_length;
mod classical;
mod correction;
pub mod discovery;
mod e_processes;
mod estimate;
mod evidence;
mod fade;
mod maxima;
mod normal;
mod resampler;
pub mod shrinkage;
mod statistics;
mod step_down;
mod steps;
mod sums;
pub mod testing;
mod weights;

pub use anytime::AnytimeTest;
pub use block_length::block_length;
pub use classical::{DrawCounts, indexes};
pub use correction::{Adjusted, LOSSES_NEEDED};
pub use estimate::{Estimate, Overview, advantage_and_corrected_t};
pub use evidence::{AnytimeRows, Evidence, ModelEvidence, Readiness, Registration};
pub use fade::{EdgeState, EdgeStatus};
pub use maxima::{Maxima, Replicates};
pub use resampler::{Resampler, RowWeights};
pub use statistics::{CANDIDATE, ModelStatistics};
pub use step_down::StepDown;
