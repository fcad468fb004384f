//! An engine that can take its newest rows back, at a cost that does not grow with the history.
//!
//! All its state but the sums is copied now and then. From that savepoint the newest rows are run
//! twice: as they were, to subtract them from the sums, and as they now are.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::partition::Summation;
use super::pass::MOST_CHUNK_ROWS;
use super::{Cohort, Engine, Entrant, Progress, Trial};
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::forecast::Protocol;
use crate::history::History;
use crate::spec::{Model, SearchSpec};

/// The fewest rows between two savepoints.
const SPACING: usize = 32;

#[derive(Serialize, Deserialize)]
pub struct RewindableEngine {
    pub live: Engine,
    /// A copy without the replicate sums, from before some of the newest rows.
    savepoint: Engine,
}

/// All that is needed to replace the newest rows.
pub struct Rewind {
    /// The engine without its sums, before the first row that changes.
    start: Engine,
    old_rows: Vec<Rows>,
    new_rows: Vec<Rows>,
}

struct Rows {
    frame: Arc<Frame>,
    range: Range<usize>,
}

/// The times after `earlier`, up to and including `last`.
fn times_after(earlier: Option<i64>, last: i64) -> Option<RangeInclusive<i64>> {
    Some(earlier.map_or(Some(i64::MIN), |time| time.checked_add(1))?..=last)
}

impl Engine {
    /// The engine's next rows in `history`, up to the time `last`.
    fn next_rows(&self, protocol: &Protocol, history: &History, last: i64) -> Result<Vec<Rows>> {
        let Some(span) = times_after(self.last_time, last) else { return Ok(Vec::new()) };
        let rows = |frame: Arc<Frame>| Rows { range: frame.rows_within(&span), frame };
        history.scan(&Arc::new(self.columns(protocol)), span.clone()).map(|frame| frame.map(rows)).collect()
    }

    fn swap_sums(&mut self, other: &mut Self) {
        for (mine, theirs) in self.partitions.iter_mut().zip(&mut other.partitions) {
            mine.statistics.swap_sums(&mut theirs.statistics);
        }
    }

    fn can_return_to(&self, earlier: &Self) -> bool {
        // Sums exist only from the first scored row on.
        let keeps_its_sums = earlier.resampler.rows() > 0 || self.resampler.rows() == 0;
        let mut partitions = self.partitions.iter().zip(&earlier.partitions);
        keeps_its_sums && partitions.all(|(now, then)| now.statistics.can_return_to(&then.statistics))
    }

    /// Long windows make a copy dear, so it is made as much more seldom, and a row's cost stays constant.
    fn savepoint_spacing(&self) -> usize {
        let buffered =
            self.graph.buffered() + self.partitions.iter().map(|partition| partition.scorer.buffered()).sum::<usize>();
        SPACING.max(buffered / (self.graph.len() + self.models()).max(1))
    }
}

impl RewindableEngine {
    /// Runs `trials` over `history`, each with the anytime test from where it was registered. They may be a
    /// part of a wider `cohort`.
    pub fn score(
        protocol: &Protocol,
        spec: &SearchSpec,
        trials: &[&Trial],
        cohort: Option<Cohort>,
        history: &History,
        progress: Progress,
    ) -> Result<Self> {
        let entrant = |trial: &&Trial| Entrant {
            model: trial.model.clone(),
            registered_after: trial.registered_after,
            is_retired: trial.is_retired(),
        };
        let mut live = Engine::of_entrants(protocol, spec, &Vec::from_iter(trials.iter().map(entrant)));
        live.cohort = cohort;
        let mut savepoint = None;
        let saved_rows = history.len().saturating_sub(MOST_CHUNK_ROWS);
        for frame in history.scan(&Arc::new(live.columns(protocol)), i64::MIN..=i64::MAX) {
            let frame = frame?;
            let before = saved_rows.saturating_sub(live.rows).min(frame.len());
            live.run(protocol, &frame, 0..before, live.product(), progress);
            if before < frame.len() {
                savepoint.get_or_insert_with(|| live.without_sums());
                live.run(protocol, &frame, before..frame.len(), live.product(), progress);
            }
        }
        live.refresh();
        Ok(Self { savepoint: savepoint.unwrap_or_else(|| live.without_sums()), live })
    }

    /// Runs further `models` over those rows of `history` that this engine has seen.
    pub fn backfill(
        &self,
        protocol: &Protocol,
        models: &[Arc<Model>],
        history: &History,
        progress: Progress,
    ) -> Result<Self> {
        let mut live = Engine::new(protocol, self.live.resampler.settings(), models);
        let catch_up_with = |engine: &mut Engine, leader: &Engine| {
            let span = leader.last_time.and_then(|last| times_after(engine.last_time, last));
            span.map_or(Ok(()), |span| engine.catch_up(protocol, history, span, progress))
        };
        catch_up_with(&mut live, &self.savepoint)?;
        let savepoint = live.without_sums();
        catch_up_with(&mut live, &self.live)?;
        live.refresh();
        Ok(Self { live, savepoint })
    }

