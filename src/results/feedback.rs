//! What the author of some models is told of them.

use std::ops::Range;

use serde::Serialize;

use super::{ModelResult, Part, Standing};
use crate::engine::{Trial, Twins};
use crate::history::EntryNumber;

/// The most rows that an answer to new models has.
pub const MOST_RESULTS: usize = 1000;
/// In a larger search, the figures that take a pass over all the sums would cost more than a new model does.
const MOST_MODELS_FOR_STANDINGS: usize = 2000;

/// All that may be known of a model without the held-out rows.
#[derive(Serialize)]
pub struct TrainingResult {
    id: String,
    definition: String,
    training_advantage: Option<f64>,
    training_t: Option<f64>,
    passes_screen: bool,
    duplicate_of: Option<String>,
    flat: bool,
}

impl TrainingResult {
    /// Each field's type, by its name in Arrow.
    pub const COLUMNS: [(&str, &str); 7] = [
        ("id", "string"),
        ("definition", "string"),
        ("training_advantage", "float64"),
        ("training_t", "float64"),
        ("passes_screen", "bool"),
        ("duplicate_of", "string"),
        ("flat", "bool"),
    ];
}

impl Part<'_> {
    /// The listings of the trials that an `entry` has added.
    pub fn added_by(&self, entry: EntryNumber) -> Range<usize> {
        let since = |entry| self.listed.values().rev().take_while(|trial| trial.joined_in >= entry).count();
        self.listed.len() - since(entry)..self.listed.len() - since(entry + 1)
    }

    /// The table's rows of the first trials that an `entry` has added.
    pub fn results_of(&self, entry: EntryNumber) -> Vec<ModelResult> {
        let listings = self.added_by(entry).take(MOST_RESULTS);
        if self.listed.len() <= MOST_MODELS_FOR_STANDINGS {
            let standings = self.standings();
            return listings.map(|listing| self.row(listing, &standings.of(listing))).collect();
        }
        let mut twins = Twins::default();
        for listing in (0..self.listed.len()).filter(|_| self.screening.is_none()) {
            twins.add(listing, self.imprint(listing));
        }
        let row = |listing: usize| {
            let original =
                twins.original_of(listing, self.imprint(listing)).or_else(|| self.original_in_training(listing));
            let original = original.filter(|&original| self.imprint(original).digest == self.imprint(listing).digest);
            self.row(
                listing,
                &Standing {
                    duplicate_of: original.map(|original| self.listed_id(original).clone()),
                    ..Standing::default()
                },
            )
        };
        listings.map(row).collect()
    }

    fn original_in_training(&self, listing: usize) -> Option<usize> {
        self.screening?.twins.original_of(listing, self.training(listing)?.imprint)
    }

    /// It names no other model unless that one `is_in_sight`.
    pub fn training_result(&self, listing: usize, is_in_sight: &dyn Fn(&Trial) -> bool) -> TrainingResult {
        let training = self.training(listing).unwrap_or_default();
        let original = self.original_in_training(listing).filter(|&original| is_in_sight(&self.listed[original]));
        TrainingResult {
            id: self.listed_id(listing).to_string(),
            definition: self.listed[listing].definition.to_string(),
            training_advantage: training.advantage,
            training_t: training.t,
            passes_screen: self
                .facts
                .spec
                .definition
                .holdout
                .as_ref()
                .is_some_and(|holdout| holdout.lets_pass(training.t)),
            duplicate_of: original.map(|original| self.listed_id(original).to_string()),
            flat: !training.imprint.is_active,
        }
    }

    /// What a table is sorted by: a trial's advantage in the tests, or else on the training rows.
    pub fn advantage_of(&self, listing: usize, in_training: bool) -> f64 {
        let scored = || {
            Some(self.engine.filter(|_| self.scored() > 0)?.model(self.tested_number(listing)?).estimate().advantage)
        };
        let untested = if self.screening.is_some() { f64::NEG_INFINITY } else { 0.0 };
        if in_training {
            self.training(listing).and_then(|training| training.advantage).unwrap_or(0.0)
        } else {
            scored().unwrap_or(untested)
        }
    }

    /// For about `count` trials, the corrected `t` on the training rows, and on the held-out ones if it is tested.
    pub fn training_beside_holdout(&self, count: usize) -> Vec<(f64, Option<f64>)> {
        let (Some(_), Some(engine)) = (self.screening, self.testable()) else { return Vec::new() };
        let spread = |len: usize| (0..len).step_by(len.div_ceil(count / 2).max(1));
        let training_t = |listing: usize| self.training(listing)?.t;
        let tested = spread(self.trials.len()).filter_map(|model| {
            Some((training_t(self.listing_of(model))?, Some(engine.model(model).estimate().measured()?.corrected())))
        });
        let untested = spread(self.listed.len()).filter(|&listing| self.tested_number(listing).is_none());
        tested.chain(untested.filter_map(|listing| Some((training_t(listing)?, None)))).collect()
    }
}
