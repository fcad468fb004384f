//! What a search's worker publishes after each update.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::history::Edition;
use crate::input::Reader;
use crate::results::{AdviceSample, ModelResult, ModelSnapshot, PvaluePoint, Report, Summary, Watchlist};
use crate::spec::SearchSpec;
use crate::store::Health;

/// A search's state after one update. Reading it never waits for compute.
#[derive(Clone)]
pub struct Published {
    /// Rises with every change.
    pub version: u64,
    pub edition: Edition,
    pub report: Report,
    /// The latest last. A merger asks for earlier ones when shards are a few rows apart.
    pub summaries: VecDeque<Arc<Summary>>,
    pub top: Vec<ModelResult>,
    pub watchlist: Watchlist,
    pub watched: Vec<ModelResult>,
    pub pvalue_history: Arc<Vec<PvaluePoint>>,
    pub reader: Reader,
    pub best_model: ModelSnapshot,
    pub advice_sample: AdviceSample,
    /// The last row's time in Unix seconds, if times are dates.
    pub data_time: Option<f64>,
    pub updated: Option<SystemTime>,
    pub health: Option<Health>,
    /// The bytes that the search will grow to.
    pub footprint: f64,
}

impl Published {
    pub fn spec(&self) -> &Arc<SearchSpec> {
        &self.reader.spec
    }

    /// Whether a `later` update has the same models, settings and past.
    pub(super) fn differs_only_in_rows(&self, later: &Self) -> bool {
        self.edition.rewritten == later.edition.rewritten
            && self.report.models == later.report.models
            && Arc::ptr_eq(self.spec(), later.spec())
    }
}

pub fn unix_seconds(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}
