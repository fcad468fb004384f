//! A symptom as a summary holds it, and what decides whether it stands.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::messages;
use crate::diagnostics::{Outlier, Symptom};
use crate::results::Fix;
use crate::results::ranking::by_merit;
use crate::spec::DoubtKind;

/// The models that a doubt names.
pub(super) const MOST_MODELS: usize = 5;

/// A symptom, in words, and whose it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub(super) kind: DoubtKind,
    pub(super) message: String,
    /// `None` for the target, the benchmark or the times.
    pub(super) suspect: Option<Suspect>,
    /// Whether it is a doubt only while some test rejects. That is known once all the parts are merged.
    #[serde(default)]
    pub needs_positive_verdict: bool,
    /// What the probable cause calls for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) fix: Option<Fix>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Suspect {
    pub(super) id: String,
    /// An outlier's multiple, and otherwise the model's corrected `t`. It is finite, for JSON.
    pub(super) weight: f64,
    pub(super) condition: Condition,
    /// Whether the config accepts this kind of doubt for this model.
    #[serde(default)]
    pub(super) is_accepted: bool,
}

/// When a model's symptom puts the search in doubt.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Condition {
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
        let Suspect { id, weight, condition, .. } = suspect;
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
        Self::new(Symptom::NoOverlap, messages::NO_OVERLAP.into())
    }

    /// A finding about the whole search.
    pub(super) fn new(symptom: Symptom, message: String) -> Self {
        let needs_positive_verdict = matches!(symptom, Symptom::Deposits { .. } | Symptom::ErasedByCash { .. });
        Self { kind: symptom.kind(), message, suspect: None, needs_positive_verdict, fix: None }
    }

    pub(super) fn is_accepted_for_its_model(&self) -> bool {
        self.suspect.as_ref().is_some_and(|suspect| suspect.is_accepted)
    }

    /// Whether this is the likely cause of the `other`, which would then only mislead.
    pub(super) fn explains(&self, other: &Self) -> bool {
        use DoubtKind::{Level, Outlier, Overlap, Price, TooGood};
        let is_effect = matches!(
            (self.kind, other.kind),
            (Price, Outlier) | (Overlap, Level) | (Price | Overlap | Outlier, TooGood)
        );
        self.suspect.is_none() && is_effect
    }

    pub(super) fn stands(&self, standard: &Standard) -> bool {
        self.suspect.as_ref().is_none_or(|suspect| standard.upholds(suspect))
    }

    /// Orders findings by kind; then those of the whole search, which are the likelier cause; then the weightiest.
    pub(super) fn order(&self, other: &Self) -> Ordering {
        self.kind.cmp(&other.kind).then_with(|| match (&self.suspect, &other.suspect) {
            (Some(a), Some(b)) => by_merit((a.weight, &a.id), (b.weight, &b.id)),
            (a, b) => a.is_some().cmp(&b.is_some()),
        })
    }
}
