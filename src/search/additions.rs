//! From declarations to the models that they add to a search.

use std::sync::Arc;

use indexmap::IndexMap;

use super::catalog::{Catalog, Declaration, hash_declaration};
use super::offer::{Asset, Offer, id_is_taken, separate};
use super::returning::Returned;
use crate::base::error::{Error, ErrorKind, Remedy, Result};
use crate::engine::{Trial, Trials, Undone};
use crate::expr::{Reads, Scope};
use crate::history::EntryNumber;
use crate::memory::Meter;
use crate::scores::Measure;
use crate::spec::{Definition, Expanded, Limits, Model, ModelSpec};

/// Whether so many declarations have failed, or one so badly, that the rest need not be checked.
pub fn has_too_many(problems: &[Error]) -> bool {
    const MOST_PROBLEMS: usize = 50;
    problems.len() > MOST_PROBLEMS || problems.last().is_some_and(|problem| problem.kind() == ErrorKind::TooLarge)
}

/// Checks the sums of so many tested `models`.
pub fn check_sums(definition: &Definition, limits: &Limits, models: f64) -> Result<()> {
    limits.check_cells(
        models,
        "models",
        definition.bootstrap.replicates * Measure::of(definition.score).series_per_model(),
    )
}

/// Checks so many `models` before they are screened. With a holdout, only those that pass will have sums.
pub fn check_count(definition: &Definition, limits: &Limits, models: f64) -> Result<()> {
    if definition.holdout.is_some() { limits.check_trials(models) } else { check_sums(definition, limits, models) }
}

#[derive(Default)]
pub struct Additions {
    pub models: Trials,
    /// Models that were already in the test.
    pub repeated: usize,
    /// The lost trials that come back, by their numbers, each as it then is.
    pub restored: IndexMap<usize, Trial>,
    /// Ids that had been dropped, and are declared again.
    pub undropped: Vec<String>,
    pub required: Reads,
    pub offered: Vec<u64>,
}

impl Additions {
    /// Puts the restored trials in their places among a search's `trials`.
    pub fn restore(&self, trials: &mut Trials) {
        for (&number, trial) in &self.restored {
            trials[number] = trial.clone();
        }
    }

    /// Whether the `catalog` already has these declarations, and the models that they stand for.
    pub fn are_known(&self, specs: &[ModelSpec], catalog: &Catalog) -> bool {
        self.models.is_empty()
            && self.undropped.is_empty()
            && specs.iter().all(|spec| catalog.declared.contains_key(&hash_declaration(spec)))
            && self.offered.iter().all(|set| catalog.offered.contains(set))
    }
}

/// Expands declarations for one entry.
pub struct Expander<'a> {
    pub entry: EntryNumber,
    pub catalog: &'a Catalog,
    /// The catalog's models, unless they are all being bound afresh.
    pub existing: &'a Trials,
    pub scope: Scope<'a>,
    pub definition: &'a Definition,
    pub limits: &'a Limits,
    pub returned: Returned<'a>,
    /// The search's footprint before the entry.
    pub charged: f64,
}

