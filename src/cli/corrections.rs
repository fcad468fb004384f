//! The commands that correct a daemon's searches.

use serde_json::json;

use super::args::{Reload, Retire, Undo};
use super::remote::RemoteSearch;
use super::{stopped, terminal};
use crate::base::error::{Result, refuse};
use crate::base::names::excerpt;
use crate::client::Client;
use crate::store::Origin;

/// How far from its number in the first shard an entry is looked for in the others.
const DRIFT: u64 = 500;

pub fn reload(args: &Reload) -> Result<()> {
    args.daemons.connect()?.post("/v1/reload", "reload", json!({ "reason": args.reason.reason }).to_string()).map(drop)
}

pub fn retire(args: &Retire) -> Result<()> {
    let search = args.target.connect()?;
    let body =
        json!({ "models": args.ids, "matching": args.matching, "reading": args.reading, "reason": args.reason.reason });
    let post = |client| search.daemons.post_to(client, &search.path("retire"), "retire", body.to_string().into());
    let answers = search.daemons.clients.iter().map(post).collect::<Result<Vec<_>>>()?;
    let is_unmatched = |glob: &&String| {
        answers.iter().all(|answer| answer["unmatched"].as_array().is_some_and(|globs| globs.contains(&json!(glob))))
    };
    match args.matching.iter().find(is_unmatched) {
        Some(glob) if answers.len() > 1 => refuse!("`{}` matches no model's id in any of these shards", excerpt(glob)),
        Some(glob) => terminal::say(format_args!("note: `{}` matches no model of this shard", excerpt(glob))),
        None => {}
    }
    Ok(())
}

pub fn undo(args: &Undo) -> Result<()> {
    if let Some(state) = &args.state {
        let origin = Origin::new("undo --state", args.reason.reason.as_deref());
        let added =
            stopped::with_search(state, args.target.search.as_deref(), |search| search.undo(args.entry, &origin))?;
        if added.is_empty() {
            terminal::say(format_args!("note: entry {} was already undone", args.entry));
        }
        return added.iter().try_for_each(|line| terminal::print(json!(line)));
    }
    let search = args.target.connect()?;
    let clients = &search.daemons.clients;
    // All are found before any is undone.
    let entries = clients.iter().map(|client| counterpart(&search, client, args.entry)).collect::<Result<Vec<_>>>()?;
    for (client, entry) in clients.iter().zip(entries) {
        let body = json!({ "entry": entry, "reason": args.reason.reason }).to_string();
        search.daemons.post_to(client, &search.path("undo"), "undo", body.into())?;
    }
    Ok(())
}

/// The number that the first shard's `entry` has in another. Shards number alike unless one has missed some input.
fn counterpart(search: &RemoteSearch, client: &Client, entry: u64) -> Result<u64> {
    let first = &search.daemons.clients[0];
    if client.url == first.url {
        return Ok(entry);
    }
    let wanted = &search.log(first, entry.saturating_sub(1), 1)?["entries"][0];
    if wanted["entry"] != entry {
        refuse!("{}: there is no entry {entry}", first.url);
    }
    let page = search.log(client, entry.saturating_sub(DRIFT), 2 * DRIFT)?;
    let alike = page["entries"].as_array().into_iter().flatten().filter(|line| line["digest"] == wanted["digest"]);
    // The same input may have been undone and sent again.
    let distance = |line: &&serde_json::Value| {
        (
            line["undone"] == true && wanted["undone"] == false,
            line["entry"].as_u64().map(|number| number.abs_diff(entry)),
        )
    };
    match alike.min_by_key(distance).and_then(|line| line["entry"].as_u64()) {
        Some(number) => Ok(number),
        None => refuse!(
            "{} has no entry like entry {entry} of {}; see `log`, and undo on each shard alone",
            client.url,
            first.url
        ),
    }
}
