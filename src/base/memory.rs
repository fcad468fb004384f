//! The memory that a daemon's searches, requests and audits share. Each claims it before it takes it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::error::{Error, Result, fault};
use super::numbers::bytes;

/// The part of the limit that searches leave to requests, so that a full daemon still takes rows and corrections.
const KEPT_FOR_REQUESTS: f64 = 0.125;

/// A budget's figures, in bytes.
#[derive(Debug)]
struct Accounts {
    limit: f64,
    /// All that the searches will grow to.
    searches: f64,
    claimed: f64,
}

#[derive(Debug)]
pub struct Budget(Mutex<Accounts>);

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn too_large(what: &str, needed: f64, room: f64, limit: f64) -> Error {
    let [needed, room, limit] = [needed, room.max(0.0), limit].map(bytes);
    // Counting stops at the limit, so the need may well round to the room.
    let size = if needed == room { String::new() } else { format!("{needed} or more, which is ") };
    fault!(TooLarge, "{what} would take {size}more than the {room} that limits.memory_bytes ({limit}) leaves for it")
}

impl Budget {
    pub fn unlimited() -> Arc<Self> {
        Arc::new(Self(Mutex::new(Accounts { limit: f64::INFINITY, searches: 0.0, claimed: 0.0 })))
    }

    pub fn limit(&self) -> f64 {
        lock(&self.0).limit
    }

    pub fn set_limit(&self, limit: f64) {
        lock(&self.0).limit = limit;
    }

    /// What all searches together are charged.
    pub fn charged(&self) -> f64 {
        lock(&self.0).searches
    }

    pub fn account(self: &Arc<Self>) -> Account {
        Account { budget: self.clone(), bytes: 0.0 }
    }

    /// For a request, which may take all that is free.
    pub fn claim(self: &Arc<Self>) -> Arc<Claim> {
        Arc::new(Claim { budget: self.clone(), share: 1.0, held: Mutex::default() })
    }

    /// For work that lasts, and so must leave half to the requests.
    pub fn background_claim(self: &Arc<Self>) -> Arc<Claim> {
        Arc::new(Claim { budget: self.clone(), share: 0.5, held: Mutex::default() })
    }
}

/// What one search is charged, for as long as this lives.
pub struct Account {
    pub budget: Arc<Budget>,
    bytes: f64,
}

impl Account {
    pub fn set(&mut self, bytes: f64) {
        lock(&self.budget.0).searches += bytes - self.bytes;
        self.bytes = bytes;
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.set(0.0);
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Held {
    work: f64,
    /// What a search will be charged on top, once the work is done.
    growth: f64,
}

/// The memory of one request or audit, for as long as this lives. It only ever rises.
#[derive(Debug)]
pub struct Claim {
    budget: Arc<Budget>,
    share: f64,
    held: Mutex<Held>,
}

impl Claim {
    pub fn need(&self, work: f64) -> Result<()> {
        self.raise(|held| Held { work: held.work.max(work), ..held })
    }

    pub fn need_more(&self, work: f64) -> Result<()> {
        self.raise(|held| Held { work: held.work + work, ..held })
    }

    pub fn grow_by(&self, growth: f64) -> Result<()> {
        self.raise(|held| Held { growth: held.growth.max(growth), ..held })
    }

    fn raise(&self, change: impl FnOnce(Held) -> Held) -> Result<()> {
        let mut held = lock(&self.held);
        let wanted = change(*held);
        let total = wanted.work + wanted.growth;
        let more = total - (held.work + held.growth);
        if more <= 0.0 {
            return Ok(());
        }
        let mut accounts = lock(&self.budget.0);
        let Accounts { limit, searches, claimed } = *accounts;
        let for_growth = limit * (1.0 - KEPT_FOR_REQUESTS) - searches;
        if wanted.growth > for_growth.max(0.0) {
            return Err(too_large("what this adds to the search", wanted.growth, for_growth, limit));
        }
        let free = (limit - searches).max(limit * KEPT_FOR_REQUESTS);
        if total > free * self.share {
            return Err(too_large("the work on this", total, free * self.share, limit));
        }
        if claimed + more > free {
            return Err(fault!(TooLarge, "other requests and audits are using limits.memory_bytes").passing());
        }
        accounts.claimed += more;
        *held = wanted;
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let Held { work, growth } = *lock(&self.held);
        lock(&self.budget.0).claimed -= work + growth;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_refusal_that_others_cause_is_passing() {
        let budget = Budget::unlimited();
        budget.set_limit(800.0);
        let mut search = budget.account();
        search.set(400.0);
        let is_passing = |outcome: Result<()>| outcome.err().map(|error| error.is_passing());
        assert_eq!(is_passing(budget.claim().need(401.0)), Some(false));
        assert_eq!(is_passing(budget.claim().grow_by(301.0)), Some(false));
        assert_eq!(is_passing(budget.background_claim().need(201.0)), Some(false));

        let first = budget.claim();
        first.need(300.0).unwrap();
        assert_eq!(is_passing(first.grow_by(101.0)), Some(false));
        assert_eq!(is_passing(budget.claim().need(101.0)), Some(true));
        drop(first);
        assert_eq!(is_passing(budget.claim().need(400.0)), None);

        search.set(9000.0);
        assert_eq!(is_passing(budget.claim().need(100.0)), None);
    }
}
