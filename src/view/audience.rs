//! Spells a fix out as what this reader would type: a whole command, Python's keywords, or lines of a config.

use serde_json::{Value, json};

use crate::base::names::shell_word;
use crate::results::Fix;

/// Whoever reads a verdict, by how they have asked for it.
#[derive(Clone)]
pub enum Audience {
    /// Has run `check` with these `words` after the program's name.
    Check {
        words: Vec<String>,
        has_config: bool,
    },
    /// Has run `merge` with these words.
    Merge {
        words: Vec<String>,
    },
    Python {
        has_config: bool,
    },
    /// Runs the daemon at this `url`, if that is known.
    Daemon {
        url: Option<String>,
    },
    /// Runs the shards of a merger.
    Shards,
}

/// Something to paste, and the words that lead up to it.
pub struct Instruction {
    pub lead: String,
    pub code: String,
}

/// What a daemon needs before a change of its config takes effect.
#[derive(Clone, Copy, PartialEq)]
enum Effect {
    Reload,
    ReadAgain,
    Rebuild,
}

/// One setting, as a flag of `check` and as a key of a search. A `value` of null takes the flag away.
struct Setting {
    flag: Option<&'static str>,
    key: Option<&'static str>,
    value: Value,
    effect: Effect,
}

/// The flags that stand for a config, and so cannot be given beside one.
const TABLE_FLAGS: [&str; 4] = ["kind", "horizon", "except", "benchmark"];

fn settings(fix: &Fix) -> Vec<Setting> {
    let both = |flag, key, value, effect| Setting { flag: Some(flag), key: Some(key), value, effect };
    let flag = |flag, value| Setting { flag: Some(flag), key: None, value, effect: Effect::Rebuild };
    let block = |rows: usize| both("block", "bootstrap.block", json!(rows), Effect::Rebuild);
    let risk_free = |column: &str| both("risk-free", "risk_free", json!(column), Effect::Rebuild);
    match fix {
        Fix::ReadAsPercent => vec![both("percent", "input.percent", json!(["*"]), Effect::ReadAgain)],
        Fix::ReadAsMissing(code) => {
            vec![both("missing", "input.missing", json!([code.to_string()]), Effect::ReadAgain)]
        }
        Fix::ReadAsMonthly => vec![both("every", "input.every", json!("month"), Effect::ReadAgain)],
        Fix::Kind(kind) => vec![flag("kind", json!(kind))],
        Fix::Horizon(rows) => vec![both("horizon", "horizon", json!(rows), Effect::Rebuild)],
        Fix::RiskFree(column) => vec![risk_free(column)],
        Fix::CashAsBenchmark(column) => vec![flag("benchmark", Value::Null), risk_free(column)],
        Fix::Excess(column) => vec![both("excess", "excess", json!([column]), Effect::Rebuild)],
        Fix::WorstLoss(loss) => vec![both("worst-loss", "worst_loss", json!(loss), Effect::Rebuild)],
        // The flag splits at commas, and takes globs.
        Fix::LeaveOut(ids) => vec![flag("except", ids.iter().map(|id| id.replace(',', "?")).collect())],
        Fix::Block(rows) => vec![block(*rows)],
        Fix::OverlappingRows { block: rows, periods_per_year } => {
            vec![block(*rows), both("periods-per-year", "periods_per_year", json!(periods_per_year), Effect::Reload)]
        }
        Fix::RefitAudit => {
            vec![Setting { flag: None, key: Some("audit.refit"), value: json!({}), effect: Effect::Reload }]
        }
        Fix::Accept(kind) => vec![both("accept-doubts", "accept_doubts", json!([kind]), Effect::Reload)],
    }
}

fn flag_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => Vec::from_iter(items.iter().map(flag_text)).join(","),
        other => other.to_string(),
    }
}

