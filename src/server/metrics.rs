//! Prometheus metrics. Counters live in a registry; gauges are made at each scrape from what was
//! last published, so that a value which is no longer defined disappears.

use std::collections::HashMap;
use std::time::{SystemTime, UNIX_EPOCH};

use axum::http::header;
use axum::response::{IntoResponse, Response};
use prometheus::core::Collector;
use prometheus::{
    GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    TextEncoder,
};

use super::Daemon;
use super::failure::Reason;
use super::handle::{SearchHandle, lock};
use crate::audit::AuditResult;
use crate::base::names::shorten;
use crate::search::{Receipt, Report};
use crate::spec::DoubtKind;

/// The models, and the results of one audit, that get a series of their own.
const LABELLED_MODELS: usize = 5;
const LABELLED_RESULTS: usize = 12;
const VALID: &str = "metric names and labels are fixed and valid";

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("realitycheck")
}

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
    rows: IntCounterVec,
    models: IntCounterVec,
    rejected: IntCounterVec,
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

    /// Every series starts at zero, so that `increase` sees its first event.
    pub fn counters(&self, search: &str) -> Counters {
        let queued = self.queued.with_label_values(&[search]);
        let latency = self.latency.with_label_values(&[search]);
        let counters = Counters {
            search: search.into(),
            rows: self.rows.clone(),
            models: self.models.clone(),
            rejected: self.rejected.clone(),
            write_failures: self.write_failures.with_label_values(&[search]),
            queued,
            latency,
        };
        counters.accept(&Receipt::default());
        for reason in Reason::COUNTED.iter() {
            _ = self.rejected.with_label_values(&[search, reason.label()]);
        }
        counters
    }

    pub fn respond(&self, mut gauges: Gauges) -> Response {
        gauges.set(
            "build_info",
            "Always 1, with the version as a label.",
            &[("version", env!("CARGO_PKG_VERSION"))],
            1.0,
        );
        let mut families = [self.registry.gather(), gauges.registry.gather()].concat();
        families.sort_by(|a, b| a.name().cmp(b.name()));
        let text = TextEncoder::new().encode_to_string(&families).expect(VALID);
        ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response()
    }
}

impl Counters {
    pub fn accept(&self, receipt: &Receipt) {
        let counts = [
            (&self.rows, "accepted", receipt.accepted_rows),
            (&self.rows, "duplicate", receipt.duplicate_rows - receipt.revised_rows),
            (&self.rows, "revised", receipt.revised_rows),
            (&self.models, "accepted", receipt.accepted_models),
            (&self.models, "duplicate", receipt.duplicate_models),
        ];
        for (counter, outcome, count) in counts {
            counter.with_label_values(&[&self.search, outcome]).inc_by(count as u64);
        }
    }

    pub fn reject(&self, reason: Reason) {
        self.rejected.with_label_values(&[&self.search, reason.label()]).inc();
    }
}

/// The values of one scrape.
#[derive(Default)]
pub struct Gauges {
    registry: Registry,
    families: HashMap<&'static str, GaugeVec>,
}

