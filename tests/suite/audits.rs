//! The audits against slow formulas, and against what their papers prove.

use rayon::prelude::*;
use realitycheck::audit::{self, Mining};

use crate::support::*;

fn audit(name: &str, keys: &str, data: &Data) -> Value {
    audit::run(&run(keys, data).snapshot(), name).unwrap()
}

fn squares(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(|value| value * value).sum()
}

fn residuals(columns: &[Vec<f64>], target: &[f64]) -> Vec<f64> {
    let fit = qr_fit(columns, target);
    (0..target.len()).map(|t| target[t] - predict(&fit, columns.iter().map(|column| column[t]))).collect()
}

/// Six candidates, and a target that follows the first of them by `slope`.
fn mine(seed: u64, rows: usize, slope: f64) -> Data {
    let mut rng = Rng::new(seed);
    let mut data = Data::draw(Process::Independent, &mut rng, rows, 6);
    let y = (0..rows).map(|t| slope * data.0[0].1[t.max(1) - 1] + rng.normal()).collect();
    data.0.push(("y".into(), y));
    data
}

const MINING: &str = "target = 'y'\nbootstrap.block = 1\n[search.audit.max_r2]\nof = ['s*']";

#[test]
fn max_r2_matches_separate_regressions() {
    let data = mine(1, 150, 0.5);
    let keys = format!("{MINING}\nfree = ['s0']\nsizes = [2]");
    let y = &data.column("y")[1..];
    let lagged = |column: usize| data.0[column].1[..149].to_vec();
    let unexplained =
        |columns: &[usize]| squares(residuals(&Vec::from_iter(columns.iter().map(|&column| lagged(column))), y));
    let pairs: Vec<[usize; 3]> = (1..6).flat_map(|a| (a + 1..6).map(move |b| [0, a, b])).collect();
    let best = pairs.iter().min_by(|a, b| unexplained(*a).total_cmp(&unexplained(*b))).unwrap();
    let t = |set: &[usize; 3]| ((unexplained(&set[1..]) / unexplained(set) - 1.0) * 145.0).sqrt();
    let result = &audit("max_r2", &keys, &data)["size_2"];
    assert_eq!((&result["models"], &result["best"]), (&json!(10), &json!(format!("s{}+s{}", best[1], best[2]))));
    assert_near(number(&result["r2"]), 1.0 - unexplained(best) / unexplained(&[]), 1e-12);
    assert_near(number(&result["gain"]["value"]), (unexplained(&[0]) - unexplained(best)) / unexplained(&[]), 1e-12);
    assert_near(number(&result["max_f"]["value"]), (unexplained(&[0]) / unexplained(best) - 1.0) * 145.0 / 2.0, 1e-9);
    assert_near(number(&result["min_t"]["s0"]["value"]), pairs.iter().map(t).fold(f64::INFINITY, f64::min), 1e-9);

    // The general interface sees the same fits, and the same replicates.
    let mining = Mining::new(&run(&keys, &data).snapshot()).unwrap();
    let largest = mining.distribution(2, |fits| fits.iter().map(|fit| fit.r2).fold(0.0, f64::max)).unwrap();
    assert_near(largest.critical_value(0.05).unwrap(), number(&result["critical_value"]), 1e-12);
    assert_near(
        mining.distribution(2, |fits| fits[0].coefficients[2]).unwrap().observed,
        qr_fit(&[lagged(0), lagged(1), lagged(2)], y)[3],
        1e-12,
    );
    let likelihood = -0.5 * (1.0 + (std::f64::consts::TAU * unexplained(&pairs[0]) / 149.0).ln());
    assert_near(mining.distribution(2, |fits| fits[0].log_likelihood).unwrap().observed, likelihood, 1e-12);
}

#[test]
fn max_r2_and_its_gain_have_their_size() {
    for (slope, free, figure) in [(0.0, "", "/size_2/pvalue"), (1.0, "free = ['s0']", "/size_2/gain/pvalue")] {
        let pvalue = |seed| {
            number(
                audit(
                    "max_r2",
                    &format!("{MINING}\nsizes = [2]\nreplicates = 199\nseed = {seed}\n{free}"),
                    &mine(seed, 300, slope),
                )
                .pointer(figure)
                .unwrap(),
            )
        };
        let rate = (0..600).into_par_iter().filter(|&seed| pvalue(seed) <= 0.1).count() as f64 / 600.0;
        // Three standard errors.
        assert_near(rate, 0.1, 0.037);
    }
}

