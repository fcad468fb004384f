//! Batching, the order in which models arrive and the number of threads change nothing.

use proptest::prelude::{ProptestConfig, prop, proptest};
use proptest::test_runner::RngSeed;
use realitycheck::Search;

use crate::support::*;

const SCORES: [&str; 11] = [
    "'squared_error'",
    "'absolute_error'\nworst_loss = 0.05",
    "{ quantile = 0.2 }",
    "'direction'",
    "'clark_west'",
    "'log_likelihood'",
    "'log_likelihood_aic'",
    "'mean_return'\ncost = 0.001\nworst_loss = 0.06",
    "'log_return'\ncost = 0.001",
    "'sharpe'\ncost = 0.001",
    "'loss'\nbenchmark.loss = 'abs(a)'",
];

/// Every kind of model that fits the score. The grids fill more than one panel.
fn declarations(score: &str) -> Vec<Value> {
    let grid = json!({ "n": Vec::from_iter(1..=20), "m": Vec::from_iter(2..=15) });
    if score.starts_with("'loss'") {
        return vec![
            json!({ "loss": "abs(mean(b, n) + lag(a, m))", "grid": grid }),
            json!({ "columns": { "of": ["?"], "kind": "loss" } }),
        ];
    }
    let mut all = vec![
        json!({ "subsets": { "of": ["signal", "a", "b", "slow"], "size": [1, 2, 3] } }),
        json!({ "id": "rolling", "subsets": { "of": ["signal", "b", "slow"], "size": 2 }, "window": 25 }),
        json!({ "id": "fixed", "regressors": ["signal"], "window": "fixed", "augment": ["b"] }),
        json!({ "id": "iv", "regressors": ["signal + a"], "instruments": ["signal"] }),
        json!({ "forecast": "lag(mean(return(price), n) * std(signal, m), 3)", "grid": grid }),
    ];
    if score.contains("cost") {
        all.push(json!({ "position": "hold(price > lag(max(price, 5), 1), signal < -1) * sign(ema(signal, 4))" }));
        all.push(json!({ "id": "own", "columns": { "of": ["?"], "kind": "returns" } }));
    }
    all
}

fn results(search: &Search) -> (Value, Value) {
    let mut table = search.models();
    table.sort_by(|a, b| a.id.cmp(&b.id));
    for model in &mut table {
        model.registered_after = None;
        model.advantage_since_registration = None;
        model.evidence = 0.0;
        model.edge = None;
        model.duplicate_of = None;
    }
    (fixed_sample(json!(search.report())), json!(table))
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 6, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_schedule_gives_the_same_results(seed: u32, threads in 1..5usize, horizon in 1..4usize, scheme in prop::sample::select(&["poisson", "gaussian"]), is_flawed: bool) {
        let mut rng = Rng::new(seed.into());
        let mut data = market(seed.into(), 330);
        for _ in 0..12 { data.0[1 + rng.below(3)].1[rng.below(330)] = f64::NAN; }
        if is_flawed {
            data.0[0].1[rng.below(300) + 20] *= 100.0;
            data.0[2].1[300..].fill(f64::NAN);
            for value in data.0[3].1.iter_mut() { *value += 0.005; }
        }
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        for score in SCORES {
            let keys = format!(
                "target = 'return(price)'\nfrom = 7\nuntil = 320\nwarmup = 30\nhorizon = {horizon}\nlevel = 0.3\nscore = {score}
                bootstrap = {{ scheme = '{scheme}', replicates = 99, block = 3 }}\nfeatures.slow = 'slope(price, 12)'"
            );
            let mut waiting = declarations(score);
            let mut at_once = search(&keys);
            at_once.add_models(models(waiting.clone().into())).unwrap();
            at_once.observe(data.frame()).unwrap();

            // The second gets its models at the same rows as the first, and all rows between at once.
            let mut ragged = search(&keys);
            let mut batched = search(&keys);
            pool.install(|| {
                let mut done = 0usize;
                while done < 330 {
                    let end = (done + [1, 1, 2, 5, 40][rng.below(5)]).min(330);
                    ragged.observe(data.slice(done.saturating_sub(rng.below(3))..end)).unwrap();
                    done = end;
                    while !waiting.is_empty() && (done == 330 || rng.below(7) == 0) {
                        let declaration = models(waiting.swap_remove(rng.below(waiting.len())));
                        ragged.add_models(declaration.clone()).unwrap();
                        batched.observe(data.slice(0..done)).unwrap();
                        batched.add_models(declaration).unwrap();
                    }
                }
            });
            batched.observe(data.frame()).unwrap();
            assert_same(&json!(ragged.report()), &json!(batched.report()));
            assert!(!is_flawed || !at_once.report().doubts.is_empty());
            let actual = results(&ragged);
            let expected = results(&at_once);
            assert_same(&actual.0, &expected.0);
            assert_same(&actual.1, &expected.1);
        }
    }
}

