//! What a delivery adds to a search's names and models, in each of its phases.

use std::sync::Arc;

use indexmap::IndexMap;

use super::additions::{Additions, Expander};
use super::assets::panel_of;
use super::catalog::{Declaration, bind_protocol};
use super::change::{CatalogChange, Draft};
use super::footprint::{Footprint, Meter};
use super::trial::Trials;
use super::{Catalog, Delivery, EntryNumber, History, Phase, Search, Settled};
use crate::base::error::{Error, Result};
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::expr::Scope;
use crate::forecast::Protocol;
use crate::spec::Limits;

/// What a delivery adds to the [`Catalog`].
pub struct Growth {
    vocabulary: Vocabulary,
    pub additions: Additions,
    /// Whether the additions are all the models there are, bound afresh to the first rows.
    pub settles: bool,
    /// What it adds to the footprint; if it settles, the whole of that.
    pub footprint: Footprint,
}

/// The names that expressions can use once a delivery is applied.
struct Vocabulary {
    columns: Arc<Names>,
    /// All of them, if the delivery brings any.
    features: Option<IndexMap<String, String>>,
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
    fn after(catalog: &Catalog, delivery: &Delivery) -> Self {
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
        self.offered.extend(additions.offered);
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

impl Search {
    pub(super) fn draft_delivery(&self, delivery: &Delivery, limits: &Limits) -> Result<Draft> {
        let vocabulary = Vocabulary::after(&self.catalog, delivery);
        let history = self.history.with(delivery)?;
        let axis = delivery.frames().map(|frame| frame.axis).max();
        let settles = self.phase.settled().is_none() && axis.is_some();
        let empty = Footprint::default();
        let mut meter = Meter::new(if settles { &empty } else { &self.footprint }, &self.spec.definition);
        meter.add_columns(self.catalog.columns.len(), vocabulary.columns.len());
        if !self.records.is_empty() {
            meter.add_record(delivery);
        }
        let mut binder = Binder { search: self, delivery, vocabulary: &vocabulary, history: &history, limits, meter };
        let (mut additions, phase) = match (&self.phase, axis) {
            (Phase::Provisional { expected_columns }, None) => {
                (binder.declare(expected_columns.as_deref())?, self.phase.clone())
            }
            (Phase::Provisional { .. }, Some(axis)) => binder.settle(axis)?,
            (Phase::Settled(settled), axis) => {
                let settled = binder.on_axis(settled, axis)?;
                binder.extend(&settled)?
            }
        };
        // Declarations that are only expanded again were not sent twice.
        if delivery.models.is_empty() {
            additions.repeated = 0;
        }
        let has_news = axis.is_some() || !delivery.features.is_empty() || !delivery.discards.is_empty();
        let is_void = !has_news && self.catalog.has_all(&delivery.models, &additions);
        if !is_void {
            limits.check_growth(self.footprint.bytes(), binder.meter.bytes())?;
        }
        let footprint = binder.meter.added;
        let catalog = CatalogChange::Grow(Box::new(Growth { vocabulary, additions, settles, footprint }));
        Ok(Draft { is_void, catalog, phase, history })
    }
}

/// Binds a delivery's names. There is one method for each way through the phases.
struct Binder<'a> {
    search: &'a Search,
    delivery: &'a Delivery,
    vocabulary: &'a Vocabulary,
    /// With the delivery's rows.
    history: &'a History,
    limits: &'a Limits,
    meter: Meter<'a>,
}

impl Binder<'_> {
    fn declare(&mut self, expected_columns: Option<&Names>) -> Result<Additions> {
        if self.delivery.models.is_empty() && self.delivery.features.is_empty() {
            return Ok(Additions::default());
        }
        let mut problems = Vec::new();
        let protocol = self.bind(expected_columns, None, &mut problems);
        self.expand(&[], &self.search.catalog.models, &protocol, expected_columns, problems)
    }

    /// The models were declared before any data, so they see the first rows live.
    fn settle(&mut self, axis: Axis) -> Result<(Additions, Phase)> {
        let columns = Some(&*self.vocabulary.columns);
        let mut problems = Vec::new();
        let protocol = Arc::new(self.bind(columns, Some(axis), &mut problems));
        self.meter.add_protocol(&protocol);
        let declarations = &self.search.catalog.open_declarations;
        let mut additions = self.expand(declarations, &Trials::new(), &protocol, columns, problems)?;
        for expr in protocol.expressions().chain(protocol.features.definitions().values()) {
            additions.required.add(expr, &protocol.features);
        }
        Ok((additions, Phase::Settled(Settled { axis, protocol })))
    }

