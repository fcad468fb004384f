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
fn trials_that_go_with_their_values_are_lost_until_those_return() {
    let data = market(1, 300);
    let [rows, trials] = [0..2, 2..4].map(|columns| Data(data.0[columns].to_vec()));
    let mut search = run(MARKET, &rows);
    let entry = search.add_series(trials.frame(), Some(Kind::Returns)).unwrap().entry.unwrap();
    search.add_models(models(json!({ "returns": "-a" }))).unwrap();
    let before = search.report();
    search.undo(entry, "").unwrap();
    assert!(warns_of(&search, "lost the values of 2 trials") && warns_of(&search, "a column which was undone: 1"));
    assert_eq!(search.report().models, before.models);

    let returned = search.add_series(trials.frame(), Some(Kind::Returns)).unwrap();
    assert_eq!((returned.restored_models, returned.accepted_models), (2, 0));
    let after = search.report();
    assert_eq!((after.models, after.lost_trials, after.best), (before.models, 0, before.best));
    assert_eq!(after.pvalues, before.pvalues);

    search.undo(returned.entry.unwrap(), "").unwrap();
    search.add_series(Data(market(2, 300).0[2..].to_vec()).frame(), Some(Kind::Returns)).unwrap();
    assert_eq!((search.report().models, search.report().lost_trials), (before.models + 2, 2));
    assert!(warns_of(&search, "lost the values of 2 trials") && !warns_of(&search, "a column which was undone"));
}

/// Some rows of `data` on consecutive days of the past.
fn dated(data: &Data, rows: std::ops::Range<usize>) -> String {
    let names = Vec::from_iter(data.0.iter().map(|(name, _)| name.as_str())).join(",");
    let line = |row: usize| {
        let day = jiff::civil::date(2001, 1, 1) + jiff::Span::new().days(row as i64);
        format!("{day},{}\n", Vec::from_iter(data.0.iter().map(|(_, values)| values[row].to_string())).join(","))
    };
    format!("date,{names}\n{}", String::from_iter(rows.map(line)))
}

#[test]
fn the_repair_of_a_misdated_row_keeps_the_trials_and_their_evidence() {
    let mut data = Data::draw(Process::Independent, &mut Rng::new(4), 900, 3);
    data.shift(0, 0.3 * deviation(&data.0[0].1));
    let mut assets = data.clone();
    for (name, _) in &mut assets.0 {
        *name = format!("r[{name}]");
    }
    let two_assets = dated(&Data(assets.0[1..].to_vec()), 0..100);
    let separate = "assets = ['*']\ncombine = 'separate'\nmodels = [{ returns = 'r' }]";
    for (keys, earlier, export, restored) in
        [(ALL_RETURNS, None, dated(&data, 0..900), 3), (separate, Some(two_assets), dated(&assets, 100..900), 1)]
    {
        let folders = [(); 2].map(|()| Folder::with_config(&config(keys)));
        let [sound, repaired] = folders.each_ref().map(|folder| folder.serve("--state state"));
        for (daemon, rows) in [&sound, &repaired].into_iter().zip(earlier.iter().cycle()) {
            daemon.post("observations", rows).ok();
        }
        sound.post("observations", &export).ok();
        let slip = repaired.post("observations", format!("{export}2162-01-01,0,0,0\n")).ok();
        repaired.post("undo", json!({ "entry": slip["entry"] }).to_string()).ok();
        assert_eq!(repaired.post("observations", &export).ok()["restored_models"], restored);

        let figures = |daemon: &Daemon| ["models", "lost_trials", "pvalues"].map(|key| daemon.report()[key].take());
        assert_eq!(figures(&repaired), figures(&sound));
        assert!(earlier.is_some() || number(&sound.report()["pvalues"]["anytime"]) < 0.05);
        drop(repaired);
        assert_eq!(figures(&folders[1].serve("--state state --rebuild")), figures(&sound));
    }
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
