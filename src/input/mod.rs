//! Bytes, in any supported format, to a checked frame or a list of models.
//!
//! `open` unpacks and decodes them into tables, `framing` makes a frame of each, and `join` makes one of those.

mod archive;
mod assets;
mod clock;
mod csv;
pub mod folder;
mod format;
mod framing;
mod ipc;
mod join;
mod json;
mod lines;
mod long;
mod models;
mod notes;
mod numbers;
mod open;
mod order;
mod paired;
mod parquet;
mod reader;
mod roles;
mod source;
mod table;
mod text;
mod time_column;
mod times;
mod workbook;
mod zones;

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

pub use format::Format;
pub use ipc::{Messages, Stream};
pub use join::{Joined, Part};
pub use lines::LineBatches;
pub use models::read_models;
pub use notes::{Notes, Parsed};
pub use reader::{ReadOptions, Reader};
pub use source::Source;
pub use text::decode_text;

use crate::base::error::{Result, fault, refuse};
use crate::base::names::shorten;

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Whether a panic on this thread will become an ordinary error, and so need not be printed.
pub fn is_guarded() -> bool {
    GUARDED.get()
}

/// Others' decoders can panic on malformed bytes. Here that is just a bad file.
fn guarded<T, E: std::fmt::Display>(format: &str, decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let before = GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    GUARDED.set(before);
    match outcome {
        Ok(result) => result
            .map_err(|error| fault!(Invalid, "the {format} data is damaged: {}", shorten(&error.to_string(), 200))),
        Err(_) => refuse!("the {format} data is damaged: its parts do not fit together"),
    }
}
