//! The anytime p-value: its formulas, and its level while it is watched.

use std::f64::consts::FRAC_1_SQRT_2;

use rayon::prelude::*;

use crate::support::*;

/// The normal mixture over the rows since a model joined, straight from the formulas.
fn normal_mixture(f: &[f64], block: f64) -> f64 {
    if f.len() < 100 {
        return 1.0;
    }
    let n = f.len() as f64;
    let q = 1.0 / block;
    let sum: f64 = f.iter().sum();
    let d: Vec<f64> = (0..f.len()).map(|t| f[t] - if t == 0 { 0.0 } else { mean(&f[..t]) }).collect();
    let [long, short] = [q, 2.0 * q].map(|q| kernel(&d, (1.0 - q).max(0.0)));
    let skew = (1.0 - sum * power_sum(&d, 3) / power_sum(&d, 2).powi(2)).max(1.0);
    let variance = power_sum(f, 2).max(long).max(2.0 * long - short) * (1.0 + 2.0 / (n * q).sqrt()) * skew;
    let z = sum / (variance * (1.0 + 250.0 / n)).sqrt();
    (250.0 / (n + 250.0)).sqrt() * (z * z / 2.0).exp() * libm::erfc(-z * FRAC_1_SQRT_2)
}

/// One model's e-value, without a `worst_loss`.
fn e_value(f: &[f64], block: f64) -> f64 {
    let losses = f.iter().filter(|&&advantage| advantage < 0.0).count();
    normal_mixture(f, block).min(if losses < 10 { 1.0 } else { f64::INFINITY })
}

/// The p-value of a search of one model, given its e-value after any number of rows.
fn alone(rows: usize, e: impl Fn(usize) -> f64 + Sync) -> f64 {
    1.0 / (1..=rows).into_par_iter().map(|to| (e(to) + 1.0) / 2.0).reduce(|| 1.0, f64::max)
}

fn anytime(keys: &str, returns: &[f64]) -> f64 {
    run(&format!("{keys}\n{ALL_RETURNS}"), &Data::of([("a", returns.to_vec())])).report().pvalues.anytime.unwrap()
}

#[test]
fn a_model_is_no_evidence_until_its_tenth_loss() {
    let mut returns: Vec<f64> = Rng::new(1).normals(220).iter().map(|noise| 0.01 + noise / 1000.0).collect();
    for loss in 1..=10 {
        returns[20 * loss] = -0.03;
    }
    assert_eq!(anytime("", &returns[..200]), 1.0);
    let expected = alone(220, |to| e_value(&returns[..to], 10.0));
    assert!(expected < 0.5, "{expected}");
    assert_near(anytime("", &returns), expected, 1e-9 * expected);
}

/// The share of 200 searches of 30 models that ever alarm in 3,000 rows.
fn alarms(worthless: &Worthless, keys: &str) -> f64 {
    let alarms = |&seed: &u64| {
        let data = worthless.draw(&mut Rng::new(seed), 3000, 30);
        run(&format!("bootstrap.replicates = 1\n{keys}\n{ALL_RETURNS}"), &data).report().pvalues.anytime <= Some(0.05)
    };
    (0..200).into_par_iter().filter(alarms).count() as f64 / 200.0
}

#[test]
fn small_gains_and_rare_losses_raise_no_alarm() {
    let days = Days::simulated();
    for worthless in [
        Worthless::short_puts(&days, 0.01..0.03, 30),
        Worthless::RareLosses { gain: 0.005, one_in: 20, noise: 0.0 },
        Worthless::RareLosses { gain: 0.001, one_in: 100, noise: 0.0 },
    ] {
        let rate = alarms(&worthless, "");
        assert!(rate <= 0.05, "{rate}");
    }
}

/// The bettors' mean wealth.
fn wealth(f: &[f64], worst_loss: &[f64]) -> f64 {
    let product = |stake: f64| -> f64 {
        f.iter().zip(worst_loss).map(|(advantage, loss)| (1.0 + stake * advantage / loss).max(0.0)).product()
    };
    (0..8).map(|halvings| product(0.9 / 2f64.powi(halvings))).sum::<f64>() / 8.0
}

#[test]
fn a_worst_loss_caps_the_evidence_at_the_bettors_wealth() {
    let noisy: Vec<f64> = Rng::new(2).normals(250).iter().map(|noise| 0.005 + noise / 100.0).collect();
    let lossless: Vec<f64> = noisy.iter().map(|value| value.abs()).collect();
    // The bets bind; the mixture binds; no loss is awaited; the boldest bettors are wiped out.
    for (returns, loss) in [(&noisy, 0.25), (&noisy, 0.03), (&lossless, 0.25), (&noisy, 0.004)] {
        let e = |to: usize| normal_mixture(&returns[..to], 10.0).min(wealth(&returns[..to], &[loss; 250]));
        let expected = alone(250, e);
        assert!(expected < 0.5, "{expected}");
        assert_near(anytime(&format!("worst_loss = {loss}"), returns), expected, 1e-9 * expected);
    }
}

