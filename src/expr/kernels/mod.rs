//! The arithmetic of the functions. A kernel knows nothing of names or of the graph.

pub mod across;
pub mod cells;
mod ledger;
mod ordered;
mod ranking;
mod running;
mod sliding;
mod sorted;
pub mod summaries;
mod window;

pub use ordered::Ordered;
pub use ranking::Ranking;
pub use running::Running;
pub use window::{Packing, Setting, Window, WindowState, sliding};
