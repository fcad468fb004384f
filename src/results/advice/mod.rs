//! What a replay of some of a search's models says of their rows: the block length that suits them, and why they may
//! depend on each other.

mod dependence;

use std::sync::Arc;

use dependence::{CrossCorrelations, overlap};

use super::warnings::Warning;
use super::{Advice, Part, Report, Snapshot};
use crate::base::error::Result;
use crate::bootstrap::block_length;
use crate::engine::Trial;
use crate::forecast::Protocol;
use crate::history::{Edition, EntryNumber};

/// The latest rows that are read.
const MOST_ROWS: usize = 1 << 16;
/// From so many rows on, the advice is worked out again only when they have grown by up to an eighth.
const LONG_HISTORY: usize = 1 << 12;
/// The models that are replayed: as many as make so many values, within these bounds.
const MOST_VALUES: usize = 1 << 21;
const MODELS: std::ops::RangeInclusive<usize> = 5..=100;

/// Some models that are spread through a search, cheap enough to take at every update.
#[derive(Clone)]
pub struct AdviceSample {
    snapshot: Snapshot,
    periods_per_year: Option<f64>,
}

/// What advice is about.
#[derive(PartialEq)]
pub struct AdviceKey {
    models: Vec<Arc<str>>,
    rows: usize,
    /// The last entry that may have changed those rows.
    corrected: EntryNumber,
}

#[derive(Clone, Default)]
pub struct Counsel {
    /// The median of the lengths that suit the models.
    pub block: Option<f64>,
    /// What explains the rows' dependence better than a block that is too short.
    cause: Option<Warning>,
}

/// One model's own rows.
#[derive(Clone, Default)]
struct Replay {
    advantages: Vec<f64>,
    correlations: CrossCorrelations,
}

fn coarse_rows(scored: usize) -> usize {
    let shift = if scored < LONG_HISTORY { 0 } else { scored.ilog2() - 3 };
    scored >> shift << shift
}

/// The median of the `values` that there are, if at least so many `needed` are.
fn median(values: impl Iterator<Item = Option<f64>>, needed: usize) -> Option<f64> {
    let mut values = Vec::from_iter(values.flatten());
    values.sort_by(f64::total_cmp);
    let count = values.len();
    (count >= needed.max(1)).then(|| values[(count - 1) / 2].midpoint(values[count / 2]))
}

impl Part<'_> {
    /// The rising numbers of the models that advice is taken from, among so many `models` on these rows.
    pub fn advice_models(&self, models: usize) -> impl Iterator<Item = usize> + use<> {
        let assets =
            self.facts.protocol.and_then(|protocol| protocol.features.panel()).map_or(1, |panel| panel.assets().len());
        let affordable = MOST_VALUES / (coarse_rows(self.scored()) * assets).max(1);
        let count = affordable.clamp(*MODELS.start(), *MODELS.end()).min(models);
        (0..count).map(move |place| place * models / count)
    }

    pub fn advice_sample(&self) -> AdviceSample {
        let mut sample = AdviceSample { snapshot: self.blank_snapshot(), periods_per_year: self.periods_per_year() };
        for (id, trial) in self.advice_models(self.trials.len()).filter_map(|number| self.trials.get_index(number)) {
            sample.add(id, trial);
        }
        sample
    }
}

impl AdviceSample {
    pub fn add(&mut self, id: &Arc<str>, trial: &Trial) {
        if !trial.is_retired() {
            self.snapshot.add(id, trial);
        }
    }

    pub fn key(&self) -> AdviceKey {
        let rows = coarse_rows(self.snapshot.scored);
        let Edition { corrected, rewritten } = self.snapshot.edition;
        AdviceKey {
            models: self.snapshot.ids.clone(),
            rows,
            corrected: if rows == self.snapshot.scored { corrected } else { rewritten },
        }
    }

    pub fn counsel(&self) -> Result<Counsel> {
        let Some(protocol) = self.snapshot.protocol.as_ref().filter(|_| !self.snapshot.models.is_empty()) else {
            return Ok(Counsel::default());
        };
        let replays = self.replay(protocol)?;
        let majority = replays.len() / 2 + 1;
        let lag = median(replays.iter().map(|replay| replay.correlations.lag()), majority).filter(|&lag| lag != 0.0);
        let lagged = lag.map(|lag| Warning::LaggedBenchmark { is_late: lag < 0.0 });
        let is_unexplained = protocol.target_span == 1 && self.snapshot.spec.periods_per_year.is_none();
        let overlapping = || {
            let span = median(replays.iter().map(|replay| overlap(&replay.advantages)), majority)?.round();
            Some(Warning::OverlappingRows {
                span: span as usize,
                periods_per_year: self.periods_per_year.map(|rows| rows / span),
            })
        };
        Ok(Counsel {
            block: median(replays.iter().map(|replay| block_length(&replay.advantages)), 1),
            cause: lagged.or_else(|| is_unexplained.then(overlapping)?).filter(|_| protocol.score.is_of_returns()),
        })
    }

    fn replay(&self, protocol: &Protocol) -> Result<Vec<Replay>> {
        let end = coarse_rows(self.snapshot.scored);
        let mut replays = vec![Replay::default(); self.snapshot.models.len()];
        let mut earlier = 0;
        self.snapshot.score(protocol, &self.snapshot.models, |chunk| {
            let is_read = |line: &usize| (end.saturating_sub(MOST_ROWS)..end).contains(&(earlier + line));
            for (slot, replay) in replays.iter_mut().enumerate() {
                let cells =
                    (0..chunk.times.len()).filter(is_read).filter_map(|line| chunk.scores.block.own_cell(line, slot));
                for cell in cells.filter(|cell| cell.own.is_finite()) {
                    replay.advantages.push(cell.advantage);
                    replay.correlations.push(cell.own, cell.benchmark);
                }
            }
            earlier += chunk.times.len();
        })?;
        Ok(replays)
    }
}

impl Report {
    /// Adds the advice for a search whose block length is `configured`.
    pub(crate) fn advise(&mut self, Counsel { block, cause }: Counsel, configured: f64) {
        self.block_length = block.map(|advised| Advice { configured, advised });
        let is_lagged = matches!(cause, Some(Warning::LaggedBenchmark { .. }));
        let too_long = block.filter(|&advised| advised > (2.0 * configured).max(4.0) && !is_lagged);
        self.warn(cause.into_iter().chain(too_long.map(|advised| Warning::ShortBlock { configured, advised })));
    }
}
