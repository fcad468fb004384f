//! One `[[search]]` table, with its defaults filled in.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::audits::Audits;
use super::decode::{List, Text, decode};
use super::{DoubtKind, Limits, ModelSpec, Score};
use crate::base::error::{At, Error, Result, fault, refuse};
use crate::base::names::excerpt;
use crate::base::random::hash_text;
use crate::base::time::{Axis, DateOrder, Stamp};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scheme {
    #[default]
    Poisson,
    Gaussian,
    Stationary,
    Circular,
    Moving,
}

impl Scheme {
    /// Whether a row's weights can be drawn without knowing how many rows will follow.
    pub fn streams(self) -> bool {
        matches!(self, Self::Poisson | Self::Gaussian)
    }
}

impl std::fmt::Display for Scheme {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bootstrap {
    pub scheme: Scheme,
    pub replicates: usize,
    /// The mean block length.
    pub block: f64,
    pub seed: u64,
    /// Whether the studentised tests correct their statistic for small samples. That changes how
    /// the sums are read and not what they hold, so it is no part of the stored state.
    #[serde(skip)]
    pub correction: bool,
}

impl Bootstrap {
    pub fn check(&self) -> Result<()> {
        if !(1..=1_000_000).contains(&self.replicates) {
            refuse!("replicates is {}; it must be from 1 to 1000000", self.replicates);
        }
        if !(1.0..=1e9).contains(&self.block) {
            refuse!("block is {}; it must be from 1 to 1e9", self.block);
        }
        Ok(())
    }

    /// The scored rows that a p-value needs.
    pub fn rows_needed(&self) -> usize {
        (2.0 * self.block).ceil().max(10.0) as usize
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Revisions {
    #[default]
    Refuse,
    KeepFirst,
}

/// The part of a search's models that one process keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    pub fn keeps(self, id: &str) -> bool {
        hash_text(id) % self.count == self.index
    }
}

impl std::str::FromStr for Shard {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let parts = text.split_once('/').and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
        match parts {
            Some((index, count)) if index < count => Ok(Self { index, count }),
            _ => refuse!("write I/N with I from 0 to N − 1, such as 0/4"),
        }
    }
}

/// The value of `from` or `until`, whose meaning depends on the data's times.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bound(Text);

impl Bound {
    fn stamp(&self) -> Option<Stamp> {
        let [a, b] = [DateOrder::DayFirst, DateOrder::MonthFirst].map(|order| Stamp::parse(&self.0.0, order));
        let written = if a.is_some() && b.is_some() && a != b { None } else { a.or(b) };
        written.or_else(|| Stamp::from_integer(self.integer()?))
    }

    pub fn integer(&self) -> Option<i64> {
        self.0.0.trim().parse().ok()
    }

    /// The first and last time of the period that this names.
    pub fn period(&self, axis: Axis) -> Result<(i64, i64)> {
        let text = excerpt(&self.0.0);
        if axis.is_calendar() {
            let stamp = self.stamp().ok_or_else(|| fault!(Invalid, "`{text}` is not a date such as 2024-01-31"))?;
            return Ok((stamp.first(), stamp.last()));
        }
        let time = self
            .integer()
            .ok_or_else(|| fault!(Invalid, "`{text}` is a date, but the data's times are plain integers"))?;
        Ok((time, time))
    }
}

/// All that decides a search's numbers, apart from its features, models and data.
/// A stored search changes these only by a rebuild.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Definition {
    pub target: Option<String>,
    pub horizon: usize,
    pub from: Option<Bound>,
    pub until: Option<Bound>,
    pub warmup: usize,
    pub score: Score,
    pub cost: f64,
    /// The most by which a model can trail the benchmark in one row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst_loss: Option<f64>,
    pub benchmark: ModelSpec,
    pub bootstrap: Bootstrap,
    pub shard: Option<Shard>,
}

impl Definition {
    /// The first and last time that may train or be scored.
    pub fn span(&self, axis: Axis) -> Result<(i64, i64)> {
        let from =
            self.from.as_ref().map_or(Ok(i64::MIN), |bound| bound.period(axis).map(|period| period.0)).at("from")?;
        let until =
            self.until.as_ref().map_or(Ok(i64::MAX), |bound| bound.period(axis).map(|period| period.1)).at("until")?;
        if from > until {
            refuse!("`from` is after `until`");
        }
        Ok((from, until))
    }

    pub fn check_worst_loss(&self) -> Result<()> {
        let Some(loss) = self.worst_loss else { return Ok(()) };
        if !(loss > 0.0 && loss.is_finite()) {
            refuse!(
                "must be a number above 0, such as 0.25 for a model that can trail the benchmark by 25% in one row"
            );
        }
        if self.score == Score::Sharpe && !self.benchmark.earns_nothing() {
            refuse!(
                "under the score sharpe it needs the benchmark {{ returns = \"0\" }}. Two returns are compared in their own standard deviations there, and a bound on their difference is no bound on that. Test the excess returns against 0, or use mean_return"
            );
        }
        Ok(())
    }

