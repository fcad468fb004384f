//! White's continuation summary: all that is needed to extend a search without its models.

mod mends;
mod merge;
mod report;

use std::collections::BTreeSet;

use indexmap::IndexMap;
use mends::Mends;
use serde::{Deserialize, Serialize};

use super::doubts::{Cases, Finding, Standard};
use super::edges::Edges;
use super::{Engine, ScoredSpan, Search};
use crate::base::error::{Result, fault, refuse};
use crate::base::random::mix;
use crate::base::time::Axis;
use crate::bootstrap::testing::{critical_value, pvalue};
use crate::bootstrap::{Overview, Readiness, Replicates};
use crate::forecast::ModelScorer;
use crate::spec::{Comparison, DoubtKind, Shard};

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
    /// Of its advantages, if they vary.
    skewness: Option<f64>,
    /// That of the benchmark on its asset, if it is on one alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    own_benchmark_score: Option<f64>,
}

/// The observed and replicate maxima of the four tests.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tests {
    /// The largest corrected `t`, floored at zero and capped at the largest finite number.
    t: f64,
    /// The models that `t` leaves out, because their losses are rare.
    #[serde(default)]
    withheld: usize,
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
    /// With a hash of all the models that the shard was offered.
    shard: Option<(Shard, String)>,
    parts: usize,
    rows: usize,
    pub(crate) scored: usize,
    rows_needed: usize,
    last_time: Option<String>,
    models: usize,
    missing: u64,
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
    /// By every part.
    #[serde(default)]
    accepted_doubts: BTreeSet<DoubtKind>,
    #[serde(default)]
    mends: Mends,
    #[serde(default)]
    edges: Edges,
    axis: Option<Axis>,
    span: Option<ScoredSpan>,
    periods_per_year: Option<f64>,
}

fn read_fingerprint<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<IndexMap<String, String>, D::Error> {
    let mut fingerprint = IndexMap::<String, String>::deserialize(deserializer)?;
    fingerprint.entry(CORRECTION.into()).or_insert_with(|| false.to_string());
    Ok(fingerprint)
}

impl Search {
    /// The continuation summary.
    pub fn summary(&self) -> Summary {
        self.diagnose(self.undiagnosed_summary(), &self.cases())
    }

    /// Gives a summary of these rows the findings that stand, of the rows and among these `cases`.
    pub(super) fn diagnose(&self, summary: Summary, cases: &Cases) -> Summary {
        Summary { findings: self.findings(cases, &summary.standard()), ..summary }
    }

    pub(super) fn undiagnosed_summary(&self) -> Summary {
        let definition = &self.spec.definition;
        let engine = self.engine();
        let scorers = || engine.into_iter().flat_map(|engine| &engine.partitions).map(|partition| &partition.scorer);
        let offered = || format!("{:016x}", self.catalog.offered.iter().copied().fold(0, mix));
        Summary {
            format: FORMAT.into(),
            version: VERSION,
            search: self.spec.name.clone(),
            fingerprint: self.fingerprint(),
            shard: definition.shard.map(|shard| (shard, offered())),
            parts: 1,
            rows: self.history.len(),
            scored: self.scored(),
            rows_needed: definition.bootstrap.rows_needed(),
            last_time: self.axis().zip(self.history.last_time()).map(|(axis, time)| axis.format(time)),
            models: self.catalog.tried(),
            missing: scorers().flat_map(ModelScorer::missing).sum(),
            uncharged: scorers().map(ModelScorer::uncharged).sum(),
            level: self.spec.level,
            comparison: Some(definition.comparison()),
            benchmark_score: engine.and_then(|engine| engine.resampler.benchmark_score(None)),
            best: engine.and_then(|engine| self.leader(engine)),
            tests: self.testable().map(Tests::of),
            is_diagnosed: true,
            findings: Vec::new(),
            accepted_doubts: self.spec.accepted_doubts.clone(),
            mends: Mends::of(self),
            edges: self.testable().map(|engine| self.edges(engine)).unwrap_or_default(),
            axis: self.axis(),
            span: engine.and_then(|engine| engine.span),
            periods_per_year: self.periods_per_year(),
        }
    }

