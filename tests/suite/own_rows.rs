//! A model is judged on the rows in which it has a value, and the Sharpe ratio's anytime test on what it earned.

use rayon::prelude::*;
use realitycheck::Search;

use crate::support::records::{Leverage, staggered_lives};
use crate::support::*;

fn keys(score: &str) -> String {
    format!("score = '{score}'\nbenchmark.returns = 'market'\nbootstrap = {{ replicates = 99, block = 4 }}")
}

/// A strategy with holes that starts at `start`, and the market.
fn late_starter(rng: &mut Rng, start: usize) -> Data {
    let mut returns = |mean: f64| Vec::from_iter(rng.normals(400).iter().map(|shock| mean + 0.01 * shock));
    let (market, own) = (returns(0.001), returns(0.003));
    let mut own = with_holes(rng, own, 3);
    own[..start].fill(f64::NAN);
    Data::of([("market", market), ("own", own)])
}

#[test]
fn own_figures_are_those_of_the_own_rows_taken_alone() {
    for (seed, score) in (0..12).zip(["mean_return", "log_return", "sharpe"].into_iter().cycle()) {
        let mut rng = Rng::new(seed);
        let start = rng.below(250);
        let data = late_starter(&mut rng, start);
        let ragged = assert_live_equals_batch(&keys(score), &json!({ "returns": "own" }), &data, &mut rng);
        let own_rows = Vec::from_iter((0..400).filter(|&row| !data.column("own")[row].is_nan()));
        let [market, own] =
            ["market", "own"].map(|name| Vec::from_iter(own_rows.iter().map(|&row| data.column(name)[row])));
        let figure = |returns: &[f64]| match score {
            "sharpe" => sharpe(returns),
            "log_return" => compounded(returns).ln() / returns.len() as f64,
            _ => mean(returns),
        };
        let model = &ragged.models()[0];
        assert_near(model.score.unwrap(), figure(&own), 1e-12);
        assert_near(model.benchmark_score.unwrap(), figure(&market), 1e-12);
        let span = [own_rows[0], own_rows[own_rows.len() - 1]].map(|row| Some(row.to_string()));
        assert_eq!((model.rows, [model.first.clone(), model.last.clone()]), (own.len() as u64, span));
        assert_eq!(ragged.report().best.unwrap().own_score, model.score);

        let alone = run(
            &format!("{}\nmodels = [{{ returns = 'own' }}]", keys(score)),
            &Data::of([("market", market), ("own", own)]),
        );
        let own_figures = |search: &Search| json!([search.models()[0].corrected_t, search.models()[0].evidence]);
        assert_same(&own_figures(&ragged), &own_figures(&alone));
    }
}

#[test]
fn a_model_with_few_own_rows_is_withheld_and_one_with_none_is_never_best() {
    let mut data = Data::draw(Process::Independent, &mut Rng::new(1), 300, 3);
    data.shift(0, -1.0);
    data.0[1].1.fill(f64::NAN);
    assert_eq!(run(ALL_RETURNS, &Data(data.0[..2].to_vec())).report().best.unwrap().id, "s0");
    data.shift(2, 5.0);
    for (rows, superior) in [(20, 1), (19, 0)] {
        data.0[2].1[..300 - rows].fill(f64::NAN);
        let report = run(ALL_RETURNS, &data).report();
        assert_eq!(report.superior.len(), superior, "{report:?}");
        assert_eq!(report.warnings.iter().any(|warning| warning.contains("fewer than 20 scored rows")), superior == 0);
    }
}

#[test]
fn a_loser_that_starts_late_is_shown_as_a_loser() {
    let mut rng = Rng::new(2);
    let market = Vec::from_iter(rng.normals(3000).iter().map(|shock| 0.0015 + 0.01 * shock));
    let own = |row: usize| if row < 2700 { f64::NAN } else { 0.01 * rng.normal() - 0.001 };
    let data = Data::of([("market", market), ("late", (0..3000).map(own).collect())]);
    let folder = Folder::new();
    folder.write("data.csv", data.csv(0..3000));
    let text = folder.run("check data.csv --kind returns --benchmark market --score sharpe").ok();
    let ratio = sharpe(&present(data.column("late")));
    let shown = text.split("Sharpe ratio per row is ").nth(1).unwrap().split(',').next().unwrap();
    assert_near(shown.parse().unwrap(), ratio, 0.01 * ratio.abs());
    assert!(ratio < 0.0 && text.contains("its 300 rows, from 2700 to 2999"), "{text}");
}

#[test]
fn staggered_lives_keep_the_level() {
    for score in ["mean_return", "sharpe"] {
        let rejections =
            (0..200).into_par_iter().filter(|&seed| staggered_lives(Process::Independent, score, seed)[0]).count();
        assert!(rejections <= 14, "{score}: {rejections} of 200");
    }
}

#[test]
fn leverage_is_no_edge() {
    for leverage in Leverage::ALL {
        let edges = (0..100).into_par_iter().filter(|&seed| leverage.names_an_edge(0.15, 1136, seed)).count();
        assert!(edges <= 5, "{leverage:?}: {edges} of 100");
    }
}

#[test]
fn against_cash_the_sharpe_ratio_is_tested_by_the_returns_themselves() {
    let lottery = Process::Skewed.draw(&mut Rng::new(3), 500).iter().map(|value| 0.01 * (0.3 - value)).collect();
    let data = Data::of([("lottery", lottery)]);
    let [ratio, plain] =
        ["sharpe", "mean_return"].map(|score| run(&format!("score = '{score}'\n{ALL_RETURNS}"), &data));
    assert_same(&json!(ratio.models()[0].corrected_t), &json!(plain.models()[0].corrected_t));
    assert_eq!(ratio.report().warnings, [""; 0]);
}

#[test]
fn an_alarm_is_not_given_to_a_best_model_without_evidence() {
    let mut quiet = Data::draw(Process::Independent, &mut Rng::new(4), 4000, 21);
    for column in 0..20 {
        quiet.shift(column, 0.05);
    }
    // The wild model has the best advantage, and 2.5 standard errors.
    let up_to = |rows: usize| {
        let mut data = Data(quiet.0.iter().map(|(name, values)| (name.clone(), values[..rows].to_vec())).collect());
        data.0[20].1 = centred(&data.0[20].1).iter().map(|shock| 30.0 * (shock + 2.5 / (rows as f64).sqrt())).collect();
        data
    };
    let has_alarm = |data: &Data| {
        run(&format!("bootstrap.replicates = 1\n{ALL_RETURNS}"), data).report().pvalues.anytime <= Some(0.05)
    };
    let data = (200..4000).step_by(10).map(up_to).find(has_alarm).unwrap();
    let folder = Folder::new();
    folder.write("data.csv", data.csv(0..data.rows()));
    let text = folder.run("check data.csv --kind returns").ok();
    assert!(
        text.contains("Taken together") && text.contains("`s20`, passes the Reality Check on a single look only"),
        "{text}"
    );
}
