//! `input.every`: each time stands for its period.

use jiff::ToSpan;
use jiff::civil::{Date, date};

use crate::support::*;

fn dated(name: &str, rows: impl Iterator<Item = (Date, f64)>) -> String {
    format!("date,{name}\n{}", String::from_iter(rows.map(|(day, value)| format!("{day},{value}\n"))))
}

fn check(folder: &Folder, arguments: &str) -> Value {
    folder.run(&format!("check --json {arguments}")).json()
}

#[test]
fn returns_compound_to_the_account_that_they_came_from() {
    let levels = prices(&mut Rng::new(1), 800);
    let days = || date(2019, 12, 29).series(1.day());
    let returns = days().skip(1).zip(levels.windows(2).map(|pair| pair[1] / pair[0] - 1.0));
    let returns = Vec::from_iter(returns);
    let folder = Folder::new();
    folder.write("equity.csv", dated("a", days().zip(levels.iter().copied())));
    // The cut lies within a week, a month and a quarter.
    folder.write("returns/1.csv", dated("a", returns[..100].iter().copied()));
    folder.write("returns/2.csv", dated("a", returns[100..].iter().copied()));
    for (every, first_level) in [("day", 0), ("week", 0), ("month", 2), ("quarter", 2)] {
        let growth = |arguments: &str| {
            let report = check(&folder, &format!("{arguments} --every {every} --score log_return"));
            (number(&report["best"]["advantage"]) * number(&report["scored"])).exp()
        };
        assert_near(growth("returns --kind returns"), levels[799] / levels[0], 1e-10);
        assert_near(growth("equity.csv --kind equity"), levels[799] / levels[first_level], 1e-10);
    }
}

#[test]
fn the_starts_and_ends_of_months_meet() {
    let months = || date(2010, 1, 1).series(1.month()).take(60);
    let [own, market] = [1, 2].map(|seed| Rng::new(seed).normals(60).into_iter().map(|value| value / 50.0));
    let folder = Folder::new();
    folder.write("own.csv", dated("a", months().map(Date::last_of_month).zip(own)));
    folder.write("ends.csv", dated("market", months().map(Date::last_of_month).zip(market.clone())));
    folder.write("starts.csv", dated("market", months().zip(market)));
    let run = |arguments: &str| check(&folder, &format!("own.csv {arguments} --kind returns --benchmark market"));
    assert!(run("starts.csv")["doubts"].to_string().contains("--every"));
    let expected = run("ends.csv");
    for files in ["starts.csv", "starts.csv ends.csv"] {
        let report = run(&format!("{files} --every month"));
        assert_eq!(
            (&report["pvalues"], &report["best"]["advantage"]),
            (&expected["pvalues"], &expected["best"]["advantage"])
        );
    }
}

#[test]
fn two_values_at_one_time_need_a_period() {
    let wide = "time,a\n2024-01-02 09:30,0.5\n2024-01-02 09:30,1\n2024-01-02 23:30,1\n";
    let long = wide.replace("time,", "time,strategy,").replace(":30,", ":30,x,");
    for (rows, key) in [(wide, ""), (&long, "--key strategy")] {
        let run =
            |flags: &str| Folder::new().pipe(&format!("check - --kind returns --json {key} {flags}"), rows.as_bytes());
        run("").fails(2, &["--every"]);
        assert_eq!(run("--every day --timezone America/New_York").json()["best"]["advantage"], 5.0);
    }
    Folder::new().pipe("check - --kind returns --every day", b"t,a\n1,0\n").fails(2, &["needs dates"]);
}

#[test]
fn a_series_that_was_posted_as_returns_goes_on_compounding() {
    let daemon = Folder::with_config(&config("input = { every = 'month' }")).serve("");
    daemon.post("series?kind=returns", "date,a\n2024-01-02,1\n2024-01-03,1\n").ok();
    daemon.post("observations", "date,a\n2024-02-02,1\n2024-02-03,1\n").ok();
    assert_eq!(daemon.report()["best"]["advantage"], 3.0);
}
