//! A search of more models than are worth keeping, whose rows are all known.
//!
//! Its models are expanded and scored a batch at a time, each by an engine of its own, and then let go. All that
//! stays of a model is its id and a few figures. The results are those of one search of them all.

mod ids;
mod size;

use std::collections::BTreeSet;
use std::sync::Arc;

use ids::Ids;
use size::batch_size;

use super::Search;
use super::additions::has_too_many;
use super::binding::bind_protocol;
use super::contents::Contents;
use super::offer::Offer;
use super::screen::is_reached;
use crate::base::error::{Error, Result};
use crate::base::names::Names;
use crate::base::random::mix;
use crate::engine::{Cohort, Progress, RewindableEngine, Screening, Training, Trial, Trials, train};
use crate::expr::Scope;
use crate::forecast::Protocol;
use crate::memory::Footprint;
use crate::results::{
    AdviceSample, Part, RecentAdvantages, RecentRows, Results, SearchFacts, Snapshot, Standings, StandingsSoFar,
    Survey, Totals,
};
use crate::spec::{ModelSpec, SearchSpec};

pub struct ModelBatches {
    /// The search, with all its rows and no model.
    rows: Search,
    declarations: Vec<ModelSpec>,
    ids: Ids,
    /// In a shard: a hash of each set of models offered.
    offered: BTreeSet<u64>,
    size: usize,
    /// With a holdout, every model's figures on the training rows, once they are [screened](Self::screen).
    training: Option<Vec<Training>>,
}

