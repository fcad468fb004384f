//! One model's course beside the benchmark's in the model's own rows, from a pass over the history in constant memory.

use super::snapshot::ScoredChunk;
use super::{ModelResult, ModelSnapshot, Part, Standings};
use crate::base::error::Result;
use crate::bootstrap::{AnytimeRows, AnytimeTest, Registration};
use crate::forecast::Protocol;
use crate::scores::{Cell, Measure, OwnRecord, PowerSums};
use crate::spec::Score;

/// A model at one of its own rows.
#[derive(Clone, Copy)]
pub struct PerformancePoint {
    pub time: i64,
    /// The scores so far, summed. Under `sharpe` these are returns, in their standard deviations over all rows,
    /// so that the last point is always the rows times the score.
    pub own: f64,
    pub benchmark: f64,
    /// The deepest drawdown since the point before.
    pub drawdown: f64,
    /// The model's mass × e, while it takes part in the anytime test.
    pub evidence: Option<f64>,
}

/// A model's figures in some of its own rows.
#[derive(Clone, Copy)]
pub struct Figures {
    pub rows: usize,
    pub score: f64,
    pub benchmark: f64,
    pub deepest_drawdown: f64,
}

#[derive(Clone, Default)]
pub struct Performance {
    pub points: Vec<PerformancePoint>,
    pub registered_after: Option<i64>,
    /// The time of the row that scored −∞. The points end there, with that score.
    pub ruined_at: Option<i64>,
    /// The figures up to the model's registration, after it, and of both periods.
    pub before: Option<Figures>,
    pub after: Option<Figures>,
    pub overall: Option<Figures>,
    /// Whether a drawdown is a share of compounded wealth. Otherwise it is a fall in the summed advantage.
    pub compounds: bool,
}

/// A model's row of the table, and what its [`Performance`] can be worked out from.
pub struct ModelDetail {
    pub result: ModelResult,
    pub record: Option<OwnRecord>,
    pub snapshot: ModelSnapshot,
    /// With a holdout, the same model on the training rows.
    pub training: Option<ModelSnapshot>,
    pub edge_threshold: f64,
    /// How many of all the models are discoveries.
    pub discoveries: usize,
}

impl Part<'_> {
    pub fn model_detail(&self, id: &str, standings: &Standings) -> Option<ModelDetail> {
        let listing = self.listed.get_index_of(id)?;
        let model = self.tested_number(listing);
        Some(ModelDetail {
            result: self.row(listing, &standings.of(listing)),
            record: self.engine.zip(model).and_then(|(engine, model)| engine.model(model).record()),
            snapshot: self.model_snapshot(model),
            training: self.training_snapshot(listing),
            edge_threshold: self.facts.spec.edge_threshold(),
            discoveries: standings.count_discoveries(self.facts.spec.level),
        })
    }
}

/// How far two running sums are below their peaks, as numbers up to zero.
#[derive(Clone, Copy, Default)]
struct Drawdown {
    log_wealth: f64,
    advantage: f64,
}

impl Drawdown {
    fn after(self, row: Row) -> Self {
        Self {
            log_wealth: (self.log_wealth + row.growth).min(0.0),
            advantage: (self.advantage + row.own - row.benchmark).min(0.0),
        }
    }

    fn deeper(self, other: Self) -> Self {
        Self { log_wealth: self.log_wealth.min(other.log_wealth), advantage: self.advantage.min(other.advantage) }
    }

    fn size(self, compounds: bool) -> f64 {
        if compounds { libm::expm1(self.log_wealth) } else { self.advantage }
    }
}

#[derive(Clone, Copy)]
struct Row {
    own: f64,
    benchmark: f64,
    /// The model's log return, if its scores are returns.
    growth: f64,
}

#[derive(Clone, Copy, Default)]
struct Period {
    rows: usize,
    own: PowerSums,
    benchmark: PowerSums,
    drawdown: Drawdown,
    deepest: Drawdown,
}

impl Period {
    fn push(&mut self, row: Row) {
        self.rows += 1;
        self.own.push(row.own);
        self.benchmark.push(row.benchmark);
        self.drawdown = self.drawdown.after(row);
        self.deepest = self.deepest.deeper(self.drawdown);
    }

    fn figures(self, measure: Measure, compounds: bool) -> Option<Figures> {
        (self.rows > 0).then(|| Figures {
            rows: self.rows,
            score: if self.own.total == f64::NEG_INFINITY { self.own.total } else { measure.figure(self.own) },
            benchmark: measure.figure(self.benchmark),
            deepest_drawdown: self.deepest.size(compounds),
        })
    }
}

/// The anytime test of one model, run again.
struct EvidenceReplay {
    test: AnytimeTest,
    /// The model's share of the prior, until it has been registered.
    mass: Option<f64>,
}

impl EvidenceReplay {
    fn new(protocol: &Protocol, block: f64, mass: f64) -> Self {
        Self { test: AnytimeTest::new(1, Measure::of(protocol.score), block, protocol.worst_loss), mass: Some(mass) }
    }

    /// Each row's mass × e, which is zero before the model's registration.
    fn push(&mut self, &ScoredChunk { times, scores }: &ScoredChunk, registered_after: Option<i64>) -> Vec<f64> {
        let first_row = times.iter().position(|&time| Some(time) > registered_after);
        let registration = first_row.and_then(|row| Some(Registration { row, models: 0..1, mass: self.mass.take()? }));
        // No edge is listed here, so none needs the calendar to fade by.
        let rows_per_year = &vec![f64::NAN; times.len()];
        let rows =
            AnytimeRows { times, rows_per_year, registrations: registration.as_slice(), edge_threshold: f64::INFINITY };
        self.test.push(&scores.block, &rows)
    }
}

