//! Applies an [`Entry`] in two steps: staging may fail and changes nothing; committing cannot fail.
//! A durable owner writes its journal between the two.

use std::sync::Arc;

use indexmap::IndexMap;

use super::catalog::{Additions, Models, bind_rules, hash_declaration};
use super::engine::{Engine, Progress};
use super::{Entry, Receipt, Search};
use crate::base::error::{Error, Result, fault};
use crate::base::names::{self, Names, excerpt};
use crate::base::time::Axis;
use crate::expr::Scope;
use crate::forecast::Rules;
use crate::spec::{Limits, ModelSpec};

pub struct Staged {
    pub entry: Entry,
    /// Whether committing would change nothing, so that there is nothing to record.
    pub is_void: bool,
    axis: Option<Axis>,
    columns: Arc<Names>,
    features: Option<IndexMap<String, String>>,
    rules: Option<Arc<Rules>>,
    additions: Additions,
    /// The new models, run over the history.
    backfilled: Option<Engine>,
}

/// Whether a declaration also applies to columns that appear later.
fn keeps_matching(spec: &ModelSpec, columns: &Names) -> bool {
    spec.columns.as_ref().is_some_and(|spec| !spec.of.iter().all(|name| columns.contains(name)))
}

impl Search {
    /// The entry that brings the search up to date with the features and models of its config.
    pub(crate) fn admit_config(&self) -> Result<Entry> {
        let mut entry = Entry::default();
        for (name, text) in &self.spec.features {
            match self.catalog.features.get(name) {
                Some(stored) if stored == text => {}
                Some(stored) => {
                    return Err(fault!(
                        Conflict,
                        "features.{name} was `{}`, and is now `{}`",
                        excerpt(stored),
                        excerpt(text)
                    ));
                }
                None if names::find(name, self.catalog.columns.iter()).is_some() => {
                    return Err(fault!(
                        Conflict,
                        "features.{name} is new, and would hide the stored column of that name"
                    ));
                }
                None => entry.features.push((name.clone(), text.clone())),
            }
        }
        // A restart alone must not expand a glob over columns that arrived since.
        let is_news =
            |spec: &&ModelSpec| !entry.features.is_empty() || !self.catalog.declared.contains(&hash_declaration(spec));
        entry.models = self.spec.models.iter().filter(is_news).cloned().collect();
        Ok(entry)
    }

    /// Checks an entry and does all of its work that can fail.
    pub(crate) fn stage(&self, entry: Entry, limits: &Limits, progress: Progress) -> Result<Staged> {
        let (catalog, definition) = (&self.catalog, &self.spec.definition);
        let frames = || entry.series.iter().map(|(_, frame)| frame).chain(&entry.rows);
        let axis = frames().map(|frame| frame.axis).chain(catalog.axis).max();
        let mut columns = catalog.columns.clone();
        for frame in frames().filter(|frame| !Arc::ptr_eq(&frame.names, &catalog.columns)) {
            if columns.is_empty() {
                columns = frame.names.clone();
            } else if !frame.names.is_subset(&*columns) {
                Arc::make_mut(&mut columns).extend(frame.names.iter().cloned());
            }
        }
        let is_first = catalog.axis.is_none() && axis.is_some();
        let has_new_names = columns.len() > catalog.columns.len() || !entry.features.is_empty();
        let features = (!entry.features.is_empty())
            .then(|| catalog.features.clone().into_iter().chain(entry.features.clone()).collect());
        let (rules, additions, backfilled) = Default::default();
        let mut staged =
            Staged { is_void: frames().next().is_none(), entry, axis, columns, features, rules, additions, backfilled };
        if !has_new_names && !is_first && staged.entry.models.is_empty() {
            return Ok(staged);
        }

        let known = axis.map(|_| &*staged.columns).or(self.expected_columns.as_deref());
        let mut problems = Vec::new();
        let rules = match &catalog.rules {
            Some(rules) if staged.features.is_none() => rules.clone(),
            _ => Arc::new(bind_rules(
                definition,
                staged.features.as_ref().unwrap_or(&catalog.features),
                known,
                axis,
                limits,
                &mut problems,
            )),
        };
        let revisited = if is_first || (has_new_names && axis.is_some()) { &catalog.standing[..] } else { &[] };
        let specs = [revisited, &staged.entry.models].concat();
        let existing = if is_first { &Models::new() } else { &catalog.models };
        let scope = Scope::new(&rules.features, known, limits.sizes());
        staged.additions = Additions::expand(&specs, existing, scope, definition, limits, &mut problems);
        Error::all(problems)?;

        staged.is_void &= staged.features.is_none()
            && staged.additions.models.is_empty()
            && staged.entry.models.iter().all(|spec| catalog.declared.contains(&hash_declaration(spec)))
            && staged.additions.offered.iter().all(|set| catalog.offered.contains(set));
        if !revisited.is_empty() && staged.entry.models.is_empty() {
            staged.additions.repeated = 0;
        }
        if axis.is_some() {
            if !staged.additions.models.is_empty() {
                staged.backfilled = Some(self.backfill(&staged, &rules, is_first, progress)?);
            }
            staged.rules = Some(rules);
        }
        Ok(staged)
    }

