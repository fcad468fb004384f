//! Globs take names as a file spells them, and no slip in a name is silent.

use crate::support::*;

const LONG: &str = "t,name,stocks,ret\n1,age,30,0.1\n1,size,31,0.2\n2,age,35,0.3\n2,size,32,0.1\n";

fn ids(folder: &Folder, arguments: &str) -> (Vec<String>, String) {
    let output = folder.run(&format!("check --per-model models.csv {arguments}"));
    let notes = output.stderr.clone();
    output.ok();
    let table = folder.read("models.csv");
    let id = table.split(',').position(|name| name == "id").unwrap();
    (table.lines().skip(1).map(|line| line.split(',').nth(id).unwrap().into()).collect(), notes)
}

#[test]
fn a_glob_takes_a_long_tables_column_or_key() {
    let folder = Folder::with_config(&config("models = [{ columns = { of = ['ret'], kind = 'returns' } }]"));
    folder.write("long.csv", LONG);
    for (flags, expected) in [
        ("--kind returns --except stocks", &["ret[age]", "ret[size]"][..]),
        ("--kind returns --except STOCKS,size", &["ret[age]"]),
        ("--config search.toml", &["ret[age]", "ret[size]"]),
    ] {
        let (ids, notes) = ids(&folder, &format!("long.csv --key name {flags}"));
        assert_eq!(ids, expected);
        assert!(!notes.contains("matches no"), "{notes}");
    }
}

#[test]
fn a_glob_that_matches_nothing_is_noted() {
    let panel = "assets = ['*', '!sise']\nmodels = [{ columns = { of = ['ret', 'rte*'], kind = 'returns' } }]";
    let folder = Folder::with_config(&config(panel));
    folder.write("long.csv", LONG);
    for (flags, note) in [
        ("--kind returns --except stoks", "`stoks` matches no column"),
        ("--kind returns --ignore stoks", "input.ignore: `stoks` matches no column"),
        ("--config search.toml", "assets: `!sise` matches no key"),
        ("--config search.toml", "columns.of: `rte*` matches no column"),
    ] {
        let (_, notes) = ids(&folder, &format!("long.csv --key name {flags}"));
        assert!(notes.contains(note), "{notes}");
    }
}

#[test]
fn keys_that_look_alike_are_noted() {
    for other in ["aaa", "ÁAA", "ＡＡＡ", "AAA\u{200b}"] {
        let daemon = Folder::with_config(&config("assets = ['*']\nmodels = [{ returns = 'r' }]")).serve("");
        let notes = |rows: String| daemon.post("observations", format!("t,ticker,r\n{rows}")).ok()["notes"].to_string();
        assert_eq!(notes("1,AAA,0.1\n1,B,0.1\n".into()), "[]");
        assert!(notes(format!("2,AAA,0.1\n2,{other},0.2\n")).contains("differ only in letter case, accents or width"));
        assert_eq!(notes(format!("3,AAA,0.1\n3,{other},0.2\n")), "[]");
    }
}
