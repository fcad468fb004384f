//! Keeps the engine in step with a search's rows and models, by the cheapest way that is right.

use std::sync::Arc;

use super::change::{CatalogChange, Draft};
use super::history::Patch;
use super::trial::Trials;
use super::{Delivery, Engine, Entry, History, Progress, Search, Settled};
use crate::base::error::{Result, fault};
use crate::base::frame::Frame;
use crate::forecast::Protocol;

pub enum EngineChange {
    None,
    /// By one that has scored all the rows.
    Replace(Box<Engine>),
    Extend {
        /// New models, run over the rows that the engine has seen.
        backfilled: Option<Box<Engine>>,
        rows: Option<Arc<Frame>>,
    },
}

impl Search {
    /// Does the part of the scoring that reads the history, and so may fail.
    pub(super) fn plan_scoring(&self, entry: &Entry, draft: &Draft, progress: Progress) -> Result<EngineChange> {
        let Some(Settled { protocol, .. }) = draft.phase.settled() else { return Ok(EngineChange::None) };
        let (Entry::Delivery(delivery), CatalogChange::Grow(growth)) = (entry, &draft.catalog) else {
            return Ok(EngineChange::None);
        };
        let additions = &growth.additions;
        let Some(engine) = &self.engine else {
            return self.score(protocol, &[&additions.models], &draft.history, progress).map(EngineChange::Replace);
        };
        if self.first_change(delivery, engine)?.is_some() {
            let trials = [&self.catalog.models, &additions.models];
            return self.score(protocol, &trials, &draft.history, progress).map(EngineChange::Replace);
        }
        let backfill = || self.backfill(engine, protocol, &additions.models, &draft.history, progress);
        let backfilled = (!additions.models.is_empty()).then(backfill).transpose()?;
        Ok(EngineChange::Extend { backfilled, rows: delivery.rows.clone() })
    }

    /// The first time at which a delivery changes what `engine` has read.
    fn first_change(&self, delivery: &Delivery, engine: &Engine) -> Result<Option<i64>> {
        match &delivery.revised {
            Some(revised) => self.history.first_change(&Patch::of(revised.clone()), &engine.columns()),
            None => Ok(None),
        }
    }

    fn score(
        &self,
        protocol: &Protocol,
        trials: &[&Trials],
        history: &History,
        progress: Progress,
    ) -> Result<Box<Engine>> {
        let trials = Vec::from_iter(trials.iter().flat_map(|trials| trials.values()));
        Engine::score(protocol, self.spec.definition.bootstrap, &trials, history, progress).map(Box::new)
    }

    fn backfill(
        &self,
        live: &Engine,
        protocol: &Protocol,
        trials: &Trials,
        history: &History,
        progress: Progress,
    ) -> Result<Box<Engine>> {
        let models = Vec::from_iter(trials.values().map(|trial| trial.model.clone()));
        let engine = live.backfill(protocol, &models, history, progress)?;
        // An error and not a panic: the journal is yet to be written, so the search can go on as it was.
        if !engine.has_scored_as(live) {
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

    fn running(&mut self) -> (&Protocol, &mut Engine) {
        let protocol = self.phase.settled().map(|settled| &*settled.protocol);
        protocol.zip(self.engine.as_deref_mut()).expect("a change was planned for this engine")
    }

    /// Gives a search that was [replayed](Self::replay) without an engine its own.
    pub(crate) fn rescore(&mut self) -> Result<()> {
        if let (Some(Settled { protocol, .. }), None) = (self.phase.settled(), &self.engine) {
            self.engine = Some(self.score(protocol, &[&self.catalog.models], &self.history, &|_| ())?);
        }
        Ok(())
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
            engine.take_sums(Engine::resampled(protocol, bootstrap, &models, &self.history, scored, progress)?);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::error::ErrorKind;
    use crate::spec::{Config, ModelSpec};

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
