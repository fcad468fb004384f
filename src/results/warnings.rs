//! What a careful reader should know about a report's numbers.

use std::fmt::{self, Display, Formatter};

use super::Fix;
use crate::base::names::excerpt;
use crate::base::numbers::{counted, figure, grouped};
use crate::bootstrap::{LOSSES_NEEDED, Readiness};
use crate::spec::{DoubtKind, Shard};

#[derive(Clone, Debug, PartialEq)]
pub enum Warning {
    PartialShard(Shard),
    UnevenShards,
    LateLeader,
    LostTrials(usize),
    StrandedModels(usize),
    DiscardedValues(usize),
    /// With few blocks the replicates vary less than the sample's mean does; docs/studies.md measures it.
    FewRows {
        enough: usize,
        is_corrected: bool,
    },
    UnscoredRows(usize),
    RowsWithoutRate(usize),
    RowsWithoutFactors(usize),
    /// A glob of `excess` that matches no column.
    IdleExcess(String),
    /// Series that came back after more than `max_gap` absent rows, with the first asset and time.
    Restarts {
        count: usize,
        asset: Option<String>,
        time: String,
        max_gap: usize,
    },
    /// A glob of `watch` that matches no model. It is `None` for a reader who may know no ids.
    IdleWatch(Option<String>),
    TooManyWatched {
        matches: usize,
        most: usize,
    },
    RuinedModels(usize),
    ConstantModels(usize),
    EstimationError {
        scored: usize,
        warmup: usize,
    },
    /// What was seen may name a model, and is `None` for a reader who may know no ids.
    AcceptedDoubt {
        kind: DoubtKind,
        seen: Option<String>,
    },
    EarlierRelease,
    PartialCost {
        charged: usize,
        models: usize,
    },
    ShortLivedModels {
        models: usize,
        rows_needed: usize,
    },
    WithheldModels(usize),
    Skew {
        skewness: f64,
        is_corrected: bool,
    },
    AnytimeNotReady(Readiness),
    SuperiorUnknown,
    /// Whether the benchmark's returns are dated a row after the models', or else a row before.
    LaggedBenchmark {
        is_late: bool,
    },
    /// Each row seems to be a return over `span` rows, of which a year has so many.
    OverlappingRows {
        span: usize,
        periods_per_year: Option<f64>,
    },
    ShortBlock {
        configured: f64,
        advised: f64,
    },
}

/// How a warning could overturn a verdict.
#[derive(Clone, Copy, PartialEq)]
pub enum Threat {
    /// The p-values may be too small.
    FalseFinding,
    /// An advantage may be hidden.
    HiddenAdvantage,
    Either,
}

impl Warning {
    /// `None` for a warning that leaves the verdict as it is, or that the verdict has allowed for.
    pub fn threat(&self) -> Option<Threat> {
        match self {
            Self::PartialShard(_)
            | Self::LostTrials(_)
            | Self::StrandedModels(_)
            | Self::FewRows { .. }
            | Self::ConstantModels(_)
            | Self::EstimationError { .. }
            | Self::PartialCost { .. }
            | Self::OverlappingRows { .. }
            | Self::ShortBlock { .. }
            | Self::Restarts { .. }
            | Self::EarlierRelease => Some(Threat::FalseFinding),
            Self::LaggedBenchmark { .. } => Some(Threat::HiddenAdvantage),
            Self::UnevenShards | Self::DiscardedValues(_) | Self::IdleExcess(_) => Some(Threat::Either),
            Self::LateLeader
            | Self::UnscoredRows(_)
            | Self::RowsWithoutRate(_)
            | Self::RowsWithoutFactors(_)
            | Self::IdleWatch(_)
            | Self::TooManyWatched { .. }
            | Self::RuinedModels(_)
            | Self::AcceptedDoubt { .. }
            | Self::ShortLivedModels { .. }
            | Self::WithheldModels(_)
            | Self::Skew { .. }
            | Self::AnytimeNotReady(_)
            | Self::SuperiorUnknown => None,
        }
    }

    pub fn fix(&self) -> Option<Fix> {
        match *self {
            Self::ShortBlock { advised, .. } => Some(Fix::Block(advised.round() as usize)),
            Self::OverlappingRows { span, periods_per_year } => Some(Fix::OverlappingRows {
                block: 2 * span,
                periods_per_year: (periods_per_year? * 10.0).round() / 10.0,
            }),
            Self::EstimationError { .. } => Some(Fix::RefitAudit),
            _ => None,
        }
    }

    /// What a reader who may know no ids is told instead.
    pub fn without_ids(self) -> Self {
        match self {
            Self::AcceptedDoubt { kind, .. } => Self::AcceptedDoubt { kind, seen: None },
            Self::IdleWatch(_) => Self::IdleWatch(None),
            other => other,
        }
    }
}

