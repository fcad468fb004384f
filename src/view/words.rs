//! Results in plain words, for the page and the terminal alike.

use serde_json::Value;

use crate::base::numbers::{counted, figure, grouped};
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

/// The items of a list that are shown.
const SHOWN: usize = 16;

/// Any value on one line.
pub fn inline(value: &Value) -> String {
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

/// An audit's result as labelled lines. Long lists are cut short; the JSON report has them whole.
pub fn audit_lines(result: &Value) -> Vec<(String, String)> {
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

/// Each kind of mend that the search has had, such as "3 revised rows".
pub fn mends(report: &Report) -> impl Iterator<Item = String> {
    let counts = [
        (report.revised_rows, "revised row"),
        (report.undone_entries, "undone entry"),
        (report.retired_models, "retired model"),
    ];
    counts.into_iter().filter(|&(count, _)| count > 0).map(|(count, noun)| counted(count, noun))
}
