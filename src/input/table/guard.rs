//! Keeps a panic in another crate's decoder from being more than a bad file.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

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
pub fn guarded<T, E: std::fmt::Display>(format: &str, decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let before = GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(decode));
    GUARDED.set(before);
    match outcome {
        Ok(result) => result
            .map_err(|error| fault!(Invalid, "the {format} data is damaged: {}", shorten(&error.to_string(), 200))),
        Err(_) => refuse!("the {format} data is damaged: its parts do not fit together"),
    }
}
