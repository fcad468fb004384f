//! The charts of a signal, whatever the search's score.

use super::chart::{Chart, Curve, Quantity};
use super::model_charts::over_time;
use crate::base::numbers::{counted, figure};
use crate::results::{Report, SignalRecord};

/// A single row's IC is mostly noise, so the chart has the means of about so many stretches.
pub const STRETCHES: usize = 40;

pub fn ic_over_time(report: &Report, record: &SignalRecord) -> String {
    let times = || record.stretches.iter().map(|&(time, _)| time as f64);
    let each = format!("Mean of {}", counted(record.rows_per_stretch, "row"));
    let overall = format!("Of all rows: {}", figure(record.rank_ic));
    let curves = [
        Curve {
            label: &each,
            class: "best",
            points: times().zip(record.stretches.iter().map(|&(_, ic)| ic)).collect(),
        },
        Curve { label: &overall, class: "level", points: times().map(|time| (time, record.rank_ic)).collect() },
    ];
    over_time(report, times()).lines(Quantity::Number, 0.0, &curves).render("Rank IC over time")
}

pub fn quantile_returns(report: &Report, record: &SignalRecord) -> String {
    let per_year = report.periods_per_year;
    let returns = record.targets.map(|target| target * per_year.unwrap_or(1.0));
    let label = format!("The mean target {}, before costs", if per_year.is_some() { "for a year" } else { "of a row" });
    let chart =
        Chart::bars("fifths of the assets, from the lowest signals to the highest", Quantity::Share, &returns, &label);
    chart.render("Returns of its quantiles")
}