    fn periods_per_year(&self) -> Option<f64> {
        let is_dated = self.axis().is_some_and(Axis::is_calendar);
        let span = self.engine().and_then(|engine| engine.span).filter(|_| is_dated);
        self.spec.periods_per_year.or_else(|| span?.periods_per_year())
    }

    fn fingerprint(&self) -> IndexMap<String, String> {
        let definition = &self.spec.definition;
        let bootstrap = definition.bootstrap;
        let digests = self.engine().map(|engine| engine.digests).unwrap_or_default();
        let entries = [
            ("score", definition.score.to_string()),
            ("cost", definition.cost.to_string()),
            ("horizon", definition.horizon.to_string()),
            ("bootstrap scheme", bootstrap.scheme.to_string()),
            ("bootstrap replicates", bootstrap.replicates.to_string()),
            ("bootstrap block", bootstrap.block.to_string()),
            ("bootstrap seed", bootstrap.seed.to_string()),
            (CORRECTION, bootstrap.correction.to_string()),
            ("number of scored rows", self.scored().to_string()),
            ("times of the scored rows", format!("{:016x}", digests.times)),
            ("target of the scored rows", format!("{:016x}", digests.targets)),
            ("benchmark", format!("{:016x}", digests.benchmark_scores)),
        ];
        entries.into_iter().map(|(name, value)| (name.into(), value)).collect()
    }

    fn leader(&self, engine: &Engine) -> Option<Leader> {
        let model = self.leaders(1).pop()?;
        let lookup = engine.lookup();
        let advantage = lookup.estimate(model).advantage;
        let mut buffer = Vec::new();
        let replicates = self.testable().map(|_| lookup.deviations(model, 1.0, &mut buffer));
        Some(Leader {
            id: self.id(model).to_string(),
            advantage: advantage.is_finite().then_some(advantage),
            naive_pvalue: replicates.map(|replicates| pvalue(advantage, replicates)),
            naive_critical_value: replicates.and_then(|replicates| critical_value(replicates, self.spec.level)),
            skewness: lookup.skewness(model),
            own_benchmark_score: lookup.own_benchmark_score(model),
        })
    }
}

impl Tests {
    fn of(engine: &Engine) -> Self {
        let Overview { best_adjusted_t, withheld, .. } = engine.overview();
        let readiness = engine.partitions.iter().filter_map(|partition| partition.statistics.anytime.readiness()).max();
        Self {
            t: engine.resampler.correction().corrected_t(best_adjusted_t).min(f64::MAX),
            withheld,
            replicates: engine.maxima.of_tests(engine.resampler.rows()),
            anytime: engine.evidence.pvalue(),
            readiness: readiness.unwrap_or_default(),
        }
    }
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
        let has_best = summary.best.is_some() || summary.mends.models.retired == summary.models;
        let is_sound = summary.tests.as_ref().map_or(!has_tests, |tests| is_whole(tests) && has_best)
            && summary.parts > 0
            && summary.shard.as_ref().is_none_or(|(shard, _)| shard.index < shard.count);
        if !is_sound {
            refuse!("the summary is damaged: its parts do not fit together");
        }
        Ok(summary)
    }

    /// With these kinds of doubt turned into warnings too.
    pub(crate) fn accepting(mut self, kinds: &[DoubtKind]) -> Self {
        self.accepted_doubts.extend(kinds);
        self
    }

    fn scored_models(&self) -> usize {
        self.models.saturating_sub(self.mends.models.abandoned)
    }

    pub(super) fn best_id(&self) -> Option<&str> {
        self.best.as_ref().map(|best| &*best.id)
    }

    fn standard(&self) -> Standard<'_> {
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

impl Leader {
    fn merit(&self) -> (f64, &str) {
        (self.advantage.unwrap_or(f64::NEG_INFINITY), &self.id)
    }
}