impl Display for Warning {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::PartialShard(Shard { index, count }) => write!(
                f,
                "This is shard {index}/{count}. Its p-values ignore the other shards' models: merge the summaries."
            ),
            Self::UnevenShards => {
                f.write_str("The shards have had different corrections. Compare their logs, and send each correction to all.")
            }
            Self::LateLeader => f.write_str(
                "The leading model was added after the first p-values. Every p-value but the anytime one holds only if it was \
                 chosen blind to them. A search that learns from its results needs a `holdout`.",
            ),
            Self::LostTrials(trials) => write!(
                f,
                "Undoing has lost the values of {}. Such a trial still counts in `models`, but no longer raises the \
                 maxima as it did, so the p-values may be too small.",
                counted(trials, "trial")
            ),
            Self::StrandedModels(models) => write!(
                f,
                "Models that read a column which was undone: {}. Until it is sent again they do not raise the maxima, \
                 so the p-values may be too small.",
                grouped(models)
            ),
            Self::DiscardedValues(values) => write!(
                f,
                "Under revisions = \"keep_first\", {} differed from the stored ones and went unused. That suits \
                 figures that must stay as they were first published. If these are corrections, or prices adjusted for \
                 a dividend or a split, the results are wrong: send them again with --revise.",
                counted(values, "value")
            ),
            Self::FewRows { enough, is_corrected } => {
                let effect = match is_corrected {
                    true => "the Reality Check and the naive p-value can be too small, and SPA has little power",
                    false => {
                        "the fixed-sample p-values are too small, and those of SPA and the step-down far too small"
                    }
                };
                write!(f, "There are few scored rows for this block length. Below about {}, {effect}.", grouped(enough))
            }
            Self::UnscoredRows(rows) => {
                write!(f, "Rows left unscored because the benchmark had no finite score: {}.", grouped(rows))
            }
            Self::RowsWithoutRate(rows) => {
                write!(f, "Rows left unscored because `risk_free` has no value in them: {}.", grouped(rows))
            }
            Self::RowsWithoutFactors(rows) => {
                write!(f, "Rows left unscored because a factor has no value in them: {}.", grouped(rows))
            }
            Self::IdleExcess(ref glob) => write!(f, "`excess` lists `{}`, which matches no column.", excerpt(glob)),
Self::IdleWatch(Some(ref glob)) => write!(f, "`watch` lists `{}`, which matches no model.", excerpt(glob)),
Self::IdleWatch(None) => f.write_str("`watch` lists a glob that matches no model."),
Self::TooManyWatched { matches, most } => write!(f, "`watch` matches {} models, and only the first {most} have metrics.", grouped(matches)),
            Self::Restarts { count, ref asset, ref time, max_gap } => {
                let subject = asset.as_ref().map_or("The price".into(), |asset| format!("`{}`", excerpt(asset)));
                let others = if count > 1 {
                    format!(" That has happened {} times in all.", grouped(count))
                } else {
                    String::new()
                };
                write!(
                    f,
                    "{subject} came back at {time} after more than {}, and started afresh: nobody earned the move across \
                     that gap.{others} If it was only halted, raise `max_gap` (--max-gap).",
                    counted(max_gap, "absent row")
                )
            }
            Self::RuinedModels(models) => write!(
                f,
                "Models that scored minus infinity in some row, such as by a total loss or an account at 0, and can no longer win: {}.",
                grouped(models)
            ),
            Self::ConstantModels(models) => write!(
                f,
                "Models that beat the benchmark by the same amount in every row, which is rarely real: {}.",
                grouped(models)
            ),
            Self::EstimationError { scored, warmup } => write!(
                f,
                "The scored period ({} rows) is long beside the warm-up ({}), so estimation error matters. The live \
                 tests ignore it: the refit audit is the one to trust.",
                grouped(scored),
                grouped(warmup)
            ),
            Self::AcceptedDoubt { kind, seen: None } => write!(f, "The doubt `{kind}` is accepted."),
            Self::AcceptedDoubt { kind, seen: Some(ref seen) } => write!(f, "The doubt `{kind}` is accepted. {seen}"),
            Self::EarlierRelease => f.write_str(
                "A summary comes from a release that neither looks for doubts nor allows for skew. Write it again with \
                 this one.",
            ),
            Self::PartialCost { charged, models } => {
                let reach = match charged {
                    0 => "no model".into(),
                    _ => format!("only {} of the {} models", grouped(charged), grouped(models)),
                };
                write!(
                    f,
                    "The `cost` applies to {reach}. It is charged on changes of position, and a `returns` model has \
                     none: take its costs out of its returns."
                )
            }
            Self::ShortLivedModels { models, rows_needed } => write!(
                f,
                "Models with values in fewer than {} scored rows, which SPA and the step-down do not yet count as \
                 evidence: {}.",
                grouped(rows_needed),
                grouped(models)
            ),
            Self::WithheldModels(models) => write!(
                f,
                "Models with small gains and fewer than {LOSSES_NEEDED} large losses, which SPA and the step-down do \
                 not yet count as evidence: {}.",
                grouped(models)
            ),
            Self::Skew { skewness, is_corrected } => write!(
                f,
                "The best model's advantages are strongly skewed ({}): small gains, and rare large losses. The Reality \
                 Check and the naive p-value are then too small. Use {}, which allows for skew.",
                figure(skewness),
                if is_corrected { "`spa`" } else { "`spa` with bootstrap.correction on" }
            ),
            Self::AnytimeNotReady(readiness) => f.write_str(&readiness.warning().unwrap_or_default()),
            Self::SuperiorUnknown => {
                f.write_str("At least one model is superior, but summaries do not say which, so `superior` is empty.")
            }
            Self::LaggedBenchmark { is_late } => write!(
                f,
                "The models follow the benchmark at a lag: they move with its {} row, and hardly with its own. Probably \
                 its returns are dated a row too {}, which hides any advantage in noise. Give both the same times.",
                if is_late { "next" } else { "previous" },
                if is_late { "late" } else { "early" }
            ),
            Self::OverlappingRows { span, periods_per_year } => write!(
                f,
                "The rows overlap: each seems to hold the return of {span} rows. Annual figures are then too large. Set \
                 periods_per_year to the number of such spans in a year (--periods-per-year{}), and the block to at least {}.",
                periods_per_year.map(|periods| format!(" {}", figure(periods))).unwrap_or_default(),
                2 * span
            ),
            Self::ShortBlock { configured, advised } => write!(
                f,
                "The block length of {configured} is far below the {advised:.0} that suits the models, so the p-values \
                 may be too small. Raise bootstrap.block; `check` also takes --block auto."
            ),
        }
    }
}
