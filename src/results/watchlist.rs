//! The models that a search's `watch` picks, which have metrics of their own.

use std::sync::Arc;

use super::warnings::Warning;
use super::{ModelResult, Part, Standing};
use crate::base::glob::{Case, Glob};
use crate::history::Edition;

/// Every watched model is several series in Prometheus.
pub const MOST_WATCHED: usize = 50;

/// It remembers which ids it has read, so that a new row costs no pass over them.
#[derive(Clone, Default)]
pub struct Watchlist {
    globs: Vec<String>,
    edition: Edition,
    read: usize,
    /// The first few active models that match, and how many do in all.
    ids: Vec<Arc<str>>,
    matches: usize,
    /// By glob, whether it has matched a model.
    have_matched: Vec<bool>,
}

impl Watchlist {
    /// The list for a `part` that has all the search's models, as they are now.
    pub fn updated(mut self, part: &Part) -> Self {
        let (globs, edition) = (&part.facts.spec.watch, part.facts.edition);
        if self.globs != *globs || self.edition != edition || self.read > part.listed.len() {
            self = Self { globs: globs.clone(), edition, have_matched: vec![false; globs.len()], ..Self::default() };
        }
        if globs.is_empty() || self.read == part.listed.len() {
            return self;
        }
        let globs = Vec::from_iter(globs.iter().map(|glob| Glob::new(glob, Case::Exact)));
        for (id, trial) in part.listed.iter().skip(self.read) {
            let mut is_watched = false;
            for (_, has_matched) in globs.iter().zip(&mut self.have_matched).filter(|(glob, _)| glob.matches(id)) {
                *has_matched = true;
                is_watched = !trial.is_retired();
            }
            self.matches += usize::from(is_watched);
            if is_watched && self.ids.len() < MOST_WATCHED {
                self.ids.push(id.clone());
            }
        }
        Self { read: part.listed.len(), ..self }
    }

    /// The watched models' rows of the table, without the columns that need all models.
    pub fn rows(&self, part: &Part) -> Vec<ModelResult> {
        let listings = self.ids.iter().filter_map(|id| part.listed.get_index_of(id));
        listings.map(|listing| part.row(listing, &Standing::default())).collect()
    }

    /// In a shard, a glob that matches nothing may well match in another.
    pub fn warnings(&self, part: &Part) -> Vec<Warning> {
        let can_tell = self.read > 0 && part.facts.spec.definition.shard.is_none();
        let idle = self.globs.iter().zip(&self.have_matched).filter(|&(_, &has_matched)| can_tell && !has_matched);
        let excess = (self.matches > MOST_WATCHED)
            .then_some(Warning::TooManyWatched { matches: self.matches, most: MOST_WATCHED });
        idle.map(|(glob, _)| Warning::IdleWatch(Some(glob.clone()))).chain(excess).collect()
    }
}
