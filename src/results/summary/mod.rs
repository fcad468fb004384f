//! White's continuation summary: all that is needed to extend a search without its models.

mod merge;
mod of_part;
mod report;

use std::collections::BTreeSet;

use indexmap::IndexMap;
pub(super) use report::Extras;
use serde::{Deserialize, Serialize};

use super::census::Census;
use super::doubts::{Finding, Standard};
use super::earnings::Earnings;
use super::edges::Edges;
use super::{Corrections, LateLeader, SpaLeader};
use crate::base::error::{Result, fault, refuse};
use crate::base::time::Axis;
use crate::bootstrap::testing::critical_value;
use crate::bootstrap::{Readiness, Replicates};
use crate::engine::ScoredSpan;
use crate::spec::{Comparison, DoubtKind, Holdout, Shard};

const FORMAT: &str = "realitycheck-summary";
const VERSION: u32 = 1;
/// The fingerprint's entry for `bootstrap.correction`. A summary without it has the textbook statistic.
const CORRECTION: &str = "bootstrap correction";

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Leader {
    id: String,
    /// `None` stands for −∞, which JSON lacks.
    advantage: Option<f64>,
    naive_pvalue: Option<f64>,
    naive_critical_value: Option<f64>,
    /// The skewness of its own rows, if they vary.
    skewness: Option<f64>,
    /// Whether its returns are far too large to be shares of wealth, as profits in money are.
    #[serde(default)]
    is_in_amounts: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    late: Option<LateLeader>,
    #[serde(flatten)]
    earnings: Earnings,
}

/// The observed and replicate maxima of the four tests.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tests {
    /// The largest corrected `t`, floored at zero and capped at the largest finite number.
    t: f64,
    /// The model that has it, unless that is zero. The summaries of earlier releases lack it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    leader: Option<SpaLeader>,
    /// The same model, if it came late.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    late: Option<LateLeader>,
    /// The models that `t` leaves out, because their losses are rare.
    #[serde(default)]
    withheld: usize,
    /// Those that it leaves out because they have too few own rows.
    #[serde(default)]
    with_few_rows: usize,
    #[serde(flatten)]
    replicates: Replicates,
    /// The smallest anytime p-value among the parts.
    anytime: f64,
    #[serde(default)]
    readiness: Readiness,
}

/// The maxima of a search, which merge with those of any search of the same rows and settings.
///
/// ```
/// use realitycheck::{Config, Frame, ModelSpec, Search, Summary};
///
/// let config = Config::from_toml("[[search]]\nname = 'shared'")?;
/// let mut parts = Vec::new();
/// for pace in [1.0, 2.0] {
///     let returns: Vec<f64> = (0..50).map(|t| (t as f64 * pace).sin()).collect();
///     let mut team = Search::new(&config.searches()[0])?;
///     team.observe(Frame::new((0..50).collect(), [("secret", returns)])?)?;
///     team.add_models(ModelSpec::list_from_json(r#"{"returns": "secret"}"#)?)?;
///     parts.push(Summary::from_json(&team.summary().to_json())?);
/// }
/// assert_eq!(Summary::merge(&parts)?.report().models, 2);
/// # Ok::<(), realitycheck::Error>(())
/// ```
// The files of every release are read, so a field that the first one lacked needs a default.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    format: String,
    version: u32,
    pub(crate) search: String,
    /// What must agree for two summaries to merge.
    #[serde(deserialize_with = "read_fingerprint")]
    fingerprint: IndexMap<String, String>,
    /// The shard, and a hash of all the models that it was offered.
    shard: Option<(Shard, String)>,
    parts: usize,
    rows: usize,
    pub(crate) scored: usize,
    rows_needed: usize,
    last_time: Option<String>,
    /// The models that the tests allow for, and the further ones that a holdout's screen has kept from them.
    models: usize,
    #[serde(default)]
    untested: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    holdout: Option<Holdout>,
    missing: u64,
    #[serde(default)]
    stopped: usize,
    /// The models that the `cost` does not reach.
    #[serde(default)]
    uncharged: usize,
    level: f64,
    comparison: Option<Comparison>,
    benchmark_score: Option<f64>,
    best: Option<Leader>,
    tests: Option<Tests>,
    /// Whether every part comes from a release that looks for doubts.
    #[serde(default)]
    is_diagnosed: bool,
    #[serde(default)]
    findings: Vec<Finding>,
    /// The kinds of doubt that every part accepts.
    #[serde(default)]
    accepted_doubts: BTreeSet<DoubtKind>,
    #[serde(default, rename = "mends")]
    corrections: Corrections,
    #[serde(default)]
    pub(super) edges: Edges,
    /// `None` unless every part has come with one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) census: Option<Census>,
    axis: Option<Axis>,
    span: Option<ScoredSpan>,
    periods_per_year: Option<f64>,
}

