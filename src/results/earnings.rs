//! What a summary keeps of a model's own rows, and what stands in for that in the summaries of earlier releases.

use serde::{Deserialize, Serialize};

use crate::engine::{ScoredModel, ScoredSpan};
use crate::scores::OwnRecord;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Earnings {
    #[serde(default)]
    pub record: Option<OwnRecord>,
    /// The benchmark's score over all rows on the model's asset, if the model is on one alone.
    #[serde(default, rename = "own_benchmark_score", skip_serializing_if = "Option::is_none")]
    pub benchmark_on_asset: Option<f64>,
}

/// A search's scored rows, and its benchmark's score in them.
#[derive(Clone, Copy)]
pub struct AllRows {
    pub rows: usize,
    pub span: Option<ScoredSpan>,
    pub benchmark_score: f64,
}

impl Earnings {
    pub fn of(model: ScoredModel) -> Self {
        Self { record: model.record(), benchmark_on_asset: model.benchmark_on_asset() }
    }

    /// The model's record, or else its figures over all rows, in which it has this `advantage`.
    pub fn record_or(self, all: AllRows, advantage: f64) -> OwnRecord {
        let benchmark_score = self.benchmark_on_asset.unwrap_or(all.benchmark_score);
        self.record.unwrap_or(OwnRecord {
            rows: all.rows as u64,
            first: all.span.map_or(0, |span| span.first),
            last: all.span.map_or(0, |span| span.last),
            score: benchmark_score + advantage,
            benchmark_score,
            has_stopped: false,
            mean_returns: None,
        })
    }
}
