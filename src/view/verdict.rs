//! A report in a sentence or two, for the page and the terminal alike.

use super::audience::{Audience, Instruction};
use super::basis::benchmark_name;
use super::one_look::{Reading, Readings};
use super::support::{Support, describe_lately, describe_size};
use super::units::Units;
use super::words::{quoted, when};
use crate::base::names::excerpt;
use crate::base::numbers::{counted, figure, grouped};
use crate::bootstrap::EdgeStatus;
use crate::results::{Doubt, Fix, HIDDEN, LateLeader, NoPvalues, Report, Threat};
use crate::spec::audits::AuditKind;
use crate::spec::{BenchmarkName, Comparison};

#[derive(Clone, Copy)]
pub enum Tone {
    Waiting,
    Doubt,
    Luck,
    /// Significant on a single look, by a model that may have been built on earlier results.
    Unproven,
    /// Significant on a single look.
    Maybe,
    Edge,
    /// An edge that a warning could overturn.
    Qualified,
    Stopped,
    Faded,
}

impl Tone {
    /// Its class in the style sheet.
    pub fn class(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Doubt => "doubt",
            Self::Luck | Self::Unproven => "luck",
            Self::Maybe | Self::Qualified => "maybe",
            Self::Edge => "edge",
            Self::Stopped => "stopped",
            Self::Faded => "faded",
        }
    }

    /// The tone in a word or two, for a list of searches.
    pub fn brief(self) -> &'static str {
        match self {
            Self::Waiting => "no p-values",
            Self::Doubt => "in doubt",
            Self::Luck => "no edge shown",
            Self::Unproven => "chosen late",
            Self::Maybe => "unconfirmed",
            Self::Edge => "edge",
            Self::Qualified => "edge, with a warning",
            Self::Stopped => "stopped",
            Self::Faded => "faded",
        }
    }
}

/// A doubt, or a warning that could overturn the verdict.
pub struct Objection {
    /// It is empty for the doubt that is the verdict itself.
    pub text: String,
    pub is_doubt: bool,
    fixes: Vec<Fix>,
}

pub struct Verdict {
    pub tone: Tone,
    pub text: String,
    /// How good the model is that `text` names.
    pub size: Option<String>,
    /// Set where only one of the Reality Check and SPA rejects.
    pub disagreement: Option<String>,
    pub objections: Vec<Objection>,
}

impl Verdict {
    pub(super) fn without_size(tone: Tone, text: String) -> Self {
        Self { tone, text, size: None, disagreement: None, objections: Vec::new() }
    }

    pub fn of(report: &Report) -> Self {
        if let Some(doubt) = report.doubts.first() {
            let further = |doubt| Objection::of_doubt(format!("A further {}", describe_doubt(doubt)), doubt);
            let objections =
                [Objection::of_doubt(String::new(), doubt)].into_iter().chain(report.doubts[1..].iter().map(further));
            let text = format!("No verdict, because of a {}", describe_doubt(doubt));
            return Self { objections: objections.collect(), ..Self::without_size(Tone::Doubt, text) };
        }
        if report.models > 0 && report.retired_models == report.models {
            return Self::without_size(Tone::Waiting, "Every model is retired. Send others to go on.".into());
        }
        let mut verdict =
            Self::from_edges(report).or_else(|| Self::from_pvalues(report)).unwrap_or_else(|| Self::waiting(report));
        if let Some(screen) = describe_screen(report) {
            verdict.text = format!("{screen} {}", verdict.text);
        }
        verdict.disagreement = Readings::of(report).and_then(|readings| readings.disagreement());
        let against_zero = report
            .comparison
            .as_ref()
            .filter(|comparison| comparison.benchmark == BenchmarkName::Zero && comparison.factors == 0)
            .filter(|comparison| !comparison.score.is_correlation());
        if let (Some(comparison), Tone::Maybe | Tone::Edge) = (against_zero, verdict.tone) {
            let benchmark = if comparison.is_over_cash { "cash" } else { "zero" };
            verdict.text += &format!(" Beating {benchmark} is not beating the market.");
        }
        verdict.qualified(report)
    }

    /// Adds the warnings that could overturn the verdict. It is not green while there is one.
    pub(super) fn qualified(mut self, report: &Report) -> Self {
        let threatened = match self.tone {
            Tone::Waiting | Tone::Doubt => return self,
            Tone::Luck => Threat::HiddenAdvantage,
            _ => Threat::FalseFinding,
        };
        for warning in &report.typed_warnings.0 {
            if warning.threat().is_some_and(|threat| threat == threatened || threat == Threat::Either) {
                let is_needed = |fix: &Fix| *fix != Fix::RefitAudit || !report.audits.contains_key(&AuditKind::Refit);
                let fixes = Vec::from_iter(warning.fix().filter(is_needed));
                self.objections.push(Objection { text: warning.to_string(), is_doubt: false, fixes });
            }
        }
        if matches!(self.tone, Tone::Edge) && !self.objections.is_empty() {
            self.tone = Tone::Qualified;
        }
        self
    }

