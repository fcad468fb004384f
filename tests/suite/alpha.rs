//! The score `alpha`, against least squares on each model's own rows.

use realitycheck::{ModelResult, Search};

use crate::support::exposures::{Exposure, OF_TWO_FACTORS};
use crate::support::*;

/// The intercept and the betas, over the rows in which every series has a value.
fn fit(returns: &[f64], factors: &[&[f64]]) -> Vec<f64> {
    let is_whole = |row: &usize| factors.iter().chain([&returns]).all(|series| !series[*row].is_nan());
    let kept = |series: &[f64]| Vec::from_iter((0..returns.len()).filter(is_whole).map(|row| series[row]));
    qr_fit(&Vec::from_iter(factors.iter().map(|factor| kept(factor))), &kept(returns))
}

#[track_caller]
fn assert_fits(model: &ModelResult, expected: &[f64]) {
    let fitted = Vec::from_iter(model.score.into_iter().chain(model.betas().unwrap().map(|(_, beta)| beta)));
    assert_eq!((fitted.len(), model.benchmark_score), (expected.len(), Some(0.0)), "{}", model.id);
    for (&fitted, &expected) in fitted.iter().zip(expected) {
        assert_near(fitted, expected, 1e-8);
    }
}

/// With late starts, early ends and holes, in the factors too.
fn ragged(rows: usize) -> Data {
    let mut rng = Rng::new(7);
    let mut data = Exposure::Shifting.draw(rows, 1);
    for (number, (_, values)) in data.0.iter_mut().enumerate() {
        match number % 5 {
            0 => *values = with_holes(&mut rng, values.clone(), 3),
            1 if number < 30 => values[..number].fill(f64::NAN),
            2 if number < 30 => values[rows - number..].fill(f64::NAN),
            _ => {}
        }
    }
    data
}

#[test]
fn the_advantages_are_the_steps_of_the_intercept() {
    let data = ragged(150);
    let factors = [data.column("f0"), data.column("f1")];
    let search = run(OF_TWO_FACTORS, &data);
    for model in search.models() {
        let returns = data.column(&model.id);
        assert_fits(&model, &fit(returns, &factors));

        let own_rows = Vec::from_iter((0..150).filter(|&row| !(returns[row] + factors[0][row]).is_nan()));
        let total = |rows: usize| rows as f64 * fit(&returns[..=own_rows[rows - 1]], &factors)[0];
        let track = search.snapshot().track(&model.id).unwrap();
        let steps = Vec::from_iter(track.advantages.into_iter().filter(|&step| step != 0.0));
        assert_eq!((steps.len(), model.rows as usize), (own_rows.len() - 14, own_rows.len() - 14));
        for (rows, step) in (15..).zip(steps) {
            assert!((step - (total(rows) - total(rows - 1))).abs() < 1e-12, "{}, own row {rows}", model.id);
        }
    }
    assert!(search.report().warnings.iter().any(|warning| warning.contains("a factor has no value")));
}

#[test]
fn live_equals_batch() {
    let declared = json!([{ "columns": { "of": ["s*"], "kind": "returns" } }, { "returns": "s3 - s4" }]);
    assert_live_equals_batch(
        "factors = ['f0', 'f1']\nbenchmark = { returns = 's4' }",
        &declared,
        &ragged(300),
        &mut Rng::new(2),
    );
}

#[test]
fn what_the_factors_explain_is_dropped_or_has_no_alpha() {
    let data = Exposure::Calming.draw(400, 3);
    let keys = "factors = ['f0', '2 * f0', '0.001', 'f1']\nmodels = [{ returns = 's0' }, { returns = '3 * f0 - f1' }]";
    let [real, disguised] = &run(keys, &data).models()[..] else { panic!("there are two models") };
    assert_fits(real, &fit(data.column("s0"), &[data.column("f0"), data.column("f1")]));
    assert!(real.betas().unwrap().map(|(factor, _)| factor).eq(["f0", "f1"]));
    assert_eq!((disguised.score, disguised.advantage, disguised.t), (Some(0.0), Some(0.0), Some(0.0)));
}

