//! The ids of all the models that the batches will have.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use indexmap::IndexMap;

use super::size::batch_size;
use crate::base::error::Result;
use crate::scores::Measure;
use crate::search::offer::{Offer, id_is_taken};
use crate::spec::{Expanded, SearchSpec};

#[derive(Default)]
pub struct Ids {
    /// The ids in order, each with a hash of its model, which tells one that is repeated from another of that id.
    hashes: IndexMap<Arc<str>, u64>,
    hasher: RandomState,
}

impl Ids {
    pub fn len(&self) -> usize {
        self.hashes.len()
    }

    pub fn at(&self, number: usize) -> &Arc<str> {
        self.hashes.get_index(number).expect("a model has this number").0
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<str>> {
        self.hashes.keys()
    }

    /// Adds the new ids that this shard keeps, if the limits allow. Returns what [`Offer::each`] does.
    pub fn list(&mut self, offer: &Offer, spec: &SearchSpec) -> Result<Option<u64>> {
        let SearchSpec { definition, limits, .. } = spec;
        let batch = batch_size(spec) as f64;
        let check_size = |models: f64| {
            limits.check_trials(models)?;
            limits.check_cells(
                models.min(batch),
                "models",
                definition.bootstrap.replicates * Measure::of(definition.score).series_per_model(),
            )
        };
        check_size(offer.count())?;
        offer.each(|Expanded { id, model, .. }, _| {
            let hash = self.hasher.hash_one(model);
            if definition.keeps(&id) && *self.hashes.entry(id.as_str().into()).or_insert(hash) != hash {
                return Err(id_is_taken(&id));
            }
            check_size(self.len() as f64)
        })
    }
}