#[test]
fn refit_gives_calhouns_statistic_for_a_benchmark_with_regressors() {
    let data = mine(2, 140, 0.5);
    let scored = 40..140;
    let keys = "target = 'y'\nfrom = 1\nwarmup = 39\nscore = 'clark_west'\nbenchmark.regressors = ['s0']
        models = [{ id = 'm', regressors = ['s0', 's1'], window = 20 }]\naudit.refit = { replicates = 19 }";
    let y = data.column("y");
    let x = data.column("s0");
    let other = data.column("s1");
    let forecast = |t: usize, from: usize, columns: &[&[f64]]| {
        predict(
            &qr_fit(&Vec::from_iter(columns.iter().map(|column| column[from - 1..t - 1].to_vec())), &y[from..t]),
            columns.iter().map(|column| column[t - 1]),
        )
    };
    let (base, own): (Vec<f64>, Vec<f64>) =
        scored.clone().map(|t| (forecast(t, 1, &[x]), forecast(t, t - 20, &[x, other]))).unzip();
    let over =
        |value: &dyn Fn(usize, usize) -> f64| Vec::from_iter(scored.clone().enumerate().map(|(i, t)| value(i, t)));
    let f = over(&|i, t| (y[t] - base[i]).powi(2) - (y[t] - own[i]).powi(2) + (base[i] - own[i]).powi(2));
    // With x centred, X′X is diagonal.
    let z = |t: usize| x[t - 1] - mean(&x[..139]);
    let loadings = [
        mean(&over(&|i, _| base[i] - own[i])),
        mean(&over(&|i, t| (base[i] - own[i]) * z(t))) / (squares((1..140).map(z)) / 139.0),
    ];
    let g = over(&|i, t| 2.0 * (loadings[0] + loadings[1] * z(t)) * (y[t] - base[i]));
    let covariance = |a: &[f64], b: &[f64]| (0..100).map(|i| (a[i] - mean(a)) * (b[i] - mean(b))).sum::<f64>() / 99.0;
    let lambda = 1.0 - (100.0f64 / 39.0).ln_1p() * 39.0 / 100.0;
    let expected =
        10.0 * mean(&f) / (covariance(&f, &f) + 2.0 * lambda * (covariance(&f, &g) + covariance(&g, &g))).sqrt();
    assert_near(number(&audit("refit", keys, &data)["statistics"]["m"]), expected, 1e-9);
}

#[test]
fn refitting_repairs_the_size_that_estimation_error_ruins() {
    let runs: Vec<_> = (0..150).into_par_iter().map(|seed| calhoun(seed, 300, 200, 59)).collect();
    let [plain, refit] = [0, 1].map(|test| runs.iter().filter(|run| run[test]).count() as f64 / 150.0);
    // The paper has 51.2% and 7.3%; these are three standard errors.
    assert_near(plain, 0.512, 0.123);
    assert_near(refit, 0.073, 0.064);
}

#[test]
fn refit_finds_an_edge_under_every_scheme_and_screens_out_the_poor() {
    for (scheme, score) in [("stationary", "squared_error"), ("circular", "direction"), ("moving", "sharpe")] {
        let keys = format!(
            "target = 'y'\nscore = '{score}'\nmodels = [{{ regressors = ['s0'] }}, {{ regressors = ['s1'], window = 'fixed' }}, {{ id = 'poor', forecast = '-lag(s0, 1)' }}]
            [search.audit.refit]\nscheme = '{scheme}'\nreplicates = 199"
        );
        let result = audit("refit", &keys, &mine(3, 600, 0.8));
        assert_eq!(
            (&result["superior"], &result["stepdown_pvalues"]["poor"]),
            (&json!(["s0"]), &json!(1.0)),
            "{result}"
        );
        assert!(number(&result["screened_out"]) >= 1.0);
        assert_eq!(
            audit("refit", &format!("{keys}\ntwo_sided = true"), &mine(3, 600, 0.8))["inferior"],
            json!(["poor"])
        );
    }
}

