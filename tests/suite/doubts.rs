//! Input that would give a wrong verdict raises a doubt, however it arrives. Sound input does not.

use std::time::{Duration, SystemTime};

use rayon::prelude::*;
use realitycheck::{Doubt, DoubtKind, Frame, Search, Summary};

use crate::support::*;

const ROWS: usize = 400;
const AGAINST_S0: &str =
    "benchmark.returns = 's0'\nmodels = [{ columns = { of = ['*'], except = ['s0'], kind = 'returns' } }]";
const RULES: &str = "target = 'return(price)'\nbenchmark.position = '1'\ncost = 0.001
models = [{ id = 'trend', position = 'sign(return(price, n))', grid.n = [1, 5, 20] }]";
const REGRESSIONS: &str = "target = 'return(price)'\nmodels = [{ regressors = ['return(price)'] }]";

/// Five worthless strategies.
fn noise() -> Data {
    Worthless::Of(Process::Independent).draw(&mut Rng::new(1), ROWS, 5)
}

/// `data` with each value of a column replaced, given its row.
fn edit(mut data: Data, column: usize, mut change: impl FnMut(usize, f64) -> f64) -> Data {
    for (row, value) in data.0[column].1.iter_mut().enumerate() {
        *value = change(row, *value);
    }
    data
}

fn edit_all(data: Data, change: impl Fn(f64) -> f64) -> Data {
    (0..data.0.len()).fold(data, |data, column| edit(data, column, |_, value| change(value)))
}

fn cumulative(data: Data, column: usize, mut total: f64) -> Data {
    edit(data, column, |_, value| {
        total += value;
        total
    })
}

/// The doubts of a search, which must not depend on how its rows and models arrive or are sharded.
#[track_caller]
fn doubts(keys: &str, data: &Data) -> Vec<Doubt> {
    let keys = format!("bootstrap.replicates = 199\n{keys}");
    let at_once = run(&keys, data).report();
    let mut by_row = search(&keys);
    for row in 0..data.rows() {
        by_row.observe(data.slice(row..row + 1)).unwrap();
    }
    assert_eq!(by_row.report().doubts, at_once.doubts);

    let folder = Folder::with_config(&config(&keys));
    folder.write("data.csv", data.csv(0..data.rows()));
    for shard in 0..3 {
        folder.run(&format!("check --config search.toml data.csv --shard {shard}/3 --summary {shard}")).ok();
    }
    assert_eq!(folder.run("merge 0 1 2 --json").json()["doubts"], json!(at_once.doubts));
    assert!(at_once.pvalues.spa.is_some());
    at_once.doubts
}

/// Asserts one doubt, whose message has all these parts.
#[track_caller]
fn assert_doubt(keys: &str, data: &Data, kind: DoubtKind, parts: &[&str]) {
    let doubts = doubts(keys, data);
    assert!(doubts.len() == 1 && doubts[0].kind == kind, "{doubts:#?}");
    assert!(parts.iter().all(|part| doubts[0].message.contains(part)), "{parts:?} not in {doubts:#?}");
}

#[track_caller]
fn assert_sound(keys: &str, data: &Data) {
    assert_eq!(doubts(keys, data), []);
}

#[test]
fn prices_and_counters_are_levels() {
    for score in ["mean_return", "sharpe"] {
        let keys = |models: &str| format!("score = '{score}'\n{models}");
        let equity = cumulative(noise(), 2, 100.0);
        assert_doubt(
            &keys(ALL_RETURNS),
            &equity,
            DoubtKind::Level,
            &["`s2`", "--kind equity", "--accept-doubts level"],
        );
        // A counter of whole numbers is already left out as a file is read.
        assert_doubt(&keys(ALL_RETURNS), &edit(noise(), 4, |row, _| row as f64 / 4.0), DoubtKind::Level, &["`s4`"]);
        let all = (1..5).fold(noise(), |data, column| cumulative(data, column, 0.0));
        assert_doubt(&keys(AGAINST_S0), &all, DoubtKind::Level, &[]);
        assert_doubt(&keys(AGAINST_S0), &cumulative(noise(), 0, 100.0), DoubtKind::Level, &[]);
    }
}

#[test]
fn overlapping_returns_are_sound_once_the_block_covers_them() {
    let models = "models = [{ returns = 'sum(s0, 25)' }]\nwarmup = 25";
    assert_doubt(models, &noise(), DoubtKind::Level, &["bootstrap.block"]);
    assert_sound(&format!("bootstrap.block = 50\n{models}"), &noise());
}

