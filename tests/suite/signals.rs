//! Signals, their information coefficient, delay and rebalancing, groups from text, and the foreign notations.

use realitycheck::Search;

use crate::support::bars::{Bars, correlation, ranks};
use crate::support::*;

const PANEL: &str = "assets = '*'\ntarget = 'y'\nbootstrap.replicates = 20";

fn advantages(search: &mut Search, mut model: Value) -> Vec<f64> {
    let id = model.to_string();
    model["id"] = id.as_str().into();
    search.add_models(models(model)).unwrap();
    search.snapshot().track(&id).unwrap().advantages
}

#[test]
fn the_ic_is_the_correlation_across_the_assets_that_have_both() {
    let bars = Bars::draw(1, 100, 12);
    for (score, transform) in [("ic", <[f64]>::to_vec as fn(&[f64]) -> Vec<f64>), ("rank_ic", ranks)] {
        let mut search = bars.run(&format!("{PANEL}\nscore = '{score}'\nwarmup = 3"));
        let expected = Vec::from_iter((3..100).map(|row| {
            let pairs = (0..12).map(|asset| (bars.field("x", asset)[row - 3], bars.field("y", asset)[row]));
            let (xs, ys): (Vec<_>, Vec<_>) = pairs.filter(|(x, y)| !(x + y).is_nan()).unzip();
            Some(correlation(&transform(&xs), &transform(&ys))).filter(|ic| !ic.is_nan()).unwrap_or(0.0)
        }));
        for model in [
            json!({ "signal": "x", "delay": 2 }),
            json!({ "position": "lag(x, 2)" }),
            json!({ "forecast": "lag(x, 3)" }),
        ] {
            assert_same(&json!(advantages(&mut search, model)), &json!(expected));
        }
        // The signal is constant in twelve rows.
        assert_eq!((search.models()[0].missing, search.report().benchmark.score), (12, Some(0.0)));
    }
}

#[test]
fn a_regressions_ic_is_that_of_its_forecasts() {
    let bars = Bars::draw(2, 80, 6);
    let keys = format!("{PANEL}\nwarmup = 30\nmodels = [{{ regressors = [] }}]");
    let mut search = bars.run(&format!("{keys}\nscore = 'ic'"));
    let running_mean = advantages(&mut search, json!({ "forecast": "ffill(lag(cumsum(y) / cumsum(y == y)), 100)" }));
    assert_same(&json!(search.snapshot().track("constant").unwrap().advantages), &json!(running_mean));
}

#[test]
fn a_signal_is_traded_as_the_position_that_it_stands_for() {
    let mut search =
        Bars::draw(3, 90, 10).run(&format!("{PANEL}\nscore = 'sharpe'\ncost = 0.01\nbenchmark.returns = '0'"));
    for (trade, position) in [
        (Value::Null, "scale(demean(rank(x)))"),
        (json!({ "top": 0.3 }), "top(x, 0.3)"),
        (json!({ "bottom": 0.3 }), "-top(-x, 0.3)"),
        (json!({ "top": 0.3, "bottom": 0.1 }), "(top(x, 0.3) - top(-x, 0.1)) / 2"),
    ] {
        let expected = advantages(&mut search, json!({ "position": position }));
        assert_eq!(advantages(&mut search, json!({ "signal": "x", "trade": trade })), expected);
    }
    let mut alone = run("target = 'a'\nmodels = [{ signal = 'b' }, { position = 'sign(b)' }]", &market(1, 50));
    assert_eq!(alone.models()[0].score, alone.models()[1].score);
    let error = alone.add_models(models(json!({ "signal": "a", "trade": "rank" }))).unwrap_err();
    assert!(error.to_string().contains("`assets`"));
}

#[test]
fn positions_change_only_when_they_are_rebalanced() {
    let bars = Bars::draw(4, 120, 4);
    let (xs, ys) = (bars.field("x", 0), bars.field("y", 0));
    let search_keys =
        "target = '`y[A0]`'\nscore = 'mean_return'\ncost = 0.01\nwarmup = 3\nbenchmark.returns = '0'\ndelay = 2";
    let mut search = bars.run(search_keys);
    type IsDue = fn(usize) -> bool;
    for (rebalance, is_due) in
        [(json!(7), (|row| row % 7 == 3) as IsDue), (json!("weekly"), |row| row == 3 || row % 5 == 0)]
    {
        let mut held = 0.0;
        let expected = Vec::from_iter((3..120).map(|row| {
            let wanted = if is_due(row) { xs[row - 3] } else { held };
            wanted * ys[row] - 0.01 * (wanted - std::mem::replace(&mut held, wanted)).abs()
        }));
        assert_same(
            &json!(advantages(&mut search, json!({ "position": "`x[A0]`", "rebalance": rebalance }))),
            &json!(expected),
        );
    }
}

#[test]
fn the_searchs_timing_governs_its_benchmark_and_a_grid_ranges_over_a_models() {
    let keys = "assets = '*'\ntarget = 'return(close)'\nscore = 'mean_return'\ndelay = 1\nrebalance = 'monthly'\nbenchmark.signal = 'x'
models = [{ id = 'a', signal = 'x', grid = { delay = [0, 1], rebalance = [5, 'monthly'] } }, { id = 'b', signal = 'x', delay = 'd + 1', grid.d = [0] }]";
    let table = Bars::draw(5, 150, 8).run(keys).models();
    let same_as_benchmark = table.iter().filter(|model| model.advantage == Some(0.0)).map(|model| &*model.id);
    assert_eq!(Vec::from_iter(same_as_benchmark), ["a[delay=1,rebalance=monthly]", "b[d=0]"]);
}

