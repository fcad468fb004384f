//! From declarations to the models that they add to a search.

use std::sync::Arc;

use super::EntryNumber;
use super::catalog::{Catalog, Declaration};
use super::footprint::Meter;
use super::trial::{Trial, Trials};
use crate::base::error::{Error, ErrorKind, Remedy, Result, fault};
use crate::base::names::excerpt;
use crate::base::random::{hash_text, mix};
use crate::expr::{Reads, Scope};
use crate::spec::{Definition, Expanded, Expansion, Limits};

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

impl Expander<'_> {
    /// Reports every declaration that fails.
    pub fn expand(&self, declarations: &[Declaration], meter: &mut Meter, problems: &mut Vec<Error>) -> Additions {
        let mut additions = Additions::default();
        // Rows that do not even fit the target or the benchmark are at fault themselves.
        let fits_protocol = problems.is_empty();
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

    fn add(&self, declaration: &Declaration, meter: &mut Meter, additions: &mut Additions) -> Result<()> {
        let expansion = Expansion::new(&declaration.spec, self.scope, self.definition)?;
        let shard = self.definition.shard;
        self.check_size((expansion.count() / shard.map_or(1.0, |shard| shard.count as f64)).floor())?;
        let mut offered = 0u64;
        expansion.each(&mut |expanded| {
            if expanded.id.len() > LONGEST_ID {
                return Err(fault!(TooLarge, "an id may have {LONGEST_ID} bytes; give this model a shorter `id`"));
            }
            if shard.is_some() {
                offered = offered.wrapping_add(mix(0, hash_text(&expanded.id)));
            }
            self.add_model(expanded, declaration, meter, additions)
        })?;
        additions.offered.extend((offered != 0).then_some(offered));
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
        let is_sent_again = declaration.entry == self.entry
            || own_column.is_some_and(|column| self.catalog.undone_columns.contains(column));
        let known = self.existing.get(id.as_str()).filter(|known| !(known.undone.is_some() && is_sent_again));
        if requires_columns && known.is_none_or(|known| !known.is_retired()) {
            for expr in model.expressions() {
                additions.required.add(expr, self.scope.features);
            }
        }
        if self.definition.shard.is_some_and(|shard| !shard.keeps(&id)) {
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
                let number = self.existing.len() + additions.models.len();
                self.check_size((number + 1) as f64)?;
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
                meter.add_trial(&id, &trial, number);
                self.limits.check_growth(self.charged, meter.bytes())?;
                additions.models.insert(id.into(), trial);
            }
        }
        Ok(())
    }
}
