//! How many models are discoveries, and how many ideas those are. This takes every model's corrected `t`, so it is
//! worked out when a report is asked for, and never with a row.

use std::sync::Arc;

use super::Part;
use super::census::Census;
use super::families::Leaders;
use crate::bootstrap::discovery::count_discoveries;

pub struct Discoveries {
    pub(super) count: usize,
    pub(super) families: usize,
    pub(super) census: Census,
}

impl Discoveries {
    /// `likes` are those of the leaders, of which the discoveries come first.
    pub(super) fn new(count: usize, likes: &[(usize, Option<Arc<str>>)], census: Census) -> Self {
        Self { count, families: likes.iter().take(count).filter(|(_, like)| like.is_none()).count(), census }
    }
}

impl Part<'_> {
    /// Of a part that has all the search's models. It reads no sums but those of the leading discoveries.
    pub fn discoveries(&self) -> Option<Discoveries> {
        let engine = self.testable()?;
        let evidence = engine.estimates().enumerate().filter(|(_, estimate)| estimate.is_evidence());
        let mut ranked =
            Vec::from_iter(evidence.map(|(model, estimate)| (estimate.adjusted.corrected_quickly(), model)));
        let census = Census::of(ranked.iter().map(|&(z, _)| z));
        // Only a level above one half lets a model that trails be a discovery.
        let level = self.facts.spec.level;
        ranked.retain(|&(z, _)| z > 0.0 || level >= 0.5);
        ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let count = count_discoveries(ranked.iter().map(|&(z, _)| (z, 1)), self.tried(), level);
        ranked.truncate(count);
        let mut leaders = Leaders::default();
        leaders.add(self, engine, 0, ranked);
        Some(Discoveries::new(count, &leaders.likes(), census))
    }
}