#[test]
fn a_delayed_regression_trades_its_earlier_forecast() {
    let keys = "target = 'a'\nscore = 'mean_return'\nwarmup = 10\nbenchmark.returns = '0'
models = [{ id = 'r', regressors = ['b'], grid.delay = [0, 2] }]";
    let snapshot = run(keys, &market(2, 60)).snapshot();
    let [prompt, late] = ["r[delay=0]", "r[delay=2]"].map(|id| snapshot.track(id).unwrap().values);
    assert_eq!(late[2..], prompt[..48]);
}

#[test]
fn foreign_formulas_are_our_own_in_other_words() {
    let bars = Bars::draw(6, 90, 9);
    let renamed = Bars {
        data: Data(bars.data.0.iter().map(|(name, values)| (name.replace("x[", "volume["), values.clone())).collect()),
        ..bars
    };
    let mut search = renamed.run(&format!("{PANEL}\nscore = 'ic'"));
    for (syntax, foreign, ours) in [
        ("qlib", "Rank($close, 5)*Greater($y, 0)**2", "ts_rank(close, 5) * greatest(y, 0) ^ 2"),
        ("qlib", "IdxMax($close, 7)/7 + Ref($close, 2)", "(7 - argmax(close, 7)) / 7 + lag(close, 2)"),
        (
            "qlib",
            "If(($y>0) & ~($close>100), Resi($close, 5), Var($y, 3))",
            "if(y > 0 and close <= 100, residual(close, 5), std(y, 3) ^ 2) + 0 * y",
        ),
        (
            "worldquant",
            "((Ts_ArgMin(returns, 5.9) < 2.) ? -1 * adv3 : SignedPower(y, .5))",
            "if(argmin(return(close), 5) > 2, -mean(volume, 3), signed_power(y, 0.5))",
        ),
        (
            "worldquant",
            "IndNeutralize(min(close, 4) - max(y, volume), IndClass.group)",
            "demean(min(close, 4) - greatest(y, volume), group)",
        ),
        (
            "worldquant",
            "scale(delta(close, 2), 3) + ((y < 0) || (y > 1))",
            "scale(diff(close, 2)) * 3 + (y < 0 or y > 1)",
        ),
    ] {
        let expected = advantages(&mut search, json!({ "signal": ours }));
        assert_same(&json!(advantages(&mut search, json!({ "signal": foreign, "syntax": syntax }))), &json!(expected));
    }
}

fn sectors(rows: std::ops::Range<usize>, as_text: bool) -> String {
    let line = |row: usize, asset: usize| {
        let sector = (asset + usize::from(asset == 0 && row > 20)) % 3;
        let sector = if as_text { ["Oil", "Banks", "Real estate"][sector].into() } else { sector.to_string() };
        format!("{row},A{asset},{sector},{}\n", ((row * 9 + asset) as f64).powi(2).sin() / 100.0)
    };
    format!("t,ticker,sector,r\n{}", String::from_iter(rows.flat_map(|row| (0..9).map(move |asset| line(row, asset)))))
}

#[test]
fn a_column_of_text_is_read_as_the_group_that_a_formula_uses() {
    let folder = Folder::with_config(&config(
        "assets = '*'\ntarget = 'r'\nscore = 'ic'\nmodels = [{ signal = 'demean(r, g)', grid.g = ['sector'] }]",
    ));
    let [text, numbers] = [true, false]
        .map(|as_text| folder.pipe("check --config search.toml - --json", sectors(0..40, as_text).as_bytes()).json());
    assert_same(&text, &numbers);
    let daemon = folder.serve("");
    for rows in [0..30, 30..31, 25..40] {
        daemon.post("observations", sectors(rows, true)).ok();
    }
    assert_same(&daemon.report(), &text);
    daemon.post("models", r#"{"signal": "r + sector"}"#).fails(400, &["is text", "group"]);
    assert_eq!(daemon.post("models", r#"{"columns": {"of": "*", "kind": "signal"}}"#).ok()["accepted_models"], 1);
}

#[test]
fn a_group_that_is_first_used_later_is_asked_for() {
    let daemon = Folder::with_config(&config("assets = '*'\ntarget = 'r'\nscore = 'ic'")).serve("");
    let model = r#"{"signal": "rank(r, sector)"}"#;
    daemon.post("observations", sectors(0..30, true)).ok();
    daemon.post("models", model).fails(400, &["--groups sector"]);
    daemon.post("observations?groups=sector", sectors(0..30, true)).ok();
    daemon.post("models", model).ok();
    daemon.post("observations", sectors(30..40, true)).ok();
    assert_eq!(daemon.report()["missing"], 1);
}

#[test]
fn an_ic_is_shown_plain_and_a_signals_page_has_its_quantiles() {
    let folder = Folder::new();
    folder.copy_in(&project("deploy/examples"), "");
    let text =
        folder.run("check bars.csv --kind signal --target return(close) --score rank_ic --report report.html").ok();
    assert!(text.contains("mean rank IC") && text.contains("4 models") && !text.contains("annual"), "{text}");
    let page = folder.read("report.html");
    assert!(page.contains("Rank IC over time") && page.contains("Returns of its quantiles"));
    let traded = "check bars.csv --kind signal --assets * --target return(close) --json";
    let turnover = |flags: &str| {
        folder.run(&format!("{traded} {flags} --per-model models.parquet")).ok();
        floats(&read_parquet(&folder.path("models.parquet")).unwrap()[0], "turnover")[3]
    };
    assert!(turnover("--trade top=0.25,bottom=0.25 --rebalance weekly --delay 1") < turnover("--trade rank") / 2.0);
    folder.run(&format!("{traded} --trade top=25")).fails(2, &["--trade", "shares"]);
    folder.run("check bars.csv --kind signal --target return(close,5) --score ic").ok().find("spans 5 rows").unwrap();
}
