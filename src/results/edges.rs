//! Named edges: the models whose own evidence has rejected the anytime test.

use serde::{Deserialize, Serialize};

use super::earnings::{AllRows, Earnings};
use super::ranking::by_merit;
use super::{Part, RecentAdvantages};
use crate::base::time::Axis;
use crate::bootstrap::{EdgeState, EdgeStatus};
use crate::engine::Engine;
use crate::scores::OwnRecord;

/// A model that has beaten the benchmark on the rows after it was registered. The chance that a search
/// ever lists a worthless one is at most its level, asymptotically.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Edge {
    /// The model's id.
    pub id: String,
    /// The time of the row at which it was listed.
    pub found: String,
    /// Whether it still beats the benchmark.
    pub status: EdgeStatus,
    /// The time of the row at which it took that status.
    pub since: String,
    /// Its advantage over its last year of own rows, or the last 36 if those are more.
    pub recent_advantage: Option<f64>,
    /// As the step-down takes it. The summaries of earlier releases lack it.
    #[serde(skip)]
    pub(crate) corrected_t: Option<f64>,
    #[serde(skip)]
    pub(crate) record: OwnRecord,
    #[serde(skip)]
    pub(crate) state: EdgeState,
}

/// An edge in a summary.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Listed {
    id: String,
    state: EdgeState,
    /// `None` stands for −∞.
    advantage: Option<f64>,
    /// The largest mass × e that it has had.
    peak: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    recent_advantage: Option<f64>,
    #[serde(default)]
    corrected_t: Option<f64>,
    #[serde(flatten)]
    earnings: Earnings,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct AnytimeLeader {
    id: String,
    /// Its mass × e.
    evidence: f64,
}

/// What a summary keeps of the anytime test's models.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Edges {
    listed: Vec<Listed>,
    leader: Option<AnytimeLeader>,
}

impl AnytimeLeader {
    /// Young models all have the same evidence, so ties go by id as they do for the best advantage.
    fn of(part: &Part, engine: &Engine) -> Option<Self> {
        let (_, evidence) = engine.most_evidence(|evidence| evidence.now).filter(|&(_, evidence)| evidence > 0.0)?;
        let tied = engine.all_evidence().enumerate().filter(|(_, other)| other.now == evidence);
        let id = tied.map(|(model, _)| part.id(model)).min_by(|a, b| by_merit((evidence, a), (evidence, b)))?;
        Some(Self { id: id.to_string(), evidence })
    }
}

impl Edges {
    pub fn of(part: &Part, engine: &Engine) -> Self {
        let list = |number: usize| {
            let model = engine.model(number);
            let evidence = model.evidence();
            Some(Listed {
                id: part.id(number).to_string(),
                state: model.edge()?,
                advantage: Some(model.estimate().advantage).filter(|advantage| advantage.is_finite()),
                peak: evidence.peak,
                recent_advantage: None,
                corrected_t: Some(model.estimate().adjusted.tested().corrected_quickly().clamp(f64::MIN, f64::MAX)),
                earnings: Earnings::of(model),
            })
        };
        Self { listed: engine.edges().filter_map(list).collect(), leader: AnytimeLeader::of(part, engine) }
    }

    pub fn merge(&mut self, other: &Self) {
        self.listed.extend(other.listed.iter().cloned());
        let leaders = self.leader.take().into_iter().chain(other.leader.clone());
        self.leader = leaders.min_by(|a, b| by_merit((a.evidence, &a.id), (b.evidence, &b.id)));
    }

    pub fn add_recent(&mut self, recent: &RecentAdvantages) {
        for listed in &mut self.listed {
            listed.recent_advantage = recent.of(&listed.id);
        }
    }

    pub fn leader(&self) -> Option<String> {
        self.leader.as_ref().map(|leader| leader.id.clone())
    }

    /// The edges that have reached `threshold`, the earliest first.
    pub fn reaching(&self, threshold: f64, axis: Axis, all_rows: AllRows) -> Vec<Edge> {
        let edge = |Listed { id, state, advantage, recent_advantage, corrected_t, earnings, .. }: &Listed| {
            let advantage = advantage.unwrap_or(f64::NEG_INFINITY);
            Edge {
                id: id.clone(),
                found: axis.format(state.found),
                status: state.status,
                since: axis.format(state.since),
                recent_advantage: *recent_advantage,
                corrected_t: *corrected_t,
                record: earnings.record_or(all_rows, advantage),
                state: *state,
            }
        };
        let mut edges = Vec::from_iter(self.listed.iter().filter(|listed| listed.peak >= threshold).map(edge));
        edges.sort_by(|a, b| (a.state.found, a.id.len(), &a.id).cmp(&(b.state.found, b.id.len(), &b.id)));
        edges
    }
}
