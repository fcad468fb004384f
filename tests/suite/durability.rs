//! Crashes, damage, a full disk and changes of config.

use std::fs;
use std::time::Duration;

use rustix::process::Signal;

use crate::support::*;

const JOURNAL: &str = "state/searches/s/journal";
const CHECKPOINT: &str = "state/searches/s/checkpoint";

/// Requests of every kind, in an order that a client might send them.
fn script(seed: u64, rows: usize) -> Vec<(&'static str, String)> {
    let data = market(seed, rows);
    let mut rng = Rng::new(seed);
    let mut requests = Vec::new();
    let mut done = 0;
    while done < rows {
        let end = rows.min(done + [1, 1, 3, rows / 10][rng.below(4)]);
        requests.push(("observations", data.csv(done..end)));
        done = end;
        let name = format!("m{done}");
        match rng.below(8) {
            0 => requests.push((
                "models",
                json!({ "id": name, "position": "mean(signal, n)", "grid": { "n": Vec::from_iter(1..100) } })
                    .to_string(),
            )),
            1 => requests.push((
                "models",
                json!({ "id": name, "subsets": { "of": ["signal", "a", "b"], "size": 2 }, "window": 40 }).to_string(),
            )),
            2 => requests.push(("series?kind=position", Data::of([(&*name, rng.normals(done))]).csv(0..done))),
            _ => {}
        }
    }
    requests
}

fn play(daemon: &Daemon, requests: &[(&str, String)]) -> Vec<Value> {
    requests.iter().map(|(route, body)| daemon.post(route, body).ok()).collect()
}

fn results(daemon: &Daemon) -> Value {
    json!([daemon.report(), daemon.get("/v1/searches/s/models?limit=100000").ok()])
}

/// Set REALITYCHECK_KILLS to run more than the default.
#[test]
fn every_acknowledged_request_survives_kill_9() {
    let wanted: usize = std::env::var("REALITYCHECK_KILLS").map_or(25, |count| count.parse().unwrap());
    let mut kills = 0;
    for seed in 0.. {
        if kills >= wanted {
            break;
        }
        let folder = Folder::with_config(&config(MARKET));
        let requests = script(seed, 12_000);
        let mut rng = Rng::new(seed);
        let uninterrupted = folder.serve("");
        let answers = play(&uninterrupted, &requests);
        let mut next = 0;
        while next < requests.len() {
            let arguments = format!("--state state --checkpoint-every {}", [1, 3, 1000][rng.below(3)]);
            if rng.below(5) == 0 {
                let _recovering = Running(
                    folder
                        .command(&format!("serve --config search.toml --listen 127.0.0.1:0 {arguments}"))
                        .spawn()
                        .unwrap(),
                );
                std::thread::sleep(Duration::from_micros(rng.below(60_000) as u64));
            }
            let daemon = folder.serve(&arguments);
            // The request in flight may or may not have been stored, but never a part of it.
            let report = daemon.report();
            let size = |state: &Value| json!([state["rows"], state["models"]]);
            assert!(
                next == 0 || answers[next - 1..=next].iter().any(|answer| size(answer) == size(&report)),
                "seed {seed}, request {next}: {report}"
            );
            let fuse = rng.below(5);
            let delay = Duration::from_micros(rng.below(40_000) as u64);
            next += play(&daemon, &requests[next..(next + fuse).min(requests.len())]).len();
            std::thread::scope(|scope| {
                scope.spawn(|| (std::thread::sleep(delay), daemon.signal(Signal::KILL)));
                while let Some((route, body)) = requests.get(next)
                    && let Ok(answer) = daemon.try_call(&format!("/v1/searches/s/{route}"), &[], Some(body.as_bytes()))
                {
                    assert_same(&answer.ok()["pvalues"], &answers[next]["pvalues"]);
                    next += 1;
                }
            });
            kills += 1;
        }
        assert_same(&results(&folder.serve("--state state")), &results(&uninterrupted));
    }
    println!("{kills} kills");
}

