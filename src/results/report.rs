//! The report of a search.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::warnings::Warning;
use super::{Doubt, Edge, LateLeader};
use crate::base::numbers::grouped;
use crate::base::time::Axis;
use crate::bootstrap::EdgeStatus;
use crate::engine::ScoredSpan;
use crate::scores::OwnRecord;
use crate::spec::audits::AuditKind;
use crate::spec::{Comparison, Holdout};

/// The p-values of "no model beats the benchmark". Each is `None` until it is defined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Pvalues {
    /// White's (2000) Reality Check.
    pub reality_check: Option<f64>,
    /// The best model alone, ignoring the search.
    pub naive: Option<f64>,
    /// The lower bound of Hansen's (2005) test of superior predictive ability.
    pub spa_lower: Option<f64>,
    /// Hansen's consistent p-value.
    pub spa: Option<f64>,
    /// Its upper bound.
    pub spa_upper: Option<f64>,
    /// The only one that stays valid, asymptotically, however often it is looked at.
    pub anytime: Option<f64>,
}

impl Pvalues {
    pub(crate) fn named(&self) -> [(&'static str, Option<f64>); 6] {
        let Self { reality_check, naive, spa_lower, spa, spa_upper, anytime } = *self;
        [
            ("reality_check", reality_check),
            ("naive", naive),
            ("spa_lower", spa_lower),
            ("spa", spa),
            ("spa_upper", spa_upper),
            ("anytime", anytime),
        ]
    }
}

/// What a statistic must exceed to be significant at the search's level.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct CriticalValues {
    /// For the best advantage.
    pub reality_check: Option<f64>,
    /// For the best advantage, had that model been the only one.
    pub naive: Option<f64>,
    /// For the largest corrected `t`, as are the next two.
    pub spa_lower: Option<f64>,
    /// Under Hansen's consistent recentring.
    pub spa: Option<f64>,
    /// Without recentring.
    pub spa_upper: Option<f64>,
}

impl CriticalValues {
    pub(crate) fn named(&self) -> [(&'static str, Option<f64>); 5] {
        let Self { reality_check, naive, spa_lower, spa, spa_upper } = *self;
        [
            ("reality_check", reality_check),
            ("naive", naive),
            ("spa_lower", spa_lower),
            ("spa", spa),
            ("spa_upper", spa_upper),
        ]
    }
}

/// The benchmark's results.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Benchmark {
    /// Its mean score, or its Sharpe ratio per row.
    pub score: Option<f64>,
}

/// The model with the largest advantage.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Best {
    /// Its id.
    pub id: String,
    /// Its score over all scored rows, holding the benchmark where it is absent. Higher is better.
    pub score: f64,
    /// Its score minus the benchmark's.
    pub advantage: f64,
    /// The advantage less the Reality Check's critical value. The model's true advantage is above this
    /// with a chance of 1 − `level`, allowing for the search.
    pub lower_bound: Option<f64>,
    /// Its score on its own rows, those in which it has a value. `None` if a summary of an earlier release does not tell.
    pub own_score: Option<f64>,
    /// The benchmark's score on the same rows.
    pub own_benchmark_score: Option<f64>,
    #[serde(skip)]
    pub(crate) record: OwnRecord,
}

/// The model with the highest corrected `t`, which is the one that SPA judges.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SpaLeader {
    pub id: String,
    pub record: OwnRecord,
}

/// The median of the block lengths that suit the models' advantages (Politis and White, 2004).
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Advice {
    pub configured: f64,
    pub advised: f64,
}

/// How an audit's last run went, and the size of the search that it ran on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct AuditStatus {
    pub success: bool,
    pub rows: usize,
    pub scored: usize,
    pub models: usize,
    pub duration_seconds: f64,
    pub age_seconds: u64,
}

/// Why a report has no p-values.
#[derive(Clone, Debug, PartialEq)]
pub enum NoPvalues {
    TooFewRows {
        needed: usize,
        scored: usize,
        warmup_left: usize,
    },
    NoModels,
    /// No row has been scored from this time on.
    BeforeHoldout(String),
    NonePassed,
    /// The p-values are not published for now, for this cause.
    Withdrawn(String),
}

impl std::fmt::Display for NoPvalues {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::TooFewRows { needed, scored, warmup_left } => {
                write!(f, "too few scored rows: p-values need {}, and there are {}", grouped(needed), grouped(scored))?;
                if warmup_left > 0 {
                    write!(f, "; the warm-up needs {} more", grouped(warmup_left))?;
                }
                Ok(())
            }
            Self::NoModels => f.write_str("there are no models yet"),
            Self::BeforeHoldout(ref start) => write!(f, "no held-out row yet: the tests start at {start}"),
            Self::NonePassed => f.write_str("no model has passed the screen"),
            Self::Withdrawn(ref cause) => write!(f, "withdrawn: {cause}"),
        }
    }
}

/// They only repeat a report's `warnings`, so two reports are compared without them.
#[derive(Clone, Debug, Default)]
pub struct TypedWarnings(pub Vec<Warning>);

