//! Each accident is refused with the command that corrections it, and once corrected leaves no trace in the results.

use std::ops::Range;

use crate::support::*;

const ROWS: usize = 900;
/// The model that joins on the way, so that the anytime test has a second cohort.
const NEWCOMER: &str = r#"{"id": "newcomer", "position": "sign(signal)"}"#;

/// A daemon with a state folder, and the commands that reach it.
struct Desk {
    folder: Folder,
    daemon: Daemon,
}

impl Desk {
    fn open(keys: &str) -> Self {
        let folder = Folder::with_config(&config(keys));
        Self { daemon: folder.serve("--state state --inbox inbox"), folder }
    }

    fn run(&self, command: &str, input: &str) -> Output {
        self.folder.pipe(&format!("{command} --url {}", self.daemon.url), input.as_bytes())
    }

    fn push(&self, data: &Data, rows: Range<usize>) -> Output {
        self.run("push -", &data.csv(rows))
    }

    /// The first 300 rows, the newcomer, and the rows up to `end`.
    fn begin(&self, data: &Data, end: usize) {
        self.push(data, 0..300).ok();
        self.run("push --models -", NEWCOMER).ok();
        self.push(data, 300..end).ok();
    }

    /// One that was given `data` and nothing else.
    fn untroubled(keys: &str, data: &Data) -> Self {
        let desk = Self::open(keys);
        desk.begin(data, data.rows());
        desk
    }

    /// Asserts the results of `right`, but for these `counts`: as it runs, and after each kind of restart.
    #[track_caller]
    fn assert_corrected(self, right: &Self, counts: Value) {
        let mut expected = results(&right.daemon);
        assert!(number(&expected["pvalues"]["anytime"]) < 0.5, "the anytime test must be at work: {expected}");
        for (key, count) in counts.as_object().unwrap() {
            expected[key] = count.clone();
        }
        let Self { folder, daemon } = self;
        assert_same(&results(&daemon), &expected);
        drop(daemon);
        for arguments in ["--state state", "--state state", "--state state --rebuild"] {
            let daemon = folder.serve(arguments);
            assert_same(&results(&daemon), &expected);
            assert!(!daemon.log.lock().unwrap().contains("rebuilding"), "{}", daemon.log.lock().unwrap());
            daemon.stop();
        }
    }
}

fn results(daemon: &Daemon) -> Value {
    let mut report = daemon.report();
    report["table"] = daemon.get("/v1/searches/s/models").ok()["models"].take();
    report
}

/// `data`, with some rows of one column scaled.
fn scaled(data: &Data, column: &str, rows: Range<usize>, factor: f64) -> Data {
    let mut changed = data.clone();
    for value in &mut changed.0.iter_mut().find(|(name, _)| name == column).unwrap().1[rows] {
        *value *= factor;
    }
    changed
}

#[test]
fn a_bad_tick_is_corrected_the_next_day() {
    let data = market(1, ROWS);
    let desk = Desk::open(MARKET);
    desk.begin(&scaled(&data, "price", 499..500, 100.0), 500);
    assert!(desk.daemon.report()["doubts"][0]["message"].as_str().unwrap().contains("push --revise"));
    let refusal = desk.push(&data, 0..501);
    assert!(!refusal.stderr.contains("keep_first"));
    refusal.fails(2, &["row at 499 has changed: `price`", "realitycheck push --revise --search s"]);
    let answer = desk.run("push --revise --reason tick -", &data.csv(0..501)).json();
    assert_eq!(
        (&answer["revised_rows"], &answer["accepted_rows"], &answer["doubts"]),
        (&json!(1), &json!(1), &json!([]))
    );
    desk.push(&data, 0..ROWS).ok();
    assert!(desk.daemon.get("/").text.contains("1 revised row"));
    desk.assert_corrected(&Desk::untroubled(MARKET, &data), json!({ "revised_rows": 1 }));
}

