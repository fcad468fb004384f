//! Searches over many assets through the commands and the daemon: their files, corrections, shards and refusals.

use crate::support::*;

fn keys(combine: &str) -> String {
    config(&format!(
        "assets = '*'\ncombine = '{combine}'\ntarget = 'return(close)'\nscore = 'sharpe'\nbenchmark.position = 'scale(1)'
        bootstrap = {{ replicates = 99, block = 3 }}
        models = [{{ id = 'm', position = 'scale(rank(mean(close, n) / close))', grid.n = [2, 3, 5, 8] }}]"
    ))
}

fn essentials(report: Value) -> Value {
    let report = fixed_sample(report);
    ["scored", "models", "benchmark", "best", "pvalues"].into_iter().map(|key| report[key].clone()).collect()
}

fn check(folder: &Folder, flags: &str, data: &str) -> Output {
    folder.pipe(&format!("check --config search.toml - --json {flags}"), data.as_bytes())
}

fn closes(stocks: &Stocks) -> Data {
    Data(stocks.assets().map(|asset| (format!("A{asset}"), stocks.close[asset].clone())).collect())
}

#[test]
fn long_wide_and_two_level_tables_are_one_panel() {
    let stocks = Stocks::draw(1);
    let folder = Folder::with_config(&keys("portfolio"));
    let expected = check(&folder, "", &stocks.data().csv(0..160)).json();
    let long = stocks.long_csv(0..160, |_| true);
    let wide = closes(&stocks).csv(0..160);
    let (names, body) = wide.split_once('\n').unwrap();
    let tickers = names.replacen('t', "Ticker", 1);
    let fields = format!("Price{}", ",Close".repeat(10));
    let tuples = String::from_iter(stocks.assets().map(|asset| format!(",\"('Close', 'A{asset}')\"")));
    let empty = ",".repeat(10);
    let spellings = [
        ("", long.clone()),
        ("--key name --ignore grade --field close", long.replacen("ticker,close", "name,value", 1)),
        ("--field close", wide.clone()),
        ("", format!("{fields}\n{tickers}\nt{empty}\n{body}")),
        ("", format!("{tickers}\n{fields}\nt{empty}\n{body}")),
        ("", format!("t{tuples}\n{body}")),
    ];
    for (flags, data) in spellings {
        assert_same(&essentials(check(&folder, flags, &data).json()), &essentials(expected.clone()));
    }
    check(&folder, "", &wide).fails(2, &["no column has a name like", "--field"]);
    check(&folder, "--field close", &wide.replace("NaN", "halted")).fails(2, &["`A0`", "halted"]);
}

