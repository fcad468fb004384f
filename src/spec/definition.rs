//! The settings that decide a search's numbers.

use serde::{Deserialize, Serialize};

use super::{Bootstrap, Bound, Holdout, Limits, ModelSpec, Score, Timing, Trade};
use crate::base::error::{At, Error, Result, refuse};
use crate::base::random::hash_text;
use crate::base::time::Axis;
use crate::expr::{Dialect, Universe};

/// The part of a search's models that one process keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    fn keeps(self, id: &str) -> bool {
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

/// How a model's results on a panel's assets are tested.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Combine {
    #[default]
    Portfolio,
    /// As a model for each asset.
    Separate,
}

impl Combine {
    fn is_default(&self) -> bool {
        *self == Self::default()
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
    /// Globs over the keys. With any, the search is a panel.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub assets: Vec<String>,
    #[serde(default, skip_serializing_if = "Combine::is_default")]
    pub combine: Combine,
    /// An expression for the row's rate, or a number, which is a rate for a year.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub risk_free: Option<String>,
    /// Globs over the columns that are excess returns already.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub excess: Vec<String>,
    /// Under the score `alpha`, the expressions of the excess returns that the models are regressed on.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub factors: Vec<String>,
    /// The rows that a yearly `risk_free` is spread over if the times are plain integers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub periods_per_year: Option<f64>,
    #[serde(default = "default_max_gap", skip_serializing_if = "is_default_max_gap")]
    pub max_gap: usize,
    /// These three hold for the benchmark and for every model that does not have its own.
    #[serde(default, skip_serializing_if = "Timing::is_prompt")]
    pub timing: Timing,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trade: Option<Trade>,
    #[serde(default, skip_serializing_if = "Dialect::is_native")]
    pub syntax: Dialect,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub holdout: Option<Holdout>,
}

pub fn default_max_gap() -> usize {
    30
}

fn is_default_max_gap(rows: &usize) -> bool {
    *rows == default_max_gap()
}

impl Definition {
    pub fn is_panel(&self) -> bool {
        !self.assets.is_empty()
    }

    pub fn universe(&self) -> Universe {
        Universe::new(&self.assets)
    }

    /// Whether this process has the model. One model's versions for all assets stay together, so that its
    /// shard can make the next.
    pub fn keeps(&self, id: &str) -> bool {
        let family = id.split_once('@').filter(|_| self.combine == Combine::Separate).map_or(id, |(family, _)| family);
        self.shard.is_none_or(|shard| shard.keeps(family))
    }

    /// The first and last time that may train or be scored.
    pub fn span(&self, axis: Axis) -> Result<(i64, i64)> {
        let from =
            self.from.as_ref().map_or(Ok(i64::MIN), |bound| bound.period(axis).map(|period| period.0)).at("from")?;
        let until =
            self.until.as_ref().map_or(Ok(i64::MAX), |bound| bound.period(axis).map(|period| period.1)).at("until")?;
        if from > until {
            refuse!("`from` is after `until`");
        }
        if self.first_held_out(axis)?.is_some_and(|first| first <= from || first > until) {
            refuse!("holdout: must be after `from`, and not after `until`");
        }
        Ok((from, until))
    }

    /// The first time that is held out, if any is.
    pub fn first_held_out(&self, axis: Axis) -> Result<Option<i64>> {
        let period = self.holdout.as_ref().map(|holdout| holdout.start.period(axis)).transpose().at("holdout")?;
        Ok(period.map(|(first, _)| first))
    }

    /// Checks that the times which the keys name are in order, before the data shows what kind they are.
    pub fn check_span(&self) -> Result<()> {
        let axis = if self.bounds().all(|bound| bound.integer().is_some()) { Axis::Integer } else { Axis::Date };
        self.span(axis).map(drop)
    }

    pub fn check_worst_loss(&self) -> Result<()> {
        let Some(loss) = self.worst_loss else { return Ok(()) };
        if !(loss > 0.0 && loss.is_finite()) {
            refuse!(
                "must be a number above 0, such as 0.25 for a model that can trail the benchmark by 25% in one row"
            );
        }
        if self.score == Score::Alpha {
            refuse!("does not go with the score alpha, whose advantages no bound on a return can bound");
        }
        if !self.score.keeps_loss_bounds() && !self.benchmark.earns_nothing() {
            refuse!(
                "under the score sharpe it needs the benchmark {{ returns = \"0\" }}. Two returns are compared in their own standard deviations there, and a bound on their difference is no bound on that. Test the excess returns against 0, or use mean_return"
            );
        }
        Ok(())
    }

    pub fn check_factors(&self) -> Result<()> {
        const MOST_FACTORS: usize = 50;
        match (self.score, self.factors.len()) {
            (Score::Alpha, 0) if self.benchmark.earns_nothing() => {
                refuse!("the score alpha needs some (--factors), or a benchmark")
            }
            (Score::Alpha, count) if count > MOST_FACTORS => {
                refuse!("there are {count}, and at most {MOST_FACTORS} are taken")
            }
            (Score::Alpha, _) | (_, 0) => Ok(()),
            (score, _) => refuse!("they go with the score alpha, and not with {score}"),
        }
    }

    /// Checks the keys that say how views are traded, and the scores that set them against the target.
    pub fn check_trading(&self, limits: &Limits) -> Result<()> {
        let score = self.score;
        if score.is_correlation() && (!self.is_panel() || self.combine == Combine::Separate) {
            refuse!(
                "score: {score} compares the assets of a row, so it needs `assets`, and does not go with combine = \"separate\""
            );
        }
        if self.trade.is_some() && !self.is_panel() {
            refuse!("trade: goes with `assets`; without them a signal's sign is traded");
        }
        if self.timing.delay > limits.window {
            refuse!("delay: may be at most limits.window");
        }
        if !self.timing.is_prompt() && !score.is_of_decisions() {
            refuse!("delay and rebalance say when a decision is traded, and the score {score} judges none");
        }
        Ok(())
    }

    pub fn bounds(&self) -> impl Iterator<Item = &Bound> {
        self.from.iter().chain(&self.until).chain(self.holdout.iter().map(|holdout| &holdout.start))
    }
}
