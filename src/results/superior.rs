//! The superior models of a live search, found without reading most models' sums.
//!
//! The stored maxima bound every step of the step-down, so only the few models that they leave open are read.
//! [`Standings`](super::Standings) give the same set, and every model's p-value, from a pass over all the sums.

use super::Part;
use super::ranking::by_id;
use crate::bootstrap::testing::{pvalue, raise, step_down};
use crate::bootstrap::{Adjusted, CANDIDATE, Estimate};
use crate::engine::Engine;

fn tested_t(engine: &Engine, model: usize) -> f64 {
    engine.model(model).estimate().adjusted.tested().corrected()
}

/// How many of the `ranked` models the step-down rejects. Every step's maxima lie between those of `all` models and
/// those of the `rest`, so the sums are read only if these two disagree about some model.
fn count_rejected(engine: &Engine, ranked: &[usize], all: &[f64], mut rest: Vec<f64>, level: f64) -> usize {
    let beyond = |maxima: &[f64]| ranked.partition_point(|&model| pvalue(tested_t(engine, model), maxima) <= level);
    let certain = beyond(all);
    let possible = beyond(&rest);
    if possible <= certain {
        return certain;
    }
    let mut buffer = Vec::new();
    let mut include = |model: usize, maxima: &mut [f64]| raise(maxima, engine.model(model).studentised(&mut buffer));
    for &model in &ranked[possible..] {
        include(model, &mut rest);
    }
    let open = &ranked[certain..possible];
    let statistics = Vec::from_iter(open.iter().map(|&model| tested_t(engine, model)));
    let pvalues = step_down(&statistics, rest, |position, maxima| include(open[position], maxima));
    certain + pvalues.into_iter().filter(|&p| p <= level).count()
}

/// Whether the step-down would go on beyond the candidates. `rest` are the maxima of the others.
fn could_reject_another(engine: &Engine, rest: &[f64], level: f64) -> bool {
    let active = engine.estimates().filter(|estimate| !estimate.is_retired);
    let others = active
        .map(|estimate| estimate.adjusted.tested())
        .filter(|tested| tested.t > 0.0 && !tested.is_beyond(CANDIDATE));
    let best = others.reduce(|best, next| if next.exceeds(best) { next } else { best });
    best.is_some_and(|best| pvalue(best.corrected(), rest) <= level)
}

/// The studentised maxima of the retired models, which no step of the step-down removes.
fn maxima_of_retired(engine: &Engine) -> Vec<f64> {
    let mut maxima = vec![f64::NEG_INFINITY; engine.resampler.replicates()];
    let mut buffer = Vec::new();
    for (model, _) in engine.estimates().enumerate().filter(|(_, estimate)| estimate.is_retired && !estimate.is_inert())
    {
        raise(&mut maxima, engine.model(model).studentised(&mut buffer));
    }
    maxima
}

impl Part<'_> {
    /// The active models that the studentised tests include and whose corrected `t` is above `floor`, by falling `t`.
    fn contenders(&self, engine: &Engine, floor: Option<f64>) -> Vec<usize> {
        let is_tested = |(_, estimate): &(usize, &Estimate)| !estimate.is_retired && !estimate.is_inert();
        let tested = engine.estimates().enumerate().filter(is_tested);
        let (models, statistics): (Vec<_>, Vec<_>) = tested
            .map(|(model, estimate)| (model, estimate.adjusted.tested()))
            .filter(|(_, statistic)| floor.is_none_or(|floor| statistic.is_beyond(floor)))
            .unzip();
        let mut ranked = Vec::from_iter(Adjusted::ranking_keys(&statistics).zip(models));
        ranked.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then_with(|| by_id(self.id(a.1), self.id(b.1))));
        ranked.into_iter().map(|(_, model)| model).collect()
    }

    /// The Romano–Wolf set at the search's level, by falling corrected `t`. `all` is each replicate's studentised
    /// maximum over every model.
    pub(super) fn superior(&self, all: &[f64]) -> Vec<String> {
        let Some(engine) = self.testable() else { return Vec::new() };
        let level = self.facts.spec.level;
        let mut models = self.contenders(engine, Some(CANDIDATE));
        let rest = engine.maxima.of_rest();
        let mut count = count_rejected(engine, &models, all, rest.clone(), level);
        if count == models.len() && could_reject_another(engine, &rest, level) {
            models = self.contenders(engine, None);
            count = count_rejected(engine, &models, all, maxima_of_retired(engine), level);
        }
        let is_better = |&&model: &&usize| engine.model(model).estimate().adjusted.tested().t > 0.0;
        models[..count].iter().filter(is_better).map(|&model| self.id(model).to_string()).collect()
    }
}
