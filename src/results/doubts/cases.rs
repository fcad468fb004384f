//! The models' symptoms that a search's findings may come from.

use std::sync::Arc;

use super::cash;
use super::finding::MOST_MODELS;
use crate::bootstrap::EdgeStatus;
use crate::diagnostics::{Criteria, Symptom};
use crate::engine::Engine;
use crate::forecast::Protocol;
use crate::results::Part;
use crate::results::ranking::by_merit;
use crate::spec::DoubtKind;

/// One model's symptom.
pub struct Case {
    pub id: Arc<str>,
    pub symptom: Symptom,
    pub advantage: f64,
    /// The model's corrected `t`, as the tests take it.
    pub t: f64,
    /// Whether the model is an edge that holds, or held until it stopped.
    pub is_holding: bool,
    /// Whether the config accepts this kind of doubt for this model.
    pub is_accepted: bool,
}

impl Case {
    /// What ranks an outlier. Other symptoms are ranked by their model's `t`.
    pub fn extremity(&self) -> Option<f64> {
        match self.symptom {
            Symptom::MissingCode { .. } => Some(f64::INFINITY),
            Symptom::Outlier(outlier) => Some(outlier.multiple),
            _ => None,
        }
    }

    /// Cases are ranked within their group, so that accepted ones crowd no others out.
    fn group(&self) -> (DoubtKind, bool) {
        (self.symptom.kind(), self.is_accepted)
    }

    fn merit(&self) -> (f64, &str) {
        (self.extremity().unwrap_or(self.t), &self.id)
    }
}

/// The model whose evidence in the anytime test has been the highest.
struct Strongest {
    id: Arc<str>,
    peak: f64,
}

#[derive(Default)]
pub struct Cases {
    /// Sorted by group, and then the weightiest first.
    cases: Vec<Case>,
    strongest: Option<Strongest>,
}

impl Cases {
    /// Every symptom of every active model.
    pub fn of(part: &Part, protocol: &Protocol, engine: &Engine, criteria: Criteria) -> Self {
        let strongest = engine.most_evidence(|evidence| evidence.peak);
        let strongest = strongest.map(|(model, peak)| Strongest { id: part.id(model).clone(), peak });
        let mut cases = Self { cases: Vec::new(), strongest };
        let mut symptoms = cash::erased_leads(part, protocol, engine);
        for partition in &engine.partitions {
            partition.examine(engine.resampler.rows(), criteria, |slot, symptom| {
                symptoms.push((partition.first + slot, symptom))
            });
        }
        let is_accepted = part.facts.spec.accepted_doubts.by_model();
        for (number, symptom) in symptoms {
            let model = engine.model(number);
            let estimate = model.estimate();
            cases.cases.push(Case {
                id: part.id(number).clone(),
                symptom,
                advantage: estimate.advantage,
                t: estimate.adjusted.tested().corrected(),
                is_holding: model.evidence().edge.is_some_and(|edge| edge.status == EdgeStatus::Holding),
                is_accepted: is_accepted(symptom.kind(), part.id(number)),
            });
        }
        cases.sort();
        cases
    }

    fn sort(&mut self) {
        self.cases.sort_by(|a, b| a.group().cmp(&b.group()).then_with(|| by_merit(a.merit(), b.merit())));
    }

    pub fn groups(&self) -> impl Iterator<Item = &[Case]> {
        self.cases.chunk_by(|a, b| a.group() == b.group())
    }

    pub fn is_strongest(&self, case: &Case) -> bool {
        self.strongest.as_ref().is_some_and(|strongest| strongest.id == case.id)
    }

    /// Takes in the cases of later models, and keeps only what could still become a finding. `best` is the id of the best
    /// model so far.
    pub fn extend(&mut self, later: Self, best: Option<&str>) {
        if later.strongest.as_ref().map(|model| model.peak) > self.strongest.as_ref().map(|model| model.peak) {
            self.strongest = later.strongest;
        }
        self.cases.extend(later.cases);
        self.sort();
        let mut is_kept = Vec::new();
        for cases in self.groups() {
            let mut holding = 0;
            for (rank, case) in cases.iter().enumerate() {
                let is_best = best == Some(&case.id);
                holding += usize::from(rank >= MOST_MODELS && case.is_holding && !is_best);
                let is_listed = rank < MOST_MODELS || (case.is_holding && holding <= MOST_MODELS);
                is_kept.push(is_listed || is_best || self.is_strongest(case));
            }
        }
        let mut is_kept = is_kept.into_iter();
        self.cases.retain(|_| is_kept.next() == Some(true));
    }
}
