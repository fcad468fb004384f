//! `merge`: combines summaries from files, or from live shards.

use std::path::Path;

use indexmap::IndexMap;

use super::args::Merge;
use super::{files, terminal};
use crate::base::error::{At, Result, fault, refuse};
use crate::merger;
use crate::results::Summary;
use crate::view::Audience;

fn read(path: &Path) -> Result<Vec<Summary>> {
    let text = files::read_text(path)?;
    let values = serde_json::Deserializer::from_str(&text).into_iter();
    let summaries = values
        .map(|value| value.map_err(|error| fault!(Invalid, "not a summary: {error}")).and_then(Summary::from_value));
    summaries.collect::<Result<_>>().at(files::name(path))
}

pub fn run(args: Merge) -> Result<()> {
    if let Some(listen) = args.listen {
        let settings = merger::MergerSettings {
            listen,
            access: args.exposure.access()?,
            timeouts: args.exposure.timeouts(),
            authorities: args.trust.read()?,
            interval: args.interval,
            max_lag: args.max_lag,
            accepted_doubts: args.accept_doubts,
        };
        return merger::run(&args.parts, settings);
    }
    let files = args.parts.iter().map(|path| read(Path::new(path))).collect::<Result<Vec<_>>>()?;
    // Two teams may name one search differently, so names matter only when a file holds several.
    let by_name = files.iter().any(|summaries| summaries.len() > 1);
    let mut searches: IndexMap<String, Vec<Summary>> = IndexMap::new();
    for summary in files.into_iter().flatten() {
        searches.entry(if by_name { summary.search.clone() } else { String::new() }).or_default().push(summary);
    }
    if let Some((name, _)) = searches.iter().find(|(_, parts)| by_name && parts.len() != args.parts.len()) {
        refuse!("the search `{name}` is not in every file once");
    }
    let merge = |parts: &Vec<Summary>| Ok(Summary::merge(parts)?.accepting(&args.accept_doubts));
    let merged = searches.values().map(merge).collect::<Result<Vec<_>>>()?;
    if let Some(path) = &args.summary {
        files::write(path, merged.iter().map(|summary| summary.to_json() + "\n").collect::<String>())?;
    }
    let audience = Audience::Merge { words: terminal::typed_words() };
    merged
        .iter()
        .try_for_each(|summary| terminal::print_report(&summary.merged_report(), &[], &[], args.json, &audience))
}