    /// Takes in [backfilled](Self::backfill) models, which are registered `after` this time.
    pub fn adopt(&mut self, other: Self, after: Option<i64>) {
        self.live.adopt(other.live, after);
        self.savepoint.adopt(other.savepoint, after);
    }

    /// Retires models, and leaves the anytime test's past as it is.
    pub fn retire(&mut self, models: &[usize]) {
        for &model in models {
            self.live.retire(model);
            self.savepoint.retire(model);
        }
        self.live.refresh();
    }

    /// Takes the next rows, and brings the estimates and maxima up to date.
    pub fn advance(&mut self, protocol: &Protocol, frame: &Frame, progress: Progress) {
        let scored = self.live.resampler.rows();
        let summation = if frame.len() == 1 { Summation::WithMaxima } else { self.live.product() };
        self.take(protocol, frame, 0..frame.len(), summation, progress);
        if summation != Summation::WithMaxima && self.live.resampler.rows() > scored {
            self.live.refresh();
        }
    }

    /// A savepoint that is due is made before the last chunk, where it costs no further pass over the sums.
    fn take(
        &mut self,
        protocol: &Protocol,
        frame: &Frame,
        rows: Range<usize>,
        summation: Summation,
        progress: Progress,
    ) {
        let last_chunk = rows.end.saturating_sub(MOST_CHUNK_ROWS).max(rows.start);
        self.live.run(protocol, frame, rows.start..last_chunk, summation, progress);
        let distance = self.live.rows - self.savepoint.rows;
        if !rows.is_empty() && distance >= SPACING && distance >= self.live.savepoint_spacing() {
            // So that there are never two copies at once.
            self.savepoint.partitions.clear();
            self.savepoint = self.live.without_sums();
        }
        self.live.run(protocol, frame, last_chunk..rows.end, summation, progress);
    }

    /// Prepares to go from the `old` history to a `new` one that is the same before the time `changed`.
    /// `None` if only a pass over all the rows can do that.
    pub fn plan_rewind(
        &self,
        protocol: &Protocol,
        old: &History,
        new: &History,
        changed: i64,
    ) -> Result<Option<Rewind>> {
        if self.savepoint.last_time >= Some(changed) {
            return Ok(None);
        }
        let mut start = self.savepoint.without_sums();
        for Rows { frame, range } in
            changed.checked_sub(1).map_or(Ok(Vec::new()), |last| start.next_rows(protocol, old, last))?
        {
            start.run(protocol, &frame, range, Summation::None, &|_| ());
        }
        if !self.live.can_return_to(&start) {
            return Ok(None);
        }
        Ok(Some(Rewind {
            old_rows: start.next_rows(protocol, old, i64::MAX)?,
            new_rows: start.next_rows(protocol, new, i64::MAX)?,
            start,
        }))
    }

    pub fn rewind(&mut self, protocol: &Protocol, Rewind { start, old_rows, new_rows }: Rewind, progress: Progress) {
        // In this order there are never more than three copies of the state.
        self.savepoint = start;
        self.return_to_savepoint();
        for Rows { frame, range } in old_rows {
            self.live.run(protocol, &frame, range, Summation::Retraction, &|_| ());
        }
        self.return_to_savepoint();
        for Rows { frame, range } in new_rows {
            self.take(protocol, &frame, range, self.live.product(), progress);
        }
        self.live.refresh();
    }

    /// Restores everything except the replicate sums.
    fn return_to_savepoint(&mut self) {
        let mut earlier = self.savepoint.without_sums();
        earlier.swap_sums(&mut self.live);
        self.live = earlier;
    }

    /// Whether its edges are what they would be had it always had this `threshold`.
    pub fn fits_edge_threshold(&self, threshold: f64) -> bool {
        let lower = threshold.min(self.live.edge_threshold);
        threshold == self.live.edge_threshold
            || self.live.most_evidence(|evidence| evidence.peak).is_none_or(|(_, peak)| peak < lower)
    }

    /// Takes a threshold that [fits](Self::fits_edge_threshold).
    pub fn set_edge_threshold(&mut self, threshold: f64) {
        self.live.edge_threshold = threshold;
        self.savepoint.edge_threshold = threshold;
    }

    /// Turns the correction on or off. A checkpoint holds neither this setting nor the estimates that follow from it.
    pub fn set_correction(&mut self, is_corrected: bool) {
        self.live.resampler.set_correction(is_corrected);
        self.savepoint.resampler.set_correction(is_corrected);
        self.live.refresh();
    }
}
