//! What the daemon's threads have in common.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::base::error::{At, Result};

pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<std::thread::JoinHandle<()>> {
    std::thread::Builder::new().name(name.into()).stack_size(crate::STACK).spawn(work).at("starting a thread")
}

/// What these locks guard is whole between statements, so a panic elsewhere leaves it usable.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
