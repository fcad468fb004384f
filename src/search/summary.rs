//! White's continuation summary: all that is needed to extend a search without its models.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::ranking::by_merit;
use super::{Benchmark, Best, CriticalValues, Pvalues, Report, Search};
use crate::base::error::{Result, fault, refuse};
use crate::base::names::{excerpt, grouped};
use crate::base::random::mix;
use crate::bootstrap::testing::{critical_value, pvalue, raise};
use crate::bootstrap::{LOSSES_NEEDED, Overview};
use crate::spec::Shard;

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
}

/// The observed and replicate maxima of the four tests.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tests {
    /// The largest corrected `t`, floored at zero and capped at the largest finite number.
    t: f64,
    /// The models that `t` leaves out, because their losses are rare.
    #[serde(default)]
    withheld: usize,
    reality_check: Vec<f64>,
    spa_lower: Vec<f64>,
    spa: Vec<f64>,
    spa_upper: Vec<f64>,
    /// The smallest anytime p-value among the parts.
    anytime: f64,
}

impl Tests {
    fn replicates(&self) -> [&Vec<f64>; 4] {
        [&self.reality_check, &self.spa_lower, &self.spa, &self.spa_upper]
    }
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
    level: f64,
    benchmark_score: Option<f64>,
    best: Option<Leader>,
    tests: Option<Tests>,
}

fn read_fingerprint<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<IndexMap<String, String>, D::Error> {
    let mut fingerprint = IndexMap::<String, String>::deserialize(deserializer)?;
    fingerprint.entry(CORRECTION.into()).or_insert_with(|| false.to_string());
    Ok(fingerprint)
}

