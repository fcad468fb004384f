//! The shards' metrics that a merger passes on, each with the label `shard`, so that one scrape sees all.
//!
//! A shard's p-values ignore the other shards' models, and are never passed on as a search's.

use indexmap::{IndexMap, IndexSet};

use crate::results::Disclosure;

const PREFIX: &str = "realitycheck_";

const RELAYED: [&str; 23] = [
    "advised_block_length",
    "audit_duration_seconds",
    "audit_scored_observations",
    "audit_success",
    "audit_timestamp_seconds",
    "block_length",
    "config_last_reload_successful",
    "data_patience_seconds",
    "data_timestamp_seconds",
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
    "update_duration_seconds",
    "write_failures_total",
];
const TOP_MODELS: &str = "top_model_advantage";
const AUDIT_PVALUE: &str = "audit_pvalue";
/// These cover one shard's models, so they are passed on under names that say so.
const PARTIAL: [&str; 3] = [AUDIT_PVALUE, "deflated_sharpe", "overfitting_probability"];

#[derive(Clone, Default)]
struct Family {
    comments: Vec<String>,
    samples: Vec<String>,
}

#[derive(Clone, Default)]
pub struct Relay {
    families: IndexMap<String, Family>,
    /// Those that any shard has.
    pub searches: IndexSet<String>,
}

impl Relay {
    /// `metrics` are in the text format, as a daemon writes it: each family opens with its help.
    pub fn add(&mut self, shard: &str, metrics: &str) {
        let label = format!("shard={shard:?}");
        for text in format!("\n{metrics}").split("\n# HELP ").skip(1) {
            let Some((name, _)) = text.strip_prefix(PREFIX).and_then(|text| text.split_once(' ')) else { continue };
            let lines = Vec::from_iter(format!("# HELP {text}").lines().map(String::from));
            let (comments, samples): (Vec<_>, Vec<_>) = lines.into_iter().partition(|line| line.starts_with('#'));
            if matches!(name, "level" | "search_up") {
                self.searches.extend(samples.iter().filter_map(|sample| Some(sample.split('"').nth(1)?.into())));
            }
            let prefix = match name {
                _ if PARTIAL.contains(&name) => format!("{PREFIX}shard_"),
                _ if RELAYED.contains(&name) => PREFIX.into(),
                _ => continue,
            };
            let renamed = |line: &String| line.replacen(PREFIX, &prefix, 1);
            let family = self.families.entry(name.into()).or_default();
            if family.comments.is_empty() {
                family.comments.extend(comments.iter().map(renamed));
            }
            family.samples.extend(samples.iter().map(renamed).map(|sample| match sample.contains('{') {
                true => sample.replacen('{', &format!("{{{label},"), 1),
                false => sample.replacen(' ', &format!("{{{label}}} "), 1),
            }));
        }
    }

    pub fn encode(&self, disclosure: Disclosure) -> String {
        let may_show = |name: &str| disclosure != Disclosure::NoIds || !matches!(name, TOP_MODELS | AUDIT_PVALUE);
        let families = self.families.iter().filter(|(name, _)| may_show(name)).map(|(_, family)| family);
        families
            .flat_map(|family| family.comments.iter().chain(&family.samples))
            .map(|line| format!("{line}\n"))
            .collect()
    }
}
