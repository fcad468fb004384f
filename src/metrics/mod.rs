//! Prometheus metrics. Counters live in a registry; gauges are made at each scrape from what was
//! last published, so that a value which is no longer defined disappears.

mod counters;
mod family;

pub use counters::Counters;
pub use family::{Family, Scrape};
use prometheus::{Gauge, Opts, Registry, TextEncoder};

use crate::base::names::shorten;
use crate::base::time::{Axis, SECOND};
use crate::bootstrap::EdgeStatus;
use crate::results::{Disclosure, HIDDEN, Report};
use crate::spec::DoubtKind;
use crate::view::units::Units;

const VALID: &str = "metric names and labels are fixed and valid";

/// The models of any one list that get a series of their own.
pub const LABELLED_MODELS: usize = 5;

pub fn model_label(id: &str, disclosure: Disclosure) -> String {
    if disclosure == Disclosure::NoIds { HIDDEN.into() } else { shorten(id, 200) }
}

/// Every series has its labels as constants. The crate's vectors hash label values with nothing between
/// them, and would take `run` and `15` for `run1` and `5`.
fn options(name: &str, help: &str, labels: &[(&str, &str)]) -> Opts {
    let labels = labels.iter().map(|&(label, value)| (label.into(), value.into()));
    Opts::new(name, help).namespace("realitycheck").const_labels(labels.collect())
}

/// The series that last from scrape to scrape.
pub struct Metrics {
    registry: Registry,
}

impl Metrics {
    pub fn new() -> Self {
        let registry = Registry::new();
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self())).expect(VALID);
        Self { registry }
    }

    /// The counters and these gauges, by name.
    pub fn gather(&self, mut gauges: Gauges) -> Vec<Family> {
        gauges.set(
            "build_info",
            "Always 1, with the version as a label.",
            &[("version", env!("CARGO_PKG_VERSION"))],
            1.0,
        );
        let mut families = [self.registry.gather(), gauges.registry.gather()].concat();
        families.sort_by(|a, b| a.name().cmp(b.name()));
        families.iter().map(Family::of).collect()
    }
}

/// The families in Prometheus' text format.
pub fn encode<'a>(families: impl IntoIterator<Item = &'a Family>) -> String {
    let messages = Vec::from_iter(families.into_iter().filter_map(Family::to_message));
    TextEncoder::new().encode_to_string(&messages).expect(VALID)
}

/// The values of one scrape.
#[derive(Default)]
pub struct Gauges {
    registry: Registry,
}

impl Gauges {
    /// A value that is undefined or not finite is left out.
    pub fn set(&mut self, name: &'static str, help: &str, labels: &[(&str, &str)], value: impl Into<Option<f64>>) {
        let Some(value) = value.into().filter(|value| value.is_finite()) else { return };
        let gauge = Gauge::with_opts(options(name, help, labels)).expect(VALID);
        gauge.set(value);
        // Of two ids that were shortened to the same label, the first stands.
        _ = self.registry.register(Box::new(gauge));
    }

    pub fn superior_models(&mut self, search: &str, count: Option<usize>) {
        let help = "Models that the step-down finds better than the benchmark.";
        self.set("superior_models", help, &[("search", search)], count.map(|count| count as f64));
    }

    /// What a search and a merger of shards have in common.
    pub fn report(&mut self, report: &Report, disclosure: Disclosure) {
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
            (
                "tested_models",
                "Models that the tests allow for: all, or those that passed the screen.",
                Some(report.tested_models as f64),
            ),
            ("stopped_models", "Models that have ceased to have values.", Some(report.stopped_models as f64)),
            ("discarded_values", "Differing values that keep_first has ignored.", Some(report.discarded_values as f64)),
            ("discoveries", "Models whose q-value is at most the level.", report.discoveries.map(|count| count as f64)),
            ("families", "Distinct ideas among the leading discoveries.", report.families.map(|count| count as f64)),
            ("effective_trials", "Independent trials that would be as lucky as the models.", report.effective_trials),
            ("benchmark_score", "The benchmark's score.", report.benchmark.score),
            ("best_score", "The best model's score.", best.map(|best| best.score)),
            ("best_own_score", "The best model's score on its own rows.", best.and_then(|best| best.own_score)),
            (
                "best_own_benchmark_score",
                "The benchmark's score on the best model's own rows.",
                best.and_then(|best| best.own_benchmark_score),
            ),
            ("best_advantage", "The best model's score minus the benchmark's.", best.map(|best| best.advantage)),
            (
                "best_lower_bound",
                "A lower bound of the best model's advantage that allows for the search.",
                best.and_then(|best| best.lower_bound),
            ),
            ("periods_per_year", "The scored rows that make a year.", report.periods_per_year),
            (
                "annual_factor",
                "What a score per row is multiplied by for the status page's figure.",
                Some(Units::of(report).factor()),
            ),
        ];
        for (name, help, value) in figures {
            self.set(name, help, &[search], value);
        }
        if report.pvalues.anytime.is_some() {
            self.edges(report, disclosure);
        }
    }

    fn edges(&mut self, report: &Report, disclosure: Disclosure) {
        let is_dated = report.axis.is_some_and(Axis::is_calendar);
        for status in EdgeStatus::ALL {
            let edges = report.edges_that_are(status);
            let labels = [("search", &*report.search), ("status", status.name())];
            self.set(
                "edges",
                "Models that the anytime test has found better than the benchmark.",
                &labels,
                edges.len() as f64,
            );
            for (rank, edge) in (1..=LABELLED_MODELS).zip(edges) {
                let rank = rank.to_string();
                let id = model_label(&edge.id, disclosure);
                let labels = [labels[0], labels[1], ("rank", &rank), ("model", &id)];
                let since = is_dated.then(|| edge.state.since as f64 / SECOND as f64);
                self.set(
                    "edge_info",
                    "Always 1, for the few edges of each status with the largest advantage.",
                    &labels,
                    1.0,
                );
                self.set(
                    "edge_since_timestamp_seconds",
                    "The time of the row at which the edge took its status.",
                    &labels,
                    since,
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_that_spell_the_same_when_joined_stay_apart() {
        let mut gauges = Gauges::default();
        gauges.set("x", "X.", &[("search", "run"), ("model", "15")], 1.0);
        gauges.set("x", "X.", &[("search", "run1"), ("model", "5")], 2.0);
        let text = encode(&Metrics::new().gather(gauges));
        assert!(text.contains(r#"{model="15",search="run"} 1"#) && text.contains(r#"{model="5",search="run1"} 2"#));
    }
}
