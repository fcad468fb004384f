//! `log`: the entries of a daemon's search.

use std::ops::Range;

use serde_json::{Value, json};

use super::args::Log;
use super::remote::RemoteSearch;
use super::{stopped, terminal};
use crate::base::error::Result;
use crate::base::names::shorten;
use crate::client::Client;

const PAGE: u64 = 1000;

pub fn run(args: &Log) -> Result<()> {
    if let Some(state) = &args.state {
        let entries = stopped::with_search(state, args.target.search.as_deref(), |search| {
            let Range { start, end } = offsets(search.last_entry(), args);
            search.log(start.saturating_add(1)..=end)
        })?;
        return print(&Vec::from_iter(entries.iter().map(|line| json!(line))), args);
    }
    let search = args.target.connect()?;
    for client in &search.daemons.clients {
        let entries = fetch(&search, client, args)?;
        if search.daemons.clients.len() > 1 && !args.json {
            terminal::print(&client.url)?;
        }
        print(&entries, args)?;
    }
    Ok(())
}

fn print(entries: &[Value], args: &Log) -> Result<()> {
    if args.json { entries.iter().try_for_each(terminal::print) } else { terminal::print(table(entries).trim_end()) }
}

/// The offsets of the entries to show, among so many.
fn offsets(total: u64, args: &Log) -> Range<u64> {
    let start = args.offset.unwrap_or(total.saturating_sub(args.limit));
    start..total.min(start.saturating_add(args.limit))
}

fn fetch(search: &RemoteSearch, client: &Client, args: &Log) -> Result<Vec<Value>> {
    let total = search.log(client, u64::MAX, 1)?["total"].as_u64().unwrap_or(0);
    let Range { start, end } = offsets(total, args);
    let mut entries = Vec::new();
    for offset in (start..end).step_by(PAGE as usize) {
        let page = search.log(client, offset, PAGE.min(end - offset))?;
        entries.extend(page["entries"].as_array().into_iter().flatten().cloned());
    }
    Ok(entries)
}

fn table(entries: &[Value]) -> String {
    const COLUMNS: [&str; 7] = ["entry", "when", "what", "undone_by", "source", "detail", "reason"];
    let cell = |value: &Value| match value {
        Value::Null => String::new(),
        Value::String(text) => shorten(text, 200),
        other => other.to_string(),
    };
    let mut rows = vec![Vec::from(COLUMNS.map(String::from))];
    rows.extend(entries.iter().map(|entry| Vec::from(COLUMNS.map(|column| cell(&entry[column])))));
    terminal::table(&rows, 0..1)
}
