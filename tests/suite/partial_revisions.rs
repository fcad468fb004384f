//! Input that says something of some cells only: absent is not empty.

use crate::support::*;

const LONG: &str = "t,strategy,r\n1,a,1\n1,b,10\n2,a,2\n2,b,20\n3,a,3\n3,b,30\n";

/// The mean of each model's own rows.
fn means(daemon: &Daemon) -> Vec<f64> {
    let table = daemon.get("/v1/searches/s/models").ok();
    table["models"].as_array().unwrap().iter().map(|model| number(&model["score"])).collect()
}

fn counts(answer: &Value) -> [f64; 2] {
    ["changed_values", "blanked_values"].map(|key| number(&answer[key]))
}

#[test]
fn a_revision_changes_only_the_cells_that_it_has() {
    let long = b"t,strategy,r\n1,a,4\n3,b,60\n".to_vec();
    let json = br#"[{"t": 1, "a": 4}, {"t": 3, "b": 60}]"#.to_vec();
    let files = zipped(&[("a.csv", "t,a\n1,4\n"), ("b.csv", "t,b\n3,60\n")]);
    for (query, body) in [("&key=strategy", long), ("", json), ("", files)] {
        let daemon = Folder::with_config(&config(ALL_RETURNS)).serve("");
        daemon.post("observations?key=strategy", LONG).ok();
        assert_eq!(counts(&daemon.post(&format!("observations?revise=true{query}"), body).ok()), [2.0, 0.0]);
        assert_eq!(means(&daemon), [3.0, 30.0]);
    }
}

#[test]
fn an_empty_cell_that_is_sent_blanks_its_value_and_is_counted() {
    for (query, body) in [
        ("&key=strategy", "t,strategy,r\n1,a,\n3,b,60\n"),
        ("", r#"[{"t": 1, "a": null}, {"t": 3, "b": 60}]"#),
        ("", "t,a,b\n1,,10\n3,3,60\n"),
    ] {
        let daemon = Folder::with_config(&config(ALL_RETURNS)).serve("");
        daemon.post("observations?key=strategy", LONG).ok();
        assert_eq!(counts(&daemon.post(&format!("observations?revise=true{query}"), body).ok()), [1.0, 1.0]);
        assert_eq!(means(&daemon), [2.5, 30.0]);
    }
}

#[test]
fn check_revises_in_the_same_way_and_says_how_much() {
    let folder = Folder::new();
    folder.write("all.csv", LONG);
    folder.write("fix.csv", "t,strategy,r\n1,a,4\n3,b,60\n");
    let output = folder.run("check all.csv fix.csv --kind returns --key strategy --revise --json");
    assert!(output.stderr.contains("fix.csv changed 2 values, and blanked 0"), "{}", output.stderr);
    assert_eq!(output.json()["best"]["advantage"], 30.0);
}

#[test]
fn a_later_revision_of_another_column_does_not_mask_an_undo() {
    let daemon = Folder::with_config(&config(ALL_RETURNS)).serve("");
    daemon.post("observations?key=strategy", LONG).ok();
    let first = daemon.post("observations?revise=true", "t,a,b\n1,4,10\n").ok();
    daemon.post("observations?revise=true", "t,a,b\n1,4,40\n").ok();
    daemon.post("undo", json!({ "entry": first["entry"] }).to_string()).ok();
    assert_eq!(means(&daemon), [2.0, 30.0]);
}

#[test]
fn a_file_for_each_strategy_and_day_fills_the_rows() {
    let file = |name: &str, day: usize| format!("t,{name}\n{day},{}\n", day * name.len());
    let strict = Folder::with_config(&config(ALL_RETURNS)).serve("");
    for (name, day) in [("a", 1), ("bb", 1), ("a", 2)] {
        strict.post("observations", file(name, day)).ok();
    }
    strict.post("observations", file("bb", 2)).fails(409, &[r#"revisions = "fill""#]);

    let folder = Folder::with_config(&config(&format!("revisions = 'fill'\n{ALL_RETURNS}")));
    let daemon = folder.serve("--state state");
    for (name, day) in [("a", 1), ("bb", 1), ("a", 2), ("bb", 2), ("ccc", 3), ("bb", 3), ("a", 3)] {
        daemon.post("observations", file(name, day)).ok();
    }
    daemon.post("observations", "t,a\n2,7\n").fails(409, &["`a` is 7, and was stored as 2"]);
    assert_eq!(daemon.post("observations", "t,a,bb\n2,,4\n").ok()["entry"], Value::Null);
    assert_eq!(means(&daemon), [2.0, 4.0, 9.0]);
    drop(daemon);
    assert_eq!(means(&folder.serve("--state state")), [2.0, 4.0, 9.0]);
}
