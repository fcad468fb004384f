//! Models that wait for their first row in the anytime test.

use std::collections::VecDeque;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::bootstrap::{Evidence, Registration};
use crate::diagnostics::ScoredRow;

#[derive(Clone, Serialize, Deserialize)]
struct Arrival {
    /// Only later rows are evidence for these models. `None` before any row.
    after: Option<i64>,
    models: Range<usize>,
}

/// A search's only cohort, when one engine after another scores a part of it.
pub struct Cohort {
    members: usize,
    /// By scored row, Σ mass × e of the members so far.
    evalues: Vec<f64>,
}

impl Cohort {
    pub fn of(members: usize) -> Self {
        Self { members, evalues: Vec::new() }
    }

    /// Adds further members' `shares` of the e-value of a scored `row`, and returns the sum so far.
    pub(super) fn add(&mut self, row: usize, shares: impl Iterator<Item = f64>) -> f64 {
        self.evalues.resize(self.evalues.len().max(row + 1), 0.0);
        for share in shares {
            self.evalues[row] += share;
        }
        self.evalues[row]
    }
}

/// The waiting models, in the order of time.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Arrivals(VecDeque<Arrival>);

impl Arrivals {
    pub fn add(&mut self, models: Range<usize>, after: Option<i64>) {
        match self.0.back_mut() {
            _ if models.is_empty() => {}
            Some(last) if last.after == after && last.models.end == models.start => last.models.end = models.end,
            _ => self.0.insert(self.0.partition_point(|other| other.after <= after), Arrival { after, models }),
        }
    }

    /// Takes out the models whose first row is among `rows`. Those of one row are a cohort, or part of a `wider` one.
    pub fn register(&mut self, rows: &[ScoredRow], evidence: &Evidence, wider: Option<&Cohort>) -> Vec<Registration> {
        let mut registrations = Vec::new();
        let mut cohorts = 0;
        for (row, scored) in rows.iter().enumerate() {
            let due = self.0.partition_point(|arrival| arrival.after < Some(scored.time));
            if due > 0 {
                let arrived = self.0.range(..due).map(|arrival| arrival.models.len()).sum();
                let mass = evidence.mass(cohorts, wider.map_or(arrived, |cohort| cohort.members));
                registrations.extend(self.0.drain(..due).map(|Arrival { models, .. }| Registration {
                    row,
                    models,
                    mass,
                }));
                cohorts += 1;
            }
        }
        registrations
    }
}
