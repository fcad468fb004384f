//! The charts of one model over time.

use super::chart::{Chart, Curve, Mark, Quantity};
use super::units::Units;
use super::words::capitalised;
use crate::base::time::Axis;
use crate::bootstrap::EdgeStatus;
use crate::results::{Performance, PerformancePoint, Report};

pub fn over_time(report: &Report, times: impl Iterator<Item = f64>) -> Chart {
    let quantity = Quantity::of_times(report.axis);
    let label = match report.axis {
        Some(Axis::Date) => "date",
        Some(Axis::Integer) | None => "time",
        Some(_) => "time (UTC)",
    };
    Chart::new(label, quantity, times)
}

/// A model's performance, with the moments that matter in it.
pub struct Course<'a> {
    report: &'a Report,
    performance: &'a Performance,
    marks: Vec<Mark>,
    units: Units,
}

impl<'a> Course<'a> {
    /// `None` without a scored row.
    pub fn new(report: &'a Report, id: &str, performance: &'a Performance) -> Option<Self> {
        let mark = |label, class, time: i64| Mark { label, class, at: time as f64 };
        let mut marks = Vec::from_iter(performance.registered_after.map(|time| mark("Registered", "registered", time)));
        marks.extend(performance.ruined_at.map(|time| mark("Ruined", "ruined", time)));
        if let Some(edge) = report.edges.iter().find(|edge| edge.id == id) {
            marks.push(mark("Found", "found", edge.state.found));
            marks.extend((edge.status == EdgeStatus::Faded).then(|| mark("Faded", "faded", edge.state.since)));
        }
        (!performance.points.is_empty()).then(|| Self { report, performance, marks, units: Units::of(report) })
    }

    fn curve(
        &self,
        label: &'static str,
        class: &'static str,
        value: impl Fn(&PerformancePoint) -> f64,
    ) -> Curve<'static> {
        Curve {
            label,
            class,
            points: self.performance.points.iter().map(|point| (point.time as f64, value(point))).collect(),
        }
    }

    fn chart(&self, title: &str, quantity: Quantity, including: f64, curves: &[Curve]) -> String {
        let chart = over_time(self.report, self.performance.points.iter().map(|point| point.time as f64));
        chart.lines(quantity, including, curves).marks(&self.marks).render(title)
    }

    fn scale(&self) -> f64 {
        self.units.sum_factor()
    }

    fn quantity(&self) -> Quantity {
        if self.units.sums_are_shares() { Quantity::Share } else { Quantity::Number }
    }

    pub fn beside_benchmark(&self) -> String {
        let curves = [
            self.curve("Model", "best", |point| point.own * self.scale()),
            self.curve("Benchmark", "luck", |point| point.benchmark * self.scale()),
        ];
        self.chart(&format!("Summed {}{}", self.units.row_name(), self.units.sum_unit()), self.quantity(), 0.0, &curves)
    }

    pub fn advantage(&self, whose: &str) -> String {
        let curve = self.curve("Model less benchmark", "best", |point| (point.own - point.benchmark) * self.scale());
        self.chart(&format!("{whose} cumulative advantage{}", self.units.sum_unit()), self.quantity(), 0.0, &[curve])
    }

    pub fn drawdown(&self) -> String {
        let quantity = if self.performance.compounds { Quantity::Share } else { Quantity::Number };
        let curve = self.curve("Below the peak", "best", |point| point.drawdown);
        self.chart(&capitalised(drawdown_name(self.performance)), quantity, 0.0, &[curve])
    }

    /// `None` for a model that has no part in the anytime test.
    pub fn evidence(&self, threshold: f64) -> Option<String> {
        self.performance.points.iter().find_map(|point| point.evidence)?;
        let curves = [
            self.curve("Evidence", "reality_check", |point| point.evidence.unwrap_or(f64::NAN)),
            self.curve("Needed for an edge", "level", |_| threshold),
        ];
        Some(self.chart("Evidence since it was registered", Quantity::Ratio, 1.0, &curves))
    }
}

pub fn drawdown_name(performance: &Performance) -> &'static str {
    if performance.compounds { "drawdown" } else { "drawdown of the summed advantage" }
}

/// A model's cumulative advantage on the `training` rows, and on from there on the `held_out` ones.
pub fn across_the_split(report: &Report, training: &Performance, held_out: &Performance) -> Option<String> {
    let units = Units::of(report);
    let points = |performance: &Performance, start: f64| {
        let point =
            |point: &PerformancePoint| (point.time as f64, start + (point.own - point.benchmark) * units.sum_factor());
        Vec::from_iter(performance.points.iter().map(point))
    };
    let before = points(training, 0.0);
    let after = points(held_out, before.last()?.1);
    let split = after.first().map(|&(at, _)| Mark { label: "Holdout starts", class: "registered", at });
    let chart = over_time(report, before.iter().chain(&after).map(|point| point.0));
    let curves = [
        Curve { label: "Training rows", class: "luck", points: before },
        Curve { label: "Held-out rows", class: "best", points: after },
    ];
    let quantity = if units.sums_are_shares() { Quantity::Share } else { Quantity::Number };
    let title = format!("Cumulative advantage, in training and held out{}", units.sum_unit());
    Some(chart.lines(quantity, 0.0, &curves).marks(split.as_slice()).render(&title))
}
