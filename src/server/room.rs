//! The bytes that request bodies may take at once.

use std::sync::Arc;

use tokio::sync::Semaphore;

/// The kibibytes of request bodies that may be in memory at once.
pub struct Room {
    pub body_bytes: usize,
    pub kibibytes: Arc<Semaphore>,
}

impl Room {
    pub fn new(body_bytes: usize) -> Self {
        Self { body_bytes, kibibytes: Arc::new(Semaphore::new((body_bytes / 512).clamp(1 << 16, 1 << 40))) }
    }
}