/// A state folder with finished history files, a checkpoint, and a journal that runs on past it.
/// Returns its results after each of the requests since the checkpoint too, the latest last.
fn crashed() -> (Folder, Vec<Value>) {
    let folder = Folder::with_config(&config(MARKET));
    let requests = script(1, 10_000);
    let (early, late) = requests.split_at(requests.len() - 2);
    let daemon = folder.serve("--state state");
    play(&daemon, early);
    daemon.stop();
    let checkpoint = fs::read(folder.path(CHECKPOINT)).unwrap();
    let daemon = folder.serve("--state state");
    let mut stages = vec![results(&daemon)];
    stages.extend(late.chunks(1).map(|request| (play(&daemon, request), results(&daemon)).1));
    drop(daemon);
    folder.write(CHECKPOINT, checkpoint);
    (folder, stages)
}

#[test]
fn damage_is_repaired_from_the_journal_or_stops_the_start() {
    let (original, stages) = crashed();
    let mut rng = Rng::new(2);
    let files = [
        JOURNAL,
        CHECKPOINT,
        "state/searches/s/history/rows/00000000.parquet",
        "state/searches/s/history/series/00000000.parquet",
        "state/searches/s/trail",
    ];
    for case in 0..60 {
        let folder = Folder::new();
        let file = files[case % 5];
        let is_cut = case % 3 == 0;
        folder.copy_in(&original.path(""), "");
        let mut bytes = fs::read(folder.path(file)).unwrap();
        let at = [rng.below(bytes.len()), rng.below(60), bytes.len() - 1 - rng.below(200)][rng.below(3)];
        if is_cut {
            bytes.truncate(at)
        } else {
            bytes[at] ^= 1 << rng.below(8)
        }
        folder.write(file, &bytes);
        match folder.try_serve("--state state") {
            Ok(daemon) if file == JOURNAL => {
                assert!(is_cut, "a flipped bit at {at} went unseen");
                let reached =
                    |stage: &&Value| ["rows", "models"].iter().all(|key| stage[0][key] == daemon.report()[key]);
                assert_same(&results(&daemon), stages.iter().find(reached).unwrap());
            }
            Ok(daemon) => assert_same(&results(&daemon), &stages[2]),
            Err(output) => {
                assert_eq!((file, fs::read(folder.path(file)).unwrap()), (JOURNAL, bytes), "{}", output.stderr);
                output.fails(1, &[JOURNAL]);
            }
        }
    }
    fs::remove_file(original.path(JOURNAL)).unwrap();
    original.refuses_to_serve("--state state").fails(1, &[JOURNAL, "missing"]);
}

