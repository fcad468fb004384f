//! A search of more models than are worth keeping, whose rows are all known.
//!
//! Its models are expanded and scored a wave at a time, each wave as a search of its own, and then let go. All that
//! stays of a model is its id and its `t`. The results are those of one search of them all.

mod ids;
mod totals;

use std::sync::Arc;

use ids::Ids;
pub use totals::Outcome;
use totals::Totals;

use super::additions::are_enough;
use super::catalog::bind_protocol;
use super::engine::Cohort;
use super::offer::Offer;
use super::trial::Trials;
use super::{Catalog, PARTITION_SIZE, Progress, RewindableEngine, Search, Snapshot, Trial};
use crate::base::error::{Error, Result};
use crate::base::names::Names;
use crate::expr::Scope;
use crate::forecast::Protocol;
use crate::scores::Measure;
use crate::spec::{Expanded, ModelSpec, SearchSpec};

/// The memory that a wave's models should take, and what one of them takes beside its sums.
const WAVE_BYTES: usize = 96 << 20;
const MODEL_BYTES: usize = 4000;

/// Whole partitions, so that every sum is rounded as in one engine, and enough of them for every core.
fn wave_size(spec: &SearchSpec) -> usize {
    let sums = spec.definition.bootstrap.replicates * Measure::of(spec.definition.score).series_per_model();
    let partitions = WAVE_BYTES / (PARTITION_SIZE * (MODEL_BYTES + size_of::<f64>() * sums));
    PARTITION_SIZE * partitions.max(2 * rayon::current_num_threads())
}

pub struct Waves {
    /// With all the rows, and no model.
    rows: Search,
    declarations: Vec<ModelSpec>,
    ids: Ids,
    size: usize,
}

impl Waves {
    /// Whether these declarations are more than one wave, on a table of these `columns`. Faulty ones count as none.
    pub fn suit<'a>(spec: &SearchSpec, declarations: impl Iterator<Item = &'a ModelSpec>, columns: &Names) -> bool {
        let mut problems = Vec::new();
        let protocol =
            bind_protocol(&spec.definition, &spec.features, Some(columns), None, &spec.limits, &mut problems);
        let scope = Scope::new(&protocol.features, Some(columns), spec.limits.sizes());
        let offers = declarations.filter_map(|declaration| Offer::new(declaration, &scope, &spec.definition).ok());
        problems.is_empty() && offers.map(|offer| offer.count()).sum::<f64>() > wave_size(spec) as f64
    }

    /// On the rows of a search that has no models.
    pub fn new(rows: Search) -> Self {
        let size = wave_size(&rows.spec);
        Self { rows, declarations: Vec::new(), ids: Ids::default(), size }
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.ids.len().div_ceil(self.size)
    }

    fn protocol(rows: &Search) -> &Protocol {
        &rows.phase.settled().expect("waves come after their rows").protocol
    }

    fn scope(rows: &Search) -> Scope<'_> {
        Scope::new(&Self::protocol(rows).features, Some(&rows.catalog.columns), rows.spec.limits.sizes())
    }

    /// Checks and counts further models, since each one's share of the anytime test depends on them all.
    pub fn declare(&mut self, declarations: &[ModelSpec]) -> Result<()> {
        let scope = Self::scope(&self.rows);
        let mut offered = Vec::new();
        let mut problems = Vec::new();
        for (index, declaration) in declarations.iter().enumerate() {
            let offer = Offer::new(declaration, &scope, &self.rows.spec.definition);
            match offer.and_then(|offer| self.ids.list(&offer, &self.rows.spec)) {
                Ok(hash) => offered.extend(hash),
                Err(problem) => problems.push(problem.at(declaration.place(index))),
            }
            if are_enough(&problems) {
                break;
            }
        }
        self.rows.catalog.offered.extend(offered);
        self.declarations.extend_from_slice(declarations);
        Error::all(problems)
    }

    /// Expands every model again, and visits each once.
    fn each_model(&self, mut visit: impl FnMut(&Arc<str>, Expanded) -> Result<()>) -> Result<()> {
        let scope = Self::scope(&self.rows);
        let mut ids = self.ids.iter().peekable();
        for declaration in &self.declarations {
            Offer::new(declaration, &scope, &self.rows.spec.definition)?.each(|expanded, _| {
                match ids.next_if(|id| ***id == expanded.id) {
                    Some(id) => visit(id, expanded),
                    None => Ok(()),
                }
            })?;
        }
        Ok(())
    }

    /// For audits, which need every model but no sums.
    pub fn snapshot(&self) -> Result<Snapshot> {
        let mut models = Vec::with_capacity(self.ids.len());
        self.each_model(|_, expanded| {
            models.push(Arc::new(expanded.model));
            Ok(())
        })?;
        let ids = self.ids.iter().cloned().collect();
        Ok(Snapshot { ids, retired: vec![false; models.len()], tried: models.len(), models, ..self.rows.snapshot() })
    }

    /// Scores every wave, each with a pass over the rows, and keeps the `top` best models. `visit` sees each wave.
    pub fn score(
        &self,
        top: usize,
        mut visit: impl FnMut(&Search) -> Result<()>,
        progress: Progress,
    ) -> Result<Outcome> {
        let mut cohort = Some(Cohort::of(self.ids.len()));
        let mut totals = Totals::new(&self.rows, top);
        let mut score = |trials: Trials| {
            let mut wave = self.search_of(trials, cohort.take(), progress)?;
            cohort = wave.engine.as_mut().and_then(|engine| engine.live.cohort.take());
            totals.add(&wave);
            visit(&wave).map(|()| wave)
        };
        let mut trials = Trials::new();
        self.each_model(|id, Expanded { model, wording, .. }| {
            if trials.len() == self.size {
                score(std::mem::replace(&mut trials, Trials::with_capacity(self.size)))?;
            }
            trials.insert(id.clone(), Trial::new(model, wording.to_string(), self.rows.ledger.last_entry));
            Ok(())
        })?;
        let last = score(trials)?;
        Ok(totals.conclude(&last, self.ids.iter()))
    }

    fn search_of(&self, models: Trials, cohort: Option<Cohort>, progress: Progress) -> Result<Search> {
        let Search { spec, catalog, history, phase, ledger, clock, .. } = &self.rows;
        let mut wave = Search {
            catalog: Catalog { models, ..catalog.clone() },
            history: history.clone(),
            phase: phase.clone(),
            ledger: ledger.clone(),
            clock: *clock,
            ..Search::blank(spec.clone())
        };
        if spec.limits.memory_bytes.is_some() {
            wave.remeasure();
            spec.limits.check_growth(0.0, wave.footprint.bytes())?;
        }
        let trials = Vec::from_iter(wave.catalog.models.values());
        let engine = RewindableEngine::score(Self::protocol(&self.rows), spec, &trials, cohort, history, progress)?;
        wave.engine = Some(Box::new(engine));
        wave.resample(progress).map(|()| wave)
    }
}
