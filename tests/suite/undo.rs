//! What an undo does to trials, and what it refuses.

use realitycheck::{Kind, Search};

use crate::support::*;

fn warns_of(search: &Search, words: &str) -> bool {
    search.report().warnings.iter().any(|warning| warning.contains(words))
}

#[test]
fn undone_models_still_count_and_free_their_ids() {
    let mut search = run(MARKET, &market(1, 300));
    let posted = search.add_models(models(json!({ "id": "m", "position": "a" }))).unwrap();
    let before = search.report();
    assert_eq!(search.undo(posted.entry.unwrap(), "").unwrap().retired_models, 1);
    let after = search.report();
    assert_eq!((after.models, after.lost_trials, after.critical_values), (3, 0, before.critical_values));

    search.add_models(models(json!({ "id": "m", "position": "b" }))).unwrap();
    let table = search.models();
    let newest = Vec::from_iter(table[2..].iter().map(|model| (&*model.id, model.retired)));
    assert_eq!(newest, [("m (entry 4)", true), ("m", false)]);
}

#[test]
fn trials_that_go_with_their_values_are_lost_for_good() {
    let data = market(1, 300);
    let [rows, trials] = [0..2, 2..4].map(|columns| Data(data.0[columns].to_vec()));
    let mut search = run(MARKET, &rows);
    let entry = search.add_series(trials.frame(), Some(Kind::Returns)).unwrap().entry.unwrap();
    search.add_models(models(json!({ "returns": "-a" }))).unwrap();
    let before = search.report();
    search.undo(entry, "").unwrap();
    assert!(warns_of(&search, "lost the values of 2 trials") && warns_of(&search, "a column which was undone: 1"));
    assert_eq!(search.report().models, before.models);

    search.add_series(trials.frame(), Some(Kind::Returns)).unwrap();
    let after = search.report();
    assert_eq!((after.models, after.lost_trials, after.best), (before.models + 2, 2, before.best));
    assert_eq!(after.pvalues.reality_check, before.pvalues.reality_check);
    assert!(warns_of(&search, "lost the values of 2 trials") && !warns_of(&search, "a column which was undone"));
}

#[test]
fn undoing_the_only_rows_frees_the_kind_of_time() {
    let daemon = Folder::with_config(&config(ALL_RETURNS)).serve("");
    daemon.post("observations", "t,a\n1,0.1\n2,0.2\n").ok();
    let dated = "date,a\n2020-01-01,0.3\n";
    daemon.post("observations", dated).fails(400, &[]);
    assert_eq!(daemon.post("undo", r#"{"entry": 3}"#).ok()["rows"], 0);
    daemon.post("observations", dated).ok();
    assert_eq!(daemon.report()["last_time"], "2020-01-01");
}

#[test]
fn slips_are_named_and_change_nothing() {
    let daemon = Folder::with_config(&config(MARKET)).serve("");
    daemon.post("observations", market(1, 50).csv(0..50)).ok();
    assert_eq!(daemon.post("undo", r#"{"entry": 3, "reason": "wrong file"}"#).ok()["entry"], 4);
    assert_eq!(daemon.post("undo", r#"{"entry": 3}"#).ok()["entry"], Value::Null);
    for (body, cause) in [
        (r#"{"entry": 0}"#, "there is no entry 0"),
        (r#"{"entry": 18446744073709551615}"#, "the log has 1 to 4"),
        (r#"{"entry": 1}"#, "settings"),
        (r#"{"entry": 4}"#, "itself an undo"),
        (r#"{"entry": -1}"#, "entry"),
        (r#"{"entyr": 3}"#, "did you mean `entry`"),
        ("", "give `entry`"),
        ("entry=3", "not JSON"),
    ] {
        daemon.post("undo", body).fails(400, &[cause]);
    }
    let log = daemon.get("/v1/searches/s/log").ok();
    assert_eq!((&log["total"], &log["entries"][2]["undone_by"]), (&json!(4), &json!(4)));
    assert_eq!(log["entries"][3]["reason"], "wrong file");
}
