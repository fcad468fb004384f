//! Applies an [`Entry`] in two steps: staging may fail and changes nothing; committing cannot fail.
//! A durable owner writes its journal between the two.

use std::sync::Arc;

use indexmap::IndexMap;

use super::catalog::{Additions, bind_protocol};
use super::trial::Trials;
use super::{Engine, Entry, Phase, Progress, Receipt, Search, Settled};
use crate::base::error::{Error, Result, fault};
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::expr::Scope;
use crate::forecast::Protocol;
use crate::spec::{Limits, ModelSpec};

pub struct Staged {
    pub entry: Entry,
    /// Whether committing would change nothing, so that there is nothing to record.
    pub is_void: bool,
    vocabulary: Vocabulary,
    additions: Additions,
    transition: Transition,
}

/// The names that expressions can use once an entry is applied.
struct Vocabulary {
    columns: Arc<Names>,
    /// All of them, if the entry brings any.
    features: Option<IndexMap<String, String>>,
}

/// What an entry does to the search's [`Phase`].
enum Transition {
    StayProvisional,
    /// The first rows. The engine has every model so far, and has yet to see those rows.
    Settle(Box<Settled>),
    Extend(Box<Extension>),
}

/// What changes in a settled search.
struct Extension {
    axis: Axis,
    /// `None` if the entry has only rows of known columns.
    protocol: Option<Arc<Protocol>>,
    /// The new models, run over the history.
    backfilled: Option<Engine>,
}

/// `columns`, followed by the `names` that it lacks. Shares the memory of either where it can.
fn union(mut columns: Arc<Names>, names: &Arc<Names>) -> Arc<Names> {
    if columns.is_empty() {
        return names.clone();
    }
    if !Arc::ptr_eq(names, &columns) && !names.is_subset(&*columns) {
        Arc::make_mut(&mut columns).extend(names.iter().cloned());
    }
    columns
}

impl Search {
    /// Checks an entry and does all of its work that can fail.
    pub(crate) fn stage(&self, entry: Entry, limits: &Limits, progress: Progress) -> Result<Staged> {
        let vocabulary = self.vocabulary_after(&entry);
        let stage = Stage { search: self, entry: &entry, vocabulary: &vocabulary, limits, progress };
        let axis = entry.frames().map(|frame| frame.axis).max();
        let (mut additions, transition) = match (&self.phase, axis) {
            (Phase::Provisional { expected_columns }, None) => stage.declare(expected_columns.as_deref())?,
            (Phase::Provisional { .. }, Some(axis)) => stage.settle(axis)?,
            (Phase::Settled(settled), axis) => stage.extend(settled, axis.unwrap_or(settled.axis).max(settled.axis))?,
        };
        // Declarations that are only expanded again were not sent twice.
        if entry.models.is_empty() {
            additions.repeated = 0;
        }
        let is_void = axis.is_none() && entry.features.is_empty() && self.catalog.has_all(&entry.models, &additions);
        Ok(Staged { entry, is_void, vocabulary, additions, transition })
    }

    fn vocabulary_after(&self, entry: &Entry) -> Vocabulary {
        let all_features = || self.catalog.features.clone().into_iter().chain(entry.features.clone()).collect();
        Vocabulary {
            columns: entry.frames().fold(self.catalog.columns.clone(), |columns, frame| union(columns, &frame.names)),
            features: (!entry.features.is_empty()).then(all_features),
        }
    }

    pub(crate) fn commit(&mut self, staged: Staged, receipt: &mut Receipt, progress: Progress) {
        let Staged { entry, vocabulary, additions, transition, .. } = staged;
        let models_before = self.catalog.models.len();
        self.catalog.columns = vocabulary.columns;
        if let Some(features) = vocabulary.features {
            self.catalog.features = features;
        }
        let backfilled = self.pass(transition);
        self.catalog.declare(entry.models);
        self.catalog.offered.extend(additions.offered);
        self.catalog.models.extend(additions.models);
        receipt.accepted_models = self.catalog.models.len().saturating_sub(models_before);
        receipt.duplicate_models = additions.repeated;

        let Phase::Settled(settled) = &mut self.phase else { return };
        self.catalog.close_declarations();
        self.catalog.required.extend(additions.required);
        if let Some((start, series)) = &entry.series {
            self.history.add_series(*start, series);
        }
        if let Some(rows) = &entry.rows {
            settled.engine.advance(&settled.protocol, rows, progress);
            self.history.append(rows);
        }
        if let Some(backfilled) = backfilled {
            settled.engine.adopt(backfilled, self.history.last_time());
        }
    }

    /// Makes a transition, and returns the models that join after the entry's rows.
    fn pass(&mut self, transition: Transition) -> Option<Engine> {
        match transition {
            Transition::StayProvisional => None,
            Transition::Settle(settled) => {
                self.catalog.models.clear();
                self.catalog.offered.clear();
                self.catalog.require(&settled.protocol);
                self.phase = Phase::Settled(settled);
                None
            }
            Transition::Extend(extension) => {
                let settled = self.phase.settled_mut().expect("only a settled search is extended");
                settled.axis = extension.axis;
                if let Some(protocol) = extension.protocol {
                    self.catalog.require(&protocol);
                    settled.protocol = protocol;
                }
                extension.backfilled
            }
        }
    }
}