impl Search {
    /// The continuation summary.
    pub fn summary(&self) -> Summary {
        let (definition, engine) = (&self.spec.definition, self.engine.as_ref());
        let bootstrap = definition.bootstrap;
        let [times, targets, scores] =
            engine.map(|engine| engine.digests.0).unwrap_or_default().map(|hash| format!("{hash:016x}"));
        let fingerprint = [
            ("score", definition.score.to_string()),
            ("cost", definition.cost.to_string()),
            ("horizon", definition.horizon.to_string()),
            ("bootstrap scheme", bootstrap.scheme.to_string()),
            ("bootstrap replicates", bootstrap.replicates.to_string()),
            ("bootstrap block", bootstrap.block.to_string()),
            ("bootstrap seed", bootstrap.seed.to_string()),
            (CORRECTION, bootstrap.correction.to_string()),
            ("number of scored rows", self.scored().to_string()),
            ("times of the scored rows", times),
            ("target of the scored rows", targets),
            ("benchmark", scores),
        ];
        let best = engine.zip(self.leaders(1).pop()).map(|(engine, model)| {
            let (index, mut buffer) = (engine.index(), Vec::new());
            let advantage = index.standing(model).advantage;
            let replicates = self.testable().map(|_| index.deviations(model, 1.0, &mut buffer));
            Leader {
                id: self.id(model).to_string(),
                advantage: advantage.is_finite().then_some(advantage),
                naive_pvalue: replicates.map(|replicates| pvalue(advantage, replicates)),
                naive_critical_value: replicates.and_then(|replicates| critical_value(replicates, self.spec.level)),
            }
        });
        let tests = self.testable().map(|engine| {
            let [reality_check, spa_lower, spa, spa_upper] =
                engine.maxima.of_tests(bootstrap.replicates, self.scored());
            let Overview { best_adjusted_t, withheld, .. } = engine.overview();
            let t = engine.resampler.correction().corrected_t(best_adjusted_t).min(f64::MAX);
            Tests { t, withheld, reality_check, spa_lower, spa, spa_upper, anytime: engine.evidence.pvalue() }
        });
        let offered = || format!("{:016x}", self.catalog.offered.iter().copied().fold(0, mix));
        Summary {
            format: FORMAT.into(),
            version: VERSION,
            search: self.spec.name.clone(),
            fingerprint: fingerprint.into_iter().map(|(name, value)| (name.into(), value)).collect(),
            shard: definition.shard.map(|shard| (shard, offered())),
            parts: 1,
            rows: self.history.len(),
            scored: self.scored(),
            rows_needed: bootstrap.rows_needed(),
            last_time: self.catalog.axis.zip(self.history.last_time()).map(|(axis, time)| axis.format(time)),
            models: self.catalog.models.len(),
            missing: engine.iter().flat_map(|engine| &engine.panels).flat_map(|panel| panel.roster.missing()).sum(),
            level: self.spec.level,
            benchmark_score: engine.and_then(|engine| engine.resampler.benchmark_score()),
            best,
            tests,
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
            |tests: &Tests| tests.replicates().iter().all(|list| Some(list.len()) == replicates) && tests.anytime > 0.0;
        let has_tests = summary.models > 0 && summary.scored >= summary.rows_needed;
        let is_sound = summary.tests.as_ref().map_or(!has_tests, |tests| is_whole(tests) && summary.best.is_some())
            && summary.parts > 0
            && summary.shard.as_ref().is_none_or(|(shard, _)| shard.index < shard.count);
        if !is_sound {
            refuse!("the summary is damaged: its parts do not fit together");
        }
        Ok(summary)
    }

    /// Combines searches of the same rows, benchmark, score and bootstrap. Shards must all be there.
    ///
    /// The fixed-sample p-values are those of one search over all the models. The anytime p-value
    /// is the smallest one times the number of parts.
    pub fn merge(parts: &[Summary]) -> Result<Summary> {
        let Some((first, others)) = parts.split_first() else { refuse!("there is no summary to merge") };
        let mut merged = Self { shard: None, ..first.clone() };
        for (number, part) in (2..).zip(others) {
            for name in first.fingerprint.keys().chain(part.fingerprint.keys()) {
                let [a, b] = [first, part]
                    .map(|summary| excerpt(summary.fingerprint.get(name).map_or("nothing", String::as_str)));
                if a != b {
                    return Err(fault!(
                        Conflict,
                        "summaries 1 and {number} differ in the {}: {a} against {b}",
                        excerpt(name)
                    ));
                }
            }
            merged.absorb(part);
        }
        check_shards(parts)?;
        Ok(merged)
    }

    fn absorb(&mut self, part: &Summary) {
        self.parts = self.parts.saturating_add(part.parts);
        self.models = self.models.saturating_add(part.models);
        self.missing = self.missing.saturating_add(part.missing);
        if let Some(theirs) = &part.best
            && self.best.as_ref().is_none_or(|mine| by_merit(theirs.merit(), mine.merit()).is_lt())
        {
            let naive_critical_value = theirs.naive_critical_value.filter(|_| part.level == self.level);
            self.best = Some(Leader { naive_critical_value, ..theirs.clone() });
        }
        match (&mut self.tests, &part.tests) {
            (Some(mine), Some(theirs)) => {
                (mine.t, mine.anytime) = (mine.t.max(theirs.t), mine.anytime.min(theirs.anytime));
                mine.withheld = mine.withheld.saturating_add(theirs.withheld);
                let lists = [&mut mine.reality_check, &mut mine.spa_lower, &mut mine.spa, &mut mine.spa_upper];
                lists.into_iter().zip(theirs.replicates()).for_each(|(mine, theirs)| raise(mine, theirs));
            }
            (mine @ None, theirs) => mine.clone_from(theirs),
            (_, None) => {}
        }
    }

    /// Each replicate's best advantage.
    pub(crate) fn replicate_maxima(&self) -> &[f64] {
        self.tests.as_ref().map_or(&[], |tests| &tests.reality_check)
    }

    /// The report that follows from the maxima alone. Its `superior` is empty: that needs the models.
    pub fn report(&self) -> Report {
        let mut report = Report {
            search: self.search.clone(),
            rows: self.rows,
            scored: self.scored,
            models: self.models,
            last_time: self.last_time.clone(),
            benchmark: Benchmark { score: self.benchmark_score },
            best: self.best.as_ref().zip(self.benchmark_score).map(|(best, benchmark)| {
                let (advantage, id) = best.merit();
                Best { id: id.into(), score: benchmark + advantage, advantage }
            }),
            level: self.level,
            missing: self.missing,
            ..Report::default()
        };
        if let Some((Shard { index, count: count @ 2.. }, _)) = self.shard {
            report.warnings.push(format!(
                "This is shard {index}/{count}. Its p-values ignore the other shards' models: merge the summaries."
            ));
        }
        let (Some(tests), Some(best)) = (&self.tests, &self.best) else {
            report.reason = Some(match self.scored < self.rows_needed {
                true => format!(
                    "too few scored rows: p-values need {}, and there are {}",
                    grouped(self.rows_needed),
                    grouped(self.scored)
                ),
                false => "there are no models yet".into(),
            });
            return report;
        };
        // With few blocks the replicates vary less than the sample's mean does; docs/studies.md measures it.
        let enough = self.rows_needed.saturating_mul(10);
        if self.scored < enough {
            let effect = match self.fingerprint[CORRECTION] == true.to_string() {
                true => "the Reality Check and the naive p-value can be too small, and SPA has little power",
                false => "the fixed-sample p-values are too small, and those of SPA and the step-down far too small",
            };
            report.warnings.push(format!(
                "There are few scored rows for this block length. Below about {}, {effect}.",
                grouped(enough)
            ));
        }
        if tests.withheld > 0 {
            report.warnings.push(format!(
                "Models with small gains and fewer than {LOSSES_NEEDED} large losses, which SPA and the step-down do not yet count as evidence: {}.",
                grouped(tests.withheld)
            ));
        }
        let [spa_lower, spa, spa_upper] =
            [&tests.spa_lower, &tests.spa, &tests.spa_upper].map(|list| Some(pvalue(tests.t, list)));
        report.pvalues = Pvalues {
            reality_check: Some(pvalue(best.merit().0, &tests.reality_check)),
            naive: best.naive_pvalue,
            spa_lower,
            spa,
            spa_upper,
            anytime: Some((tests.anytime * self.parts as f64).min(1.0)),
        };
        let [reality_check, spa_lower, spa, spa_upper] =
            tests.replicates().map(|list| critical_value(list, self.level));
        report.critical_values =
            CriticalValues { reality_check, naive: best.naive_critical_value, spa_lower, spa, spa_upper };
        report
    }

    /// The report of merged parts, which says so when it cannot list the superior models.
    pub(crate) fn merged_report(&self) -> Report {
        let mut report = self.report();
        if report.pvalues.spa_upper.is_some_and(|p| p <= self.level) {
            report
                .warnings
                .push("At least one model is superior, but summaries do not say which, so `superior` is empty.".into());
        }
        report
    }
}

impl Leader {
    fn merit(&self) -> (f64, &str) {
        (self.advantage.unwrap_or(f64::NEG_INFINITY), &self.id)
    }
}

/// Leaving out a shard would forget models, and so make every p-value too small.
fn check_shards(parts: &[Summary]) -> Result<()> {
    let mut searches: IndexMap<(u64, &str), Vec<u64>> = IndexMap::new();
    for (shard, offered) in parts.iter().filter_map(|part| part.shard.as_ref()) {
        searches.entry((shard.count, offered)).or_default().push(shard.index);
    }
    for (&(count, _), indexes) in &searches {
        if let Some((_, index)) =
            indexes.iter().enumerate().find(|(position, index)| indexes[..*position].contains(index))
        {
            return Err(fault!(Conflict, "shard {index}/{count} is given twice"));
        }
        if let Some(absent) = (0..count).find(|index| !indexes.contains(index)) {
            let cause = if searches.len() > 1 { ", or was given other models or another shard count" } else { "" };
            return Err(fault!(Conflict, "shard {absent}/{count} is missing{cause}"));
        }
    }
    Ok(())
}
