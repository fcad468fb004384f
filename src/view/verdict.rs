//! A report in a sentence or two, for the page and the terminal alike.

use crate::base::names::excerpt;
use crate::base::numbers::{figure, grouped};
use crate::search::{Doubt, NoPvalues, Pvalues, Report};
use crate::spec::{BenchmarkName, Comparison, Score};

#[derive(Clone, Copy)]
pub enum Tone {
    Waiting,
    Doubt,
    Luck,
    /// Significant on a single look.
    Maybe,
    Edge,
}

impl Tone {
    /// Its class in the style sheet.
    pub fn class(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Doubt => "doubt",
            Self::Luck => "luck",
            Self::Maybe => "maybe",
            Self::Edge => "edge",
        }
    }
}

pub struct Verdict {
    pub tone: Tone,
    pub text: String,
}

impl Verdict {
    pub fn of(report: &Report) -> Self {
        if let Some(doubt) = report.doubts.first() {
            return Self { tone: Tone::Doubt, text: format!("No verdict, because of a {}", describe_doubt(doubt)) };
        }
        if report.models > 0 && report.retired_models == report.models {
            return Self { tone: Tone::Waiting, text: "Every model is retired. Send others to go on.".into() };
        }
        let mut verdict = Self::from_pvalues(report).unwrap_or_else(|| Self::waiting(report));
        let is_against_zero =
            report.comparison.as_ref().is_some_and(|comparison| comparison.benchmark == BenchmarkName::Zero);
        if is_against_zero && matches!(verdict.tone, Tone::Maybe | Tone::Edge) {
            verdict.text.push_str(" Beating zero is not beating the market.");
        }
        verdict
    }

    fn waiting(report: &Report) -> Self {
        let text = match &report.no_pvalues {
            Some(cause @ NoPvalues::Withdrawn(_)) => format!("The p-values are {cause}."),
            Some(cause) if report.rows > 0 && report.models > 0 => format!("Warming up, with {cause}."),
            _ if report.rows == 0 => "No rows yet. Send observations to start the test.".into(),
            _ => "No models yet. Send some to start the test.".into(),
        };
        Self { tone: Tone::Waiting, text }
    }

    fn from_pvalues(report: &Report) -> Option<Self> {
        let Pvalues { reality_check, naive, spa, anytime, .. } = report.pvalues;
        let read = |p: Option<f64>| p.map(|p| Reading { rejects: p <= report.level, text: brief(p, report.level) });
        let check = read(reality_check)?;
        let naive = read(naive)?;
        let spa = read(spa)?;
        let anytime = read(anytime)?;
        let subject = match report.models {
            1 => "The only model".into(),
            models => format!("The best of {} models", grouped(models)),
        };
        let benchmark = report.comparison.as_ref().map_or("the benchmark".into(), describe);
        let beats = format!("{subject} beats {benchmark} by more than luck explains");
        let unconfirmed =
            format!("The anytime test, which allows for repeated looks, does not confirm it ({anytime}).");

        let (tone, text) = if anytime.rejects && check.rejects {
            (Tone::Edge, format!("{beats} ({check}), even allowing for repeated looks ({anytime})."))
        } else if anytime.rejects {
            let has_beaten =
                format!("Some model has beaten {benchmark} by more than luck explains (anytime {anytime})");
            (
                Tone::Edge,
                format!("{has_beaten}, though the Reality Check over all rows does not now show it ({check})."),
            )
        } else if check.rejects && report.is_skewed && !spa.rejects {
            let passes = format!("{subject} passes the Reality Check against {benchmark} ({check})");
            (
                Tone::Luck,
                format!("{passes}, but that test is misled by its skew. By SPA, luck could explain it ({spa})."),
            )
        } else if check.rejects {
            (Tone::Maybe, format!("{beats} on a single look ({check}). {unconfirmed}"))
        } else if spa.rejects {
            let fails = format!("{subject} does not pass the Reality Check ({check})");
            let finds = format!("the studentised test finds a model superior to {benchmark} on a single look ({spa})");
            (Tone::Maybe, format!("{fails}, but {finds}. {unconfirmed}"))
        } else if naive.rejects {
            let alone = format!("{subject} would look significant alone against {benchmark} ({naive})");
            (Tone::Luck, format!("{alone}, but luck could explain it ({check})."))
        } else {
            let fails = format!("{subject} does not beat {benchmark} significantly");
            (Tone::Luck, format!("{fails}, even taken alone ({naive}; for the whole search, {check})."))
        };
        Some(Self { tone, text })
    }
}

/// The doubts after the one that is the verdict.
pub fn further_doubts(report: &Report) -> impl Iterator<Item = String> {
    report.doubts.iter().skip(1).map(|doubt| format!("A further {}", describe_doubt(doubt)))
}

fn describe_doubt(doubt: &Doubt) -> String {
    let ids = Vec::from_iter(doubt.models.iter().map(|id| excerpt(id)));
    let models = if ids.len() > 1 { format!(" The models include {}.", ids.join(", ")) } else { String::new() };
    format!("doubt ({}). {}{models}", doubt.kind, doubt.message)
}

/// A p-value at the search's level.
struct Reading {
    rejects: bool,
    text: String,
}

impl std::fmt::Display for Reading {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "p = {}", self.text)
    }
}

/// Two decimals, or more where that would put the p-value on the wrong side of the level.
fn brief(p: f64, level: f64) -> String {
    let rounded = (p * 100.0).round() / 100.0;
    if (0.0009..0.01).contains(&p) && level > 0.01 {
        format!("{p:.3}")
    } else if p >= 0.01 && (rounded - level).abs() > 0.005 {
        format!("{rounded:.2}")
    } else {
        figure(p)
    }
}

/// Such as "the benchmark (buy and hold) on log return".
fn describe(comparison: &Comparison) -> String {
    let benchmark = match &comparison.benchmark {
        BenchmarkName::Zero => "zero".into(),
        BenchmarkName::BuyAndHold => "buy and hold".into(),
        BenchmarkName::RunningMean => "the running mean".into(),
        BenchmarkName::Other(name) => format!("`{name}`"),
    };
    let score = match comparison.score {
        Score::SquaredError => "squared error",
        Score::AbsoluteError => "absolute error",
        Score::Quantile(level) => &format!("the {level} quantile loss"),
        Score::Loss => "mean loss",
        Score::Direction => "calls of direction",
        Score::ClarkWest => "Clark and West's adjusted squared error",
        Score::LogLikelihood => "log likelihood",
        Score::LogLikelihoodAic => "penalised log likelihood",
        Score::MeanReturn => "mean return",
        Score::LogReturn => "log return",
        Score::Sharpe => "Sharpe ratio",
    };
    format!("the benchmark ({benchmark}) on {score}")
}
