//! Resampling: weights, the stored sums, and the tests that read them.
//!
//! Throughout, a higher advantage is better and every test is one-sided against
//! "no model beats the benchmark".

mod anytime;
mod bets;
mod block_length;
mod classical;
mod correction;
mod kernel;
mod maxima;
mod moments;
mod normal;
mod resampler;
mod standing;
mod steps;
mod tally;
pub mod testing;
mod weights;

pub use anytime::{Evidence, Readiness};
pub use block_length::block_length;
pub use classical::{Counts, indexes};
pub use correction::{Correction, LOSSES_NEEDED};
pub use maxima::Maxima;
pub use resampler::{Resampler, Stretch};
pub use standing::{Overview, Standing};
pub use tally::{CANDIDATE, Tally};
