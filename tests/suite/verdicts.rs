//! What the terminal and the page say of a result, and the warnings that go with it.

use crate::support::*;

/// The verdict of `check` with this config, which the page must give too.
fn verdict(keys: &str, data: &Data) -> String {
    let folder = Folder::with_config(&config(keys));
    folder.write("data.csv", data.csv(0..data.rows()));
    let text = folder.run("check --config search.toml data.csv --report page.html --summary summary.json").ok();
    let verdict = text.lines().nth(2).unwrap();
    assert!(folder.read("page.html").contains(&verdict.replace('\'', "&#39;")), "{verdict}");
    assert_eq!(folder.run("merge summary.json").ok().lines().nth(2), Some(verdict));
    verdict.into()
}

#[track_caller]
fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} not in: {text}");
}

#[test]
fn a_verdict_names_the_benchmark_and_the_score() {
    let data = market(1, 700);
    for (keys, expected) in [
        ("", "the benchmark (the running mean) on squared error"),
        ("benchmark.regressors = ['a', 'b']\nscore.quantile = 0.1", "the benchmark (`a+b`) on the 0.1 quantile loss"),
        ("benchmark.position = '1'\nscore = 'log_return'", "the benchmark (buy and hold) on log return"),
        ("benchmark.returns = 'a'\nscore = 'sharpe'", "the benchmark (`a`) on Sharpe ratio"),
        ("benchmark = { id = 'house', position = 'sign(a)' }", "the benchmark (`house`) on mean return"),
        ("benchmark.returns = '0'", "the benchmark (zero) on mean return"),
    ] {
        let verdict =
            verdict(&format!("target = 'return(price)'\n{keys}\nmodels = [{{ regressors = ['signal'] }}]"), &data);
        assert_says(&verdict, expected);
        assert_eq!(verdict.contains("Beating zero is not beating the market"), expected.contains("zero"), "{verdict}");
    }
}

#[test]
fn luck_could_explain_the_best_of_many() {
    let data = Worthless::Of(Process::Independent).draw(&mut Rng::new(1), 500, 100);
    assert_says(&verdict(ALL_RETURNS, &data), "but luck could explain it");
}