#[test]
fn a_torn_tail_is_cut_off() {
    let (original, stages) = crashed();
    let whole = fs::read(original.path(JOURNAL)).unwrap();
    let torn = [
        ([&whole[..], b"garbage"].concat(), 2),
        ([&whole[..], &[0; 5000]].concat(), 2),
        (whole[..whole.len() - 9].to_vec(), 1),
        ([&whole[..whole.len() - 9], &[0; 9]].concat(), 1),
        ([&whole[..whole.len() - 2], &[0; 2]].concat(), 1),
    ];
    for (journal, stage) in torn {
        let folder = Folder::new();
        folder.copy_in(&original.path(""), "");
        folder.write(JOURNAL, &journal);
        let daemon = folder.serve("--state state");
        assert_same(&results(&daemon), &stages[stage]);
        let parts = [JOURNAL, &format!("{JOURNAL}.torn-1")].map(|name| fs::read(folder.path(name)).unwrap());
        assert!(parts.concat() == journal && daemon.log.lock().unwrap().contains("journal.torn-1"));
        let models = daemon.post("models", r#"{"position": "b"}"#).ok()["models"].take();
        drop(daemon);
        assert_eq!(folder.serve("--state state").report()["models"], models);
    }
}

#[test]
fn the_journal_holds_each_column_name_once() {
    let data = Data::draw(Process::Independent, &mut Rng::new(1), 30, 2000);
    let keys = format!("bootstrap.replicates = 9\n{ALL_RETURNS}");
    let folder = Folder::with_config(&config(&keys));
    let size = || fs::metadata(folder.path(JOURNAL)).unwrap().len();
    folder.serve("--state state").post("observations", data.csv(0..20)).ok();
    let daemon = folder.serve("--state state");
    for row in 20..30 {
        let before = size();
        let mut rotated = data.clone();
        rotated.0.rotate_left(row % 3);
        daemon.post("observations", rotated.csv(row..row + 1)).ok();
        assert!(size() - before < 8 * 2000 + 100);
    }
    drop(daemon);
    let rebuilt = folder.serve("--state state --rebuild").get("/v1/searches/s/models?limit=2000").ok();
    assert_same(&rebuilt["models"], &json!(run(&keys, &data).models()));
}

#[test]
fn a_second_daemon_is_refused() {
    let folder = Folder::with_config(&config(""));
    let _first = folder.serve("--state state");
    folder.refuses_to_serve("--state state").fails(2, &["another daemon"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_gives_503_and_recovers() {
    use rustix::process::{Resource, Rlimit, prlimit};
    let data = market(3, 200);
    let folder = Folder::with_config(&config(MARKET));
    let daemon = folder.serve("--state state");
    daemon.post("observations", data.csv(0..100)).ok();
    let before = daemon.report();
    let size = fs::metadata(folder.path(JOURNAL)).unwrap().len();
    let limit = |current| prlimit(Some(daemon.pid()), Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
    limit(Some(size + 100));
    // The name that this write would have numbered must not be left with its number.
    daemon.post("observations", data.csv(100..200).replacen(",b", ",lost", 1)).fails(503, &["journal"]);
    assert_eq!(
        (daemon.report(), fs::metadata(folder.path(JOURNAL)).unwrap().len(), daemon.get("/readyz").status),
        (before, size, 503)
    );
    assert_eq!(
        [daemon.metric(r#"journal_writable{search="s"}"#), daemon.metric(r#"write_failures_total{search="s"}"#)],
        [Some(0.0), Some(1.0)]
    );
    limit(None);
    eventually("the daemon to notice", || (daemon.get("/readyz").status == 200).then_some(()));
    daemon.post("observations", data.csv(100..200).replacen(",b", ",kept", 1)).ok();
    drop(daemon);
    assert_same(
        &folder.serve("--state state --rebuild").report()["pvalues"],
        &json!(run(MARKET, &data).report().pvalues),
    );
}

#[test]
fn sigterm_finishes_the_request_in_hand() {
    let folder = Folder::with_config(&config("bootstrap.replicates = 5000"));
    let daemon = folder.serve("--state state");
    daemon.post("observations", market(4, 20_000).csv(0..20_000)).ok();
    let post = |column: &str| {
        daemon.try_call("/v1/searches/s/models", &[], Some(json!({ "returns": column }).to_string().as_bytes()))
    };
    let answered = std::thread::scope(|scope| {
        let clients = ["a", "b"].map(|column| scope.spawn(move || post(column).map(|answer| answer.ok()).is_ok()));
        let is_in_hand = || daemon.metric(r#"queued_requests{search="s"}"#) >= Some(1.0);
        eventually("a request to wait", || {
            (is_in_hand() || clients.iter().all(|client| client.is_finished())).then_some(())
        });
        daemon.signal(Signal::TERM);
        clients.into_iter().map(|client| usize::from(client.join().unwrap())).sum::<usize>()
    });
    daemon.stop();
    // The other client may have come too late, but nothing is stored without an answer.
    let daemon = folder.serve("--state state");
    assert!(answered >= 1 && daemon.report()["models"] == answered);
}

#[test]
fn the_config_may_add_but_not_change() {
    let data = market(5, 150);
    let keys = "target = 'return(price)'\nwarmup = 20\nfeatures.z = 'a + b'\nmodels = [{ subsets = { of = ['?'], size = 1 } }]";
    let folder = Folder::with_config(&config(&keys.replace("price", "typo")));
    let edit = |from: &str, to: &str| folder.write("search.toml", config(&keys.replace(from, to)));
    // Until something is accepted, nothing is fixed.
    folder.serve("--state state").post("observations", data.csv(0..150)).fails(400, &["`typo`"]);
    edit("", "");
    folder.serve("--state state").post("observations", data.csv(0..150)).ok();
    folder.write("data.csv", data.csv(0..150));
    for (from, to, difference) in [
        ("return(price)", "diff(price)", r#"target was "return(price)", and is now "diff(price)""#),
        ("warmup", "score = 'direction'\nwarmup", r#"score was "squared_error""#),
        ("warmup", "benchmark.regressors = ['signal']\nwarmup", "benchmark was"),
        ("warmup", "bootstrap.seed = 9\nwarmup", "bootstrap.seed was 0, and is now 9"),
        ("warmup", "worst_loss = 0.5\nwarmup", "worst_loss was null, and is now 0.5"),
        ("a + b", "a - b", "features.z was"),
        ("'return(price)'", "'gain'\nfeatures.gain = 'log(price)'", "target was"),
    ] {
        edit(from, to);
        folder.refuses_to_serve("--state state").fails(2, &[difference, "--rebuild"]);
        let expected = folder.run("check --config search.toml data.csv --json").json();
        assert_same(&folder.serve("--state state --rebuild").report(), &expected);
        assert_same(&folder.serve("--state state").report(), &expected);
        edit("", "");
        folder.serve("--state state --rebuild").stop();
    }
    edit("price", "typo");
    folder.refuses_to_serve("--state state --rebuild").fails(2, &["`typo`"]);

    edit("", "");
    folder.serve("--state state").post("series", Data::of([("c", vec![1.0; 150])]).csv(0..150)).ok();
    assert_eq!(folder.serve("--state state").report()["models"], 3);
    edit("{ subsets = { of = ['?'], size = 1 } }]", "{ regressors = ['signal'] }]\nlevel = 0.1");
    let report = folder.serve("--state state").report();
    assert_eq!((&report["models"], &report["level"]), (&json!(4), &json!(0.1)));
}

#[test]
fn a_column_that_is_spelt_like_a_formula_changes_no_binding() {
    let keys = "target = 'return(price)'\nwarmup = 20\nbenchmark.regressors = ['lag(a)']\nfeatures.z = 'abs(b)'
        models = [{ id = 'old', regressors = ['z'] }, { id = 'formula', forecast = 'lag(a)' }]";
    let folder = Folder::with_config(&config(keys));
    let daemon = folder.serve("--state state");
    daemon.post("observations", market(1, 150).csv(0..150)).ok();
    let mut rng = Rng::new(2);
    let lookalikes = Data::of(["return(price)", "lag(a)", "abs(b)"].map(|name| (name, rng.normals(150))));
    daemon.post("series", lookalikes.csv(0..150)).ok();
    daemon.stop();

    folder.write("search.toml", config(&format!("features.more = 'a + b'\n{keys}")));
    for arguments in ["--state state", "--state state --rebuild"] {
        let daemon = folder.serve(arguments);
        daemon.post("models", r#"{"id": "twin", "regressors": ["z"]}"#).ok();
        let table = daemon.get("/v1/searches/s/models").ok()["models"].take();
        assert_eq!((&table[0]["id"], &table[2]["id"]), (&json!("old"), &json!("twin")));
        assert_same(&table[2]["advantage"], &table[0]["advantage"]);
    }
}

#[test]
fn a_running_daemon_rebuilds_a_history_file_that_is_gone() {
    let data = market(5, 9000);
    let folder = Folder::with_config(&config(MARKET));
    let daemon = folder.serve("--state state");
    daemon.post("observations", data.csv(0..9000)).ok();
    daemon.post("observations?revise=true", "t,a\n5,0.25\n").ok();
    daemon.stop();
    let intact = Folder::with_config(&folder.read("search.toml"));
    intact.copy_in(&folder.path("state"), "state");

    let daemons = [&folder, &intact].map(|folder| folder.serve("--state state"));
    std::fs::remove_dir_all(folder.path("state/searches/s/history")).unwrap();
    let [repaired, sound] = daemons.each_ref().map(|daemon| daemon.post("models", r#"{"position": "a"}"#).ok());
    assert_eq!(repaired, sound);
    assert_eq!(daemons[0].get("/readyz").status, 200);
    drop(daemons);
    assert_eq!(folder.serve("--state state").report()["pvalues"], sound["pvalues"]);
}
