//! The running moments of a run of models' scores, over all the scored rows and over each model's own.

use serde::{Deserialize, Serialize};

use super::moments::Moments;
use super::own_rows::{OwnRows, RowCount};
use super::smooth::{MeanAdvantage, RatioDifference, Smooth};
use super::{Advantage, CashSlopes, Kernels, Measure, OwnRecord, OwnSample, Precision, ScoreBlock, Term};
use crate::base::lanes::{LANES, Lanes, append_lanes, blocks, vectorised};

/// Gathering the own rows of eight models into lanes pays from so many rows on.
const FEWEST_ROWS_IN_LANES: usize = 32;

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(serialize = "Moments<N, Lanes>: Serialize, OwnRows<N>: Serialize"))]
#[serde(bound(deserialize = "Moments<N, Lanes>: Deserialize<'de>, OwnRows<N>: Deserialize<'de>"))]
struct Series<const N: usize> {
    /// Over all rows, in which an absent model holds the benchmark. Eight models to a block.
    common: Vec<Moments<N, Lanes>>,
    /// By model. Until a model is first absent, its own rows are the common ones and cost nothing.
    own: Vec<Option<Box<OwnRows<N>>>>,
}

impl<const N: usize> Series<N> {
    fn new(models: usize) -> Self {
        Self { common: vec![Moments::empty(); blocks(models)], own: vec![None; models] }
    }

    fn absorb(&mut self, other: Self) {
        Moments::append(&mut self.common, &other.common, [self.own.len(), other.own.len()]);
        self.own.extend(other.own);
    }

    /// The own rows of a model that has never been absent.
    fn common_rows(&self, model: usize, count: RowCount, benchmark_totals: &[Lanes]) -> OwnRows<N> {
        let benchmark_total = benchmark_totals[model / LANES].0[model % LANES];
        OwnRows { count, moments: Moments::of(&self.common, model), benchmark_total, pause: 0 }
    }
}

#[derive(Clone, Serialize, Deserialize)]
enum ByMeasure {
    Mean(Series<1>),
    Ratio(Series<4>),
}

