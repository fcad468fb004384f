//! Tells separate runs, each of which is a trial, from the parts of one series. It goes by their values and their paths.

use std::path::Path;

use indexmap::IndexSet;

use crate::base::frame::is_same_value;
use crate::input::formats::parts::is_part;
use crate::input::table::headers::{name_rank, plain};

/// Fewer values that differ may be corrections.
const FEWEST_RIVAL_ROWS: usize = 10;

/// One file's column.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    pub path: &'a str,
    /// Where each of its rows is among those of all the files.
    pub positions: &'a [usize],
    pub values: &'a [f64],
}

impl Stretch<'_> {
    fn present(&self) -> impl Iterator<Item = (usize, f64)> {
        self.positions.iter().copied().zip(self.values.iter().copied()).filter(|(_, value)| !value.is_nan())
    }
}

/// How columns of one name stand to each other, from the most alike to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kinship {
    /// They follow each other in time, agree where they overlap, or are parts of one dataset.
    OneSeries,
    /// A few values differ.
    Corrected,
    /// They cover the same span, at different times.
    Interleaved,
    /// Many values differ.
    Different,
    /// Most values differ.
    Rivals,
}

/// How a column compares with those that start before it.
#[derive(Default)]
struct Overlap {
    equal: usize,
    /// Any two strategies agree while both are out of the market.
    both_zero: usize,
    differing: usize,
    /// Its values within their span, at times at which they have none.
    between: usize,
}

impl Overlap {
    fn kinship(&self, rows: usize) -> Kinship {
        let Self { equal, both_zero, differing, between } = *self;
        if differing > equal - both_zero && differing >= FEWEST_RIVAL_ROWS.min(rows.max(2)) {
            Kinship::Rivals
        } else if differing >= FEWEST_RIVAL_ROWS {
            Kinship::Different
        } else if between > equal {
            Kinship::Interleaved
        } else if differing > 0 {
            Kinship::Corrected
        } else {
            Kinship::OneSeries
        }
    }
}

/// The kinship of some `stretches` among so many `rows`.
pub fn kinship(mut stretches: Vec<Stretch>, rows: usize) -> Kinship {
    stretches.sort_by_key(|stretch| stretch.present().next().map(|(position, _)| position));
    let is_one_dataset = is_one_dataset(&stretches);
    let mut earlier = vec![f64::NAN; rows];
    let mut earlier_end = 0;
    let mut kinship = Kinship::OneSeries;
    for stretch in stretches {
        let mut overlap = Overlap::default();
        let mut end = earlier_end;
        for (position, value) in stretch.present() {
            let known = earlier[position];
            if known.is_nan() {
                earlier[position] = value;
                overlap.between += usize::from(position < earlier_end && !is_one_dataset);
            } else if is_same_value(known, value) {
                overlap.equal += 1;
                overlap.both_zero += usize::from(value == 0.0);
            } else {
                overlap.differing += 1;
            }
            end = end.max(position + 1);
        }
        earlier_end = end;
        kinship = kinship.max(overlap.kinship(stretch.values.len()));
    }
    kinship
}

/// Whether a folder is a partition that only spreads rows, as by their month.
fn spreads_rows(folder: &str) -> bool {
    const NAMES: [&str; 8] = ["bucket", "part", "partition", "chunk", "shard", "hour", "minute", "weekday"];
    folder
        .split_once('=')
        .map(|(name, _)| plain(name))
        .is_some_and(|name| name_rank(&name) >= 2 || NAMES.contains(&name.as_str()))
}

/// Whether files are evidently parts of one dataset, whose rows may lie in any of them.
fn is_one_dataset(stretches: &[Stretch]) -> bool {
    let mut datasets = IndexSet::new();
    for Stretch { path, .. } in stretches {
        let mut names = Vec::from_iter(path.split(['/', '\\']));
        let file = names.pop().filter(|file| !is_part(file));
        names.retain(|folder| !spreads_rows(folder));
        datasets.insert((names, file));
    }
    datasets.len() == 1
}

/// The shortest telling names of some files: their stems, or else the parts of their paths that differ.
pub fn labels(paths: &[&str]) -> Vec<String> {
    let components = |path: &str| {
        let mut path = Path::new(path).to_path_buf();
        while path.extension().is_some_and(|extension| is_extension(&extension.to_string_lossy())) {
            path.set_extension("");
        }
        Vec::from_iter(path.iter().rev().map(|component| component.to_string_lossy().into_owned()))
    };
    let paths = Vec::from_iter(paths.iter().map(|path| components(path)));
    let depth = paths.iter().map(Vec::len).max().unwrap_or(0);
    let at = |level: usize| Vec::from_iter(paths.iter().map(|path| path.get(level).cloned().unwrap_or_default()));
    let distinct = |labels: &[String]| IndexSet::<&String>::from_iter(labels).len();
    let whole = || paths.iter().map(|path| Vec::from_iter(path.iter().rev().cloned()).join("/")).collect();
    (0..depth).map(at).find(|labels| distinct(labels) == paths.len()).unwrap_or_else(whole)
}

fn is_extension(text: &str) -> bool {
    const EXTENSIONS: [&str; 16] = [
        "csv", "tsv", "txt", "json", "jsonl", "ndjson", "parquet", "pq", "snappy", "arrow", "feather", "ipc", "gz",
        "zst", "zip", "xlsx",
    ];
    EXTENSIONS.iter().any(|extension| text.eq_ignore_ascii_case(extension))
}