#[test]
fn globs_choose_the_assets_and_the_others_stay_at_hand() {
    let stocks = Stocks::draw(2);
    let folder = Folder::with_config(&keys("separate").replace("'*'", "['a*', '!A0', '!A9']"));
    folder.write("more.json", r#"{"id": "follow", "position": "sign(return(`close[A0]`))"}"#);
    assert_eq!(check(&folder, "--models more.json", &stocks.long_csv(0..160, |_| true)).json()["models"], 8 * 5);
}

#[test]
fn slips_are_named() {
    let data = Stocks::draw(3).long_csv(0..20, |_| true);
    let fails =
        |config: String, parts: &[&str]| check(&Folder::with_config(&config), "--key ticker", &data).fails(2, parts);
    fails(keys("portfolio").replace("'*'", "'B*'"), &["none of the data's keys matches", "`A0`"]);
    fails(keys("portfolio").replace("'*'", "[]"), &["assets: needs"]);
    fails(keys("portfolio").replace("assets = '*'", ""), &["combine: goes with `assets`"]);
    fails(keys("seperate"), &["did you mean `separate`"]);
    fails(keys("portfolio").replace("mean(close", "mean(clse"), &["did you mean `close`"]);
    fails(config("target = 'return(close)'"), &["`close[A0]`", "set `assets`"]);
    fails(config("models = [{ returns = 'rank(1)' }]"), &["`rank`", "`assets`"]);
    fails(keys("portfolio") + "audit.refit = {}", &["audit.refit", "does not handle"]);
}

#[test]
fn the_audits_of_scores_take_panels() {
    let data = Stocks::draw(4).long_csv(0..160, |_| true);
    for (combine, models) in [("portfolio", 4), ("separate", 40)] {
        let folder = Folder::with_config(&(keys(combine) + "audit = { overfitting = {}, confidence_set = {} }"));
        let report = check(&folder, "", &data).json();
        let audits = &report["audits"];
        assert_eq!(audits["overfitting"]["trials"], models, "{audits}");
        assert_eq!(audits["confidence_set"]["pvalues"][report["best"]["id"].as_str().unwrap()], 1.0, "{audits}");
        if combine == "portfolio" {
            // The audit's standard deviation has the divisor n − 1.
            let rows = number(&report["scored"]);
            let expected = number(&report["best"]["score"]) * ((rows - 1.0) / rows).sqrt();
            assert_near(number(&audits["overfitting"]["sharpe"]), expected, 1e-12);
        }
    }
}

#[test]
fn an_asset_that_comes_late_is_a_revision_and_a_restart_keeps_it() {
    let stocks = Stocks::draw(5);
    for combine in ["portfolio", "separate"] {
        let folder = Folder::with_config(&keys(combine));
        let expected = essentials(check(&folder, "", &stocks.long_csv(0..160, |_| true)).json());
        let mut daemon = folder.serve("--state state");
        daemon.post("observations", stocks.long_csv(0..50, |asset| asset != 4)).ok();
        daemon.post("observations", stocks.long_csv(50..60, |asset| asset != 4 && asset != 1)).ok();
        for (route, late) in [("observations", 1), ("observations", 4), ("series", 4)] {
            let rows = stocks.long_csv(0..60, |asset| asset == late);
            daemon.post(route, rows).fails(409, &[&format!("[A{late}]`"), "all the assets of its times", "revise"]);
        }
        daemon.post("observations?revise=true", stocks.long_csv(0..60, |asset| asset == 1 || asset == 4)).ok();
        for start in (60..160).step_by(25) {
            daemon.stop();
            daemon = folder.serve("--state state");
            daemon.post("observations", stocks.long_csv(start..start + 25, |_| true)).ok();
        }
        let live = daemon.report();
        assert_same(&essentials(live.clone()), &expected);
        daemon.stop();
        assert_same(&folder.serve("--state state --rebuild").report()["pvalues"], &live["pvalues"]);
    }
}

#[test]
fn a_new_asset_brings_a_cohort_of_the_active_models_and_an_undo_retires_it() {
    let stocks = Stocks::draw(6);
    let folder = Folder::with_config(&keys("separate"));
    let daemon = folder.serve("--state state");
    daemon.post("observations", stocks.long_csv(0..60, |_| true)).ok();
    daemon.post("retire", r#"{"models": ["m[n=2]"]}"#).fails(400, &["`m[n=2]@*`"]);
    daemon.post("retire", r#"{"matching": ["m[n=2]@*"]}"#).ok();
    let arrival = daemon.post("observations", stocks.long_csv(60..80, |_| true)).ok();
    let newcomers = || {
        let table = daemon.get("/v1/searches/s/models").ok();
        let models =
            table["models"].as_array().unwrap().iter().filter(|model| model["id"].as_str().unwrap().ends_with("@A7"));
        Value::from_iter(models.map(|model| json!([model["id"], model["registered_after"], model["retired"]])))
    };
    let cohort = |retired: bool| Value::from_iter([3, 5, 8].map(|n| json!([format!("m[n={n}]@A7"), "79", retired])));
    assert_eq!(newcomers(), cohort(false));
    daemon.post("undo", json!({ "entry": arrival["entry"] }).to_string()).ok();
    assert_eq!(newcomers(), cohort(true));
    daemon.post("observations", stocks.long_csv(60..80, |_| true)).ok();
    assert_eq!(newcomers(), cohort(false));
}

#[test]
fn a_series_of_weights_is_one_portfolio_whose_page_shows_them() {
    let stocks = Stocks::draw(7);
    let folder = Folder::with_config(&keys("portfolio"));
    let daemon = folder.serve("--state state");
    daemon.post("observations", stocks.long_csv(0..100, |_| true)).ok();
    let lines = (0..100).map(|row| format!("{row},A0,0.75\n{row},A1,-0.25\n"));
    let receipt = daemon.post("series?kind=position", format!("t,ticker,mine\n{}", String::from_iter(lines))).ok();
    assert_eq!(receipt["accepted_models"], 1);
    let model = daemon.get("/v1/searches/s/models").ok()["models"][4].take();
    assert_same(
        &json!([model["id"], model["weights"], model["turnover"]]),
        &json!(["mine", { "A0": 0.75, "A1": -0.25 }, 1.0 / 99.0]),
    );
    daemon.post("observations", stocks.long_csv(100..101, |_| true)).ok();
    daemon.post("observations", "t,ticker,grade\n101,A0,1\n").fails(400, &["needs the column `close`"]);

    check(&folder, "--report out.html --per-model out.csv", &stocks.long_csv(0..100, |_| true)).ok();
    assert!(["Turnover", "Latest weights: long 1"].iter().all(|part| folder.read("out.html").contains(part)));
    assert!(folder.read("out.csv").contains(r#""{""A0"":0."#));
}

#[test]
fn shards_of_a_growing_panel_merge_into_the_whole() {
    let stocks = Stocks::draw(8);
    for combine in ["portfolio", "separate"] {
        let folder = Folder::with_config(&keys(combine));
        for shard in 0..2 {
            let daemon = folder.serve(&format!("--state state{shard} --shard {shard}/2"));
            for start in (0..160).step_by(20) {
                daemon.post("observations", stocks.long_csv(start..start + 20, |_| true)).ok();
            }
            folder.write(format!("{shard}.json"), daemon.get("/v1/searches/s/summary").ok().to_string());
        }
        let whole = check(&folder, "", &stocks.long_csv(0..160, |_| true)).json();
        assert_same(&essentials(folder.run("merge 0.json 1.json --json").json()), &essentials(whole));
    }
}

#[test]
fn models_may_come_while_every_row_is_undone() {
    let rows = Stocks::draw(9).long_csv(0..60, |_| true);
    let folder = Folder::with_config(&keys("separate"));
    let daemon = folder.serve("--state state");
    let first = daemon.post("observations", &rows).ok();
    daemon.post("undo", json!({ "entry": first["entry"] }).to_string()).ok();
    folder.write("more.json", r#"{"position": "sign(diff(close))"}"#);
    daemon.post("models", folder.read("more.json")).ok();
    daemon.post("observations", &rows).ok();
    assert_same(&essentials(daemon.report()), &essentials(check(&folder, "--models more.json", &rows).json()));
}

#[test]
fn the_configs_field_leaves_plain_columns_and_trials_alone() {
    let stocks = Stocks::draw(10);
    let folder = Folder::with_config(&(keys("portfolio") + "input.field = 'close'"));
    let daemon = folder.serve("--state state");
    daemon.post("observations", stocks.data().csv(0..50)).ok();
    daemon.post("observations", closes(&stocks).csv(50..60)).ok();
    daemon.post("series?kind=returns", Data::of([("fund", stocks.rate.clone())]).csv(0..60)).ok();
    daemon.post("series?field=", Data::of([("mood", stocks.rate.clone())]).csv(0..60)).ok();
    daemon.post("models", r#"{"position": "rate * mood"}"#).ok();
    assert_eq!((&daemon.report()["models"], &daemon.report()["revised_rows"]), (&json!(6), &json!(0)));
}
