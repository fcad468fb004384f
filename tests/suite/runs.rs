//! Files with the same column are one series only if they are parts of one.

use crate::support::*;

/// A file with a `column` at these times, whose values depend on the `seed` and the time alone.
fn file(column: &str, seed: u64, times: impl Iterator<Item = usize>) -> String {
    let values = Rng::new(seed).normals(200);
    format!("t,{column}\n{}", String::from_iter(times.map(|time| format!("{time},{}\n", values[time] / 100.0))))
}

fn models(files: &[(&str, String)], flags: &str) -> Value {
    let folder = Folder::new();
    for (name, text) in files {
        folder.write(format!("all/{name}"), text);
    }
    folder.run(&format!("check all --kind returns --json {flags}")).json()["models"].take()
}

#[test]
fn files_over_one_span_are_runs_unless_they_are_named_as_parts() {
    let interleaved =
        |names: [&'static str; 2]| [0, 1].map(|run| (names[run], file("r", run as u64, (run..80).step_by(2))));
    assert_eq!(models(&interleaved(["ea0.csv", "ea1.csv"]), ""), 2);
    assert_eq!(models(&interleaved(["seed=1/part-0.csv", "seed=2/part-0.csv"]), ""), 2);
    assert_eq!(models(&interleaved(["part-00000.csv", "part-00001.csv"]), ""), 1);
    assert_eq!(models(&interleaved(["month=1/r.csv", "month=2/r.csv"]), ""), 1);
}

#[test]
fn files_that_follow_each_other_are_one_series() {
    assert_eq!(models(&[("a.csv", file("r", 1, 0..40)), ("b.csv", file("r", 2, 40..80))], ""), 1);
    assert_eq!(models(&[("a.csv", file("r", 1, 0..50)), ("b.csv", file("r", 1, 30..80))], ""), 1);
    let by_year = [
        ("fast/2020.csv", file("r", 1, 0..40)),
        ("fast/2021.csv", file("r", 1, 40..80)),
        ("slow/2020.csv", file("r", 2, 0..40)),
        ("slow/2021.csv", file("r", 2, 40..80)),
    ];
    assert_eq!(models(&by_year, ""), 2);
}

#[test]
fn runs_that_mostly_agree_are_still_two() {
    let other = file("r", 1, 0..88) + file("", 2, 88..100).trim_start_matches("t,\n");
    assert_eq!(models(&[("a.csv", file("r", 1, 0..100)), ("b.csv", other)], ""), 2);
}

#[test]
fn the_other_columns_of_runs_call_for_no_revision() {
    let report = |run: usize, market: f64| {
        let line =
            |t: usize| format!("{t},{},{},{}\n", 100 + t * run, (t * run % 7) as f64 / 100.0, market * (t % 3) as f64);
        format!("t,account,return,bench\n{}", String::from_iter((1..40).map(line)))
    };
    let flags = "--benchmark bench --except account";
    assert_eq!(models(&[("a.csv", report(1, 0.01)), ("b.csv", report(2, 0.01))], flags), 2);

    let folder = Folder::new();
    folder.write("a.csv", report(1, 0.01));
    folder.write("b.csv", report(2, 0.02));
    let output = folder.run(&format!("check a.csv b.csv --kind returns {flags}"));
    assert!(!output.stderr.contains("--revise"));
    output.fails(2, &["separate runs", "`bench`"]);
}

#[test]
fn a_daemon_knows_its_runs_again_by_one_row() {
    for glob in ["r*", "r"] {
        let models = format!("models = [{{ columns = {{ of = ['{glob}'], kind = 'returns' }} }}]");
        let daemon = Folder::with_config(&config(&models)).serve("");
        for times in [0..40, 40..41] {
            let runs = [("a.csv", file("r", 1, times.clone())), ("b.csv", file("r", 2, times.clone()))];
            let answer = daemon.post("observations", zipped(&runs)).ok();
            assert_eq!((&answer["models"], &answer["rows"]), (&json!(2), &json!(times.end)));
        }
    }
}
