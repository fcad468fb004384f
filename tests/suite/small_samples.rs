//! The corrected studentised tests: their statistic, their level, and what they leave as it was.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2};

use rayon::prelude::*;

use crate::support::*;

/// The trace of the kernel's matrix, less its row and column means, and that of its square.
fn traces(rows: usize, rho: f64) -> (f64, f64) {
    let matrix: Vec<Vec<f64>> =
        (0..rows).map(|s| (0..rows).map(|t| rho.powi(s.abs_diff(t) as i32)).collect()).collect();
    let means: Vec<f64> = matrix.iter().map(|row| mean(row)).collect();
    let overall = mean(&means);
    let entry = |s: usize, t: usize| matrix[s][t] - means[s] - means[t] + overall;
    let trace = (0..rows).map(|s| entry(s, s)).sum();
    let trace_of_square = (0..rows * rows).map(|cell| entry(cell / rows, cell % rows).powi(2)).sum();
    (trace, trace_of_square)
}

/// The chance that Student's t exceeds `u`: with t = √freedom × tan(angle), its density is a power of the cosine.
fn student_tail(u: f64, freedom: f64) -> f64 {
    let integral = |from: f64| {
        let step = (FRAC_PI_2 - from) / 200_000.0;
        (0..200_000).map(|slice| (from + (f64::from(slice) + 0.5) * step).cos().powf(freedom - 1.0) * step).sum::<f64>()
    };
    integral((u / freedom.sqrt()).atan()) / integral(-FRAC_PI_2)
}

fn normal_quantile_of_tail(tail: f64) -> f64 {
    let mut low = -30.0;
    let mut high = 30.0;
    for _ in 0..100 {
        let middle = (low + high) / 2.0;
        if libm::erfc(middle * FRAC_1_SQRT_2) / 2.0 > tail { low = middle } else { high = middle }
    }
    low
}

/// Straight from docs/methods.md, for an advantage with these deviations.
fn corrected_t(advantage: f64, d: &[f64], block: f64) -> f64 {
    let n = d.len() as f64;
    let rho = 1.0 - 1.0 / block;
    let t = advantage * n / kernel(d, rho).sqrt();
    let skew = (1.0 - advantage * (power_sum(d, 3) / n) / (power_sum(d, 2) / n).powi(2)).max(1.0);
    let bias = (2.0 - kernel(d, (1.0 - 2.0 / block).max(0.0)) / kernel(d, rho)).max(1.0);
    let (trace, trace_of_square) = traces(d.len(), rho);
    let u = t * (trace / n / (skew * bias)).sqrt();
    normal_quantile_of_tail(student_tail(u.abs(), trace * trace / trace_of_square)).copysign(u)
}

