//! Summaries, shards and the live merger.

use crate::support::*;

fn keys(more: &str) -> String {
    config(&format!(
        "{more}\ntarget = 'return(price)'\nbenchmark.position = '1'\nmodels = [{{ id = 'm', position = 'sign(lag(signal, n) + a)', grid.n = {:?} }}]",
        Vec::from_iter(0..40)
    ))
}

fn essentials(report: &Value) -> Value {
    let report = fixed_sample(report.clone());
    ["scored", "models", "benchmark", "best", "pvalues", "critical_values"]
        .into_iter()
        .map(|key| report[key].clone())
        .collect()
}

#[test]
fn shards_merge_into_the_unsharded_result() {
    let folder = Folder::new();
    folder.write("data.csv", market(1, 400).csv(0..400));
    // With 64 shards for 40 models, some are empty.
    for (settings, count) in
        [("", 3), ("score = 'sharpe'\nbootstrap.scheme = 'stationary'", 2), ("bootstrap.replicates = 99", 64)]
    {
        folder.write("search.toml", keys(settings));
        let check = |flags: String| folder.run(&format!("check --config search.toml data.csv --json {flags}")).json();
        let parts: Vec<Value> =
            (0..count).map(|index| check(format!("--shard {index}/{count} --summary {index}"))).collect();
        let names = |from: usize| (from..count).map(|index| format!("{index} ")).collect::<String>();
        let merged = folder.run(&format!("merge --json {} --summary all", names(0))).json();
        assert_same(&essentials(&merged), &essentials(&check(String::new())));
        let smallest = parts.iter().filter_map(|part| part["pvalues"]["anytime"].as_f64()).fold(1.0, f64::min);
        assert_eq!(merged["pvalues"]["anytime"], (smallest * count as f64).min(1.0));
        assert_eq!(folder.run("merge --json all").json(), merged);
        folder.run(&format!("merge {}", names(1))).fails(2, &[&format!("shard 0/{count} is missing")]);
        folder.run(&format!("merge 1 {}", names(0))).fails(2, &["twice"]);
    }
}

#[test]
fn the_hash_that_assigns_shards_is_pinned() {
    let folder = Folder::with_config(&keys(""));
    folder.pipe("check --config search.toml - --shard 1/8 --per-model out.csv", market(1, 9).csv(0..9).as_bytes()).ok();
    assert_eq!(
        Vec::from_iter(folder.read("out.csv").lines().skip(1).map(|line| line.split(',').next().unwrap())),
        [4, 8, 12, 16, 18, 21, 28, 29, 32].map(|n| format!("m[n={n}]"))
    );
}