#[test]
fn under_sharpe_a_worst_loss_is_scaled_as_the_return_is() {
    let returns: Vec<f64> = Rng::new(3).normals(250).iter().map(|noise| 0.005 + noise / 100.0).collect();
    let scales: Vec<f64> = (0..250).map(|t| if t < 10 { 1.0 } else { deviation(&returns[..t]) }).collect();
    let f: Vec<f64> = (0..250).map(|t| if t < 10 { 0.0 } else { returns[t] / scales[t] }).collect();
    let losses: Vec<f64> = scales.iter().map(|scale| 0.25 / scale).collect();
    let expected = alone(250, |to| normal_mixture(&f[..to], 10.0).min(wealth(&f[..to], &losses)));
    assert!(expected < 0.5, "{expected}");
    assert_near(anytime("score = 'sharpe'\nworst_loss = 0.25", &returns), expected, 1e-9 * expected);
}

#[test]
fn a_worst_loss_that_cannot_hold_is_refused() {
    let folder = Folder::new();
    folder.write("data.csv", market(1, 30).csv(0..30));
    let check = |flags: &str| folder.run(&format!("check data.csv --kind returns {flags}"));
    for loss in ["0", "-0.25", "inf", "nan"] {
        check(&format!("--worst-loss {loss}")).fails(2, &["--worst-loss", "above 0"]);
    }
    check("--worst-loss 0.25 --score sharpe --benchmark a").fails(2, &["sharpe", "no bound"]);
    folder.write("search.toml", config("worst_loss = 0.25\nscore = 'sharpe'\nbenchmark.returns = 'a'"));
    folder.run("validate search.toml").fails(2, &["worst_loss", "no bound"]);
}

#[test]
fn only_a_worst_loss_allows_for_rare_losses_behind_noise() {
    let worthless = Worthless::RareLosses { gain: 0.001, one_in: 100, noise: 0.002 };
    let without = alarms(&worthless, "");
    let with = alarms(&worthless, "worst_loss = 0.25");
    assert!(without > 0.5 && with <= 0.05, "{without}, and {with} with it");
}

#[test]
fn the_anytime_pvalue_follows_its_formula_over_cohorts() {
    let mut data = Data::draw(Process::Ar1, &mut Rng::new(5), 260, 4);
    // The edges fade, so the largest sum comes inside a batch.
    for (column, edge) in [0.45, -0.2, 0.5, 0.6].into_iter().enumerate() {
        for (t, value) in data.0[column].1.iter_mut().enumerate() {
            *value += if t < 200 { edge } else { -1.0 };
        }
    }
    for (score, block) in [("mean_return", 1.0), ("mean_return", 1.5), ("mean_return", 6.0), ("sharpe", 4.0)] {
        let mut search = search(&format!(
            "score = '{score}'\nbootstrap.block = {block}\nmodels = [{{ returns = 's0' }}, {{ returns = 's1' }}]"
        ));
        search.observe(data.slice(0..40)).unwrap();
        for column in ["s2", "s3"] {
            _ = search.add_models(models(json!({ "returns": column }))).unwrap();
        }
        search.observe(data.slice(40..260)).unwrap();
        let standardised =
            |r: &[f64], t: usize| if t < 10 { 0.0 } else { r[t] / (kernel(&centred(&r[..t]), 0.0) / t as f64).sqrt() };
        let f: Vec<Vec<f64>> = data
            .0
            .iter()
            .map(|(_, r)| (0..260).map(|t| if score == "sharpe" { standardised(r, t) } else { r[t] }).collect())
            .collect();
        let e = |model: usize, from: usize, to: usize| e_value(&f[model][from..to], block);
        let mixture = |to: usize| (e(0, 0, to) + e(1, 0, to)) / 4.0 + (e(2, 40, to) + e(3, 40, to)) / 12.0 + 1.0 / 3.0;
        let expected = 1.0 / (41..=260).into_par_iter().map(mixture).reduce(|| 1.0, f64::max);
        assert!(expected < 0.5 && expected < 0.5 / mixture(260), "{expected}");
        assert_near(search.report().pvalues.anytime.unwrap(), expected, 1e-9 * expected);
    }
}

#[test]
fn history_alone_never_moves_the_anytime_pvalue() {
    let mut data = Data::draw(Process::Independent, &mut Rng::new(6), 500, 1);
    data.shift(0, 1.0);
    let mut search = run("", &data);
    search.add_models(models(json!({ "returns": "s0" }))).unwrap();
    assert_eq!(
        (search.report().pvalues.anytime, search.report().pvalues.reality_check),
        (Some(1.0), Some(1.0 / 1001.0))
    );
}

#[test]
fn only_the_anytime_pvalue_survives_being_watched() {
    for (process, chases) in
        Process::ALL.map(|process| (process, false)).into_iter().chain([(Process::Independent, true)])
    {
        let watch = Watch { process, rows: 1000, replicates: 99, chases };
        let runs: Vec<_> = (0..100).into_par_iter().map(|seed| watch.run(seed)).collect();
        let alarms = |test: usize| runs.iter().filter(|first| first[test].is_some()).count();
        assert!(alarms(5) <= 5 && alarms(0) > 10, "{process:?}: anytime {}, Reality Check {}", alarms(5), alarms(0));
    }
}
