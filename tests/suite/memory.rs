//! Nothing that a daemon accepts may exhaust its memory, then or at a later start.

#![cfg(target_os = "linux")]

use crate::support::*;

/// The kernel's limit on the daemon's data, in KiB. Beyond it an allocation aborts the process.
const CAP: &str = "-d 1000000";
const FEW_REPLICATES: &str = "target = 'return(c)'\nscore = 'mean_return'\nbootstrap.replicates = 50";

fn walk(rng: &mut Rng, rows: usize) -> Vec<f64> {
    let mut level = 1000.0;
    let step = |_| {
        level *= 1.0 + 0.001 * rng.normal();
        level
    };
    (0..rows).map(step).collect()
}

fn grid(position: &str, lengths: impl Iterator<Item = usize>) -> String {
    json!({ "position": position, "grid": { "n": Vec::from_iter(lengths) } }).to_string()
}

#[track_caller]
fn capped(folder: &Folder) -> Daemon {
    folder.serve_under(CAP, "--state state").map_err(|output| output.stderr).unwrap()
}

#[test]
fn long_windows_over_one_input_share_its_values_and_over_many_are_refused() {
    let folder = Folder::with_config(&config(&format!("{FEW_REPLICATES}\nbenchmark.position = '0'")));
    let data = Data::of([("c", walk(&mut Rng::new(1), 60_000))]);
    let lengths = || (1..=2000).map(|step| 50 * step);
    let daemon = capped(&folder);
    daemon.post("models", grid("sign(mean(c + n, n))", lengths())).fails(413, &["limits.memory_bytes"]);
    daemon.post("models", grid("sign(c - mean(c, n))", lengths())).ok();
    daemon.post("observations", arrow_stream(&batch(&data, 0..data.rows()))).ok();
    let report = daemon.report();
    assert_eq!(report["models"], 2000);
    drop(daemon);
    assert_same(&capped(&folder).report()["pvalues"], &report["pvalues"]);
}

/// A request of any size, from ordinary to far beyond the cap.
fn random_request(rng: &mut Rng, data: &Data, stored: usize, serial: usize) -> (&'static str, Vec<u8>) {
    let mut up_to = |most: f64| most.powf(rng.uniform()) as usize;
    let models = |model: Value| ("models", model.to_string().into_bytes());
    let numbers = |count: usize| Vec::from_iter(1..=count);
    match serial % 5 {
        0 => {
            let end = data.rows().min(stored + up_to(1500.0));
            ("observations", arrow_stream(&batch(data, stored.saturating_sub(1)..end)))
        }
        1 => {
            let position = format!("sign(max(c + k, {}) - c - {serial})", up_to(1e6));
            models(json!({ "position": position, "grid": { "k": numbers(up_to(3000.0)) } }))
        }
        2 => {
            let grid = json!({ "a": numbers(up_to(1500.0)), "b": numbers(up_to(1500.0)) });
            models(json!({ "position": format!("sign(a * return(c) + b / {serial})"), "grid": grid }))
        }
        3 => {
            let regressors = Vec::from_iter((1..=up_to(60.0)).map(|lag| format!("return(c, {lag})")));
            let windows =
                Vec::from_iter((0..up_to(40.0)).map(|_| 100 + up_to(9e5)).collect::<std::collections::BTreeSet<_>>());
            let id = format!("rolling{serial}");
            models(json!({ "id": id, "regressors": regressors, "window": "n", "grid": { "n": windows } }))
        }
        _ => {
            let rows = stored.min(up_to(300.0));
            let column = |column| (format!("w{serial}_{column}"), vec![column as f64; rows]);
            let series = Data((0..up_to(60_000.0)).map(column).collect());
            ("series?kind=returns", parquet(&batch(&series, 0..rows)))
        }
    }
}

#[test]
fn any_mix_of_requests_under_a_cap_is_taken_or_refused_and_the_daemon_starts_again() {
    let requests = std::env::var("REALITYCHECK_REQUESTS").map_or(25, |count| count.parse().unwrap());
    let audits = "audit = { confidence_set = {}, max_r2 = { of = ['w*'], sizes = [2] }, refit.replicates = 20 }";
    let folder = Folder::with_config(&config(&format!("{FEW_REPLICATES}\nwarmup = 5\n{audits}")));
    let mut rng = Rng::new(2);
    let data = Data::of([("c", walk(&mut rng, 20_000))]);
    let mut daemon = capped(&folder);
    daemon.post("observations", data.csv(0..50)).ok();
    let mut statuses = Vec::new();
    for serial in 0..requests {
        let stored = number(&daemon.report()["rows"]) as usize;
        let (route, body) = random_request(&mut rng, &data, stored, serial);
        let answer = daemon.post(route, body);
        assert!([200, 413, 429].contains(&answer.status), "request {serial} to {route}: {}", answer.text);
        statuses.push(answer.status);
        let before = daemon.report();
        drop(daemon);
        daemon = capped(&folder);
        let after = daemon.report();
        for field in ["rows", "models", "pvalues"] {
            assert_same(&after[field], &before[field]);
        }
    }
    assert!(statuses.contains(&200) && statuses.contains(&413), "{statuses:?}");
}

