//! Retiring models: they are no longer results, and still count as trials.

use super::catalog::{Catalog, Declaration};
use super::contents::Contents;
use super::draft::{CatalogChange, Draft};
use super::{Admitted, Entry, Receipt, Retirement, Selection};
use crate::base::error::{Remedy, Result, refuse};
use crate::base::glob::{Case, Glob};
use crate::base::names::{self, Names, excerpt, suggest};
use crate::expr::{Dependents, Scope};
use crate::forecast::Protocol;
use crate::spec::{Expanded, Expansion, Limits, Model};

struct Selector<'a> {
    ids: &'a Names,
    globs: Vec<Glob>,
    readers: Dependents<'a>,
}

impl<'a> Selector<'a> {
    fn new(selection: &'a Selection, protocol: &'a Protocol) -> Self {
        let globs = selection.matching.iter().map(|glob| Glob::new(glob, Case::Exact)).collect();
        Self { ids: &selection.models, globs, readers: Dependents::of(&selection.reading, &protocol.features) }
    }

    fn selects(&self, id: &str, model: &Model) -> bool {
        self.ids.contains(id) || self.globs.iter().any(|glob| glob.matches(id)) || model.is_among(&self.readers)
    }
}

pub fn admit(contents: &Contents, mut selection: Selection) -> Result<Admitted> {
    if selection.models.is_empty() && selection.matching.is_empty() && selection.reading.is_empty() {
        refuse!("name the models to retire: by id, by a glob or by a column that they read");
    }
    selection.models.iter().try_for_each(|id| check_id(contents, id))?;
    let unmatched = Vec::from_iter(selection.matching.iter().filter(|glob| !matches_an_id(contents, glob)).cloned());
    // A shard cannot tell whether another has a match.
    if let (Some(glob), None) = (unmatched.first(), contents.spec.definition.shard) {
        refuse!("`{}` matches no model's id; {}", excerpt(glob), suggest(glob, contents.catalog.models.keys()));
    }
    selection.reading = selection.reading.iter().map(|name| stored_spelling(contents, name)).collect::<Result<_>>()?;
    let entry = Entry::Retirement(Retirement { selection, drops: !contents.ledger.has_scored });
    Ok(Admitted { entry, receipt: Receipt { unmatched, ..Receipt::default() } })
}

fn check_id(contents: &Contents, id: &str) -> Result<()> {
    let catalog = &contents.catalog;
    let is_elsewhere = !contents.spec.definition.keeps(id);
    let is_waiting = contents.phase.settled().is_none() && catalog.open_declarations.iter().any(|open| open.has_id(id));
    if catalog.models.contains_key(id) || catalog.dropped.contains(id) || is_elsewhere || is_waiting {
        return Ok(());
    }
    let starts_family = |mark: &char| {
        catalog.models.keys().any(|known| known.strip_prefix(id).is_some_and(|rest| rest.starts_with(*mark)))
    };
    let mark = ['[', '@'].into_iter().find(starts_family);
    let id = excerpt(id);
    if let Some(mark) = mark {
        refuse!(
            "`{id}` is a family of models; to retire them all, give the glob `{id}{mark}*` as `matching` (--matching)"
        );
    }
    refuse!("there is no model `{id}`; {}", suggest(&id, catalog.models.keys()))
}

fn matches_an_id(contents: &Contents, pattern: &str) -> bool {
    let glob = Glob::new(pattern, Case::Exact);
    let Catalog { models, dropped, .. } = &contents.catalog;
    models.keys().map(|id| &**id).chain(dropped.iter().map(String::as_str)).any(|id| glob.matches(id))
}

fn stored_spelling(contents: &Contents, column: &str) -> Result<String> {
    let fields = || contents.phase.settled().into_iter().flat_map(|settled| settled.protocol.features.fields());
    let known = || fields().chain(contents.catalog.columns.iter()).chain(&contents.catalog.undone_columns);
    match names::find(column, known()) {
        Some(name) => Ok(name.clone()),
        None if contents.phase.settled().is_none() => Ok(column.into()),
        None => refuse!("there is no column `{}`; {}", excerpt(column), suggest(column, known())),
    }
}

pub fn draft(contents: &Contents, Retirement { selection, drops }: &Retirement) -> Draft {
    let protocol = contents.protocol();
    let selector = Selector::new(selection, &protocol);
    let mut catalog = contents.catalog.clone();
    if *drops {
        drop_models(contents, &mut catalog, &selector, &protocol);
    } else {
        for (_, trial) in catalog.models.iter_mut().filter(|(id, trial)| selector.selects(id, &trial.model)) {
            trial.retired_by.push(contents.ledger.next_entry());
        }
    }
    if contents.phase.settled().is_some() {
        catalog.take_stock(&protocol);
    }
    let sizes = |catalog: &Catalog| {
        [catalog.counts.retired, catalog.dropped.len(), catalog.required.len(), catalog.open_declarations.len()]
    };
    // Every shard records it, so that their entries keep the same numbers.
    let is_void = contents.spec.definition.shard.is_none() && sizes(&catalog) == sizes(&contents.catalog);
    Draft { is_void, catalog: CatalogChange::Replace(Box::new(catalog)), ..Draft::unchanged(contents) }
}

fn drop_models(contents: &Contents, catalog: &mut Catalog, selector: &Selector, protocol: &Protocol) {
    let Catalog { models, dropped, open_declarations, .. } = catalog;
    dropped.extend(selector.ids.iter().cloned());
    dropped
        .extend(models.iter().filter(|(id, trial)| selector.selects(id, &trial.model)).map(|(id, _)| id.to_string()));
    if contents.phase.settled().is_none() {
        // A declaration with no model left must go too, since it may not fit the columns to come.
        let scope = Scope::new(&protocol.features, None, Limits::NONE.sizes());
        open_declarations.retain(|open| {
            let is_named = selector.ids.iter().any(|id| open.has_id(id));
            let mut has_any = false;
            let mut keeps_any = false;
            let mut sort_out = |Expanded { id, model, .. }: Expanded| {
                has_any = true;
                match is_named || selector.selects(&id, &model) {
                    true => _ = dropped.insert(id),
                    false => keeps_any |= !dropped.contains(&id),
                }
                Ok(())
            };
            // One that cannot be expanded without the columns has no models yet.
            _ = Expansion::new(&open.spec, scope.clone(), &contents.spec.definition)
                .and_then(|models| models.each(&mut sort_out));
            !is_named && (keeps_any || !has_any)
        });
    }
    models.retain(|id, _| !dropped.contains(&**id));
}

/// What would free rows of a required column. `None` if the target or the benchmark reads it.
pub fn readers_of(contents: &Contents, column: &str) -> Option<Remedy> {
    let protocol = contents.protocol();
    let columns = Names::from([column.into()]);
    let readers = Dependents::of(&columns, &protocol.features);
    if protocol.expressions().any(|expr| readers.include(expr)) {
        return None;
    }
    let models =
        contents.catalog.models.iter().filter(|(_, trial)| !trial.is_retired() && trial.model.is_among(&readers));
    Some(Remedy::Retire { column: column.into(), models: models.map(|(id, _)| id.to_string()).collect() })
}

impl Declaration {
    fn has_id(&self, id: &str) -> bool {
        self.spec.id.as_ref().is_some_and(|own| own.0 == id)
    }
}
