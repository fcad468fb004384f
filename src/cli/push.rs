//! `push`: sends files to daemons. A retry is safe, since a daemon skips what it already has.

use std::io::Read;
use std::time::Duration;

use super::args::Push;
use super::{files, terminal};
use crate::base::error::{At, ErrorKind, Result, refuse};
use crate::client::Client;
use crate::daemon::Route;
use crate::input::{Format, Messages};
use crate::spec::check_name;

fn retrying<T>(retries: u32, attempt: impl Fn() -> Result<T>) -> Result<T> {
    for retry in 0..retries {
        match attempt() {
            Err(error) if error.kind() == ErrorKind::Unavailable => {
                let pause = Duration::from_millis(250 << retry.min(5));
                terminal::say(format_args!("note: {error}; trying again in {pause:?}"));
                std::thread::sleep(pause);
            }
            outcome => return outcome,
        }
    }
    attempt()
}

pub fn run(args: &Push) -> Result<()> {
    let token = args.token.read()?;
    let clients = args.url.iter().map(|url| Client::new(url, token.clone(), None)).collect::<Result<Vec<_>>>()?;
    let search = match &args.search {
        Some(name) => check_name(name).at("--search").map(|()| name.clone())?,
        None => match &retrying(args.retries, || clients[0].searches())?[..] {
            [only] => only.clone(),
            names => refuse!("choose a search with --search: {}", names.join(", ")),
        },
    };
    let route = match args.kind {
        _ if args.models => Route::Models,
        None if !args.series => Route::Observations,
        kind => Route::Series(kind),
    };
    let path = format!(
        "/v1/searches/{search}/{}{}",
        route.name(),
        args.kind.map(|kind| format!("?kind={kind}")).unwrap_or_default()
    );
    let send = |body: &[u8]| {
        clients
            .iter()
            .try_for_each(|client| terminal::print(retrying(args.retries, || client.call(&path, Some(body)))?))
    };
    for file in &args.files {
        if files::is_stdin(file) && route == Route::Observations {
            relay(std::io::stdin().lock(), &send).at("standard input")?;
        } else {
            send(&files::read(file)?).at(files::name(file))?;
        }
    }
    Ok(())
}

/// Sends an Arrow stream batch by batch, each as a stream of its own so that it can be retried.
/// Anything else is sent whole.
fn relay(mut input: impl Read, send: &dyn Fn(&[u8]) -> Result<()>) -> Result<()> {
    let mut start = Vec::new();
    input.by_ref().take(Format::MAGIC as u64).read_to_end(&mut start).at("reading")?;
    if Format::of(&start) != Format::ArrowStream {
        input.read_to_end(&mut start).at("reading")?;
        return send(&start);
    }
    let mut messages = Messages::new(usize::MAX);
    let mut buffer = vec![0; 1 << 16];
    let mut sent = 0;
    messages.push(&start);
    loop {
        while let Some(batch) = messages.next_standalone().at(format_args!("batch {}", sent + 1))? {
            sent += 1;
            send(&batch).at(format_args!("batch {sent}"))?;
        }
        match input.read(&mut buffer).at("reading")? {
            0 => return messages.finish(),
            length => messages.push(&buffer[..length]),
        }
    }
}
