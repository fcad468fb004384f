//! Each score against its formula.

use std::f64::consts::TAU;

use realitycheck::{Config, Frame, Search};

use crate::support::*;

fn assert_scores(search: &Search, benchmark: f64, model: f64) {
    let report = search.report();
    assert_near(report.benchmark.score.unwrap(), benchmark, 1e-12);
    assert_near(report.best.unwrap().advantage, model - benchmark, 1e-12);
}

#[test]
fn forecast_scores_follow_their_formulas() {
    let data = Data::draw(Process::Independent, &mut Rng::new(1), 200, 3);
    let y = data.column("s0");
    let base = data.column("s1");
    let own = data.column("s2");
    type Formula = fn(f64, f64, f64) -> f64;
    let formulas: [(&str, Formula); 7] = [
        ("'squared_error'", |y, f, _| -(y - f).powi(2)),
        ("'absolute_error'", |y, f, _| -(y - f).abs()),
        ("{ quantile = 0.05 }", |y, f, _| if y >= f { -0.05 * (y - f) } else { -0.95 * (f - y) }),
        ("'direction'", |y, f, _| f64::from(y * f > 0.0)),
        ("'clark_west'", |y, f, base| -(y - f).powi(2) + (base - f).powi(2)),
        ("'mean_return'", |y, f, _| f.signum() * y),
        ("'mean_return'\nhorizon = 3", |y, f, _| f.signum() * y),
    ];
    for (score, formula) in formulas {
        let search = run(
            &format!("target = 's0'\nscore = {score}\nbenchmark.forecast = 's1'\nmodels = [{{ forecast = 's2' }}]"),
            &data,
        );
        let [benchmark, model] =
            [base, own].map(|f| mean(&Vec::from_iter((0..200).map(|t| formula(y[t], f[t], base[t])))));
        assert_scores(&search, benchmark, model);
    }
    let search = run("benchmark.loss = 's1'\nmodels = [{ loss = 's2' }]", &data);
    assert_scores(&search, -mean(base), -mean(own));
}

#[test]
fn return_scores_lag_positions_and_charge_every_change() {
    let data = market(2, 300);
    let y = data.column("a");
    let signal = data.column("signal");
    let returns = |position: &dyn Fn(usize) -> f64| -> Vec<f64> {
        let held = |t: usize| if t < 10 { 0.0 } else { position(t - 2) };
        (10..300).map(|t| held(t) * y[t] - 0.001 * (held(t) - held(t - 1)).abs()).collect()
    };
    let both = [returns(&|t| y[t].signum()), returns(&|t| signal[t])];
    for score in ["mean_return", "log_return", "sharpe"] {
        let keys = format!(
            "target = 'a'\nscore = '{score}'\nhorizon = 2\nfrom = 10\ncost = 0.001\nbenchmark.position = 'sign(a)'\nmodels = [{{ position = 'signal' }}]"
        );
        let [benchmark, model] = both.each_ref().map(|r| match score {
            "mean_return" => mean(r),
            "log_return" => mean(&Vec::from_iter(r.iter().map(|r| (1.0 + r).ln()))),
            _ => mean(r) / mean(&Vec::from_iter(r.iter().map(|value| (value - mean(r)).powi(2)))).sqrt(),
        });
        assert_scores(&run(&keys, &data), benchmark, model);
    }
}

