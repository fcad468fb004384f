//! What all profiles share of one scored row.

use crate::forecast::BenchmarkScores;

#[derive(Clone)]
pub struct ScoredRow {
    /// The row's place among the scored rows, from 1.
    pub(super) number: u64,
    /// One over the number of earlier rows.
    pub(super) per_earlier_row: f64,
    pub time: i64,
    pub(super) target: f64,
}

impl ScoredRow {
    /// The scored rows of a chunk that follows `earlier` ones. `times` are those of all its rows.
    pub fn list(benchmark: &BenchmarkScores, times: &[i64], earlier: usize) -> Vec<Self> {
        let describe = |(line, &row): (usize, &usize)| Self {
            number: (earlier + line + 1) as u64,
            per_earlier_row: 1.0 / (earlier + line).max(1) as f64,
            time: times[row],
            target: benchmark.targets[line],
        };
        benchmark.rows.wanted.iter().enumerate().map(describe).collect()
    }

    /// The scored `rows` as the models on one asset see them.
    pub fn on_asset(rows: &[Self], benchmark: &BenchmarkScores, asset: usize) -> Vec<Self> {
        let own = &benchmark.assets[asset];
        let mut rows = rows.to_vec();
        for (own_line, line) in benchmark.lines_of(asset).enumerate() {
            rows[line].target = own.targets[own_line];
        }
        rows
    }
}
