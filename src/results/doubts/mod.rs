//! Doubts: reasons to give no verdict, because the input is probably not what it is taken for.
//!
//! A search lists its *findings* in its summary. Some matter only in a leader, and which models
//! lead is known only once all the parts of a search are merged. So the report picks the findings
//! that stand. A finding that stands in the whole stands in its part, so a part lists no others.

mod cases;
mod cash;
mod finding;
mod messages;
mod symptoms;

use std::collections::BTreeSet;

use finding::MOST_MODELS;
pub use finding::{Finding, Standard};
use indexmap::IndexSet;
use serde::Serialize;
pub use symptoms::Symptoms;

use super::Fix;
use super::warnings::Warning;
use crate::spec::DoubtKind;

/// A reason to distrust a search's p-values.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Doubt {
    /// What it is about.
    pub kind: DoubtKind,
    /// The ids of the first few models that it applies to; none if it is about the rows alone.
    pub models: Vec<String>,
    /// What was seen, what that probably is, and how to put it right.
    pub message: String,
    /// The message without its advice on accepting the doubt, which a view gives as a command.
    #[serde(skip)]
    pub(crate) diagnosis: String,
    #[serde(skip)]
    pub(crate) fix: Option<Fix>,
}

/// What becomes of a search's findings.
#[derive(Default)]
pub struct Assessment {
    pub doubts: Vec<Doubt>,
    /// Doubts of the accepted kinds, each as a warning.
    pub accepted: Vec<Warning>,
}

/// `accepted` are the kinds that are accepted for the whole search.
pub fn assess<'a>(
    findings: impl Iterator<Item = &'a Finding>,
    standard: &Standard,
    accepted: &BTreeSet<DoubtKind>,
) -> Assessment {
    let mut upheld = Vec::from_iter(findings.filter(|finding| finding.stands(standard)));
    upheld.sort_by(|a, b| a.order(b));
    let is_accepted = |finding: &&Finding| accepted.contains(&finding.kind) || finding.is_accepted_for_its_model();
    let (excused, standing): (Vec<_>, Vec<_>) = upheld.into_iter().partition(is_accepted);
    let causes = Vec::from_iter(
        standing.iter().copied().filter(|finding| !standing.iter().any(|cause| cause.explains(finding))),
    );
    let warning = |findings: &[&Finding]| Warning::AcceptedDoubt {
        kind: findings[0].kind,
        seen: Some(findings[0].message.clone()),
    };
    Assessment {
        doubts: causes.chunk_by(|a, b| a.kind == b.kind).map(Doubt::of).collect(),
        accepted: excused.chunk_by(|a, b| a.kind == b.kind).map(warning).collect(),
    }
}

/// The fix of the weightiest finding. If that is to leave its model out, the same goes for the next few.
fn common_fix(findings: &[&Finding]) -> Option<Fix> {
    let left_out = |finding: &&Finding| match &finding.fix {
        Some(Fix::LeaveOut(ids)) => ids.clone(),
        _ => Vec::new(),
    };
    let all = || IndexSet::<String>::from_iter(findings.iter().take(MOST_MODELS).flat_map(left_out));
    match findings[0].fix.clone()? {
        Fix::LeaveOut(_) => Some(Fix::LeaveOut(all().into_iter().collect())),
        fix => Some(fix),
    }
}

impl Doubt {
    /// The doubt of some findings of one kind, the weightiest first.
    fn of(findings: &[&Finding]) -> Self {
        let Finding { kind, message, suspect, .. } = findings[0];
        let ids: IndexSet<&String> =
            findings.iter().flat_map(|finding| &finding.suspect).map(|model| &model.id).collect();
        let by_model = if suspect.is_some() { format!(", or {kind}=ID for one model") } else { String::new() };
        Self {
            kind: *kind,
            diagnosis: message.clone(),
            fix: common_fix(findings),
            models: ids.into_iter().take(MOST_MODELS).cloned().collect(),
            message: format!(
                "{message} If all is as it should be, set accept_doubts = [\"{kind}\"] (--accept-doubts {kind}{by_model})."
            ),
        }
    }
}