#[test]
fn a_doubt_names_only_a_few_models() {
    let data = Worthless::Of(Process::Independent).draw(&mut Rng::new(1), 100, 300);
    let curves = (0..300).fold(data, |data, column| cumulative(data, column, 1.0));
    assert_eq!(doubts(ALL_RETURNS, &curves)[0].models.len(), 5);
}

#[test]
fn a_bad_tick_or_a_split_is_an_outlier() {
    let tick = edit(market(1, ROWS), 0, |row, price| if row == 300 { 100.0 * price } else { price });
    let split = edit(market(1, ROWS), 0, |row, price| if row < 300 { 4.0 * price } else { price });
    let in_warmup = edit(market(1, ROWS), 0, |row, price| if row < 50 { 4.0 * price } else { price });
    for keys in [RULES, &format!("score = 'log_return'\n{RULES}"), &format!("score = 'sharpe'\n{RULES}"), REGRESSIONS] {
        assert_sound(keys, &market(1, ROWS));
        assert_doubt(keys, &tick, DoubtKind::Outlier, &["The target is ", " at 300"]);
        assert_doubt(keys, &split, DoubtKind::Outlier, &["The target is -0.7", " at 300"]);
    }
    assert_doubt(REGRESSIONS, &in_warmup, DoubtKind::Outlier, &[" at 50"]);
}

#[test]
fn an_outlier_is_found_in_a_loser_in_the_benchmark_and_in_company() {
    let with = |column: usize, rows: &'static [usize], size: f64| {
        edit(noise(), column, |row, value| if rows.contains(&row) { size } else { value })
    };
    assert_doubt(AGAINST_S0, &with(3, &[0], -0.75), DoubtKind::Outlier, &["`s3` has a return of -0.75 at 0"]);
    assert_doubt(AGAINST_S0, &with(0, &[9], 3.0), DoubtKind::Outlier, &["The benchmark has a return of 3 at 9"]);
    assert_doubt(AGAINST_S0, &with(1, &[5, 50, 99, 200], 99.0), DoubtKind::Outlier, &["one of 4 rows"]);
}

#[test]
fn a_crash_is_no_outlier() {
    // The Dow's returns from 16 to 26 October 1987, in a calm market.
    let crash = [-0.046, -0.226, 0.059, 0.101, -0.038, 0.0, -0.080];
    let mut rng = Rng::new(1);
    let returns = (0..ROWS).map(|row| *crash.get(row.wrapping_sub(300)).unwrap_or(&(0.008 * rng.normal()))).collect();
    let mut price = 100.0;
    let prices = edit(Data::of([("price", returns)]), 0, |_, change| {
        price *= 1.0 + change;
        price
    });
    for keys in [RULES, &format!("score = 'log_return'\n{RULES}"), REGRESSIONS] {
        let mut search = search(keys);
        for row in 0..ROWS {
            search.observe(prices.slice(row..row + 1)).unwrap();
            assert!(search.report().doubts.iter().all(|doubt| doubt.kind != DoubtKind::Outlier), "row {row}");
        }
    }
}

#[test]
fn a_code_for_a_missing_value_is_an_outlier_however_many_rows_have_it() {
    let percent = edit_all(noise(), |value| 500.0 * value);
    for (rows, code) in [(1, -99.99), (200, -99.99), (12, -999.0), (12, f64::from(-99.99f32))] {
        let data = edit(percent.clone(), 4, |row, value| if row < rows { code } else { value });
        assert_doubt(AGAINST_S0, &data, DoubtKind::Outlier, &["`s4` is -99", "missing value"]);
    }
    // One loss that happens to have that size, among others like it.
    let dollars = edit(noise(), 4, |row, value| if row == 7 { -99.0 } else { (3000.0 * value).max(-90.0) });
    assert_sound(AGAINST_S0, &dollars);
}

#[test]
fn a_monthly_leader_among_daily_rows_is_sparse() {
    let monthly = |gain: f64| edit(noise(), 1, |row, value| if row % 21 == 0 { gain + 5.0 * value } else { f64::NAN });
    assert_doubt(AGAINST_S0, &monthly(0.05), DoubtKind::Sparse, &["`s1`", "only 20 of the 400 rows"]);
    assert_sound(AGAINST_S0, &monthly(-0.05));
    let late_start = edit(noise(), 1, |row, value| if row < 300 { f64::NAN } else { value + 0.004 });
    assert_sound(AGAINST_S0, &late_start);
}

