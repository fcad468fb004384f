//! Keeps the engine in step with a search's rows and models, by the cheapest way that is right.

use std::sync::Arc;

use super::assets::first_change_of_presence;
use super::contents::Contents;
use super::draft::{CatalogChange, Draft};
use super::phase::Settled;
use super::screen::Rescreening;
use super::{Delivery, Entry};
use crate::base::error::{Result, fault};
use crate::base::frame::Frame;
use crate::engine::{Progress, Rewind, RewindableEngine, Screening, Trial, Trials};
use crate::forecast::Protocol;
use crate::history::{History, Patch};
use crate::spec::Limits;

pub enum EngineChange {
    None,
    /// The engine is replaced by one that has scored all the rows.
    Replace(Box<RewindableEngine>),
    /// All the rows must be scored again. Unless that has been [prepared](Planner::prepare), the old engine goes first.
    Rescore,
    Rewind(Box<Rewind>),
    /// The models with these numbers are retired.
    Retire(Vec<usize>),
    Extend {
        /// New models, run over the rows that the engine has seen.
        backfilled: Option<Box<RewindableEngine>>,
        rows: Option<Arc<Frame>>,
    },
}

/// The numbers of the models that are retired `after` a correction and were not `before`. `None` if the engine
/// would see any other difference.
fn newly_retired(before: &Trials, after: &[&Trial]) -> Option<Vec<usize>> {
    let pairs = || before.values().zip(after);
    let is_same = before.len() == after.len()
        && pairs()
            .all(|(old, new)| old.registered_after == new.registered_after && old.is_retired() <= new.is_retired());
    let retired = pairs().enumerate().filter(|(_, (old, new))| !old.is_retired() && new.is_retired());
    is_same.then(|| retired.map(|(model, _)| model).collect())
}

/// A search before an entry, for planning how to score what the entry leaves.
pub struct Planner<'a> {
    pub contents: &'a Contents,
    pub engine: Option<&'a RewindableEngine>,
    pub screening: Option<&'a Screening>,
    /// What the entry makes of that.
    pub rescreening: Option<&'a Rescreening>,
}

