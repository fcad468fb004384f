//! Finishes a summary into its report, be it that of a live search, of batches or of merged shards.

use super::{CORRECTION, Summary, Tests};
use crate::base::time::Axis;
use crate::bootstrap::Readiness;
use crate::bootstrap::discovery::effective_trials;
use crate::bootstrap::testing::{critical_value, pvalue};
use crate::engine::TrialCounts;
use crate::results::doubts::{Assessment, Finding, assess};
use crate::results::earnings::AllRows;
use crate::results::warnings::Warning;
use crate::results::{Benchmark, Best, Corrections, CriticalValues, LateLeader, NoPvalues, Pvalues, Report};

/// The best model is strongly skewed once its rows have a skewness below the first, and their mean
/// one below the second.
const STRONG_SKEW: f64 = -1.0;
const STRONG_SKEW_OF_MEAN: f64 = -0.05;

/// What a report says beyond its summary, because only the models or the engine can tell.
#[derive(Default)]
pub struct Extras {
    pub warnings: Vec<Warning>,
    /// The rows that the warm-up still needs.
    pub warmup_left: usize,
    pub superior: Vec<String>,
}

impl Summary {
    /// The report that follows from the maxima alone. Its `superior` is empty: that needs the models.
    pub fn report(&self) -> Report {
        self.finish(Extras::default())
    }

    pub(in crate::results) fn finish(&self, Extras { warnings, warmup_left, superior }: Extras) -> Report {
        let Assessment { doubts, accepted } = self.assess();
        let benchmark_score =
            self.best.as_ref().and_then(|best| best.earnings.benchmark_on_asset).or(self.benchmark_score);
        let mut report = Report {
            search: self.search.clone(),
            rows: self.rows,
            scored: self.scored,
            models: self.models.saturating_add(self.untested),
            tested_models: self.models,
            holdout: self.holdout.clone(),
            last_time: self.last_time.clone(),
            benchmark: Benchmark { score: benchmark_score },
            best: self.best(),
            comparison: self.comparison.clone(),
            axis: self.axis,
            span: self.span,
            periods_per_year: self.periods_per_year,
            level: self.level,
            missing: self.missing,
            stopped_models: self.stopped,
            doubts,
            superior,
            is_skewed: self.strong_skew().is_some(),
            is_in_amounts: self.best.as_ref().is_some_and(|best| best.is_in_amounts),
            ..Report::default()
        };
        match &self.tests {
            Some(tests) => {
                report.pvalues = self.pvalues(tests);
                report.critical_values = self.critical_values(tests);
                report.discoveries = self.census.as_ref().map(|census| census.discoveries(self.models, self.level));
                report.effective_trials = Some(effective_trials(&tests.replicates.spa_upper, self.models));
                if let Some(best) = &mut report.best {
                    best.lower_bound = report.critical_values.reality_check.map(|luck| best.advantage - luck);
                }
                let axis = self.axis.unwrap_or(Axis::Integer);
                report.edges = self.edges.reaching(self.parts as f64 / self.level, axis, self.all_rows());
                report.late_leader = self.late_leader(tests, &report.pvalues);
                report.spa_leader.clone_from(&tests.leader);
                report.anytime_leader = self.edges.leader();
                // The first release named no leader.
                report.best_has_most_evidence =
                    !self.is_diagnosed || report.anytime_leader.as_deref() == self.best_id();
            }
            None => report.explain_absence(self.absence(warmup_left)),
        }
        let shard = self.shard.as_ref().map(|&(shard, _)| shard).filter(|shard| shard.count > 1);
        report.warn(shard.map(Warning::PartialShard));
        show_corrections(&self.corrections, &mut report);
        report.warn(report.late_leader.is_some().then_some(Warning::LateLeader));
        report.warn(self.few_rows_warning());
        report.warn(warnings);
        report.warn(accepted);
        report.warn((!self.is_diagnosed).then_some(Warning::EarlierRelease));
        report.warn(self.cost_warning());
        report.warn(self.tests.iter().flat_map(|tests| self.test_warnings(tests)));
        report
    }

    /// The leader of a one-look test that rejects, if it came late.
    fn late_leader(&self, tests: &Tests, pvalues: &Pvalues) -> Option<LateLeader> {
        let leaders = [
            (self.best.as_ref().and_then(|best| best.late.as_ref()), pvalues.reality_check),
            (tests.late.as_ref(), pvalues.spa),
        ];
        leaders
            .into_iter()
            .find_map(|(late, pvalue)| late.filter(|_| pvalue.is_some_and(|pvalue| pvalue <= self.level)))
            .cloned()
    }

    fn all_rows(&self) -> AllRows {
        AllRows { rows: self.scored, span: self.span, benchmark_score: self.benchmark_score.unwrap_or_default() }
    }

