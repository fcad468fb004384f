//! What the commands print.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::ops::Range;
use std::sync::Once;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::base::error::{At, Result};
use crate::base::names::shorten;
use crate::base::numbers::{figure, grouped};
use crate::bootstrap::EdgeStatus;
use crate::results::{Best, ModelResult, Report};
use crate::view::units::Units;
use crate::view::words::{SHOWN, TESTS, breadth, id_list, optional, size};
use crate::view::{Audience, AuditAccount, Instruction, Objection, Verdict, basis};

/// `text`, with the characters that would steer a terminal spelt out, as JSON spells them. Names come from
/// files that anyone may have written.
pub fn harmless(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        let turns_text = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if turns_text || (c.is_control() && !matches!(c, '\n' | '\t')) {
            safe += &format!("\\u{:04x}", u32::from(c));
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Writes to standard output. A reader that has gone away, like `head`, is no error.
pub fn print(text: impl Display) -> Result<()> {
    match writeln!(std::io::stdout().lock(), "{}", harmless(&text.to_string())) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error).at("standard output"),
        _ => Ok(()),
    }
}

/// Writes to standard error.
pub fn say(text: impl Display) {
    _ = writeln!(std::io::stderr().lock(), "{}", harmless(&text.to_string()));
}

/// Shows progress once the work has proved long: as a bar on a terminal, or as a line for each percent.
pub struct Bar {
    bar: ProgressBar,
    started: Instant,
    shown: Once,
    /// The percent that the next line needs, if there are to be lines.
    next_line: Option<AtomicU64>,
}

impl Bar {
    pub fn new(label: String, length: usize, as_lines: bool) -> Self {
        let style =
            ProgressStyle::with_template("{msg} {wide_bar} {percent}% ({eta} left)").expect("the template is valid");
        let bar = ProgressBar::with_draw_target(Some(length as u64), ProgressDrawTarget::hidden())
            .with_style(style)
            .with_message(label);
        Self { bar, started: Instant::now(), shown: Once::new(), next_line: as_lines.then(AtomicU64::default) }
    }

    pub fn advance(&self, steps: usize) {
        self.bar.inc(steps as u64);
        if self.started.elapsed() < Duration::from_millis(300) {
            return;
        }
        let Some(next_line) = &self.next_line else {
            return self.shown.call_once(|| self.bar.set_draw_target(ProgressDrawTarget::stderr()));
        };
        let percent = (100 * self.bar.position() / self.bar.length().unwrap_or(1).max(1)).min(100);
        if next_line.fetch_max(percent + 1, Ordering::Relaxed) <= percent {
            say(format_args!("progress: {percent}% {}", self.bar.message()));
        }
    }

