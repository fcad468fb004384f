//! What a search knows by name: columns, features and models, and how declarations add to them.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::trial::{Trial, Trials};
use crate::base::error::{At, Error, ErrorKind, Result, fault};
use crate::base::names::{Names, excerpt};
use crate::base::random::{hash_text, mix};
use crate::base::time::Axis;
use crate::expr::{Expr, Features, Scope};
use crate::forecast::Protocol;
use crate::spec::decode::as_json;
use crate::spec::{Definition, Expanded, Expansion, Limits, Model, ModelSpec};

/// The longest id. Ids are kept for ever, in memory.
const LONGEST_ID: usize = 10_000;

#[derive(Default, Serialize, Deserialize)]
pub struct Catalog {
    pub columns: Arc<Names>,
    /// The columns that every batch of new rows must have.
    pub required: Names,
    pub features: IndexMap<String, String>,
    pub models: Trials,
    /// Declarations to expand again: all of them at the first rows, and after that those of
    /// `columns`, whenever a column appears.
    #[serde(with = "as_json")]
    pub open_declarations: Vec<ModelSpec>,
    /// A hash of every declaration made.
    pub declared: BTreeSet<u64>,
    /// In a shard: a hash of each set of models offered, kept here or not.
    pub offered: BTreeSet<u64>,
}

impl Catalog {
    /// Notes declarations that have been expanded.
    pub fn declare(&mut self, specs: &[ModelSpec]) {
        for spec in specs {
            if self.declared.insert(hash_declaration(spec)) {
                self.open_declarations.push(spec.clone());
            }
        }
    }

    /// Once names are settled, a declaration stays open only if it can match columns that appear later.
    pub fn close_declarations(&mut self) {
        let is_known = |name: &String| self.columns.contains(name);
        self.open_declarations
            .retain(|spec| spec.columns.as_ref().is_some_and(|columns| !columns.of.iter().all(is_known)));
    }

    /// Whether these declarations, with the models that they stand for, are all known already.
    pub fn has_all(&self, specs: &[ModelSpec], additions: &Additions) -> bool {
        additions.models.is_empty()
            && specs.iter().all(|spec| self.declared.contains(&hash_declaration(spec)))
            && additions.offered.iter().all(|set| self.offered.contains(set))
    }
}

pub fn hash_declaration(spec: &ModelSpec) -> u64 {
    hash_text(&serde_json::to_string(spec).expect("a model is plain data"))
}

/// Binds a definition to columns. The protocol is complete only if there is no problem.
pub fn bind_protocol(
    definition: &Definition,
    features: &IndexMap<String, String>,
    columns: Option<&Names>,
    axis: Option<Axis>,
    limits: &Limits,
    problems: &mut Vec<Error>,
) -> Protocol {
    let (features, found) = Features::default().extended(features.iter(), columns, limits.sizes());
    problems.extend(found);
    let scope = Scope::new(&features, columns, limits.sizes());
    let mut note = |problem: Error| problems.push(problem);
    let target = definition.target.as_ref().and_then(|text| scope.bind(text).at("target").map_err(&mut note).ok());
    let mut benchmark = Model::Expression(definition.benchmark.kind(), Expr::number(f64::NAN));
    let bound = Expansion::new(&definition.benchmark, scope, definition).and_then(|expansion| {
        expansion.each(&mut |expanded| {
            benchmark = expanded.model;
            Ok(())
        })
    });
    bound.at("benchmark").unwrap_or_else(&mut note);
    let span = axis.and_then(|axis| definition.span(axis).map_err(&mut note).ok()).unwrap_or((i64::MIN, i64::MAX));
    let Definition { horizon, warmup, score, cost, worst_loss, .. } = *definition;
    Protocol { features, target, benchmark: Arc::new(benchmark), horizon, span, warmup, score, cost, worst_loss }
}

/// The models that some declarations add.
#[derive(Default)]
pub struct Additions {
    pub models: Trials,
    /// Models that were already in the test.
    pub repeated: usize,
    pub required: Names,
    pub offered: Vec<u64>,
}

impl Additions {
    /// Makes the columns that `expressions` name required.
    pub fn require<'a>(&mut self, expressions: impl Iterator<Item = &'a Arc<Expr>>) {
        for expr in expressions {
            expr.columns(&mut |name| _ = self.required.insert(name.clone()));
        }
    }

    /// Expands `specs` on top of `existing`, and reports every declaration that fails.
    pub fn expand(
        specs: &[ModelSpec],
        existing: &Trials,
        scope: Scope,
        definition: &Definition,
        limits: &Limits,
        problems: &mut Vec<Error>,
    ) -> Self {
        let mut additions = Self::default();
        for (index, spec) in specs.iter().enumerate() {
            if let Err(problem) = additions.add(spec, existing, scope, definition, limits) {
                let stop = problem.kind() == ErrorKind::TooLarge || problems.len() >= 50;
                problems.push(problem.at(spec.place(index)));
                if stop {
                    break;
                }
            }
        }
        additions
    }

    fn add(
        &mut self,
        spec: &ModelSpec,
        existing: &Trials,
        scope: Scope,
        definition: &Definition,
        limits: &Limits,
    ) -> Result<()> {
        let expansion = Expansion::new(spec, scope, definition)?;
        let check_size = |models: f64| {
            limits.check_cells(models, "models", definition.bootstrap.replicates * definition.score.moments())
        };
        check_size((expansion.count() / definition.shard.map_or(1.0, |shard| shard.count as f64)).floor())?;
        let mut offered = 0u64;
        let mut seen = HashSet::new();
        expansion.each(&mut |Expanded { id, model, wording }| {
            if id.len() > LONGEST_ID {
                return Err(fault!(TooLarge, "an id may have {LONGEST_ID} bytes; give this model a shorter `id`"));
            }
            // A strategy's own column may stop; a column that a formula reads may not.
            if spec.columns.is_none() {
                self.require(
                    model.expressions().filter(|expr| spec.subsets.is_none() || seen.insert(Arc::clone(expr))),
                );
            }
            if let Some(shard) = definition.shard {
                offered = offered.wrapping_add(mix(0, hash_text(&id)));
                if !shard.keeps(&id) {
                    return Ok(());
                }
            }
            match existing.get(id.as_str()).or_else(|| self.models.get(id.as_str())) {
                Some(known) if *known.model == model => self.repeated += 1,
                Some(_) => {
                    return Err(fault!(
                        Conflict,
                        "the id `{}` belongs to a different model; give this one an `id` of its own",
                        excerpt(&id)
                    ));
                }
                None => {
                    check_size((existing.len() + self.models.len() + 1) as f64)?;
                    let definition = wording.to_string().into();
                    self.models.insert(id.into(), Trial { model: Arc::new(model), definition, registered_after: None });
                }
            }
            Ok(())
        })?;
        self.offered.extend((offered != 0).then_some(offered));
        Ok(())
    }
}
