//! Trials and values that must not vanish, in the awkward files that REALITYCHECK_DATA holds.

use crate::support::*;

fn input(name: &str) -> Folder {
    let folder = Folder::new();
    folder.copy_in(&reference(&format!("inputs/{name}")), "");
    folder
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn awkward_files_give_the_results_of_their_clean_forms() {
    const OF_QLIB: &str = "runs --except account,total_*,turnover,cost,value,cash";
    for (name, awkward, clean, flags) in [
        ("runs-stitched", "runs --ignore <BALANCE>,<DEPOSIT* --every day", "clean.csv", "--kind equity"),
        ("mt5-tester-graph", "runs --ignore <BALANCE>,<DEPOSIT* --every day", "clean.csv", "--kind equity"),
        ("qlib-report", OF_QLIB, "clean.csv", "--kind returns --benchmark bench"),
        ("jkp-long", "data.csv --key name --except direction,n_stocks,n_stocks_min", "clean.csv", "--kind returns"),
        ("month-start-end", "strategies.csv market.csv --every month", "clean.csv", "--kind returns --benchmark mkt"),
        ("workbooks", "merged_panel.xlsx", "merged_panel.csv", "--config s.toml"),
        ("workbooks", "merged_sweep.xlsx", "merged_sweep.csv", "--kind returns"),
        ("workbooks", "percent.xlsx", "percent.csv", "--kind returns --percent a"),
    ] {
        let folder = input(name);
        let [awkward, clean] = [awkward, clean].map(|data| {
            let report = folder.run(&format!("check --json {data} {flags}")).json();
            json!([
                name,
                report["scored"],
                report["models"],
                report["best"]["advantage"],
                report["pvalues"]["reality_check"]
            ])
        });
        assert_same(&awkward, &clean);
    }
}

#[test]
#[ignore = "needs REALITYCHECK_DATA"]
fn awkward_files_are_read_rightly_or_refused_with_the_remedy() {
    let check = |name: &str, arguments: &str| input(name).run(&format!("check --json {arguments}"));
    for (name, arguments, field, start) in [
        ("runs-stitched", "runs --kind equity --ignore <BALANCE>,<DEPOSIT*", "models", "3"),
        ("workbooks", "before_1900.xlsx --kind returns", "last_time", "\"2020-01-01"),
        ("workbooks", "d1904_serial.xlsx --kind returns", "last_time", "\"2021-02-23"),
        ("folders", "hive_tmp --kind returns --key strategy", "models", "4"),
        ("folders", "win --kind returns", "models", "4"),
        ("folders", "backslash.zip --kind returns", "models", "4"),
        ("zones", "est.csv --kind returns --timezone Europe/Paris", "last_time", "\"2024-01-02T16:09"),
    ] {
        let found = check(name, arguments).json()[field].to_string();
        assert!(found.starts_with(start), "{arguments}: {found}");
    }
    for (name, arguments, remedy) in [
        ("mt5-tester-graph", "runs --kind equity --ignore <BALANCE>,<DEPOSIT*", "--every"),
        ("workbooks", "formula_benchmark.xlsx --kind returns --benchmark market", "open and save it once"),
        ("folders", "hive_null --kind returns --key strategy", "the key `strategy` is empty"),
        ("folders", "delta/year=2020 --kind returns --key strategy", "Delta Lake"),
    ] {
        check(name, arguments).fails(2, &[remedy]);
    }
}
