//! The open connections, and which of them wait for their client. There are only so many, so that the
//! store always has descriptors, and a silent one gives way to a new one.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{Instant, timeout, timeout_at};

use crate::daemon::lock;

/// Each takes some tens of kilobytes.
const MOST_CONNECTIONS: usize = 4096;
/// A client has at least this long to speak, however many others want its place.
const GRACE: Duration = Duration::from_millis(500);

/// How long a client may keep the server waiting.
#[derive(Clone, Copy)]
pub struct Timeouts {
    /// For the headers of a connection's first request.
    pub header: Duration,
    /// The longest wait for the next bytes of a body.
    pub body: Duration,
    /// For those of its next request, after an answer.
    pub idle: Duration,
}

/// In the order in which connections give way.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Awaited {
    Request,
    Body,
}

#[derive(Clone, Copy)]
struct Wait {
    awaited: Awaited,
    since: Instant,
    deadline: Option<Instant>,
}

/// Every request has its connection among its extensions.
pub struct Connection {
    pub timeouts: Timeouts,
    /// `None` while it is the server's turn, or an open-ended stream idles.
    wait: watch::Sender<Option<Wait>>,
    eviction: Notify,
    has_unread_body: AtomicBool,
    _place: OwnedSemaphorePermit,
}

impl Connection {
    fn begin_wait(&self, awaited: Awaited, limit: Option<Duration>) {
        let since = Instant::now();
        self.wait.send_replace(Some(Wait {
            awaited,
            since,
            deadline: limit.and_then(|limit| since.checked_add(limit)),
        }));
    }

    pub(super) fn begin_request(&self, has_body: bool) {
        self.wait.send_replace(None);
        self.has_unread_body.store(has_body, Ordering::Relaxed);
    }

    pub(super) fn end_request(&self) {
        self.begin_wait(Awaited::Request, Some(self.timeouts.idle));
    }

    /// Waits for some more of a body. `None` if the client stays silent for too long.
    pub async fn await_body<T>(&self, next: impl Future<Output = T>) -> Option<T> {
        self.begin_wait(Awaited::Body, None);
        let outcome = timeout(self.timeouts.body, next).await.ok();
        self.wait.send_replace(None);
        outcome
    }

    pub fn end_body(&self) {
        self.has_unread_body.store(false, Ordering::Relaxed);
    }

    pub(super) fn has_unread_body(&self) -> bool {
        self.has_unread_body.load(Ordering::Relaxed)
    }

    /// Resolves once the client has taken too long over a request, or its place is wanted.
    pub(super) async fn expired(&self) {
        let mut wait = self.wait.subscribe();
        let overdue = async {
            loop {
                let deadline = wait.borrow_and_update().and_then(|wait| wait.deadline);
                match deadline {
                    Some(deadline) if timeout_at(deadline, wait.changed()).await.is_err() => return,
                    Some(_) => {}
                    None => _ = wait.changed().await,
                }
            }
        };
        tokio::select! {
            () = overdue => {}
            () = self.eviction.notified() => {}
        }
    }
}

pub struct Connections {
    timeouts: Timeouts,
    most: usize,
    places: Arc<Semaphore>,
    open: Mutex<Vec<Weak<Connection>>>,
}

/// Three quarters of the descriptors that are still free.
fn most_connections() -> usize {
    #[cfg(unix)]
    if let Some(limit) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        let used = std::fs::read_dir("/dev/fd").map_or(0, Iterator::count);
        let free = usize::try_from(limit).unwrap_or(usize::MAX).saturating_sub(used);
        return (free / 4 * 3).clamp(1, MOST_CONNECTIONS);
    }
    MOST_CONNECTIONS
}

impl Connections {
    pub fn new(timeouts: Timeouts) -> Self {
        let most = most_connections();
        Self { timeouts, most, places: Arc::new(Semaphore::new(most)), open: Mutex::default() }
    }

    /// Waits for a place, and makes one if some client is silent.
    pub async fn admit(&self) -> Arc<Connection> {
        let place = loop {
            if self.places.available_permits() == 0 {
                self.evict();
            }
            if let Ok(Ok(place)) = timeout(GRACE / 10, self.places.clone().acquire_owned()).await {
                break place;
            }
        };
        let connection = Arc::new(Connection {
            timeouts: self.timeouts,
            wait: watch::Sender::new(None),
            eviction: Notify::new(),
            has_unread_body: AtomicBool::new(false),
            _place: place,
        });
        connection.begin_wait(Awaited::Request, Some(self.timeouts.header));
        let mut open = lock(&self.open);
        open.retain(|other| other.strong_count() > 0);
        open.push(Arc::downgrade(&connection));
        connection
    }

    fn evict(&self) {
        let silence = |connection: Arc<Connection>| {
            let wait = connection.wait.borrow().filter(|wait| wait.since.elapsed() >= GRACE)?;
            Some(((wait.awaited, wait.since), connection))
        };
        let open = lock(&self.open);
        if let Some((_, first)) =
            open.iter().filter_map(Weak::upgrade).filter_map(silence).min_by_key(|&(rank, _)| rank)
        {
            first.eviction.notify_one();
        }
    }

    pub async fn all_closed(&self) {
        _ = self.places.acquire_many(self.most as u32).await;
    }
}