#[test]
fn a_benchmark_alone_gives_jensens_alpha_over_cash() {
    let mut data = Exposure::Calming.draw(200, 4);
    data.0.push(("rf".into(), (0..200).map(|row| 1e-4 + 1e-6 * f64::from(row)).collect()));
    let search =
        run("score = 'alpha'\nrisk_free = 'rf'\nbenchmark = { returns = 'f0' }\nmodels = [{ returns = 's0' }]", &data);
    let over_cash =
        |name: &str| Vec::from_iter(data.column(name).iter().zip(data.column("rf")).map(|(total, cash)| total - cash));
    assert_fits(&search.models()[0], &fit(&over_cash("s0"), &[&over_cash("f0")]));
    assert_eq!(search.report().benchmark.score, Some(0.0));
}

#[test]
fn a_model_on_one_asset_has_the_benchmark_on_that_asset_as_its_factor() {
    let drawn = Exposure::Calming.draw(200, 5);
    let columns = [("r[a]", "s0"), ("r[b]", "s1"), ("hold[a]", "f0"), ("hold[b]", "f1"), ("size", "s2")];
    let data = Data::of(columns.map(|(name, source)| (name, drawn.column(source).to_vec())));
    let keys = "assets = ['*']\ncombine = 'separate'\nfactors = ['size']\nbenchmark = { returns = 'hold' }\nmodels = [{ returns = 'r' }]";
    for (model, [own, benchmark]) in run(keys, &data).models().iter().zip([["s0", "f0"], ["s1", "f1"]]) {
        assert_fits(model, &fit(drawn.column(own), &[drawn.column("s2"), drawn.column(benchmark)]));
    }
}

/// An account that holds twice the factor is valued only now and then.
#[test]
fn a_return_that_spans_several_rows_meets_the_factors_of_them_all() {
    let factor = Vec::from_iter(Rng::new(6).normals(900).into_iter().map(|value| (value + 0.5) / 1000.0));
    let mut value = 100.0;
    let mut valuation = |(row, earned): (usize, &f64)| {
        value *= 1.0 + 2.0 * earned;
        if row % 3 == 0 { value } else { f64::NAN }
    };
    let account = Vec::from_iter(factor.iter().enumerate().map(&mut valuation));
    let search =
        run("factors = ['f']\nmodels = [{ equity = 'account' }]", &Data::of([("account", account), ("f", factor)]));
    let model = &search.models()[0];
    assert_near(model.betas().unwrap().next().unwrap().1, 2.0, 0.01);
    // Beside its own row's factor alone it would show 0.002.
    assert!(model.score.unwrap().abs() < 2e-5, "{:?}", model.score);
}

#[test]
fn a_faulty_factor_is_doubted() {
    let doubt = |spoil: fn(&mut Vec<f64>)| {
        let mut data = Exposure::Calming.draw(400, 8);
        spoil(&mut data.0[30].1);
        let doubts = run(OF_TWO_FACTORS, &data).report().doubts;
        doubts.into_iter().find(|doubt| doubt.message.contains("The factor `f0`")).map(|doubt| doubt.kind.to_string())
    };
    assert_eq!(doubt(|_| ()), None);
    assert_eq!(doubt(|factor| factor[200] = -99.99).as_deref(), Some("outlier"));
    assert_eq!(doubt(|factor| *factor = prices(&mut Rng::new(1), 400)).as_deref(), Some("level"));
}

#[test]
fn premiums_pass_for_no_alpha() {
    let finds = |exposure: Exposure| (0..100).filter(|&seed| exposure.finds_alpha(250, seed).contains(&true)).count();
    // Three standard errors above the 8% that the study holds it to.
    for exposure in Exposure::ALL {
        assert!(finds(exposure) <= 16, "{exposure:?}");
    }
    let plain: Search = run(&OF_TWO_FACTORS.replace("factors = ['f0', 'f1']", ""), &Exposure::Shifting.draw(750, 0));
    assert!(plain.report().pvalues.spa < Some(0.05));
}

#[test]
fn the_flag_implies_the_score_and_keeps_its_columns_from_being_models() {
    let folder = Folder::new();
    folder.write("data.csv", Exposure::Calming.draw(100, 9).csv(0..100));
    let check = |flags: &str| folder.run(&format!("check data.csv --kind returns {flags}"));
    assert_eq!(check("--factors f0,mean(f1,2) --json").json()["models"], 30);
    assert!(check("--factors f0,f1").ok().contains("what 2 factors would give"));
    check("--factors f0,f2").fails(2, &["factors", "`f2`"]);
    check("--factors f0 --score sharpe").fails(2, &["factors", "the score alpha"]);
    check("--score alpha").fails(2, &["--factors", "a benchmark"]);
}