#[test]
fn log_likelihood_uses_each_fits_own_variance() {
    let data = market(3, 120);
    let y = data.column("a");
    let x = data.column("signal");
    let w = data.column("b");
    let density = |error: f64, errors: Vec<f64>| {
        let variance = mean(&Vec::from_iter(errors.iter().map(|error| error * error)));
        -0.5 * ((TAU * variance).ln() + error * error / variance)
    };
    let fitted = |terms: usize, penalty: f64| {
        let at = |t: usize| {
            let fit = qr_fit(&[x[..t - 1].to_vec(), w[1..t].to_vec()][..terms], &y[1..t]);
            let error = |s: usize| y[s] - predict(&fit, [x[s - 1]]);
            density(error(t), (1..t).map(error).collect()) - penalty * (terms + 1) as f64 / (t - 1) as f64
        };
        mean(&Vec::from_iter((21..120).map(at)))
    };
    let outside = mean(&Vec::from_iter((21..120).map(|t| density(y[t] - w[t], (0..t).map(|s| y[s] - w[s]).collect()))));
    for (score, penalty) in [("log_likelihood", 0.0), ("log_likelihood_aic", 1.0)] {
        let plain = ("regressors = ['signal']", fitted(1, penalty));
        for (model, expected) in
            [plain, ("regressors = ['signal'], augment = ['b']", fitted(2, penalty)), ("forecast = 'b'", outside)]
        {
            assert_scores(
                &run(
                    &format!("target = 'a'\nfrom = 1\nwarmup = 20\nscore = '{score}'\nmodels = [{{ {model} }}]"),
                    &data,
                ),
                fitted(0, penalty),
                expected,
            );
        }
    }
}

#[test]
fn rows_without_a_target_or_benchmark_are_not_scored_and_gaps_are_counted() {
    let n = f64::NAN;
    let data = Data::of([
        ("y", vec![1.0, n, 1.0, 1.0, 1.0]),
        ("base", vec![0.0, 0.0, n, 0.0, 0.0]),
        ("own", vec![1.0, 1.0, n, n, 1.0]),
    ]);
    let search = run("target = 'y'\nbenchmark.forecast = 'base'\nmodels = [{ forecast = 'own' }]", &data);
    let report = search.report();
    assert_eq!((report.rows, report.scored, report.missing, search.models()[0].missing), (5, 3, 1, 1));
    assert_scores(&search, -1.0, -1.0 / 3.0);
}

#[test]
fn bounds_are_inclusive_periods() {
    const HOUR: i64 = 3_600_000_000_000;
    // Every six hours, through the first quarter of 1970.
    let frame =
        Frame::with_timestamps((0..360).map(|step| step * 6 * HOUR).collect(), [("x", vec![1.0; 360])]).unwrap();
    for (bounds, scored) in [
        ("from = '1970-02'\nuntil = '1970-02'", 112),
        ("until = 1970-01-01", 4),
        ("from = '1970-03-31T12:00Z'\nuntil = 1970", 2),
    ] {
        let mut search = search(bounds);
        search.observe(frame.clone()).unwrap();
        assert_eq!(search.report().scored, scored, "{bounds}");
    }
}

#[test]
fn a_score_that_does_not_fit_a_kind_is_an_error() {
    for keys in [
        "target = 'y'\nmodels = [{ returns = 'x' }]",
        "target = 'y'\nmodels = [{ position = 'x' }]",
        "models = [{ loss = 'x' }]",
        "score = 'loss'",
        "target = 'y'\nbenchmark.loss = 'x'\nmodels = [{ regressors = ['x'] }]",
    ] {
        let error = Search::new(&Config::from_toml(&config(keys)).unwrap().searches()[0]).err().unwrap();
        assert!(error.to_string().contains("does not fit"), "{error}");
    }
}

#[test]
fn equity_earns_its_return_since_its_last_value() {
    const GAP: f64 = f64::NAN;
    let data = Data::of([
        ("account", vec![100.0, 110.0, GAP, 55.0, -11.0, 22.0]),
        ("index", vec![1.0, 2.0, 2.0, 1.0, 1.0, 1.0]),
    ]);
    let advantages = |benchmark: &str| {
        let keys = format!("{benchmark}\nmodels = [{{ columns = {{ of = ['account'], kind = 'equity' }} }}]");
        json!(run(&keys, &data).snapshot().track("account").unwrap().advantages)
    };
    // A ruin is −∞, which JSON writes as null.
    assert_same(&advantages(""), &json!([0.1, 0.0, -0.5, null, 0.0]));
    assert_same(&advantages("benchmark.equity = 'index'"), &json!([-0.9, 0.0, 0.0, null, 0.0]));
}