    /// Once all its times are undone, a search takes times of any kind again.
    fn on_axis(&self, settled: &Settled, sent: Option<Axis>) -> Result<Settled> {
        Ok(match (self.search.axis(), sent) {
            (_, None) => settled.clone(),
            (Some(stored), Some(sent)) => Settled { axis: stored.max(sent), ..settled.clone() },
            (None, Some(axis)) => {
                let span = self.search.spec.definition.span(axis)?;
                Settled { axis, protocol: Arc::new(Protocol { span, ..Protocol::clone(&settled.protocol) }) }
            }
        })
    }

    fn extend(&mut self, settled: &Settled) -> Result<(Additions, Phase)> {
        let catalog = &self.search.catalog;
        let columns = &*self.vocabulary.columns;
        let has_new_names = columns.len() > catalog.columns.len() || !self.delivery.features.is_empty();
        if !has_new_names && self.delivery.models.is_empty() {
            return Ok((Additions::default(), Phase::Settled(settled.clone())));
        }
        let mut problems = Vec::new();
        let mut protocol = settled.protocol.clone();
        if let Some(panel) = settled.protocol.features.panel().filter(|_| has_new_names) {
            let panel = panel_of(&self.search.spec.definition, panel, Some(columns));
            let features = protocol.features.clone().with_panel(panel);
            self.meter.add_assets(&features);
            protocol = Arc::new(Protocol { features, ..Protocol::clone(&protocol) });
        }
        if !self.delivery.features.is_empty() {
            protocol = Arc::new(self.with_new_features(&protocol, &mut problems));
            self.meter.add_features(&protocol.features);
        }
        let declarations = if has_new_names { &catalog.open_declarations[..] } else { &[] };
        let mut additions = self.expand(declarations, &catalog.models, &protocol, Some(columns), problems)?;
        for (name, _) in &self.delivery.features {
            additions.required.add(&protocol.features.definitions()[name], &protocol.features);
        }
        // Models that come with rows were chosen by someone who had seen those rows, so they join after them.
        for trial in additions.models.values_mut() {
            trial.registered_after = self.history.last_time();
        }
        Ok((additions, Phase::Settled(Settled { axis: settled.axis, protocol })))
    }

    fn bind(&self, columns: Option<&Names>, axis: Option<Axis>, problems: &mut Vec<Error>) -> Protocol {
        let features = self.vocabulary.features.as_ref().unwrap_or(&self.search.catalog.features);
        bind_protocol(&self.search.spec.definition, features, columns, axis, self.limits, problems)
    }

    /// What is bound stays as it is, though a column that came since may be spelt like one of its formulas.
    fn with_new_features(&self, protocol: &Protocol, problems: &mut Vec<Error>) -> Protocol {
        let texts = self.delivery.features.iter().map(|(name, text)| (name, text));
        let (features, found) = protocol.features.extended(texts, Some(&self.vocabulary.columns), self.limits.sizes());
        problems.extend(found);
        Protocol { features, ..protocol.clone() }
    }

    /// Expands some `earlier` declarations and then the delivery's. It fails with all `problems` so far and its own.
    fn expand(
        &mut self,
        earlier: &[Declaration],
        existing: &Trials,
        protocol: &Protocol,
        columns: Option<&Names>,
        mut problems: Vec<Error>,
    ) -> Result<Additions> {
        let Search { spec, catalog, ledger, footprint, .. } = self.search;
        let entry = ledger.next_entry();
        let own = self.delivery.models.iter().map(|spec| Declaration { entry, spec: spec.clone() });
        let declarations = Vec::from_iter(earlier.iter().cloned().chain(own));
        let scope = Scope::new(&protocol.features, columns, self.limits.sizes());
        let expander = Expander {
            entry,
            catalog,
            existing,
            scope,
            definition: &spec.definition,
            limits: self.limits,
            charged: footprint.bytes(),
        };
        let additions = expander.expand(&declarations, &mut self.meter, &mut problems);
        Error::all(problems).map(|()| additions)
    }
}
