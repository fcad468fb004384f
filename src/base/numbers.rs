//! Numbers as people read them.

/// A number to about three significant digits.
pub fn figure(value: f64) -> String {
    let trimmed = |digits: &str| {
        if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.').to_string()
        } else {
            digits.into()
        }
    };
    let size = value.abs();
    let text = match size {
        0.0 => return "0".into(),
        _ if size.is_nan() => return "–".into(),
        f64::INFINITY => "∞".into(),
        100.0..1e9 => grouped(size.round() as u64),
        1e-4..100.0 => trimmed(&format!("{size:.*}", (2.0 - size.log10().floor()) as usize)),
        _ => format!("{size:.2e}").split('e').map(trimmed).collect::<Vec<_>>().join("e"),
    };
    if value < 0.0 { format!("-{text}") } else { text }
}

/// `1234567` as "1,234,567".
pub fn grouped(count: impl ToString) -> String {
    let digits = count.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// A number of bytes in the unit that people would use.
pub fn bytes(count: f64) -> String {
    const UNITS: [&str; 7] = ["B", "kB", "MB", "GB", "TB", "PB", "EB"];
    let power = (count.max(1.0).log10() / 3.0) as i32;
    match UNITS.get(power as usize) {
        Some(unit) => format!("{:.1} {unit}", count / 1000f64.powi(power)),
        None => format!("{count:.1e} B"),
    }
}

/// Such as "1 row" or "1,200 rows".
pub fn counted(count: usize, noun: &str) -> String {
    match noun.strip_suffix('y') {
        _ if count == 1 => format!("1 {noun}"),
        Some(stem) => format!("{} {stem}ies", grouped(count)),
        None => format!("{} {noun}s", grouped(count)),
    }
}
