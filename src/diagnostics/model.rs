//! The profiles of a run of models.

use serde::{Deserialize, Serialize};

use super::gains::Gains;
use super::persistence::Persistence;
use super::presence::Presence;
use super::values::ValueProfile;
use super::{Criteria, ScoredRow, Symptom};
use crate::forecast::{HUGE, ModelScores};
use crate::spec::Score;

#[derive(Clone, Default, Serialize, Deserialize)]
struct ModelProfile {
    values: ValueProfile,
    presence: Presence,
    /// Of its advantages; under `sharpe`, of its returns.
    persistence: Persistence,
    gains: Gains,
}

impl ModelProfile {
    /// `entry` is the model's in [`ModelScores::advantages`].
    #[inline(always)]
    fn push(&mut self, value: f64, entry: f64, row: &ScoredRow, criteria: Criteria) {
        self.persistence.push(entry, row, criteria);
        if value.abs() < HUGE {
            let (own_score, advantage) = match criteria.score {
                Score::Sharpe => (entry, row.advantage_of(entry)),
                _ => (entry + row.benchmark_score, entry),
            };
            self.values.push(value, own_score, row, criteria.score);
            self.presence.push(row);
            self.gains.push(advantage, row.time);
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ModelProfiles(Vec<ModelProfile>);

impl ModelProfiles {
    pub fn new(models: usize) -> Self {
        Self(vec![ModelProfile::default(); models])
    }

    /// Appends models that have seen the same rows.
    pub fn absorb(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// `rows_of` gives the scored rows as the model in a slot sees them.
    pub fn observe<'a>(
        &mut self,
        scores: &ModelScores,
        rows_of: impl Fn(usize) -> &'a [ScoredRow],
        criteria: Criteria,
    ) {
        for (slot, profile) in self.0.iter_mut().enumerate() {
            for (line, row) in rows_of(slot).iter().enumerate() {
                let (value, entry) = scores.cell(line, slot);
                profile.push(value, entry, row, criteria);
            }
        }
        for &(line, slot) in &scores.ruins {
            self.0[slot].values.add_ruins(1);
            self.0[slot].gains.push(f64::NEG_INFINITY, rows_of(slot)[line].time);
        }
    }

    /// Takes, by model, the number of dropped rows in which it had a value.
    pub fn observe_dropped(&mut self, counts: &[u64]) {
        for (profile, &rows) in self.0.iter_mut().zip(counts) {
            profile.presence.add_dropped(rows);
        }
    }

    /// Reports at most one symptom of each kind, for the model in `slot`, which has this `advantage`
    /// after `scored` rows.
    pub fn examine(
        &self,
        slot: usize,
        scored: u64,
        advantage: f64,
        criteria: Criteria,
        mut report: impl FnMut(Symptom),
    ) {
        let ModelProfile { values, presence, persistence, gains } = &self.0[slot];
        let mut note = |symptom: Option<Symptom>| symptom.map(&mut report).is_some();
        note(values.units(presence.present(), criteria.score));
        note(presence.absence(scored));
        note(presence.gaps());
        note(gains.beyond_worst_loss(criteria));
        let has_outlier = note(values.outlier(criteria.score));
        let is_level = note(persistence.symptom(scored, criteria));
        // Prices never lose, and a bad tick makes any ratio high. Neither is a second fault.
        if advantage > 0.0 && !is_level {
            let high_ratio =
                || gains.high_ratio(presence.present(), advantage, criteria.score).filter(|_| !has_outlier);
            note(gains.never_loses(persistence.is_constant(scored)).or_else(high_ratio));
        }
    }
}
