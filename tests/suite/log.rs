//! Entry numbers and the log.

use crate::support::*;

#[test]
fn every_entry_is_listed_under_the_number_that_it_was_answered_with() {
    let data = market(1, 700);
    for arguments in ["", "--state state"] {
        let folder = Folder::with_config(&config(MARKET));
        let mut daemon = folder.serve(arguments);
        assert_eq!(daemon.get("/v1/searches/s/log").ok()["total"], 2);
        folder.write("first.csv", data.csv(0..100));
        let push = format!("push first.csv --reason a&b=c --url {}", daemon.url);
        assert_eq!([(); 2].map(|()| folder.run(&push).json()["entry"].take()), [json!(3), Value::Null]);
        assert_eq!(daemon.post("models", r#"{"position": "a"}"#).ok()["entry"], 4);
        for row in 100..700 {
            assert_eq!(daemon.post("observations", data.csv(row..row + 1)).ok()["entry"], row - 95);
        }
        if !arguments.is_empty() {
            drop(daemon);
            daemon = folder.serve(arguments);
        }

        let page = |query: &str| daemon.get(&format!("/v1/searches/s/log?{query}")).ok();
        let line = |entry: &Value| json!(["entry", "what", "source", "detail", "reason"].map(|key| &entry[key]));
        let lines = |page: &Value| Value::from_iter(page["entries"].as_array().unwrap().iter().map(line));
        let start = page("limit=4");
        let expected = json!([
            [1, "settings", "config", "", null],
            [2, "models", "config", "models `signal`, `sign(return(price, 3))`", null],
            [3, "observations", "push first.csv", "100 new rows, 0 to 99", "a&b=c"],
            [4, "models", "http", "models `a`", null],
        ]);
        assert_eq!((lines(&start), &start["total"], &start["next_offset"]), (expected, &json!(604), &json!(4)));
        assert!(start["entries"][2]["when"].as_str().unwrap().ends_with('Z'));
        for offset in [255, 256, 257, 511, 512, 603] {
            let expected = json!([[offset + 1, "observations", "http", format!("1 new row, {}", offset + 96), null]]);
            assert_eq!(lines(&page(&format!("offset={offset}&limit=1"))), expected);
        }
        assert_eq!(lines(&page("offset=18446744073709551615")), json!([]));
        let latest = folder.run(&format!("log --limit 2 --url {}", daemon.url)).ok();
        assert!(latest.lines().count() == 3 && latest.contains("604") && latest.contains("1 new row, 698"), "{latest}");
    }
}

#[test]
fn a_journal_of_version_1_is_listed_and_takes_the_new_version_with_its_next_record() {
    let folder = Folder::new();
    folder.copy_in(&project("tests/fixtures/state-v1"), "");
    let version = || std::fs::read(folder.path("state/searches/rules/journal")).unwrap()[8];
    let daemon = folder.serve("--state state");
    let before = daemon.get("/v1/searches/rules/log").ok();
    assert_eq!((&before["entries"][0]["what"], &before["entries"][2]["when"]), (&json!("settings"), &Value::Null));
    assert_eq!(version(), 1);
    let answer = folder.run(&format!("push more.csv --search rules --url {}", daemon.url)).json();
    assert_eq!((number(&answer["entry"]), version()), (number(&before["total"]) + 1.0, 4));
}
