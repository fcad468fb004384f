//! Finds the undone columns whose values come back, so that the trials that were lost with them come back too.

use indexmap::IndexMap;

use super::contents::Contents;
use super::restoration::Undo;
use super::{Admitted, Delivery, Entry, Log};
use crate::base::error::Result;
use crate::base::frame::{Frame, is_same_value};
use crate::base::names::Names;
use crate::expr::{Dependents, Features};
use crate::spec::Model;

/// So many equal values are no chance.
const ENOUGH_COMPARED: usize = 10;
/// The share of the values that may have been corrected meanwhile.
const MOST_CORRECTED: f64 = 0.01;

/// How the values that a column had compare with those that are sent now.
#[derive(Clone, Copy, Default)]
struct Likeness {
    had: usize,
    /// The times at which both have a value.
    compared: usize,
    /// Any two strategies agree while both are out of the market.
    both_zero: usize,
    differing: usize,
}

impl Likeness {
    fn compare(&mut self, had: f64, sent: f64) {
        if !had.is_nan() && !sent.is_nan() {
            self.compared += 1;
            self.both_zero += usize::from(had == 0.0 && sent == 0.0);
            self.differing += usize::from(!is_same_value(had, sent));
        }
    }

    fn is_same_series(self) -> bool {
        let telling = self.compared - self.both_zero;
        let corrected = if telling < ENOUGH_COMPARED { 0.0 } else { (MOST_CORRECTED * telling as f64).ceil() };
        self.compared >= ENOUGH_COMPARED.min(self.had.div_ceil(2)) && self.differing as f64 <= corrected
    }
}

/// A column may have been sent and undone several times. Its trial is that of the last time.
#[derive(Default)]
struct Comparison {
    since_it_vanished: Likeness,
    when_it_vanished: Option<Likeness>,
}

/// Notes in a delivery which columns it brings back. That takes a pass over the `log`, if any trial is lost.
pub fn recognise(contents: &Contents, mut admitted: Admitted, log: &dyn Log) -> Result<Admitted> {
    if let Entry::Delivery(delivery) = &mut admitted.entry
        && contents.catalog.counts.lost > 0
    {
        delivery.returned = returned_columns(contents, delivery, log)?;
    }
    Ok(admitted)
}

fn returned_columns(contents: &Contents, delivery: &Delivery, log: &dyn Log) -> Result<Names> {
    let undone = delivery.frames().flat_map(|frame| frame.names.intersection(&contents.catalog.undone_columns));
    let mut comparisons = IndexMap::from_iter(undone.map(|name| (name, Comparison::default())));
    if comparisons.is_empty() {
        return Ok(Names::new());
    }
    log.visit(1..=contents.ledger.last_entry, &mut |_, record| {
        match &record.entry {
            Entry::Delivery(earlier) => earlier.frames().for_each(|had| compare(had, delivery, &mut comparisons)),
            Entry::Undo(Undo { restoration: Some(restoration), .. }) => {
                for (_, comparison) in comparisons.iter_mut().filter(|(name, _)| restoration.vanished.contains(**name))
                {
                    comparison.when_it_vanished = Some(std::mem::take(&mut comparison.since_it_vanished));
                }
            }
            _ => {}
        }
        Ok(())
    })?;
    comparisons.retain(|_, comparison| comparison.when_it_vanished.is_some_and(Likeness::is_same_series));
    Ok(comparisons.into_keys().cloned().collect())
}

fn compare(had: &Frame, delivery: &Delivery, comparisons: &mut IndexMap<&String, Comparison>) {
    let shared = Vec::from_iter(delivery.frames().map(|sent| (sent, had.shared_rows(sent))));
    for (name, Comparison { since_it_vanished: likeness, .. }) in comparisons {
        let Some(old) = had.column(name) else { continue };
        likeness.had += old.iter().filter(|value| !value.is_nan()).count();
        for (sent, runs) in &shared {
            let Some(new) = sent.column(name) else { continue };
            for run in runs {
                for (&had, &sent) in old[run.own.clone()].iter().zip(&new[run.others.clone()]) {
                    likeness.compare(had, sent);
                }
            }
        }
    }
}

/// Tells which models a delivery gives their old values again.
pub struct Returned<'a> {
    same: Readers<'a>,
    changed: Readers<'a>,
}

/// The models that read some columns.
struct Readers<'a> {
    dependents: Dependents<'a>,
    by_asset: Vec<bool>,
}

impl<'a> Readers<'a> {
    fn of(columns: &'a Names, features: &'a Features) -> Self {
        let by_asset = features.panel().filter(|_| !columns.is_empty()).map(|panel| panel.assets_among(columns));
        Self { dependents: Dependents::of(columns, features), by_asset: by_asset.unwrap_or_default() }
    }

    fn include(&self, model: &Model) -> bool {
        match model.asset() {
            Some(asset) => self.by_asset.get(asset) == Some(&true),
            None => model.is_among(&self.dependents),
        }
    }
}

impl<'a> Returned<'a> {
    /// Of the undone columns that a delivery has, some have the `same` values as before, and some have `changed`.
    pub fn new(same: &'a Names, changed: &'a Names, features: &'a Features) -> Self {
        Self { same: Readers::of(same, features), changed: Readers::of(changed, features) }
    }

    pub fn has_values_of(&self, model: &Model) -> bool {
        self.same.include(model) && !self.changed.include(model)
    }
}