/// With long blocks, many rows at once are summed by parts, and single rows never are.
#[test]
fn long_blocks_give_the_same_results_at_once_and_by_row() {
    let mut data = Data::draw(Process::Garch, &mut Rng::new(5), 300, 301);
    for value in data.0[1].1.iter_mut() {
        *value = 1e-2 + *value * 1e-4;
    }
    data.0[2].1[120] = -1e9;
    data.0[3].1[7] = f64::NAN;
    data.0[4].1[200] = f64::NEG_INFINITY;
    data.0[5].1.fill(0.0);
    for (score, replicates) in [("mean_return", 99), ("sharpe", 99), ("mean_return", 256)] {
        let keys = format!("score = '{score}'\nbootstrap = {{ block = 12, replicates = {replicates} }}\n{ALL_RETURNS}");
        let mut by_row = search(&keys);
        for row in 0..300 {
            _ = by_row.observe(data.slice(row..row + 1)).unwrap();
        }
        let [on_two, on_five] = [2, 5].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            json!(results(&pool.install(|| run(&keys, &data))))
        });
        assert_eq!(on_two, on_five);
        assert_same(&on_two, &json!(results(&by_row)));
    }
}

#[test]
fn batching_does_not_move_the_anytime_pvalue() {
    let data = market(1, 700);
    let sharpe = MARKET.replace("'mean_return'", "'sharpe'\nbenchmark.returns = '0'");
    for keys in [MARKET, &sharpe] {
        for worst_loss in ["", "worst_loss = 0.1"] {
            let keys = format!("{worst_loss}\n{keys}");
            let mut by_row = search(&keys);
            for row in 0..700 {
                _ = by_row.observe(data.slice(row..row + 1)).unwrap();
            }
            let expected = run(&keys, &data).report().pvalues;
            assert!(expected.anytime.unwrap() < 0.5);
            assert_eq!(by_row.report().pvalues, expected);
        }
    }
}

#[test]
fn a_strategy_posted_with_its_history_is_as_if_always_there() {
    for scheme in ["poisson", "stationary"] {
        let mut data = Data::draw(Process::Garch, &mut Rng::new(2), 400, 4);
        data.0[2].1[..30].fill(f64::NAN);
        let keys = format!(
            "bootstrap.scheme = '{scheme}'\nmodels = [{{ columns = {{ of = ['s0', 's1', 's3'], kind = 'returns' }} }}]"
        );
        let mut late = search(&keys);
        let part = |columns: std::ops::Range<usize>| Data(data.0[columns].to_vec());
        late.observe(part(0..2).slice(0..250)).unwrap();
        for added in [1, 0] {
            assert_eq!(
                late.add_series(part(2..3).slice(30..250), Some(realitycheck::Kind::Returns)).unwrap().accepted_models,
                added
            );
        }
        // A cumulative export that has gained a column brings that column's history too.
        assert_eq!(late.observe(data.slice(0..300)).unwrap().accepted_models, 1);
        late.observe(data.slice(300..400)).unwrap();
        let always = run(&format!("bootstrap.scheme = '{scheme}'\n{ALL_RETURNS}"), &data);
        assert_same(&json!(results(&late)), &json!(results(&always)));
    }
}

/// On a processor without AVX-512, both runs are the same one.
#[test]
fn vector_instructions_change_no_digit() {
    let mut data = market(3, 400);
    data.0[2].1[100] = f64::NAN;
    let folder = Folder::with_config(&config("target = 'return(price)'\nfeatures.slow = 'slope(price, 12)'"));
    folder.write("data.csv", data.csv(0..400));
    folder.write("models.json", Value::from(declarations("'squared_error'")).to_string());
    let [widest, narrower] = ["", "1"].map(|setting| {
        let mut check = folder.command("check --config search.toml --models models.json data.csv --json");
        check.env("REALITYCHECK_NO_AVX512", setting).output().unwrap().stdout
    });
    assert!(!widest.is_empty() && widest == narrower);
}
