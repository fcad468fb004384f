//! How many models are discoveries, and how many ideas those are. This takes every model's corrected `t`, so it is
//! worked out when a report is asked for, and never with a row.

use std::sync::Arc;

use super::census::Census;
use super::families::Leaders;
use super::{Part, Report, Results, Summary};
use crate::bootstrap::discovery::count_discoveries;

#[derive(Clone)]
pub struct Discoveries {
    count: usize,
    families: usize,
    census: Census,
}

impl Discoveries {
    /// `likes` are those of the leaders, of which the discoveries come first.
    pub(super) fn new(count: usize, likes: &[(usize, Option<Arc<str>>)], census: Census) -> Self {
        Self { count, families: likes.iter().take(count).filter(|(_, like)| like.is_none()).count(), census }
    }

    pub fn add_to_report(&self, report: &mut Report) {
        report.discoveries = Some(self.count);
        report.families = Some(self.families);
    }

    pub fn add_to_summary(&self, summary: &mut Summary) {
        summary.census = Some(self.census.clone());
    }
}

impl Results {
    pub fn with_discoveries(mut self, discoveries: Option<Discoveries>) -> Self {
        if let Some(discoveries) = discoveries {
            discoveries.add_to_report(&mut self.report);
            discoveries.add_to_summary(&mut self.summary);
        }
        self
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