    /// Advances by one step of `steps`.
    pub fn step_of(&self, steps: usize) {
        self.bar.set_length(steps as u64);
        self.advance(1);
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// Aligned columns. Those of `figures` are on the right.
pub fn table(rows: &[Vec<String>], figures: Range<usize>) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths = Vec::from_iter((0..rows.first().map_or(0, Vec::len)).map(width));
    let line = |row: &Vec<String>| {
        let cell = |(column, cell): (usize, &String)| match figures.contains(&column) {
            true => format!("  {cell:>0$}", widths[column]),
            false => format!("  {cell:<0$}", widths[column]),
        };
        format!("{}\n", row.iter().enumerate().map(cell).collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}

fn row(cells: &[&str]) -> Vec<String> {
    cells.iter().map(|cell| cell.to_string()).collect()
}

fn tests_table(report: &Report) -> String {
    let mut rows = vec![row(&["test", "p-value", &format!("critical at {}", report.level), ""])];
    // The anytime test comes last, and has no critical value.
    let mut critical_values = report.critical_values.named().into_iter();
    for ((name, purpose), (_, p)) in TESTS.iter().zip(report.pvalues.named()) {
        let critical = match critical_values.next() {
            Some(("reality_check" | "naive", advantage)) => Units::of(report).show(advantage),
            other => optional(other.and_then(|(_, t)| t)),
        };
        rows.push(row(&[name, &optional(p), &critical, purpose]));
    }
    table(&rows, 1..3)
}

fn edges_table(report: &Report) -> String {
    let units = Units::of(report);
    let mut rows = vec![row(&["edge", "status", "since", "found", &units.advantage_name(), "lately"])];
    for edge in EdgeStatus::ALL.into_iter().flat_map(|status| report.edges_that_are(status).into_iter().take(SHOWN / 2))
    {
        rows.push(row(&[
            &shorten(&edge.id, 60),
            edge.status.name(),
            &edge.since,
            &edge.found,
            &units.show(edge.record.advantage()),
            &units.show(edge.recent_advantage),
        ]));
    }
    table(&rows, 4..6)
}

fn models_table(top: &[ModelResult], units: Units) -> String {
    let mut rows = vec![row(&["model", &units.advantage_name(), "t", "corrected t", "naive p", "own rows"])];
    for model in top {
        let mut cells = vec![shorten(&model.id, 60), units.show(model.own_advantage())];
        cells.extend([model.t, model.corrected_t, model.naive_pvalue].map(optional));
        cells.push(grouped(model.rows));
        rows.push(cells);
    }
    table(&rows, 1..6)
}

fn best_table(report: &Report, best: &Best) -> String {
    let units = Units::of(report);
    let name = units.score_name();
    let mut rows = vec![
        row(&["best model", &format!("{}, with {name} {}", shorten(&best.id, 200), units.show(best.record.score))]),
        row(&["superior", &id_list(&report.superior)]),
    ];
    let with_score = |(label, fact): (&str, String)| match label {
        "benchmark" => row(&[label, &format!("{fact}, with {name} {}", units.show(best.record.benchmark_score))]),
        _ => row(&[label, &fact]),
    };
    rows.extend(basis(report).into_iter().map(with_score));
    if let Some(advice) = report.block_length {
        rows.push(row(&[
            "block length",
            &format!("{}; {} suits the models", (advice.configured * 100.0).round() / 100.0, figure(advice.advised)),
        ]));
    }
    table(&rows, 0..0)
}

fn audit_paragraph(audit: &AuditAccount) -> String {
    let figures = 1..audit.table.first().map_or(0, Vec::len);
    format!("audit {}: {}\n  {}\n{}", audit.kind, audit.question(), audit.text, table(&audit.table, figures))
}

/// The verdict, and under it each objection with what to paste.
fn verdict_paragraph(verdict: &Verdict, report: &Report, audience: &Audience) -> String {
    let mut lines =
        Vec::from_iter([&verdict.text].into_iter().chain(&verdict.size).chain(&verdict.disagreement).cloned());
    for objection @ Objection { text, is_doubt, .. } in &verdict.objections {
        lines.extend((!text.is_empty()).then(|| if *is_doubt { text.clone() } else { format!("warning: {text}") }));
        for Instruction { lead, code } in objection.instructions(report, audience) {
            lines.push(format!("  {lead}"));
            lines.extend(code.lines().map(|line| format!("    {line}")));
        }
    }
    lines.join("\n") + "\n"
}

/// The command line, after the program's name.
pub fn typed_words() -> Vec<String> {
    std::env::args_os().skip(1).map(|word| word.to_string_lossy().into()).collect()
}

pub fn json_line(report: &Report) -> String {
    serde_json::to_string(report).expect("a report is plain data")
}

pub fn print_report(
    report: &Report,
    top: &[ModelResult],
    audits: &[AuditAccount],
    as_json: bool,
    audience: &Audience,
) -> Result<()> {
    if as_json {
        return print(json_line(report));
    }
    let verdict = Verdict::of(report);
    let mut paragraphs = vec![format!("{}: {}\n", report.search, size(report).join(", "))];
    paragraphs.push(verdict_paragraph(&verdict, report, audience));
    paragraphs.extend(breadth(report).map(|line| line + "\n"));
    paragraphs.extend(report.reason.is_none().then(|| tests_table(report)));
    paragraphs.extend((!report.edges.is_empty()).then(|| edges_table(report)));
    paragraphs.extend((!top.is_empty()).then(|| models_table(top, Units::of(report))));
    paragraphs.extend(report.best.as_ref().map(|best| best_table(report, best)));
    paragraphs.extend(audits.iter().map(audit_paragraph));
    paragraphs.extend(verdict.other_warnings(report).map(|warning| format!("warning: {warning}\n")));
    print(paragraphs.join("\n"))
}

pub fn note_all(remarks: Vec<String>) {
    for remark in remarks {
        say(format_args!("note: {remark}"));
    }
}
