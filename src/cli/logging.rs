//! The daemon's log, on standard error.

use std::io::IsTerminal;

use tracing_subscriber::field::MakeExt;
use tracing_subscriber::fmt::format::debug_fn;

use super::args::LogFormat;
use super::terminal::harmless;

pub fn start(format: LogFormat, level: tracing::Level) {
    let log = tracing_subscriber::fmt().with_writer(std::io::stderr).with_max_level(level).with_target(false);
    // A daemon outlives its terminal, and a complaint that the log cannot be written would panic.
    let log = log.log_internal_errors(false);
    // One event is one line, whatever the names in it hold.
    let fields = debug_fn(|out, field, value| {
        let text = harmless(&format!("{value:?}")).replace('\n', "\\n");
        if field.name() == "message" { out.write_str(&text) } else { write!(out, "{field}={text}") }
    });
    match format {
        LogFormat::Text => log.with_ansi(std::io::stderr().is_terminal()).fmt_fields(fields.delimited(" ")).init(),
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
}
