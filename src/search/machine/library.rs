//! The library's API of a search.

use std::sync::Arc;
use std::time::SystemTime;

use super::{Search, Staged};
use crate::base::error::{At, Result};
use crate::base::frame::Frame;
use crate::results::{ModelResult, Report, Snapshot, Summary};
use crate::search::intake::{admit_first_config, admit_observations, admit_series};
use crate::search::{Admitted, Delivery, Entry, LogEntry, Provenance, Receipt, Record, Selection, retirement, undo};
use crate::spec::{Kind, ModelSpec, Revisions, SearchSpec};

impl Search {
    /// A search with the features and models of `spec`, and no rows.
    pub fn new(spec: &SearchSpec) -> Result<Self> {
        Self::start(Arc::new(spec.clone()), None).at(spec.place())
    }

    /// Adds rows. Those already stored are skipped; a changed or late one is a conflict, unless
    /// the config's `revisions` says otherwise.
    pub fn observe(&mut self, rows: Frame) -> Result<Receipt> {
        self.accept(admit_observations(&self.contents, rows, self.contents.spec.revisions)?, None)
    }

    /// Adds models, each scored over the whole history. Once scored, a model can be
    /// [retired](Self::retire), but never removed.
    pub fn add_models(&mut self, models: Vec<ModelSpec>) -> Result<Receipt> {
        self.accept(Delivery { models, ..Delivery::default() }.into(), None)
    }

    /// Adds the history of new columns to stored rows. With `kind`, each column becomes a model.
    pub fn add_series(&mut self, series: Frame, kind: Option<Kind>) -> Result<Receipt> {
        self.accept(admit_series(&self.contents, series, kind, self.contents.spec.revisions)?, None)
    }

    /// As [`Self::observe`], but changed values replace the stored ones, and late rows join them. The
    /// results are then those of a search that had these rows from the start.
    ///
    /// ```
    /// use realitycheck::{Config, Frame, Search};
    ///
    /// let config = Config::from_toml("[[search]]\nname = 'a'\nmodels = [{ returns = 'x' }]")?;
    /// let mut search = Search::new(&config.searches()[0])?;
    /// search.observe(Frame::new(vec![1, 3], [("x", vec![1.0, 300.0])])?)?;
    /// search.revise(Frame::new(vec![2, 3], [("x", vec![2.0, 3.0])])?, "a missed row and a bad tick")?;
    /// let report = search.report();
    /// assert_eq!((report.best.unwrap().advantage, report.revised_rows), (2.0, 2));
    /// # Ok::<(), realitycheck::Error>(())
    /// ```
    pub fn revise(&mut self, rows: Frame, reason: &str) -> Result<Receipt> {
        self.accept(admit_observations(&self.contents, rows, Revisions::Replace)?, Some(reason))
    }

    /// As [`Self::add_series`], with the changes that [`Self::revise`] makes.
    pub fn revise_series(&mut self, series: Frame, kind: Option<Kind>, reason: &str) -> Result<Receipt> {
        self.accept(admit_series(&self.contents, series, kind, Revisions::Replace)?, Some(reason))
    }

    /// Keeps models from being best, superior, evidence or in doubt, and stops requiring their columns.
    /// They still count as trials, so no p-value that allows for the search can fall. Before any row has
    /// been scored, they are dropped.
    ///
    /// ```
    /// use realitycheck::{Config, Frame, Search};
    ///
    /// let config = Config::from_toml("[[search]]\nname = 'a'\nmodels = [{ returns = 'x' }, { returns = 'abs(x)' }]")?;
    /// let mut search = Search::new(&config.searches()[0])?;
    /// search.observe(Frame::new(vec![1, 2], [("x", vec![1.0, -2.0])])?)?;
    /// search.retire(&["abs(x)"], "it knows the sign in advance")?;
    /// let report = search.report();
    /// assert_eq!((&*report.best.unwrap().id, report.models, report.retired_models), ("x", 2, 1));
    /// # Ok::<(), realitycheck::Error>(())
    /// ```
    pub fn retire(&mut self, ids: &[impl AsRef<str>], reason: &str) -> Result<Receipt> {
        let models = ids.iter().map(|id| id.as_ref().into()).collect();
        self.accept(retirement::admit(&self.contents, Selection { models, ..Selection::default() })?, Some(reason))
    }

