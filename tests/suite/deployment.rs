//! The example configs. tests/python covers the parts of deploy/ that need other software.

use crate::support::*;

#[test]
fn the_examples_run_on_their_own_data() {
    let folder = Folder::new();
    folder.copy_in(&project("deploy/examples"), "");
    for (name, data, models) in
        [("indicators", "prices", 3654), ("rules", "prices", 3552), ("backtests", "backtests", 30)]
    {
        let report = folder.run(&format!("check --config {name}.toml {data}.csv --json --replicates 199")).json();
        assert_eq!(
            (&report["models"], &report["missing"], report["pvalues"]["spa"].is_number()),
            (&json!(models), &json!(0), true),
            "{name}"
        );
        assert_eq!(report["doubts"], json!([]), "{name}");
    }
    for (search, models) in [("portfolios", 12), ("markets", 24)] {
        let report = folder.run(&format!("check --config stocks.toml stocks.csv --json --search {search}")).json();
        assert_eq!((&report["models"], &report["doubts"]), (&json!(models), &json!([])), "{search}");
    }
}

#[test]
fn the_example_prices_are_doubted_as_returns() {
    let folder = Folder::new();
    folder.copy_in(&project("deploy/examples"), "");
    let doubts = folder.run("check prices.csv --kind returns --json").json()["doubts"].take();
    let named = Vec::from_iter(doubts.as_array().unwrap().iter().map(|doubt| json!([doubt["kind"], doubt["models"]])));
    assert_eq!(named, [json!(["level", ["Close"]]), json!(["too_good", ["Volume"]])]);
}

#[test]
fn the_example_funds_have_alpha_where_it_was_put() {
    let folder = Folder::new();
    folder.copy_in(&project("deploy/examples"), "");
    let plain = folder.run("check funds.csv --kind returns --ignore market,size,value --json").json();
    let alpha = folder.run("check --config funds.toml funds.csv --json").json();
    assert_eq!((&alpha["models"], &alpha["doubts"]), (&json!(40), &json!([])));
    assert!((1.0..=4.0).contains(&number(&alpha["discoveries"])), "{alpha}");
    assert!(number(&plain["discoveries"]) > 4.0, "{plain}");
}

#[test]
fn the_example_features_find_the_reversal_that_was_put_in() {
    let folder = Folder::new();
    folder.copy_in(&project("deploy/examples"), "");
    let report = folder.run("check --config features.toml bars.csv --json").json();
    assert_eq!((&report["models"], &report["missing"], &report["doubts"]), (&json!(150), &json!(0), &json!([])));
    assert!(report["superior"].as_array().unwrap().contains(&json!("today[x=-demean(move, sector)]")), "{report}");
}
