//! Keeps the engine in step with a search's rows and models, by the cheapest way that is right.

use std::sync::Arc;

use super::change::{CatalogChange, Draft};
use super::history::Patch;
use super::trial::Trials;
use super::{Delivery, Engine, Entry, History, Progress, Rewind, RewindableEngine, Search, Settled};
use crate::base::error::{Result, fault};
use crate::base::frame::Frame;
use crate::forecast::Protocol;
use crate::spec::{Limits, SearchSpec};

pub enum EngineChange {
    None,
    /// By one that has scored all the rows.
    Replace(Box<RewindableEngine>),
    /// All the rows must be scored again. Unless that has been [prepared](Search::prepare), the old engine goes first.
    Rescore,
    Rewind(Box<Rewind>),
    /// The models with these numbers.
    Retire(Vec<usize>),
    Extend {
        /// New models, run over the rows that the engine has seen.
        backfilled: Option<Box<RewindableEngine>>,
        rows: Option<Arc<Frame>>,
    },
}

/// The numbers of the models that are retired `after` a mend and were not `before`. `None` if the engine
/// would see any other difference.
fn newly_retired(before: &Trials, after: &Trials) -> Option<Vec<usize>> {
    let pairs = || before.values().zip(after.values());
    let is_same = before.len() == after.len()
        && pairs()
            .all(|(old, new)| old.registered_after == new.registered_after && old.is_retired() <= new.is_retired());
    let retired = pairs().enumerate().filter(|(_, (old, new))| !old.is_retired() && new.is_retired());
    is_same.then(|| retired.map(|(model, _)| model).collect())
}

impl Search {
    /// Does the part of the scoring that reads the history, and so may fail.
    pub(super) fn plan_scoring(&self, entry: &Entry, draft: &Draft, progress: Progress) -> Result<EngineChange> {
        let Some(Settled { protocol, .. }) = draft.phase.settled() else { return Ok(EngineChange::None) };
        match (entry, &draft.catalog) {
            (Entry::Delivery(delivery), CatalogChange::Grow(growth)) => {
                self.plan_delivery(protocol, delivery, &growth.additions.models, &draft.history, progress)
            }
            (_, CatalogChange::Replace(catalog)) => {
                self.plan_mend(protocol, entry.patches(), &catalog.models, &draft.history)
            }
            _ => Ok(EngineChange::None),
        }
    }

    /// Scores a new engine beside the old one, if one is needed and there is room for both. Otherwise it makes
    /// sure that scoring will find every row.
    pub(super) fn prepare(
        &self,
        change: EngineChange,
        draft: &Draft,
        limits: &Limits,
        progress: Progress,
    ) -> Result<EngineChange> {
        let (EngineChange::Rescore, Some(Settled { protocol, .. })) = (&change, draft.phase.settled()) else {
            return Ok(change);
        };
        if self.engine.is_some() && !limits.has_room_for(self.footprint.bytes()) {
            return draft.history.check_files().map(|()| change);
        }
        let trials: &[&Trials] = match &draft.catalog {
            CatalogChange::Grow(growth) if growth.settles => &[&growth.additions.models],
            CatalogChange::Grow(growth) => &[&self.catalog.models, &growth.additions.models],
            CatalogChange::Replace(catalog) => &[&catalog.models],
            CatalogChange::None => &[&self.catalog.models],
        };
        self.score(protocol, trials, &draft.history, progress).map(EngineChange::Replace)
    }

    fn plan_delivery(
        &self,
        protocol: &Protocol,
        delivery: &Delivery,
        added: &Trials,
        history: &History,
        progress: Progress,
    ) -> Result<EngineChange> {
        let Some(engine) = &self.engine else { return Ok(EngineChange::Rescore) };
        if let Some(changed) = self.first_change_by(protocol, delivery, engine)? {
            let rewind = self.plan_rewind(protocol, history, changed, added.is_empty())?;
            return Ok(rewind.unwrap_or(EngineChange::Rescore));
        }
        let backfilled = (!added.is_empty()).then(|| self.backfill(engine, protocol, added, history, progress));
        Ok(EngineChange::Extend { backfilled: backfilled.transpose()?, rows: delivery.rows.clone() })
    }

