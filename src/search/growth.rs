//! What a delivery adds to a search's catalog.

use std::sync::Arc;

use indexmap::IndexMap;

use super::Delivery;
use super::additions::Additions;
use super::catalog::Catalog;
use super::phase::{Phase, Settled};
use crate::base::names::Names;
use crate::history::EntryNumber;
use crate::memory::Footprint;
use crate::spec::Kind;

/// What a delivery adds to the [`Catalog`].
pub struct Growth {
    pub vocabulary: Vocabulary,
    pub additions: Additions,
    /// Whether the additions are all the models there are, bound afresh to the first rows.
    pub settles: bool,
    /// What the delivery adds to the footprint. If it settles the search, this is the whole footprint.
    pub footprint: Footprint,
}

/// The names that expressions can use once a delivery is applied.
pub struct Vocabulary {
    pub columns: Arc<Names>,
    /// All the features, if the delivery brings any.
    pub features: Option<IndexMap<String, String>>,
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

impl Vocabulary {
    pub fn after(catalog: &Catalog, delivery: &Delivery) -> Self {
        let all_features = || catalog.features.clone().into_iter().chain(delivery.features.clone()).collect();
        Self {
            columns: delivery.frames().fold(catalog.columns.clone(), |columns, frame| union(columns, &frame.names)),
            features: (!delivery.features.is_empty()).then(all_features),
        }
    }
}

impl Catalog {
    /// Takes in the growth that an entry's `delivery` brought, which leaves the search in `phase`.
    pub(super) fn grow(&mut self, growth: Growth, delivery: &Delivery, entry: EntryNumber, phase: &Phase) {
        let Growth { vocabulary, additions, settles, .. } = growth;
        self.columns = vocabulary.columns;
        if let Some(features) = vocabulary.features {
            self.features = features;
        }
        if settles {
            self.models.clear();
            self.offered.clear();
        }
        self.declare(&delivery.models, entry);
        for id in &additions.undropped {
            self.dropped.remove(id);
        }
        additions.restore(&mut self.models);
        self.offered.extend(additions.offered);
        for column in additions
            .models
            .values()
            .filter(|trial| trial.model.kind() == Kind::Returns)
            .filter_map(|trial| trial.model.column())
        {
            if !self.columns_of_returns.contains(column) {
                Arc::make_mut(&mut self.columns_of_returns).insert(column.clone());
            }
        }
        self.add(additions.models);
        if let Some(Settled { protocol, .. }) = phase.settled() {
            if self.undone_columns.iter().any(|name| self.columns.contains(name)) {
                self.undone_columns.retain(|name| !self.columns.contains(name));
                self.count(protocol);
            }
            self.close_declarations();
            self.required.extend(additions.required.columns);
        }
    }
}
