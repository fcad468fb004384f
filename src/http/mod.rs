//! What the daemon's server and the merger share of HTTP: listening, access and answers.

mod answers;
mod connections;
mod conversation;
mod guard;
mod hangups;
mod listen;

pub use answers::{Name, alive, find, live_page, metrics_text, parameters, with_json_errors};
pub use connections::{Connection, Timeouts};
pub use guard::{Access, is_loopback};
pub use hangups::Hangups;
pub use listen::{bind, serve};

/// In a POST: what the log is to give as its source.
pub const SOURCE_HEADER: &str = "realitycheck-source";
