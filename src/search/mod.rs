//! The state machine of one search. It is synchronous and deterministic, and does no I/O.

mod additions;
mod assets;
mod catalog;
mod change;
mod delivery;
mod disclosure;
mod doubts;
mod edges;
mod engine;
mod entry;
mod footprint;
pub mod history;
mod intake;
mod ledger;
mod log;
mod offer;
mod performance;
mod phase;
mod ranking;
mod reconcile;
mod report;
mod retirement;
mod scoring;
mod snapshot;
mod summary;
mod trial;
mod undo;
mod waves;
mod weights;

use std::sync::Arc;

pub use catalog::Catalog;
pub use change::Staged;
pub use disclosure::{Disclosure, HIDDEN};
pub use doubts::Doubt;
pub use edges::Edge;
pub use engine::{Engine, PARTITION_SIZE, Pass, Progress, Rewind, RewindableEngine, ScoredSpan, chunks};
pub use entry::{Admitted, Delivery, Discard, Entry, EntryNumber, Receipt};
pub use footprint::{Footprint, Need};
pub use history::History;
pub use ledger::{Edition, Ledger};
pub use log::{EntryKind, Log, LogEntry, Provenance, Record, VisitRecord};
pub use performance::{Figures, ModelDetail, Performance, PerformancePoint};
pub use phase::{Phase, Settled};
pub use ranking::{ModelResult, RunningTest};
pub use report::{Advice, AuditStatus, Benchmark, Best, CriticalValues, NoPvalues, Pvalues, Report};
pub use retirement::{Retirement, Selection};
use serde::{Deserialize, Serialize};
pub use snapshot::{AdviceKey, ModelSnapshot, ScoredChunk, Snapshot, Track};
pub use summary::Summary;
pub use trial::Trial;
pub use undo::Undo;
pub use waves::{Outcome, Waves};

use crate::base::error::{At, Error, Result};
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::expr::Scope;
use crate::spec::{Kind, ModelSpec, Revisions, SearchSpec};

/// One specification search: a benchmark, a growing set of models and a growing history.
///
/// A call that fails changes nothing. Fixed-sample results do not depend on how rows were
/// batched, on when models arrived, or on the number of threads.
///
/// ```
/// use realitycheck::{Config, Frame, ModelSpec, Search};
///
/// let config = Config::from_toml("[[search]]\nname = 'demo'")?;
/// let mut search = Search::new(&config.searches()[0])?;
///
/// let swings: Vec<f64> = (0..200).map(|t| (t as f64).sin() / 100.0).collect();
/// search.observe(Frame::new((0..200).collect(), [("swings", swings)])?)?;
/// search.add_models(ModelSpec::list_from_json(r#"[{"returns": "swings"}]"#)?)?;
///
/// let report = search.report();
/// assert_eq!((report.scored, report.models), (200, 1));
/// assert!(report.pvalues.reality_check.unwrap() > 0.05);
/// # Ok::<(), realitycheck::Error>(())
/// ```
pub struct Search {
    pub(crate) spec: Arc<SearchSpec>,
    pub(crate) catalog: Catalog,
    pub(crate) history: History,
    pub(crate) phase: Phase,
    pub(crate) ledger: Ledger,
    pub(crate) footprint: Footprint,
    /// `None` until the first rows, and while a journal is replayed from its beginning.
    pub(crate) engine: Option<Box<RewindableEngine>>,
    /// Every entry, unless the search's owner keeps them elsewhere or has no use for them.
    pub(crate) records: Vec<Record>,
    /// The time, as the owner last told it.
    pub(crate) clock: Option<jiff::Timestamp>,
}

/// A search but for its config, its rows and its sums.
#[derive(Deserialize)]
pub struct SavedSearch {
    catalog: Catalog,
    phase: Phase,
    ledger: Ledger,
    pub engine: Option<Box<RewindableEngine>>,
}

