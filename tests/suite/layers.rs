//! The shape of `src`: its folders depend one way, in the order of the table in docs/architecture.md, and nothing
//! within a folder imports in a circle.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::modules::{Module, ModulePath, Modules, circle};
use crate::support::*;

/// The folders in each row of the table, from the top.
fn layers() -> Vec<Vec<String>> {
    let page = std::fs::read_to_string(project("docs/architecture.md")).unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| folder |")).skip(2);
    let folders = |row: &str| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2).map(String::from).collect();
    rows.take_while(|line| line.starts_with('|')).map(folders).collect()
}

/// A circle among the files and subfolders of any one folder. A subfolder counts as one, and a `mod.rs` as a file.
fn circle_in(modules: &Modules) -> Option<Vec<ModulePath>> {
    let mut edges = BTreeMap::<_, BTreeSet<_>>::new();
    for user in modules.0.keys() {
        for used in modules.imported_by(user).into_keys().filter(|used| used.first() == user.first()) {
            let shared = user.iter().zip(&used).take_while(|(a, b)| a == b).count();
            // A folder's own `mod.rs` is told apart from the folder as a whole.
            let sibling =
                |path: &[String]| [&path[..shared], &[path.get(shared).map_or("mod", |name| name).into()]].concat();
            edges.entry(sibling(user)).or_default().insert(sibling(&used));
        }
    }
    circle(edges)
}

fn files_with(modules: &Modules, texts: &[&str]) -> Vec<String> {
    let found = modules.0.iter().filter(|(_, module)| texts.iter().any(|text| module.code.contains(text)));
    found.map(|(path, _)| path.join("/")).collect()
}

#[test]
fn no_folder_uses_one_above_or_beside_it() {
    let layers = layers();
    let modules = Modules::read(&project("src"));
    assert_eq!(BTreeSet::from_iter(modules.0.keys().map(|path| path[0].clone())), BTreeSet::from_iter(layers.concat()));
    for user in modules.0.keys() {
        let row = layers.iter().position(|folders| folders.contains(&user[0])).unwrap();
        let below = layers[row + 1..].concat();
        for (used, name) in modules.imported_by(user) {
            // What the root exports must be named by its folder, or the order could be dodged.
            let is_allowed =
                used.first().map_or(name == "crate::STACK", |folder| *folder == user[0] || below.contains(folder));
            assert!(is_allowed, "{} uses `{name}`, which is not below it", user.join("/"));
        }
    }
}

#[test]
fn no_files_of_a_folder_import_each_other_in_a_circle() {
    assert_eq!(circle_in(&Modules::read(&project("src"))), None);
}

#[test]
fn few_files_know_the_sharpe_ratio_or_extend_the_search() {
    let modules = Modules::read(&project("src"));
    for texts in [&["Score::Sharpe", "Self::Sharpe", "Measure::Ratio", "Self::Ratio =>"][..], &["impl Search {"]] {
        let files = files_with(&modules, texts);
        assert!((1..=8).contains(&files.len()), "{texts:?} in {files:?}");
    }
    assert!(files_with(&modules, &["Score::", "Measure::"]).iter().all(|file| !file.starts_with("bootstrap")));
}

fn modules<const N: usize>(sources: [(&str, &str); N]) -> Modules {
    Modules(sources.map(|(path, source)| (path.split('/').map(String::from).collect(), Module::parse(source))).into())
}

#[test]
fn every_way_of_naming_another_folder_is_seen() {
    let source =
        "use crate::cli::main;\nuse crate::{input, store::{\nOptions,\n}};\nuse super::super::view;\nuse super::own;
        // crate::merger\nfn f() { crate::http::bind() }";
    let modules = modules([
        ("a/b", source),
        ("a", ""),
        ("cli", ""),
        ("http", ""),
        ("input", ""),
        ("merger", ""),
        ("store", ""),
        ("view", ""),
    ]);
    let used = modules.imported_by(&vec!["a".into(), "b".into()]).into_keys().map(|path| path.join("/"));
    assert_eq!(Vec::from_iter(used), ["a", "cli", "http", "input", "store", "view"]);
}

#[test]
fn a_circle_is_seen_through_reexports_and_subfolders() {
    let folder = ("a", "mod b;\nmod c;\npub use b::B;\npub use c::d::D;");
    let with =
        |source| circle_in(&modules([folder, ("a/b", "use super::D;"), ("a/c", ""), ("a/c/d", ""), ("a/c/e", source)]));
    assert_eq!(with(""), None);
    assert_eq!(with("use crate::a::B;").unwrap().concat(), ["a", "b", "a", "c"]);
}