impl PartialEq for TypedWarnings {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// Where a search stands. It serialises to the JSON that `check --json` prints.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The search's name.
    pub search: String,
    /// Rows stored.
    pub rows: usize,
    /// Rows that count in the tests.
    pub scored: usize,
    /// Models tried.
    pub models: usize,
    /// Those that the tests allow for: all, or with a holdout those that have passed its screen.
    pub tested_models: usize,
    #[serde(skip)]
    pub(crate) holdout: Option<Holdout>,
    /// Set if a one-look test rejects, and its leader came after the first p-values.
    #[serde(skip)]
    pub(crate) late_leader: Option<LateLeader>,
    /// The time of the last stored row.
    pub last_time: Option<String>,
    #[serde(skip)]
    pub(crate) axis: Option<Axis>,
    #[serde(skip)]
    pub(crate) span: Option<ScoredSpan>,
    /// The scored rows that make a year: as configured, or else found from dated rows. Scores here are per row.
    pub periods_per_year: Option<f64>,
    /// The benchmark's results.
    pub benchmark: Benchmark,
    #[serde(skip)]
    pub(crate) comparison: Option<Comparison>,
    /// `None` without a model or a scored row.
    pub best: Option<Best>,
    #[serde(skip)]
    pub(crate) spa_leader: Option<SpaLeader>,
    /// The p-values.
    pub pvalues: Pvalues,
    /// Why there are no p-values, when there are none.
    pub reason: Option<String>,
    /// What `reason` puts into words.
    #[serde(skip)]
    pub(crate) no_pvalues: Option<NoPvalues>,
    /// The level of `critical_values` and `superior`.
    pub level: f64,
    /// The critical values.
    pub critical_values: CriticalValues,
    /// The models that the Romano–Wolf step-down finds better than the benchmark, by falling corrected `t`.
    pub superior: Vec<String>,
    /// How many models have a q-value of at most `level`, so that at most that share of them is expected to be false.
    pub discoveries: Option<usize>,
    /// How many of the leading discoveries are like no other: the distinct ideas. A merger cannot tell.
    pub families: Option<usize>,
    /// So many independent trials would be as lucky as the `models`.
    pub effective_trials: Option<f64>,
    /// The models that the anytime test has found better than the benchmark, the earliest first.
    pub edges: Vec<Edge>,
    /// The model with the most evidence in the anytime test now.
    pub anytime_leader: Option<String>,
    /// How often, over all models, a model had no value for a scored row.
    pub missing: u64,
    /// The active models that have had values, but none in the last ten scored rows.
    pub stopped_models: usize,
    /// Rows that were replaced or joined late, each as often as that happened.
    pub revised_rows: usize,
    /// Entries that were undone.
    pub undone_entries: usize,
    /// How many of the `models` are no longer results, and only count as trials.
    pub retired_models: usize,
    /// How many retired models had their values undone with them.
    pub lost_trials: usize,
    /// Values that differed from the stored ones, and were ignored under `revisions = "keep_first"`.
    pub discarded_values: usize,
    pub(crate) block_length: Option<Advice>,
    /// Reasons to distrust these numbers. While there is one, they are no verdict.
    pub doubts: Vec<Doubt>,
    /// What a careful reader should know about these numbers.
    pub warnings: Vec<String>,
    /// What `warnings` puts into words, in the same order.
    #[serde(skip)]
    pub(crate) typed_warnings: TypedWarnings,
    /// Whether the best model's advantages are so skewed that the Reality Check is too small.
    #[serde(skip)]
    pub(crate) is_skewed: bool,
    /// Whether the returns are amounts, such as of money, which no percent sign fits.
    #[serde(skip)]
    pub(crate) is_in_amounts: bool,
    /// Whether the best model is the `anytime_leader`, which hidden ids do not show.
    #[serde(skip)]
    pub(crate) best_has_most_evidence: bool,
    /// Each result as JSON, since the audits are a layer above.
    pub(crate) audits: IndexMap<AuditKind, Value>,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub(crate) audit_runs: IndexMap<AuditKind, AuditStatus>,
}

impl Report {
    /// The edges of one status, the largest own advantage first.
    pub(crate) fn edges_that_are(&self, status: EdgeStatus) -> Vec<&Edge> {
        let mut edges = Vec::from_iter(self.edges.iter().filter(|edge| edge.status == status));
        edges.sort_by(|a, b| b.record.advantage().total_cmp(&a.record.advantage()));
        edges
    }

    /// The edge that a verdict speaks of: the largest that holds, or else that has stopped, or else that has faded.
    pub(crate) fn leading_edge(&self) -> Option<&Edge> {
        EdgeStatus::ALL.into_iter().find_map(|status| self.edges_that_are(status).first().copied())
    }

    pub(crate) fn explain_absence(&mut self, cause: NoPvalues) {
        self.reason = Some(cause.to_string());
        self.no_pvalues = Some(cause);
    }

    pub(crate) fn warn(&mut self, warnings: impl IntoIterator<Item = Warning>) {
        for warning in warnings {
            self.warnings.push(warning.to_string());
            self.typed_warnings.0.push(warning);
        }
    }
}
