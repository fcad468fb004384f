//! Fills the gaps that large pushes leave in the chart of p-values, by a replay when a reader first asks.

use std::sync::Arc;

use rayon::ThreadPool;

use super::handle::SearchHandle;
use super::published::Published;
use crate::results::PvaluePoint;
use crate::search::Search;

/// Points that are further apart than this share of the scored rows, and than so many rows, leave a gap.
const WIDEST_SHARE: f64 = 0.05;
const WIDEST_ROWS: f64 = 10.0;
/// The most models × replicates × rows that are replayed, which takes some seconds.
const MOST_WORK: f64 = 1e11;

/// The points that were published, and within their gaps those of a replay. This may wait a moment.
pub fn pvalue_history(handle: &Arc<SearchHandle>, published: &Published, pool: Arc<ThreadPool>) -> Vec<PvaluePoint> {
    let Published { pvalue_history: recorded, report, footprint, .. } = published;
    let bootstrap = published.spec().definition.bootstrap;
    let widest = (WIDEST_SHARE * report.scored as f64).max(WIDEST_ROWS) as usize;
    let starts = [bootstrap.rows_needed()].into_iter().chain(recorded.iter().map(|point| point.scored + 1));
    let gaps = Vec::from_iter(starts.zip(recorded.iter()).filter(|(start, end)| end.scored > start + widest));
    let mut points = recorded.to_vec();
    let work = |end: &PvaluePoint| report.tested_models as f64 * bootstrap.replicates as f64 * end.scored as f64;
    let Some(&(_, &last)) = gaps.iter().rfind(|(_, end)| work(end) <= MOST_WORK) else { return points };

    let (asked, footprint) = (handle.clone(), *footprint);
    let replay = move || {
        let claim = asked.budget.background_claim();
        claim.need(footprint).ok()?;
        let snapshot = asked.ask_blocking(Search::snapshot).ok()?;
        pool.install(|| snapshot.pvalues_before(&last, &|_| ())).ok()
    };
    // Models that come before any further row belong to the replay too.
    let models = if last.scored == report.scored { report.models } else { 0 };
    let replayed = handle.replayed_pvalues.get((last.scored, models, published.edition.rewritten), replay);
    let is_in_a_gap =
        |point: &PvaluePoint| gaps.iter().any(|(start, end)| (*start..end.scored).contains(&point.scored));
    points.extend(replayed.into_iter().filter(is_in_a_gap));
    points.sort_by_key(|point| point.scored);
    points
}