impl Expander<'_> {
    /// Expands the `declarations`, and reports every one that fails.
    pub fn expand(&self, declarations: &[Declaration], meter: &mut Meter, problems: &mut Vec<Error>) -> Additions {
        let mut additions = Additions::default();
        // Rows that do not even fit the target or the benchmark are at fault themselves.
        let fits_protocol = problems.is_empty();
        if let Err(problem) = self.add_to_new_assets(meter, &mut additions) {
            problems.push(problem);
            return additions;
        }
        for (index, declaration) in declarations.iter().enumerate() {
            if let Err(problem) = self.add(declaration, meter, &mut additions) {
                let problem = problem.at(declaration.spec.place(index));
                problems.push(match declaration.entry {
                    entry if entry == self.entry || !fits_protocol => problem,
                    entry => problem.corrected_by(Remedy::UndoModels { entry }),
                });
                if has_too_many(problems) {
                    break;
                }
            }
        }
        additions
    }

    /// Gives each asset that the entry brings a version of every model that is still active on another.
    fn add_to_new_assets(&self, meter: &mut Meter, additions: &mut Additions) -> Result<()> {
        let Some((panel, columns)) = separate(&self.scope, self.definition).zip(self.scope.columns) else {
            return Ok(());
        };
        let [had_columns, has_columns] = [&*self.catalog.columns, columns].map(|columns| panel.assets_among(columns));
        let new_assets =
            Vec::from_iter(Asset::all(panel).filter(|new| has_columns[new.number] && !had_columns[new.number]));
        if new_assets.is_empty() {
            return Ok(());
        }
        let mut families = IndexMap::new();
        for (id, trial) in self.existing.iter().filter(|(_, trial)| !trial.is_retired()) {
            if let Model::OnAsset(asset, formula) = &*trial.model {
                families.entry(&id[..id.len() - panel.assets()[*asset].len() - 1]).or_insert((formula, trial));
            }
        }
        for asset in new_assets {
            for (family, &(formula, sibling)) in &families {
                let id = asset.id(family);
                let model = Arc::new(Model::OnAsset(asset.number, formula.clone()));
                if self.existing.get(id.as_str()).is_none_or(|known| known.undone.is_some())
                    && !self.restore(&id, &model, sibling.declared_in, additions)
                {
                    let trial = Trial { model, registered_after: None, joined_in: self.entry, ..sibling.clone() };
                    self.admit(id, trial, meter, additions)?;
                }
            }
        }
        Ok(())
    }

    fn add(&self, declaration: &Declaration, meter: &mut Meter, additions: &mut Additions) -> Result<()> {
        let offer = Offer::new(&declaration.spec, &self.scope, self.definition)?;
        check_count(self.definition, self.limits, offer.count())?;
        // An earlier declaration brings no family back that is dropped or retired. Those that are active have
        // reached the new assets already.
        let is_over = |family: &str| {
            let sibling = self.existing.get(offer.assets[0].id(family).as_str());
            self.catalog.dropped.contains(family) || sibling.is_some_and(|trial| !trial.retired_by.is_empty())
        };
        let offered =
            offer.each(|expanded, family| match declaration.entry != self.entry && family.is_some_and(is_over) {
                true => Ok(()),
                false => self.add_model(expanded, declaration, meter, additions),
            })?;
        additions.offered.extend(offered);
        Ok(())
    }

    fn add_model(
        &self,
        expanded: Expanded,
        declaration: &Declaration,
        meter: &mut Meter,
        additions: &mut Additions,
    ) -> Result<()> {
        let Expanded { id, model, wording } = expanded;
        if self.catalog.dropped.contains(&id) {
            if declaration.entry != self.entry {
                return Ok(());
            }
            additions.undropped.push(id.clone());
        }
        // A strategy's own column may stop; a column that a formula reads may not.
        let own_column = model.column().filter(|_| declaration.spec.columns.is_some());
        let requires_columns = own_column.is_none();
        let undone = &self.catalog.undone_columns;
        let was_undone = |name: &String| {
            undone.contains(name) || self.scope.features.panel().is_some_and(|panel| panel.lies_within(name, undone))
        };
        let is_sent_again = declaration.entry == self.entry || own_column.is_some_and(was_undone);
        let known = self.existing.get(id.as_str()).filter(|known| !(known.undone.is_some() && is_sent_again));
        if requires_columns && known.is_none_or(|known| !known.is_retired()) {
            for expr in model.expressions() {
                additions.required.add(expr, self.scope.features);
            }
        }
        if !self.definition.keeps(&id) {
            return Ok(());
        }
        match known.or_else(|| additions.models.get(id.as_str())) {
            Some(known) if *known.model == model => additions.repeated += 1,
            Some(_) => return Err(id_is_taken(&id)),
            None => {
                if !self.restore(&id, &model, declaration.entry, additions) {
                    let trial = Trial::new(model, wording.to_string(), declaration.entry);
                    let trial = Trial { requires_columns, joined_in: self.entry, ..trial };
                    self.admit(id, trial, meter, additions)?;
                }
            }
        }
        Ok(())
    }

    /// Brings back the lost trial `id`, if it is this `model` and its values have returned. Returns whether it does.
    fn restore(&self, id: &str, model: &Model, declared_in: EntryNumber, additions: &mut Additions) -> bool {
        let Some((number, _, lost)) = self.existing.get_full(id) else { return false };
        let comes_back =
            lost.undone == Some(Undone::WithValues) && *lost.model == *model && self.returned.has_values_of(model);
        if comes_back {
            additions
                .restored
                .insert(number, Trial { undone: None, declared_in, joined_in: self.entry, ..lost.clone() });
        }
        comes_back
    }

    /// Adds a trial, if the limits allow.
    fn admit(&self, id: String, trial: Trial, meter: &mut Meter, additions: &mut Additions) -> Result<()> {
        let number = self.existing.len() + additions.models.len();
        check_count(self.definition, self.limits, (number + 1) as f64)?;
        meter.add_listing(&id, &trial);
        if self.definition.holdout.is_none() {
            meter.add_scoring(&trial, number);
        }
        self.limits.check_growth(self.charged, meter.bytes())?;
        additions.models.insert(id.into(), trial);
        Ok(())
    }
}