#[test]
fn a_search_takes_no_more_memory_than_it_is_charged() {
    let lags = Vec::from_iter((1..=24).map(|lag| format!("return(c, {lag})")));
    let numbers = |count: usize| Vec::from_iter(1..=count);
    let cases = [
        (json!({ "position": "sign(a * return(c) + b)", "grid": { "a": numbers(200), "b": numbers(200) } }), 200),
        (json!({ "position": "sign(min(c + k, 5000) - c)", "grid": { "k": numbers(1000) } }), 6000),
        (json!({ "subsets": { "of": lags, "size": 4 }, "window": 500 }), 600),
    ];
    let data = Data::of([("c", walk(&mut Rng::new(3), 6000))]);
    for (models, rows) in cases {
        let folder = Folder::with_config(&config(&format!("{FEW_REPLICATES}\nwarmup = 30")));
        let daemon = folder.serve("--state state");
        daemon.post("observations", data.csv(0..100)).ok();
        let idle = daemon.peak_bytes();
        daemon.post("models", models.to_string()).ok();
        daemon.post("observations", data.csv(100..rows)).ok();
        let charged = daemon.metric(r#"memory_charged_bytes{search="s"}"#).unwrap();
        let taken = daemon.peak_bytes() - idle;
        assert!(taken <= charged, "{taken} against {charged} for {:.60}", models.to_string());
    }
}

#[test]
fn a_panel_takes_no_more_memory_than_it_is_charged() {
    let mut rng = Rng::new(4);
    let data = Data((0..200).map(|asset| (format!("c[{asset}]"), walk(&mut rng, 400))).collect());
    let lengths = Vec::from_iter((10..300).step_by(5));
    let cases = [
        ("portfolio", json!({ "position": "scale(rank(std(return(c, n), n)))", "grid": { "n": lengths } })),
        ("portfolio", json!({ "regressors": ["return(c, n)"], "window": "n", "grid": { "n": lengths[..20] } })),
        ("separate", json!({ "position": "sign(return(c, n))", "grid": { "n": lengths } })),
    ];
    for (combine, models) in cases {
        let folder = Folder::with_config(&config(&format!("assets = '*'\ncombine = '{combine}'\n{FEW_REPLICATES}")));
        let daemon = folder.serve("--state state");
        daemon.post("observations", data.csv(0..100)).ok();
        let idle = daemon.peak_bytes();
        daemon.post("models", models.to_string()).ok();
        daemon.post("observations", data.csv(100..400)).ok();
        let charged = daemon.metric(r#"memory_charged_bytes{search="s"}"#).unwrap();
        let taken = daemon.peak_bytes() - idle;
        assert!(taken <= charged, "{taken} against {charged} for {:.60}", models.to_string());
    }
}

fn limited(bytes: usize, searches: &str) -> String {
    format!("limits.memory_bytes = {bytes}\n{searches}")
}

#[test]
fn a_search_that_no_longer_fits_names_the_entry_leaves_the_others_running_and_is_corrected_offline() {
    let searches = format!("{}\n[[search]]\nname = 'other'", config(MARKET));
    let folder = Folder::with_config(&searches);
    let data = market(4, 150);
    let daemon = folder.serve("--state state");
    daemon.post("observations", data.csv(0..100)).ok();
    let small = daemon.report();
    assert_eq!(daemon.post("models", grid("sign(signal + 1 / n)", 1..=20_000)).ok()["entry"], 4);
    daemon.stop();

    folder.write("search.toml", limited(40_000_000, &searches));
    let daemon = folder.serve("--state state");
    let log = daemon.log.lock().unwrap().clone();
    assert!(log.contains("realitycheck undo 4 --search s --state"), "{log}");
    let is_up = |search: &str| daemon.metric(&format!(r#"search_up{{search="{search}"}}"#));
    assert_eq!((is_up("s"), is_up("other"), daemon.get("/readyz").status), (Some(0.0), Some(1.0), 503));
    daemon.post("observations", data.csv(100..150)).fails(503, &["could not be recovered"]);
    daemon.get("/v1/searches/other").ok();
    folder.run("undo 4 --search s --state state").fails(2, &["is locked"]);
    daemon.stop();

    folder.run("undo 4 --search typo --state state").fails(2, &["no stored search `typo`"]);
    folder.run("undo 4 --search s --state state --reason too-many").ok();
    assert_eq!(folder.run("undo 4 --search s --state state").ok(), "");
    let log = folder.run("log --search s --state state").ok();
    assert!(log.contains("too-many") && log.contains("leave the maxima"), "{log}");

    for arguments in ["--state state", "--state state --rebuild"] {
        let report = folder.serve(arguments).report();
        assert_eq!((&report["models"], &report["lost_trials"]), (&json!(20_002), &json!(20_000)));
        assert_eq!(report["best"]["id"], small["best"]["id"]);
        assert!(report["warnings"].to_string().contains("20,000"), "{report}");
    }
}

#[test]
fn an_undo_on_a_stopped_daemon_equals_one_on_a_running_daemon() {
    let data = market(5, 200);
    let reports = [false, true].map(|is_stopped| {
        let folder = Folder::with_config(&config(MARKET));
        let daemon = folder.serve("--state state");
        daemon.post("observations", data.csv(0..150)).ok();
        daemon.post("models", r#"{"position": "sign(a)"}"#).ok();
        daemon.post("observations", data.csv(150..200)).ok();
        let place = if is_stopped { "--state state".into() } else { format!("--url {}", daemon.url) };
        let daemon = Some(daemon).filter(|_| !is_stopped);
        for entry in [4, 5] {
            folder.run(&format!("undo {entry} {place}")).ok();
        }
        drop(daemon);
        folder.serve("--state state").report()
    });
    assert_eq!((&reports[0]["rows"], &reports[0]["retired_models"]), (&json!(150), &json!(1)));
    assert_same(&reports[1], &reports[0]);
}

#[test]
fn a_revision_with_no_room_for_a_second_engine_gives_the_same_results() {
    let mut data = market(6, 150);
    let first = data.csv(0..150);
    data.0[1].1[40] += 1.0;
    let reports = [usize::MAX / 2, 150_000_000].map(|limit| {
        let folder = Folder::with_config(&limited(limit, &config(MARKET)));
        let daemon = folder.serve("--state state");
        daemon.post("observations", &first).ok();
        daemon.post("models", grid("sign(signal + 1 / n)", 1..=5000)).ok();
        let charged = daemon.metric(r#"memory_charged_bytes{search="s"}"#).unwrap();
        assert!(charged > 75_000_000.0, "{charged} would fit twice");
        daemon.post("observations?revise=true", data.csv(40..41)).ok();
        daemon.report()
    });
    assert_same(&reports[1], &reports[0]);
}

#[test]
fn a_reload_refuses_a_limit_that_the_next_start_would_not_meet() {
    let search = config(ALL_RETURNS);
    let folder = Folder::with_config(&search);
    let daemon = folder.serve("--state state");
    daemon.post("observations", Data::draw(Process::Independent, &mut Rng::new(1), 30, 3000).csv(0..30)).ok();
    folder.write("search.toml", format!("[limits]\nmemory_bytes = 10_000_000\n{search}"));
    folder.run(&format!("reload --url {}", daemon.url)).fails(2, &["would not start again under limits.memory_bytes"]);
    assert!(daemon.metric("memory_limit_bytes") > Some(1e7));
}

#[test]
fn check_refuses_what_it_cannot_read_under_a_cap() {
    let folder = Folder::new();
    // Members of a gzip file unpack one after another, here to 3 GB.
    folder.write("bomb.csv.gz", gzipped("1,0\n".repeat(1 << 20)).repeat(750));
    let lines = (0..20_000).map(|row| format!("{row},k{row},1\n"));
    folder.write("sparse.csv", format!("t,strategy,r\n{}", String::from_iter(lines)));
    for arguments in ["bomb.csv.gz", "sparse.csv --key strategy"] {
        let script = format!("ulimit -v 2000000 && exec \"$0\" check --threads 2 --kind returns {arguments}");
        let mut command = std::process::Command::new("/bin/sh");
        command.args(["-c", &script, env!("CARGO_BIN_EXE_realitycheck")]).current_dir(folder.path(""));
        let output = command.output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains("limits.memory_bytes"), "{message}");
    }
}
