//! The report that a summary gives. All that it says holds for merged searches as for a single one.

use super::{CORRECTION, Summary};
use crate::base::numbers::grouped;
use crate::bootstrap::LOSSES_NEEDED;
use crate::bootstrap::testing::{critical_value, pvalue};
use crate::search::{Benchmark, Best, CriticalValues, Pvalues, Report};
use crate::spec::Shard;

impl Summary {
    /// The report that follows from the maxima alone. Its `superior` is empty: that needs the models.
    pub fn report(&self) -> Report {
        let mut report = Report {
            search: self.search.clone(),
            rows: self.rows,
            scored: self.scored,
            models: self.models,
            last_time: self.last_time.clone(),
            benchmark: Benchmark { score: self.benchmark_score },
            best: self.best.as_ref().zip(self.benchmark_score).map(|(best, benchmark)| {
                let (advantage, id) = best.merit();
                Best { id: id.into(), score: benchmark + advantage, advantage }
            }),
            comparison: self.comparison.clone(),
            level: self.level,
            missing: self.missing,
            ..Report::default()
        };
        if let Some((Shard { index, count: count @ 2.. }, _)) = self.shard {
            report.warnings.push(format!(
                "This is shard {index}/{count}. Its p-values ignore the other shards' models: merge the summaries."
            ));
        }
        let (Some(tests), Some(best)) = (&self.tests, &self.best) else {
            report.reason = Some(match self.scored < self.rows_needed {
                true => format!(
                    "too few scored rows: p-values need {}, and there are {}",
                    grouped(self.rows_needed),
                    grouped(self.scored)
                ),
                false => "there are no models yet".into(),
            });
            return report;
        };
        // With few blocks the replicates vary less than the sample's mean does; docs/studies.md measures it.
        let enough = self.rows_needed.saturating_mul(10);
        if self.scored < enough {
            let effect = match self.fingerprint[CORRECTION] == true.to_string() {
                true => "the Reality Check and the naive p-value can be too small, and SPA has little power",
                false => "the fixed-sample p-values are too small, and those of SPA and the step-down far too small",
            };
            report.warnings.push(format!(
                "There are few scored rows for this block length. Below about {}, {effect}.",
                grouped(enough)
            ));
        }
        if tests.withheld > 0 {
            report.warnings.push(format!(
                "Models with small gains and fewer than {LOSSES_NEEDED} large losses, which SPA and the step-down do not yet count as evidence: {}.",
                grouped(tests.withheld)
            ));
        }
        let [spa_lower, spa, spa_upper] =
            [&tests.spa_lower, &tests.spa, &tests.spa_upper].map(|list| Some(pvalue(tests.t, list)));
        report.pvalues = Pvalues {
            reality_check: Some(pvalue(best.merit().0, &tests.reality_check)),
            naive: best.naive_pvalue,
            spa_lower,
            spa,
            spa_upper,
            anytime: Some((tests.anytime * self.parts as f64).min(1.0)),
        };
        let [reality_check, spa_lower, spa, spa_upper] =
            tests.replicates().map(|list| critical_value(list, self.level));
        report.critical_values =
            CriticalValues { reality_check, naive: best.naive_critical_value, spa_lower, spa, spa_upper };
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
}
