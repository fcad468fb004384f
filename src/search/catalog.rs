//! What a search knows by name: columns, features and models.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::base::names::Names;
use crate::base::random::hash_text;
use crate::engine::{TrialCounts, Trials, Undone};
use crate::expr::{Dependents, Reads};
use crate::forecast::Protocol;
use crate::history::EntryNumber;
use crate::spec::ModelSpec;
use crate::spec::decode::as_json;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Catalog {
    pub columns: Arc<Names>,
    /// The columns that went with an undone entry. Models may still read them, and they may come again.
    pub undone_columns: Names,
    /// The columns and fields that every batch of new rows must have.
    pub required: Names,
    /// The columns and fields that are themselves a model's returns.
    pub columns_of_returns: Arc<Names>,
    pub features: IndexMap<String, String>,
    pub models: Trials,
    /// Declarations to expand again: all of them at the first rows, and after that those of
    /// `columns`, whenever a column appears.
    pub open_declarations: Vec<Declaration>,
    /// The declarations of `columns` that have found all that they name, for now.
    pub closed_declarations: Vec<Declaration>,
    /// A hash of every declaration made, with the entry that first made it.
    pub declared: BTreeMap<u64, EntryNumber>,
    /// The entry of the first of them.
    pub first_declared: Option<EntryNumber>,
    /// The hashes of the declarations that were undone, and have not been made again.
    pub withdrawn: BTreeSet<u64>,
    /// The ids that were retired before any row was scored. An open declaration does not bring them back.
    pub dropped: BTreeSet<String>,
    /// In a shard: a hash of each set of models offered, kept here or not.
    pub offered: BTreeSet<u64>,
    pub counts: TrialCounts,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Declaration {
    pub entry: EntryNumber,
    #[serde(with = "as_json")]
    pub spec: ModelSpec,
}

impl Catalog {
    /// Notes an entry's declarations, which have been expanded.
    pub fn declare(&mut self, specs: &[ModelSpec], entry: EntryNumber) {
        for spec in specs {
            self.first_declared.get_or_insert(entry);
            self.withdrawn.remove(&hash_declaration(spec));
            let is_new = *self.declared.entry(hash_declaration(spec)).or_insert(entry) == entry;
            if is_new || self.open_declarations.iter().all(|open| open.spec != *spec) {
                self.open_declarations.push(Declaration { entry, spec: spec.clone() });
            }
        }
    }

    /// Once names are settled, a declaration stays open only if it can match columns that appear later.
    pub fn close_declarations(&mut self) {
        let is_known = |name: &String| self.columns.contains(name);
        self.open_declarations.retain(|open| open.spec.columns.is_some());
        let has_all = |open: &mut Declaration| open.spec.columns.iter().all(|columns| columns.of.iter().all(is_known));
        self.closed_declarations.extend(self.open_declarations.extract_if(.., has_all));
    }

    /// After a correction: requires only the columns that the target, the benchmark or an active
    /// model reads. A shard cannot tell which of the others' models are active, and leaves those to them.
    pub fn take_stock(&mut self, protocol: &Protocol) {
        let active = self.models.values().filter(|trial| trial.requires_columns && !trial.is_retired());
        let mut reads = Reads::default();
        for expr in protocol.expressions().chain(active.flat_map(|trial| trial.model.expressions())) {
            reads.add(expr, &protocol.features);
        }
        self.required = reads.columns;
        self.count(protocol);
    }

    pub fn count(&mut self, protocol: &Protocol) {
        let readers = Dependents::of(&self.undone_columns, &protocol.features);
        let abandoned = self.counts.abandoned;
        self.counts = TrialCounts { retired: abandoned, lost: abandoned, stranded: 0, abandoned };
        for trial in self.models.values() {
            let is_lost = trial.undone == Some(Undone::WithValues);
            self.counts.retired += usize::from(trial.is_retired());
            self.counts.lost += usize::from(is_lost);
            self.counts.stranded += usize::from(!is_lost && trial.model.is_among(&readers));
        }
    }

    /// Takes in new models. An undone one that had the same id stays, under another.
    pub fn add(&mut self, models: Trials) {
        for (id, trial) in models {
            if let Some((index, _, undone)) = self.models.get_full(&id) {
                let mut other_id = format!("{id} (entry {})", undone.joined_in);
                while self.models.replace_index(index, other_id.as_str().into()).is_err() {
                    other_id.push('\'');
                }
            }
            self.models.insert(id, trial);
        }
    }
}

pub fn hash_declaration(spec: &ModelSpec) -> u64 {
    hash_text(&serde_json::to_string(spec).expect("a model is plain data"))
}
