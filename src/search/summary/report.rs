//! The report that a summary gives. All that it says holds for merged searches as for a single one.

use super::{CORRECTION, Summary, Tests};
use crate::base::numbers::{figure, grouped};
use crate::base::time::Axis;
use crate::bootstrap::LOSSES_NEEDED;
use crate::bootstrap::testing::{critical_value, pvalue};
use crate::search::doubts::{Assessment, Finding, assess};
use crate::search::{Benchmark, Best, CriticalValues, NoPvalues, Pvalues, Report};
use crate::spec::Shard;

/// The best model is strongly skewed once its rows have a skewness below the first, and their mean
/// one below the second.
const STRONG_SKEW: f64 = -1.0;
const STRONG_SKEW_OF_MEAN: f64 = -0.05;

impl Summary {
    /// The report that follows from the maxima alone. Its `superior` is empty: that needs the models.
    pub fn report(&self) -> Report {
        self.report_with(Vec::new())
    }

    /// The report, with the `warnings` that only the search itself can give.
    pub(in crate::search) fn report_with(&self, warnings: Vec<String>) -> Report {
        let Assessment { doubts, warnings: accepted_doubts } = self.assess();
        let benchmark_score = self.best.as_ref().and_then(|best| best.own_benchmark_score).or(self.benchmark_score);
        let mut report = Report {
            search: self.search.clone(),
            rows: self.rows,
            scored: self.scored,
            models: self.models,
            last_time: self.last_time.clone(),
            benchmark: Benchmark { score: benchmark_score },
            best: self.best.as_ref().zip(benchmark_score).map(|(best, benchmark)| {
                let (advantage, id) = best.merit();
                Best { id: id.into(), score: benchmark + advantage, advantage, lower_bound: None }
            }),
            comparison: self.comparison.clone(),
            axis: self.axis,
            span: self.span,
            periods_per_year: self.periods_per_year,
            level: self.level,
            missing: self.missing,
            doubts,
            is_skewed: self.strong_skew().is_some(),
            ..Report::default()
        };
        match &self.tests {
            Some(tests) => {
                report.pvalues = self.pvalues(tests);
                report.critical_values = self.critical_values(tests);
                if let Some(best) = &mut report.best {
                    best.lower_bound = report.critical_values.reality_check.map(|luck| best.advantage - luck);
                }
                report.edges = self.edges.reaching(self.parts as f64 / self.level, self.axis.unwrap_or(Axis::Integer));
                report.anytime_leader = self.edges.leader();
            }
            None => report.explain_absence(self.absence()),
        }
        report.warnings.extend(self.shard_warning());
        self.mends.show(&mut report);
        report.warnings.extend(self.few_rows_warning());
        report.warnings.extend(warnings);
        report.warnings.extend(accepted_doubts.iter().map(|(_, warning)| warning.clone()));
        report.accepted_doubts = accepted_doubts;
        report.warnings.extend(self.release_warning());
        report.warnings.extend(self.cost_warning());
        report.warnings.extend(self.withheld_warning());
        report.warnings.extend(self.skew_warning());
        report.warnings.extend(self.tests.as_ref().and_then(|tests| tests.readiness.warning()));
        report
    }

    /// The report of merged parts, which says so when it cannot list the superior models.
    pub(crate) fn merged_report(&self) -> Report {
        let mut report = self.report();
        if report.pvalues.spa_upper.is_some_and(|p| p <= self.level) {
            report
                .warnings
                .push("At least one model is superior, but summaries do not say which, so `superior` is empty.".into());
        }
        report
    }

    /// Once every model is retired there is no best one, and each p-value is 1.
    fn pvalues(&self, tests: &Tests) -> Pvalues {
        let best = self.best.as_ref();
        Pvalues {
            reality_check: Some(pvalue(
                best.map_or(f64::NEG_INFINITY, |best| best.merit().0),
                &tests.replicates.reality_check,
            )),
            naive: best.map_or(Some(1.0), |best| best.naive_pvalue),
            spa_lower: Some(pvalue(tests.t, &tests.replicates.spa_lower)),
            spa: Some(pvalue(tests.t, &tests.replicates.spa)),
            spa_upper: Some(pvalue(tests.t, &tests.replicates.spa_upper)),
            anytime: Some((tests.anytime * self.parts as f64).min(1.0)),
        }
    }

