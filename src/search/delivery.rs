//! What a delivery adds to a search's names and models, in each of its phases.

use std::sync::Arc;

use super::Delivery;
use super::additions::{Additions, Expander};
use super::binding::{bind_protocol, panel_of};
use super::catalog::Declaration;
use super::contents::Contents;
use super::draft::{CatalogChange, Draft};
use super::growth::{Growth, Vocabulary};
use super::phase::{Phase, Settled};
use super::returning::Returned;
use crate::base::error::{Error, Result};
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::engine::Trials;
use crate::expr::Scope;
use crate::forecast::Protocol;
use crate::history::History;
use crate::memory::{Footprint, Meter};
use crate::spec::Limits;

/// `footprint` is the search's so far. A search that `keeps_records` in memory is charged for this one.
pub fn draft(
    contents: &Contents,
    delivery: &Delivery,
    footprint: &Footprint,
    keeps_records: bool,
    limits: &Limits,
) -> Result<Draft> {
    let vocabulary = Vocabulary::after(&contents.catalog, delivery);
    let history = delivery.applied_to(&contents.history)?;
    let axis = delivery.frames().map(|frame| frame.axis).max();
    let settles = contents.phase.settled().is_none() && axis.is_some();
    let empty = Footprint::default();
    let mut meter = Meter::new(if settles { &empty } else { footprint }, &contents.spec.definition);
    meter.add_columns(contents.catalog.columns.len(), vocabulary.columns.len());
    if keeps_records {
        meter.add_record(delivery.frames());
    }
    let mut binder = Binder {
        contents,
        charged: footprint.bytes(),
        delivery,
        vocabulary: &vocabulary,
        history: &history,
        limits,
        meter,
    };
    let (mut additions, phase) = match (&contents.phase, axis) {
        (Phase::Provisional { expected_columns }, None) => {
            (binder.declare(expected_columns.as_deref())?, contents.phase.clone())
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
    let is_void = !has_news && additions.are_known(&delivery.models, &contents.catalog);
    if !is_void {
        limits.check_growth(footprint.bytes(), binder.meter.bytes())?;
    }
    let footprint = binder.meter.added;
    let catalog = CatalogChange::Grow(Box::new(Growth { vocabulary, additions, settles, footprint }));
    Ok(Draft { is_void, catalog, phase, history, values_digest: None })
}

/// Binds a delivery's names. There is one method for each way through the phases.
struct Binder<'a> {
    contents: &'a Contents,
    /// The search's footprint before the delivery.
    charged: f64,
    delivery: &'a Delivery,
    vocabulary: &'a Vocabulary,
    /// The history once it has the delivery's rows.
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
        self.expand(&[], &self.contents.catalog.models, &protocol, expected_columns, problems)
    }

    /// The models were declared before any data, so they see the first rows live.
    fn settle(&mut self, axis: Axis) -> Result<(Additions, Phase)> {
        let columns = Some(&*self.vocabulary.columns);
        let mut problems = Vec::new();
        let protocol = Arc::new(self.bind(columns, Some(axis), &mut problems));
        self.meter.add_protocol(&protocol);
        let declarations = &self.contents.catalog.open_declarations;
        let mut additions = self.expand(declarations, &Trials::new(), &protocol, columns, problems)?;
        for expr in protocol.expressions().chain(protocol.features.definitions().values()) {
            additions.required.add(expr, &protocol.features);
        }
        Ok((additions, Phase::Settled(Settled { axis, protocol })))
    }

    /// Once all its times are undone, a search takes times of any kind again.
    fn on_axis(&self, settled: &Settled, sent: Option<Axis>) -> Result<Settled> {
        Ok(match (self.contents.axis(), sent) {
            (_, None) => settled.clone(),
            (Some(stored), Some(sent)) => Settled { axis: stored.max(sent), ..settled.clone() },
            (None, Some(axis)) => {
                let span = self.contents.spec.definition.span(axis)?;
                Settled {
                    axis,
                    protocol: Arc::new(Protocol {
                        span,
                        holdout: self.contents.spec.definition.first_held_out(axis)?,
                        is_dated: axis.is_calendar(),
                        ..Protocol::clone(&settled.protocol)
                    }),
                }
            }
        })
    }

    fn extend(&mut self, settled: &Settled) -> Result<(Additions, Phase)> {
        let catalog = &self.contents.catalog;
        let columns = &*self.vocabulary.columns;
        let has_new_names = columns.len() > catalog.columns.len() || !self.delivery.features.is_empty();
        if !has_new_names && self.delivery.models.is_empty() {
            return Ok((Additions::default(), Phase::Settled(settled.clone())));
        }
        let mut problems = Vec::new();
        let mut protocol = settled.protocol.clone();
        if let Some(panel) = settled.protocol.features.panel().filter(|_| has_new_names) {
            let panel = panel_of(&self.contents.spec.definition, panel, Some(columns));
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
        let features = self.vocabulary.features.as_ref().unwrap_or(&self.contents.catalog.features);
        bind_protocol(&self.contents.spec.definition, features, columns, axis, self.limits, problems)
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
        let Contents { spec, catalog, ledger, .. } = self.contents;
        let entry = ledger.next_entry();
        let own = self.delivery.models.iter().map(|spec| Declaration { entry, spec: spec.clone() });
        let declarations = Vec::from_iter(earlier.iter().cloned().chain(own));
        let scope = Scope::new(&protocol.features, columns, self.limits.sizes());
        let same = &self.delivery.returned;
        let has_changed = |name: &&String| self.vocabulary.columns.contains(*name) && !same.contains(*name);
        let changed = Names::from_iter(catalog.undone_columns.iter().filter(has_changed).cloned());
        let expander = Expander {
            returned: Returned::new(same, &changed, &protocol.features),
            entry,
            catalog,
            existing,
            scope,
            definition: &spec.definition,
            limits: self.limits,
            charged: self.charged,
        };
        let additions = expander.expand(&declarations, &mut self.meter, &mut problems);
        Error::all(problems).map(|()| additions)
    }
}
