//! The [`Search`] itself, whose fields only the files of this folder can reach.

mod change;
mod library;
mod measuring;
mod owner;
mod scoring;

use std::sync::{Arc, Mutex, PoisonError};

pub use change::Staged;
pub use measuring::Need;
pub use owner::SavedSearch;

use super::Record;
use super::catalog::Catalog;
use super::contents::Contents;
use super::ledger::Ledger;
use super::phase::Phase;
use crate::base::error::Error;
use crate::base::names::Names;
use crate::engine::{Engine, RewindableEngine, Screening};
use crate::history::History;
use crate::memory::Footprint;
use crate::results::{NoPvalues, Part, RecentRows, Results, Survey};
use crate::spec::SearchSpec;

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
    contents: Contents,
    footprint: Footprint,
    /// `None` until the first rows, while a journal is replayed from its beginning, and after a `scoring_failure`.
    engine: Option<Box<RewindableEngine>>,
    /// With a holdout, the training figures and who is tested. It is `None` whenever they have to be worked out again.
    screening: Option<Screening>,
    /// Why the rows could not be scored again after the last entry.
    scoring_failure: Option<Error>,
    /// Every entry, unless the search's owner keeps them elsewhere or has no use for them.
    records: Vec<Record>,
    /// What the last report has read of the edges, for the next to go on from.
    recent_rows: Mutex<RecentRows>,
}

impl Search {
    /// A search that has yet to declare the features and models of its config.
    pub(crate) fn blank(spec: Arc<SearchSpec>) -> Self {
        Self::expecting(spec, None)
    }

    /// A blank search whose first rows are known to have these columns.
    pub(crate) fn expecting(spec: Arc<SearchSpec>, columns: Option<Arc<Names>>) -> Self {
        Self::of(Contents {
            spec,
            catalog: Catalog::default(),
            history: History::default(),
            phase: Phase::Provisional { expected_columns: columns },
            ledger: Ledger::default(),
            clock: None,
        })
    }

    fn of(contents: Contents) -> Self {
        Self {
            contents,
            footprint: Footprint::default(),
            engine: None,
            screening: None,
            scoring_failure: None,
            records: Vec::new(),
            recent_rows: Mutex::default(),
        }
    }

    /// All that the entries have made of the search, to read.
    pub(crate) fn contents(&self) -> &Contents {
        &self.contents
    }

    pub(crate) fn spec(&self) -> &Arc<SearchSpec> {
        &self.contents.spec
    }

    pub(crate) fn engine(&self) -> Option<&Engine> {
        self.engine.as_ref().map(|engine| &engine.live)
    }

    pub(crate) fn scored(&self) -> usize {
        self.engine().map_or(0, |engine| engine.resampler.rows())
    }

    pub(crate) fn scoring_failure(&self) -> Option<&Error> {
        self.scoring_failure.as_ref()
    }

    /// All the models, for reading results off them.
    pub(crate) fn part(&self) -> Part<'_> {
        Part::new(self.contents.facts(), &self.contents.catalog.models, self.screening.as_ref(), self.engine())
    }

    /// The current results, with the `top_count` best models, and with all that is worked out only when it is asked for.
    pub(crate) fn full_results(&self, top_count: usize) -> Results {
        Survey { census: self.part().census(), ..self.survey_for_report() }.complete(self.results(top_count))
    }

    fn survey_for_report(&self) -> Survey {
        let part = self.part();
        let recent = self.recent_rows.lock().unwrap_or_else(PoisonError::into_inner).advantages(&part.edge_sample());
        Survey { discoveries: part.discoveries(), census: None, recent }
    }

    /// The results without a survey, which are cheap enough to publish with every row.
    pub(crate) fn results(&self, top_count: usize) -> Results {
        let mut results = self.part().results(top_count);
        if let Some(error) = &self.scoring_failure {
            results
                .report
                .explain_absence(NoPvalues::Withdrawn(format!("the rows could not be scored again: {error}")));
        }
        results
    }
}
