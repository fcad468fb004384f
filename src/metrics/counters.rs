//! What is counted of one search while it runs.

use prometheus::core::Collector;
use prometheus::{Histogram, HistogramOpts, IntCounter, IntGauge, Registry};

use super::{Metrics, VALID, options};
use crate::search::Receipt;

const LATENCY_BUCKETS: [f64; 12] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, 30.0];

/// Every series starts at zero, so that `increase` sees its first event.
pub struct Counters {
    registry: Registry,
    accepted_rows: IntCounter,
    duplicate_rows: IntCounter,
    revised_rows: IntCounter,
    accepted_models: IntCounter,
    duplicate_models: IntCounter,
    /// The counters of rejected input, by reason.
    rejected: Vec<(&'static str, IntCounter)>,
    pub write_failures: IntCounter,
    pub queued: IntGauge,
    pub latency: Histogram,
}

impl Metrics {
    /// `reasons` are those for which input can be rejected.
    pub fn counters(&self, search: &str, reasons: &[&'static str]) -> Counters {
        let search = ("search", search);
        let counter = |name, help, labels: &[_]| IntCounter::with_opts(options(name, help, labels)).expect(VALID);
        let rows = |outcome| counter("input_rows_total", "Rows received, by outcome.", &[search, ("outcome", outcome)]);
        let models =
            |outcome| counter("input_models_total", "Models received, by outcome.", &[search, ("outcome", outcome)]);
        let rejected = |reason| {
            let help = "Requests and files that were refused, by reason.";
            (reason, counter("rejected_inputs_total", help, &[search, ("reason", reason)]))
        };
        let queued = options("queued_requests", "Requests waiting for the search's worker.", &[search]);
        let latency =
            options("update_duration_seconds", "Time to check, sync, apply and publish one update.", &[search]);
        let counters = Counters {
            registry: self.registry.clone(),
            accepted_rows: rows("accepted"),
            duplicate_rows: rows("duplicate"),
            revised_rows: rows("revised"),
            accepted_models: models("accepted"),
            duplicate_models: models("duplicate"),
            rejected: reasons.iter().copied().map(rejected).collect(),
            write_failures: counter("write_failures_total", "Failed writes to the state folder.", &[search]),
            queued: IntGauge::with_opts(queued).expect(VALID),
            latency: Histogram::with_opts(HistogramOpts::from(latency).buckets(LATENCY_BUCKETS.into())).expect(VALID),
        };
        for series in counters.series() {
            self.registry.register(series).expect("no two running searches have one name");
        }
        counters
    }
}

impl Counters {
    fn series(&self) -> Vec<Box<dyn Collector>> {
        let mut series: Vec<Box<dyn Collector>> = vec![Box::new(self.queued.clone()), Box::new(self.latency.clone())];
        let inputs = [
            &self.accepted_rows,
            &self.duplicate_rows,
            &self.revised_rows,
            &self.accepted_models,
            &self.duplicate_models,
        ];
        let rejected = self.rejected.iter().map(|(_, counter)| counter);
        for counter in inputs.into_iter().chain(rejected).chain([&self.write_failures]) {
            series.push(Box::new(counter.clone()));
        }
        series
    }

    pub fn accept(&self, receipt: &Receipt) {
        let differing = receipt.revised_rows - receipt.late_rows;
        self.accepted_rows.inc_by(receipt.accepted_rows as u64);
        self.duplicate_rows.inc_by((receipt.duplicate_rows - differing) as u64);
        self.revised_rows.inc_by(differing as u64);
        self.accepted_models.inc_by(receipt.accepted_models as u64);
        self.duplicate_models.inc_by(receipt.duplicate_models as u64);
    }

    pub fn reject(&self, reason: &str) {
        if let Some((_, counter)) = self.rejected.iter().find(|(known, _)| *known == reason) {
            counter.inc();
        }
    }

    /// Takes the series of a search that has stopped out of the scrapes.
    pub fn unregister(&self) {
        for series in self.series() {
            _ = self.registry.unregister(series);
        }
    }
}
