//! What the edges and the leaders have earned lately. The engine keeps no rows, so they are scored once more, and from then on
//! only over the rows that are new when a report is next asked for.

use std::collections::{BTreeMap, HashSet, VecDeque};

use serde::Serialize;
use std::sync::Arc;

use indexmap::IndexSet;

use super::{Part, Snapshot};
use crate::base::error::Result;
use crate::engine::{PARTITION_SIZE, UNDATED_YEAR};
use crate::expr::Graph;
use crate::forecast::{ModelScores, Scorers};
use crate::history::Edition;
use crate::scores::{Cell, Measure};
use crate::spec::Model;

/// The window is a year of own rows, or this many if those are more.
const FEWEST_ROWS: usize = 36;
/// No more edges are followed than have this many rows in their windows together.
const MOST_ROWS: usize = 1 << 22;
/// Edges that were found at different times are scored apart, until there are this many such groups.
const MOST_GROUPS: usize = 16;

/// Leaders are scored afresh each time: as many as make so many values, and at least so many.
const LEADERS_VALUES: usize = 1 << 24;
const FEWEST_LEADERS: usize = 50;

/// Some of a search's models, frozen.
pub struct RecentSample {
    snapshot: Snapshot,
    window: usize,
}

impl Part<'_> {
    pub fn edge_sample(&self) -> RecentSample {
        self.recent_sample(self.testable().into_iter().flat_map(|engine| engine.edges()))
    }

    /// The edges, and the `count` models with the highest corrected `t` as far as their rows are few enough.
    pub fn leader_sample(&self, count: usize) -> RecentSample {
        let Some(engine) = self.testable() else { return self.edge_sample() };
        let assets =
            self.facts.protocol.and_then(|protocol| protocol.features.panel()).map_or(1, |panel| panel.assets().len());
        let affordable = (LEADERS_VALUES / (self.facts.history.len() * assets).max(1)).max(FEWEST_LEADERS);
        let evidence = engine.estimates().enumerate().filter(|(_, estimate)| estimate.is_evidence());
        let mut ranked =
            Vec::from_iter(evidence.map(|(model, estimate)| (estimate.adjusted.corrected_quickly(), model)));
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let leaders = ranked.into_iter().take(count.min(affordable)).map(|(_, model)| model);
        self.recent_sample(IndexSet::<usize>::from_iter(engine.edges().take(count).chain(leaders)).into_iter())
    }

    fn recent_sample(&self, models: impl Iterator<Item = usize>) -> RecentSample {
        let year = self.facts.spec.periods_per_year.or(self.rows_per_year()).unwrap_or(UNDATED_YEAR);
        let window = (year.round() as usize).clamp(FEWEST_ROWS, MOST_ROWS);
        let mut snapshot = self.blank_snapshot();
        for model in models.take(MOST_ROWS / window) {
            snapshot.add(self.id(model), &self.trials[model]);
        }
        RecentSample { snapshot, window }
    }
}

/// Some edges that are scored together, and the last own rows of each.
struct Group {
    ids: Vec<Arc<str>>,
    graph: Graph,
    scorers: Scorers,
    last_time: Option<i64>,
    windows: Vec<VecDeque<Cell>>,
}

impl Group {
    fn new(snapshot: &Snapshot, ids: Vec<Arc<str>>, models: &[Arc<Model>]) -> Result<Self> {
        let protocol = snapshot.protocol()?;
        let mut graph = protocol.graph();
        let scorers = Scorers::new(protocol, models.chunks(PARTITION_SIZE), &mut graph);
        Ok(Self { windows: vec![VecDeque::new(); ids.len()], ids, graph, scorers, last_time: None })
    }

    fn catch_up(&mut self, snapshot: &Snapshot, capacity: usize) -> Result<()> {
        let protocol = snapshot.protocol()?;
        let mut scores = ModelScores::default();
        snapshot.evaluate_after(self.last_time, &mut self.graph, |times, values| {
            self.scorers.score(values, protocol.extent(times), &mut scores, |run, _, scores| {
                for (slot, window) in self.windows[run * PARTITION_SIZE..].iter_mut().take(PARTITION_SIZE).enumerate() {
                    window.extend(scores.block.own_cells_of(slot));
                    window.drain(..window.len().saturating_sub(capacity));
                }
            });
        })?;
        self.last_time = snapshot.history.last_time();
        Ok(())
    }
}

/// The edges' last own rows, as far as they have been read.
#[derive(Default)]
pub struct RecentRows {
    edition: Edition,
    /// The rows that each window keeps. The length of a year is an estimate, which may grow a little.
    capacity: usize,
    groups: Vec<Group>,
}

/// By a model's id.
#[derive(Clone, Default, Serialize)]
pub struct RecentAdvantages(BTreeMap<Arc<str>, f64>);

impl RecentRows {
    /// There are none while the history cannot be read.
    pub fn advantages(&mut self, sample: &RecentSample) -> RecentAdvantages {
        if self.follow(sample).is_err() {
            self.groups.clear();
        }
        let measure = Measure::of(sample.snapshot.spec.definition.score);
        let windows = self.groups.iter().flat_map(|group| group.ids.iter().zip(&group.windows));
        let advantage = |window: &VecDeque<Cell>| measure.advantage(window.iter().rev().take(sample.window).copied());
        RecentAdvantages(windows.map(|(id, window)| (id.clone(), advantage(window))).collect())
    }

    fn follow(&mut self, RecentSample { snapshot, window }: &RecentSample) -> Result<()> {
        if self.edition != snapshot.edition || self.capacity < *window || self.groups.len() >= MOST_GROUPS {
            *self = Self { edition: snapshot.edition, capacity: window + window / 4, groups: Vec::new() };
        }
        let followed = HashSet::<_>::from_iter(self.groups.iter().flat_map(|group| &group.ids));
        let new =
            snapshot.ids.iter().cloned().zip(snapshot.models.iter().cloned()).filter(|(id, _)| !followed.contains(id));
        let (ids, models): (Vec<_>, Vec<_>) = new.unzip();
        if !ids.is_empty() {
            self.groups.push(Group::new(snapshot, ids, &models)?);
        }
        self.groups.iter_mut().try_for_each(|group| group.catch_up(snapshot, self.capacity))
    }
}

impl RecentAdvantages {
    pub fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub(super) fn of(&self, id: &str) -> Option<f64> {
        self.0.get(id).copied().filter(|advantage| advantage.is_finite())
    }
}
