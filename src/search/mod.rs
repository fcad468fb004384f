//! The state machine of one search. It is synchronous and deterministic, and does no I/O.
//!
//! A [`Search`] owns its [contents](contents::Contents) and its engine. The other files are functions of the contents:
//! they admit input as an [`Entry`], draft what the entry leaves, and plan the cheapest way to score that.

mod additions;
mod assets;
mod batches;
mod binding;
mod catalog;
mod contents;
mod delivery;
mod draft;
mod entry;
mod growth;
mod inspection;
mod intake;
mod ledger;
mod log;
mod machine;
mod offer;
mod phase;
mod plan;
mod reconcile;
mod restoration;
mod retirement;
mod returning;
mod screen;
mod undo;
mod values_digest;
mod vetting;

pub use batches::ModelBatches;
pub use entry::{Admitted, Delivery, Discard, Entry, Receipt, Retirement, Selection};
pub use inspection::Inspection;
pub use log::{EntryKind, Log, LogEntry, Provenance, Record, VisitRecord};
pub use machine::{Need, SavedSearch, Search, Staged};
pub use vetting::{Sight, Vetted};
