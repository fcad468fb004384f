//! How many models are discoveries, and how many ideas those are. This takes every model's corrected `t`, so it is
//! worked out when a report is asked for, and never with a row.

use std::sync::Arc;

use super::Part;
use super::census::Census;
use super::families::Leaders;
use crate::bootstrap::discovery::{count_discoveries, discovery_threshold};

pub struct Discoveries {
    pub(super) count: usize,
    pub(super) families: usize,
}

impl Discoveries {
    /// `likes` are those of the leaders, of which the discoveries come first.
    pub(super) fn new(count: usize, likes: &[(usize, Option<Arc<str>>)]) -> Self {
        Self { count, families: likes.iter().take(count).filter(|(_, like)| like.is_none()).count() }
    }
}

impl Part<'_> {
    /// Of a part that has all the search's models. It reads no sums but those of the leading discoveries.
    pub fn discoveries(&self) -> Option<Discoveries> {
        let engine = self.testable()?;
        let level = self.facts.spec.level;
        // The second step of the correction is dear, and only moves a `t` towards zero.
        let lowest = discovery_threshold(1, 1, level)
            .filter(|&lowest| lowest > 0.0)
            .map_or(f64::NEG_INFINITY, |lowest| lowest - 1e-6);
        let candidates = engine
            .estimates()
            .enumerate()
            .filter(|(_, estimate)| estimate.is_evidence() && estimate.adjusted.t >= lowest);
        let mut ranked =
            Vec::from_iter(candidates.map(|(model, estimate)| (estimate.adjusted.corrected_quickly(), model)));
        ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let count = count_discoveries(ranked.iter().map(|&(z, _)| (z, 1)), self.tried(), level);
        ranked.truncate(count);
        let mut leaders = Leaders::default();
        leaders.add(self, engine, 0, ranked);
        Some(Discoveries::new(count, &leaders.likes()))
    }

    /// What a summary needs for a merger to count the discoveries. `None` while there are too few rows.
    pub fn census(&self) -> Option<Census> {
        let evidence = self.testable()?.estimates().filter(|estimate| estimate.is_evidence());
        Some(Census::of(evidence.map(|estimate| estimate.adjusted.corrected_quickly())))
    }
}