    fn best(&self) -> Option<Best> {
        let leader = self.best.as_ref()?;
        let (advantage, id) = leader.merit();
        let record = leader.earnings.record_or(self.all_rows(), advantage);
        let is_known = leader.earnings.record.is_some() || self.missing == 0;
        Some(Best {
            id: id.into(),
            score: leader.earnings.benchmark_on_asset.or(self.benchmark_score)? + advantage,
            advantage,
            lower_bound: None,
            own_score: is_known.then_some(record.score),
            own_benchmark_score: is_known.then_some(record.benchmark_score),
            record,
        })
    }

    /// The report of merged shards, which says so when it cannot list the superior models.
    pub(crate) fn merged_report(&self) -> Report {
        let mut report = self.report();
        report.warn(self.has_superior().then_some(Warning::SuperiorUnknown));
        report
    }

    /// Whether the step-down rejects any model.
    pub(in crate::results) fn has_superior(&self) -> bool {
        self.tests.as_ref().is_some_and(|tests| pvalue(tests.t, &tests.replicates.spa_upper) <= self.level)
    }

    /// Without an active model that has own rows there is no best one, and each p-value is 1.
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
        let has_active_models = self.tests.is_some() && self.corrections.models.retired < self.models;
        // Earlier releases named a best model even then.
        let is_all_missing = u128::from(self.missing) == self.scored_models() as u128 * self.scored as u128;
        let no_overlap = (has_active_models && (self.best.is_none() || is_all_missing)).then(Finding::no_overlap);
        let findings = self.findings.iter().chain(&no_overlap);
        let is_positive = self.is_positive();
        let relevant = findings.filter(|finding| is_positive || !finding.needs_positive_verdict);
        assess(relevant, &self.standard(), &self.accepted_doubts)
    }

    /// Whether any test that a verdict rests on rejects.
    fn is_positive(&self) -> bool {
        let Some(Pvalues { reality_check, spa, anytime, .. }) = self.tests.as_ref().map(|tests| self.pvalues(tests))
        else {
            return false;
        };
        [reality_check, spa, anytime].into_iter().flatten().any(|pvalue| pvalue <= self.level)
    }

    fn absence(&self, warmup_left: usize) -> NoPvalues {
        match self.scored < self.rows_needed {
            true if self.scored == 0
                && let Some(holdout) = &self.holdout =>
            {
                NoPvalues::BeforeHoldout(holdout.start.to_string())
            }
            false if self.untested > 0 => NoPvalues::NonePassed,
            true => NoPvalues::TooFewRows { needed: self.rows_needed, scored: self.scored, warmup_left },
            false => NoPvalues::NoModels,
        }
    }

    fn is_corrected(&self) -> bool {
        self.fingerprint[CORRECTION] == true.to_string()
    }

    fn few_rows_warning(&self) -> Option<Warning> {
        let enough = self.rows_needed.saturating_mul(10);
        let has_few = self.tests.is_some() && self.scored < enough;
        has_few.then(|| Warning::FewRows { enough, is_corrected: self.is_corrected() })
    }

    fn cost_warning(&self) -> Option<Warning> {
        let charged = self.scored_models().saturating_sub(self.uncharged);
        (self.uncharged > 0).then_some(Warning::PartialCost { charged, models: self.models })
    }

    fn test_warnings(&self, tests: &Tests) -> impl Iterator<Item = Warning> {
        let warnings = [
            (tests.with_few_rows > 0)
                .then_some(Warning::ShortLivedModels { models: tests.with_few_rows, rows_needed: self.rows_needed }),
            (tests.withheld > 0).then_some(Warning::WithheldModels(tests.withheld)),
            self.strong_skew().map(|skewness| Warning::Skew { skewness, is_corrected: self.is_corrected() }),
            (tests.readiness != Readiness::Ready).then_some(Warning::AnytimeNotReady(tests.readiness)),
        ];
        warnings.into_iter().flatten()
    }

    /// The best model's skewness, if that makes the Reality Check too small.
    fn strong_skew(&self) -> Option<f64> {
        let best = self.tests.as_ref().and(self.best.as_ref())?;
        let skewness = best.skewness?;
        let rows = best.earnings.record.map_or(self.scored as f64, |record| record.rows as f64);
        (skewness < STRONG_SKEW && skewness / rows.sqrt() < STRONG_SKEW_OF_MEAN).then_some(skewness)
    }
}

fn show_corrections(corrections: &Corrections, report: &mut Report) {
    let TrialCounts { retired, lost, stranded, .. } = corrections.models;
    report.revised_rows = corrections.revised_rows;
    report.undone_entries = corrections.undone_entries;
    report.retired_models = retired;
    report.lost_trials = lost;
    report.discarded_values = corrections.discarded_values;
    report.warn(corrections.are_uneven.then_some(Warning::UnevenShards));
    report.warn((lost > 0).then_some(Warning::LostTrials(lost)));
    report.warn((stranded > 0).then_some(Warning::StrandedModels(stranded)));
    report.warn((corrections.discarded_values > 0).then_some(Warning::DiscardedValues(corrections.discarded_values)));
}
