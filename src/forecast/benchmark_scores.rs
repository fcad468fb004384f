//! Which of some consecutive rows are scored, and the benchmark's results in them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::scores::{HUGE, Yardstick};

/// The roles of some consecutive rows.
#[derive(Default)]
pub struct RowRoles {
    /// The rows between `from` and `until`.
    pub inside: Range<usize>,
    /// The first row after the warm-up.
    pub warm_end: usize,
    /// The rows in which the models' values are needed.
    pub wanted: Vec<usize>,
    /// The rows whose returns count for nobody, unless they are wanted. An account carries its return across any other
    /// row that is not scored.
    pub discarded: Vec<usize>,
}

/// A chunk of consecutive rows; for each scored one, the target and the benchmark's value and score.
#[derive(Default)]
pub struct BenchmarkScores {
    pub rows: RowRoles,
    pub targets: Vec<f64>,
    pub values: Vec<f64>,
    pub scores: Vec<f64>,
    /// See [`Yardstick::rounding`].
    pub rounding: Vec<f64>,
    /// Under the score `alpha`, the named factors, line after line.
    pub factors: Option<Vec<f64>>,
    /// The rows that are not scored because the benchmark scored −∞.
    pub ruins: Vec<usize>,
    /// The other rows that are not scored, from the search's first scored row on.
    pub dropped: Vec<Dropped>,
    /// In a panel, the same for each asset by itself, in those scored rows in which it takes part. The target, value
    /// and score above are then means over the assets, unless the benchmark is a portfolio.
    pub assets: Vec<BenchmarkScores>,
    /// The first row by which a second asset has been present.
    pub single_until: usize,
}

/// A row without a target, or without a score of the benchmark.
pub struct Dropped {
    pub row: usize,
    pub has_target: bool,
}

/// The size of a benchmark's scores so far.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Magnitude {
    pub rows: usize,
    /// Σ |score|.
    total: f64,
}

impl Magnitude {
    /// Adds a score, and returns the largest advantage over it that is rounding.
    fn push(&mut self, score: f64) -> f64 {
        self.rows += 1;
        self.total += score.abs();
        (1e-12 * score.abs().max(self.total / self.rows as f64)).max(1e-100)
    }
}

impl RowRoles {
    fn with_none_wanted(&self) -> Self {
        Self {
            inside: self.inside.clone(),
            warm_end: self.warm_end,
            wanted: Vec::new(),
            discarded: self.discarded.clone(),
        }
    }
}

impl BenchmarkScores {
    /// The wanted `rows` that have a target, as yet without the benchmark's results.
    pub(super) fn with_targets(rows: &RowRoles, target: impl Fn(usize) -> f64) -> Self {
        let with_target = rows.wanted.iter().map(|&row| (row, target(row))).filter(|(_, target)| target.abs() < HUGE);
        let (wanted, targets) = with_target.unzip();
        Self { rows: RowRoles { wanted, ..rows.with_none_wanted() }, targets, ..Self::default() }
    }

    /// Keeps the rows in which the benchmark has a finite score. `cell` gives a line's value and score.
    pub(super) fn scored(&self, cell: impl Fn(usize) -> (f64, f64), magnitude: &mut Magnitude) -> Self {
        let mut kept = Self { rows: self.rows.with_none_wanted(), single_until: self.single_until, ..Self::default() };
        for (line, &row) in self.rows.wanted.iter().enumerate() {
            let (value, score) = cell(line);
            if score.abs() < HUGE {
                kept.rows.wanted.push(row);
                kept.targets.push(self.targets[line]);
                kept.values.push(value);
                kept.scores.push(score);
                kept.rounding.push(magnitude.push(score));
            } else if score < 0.0 {
                kept.ruins.push(row);
            }
        }
        kept
    }

    /// Whether these are the rows on which the benchmark itself is being scored.
    pub(super) fn is_pending(&self) -> bool {
        self.scores.is_empty()
    }

    pub fn yardstick(&self, line: usize) -> Yardstick {
        Yardstick { score: self.scores[line], rounding: self.rounding[line] }
    }

    /// Where each of an asset's lines stands among all the lines.
    pub fn lines_of(&self, asset: usize) -> impl Iterator<Item = usize> {
        let mut own = self.assets[asset].rows.wanted.iter().peekable();
        (0..self.rows.wanted.len()).filter(move |&line| own.next_if_eq(&&self.rows.wanted[line]).is_some())
    }

    /// What the benchmark's `scores` count as in the tests. Beside itself as a factor, a benchmark has no alpha.
    pub fn as_tested(&self, mut scores: Vec<f64>) -> Vec<f64> {
        if self.factors.is_some() {
            scores.fill(0.0);
        }
        scores
    }

    /// The benchmark's score on one asset in every line. It is 0 where the asset takes no part.
    pub fn scores_on(&self, asset: usize) -> Vec<f64> {
        let mut scores = vec![0.0; self.scores.len()];
        for (line, &score) in self.lines_of(asset).zip(&self.assets[asset].scores) {
            scores[line] = score;
        }
        scores
    }

    /// The rows that are neither scored nor ruins, leaving out those before the search's first scored row.
    pub(super) fn unscored(&self, had_begun: bool) -> impl Iterator<Item = usize> {
        let RowRoles { inside, wanted, .. } = &self.rows;
        let start = if had_begun { inside.start } else { wanted.first().copied().unwrap_or(inside.end) };
        let mut scored = wanted.iter().peekable();
        (start..inside.end)
            .filter(move |row| scored.next_if(|&next| next == row).is_none() && !self.ruins.contains(row))
    }
}