pub struct Inspection {
    /// All that is wrong with the expressions and models.
    pub problems: Vec<Error>,
    pub models: usize,
    /// The columns that every later batch must have.
    pub required: Names,
}

impl Search {
    /// A search with the features and models of `spec`, and no rows.
    pub fn new(spec: &SearchSpec) -> Result<Self> {
        Self::start(Arc::new(spec.clone()), None).at(spec.place())
    }

    /// A search whose first two entries are its settings, and its config's features and models.
    pub(crate) fn start(spec: Arc<SearchSpec>, now: Option<jiff::Timestamp>) -> Result<Self> {
        let mut search = Self::blank(spec);
        for entry in [Entry::Settings, Entry::Delivery(search.admit_first_config()?)] {
            let staged = search.stage(entry.into(), &search.spec.limits, &|_| ())?;
            search.record(staged, Provenance::new(now, "config", None));
        }
        Ok(search)
    }

    /// A search that has yet to declare the features and models of its config.
    pub(crate) fn blank(spec: Arc<SearchSpec>) -> Self {
        Self {
            spec,
            catalog: Catalog::default(),
            history: History::default(),
            phase: Phase::Provisional { expected_columns: None },
            ledger: Ledger::default(),
            footprint: Footprint::default(),
            engine: None,
            records: Vec::new(),
            clock: None,
        }
    }

    /// A blank search whose first rows are known to have these columns.
    pub(crate) fn expecting(spec: Arc<SearchSpec>, columns: Option<Arc<Names>>) -> Self {
        Self { phase: Phase::Provisional { expected_columns: columns }, ..Self::blank(spec) }
    }

    /// The search that a checkpoint held, with what is not stored derived again. Under another level it may
    /// have to be [rescored](Self::rescore).
    pub(crate) fn restore(spec: Arc<SearchSpec>, saved: SavedSearch, history: History) -> Self {
        let SavedSearch { catalog, phase, ledger, mut engine } = saved;
        engine = engine.filter(|engine| engine.fits_edge_threshold(spec.edge_threshold()));
        if let Some(engine) = &mut engine {
            engine.set_edge_threshold(spec.edge_threshold());
            engine.set_correction(spec.definition.bootstrap.correction);
        }
        let mut search = Self { catalog, history, phase, ledger, engine, ..Self::blank(spec) };
        search.remeasure();
        search
    }

    /// What a checkpoint holds, in the layout of [`SavedSearch`].
    pub(crate) fn saved(&self) -> impl Serialize {
        (&self.catalog, &self.phase, &self.ledger, &self.engine)
    }

    /// The features and models of its config, for a blank search.
    pub(crate) fn admit_first_config(&self) -> Result<Delivery> {
        let spec = &self.spec;
        let columns = match &self.phase {
            Phase::Provisional { expected_columns } => expected_columns.as_deref(),
            Phase::Settled(_) => unreachable!("a search is configured before its first rows"),
        };
        let mut problems = Vec::new();
        catalog::bind_protocol(&spec.definition, &spec.features, columns, None, &spec.limits, &mut problems);
        Error::all(problems)?;
        self.admit_config(spec)
    }

    /// What a config makes of its first rows, if they are known.
    pub(crate) fn inspect(spec: &SearchSpec, first: Option<&Frame>) -> Inspection {
        let definition = &spec.definition;
        let limits = &spec.limits;
        let mut problems = Vec::new();
        let (columns, axis) = first.map(|frame| (&*frame.names, frame.axis)).unzip();
        let protocol = catalog::bind_protocol(definition, &spec.features, columns, axis, limits, &mut problems);
        let scope = Scope::new(&protocol.features, columns, limits.sizes());
        let catalog = &Catalog::default();
        let expander = additions::Expander {
            entry: 0,
            catalog,
            existing: &catalog.models,
            scope,
            definition,
            limits,
            charged: 0.0,
        };
        let declarations = spec.models.iter().map(|spec| catalog::Declaration { entry: 0, spec: spec.clone() });
        let empty = Footprint::default();
        let mut meter = footprint::Meter::new(&empty, definition);
        meter.add_protocol(&protocol);
        let additions = expander.expand(&Vec::from_iter(declarations), &mut meter, &mut problems);
        Inspection { problems, models: additions.models.len(), required: additions.required.columns }
    }

