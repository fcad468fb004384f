//! The state machine of one search. It is synchronous and deterministic, and does no I/O.

mod catalog;
mod change;
mod doubts;
mod engine;
pub mod history;
mod intake;
mod phase;
mod ranking;
mod report;
mod snapshot;
mod summary;
mod trial;

use std::sync::Arc;

pub use catalog::Catalog;
pub use doubts::Doubt;
pub use engine::{Engine, PARTITION_SIZE, Progress, chunks};
pub use history::History;
pub use intake::{Entry, Receipt};
pub use phase::{Phase, Settled};
pub use ranking::{ModelResult, RunningTest};
pub use report::{Advice, AuditStatus, Benchmark, Best, CriticalValues, NoPvalues, Pvalues, Report};
pub use snapshot::{AdviceKey, BestModel, Snapshot, Track};
pub use summary::Summary;
pub use trial::Trial;

use crate::base::error::{At, Error, Result};
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::expr::Scope;
use crate::spec::{Kind, ModelSpec, SearchSpec};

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
    /// The time, as the owner last told it.
    pub(crate) clock: Option<jiff::Timestamp>,
}

impl Search {
    /// A search with the features and models of `spec`, and no rows.
    pub fn new(spec: &SearchSpec) -> Result<Self> {
        let mut search = Self::blank(Arc::new(spec.clone()));
        search.configure(&|_| ()).at(spec.place())?;
        Ok(search)
    }

    /// A search that has yet to declare the features and models of its config.
    pub(crate) fn blank(spec: Arc<SearchSpec>) -> Self {
        Self {
            spec,
            catalog: Catalog::default(),
            history: History::default(),
            phase: Phase::Provisional { expected_columns: None },
            clock: None,
        }
    }

    /// A blank search whose first rows are known to have these columns.
    pub(crate) fn expecting(spec: Arc<SearchSpec>, columns: Option<Arc<Names>>) -> Self {
        Self { phase: Phase::Provisional { expected_columns: columns }, ..Self::blank(spec) }
    }

    /// The search that a checkpoint held, with what is not stored derived again.
    pub(crate) fn restore(spec: Arc<SearchSpec>, catalog: Catalog, history: History, mut phase: Phase) -> Self {
        if let Some(Settled { engine, .. }) = phase.settled_mut() {
            engine.resampler.set_correction(spec.definition.bootstrap.correction);
            engine.refresh();
        }
        Self { spec, catalog, history, phase, clock: None }
    }

    /// Declares the features and models of its config to a blank search.
    pub(crate) fn configure(&mut self, progress: Progress) -> Result<Receipt> {
        let spec = &self.spec;
        let columns = match &self.phase {
            Phase::Provisional { expected_columns } => expected_columns.as_deref(),
            Phase::Settled(_) => unreachable!("a search is configured before its first rows"),
        };
        let mut problems = Vec::new();
        catalog::bind_protocol(&spec.definition, &spec.features, columns, None, &spec.limits, &mut problems);
        Error::all(problems)?;
        self.apply((self.admit_config()?, Receipt::default()), progress)
    }

    /// All that is wrong with a search's expressions and models, given its first rows if they are
    /// known; and the columns that its models need in every later batch.
    pub(crate) fn inspect(spec: &SearchSpec, first: Option<&Frame>) -> (Vec<Error>, Names) {
        let definition = &spec.definition;
        let limits = &spec.limits;
        let mut problems = Vec::new();
        let (columns, axis) = first.map(|frame| (&*frame.names, frame.axis)).unzip();
        let protocol = catalog::bind_protocol(definition, &spec.features, columns, axis, limits, &mut problems);
        let scope = Scope::new(&protocol.features, columns, limits.sizes());
        let models =
            catalog::Additions::expand(&spec.models, &Default::default(), scope, definition, limits, &mut problems);
        (problems, models.required)
    }

    /// Adds rows. Those already stored are skipped; a changed or late one is a conflict.
    pub fn observe(&mut self, rows: Frame) -> Result<Receipt> {
        self.apply_and_resample(self.admit_observations(rows)?)
    }

    /// Adds models, each scored over the whole history. A model can never be removed.
    pub fn add_models(&mut self, models: Vec<ModelSpec>) -> Result<Receipt> {
        self.apply_and_resample((Entry { models, ..Entry::default() }, Receipt::default()))
    }

    /// Adds the history of new columns to stored rows. With `kind`, each column becomes a model.
    pub fn add_series(&mut self, series: Frame, kind: Option<Kind>) -> Result<Receipt> {
        self.apply_and_resample(self.admit_series(series, kind)?)
    }

    fn apply_and_resample(&mut self, admitted: (Entry, Receipt)) -> Result<Receipt> {
        if !self.spec.definition.bootstrap.scheme.streams() {
            self.check_counts(self.history.len() + admitted.1.accepted_rows)?;
        }
        let receipt = self.apply(admitted, &|_| ())?;
        self.resample(&|_| ()).map(|()| receipt)
    }

    pub(crate) fn apply(&mut self, (entry, mut receipt): (Entry, Receipt), progress: Progress) -> Result<Receipt> {
        let staged = self.stage(entry, &self.spec.limits, progress)?;
        self.commit(staged, &mut receipt, progress);
        Ok(receipt)
    }

    fn check_counts(&self, rows: usize) -> Result<()> {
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
        if let Some(Settled { protocol, engine, .. }) = self.phase.settled_mut() {
            let models: Vec<_> = self.catalog.models.values().map(|trial| trial.model.clone()).collect();
            engine.take_sums(Engine::backfill(protocol, bootstrap, &models, &self.history, Some(scored), progress)?);
        }
        Ok(())
    }

    pub(crate) fn engine(&self) -> Option<&Engine> {
        self.phase.settled().map(|settled| &settled.engine)
    }

    /// What the stored times mean, once there are any.
    pub(crate) fn axis(&self) -> Option<Axis> {
        self.phase.settled().map(|settled| settled.axis)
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