    pub fn bounds(&self) -> impl Iterator<Item = &Bound> {
        self.from.iter().chain(&self.until)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Decimal {
    Point,
    Comma,
}

/// Settles what a file leaves ambiguous.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct InputSettings {
    pub date_order: Option<DateOrder>,
    /// A `strptime` format, or "integer" for times that only look like dates.
    pub time_format: Option<String>,
    pub decimal: Option<Decimal>,
    pub delimiter: Option<char>,
    pub encoding: Option<String>,
    pub ignore: List<String>,
}

/// The settings of one search. Get one from [`Config::searches`](super::Config::searches).
#[derive(Clone, Debug)]
pub struct SearchSpec {
    pub(crate) name: String,
    pub(crate) time: Option<String>,
    pub(crate) definition: Definition,
    pub(crate) level: f64,
    pub(crate) accepted_doubts: BTreeSet<DoubtKind>,
    pub(crate) revisions: Revisions,
    pub(crate) input: InputSettings,
    pub(crate) features: IndexMap<String, String>,
    pub(crate) models: Vec<ModelSpec>,
    pub(crate) audits: Audits,
    pub(crate) limits: Limits,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct BootstrapTable {
    scheme: Scheme,
    replicates: Option<usize>,
    block: Option<f64>,
    seed: u64,
    correction: Option<bool>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SearchTable {
    name: String,
    time: Option<String>,
    target: Option<Text>,
    horizon: Option<usize>,
    from: Option<Bound>,
    until: Option<Bound>,
    warmup: Option<usize>,
    score: Option<Score>,
    cost: f64,
    worst_loss: Option<f64>,
    benchmark: Option<Value>,
    bootstrap: BootstrapTable,
    level: Option<f64>,
    accept_doubts: List<DoubtKind>,
    revisions: Revisions,
    input: InputSettings,
    features: IndexMap<String, Text>,
    models: List<Value>,
    audit: Audits,
}

/// Names go into routes, labels and paths, so they are kept to what is safe in all three.
pub fn check_name(name: &str) -> Result<()> {
    let safe = |c: char| c.is_ascii_alphanumeric() || "_-.".contains(c);
    if !(1..=100).contains(&name.len()) || name.starts_with(['.', '-']) || !name.chars().all(safe) {
        refuse!("a name needs 1 to 100 letters, digits, `_`, `-` or `.`, and may not start with `.` or `-`");
    }
    Ok(())
}

impl SearchSpec {
    /// The name used in routes and metric labels.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn place(&self) -> String {
        format!("search `{}`", excerpt(&self.name))
    }

    pub(super) fn inspect(value: Value, limits: Limits) -> (Self, Vec<Error>) {
        let mut problems = Vec::new();
        let table: SearchTable = decode(value, &mut problems);
        let default = if table.target.is_some() { json!({ "regressors": [] }) } else { json!({ "returns": "0" }) };
        let plain = ModelSpec::from_value(default).expect("the default benchmark is valid");
        let benchmark = table.benchmark.map_or(Ok(plain.clone()), ModelSpec::from_value).unwrap_or_else(|problem| {
            problems.push(problem.at("benchmark"));
            plain
        });
        let horizon = table.horizon.unwrap_or(1);
        let BootstrapTable { scheme, replicates, block, seed, correction } = table.bootstrap;
        let block = block.unwrap_or((2.0 * horizon as f64).max(10.0));
        let replicates = replicates.unwrap_or(1000);
        let spec = Self {
            name: table.name,
            time: table.time,
            definition: Definition {
                target: table.target.map(|text| text.0),
                horizon,
                from: table.from,
                until: table.until,
                warmup: table.warmup.unwrap_or(if benchmark.is_regression() { 100 } else { 0 }),
                score: table.score.unwrap_or(Score::default_for(benchmark.kind())),
                cost: table.cost,
                worst_loss: table.worst_loss,
                benchmark,
                bootstrap: Bootstrap { scheme, replicates, block, seed, correction: correction.unwrap_or(true) },
                shard: None,
            },
            level: table.level.unwrap_or(0.05),
            accepted_doubts: table.accept_doubts.0.into_iter().collect(),
            revisions: table.revisions,
            input: table.input,
            features: table.features.into_iter().map(|(name, text)| (name, text.0)).collect(),
            models: ModelSpec::inspect_all(table.models.0, &mut problems),
            audits: table.audit,
            limits,
        };
        problems.extend(spec.problems());
        (spec, problems)
    }

    fn problems(&self) -> Vec<Error> {
        let Definition { horizon, score, cost, benchmark, bootstrap, .. } = &self.definition;
        let require = |holds: bool, message: &str| if holds { Ok(()) } else { Err(fault!(Invalid, "{message}")) };
        let is_share = |value: f64| value > 0.0 && value < 1.0;
        let axis =
            if self.definition.bounds().all(|bound| bound.integer().is_some()) { Axis::Integer } else { Axis::Date };
        let encoding = self.input.encoding.as_ref();
        let checks = [
            check_name(&self.name).at("name"),
            require((1..=self.limits.window).contains(horizon), "horizon: must be from 1 to limits.window"),
            require(is_share(self.level), "level: must be between 0 and 1"),
            require(
                !matches!(score, Score::Quantile(level) if !is_share(*level)),
                "score.quantile: must be between 0 and 1",
            ),
            require(*cost >= 0.0, "cost: may not be negative"),
            require(*cost <= 0.0 || score.is_of_returns(), "cost: needs the score mean_return, log_return or sharpe"),
            require(
                benchmark.subsets.is_none() && benchmark.columns.is_none() && benchmark.grid.is_empty(),
                "benchmark: must be one model, without subsets, columns or grid",
            ),
            require(self.input.delimiter.is_none_or(|c| c.is_ascii()), "input.delimiter: must be one ASCII character"),
            require(
                encoding.is_none_or(|label| encoding_rs::Encoding::for_label(label.as_bytes()).is_some()),
                "input.encoding: unknown; use a name such as \"windows-1250\" or \"shift_jis\"",
            ),
            self.definition.check_worst_loss().at("worst_loss"),
            bootstrap.check().at("bootstrap"),
            self.definition.span(axis).map(drop),
        ];
        checks.into_iter().filter_map(Result::err).chain(self.audits.problems(bootstrap)).collect()
    }
}
