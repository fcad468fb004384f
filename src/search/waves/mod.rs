//! A search of more models than are worth keeping, whose rows are all known.
//!
//! Its models are expanded and scored a wave at a time, each wave as a search of its own, and then let go. All that
//! stays of a model is its id and its `t`. The results are those of one search of them all.

mod totals;

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use indexmap::IndexMap;
pub use totals::Outcome;
use totals::Totals;

use super::additions::MOST_PROBLEMS;
use super::catalog::bind_protocol;
use super::engine::Cohort;
use super::offer::{Offer, id_is_taken};
use super::trial::Trials;
use super::{Catalog, PARTITION_SIZE, Progress, RewindableEngine, Search, Snapshot, Trial};
use crate::base::error::{At, Error, Result};
use crate::base::names::Names;
use crate::expr::Scope;
use crate::forecast::Protocol;
use crate::spec::{Expanded, ModelSpec, SearchSpec};

/// The memory that a wave's models should take, and what one of them takes beside its sums.
const WAVE_BYTES: usize = 96 << 20;
const MODEL_BYTES: usize = 4000;

/// Whole partitions, so that every sum is rounded as in one engine, and enough of them for every core.
fn wave_size(spec: &SearchSpec) -> usize {
    let sums = spec.definition.bootstrap.replicates * spec.definition.score.moments();
    let partitions = WAVE_BYTES / (PARTITION_SIZE * (MODEL_BYTES + size_of::<f64>() * sums));
    PARTITION_SIZE * partitions.max(2 * rayon::current_num_threads())
}

pub struct Waves {
    /// With all the rows, and no model.
    rows: Search,
    declarations: Vec<ModelSpec>,
    /// Every model's id in order, with a hash that tells one that is repeated from another of that id.
    ids: IndexMap<Arc<str>, u64>,
    hasher: RandomState,
    size: usize,
}

impl Waves {
    /// Whether these declarations are more than one wave, on a table of these `columns`. Faulty ones count as none.
    pub fn suit<'a>(spec: &SearchSpec, declarations: impl Iterator<Item = &'a ModelSpec>, columns: &Names) -> bool {
        let mut problems = Vec::new();
        let protocol =
            bind_protocol(&spec.definition, &spec.features, Some(columns), None, &spec.limits, &mut problems);
        let scope = Scope::new(&protocol.features, Some(columns), spec.limits.sizes());
        let offers = declarations.filter_map(|declaration| Offer::new(declaration, scope, &spec.definition).ok());
        problems.is_empty() && offers.map(|offer| offer.count()).sum::<f64>() > wave_size(spec) as f64
    }

    /// On the rows of a search that has no models.
    pub fn new(rows: Search) -> Self {
        let size = wave_size(&rows.spec);
        Self { rows, declarations: Vec::new(), ids: IndexMap::new(), hasher: RandomState::new(), size }
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.ids.len().div_ceil(self.size)
    }

    fn protocol(rows: &Search) -> &Protocol {
        &rows.phase.settled().expect("waves come after their rows").protocol
    }

    fn offer<'a>(rows: &'a Search, declaration: &'a ModelSpec) -> Result<Offer<'a>> {
        let scope = Scope::new(&Self::protocol(rows).features, Some(&rows.catalog.columns), rows.spec.limits.sizes());
        Offer::new(declaration, scope, &rows.spec.definition)
    }

    /// Checks and counts further models, since each one's share of the anytime test depends on them all.
    pub fn declare(&mut self, declarations: &[ModelSpec]) -> Result<()> {
        let place =
            |(index, declaration): (usize, &ModelSpec)| self.list(declaration).at(declaration.place(index)).err();
        Error::all(declarations.iter().enumerate().filter_map(place).take(MOST_PROBLEMS).collect())?;
        self.declarations.extend_from_slice(declarations);
        Ok(())
    }

    fn list(&mut self, declaration: &ModelSpec) -> Result<()> {
        let SearchSpec { definition, limits, .. } = &*self.rows.spec;
        let offer = Self::offer(&self.rows, declaration)?;
        let check_size = |models: f64| {
            limits.check_trials(models)?;
            let sums = definition.bootstrap.replicates * definition.score.moments();
            limits.check_cells(models.min(self.size as f64), "models", sums)
        };
        check_size(offer.count())?;
        let offered = offer.each(|Expanded { id, model, .. }, _| {
            let hash = self.hasher.hash_one(model);
            if definition.keeps(&id) && *self.ids.entry(id.as_str().into()).or_insert(hash) != hash {
                return Err(id_is_taken(&id));
            }
            check_size(self.ids.len() as f64)
        })?;
        self.rows.catalog.offered.extend(offered);
        Ok(())
    }

    /// Expands every model again, and visits each once.
    fn each_model(&self, mut visit: impl FnMut(&Arc<str>, Expanded) -> Result<()>) -> Result<()> {
        let mut ids = self.ids.keys().peekable();
        for declaration in &self.declarations {
            Self::offer(&self.rows, declaration)?.each(|expanded, _| match ids.next_if(|id| ***id == expanded.id) {
                Some(id) => visit(id, expanded),
                None => Ok(()),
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
        let ids = self.ids.keys().cloned().collect();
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
        Ok(totals.conclude(&last, self.ids.keys()))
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