#[test]
fn models_that_never_meet_the_benchmark_are_sparse() {
    let apart = |data: Data, column: usize| {
        edit(data, column, |row, value| if (row < 200) == (column == 0) { value } else { f64::NAN })
    };
    let doubts = doubts(AGAINST_S0, &(0..5).fold(noise(), apart));
    assert!(doubts[0].kind == DoubtKind::Sparse && doubts[0].message.contains("No model has a value"), "{doubts:?}");
}

#[test]
fn a_leader_that_is_no_longer_sent_has_stopped_and_is_no_doubt() {
    let until = |end: usize| edit(noise(), 1, |row, value| if row < end { value + 0.002 } else { f64::NAN });
    assert_sound(&format!("accept_doubts = ['stopped']\n{ALL_RETURNS}"), &until(390));
    assert_eq!([390, 391].map(|end| run(ALL_RETURNS, &until(end)).report().stopped_models), [1, 0]);
    let folder = Folder::new();
    folder.write("data.csv", until(390).csv(0..ROWS));
    assert!(folder.run("check data.csv --kind returns").ok().contains("stopped at time 389"));
}

#[test]
fn the_model_behind_an_alarm_leads_for_good() {
    let returns = |row: usize, value: f64| match row {
        0..160 => value + 0.011,
        160..190 => value - 0.07,
        399 => value,
        _ => f64::NAN,
    };
    let report = run(ALL_RETURNS, &edit(noise(), 1, returns)).report();
    assert!(report.pvalues.anytime < Some(0.05) && report.best.unwrap().id != "s1");
    assert_eq!(report.doubts.iter().find(|doubt| doubt.kind == DoubtKind::Sparse).unwrap().models, ["s1"]);
}

#[test]
fn weekends_without_a_benchmark_are_gaps() {
    let without = |column: usize, is_closed: fn(usize) -> bool, data: Data| {
        edit(data, column, |row, value| if is_closed(row) { f64::NAN } else { value })
    };
    let weekends: fn(usize) -> bool = |row| row % 7 >= 5;
    assert_doubt(AGAINST_S0, &without(0, weekends, noise()), DoubtKind::Gaps, &["400 rows, of which 114"]);
    let on_target = "target = 's0'\nbenchmark.position = '1'\nmodels = [{ returns = 's1' }]";
    assert_doubt(on_target, &without(0, weekends, noise()), DoubtKind::Gaps, &["`s1`"]);
    assert_sound(AGAINST_S0, &(0..5).fold(noise(), |data, column| without(column, weekends, data)));
    assert_sound(AGAINST_S0, &without(0, |row| row % 30 == 0, noise()));
    assert_sound(AGAINST_S0, &without(0, |row| row < 200, noise()));
}

#[test]
fn a_position_that_knows_the_next_return_is_too_good() {
    let prices = market(1, ROWS).column("price").to_vec();
    let peek = (0..ROWS).map(|row| prices.get(row + 1).map_or(0.0, |next| (next - prices[row]).signum())).collect();
    let data = Data::of([("price", prices), ("peek", peek)]);
    for (keys, seen) in [
        ("benchmark.position = '0'", "behind in none"),
        ("benchmark.position = '1'\nscore = 'direction'", "behind in none"),
        ("benchmark.position = '1'\ncost = 0.001", "Sortino ratio"),
        ("benchmark.position = '1'\ncost = 0.001\nscore = 'sharpe'", "Sharpe ratio"),
    ] {
        let keys = format!("target = 'return(price)'\n{keys}\nmodels = [{{ position = 'peek' }}]");
        assert_doubt(&keys, &data, DoubtKind::TooGood, &["`peek`", seen]);
    }
    assert_sound(ALL_RETURNS, &edit(noise(), 1, |_, value| value + 0.003));
    assert_doubt(ALL_RETURNS, &Data::of([("premium", vec![0.001; 20])]), DoubtKind::TooGood, &["in 20 rows"]);
}

#[test]
fn percent_and_signed_errors_are_in_the_wrong_units() {
    let keys = format!("score = 'log_return'\n{AGAINST_S0}");
    assert_doubt(&keys, &edit_all(noise(), |value| 100.0 * value), DoubtKind::Units, &["The benchmark", "percent"]);
    assert_doubt(&keys, &edit(noise(), 2, |_, value| 100.0 * value), DoubtKind::Units, &["`s2`", "percent"]);
    let losses = AGAINST_S0.replace("returns", "loss");
    assert_doubt(&losses, &noise(), DoubtKind::Units, &["signed errors"]);
    assert_sound(&losses, &edit_all(noise(), |error| error * error));
}

