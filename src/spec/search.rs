//! One `[[search]]` table, with its defaults filled in.

use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::{Value, json};

use super::audits::Audits;
use super::decode::{List, Text, decode};
use super::definition::default_max_gap;
use super::doubt::AcceptedDoubts;
use super::{
    Acceptance, BlockLength, Bootstrap, Bound, Combine, Definition, Holdout, InputSettings, Kind, Limits, ModelSpec,
    Rebalance, Scheme, Score, Screen, Timing, Trade,
};
use crate::base::error::{At, Error, Result, fault, refuse};
use crate::base::names::excerpt;
use crate::expr::Dialect;

/// What becomes of rows that differ from the stored ones, or are late.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Revisions {
    #[default]
    Refuse,
    /// A cell that is stored as missing may be filled. Any other change is refused, as are late rows.
    Fill,
    /// Differing values are discarded, and late rows are refused.
    KeepFirst,
    Replace,
}

/// The settings of one search. Get one from [`Config::searches`](super::Config::searches).
#[derive(Clone, Debug, PartialEq)]
pub struct SearchSpec {
    pub(crate) name: String,
    pub(crate) time: Option<String>,
    pub(crate) definition: Definition,
    pub(crate) level: f64,
    pub(crate) accepted_doubts: AcceptedDoubts,
    /// Whether the definition's block length only stands in for the advised one.
    pub(crate) has_auto_block: bool,
    pub(crate) revisions: Revisions,
    /// Seconds.
    pub(crate) stale_after: Option<f64>,
    pub(crate) periods_per_year: Option<f64>,
    /// Globs over the ids of the models that have metrics of their own.
    pub(crate) watch: Vec<String>,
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
    block: Option<BlockLength>,
    seed: u64,
    correction: Option<bool>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SearchTable {
    name: String,
    time: Option<String>,
    assets: Option<List<Text>>,
    combine: Option<Combine>,
    target: Option<Text>,
    horizon: Option<usize>,
    from: Option<Bound>,
    until: Option<Bound>,
    warmup: Option<usize>,
    score: Option<Score>,
    cost: f64,
    risk_free: Option<Text>,
    excess: List<String>,
    factors: List<Text>,
    max_gap: Option<usize>,
    delay: usize,
    rebalance: Option<Text>,
    trade: Option<Trade>,
    syntax: Dialect,
    holdout: Option<Bound>,
    screen: Option<Screen>,
    worst_loss: Option<f64>,
    benchmark: Option<Value>,
    bootstrap: BootstrapTable,
    level: Option<f64>,
    accept_doubts: List<Acceptance>,
    revisions: Revisions,
    stale_after: Option<f64>,
    periods_per_year: Option<f64>,
    watch: List<Text>,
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

    /// A search with this definition, and the defaults of all other settings.
    pub(crate) fn of_definition(name: &str, definition: Definition) -> Self {
        Self { definition, ..Self::inspect(json!({ "name": name }), Limits::NONE).0 }
    }

    /// The mass × e at which a model becomes an edge. A shard has its share of the level.
    pub(crate) fn edge_threshold(&self) -> f64 {
        self.definition.shard.map_or(1.0, |shard| shard.count as f64) / self.level
    }

    pub(crate) fn place(&self) -> String {
        format!("search `{}`", excerpt(&self.name))
    }

    pub(super) fn inspect(value: Value, limits: Limits) -> (Self, Vec<Error>) {
        let mut problems = Vec::new();
        let table: SearchTable = decode(value, &mut problems);
        let is_over_cash = table.risk_free.as_ref().is_some_and(|rate| rate.0.trim().parse() != Ok(0.0));
        let score = table.score.or((!table.factors.is_empty()).then_some(Score::Alpha));
        let mut model_problems = Vec::new();
        let models = ModelSpec::sound_ones(ModelSpec::each_of(table.models.0), &mut model_problems);
        let is_against_zero = match score {
            Some(score) => score == Score::Alpha || score.is_correlation(),
            None => models.first().is_some_and(|model| model.kind() == Kind::Signal),
        };
        let default = if table.target.is_some() && !is_over_cash && !is_against_zero {
            json!({ "regressors": [] })
        } else {
            json!({ "returns": "0" })
        };
        let plain = ModelSpec::from_value(default).expect("the default benchmark is valid");
        let benchmark = table.benchmark.map_or(Ok(plain.clone()), ModelSpec::from_value).unwrap_or_else(|problem| {
            problems.push(problem.at("benchmark"));
            plain
        });
        problems.extend(model_problems);
        let rebalance =
            Rebalance::of_setting(table.rebalance.as_ref()).map_err(|problem| problems.push(problem.at("rebalance")));
        let holdout = Holdout::set(None, table.holdout, table.screen).map_err(|problem| problems.push(problem));
        // The first value of an account has no return. Models that are added later must not move this default.
        let is_equity = models.first().into_iter().chain([&benchmark]).any(|model| model.kind() == Kind::Equity);
        let warmup = if benchmark.is_regression() { 100 } else { usize::from(is_equity && table.from.is_none()) };
        let horizon = table.horizon.unwrap_or(1);
        let BootstrapTable { scheme, replicates, block, seed, correction } = table.bootstrap;
        let default_block = (2.0 * horizon as f64).max(10.0);
        let replicates = replicates.unwrap_or(1000);
        let assets = Vec::from_iter(table.assets.iter().flat_map(|globs| globs.iter()).map(|glob| glob.0.clone()));
        if table.assets.is_some() && assets.iter().all(|glob| glob.starts_with('!')) {
            problems.push(fault!(Invalid, "assets: needs a name or a glob to include, such as \"*\""));
        }
        if table.assets.is_none() && table.combine.is_some() {
            problems.push(fault!(Invalid, "combine: goes with `assets`"));
        }
        let mut spec = Self {
            name: table.name,
            time: table.time,
            definition: Definition {
                target: table.target.map(|text| text.0),
                horizon,
                from: table.from,
                until: table.until,
                warmup: table.warmup.unwrap_or(warmup),
                score: score.unwrap_or(Score::default_for(benchmark.kind())),
                cost: table.cost,
                worst_loss: table.worst_loss,
                benchmark,
                bootstrap: Bootstrap {
                    scheme,
                    replicates,
                    block: default_block,
                    seed,
                    correction: correction.unwrap_or(true),
                },
                shard: None,
                assets,
                combine: table.combine.unwrap_or_default(),
                risk_free: table.risk_free.map(|text| text.0),
                excess: table.excess.0,
                factors: table.factors.0.into_iter().map(|text| text.0).collect(),
                periods_per_year: None,
                max_gap: table.max_gap.unwrap_or_else(default_max_gap),
                timing: Timing { delay: table.delay, rebalance: rebalance.unwrap_or_default() },
                trade: table.trade,
                syntax: table.syntax,
                holdout: holdout.unwrap_or_default(),
            },
            level: table.level.unwrap_or(0.05),
            accepted_doubts: AcceptedDoubts(table.accept_doubts.0),
            has_auto_block: false,
            revisions: table.revisions,
            stale_after: table.stale_after,
            periods_per_year: table.periods_per_year,
            watch: table.watch.0.into_iter().map(|glob| glob.0).collect(),
            input: table.input,
            features: table.features.into_iter().map(|(name, text)| (name, text.0)).collect(),
            models,
            audits: table.audit,
            limits,
        };
        spec.set_block(block);
        spec.spread_yearly_rate();
        problems.extend(spec.problems());
        (spec, problems)
    }

    /// `None` leaves the block length as it is.
    pub(crate) fn set_block(&mut self, block: Option<BlockLength>) {
        self.has_auto_block = block.map_or(self.has_auto_block, |block| block == BlockLength::Auto);
        if let Some(BlockLength::Rows(rows)) = block {
            self.definition.bootstrap.block = rows;
        }
    }

    /// Refuses what only `check` can do, which has all its rows before it starts.
    pub(crate) fn require_known_block(&self) -> Result<()> {
        if self.has_auto_block {
            refuse!(
                "bootstrap.block: \"auto\" is for `check`, since a live search cannot change its block. Run `check` on \
                 the history, and set the length that it advises"
            );
        }
        Ok(())
    }

    /// Makes `periods_per_year` a part of the definition if a yearly `risk_free` may need it. Otherwise it decides no number.
    pub(crate) fn spread_yearly_rate(&mut self) {
        let is_needed = self.definition.has_cash() && self.definition.yearly_rate().is_some();
        self.definition.periods_per_year = self.periods_per_year.filter(|_| is_needed);
    }

    fn problems(&self) -> Vec<Error> {
        let Definition { horizon, score, cost, benchmark, bootstrap, .. } = &self.definition;
        let require = |holds: bool, message: &str| if holds { Ok(()) } else { Err(fault!(Invalid, "{message}")) };
        let is_share = |value: f64| value > 0.0 && value < 1.0;
        let checks = [
            check_name(&self.name).at("name"),
            require((1..=self.limits.window).contains(horizon), "horizon: must be from 1 to limits.window"),
            require(is_share(self.level), "level: must be between 0 and 1"),
            require(
                !matches!(score, Score::Quantile(level) if !is_share(*level)),
                "score.quantile: must be between 0 and 1",
            ),
            require(self.stale_after.is_none_or(|seconds| seconds > 0.0), "stale_after: must be above 0 seconds"),
            require(self.periods_per_year.is_none_or(|rows| rows > 0.0), "periods_per_year: must be above 0"),
            require(*cost >= 0.0, "cost: may not be negative"),
            require(
                *cost <= 0.0 || score.is_of_returns(),
                "cost: needs the score mean_return, log_return, sharpe or alpha",
            ),
            require(
                benchmark.subsets.is_none() && benchmark.columns.is_none() && benchmark.grid.is_empty(),
                "benchmark: must be one model, without subsets, columns or grid",
            ),
            self.definition.check_worst_loss().at("worst_loss"),
            self.definition.check_cash().at("risk_free"),
            self.definition.check_factors().at("factors"),
            self.definition.check_trading(&self.limits),
            bootstrap.check().at("bootstrap"),
            self.definition.check_span(),
        ];
        checks
            .into_iter()
            .filter_map(Result::err)
            .chain(self.input.problems())
            .chain(self.audits.problems(&self.definition))
            .collect()
    }
}