#[test]
fn augmenting_shrinks_the_variance_as_theorems_2_and_3_say() {
    for (columns, expected) in [(1, 0.4), (60, 0.4 / 0.7)] {
        let slopes: Vec<_> = (0..1000).into_par_iter().map(|seed| faust_wright(seed, 200, columns, 0.6)).collect();
        let ratio = squares(slopes.iter().map(|slopes| slopes[1])) / squares(slopes.iter().map(|slopes| slopes[0]));
        // Three standard errors of the ratio.
        assert_near(ratio / expected, 1.0, 0.17);
    }
}

/// A two-row outcome that the surprises `news` explain much of, after the fact.
fn surprised(seed: u64) -> Data {
    let mut rng = Rng::new(seed);
    let x = Process::Ar1.draw(&mut rng, 240);
    let news = rng.normals(240);
    let idle = rng.normals(240);
    let y: Vec<f64> = (0..240)
        .map(|t| if t < 2 { f64::NAN } else { 0.3 * x[t - 2] + news[t] + news[t - 1] + 0.5 * rng.normal() })
        .collect();
    Data::of([("twice", y.iter().map(|y| 2.0 * y).collect()), ("y", y), ("x", x), ("news", news), ("idle", idle)])
}

fn augmentation(augment: &str, settings: &str, data: &Data) -> Value {
    let keys = format!(
        "target = 'y'\nhorizon = 2\nwarmup = 60\nbenchmark.regressors = ['x']\nmodels = [{{ id = 'm', regressors = ['x'], augment = {augment} }}]
        [search.audit.augmentation]\nreplicates = 99\n{settings}"
    );
    let search = run(&keys, data);
    let mut result = audit::run(&search.snapshot(), "augmentation").unwrap()["m"].take();
    result["live_advantage"] = search.models()[0].advantage.into();
    result
}

#[test]
fn augmentation_matches_direct_formulas_and_the_live_model() {
    let data = surprised(4);
    let result = augmentation("['sum(news, 2)']", "factor_targets = ['y', 'twice']\nresample = 'surprises'", &data);
    let y = &data.column("y")[2..];
    let x = data.column("x")[..238].to_vec();
    let w: Vec<f64> = data.column("news")[1..].windows(2).map(|pair| pair[0] + pair[1]).collect();
    let columns = [x.clone(), w.clone()];
    assert_same(&result["augmented_coefficients"], &json!(qr_fit(&columns, y)));
    assert_same(&result["baseline_coefficients"], &json!(qr_fit(&columns[..1], y)));
    // A coefficient is linear in the targets, so a unit target gives each row's weight.
    let errors = |columns: &[Vec<f64>], target: &[f64]| {
        let weights = |t: usize| qr_fit(columns, &Vec::from_iter((0..238).map(|s| f64::from(s == t))));
        let parts: Vec<Vec<f64>> = residuals(columns, target)
            .iter()
            .enumerate()
            .map(|(t, e)| weights(t).iter().map(|weight| weight * e).collect())
            .collect();
        let bartlett = |s: usize, t: usize| (1.0 - s.abs_diff(t) as f64 / 3.0).max(0.0);
        Vec::from_iter((0..=columns.len()).map(|j| {
            (0..238 * 238)
                .map(|i| bartlett(i / 238, i % 238) * parts[i / 238][j] * parts[i % 238][j])
                .sum::<f64>()
                .sqrt()
        }))
    };
    assert_same(&result["augmented_errors"], &json!(errors(&columns, y)));
    assert_same(&result["wald"]["phi"], &json!((qr_fit(&columns, y)[2] / errors(&columns, y)[2]).powi(2)));
    assert_same(
        &result["wald"]["gamma"],
        &json!((qr_fit(&columns[..1], &w)[1] / errors(&columns[..1], &w)[1]).powi(2)),
    );
    assert_same(&result["advantage"], &result["live_advantage"]);
    // A factor that is a multiple of the target restricts nothing.
    assert_same(&result["restricted"]["relative_rmspe"], &result["relative_rmspe"]);
    assert_eq!(result["pvalues"]["phi"], 0.01);
    assert_eq!(augmentation("['lag(x, 2) + idle']", "", &data)["pvalues"]["gamma"], 0.01);

    // All the components together span the columns, and one can stand for two that are alike.
    let both = "['sum(news, 2)', 'sum(idle, 2)']";
    assert_same(&augmentation(both, "components = 2", &data)["advantage"], &augmentation(both, "", &data)["advantage"]);
    assert_same(
        &augmentation("['sum(news, 2)', '-3 * sum(news, 2)']", "components = 1", &data)["advantage"],
        &result["advantage"],
    );
}

