//! What results are read from: some scored models, and the search that they belong to.

use std::sync::Arc;

use super::Mends;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::engine::{Engine, Trials};
use crate::forecast::Protocol;
use crate::history::{Edition, History};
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
    pub mends: Mends,
    /// In a shard: a hash of all the models that it was offered.
    pub offered: u64,
    /// The last row's time, if that is yet to come.
    pub future_time: Option<i64>,
}

/// Some of a search's models, or all, and the engine that has scored them.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub facts: SearchFacts<'a>,
    pub trials: &'a Trials,
    /// `None` until the first rows.
    pub engine: Option<&'a Engine>,
}

impl<'a> Part<'a> {
    pub(super) fn scored(&self) -> usize {
        self.engine.map_or(0, |engine| engine.resampler.rows())
    }

    /// The models that count as trials, with those that were abandoned.
    pub(super) fn tried(&self) -> usize {
        self.trials.len() + self.facts.mends.models.abandoned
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
