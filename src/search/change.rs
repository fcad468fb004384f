//! Applies an [`Entry`] in two steps: staging may fail and changes nothing; committing cannot fail.
//! A durable owner writes its journal between the two.

use std::sync::Arc;

use indexmap::IndexMap;

use super::catalog::{Additions, Models, bind_protocol, hash_declaration};
use super::engine::{Engine, Progress};
use super::{Entry, Receipt, Search};
use crate::base::error::{Error, Result, fault};
use crate::base::names::{self, Names, excerpt};
use crate::base::time::Axis;
use crate::expr::Scope;
use crate::forecast::Protocol;
use crate::spec::{Limits, ModelSpec};

pub struct Staged {
    pub entry: Entry,
    /// Whether committing would change nothing, so that there is nothing to record.
    pub is_void: bool,
    /// Whether these are the first rows, which settle what the names in the models mean.
    is_first: bool,
    axis: Option<Axis>,
    columns: Arc<Names>,
    features: Option<IndexMap<String, String>>,
    protocol: Option<Arc<Protocol>>,
    additions: Additions,
    /// The new models, run over the history.
    backfilled: Option<Engine>,
}

/// Whether a declaration also applies to columns that appear later.
fn keeps_matching(spec: &ModelSpec, columns: &Names) -> bool {
    spec.columns.as_ref().is_some_and(|spec| !spec.of.iter().all(|name| columns.contains(name)))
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
        let catalog = &self.catalog;
        let frames = || entry.series.iter().map(|(_, frame)| frame).chain(&entry.rows);
        let axis = frames().map(|frame| frame.axis).chain(catalog.axis).max();
        let columns = frames().fold(catalog.columns.clone(), |columns, frame| union(columns, &frame.names));
        let is_void = frames().next().is_none();
        let is_first = catalog.axis.is_none() && axis.is_some();
        let has_new_names = columns.len() > catalog.columns.len() || !entry.features.is_empty();
        let features = (!entry.features.is_empty())
            .then(|| catalog.features.clone().into_iter().chain(entry.features.clone()).collect());
        let (protocol, additions, backfilled) = Default::default();
        let mut staged = Staged { entry, is_void, is_first, axis, columns, features, protocol, additions, backfilled };
        if !has_new_names && !is_first && staged.entry.models.is_empty() {
            return Ok(staged);
        }

        let revisited =
            if is_first || (has_new_names && axis.is_some()) { &catalog.open_declarations[..] } else { &[] };
        let protocol;
        (protocol, staged.additions) = self.expand(&staged, revisited, limits)?;
        staged.is_void &= staged.features.is_none()
            && staged.additions.models.is_empty()
            && staged.entry.models.iter().all(|spec| catalog.declared.contains(&hash_declaration(spec)))
            && staged.additions.offered.iter().all(|set| catalog.offered.contains(set));
        if axis.is_some() {
            if !staged.additions.models.is_empty() {
                staged.backfilled = Some(self.backfill(&staged, &protocol, progress)?);
            }
            staged.protocol = Some(protocol);
        }
        Ok(staged)
    }

    /// Binds the protocol, and expands the entry's declarations after some earlier ones.
    fn expand(&self, staged: &Staged, revisited: &[ModelSpec], limits: &Limits) -> Result<(Arc<Protocol>, Additions)> {
        let catalog = &self.catalog;
        let definition = &self.spec.definition;
        let mut problems = Vec::new();
        let known = staged.axis.map(|_| &*staged.columns).or(self.expected_columns.as_deref());
        let protocol = match (&catalog.protocol, &staged.features) {
            (Some(protocol), None) => protocol.clone(),
            (_, features) => {
                let features = features.as_ref().unwrap_or(&catalog.features);
                Arc::new(bind_protocol(definition, features, known, staged.axis, limits, &mut problems))
            }
        };
        let specs = [revisited, &staged.entry.models].concat();
        let existing = if staged.is_first { &Models::new() } else { &catalog.models };
        let scope = Scope::new(&protocol.features, known, limits.sizes());
        let mut additions = Additions::expand(&specs, existing, scope, definition, limits, &mut problems);
        if staged.entry.models.is_empty() {
            additions.repeated = 0;
        }
        Error::all(problems).map(|()| (protocol, additions))
    }

    /// Models that come with rows were chosen by someone who had seen those rows, so they join
    /// after them. Only those that were declared before any data see the first rows live.
    fn backfill(&self, staged: &Staged, protocol: &Protocol, progress: Progress) -> Result<Engine> {
        let mut history = self.history.clone();
        if let Some((start, series)) = &staged.entry.series {
            history.add_series(*start, series);
        }
        if let Some(rows) = staged.entry.rows.as_ref().filter(|_| !staged.is_first) {
            history.append(rows);
        }
        let models: Vec<_> = staged.additions.models.values().cloned().collect();
        Engine::backfill(protocol, self.spec.definition.bootstrap, &models, &history, None, progress)
    }

    pub(crate) fn commit(&mut self, staged: Staged, receipt: &mut Receipt, progress: Progress) {
        let Staged { entry, is_first, axis, columns, features, protocol, additions, mut backfilled, .. } = staged;
        let catalog = &mut self.catalog;
        receipt.duplicate_models = additions.repeated;
        receipt.accepted_models =
            additions.models.len().saturating_sub(if is_first { catalog.models.len() } else { 0 });
        catalog.axis = axis;
        catalog.columns = columns;
        if let Some(features) = features {
            catalog.features = features;
        }
        for spec in entry.models {
            if catalog.declared.insert(hash_declaration(&spec))
                && (axis.is_none() || keeps_matching(&spec, &catalog.columns))
            {
                catalog.open_declarations.push(spec);
            }
        }
        if is_first {
            catalog.open_declarations.retain(|spec| keeps_matching(spec, &catalog.columns));
            catalog.offered.clear();
            catalog.models.clear();
        }
        catalog.offered.extend(additions.offered);
        catalog.models.extend(additions.models);
        if let Some(protocol) = protocol {
            let own = protocol
                .target
                .iter()
                .chain(protocol.benchmark.expressions())
                .chain(protocol.features.definitions().values());
            for expr in own {
                expr.columns(&mut |name| _ = catalog.required.insert(name.clone()));
            }
            catalog.required.extend(additions.required);
            catalog.protocol = Some(protocol);
        }

        let Some(protocol) = &catalog.protocol else { return };
        let engine = self.engine.get_or_insert_with(|| {
            let mut engine = Engine::new(protocol, self.spec.definition.bootstrap, &[]);
            engine.refresh();
            if let Some(first) = backfilled.take() {
                engine.adopt(first);
            }
            engine
        });
        if let Some((start, series)) = &entry.series {
            self.history.add_series(*start, series);
        }
        if let Some(rows) = &entry.rows {
            engine.advance(protocol, rows, progress);
            self.history.append(rows);
        }
        if let Some(later) = backfilled {
            engine.adopt(later);
        }
    }
}
