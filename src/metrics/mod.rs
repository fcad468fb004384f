//! Prometheus metrics. Counters live in a registry; gauges are made at each scrape from what was
//! last published, so that a value which is no longer defined disappears.

use std::collections::HashMap;

use prometheus::core::Collector;
use prometheus::{
    GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    TextEncoder,
};

use crate::search::{Receipt, Report};
use crate::spec::DoubtKind;

const VALID: &str = "metric names and labels are fixed and valid";

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("realitycheck")
}

#[derive(Clone)]
pub struct Metrics {
    registry: Registry,
    rows: IntCounterVec,
    models: IntCounterVec,
    rejected: IntCounterVec,
    write_failures: IntCounterVec,
    queued: IntGaugeVec,
    latency: HistogramVec,
}

/// One search's counters.
pub struct Counters {
    search: String,
    families: Metrics,
    /// Those for which input can be rejected.
    reasons: Vec<&'static str>,
    pub write_failures: IntCounter,
    pub queued: IntGauge,
    pub latency: Histogram,
}

impl Metrics {
    pub fn new() -> Self {
        let registry = Registry::new();
        fn register<C: Collector + Clone + 'static>(registry: &Registry, collector: prometheus::Result<C>) -> C {
            collector
                .and_then(|collector| registry.register(Box::new(collector.clone())).map(|()| collector))
                .expect(VALID)
        }
        let counter =
            |name, help, label| register(&registry, IntCounterVec::new(options(name, help), &["search", label]));
        let buckets = vec![0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0, 30.0];
        let latency = HistogramOpts::from(options(
            "update_duration_seconds",
            "Time to check, sync, apply and publish one update.",
        ))
        .buckets(buckets);
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self())).expect(VALID);
        Self {
            rows: counter("input_rows_total", "Rows received, by outcome.", "outcome"),
            models: counter("input_models_total", "Models received, by outcome.", "outcome"),
            rejected: counter("rejected_inputs_total", "Requests and files that were refused, by reason.", "reason"),
            write_failures: register(
                &registry,
                IntCounterVec::new(options("write_failures_total", "Failed writes to the state folder."), &["search"]),
            ),
            queued: register(
                &registry,
                IntGaugeVec::new(options("queued_requests", "Requests waiting for the search's worker."), &["search"]),
            ),
            latency: register(&registry, HistogramVec::new(latency, &["search"])),
            registry,
        }
    }

    /// Every series starts at zero, so that `increase` sees its first event. `reasons` are those
    /// for which input can be rejected.
    pub fn counters(&self, search: &str, reasons: &[&'static str]) -> Counters {
        let queued = self.queued.with_label_values(&[search]);
        let latency = self.latency.with_label_values(&[search]);
        let counters = Counters {
            search: search.into(),
            families: self.clone(),
            reasons: reasons.into(),
            write_failures: self.write_failures.with_label_values(&[search]),
            queued,
            latency,
        };
        counters.accept(&Receipt::default());
        for &reason in reasons {
            _ = self.rejected.with_label_values(&[search, reason]);
        }
        counters
    }

    /// The counters and these gauges, in the text format.
    pub fn encode(&self, mut gauges: Gauges) -> String {
        gauges.set(
            "build_info",
            "Always 1, with the version as a label.",
            &[("version", env!("CARGO_PKG_VERSION"))],
            1.0,
        );
        let mut families = [self.registry.gather(), gauges.registry.gather()].concat();
        families.sort_by(|a, b| a.name().cmp(b.name()));
        TextEncoder::new().encode_to_string(&families).expect(VALID)
    }
}

