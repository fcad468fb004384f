//! SIGHUP, by which a daemon is asked to read its config again.

use crate::base::error::Result;

/// While this lives, SIGHUP does not end the process. Those that come before [`Self::answer`] wait for it.
#[cfg(unix)]
pub struct Hangups {
    runtime: tokio::runtime::Runtime,
    signals: tokio::signal::unix::Signal,
}

#[cfg(unix)]
impl Hangups {
    pub fn catch() -> Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};

        use crate::base::error::At;

        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().at("starting the runtime")?;
        let signals = runtime.block_on(async { signal(SignalKind::hangup()) }).at("catching SIGHUP")?;
        Ok(Self { runtime, signals })
    }

    /// Calls `answer` on a thread of its own. Signals that come meanwhile count as one.
    pub fn answer(mut self, answer: impl Fn() + Send + 'static) -> Result<()> {
        let work = move || {
            while self.runtime.block_on(self.signals.recv()).is_some() {
                answer();
            }
        };
        crate::daemon::spawn("hangups", work).map(drop)
    }
}

#[cfg(not(unix))]
pub struct Hangups;

#[cfg(not(unix))]
impl Hangups {
    pub fn catch() -> Result<Self> {
        Ok(Self)
    }

    pub fn answer(self, _: impl Fn()) -> Result<()> {
        Ok(())
    }
}