    /// Models that come with rows were chosen by someone who had seen those rows, so they join
    /// after them. Only those that were declared before any data see the first rows live.
    fn backfill(&self, staged: &Staged, rules: &Rules, is_first: bool, progress: Progress) -> Result<Engine> {
        let mut history = self.history.clone();
        if let Some((start, series)) = &staged.entry.series {
            history.add_series(*start, series);
        }
        if let Some(rows) = staged.entry.rows.as_ref().filter(|_| !is_first) {
            history.append(rows);
        }
        let models: Vec<_> = staged.additions.models.values().cloned().collect();
        Engine::backfill(rules, self.spec.definition.bootstrap, &models, &history, None, progress)
    }

    pub(crate) fn commit(&mut self, staged: Staged, receipt: &mut Receipt, progress: Progress) {
        let Staged { entry, axis, columns, features, rules, additions, mut backfilled, .. } = staged;
        let catalog = &mut self.catalog;
        let is_first = catalog.axis.is_none() && axis.is_some();
        receipt.duplicate_models = additions.repeated;
        receipt.accepted_models =
            additions.models.len().saturating_sub(if is_first { catalog.models.len() } else { 0 });
        (catalog.axis, catalog.columns) = (axis, columns);
        if let Some(features) = features {
            catalog.features = features;
        }
        for spec in entry.models {
            if catalog.declared.insert(hash_declaration(&spec))
                && (axis.is_none() || keeps_matching(&spec, &catalog.columns))
            {
                catalog.standing.push(spec);
            }
        }
        if is_first {
            catalog.standing.retain(|spec| keeps_matching(spec, &catalog.columns));
            catalog.offered.clear();
            catalog.models.clear();
        }
        catalog.offered.extend(additions.offered);
        catalog.models.extend(additions.models);
        if let Some(rules) = rules {
            let own =
                rules.target.iter().chain(rules.benchmark.expressions()).chain(rules.features.definitions().values());
            own.for_each(|expr| expr.columns(&mut |name| _ = catalog.required.insert(name.clone())));
            catalog.required.extend(additions.required);
            catalog.rules = Some(rules);
        }

        let Some(rules) = &catalog.rules else { return };
        let engine = self.engine.get_or_insert_with(|| {
            let mut engine = Engine::new(rules, self.spec.definition.bootstrap, &[]);
            engine.survey();
            backfilled.take().into_iter().for_each(|first| engine.adopt(first));
            engine
        });
        if let Some((start, series)) = &entry.series {
            self.history.add_series(*start, series);
        }
        if let Some(rows) = &entry.rows {
            engine.advance(rules, rows, progress);
            self.history.append(rows);
        }
        backfilled.into_iter().for_each(|later| engine.adopt(later));
    }
}