    /// The report's warnings that are not part of the verdict.
    pub fn other_warnings<'a>(&'a self, report: &'a Report) -> impl Iterator<Item = &'a String> {
        report.warnings.iter().filter(|&warning| self.objections.iter().all(|objection| objection.text != *warning))
    }

    fn waiting(report: &Report) -> Self {
        let text = match &report.no_pvalues {
            Some(cause @ NoPvalues::Withdrawn(_)) => format!("The p-values are {cause}."),
            Some(NoPvalues::NonePassed) => "So there is nothing to test.".into(),
            Some(cause) if report.rows > 0 && report.models > 0 => format!("Warming up, with {cause}."),
            _ if report.rows == 0 => "No rows yet. Send observations to start the test.".into(),
            _ => "No models yet. Send some to start the test.".into(),
        };
        Self::without_size(Tone::Waiting, text)
    }

    /// The verdict on the leading edge.
    fn from_edges(report: &Report) -> Option<Self> {
        let edge = report.leading_edge()?;
        let subject = if edge.id == HIDDEN { "A model".into() } else { quoted(&edge.id) };
        let benchmark = describe_benchmark(report);
        let found = when(report, edge.state.found);
        let since = when(report, edge.state.since);
        let (tone, mut text) = match edge.status {
            EdgeStatus::Faded => {
                (Tone::Faded, format!("{subject} had an edge over {benchmark}, found {found}, but it faded {since}."))
            }
            EdgeStatus::Stopped => (
                Tone::Stopped,
                format!("{subject} had an edge over {benchmark}, found {found}, but it stopped {since}."),
            ),
            EdgeStatus::Holding => {
                let course = if edge.since == edge.found {
                    "no fade detected".into()
                } else {
                    format!("it faded, and came back {since}")
                };
                let beats = format!("{subject} beats {benchmark} by more than luck and repeated looks explain");
                (Tone::Edge, format!("{beats}. The edge was found {found}; {course}."))
            }
        };
        if report.edges.len() > 1 {
            let [holding, stopped, faded] = EdgeStatus::ALL.map(|status| report.edges_that_are(status).len());
            let stopped = if stopped > 0 { format!(", {} stopped", grouped(stopped)) } else { String::new() };
            let [all, holding, faded] = [report.edges.len(), holding, faded].map(grouped);
            text += &format!(" Edges in all: {all}, with {holding} holding{stopped} and {faded} faded.");
        }
        let size =
            Some(describe_size(report, edge.record, Support::of_edge(report, edge)) + &describe_lately(report, edge));
        Some(Self { size, ..Self::without_size(tone, text) })
    }

    fn from_pvalues(report: &Report) -> Option<Self> {
        let readings @ Readings { best, check, naive, spa, anytime, .. } = Readings::of(report)?;
        if let Some(late) = report.late_leader.as_ref().filter(|_| !anytime.rejects()) {
            let lowest = if check.rejects() { check } else { spa };
            return Some(Self::without_size(Tone::Unproven, describe_late(report, late, lowest)));
        }
        let apposition = |id: &str| if id == HIDDEN { String::new() } else { format!(", {},", quoted(id)) };
        let subject = match report.tested_models {
            1 => format!("The only model{}", apposition(&best.id)),
            models => format!("The best of {} models{}", grouped(models), apposition(&best.id)),
        };
        let benchmark = describe_benchmark(report);
        let beats = format!("{subject} beats {benchmark} by more than luck explains");
        let unconfirmed =
            format!("The anytime test, which allows for repeated looks, does not confirm it ({anytime}).");
        let flaw = readings.flaw();

        let (tone, text) = if anytime.rejects() && readings.best_passes() && report.best_has_most_evidence {
            (Tone::Edge, format!("{beats} ({check}), even allowing for repeated looks ({anytime})."))
        } else if anytime.rejects() {
            let together = format!("Taken together, the models have beaten {benchmark} (anytime {anytime})");
            let leader = report.anytime_leader.as_deref().filter(|&id| id != HIDDEN);
            let leader = leader.map(|id| format!(" {} has the most evidence now.", quoted(id))).unwrap_or_default();
            let alone = match flaw {
                Some(flaw) => format!("{subject} passes the Reality Check ({check}), but {flaw}"),
                None if check.rejects() => {
                    format!("{subject} passes the Reality Check on a single look only ({check})")
                }
                None => format!("{subject} does not pass the Reality Check ({check})"),
            };
            (Tone::Maybe, format!("{together}, but none has the evidence to be named an edge.{leader} {alone}."))
        } else if let Some(flaw) = flaw {
            let passes = format!("{subject} passes the Reality Check against {benchmark} ({check})");
            (Tone::Luck, format!("{passes}, but {flaw}. By SPA, luck could explain it ({spa})."))
        } else if check.rejects() {
            (Tone::Maybe, format!("{beats} on a single look ({check}). {unconfirmed}"))
        } else if spa.rejects() {
            let leader = report.spa_leader.as_ref().map(|leader| apposition(&leader.id)).unwrap_or_default();
            let passes =
                format!("By SPA, the model with the highest t{leader} beats {benchmark} on a single look ({spa})");
            (Tone::Maybe, format!("{passes}. {unconfirmed}"))
        } else if naive.rejects() {
            let alone = format!("{subject} would look significant alone against {benchmark} ({naive})");
            (Tone::Luck, format!("{alone}, but luck could explain it ({check})."))
        } else {
            let fails = format!("{subject} does not beat {benchmark} significantly");
            (Tone::Luck, format!("{fails}, even taken alone ({naive}; for the whole search, {check})."))
        };
        // Where only the anytime test rejects, the verdict is about no one model.
        let is_about_one = !anytime.rejects() || readings.best_passes();
        let Some((record, support)) = readings.subject().filter(|_| is_about_one) else {
            return Some(Self::without_size(tone, text));
        };
        let is_void = record.has_stopped || report.late_leader.is_some();
        let size = Some(describe_size(report, record, if is_void { Support::NoClaim } else { support }));
        let text = match record.has_stopped {
            true => format!("{text} That model stopped {}.", when(report, record.last)),
            false => text,
        };
        let tone = if record.has_stopped && matches!(tone, Tone::Edge) { Tone::Stopped } else { tone };
        Some(Self { size, ..Self::without_size(tone, text) })
    }
}

