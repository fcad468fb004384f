//! Keeps the training figures of a search with a holdout in step with its rows and models.

use std::sync::Arc;

use super::Entry;
use super::additions::check_sums;
use super::assets::first_change_of_presence;
use super::contents::Contents;
use super::draft::{CatalogChange, Draft};
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::engine::{Screening, Training, Trial, train};
use crate::forecast::Protocol;
use crate::history::History;
use crate::memory::{Footprint, Meter};
use crate::spec::{Holdout, Limits};

/// What an entry makes of the training figures.
pub struct Rescreening {
    /// Whether those so far stay. If not, the `fresh` ones are those of all the trials.
    pub keeps_figures: bool,
    pub fresh: Vec<Training>,
    /// Whether the trials that were tested so far still are, and no others of them.
    pub keeps_tested: bool,
    pub is_reached: bool,
    /// What the trials take that are tested from now on.
    pub footprint: Footprint,
}

/// Whether the rows have come as far as the holdout.
pub fn is_reached(protocol: &Protocol, history: &History) -> bool {
    history.last_time() >= protocol.holdout
}

/// The first time at which an entry adds, removes or changes a value that a model may have read.
fn first_change(contents: &Contents, protocol: &Protocol, entry: &Entry) -> Result<Option<i64>> {
    let start = |frame: &Arc<Frame>| frame.times.first().copied();
    let Entry::Delivery(delivery) = entry else {
        return Ok(entry.patches().iter().filter_map(|patch| start(&patch.cells)).min());
    };
    let returned = delivery.series.iter().filter(|series| !series.names.is_disjoint(&contents.catalog.undone_columns));
    let frames = delivery.revised.iter().chain(&delivery.rows).chain(returned);
    Ok(frames.filter_map(start).chain(first_change_of_presence(contents, protocol, delivery)?).min())
}

impl Rescreening {
    /// Trains the models that need it. `None` without a holdout or rows, and for an entry that changes no figure and no trial.
    pub fn plan(contents: &Contents, before: Option<&Screening>, entry: &Entry, draft: &Draft) -> Result<Option<Self>> {
        let Some(protocol) = draft.phase.settled().map(|settled| &*settled.protocol) else { return Ok(None) };
        let Some(holdout) = protocol.holdout else { return Ok(None) };
        let known = contents.catalog.models.len();
        let (keeps_trials, changes_trials) = match &draft.catalog {
            CatalogChange::None => (true, false),
            CatalogChange::Grow(growth) => {
                (!growth.settles && growth.additions.restored.is_empty(), !growth.additions.models.is_empty())
            }
            CatalogChange::Replace(catalog) => (catalog.models.len() == known, true),
        };
        let keeps_rows = first_change(contents, protocol, entry)?.is_none_or(|time| time >= holdout);
        let keeps_figures = before.is_some() && keeps_trials && keeps_rows;
        let is_reached_now = is_reached(protocol, &draft.history);
        let keeps_tested = keeps_figures && is_reached_now == is_reached(protocol, &contents.history);
        if keeps_tested && !changes_trials {
            return Ok(None);
        }
        let trials = draft.trials_from(contents, if keeps_figures { known } else { 0 });
        let models = Vec::from_iter(trials.map(|trial| trial.model.clone()));
        let fresh = train(protocol, &contents.spec.definition.bootstrap, &models, &draft.history)?;
        Ok(Some(Self {
            keeps_figures,
            fresh,
            keeps_tested,
            is_reached: is_reached_now,
            footprint: Footprint::default(),
        }))
    }

    /// The trials that are tested after the entry, among those from the number `first` on.
    pub fn tested_from<'a>(
        &self,
        first: usize,
        contents: &'a Contents,
        before: Option<&Screening>,
        draft: &'a Draft,
    ) -> Vec<&'a Trial> {
        let kept = before.filter(|_| self.keeps_figures).map_or(&[][..], |before| &before.training);
        let training = kept.iter().chain(&self.fresh).skip(first);
        let holdout = contents.spec.definition.holdout.as_ref();
        let passes = |(_, training): &(_, &Training)| {
            self.is_reached && holdout.is_some_and(|holdout| holdout.lets_pass(training.t))
        };
        draft.trials_from(contents, first).zip(training).filter(passes).map(|(trial, _)| trial).collect()
    }

    /// Charges the trials that were not tested before, on top of the search's `footprint` and the draft's, if the limits allow.
    pub fn charge(
        &mut self,
        contents: &Contents,
        before: Option<&Screening>,
        draft: &Draft,
        footprint: &Footprint,
        limits: &Limits,
    ) -> Result<()> {
        let definition = &contents.spec.definition;
        let (first, kept) = match before.filter(|_| self.keeps_tested) {
            Some(before) => (before.training.len(), before.tested.len()),
            None => (0, 0),
        };
        let joining = self.tested_from(first, contents, before, draft);
        check_sums(definition, limits, (kept + joining.len()) as f64)?;
        let mut meter = Meter::new(footprint, definition);
        if let Some(settled) = draft.phase.settled().filter(|_| footprint.bytes() == 0.0) {
            meter.add_protocol(&settled.protocol);
        }
        // Where all are chosen afresh, as many as were tested before are paid for.
        let paid = if self.keeps_tested { 0 } else { before.map_or(0, |before| before.tested.len()) };
        for (number, trial) in (kept..).zip(joining).skip(paid) {
            meter.add_scoring(trial, number);
        }
        let drafted = if let CatalogChange::Grow(growth) = &draft.catalog { growth.footprint.bytes() } else { 0.0 };
        limits.check_growth(footprint.bytes(), meter.bytes() + drafted)?;
        self.footprint = meter.added;
        Ok(())
    }

    /// The screening, once the `contents` have taken the entry.
    pub fn apply(self, before: Option<Screening>, contents: &Contents, holdout: &Holdout) -> Screening {
        let trials = &contents.catalog.models;
        let mut screening = before.filter(|_| self.keeps_figures).unwrap_or_default();
        let only_adds = self.keeps_tested && !self.fresh.is_empty();
        screening.extend(trials, self.fresh, holdout, self.is_reached);
        if self.keeps_figures && !only_adds {
            screening.select(trials, 0, holdout, self.is_reached);
        }
        screening
    }
}

/// The screening of `contents`, from their `training` figures if those are known. `None` without a holdout or rows.
pub fn screening_of(contents: &Contents, training: Option<Vec<Training>>) -> Result<Option<Screening>> {
    let Contents { spec, catalog, history, phase, .. } = contents;
    let Some((holdout, settled)) = spec.definition.holdout.as_ref().zip(phase.settled()) else { return Ok(None) };
    let models = || Vec::from_iter(catalog.models.values().map(|trial| trial.model.clone()));
    let training =
        training.map_or_else(|| train(&settled.protocol, &spec.definition.bootstrap, &models(), history), Ok)?;
    let mut screening = Screening::default();
    screening.extend(&catalog.models, training, holdout, is_reached(&settled.protocol, history));
    Ok(Some(screening))
}
