//! `check` without a kind or a config: what the data holds, and the command that it probably calls for.

use super::args::Check;
use super::terminal::{self, table};
use crate::base::error::{Result, refuse};
use crate::base::frame::Frame;
use crate::base::names::{shell_word, shorten};
use crate::base::numbers::{counted, figure, grouped};
use crate::input::Parsed;
use crate::spec::{is_named_like_excess, is_named_like_rate};

const SHOWN_COLUMNS: usize = 12;
const BENCHMARK_NAMES: [&str; 9] =
    ["benchmark", "market", "mkt", "index", "spy", "naive", "baseline", "rw", "buy_and_hold"];
/// The long-short factors that come in one table with the market's excess return and the rate of cash.
const FACTOR_NAMES: [&str; 7] = ["smb", "hml", "rmw", "cma", "mom", "umd", "wml"];
const TARGET_NAMES: [&str; 5] = ["y", "target", "actual", "y_true", "outcome"];

fn present(frame: &Frame, column: usize) -> Vec<f64> {
    frame.column_at(column).iter().copied().filter(|value| value.is_finite()).collect()
}

/// Whether values are all positive and move little from row to row, as prices do.
fn is_level(values: &[f64]) -> bool {
    let steps = values.windows(2).filter(|pair| (pair[1] / pair[0] - 1.0).abs() < 0.2).count();
    values.iter().all(|&value| value > 0.0) && 10 * steps > 9 * values.len().saturating_sub(1)
}

/// The flags for returns that come with the rate of cash, and perhaps with factors. `None` without such a rate.
fn cash_flags(frame: &Frame, args: &Check, has_benchmark: bool) -> Option<String> {
    let names = || frame.names.iter().filter(|name| Some(*name) != args.table.benchmark.as_ref());
    let rate = names().find(|name| is_named_like_rate(name)).filter(|_| frame.names.len() > 1)?;
    let mut flags =
        if args.overrides.risk_free.is_none() { format!(" --risk-free {}", shell_word(rate)) } else { String::new() };
    let excess = Vec::from_iter(frame.names.iter().filter(|name| is_named_like_excess(name)).map(String::as_str));
    let is_market = |name: &&&str| ["mkt", "market", "rm"].iter().any(|word| name.to_lowercase().starts_with(word));
    if let Some(market) = excess.iter().find(is_market).filter(|_| !has_benchmark) {
        flags += &format!(" --benchmark {}", shell_word(market));
    }
    let factors =
        Vec::from_iter(names().filter(|name| FACTOR_NAMES.contains(&&*name.to_lowercase())).map(String::as_str));
    for (flag, columns) in [("excess", excess), ("except", factors)] {
        if !columns.is_empty() {
            flags += &format!(" --{flag} {}", shell_word(&columns.join(",")));
        }
    }
    Some(flags)
}

/// What the columns look like, and the flags for that.
fn guess(frame: &Frame, args: &Check) -> (&'static str, String) {
    let named = |names: &[&str]| {
        frame.names.iter().find(|name| names.contains(&name.to_lowercase().as_str())).map(|name| shell_word(name))
    };
    let benchmark = named(&BENCHMARK_NAMES).filter(|_| args.table.benchmark.is_none() && frame.names.len() > 1);
    let benchmark = benchmark.map(|name| format!(" --benchmark {name}")).unwrap_or_default();
    let cash = cash_flags(frame, args, !benchmark.is_empty() || args.table.benchmark.is_some());
    let others = (0..frame.names.len()).filter(|&column| cash.is_none() || !is_named_like_rate(&frame.names[column]));
    let columns = Vec::from_iter(others.take(100).map(|column| present(frame, column)));
    let cash = cash.unwrap_or_default();
    let values = || columns.iter().flatten();
    if named(&["close", "<close>", "adj close"]).is_some() && named(&["open", "<open>", "high", "volume"]).is_some() {
        return (
            "the bars of one market, on which a config can try rules; see docs/config.md",
            "--config search.toml".into(),
        );
    }
    if let Some(target) = named(&TARGET_NAMES).filter(|_| args.table.target.is_none()) {
        return ("forecasts and their outcome", format!("--kind forecast --target {target}{benchmark}"));
    }
    if columns.iter().all(|values| is_level(values)) {
        return ("account values or prices", format!("--kind equity{benchmark}{cash}"));
    }
    if columns.iter().any(|values| values.len() > 2 && is_level(values)) && values().any(|&value| value < 0.0) {
        return (
            "columns of several kinds, whose roles a config can state; see docs/config.md",
            "--config search.toml".into(),
        );
    }
    if values().all(|&value| value >= 0.0) {
        return (
            "losses",
            format!(
                "--kind loss{}",
                if benchmark.is_empty() && args.table.benchmark.is_none() { " --benchmark COLUMN" } else { &benchmark }
            ),
        );
    }
    match 20 * values().filter(|value| value.abs() > 1.0).count() > values().count() {
        true => ("returns in percent", format!("--kind returns --percent '*'{benchmark}{cash}")),
        false => ("returns", format!("--kind returns{benchmark}{cash}")),
    }
}

fn columns_table(frame: &Frame) -> String {
    let mut rows = vec![["column", "values", "least", "greatest"].map(String::from).to_vec()];
    for (column, name) in frame.names.iter().enumerate().take(SHOWN_COLUMNS) {
        let values = present(frame, column);
        let [least, greatest] =
            [f64::min, f64::max].map(|pick| figure(values.iter().copied().reduce(pick).unwrap_or(f64::NAN)));
        rows.push(vec![shorten(name, 60), grouped(values.len()), least, greatest]);
    }
    let more = frame.names.len().saturating_sub(SHOWN_COLUMNS);
    table(&rows, 1..4) + &if more > 0 { format!("  and {} more\n", grouped(more)) } else { String::new() }
}

pub fn run(args: &Check, Parsed { frame, notes }: &Parsed, name: &str) -> Result<()> {
    let (Some(&first), Some(&last)) = (frame.times.first(), frame.times.last()) else {
        refuse!("the data has no rows")
    };
    if frame.names.is_empty() {
        refuse!("{name}: the rows have no numeric column");
    }
    let (looks, flags) = guess(frame, args);
    let typed = terminal::typed_words().into_iter().map(|word| shell_word(&word));
    let advice =
        format!("These look like {looks}. To test them:\n\n  realitycheck {} {flags}", Vec::from_iter(typed).join(" "));
    // A program that waits for results must not take a description for them.
    let outputs = [&args.json_file, &args.per_model, &args.report, &args.summary];
    if args.json || outputs.iter().any(|path| path.is_some()) {
        refuse!("results need --kind or --config. {}", advice.replace("\n\n  ", " "));
    }
    let time = notes.time_column.as_deref().map_or("the rows' order".into(), |name| {
        if name.is_empty() { "the index".into() } else { format!("`{}`", shorten(name, 60)) }
    });
    let facts = [
        ["format".into(), notes.formats.join(", ")],
        ["time column".into(), time],
        [
            "span".into(),
            format!(
                "{}, from {} to {}",
                counted(frame.len(), "row"),
                frame.axis.format(first),
                frame.axis.format(last)
            ),
        ],
        ["columns".into(), grouped(frame.names.len())],
    ];
    terminal::print(format_args!("{name}\n{}\n{}\n{advice}", table(&facts.map(Vec::from), 0..0), columns_table(frame)))
}
