//! What strategies really earned, on the real data and the awkward files that REALITYCHECK_DATA holds.

use crate::support::*;

const OVER_CASH: &str =
    "--kind returns --benchmark market_excess --excess market_excess --risk-free rf --except smb,hml";

fn input(name: &str) -> Folder {
    let folder = Folder::new();
    folder.copy_in(&reference(&format!("inputs/{name}")), "");
    folder
}

fn annual_advantage(report: &Value) -> f64 {
    (number(&report["best"]["own_score"]) - number(&report["best"]["own_benchmark_score"]))
        * number(&report["periods_per_year"])
}

/// A CSV file of numbers, by column, without its first.
fn table(text: &str) -> Data {
    let lines = Vec::from_iter(text.lines().map(|line| Vec::from_iter(line.split(','))));
    let column = |index: usize| {
        (lines[0][index].into(), lines[1..].iter().map(|cells| cells[index].parse().unwrap_or(f64::NAN)).collect())
    };
    Data((1..lines[0].len()).map(column).collect())
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn returns_that_nobody_earned_are_doubted_and_the_remedies_work() {
    const CONFIG: &str = "--config search.toml";
    for (name, flags, kind, part, remedy) in [
        ("crsp-negative-price", CONFIG, "price", "`PRC[", None),
        ("halted-zero-price", CONFIG, "price", "`close[", Some("--missing 0")),
        ("pence-pounds", CONFIG, "outlier", ".L`", None),
        (
            "sharpe-risk-free",
            "--kind returns --benchmark SPY --score sharpe",
            "cash",
            "% a year",
            Some("--risk-free 0.05"),
        ),
        ("deposits", "--kind equity --benchmark SPY", "flows", "deposits", None),
    ] {
        let folder = input(name);
        let check = |arguments: &str| folder.run(&format!("check --json {flags} {arguments}")).json();
        let doubts = check("data.csv")["doubts"].take();
        assert!(
            doubts.as_array().unwrap().len() == 1
                && doubts[0]["kind"] == kind
                && doubts[0]["message"].as_str().unwrap().contains(part),
            "{name}: {doubts}"
        );
        let corrected = check(&remedy.map_or("clean.csv".into(), |remedy| format!("data.csv {remedy}")));
        assert_eq!((&corrected["doubts"], &corrected["edges"]), (&json!([]), &json!([])), "{name}");
    }
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn halts_holidays_and_ruins_are_read_rightly() {
    let check = |name: &str, arguments: &str| input(name).run(&format!("check --json {arguments}")).json();
    let holidays = check("equity-holidays", "data.csv --kind equity --benchmark index");
    assert_near(annual_advantage(&holidays), -0.005, 0.002);
    assert!(number(&holidays["pvalues"]["reality_check"]) > 0.99);
    let suspended = check("suspension-gap", "data.csv --config search.toml --per-model out.csv");
    assert_eq!((&suspended["edges"], &suspended["superior"]), (&json!([]), &json!([])));
    let [blank, clean] =
        ["data.csv", "clean.csv"].map(|file| check("blank-price-rows", &format!("{file} --config search.toml")));
    assert_same(
        &json!([blank["scored"], blank["best"], blank["pvalues"]]),
        &json!([clean["scored"], clean["best"], clean["pvalues"]]),
    );
    assert_eq!(check("negative-equity", "data.csv --kind equity")["best"]["id"], "b");

    for (name, flags, part) in [
        ("overlap", "--score sharpe", "--periods-per-year 26"),
        ("lean-shift", "--benchmark SPY", "follow the benchmark at a lag"),
        ("money-as-returns", "", "annual mean return is 9,194,"),
    ] {
        let text = input(name).run(&format!("check data.csv --kind returns {flags}")).ok();
        assert!(text.contains(part), "{text}");
    }
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn own_figures_equal_direct_ones_on_every_series() {
    for name in ["factor_zoo_monthly", "hedge_funds_monthly"] {
        let data = table(&std::fs::read_to_string(reference(&format!("data/{name}.csv"))).unwrap());
        let market = data.column("market_excess");
        for (score, figure) in [("mean_return", mean as fn(&[f64]) -> f64), ("sharpe", sharpe)] {
            let keys = format!(
                "score = '{score}'\nbenchmark.returns = 'market_excess'\nbootstrap.replicates = 9\n{ALL_RETURNS}"
            );
            for model in run(&keys, &data).models() {
                let pairs =
                    data.column(&model.id).iter().zip(market).filter(|(own, market)| !(*own + *market).is_nan());
                let (own, benchmark): (Vec<f64>, Vec<f64>) = pairs.unzip();
                assert_eq!(model.rows, own.len() as u64);
                assert_near(model.score.unwrap(), figure(&own), 1e-10);
                assert_near(model.benchmark_score.unwrap(), figure(&benchmark), 1e-10);
            }
        }
    }
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn hedge_funds_are_tested_over_cash() {
    let folder = Folder::new();
    folder.write("funds.csv", std::fs::read(reference("data/hedge_funds_monthly.csv")).unwrap());
    let advice = folder.run("check funds.csv").ok();
    assert!(
        advice.contains("--risk-free rf --benchmark market_excess --excess market_excess --except smb,hml"),
        "{advice}"
    );
    let report = folder.run(&format!("check funds.csv {OVER_CASH} --score sharpe --replicates 9999 --json")).json();
    assert_near(number(&report["pvalues"]["reality_check"]), 0.065, 0.015);
    assert_eq!((&report["models"], &report["doubts"]), (&json!(13), &json!([])));
    let total = folder
        .run("check funds.csv --kind returns --benchmark market_excess+rf --except smb,hml --score sharpe --json")
        .json();
    assert_eq!(total["doubts"][0]["kind"], "cash");
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn the_zoo_has_no_doubt_from_any_year() {
    let folder = Folder::new();
    folder.write("zoo.csv", std::fs::read(reference("data/factor_zoo_monthly.csv")).unwrap());
    for (year, score) in (1926..2021).flat_map(|year| [(year, "mean_return"), (year, "sharpe")]) {
        let models = "models = [{ columns = { of = ['ls_*'], kind = 'returns' } }]";
        folder.write(
            "search.toml",
            config(&format!("from = '{year}'\nscore = '{score}'\nbootstrap.replicates = 99\n{models}")),
        );
        assert_eq!(
            folder.run("check --config search.toml zoo.csv --json").json()["doubts"],
            json!([]),
            "{year} {score}"
        );
    }
}