/// The command of these `words`, with each flag set. A list adds to what was typed, and any other value replaces it.
fn command(words: &[String], flags: &[(&str, &Value)]) -> String {
    let (options, operands) = words.split_at(words.iter().position(|word| word == "--").unwrap_or(words.len()));
    let mut words = options.to_vec();
    for &(flag, value) in flags {
        let flag = format!("--{flag}");
        let typed = words.iter().position(|word| word.split('=').next() == Some(&flag));
        if let Some(place) = typed.filter(|_| !value.is_array()) {
            let length = if words[place] == flag { 2 } else { 1 };
            words.drain(place..(place + length).min(words.len()));
        }
        match flag_text(value) {
            _ if value.is_null() => {}
            text if text.starts_with('-') => words.push(format!("{flag}={text}")),
            text => words.extend([flag, text]),
        }
    }
    let words = words.iter().chain(operands).map(|word| shell_word(word));
    format!("realitycheck {}", Vec::from_iter(words).join(" "))
}

fn keywords(flags: &[(&str, &Value)]) -> String {
    let keyword = |&(flag, value): &(&str, &Value)| {
        let name = if flag == "except" { "except_".into() } else { flag.replace('-', "_") };
        if value.is_null() { format!("{name}=None") } else { format!("{name}={value}") }
    };
    Vec::from_iter(flags.iter().map(keyword)).join(", ")
}

impl Audience {
    /// `None` unless this reader can set them all by flags.
    fn flags<'a>(&self, settings: &'a [Setting]) -> Option<Vec<(&'static str, &'a Value)>> {
        let takes = |flag: &&str| match self {
            Self::Check { has_config, .. } | Self::Python { has_config } => {
                !(*has_config && TABLE_FLAGS.contains(flag))
            }
            Self::Merge { .. } => *flag == "accept-doubts",
            Self::Daemon { .. } | Self::Shards => false,
        };
        settings.iter().map(|setting| Some((setting.flag.filter(takes)?, &setting.value))).collect()
    }

    /// A command to a daemon.
    fn order(url: Option<&String>, words: &[&str]) -> String {
        let words = Vec::from_iter(words.iter().map(|word| word.to_string()));
        let url = url.map(|url| json!(url));
        command(&words, url.as_ref().map(|url| ("url", url)).as_slice())
    }

    fn in_the_config(&self, condition: &str, settings: &[Setting]) -> Option<Vec<Instruction>> {
        let line = |setting: &Setting| Some(format!("{} = {}", setting.key?, setting.value));
        let code = settings.iter().map(line).collect::<Option<Vec<_>>>()?.join("\n");
        let needs = |effect| settings.iter().any(|setting| setting.effect == effect);
        let is_live = matches!(self, Self::Daemon { .. } | Self::Shards);
        let whose = if matches!(self, Self::Shards | Self::Merge { .. }) { "every part's" } else { "the" };
        let then = match () {
            _ if !is_live => "",
            _ if needs(Effect::Rebuild) => " and start again with --rebuild",
            _ if needs(Effect::ReadAgain) => ", reload, and send the rows again with `push --revise`",
            _ => " and reload",
        };
        let lead = format!("{condition}, put this under `[[search]]` in {whose} config{then}:");
        let mut instructions = vec![Instruction { lead, code }];
        if let (Self::Daemon { url }, false) = (self, needs(Effect::Rebuild)) {
            instructions.push(Instruction { lead: "To reload:".into(), code: Self::order(url.as_ref(), &["reload"]) });
        }
        Some(instructions)
    }

    /// How to make the `fix` in the search of this name. There is nothing to paste if a model's declaration must change.
    pub fn instructions(&self, search: &str, fix: &Fix) -> Vec<Instruction> {
        let condition = match fix {
            Fix::Accept(_) => "If all is as it should be",
            Fix::Block(_) | Fix::OverlappingRows { .. } | Fix::RefitAudit => "To settle this",
            _ => "If that is the cause",
        };
        let one = |verb: &str, code| vec![Instruction { lead: format!("{condition}, {verb}:"), code }];
        let settings = settings(fix);
        match (self, fix, self.flags(&settings)) {
            (Self::Check { words, .. } | Self::Merge { words }, _, Some(flags)) => one("run", command(words, &flags)),
            (Self::Python { .. }, _, Some(flags)) => one("pass", keywords(&flags)),
            (Self::Daemon { url }, Fix::LeaveOut(ids), _) => {
                let words = ["retire", "--search", search, "--"].into_iter().chain(ids.iter().map(String::as_str));
                one("run", Self::order(url.as_ref(), &Vec::from_iter(words)))
            }
            _ => self.in_the_config(condition, &settings).unwrap_or_default(),
        }
    }
}
