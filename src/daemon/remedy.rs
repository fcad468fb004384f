//! The commands that mend what a daemon has refused.

use crate::base::error::{Error, Remedy};

/// Ends a refusal of the search `name` with the commands that would let the input in.
pub fn advise(error: Error, name: &str) -> Error {
    error.advising(|remedy| {
        Some(match remedy {
            Remedy::Revise => format!(
                "If what you sent is right, send it again with `realitycheck push --revise --search {name}`, with ?revise=true, or through the inbox's `revisions` folder"
            ),
        })
    })
}
