//! What the tests for a single look make of a search: the Reality Check of its best model, and SPA of its leader.

use super::support::Support;
use super::words::quoted;
use crate::base::numbers::figure;
use crate::results::{Best, HIDDEN, Pvalues, Report};
use crate::scores::OwnRecord;

/// A p-value at the search's level.
#[derive(Clone, Copy)]
pub struct Reading {
    pvalue: f64,
    level: f64,
}

impl Reading {
    pub fn rejects(self) -> bool {
        self.pvalue <= self.level
    }
}

/// Two decimals, or more where that would put the p-value on the wrong side of the level.
impl std::fmt::Display for Reading {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { pvalue, level } = *self;
        let rounded = (pvalue * 100.0).round() / 100.0;
        if (0.0009..0.01).contains(&pvalue) && level > 0.01 {
            write!(f, "p = {pvalue:.3}")
        } else if pvalue >= 0.01 && (rounded - level).abs() > 0.005 {
            write!(f, "p = {rounded:.2}")
        } else {
            write!(f, "p = {}", figure(pvalue))
        }
    }
}

pub struct Readings<'a> {
    report: &'a Report,
    pub best: &'a Best,
    pub check: Reading,
    pub naive: Reading,
    pub spa: Reading,
    pub anytime: Reading,
}

impl<'a> Readings<'a> {
    /// `None` without p-values or a best model.
    pub fn of(report: &'a Report) -> Option<Self> {
        let Pvalues { reality_check, naive, spa, anytime, .. } = report.pvalues;
        let read = |pvalue: Option<f64>| Some(Reading { pvalue: pvalue?, level: report.level });
        Some(Self {
            report,
            best: report.best.as_ref()?,
            check: read(reality_check)?,
            naive: read(naive)?,
            spa: read(spa)?,
            anytime: read(anytime)?,
        })
    }

    /// Why the Reality Check's rejection is not to be believed. That test takes no account of skew, and credits an
    /// absent model with the benchmark's scores.
    pub fn flaw(&self) -> Option<&'static str> {
        let flaw = if self.report.is_skewed {
            Some("that test is misled by its skew")
        } else {
            (self.best.record.advantage() <= 0.0).then_some("it is not ahead in the rows in which it has values")
        };
        flaw.filter(|_| self.check.rejects() && !self.spa.rejects())
    }

    pub fn best_passes(&self) -> bool {
        self.check.rejects() && self.flaw().is_none()
    }

    /// The model that the verdict is about, and its support. `None` if only SPA rejects, and its leader is unknown.
    pub fn subject(&self) -> Option<(OwnRecord, Support)> {
        match (self.best_passes(), self.spa.rejects()) {
            (true, _) => Some((self.best.record, Support::RealityCheck { advantage: self.best.advantage })),
            (false, true) => Some((self.report.spa_leader.as_ref()?.record, Support::Spa)),
            (false, false) => Some((self.best.record, Support::Luck)),
        }
    }

    /// One sentence that names the model of each test, if only one of the two rejects.
    pub fn disagreement(&self) -> Option<String> {
        let Self { check, spa, .. } = *self;
        let beside = |id: &str| if id == HIDDEN { String::new() } else { format!("{}, ", quoted(id)) };
        let best = beside(&self.best.id);
        let leader = self.report.spa_leader.as_ref().map(|leader| beside(&leader.id)).unwrap_or_default();
        let [by_check, by_spa] = [check, spa].map(|test| if test.rejects() { "passes" } else { "does not pass" });
        (check.rejects() != spa.rejects()).then(|| {
            format!(
                "On a single look the tests disagree: the Reality Check {by_check} the model with the largest \
                 advantage ({best}{check}), and SPA {by_spa} the one with the highest t ({leader}{spa})."
            )
        })
    }
}
