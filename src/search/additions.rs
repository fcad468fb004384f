//! From declarations to the models that they add to a search.

use std::sync::Arc;

use indexmap::IndexMap;

use super::EntryNumber;
use super::catalog::{Catalog, Declaration};
use super::footprint::Meter;
use super::trial::{Trial, Trials};
use crate::base::error::{Error, ErrorKind, Remedy, Result, fault};
use crate::base::names::excerpt;
use crate::base::random::{hash_text, mix};
use crate::expr::{Panel, Reads, Scope};
use crate::spec::{Combine, Definition, Expanded, Expansion, Limits, Model};

/// The longest id. Ids are kept for ever, in memory.
const LONGEST_ID: usize = 10_000;
const MOST_PROBLEMS: usize = 50;

#[derive(Default)]
pub struct Additions {
    pub models: Trials,
    /// Models that were already in the test.
    pub repeated: usize,
    /// Ids that had been dropped, and are declared again.
    pub undropped: Vec<String>,
    pub required: Reads,
    pub offered: Vec<u64>,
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
    /// The search's footprint before the entry.
    pub charged: f64,
}

/// An asset on which each model is tried by itself.
#[derive(Clone, Copy)]
struct Asset<'a> {
    number: usize,
    name: &'a str,
}

impl<'a> Asset<'a> {
    fn all(panel: &'a Panel) -> impl Iterator<Item = Self> {
        panel.assets().iter().enumerate().map(|(number, name)| Self { number, name })
    }

    fn id(self, family: &str) -> String {
        format!("{family}@{}", self.name)
    }
}

impl Expander<'_> {
    /// Reports every declaration that fails.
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
                let stop = problem.kind() == ErrorKind::TooLarge || problems.len() >= MOST_PROBLEMS;
                let problem = problem.at(declaration.spec.place(index));
                problems.push(match declaration.entry {
                    entry if entry == self.entry || !fits_protocol => problem,
                    entry => problem.mended_by(Remedy::UndoModels { entry }),
                });
                if stop {
                    break;
                }
            }
        }
        additions
    }

    fn check_size(&self, models: f64) -> Result<()> {
        self.limits.check_cells(
            models,
            "models",
            self.definition.bootstrap.replicates * self.definition.score.moments(),
        )
    }

    /// The panel, if its assets are tried separately.
    fn separate(&self) -> Option<&Panel> {
        self.scope.features.panel().filter(|_| self.definition.combine == Combine::Separate).map(|panel| &**panel)
    }

    /// Those on which a new model is tried. With all columns undone, that is every asset that there has been.
    fn assets(&self) -> Vec<Asset<'_>> {
        let Some((panel, columns)) = self.separate().zip(self.scope.columns) else { return Vec::new() };
        let has_columns = panel.assets_among(columns);
        let are_all_undone = !has_columns.contains(&true);
        Asset::all(panel).filter(|asset| has_columns[asset.number] || are_all_undone).collect()
    }

    /// Gives each asset that the entry brings a version of every model that is still active on another.
    fn add_to_new_assets(&self, meter: &mut Meter, additions: &mut Additions) -> Result<()> {
        let Some((panel, columns)) = self.separate().zip(self.scope.columns) else { return Ok(()) };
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
                if self.existing.get(id.as_str()).is_none_or(|known| known.undone.is_some()) {
                    let model = Arc::new(Model::OnAsset(asset.number, formula.clone()));
                    let trial = Trial { model, registered_after: None, joined_in: self.entry, ..sibling.clone() };
                    self.admit(id, trial, meter, additions)?;
                }
            }
        }
        Ok(())
    }

    fn add(&self, declaration: &Declaration, meter: &mut Meter, additions: &mut Additions) -> Result<()> {
        let expansion = Expansion::new(&declaration.spec, self.scope, self.definition)?;
        let shard = self.definition.shard;
        let assets = self.assets();
        let count = expansion.count() * assets.len().max(1) as f64;
        self.check_size((count / shard.map_or(1.0, |shard| shard.count as f64)).floor())?;
        // An asset at a time, so that its regressions share their moments.
        for asset in assets.iter().copied().map(Some).chain(assets.is_empty().then_some(None)) {
            let mut offered = 0u64;
            let is_first = asset.is_none_or(|asset| asset.number == assets[0].number);
            expansion.each(&mut |expanded| {
                if expanded.id.len() > LONGEST_ID {
                    return Err(fault!(TooLarge, "an id may have {LONGEST_ID} bytes; give this model a shorter `id`"));
                }
                if shard.is_some() && is_first {
                    offered = offered.wrapping_add(mix(0, hash_text(&expanded.id)));
                }
                match asset {
                    Some(asset) => self.add_on_asset(expanded, asset, &assets, declaration, meter, additions),
                    None => self.add_model(expanded, declaration, meter, additions),
                }
            })?;
            additions.offered.extend((offered != 0).then_some(offered));
        }
        Ok(())
    }

    /// An earlier declaration brings no model back that is dropped or retired. Those that are active have
    /// [reached the new assets](Self::add_to_new_assets) already.
    fn add_on_asset(
        &self,
        Expanded { id: family, model, wording }: Expanded,
        asset: Asset,
        assets: &[Asset],
        declaration: &Declaration,
        meter: &mut Meter,
        additions: &mut Additions,
    ) -> Result<()> {
        let is_over = || {
            let sibling = self.existing.get(assets[0].id(&family).as_str());
            self.catalog.dropped.contains(&family) || sibling.is_some_and(|trial| !trial.retired_by.is_empty())
        };
        if declaration.entry != self.entry && is_over() {
            return Ok(());
        }
        let model = Model::OnAsset(asset.number, Arc::new(model));
        self.add_model(Expanded { id: asset.id(&family), model, wording }, declaration, meter, additions)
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
            Some(_) => {
                let id = excerpt(&id);
                return Err(fault!(
                    Conflict,
                    "the id `{id}` belongs to a different model; give this one an `id` of its own"
                ));
            }
            None => {
                let trial = Trial {
                    model: Arc::new(model),
                    definition: wording.to_string().into(),
                    requires_columns,
                    registered_after: None,
                    declared_in: declaration.entry,
                    joined_in: self.entry,
                    retired_by: Vec::new(),
                    undone: None,
                };
                self.admit(id, trial, meter, additions)?;
            }
        }
        Ok(())
    }

    /// Adds a trial, if the limits allow.
    fn admit(&self, id: String, trial: Trial, meter: &mut Meter, additions: &mut Additions) -> Result<()> {
        let number = self.existing.len() + additions.models.len();
        self.check_size((number + 1) as f64)?;
        meter.add_trial(&id, &trial, number);
        self.limits.check_growth(self.charged, meter.bytes())?;
        additions.models.insert(id.into(), trial);
        Ok(())
    }
}
