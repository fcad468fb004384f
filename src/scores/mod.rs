//! What a search's score makes of the rows.
//!
//! The scorers fill a [`ScoreBlock`]: each model's own score, the benchmark's, and who is present. A [`Measure`] turns
//! those into one figure, and says which series the bootstrap sums. No other folder tells a mean from a ratio.

mod block;
mod increments;
mod kernel;
mod measure;
mod moments;
mod score_moments;

pub use block::{Cell, HUGE, Ruin, ScoreBlock, Yardstick};
pub use increments::{Increments, RowIncrements};
pub use kernel::{Kernel, Kernels};
pub use measure::{Measure, PowerSums, Term};
pub use moments::Shape;
pub use score_moments::{Advantage, ScoreMoments};