impl<'a> Planner<'a> {
    /// The trials that the engine scores now.
    pub fn tested(&self) -> &'a Trials {
        self.screening.map_or(&self.contents.catalog.models, |screening| &screening.tested)
    }

    /// Those that it scores after the entry, among the trials from the number `first` on.
    fn tested_after(&self, draft: &'a Draft, first: usize) -> Vec<&'a Trial> {
        match (self.rescreening, self.screening) {
            (Some(rescreening), before) => rescreening.tested_from(first, self.contents, before, draft),
            (None, Some(unchanged)) => {
                unchanged.tested.values().take(if first == 0 { usize::MAX } else { 0 }).collect()
            }
            (None, None) => draft.trials_from(self.contents, first).collect(),
        }
    }

    /// Does the part of the scoring that reads the history, and so may fail.
    pub fn plan(&self, entry: &Entry, draft: &'a Draft, progress: Progress) -> Result<EngineChange> {
        let Some(Settled { protocol, .. }) = draft.phase.settled() else { return Ok(EngineChange::None) };
        match (entry, &draft.catalog) {
            (_, CatalogChange::Grow(growth)) if !growth.additions.restored.is_empty() => Ok(EngineChange::Rescore),
            _ if self.rescreening.is_some_and(|rescreening| !rescreening.keeps_tested) => Ok(EngineChange::Rescore),
            (Entry::Delivery(delivery), CatalogChange::Grow(_)) => {
                let added = self.tested_after(draft, self.contents.catalog.models.len());
                self.plan_delivery(protocol, delivery, &added, &draft.history, progress)
            }
            (_, CatalogChange::Replace(_)) => {
                self.plan_correction(protocol, entry.patches(), &self.tested_after(draft, 0), &draft.history)
            }
            _ => Ok(EngineChange::None),
        }
    }

    /// Scores a new engine beside the old one, if one is needed and there is room for both. Otherwise it makes
    /// sure that scoring will find every row. `footprint` is the search's, in bytes.
    pub fn prepare(
        &self,
        change: EngineChange,
        draft: &'a Draft,
        footprint: f64,
        limits: &Limits,
        progress: Progress,
    ) -> Result<EngineChange> {
        let (EngineChange::Rescore, Some(Settled { protocol, .. })) = (&change, draft.phase.settled()) else {
            return Ok(change);
        };
        if self.engine.is_some() && !limits.has_room_for(footprint) {
            return draft.history.check_files().map(|()| change);
        }
        self.score(protocol, &self.tested_after(draft, 0), &draft.history, progress).map(EngineChange::Replace)
    }

    fn plan_delivery(
        &self,
        protocol: &Protocol,
        delivery: &Delivery,
        added: &[&Trial],
        history: &History,
        progress: Progress,
    ) -> Result<EngineChange> {
        let Some(engine) = self.engine else { return Ok(EngineChange::Rescore) };
        if let Some(changed) = self.first_change_by(protocol, delivery, engine)? {
            let rewind = self.plan_rewind(protocol, history, changed, added.is_empty())?;
            return Ok(rewind.unwrap_or(EngineChange::Rescore));
        }
        let backfilled = (!added.is_empty()).then(|| self.backfill(engine, protocol, added, history, progress));
        Ok(EngineChange::Extend { backfilled: backfilled.transpose()?, rows: delivery.rows.clone() })
    }

    fn plan_correction(
        &self,
        protocol: &Protocol,
        patches: &[Patch],
        trials: &[&Trial],
        history: &History,
    ) -> Result<EngineChange> {
        let (Some(engine), Some(retired)) = (self.engine, newly_retired(self.tested(), trials)) else {
            return Ok(EngineChange::Rescore);
        };
        if let Some(changed) = self.first_change(protocol, patches, engine)? {
            return Ok(self
                .plan_rewind(protocol, history, changed, retired.is_empty())?
                .unwrap_or(EngineChange::Rescore));
        }
        // Evidence that never moved the anytime p-value need not be taken out of its past.
        if retired.is_empty() || engine.live.evidence.pvalue() == 1.0 {
            Ok(EngineChange::Retire(retired))
        } else {
            Ok(EngineChange::Rescore)
        }
    }

    /// `None` if the change to the `new` history is not one that a rewind can make.
    fn plan_rewind(
        &self,
        protocol: &Protocol,
        new: &History,
        changed: i64,
        keeps_models: bool,
    ) -> Result<Option<EngineChange>> {
        let Some(engine) = self.engine.filter(|_| keeps_models) else { return Ok(None) };
        let rewind = engine.plan_rewind(protocol, &self.contents.history, new, changed)?;
        Ok(rewind.map(|rewind| EngineChange::Rewind(Box::new(rewind))))
    }

    /// The first time at which `patches` change what `engine` has read.
    fn first_change(&self, protocol: &Protocol, patches: &[Patch], engine: &RewindableEngine) -> Result<Option<i64>> {
        let changes =
            patches.iter().map(|patch| self.contents.history.first_change(patch, &engine.live.columns(protocol)));
        Ok(changes.collect::<Result<Vec<_>>>()?.into_iter().flatten().min())
    }

    /// The first time from which the engine cannot simply go on with a delivery's new rows.
    fn first_change_by(
        &self,
        protocol: &Protocol,
        delivery: &Delivery,
        engine: &RewindableEngine,
    ) -> Result<Option<i64>> {
        // A series is of new columns, which the engine reads only if they had been undone.
        let returned =
            delivery.series.iter().filter(|series| !series.names.is_disjoint(&self.contents.catalog.undone_columns));
        let patches = Vec::from_iter(delivery.revised.iter().chain(returned).cloned().map(Patch::of));
        // Rows that had been undone find the values that series kept for them.
        let first_row = delivery.rows.as_ref().and_then(|rows| rows.times.first().copied());
        let is_covered = |&time: &i64| self.contents.history.series.iter().any(|piece| piece.last_time() >= time);
        let changes = [
            self.first_change(protocol, &patches, engine)?,
            first_change_of_presence(self.contents, protocol, delivery)?,
        ];
        Ok(changes.into_iter().flatten().min().or(first_row.filter(is_covered)))
    }

    pub fn score(
        &self,
        protocol: &Protocol,
        trials: &[&Trial],
        history: &History,
        progress: Progress,
    ) -> Result<Box<RewindableEngine>> {
        RewindableEngine::score(protocol, &self.contents.spec, trials, None, history, progress).map(Box::new)
    }

    fn backfill(
        &self,
        running: &RewindableEngine,
        protocol: &Protocol,
        trials: &[&Trial],
        history: &History,
        progress: Progress,
    ) -> Result<Box<RewindableEngine>> {
        let models = Vec::from_iter(trials.iter().map(|trial| trial.model.clone()));
        let engine = running.backfill(protocol, &models, history, progress)?;
        // An error and not a panic: the journal is yet to be written, so the search can go on as it was.
        if !engine.live.has_scored_as(&running.live) {
            return Err(fault!(
                Damaged,
                "the new models were scored on other rows, targets or benchmark scores than the earlier ones, so they cannot join them; --rebuild rescores all from the journal"
            ));
        }
        Ok(Box::new(engine))
    }
}
