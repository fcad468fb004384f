//! State and summaries that a release wrote. Their fixtures are never regenerated.

use crate::support::*;

fn fixture(name: &str) -> Folder {
    let folder = Folder::new();
    folder.copy_in(&project("tests/fixtures").join(name), "");
    folder
}

/// The reports of every search, by name: as the state opens, and after more.csv.
fn open_and_continue(name: &str, arguments: &str) -> [Value; 2] {
    let folder = fixture(name);
    let daemon = folder.serve(&format!("--state state {arguments}"));
    let reports = || {
        let all = daemon.get("/v1/searches").ok();
        let names = all.as_array().unwrap().iter().map(|report| report["search"].as_str().unwrap());
        Value::from_iter(names.map(|name| (name, daemon.get(&format!("/v1/searches/{name}")).ok())))
    };
    let opened = reports();
    for name in searches(&opened) {
        let rows = folder.read("more.csv");
        daemon.try_call(&format!("/v1/searches/{name}/observations"), &[], Some(rows.as_bytes())).unwrap().ok();
    }
    let log = daemon.log.lock().unwrap().clone();
    assert!(!log.contains("damaged"), "a changed checkpoint layout needs a new version number: {log}");
    [opened, reports()]
}

fn searches(reports: &Value) -> impl Iterator<Item = &String> {
    reports.as_object().unwrap().keys()
}

/// What the release itself reported at the same two points.
fn recorded(name: &str) -> [Value; 2] {
    let folder = fixture(name);
    ["opened.json", "continued.json"].map(|file| serde_json::from_str(&folder.read(file)).unwrap())
}

#[track_caller]
fn assert_has_fields(report: &Value, fields: &Value) {
    let [report, fields] = [report, fields].map(unworded);
    for (key, value) in fields.as_object().unwrap() {
        match key.as_str() {
            "best" if value.is_object() => assert_has_fields(&report[key], value),
            "edges" => {
                let [ours, theirs] = [&report[key], value].map(|edges| edges.as_array().unwrap());
                assert_eq!(ours.len(), theirs.len());
                ours.iter().zip(theirs).for_each(|(ours, theirs)| assert_has_fields(ours, theirs));
            }
            _ => assert_same(&report[key], value),
        }
    }
}

/// A release may reword a doubt.
fn unworded(report: &Value) -> Value {
    let mut report = report.clone();
    for doubt in report.get_mut("doubts").and_then(Value::as_array_mut).into_iter().flatten() {
        doubt["message"].take();
    }
    report
}

#[test]
fn state_of_version_1_opens_whole_and_carries_on() {
    for arguments in ["--no-correction", "--no-correction --rebuild"] {
        for (actual, expected) in open_and_continue("state-v1", arguments).iter().zip(recorded("state-v1")) {
            for name in searches(&expected) {
                assert_has_fields(&fixed_sample(actual[name].clone()), &fixed_sample(expected[name].clone()));
                // Version 1 did not allow for skew, which can only weaken the evidence.
                let [anytime, before] = [actual, &expected].map(|reports| number(&reports[name]["pvalues"]["anytime"]));
                assert!(anytime >= before * (1.0 - 1e-9), "{anytime} against {before}");
            }
        }
    }
}

/// The fields of a stored search's report that today's methods give otherwise than its release did.
fn corrected_since(version: &str, search: &str) -> &'static [&'static str] {
    const ADVICE: &str = "/block_length/advised";
    match (version, search) {
        // The Sharpe ratio's anytime test allows for changing volatility.
        ("state-v2", "rules") => &["/pvalues/anytime"],
        // The advice is the median over the models.
        ("state-v4", "forecasts") => &[ADVICE],
        // A weight that is the same for all assets is not held in one before its first price.
        ("state-v4", "portfolios") => &[ADVICE, "/best/lower_bound", "/critical_values"],
        // These have models that are absent from some rows, which are judged on their own.
        ("state-v4", "markets") => &[ADVICE, "/warnings"],
        ("state-v5", _) => &[ADVICE, "/pvalues/anytime", "/superior"],
        _ => &[],
    }
}

#[test]
fn state_of_later_versions_opens_whole_and_carries_on() {
    for version in ["state-v2", "state-v3", "state-v4", "state-v5", "state-v6"] {
        for arguments in ["", "--rebuild"] {
            for (actual, expected) in open_and_continue(version, arguments).iter().zip(recorded(version)) {
                for name in searches(&expected) {
                    let mut expected = expected[name].clone();
                    for field in corrected_since(version, name) {
                        *expected.pointer_mut(field).unwrap() = actual[name].pointer(field).unwrap().clone();
                    }
                    assert_has_fields(&actual[name], &expected);
                }
            }
        }
    }
}

#[test]
fn a_summary_with_findings_keeps_its_doubts() {
    let folder = fixture("state-v2");
    let [opened, _] = recorded("state-v2");
    let merged = unworded(&folder.run("merge rules-summary.json --json").json());
    let expected = unworded(&opened["rules"]);
    assert_eq!((&merged["pvalues"], &merged["doubts"]), (&expected["pvalues"], &expected["doubts"]));
    assert_ne!(merged["doubts"], json!([]));
}

#[test]
fn a_checkpoint_of_version_1_still_exposes_a_shortened_journal() {
    let folder = fixture("state-v1");
    let path = folder.path("state/searches/rules/journal");
    let journal = std::fs::read(&path).unwrap();
    std::fs::write(&path, &journal[..journal.len() / 4]).unwrap();
    let daemon = folder.serve("--state state");
    assert!(daemon.log.lock().unwrap().contains("the checkpoint shows"));
    daemon.get("/v1/searches/rules").fails(503, &["could not be recovered"]);
}

#[test]
fn the_correction_changes_without_a_rebuild() {
    let data = market(1, 150);
    let folder = Folder::with_config(&config(MARKET));
    folder.write("data.csv", data.csv(0..150));
    let daemon = folder.serve("--state state");
    daemon.post("observations", data.csv(0..150)).ok();
    daemon.stop();
    let reports = ["--no-correction", ""].map(|flag| {
        let expected = folder.run(&format!("check --config search.toml data.csv --json {flag}")).json();
        assert_same(&folder.serve(&format!("--state state {flag}")).report(), &expected);
        expected
    });
    assert_ne!(reports[0]["pvalues"]["spa"], reports[1]["pvalues"]["spa"]);
}

#[test]
fn summaries_of_the_first_release_merge_as_they_did() {
    let folder = fixture("summary-v1");
    let mut expected: Value = serde_json::from_str(&folder.read("merged.json")).unwrap();
    expected.as_object_mut().unwrap().remove("warnings");
    assert_has_fields(&folder.run("merge 0.json 1.json --json").json(), &expected);

    folder.copy_in(&project("deploy/examples"), "");
    let shard = "check backtests.csv --kind returns --benchmark market --replicates 49 --shard 1/2 --summary new.json";
    folder.run(&format!("{shard} --no-correction")).ok();
    assert_has_fields(&folder.run("merge 0.json new.json --json").json(), &expected);
    folder.run(shard).ok();
    folder.run("merge 0.json new.json").fails(2, &["bootstrap correction: false against true"]);
}
