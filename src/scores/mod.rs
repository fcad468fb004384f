//! What a search's score makes of the rows.
//!
//! The scorers fill a [`ScoreBlock`]: each model's own score, the benchmark's, and who is present. A [`Measure`] turns
//! those into one figure, and says which series the bootstrap sums. No other folder tells a mean from a ratio.

mod block;
mod increments;
mod kernel;
mod measure;
mod moments;
mod own_rows;
mod score_moments;
mod smooth;
mod tally;

pub use block::{Arrears, Cell, HUGE, Ruin, ScoreBlock, Yardstick};
pub use increments::{Increments, RowIncrements};
pub use kernel::{Kernels, Precision};
pub use measure::{Measure, PowerSums, Term};
pub use moments::Shape;
pub use own_rows::{OwnRecord, OwnSample};
pub use score_moments::ScoreMoments;
pub use smooth::{Advantage, CashSlopes};
pub use tally::Tally;
