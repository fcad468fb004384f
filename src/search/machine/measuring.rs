//! Measures a whole search's footprint afresh.

use std::collections::HashMap;

use super::Search;
use crate::engine::Trial;
use crate::history::EntryNumber;
use crate::memory::Footprint;
use crate::search::Entry;

/// The memory that scoring a search's present rows takes.
pub struct Need {
    pub bytes: f64,
    /// The entry whose models take the most of it.
    pub costliest: Option<EntryNumber>,
}

impl Search {
    /// The bytes that the search will grow to.
    pub(crate) fn footprint(&self) -> f64 {
        self.footprint.bytes()
    }

    /// Windows are taken to hold at most so many `rows`, and `visit` sees each trial with its bytes.
    fn measure(&self, rows: usize, mut visit: impl FnMut(&Trial, f64)) -> Footprint {
        let empty = Footprint::default();
        let mut meter = self.contents.meter(&empty, rows);
        for record in &self.records {
            if let Entry::Delivery(delivery) = &record.entry {
                meter.add_record(delivery.frames());
            }
        }
        let part = self.part();
        for (listing, (id, trial)) in self.contents.catalog.models.iter().enumerate() {
            let before = meter.bytes();
            meter.add_listing(id, trial);
            if let Some(number) = part.tested_number(listing) {
                meter.add_scoring(trial, number);
            }
            visit(trial, meter.bytes() - before);
        }
        meter.added
    }

    pub(super) fn remeasure(&mut self) {
        self.footprint = self.measure(usize::MAX, |_, _| ());
    }

    pub(crate) fn present_need(&self) -> Need {
        let mut by_entry = HashMap::<EntryNumber, f64>::new();
        let rows = self.contents.history.len();
        let footprint = self.measure(rows, |trial, bytes| *by_entry.entry(trial.entry()).or_default() += bytes);
        let costliest = by_entry.into_iter().max_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
        Need { bytes: footprint.resting_bytes(), costliest: costliest.map(|(entry, _)| entry) }
    }
}

#[cfg(test)]
mod tests {
    use crate::base::frame::Frame;
    use crate::search::Search;
    use crate::spec::{Config, ModelSpec};

    #[test]
    fn regressions_that_come_singly_are_charged_one_window() {
        let config = Config::from_toml("[[search]]\nname = 's'\ntarget = 'y'").unwrap();
        let models =
            Vec::from_iter((0..40).map(|id| format!(r#"{{"id": "{id}", "regressors": ["y"], "window": 9000}}"#)));
        let [singly, at_once] = [1, models.len()].map(|count| {
            let mut search = Search::new(&config.searches()[0]).unwrap();
            search.observe(Frame::new(vec![1], [("y", vec![0.0])]).unwrap()).unwrap();
            for entry in models.chunks(count) {
                search.add_models(ModelSpec::list_from_json(&format!("[{}]", entry.join(","))).unwrap()).unwrap();
            }
            let charged = search.footprint.state;
            search.remeasure();
            assert_eq!(search.footprint.state, charged);
            charged
        });
        assert_eq!(singly, at_once);
    }
}