fn read_fingerprint<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<IndexMap<String, String>, D::Error> {
    let mut fingerprint = IndexMap::<String, String>::deserialize(deserializer)?;
    fingerprint.entry(CORRECTION.into()).or_insert_with(|| false.to_string());
    Ok(fingerprint)
}

impl Summary {
    /// One line of JSON.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a summary is plain data")
    }

    /// Reads what [`Self::to_json`] wrote.
    pub fn from_json(text: &str) -> Result<Self> {
        Self::from_value(serde_json::from_str(text).map_err(|error| fault!(Invalid, "not a summary: {error}"))?)
    }

    pub(crate) fn from_value(value: serde_json::Value) -> Result<Self> {
        if value["format"] != FORMAT {
            refuse!("not a summary: write one with `check --summary`, or fetch /summary");
        }
        if value["version"] != VERSION {
            refuse!("the summary has version {}, and this release reads version {VERSION}", value["version"]);
        }
        let summary: Self =
            serde_json::from_value(value).map_err(|error| fault!(Invalid, "the summary is damaged: {error}"))?;
        let replicates = summary.fingerprint.get("bootstrap replicates").and_then(|count| count.parse().ok());
        let is_whole =
            |tests: &Tests| replicates.is_some_and(|count| tests.replicates.all_have(count)) && tests.anytime > 0.0;
        let has_tests = summary.scored_models() > 0 && summary.scored >= summary.rows_needed;
        let may_lack_best =
            summary.corrections.models.retired >= summary.models || summary.missing >= summary.scored as u64;
        let has_best = summary.best.is_some() || may_lack_best;
        let is_sound = summary.tests.as_ref().map_or(!has_tests, |tests| is_whole(tests) && has_best)
            && summary.parts > 0
            && summary.shard.as_ref().is_none_or(|(shard, _)| shard.index < shard.count);
        if !is_sound {
            refuse!("the summary is damaged: its parts do not fit together");
        }
        Ok(summary)
    }

    /// The same summary, with these kinds of doubt turned into warnings too.
    pub(crate) fn accepting(mut self, kinds: &[DoubtKind]) -> Self {
        self.accepted_doubts.extend(kinds);
        self
    }

    fn scored_models(&self) -> usize {
        self.models.saturating_sub(self.corrections.models.abandoned)
    }

    pub(super) fn best_id(&self) -> Option<&str> {
        self.best.as_ref().map(|best| &*best.id)
    }

    /// Whether the anytime test has rejected.
    pub(super) fn has_alarmed(&self) -> bool {
        self.tests.as_ref().is_some_and(|tests| tests.anytime <= self.level)
    }

    pub(super) fn has_tests(&self) -> bool {
        self.tests.is_some()
    }

    pub(super) fn with_findings(self, findings: Vec<Finding>) -> Self {
        Self { findings, ..self }
    }

    pub(super) fn standard(&self) -> Standard<'_> {
        let tests = self.tests.as_ref();
        Standard {
            best_id: self.best_id(),
            best_t: tests.map_or(0.0, |tests| tests.t),
            critical_t: tests.and_then(|tests| critical_value(&tests.replicates.spa, self.level)),
            values: self.scored_models() as f64 * self.scored as f64,
        }
    }

    /// Each replicate's best `t`, without recentring.
    pub(super) fn studentised_maxima(&self) -> &[f64] {
        self.tests.as_ref().map_or(&[], |tests| &tests.replicates.spa_upper)
    }

    /// Each replicate's best advantage.
    pub(crate) fn replicate_maxima(&self) -> &[f64] {
        self.tests.as_ref().map_or(&[], |tests| &tests.replicates.reality_check)
    }
}

impl Tests {
    fn merit(&self) -> (f64, &str) {
        (self.t, self.leader.as_ref().map_or("", |leader| &leader.id))
    }
}

impl Leader {
    fn merit(&self) -> (f64, &str) {
        (self.advantage.unwrap_or(f64::NEG_INFINITY), &self.id)
    }
}
