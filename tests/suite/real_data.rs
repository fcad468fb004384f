//! The reference cases. REALITYCHECK_DATA names the folder that holds `cases`, `data` and `inputs`.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, RecordBatch, StringArray};

use crate::support::*;

fn read(path: &str) -> String {
    std::fs::read_to_string(reference(path)).unwrap()
}

/// The report, the expected figures, and the folder with the per-model table.
fn case(name: &str, data: &str) -> (Value, Value, Folder) {
    let folder = Folder::with_config(&read(&format!("cases/{name}.toml")));
    let report = folder
        .pipe(
            "check --config search.toml - --json --replicates 5000 --no-correction --per-model out.csv",
            read(&format!("data/{data}.csv")).as_bytes(),
        )
        .json();
    assert_eq!(report["doubts"], json!([]), "{name}");
    (report, serde_json::from_str::<Value>(&read("cases/expected.json")).unwrap()[name].take(), folder)
}

/// Every expected figure, within the tolerance for its kind.
fn compare(path: &str, actual: &Value, expected: &Value, relative: f64) {
    match expected {
        Value::Object(figures) => {
            figures.iter().for_each(|(key, figure)| compare(&format!("{path}.{key}"), &actual[key], figure, relative))
        }
        Value::Array(figures) => {
            figures.iter().enumerate().for_each(|(index, figure)| compare(path, &actual[index], figure, relative))
        }
        Value::Number(_) => {
            let actual = number(actual);
            let expected = number(expected);
            let share = if path.contains("critical_value") { 0.1 } else { relative };
            let tolerance = if path.contains("pvalue") { 0.04 } else { share * expected.abs() };
            assert!((actual - expected).abs() <= tolerance, "{path}: {actual} against {expected}");
        }
        _ => assert_eq!(actual, expected, "{path}"),
    }
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn the_live_cases_match() {
    for (name, data, column) in
        [("white", "sp500_daily", Some(1)), ("white_direction", "sp500_daily", Some(2)), ("rules", "djia_daily", None)]
    {
        let (mut report, expected, folder) = case(name, data);
        let table = folder.read("out.csv");
        let rows: HashMap<&str, Vec<&str>> = table
            .lines()
            .skip(1)
            .filter_map(|line| line.split_once(','))
            .map(|(id, rest)| (id, rest.split(',').collect()))
            .collect();
        report["identical_to_benchmark"] =
            rows.values().filter(|cells| cells[..3] == ["0.0", "0.0", "1.0"] && cells[3] == "1.0").count().into();
        report["benchmark_score"] = report["benchmark"]["score"].clone();
        report["advantage"] = report["best"]["advantage"].clone();
        report["best"] = report["best"]["id"].take();
        let Some(column) = column else {
            compare(name, &report, &expected, 0.01);
            continue;
        };
        compare(name, &report, &expected, 1e-6);
        let advantages = read("cases/white_advantages.csv");
        assert_eq!((advantages.lines().count() - 1, rows.len()), (3654, 3654));
        for cells in advantages.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>()) {
            compare(
                cells[0],
                &json!(rows[cells[0]][0].parse::<f64>().unwrap()),
                &json!(cells[column].parse::<f64>().unwrap()),
                1e-6,
            );
        }
    }
}

