//! The folders of `src` depend one way, in the order of the table in docs/architecture.md.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::support::*;

/// By row of the table, from the top.
fn layers() -> Vec<Vec<String>> {
    let page = std::fs::read_to_string(project("docs/architecture.md")).unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| folder |")).skip(2);
    let folders = |row: &str| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2).map(String::from).collect();
    rows.take_while(|line| line.starts_with('|')).map(folders).collect()
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    folder.read_dir().unwrap().map(|entry| entry.unwrap().path())
}

fn sources(folder: &Path) -> Vec<PathBuf> {
    let files = entries(folder).flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect()
}

/// The first names of the paths that start at the crate's root, in the code of a module `depth` levels down.
fn roots(source: &str, depth: usize) -> BTreeSet<String> {
    let code = source.split("#[cfg(test)]").next().unwrap().lines().map(|line| line.split("//").next().unwrap());
    let code = code.collect::<String>().replace(&"super::".repeat(depth), "crate::");
    let name = |path: &str| path.trim_start().chars().take_while(|&c| c.is_alphanumeric() || c == '_').collect();
    let names = |rest: &str| match rest.strip_prefix('{') {
        Some(group) => group.split(';').next().unwrap().split(',').map(name).collect(),
        None => vec![name(rest)],
    };
    code.split("crate::").skip(1).flat_map(names).filter(|name: &String| !name.is_empty()).collect()
}

#[test]
fn no_folder_uses_one_above_or_beside_it() {
    let layers = layers();
    let folders = entries(&project("src")).filter(|path| path.is_dir());
    assert_eq!(
        BTreeSet::from_iter(folders.map(|path| path.file_name().unwrap().to_string_lossy().into_owned())),
        BTreeSet::from_iter(layers.concat())
    );
    for (row, folders) in layers.iter().enumerate() {
        let below = layers[row + 1..].concat();
        for folder in folders {
            for path in sources(&project("src").join(folder)) {
                let parts = path.strip_prefix(project("src")).unwrap().components().count();
                let depth = parts - usize::from(path.ends_with("mod.rs"));
                // What the root exports is named by its folder, or the order could be dodged.
                for used in roots(&std::fs::read_to_string(&path).unwrap(), depth) {
                    let is_allowed = used == *folder || below.contains(&used) || used == "STACK";
                    assert!(is_allowed, "{} uses `{used}`, which is not below `{folder}`", path.display());
                }
            }
        }
    }
}

#[test]
fn every_way_of_naming_another_folder_is_seen() {
    let source = "use crate::cli::main;\nuse crate::{input, store::Options};\nuse super::super::view;\nuse super::own;
        // crate::merger\nfn f() { crate::http::bind() }";
    assert_eq!(Vec::from_iter(roots(source, 2)), ["cli", "http", "input", "store", "view"]);
}