/// An entry that is being staged. There is one method for each [`Transition`].
struct Stage<'a> {
    search: &'a Search,
    entry: &'a Entry,
    vocabulary: &'a Vocabulary,
    limits: &'a Limits,
    progress: Progress<'a>,
}

impl Stage<'_> {
    fn declare(&self, expected_columns: Option<&Names>) -> Result<(Additions, Transition)> {
        if self.entry.models.is_empty() && self.entry.features.is_empty() {
            return Ok((Additions::default(), Transition::StayProvisional));
        }
        let mut problems = Vec::new();
        let protocol = self.bind(expected_columns, None, &mut problems);
        let additions = self.expand(&[], &self.search.catalog.models, &protocol, expected_columns, problems)?;
        Ok((additions, Transition::StayProvisional))
    }

    /// The models were declared before any data, so they see the first rows live.
    fn settle(&self, axis: Axis) -> Result<(Additions, Transition)> {
        let columns = Some(&*self.vocabulary.columns);
        let mut problems = Vec::new();
        let protocol = Arc::new(self.bind(columns, Some(axis), &mut problems));
        let declarations = &self.search.catalog.open_declarations;
        let additions = self.expand(declarations, &Trials::new(), &protocol, columns, problems)?;
        let trials = Vec::from_iter(additions.models.values());
        let bootstrap = self.search.spec.definition.bootstrap;
        let engine = Engine::score(&protocol, bootstrap, &trials, &self.search.history, self.progress)?;
        Ok((additions, Transition::Settle(Box::new(Settled { axis, protocol, engine }))))
    }

    fn extend(&self, settled: &Settled, axis: Axis) -> Result<(Additions, Transition)> {
        let catalog = &self.search.catalog;
        let columns = &*self.vocabulary.columns;
        let has_new_names = columns.len() > catalog.columns.len() || !self.entry.features.is_empty();
        if !has_new_names && self.entry.models.is_empty() {
            let extension = Extension { axis, protocol: None, backfilled: None };
            return Ok((Additions::default(), Transition::Extend(Box::new(extension))));
        }
        let mut problems = Vec::new();
        let protocol = match self.entry.features.is_empty() {
            true => settled.protocol.clone(),
            false => Arc::new(self.with_new_features(&settled.protocol, &mut problems)),
        };
        let declarations = if has_new_names { &catalog.open_declarations[..] } else { &[] };
        let mut additions = self.expand(declarations, &catalog.models, &protocol, Some(columns), problems)?;
        // Models that come with rows were chosen by someone who had seen those rows, so they join after them.
        let last_sent = self.entry.rows.as_ref().and_then(|rows| rows.times.last().copied());
        for trial in additions.models.values_mut() {
            trial.registered_after = last_sent.or(self.search.history.last_time());
        }
        let backfilled = (!additions.models.is_empty())
            .then(|| self.backfill(&additions, &protocol, &settled.engine))
            .transpose()?;
        Ok((additions, Transition::Extend(Box::new(Extension { axis, protocol: Some(protocol), backfilled }))))
    }

    fn bind(&self, columns: Option<&Names>, axis: Option<Axis>, problems: &mut Vec<Error>) -> Protocol {
        let features = self.vocabulary.features.as_ref().unwrap_or(&self.search.catalog.features);
        bind_protocol(&self.search.spec.definition, features, columns, axis, self.limits, problems)
    }

    /// What is bound stays as it is, though a column that came since may be spelt like one of its formulas.
    fn with_new_features(&self, protocol: &Protocol, problems: &mut Vec<Error>) -> Protocol {
        let texts = self.entry.features.iter().map(|(name, text)| (name, text));
        let (features, found) = protocol.features.extended(texts, Some(&self.vocabulary.columns), self.limits.sizes());
        problems.extend(found);
        Protocol { features, ..protocol.clone() }
    }

    /// Expands some `earlier` declarations and then the entry's. It fails with all `problems` so far and its own.
    fn expand(
        &self,
        earlier: &[ModelSpec],
        existing: &Trials,
        protocol: &Protocol,
        columns: Option<&Names>,
        mut problems: Vec<Error>,
    ) -> Result<Additions> {
        let specs = [earlier, &self.entry.models].concat();
        let scope = Scope::new(&protocol.features, columns, self.limits.sizes());
        let definition = &self.search.spec.definition;
        let additions = Additions::expand(&specs, existing, scope, definition, self.limits, &mut problems);
        Error::all(problems).map(|()| additions)
    }

    fn backfill(&self, additions: &Additions, protocol: &Protocol, live: &Engine) -> Result<Engine> {
        let mut history = self.search.history.clone();
        if let Some((start, series)) = &self.entry.series {
            history.add_series(*start, series);
        }
        let bootstrap = self.search.spec.definition.bootstrap;
        let models = Vec::from_iter(additions.models.values().map(|trial| trial.model.clone()));
        let mut engine = Engine::backfill(protocol, bootstrap, &models, &history, None, self.progress)?;
        // An error and not a panic: the journal is yet to be written, so the search can go on as it was.
        if !engine.has_scored_as(live) {
            return Err(fault!(
                Damaged,
                "the new models were scored on other rows, targets or benchmark scores than the earlier ones, so they cannot join them; --rebuild rescores all from the journal"
            ));
        }
        if let Some(rows) = &self.entry.rows {
            engine.advance(protocol, rows, self.progress);
        }
        Ok(engine)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::error::ErrorKind;
    use crate::base::frame::Frame;
    use crate::search::History;
    use crate::spec::Config;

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