/// A wide CSV table of closes as a long Parquet one.
fn lengthened(wide: &str) -> Vec<u8> {
    let (header, body) = wide.split_once('\n').unwrap();
    let cells = Vec::from_iter(body.lines().flat_map(|line| {
        let (date, closes) = line.split_once(',').unwrap();
        header.split(',').skip(1).zip(closes.split(',')).map(move |(ticker, close)| (date, ticker, close))
    }));
    let columns: [(&str, ArrayRef); 3] = [
        ("Date", Arc::new(StringArray::from_iter_values(cells.iter().map(|cell| cell.0)))),
        ("ticker", Arc::new(StringArray::from_iter_values(cells.iter().map(|cell| cell.1)))),
        ("close", Arc::new(Float64Array::from_iter(cells.iter().map(|cell| cell.2.parse().ok())))),
    ];
    parquet(&RecordBatch::try_from_iter(columns).unwrap())
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn the_stock_cases_match_from_wide_and_long_tables() {
    for name in ["stocks", "stocks_separate"] {
        let (mut report, expected, folder) = case(name, "stocks_daily");
        let long = lengthened(&read("data/stocks_daily.csv"));
        assert_same(
            &folder.pipe("check --config search.toml - --json --replicates 5000 --no-correction", &long).json(),
            &report,
        );
        let rows = csv::Reader::from_path(folder.path("out.csv")).unwrap().into_records().map(Result::unwrap);
        report["advantages"] = rows.map(|row| (row[0].to_string(), row[1].parse::<f64>().unwrap())).collect();
        report["advantage"] = report["best"]["advantage"].clone();
        report["best"] = report["best"]["id"].take();
        compare(name, &report, &expected, 1e-7);
    }
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn the_audit_cases_match() {
    for (name, data, result) in [
        ("calhoun", "equity_premium_annual", "/audits/refit"),
        ("hansen", "macro_monthly", "/audits/max_r2"),
        ("wolf", "dividend_yield_monthly", "/audits/subsampling/intervals"),
        ("faust_wright", "bond_returns_quarterly", "/audits/augmentation/augmented"),
    ] {
        let (report, expected, _) = case(name, data);
        compare(name, report.pointer(result).unwrap(), &expected, 1e-6);
    }
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn whites_case_through_the_daemon_equals_check() {
    let config = read("cases/white.toml").replace("name = \"white\"", "name = \"s\"");
    let prices = read("data/sp500_daily.csv");
    let folder = Folder::with_config(&config);
    let expected = folder.pipe("check --config search.toml - --json", prices.as_bytes()).json();
    let triples = (1..=29).flat_map(|a| {
        (a + 1..=29).flat_map(move |b| (b + 1..=29).map(move |c| [a, b, c].map(|z| format!("z{z}")).to_vec()))
    });
    let triples: Vec<_> = triples.collect();
    folder.write("search.toml", config.replace("models = ", "# "));
    let daemon = folder.serve("--state state");
    let mut rng = Rng::new(1);
    let lines = Vec::from_iter(prices.lines());
    daemon.post("models", parquet(&regressions(&triples[..1827]))).ok();
    let mut done = 1;
    let mut waiting = Some(&triples[1827..]);
    while done < lines.len() {
        let is_scored = ("1991".."1994-06").contains(&lines[done]);
        let end = lines.len().min(done + if is_scored { [1, 1, 7, 30][rng.below(4)] } else { 1 + rng.below(400) });
        let scored = number(
            &daemon.post("observations", format!("{}\n{}\n", lines[0], lines[done..end].join("\n"))).ok()["scored"],
        );
        if let Some(half) = waiting.take_if(|_| scored > 379.0) {
            _ = daemon.post("models", parquet(&regressions(half))).ok();
        }
        done = end;
    }
    for test in ["reality_check", "naive", "spa"] {
        assert_eq!(
            daemon.metric(&format!(r#"pvalue{{search="s",test="{test}"}}"#)),
            expected["pvalues"][test].as_f64()
        );
    }
    assert_same(&fixed_sample(daemon.report()), &fixed_sample(expected));
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn every_download_is_read_unaided() {
    let known = [
        ("binance_btcusdt_1h", "Close", 744, "2022-01-31T23:00:00Z", 38466.9),
        ("french_factors", "Mkt-RF", 1136, "2021-02-01", 2.79),
        ("investing_bitcoin", "Price", 31, "2024-10-26", 66843.3),
        ("nasdaq_aapl", "Close/Last", 20, "2020-05-22", 318.89),
        ("stooq_dji", "Close", 9326, "2022-12-30", 33147.25),
        ("stooq_dji_pl", "Zamkniecie", 2505, "2019-12-13", 28135.38),
        ("yfinance_multiheader_gspc", "Close", 502, "2024-12-31", 5881.6298828125),
    ];
    assert_eq!(reference("data/downloads").read_dir().unwrap().count(), known.len());
    for (file, column, rows, last_time, last_value) in known {
        let folder =
            Folder::with_config(&config(&format!("from = '{last_time}'\nmodels = [{{ returns = '{column}' }}]")));
        let output = folder.pipe(
            "check --config search.toml - --json",
            &std::fs::read(reference(&format!("data/downloads/{file}.csv"))).unwrap(),
        );
        assert_eq!(output.stderr.contains("Only the first was read"), file == "french_factors");
        let report = output.json();
        assert_eq!(
            json!([report["rows"], report["last_time"], report["best"]["advantage"]]),
            json!([rows, last_time, last_value])
        );
    }
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn every_misleading_file_raises_its_doubt() {
    for (file, flags, kind) in [
        ("equity-curves/input", "--kind returns", "level"),
        ("errors-as-loss/input", "--kind loss --benchmark rw", "units"),
        ("french-missing-code/input", "--kind returns --benchmark Mkt", "outlier"),
        ("percent-units/input", "--kind returns --benchmark Mkt --score log_return", "units"),
        ("monthly-vs-daily/input", "--kind returns --benchmark market", "sparse"),
        ("weekend-gaps/input", "--kind returns --benchmark index_fund", "gaps"),
    ] {
        let kinds = |file: &str| {
            let report = Folder::new().pipe(&format!("check - --json {flags}"), read(file).as_bytes()).json();
            Value::from_iter(report["doubts"].as_array().unwrap().iter().map(|doubt| doubt["kind"].clone()))
        };
        assert_eq!(kinds(&format!("inputs/{file}.csv")), json!([kind]), "{file}");
        assert_eq!(kinds(&format!("inputs/{}/clean.csv", file.split('/').next().unwrap())), json!([]), "{file}");
    }
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn october_1987_is_no_bad_tick() {
    let searches = [
        "score = 'mean_return'\nbenchmark.position = '1'\nmodels = [{ position = 'sign(return(Close, n))', grid.n = [1, 50] }]",
        "score = 'log_return'\nbenchmark.position = '1'\nmodels = [{ position = 'return(Close, 5) < -0.03' }]",
        "warmup = 50\nmodels = [{ regressors = ['return(Close)'] }]",
    ];
    for data in ["sp500_daily", "djia_daily"] {
        for keys in searches {
            for (from, until) in [("1987", "1987-10-19"), ("1983", "1987-10-19"), ("1987", "1988"), ("1950", "1995")] {
                let period = format!("target = 'return(Close)'\nfrom = '{from}'\nuntil = '{until}'");
                let folder = Folder::with_config(&config(&format!("{period}\n{keys}")));
                let report =
                    folder.pipe("check --config search.toml - --json", read(&format!("data/{data}.csv")).as_bytes());
                assert_eq!(report.json()["doubts"], json!([]), "{data}, {period}, {keys}");
            }
        }
    }
}

/// `check` in a folder of `inputs`.
fn check_input(folder: &str, arguments: &str) -> Output {
    let scratch = Folder::new();
    scratch.copy_in(&reference(&format!("inputs/{folder}")), "");
    scratch.run(&format!("check --json {arguments}"))
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn every_awkward_file_gives_the_result_of_its_clean_one() {
    const RETURNS: &str = "--kind returns";
    const CONFIG: &str = "--config s.toml";
    const BARS: &str = "open,high,low,close,volume";
    let cases: [(&str, &str, &[&str]); _] = [
        ("row-counter", RETURNS, &["input.csv", "r_X.csv", "twice.csv"]),
        ("french-missing-code", "--kind returns --benchmark Mkt", &["input.csv --missing=-99.99"]),
        ("percent-units", "--kind returns --benchmark Mkt --score log_return", &["input.csv --percent *"]),
        ("cv-output", "--kind forecast --target y --benchmark Naive", &["input.csv", "integer_ds.csv"]),
        ("paired-date-columns", "--kind returns --benchmark market", &["input.csv"]),
        ("file-per-model", RETURNS, &["a.csv b.csv", "b.csv a.csv", "b_ret.csv a_ret.csv"]),
        ("binance-ms-us", CONFIG, &["input.csv"]),
        ("yyyyq", CONFIG, &["input.csv"]),
        ("vectorbt-grid", RETURNS, &["input.csv", "distinct.csv"]),
        ("long-table", RETURNS, &["by_date.csv --key strategy", "by_strategy.csv --key strategy"]),
        ("parquet-folder", RETURNS, &["by_year", "spark"]),
        ("dst-local", CONFIG, &["input.csv --timezone America/New_York"]),
        ("compact-time-column", CONFIG, &["stooq.csv"]),
        ("headerless", CONFIG, &[&format!("mt4.csv --header date,time,{BARS}")]),
        ("headerless", CONFIG, &[&format!("binance.csv clean.csv --header time,{BARS},close_time")]),
        ("vendor-refusals", CONFIG, &["bars.csv.gz", "bars.zip", "bars.xlsx", "ib.csv", "tradingview.csv"]),
        ("vendor-refusals", CONFIG, &[&format!("ccxt.json --header time,{BARS}")]),
        ("forming-candle", CONFIG, &["day1.csv day2.csv --revise"]),
    ];
    let figures = |report: Value| {
        json!([report["scored"], report["models"], report["best"]["advantage"], report["pvalues"], report["doubts"]])
    };
    for (folder, flags, inputs) in cases {
        let expected = figures(check_input(folder, &format!("clean.csv {flags}")).json());
        for input in inputs {
            println!("{folder}: {input}");
            assert_same(&figures(check_input(folder, &format!("{input} {flags}")).json()), &expected);
        }
    }
    // The clean returns are rounded.
    let [equity, clean] =
        ["input.csv --kind equity", "clean.csv --kind returns"].map(|input| check_input("equity-curves", input).json());
    assert_eq!(
        (&equity["scored"], &equity["pvalues"]["reality_check"]),
        (&clean["scored"], &clean["pvalues"]["reality_check"])
    );
    assert_near(number(&equity["best"]["advantage"]), number(&clean["best"]["advantage"]), 1e-8);
    assert_eq!(check_input("paired-date-columns", "bdh.csv --kind returns").json()["rows"], 520);
    assert_eq!(check_input("vectorbt-grid", "input.csv --kind returns").json()["best"]["id"], "5_50");
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn every_refusal_names_its_cause() {
    let refusals: [(&str, &str, &[&str]); _] = [
        ("cv-output", "overlap.csv --kind forecast --target y", &["`cutoff`"]),
        ("cv-output", "panel.csv --kind forecast --target y", &["--key unique_id"]),
        ("arrow-big-endian", "generated_null.stream --kind returns", &["big-endian"]),
        ("long-table", "by_strategy.csv --kind returns", &["--key strategy"]),
        ("dst-local", "input.csv --config s.toml", &["--timezone"]),
        ("headerless", "binance.csv --config s.toml", &["--header"]),
        ("vendor-refusals", "ccxt.json --config s.toml", &["--header"]),
    ];
    for (folder, arguments, parts) in refusals {
        check_input(folder, arguments).fails(2, parts);
    }
}
