//! Replays the choices: which models led at each, and what they then earned.

use std::collections::VecDeque;

use crate::base::lanes::{LANES, blocks, vectorised};
use crate::results::{Snapshot, by_merit};
use crate::scores::{Cell, Measure, ScoreBlock, Tally};

/// When the choices are made, in scored rows, and what they ask of a model.
#[derive(Clone, Copy)]
pub struct Schedule {
    pub after: usize,
    pub every: usize,
    pub window: Option<usize>,
    pub fewest_rows: usize,
    /// The most models that any way of picking holds.
    pub top: usize,
}

impl Schedule {
    fn has_choice_after(self, rows: usize) -> bool {
        rows >= self.after && (rows - self.after).is_multiple_of(self.every)
    }

    /// The most tallies of one model that are kept at once, for the starts of the windows.
    pub fn tallies(self, rows: usize) -> usize {
        2 + self.window.map_or(0, |window| window.min(rows) / self.every)
    }
}

/// A model that led at one choice.
pub struct Pick {
    pub model: usize,
    merit: f64,
    /// Its advantage in the rows that it was chosen on.
    pub promised: f64,
    /// Its cells in the rows until the next choice.
    pub held: Vec<Cell>,
}

/// By choice, the leading models, the best first.
#[derive(Default)]
pub struct Choices(pub Vec<Vec<Pick>>);

fn keep_best(picks: &mut Vec<Pick>, top: usize, snapshot: &Snapshot) {
    let order = |a: &Pick, b: &Pick| by_merit((a.merit, &snapshot.ids[a.model]), (b.merit, &snapshot.ids[b.model]));
    if picks.len() > top {
        picks.select_nth_unstable_by(top, order);
        picks.truncate(top);
        picks.shrink_to_fit();
    }
    picks.sort_by(order);
}

impl Choices {
    /// The choices among the models of both.
    pub fn merge(mut self, other: Self, top: usize, snapshot: &Snapshot) -> Self {
        self.0.resize_with(self.0.len().max(other.0.len()), Vec::new);
        for (mine, theirs) in self.0.iter_mut().zip(other.0) {
            mine.extend(theirs);
            keep_best(mine, top, snapshot);
        }
        self
    }
}

/// Makes the choices among a run of models, as their rows go by.
pub struct Chooser<'a> {
    snapshot: &'a Snapshot,
    schedule: Schedule,
    /// The number of the run's first model.
    first: usize,
    is_ruined: Vec<bool>,
    rows: usize,
    tallies: Vec<Tally>,
    /// The tallies at the start of each window whose choice is yet to come.
    window_starts: VecDeque<Vec<Tally>>,
    pub choices: Choices,
}

impl<'a> Chooser<'a> {
    pub fn new(snapshot: &'a Snapshot, schedule: Schedule, first: usize, models: usize) -> Self {
        Self {
            snapshot,
            schedule,
            first,
            is_ruined: vec![false; models],
            rows: 0,
            tallies: vec![Tally::default(); blocks(models)],
            window_starts: VecDeque::new(),
            choices: Choices::default(),
        }
    }

    pub fn push(&mut self, scores: &ScoreBlock) {
        let mut ruins = scores.ruins().iter().peekable();
        for line in 0..scores.lines() {
            for pick in self.choices.0.last_mut().into_iter().flatten() {
                pick.held.push(scores.cell(line, pick.model - self.first));
            }
            vectorised!(for (block, tally) in self.tallies.iter_mut().enumerate() {
                tally.push(scores.cells(line, block));
            });
            while let Some(ruin) = ruins.next_if(|ruin| ruin.line == line) {
                self.is_ruined[ruin.slot] = true;
            }
            self.rows += 1;
            let window_end = self.schedule.window.map(|window| self.rows.saturating_add(window));
            if window_end.is_some_and(|end| end <= self.snapshot.scored && self.schedule.has_choice_after(end)) {
                self.window_starts.push_back(self.tallies.clone());
            }
            if self.schedule.has_choice_after(self.rows) {
                self.choose(scores, line);
            }
        }
    }

    /// Makes the choice that follows a `line`.
    fn choose(&mut self, scores: &ScoreBlock, line: usize) {
        let is_cut = self.schedule.window.is_some_and(|window| self.rows > window);
        let past = match is_cut.then(|| self.window_starts.pop_front()).flatten() {
            Some(start) => self.tallies.iter().zip(start).map(|(tally, start)| tally.since(start)).collect(),
            None => self.tallies.clone(),
        };
        let measure = Measure::of(self.snapshot.spec.definition.score);
        let is_open = |&slot: &usize| {
            scores.own(line, slot).is_finite() && !self.is_ruined[slot] && !self.snapshot.retired[self.first + slot]
        };
        let candidate = |slot: usize| {
            let (tally, lane) = (&past[slot / LANES], slot % LANES);
            let sums = Some(tally.advantages(lane)).filter(|sums| sums.rows >= self.schedule.fewest_rows as f64)?;
            Some(Pick {
                model: self.first + slot,
                merit: sums.sample_ratio()? * sums.rows.sqrt(),
                promised: tally.advantage(lane, measure)?,
                held: Vec::new(),
            })
        };
        let mut picks = Vec::from_iter((0..self.is_ruined.len()).filter(is_open).filter_map(candidate));
        keep_best(&mut picks, self.schedule.top, self.snapshot);
        self.choices.0.push(picks);
    }
}