fn seconds(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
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
            ("benchmark_score", "The benchmark's score.", report.benchmark.score),
            ("best_score", "The best model's score.", best.map(|best| best.score)),
            ("best_advantage", "The best model's score minus the benchmark's.", best.map(|best| best.advantage)),
        ];
        for (name, help, value) in figures {
            self.set(name, help, &[search], value);
        }
    }

    fn search(&mut self, handle: &SearchHandle) {
        let published = handle.published();
        let search = ("search", &*handle.spec.name);
        let report = &published.report;
        let health = published.health;
        self.report(report);
        let advised = lock(&handle.advice).as_ref().and_then(|(_, advice)| *advice).map(|advice| advice.advised);
        let figures = [
            (
                "superior_models",
                "Models that the step-down finds better than the benchmark.",
                report.pvalues.spa.map(|_| report.superior.len() as f64),
            ),
            (
                "block_length",
                "The bootstrap's mean block length, in rows.",
                Some(handle.spec.definition.bootstrap.block),
            ),
            ("advised_block_length", "The block length that suits the best model, in rows.", advised),
            ("data_timestamp_seconds", "The time of the last stored row.", published.data_time),
            ("last_update_timestamp_seconds", "When input last changed the search.", published.updated.map(seconds)),
            (
                "journal_writable",
                "Whether the journal can be written.",
                health.map(|health| f64::from(health.is_writable)),
            ),
            ("journal_size_bytes", "The journal's size.", health.map(|health| health.journal_bytes as f64)),
            (
                "journal_replay_records",
                "Records that a restart would replay.",
                health.map(|health| health.records_since_checkpoint as f64),
            ),
        ];
        for (name, help, value) in figures {
            self.set(name, help, &[search], value);
        }
        for (rank, model) in (1..=LABELLED_MODELS).zip(&published.top) {
            let labels = [search, ("rank", &rank.to_string()), ("model", &shorten(&model.id, 200))];
            self.set("top_model_advantage", "The advantage of each of the few best models.", &labels, model.advantage);
        }
        let audits = lock(&handle.audits).clone();
        for (kind, run) in audits {
            let labels = [search, ("audit", &kind.to_string())];
            let figures = [
                ("audit_success", "Whether the audit's last run gave a result.", f64::from(run.result.is_ok())),
                ("audit_duration_seconds", "How long the audit's last run took.", run.duration.as_secs_f64()),
                ("audit_timestamp_seconds", "When the audit's last run ended.", seconds(run.finished)),
                ("audit_scored_observations", "The scored rows that the audit's result is true of.", run.scored as f64),
            ];
            for (name, help, value) in figures {
                self.set(name, help, &labels, value);
            }
            if let Ok(result) = &run.result {
                self.audit(labels, result);
            }
        }
    }

    fn audit(&mut self, [search, audit]: [(&str, &str); 2], result: &AuditResult) {
        for (test, p) in labelled_pvalues(result).into_iter().take(LABELLED_RESULTS) {
            self.set("audit_pvalue", "A p-value from an audit.", &[search, audit, ("test", &test)], p);
        }
        if let AuditResult::ConfidenceSet(set) = result {
            self.set("confidence_set_models", "Models in the confidence set.", &[search], set.included.len() as f64);
        }
        if let AuditResult::Subsampling(subsampling) = result {
            for interval in subsampling.intervals.iter().take(LABELLED_RESULTS) {
                for (bound, value) in [("lower", interval.lower), ("slope", interval.slope), ("upper", interval.upper)]
                {
                    let labels = [search, ("horizon", &interval.horizon.to_string()), ("bound", bound)];
                    self.set("subsampling_slope", "The predictive slope and its symmetric interval.", &labels, value);
                }
            }
        }
    }
}

/// An audit's p-values, each with its `test` label.
fn labelled_pvalues(result: &AuditResult) -> Vec<(String, f64)> {
    match result {
        AuditResult::Refit(refit) => vec![("refit".into(), refit.pvalue)],
        AuditResult::Subsampling(subsampling) => vec![("joint".into(), subsampling.joint.pvalue)],
        AuditResult::MaxR2(mined) => mined.sizes.iter().map(|(size, result)| (size.clone(), result.pvalue)).collect(),
        AuditResult::Augmentation(models) => {
            let of_models = models.iter().take(LABELLED_RESULTS).flat_map(|(id, result)| {
                let pvalues = &result.pvalues;
                [("gamma", pvalues.gamma), ("phi", pvalues.phi), ("relative_rmspe", pvalues.relative_rmspe)]
                    .map(|(test, p)| (format!("{test}:{}", shorten(id, 200)), p))
            });
            of_models.collect()
        }
        AuditResult::ConfidenceSet(_) => Vec::new(),
    }
}

pub fn scrape(daemon: &Daemon) -> Response {
    let mut gauges = Gauges::default();
    for handle in daemon.searches.values() {
        gauges.search(handle);
    }
    daemon.metrics.respond(gauges)
}
