//! Results as values, computed from scored models.
//!
//! A [`Part`] is some scored models: all of a live search, or one batch. Its [`Totals`] merge with those of other parts,
//! and are finished into a [`Summary`] and a [`Report`]. Shards merge their summaries, which are finished the same way.
//! Figures that need every model come from [`Standings`], and complete the rows of the per-model table.

mod advice;
mod census;
mod corrections;
mod disclosure;
mod discoveries;
mod doubts;
mod earnings;
mod edges;
mod families;
mod feedback;
mod fix;
mod late;
mod over_time;
mod own_scores;
mod part;
mod performance;
mod ranking;
mod recent;
mod report;
mod signal;
mod snapshot;
mod standings;
mod summary;
mod superior;
mod survey;
mod table;
mod totals;
mod warnings;
mod watchlist;
mod weights;

pub use advice::{AdviceKey, AdviceSample, Counsel};
pub use census::Census;
pub use corrections::{Corrections, Holdings};
pub use disclosure::{Disclosure, HIDDEN};
pub use discoveries::Discoveries;
pub use doubts::Doubt;
pub use edges::Edge;
pub use families::MOST_COMPARED;
pub use feedback::{MOST_RESULTS, TrainingResult};
pub use fix::Fix;
pub use late::LateLeader;
pub use over_time::PvaluePoint;
pub use own_scores::ScoresRequest;
pub use part::{Part, SearchFacts};
pub use performance::{Figures, ModelDetail, Performance, PerformancePoint};
pub use ranking::{RunningTest, by_merit};
pub use recent::{RecentAdvantages, RecentRows, RecentSample};
pub use report::{Advice, AuditStatus, Benchmark, Best, CriticalValues, NoPvalues, Pvalues, Report, SpaLeader};
pub use signal::SignalRecord;
pub use snapshot::{ModelSnapshot, Snapshot, Track};
pub use standings::{Standing, Standings, StandingsSoFar};
pub use summary::Summary;
pub use survey::Survey;
pub use table::{COLUMNS, Column, Field, ModelResult};
pub use totals::{Results, Totals};
pub use warnings::Threat;
pub use watchlist::{MOST_WATCHED, Watchlist};
