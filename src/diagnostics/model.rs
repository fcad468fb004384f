//! The profiles of a run of models.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

use super::account::AccountProfile;
use super::gains::Gains;
use super::persistence::Persistence;
use super::presence::Presence;
use super::values::{ValueProfile, outcome};
use super::{Criteria, ScoredRow, Symptom};
use crate::base::lanes::{LANES, Lanes, append_lanes, blocks, each_lane, vectorised};
use crate::forecast::ModelScores;
use crate::scores::{Cell, HUGE, Ruin};
use crate::spec::Model;

/// The profiles of eight models.
#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
struct ProfileBlock {
    values: ValueProfile,
    presence: Presence,
    /// The persistence of their advantages, or of their returns where ratios are compared.
    persistence: Persistence,
    gains: Gains,
}

/// Eight models in one row.
struct Results {
    values: Lanes,
    scores: Cell<Lanes>,
    targets: Lanes,
}

impl Results {
    #[inline(always)]
    fn of(scores: &ModelScores, line: usize, block: usize, targets: Lanes) -> Self {
        Self { values: scores.values_in(line, block), scores: scores.block.cells(line, block), targets }
    }
}

impl ProfileBlock {
    #[inline(always)]
    fn push(&mut self, Results { values, scores, targets }: Results, row: &ScoredRow, criteria: Criteria) {
        let has_value = Lanes::splat(HUGE).count_above(values.abs());
        let outcomes = outcome(criteria.score, values, scores.held(), targets);
        self.values.push(values.only_where(has_value), outcomes.only_where(has_value), row.time);
        self.gains.push(scores.advantage.only_where(has_value), row.time);
        self.presence.push(has_value, row);
        self.persistence.push(if criteria.compares_ratios { scores.held() } else { scores.advantage }, row, criteria);
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ModelProfiles {
    models: usize,
    blocks: Vec<ProfileBlock>,
    /// In the order of their slots.
    accounts: Vec<Account>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Account {
    slot: usize,
    has_flows: bool,
    profile: AccountProfile,
}

impl ModelProfiles {
    pub fn new(models: &[Arc<Model>]) -> Self {
        let account = |(slot, model): (usize, &Arc<Model>)| {
            Some(Account { slot, has_flows: model.account()?.flows.is_some(), profile: AccountProfile::default() })
        };
        Self {
            models: models.len(),
            blocks: vec![ProfileBlock::default(); blocks(models.len())],
            accounts: models.iter().enumerate().filter_map(account).collect(),
        }
    }

    /// Appends models that have seen the same rows.
    pub fn absorb(&mut self, other: Self) {
        append_lanes(&mut self.blocks, self.models, &other.blocks, other.models);
        let shifted = other.accounts.into_iter().map(|account| Account { slot: account.slot + self.models, ..account });
        self.accounts.extend(shifted);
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
                        copy.push(Results::of(scores, line, index, Lanes::splat(row.target)), row, criteria);
                    }
                    *block = copy;
                });
            } else {
                vectorised!(for (line, row) in rows[0].iter().enumerate() {
                    let targets = each_lane!(|lane| rows[lane][line].target);
                    block.push(Results::of(scores, line, index, targets), row, criteria);
                });
            }
        }
        for Account { slot, profile, .. } in &mut self.accounts {
            for (simple_return, row) in scores.values_of(*slot).zip(rows_of(*slot)) {
                profile.push(simple_return, row.time);
            }
        }
        for &Ruin { line, slot } in scores.block.ruins() {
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

    /// Reports at most one symptom of each kind, for the model in `slot`, which has this own `advantage`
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
        note(presence.sparsity(lane));
        note(presence.gaps(lane));
        note(gains.beyond_worst_loss(lane, criteria));
        let has_outlier = note(values.outlier(lane, criteria));
        let is_level = note(persistence.symptom(lane, scored, criteria));
        let account =
            self.accounts.binary_search_by_key(&slot, |account| account.slot).ok().map(|index| &self.accounts[index]);
        note(
            account
                .filter(|account| !account.has_flows && advantage > 0.0)
                .and_then(|account| account.profile.deposits()),
        );
        // Prices never lose, and a bad tick makes any ratio high. Neither is a second fault.
        if advantage > 0.0 && !is_level {
            let high_ratio =
                || gains.high_ratio(lane, presence.present(lane), advantage, criteria).filter(|_| !has_outlier);
            let bounces = || account.filter(|_| !has_outlier)?.profile.bounces();
            note(gains.never_loses(lane, persistence.is_constant(lane, scored)).or_else(high_ratio).or_else(bounces));
        }
    }
}