#[test]
fn a_forming_bar_is_revised_every_day() {
    let data = market(1, ROWS);
    let desk = Desk::open(&format!("revisions = 'replace'\n{MARKET}"));
    desk.begin(&data, 800);
    for day in 800..ROWS {
        let column = ["price", "b"][day % 2];
        desk.push(&scaled(&data, column, day..day + 1, 1.003), day - 5..day + 1).ok();
    }
    desk.push(&data, 0..ROWS).ok();
    desk.assert_corrected(&Desk::untroubled(MARKET, &data), json!({ "revised_rows": 100 }));
}

#[test]
fn a_split_rewrites_the_history() {
    let data = market(1, ROWS);
    let desk = Desk::open(&format!("revisions = 'keep_first'\n{MARKET}"));
    let unadjusted = scaled(&data, "price", 0..600, 2.0);
    desk.begin(&unadjusted, 600);
    for end in [700, 800] {
        assert_eq!(desk.push(&data, 0..end).json()["discarded_values"], 600);
    }
    let report = desk.daemon.report();
    assert_eq!(report["discarded_values"], 600);
    assert!(report["warnings"].to_string().contains("600 values differed"), "{report}");

    desk.folder.write("old.csv", unadjusted.csv(0..600));
    desk.folder.write("new.csv", data.csv(0..800));
    let check = |flags: &str| desk.folder.run(&format!("check --config search.toml old.csv new.csv {flags}")).ok();
    assert!(check("").contains("600 values differed") && check("--revise").contains("600 revised rows"));

    desk.folder.write("inbox/s/revisions/adjusted.csv", data.csv(0..ROWS));
    eventually("the inbox", || (desk.daemon.report()["rows"] == ROWS).then_some(()));
    assert!(desk.run("log", "").ok().contains("inbox revisions/adjusted.csv"));
    desk.assert_corrected(&Desk::untroubled(MARKET, &data), json!({ "revised_rows": 600 }));
}

#[test]
fn missed_days_arrive_late() {
    let data = market(1, ROWS);
    let desk = Desk::open(MARKET);
    for rows in [1..150, 151..300] {
        desk.push(&data, rows).ok();
    }
    desk.run("push --models -", NEWCOMER).ok();
    desk.push(&data, 301..600).ok();
    desk.push(&data, 0..ROWS).fails(2, &["row at 0 is late", "realitycheck push --revise"]);
    assert_eq!(desk.daemon.post("observations?revise=true", data.csv(0..ROWS)).ok()["late_rows"], 3);
    desk.assert_corrected(&Desk::untroubled(MARKET, &data), json!({ "revised_rows": 3 }));
}

#[test]
fn a_trials_later_returns_follow_their_rows() {
    let data = market(1, ROWS);
    let [rows, trial] = [0..3, 3..4].map(|columns| Data(data.0[columns].to_vec()));
    let [desk, right] = [(); 2].map(|()| Desk::open(MARKET));
    for desk in [&desk, &right] {
        desk.push(&rows, 0..300).ok();
        desk.run("push --kind returns -", &trial.csv(0..300)).ok();
    }
    right.push(&data, 300..ROWS).ok();
    desk.push(&rows, 300..ROWS).ok();
    desk.run("push --series -", &trial.csv(0..ROWS)).fails(2, &["was stored as missing", "push --revise"]);
    desk.run("push --series --revise -", &trial.csv(0..ROWS)).ok();
    desk.assert_corrected(&right, json!({ "revised_rows": 600 }));
}

