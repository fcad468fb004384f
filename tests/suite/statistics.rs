//! The tests' size and power, and their figures against slow, independent formulas.

use rayon::prelude::*;

use crate::support::*;

#[test]
fn the_five_percent_test_has_its_size() {
    for process in [Process::Independent, Process::Garch] {
        let rejects = |seed: &u64| {
            let keys = format!("bootstrap = {{ replicates = 199, seed = {seed} }}\n{ALL_RETURNS}");
            run(&keys, &Data::draw(process, &mut Rng::new(*seed), 1000, 10)).report().pvalues.reality_check.unwrap()
                <= 0.05
        };
        let rate = (0..2000).into_par_iter().filter(rejects).count() as f64 / 2000.0;
        println!("{process:?}: {rate}");
        assert!((0.03..=0.07).contains(&rate), "{process:?}: {rate}");
    }
}

#[test]
fn a_planted_edge_is_found_by_every_test() {
    let mut data = Data::draw(Process::Garch, &mut Rng::new(1), 2000, 100);
    data.shift(37, 0.2);
    for score in ["mean_return", "sharpe"] {
        let report = run(&format!("score = '{score}'\n{ALL_RETURNS}"), &data).report();
        assert!(listed(report.pvalues).iter().all(|p| p.unwrap() < 0.01), "{report:?}");
        assert_eq!((&*report.best.unwrap().id, &report.superior[..]), ("s37", &["s37".to_string()][..]));
    }
}

/// Strategies from clearly poor to fairly good, of unequal risk.
fn mixed_strategies() -> Data {
    let mut data = Data::draw(Process::Ar1, &mut Rng::new(2), 400, 8);
    for (column, edge) in [0.17, 0.12, 0.05, 0.0, -0.06, -0.1, -0.4, -0.6].into_iter().enumerate() {
        data.0[column].1 =
            centred(&data.0[column].1).iter().map(|value| (value + edge) * (1.0 + column as f64 / 9.0)).collect();
    }
    data
}

/// Politis and Romano's resampling, index by index.
fn resample(rng: &mut Rng, rows: usize, block: f64) -> Vec<usize> {
    let mut index = rng.below(rows);
    let next = |_| {
        index = if rng.uniform() < 1.0 / block { rng.below(rows) } else { (index + 1) % rows };
        index
    };
    (0..rows).map(next).collect()
}

#[test]
fn every_scheme_agrees_with_a_textbook_stationary_bootstrap() {
    const DRAWS: usize = 20_000;
    let data = mixed_strategies();
    let mut rng = Rng::new(3);
    let means: Vec<f64> = data.0.iter().map(|(_, f)| mean(f)).collect();
    let errors: Vec<f64> = data.0.iter().map(|(_, f)| kernel(&centred(f), 0.9).sqrt() / 400.0).collect();
    let t: Vec<f64> = means.iter().zip(&errors).map(|(mean, error)| mean / error).collect();
    let deviations = |rows: Vec<usize>| {
        Vec::from_iter(
            data.0.iter().zip(&means).map(|((_, f), mean)| rows.iter().map(|&row| f[row]).sum::<f64>() / 400.0 - mean),
        )
    };
    let draws: Vec<Vec<f64>> = (0..DRAWS).map(|_| deviations(resample(&mut rng, 400, 10.0))).collect();
    let share = |observed: f64, term: &dyn Fn(usize, f64) -> f64| {
        draws
            .iter()
            .filter(|draw| draw.iter().enumerate().any(|(k, &deviation)| term(k, deviation) >= observed))
            .count() as f64
            / DRAWS as f64
    };
    let poor = -(2.0 * 400f64.ln().ln()).sqrt();
    let expected = [
        share(means[0], &|_, deviation| deviation),
        share(means[0], &|k, deviation| if k == 0 { deviation } else { f64::NEG_INFINITY }),
        share(t[0], &|k, deviation| deviation / errors[k] + t[k].min(0.0)),
        share(t[0], &|k, deviation| deviation / errors[k] + if t[k] <= poor { t[k] } else { 0.0 }),
        share(t[0], &|k, deviation| deviation / errors[k]),
    ];
    assert!(
        expected[2] + 0.02 < expected[3] && expected[3] + 0.02 < expected[4],
        "the three SPA p-values must differ: {expected:?}"
    );
    // Fixed blocks weigh lags by another kernel, so they agree only roughly.
    for (scheme, tolerance) in
        [("poisson", 0.02), ("gaussian", 0.02), ("stationary", 0.02), ("circular", 0.04), ("moving", 0.04)]
    {
        let bootstrap = format!("bootstrap = {{ scheme = '{scheme}', replicates = {DRAWS}, correction = false }}");
        let search = run(&format!("{bootstrap}\n{ALL_RETURNS}"), &data);
        for (p, expected) in listed(search.report().pvalues).iter().zip(expected) {
            assert_near(p.unwrap(), expected, tolerance);
        }
        let mut floor: f64 = 0.0;
        for (k, model) in search.models().iter().enumerate() {
            assert_near(model.t.unwrap(), t[k], 1e-9);
            floor = floor
                .max(share(t[k], &|j, deviation| if t[j] <= t[k] { deviation / errors[j] } else { f64::NEG_INFINITY }));
            assert_near(model.stepdown_pvalue.unwrap(), floor, tolerance);
        }
    }
}