impl ModelBatches {
    /// Whether these declarations are more than one batch, on a table of these `columns`. Faulty ones count as none.
    pub fn are_needed<'a>(
        spec: &SearchSpec,
        declarations: impl Iterator<Item = &'a ModelSpec>,
        columns: &Names,
    ) -> bool {
        let mut problems = Vec::new();
        let protocol =
            bind_protocol(&spec.definition, &spec.features, Some(columns), None, &spec.limits, &mut problems);
        let scope = Scope::new(&protocol.features, Some(columns), spec.limits.sizes());
        let offers = declarations.filter_map(|declaration| Offer::new(declaration, &scope, &spec.definition).ok());
        problems.is_empty() && offers.map(|offer| offer.count()).sum::<f64>() > batch_size(spec) as f64
    }

    /// Batches on the rows of a search that has no models.
    pub fn new(rows: Search) -> Self {
        let size = batch_size(rows.spec());
        Self { rows, declarations: Vec::new(), ids: Ids::default(), offered: BTreeSet::new(), size, training: None }
    }

    /// How many batches there are.
    pub fn count(&self) -> usize {
        self.ids.len().div_ceil(self.size)
    }

    pub fn rows(&self) -> usize {
        self.rows.contents().history.len()
    }

    fn protocol(rows: &Contents) -> &Protocol {
        &rows.phase.settled().expect("batches come after their rows").protocol
    }

    fn scope(rows: &Contents) -> Scope<'_> {
        Scope::new(&Self::protocol(rows).features, Some(&rows.catalog.columns), rows.spec.limits.sizes())
    }

    /// Checks and counts further models, since each one's share of the anytime test depends on them all.
    pub fn declare(&mut self, declarations: &[ModelSpec]) -> Result<()> {
        let scope = Self::scope(self.rows.contents());
        let mut problems = Vec::new();
        for (index, declaration) in declarations.iter().enumerate() {
            let offer = Offer::new(declaration, &scope, &self.rows.spec().definition);
            match offer.and_then(|offer| self.ids.list(&offer, self.rows.spec())) {
                Ok(hash) => self.offered.extend(hash),
                Err(problem) => problems.push(problem.at(declaration.place(index))),
            }
            if has_too_many(&problems) {
                break;
            }
        }
        self.declarations.extend_from_slice(declarations);
        Error::all(problems)
    }

    /// Expands every model again, and visits each once.
    fn each_trial(&self, mut visit: impl FnMut(&Arc<str>, Trial) -> Result<()>) -> Result<()> {
        let scope = Self::scope(self.rows.contents());
        let entry = self.rows.contents().ledger.last_entry;
        let mut ids = self.ids.iter().peekable();
        for declaration in &self.declarations {
            Offer::new(declaration, &scope, &self.rows.spec().definition)?.each(|expanded, _| {
                match ids.next_if(|id| ***id == expanded.id) {
                    Some(id) => visit(id, Trial::new(expanded.model, expanded.wording.to_string(), entry)),
                    None => Ok(()),
                }
            })?;
        }
        Ok(())
    }

    /// Visits the models a batch at a time, each batch with the number of its first.
    fn each_batch(&self, mut visit: impl FnMut(usize, Trials) -> Result<()>) -> Result<()> {
        let mut first = 0;
        let mut trials = Trials::new();
        self.each_trial(|id, trial| {
            if trials.len() == self.size {
                visit(first, std::mem::replace(&mut trials, Trials::with_capacity(self.size)))?;
                first += self.size;
            }
            trials.insert(id.clone(), trial);
            Ok(())
        })?;
        visit(first, trials)
    }

    /// With a holdout, trains all the models that have been declared.
    pub fn screen(&mut self) -> Result<()> {
        let contents @ Contents { spec, history, .. } = self.rows.contents();
        if spec.definition.holdout.is_some() {
            let mut training = Vec::with_capacity(self.ids.len());
            self.each_batch(|_, trials| {
                let models = Vec::from_iter(trials.into_values().map(|trial| trial.model));
                training.extend(train(Self::protocol(contents), &spec.definition.bootstrap, &models, history)?);
                Ok(())
            })?;
            self.training = Some(training);
        }
        Ok(())
    }

    fn is_tested(&self, number: usize) -> bool {
        let contents = self.rows.contents();
        self.training.as_ref().zip(contents.spec.definition.holdout.as_ref()).is_none_or(|(training, holdout)| {
            is_reached(Self::protocol(contents), &contents.history) && holdout.lets_pass(training[number].t)
        })
    }

    fn tested_count(&self) -> usize {
        (0..self.ids.len()).filter(|&number| self.is_tested(number)).count()
    }

    fn each_tested(&self, mut visit: impl FnMut(&Arc<str>, Trial)) -> Result<()> {
        let mut numbers = 0..;
        self.each_trial(|id, trial| {
            if numbers.next().is_some_and(|number| self.is_tested(number)) {
                visit(id, trial);
            }
            Ok(())
        })
    }

    /// The screening of a batch whose first model has this number.
    fn screening_of(&self, first: usize, trials: &Trials) -> Option<Screening> {
        let training = self.training.as_ref()?[first..first + trials.len()].to_vec();
        let tested = (first..).zip(trials).filter(|&(number, _)| self.is_tested(number));
        let tested = tested.map(|(_, (id, trial))| (id.clone(), trial.clone())).collect();
        Some(Screening { training, tested, ..Screening::default() })
    }

    /// A snapshot for audits, which need every model but no sums.
    pub fn snapshot(&self) -> Result<Snapshot> {
        let mut snapshot = self.rows.snapshot();
        let empty = Footprint::default();
        let mut meter = self.rows.contents().meter(&empty, usize::MAX);
        self.each_tested(|id, trial| {
            meter.add_trial(id, &trial, snapshot.models.len());
            snapshot.add(id, &trial);
        })?;
        Ok(Snapshot { state_bytes: meter.added.state, ..snapshot })
    }

    pub fn advice_sample(&self) -> Result<AdviceSample> {
        let rows = self.rows.part();
        let mut sample = rows.advice_sample();
        let mut chosen = rows.advice_models(self.tested_count()).peekable();
        let mut number = 0;
        self.each_tested(|id, trial| {
            if chosen.next_if_eq(&number).is_some() {
                sample.add(id, &trial);
            }
            number += 1;
        })?;
        Ok(sample)
    }

    /// Scores every batch, each with a pass over the rows, and keeps the `top_count` best models. `visit` sees each batch.
    pub fn score(
        &self,
        top_count: usize,
        mut visit: impl FnMut(&Part) -> Result<()>,
        progress: Progress,
    ) -> Result<(Results, Standings)> {
        let spec = self.rows.spec();
        let facts = SearchFacts { offered: self.offered.iter().copied().fold(0, mix), ..self.rows.contents().facts() };
        let mut cohort = Some(Cohort::of(self.tested_count()));
        let mut totals: Option<Totals> = None;
        let mut standings = StandingsSoFar::new(&spec.definition.bootstrap);
        let mut recent = RecentAdvantages::default();
        self.each_batch(|first, trials| {
            let screening = self.screening_of(first, &trials);
            let tested = screening.as_ref().map_or(&trials, |screening| &screening.tested);
            let mut engine = self.engine_of(tested, cohort.take(), progress)?;
            cohort = engine.live.cohort.take();
            let batch = Part::new(facts, &trials, screening.as_ref(), Some(&engine.live));
            totals = totals.take().into_iter().chain([Totals::of(&batch, top_count)]).reduce(Totals::merge);
            standings.add(&batch);
            recent.extend(RecentRows::default().advantages(&batch.edge_sample()));
            visit(&batch)
        })?;
        let standings = standings.finish(self.tested_count(), |number| self.ids.at(number).clone());
        let totals = totals.expect("there has been a batch");
        let results = totals.finish(&facts, |_| standings.superior(self.ids.iter(), spec.level));
        let survey = Survey { discoveries: standings.discoveries(spec.level), census: standings.census(), recent };
        Ok((survey.complete(results), standings))
    }

    fn engine_of(&self, trials: &Trials, cohort: Option<Cohort>, progress: Progress) -> Result<RewindableEngine> {
        let contents @ Contents { spec, history, .. } = self.rows.contents();
        if spec.limits.memory_bytes.is_some() {
            let empty = Footprint::default();
            let mut meter = contents.meter(&empty, usize::MAX);
            for (number, (id, trial)) in trials.iter().enumerate() {
                meter.add_trial(id, trial, number);
            }
            spec.limits.check_growth(0.0, meter.bytes())?;
        }
        let protocol = Self::protocol(contents);
        let mut engine =
            RewindableEngine::score(protocol, spec, &Vec::from_iter(trials.values()), cohort, history, progress)?;
        engine.live.redraw(protocol, spec, trials, history, progress)?;
        Ok(engine)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::frame::Frame;
    use crate::spec::Config;

    #[test]
    fn a_snapshot_of_batches_is_as_large_as_that_of_the_whole_search() {
        let config = Config::from_toml("[[search]]\nname = 's'").unwrap();
        let models = ModelSpec::list_from_json(r#"{"returns": "mean(x, n)", "grid": {"n": [2, 30, 400]}}"#).unwrap();
        let [rows, mut whole] = [(); 2].map(|()| {
            let mut search = Search::new(&config.searches()[0]).unwrap();
            search.observe(Frame::new(vec![1, 2], [("x", vec![1.0, 2.0])]).unwrap()).unwrap();
            search
        });
        let mut batches = ModelBatches::new(rows);
        batches.declare(&models).unwrap();
        whole.add_models(models).unwrap();
        assert_eq!(batches.snapshot().unwrap().state_bytes, whole.snapshot().state_bytes);
    }
}