/// What each row adds to a Sharpe ratio, to first order.
fn influence(returns: &[f64]) -> Vec<f64> {
    let ratio = sharpe(returns);
    let scale = deviation(returns);
    centred(returns).iter().map(|d| d / scale - ratio / 2.0 * ((d / scale).powi(2) - 1.0)).collect()
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

#[test]
fn corrected_t_follows_its_formula() {
    for (rows, block) in [(24, 10.0), (150, 10.0), (150, 1.0), (150, 1.5), (300, 4.0)] {
        let mut rng = Rng::new(rows as u64);
        let mut data = Data::default();
        for (process, edge) in Process::ALL.into_iter().zip([0.4, -0.3, 0.2, 0.5, 0.3]) {
            let returns = process.draw(&mut rng, rows).iter().map(|value| value + edge).collect();
            data.0.push((format!("{process:?}"), returns));
        }
        let benchmark: Vec<f64> = rng.normals(rows).iter().map(|value| value / 3.0).collect();
        data.0.push(("benchmark".into(), benchmark.clone()));
        for score in ["mean_return", "sharpe"] {
            let keys = format!("score = '{score}'\nbenchmark.returns = 'benchmark'\nbootstrap.block = {block}");
            let table = run(&format!("{keys}\n{ALL_RETURNS}"), &data).models();
            for (model, (_, returns)) in table.iter().zip(&data.0).take(5) {
                let (advantage, series) = match score {
                    "sharpe" => {
                        (sharpe(returns) - sharpe(&benchmark), difference(&influence(returns), &influence(&benchmark)))
                    }
                    _ => (mean(returns) - mean(&benchmark), difference(returns, &benchmark)),
                };
                assert_near(model.corrected_t.unwrap(), corrected_t(advantage, &centred(&series), block), 1e-7);
            }
        }
    }
}

#[test]
fn the_correction_moves_only_the_studentised_tests() {
    let mut data = Data::draw(Process::Skewed, &mut Rng::new(1), 200, 20);
    data.shift(3, 0.3);
    let corrected = run(ALL_RETURNS, &data);
    let textbook = run(&format!("bootstrap.correction = false\n{ALL_RETURNS}"), &data);
    let ours = corrected.report();
    let hansens = textbook.report();
    assert_eq!(
        (ours.pvalues.reality_check, ours.pvalues.naive, ours.pvalues.anytime),
        (hansens.pvalues.reality_check, hansens.pvalues.naive, hansens.pvalues.anytime)
    );
    assert_eq!(ours.critical_values.spa_upper, hansens.critical_values.spa_upper);
    assert!(ours.pvalues.spa > hansens.pvalues.spa);
    for (ours, hansens) in corrected.models().iter().zip(textbook.models()) {
        assert_eq!((ours.t, hansens.corrected_t), (hansens.t, hansens.t));
        assert!(ours.corrected_t.unwrap().abs() < ours.t.unwrap().abs());
    }
}

#[test]
fn the_corrected_t_decides_which_models_are_poor() {
    let noise = centred(&Rng::new(2).normals(100));
    let bound = -(2.0 * 100f64.ln().ln()).sqrt();
    let mut only_t_is_poor = 0;
    for step in 1..60 {
        let returns = noise.iter().map(|value| value - f64::from(step) / 200.0).collect();
        let search = run(ALL_RETURNS, &Data::of([("a", returns)]));
        let critical = search.report().critical_values;
        let model = search.models().remove(0);
        assert_eq!(critical.spa < critical.spa_upper, model.corrected_t.unwrap() <= bound, "{model:?}");
        only_t_is_poor += usize::from(model.t.unwrap() <= bound && model.corrected_t.unwrap() > bound);
    }
    assert!(only_t_is_poor > 0);
}

#[test]
fn the_studentised_tests_keep_their_level_in_a_short_sample() {
    const RUNS: u64 = 500;
    let days = Days::simulated();
    let mut cases = vec![Worthless::short_puts(&days, 0.0..0.015, 30)];
    cases.extend([Process::Independent, Process::Ar1, Process::Skewed].map(Worthless::Of));
    for (case, worthless) in cases.iter().enumerate() {
        let rate = |correction: bool| {
            let rejects = |&seed: &u64| {
                let keys = format!("bootstrap = {{ replicates = 199, seed = {seed}, correction = {correction} }}");
                let report =
                    run(&format!("{keys}\n{ALL_RETURNS}"), &worthless.draw(&mut Rng::new(seed), 100, 30)).report();
                report.pvalues.spa.unwrap() <= 0.05 || !report.superior.is_empty()
            };
            (0..RUNS).into_par_iter().filter(rejects).count() as f64 / RUNS as f64
        };
        let corrected = rate(true);
        let textbook = rate(false);
        assert!(corrected <= 0.1 && textbook > 0.14, "case {case}: {corrected}, and {textbook} uncorrected");
    }
}

#[test]
fn rare_losses_are_no_evidence_until_the_tenth() {
    let returns = (1..=400).map(|row| if row % 40 == 0 { -0.002 } else { 0.001 }).collect();
    let data = Data::of([("a", returns)]);
    let mut search = search(ALL_RETURNS);
    search.observe(data.slice(0..399)).unwrap();
    let report = search.report();
    let model = search.models().remove(0);
    assert!(model.corrected_t > Some(5.0) && report.pvalues.reality_check < Some(0.01));
    assert_eq!((report.pvalues.spa, report.superior.len()), (Some(1.0), 0));
    assert!(model.stepdown_pvalue > Some(0.3));
    assert!(report.warnings[0].contains("fewer than 10 large losses"));
    search.observe(data.slice(399..400)).unwrap();
    assert_eq!(search.report().superior, ["a"]);

    // A large edge has few losses too, but no skew.
    let mut data = Data::draw(Process::Independent, &mut Rng::new(1), 100, 1);
    data.shift(0, 2.0);
    assert_eq!(run(ALL_RETURNS, &data).report().superior, ["s0"]);
}
