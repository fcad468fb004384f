//! A retired model is no result, and still a trial.

use realitycheck::Search;

use crate::support::*;

const COLUMNS: usize = 6;

/// Edges of every size, so that retiring the leaders matters.
fn strategies(seed: u64) -> Data {
    let mut data = Data::draw(Process::Garch, &mut Rng::new(seed), 400, COLUMNS);
    for (column, edge) in [0.3, 0.2, 0.15, 0.1, 0.0, -0.2].into_iter().enumerate() {
        data.shift(column, edge);
    }
    data
}

/// Every p-value that allows for the search.
fn guarded(search: &Search) -> Vec<f64> {
    let p = search.report().pvalues;
    let of_models = search.models().into_iter().map(|model| model.stepdown_pvalue);
    let refit = realitycheck::audit::run(&search.snapshot(), "refit").map_or(1.0, |refit| number(&refit["pvalue"]));
    let all = [p.reality_check, p.spa_lower, p.spa, p.spa_upper, p.anytime, Some(refit)].into_iter().chain(of_models);
    all.map(Option::unwrap).collect()
}

#[test]
fn retiring_never_lowers_a_pvalue_or_the_count_of_trials() {
    let mut rises = 0;
    for seed in 0..40 {
        let mut rng = Rng::new(seed);
        let score = ["mean_return", "sharpe"][rng.below(2)];
        let keys = format!("score = '{score}'\nbootstrap.replicates = 199\naudit.refit.replicates = 49\n{ALL_RETURNS}");
        let mut search = run(&keys, &strategies(seed));
        let first = search.report();
        let mut active = Vec::from_iter((0..COLUMNS).map(|column| format!("s{column}")));
        while !active.is_empty() {
            let before = guarded(&search);
            search.retire(&[active.swap_remove(rng.below(active.len()))], "").unwrap();
            let after = guarded(&search);
            assert!(
                before.iter().zip(&after).all(|(before, after)| after >= &(before * (1.0 - 1e-9))),
                "{before:?} to {after:?}"
            );
            rises += usize::from(after[0] > before[0]) + usize::from(after[4] > before[4]);

            let report = search.report();
            assert_eq!((report.models, report.retired_models), (COLUMNS, COLUMNS - active.len()));
            assert!(report.best.iter().map(|best| &best.id).chain(&report.superior).all(|id| active.contains(id)));
            let maxima = |report: &realitycheck::Report| {
                json!([report.critical_values.reality_check, report.critical_values.spa])
            };
            assert_same(&maxima(&report), &maxima(&first));
            let rejected = search.models().into_iter().filter(|model| model.stepdown_pvalue <= Some(report.level));
            assert_eq!(rejected.count(), report.superior.len());
        }
        assert_eq!((search.report().best, listed(search.report().pvalues)), (None, [Some(1.0); 6]));
    }
    assert!(rises > 80, "{rises}");
}

/// A model that never beats the benchmark has an e-value of all but zero, and the same replicates as any shift of it.
#[test]
fn a_retired_model_counts_as_a_hopeless_one_with_the_same_noise() {
    let mut data = strategies(1);
    data.shift(1, 0.2);
    let mut hopeless = data.clone();
    hopeless.shift(0, -1000.0);
    let expected = run(ALL_RETURNS, &hopeless).report();
    for stored in [1, 50, 400] {
        let mut search = search(ALL_RETURNS);
        search.observe(data.slice(0..stored)).unwrap();
        search.retire(&["s0"], "").unwrap();
        search.observe(data.frame()).unwrap();
        let report = search.report();
        assert_same(&json!(report.best), &json!(expected.best));
        assert_eq!(report.pvalues.reality_check, expected.pvalues.reality_check);
        assert_eq!(report.pvalues.spa_upper, expected.pvalues.spa_upper);
        // The hopeless one's e-value is at most 1, with a mass of a twelfth.
        let [retired, hopeless] = [&report, &expected].map(|report| 1.0 / report.pvalues.anytime.unwrap());
        assert!(retired > 20.0 && (0.0..=1.0 / 12.0).contains(&(hopeless - retired)), "{retired} and {hopeless}");
    }
}

#[test]
fn a_model_that_was_never_scored_is_dropped_until_it_is_sent_again() {
    let data = strategies(2);
    let mut search = search(&format!("warmup = 50\n{ALL_RETURNS}"));
    search.observe(Data(data.0[..3].to_vec()).slice(0..20)).unwrap();
    assert_eq!(search.retire(&["s0"], "").unwrap().dropped_models, 1);
    search.observe(data.frame()).unwrap();
    let without = run("warmup = 50\nmodels = [{ columns = { of = '*', except = 's0', kind = 'returns' } }]", &data);
    assert_same(&fixed_sample(json!(search.report())), &fixed_sample(json!(without.report())));
    assert_eq!(search.add_models(models(json!({ "returns": "s0" }))).unwrap().accepted_models, 1);
}

#[test]
fn a_slip_retires_nothing() {
    let folder = Folder::with_config(&config(
        "models = [{ id = 'm', returns = 'lag(s0, n)', grid.n = [1, 2] }, { returns = 's1' }]",
    ));
    let daemon = folder.serve("");
    daemon.post("observations", strategies(3).csv(0..50)).ok();
    for (body, message) in [
        (r#"{"models": ["s1", "s11"]}"#, "did you mean `s1`?"),
        (r#"{"models": ["m"]}"#, "`m[*`"),
        (r#"{"matching": "x*"}"#, "matches no model"),
        (r#"{"reading": ["volume"]}"#, "no column `volume`"),
        (r#"{"model": "s1"}"#, "did you mean `models`?"),
        ("s1", "not JSON"),
        ("", "name the models"),
    ] {
        daemon.post("retire", body).fails(400, &[message]);
    }
    assert_eq!(daemon.report()["retired_models"], 0);
    let retire = || folder.run(&format!("retire --matching m[* --url {}", daemon.url)).json();
    let answers = [retire(), retire()].map(|answer| json!([answer["entry"], answer["retired_models"]]));
    assert_eq!(answers, [json!([4, 2]), json!([null, 0])]);
    daemon.post("retire", r#"{"models": "s1"}"#).ok();
    assert!(daemon.get("/").text.contains("Every model is retired"));
}
