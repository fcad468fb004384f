//! What a model's page says of it, from the strongest test that the model passes.

use super::one_look::Readings;
use super::support::{Support, describe_size};
use super::verdict::{Tone, Verdict};
use super::words::when;
use crate::bootstrap::EdgeStatus;
use crate::results::{Edge, ModelResult, Report};
use crate::scores::OwnRecord;

struct Judgement {
    tone: Tone,
    text: String,
    support: Support,
}

impl Judgement {
    fn new(tone: Tone, support: Support, text: impl Into<String>) -> Self {
        Self { tone, text: text.into(), support }
    }

    fn of_edge(report: &Report, edge: &Edge) -> Self {
        let [found, since] = [edge.state.found, edge.state.since].map(|time| when(report, time));
        let (tone, course) = match edge.status {
            EdgeStatus::Holding if edge.since == edge.found => (Tone::Edge, "; no fade detected".into()),
            EdgeStatus::Holding => (Tone::Edge, format!("; it faded, and came back {since}")),
            EdgeStatus::Faded => (Tone::Faded, format!(", and faded {since}")),
            EdgeStatus::Stopped => (Tone::Stopped, format!(", and stopped {since}")),
        };
        Self::new(tone, Support::of_edge(report, edge), format!("An edge that was found {found}{course}."))
    }

    fn on_one_look(report: &Report, model: &ModelResult, discoveries: usize) -> Self {
        let readings = Readings::of(report);
        let passes_check = readings.as_ref().filter(|readings| readings.best.id == model.id && readings.best_passes());
        let leads_spa = report.spa_leader.as_ref().is_some_and(|leader| leader.id == model.id);
        let passes_spa = leads_spa && readings.as_ref().is_some_and(|readings| readings.spa.rejects());
        let corrected_t = model.corrected_t.unwrap_or_default();
        let (support, finding) = if model.is_superior(report.level) {
            (Support::StepDown { corrected_t }, "Superior to the benchmark on a single look")
        } else if let Some(Readings { best, .. }) = passes_check {
            (Support::RealityCheck { advantage: best.advantage }, "It passes the Reality Check on a single look")
        } else if passes_spa {
            (Support::Spa, "It passes SPA on a single look")
        } else if model.is_discovery(report.level) {
            let finding = "A discovery on a single look: probably real, though a few discoveries are false";
            (Support::Discovery { corrected_t, discoveries }, finding)
        } else {
            let text = "No edge has been shown: after allowing for the search, luck could explain it.";
            return Self::new(Tone::Luck, Support::Luck, text);
        };
        Self::new(Tone::Maybe, support, format!("{finding}. It is not yet confirmed for repeated looks."))
    }

    fn of(report: &Report, model: &ModelResult, record: Option<OwnRecord>, discoveries: usize) -> Self {
        let edge = report.edges.iter().find(|edge| edge.id == model.id);
        let is_late = report.late_leader.as_ref().is_some_and(|late| late.id == model.id);
        if model.retired {
            Self::new(Tone::Waiting, Support::NoClaim, "Retired: it only counts as a trial.")
        } else if !model.tested {
            Self::new(Tone::Luck, Support::NoClaim, "It failed the screen on the training rows, so it is not tested.")
        } else if record.is_some_and(|record| record.score == f64::NEG_INFINITY) {
            Self::new(Tone::Luck, Support::NoClaim, "Ruined: it lost everything in one row, and can no longer win.")
        } else if let Some(edge) = edge {
            Self::of_edge(report, edge)
        } else if is_late {
            let text = "It was added after the first p-values, so its own hold only if it was chosen blind.";
            Self::new(Tone::Unproven, Support::NoClaim, text)
        } else {
            let mut judgement = Self::on_one_look(report, model, discoveries);
            if let Some(record) = record.filter(|record| record.has_stopped) {
                judgement.text += &format!(" It stopped {}.", when(report, record.last));
            }
            judgement
        }
    }
}

/// The verdict on one model. Where the search has none, the model has the search's reason.
pub fn verdict_on(report: &Report, model: &ModelResult, record: Option<OwnRecord>, discoveries: usize) -> Verdict {
    let is_set_aside = model.retired || (!model.tested && report.scored > 0);
    let is_withheld = !is_set_aside && (!report.doubts.is_empty() || report.reason.is_some());
    let size = |support| record.map(|record| describe_size(report, record, support));
    if is_withheld {
        return Verdict { size: size(Support::NoClaim), ..Verdict::of(report) };
    }
    let Judgement { tone, text, support } = Judgement::of(report, model, record, discoveries);
    Verdict { size: size(support), ..Verdict::without_size(tone, text) }.qualified(report)
}
