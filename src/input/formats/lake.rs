//! Tables of a data lake. Their files include deleted rows, which only the table's own log tells from the others.

use std::path::Path;

use super::parts::is_part;
use crate::base::error::{Result, refuse};

/// The format that a file or folder of this relative path marks, if any.
fn format_marked_by(path: &str) -> Option<&'static str> {
    let is_icebergs = |name: &str| name.ends_with(".metadata.json") || name.ends_with(".metadata.json.gz");
    path.split('/').find_map(|name| match name {
        "_delta_log" => Some("a Delta Lake"),
        _ if name.starts_with(".hoodie") => Some("a Hudi"),
        _ if is_icebergs(name) => Some("an Iceberg"),
        _ => None,
    })
}

/// Refuses the `paths` of a folder or an archive if they are those of such a table.
pub fn check_listing(paths: &[String]) -> Result<()> {
    match paths.iter().find_map(|path| format_marked_by(path)) {
        Some(format) => refuse!(
            "this is {format} table or a part of one, whose files include deleted rows. Open the table with its own Python library, such as deltalake or pyiceberg, and give that to realitycheck.check or observe; or export it as Parquet"
        ),
        None => Ok(()),
    }
}

/// Refuses a partition or a file that lies in such a table.
pub fn check_surroundings(path: &Path) -> Result<()> {
    let Ok(path) = path.canonicalize() else { return Ok(()) };
    let names_in = |folder: &Path| {
        let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
        Vec::from_iter(entries.map(|entry| entry.file_name().to_string_lossy().into_owned()))
    };
    for (inner, outer) in path.ancestors().zip(path.ancestors().skip(1)) {
        let name = inner.file_name().unwrap_or_default().to_string_lossy();
        let is_of_a_table = if inner.is_dir() { name.contains('=') || name == "data" } else { is_part(&name) };
        if !is_of_a_table {
            break;
        }
        let marks = ["_delta_log", ".hoodie", ".hoodie_partition_metadata"]
            .into_iter()
            .filter(|mark| outer.join(mark).exists());
        let mut marks = Vec::from_iter(marks.map(String::from));
        if name == "data" {
            marks = names_in(&outer.join("metadata"));
        }
        check_listing(&marks)?;
    }
    Ok(())
}
