//! What the terminal and the page say of a result, and the warnings that go with it.

use realitycheck::{Search, Summary};

use crate::support::*;

/// The verdict of `check` with this config, which the page must give too.
fn verdict(keys: &str, data: &Data) -> String {
    let folder = Folder::with_config(&config(keys));
    folder.write("data.csv", data.csv(0..data.rows()));
    let text = folder.run("check --config search.toml data.csv --report page.html --summary summary.json").ok();
    let verdict = text.lines().nth(2).unwrap();
    let on_page = folder.read("page.html").replace("<code>", "`").replace("</code>", "`").replace("&#39;", "'");
    assert!(on_page.contains(verdict), "{verdict}");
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

fn warning(search: &Search, about: &str) -> Option<String> {
    search.report().warnings.into_iter().find(|warning| warning.contains(about))
}

#[test]
fn an_anytime_pvalue_that_cannot_move_yet_says_why() {
    let why = |search: &Search| warning(search, "anytime p-value is 1");
    let data = Worthless::Of(Process::Independent).draw(&mut Rng::new(1), 401, 1);
    let mut search = search("");
    search.observe(data.slice(0..200)).unwrap();
    search.add_models(models(json!({ "returns": "abs(s0)" }))).unwrap();
    search.observe(data.slice(200..299)).unwrap();
    assert_says(&why(&search).unwrap(), "100 scored rows with a value since it was registered");
    search.observe(data.slice(299..300)).unwrap();
    assert_says(&why(&search).unwrap(), "10 times");
    search.add_models(models(json!({ "returns": "s0" }))).unwrap();
    assert_says(&why(&search).unwrap(), "10 times");
    let waiting = search.summary();
    search.observe(data.slice(300..400)).unwrap();
    assert_eq!(why(&search), None);
    assert_eq!(why(&run("worst_loss = 1\nmodels = [{ returns = 'abs(s0)' }]", &data)), None);

    let ready = run(ALL_RETURNS, &Data::of([("s0", data.column("s0")[..300].to_vec())])).summary();
    let merged = |parts: &[Summary]| Summary::merge(parts).unwrap().report().warnings.concat();
    assert!(merged(&[waiting.clone(), waiting.clone()]).contains("10 times"));
    assert!(!merged(&[waiting, ready]).contains("10 times"));
}

#[test]
fn a_cost_that_misses_some_models_is_pointed_out() {
    let data = market(1, 300);
    let search = |cost: f64, models: &str| {
        run(&format!("target = 'return(price)'\nbenchmark.position = '1'\ncost = {cost}\nmodels = [{models}]"), &data)
    };
    let position = "{ position = 'signal' }";
    let returns = "{ returns = 'a' }, { returns = 'b' }";
    assert_eq!(warning(&search(0.001, position), "`cost`"), None);
    assert_eq!(warning(&search(0.0, returns), "`cost`"), None);
    assert_says(&warning(&search(0.001, returns), "`cost`").unwrap(), "applies to no model");
    let some = warning(&search(0.001, &format!("{position}, {returns}")), "`cost`").unwrap();
    assert_says(&some, "only 1 of the 3 models");
    let merged = Summary::merge(&[search(0.001, position).summary(), search(0.001, returns).summary()]).unwrap();
    assert!(merged.report().warnings.contains(&some));
}

#[test]
fn a_skewed_leader_is_judged_by_spa() {
    // Four losses in 200 rows, where it would take eight to give back the gains.
    let returns: Vec<f64> =
        (0..200).map(|row| if [17, 70, 121, 183].contains(&row) { -0.024 } else { 0.001 }).collect();
    let data = Data::of([("a", returns.clone())]);
    let search = run(ALL_RETURNS, &data);
    assert_says(&warning(&search, "skewed").unwrap(), "Use `spa`");
    assert!(search.report().pvalues.reality_check < Some(0.05) && search.report().pvalues.spa > Some(0.05));
    assert_says(&verdict(ALL_RETURNS, &data), "luck could explain it");

    let long_options = Data::of([("a", returns.iter().map(|value| -value).collect())]);
    assert_eq!(warning(&run(ALL_RETURNS, &long_options), "skewed"), None);
    assert_eq!(warning(&run(MARKET, &market(1, 300)), "skewed"), None);
}
