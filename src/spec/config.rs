//! The config file: its searches and its limits.

use serde::Deserialize;
use serde_json::Value;

use super::decode::{List, decode, toml_to_json};
use super::{Limits, SearchSpec};
use crate::base::error::{Error, Result, fault};

/// A parsed config file.
///
/// ```
/// let config = realitycheck::Config::from_toml(
///     r#"
///     [[search]]
///     name = "backtests"
///     models = [{ columns = { of = ["*"], kind = "returns" } }]
///     "#,
/// )?;
/// assert_eq!(config.searches()[0].name(), "backtests");
/// # Ok::<(), realitycheck::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) searches: Vec<SearchSpec>,
    pub(crate) limits: Limits,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    search: List<Value>,
    limits: Limits,
}

impl Config {
    /// Parses a config. The error lists every problem, a line each.
    pub fn from_toml(text: &str) -> Result<Self> {
        let (config, problems) = Self::inspect(text);
        Error::all(problems).map(|()| config)
    }

    /// The searches, in the file's order.
    pub fn searches(&self) -> &[SearchSpec] {
        &self.searches
    }

    /// What is valid of a config, and all that is not.
    pub(crate) fn inspect(text: &str) -> (Self, Vec<Error>) {
        match text.trim_start_matches('\u{feff}').parse::<toml::Table>() {
            Ok(table) => Self::inspect_value(toml_to_json(table.into())),
            Err(error) => {
                let before = error.span().map_or(&[][..], |span| &text.as_bytes()[..span.start.min(text.len())]);
                let line = before.iter().filter(|&&byte| byte == b'\n').count() + 1;
                let problem = fault!(Invalid, "line {line}: {}", error.message().replace('\n', "; "));
                (Self { searches: Vec::new(), limits: Limits::default() }, vec![problem])
            }
        }
    }

    pub(crate) fn inspect_value(value: Value) -> (Self, Vec<Error>) {
        let mut problems = Vec::new();
        let File { search, mut limits } = decode(value, &mut problems);
        if limits.expression_depth > Limits::DEEPEST {
            problems.push(fault!(Invalid, "limits.expression_depth: must be at most {}", Limits::DEEPEST));
            limits.expression_depth = Limits::DEEPEST;
        }
        if !(1..=1_000_000).contains(&limits.queue) {
            problems.push(fault!(Invalid, "limits.queue: must be from 1 to 1000000"));
        }
        if limits.memory_bytes == Some(0) {
            problems
                .push(fault!(Invalid, "limits.memory_bytes: must be above 0; leave it out for most of the machine's"));
        }
        if search.is_empty() && problems.is_empty() {
            problems.push(fault!(Invalid, "the config has no [[search]] table"));
        }
        let mut searches: Vec<SearchSpec> = Vec::new();
        for (index, table) in search.0.into_iter().enumerate() {
            let (spec, found) = SearchSpec::inspect(table, limits.clone());
            let place = if spec.name.is_empty() { format!("search {}", index + 1) } else { spec.place() };
            problems.extend(found.into_iter().map(|problem| problem.at(&place)));
            // Names become folders, and some file systems ignore case.
            if !spec.name.is_empty() && searches.iter().any(|other| other.name.eq_ignore_ascii_case(&spec.name)) {
                problems.push(fault!(Invalid, "{place}: another search has this name"));
            }
            searches.push(spec);
        }
        (Self { searches, limits }, problems)
    }
}