#[test]
fn augmentation_tests_have_their_size() {
    for resample in ["blocks", "surprises"] {
        let results: Vec<_> = (0..200)
            .into_par_iter()
            .map(|seed| {
                augmentation("['sum(idle, 2)']", &format!("resample = '{resample}'\nseed = {seed}"), &surprised(seed))
            })
            .collect();
        for test in ["gamma", "phi", "relative_rmspe"] {
            // Three standard errors.
            assert_near(
                results.iter().filter(|result| number(&result["pvalues"][test]) <= 0.2).count() as f64 / 200.0,
                0.2,
                0.085,
            );
        }
    }
}

#[test]
fn subsampling_matches_a_regression_in_every_window() {
    let data = mine(5, 200, 0.2);
    let result = audit(
        "subsampling",
        "target = 'y'\naudit.subsampling = { regressor = 's0', horizons = [1, 4], block = 30, calibrate = false, level = 0.1 }",
        &data,
    );
    let x = data.column("s0");
    let y = data.column("y");
    let sums = |values: &[f64], length: usize| values.windows(length).map(|run| run.iter().sum()).collect::<Vec<f64>>();
    let slopes = |x: &[f64], y: &[f64], length: usize| {
        Vec::from_iter(x.windows(length).zip(y.windows(length)).map(|(x, y)| qr_fit(&[x.to_vec()], y)[1]))
    };
    let roots = |x: &[f64], y: &[f64]| {
        Vec::from_iter(slopes(x, y, 30).iter().map(|slope| (slope - slopes(x, y, 196)[0]) * (30.0f64 / 196.0).sqrt()))
    };
    let quantile = |mut values: Vec<f64>, share: f64| {
        values.sort_by(f64::total_cmp);
        values[(0..).find(|rank| (rank + 1) as f64 >= share * values.len() as f64).unwrap()]
    };
    for (name, x, y) in
        [("intervals", x[..196].to_vec(), sums(&y[1..], 4)), ("reorganized", sums(&x[..199], 4), y[4..].to_vec())]
    {
        let interval = &result[name][1];
        let slope = slopes(&x, &y, 196)[0];
        let roots = roots(&x, &y);
        assert_same(&json!([interval["pairs"], interval["slope"]]), &json!([196, slope]));
        assert_same(&interval["upper"], &json!(slope + quantile(roots.iter().map(|root| root.abs()).collect(), 0.9)));
        assert_same(&interval["one_sided"]["lower"], &json!(slope - quantile(roots.clone(), 0.9)));
        assert_same(&interval["equal_tailed"]["upper"], &json!(slope - quantile(roots, 0.05)));
    }
    let near = &y[1..197];
    let far = sums(&y[1..], 4);
    let norm = slopes(&x[..196], near, 196)[0].hypot(slopes(&x[..196], &far, 196)[0] / 4.0);
    let beyond = roots(&x[..196], near)
        .iter()
        .zip(roots(&x[..196], &far))
        .filter(|(near, far)| near.hypot(far / 4.0) >= norm)
        .count();
    assert_same(
        &json!([result["joint"]["norm"], result["joint"]["pvalue"]]),
        &json!([norm, (beyond + 1) as f64 / 168.0]),
    );
}

