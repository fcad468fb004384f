//! Keeps a search's engine in step with its contents and its settings.

use std::sync::Arc;

use super::Search;
use crate::base::error::Result;
use crate::engine::{Progress, RewindableEngine};
use crate::forecast::Protocol;
use crate::search::contents::Contents;
use crate::search::phase::Settled;
use crate::search::plan::EngineChange;
use crate::search::screen::screening_of;
use crate::spec::SearchSpec;

impl Search {
    /// Changes the engine, once the contents have taken the entry.
    ///
    /// Without room for two engines, the history is read here, after the entry has been recorded. Should that fail, the
    /// search is left without an engine or p-values, until its owner has repaired the history.
    pub(super) fn change_engine(&mut self, change: EngineChange, progress: Progress) {
        match change {
            EngineChange::None => {}
            EngineChange::Replace(engine) => {
                self.engine = Some(engine);
                self.scoring_failure = None;
            }
            EngineChange::Rescore => {
                self.engine = None;
                self.scoring_failure = self.rescore().err();
            }
            EngineChange::Rewind(rewind) => {
                let (protocol, engine) = self.running();
                engine.rewind(protocol, *rewind, progress);
            }
            EngineChange::Retire(models) => self.running().1.retire(&models),
            EngineChange::Extend { backfilled, rows } => {
                let after = self.contents.history.last_time();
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
        let protocol = self.contents.phase.settled().map(|settled| &*settled.protocol);
        protocol.zip(self.engine.as_deref_mut()).expect("a change was planned for this engine")
    }

    /// Gives a search that was [replayed](Self::replay) without an engine its own.
    pub(crate) fn rescore(&mut self) -> Result<()> {
        if self.screening.is_none() && self.contents.spec.definition.holdout.is_some() {
            self.screening = screening_of(&self.contents, None)?;
            self.remeasure();
        }
        if let (Some(Settled { protocol, .. }), None) = (self.contents.phase.settled(), &self.engine) {
            let planner = self.planner(None);
            let trials = Vec::from_iter(planner.tested().values());
            self.engine = Some(planner.score(protocol, &trials, &self.contents.history, &|_| ())?);
            self.contents.ledger.has_scored |= self.scored() > 0;
        }
        Ok(())
    }

    /// Scores the rows that could not be read after the last entry, now that the history is repaired.
    pub(crate) fn rescore_after_failure(&mut self) -> Result<()> {
        self.rescore().map(|()| self.scoring_failure = None)
    }

    /// Makes sure that [`Self::set_spec`] can follow `spec`. Another level lists edges at other rows, so it may
    /// have to read them all.
    pub(crate) fn check_spec(&self, spec: &SearchSpec) -> Result<()> {
        let fits = self.engine.as_ref().is_none_or(|engine| engine.fits_edge_threshold(spec.edge_threshold()));
        if fits { Ok(()) } else { self.contents.history.check_files() }
    }

    /// Takes [checked](Self::check_spec) settings that differ from its own only in what leaves the sums as they are.
    pub(crate) fn set_spec(&mut self, spec: Arc<SearchSpec>) {
        let before = std::mem::replace(&mut self.contents.spec, spec);
        let correction = self.contents.spec.definition.bootstrap.correction;
        let threshold = self.contents.spec.edge_threshold();
        let Some(engine) = &mut self.engine else { return };
        if !engine.fits_edge_threshold(threshold) {
            return self.change_engine(EngineChange::Rescore, &|_| ());
        }
        engine.set_edge_threshold(threshold);
        if correction != before.definition.bootstrap.correction {
            engine.set_correction(correction);
        }
    }

    /// Under a classical scheme, whose indexes depend on the sample size, redraws every sum.
    pub(crate) fn resample(&mut self, progress: Progress) -> Result<()> {
        let Contents { spec, catalog, history, phase, .. } = &self.contents;
        match (phase.settled(), &mut self.engine) {
            (Some(settled), Some(engine)) => {
                let tested = self.screening.as_ref().map_or(&catalog.models, |screening| &screening.tested);
                engine.live.redraw(&settled.protocol, spec, tested, history, progress)
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::error::{ErrorKind, fault};
    use crate::base::frame::Frame;
    use crate::base::names::Names;
    use crate::history::{Data, History, Load};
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
        search.contents.history.rows[0].data = Data::Stored(Arc::new(Unreadable));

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
    fn rows_that_turn_unreadable_during_a_commit_withdraw_the_pvalues_until_they_are_back() {
        let config = Config::from_toml("[[search]]\nname = 's'\nmodels = [{ returns = 'read' }]").unwrap();
        let mut search = Search::new(&config.searches()[0]).unwrap();
        search.observe(rows(0..100, 1.0, 1.0)).unwrap();
        let pvalues = search.report().pvalues;
        let readable = std::mem::replace(&mut search.contents.history.rows[0].data, Data::Stored(Arc::new(Unreadable)));

        search.change_engine(EngineChange::Rescore, &|_| ());
        let report = search.report();
        assert_eq!((report.pvalues.reality_check, report.rows, search.models().len()), (None, 100, 1));
        assert!(report.reason.unwrap().contains("could not be scored again: the early rows were read"));
        assert_eq!(search.observe(rows(100..101, 1.0, 1.0)).unwrap_err().kind(), ErrorKind::Unavailable);

        search.contents.history.rows[0].data = readable;
        search.revise(rows(99..100, 1.0, 2.0), "").unwrap();
        assert_eq!((search.report().pvalues, search.report().reason), (pvalues, None));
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
        search.contents.history = History::default();
        search.contents.history.append(&Arc::new(rows(2.0)));
        let error = search.add_models(ModelSpec::list_from_json(r#"{"returns": "-a"}"#).unwrap()).unwrap_err();
        assert_eq!((error.kind(), search.report().models), (ErrorKind::Damaged, 0));
    }
}
