//! The p-values at earlier rows, from a replay of the history.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::{Report, Snapshot};
use crate::base::error::Result;
use crate::bootstrap::testing::pvalue;
use crate::engine::{Engine, Entrant, Progress};

/// About how many points a replay gives.
const POINTS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PvaluePoint {
    pub scored: usize,
    /// In the order of `Pvalues::named`.
    pub pvalues: [f64; 6],
    /// The time of the last scored row. Version 1 did not keep it.
    pub time: Option<i64>,
}

impl PvaluePoint {
    /// `None` for a report without p-values.
    pub fn of_report(report: &Report) -> Option<Self> {
        report.reason.is_none().then(|| Self {
            scored: report.scored,
            pvalues: report.pvalues.named().map(|(_, pvalue)| pvalue.unwrap_or(1.0)),
            time: report.span.map(|span| span.last),
        })
    }

    /// `None` without a model that has own rows.
    fn of(engine: &Engine) -> Option<Self> {
        let contenders = engine.estimates().enumerate().filter(|(_, estimate)| estimate.is_contender());
        let (best, estimate) = contenders.max_by(|a, b| a.1.advantage.total_cmp(&b.1.advantage))?;
        let scored = engine.resampler.rows();
        let maxima = engine.maxima.of_tests(scored);
        let t = engine.overview().best_t.corrected().min(f64::MAX);
        let pvalues = [
            pvalue(estimate.advantage, &maxima.reality_check),
            pvalue(estimate.advantage, engine.model(best).deviations(&mut Vec::new())),
            pvalue(t, &maxima.spa_lower),
            pvalue(t, &maxima.spa),
            pvalue(t, &maxima.spa_upper),
            engine.evidence.pvalue().min(1.0),
        ];
        Some(Self { scored, pvalues, time: engine.span.map(|span| span.last) })
    }
}

impl Snapshot {
    /// The p-values before the `last` point, had the rows come one by one to the models that were registered by then.
    /// The classical bootstrap schemes have none.
    pub(crate) fn pvalues_before(&self, last: &PvaluePoint, progress: Progress) -> Result<Vec<PvaluePoint>> {
        let bootstrap = self.spec.definition.bootstrap;
        let entrant = |model: usize| Entrant {
            model: self.models[model].clone(),
            registered_after: self.registered_after[model],
            is_retired: self.retired[model],
        };
        let mut entrants = Vec::from_iter((0..self.models.len()).map(entrant));
        entrants.retain(|entrant| last.time.is_none() || entrant.registered_after <= last.time);
        let mut points = Vec::new();
        if entrants.is_empty() || !bootstrap.scheme.streams() {
            return Ok(points);
        }
        let protocol = self.protocol()?;
        let step = last.scored.div_ceil(POINTS).max(1);
        Engine::of_entrants(protocol, &self.spec, &entrants).replay(
            protocol,
            &self.history,
            step,
            progress,
            |engine| {
                match engine.resampler.rows() {
                    scored if scored >= last.scored => return ControlFlow::Break(()),
                    scored if scored >= bootstrap.rows_needed() => points.extend(PvaluePoint::of(engine)),
                    _ => {}
                }
                ControlFlow::Continue(())
            },
        )?;
        Ok(points)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::frame::Frame;
    use crate::base::random::Random;
    use crate::search::Search;
    use crate::spec::Config;

    #[test]
    fn a_replay_gives_the_pvalues_that_were_published_along_the_way() {
        let config =
            Config::from_toml("[[search]]\nname = 's'\nmodels = [{ returns = 'a' }, { returns = '-a' }]").unwrap();
        let mut search = Search::new(&config.searches()[0]).unwrap();
        let mut random = Random::new(1, 0);
        let mut published = Vec::new();
        for time in 0..400 {
            search.observe(Frame::new(vec![time], [("a", vec![0.002 + 0.01 * random.normals()[0]])]).unwrap()).unwrap();
            published.push(search.report().pvalues.named().map(|(_, pvalue)| pvalue.unwrap_or(f64::NAN)));
        }
        let last = PvaluePoint { scored: 400, pvalues: published[399], time: Some(399) };
        let points = search.snapshot().pvalues_before(&last, &|_| ()).unwrap();
        assert!(points.len() > 50);
        for PvaluePoint { scored, pvalues, time } in points {
            assert_eq!(time, Some(scored as i64 - 1));
            assert!(pvalues.iter().zip(published[scored - 1]).all(|(a, b)| (a - b).abs() <= 1e-9 * b), "{scored}");
        }
    }
}
