//! Tells the parts of one dataset by their names.

/// Whether a file is named as Spark, Hive, pyarrow, Dask or DuckDB name the parts of a dataset.
pub fn is_part(name: &str) -> bool {
    const STARTS: [&str; 7] = ["part-", "part.", "part_", "part", "data_", "chunk", "0000"];
    const SHORTEST_HASH: usize = 12;
    let name = name.to_lowercase();
    let is_numbered =
        |start: &&str| name.strip_prefix(start).is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    let is_hash = |word: &str| word.len() >= SHORTEST_HASH && word.bytes().all(|byte| byte.is_ascii_hexdigit());
    // A hash alone may be a run's id. A part's has a number after it.
    STARTS.iter().any(is_numbered) || name.rsplit('-').skip(1).any(is_hash)
}
