//! The models' symptoms that a search's findings may come from.

use std::sync::Arc;

use super::MOST_MODELS;
use crate::bootstrap::EdgeStatus;
use crate::diagnostics::{Criteria, Symptom};
use crate::search::ranking::by_merit;
use crate::search::{Engine, Search};

/// One model's symptom.
pub struct Case {
    pub id: Arc<str>,
    pub symptom: Symptom,
    pub advantage: f64,
    /// The model's adjusted `t`, as the tests take it.
    pub t: f64,
    /// Whether the model is an edge that holds.
    pub is_holding: bool,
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
    /// By kind, and then the weightiest first.
    cases: Vec<Case>,
    strongest: Option<Strongest>,
}

impl Cases {
    fn sort(&mut self) {
        self.cases.sort_by(|a, b| a.symptom.kind().cmp(&b.symptom.kind()).then_with(|| by_merit(a.merit(), b.merit())));
    }

    pub fn of_each_kind(&self) -> impl Iterator<Item = &[Case]> {
        self.cases.chunk_by(|a, b| a.symptom.kind() == b.symptom.kind())
    }

    pub fn is_strongest(&self, case: &Case) -> bool {
        self.strongest.as_ref().is_some_and(|strongest| strongest.id == case.id)
    }

    /// Takes in those of later models, and keeps only what could still become a finding. `best` is the id of the best
    /// model so far.
    pub fn extend(&mut self, later: Self, best: Option<&str>) {
        if later.strongest.as_ref().map(|model| model.peak) > self.strongest.as_ref().map(|model| model.peak) {
            self.strongest = later.strongest;
        }
        self.cases.extend(later.cases);
        self.sort();
        let mut is_kept = Vec::new();
        for cases in self.of_each_kind() {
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

impl Search {
    /// Every symptom of every active model.
    pub(in crate::search) fn cases(&self) -> Cases {
        let (Some(settled), Some(engine)) = (self.phase.settled(), self.testable()) else { return Cases::default() };
        let strongest = engine.most_evidence(|evidence| evidence.peak);
        let mut cases = Cases {
            cases: self.examine(engine, engine.criteria(&settled.protocol)),
            strongest: strongest.map(|(model, peak)| Strongest { id: self.id(model).clone(), peak }),
        };
        cases.sort();
        cases
    }

    fn examine(&self, engine: &Engine, criteria: Criteria) -> Vec<Case> {
        let mut cases = Vec::new();
        for partition in &engine.partitions {
            partition.examine(engine.resampler.rows(), criteria, |slot, symptom| {
                let estimate = partition.statistics.estimates()[slot];
                let edge = partition.statistics.anytime.evidence(slot).edge;
                cases.push(Case {
                    id: self.id(partition.first + slot).clone(),
                    symptom,
                    advantage: estimate.advantage,
                    t: estimate.adjusted.tested(),
                    is_holding: edge.is_some_and(|edge| edge.status == EdgeStatus::Holding),
                });
            });
        }
        cases
    }
}
