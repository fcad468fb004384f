//! All that a search's entries have made of it, apart from the engine that follows from that.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::binding::bind_protocol;
use super::catalog::Catalog;
use super::ledger::Ledger;
use super::phase::Phase;
use crate::base::random::mix;
use crate::base::time::{Axis, DAY};
use crate::forecast::Protocol;
use crate::history::{EntryNumber, History};
use crate::memory::{Footprint, Meter};
use crate::results::{Corrections, Holdings, SearchFacts};
use crate::spec::{Limits, SearchSpec};

/// A time without a zone is read as UTC, and some exchanges are most of a day ahead of that.
const CLOCK_LEEWAY: i64 = DAY;

pub struct Contents {
    pub spec: Arc<SearchSpec>,
    pub catalog: Catalog,
    pub history: History,
    pub phase: Phase,
    pub ledger: Ledger,
    /// The time, as the search's owner last told it.
    pub clock: Option<jiff::Timestamp>,
}

impl Contents {
    /// What the stored times mean, once there are any.
    pub fn axis(&self) -> Option<Axis> {
        let has_times =
            !self.history.is_empty() || self.catalog.models.values().any(|trial| trial.registered_after.is_some());
        self.phase.settled().filter(|_| has_times).map(|settled| settled.axis)
    }

    /// The search's protocol. Before the first rows, that is one in which any name may be a column.
    pub fn protocol(&self) -> Arc<Protocol> {
        let provisional = || {
            let features = &self.catalog.features;
            Arc::new(bind_protocol(&self.spec.definition, features, None, None, &Limits::NONE, &mut Vec::new()))
        };
        self.phase.settled().map_or_else(provisional, |settled| settled.protocol.clone())
    }

    /// Any later time is yet to come. `None` without a clock or a calendar.
    pub fn latest_plausible_time(&self) -> Option<i64> {
        let now = self.clock.filter(|_| self.axis().is_some_and(|axis| axis.is_calendar()))?;
        i64::try_from(now.as_nanosecond() + i128::from(CLOCK_LEEWAY)).ok()
    }

    /// The last row's time, if that is yet to come.
    pub fn future_time(&self) -> Option<i64> {
        let latest = self.latest_plausible_time()?;
        self.history.last_time().filter(|&last| last > latest)
    }

    /// Whether an undone entry has left trials that still take memory.
    pub fn has_trials_of(&self, entry: EntryNumber) -> bool {
        self.catalog.models.values().any(|trial| trial.was_undone_with(entry))
    }

    /// A meter that has charged all but the models, on top of an `empty` footprint. Windows hold at most so many `rows`.
    pub fn meter<'a>(&'a self, empty: &'a Footprint, rows: usize) -> Meter<'a> {
        let mut meter = Meter::new(empty, &self.spec.definition).up_to(rows);
        meter.add_columns(0, self.catalog.columns.len());
        if let Some(settled) = self.phase.settled() {
            meter.add_protocol(&settled.protocol);
        }
        meter
    }

    /// `None` unless the search is a shard.
    fn holdings(&self) -> Option<Holdings> {
        self.spec.definition.shard?;
        let taken_back = BTreeSet::from_iter(self.ledger.retired().chain(self.catalog.withdrawn.iter().copied()));
        Some(Holdings::new(self.history.len(), self.ledger.values_digest.0, taken_back.into_iter().fold(0, mix)))
    }

    /// A shard may have kept none of the first models, and goes by the declarations.
    fn first_models(&self) -> Option<EntryNumber> {
        match self.spec.definition.shard {
            Some(_) => self.catalog.first_declared,
            None => self.catalog.models.first().map(|(_, trial)| trial.joined_in),
        }
    }

    pub fn facts(&self) -> SearchFacts<'_> {
        let Self { spec, catalog, history, phase, ledger, .. } = self;
        SearchFacts {
            spec,
            protocol: phase.settled().map(|settled| &settled.protocol),
            axis: self.axis(),
            columns: &catalog.columns,
            history,
            edition: ledger.edition,
            corrections: Corrections::new(
                ledger.revised_rows,
                ledger.undone.len(),
                ledger.discarded_values,
                catalog.counts,
                self.holdings(),
            ),
            offered: catalog.offered.iter().copied().fold(0, mix),
            first_models: self.first_models(),
            future_time: self.future_time(),
        }
    }
}