    /// Makes the rows what they would be had this entry never come, and retires the models that it
    /// brought. For that, a search keeps every frame that it is given.
    ///
    /// ```
    /// use realitycheck::{Config, Frame, Search};
    ///
    /// let config = Config::from_toml("[[search]]\nname = 'a'\nmodels = [{ returns = 'x' }]")?;
    /// let mut search = Search::new(&config.searches()[0])?;
    /// search.observe(Frame::new(vec![1, 2], [("x", vec![1.0, 2.0])])?)?;
    /// let typo = search.observe(Frame::new(vec![3000], [("x", vec![3.0])])?)?;
    /// search.undo(typo.entry.unwrap(), "the time is wrong")?;
    /// assert_eq!(search.observe(Frame::new(vec![3], [("x", vec![3.0])])?)?.accepted_rows, 1);
    /// assert!(search.log().iter().any(|line| line.undone));
    /// # Ok::<(), realitycheck::Error>(())
    /// ```
    pub fn undo(&mut self, entry: u64, reason: &str) -> Result<Receipt> {
        self.accept(undo::admit(&self.contents, entry, &self.records)?, Some(reason))
    }

    /// Tells the search the time, so that it can doubt a row that is dated later. It never reads a clock itself.
    pub fn set_clock(&mut self, now: SystemTime) {
        self.contents.clock = jiff::Timestamp::try_from(now).ok();
    }

    /// The current results. This reads stored maxima. Only an edge that is new, or has been corrected, takes a pass over the history.
    pub fn report(&self) -> Report {
        self.survey_for_report().complete(self.results(0)).report
    }

    /// The continuation summary.
    pub fn summary(&self) -> Summary {
        self.full_results(0).summary
    }

    /// Every model's results, in the order of registration.
    pub fn models(&self) -> Vec<ModelResult> {
        self.part().table()
    }

    /// Freezes the search, for audits or to read a model's track.
    pub fn snapshot(&self) -> Snapshot {
        self.part().snapshot(self.footprint.state)
    }

    /// Every entry so far, the earliest first.
    pub fn log(&self) -> Vec<LogEntry> {
        (1..).zip(&self.records).map(|(number, record)| self.contents.ledger.log_entry(number, record)).collect()
    }

    /// A search whose first two entries are its settings, and its config's features and models.
    pub(crate) fn start(spec: Arc<SearchSpec>, now: Option<jiff::Timestamp>) -> Result<Self> {
        spec.require_known_block()?;
        let mut search = Self::blank(spec);
        for entry in [Entry::Settings, Entry::Delivery(admit_first_config(&search.contents)?)] {
            let staged = search.stage(entry.into(), &search.spec().limits, &|_| ())?;
            search.record(staged, Provenance::new(now, "config", None));
        }
        Ok(search)
    }

    /// Applies and records a library user's entry.
    fn accept(&mut self, admitted: Admitted, reason: Option<&str>) -> Result<Receipt> {
        let bootstrap = self.spec().definition.bootstrap;
        if !bootstrap.scheme.streams() {
            let rows = self.contents.history.len() + admitted.receipt.accepted_rows;
            self.spec().limits.check_cells(rows as f64, "rows", bootstrap.replicates)?;
        }
        let admitted = self.recognise_returns(admitted, &self.records)?;
        let staged = self.stage(admitted, &self.contents.spec.limits, &|_| ())?;
        if staged.is_void() {
            return Ok(staged.into_receipt());
        }
        let receipt = self.record(staged, Provenance::new(self.contents.clock, "library", reason));
        self.resample(&|_| ()).map(|()| receipt)
    }

    fn record(&mut self, staged: Staged, provenance: Provenance) -> Receipt {
        self.records.push(Record { provenance, entry: staged.entry.clone() });
        self.commit(staged, &|_| ())
    }
}
