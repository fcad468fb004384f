//! Frozen views of a search, for work that rereads the history while the search moves on.

use std::sync::Arc;

use super::{Part, SearchFacts};
use crate::base::error::{Result, fault};
use crate::base::names::{Names, excerpt, suggest};
use crate::bootstrap::discovery::effective_trials;
use crate::engine::{Pass, Trial};
use crate::expr::{Graph, Values};
use crate::forecast::{ModelScores, Protocol, Scorers};
use crate::history::{Edition, History};
use crate::spec::{Model, SearchSpec};

/// A search's rows and models at one moment. It shares their memory, and can cross threads.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) spec: Arc<SearchSpec>,
    pub(crate) protocol: Option<Arc<Protocol>>,
    pub(crate) columns: Arc<Names>,
    pub(crate) history: History,
    pub(crate) ids: Vec<Arc<str>>,
    pub(crate) models: Vec<Arc<Model>>,
    /// Whether each model is retired.
    pub(crate) retired: Vec<bool>,
    pub(crate) registered_after: Vec<Option<i64>>,
    pub(crate) scored: usize,
    pub(crate) tried: usize,
    /// `None` while there are too few rows, and in a snapshot of only some models.
    pub(crate) effective_trials: Option<f64>,
    pub(crate) edition: Edition,
    /// The bytes that one engine of all the models takes, without its replicate sums.
    pub(crate) state_bytes: f64,
}

/// One model, scored row by scored row.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Track {
    /// The rows' times: integers, or nanoseconds since 1970.
    pub times: Vec<i64>,
    /// The model's forecasts, positions, returns or losses; over many assets, their mean. NaN where it had none.
    pub values: Vec<f64>,
    /// Its score minus the benchmark's. Under `sharpe`, its return minus the benchmark's.
    pub advantages: Vec<f64>,
}

/// Some consecutive scored rows.
pub struct ScoredChunk<'a> {
    pub times: &'a [i64],
    pub scores: &'a ModelScores,
}

/// A snapshot of one model alone, or of none, cheap enough to take at every update.
#[derive(Clone)]
pub struct ModelSnapshot {
    pub(super) snapshot: Snapshot,
    pub(super) registered_after: Option<i64>,
    /// The model's share of the anytime test's prior.
    pub(super) mass: f64,
    pub(super) own_rows: usize,
}

impl Part<'_> {
    /// Freezes these models. `state_bytes` is what one engine of them takes, without its replicate sums.
    pub fn snapshot(&self, state_bytes: f64) -> Snapshot {
        let effective_trials = self
            .testable()
            .map(|engine| effective_trials(&engine.maxima.of_tests(self.scored()).spa_upper, self.tried()));
        Snapshot {
            tried: self.tried(),
            effective_trials,
            state_bytes,
            ..Snapshot::new(&self.facts, self.scored(), self.trials.iter())
        }
    }

    pub(super) fn blank_snapshot(&self) -> Snapshot {
        Snapshot::new(&self.facts, self.scored(), std::iter::empty())
    }

    /// `None` without a holdout.
    pub(super) fn training_snapshot(&self, listing: usize) -> Option<ModelSnapshot> {
        let protocol = Some(Arc::new(self.facts.protocol?.on_training_rows()?));
        let snapshot =
            Snapshot { protocol, ..Snapshot::new(&self.facts, 0, self.listed.get_index(listing).into_iter()) };
        Some(ModelSnapshot {
            snapshot,
            registered_after: None,
            mass: 0.0,
            own_rows: self.facts.history.len() - self.scored(),
        })
    }

    pub(super) fn model_snapshot(&self, model: Option<usize>) -> ModelSnapshot {
        let trial = model.and_then(|model| self.trials.get_index(model));
        let scored = self.engine.zip(model).map(|(engine, model)| engine.model(model));
        ModelSnapshot {
            snapshot: Snapshot::new(&self.facts, self.scored(), trial.into_iter()),
            registered_after: trial.and_then(|(_, trial)| trial.registered_after),
            mass: scored.map_or(0.0, |model| model.evidence().mass),
            own_rows: scored.map_or(0, |model| model.estimate().own_rows),
        }
    }
}

