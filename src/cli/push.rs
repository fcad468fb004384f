//! `push`: sends files to daemons.

use std::io::Read;

use bytes::Bytes;

use super::args::Push;
use super::files;
use crate::base::error::{At, Result};
use crate::daemon::Route;
use crate::input::{Format, Messages};

fn query(args: &Push) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    query.extend_pairs(args.kind.map(|kind| ("kind", kind.to_string())));
    query.extend_pairs(args.revise.then_some(("revise", "true")));
    query.extend_pairs(args.reason.reason.as_ref().map(|reason| ("reason", reason)));
    let query = query.finish();
    if query.is_empty() { query } else { format!("?{query}") }
}

pub fn run(args: &Push) -> Result<()> {
    let search = args.target.connect()?;
    let route = match args.kind {
        _ if args.models => Route::Models,
        None if !args.series => Route::Observations,
        kind => Route::Series(kind),
    };
    let path = search.path(route.name()) + &query(args);
    for file in &args.files {
        let name = files::name(file);
        let send = |body: Bytes| search.daemons.post(&path, &format!("push {name}"), body);
        if files::is_stdin(file) && route == Route::Observations {
            relay(std::io::stdin().lock(), &send).at(&name)?;
        } else {
            send(files::read(file)?).at(&name)?;
        }
    }
    Ok(())
}

/// Sends an Arrow stream batch by batch, each as a stream of its own so that it can be retried.
/// Anything else is sent whole.
fn relay(mut input: impl Read, send: &dyn Fn(Bytes) -> Result<()>) -> Result<()> {
    let mut start = Vec::new();
    input.by_ref().take(Format::MAGIC as u64).read_to_end(&mut start).at("reading")?;
    if Format::of(&start) != Format::ArrowStream {
        input.read_to_end(&mut start).at("reading")?;
        return send(start.into());
    }
    let mut messages = Messages::new(usize::MAX);
    let mut buffer = vec![0; 1 << 16];
    let mut sent = 0;
    messages.push(&start);
    loop {
        while let Some(batch) = messages.next_standalone().at(format_args!("batch {}", sent + 1))? {
            sent += 1;
            send(batch.into()).at(format_args!("batch {sent}"))?;
        }
        match input.read(&mut buffer).at("reading")? {
            0 => return messages.finish(),
            length => messages.push(&buffer[..length]),
        }
    }
}
