//! The shards' metrics that a merger passes on, each with the label `shard`, so that one scrape sees all.
//!
//! A shard's p-values ignore the other shards' models, and are never passed on as a search's.

use indexmap::{IndexMap, IndexSet};

use crate::audit::numbered;
use crate::metrics::{Family, Scrape};
use crate::results::{Disclosure, MOST_WATCHED};
use crate::view::Recency;

const PREFIX: &str = "realitycheck_";

const RELAYED: [&str; 25] = [
    "advised_block_length",
    "audit_duration_seconds",
    "audit_scored_observations",
    "audit_success",
    "audit_timestamp_seconds",
    "block_length",
    "config_last_reload_successful",
    "data_patience_seconds",
    "data_timestamp_seconds",
    "edge_threshold",
    "input_models_total",
    "input_rows_total",
    "journal_replay_records",
    "journal_size_bytes",
    "journal_writable",
    "last_update_timestamp_seconds",
    "memory_charged_bytes",
    "memory_limit_bytes",
    "queued_requests",
    "rejected_inputs_total",
    "search_up",
    TOP_MODELS,
    TOP_MODELS_ON_OWN_ROWS,
    "update_duration_seconds",
    "write_failures_total",
];
const TOP_MODELS: &str = "top_model_advantage";
const TOP_MODELS_ON_OWN_ROWS: &str = "top_model_own_advantage";
/// What the names of the watched models' metrics start with.
const WATCHED: &str = "watched_";
const AUDIT_PVALUE: &str = "audit_pvalue";
/// These cover one shard's models, so they are passed on under names that say so.
const PARTIAL: [&str; 5] =
    [AUDIT_PVALUE, "deflated_sharpe", "overfitting_probability", "walk_forward_advantage", "walk_forward_promised"];

#[derive(Clone, Default)]
pub struct Relay {
    /// By the name that the shards give them, without its prefix.
    families: IndexMap<String, Family>,
    /// The searches that any shard has.
    pub searches: IndexSet<String>,
}

impl Relay {
    pub fn add(&mut self, shard: &str, Scrape { searches, families }: Scrape) {
        self.searches.extend(searches);
        for Family { name, help, mut series } in families {
            let Some(name) = name.strip_prefix(PREFIX) else { continue };
            let new_name = match name {
                _ if PARTIAL.contains(&name) => format!("{PREFIX}shard_{name}"),
                _ if RELAYED.contains(&name) || name.starts_with(WATCHED) => format!("{PREFIX}{name}"),
                _ => continue,
            };
            for series in &mut series {
                series.labels.shift_insert(0, "shard".into(), shard.into());
            }
            let family = Family { name: new_name, help, series: Vec::new() };
            self.families.entry(name.into()).or_insert(family).series.extend(series);
        }
    }

    /// The largest value that any shard has for a search's gauge.
    fn largest(&self, name: &str, search: &str) -> Option<f64> {
        let series = self.families.get(name)?.series.iter();
        let of_search = series.filter(|series| series.labels.get("search").is_some_and(|label| label == search));
        of_search.filter_map(|series| series.gauge()).reduce(f64::max)
    }

    pub fn recency(&self, search: &str) -> Recency {
        let updated = self.largest("last_update_timestamp_seconds", search);
        Recency {
            newest: self.largest("data_timestamp_seconds", search).or(updated),
            patience: self.largest("data_patience_seconds", search),
        }
    }

    /// The shards may name their models even where the merger does not.
    pub fn families(&self, disclosure: Disclosure) -> Vec<Family> {
        let disclose = |(name, family): (&String, &Family)| match &**name {
            _ if disclosure != Disclosure::NoIds => Some(family.clone()),
            TOP_MODELS | TOP_MODELS_ON_OWN_ROWS | AUDIT_PVALUE => None,
            _ if name.starts_with(WATCHED) => Some(only_numbered(family)),
            _ => Some(family.clone()),
        };
        self.families.iter().filter_map(disclose).collect()
    }
}

/// The series whose models a shard has numbered instead of naming them.
fn only_numbered(family: &Family) -> Family {
    let numbers = IndexSet::<String>::from_iter((0..MOST_WATCHED).map(numbered));
    let mut family = family.clone();
    family.series.retain(|series| series.labels.get("model").is_some_and(|model| numbers.contains(model)));
    family
}
