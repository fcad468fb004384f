//! What results are read from: some scored models, and the search that they belong to.

use std::sync::{Arc, LazyLock};

use super::Corrections;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::engine::{Engine, Screening, Training, Trials};
use crate::forecast::{Imprint, Protocol};
use crate::history::{Edition, EntryNumber, History};
use crate::spec::SearchSpec;

/// What all the models of a search share.
#[derive(Clone, Copy)]
pub struct SearchFacts<'a> {
    pub spec: &'a Arc<SearchSpec>,
    /// `None` until the first rows.
    pub protocol: Option<&'a Arc<Protocol>>,
    /// What the stored times mean, once there are any.
    pub axis: Option<Axis>,
    pub columns: &'a Arc<Names>,
    pub history: &'a History,
    pub edition: Edition,
    pub corrections: Corrections,
    /// In a shard: a hash of all the models that it was offered.
    pub offered: u64,
    /// The entry that brought the first model.
    pub first_models: Option<EntryNumber>,
    /// The last row's time, if that is yet to come.
    pub future_time: Option<i64>,
}

/// Some of a search's models, or all, and the engine that has scored them.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub facts: SearchFacts<'a>,
    /// The trials that are tested, as the engine numbers them.
    pub trials: &'a Trials,
    /// Those and the ones that a screen keeps from being tested. A trial's place among these is its *listing*.
    pub listed: &'a Trials,
    pub screening: Option<&'a Screening>,
    /// `None` until the first rows.
    pub engine: Option<&'a Engine>,
}

impl<'a> Part<'a> {
    pub fn new(
        facts: SearchFacts<'a>,
        listed: &'a Trials,
        screening: Option<&'a Screening>,
        engine: Option<&'a Engine>,
    ) -> Self {
        static NONE: LazyLock<Trials> = LazyLock::new(Trials::new);
        let unscreened = if facts.spec.definition.holdout.is_some() { &NONE } else { listed };
        Self { facts, trials: screening.map_or(unscreened, |screening| &screening.tested), listed, screening, engine }
    }

    /// The engine's number of the trial with this `listing`, if it is tested.
    pub fn tested_number(&self, listing: usize) -> Option<usize> {
        if std::ptr::eq(self.trials, self.listed) {
            return Some(listing);
        }
        self.trials.get_index_of(self.listed.get_index(listing)?.0)
    }

    pub(super) fn listing_of(&self, model: usize) -> usize {
        self.listed.get_index_of(self.id(model)).expect("a tested trial is listed")
    }

    pub(super) fn listed_id(&self, listing: usize) -> &'a Arc<str> {
        self.listed.get_index(listing).expect("a trial has this listing").0
    }

    pub(super) fn training(&self, listing: usize) -> Option<Training> {
        Some(self.screening?.training[listing])
    }

    /// Of all the rows that a trial has been scored on, for training or for the tests.
    pub(super) fn imprint(&self, listing: usize) -> Imprint {
        let tested = self.engine.zip(self.tested_number(listing)).map(|(engine, model)| engine.model(model).imprint());
        self.training(listing).unwrap_or_default().imprint.and(tested.unwrap_or_default())
    }

    pub(super) fn scored(&self) -> usize {
        self.engine.map_or(0, |engine| engine.resampler.rows())
    }

    /// The models that the tests allow for, with those that were abandoned.
    pub(super) fn tried(&self) -> usize {
        self.trials.len() + self.facts.corrections.models.abandoned
    }

    /// The scored rows that make a year.
    pub(super) fn rows_per_year(&self) -> Option<f64> {
        let is_dated = self.facts.axis.is_some_and(Axis::is_calendar);
        let span = self.engine.and_then(|engine| engine.span).filter(|_| is_dated);
        span.and_then(|span| span.periods_per_year()).or(self.facts.spec.periods_per_year)
    }

    /// What a score per row is multiplied by for a year. Where a target spans several rows, a row's return is that of one
    /// staggered book, which is renewed so much less often.
    pub(super) fn periods_per_year(&self) -> Option<f64> {
        let books = self.facts.protocol.map_or(1, |protocol| protocol.target_span);
        self.facts.spec.periods_per_year.or_else(|| Some(self.rows_per_year()? / books as f64))
    }

    /// The engine, once it has models and enough rows for a p-value.
    pub(super) fn testable(&self) -> Option<&'a Engine> {
        let has_enough = self.scored() >= self.facts.spec.definition.bootstrap.rows_needed() && !self.trials.is_empty();
        self.engine.filter(|_| has_enough)
    }

    pub(super) fn id(&self, model: usize) -> &'a Arc<str> {
        self.trials.get_index(model).expect("the engine and the trials list the same models").0
    }
}
