//! Which test vouches for a model, and how much of its advantage that same test vouches for.

use super::units::Units;
use super::words::moment;
use crate::base::numbers::counted;
use crate::bootstrap::EdgeStatus;
use crate::bootstrap::discovery::discovery_threshold;
use crate::results::{Edge, Report};
use crate::scores::OwnRecord;
use crate::spec::Score;

/// The test that a model's standing comes from, with the statistic that it judged.
#[derive(Clone, Copy)]
pub enum Support {
    Anytime,
    StepDown {
        corrected_t: f64,
    },
    /// The `advantage` is that over all scored rows.
    RealityCheck {
        advantage: f64,
    },
    Spa,
    Discovery {
        corrected_t: f64,
        discoveries: usize,
    },
    /// No test rejects for the model.
    Luck,
    /// The tests say nothing of the model's future, as under a doubt or after a fade.
    NoClaim,
}

impl Support {
    /// The anytime test gives no bound, so an edge has the step-down's if it passes that test too.
    pub fn of_edge(report: &Report, edge: &Edge) -> Self {
        let is_superior = |&t: &f64| report.critical_values.spa_upper.is_some_and(|critical| t > critical);
        match edge.corrected_t.filter(is_superior) {
            _ if edge.status != EdgeStatus::Holding => Self::NoClaim,
            Some(corrected_t) if report.late_leader.is_none() => Self::StepDown { corrected_t },
            _ => Self::Anytime,
        }
    }

    /// The test's name, and the share of an advantage that it leaves if it has a bound.
    fn bound(self, report: &Report) -> Option<(&'static str, Option<f64>)> {
        let share = |critical: Option<f64>, statistic: f64| Some(1.0 - critical? / statistic);
        let critical = report.critical_values;
        Some(match self {
            Self::Anytime => ("the anytime test", None),
            Self::Spa => ("SPA", None),
            Self::StepDown { corrected_t } => ("the step-down test", share(critical.spa_upper, corrected_t)),
            Self::RealityCheck { advantage } => ("the Reality Check", share(critical.reality_check, advantage)),
            Self::Discovery { corrected_t, discoveries } => {
                let threshold = discovery_threshold(discoveries, report.tested_models, report.level);
                ("the test of discoveries", share(threshold, corrected_t))
            }
            Self::Luck | Self::NoClaim => return None,
        })
    }

    fn describe(self, report: &Report, advantage: f64) -> Option<String> {
        let units = Units::of(report);
        let whole = format!("that advantage of {}", units.show(advantage));
        match self.bound(report) {
            _ if advantage <= 0.0 => None,
            Some((test, Some(share))) if share > 0.0 => {
                let left = units.show(advantage * share.min(1.0));
                Some(format!("By {test}, which allows for the search, at least {left} is left of {whole}."))
            }
            Some((test, _)) => Some(format!("By {test}, some of {whole} is real; the test does not say how much.")),
            None => {
                matches!(self, Self::Luck).then(|| format!("Allowing for the search, all of {whole} could be luck."))
            }
        }
    }
}

/// What a model earned in its own rows, and how much of that its `support` vouches for.
pub fn describe_size(report: &Report, record: OwnRecord, support: Support) -> String {
    let units = Units::of(report);
    let rows = if record.rows == report.scored as u64 {
        if report.holdout.is_some() { "the held-out rows" } else { "all rows" }.into()
    } else {
        let [first, last] = [record.first, record.last].map(|time| moment(report, time));
        format!("its {}, from {first} to {last},", counted(record.rows as usize, "row"))
    };
    let [score, benchmark] = [record.score, record.benchmark_score].map(|figure| units.show(figure));
    let name = units.score_name();
    let size = match units.score {
        Some(Score::Alpha) => format!("Over {rows} and those that trained its betas, its {name} is {score}."),
        _ => format!("Over {rows} its {name} is {score}, against the benchmark's {benchmark}."),
    };
    let returns = record.mean_returns.map(|returns| {
        let units = units.of_mean_returns();
        let is_over_cash = report.comparison.as_ref().is_some_and(|comparison| comparison.is_over_cash);
        let [own, benchmark] = [returns.own, returns.benchmark].map(|mean| units.show(mean));
        let basis = if is_over_cash { " over cash" } else { "" };
        format!("Its {}{basis} is {own}, and the benchmark's {benchmark}.", units.score_name())
    });
    let sentences = [Some(size), returns, support.describe(report, record.advantage())];
    Vec::from_iter(sentences.into_iter().flatten()).join(" ")
}

/// A sentence to follow an edge's size, if its recent advantage is known.
pub fn describe_lately(report: &Report, edge: &Edge) -> String {
    let sentence = |advantage| format!(" Lately its advantage has been {}.", Units::of(report).show(advantage));
    edge.recent_advantage.map(sentence).unwrap_or_default()
}
