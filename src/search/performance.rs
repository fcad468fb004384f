//! One model's course beside the benchmark's, from a pass over the history in constant memory.

use super::{ModelResult, ModelSnapshot, ScoredChunk, Search};
use crate::base::error::Result;
use crate::bootstrap::{AnytimeRows, ModelStatistics, Registration, Resampler, RowWeights, sharpe};
use crate::forecast::Protocol;
use crate::spec::{Bootstrap, Scheme, Score};

/// A model at one scored row.
#[derive(Clone, Copy)]
pub struct PerformancePoint {
    pub time: i64,
    /// The scores so far, summed. Under `sharpe` these are returns, in their standard deviations over all rows,
    /// so that the last point is always the rows times the score.
    pub own: f64,
    pub benchmark: f64,
    /// The deepest since the point before.
    pub drawdown: f64,
    /// Its mass × e, while it takes part in the anytime test.
    pub evidence: Option<f64>,
}

/// Of some of the scored rows.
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
    /// Up to its registration, after it, and both.
    pub before: Option<Figures>,
    pub after: Option<Figures>,
    pub overall: Option<Figures>,
    /// Whether a drawdown is a share of compounded wealth. Otherwise it is a fall in the summed advantage.
    pub compounds: bool,
}

/// A model's row of the table, and what its [`Performance`] can be worked out from.
pub struct ModelDetail {
    pub result: ModelResult,
    pub snapshot: ModelSnapshot,
    pub edge_threshold: f64,
}

impl Search {
    pub(crate) fn model_detail(&self, id: &str) -> Option<ModelDetail> {
        let model = self.catalog.models.get_index_of(id)?;
        Some(ModelDetail {
            result: self.result(self.engine().map(|engine| engine.lookup()).as_ref(), model),
            snapshot: self.model_snapshot(Some(model)),
            edge_threshold: self.spec.edge_threshold(),
        })
    }
}

#[derive(Clone, Copy, Default)]
struct Sums {
    total: f64,
    squares: f64,
}

impl Sums {
    fn push(&mut self, value: f64) {
        self.total += value;
        self.squares += value * value;
    }

    fn score(self, rows: usize, score: Score) -> f64 {
        self.total / rows as f64 * self.scale(rows, score)
    }

    /// What turns a sum into the rows times the score.
    fn scale(self, rows: usize, score: Score) -> f64 {
        let mean = self.total / rows as f64;
        let square = self.squares / rows as f64;
        match score {
            Score::Sharpe if self.total == f64::NEG_INFINITY => 1.0,
            Score::Sharpe if sharpe(mean, square).1[0] == 0.0 => 0.0,
            Score::Sharpe => (square - mean * mean).sqrt().recip(),
            _ => 1.0,
        }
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
    /// Scores; under `sharpe`, returns.
    own: f64,
    benchmark: f64,
    /// The model's log return, if its scores are returns.
    growth: f64,
}

#[derive(Clone, Copy, Default)]
struct Period {
    rows: usize,
    own: Sums,
    benchmark: Sums,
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

    fn figures(self, score: Score, compounds: bool) -> Option<Figures> {
        (self.rows > 0).then(|| Figures {
            rows: self.rows,
            score: self.own.score(self.rows, score),
            benchmark: self.benchmark.score(self.rows, score),
            deepest_drawdown: self.deepest.size(compounds),
        })
    }
}

/// The anytime test of one model, run again.
struct EvidenceReplay {
    resampler: Resampler,
    statistics: ModelStatistics,
    row_weights: RowWeights,
    /// Until the model has been registered.
    mass: Option<f64>,
}

impl EvidenceReplay {
    fn new(protocol: &Protocol, bootstrap: Bootstrap, mass: f64) -> Self {
        // Only the kernels of the weights are needed.
        let bootstrap = Bootstrap { scheme: Scheme::Poisson, replicates: 1, ..bootstrap };
        let resampler = Resampler::new(bootstrap, protocol.score == Score::Sharpe);
        let statistics = ModelStatistics::new(1, &resampler, protocol.worst_loss);
        Self { resampler, statistics, row_weights: RowWeights::default(), mass: Some(mass) }
    }

    /// Each row's mass × e, which is zero before the model's registration.
    fn push(&mut self, chunk: &ScoredChunk, registered_after: Option<i64>) -> Vec<f64> {
        let first_row = chunk.times.iter().position(|&time| Some(time) > registered_after);
        let registration = first_row.and_then(|row| Some(Registration { row, models: 0..1, mass: self.mass.take()? }));
        let anytime = AnytimeRows { registrations: registration.as_slice(), ..AnytimeRows::NONE };
        self.resampler.draw(chunk.benchmark, &mut self.row_weights);
        self.statistics.observe(&chunk.scores.advantages, &chunk.scores.ruins, &anytime, &self.row_weights)
    }
}

impl Row {
    fn of(chunk: &ScoredChunk, line: usize, score: Score) -> Self {
        let benchmark = chunk.benchmark[line];
        let (_, cell) = chunk.scores.cell(line, 0);
        let own = match score {
            _ if chunk.scores.ruins.binary_search(&(line, 0)).is_ok() => f64::NEG_INFINITY,
            Score::Sharpe => cell,
            _ => cell + benchmark,
        };
        Self { own, benchmark, growth: if score == Score::LogReturn { own } else { libm::log1p(own) } }
    }
}

impl ModelSnapshot {
    /// With about `count` points.
    pub fn performance(&self, count: usize) -> Result<Performance> {
        let Self { snapshot, registered_after, mass } = self;
        let Some(protocol) = snapshot.protocol.as_ref().filter(|_| !snapshot.models.is_empty()) else {
            return Ok(Performance::default());
        };
        let score = protocol.score;
        let spacing = snapshot.scored.div_ceil(count);
        let mut replay = EvidenceReplay::new(protocol, snapshot.spec.definition.bootstrap, *mass);
        let [mut before, mut after, mut overall] = [Period::default(); 3];
        let mut compounds = score.is_of_returns();
        let mut deepest = Drawdown::default();
        let mut samples = Vec::new();
        snapshot.score(protocol, &snapshot.models, |chunk| {
            for (line, evidence) in replay.push(&chunk, *registered_after).into_iter().enumerate() {
                let time = chunk.times[line];
                let row = Row::of(&chunk, line, score);
                // A loss of more than everything shows that these are amounts, and no shares of wealth.
                compounds &= !row.growth.is_nan();
                let period = if Some(time) > *registered_after { &mut after } else { &mut before };
                period.push(row);
                overall.push(row);
                deepest = deepest.deeper(overall.drawdown);
                if (overall.rows - 1).is_multiple_of(spacing) || overall.rows == snapshot.scored {
                    samples.push((time, overall, std::mem::take(&mut deepest), evidence));
                }
            }
        })?;
        let point = |(time, so_far, deepest, evidence): (i64, Period, Drawdown, f64)| PerformancePoint {
            time,
            own: so_far.own.total * overall.own.scale(overall.rows, score),
            benchmark: so_far.benchmark.total * overall.benchmark.scale(overall.rows, score),
            drawdown: deepest.size(compounds),
            evidence: (evidence > 0.0).then_some(evidence),
        };
        Ok(Performance {
            points: samples.into_iter().map(point).collect(),
            registered_after: *registered_after,
            before: before.figures(score, compounds),
            after: after.figures(score, compounds),
            overall: overall.figures(score, compounds),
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
            let model = search.model_detail("own").unwrap();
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
