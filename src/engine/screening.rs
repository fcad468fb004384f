//! Which trials of a search with a holdout go on to the held-out rows.

use std::collections::HashMap;

use super::{Training, Trials};
use crate::forecast::Imprint;
use crate::spec::Holdout;

/// Finds the models that repeat an earlier one.
#[derive(Default)]
pub struct Twins {
    first_by_digest: HashMap<u64, u32>,
}

impl Twins {
    /// Takes the models in the order of their numbers.
    pub fn add(&mut self, number: usize, imprint: Imprint) {
        if let Some(digest) = imprint.digest {
            self.first_by_digest.entry(digest).or_insert(number as u32);
        }
    }

    /// The first model that the one with this `number` repeats.
    pub fn original_of(&self, number: usize, imprint: Imprint) -> Option<usize> {
        Some(*self.first_by_digest.get(&imprint.digest?)? as usize).filter(|&first| first < number)
    }
}

#[derive(Default)]
pub struct Screening {
    /// Of every trial, in the order of registration.
    pub training: Vec<Training>,
    /// The trials that the engine scores, in the same order. There are none until the data reaches the holdout.
    pub tested: Trials,
    /// By the training rows alone.
    pub twins: Twins,
}

impl Screening {
    /// Takes the `training` of those of all the `trials` that it lacks. They can be tested once the `holdout` `is_reached`.
    pub fn extend(&mut self, trials: &Trials, training: Vec<Training>, holdout: &Holdout, is_reached: bool) {
        let known = self.training.len();
        self.training.extend(training);
        // A new trial that takes the id of an undone one gives that one another.
        let has_renamed = trials[known..].keys().any(|id| self.tested.contains_key(id));
        for number in known..trials.len() {
            self.twins.add(number, self.training[number].imprint);
        }
        self.select(trials, if has_renamed { 0 } else { known }, holdout, is_reached);
    }

    /// Chooses the tested ones among the `trials` again, from the one with the number `first` on.
    pub fn select(&mut self, trials: &Trials, first: usize, holdout: &Holdout, is_reached: bool) {
        if first == 0 {
            self.tested.clear();
        }
        let passes = |(_, training): &(_, &Training)| is_reached && holdout.lets_pass(training.t);
        let passed = trials[first..].iter().zip(&self.training[first..]).filter(passes);
        self.tested.extend(passed.map(|((id, trial), _)| (id.clone(), trial.clone())));
    }
}