#[test]
fn the_history_files_hold_the_revised_rows_once_and_in_order() {
    const ROWS: usize = 80_000;
    let data = market(1, ROWS);
    let wrong = scaled(&scaled(&data, "price", 5..6, 3.0), "a", 70_000..70_001, 3.0);
    let keys = MARKET.replace("199", "9");
    let desk = Desk::open(&keys);
    desk.begin(&wrong, 40_000);
    desk.push(&wrong, 75_000..ROWS).ok();
    desk.run("push --revise -", &wrong.csv(40_000..75_000)).ok();
    desk.run("push --revise -", &data.csv(0..ROWS)).ok();

    let files = desk.folder.path("state/searches/s/history/rows");
    let holds_the_data = || {
        let mut names = Vec::from_iter(files.read_dir().ok()?.map(|entry| entry.unwrap().path()));
        names.sort();
        let batches = names.iter().map(|name| read_parquet(name)).collect::<Option<Vec<_>>>()?.concat();
        let column = |name: &str| Vec::from_iter(batches.iter().flat_map(|batch| floats(batch, name)));
        ["price", "a"].iter().all(|name| column(name) == data.column(name)).then_some(())
    };
    eventually("the old files to go", holds_the_data);
    desk.assert_corrected(&Desk::untroubled(&keys, &data), json!({ "revised_rows": 35_002 }));
}

#[test]
fn a_wild_last_value_leaves_no_rounding_error_behind() {
    let data = market(2, 400);
    for score in ["mean_return", "sharpe"] {
        let keys = format!("score = '{score}'\nmodels = [{{ returns = 'a' }}, {{ returns = 'b' }}]");
        let expected = run(&keys, &data).report();
        for factor in [1e2, 1e4, 1e9, 1e18] {
            let mut search = run(&keys, &scaled(&data, "a", 399..400, factor));
            search.revise(data.slice(399..400), "").unwrap();
            assert_same(&json!(search.report().critical_values), &json!(expected.critical_values));
        }
    }
}

#[test]
fn a_vendor_drops_a_column_that_one_model_reads() {
    let data = market(1, ROWS);
    let keys = format!(
        "features.slow = 'mean(b, 3)'\n{}",
        MARKET.replace("models = [", "models = [{ id = 'v', position = 'slow' }, ")
    );
    let without = Data(data.0[..3].to_vec());
    let desk = Desk::open(&keys);
    desk.begin(&data, 600);
    desk.push(&without, 600..ROWS).fails(2, &["column `b`", "(`v`)", "realitycheck retire --reading b --search s"]);
    desk.run("retire --reading B", "").ok();
    desk.push(&without, 600..700).ok();
    desk.run("push --models -", NEWCOMER).ok();
    desk.push(&without, 700..ROWS).ok();

    let right = Desk::untroubled(&keys, &scaled(&data, "b", 600..ROWS, f64::NAN));
    right.run("retire v", "").ok();
    desk.assert_corrected(&right, json!({ "retired_models": 1, "models": 4 }));
}

#[test]
fn a_model_that_peeks_is_retired() {
    let mut data = market(1, ROWS);
    let price = data.column("price").to_vec();
    data.0[3].1 = (0..ROWS).map(|row| price.get(row + 1).map_or(0.0, |next| (next - price[row]).signum())).collect();
    let keys = MARKET.replace("models = [", "models = [{ id = 'peek', position = 'b' }, ");
    let desk = Desk::untroubled(&keys, &data);
    let report = desk.daemon.report();
    assert_eq!((&report["best"]["id"], &report["doubts"][0]["kind"]), (&json!("peek"), &json!("too_good")));
    assert!(report["doubts"][0]["message"].as_str().unwrap().contains("`retire`"));
    let answer = desk.run("retire peek --reason look-ahead", "").json();
    assert!(
        answer["doubts"] == json!([]) && number(&answer["pvalues"]["anytime"]) > number(&report["pvalues"]["anytime"])
    );

    let right = Desk::open(&keys);
    right.push(&data, 0..30).ok();
    right.run("retire peek", "").ok();
    right.begin(&data, ROWS);
    desk.assert_corrected(&right, json!({ "retired_models": 1, "models": 4 }));
}