impl Snapshot {
    fn new<'a>(facts: &SearchFacts, scored: usize, trials: impl Iterator<Item = (&'a Arc<str>, &'a Trial)>) -> Self {
        let mut snapshot = Self {
            spec: facts.spec.clone(),
            protocol: facts.protocol.cloned(),
            columns: facts.columns.clone(),
            history: facts.history.clone(),
            ids: Vec::new(),
            models: Vec::new(),
            retired: Vec::new(),
            registered_after: Vec::new(),
            scored,
            tried: 0,
            effective_trials: None,
            edition: facts.edition,
            state_bytes: 0.0,
        };
        for (id, trial) in trials {
            snapshot.add(id, trial);
        }
        snapshot
    }

    /// Takes one more trial.
    pub(crate) fn add(&mut self, id: &Arc<str>, trial: &Trial) {
        self.ids.push(id.clone());
        self.models.push(trial.model.clone());
        self.retired.push(trial.is_retired());
        self.registered_after.push(trial.registered_after);
        self.tried += 1;
    }

    /// Replays one model over the history.
    ///
    /// ```
    /// use realitycheck::{Config, Frame, Search};
    ///
    /// let config = Config::from_toml(
    ///     "[[search]]\nname = 'a'\ntarget = 'y'\nwarmup = 2\nmodels = [{ regressors = [] }]",
    /// )?;
    /// let mut search = Search::new(&config.searches()[0])?;
    /// search.observe(Frame::new(vec![1, 2, 3, 4], [("y", vec![1.0, 3.0, 8.0, 0.0])])?)?;
    /// assert_eq!(search.snapshot().track("constant")?.values, [2.0, 4.0]);
    /// # Ok::<(), realitycheck::Error>(())
    /// ```
    pub fn track(&self, id: &str) -> Result<Track> {
        let model = self.ids.iter().position(|known| **known == *id);
        let model =
            model.ok_or_else(|| fault!(Invalid, "there is no model `{}`; {}", excerpt(id), suggest(id, &self.ids)))?;
        let mut track = Track::default();
        self.replay(model, |time, value, advantage| {
            track.times.push(time);
            track.values.push(value);
            track.advantages.push(advantage);
        })?;
        Ok(track)
    }

    pub(crate) fn protocol(&self) -> Result<&Protocol> {
        self.protocol.as_deref().ok_or_else(|| fault!(Invalid, "there are no rows yet"))
    }

    /// Runs `graph` over the rows up to `until`, and visits each chunk's times and node values.
    pub(crate) fn evaluate(&self, graph: &mut Graph, visit: impl FnMut(&[i64], &Values)) -> Result<()> {
        self.evaluate_after(None, graph, visit)
    }

    /// The same for a `graph` that has been run up to some `time`.
    pub(super) fn evaluate_after(
        &self,
        time: Option<i64>,
        graph: &mut Graph,
        mut visit: impl FnMut(&[i64], &Values),
    ) -> Result<()> {
        let protocol = self.protocol()?;
        let Some(first) = time.map_or(Some(i64::MIN), |time| time.checked_add(1)) else { return Ok(()) };
        for frame in self.history.scan(&Arc::new(graph.columns(&protocol.features)), first..=i64::MAX) {
            let frame = frame?;
            let mut pass =
                Pass::new(protocol, &frame, frame.rows_within(&(first..=i64::MAX)), graph.width(&protocol.features));
            while let Some((times, values)) = pass.next(graph) {
                visit(times, values);
            }
        }
        Ok(())
    }

    /// Scores `models` over the history, and visits each chunk.
    pub(crate) fn score(
        &self,
        protocol: &Protocol,
        models: &[Arc<Model>],
        mut visit: impl FnMut(ScoredChunk),
    ) -> Result<()> {
        let mut graph = protocol.graph();
        let mut scores = ModelScores::default();
        let mut scorers = Scorers::new(protocol, [models], &mut graph);
        self.evaluate(&mut graph, |times, values| {
            scorers.score(values, protocol.extent(times), &mut scores, |_, benchmark, scores| {
                let times = Vec::from_iter(benchmark.rows.wanted.iter().map(|&row| times[row]));
                visit(ScoredChunk { times: &times, scores });
            });
        })
    }

    /// Visits a model's time, value and advantage for each scored row.
    fn replay(&self, model: usize, mut visit: impl FnMut(i64, f64, f64)) -> Result<()> {
        let Some(protocol) = &self.protocol else { return Ok(()) };
        self.score(protocol, &self.models[model..=model], |ScoredChunk { times, scores }| {
            for ((&time, value), cell) in times.iter().zip(scores.values_of(0)).zip(scores.block.cells_of(0)) {
                visit(time, value, if cell.own == f64::NEG_INFINITY { cell.own } else { cell.advantage });
            }
        })
    }
}
