//! Results in plain words, for the page and the terminal alike.

use super::units::percent;
use crate::base::names::shorten;
use crate::base::numbers::{counted, figure, grouped};
use crate::base::time::{Axis, SECOND};
use crate::results::{MOST_COMPARED, Report};

/// Each p-value's name and what it is for, in the order of `Pvalues::named`.
pub const TESTS: [(&str, &str); 6] = [
    ("Reality Check", "allows for every model tried"),
    ("Naive", "the best model alone"),
    ("SPA lower", "lower bound of SPA"),
    ("SPA", "studentised; discounts poor models"),
    ("SPA upper", "upper bound of SPA"),
    ("Anytime", "also allows for watching"),
];

pub fn optional(value: Option<f64>) -> String {
    figure(value.unwrap_or(f64::NAN))
}

pub fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

pub fn quoted(id: &str) -> String {
    format!("`{}`", shorten(id, 80))
}

/// A row's time, to the second.
pub fn moment(report: &Report, time: i64) -> String {
    match report.axis.unwrap_or(Axis::Integer) {
        Axis::Integer => time.to_string(),
        axis => axis.format(time - time.rem_euclid(SECOND)).replace('T', " ").replace('Z', " UTC"),
    }
}

/// Such as "on 2024-01-31".
pub fn when(report: &Report, time: i64) -> String {
    let preposition = if report.axis.is_some_and(Axis::is_calendar) { "on" } else { "at time" };
    format!("{preposition} {}", moment(report, time))
}

/// The items of a list that are shown.
pub const SHOWN: usize = 16;

/// Ids on one line.
pub fn id_list(ids: &[String]) -> String {
    let joined = |ids: &[String]| Vec::from_iter(ids.iter().map(|id| shorten(id, 80))).join(", ");
    match ids.len() {
        0 => "none".into(),
        1..=SHOWN => joined(ids),
        count => format!("{}, … ({} in all)", joined(&ids[..SHOWN / 3]), grouped(count)),
    }
}

/// A search's size, such as "30 models", and then its corrections.
pub fn size(report: &Report) -> Vec<String> {
    let rows = format!("{} scored rows of {}", grouped(report.scored), grouped(report.rows));
    [counted(report.models, "model"), rows].into_iter().chain(corrections(report)).collect()
}

/// Each kind of correction that the search has had, such as "3 revised rows".
fn corrections(report: &Report) -> impl Iterator<Item = String> {
    let counts = [
        (report.revised_rows, "revised row"),
        (report.undone_entries, "undone entry"),
        (report.retired_models, "retired model"),
    ];
    counts.into_iter().filter(|&(count, _)| count > 0).map(|(count, noun)| counted(count, noun))
}

/// Such as "212 trials, as lucky as 85 independent ones; 172 discoveries, in 61 families". `None` without p-values.
pub fn breadth(report: &Report) -> Option<String> {
    let independent = report.effective_trials?.round() as usize;
    let mut text = format!(
        "{}, as lucky as {}",
        counted(report.tested_models, if report.holdout.is_some() { "tested model" } else { "trial" }),
        counted(independent, "independent one")
    );
    if let Some(discoveries) = report.discoveries {
        text += &format!("; {}", counted(discoveries, "discovery"));
    }
    if let Some((families, discoveries)) =
        report.families.zip(report.discoveries).filter(|&(_, discoveries)| discoveries > 1)
    {
        let whose = if discoveries > MOST_COMPARED { format!("the leading {MOST_COMPARED} ") } else { String::new() };
        text += &format!(", {whose}in {}", counted(families, "family"));
    }
    if report.discoveries > Some(0) {
        let level = percent(report.level);
        text += &match report.doubts.is_empty() {
            true if report.late_leader.is_some() => {
                ". A discovery counts only if it was chosen blind to earlier results".into()
            }
            true => format!(". On one look, at most {level} of the discoveries are expected to be false"),
            false => ". While a doubt stands, these are no findings".into(),
        };
    }
    Some(text + ".")
}