    fn plan_mend(
        &self,
        protocol: &Protocol,
        patches: &[Patch],
        trials: &Trials,
        history: &History,
    ) -> Result<EngineChange> {
        let (Some(engine), Some(retired)) = (&self.engine, newly_retired(&self.catalog.models, trials)) else {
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
        let Some(engine) = self.engine.as_ref().filter(|_| keeps_models) else { return Ok(None) };
        let rewind = engine.plan_rewind(protocol, &self.history, new, changed)?;
        Ok(rewind.map(|rewind| EngineChange::Rewind(Box::new(rewind))))
    }

    /// The first time at which `patches` change what `engine` has read.
    fn first_change(&self, protocol: &Protocol, patches: &[Patch], engine: &RewindableEngine) -> Result<Option<i64>> {
        let changes = patches.iter().map(|patch| self.history.first_change(patch, &engine.live.columns(protocol)));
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
        let returned = delivery.series.iter().filter(|series| !series.names.is_disjoint(&self.catalog.undone_columns));
        let patches = Vec::from_iter(delivery.revised.iter().chain(returned).cloned().map(Patch::of));
        // Rows that had been undone find the values that series kept for them.
        let first_row = delivery.rows.as_ref().and_then(|rows| rows.times.first().copied());
        let is_covered = |&time: &i64| self.history.series.iter().any(|piece| piece.last_time() >= time);
        let changes =
            [self.first_change(protocol, &patches, engine)?, self.first_change_of_presence(protocol, delivery)?];
        Ok(changes.into_iter().flatten().min().or(first_row.filter(is_covered)))
    }

    fn score(
        &self,
        protocol: &Protocol,
        trials: &[&Trials],
        history: &History,
        progress: Progress,
    ) -> Result<Box<RewindableEngine>> {
        let trials = Vec::from_iter(trials.iter().flat_map(|trials| trials.values()));
        RewindableEngine::score(protocol, &self.spec, &trials, None, history, progress).map(Box::new)
    }

    fn backfill(
        &self,
        running: &RewindableEngine,
        protocol: &Protocol,
        trials: &Trials,
        history: &History,
        progress: Progress,
    ) -> Result<Box<RewindableEngine>> {
        let models = Vec::from_iter(trials.values().map(|trial| trial.model.clone()));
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

    /// Once the rest of the search has taken the entry.
    pub(super) fn change_engine(&mut self, change: EngineChange, progress: Progress) {
        match change {
            EngineChange::None => {}
            EngineChange::Replace(engine) => self.engine = Some(engine),
            EngineChange::Rescore => {
                self.engine = None;
                self.rescore().expect("the history has just been read; a restart rebuilds it from the journal");
            }
            EngineChange::Rewind(rewind) => {
                let (protocol, engine) = self.running();
                engine.rewind(protocol, *rewind, progress);
            }
            EngineChange::Retire(models) => self.running().1.retire(&models),
            EngineChange::Extend { backfilled, rows } => {
                let after = self.history.last_time();
                let (protocol, engine) = self.running();
                if let Some(backfilled) = backfilled {
                    engine.adopt(*backfilled, after);
                }
                if let Some(rows) = rows {
                    engine.advance(protocol, &rows, progress);
                }
            }
        }
    }

    fn running(&mut self) -> (&Protocol, &mut RewindableEngine) {
        let protocol = self.phase.settled().map(|settled| &*settled.protocol);
        protocol.zip(self.engine.as_deref_mut()).expect("a change was planned for this engine")
    }

    /// Gives a search that was [replayed](Self::replay) without an engine its own.
    pub(crate) fn rescore(&mut self) -> Result<()> {
        if let (Some(Settled { protocol, .. }), None) = (self.phase.settled(), &self.engine) {
            self.engine = Some(self.score(protocol, &[&self.catalog.models], &self.history, &|_| ())?);
            self.ledger.has_scored |= self.scored() > 0;
        }
        Ok(())
    }

    /// Makes sure that [`Self::set_spec`] can follow `spec`. Another level lists edges at other rows, so it may
    /// have to read them all.
    pub(crate) fn check_spec(&self, spec: &SearchSpec) -> Result<()> {
        let fits = self.engine.as_ref().is_none_or(|engine| engine.fits_edge_threshold(spec.edge_threshold()));
        if fits { Ok(()) } else { self.history.check_files() }
    }

    /// Takes [checked](Self::check_spec) settings that differ from its own only in what leaves the sums as they are.
    pub(crate) fn set_spec(&mut self, spec: Arc<SearchSpec>) {
        let before = std::mem::replace(&mut self.spec, spec);
        let correction = self.spec.definition.bootstrap.correction;
        let threshold = self.spec.edge_threshold();
        let Some(engine) = &mut self.engine else { return };
        if !engine.fits_edge_threshold(threshold) {
            return self.change_engine(EngineChange::Rescore, &|_| ());
        }
        engine.set_edge_threshold(threshold);
        if correction != before.definition.bootstrap.correction {
            engine.set_correction(correction);
        }
    }

    pub(super) fn check_counts(&self, rows: usize) -> Result<()> {
        self.spec.limits.check_cells(rows as f64, "rows", self.spec.definition.bootstrap.replicates)
    }

    /// Under a classical scheme, whose indexes depend on the sample size, redraws every sum.
    pub(crate) fn resample(&mut self, progress: Progress) -> Result<()> {
        let bootstrap = self.spec.definition.bootstrap;
        let scored = self.scored();
        if bootstrap.scheme.streams() || scored == 0 {
            return Ok(());
        }
        self.check_counts(scored)?;
        if let (Some(Settled { protocol, .. }), Some(engine)) = (self.phase.settled(), &mut self.engine) {
            let models = Vec::from_iter(self.catalog.models.values().map(|trial| trial.model.clone()));
            engine.live.take_sums(Engine::resampled(protocol, bootstrap, &models, &self.history, scored, progress)?);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::error::ErrorKind;
    use crate::base::names::Names;
    use crate::search::history::{Data, Load};
    use crate::spec::{Config, ModelSpec};

    struct Unreadable;

    impl Load for Unreadable {
        fn load(&self, _: &Names) -> Result<Frame> {
            Err(fault!(Unavailable, "the early rows were read"))
        }

        fn check(&self) -> Result<()> {
            self.load(&Names::new()).map(drop)
        }
    }

    fn rows(times: std::ops::Range<i64>, read: f64, unread: f64) -> Frame {
        let wave = |scale: f64| times.clone().map(|time| scale * (time as f64).sin()).collect();
        Frame::new(times.clone().collect(), [("read", wave(read)), ("unread", wave(unread))]).unwrap()
    }

    #[test]
    fn the_last_row_and_unread_columns_are_revised_without_the_early_rows() {
        let config = Config::from_toml("[[search]]\nname = 's'\nmodels = [{ returns = 'mean(read, 5)' }]").unwrap();
        let mut search = Search::new(&config.searches()[0]).unwrap();
        for times in [0..3000, 3000..4000] {
            search.observe(rows(times, 1.0, 1.0)).unwrap();
        }
        search.add_models(ModelSpec::list_from_json(r#"{"returns": "-read"}"#).unwrap()).unwrap();
        search.history.rows[0].data = Data::Stored(Arc::new(Unreadable));

        search.revise(rows(3000..3500, 1.0, 2.0), "").unwrap();
        for last in 3999..4100 {
            search.revise(rows(last..last + 1, 3.0, 1.0), "").unwrap();
            search.revise(rows(last..last + 2, 1.0, 1.0), "").unwrap();
        }
        let before = search.report();
        let error = search.revise(rows(3000..3001, 2.0, 1.0), "").unwrap_err();
        assert_eq!((error.kind(), search.report()), (ErrorKind::Unavailable, before));
    }

    #[test]
    fn regressions_that_come_singly_keep_one_copy_of_their_window() {
        let config = Config::from_toml("[[search]]\nname = 's'\ntarget = 'read'").unwrap();
        let mut search = Search::new(&config.searches()[0]).unwrap();
        search.observe(rows(0..200, 1.0, 2.0)).unwrap();
        for regressors in [r#"["read"]"#, r#"["unread"]"#, r#"["read", "unread"]"#] {
            let model = format!(r#"{{"regressors": {regressors}, "window": 50}}"#);
            search.add_models(ModelSpec::list_from_json(&model).unwrap()).unwrap();
        }
        assert_eq!(search.engine().unwrap().partitions[0].scorer.buffered(), 52 * 3);
    }

    #[test]
    fn models_that_were_scored_on_other_rows_do_not_join() {
        let rows = |last: f64| Frame::new(vec![1, 2], [("a", vec![0.5, last])]).unwrap();
        let config = Config::from_toml("[[search]]\nname = 's'\nbenchmark.returns = 'a'").unwrap();
        let mut search = Search::new(&config.searches()[0]).unwrap();
        search.observe(rows(1.0)).unwrap();
        search.history = History::default();
        search.history.append(&Arc::new(rows(2.0)));
        let error = search.add_models(ModelSpec::list_from_json(r#"{"returns": "-a"}"#).unwrap()).unwrap_err();
        assert_eq!((error.kind(), search.report().models), (ErrorKind::Damaged, 0));
    }
}
