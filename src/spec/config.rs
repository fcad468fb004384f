//! The config file: its searches and its limits.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::SearchSpec;
use super::decode::{List, decode, toml_to_json};
use crate::base::error::{Error, Result, fault};
use crate::base::numbers::bytes;
use crate::expr::Sizes;

/// Bounds on what one input may ask for, set well above real use.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub body_bytes: usize,
    pub decoded_bytes: usize,
    pub columns: usize,
    pub expression_depth: usize,
    pub window: usize,
    /// Models × replicates.
    pub cells: usize,
    /// Requests that may wait for one search.
    pub queue: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_bytes: 1 << 30,
            decoded_bytes: 4 << 30,
            columns: 250_000,
            expression_depth: 500,
            window: 1_000_000,
            cells: 1_000_000_000,
            queue: 256,
        }
    }
}

impl Limits {
    /// The most that `expression_depth` may be: deeper recursion could overflow a thread's stack.
    const DEEPEST: usize = 1000;

    /// For input that was accepted once, and must load again whatever the limits are now.
    pub const NONE: Self = Self {
        body_bytes: usize::MAX,
        decoded_bytes: usize::MAX,
        columns: usize::MAX,
        expression_depth: Self::DEEPEST,
        window: usize::MAX,
        cells: usize::MAX,
        queue: usize::MAX,
    };

    pub fn sizes(&self) -> Sizes {
        Sizes { depth: self.expression_depth, window: self.window }
    }

    pub fn check_columns(&self, columns: usize) -> Result<()> {
        if columns > self.columns {
            return Err(fault!(TooLarge, "{columns} columns are above limits.columns ({})", self.columns));
        }
        Ok(())
    }

    pub fn check_decoded(&self, size: f64) -> Result<()> {
        if size > self.decoded_bytes as f64 {
            let size = bytes(size);
            let limit = bytes(self.decoded_bytes as f64);
            return Err(fault!(TooLarge, "the data would take {size} of memory, above limits.decoded_bytes ({limit})"));
        }
        Ok(())
    }

    /// Checks the memory that `count` things (models, rows) take at `replicates` numbers each.
    pub fn check_cells(&self, count: f64, things: &str, replicates: usize) -> Result<()> {
        // A model has about this much other state, however few the replicates.
        let cells = count * replicates.max(100) as f64;
        if cells > self.cells as f64 {
            let count = if count < 1e18 { crate::base::numbers::grouped(count as u64) } else { format!("{count:.2e}") };
            let size = bytes(cells * 8.0);
            let limit = bytes(self.cells as f64 * 8.0);
            return Err(fault!(
                TooLarge,
                "{count} {things} × {replicates} replicates would take {size} of memory; limits.cells allows {limit}"
            ));
        }
        Ok(())
    }
}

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
        if search.is_empty() && problems.is_empty() {
            problems.push(fault!(Invalid, "the config has no [[search]] table"));
        }
        let mut searches: Vec<SearchSpec> = Vec::new();
        for (index, table) in search.0.into_iter().enumerate() {
            let (spec, found) = SearchSpec::inspect(table, limits);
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
