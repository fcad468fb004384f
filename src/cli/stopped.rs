//! The commands' way to the state folder of a stopped daemon.

use std::path::Path;

use crate::base::error::{At, Result, refuse};
use crate::base::names::{excerpt, suggest};
use crate::store::{StateFolder, StoppedSearch};

/// Works on the search `name`, or on the only one, with the folder locked.
pub fn with_search<T>(state: &Path, name: Option<&str>, work: impl FnOnce(StoppedSearch) -> Result<T>) -> Result<T> {
    if !state.join("searches").is_dir() {
        refuse!("{} is no state folder: it has no `searches`", state.display());
    }
    let folder = StateFolder::lock(state)?;
    let stored = folder.stored();
    let name = match (name, &stored[..]) {
        (Some(name), _) if stored.iter().any(|known| known == name) => name,
        (Some(name), _) => refuse!("there is no stored search `{}`; {}", excerpt(name), suggest(name, &stored)),
        (None, [only]) => only,
        (None, _) => refuse!("choose a search with --search: {}", stored.join(", ")),
    };
    folder.open_stopped(name).and_then(work).at(format_args!("search `{name}`"))
}
