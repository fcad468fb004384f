//! `risk_free` is taken off what includes cash, and a verdict that hangs on it is in doubt.

use realitycheck::DoubtKind;

use crate::support::*;

const ROWS: usize = 2000;

/// The market, a mix of it with cash that pays 4% in 250 rows, and the same over cash.
fn mixes() -> Data {
    let mut rng = Rng::new(1);
    let rate = Vec::from_iter((0..ROWS).map(|row| 0.04 / 250.0 * (1.0 + 0.1 * (row as f64 / 300.0).sin())));
    let excess = Vec::from_iter(centred(&rng.normals(ROWS)).iter().map(|shock| 0.0003 + 0.01 * shock));
    let total = |share: f64| Vec::from_iter(excess.iter().zip(&rate).map(|(excess, rate)| share * excess + rate));
    Data::of([("market", total(1.0)), ("mix", total(0.2)), ("mkt_excess", excess.clone()), ("rf", rate.clone())])
}

fn check(data: &Data, flags: &str) -> Output {
    let folder = Folder::new();
    folder.write("data.csv", data.csv(0..data.rows()));
    folder.run(&format!("check data.csv --replicates 99 {flags}"))
}

#[track_caller]
fn assert_doubt(report: &Value, kind: &str, part: &str) {
    let doubts = report["doubts"].as_array().unwrap();
    assert!(
        doubts.len() == 1 && doubts[0]["kind"] == kind && doubts[0]["message"].as_str().unwrap().contains(part),
        "{doubts:?}"
    );
}

#[test]
fn cash_is_taken_off_returns_benchmarks_and_traded_targets() {
    let data = mixes();
    for score in ["mean_return", "log_return", "sharpe"] {
        let scores = |keys: &str| {
            let table = run(&format!("score = '{score}'\n{keys}"), &data).models();
            json!(Vec::from_iter(table.iter().map(|model| [model.score, model.benchmark_score, model.corrected_t])))
        };
        let by_hand = scores(
            "target = 'market - rf'\nbenchmark.returns = 'mkt_excess'\nmodels = [{ returns = 'mix - rf / 2' }, { position = 'sign(mix)' }]",
        );
        let declared = "features.own = 'mix + rf / 2'\nmodels = [{ returns = 'own' }, { position = 'sign(mix)' }]";
        for settings in [
            "target = 'market'\nbenchmark.returns = 'market'",
            "target = 'mkt_excess'\nbenchmark.returns = 'mkt_excess'\nexcess = 'MKT_*'",
        ] {
            assert_same(&scores(&format!("risk_free = 'rf'\n{settings}\n{declared}")), &by_hand);
        }
    }
    let against_cash = run("risk_free = 'rf'\ntarget = 'market'\nmodels = [{ returns = 'rf' }]", &data).report();
    assert_eq!((against_cash.benchmark.score, against_cash.best.unwrap().advantage), (Some(0.0), 0.0));
}

#[test]
fn a_yearly_rate_is_spread_by_calendar_time() {
    let mut rng = Rng::new(2);
    let data = Data::of([("close", with_holes(&mut rng, vec![50.0; 100], 3)), ("flat", vec![0.0; 100])]);
    for keys in [
        "models = [{ id = 'm', returns = 'flat' }]",
        "models = [{ id = 'm', equity = 'close' }]",
        "target = 'return(close)'\nmodels = [{ id = 'm', position = '1' }]",
    ] {
        let mut search = search(&format!("risk_free = 0.05\n{keys}"));
        search.observe(with_blank_rows(&data, &mut rng, 0.0)).unwrap();
        assert_near(search.snapshot().track("m").unwrap().advantages.iter().sum(), -0.05 * 297.0 / 365.25, 1e-15);
    }
    check(&data, "--kind returns --except close --risk-free 0.05").fails(2, &["plain integers", "--periods-per-year"]);
    let report = check(&data, "--kind returns --except close --risk-free 0.05 --periods-per-year 50 --json").json();
    assert_same(&report["best"]["advantage"], &json!(-0.001));
    check(&data, "--kind returns --risk-free 5").fails(2, &["0.05 for 5%"]);
    check(&data, "--kind loss --benchmark flat --risk-free 0.05").fails(2, &["risk_free", "needs the score"]);
}

#[test]
fn a_row_without_a_rate_loses_no_move() {
    let mut rng = Rng::new(3);
    let close = prices(&mut rng, 200);
    let data = Data::of([("close", close.clone()), ("rf", with_holes(&mut rng, vec![0.0; 200], 3))]);
    for keys in [
        "target = 'return(close)'\nmodels = [{ id = 'm', position = '1' }]",
        "models = [{ id = 'm', equity = 'close' }]",
    ] {
        let search = run(&format!("risk_free = 'rf'\n{keys}"), &data);
        assert_near(compounded(&search.snapshot().track("m").unwrap().advantages), close[199] / close[0], 1e-12);
        assert!(search.report().warnings.iter().any(|warning| warning.contains("`risk_free` has no value")));
    }
}

#[test]
fn a_mix_with_cash_is_in_doubt_until_cash_is_taken_off() {
    let data = mixes();
    let flags = "--kind returns --benchmark market --except rf,mkt_excess --score sharpe --json";
    assert_doubt(&check(&data, flags).json(), "cash", "only if cash paid less than 4% a year");
    let over_cash = check(&data, &format!("{flags} --risk-free rf")).json();
    assert_eq!(
        (&over_cash["doubts"], &over_cash["edges"], &over_cash["superior"]),
        (&json!([]), &json!([]), &json!([]))
    );
    assert_eq!(check(&data, &format!("{flags} --risk-free 0")).json()["doubts"], json!([]));
    // The same lead is no doubt while no test rejects.
    assert_eq!(check(&data, &format!("{flags} --level 1e-300")).json()["doubts"], json!([]));
}

#[test]
fn names_that_give_cash_away_lead_to_its_flags() {
    let data = mixes();
    let against_excess = "--kind returns --benchmark mkt_excess --except rf,mix --json --accept-doubts too_good,level";
    for rate in ["", "--risk-free rf"] {
        assert_doubt(&check(&data, &format!("{against_excess} {rate}")).json(), "cash", "--excess");
    }
    assert_eq!(
        check(&data, &format!("{against_excess} --risk-free rf --excess mkt_excess")).json()["doubts"],
        json!([])
    );
    assert_doubt(&check(&data, "--kind returns --benchmark rf --score sharpe --json").json(), "cash", "--risk-free");
    assert!(check(&data, "--kind returns").ok().contains("--risk-free rf"));
    assert!(check(&data, "").ok().contains("--kind returns --benchmark market --risk-free rf --excess mkt_excess"));
    assert!(
        check(&data, "--kind returns --risk-free rf --excess mkt")
            .ok()
            .contains("`excess` lists `mkt`, which matches no column")
    );
}

#[test]
fn a_rate_in_the_wrong_units_is_a_doubt() {
    let report =
        run("risk_free = 'rf * 100'\nperiods_per_year = 250\nmodels = [{ returns = 'mix' }]", &mixes()).report();
    assert!(report.doubts[0].kind == DoubtKind::Units && report.doubts[0].message.contains("in percent"), "{report:?}");
}

#[test]
fn summaries_over_different_rates_do_not_merge() {
    let summary =
        |rate: &str| run(&format!("risk_free = '{rate}'\nmodels = [{{ returns = 'mix' }}]"), &mixes()).summary();
    let error = realitycheck::Summary::merge(&[summary("rf"), summary("0")]).unwrap_err();
    assert!(error.to_string().contains("risk_free"), "{error}");
}
