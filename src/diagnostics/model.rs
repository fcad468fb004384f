//! The profiles of a run of models.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::gains::Gains;
use super::persistence::Persistence;
use super::presence::Presence;
use super::values::{ValueProfile, outcome};
use super::{Criteria, ScoredRow, Symptom};
use crate::base::lanes::{LANES, Lanes, blocks, each_lane, vectorised};
use crate::forecast::{HUGE, ModelScores};
use crate::spec::Score;

/// Of eight models.
#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
struct ProfileBlock {
    values: ValueProfile,
    presence: Presence,
    /// Of their advantages; under `sharpe`, of their returns.
    persistence: Persistence,
    gains: Gains,
}

/// What eight models are measured against in one row.
struct Yardsticks {
    target: Lanes,
    benchmark_score: Lanes,
    rounding: Lanes,
}

impl Yardsticks {
    #[inline(always)]
    fn of<'a>(row: impl Fn(usize) -> &'a ScoredRow) -> Self {
        Self {
            target: each_lane!(|lane| row(lane).target),
            benchmark_score: each_lane!(|lane| row(lane).benchmark_score),
            rounding: each_lane!(|lane| row(lane).rounding),
        }
    }
}

impl ProfileBlock {
    /// `entry` is the models' in [`ModelScores::advantages`].
    #[inline(always)]
    fn push(&mut self, (value, entry): (Lanes, Lanes), row: &ScoredRow, against: Yardsticks, criteria: Criteria) {
        let Yardsticks { target, benchmark_score, rounding } = against;
        let (own_score, advantage) = if criteria.score == Score::Sharpe {
            let excess = entry - benchmark_score;
            (entry, excess.abs().if_above(rounding, excess, Lanes::ZERO))
        } else {
            (entry + benchmark_score, entry)
        };
        let has_value = Lanes::splat(HUGE).count_above(value.abs());
        let outcome = has_value.if_above(Lanes::ZERO, outcome(criteria.score, value, own_score, target), Lanes::ZERO);
        self.values.push(has_value.if_above(Lanes::ZERO, value, Lanes::ZERO), outcome, row.time);
        self.gains.push(has_value.if_above(Lanes::ZERO, advantage, Lanes::ZERO), row.time);
        self.presence.push(has_value, row);
        self.persistence.push(entry, row, criteria);
    }

    fn copy_lane(&mut self, lane: usize, source: &Self, source_lane: usize) {
        let fields: &mut [[u64; LANES]] = bytemuck::cast_slice_mut(std::slice::from_mut(self));
        let source_fields: &[[u64; LANES]] = bytemuck::cast_slice(std::slice::from_ref(source));
        for (field, source) in fields.iter_mut().zip(source_fields) {
            field[lane] = source[source_lane];
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ModelProfiles {
    models: usize,
    blocks: Vec<ProfileBlock>,
}

impl ModelProfiles {
    pub fn new(models: usize) -> Self {
        Self { models, blocks: vec![ProfileBlock::default(); blocks(models)] }
    }

    /// Appends models that have seen the same rows.
    pub fn absorb(&mut self, other: Self) {
        self.blocks.resize(blocks(self.models + other.models), ProfileBlock::default());
        for (slot, theirs) in (self.models..).zip(0..other.models) {
            self.blocks[slot / LANES].copy_lane(slot % LANES, &other.blocks[theirs / LANES], theirs % LANES);
        }
        self.models += other.models;
    }

    /// `rows_of` gives the scored rows as the model in a slot sees them.
    pub fn observe<'a>(
        &mut self,
        scores: &ModelScores,
        rows_of: impl Fn(usize) -> &'a [ScoredRow],
        criteria: Criteria,
    ) {
        for (index, block) in self.blocks.iter_mut().enumerate() {
            let rows: [_; LANES] = std::array::from_fn(|lane| rows_of((index * LANES + lane).min(self.models - 1)));
            if rows.iter().all(|own| std::ptr::eq(*own, rows[0])) {
                vectorised!({
                    // A copy stays in registers, where lanes are chosen without masked stores.
                    let mut copy = *block;
                    for (line, row) in rows[0].iter().enumerate() {
                        copy.push(scores.block(line, index), row, Yardsticks::of(|_| row), criteria);
                    }
                    *block = copy;
                });
            } else {
                vectorised!(for (line, row) in rows[0].iter().enumerate() {
                    block.push(scores.block(line, index), row, Yardsticks::of(|lane| &rows[lane][line]), criteria);
                });
            }
        }
        for &(line, slot) in &scores.ruins {
            let block = &mut self.blocks[slot / LANES];
            block.values.add_ruins(slot % LANES, 1);
            block.gains.push(Lanes::only(slot % LANES, f64::NEG_INFINITY), rows_of(slot)[line].time);
        }
    }

    /// Takes, by model, the number of dropped rows in which it had a value.
    pub fn observe_dropped(&mut self, counts: &[u64]) {
        for (slot, &rows) in counts.iter().enumerate() {
            self.blocks[slot / LANES].presence.add_dropped(slot % LANES, rows);
        }
    }

    /// Reports at most one symptom of each kind, for the model in `slot`, which has this `advantage`
    /// after `scored` rows.
    #[inline(always)]
    pub fn examine(
        &self,
        slot: usize,
        scored: u64,
        advantage: f64,
        criteria: Criteria,
        mut report: impl FnMut(Symptom),
    ) {
        let ProfileBlock { values, presence, persistence, gains } = &self.blocks[slot / LANES];
        let lane = slot % LANES;
        let mut note = |symptom: Option<Symptom>| symptom.map(&mut report).is_some();
        note(values.units(lane, presence.present(lane), criteria.score));
        note(presence.absence(lane, scored));
        note(presence.gaps(lane));
        note(gains.beyond_worst_loss(lane, criteria));
        let has_outlier = note(values.outlier(lane, criteria.score));
        let is_level = note(persistence.symptom(lane, scored, criteria));
        // Prices never lose, and a bad tick makes any ratio high. Neither is a second fault.
        if advantage > 0.0 && !is_level {
            let high_ratio =
                || gains.high_ratio(lane, presence.present(lane), advantage, criteria.score).filter(|_| !has_outlier);
            note(gains.never_loses(lane, persistence.is_constant(lane, scored)).or_else(high_ratio));
        }
    }
}