    fn critical_values(&self, tests: &Tests) -> CriticalValues {
        CriticalValues {
            reality_check: critical_value(&tests.replicates.reality_check, self.level),
            naive: self.best.as_ref().and_then(|best| best.naive_critical_value),
            spa_lower: critical_value(&tests.replicates.spa_lower, self.level),
            spa: critical_value(&tests.replicates.spa, self.level),
            spa_upper: critical_value(&tests.replicates.spa_upper, self.level),
        }
    }

    fn assess(&self) -> Assessment {
        let is_all_missing = self.tests.is_some()
            && self.best.is_some()
            && u128::from(self.missing) == self.scored_models() as u128 * self.scored as u128;
        let no_overlap = is_all_missing.then(Finding::no_overlap);
        assess(self.findings.iter().chain(&no_overlap), &self.standard(), &self.accepted_doubts)
    }

    fn release_warning(&self) -> Option<String> {
        let text = "A summary comes from a release that neither looks for doubts nor allows for skew. Write it again with this one.";
        (!self.is_diagnosed).then(|| text.into())
    }

    fn absence(&self) -> NoPvalues {
        match self.scored < self.rows_needed {
            true => NoPvalues::TooFewRows { needed: self.rows_needed, scored: self.scored, warmup_left: 0 },
            false => NoPvalues::NoModels,
        }
    }

    fn shard_warning(&self) -> Option<String> {
        let (Shard { index, count }, _) = self.shard.as_ref().filter(|(shard, _)| shard.count > 1)?;
        Some(format!(
            "This is shard {index}/{count}. Its p-values ignore the other shards' models: merge the summaries."
        ))
    }

    fn is_corrected(&self) -> bool {
        self.fingerprint[CORRECTION] == true.to_string()
    }

    /// With few blocks the replicates vary less than the sample's mean does; docs/studies.md measures it.
    fn few_rows_warning(&self) -> Option<String> {
        let enough = self.rows_needed.saturating_mul(10);
        if self.tests.is_none() || self.scored >= enough {
            return None;
        }
        let effect = match self.is_corrected() {
            true => "the Reality Check and the naive p-value can be too small, and SPA has little power",
            false => "the fixed-sample p-values are too small, and those of SPA and the step-down far too small",
        };
        Some(format!("There are few scored rows for this block length. Below about {}, {effect}.", grouped(enough)))
    }

    fn cost_warning(&self) -> Option<String> {
        let reach = match self.scored_models().saturating_sub(self.uncharged) {
            _ if self.uncharged == 0 => return None,
            0 => "no model".into(),
            charged => format!("only {} of the {} models", grouped(charged), grouped(self.models)),
        };
        Some(format!(
            "The `cost` applies to {reach}. It is charged on changes of position, and a `returns` model has none: take its costs out of its returns."
        ))
    }

    fn withheld_warning(&self) -> Option<String> {
        let models = grouped(self.tests.as_ref().map(|tests| tests.withheld).filter(|&models| models > 0)?);
        Some(format!(
            "Models with small gains and fewer than {LOSSES_NEEDED} large losses, which SPA and the step-down do not yet count as evidence: {models}."
        ))
    }

    /// The best model's skewness, if that makes the Reality Check too small.
    fn strong_skew(&self) -> Option<f64> {
        let skewness = self.tests.as_ref().and(self.best.as_ref())?.skewness?;
        (skewness < STRONG_SKEW && skewness / (self.scored as f64).sqrt() < STRONG_SKEW_OF_MEAN).then_some(skewness)
    }

    fn skew_warning(&self) -> Option<String> {
        let skewness = figure(self.strong_skew()?);
        let spa = if self.is_corrected() { "`spa`" } else { "`spa` with bootstrap.correction on" };
        Some(format!(
            "The best model's advantages are strongly skewed ({skewness}): small gains, and rare large losses. The Reality Check and the naive p-value are then too small. Use {spa}, which allows for skew."
        ))
    }
}