/// Evaluates `$body` with the series of either measure, and with its [`Smooth`] function as the type `$smooth`.
macro_rules! with_series {
    ($of:expr, |$series:ident, $smooth:ident| $body:expr) => {
        match $of {
            ByMeasure::Mean($series) => {
                type $smooth = MeanAdvantage;
                $body
            }
            ByMeasure::Ratio($series) => {
                type $smooth = RatioDifference;
                $body
            }
        }
    };
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ScoreMoments {
    series: ByMeasure,
    count: RowCount,
    benchmark_totals: Vec<Lanes>,
    /// The rows in which each model trailed the benchmark.
    losses: Vec<Lanes>,
    ruined: Vec<bool>,
}

impl ScoreMoments {
    /// `block` is the bootstrap's mean block length.
    pub fn new(measure: Measure, models: usize, block: f64) -> Self {
        Self {
            series: match measure {
                Measure::Mean => ByMeasure::Mean(Series::new(models)),
                Measure::Ratio => ByMeasure::Ratio(Series::new(models)),
            },
            count: RowCount::new(block),
            benchmark_totals: vec![Lanes::ZERO; blocks(models)],
            losses: vec![Lanes::ZERO; blocks(models)],
            ruined: vec![false; models],
        }
    }

    /// The most that one model's own rows take.
    pub fn own_bytes(measure: Measure) -> usize {
        match measure {
            Measure::Mean => size_of::<OwnRows<1>>(),
            Measure::Ratio => size_of::<OwnRows<4>>(),
        }
    }

    pub fn len(&self) -> usize {
        self.ruined.len()
    }

    /// Appends models that have seen the same rows.
    pub fn absorb(&mut self, other: Self) {
        let [count, their_count] = [self.len(), other.len()];
        match (&mut self.series, other.series) {
            (ByMeasure::Mean(mine), ByMeasure::Mean(theirs)) => mine.absorb(theirs),
            (ByMeasure::Ratio(mine), ByMeasure::Ratio(theirs)) => mine.absorb(theirs),
            _ => unreachable!("a search has one score"),
        }
        append_lanes(&mut self.benchmark_totals, count, &other.benchmark_totals, their_count);
        append_lanes(&mut self.losses, count, &other.losses, their_count);
        self.ruined.extend(other.ruined);
    }

    /// Adds the next rows, which have these `times`.
    pub fn push(&mut self, scores: &ScoreBlock, times: &[i64]) {
        self.push_own(scores, times);
        let advance = |&time: &i64| {
            self.count.advance(time);
            self.count.kernels
        };
        let kernels = Vec::from_iter(times.iter().map(advance));
        with_series!(&mut self.series, |series, S| {
            let sums = self.losses.iter_mut().zip(&mut self.benchmark_totals);
            for (index, (block, (losses, benchmark_total))) in series.common.iter_mut().zip(sums).enumerate() {
                vectorised!(for (line, kernels) in kernels.iter().enumerate() {
                    let cells = scores.cells(line, index);
                    block.push(S::series(cells.held(), cells.benchmark, cells.advantage), kernels);
                    *losses = *losses + Lanes::ZERO.count_above(cells.advantage);
                    *benchmark_total = *benchmark_total + cells.benchmark;
                });
            }
        });
        for ruin in scores.ruins() {
            self.ruined[ruin.slot] = true;
        }
    }

    /// Advances the models that have been absent, or now are. The common moments must be those before these rows.
    fn push_own(&mut self, scores: &ScoreBlock, times: &[i64]) {
        with_series!(&mut self.series, |series, S| {
            for (block, first) in (0..series.own.len()).step_by(LANES).enumerate() {
                let models = first..series.own.len().min(first + LANES);
                let mut are_regular = times.len() >= FEWEST_ROWS_IN_LANES && scores.arrears().is_empty();
                for model in models.clone() {
                    let is_absent = scores.is_ever_absent(model);
                    if is_absent && series.own[model].is_none() {
                        series.own[model] =
                            Some(Box::new(series.common_rows(model, self.count, &self.benchmark_totals)));
                    }
                    are_regular &=
                        !is_absent && series.own[model].as_ref().is_none_or(|own| own.count.kernels.rows() > 0);
                }
                if are_regular {
                    OwnRows::push_block::<S>(&mut series.own[models], scores, block, times[times.len() - 1]);
                    continue;
                }
                for model in models {
                    let Some(own) = &mut series.own[model] else { continue };
                    vectorised!(for (line, &time) in times.iter().enumerate() {
                        own.push::<S>(time, scores.own_cell(line, model));
                    });
                }
            }
        });
    }

    /// The sum of squares of a model's first series, about its first row.
    pub fn sum_of_squares(&self, model: usize) -> f64 {
        match &self.series {
            ByMeasure::Mean(series) => Moments::of(&series.common, model).sum_of_squares(),
            ByMeasure::Ratio(series) => Moments::of(&series.common, model).sum_of_squares(),
        }
    }

    /// The precision of all the rows so far.
    pub fn precision(&self) -> Precision {
        self.count.kernels.precision()
    }

    /// A model's advantage over all rows, and its own rows. `precision` is [that of all rows](Self::precision).
    #[inline(always)]
    pub fn sample(&self, model: usize, precision: Precision) -> (Advantage, OwnSample) {
        let losses = self.losses[model / LANES].0[model % LANES] as u64;
        let (mut common, mut own) = with_series!(&self.series, |series, S| {
            let moments = Moments::of(&series.common, model);
            let kernels = &self.count.kernels;
            match &series.own[model] {
                None => sample::<S, _>(&moments, kernels, precision, losses),
                Some(own) => {
                    let own_kernels = &own.count.kernels;
                    let (_, sample) = sample::<S, _>(&own.moments, own_kernels, own_kernels.precision(), losses);
                    let common = S::with_error(S::advantage(moments.means(kernels)), &moments, kernels);
                    (common, OwnSample { has_stopped: own.has_stopped(), ..sample })
                }
            }
        });
        if self.ruined[model] {
            [common.size, own.advantage, own.tested.size] = [f64::NEG_INFINITY; 3];
        }
        (common, own)
    }

    /// `None` for a model without own rows.
    pub fn record(&self, model: usize) -> Option<OwnRecord> {
        let record = with_series!(&self.series, |series, S| match &series.own[model] {
            Some(own) => own.record::<S>(),
            None => series.common_rows(model, self.count, &self.benchmark_totals).record::<S>(),
        })?;
        Some(if self.ruined[model] {
            OwnRecord { score: f64::NEG_INFINITY, mean_returns: None, ..record }
        } else {
            record
        })
    }

    /// On the model's own rows.
    pub fn cash_slopes(&self, model: usize) -> CashSlopes {
        with_series!(&self.series, |series, S| S::cash_slopes(match &series.own[model] {
            Some(own) => own.moments.means(&own.count.kernels),
            None => Moments::of(&series.common, model).means(&self.count.kernels),
        }))
    }

    /// The term of one of the [series that the replicates sum](Measure::model_series) for a model.
    #[inline(always)]
    pub fn term(&self, model: usize, index: usize) -> Term {
        with_series!(&self.series, |series, S| {
            let means = Moments::of(&series.common, model).means(&self.count.kernels);
            Term { mean: means[index], slope: S::advantage(means).slopes[index] }
        })
    }
}

/// The advantage in some rows, and the same rows as a sample.
#[inline(always)]
fn sample<S: Smooth<N>, const N: usize>(
    moments: &Moments<N>,
    kernels: &Kernels,
    precision: Precision,
    losses: u64,
) -> (Advantage, OwnSample) {
    let means = moments.means(kernels);
    let function = S::advantage(means);
    let advantage = S::with_error(function, moments, kernels);
    let proxy = S::proxy(means).filter(|_| advantage.error > 0.0);
    let tested = proxy.map_or(advantage, |proxy| S::with_error(proxy, moments, kernels));
    let shape = (tested.error > 0.0).then(|| moments.shape(proxy.unwrap_or(function).slopes, kernels));
    let rows = kernels.rows();
    (advantage, OwnSample { rows, losses, precision, has_stopped: false, advantage: advantage.size, tested, shape })
}
