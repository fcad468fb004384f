//! White's Reality Check, live: the p-value of the best of many models, allowing for all that
//! were tried, kept up to date as rows and models arrive.
//!
//! The library is the engine of the `realitycheck` daemon. Parse a [`Config`], make a [`Search`],
//! feed it [`Frame`]s and [`ModelSpec`]s, and read its [`Report`]. A [`Snapshot`] runs the
//! [`audit`]s, and [`Summary`]s combine searches that were run apart.
//!
//! Scores are such that higher is better, a model's *advantage* is its score minus the
//! benchmark's, and every p-value tests "no model has a positive expected advantage".
//!
//! With `default-features = false` the API is the same, and the daemon and its dependencies are left out.

#![forbid(unsafe_code)]
#![warn(missing_docs)]
// Parts of the core serve the daemon alone. The default build still finds what nothing uses.
#![cfg_attr(not(feature = "daemon"), allow(dead_code, unused_imports))]

pub mod audit;
mod base;
mod bootstrap;
mod diagnostics;
mod engine;
mod expr;
mod forecast;
mod history;
mod memory;
mod results;
mod scores;
mod search;
mod spec;

#[cfg(feature = "daemon")]
mod cli;
#[cfg(feature = "daemon")]
mod client;
#[cfg(feature = "daemon")]
mod daemon;
#[cfg(feature = "daemon")]
mod http;
#[cfg(feature = "daemon")]
mod input;
#[cfg(feature = "daemon")]
mod merger;
#[cfg(feature = "daemon")]
mod metrics;
#[cfg(feature = "daemon")]
mod server;
#[cfg(feature = "daemon")]
mod store;
#[cfg(feature = "daemon")]
mod view;

pub use base::error::{Error, ErrorKind};
pub use base::frame::Frame;
pub use bootstrap::EdgeStatus;
pub use results::{
    Benchmark, Best, CriticalValues, Doubt, Edge, ModelResult, Pvalues, Report, Snapshot, Summary, Track,
};
pub use search::{EntryKind, LogEntry, Receipt, Search};
pub use spec::{Config, DoubtKind, Kind, ModelSpec, SearchSpec};

// The binary's entry point, which is no part of the library's API.
#[cfg(feature = "daemon")]
#[doc(hidden)]
pub use cli::main;

/// The stack of every thread that may bind or walk an expression of the greatest allowed depth.
const STACK: usize = 8 << 20;