impl Row {
    fn of(cell: Cell, score: Score) -> Self {
        let own = cell.own;
        let is_logarithm = score == Score::LogReturn || own == f64::NEG_INFINITY;
        Self { own, benchmark: cell.benchmark, growth: if is_logarithm { own } else { libm::log1p(own) } }
    }
}

impl ModelSnapshot {
    /// The model's course, with about `count` points.
    pub fn performance(&self, count: usize) -> Result<Performance> {
        let Self { snapshot, registered_after, mass, own_rows } = self;
        let Some(protocol) = snapshot.protocol.as_ref().filter(|_| !snapshot.models.is_empty()) else {
            return Ok(Performance::default());
        };
        let score = protocol.score;
        let measure = Measure::of(score);
        let spacing = own_rows.div_ceil(count);
        let mut replay = EvidenceReplay::new(protocol, snapshot.spec.definition.bootstrap.block, *mass);
        let [mut before, mut after, mut overall] = [Period::default(); 3];
        let mut compounds = score.is_of_returns() && score != Score::Alpha;
        let mut deepest = Drawdown::default();
        let mut samples = Vec::new();
        // The last row before any ruin, and all the rows up to it.
        let mut solvent = None;
        let mut ruined_at = None;
        snapshot.score(protocol, &snapshot.models, |chunk| {
            for (line, evidence) in replay.push(&chunk, *registered_after).into_iter().enumerate() {
                let time = chunk.times[line];
                let Some(cell) = chunk.scores.block.own_cell(line, 0) else { continue };
                let row = Row::of(cell, score);
                // A loss of more than everything shows that these are amounts, and no shares of wealth.
                compounds &= !row.growth.is_nan();
                let period = if Some(time) > *registered_after { &mut after } else { &mut before };
                period.push(row);
                overall.push(row);
                deepest = deepest.deeper(overall.drawdown);
                if ruined_at.is_some() {
                    continue;
                }
                if row.own == f64::NEG_INFINITY {
                    ruined_at = Some(time);
                    samples.extend(solvent);
                } else {
                    solvent = Some((time, overall, deepest, evidence));
                }
                if (overall.rows - 1).is_multiple_of(spacing) || overall.rows == *own_rows || ruined_at.is_some() {
                    samples.push((time, overall, std::mem::take(&mut deepest), evidence));
                }
            }
        })?;
        let scaled_by = solvent.map_or(overall, |(_, period, ..)| period);
        let point = |(time, so_far, deepest, evidence): (i64, Period, Drawdown, f64)| PerformancePoint {
            time,
            own: if Some(time) == ruined_at {
                f64::NEG_INFINITY
            } else {
                so_far.own.total * measure.scale(scaled_by.own)
            },
            benchmark: so_far.benchmark.total * measure.scale(scaled_by.benchmark),
            drawdown: deepest.size(compounds),
            evidence: (evidence > 0.0).then_some(evidence),
        };
        Ok(Performance {
            points: samples.into_iter().map(point).collect(),
            registered_after: *registered_after,
            ruined_at,
            before: before.figures(measure, compounds),
            after: after.figures(measure, compounds),
            overall: overall.figures(measure, compounds),
            compounds,
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::base::frame::Frame;
    use crate::base::random::Random;
    use crate::search::Search;
    use crate::spec::{Config, ModelSpec};

    fn assert_near(actual: f64, expected: f64) {
        assert!((actual - expected).abs() <= 1e-9 * expected.abs(), "{actual} against {expected}");
    }

    #[test]
    fn the_curves_end_at_the_results_and_the_periods_part_at_the_registration() {
        let mut random = Random::new(1, 0);
        let draws = Vec::from_iter((0..700).map(|_| random.normals()));
        // The benchmark earns more and has the lower Sharpe ratio.
        let own = Vec::from_iter(draws.iter().map(|[own, _]| 0.002 + 0.005 * own));
        let market = Vec::from_iter(draws.iter().map(|[_, market]| 0.01 + 0.05 * market));
        let rows = |range: std::ops::Range<usize>| {
            let columns = [("own", own[range.clone()].to_vec()), ("market", market[range.clone()].to_vec())];
            Frame::new(range.map(|row| row as i64).collect(), columns).unwrap()
        };
        for score in ["sharpe", "mean_return", "log_return"] {
            let config = format!("[[search]]\nname = 's'\nscore = '{score}'\nbenchmark.returns = 'market'");
            let mut search = Search::new(&Config::from_toml(&config).unwrap().searches()[0]).unwrap();
            search.observe(rows(0..300)).unwrap();
            search.add_models(ModelSpec::list_from_json(r#"{"returns": "own"}"#).unwrap()).unwrap();
            search.observe(rows(300..700)).unwrap();
            let model = search.part().model_detail("own", &search.part().standings()).unwrap();
            let performance = model.snapshot.performance(50).unwrap();

            let last = performance.points.last().unwrap();
            assert_near((last.own - last.benchmark) / 700.0, model.result.advantage.unwrap());
            assert_eq!(last.own > last.benchmark, score == "sharpe");
            assert_near(last.evidence.unwrap(), model.result.evidence);
            assert!(performance.points.iter().all(|point| point.evidence.is_some() == (point.time >= 300)));

            let after = performance.after.unwrap();
            assert_eq!((performance.before.unwrap().rows, after.rows), (300, 400));
            let fall = |from: usize, to: usize| own[from..=to].iter().map(|value| 1.0 + value).product::<f64>() - 1.0;
            let falls = (300..700).flat_map(|from| (from..700).map(move |to| fall(from, to)));
            assert_near(after.deepest_drawdown, falls.fold(0.0, f64::min));
        }
    }
}