/// The same table, with row 0 on the first day of 2001.
fn dated(csv: &str) -> String {
    let line = |line: &str| {
        let (time, rest) = line.split_once(',').unwrap();
        let day = |days: i64| jiff::civil::date(2001, 1, 1).checked_add(jiff::Span::new().days(days)).unwrap();
        format!("{},{rest}\n", time.parse().map_or("date".into(), |days| day(days).to_string()))
    };
    csv.lines().map(line).collect()
}

#[test]
fn a_row_dated_2062_is_undone() {
    let data = market(1, ROWS);
    let [desk, right] = [(); 2].map(|()| Desk::open(MARKET));
    let push = |desk: &Desk, rows| desk.run("push -", &dated(&data.csv(rows)));
    for desk in [&desk, &right] {
        push(desk, 0..300).ok();
    }
    let typo = desk.run("push -", &dated(&data.csv(300..301)).replace("2001-", "2062-")).json();
    assert!(typo["doubts"][0]["message"].as_str().unwrap().contains("undo"), "{typo}");
    // It comes while the typo is the last row, and must not wait until 2062 for its evidence.
    for desk in [&desk, &right] {
        desk.run("push --models -", NEWCOMER).ok();
    }
    push(&desk, 0..400).fails(2, &["is late", &format!("realitycheck undo {} --search s", typo["entry"])]);
    assert_eq!(desk.run(&format!("undo {} --reason typo", typo["entry"]), "").json()["removed_rows"], 1);
    for desk in [&desk, &right] {
        push(desk, 0..ROWS).ok();
    }
    assert!(desk.daemon.get("/").text.contains("1 undone entry"));
    desk.assert_corrected(&right, json!({ "undone_entries": 1 }));
}

#[test]
fn a_model_that_does_not_fit_the_first_rows_is_undone() {
    let data = market(1, ROWS);
    let right = Desk::untroubled(MARKET, &data);
    for (model, cause) in [
        (r#"{"id": "newcomer", "position": "sign(singal)"}"#, "did you mean `signal`"),
        (r#"{"subsets": {"of": ["*"], "size": 9}}"#, "size"),
    ] {
        let desk = Desk::open(MARKET);
        assert_eq!(desk.run("push --models -", model).json()["entry"], 3);
        desk.push(&data, 0..300).fails(2, &[cause, "realitycheck undo 3 --search s"]);
        assert!(!desk.run("push -", "t,other\n1,2\n").stderr.contains("undo"));
        desk.run("undo 3", "").ok();
        desk.begin(&data, ROWS);
        desk.assert_corrected(&right, json!({ "undone_entries": 1 }));
    }
}

#[test]
fn a_misspelt_model_of_the_config_is_reloaded() {
    let data = market(1, ROWS);
    let desk = Desk::open(&MARKET.replace("'signal'", "'singal'"));
    desk.push(&data, 0..300).fails(2, &["singal", "realitycheck reload"]);
    desk.folder.write("search.toml", config(MARKET));
    desk.run("reload", "").ok();
    desk.begin(&data, ROWS);
    desk.assert_corrected(&Desk::untroubled(MARKET, &data), json!({}));
}

#[test]
fn a_second_search_joins_on_sighup() {
    let data = market(1, ROWS);
    let first = "[[search]]\nname = 'first'\n";
    let folder = Folder::with_config(first);
    let desk = Desk { daemon: folder.serve("--state state --inbox inbox"), folder };
    desk.folder.write("search.toml", format!("{}{first}", config(MARKET)));
    desk.daemon.signal(rustix::process::Signal::HUP);
    eventually("the new search", || (desk.daemon.get("/v1/searches/s").status == 200).then_some(()));
    desk.daemon.post("observations", data.csv(0..300)).ok();
    desk.daemon.post("models", NEWCOMER).ok();
    desk.folder.write("inbox/s/observations/rest.csv", data.csv(300..ROWS));
    eventually("its inbox", || (desk.daemon.report()["rows"] == ROWS).then_some(()));
    desk.assert_corrected(&Desk::untroubled(MARKET, &data), json!({}));
}