#[test]
fn a_row_beyond_the_worst_loss_is_a_doubt() {
    let keys = format!("worst_loss = 0.1\n{ALL_RETURNS}");
    let with_loss = |loss: f64| edit(noise(), 3, |row, value| if row == 77 { -loss } else { value });
    assert_sound(&keys, &with_loss(0.1));
    assert_doubt(&keys, &with_loss(0.11), DoubtKind::WorstLoss, &["`s3` trailed the benchmark by 0.11 at 77"]);
    assert_doubt(&keys, &with_loss(f64::INFINITY), DoubtKind::WorstLoss, &["by ∞ at 77"]);
}

#[test]
fn a_row_is_in_the_future_until_the_clock_nears_it() {
    const DAY: u64 = 86_400;
    let mut search = search(ALL_RETURNS);
    let times = [1, 2, 100].map(|day| (day * DAY * 1_000_000_000) as i64);
    search.observe(Frame::with_timestamps(times.into(), [("a", vec![0.0; 3])]).unwrap()).unwrap();
    assert_eq!(search.report().doubts, []);
    search.set_clock(SystemTime::UNIX_EPOCH + Duration::from_secs(99 * DAY - 1));
    assert!(search.report().doubts[0].message.contains("dated 1970-04-11"));
    search.set_clock(SystemTime::UNIX_EPOCH + Duration::from_secs(99 * DAY));
    assert_eq!(search.report().doubts, []);
}

#[test]
fn the_commands_pass_their_clock_in_and_a_daemon_follows_it() {
    let folder = Folder::with_config(&config(ALL_RETURNS));
    let typo = "date,a\n2026-01-05,0.01\n2206-01-06,0.02\n";
    assert_eq!(folder.pipe("check - --kind returns --json", typo.as_bytes()).json()["doubts"][0]["kind"], "future");
    assert_eq!(folder.serve("").post("observations", typo).ok()["doubts"][0]["kind"], "future");

    let daemon = folder.serve("");
    let soon = jiff::Timestamp::now() + Duration::from_secs(86_400 + 3);
    daemon.post("observations", format!("date,a\n{soon},0.01\n")).ok();
    eventually("the doubt to pass", || (daemon.report()["doubts"] == json!([])).then_some(()));
}

#[test]
fn a_doubt_is_the_verdict_until_it_is_accepted() {
    let folder = Folder::with_config(&config(ALL_RETURNS));
    let data = edit(cumulative(noise(), 2, 100.0), 3, |row, value| if row == 5 { -99.99 } else { value });
    folder.write("data.csv", data.csv(0..ROWS));
    let check = |flags: &str| folder.run(&format!("check data.csv --kind returns {flags}"));
    let terminal = check("--report page.html --summary summary").ok();
    for text in [terminal, folder.read("page.html"), folder.run("merge summary").ok()] {
        assert!(text.contains("No verdict, because of a doubt (outlier)"), "{text}");
        assert!(text.contains("A further doubt (level)") && text.contains("Reality Check") && !text.contains("beats"));
    }
    let accepted = check("--accept-doubts level,outlier --json --summary accepted").json();
    assert_eq!(accepted["doubts"], json!([]));
    assert!(accepted["warnings"].to_string().contains("The doubt `level` is accepted. `s2`"));
    assert_eq!(accepted["pvalues"], check("--json").json()["pvalues"]);
    check("--accept-doubts levle").fails(2, &["did you mean `level`?"]);

    let merged =
        |arguments: &str| folder.run(&format!("merge --json {arguments}")).json()["doubts"].as_array().unwrap().len();
    assert_eq!(["accepted", "accepted summary", "summary --accept-doubts level"].map(merged), [0, 2, 1]);
}

