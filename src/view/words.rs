//! Results in plain words, for the page and the terminal alike.

use serde_json::Value;

use crate::base::numbers::{figure, grouped};
use crate::search::Report;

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

/// Two decimals, or more where that would put the p-value on the wrong side of the level.
fn brief(p: f64, level: f64) -> String {
    let rounded = (p * 100.0).round() / 100.0;
    if (0.0009..0.01).contains(&p) && level > 0.01 {
        format!("{p:.3}")
    } else if p >= 0.01 && (rounded - level).abs() > 0.005 {
        format!("{rounded:.2}")
    } else {
        figure(p)
    }
}

/// The verdict, and a word for its tone: "waiting", "luck", "maybe" or "edge".
pub fn verdict(report: &Report) -> (&'static str, String) {
    let (pvalues, level) = (report.pvalues, report.level);
    let (Some(check), Some(naive), Some(spa), Some(anytime)) =
        (pvalues.reality_check, pvalues.naive, pvalues.spa, pvalues.anytime)
    else {
        let reason = report.reason.as_deref().unwrap_or_default();
        return match report.rows {
            _ if reason.starts_with("withdrawn") => ("waiting", format!("The p-values are {reason}.")),
            0 => ("waiting", "No rows yet. Send observations to start the test.".into()),
            _ if report.models == 0 => ("waiting", "No models yet. Send some to start the test.".into()),
            _ => ("waiting", format!("Warming up, with {reason}.")),
        };
    };
    let subject = if report.models == 1 {
        "The only model".into()
    } else {
        format!("The best of {} models", grouped(report.models))
    };
    let [p_check, p_naive, p_spa, p_anytime] = [check, naive, spa, anytime].map(|p| brief(p, level));
    let unconfirmed =
        format!("The anytime test, which allows for repeated looks, does not confirm it (p = {p_anytime}).");
    if anytime <= level && check <= level {
        (
            "edge",
            format!(
                "{subject} beats the benchmark by more than luck explains (p = {p_check}), even allowing for repeated looks (p = {p_anytime})."
            ),
        )
    } else if anytime <= level {
        (
            "edge",
            format!(
                "Some model has beaten the benchmark by more than luck explains (anytime p = {p_anytime}), though the Reality Check over all rows does not now show it (p = {p_check})."
            ),
        )
    } else if check <= level {
        (
            "maybe",
            format!(
                "{subject} beats the benchmark by more than luck explains on a single look (p = {p_check}). {unconfirmed}"
            ),
        )
    } else if spa <= level {
        (
            "maybe",
            format!(
                "{subject} does not pass the Reality Check (p = {p_check}), but the studentised test finds a superior model on a single look (p = {p_spa}). {unconfirmed}"
            ),
        )
    } else if naive <= level {
        (
            "luck",
            format!("{subject} would look significant alone (p = {p_naive}), but luck explains it (p = {p_check})."),
        )
    } else {
        (
            "luck",
            format!(
                "{subject} does not beat the benchmark significantly, even taken alone (p = {p_naive}; for the whole search, p = {p_check})."
            ),
        )
    }
}

/// An audit's result as labelled lines. Long lists are cut short; the JSON report has them whole.
pub fn audit_lines(result: &Value) -> Vec<(String, String)> {
    const SHOWN: usize = 16;
    fn inline(value: &Value) -> String {
        let list = |items: Vec<String>, count: usize| match count {
            0 => "none".into(),
            1..=SHOWN => items.join(", "),
            _ => format!("{}, … ({} in all)", items[..SHOWN / 3].join(", "), grouped(count)),
        };
        let nested = |value: &Value| {
            if value.is_object() || value.is_array() { format!("({})", inline(value)) } else { inline(value) }
        };
        match value {
            Value::Null => "–".into(),
            Value::Number(number) => optional(number.as_f64()),
            Value::String(text) => text.clone(),
            Value::Bool(flag) => if *flag { "yes" } else { "no" }.into(),
            Value::Array(items) => list(items.iter().take(SHOWN).map(nested).collect(), items.len()),
            Value::Object(map) => {
                list(map.iter().take(SHOWN).map(|(key, value)| format!("{key} {}", nested(value))).collect(), map.len())
            }
        }
    }
    let mut lines = Vec::new();
    for (key, value) in result.as_object().into_iter().flatten().take(SHOWN) {
        match value {
            Value::Array(items) if items.iter().any(Value::is_object) => {
                lines.extend(items.iter().map(|item| (key.clone(), inline(item))))
            }
            _ => lines.push((key.clone(), inline(value))),
        }
    }
    lines
}
