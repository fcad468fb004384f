//! The charts of a search's view.

use super::chart::{Chart, Curve, Mark, Quantity};
use super::html::paragraph;
use super::model_charts::{Course, over_time};
use super::search::{SearchView, Test, one_look, watching};
use super::units::Units;
use crate::audit::{AuditResult, WalkForwardResult};
use crate::results::{Report, RunningTest};

/// The anytime p-value can fall by hundreds of decades, which would flatten all else.
const LOWEST_PVALUE: f64 = 1e-6;

impl SearchView<'_> {
    pub(super) fn leading_charts(&self) -> String {
        self.pvalues_over_time().into_iter().chain(self.best_model()).chain(self.training_beside_holdout()).collect()
    }

    pub(super) fn further_charts(&self) -> String {
        self.luck().into_iter().chain(self.as_models_were_added()).collect()
    }

    fn advantage_quantity(&self) -> Quantity {
        if Units::of(self.report).is_percent() { Quantity::Share } else { Quantity::Number }
    }

    /// The time of each point of the history. Those that were stored without one are spread evenly, by their rows.
    fn history_times(&self) -> Vec<f64> {
        let report = self.report;
        let Some(span) = report.span else { return Vec::new() };
        let first_timed = self.pvalue_history.iter().find_map(|point| Some((point.scored, point.time?)));
        let (rows, time) = first_timed.unwrap_or((report.scored, span.last));
        let pace = (time as f64 - span.first as f64) / rows as f64;
        let times = self.pvalue_history.iter();
        times
            .map(|point| point.time.map_or(span.first as f64 + pace * point.scored as f64, |time| time as f64))
            .collect()
    }

    fn pvalues_over_time(&self) -> Option<String> {
        let times = self.history_times();
        let ends = match times[..] {
            [] => return None,
            [_] => return Some(paragraph("facts", "There are no earlier p-values to chart.")),
            [first, .., last] => [first, last],
        };
        let curve = |label, test: Test| {
            let pvalues = self.pvalue_history.iter().map(|point| point.pvalues[test.index].max(LOWEST_PVALUE));
            Curve { label, class: test.key, points: times.iter().copied().zip(pvalues).collect() }
        };
        let curves = [
            curve("For one look", one_look(self.report)),
            curve("For watching", watching(self.report)),
            Curve { label: "Level", class: "level", points: ends.map(|time| (time, self.report.level)).into() },
        ];
        let is_cut = curves.iter().flat_map(|curve| &curve.points).any(|point| point.1 == LOWEST_PVALUE);
        let title = if is_cut { "P-values over time, down to one in a million" } else { "P-values over time" };
        Some(over_time(self.report, times.into_iter()).lines(Quantity::Ratio, 1.0, &curves).render(title))
    }

    fn best_model(&self) -> Option<String> {
        let (details, _) = self.details?;
        Course::new(self.report, &self.report.best.as_ref()?.id, &details.best)
            .map(|course| course.advantage("The best model's"))
    }

    /// A model that failed the screen has no held-out figure, and lies on the line of zero.
    fn training_beside_holdout(&self) -> Option<String> {
        let models =
            &self.details.filter(|(details, _)| !details.training_beside_holdout.is_empty())?.0.training_beside_holdout;
        let dots = |label, class, is_tested: bool| {
            let points = models.iter().filter(|(_, held_out)| held_out.is_some() == is_tested);
            Curve {
                label,
                class,
                points: points.map(|&(training, held_out)| (training, held_out.unwrap_or(0.0))).collect(),
            }
        };
        let screen = self.report.holdout.as_ref()?.screen.map(|at| Mark { label: "Screen", class: "registered", at });
        let chart =
            Chart::new("corrected t on the training rows", Quantity::Number, models.iter().map(|model| model.0));
        let chart =
            chart.dots(&[dots("Not tested", "luck", false), dots("Tested", "best", true)]).marks(screen.as_slice());
        Some(chart.render("Corrected t on the held-out rows, by that in training"))
    }

    fn luck(&self) -> Option<String> {
        let units = Units::of(self.report);
        let maxima = || self.replicate_maxima.iter().map(|maximum| maximum * units.factor());
        let observed = self.report.best.as_ref()?.advantage * units.factor();
        let chart = Chart::new(
            &format!("best {}", units.advantage_name()),
            self.advantage_quantity(),
            maxima().chain([observed]),
        );
        let chart = chart.histogram(maxima(), "Replicates' maxima").marks(&[Mark {
            label: "Observed",
            class: "best",
            at: observed,
        }]);
        Some(chart.render("What luck alone would give"))
    }

    fn as_models_were_added(&self) -> Option<String> {
        let tests = &self.details.filter(|(details, _)| !details.running_tests.is_empty())?.0.running_tests;
        let factor = Units::of(self.report).factor();
        let curve = |label, class, value: &dyn Fn(&RunningTest) -> f64| Curve {
            label,
            class,
            points: tests.iter().map(|test| (test.models as f64, value(test))).collect(),
        };
        let pvalues = curve("Reality Check p (left)", "reality_check", &|test| test.pvalue);
        let advantages = curve("Best advantage (right)", "best", &|test| test.advantage * factor);
        let chart = Chart::with_two_axes("models tried", tests.iter().map(|test| test.models as f64).chain([0.0]));
        let chart =
            chart.lines(Quantity::Ratio, 1.0, &[pvalues]).lines_on_right(self.advantage_quantity(), 0.0, &[advantages]);
        Some(chart.render("As models were added"))
    }
}

/// The chart of an audit's result, if it has one.
pub fn audit_chart(result: &AuditResult, report: &Report) -> Option<String> {
    const CLASSES: [&str; 4] = ["best", "reality_check", "naive", "anytime"];
    let AuditResult::WalkForward(WalkForwardResult { picks, .. }) = result else { return None };
    let units = Units::of(report);
    let labels = Vec::from_iter(picks.iter().map(|picking| format!("Top {}", picking.top)));
    let curves = Vec::from_iter(picks.iter().zip(&labels).zip(CLASSES).map(|((picking, label), class)| {
        let points = picking.curve.iter().map(|&(time, total)| (time as f64, total * units.sum_factor()));
        Curve { label, class, points: points.collect() }
    }));
    let quantity = if units.sums_are_shares() { Quantity::Share } else { Quantity::Number };
    let chart = over_time(report, curves.first()?.points.iter().map(|&(time, _)| time));
    Some(chart.lines(quantity, 0.0, &curves).render(&format!("The picks' cumulative advantage{}", units.sum_unit())))
}