#[test]
fn a_daemon_and_its_merger_publish_doubts_and_keep_them_over_a_restart() {
    let folder = Folder::with_config(&config(ALL_RETURNS));
    let data = cumulative(noise(), 2, 100.0);
    let gauges = |daemon: &Daemon| {
        ["level", "gaps"].map(|kind| daemon.metric(&format!(r#"doubts{{kind="{kind}",search="s"}}"#)))
    };
    let daemon = folder.serve("--state state");
    assert_eq!(gauges(&daemon), [Some(0.0); 2]);
    let doubts = daemon.post("observations", data.csv(0..ROWS)).ok()["doubts"].take();
    assert_eq!(gauges(&daemon), [Some(1.0), Some(0.0)]);
    assert!(daemon.get("/").text.contains(r#"class="verdict doubt""#));
    for (flags, expected) in [("", 1.0), ("--accept-doubts level", 0.0)] {
        let command = folder.command(&format!("merge --listen 127.0.0.1:0 {flags} {}", daemon.url));
        let merger = Daemon::start(command).ok().unwrap();
        assert_eq!(eventually("the merger", || gauges(&merger)[0]), expected);
    }
    daemon.stop();
    assert_eq!(folder.serve("--state state").report()["doubts"], doubts);
    folder.write("search.toml", config(&format!("accept_doubts = ['level']\n{ALL_RETURNS}")));
    assert_eq!(gauges(&folder.serve("--state state")), [Some(0.0); 2]);
}

#[test]
fn a_model_that_joins_late_is_judged_on_its_whole_history() {
    let data = edit(noise(), 3, |row, value| if row == 5 { 5.0 } else { value });
    let mut late = run("models = [{ returns = 's0' }]", &data);
    assert_eq!(late.report().doubts, []);
    late.add_models(models(json!({ "columns": { "of": ["*"], "kind": "returns" } }))).unwrap();
    let expected = |search: &Search| Summary::from_json(&search.summary().to_json()).unwrap().report().doubts;
    assert_eq!(late.report().doubts, expected(&run(ALL_RETURNS, &data)));
    assert_eq!(late.report().doubts[0].models, ["s3"]);
}

#[test]
fn sound_searches_are_doubted_in_under_one_percent() {
    let mut cases = vec![Worthless::Student { freedom: 4.0 }];
    cases.extend([Process::Independent, Process::Garch, Process::Ar1].map(Worthless::Of));
    for (case, worthless) in cases.iter().enumerate() {
        for (rows, models) in [(100, 30), (500, 30)] {
            let is_doubted = |&seed: &u64| {
                let data = worthless.draw(&mut Rng::new(seed), rows, models);
                !run(&format!("bootstrap.replicates = 19\n{AGAINST_S0}"), &data).report().doubts.is_empty()
            };
            let doubted = (0..2000).into_par_iter().filter(is_doubted).count();
            assert!(doubted < 20, "case {case}, {rows} rows: {doubted} of 2000");
        }
    }
}

#[test]
fn bad_ticks_by_the_dozen_are_outliers_in_a_model_that_does_not_lead() {
    for count in [8, 12, 19] {
        let ticks = edit(noise(), 3, |row, value| if row % 20 == 19 && row / 20 < count { -0.9 } else { value });
        assert_doubt(ALL_RETURNS, &ticks, DoubtKind::Outlier, &["`s3`", "-0.9 at 19"]);
    }
}

#[test]
fn too_good_fits_the_pace_of_the_rows() {
    let strong = edit(noise(), 1, |_, value| value + 0.008);
    assert_doubt(&format!("periods_per_year = 252\n{ALL_RETURNS}"), &strong, DoubtKind::TooGood, &["`s1`"]);
    assert_sound(&format!("periods_per_year = 12\n{ALL_RETURNS}"), &strong);
    let foresight = edit(noise(), 1, |_, value| value.abs() - 0.0005);
    assert_doubt(&format!("periods_per_year = 12\n{ALL_RETURNS}"), &foresight, DoubtKind::TooGood, &["`s1`"]);
}

#[test]
fn a_doubt_that_is_accepted_for_some_models_stands_for_the_others() {
    let gains = Worthless::Of(Process::Independent).draw(&mut Rng::new(1), ROWS, 12);
    let mut data = edit_all(gains, f64::abs);
    let keys = format!("accept_doubts = [{{ kind = 'too_good', models = ['s?', 's10'] }}]\n{ALL_RETURNS}");
    // The weakest model is not crowded out by the accepted ones.
    data.0[11].1[..200].fill(0.0);
    assert_eq!(doubts(&keys, &data)[0].models, ["s11"]);
    let folder = Folder::new();
    folder.write("data.csv", data.csv(0..ROWS));
    let report = folder.run("check data.csv --kind returns --json --accept-doubts too_good=s?,too_good=s1?").json();
    assert!(
        report["doubts"] == json!([]) && report["warnings"].to_string().contains("`too_good` is accepted"),
        "{report}"
    );
}