#[test]
fn sharpe_agrees_with_resampling_the_ratio_itself() {
    let data = mixed_strategies();
    let mut rng = Rng::new(4);
    let ratios = |rows: &[usize]| {
        let moment = |f: &[f64], power: i32| rows.iter().map(|&row| f[row].powi(power)).sum::<f64>() / 400.0;
        let all =
            Vec::from_iter(data.0.iter().map(|(_, f)| moment(f, 1) / (moment(f, 2) - moment(f, 1).powi(2)).sqrt()));
        Vec::from_iter(all.iter().map(|ratio| ratio - all[3]))
    };
    let observed = ratios(&Vec::from_iter(0..400));
    let draws: Vec<_> = (0..20_000).map(|_| ratios(&resample(&mut rng, 400, 10.0))).collect();
    let expected =
        draws.iter().filter(|draw| draw.iter().zip(&observed).any(|(draw, own)| draw - own >= observed[0])).count()
            as f64
            / 20_000.0;
    let search =
        run(&format!("score = 'sharpe'\nbenchmark.returns = 's3'\nbootstrap.replicates = 20000\n{ALL_RETURNS}"), &data);
    assert_near(search.report().pvalues.reality_check.unwrap(), expected, 0.02);
    assert_near(search.report().best.unwrap().advantage, sharpe(data.column("s0")) - sharpe(data.column("s3")), 1e-12);
    let error = mean(&Vec::from_iter(draws.iter().map(|draw| (draw[0] - observed[0]).powi(2)))).sqrt();
    assert_near(search.models()[0].t.unwrap() * error / observed[0], 1.0, 0.03);
}

#[test]
fn critical_values_and_the_superior_set_agree_with_the_pvalues() {
    for (seed, level) in (0..60).zip([0.05, 0.2, 0.45].into_iter().cycle()) {
        let mut data = Data::draw(Process::Independent, &mut Rng::new(seed), 100, 4);
        for column in 0..4 {
            data.shift(column, (seed % 5 * (column as u64 + 1)) as f64 / 30.0);
        }
        let search = run(&format!("level = {level}\nbootstrap.replicates = 99\n{ALL_RETURNS}"), &data);
        let report = search.report();
        let mut table = search.models();
        table.sort_by(|a, b| b.corrected_t.unwrap().total_cmp(&a.corrected_t.unwrap()));
        assert_eq!(
            report.pvalues.reality_check.unwrap() <= level,
            report.best.unwrap().advantage > report.critical_values.reality_check.unwrap()
        );
        assert_eq!(
            report.pvalues.spa.unwrap() <= level,
            table[0].corrected_t.unwrap() > report.critical_values.spa.unwrap()
        );
        let rejected =
            table.into_iter().filter(|model| model.stepdown_pvalue.unwrap() <= level && model.t.unwrap() > 0.0);
        assert_eq!(report.superior, Vec::from_iter(rejected.map(|model| model.id)));
    }
}

#[test]
fn the_block_length_advice_fits_an_autoregression_and_warns() {
    let mut x = Rng::new(7).normals(20_000);
    for t in 1..x.len() {
        x[t] += 0.7 * x[t - 1];
    }
    let folder = Folder::new();
    folder.write("x.csv", Data::of([("x", x)]).csv(0..20_000));
    let check = |block| folder.run(&format!("check x.csv --kind returns --json --replicates 9 --block {block}")).json();
    // Politis and White's optimum for an AR(1) is (2ρ / (1 − ρ²))^(2/3) × n^(1/3).
    let optimum = (1.4f64 / 0.51).powf(2.0 / 3.0) * 20_000f64.cbrt();
    assert_near(number(&check(5)["block_length"]["advised"]), optimum, 0.2 * optimum);
    assert!(check(5)["warnings"][0].as_str().unwrap().contains("far below"));
    assert_eq!(check(50)["warnings"], json!([]));
}