#[test]
fn two_teams_merge_without_sharing_models_and_a_mismatch_is_named() {
    let data = market(2, 200);
    let folder = Folder::new();
    let team = |columns: &[usize], rows, flags: &str, out: &str| {
        let own = Data(columns.iter().map(|&column| data.0[column].clone()).collect());
        folder.pipe(&format!("check - --kind returns --json --summary {out} {flags}"), own.csv(rows).as_bytes()).json()
    };
    team(&[1, 2], 0..199, "", "ours");
    team(&[3], 0..199, "", "theirs");
    assert_same(
        &essentials(&folder.run("merge ours theirs --json").json()),
        &essentials(&team(&[1, 2, 3], 0..199, "", "all")),
    );
    for (rows, flags, name) in [
        (0..198, "", "number of scored rows: 199 against 198"),
        (1..200, "", "times"),
        (0..199, "--benchmark 0.001", "benchmark"),
        (0..199, "--score sharpe", "score"),
        (0..199, "--seed 1", "bootstrap seed: 0 against 1"),
        (0..199, "--block 5", "bootstrap block"),
        (0..199, "--no-correction", "bootstrap correction: true against false"),
    ] {
        team(&[3], rows, flags, "theirs");
        folder.run("merge ours theirs").fails(2, &[name]);
    }
    folder.write("theirs", folder.read("ours").replace(r#""version":1"#, r#""version":2"#));
    folder.run("merge ours theirs").fails(2, &["theirs", "version 2"]);
}

/// The topology of deploy/kubernetes, as local processes.
#[test]
fn the_merger_publishes_only_what_every_shard_agrees_on() {
    let data = market(3, 300);
    let folder = Folder::with_config(&keys(""));
    let arguments = |index: usize| format!("--shard {index}/3 --state state{index}");
    let mut shards = Vec::from_iter((0..3).map(|index| folder.serve(&arguments(index))));
    let whole = folder.serve("");
    let urls: Vec<String> = shards.iter().map(|shard| shard.url.clone()).collect();
    let merger = Daemon::start(
        folder.command(&format!("merge --listen 127.0.0.1:0 --interval 0.02 --max-lag 0 {}", urls.join(" "))),
    )
    .ok()
    .unwrap();
    let pvalue = || merger.metric(r#"pvalue{search="s",test="reality_check"}"#);
    let agrees = || {
        let is_current = |report: &Value| {
            report["reason"].is_null() && ["scored", "models"].iter().all(|key| report[key] == whole.report()[key])
        };
        let report = eventually("the merger", || Some(merger.get("/v1/searches/s").json()).filter(is_current));
        assert_same(&essentials(&report), &essentials(&whole.report()));
        assert_eq!(pvalue(), report["pvalues"]["reality_check"].as_f64());
    };
    let withdraws = |why: &str| {
        eventually(why, || merger.report()["reason"].as_str()?.contains(why).then_some(()));
        assert_eq!(
            (pvalue(), merger.get("/readyz").status, merger.metric(r#"models{search="s"}"#)),
            (None, 503, whole.report()["models"].as_f64())
        );
    };
    folder.pipe(&format!("push - --url {},{}", urls.join(","), whole.url), data.csv(0..200).as_bytes()).ok();
    agrees();

    // One shard runs ahead, and the common row stays published.
    shards[0].post("observations", data.csv(200..300)).ok();
    std::thread::sleep(std::time::Duration::from_millis(200));
    agrees();
    for daemon in shards[1..].iter().chain([&whole]) {
        _ = daemon.post("observations", data.csv(200..300)).ok();
    }
    agrees();

    shards[1].post("models", r#"{"position": "b"}"#).ok();
    withdraws("other models");
    for daemon in shards.iter().chain([&whole]) {
        _ = daemon.post("models", r#"{"position": "b"}"#).ok();
    }
    agrees();

    shards.pop();
    withdraws(&urls[2]);
    let command = || {
        folder.command(&format!(
            "serve --config search.toml --listen {} {}",
            urls[2].trim_start_matches("http://"),
            arguments(2)
        ))
    };
    shards.push(eventually("the port", || Daemon::start(command()).ok()));
    agrees();
}

#[test]
fn corrections_reach_every_shard() {
    let data = market(3, 300);
    let folder = Folder::with_config(&keys(""));
    let daemons = ["--shard 0/2", "--shard 1/2", ""].map(|flag| folder.serve(flag));
    let urls = Vec::from_iter(daemons.iter().map(|daemon| &*daemon.url)).join(",");
    let run = |command: &str, input: &str| folder.pipe(&format!("{command} --url {urls}"), input.as_bytes()).ok();
    let merged = || {
        for (index, shard) in daemons[..2].iter().enumerate() {
            folder.write(index.to_string(), shard.get("/v1/searches/s/summary").text);
        }
        folder.run("merge 0 1 --json").json()
    };
    // The second shard gets its first rows in two entries, so its numbers are one ahead.
    daemons[1].post("observations", data.csv(0..100)).ok();
    run("push -", &data.csv(0..200));
    run("push -", &market(4, 999).csv(998..999));
    run("undo 4", "");
    run("push --revise -", &market(5, 300).csv(150..300));
    let best = daemons[2].report()["best"]["id"].take();
    run(&format!("retire {}", best.as_str().unwrap()), "");
    folder.write("search.toml", keys("").replace("[0, ", "[99, 0, "));
    run("reload", "");

    let [merged_report, whole] = [merged(), daemons[2].report()];
    assert_same(&essentials(&merged_report), &essentials(&whole));
    let counts = ["rows", "models", "revised_rows", "undone_entries", "retired_models"].map(|key| &merged_report[key]);
    assert_eq!(json!(counts), json!([300, 41, 50, 1, 1]));
    assert_ne!(whole["best"]["id"], best);

    daemons[0].post("series?revise=true", "t,b\n7,1\n").ok();
    assert!(merged()["warnings"].to_string().contains("different corrections"));
}

#[test]
fn shards_are_compared_by_what_they_hold() {
    let data = Data::draw(Process::Independent, &mut Rng::new(3), 60, 6);
    let folder = Folder::with_config(&config(ALL_RETURNS));
    let shards = [0, 1].map(|shard| folder.serve(&format!("--shard {shard}/2")));
    let are_uneven = || {
        for (number, shard) in shards.iter().enumerate() {
            folder.write(format!("{number}.json"), shard.get("/v1/searches/s/summary").text);
        }
        folder.run("merge 0.json 1.json --json").json()["warnings"].to_string().contains("different corrections")
    };
    shards[0].post("observations", data.csv(0..60)).ok();
    shards[1].post("observations", data.csv(0..20)).ok();
    shards[1].post("observations", data.csv(30..60)).ok();
    shards[1].post("observations?revise=true", data.csv(0..60)).ok();
    assert!(!are_uneven());

    let name = &data.0[0].0;
    let revised = shards[0].post("observations?revise=true", format!("t,{name}\n5,0.5\n")).ok();
    assert!(are_uneven());
    shards[0].post("undo", json!({ "entry": revised["entry"] }).to_string()).ok();
    assert!(!are_uneven());

    let retirement = json!({ "matching": name }).to_string();
    shards[0].post("retire", &retirement).ok();
    assert!(are_uneven());
    shards[1].post("retire", &retirement).ok();
    assert!(!are_uneven());

    let retire =
        |glob: &str| folder.run(&format!("retire --url {},{} --matching {glob}", shards[0].url, shards[1].url));
    retire(&data.0[1].0).ok();
    retire("typo*").fails(2, &["`typo*` matches no model's id in any"]);
}