/// What a holdout's screen has done, once the data has come that far.
fn describe_screen(report: &Report) -> Option<String> {
    let holdout = report.holdout.as_ref().filter(|_| report.scored > 0 && report.models > 0)?;
    let tried = counted(report.models, "model");
    let held_out = format!("the {} held out from {} on", counted(report.scored, "row"), holdout.start);
    Some(match (holdout.screen.map(figure), report.tested_models) {
        (None, _) => format!("The search tried {tried}, and tests all on {held_out}."),
        (Some(t), 0) => format!("Of {tried} tried, none passed the screen, a corrected t of {t} on the training rows."),
        (Some(t), passed) => format!(
            "Of {tried} tried, {} passed the screen, a corrected t of {t} on the training rows. They are tested on {held_out}.",
            grouped(passed)
        ),
    })
}

fn describe_late(report: &Report, late: &LateLeader, pvalue: Reading) -> String {
    let subject =
        if late.id == HIDDEN { "The leading model".into() } else { format!("The leader, {},", quoted(&late.id)) };
    let units = Units::of(report);
    let record = late.advantage_since.map_or("it has had no rows".into(), |advantage| {
        format!("its {} is {}", units.advantage_name(), units.show(advantage))
    });
    format!(
        "{subject} was added after the first p-values were known. Its one-look result ({pvalue}) holds only if it was chosen \
         blind to them. Since its registration {}, {record}. To test a search that learns from its results, set `holdout`.",
        when(report, late.registered_after)
    )
}

fn describe_benchmark(report: &Report) -> String {
    report.comparison.as_ref().map_or("the benchmark".into(), describe)
}

impl Objection {
    fn of_doubt(text: String, doubt: &Doubt) -> Self {
        Self { text, is_doubt: true, fixes: doubt.fix.iter().cloned().chain([Fix::Accept(doubt.kind)]).collect() }
    }

    pub fn instructions(&self, report: &Report, audience: &Audience) -> Vec<Instruction> {
        self.fixes.iter().flat_map(|fix| audience.instructions(&report.search, fix)).collect()
    }
}

fn describe_doubt(doubt: &Doubt) -> String {
    let ids = Vec::from_iter(doubt.models.iter().map(|id| excerpt(id)));
    let models = if ids.len() > 1 { format!(" The models include {}.", ids.join(", ")) } else { String::new() };
    format!("doubt ({}). {}{models}", doubt.kind, doubt.diagnosis)
}

/// Such as "the benchmark (buy and hold) on log return".
fn describe(comparison: &Comparison) -> String {
    let benchmark = benchmark_name(comparison);
    if comparison.factors > 0 {
        let factors = counted(comparison.factors, "factor");
        return match comparison.benchmark {
            BenchmarkName::Zero => format!("what {factors} would give"),
            _ => format!("what the benchmark ({benchmark}) and {factors} would give"),
        };
    }
    let basis = if comparison.is_over_cash && comparison.benchmark != BenchmarkName::Zero { " over cash" } else { "" };
    format!("the benchmark ({benchmark}) on {}{basis}", comparison.score.in_words())
}
