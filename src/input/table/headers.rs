//! What a column's name says of it.

/// Names of integers that count rows, and so are never read as dates.
pub const COUNTERS: [&str; 12] = ["t", "i", "n", "row", "step", "index", "idx", "seq", "bar", "obs", "tick", "block"];
const PERIODS: [&str; 22] = [
    "year", "yyyy", "yyyymm", "yyyymmdd", "yyyyq", "yearq", "qtr", "quarter", "month", "week", "day", "period", "ts",
    "dt", "ds", "epoch", "unix", "data", "datum", "fecha", "zeit", "jahr",
];

/// A name in lower case, and without punctuation.
pub fn plain(name: &str) -> String {
    if name.is_ascii() {
        return name
            .bytes()
            .filter(u8::is_ascii_alphanumeric)
            .map(|byte| char::from(byte.to_ascii_lowercase()))
            .collect();
    }
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// How strongly a name says "time".
pub fn name_rank(name: &str) -> u8 {
    match name {
        "date" | "time" | "datetime" | "timestamp" => 4,
        _ if PERIODS.contains(&name) => 3,
        _ if ["date", "time", "timestamp"].iter().any(|word| name.starts_with(word) || name.ends_with(word)) => 2,
        _ => u8::from(COUNTERS.contains(&name)),
    }
}

/// Names that say whose row it is.
const KEY_NAMES: [&str; 16] = [
    "strategy",
    "ticker",
    "symbol",
    "unique",
    "model",
    "asset",
    "series",
    "instrument",
    "security",
    "fund",
    "portfolio",
    "pair",
    "isin",
    "cusip",
    "variable",
    "trial",
];

pub fn is_key_name(name: &str) -> bool {
    let name = plain(name);
    let stem = ["id", "name"].iter().find_map(|end| name.strip_suffix(end)).unwrap_or(&name);
    KEY_NAMES.contains(&stem) || is_numbered_key(&name)
}

/// Whether a panel takes a column of this name for its key, without being told to.
pub fn is_asset_name(name: &str) -> bool {
    matches!(&*plain(name), "ticker" | "symbol" | "asset" | "instrument" | "security" | "isin" | "permno")
}

/// Whether a [plain] name is that of a key even if it holds numbers.
pub fn is_numbered_key(name: &str) -> bool {
    matches!(name, "permno" | "gvkey") || name.strip_suffix("id").is_some_and(|stem| KEY_NAMES.contains(&stem))
}