#[test]
fn calibrated_subsampling_covers_where_gmm_does_not() {
    let runs: Vec<_> = (0..200).into_par_iter().map(|seed| wolf(seed, &[24], 100)[0]).collect();
    let [gmm, subsampling] = [0, 1].map(|method| runs.iter().filter(|run| run[method]).count() as f64 / 200.0);
    assert!(gmm < 0.9 && subsampling >= 0.9, "GMM {gmm}, subsampling {subsampling}");
}

#[test]
fn the_confidence_set_keeps_the_best_and_its_duplicates() {
    let mut data = Data::draw(Process::Independent, &mut Rng::new(6), 500, 80);
    for column in 0..80 {
        data.shift(column, if column < 2 { 1.0 } else { 0.5 - column as f64 / 50.0 });
    }
    data.0[1].1 =
        data.0[0].1.iter().zip(&data.0[1].1).map(|(a, b)| a + (b - mean(&data.0[1].1)) / 10.0 - 0.001).collect();
    data.0.extend([("copy".into(), data.0[0].1.clone()), ("poor copy".into(), data.0[2].1.clone())]);
    for statistic in ["range", "max"] {
        let result = audit(
            "confidence_set",
            &format!("{ALL_RETURNS}\naudit.confidence_set = {{ statistic = '{statistic}', benchmark = true }}"),
            &data,
        );
        assert_eq!(result["included"], json!(["s0", "copy", "s1"]));
        let pvalues = &result["pvalues"];
        assert_eq!(
            (&pvalues["s0"], &pvalues["copy"], &pvalues["s2"]),
            (&json!(1.0), &json!(1.0), &pvalues["poor copy"])
        );
        assert_eq!(result["excluded"].as_array().unwrap().len(), 80);
    }
}

#[test]
fn an_audit_that_cannot_run_says_why_and_harms_nothing() {
    let audits =
        "audit = { max_r2.of = ['*'], augmentation = {}, subsampling.regressor = 'nothing', confidence_set = {} }";
    let folder = Folder::with_config(&config(&format!("{ALL_RETURNS}\n{audits}")));
    let data = mine(7, 100, 0.0);
    let daemon = folder.serve("");
    daemon.post("observations", data.csv(0..100)).ok();
    let report = eventually("the audits", || {
        Some(daemon.report()).filter(|report| report["audits"].as_object().unwrap().len() == 4)
    });
    for (name, why) in [("max_r2", "target"), ("augmentation", "has `augment`"), ("subsampling", "column `nothing`")] {
        assert!(report["audits"][name]["error"].as_str().unwrap().contains(why), "{report}");
        assert_eq!(daemon.metric(&format!(r#"audit_success{{audit="{name}",search="s"}}"#)), Some(0.0));
    }
    folder.write("data.csv", data.csv(0..100));
    assert_same(&report["audits"], &folder.run("check --config search.toml data.csv --json").json()["audits"]);
    assert_eq!(
        (&report["audit_runs"]["confidence_set"]["scored"], report["pvalues"]["spa"].is_number()),
        (&json!(100), true)
    );
}

#[test]
fn rows_and_scrapes_are_served_while_an_audit_runs() {
    let audit = "[search.audit.max_r2]\nof = ['s*']\nsizes = [4]\nreplicates = 1000000";
    let folder = Folder::with_config(&config(&format!(
        "target = 's0'\nwarmup = 10\nmodels = [{{ regressors = ['s1'] }}]\n{audit}"
    )));
    let daemon = folder.serve("");
    let data = Data::draw(Process::Independent, &mut Rng::new(8), 400, 70);
    daemon.post("observations", data.csv(0..300)).ok();
    let cpu = || {
        daemon
            .get("/metrics")
            .text
            .lines()
            .find_map(|line| line.strip_prefix("process_cpu_seconds_total ")?.parse::<f64>().ok())
    };
    // Nothing else here takes a second of processor time, and this audit would take hours.
    eventually("the audit to be at work", || cpu().is_none_or(|seconds| seconds >= 1.0).then_some(()));
    for row in 300..400 {
        daemon.post("observations", data.csv(row..row + 1)).ok();
        assert_eq!(daemon.metric(r#"observations{search="s"}"#), Some(row as f64 + 1.0));
    }
    assert_eq!(daemon.report()["audits"], json!({}));
    daemon.stop();
}
