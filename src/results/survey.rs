//! The figures that are too dear for every row, and are added to a report or a summary when that is asked for.

use super::{Census, Discoveries, RecentAdvantages, Report, Results, Summary};

pub struct Survey {
    /// `None` while there are too few rows.
    pub discoveries: Option<Discoveries>,
    /// Only a summary needs it.
    pub census: Option<Census>,
    pub recent: RecentAdvantages,
}

impl Survey {
    pub fn add_to_report(&self, report: &mut Report) {
        if let Some(Discoveries { count, families }) = self.discoveries {
            report.discoveries = Some(count);
            report.families = Some(families);
        }
        for edge in &mut report.edges {
            edge.recent_advantage = self.recent.of(&edge.id);
        }
    }

    pub fn add_to_summary(&self, summary: &mut Summary) {
        if let Some(census) = &self.census {
            summary.census = Some(census.clone());
        }
        summary.edges.add_recent(&self.recent);
    }

    pub fn complete(&self, mut results: Results) -> Results {
        self.add_to_report(&mut results.report);
        self.add_to_summary(&mut results.summary);
        results
    }
}