    /// Adds rows. Those already stored are skipped; a changed or late one is a conflict, unless
    /// the config's `revisions` says otherwise.
    pub fn observe(&mut self, rows: Frame) -> Result<Receipt> {
        self.accept(self.admit_observations(rows, self.spec.revisions)?, None)
    }

    /// Adds models, each scored over the whole history. Once scored, a model can be
    /// [retired](Self::retire), but never removed.
    pub fn add_models(&mut self, models: Vec<ModelSpec>) -> Result<Receipt> {
        self.accept(Delivery { models, ..Delivery::default() }.into(), None)
    }

    /// Adds the history of new columns to stored rows. With `kind`, each column becomes a model.
    pub fn add_series(&mut self, series: Frame, kind: Option<Kind>) -> Result<Receipt> {
        self.accept(self.admit_series(series, kind, self.spec.revisions)?, None)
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
        self.accept(self.admit_observations(rows, Revisions::Replace)?, Some(reason))
    }

    /// As [`Self::add_series`], with the changes that [`Self::revise`] makes.
    pub fn revise_series(&mut self, series: Frame, kind: Option<Kind>, reason: &str) -> Result<Receipt> {
        self.accept(self.admit_series(series, kind, Revisions::Replace)?, Some(reason))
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
        self.accept(self.admit_retirement(Selection { models, ..Selection::default() })?, Some(reason))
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
        self.accept(self.admit_undo(entry, &self.records)?, Some(reason))
    }

    /// Applies and records a library user's entry.
    fn accept(&mut self, admitted: Admitted, reason: Option<&str>) -> Result<Receipt> {
        if !self.spec.definition.bootstrap.scheme.streams() {
            self.check_counts(self.history.len() + admitted.receipt.accepted_rows)?;
        }
        let staged = self.stage(admitted, &self.spec.limits, &|_| ())?;
        if staged.is_void() {
            return Ok(staged.into_receipt());
        }
        let receipt = self.record(staged, Provenance::new(self.clock, "library", reason));
        self.resample(&|_| ()).map(|()| receipt)
    }

    fn record(&mut self, staged: Staged, provenance: Provenance) -> Receipt {
        self.records.push(Record { provenance, entry: staged.entry.clone() });
        self.commit(staged, &|_| ())
    }

    /// Applies an entry without a record of it, in a search that is never mended.
    pub(crate) fn apply(&mut self, admitted: impl Into<Admitted>, progress: Progress) -> Result<Receipt> {
        let staged = self.stage(admitted.into(), &self.spec.limits, progress)?;
        Ok(self.commit(staged, progress))
    }

    pub(crate) fn engine(&self) -> Option<&Engine> {
        self.engine.as_ref().map(|engine| &engine.live)
    }

    /// What the stored times mean, once there are any.
    pub(crate) fn axis(&self) -> Option<Axis> {
        let has_times =
            !self.history.is_empty() || self.catalog.models.values().any(|trial| trial.registered_after.is_some());
        self.phase.settled().filter(|_| has_times).map(|settled| settled.axis)
    }

    pub(crate) fn scored(&self) -> usize {
        self.engine().map_or(0, |engine| engine.resampler.rows())
    }

    /// The engine, once it has models and enough rows for a p-value.
    fn testable(&self) -> Option<&Engine> {
        let enough = self.scored() >= self.spec.definition.bootstrap.rows_needed() && !self.catalog.models.is_empty();
        self.engine().filter(|_| enough)
    }

    fn id(&self, model: usize) -> &Arc<str> {
        self.catalog.models.get_index(model).expect("the engine and the catalog list the same models").0
    }
}