impl Counters {
    /// For each outcome of an input: its family, its label and its count.
    fn outcomes(&self, receipt: &Receipt) -> [(&IntCounterVec, &'static str, usize); 5] {
        let Metrics { rows, models, .. } = &self.families;
        let differing = receipt.revised_rows - receipt.late_rows;
        [
            (rows, "accepted", receipt.accepted_rows),
            (rows, "duplicate", receipt.duplicate_rows - differing),
            (rows, "revised", differing),
            (models, "accepted", receipt.accepted_models),
            (models, "duplicate", receipt.duplicate_models),
        ]
    }

    pub fn accept(&self, receipt: &Receipt) {
        for (family, outcome, count) in self.outcomes(receipt) {
            family.with_label_values(&[&self.search, outcome]).inc_by(count as u64);
        }
    }

    pub fn reject(&self, reason: &str) {
        self.families.rejected.with_label_values(&[&self.search, reason]).inc();
    }

    /// Takes the series of a search that has stopped out of the scrapes.
    pub fn unregister(&self) {
        let search = self.search.as_str();
        for (family, outcome, _) in self.outcomes(&Receipt::default()) {
            _ = family.remove_label_values(&[search, outcome]);
        }
        for reason in &self.reasons {
            _ = self.families.rejected.remove_label_values(&[search, reason]);
        }
        _ = self.families.write_failures.remove_label_values(&[search]);
        _ = self.families.queued.remove_label_values(&[search]);
        _ = self.families.latency.remove_label_values(&[search]);
    }
}

/// The values of one scrape.
#[derive(Default)]
pub struct Gauges {
    registry: Registry,
    families: HashMap<&'static str, GaugeVec>,
}

impl Gauges {
    /// A value that is undefined or not finite is left out.
    pub fn set(&mut self, name: &'static str, help: &str, labels: &[(&str, &str)], value: impl Into<Option<f64>>) {
        let Some(value) = value.into().filter(|value| value.is_finite()) else { return };
        let (names, values): (Vec<&str>, Vec<&str>) = labels.iter().copied().unzip();
        let family = self.families.entry(name).or_insert_with(|| {
            let family = GaugeVec::new(options(name, help), &names).expect(VALID);
            self.registry.register(Box::new(family.clone())).expect(VALID);
            family
        });
        family.with_label_values(&values).set(value);
    }

    /// What a search and a merger of shards have in common.
    pub fn report(&mut self, report: &Report) {
        let search = ("search", &*report.search);
        for (test, p) in report.pvalues.named() {
            self.set(
                "pvalue",
                "P-value of the hypothesis that no model beats the benchmark.",
                &[search, ("test", test)],
                p,
            );
        }
        for (test, value) in report.critical_values.named() {
            self.set(
                "critical_value",
                "What the test's statistic must exceed at the search's level.",
                &[search, ("test", test)],
                value,
            );
        }
        for kind in DoubtKind::ALL {
            self.set(
                "doubts",
                "Whether a doubt of this kind stands, so that the p-values are no verdict.",
                &[search, ("kind", &kind.to_string())],
                f64::from(report.doubts.iter().any(|doubt| doubt.kind == kind)),
            );
        }
        let best = report.best.as_ref();
        let figures = [
            ("level", "The search's significance level.", Some(report.level)),
            ("models", "Models tried.", Some(report.models as f64)),
            ("observations", "Rows stored.", Some(report.rows as f64)),
            ("scored_observations", "Rows that count in the tests.", Some(report.scored as f64)),
            ("missing_values", "How often a model had no value for a scored row.", Some(report.missing as f64)),
            ("revised_rows", "Rows that were replaced, or joined late.", Some(report.revised_rows as f64)),
            ("undone_entries", "Entries that were undone.", Some(report.undone_entries as f64)),
            ("lost_trials", "Models whose values were undone with them.", Some(report.lost_trials as f64)),
            ("retired_models", "Models that only count as trials.", Some(report.retired_models as f64)),
            ("discarded_values", "Differing values that keep_first has ignored.", Some(report.discarded_values as f64)),
            ("benchmark_score", "The benchmark's score.", report.benchmark.score),
            ("best_score", "The best model's score.", best.map(|best| best.score)),
            ("best_advantage", "The best model's score minus the benchmark's.", best.map(|best| best.advantage)),
        ];
        for (name, help, value) in figures {
            self.set(name, help, &[search], value);
        }
    }
}
