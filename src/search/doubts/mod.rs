//! Doubts: reasons to give no verdict, because the input is probably not what it is taken for.
//!
//! A search lists its *findings* in its summary. Some matter only in a leader, and which models
//! lead is known only once all the parts of a search are merged. So the report picks the findings
//! that stand. A finding that stands in the whole stands in its part, so a part lists no others.

mod cases;
mod findings;
mod messages;

use std::cmp::Ordering;
use std::collections::BTreeSet;

pub use cases::Cases;
use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::ranking::by_merit;
use crate::diagnostics::{Outlier, Symptom};
use crate::spec::DoubtKind;

/// The models that a doubt names.
const MOST_MODELS: usize = 5;

/// A reason to distrust a search's p-values.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Doubt {
    /// What it is about.
    pub kind: DoubtKind,
    /// The ids of the first few models that it applies to; none if it is about the rows alone.
    pub models: Vec<String>,
    /// What was seen, what that probably is, and how to mend it.
    pub message: String,
}

/// A symptom, in words, and whose it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    kind: DoubtKind,
    message: String,
    /// `None` for the target, the benchmark or the times.
    suspect: Option<Suspect>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Suspect {
    id: String,
    /// An outlier's multiple, and otherwise the model's corrected `t`. It is finite, for JSON.
    weight: f64,
    condition: Condition,
}

/// When a model's symptom puts the search in doubt.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Condition {
    Always,
    /// The model has the best advantage, the best corrected `t`, or one that SPA finds significant.
    Leads,
    /// The outlier is more than heavy tails would give in a search of this size.
    BeyondChance,
}

/// What decides which findings stand. Each of these can only rise as parts are merged.
pub struct Standard<'a> {
    pub best_id: Option<&'a str>,
    pub best_t: f64,
    pub critical_t: Option<f64>,
    /// Models × scored rows.
    pub values: f64,
}

impl Standard<'_> {
    fn upholds(&self, suspect: &Suspect) -> bool {
        let Suspect { id, weight, condition } = suspect;
        match condition {
            Condition::Always => true,
            Condition::Leads => {
                let is_significant = self.critical_t.is_some_and(|critical| *weight > critical);
                self.best_id == Some(id) || (*weight > 0.0 && *weight >= self.best_t) || is_significant
            }
            Condition::BeyondChance => *weight >= Outlier::multiple_by_chance(self.values),
        }
    }
}

impl Finding {
    pub fn no_overlap() -> Self {
        Self { kind: Symptom::NoOverlap.kind(), message: messages::NO_OVERLAP.into(), suspect: None }
    }

    fn stands(&self, standard: &Standard) -> bool {
        self.suspect.as_ref().is_none_or(|suspect| standard.upholds(suspect))
    }

    /// By kind; then those of the whole search, which are the likelier cause; then the weightiest.
    fn order(&self, other: &Self) -> Ordering {
        self.kind.cmp(&other.kind).then_with(|| match (&self.suspect, &other.suspect) {
            (Some(a), Some(b)) => by_merit((a.weight, &a.id), (b.weight, &b.id)),
            (a, b) => a.is_some().cmp(&b.is_some()),
        })
    }
}

/// What becomes of a search's findings.
#[derive(Default)]
pub struct Assessment {
    pub doubts: Vec<Doubt>,
    /// Doubts of the accepted kinds, each as a warning.
    pub warnings: Vec<(DoubtKind, String)>,
}

pub fn assess<'a>(
    findings: impl Iterator<Item = &'a Finding>,
    standard: &Standard,
    accepted: &BTreeSet<DoubtKind>,
) -> Assessment {
    let mut upheld = Vec::from_iter(findings.filter(|finding| finding.stands(standard)));
    upheld.sort_by(|a, b| a.order(b));
    let mut assessment = Assessment::default();
    for findings in upheld.chunk_by(|a, b| a.kind == b.kind) {
        let Finding { kind, message, .. } = findings[0];
        if accepted.contains(kind) {
            assessment.warnings.push((*kind, format!("The doubt `{kind}` is accepted. {message}")));
            continue;
        }
        let ids: IndexSet<&String> =
            findings.iter().flat_map(|finding| &finding.suspect).map(|model| &model.id).collect();
        assessment.doubts.push(Doubt {
            kind: *kind,
            models: ids.into_iter().take(MOST_MODELS).cloned().collect(),
            message: format!(
                "{message} If all is as it should be, set accept_doubts = [\"{kind}\"] (--accept-doubts {kind})."
            ),
        });
    }
    assessment
}
