//! Expressions: parsing, binding names, and causal evaluation in a shared graph.

mod anatomy;
mod attendance;
mod bind;
mod buffer;
mod calls;
mod features;
mod functions;
mod graph;
mod kernels;
pub mod labels;
mod one_series;
mod panel;
mod per_asset;
mod reads;
mod run;
mod state;
mod syntax;
mod tiles;
mod tree;
mod values;

pub use attendance::{Prices, Restarts, Status};
pub use bind::{Scope, Sizes};
pub use buffer::Buffer;
pub use features::Features;
pub use functions::{Builder, Function, Kernel, Op};
pub use graph::Graph;
pub use kernels::Ranking;
pub use kernels::cells::sign;
pub use panel::{Panel, PanelName, Universe};
pub use reads::{Dependents, Reads};
pub use syntax::{Dialect, groups_in, names_in};
pub use tree::Expr;
pub use values::{NodeId, Values};
