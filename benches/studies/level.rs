//! One look: how often the fixed-sample tests find an edge that is not there, and one that is.

use crate::simulate::{ALL_RETURNS, Data, Process, Rng, run};
use crate::worthless::Worthless;
use crate::{header, market, runs, share};

const RUNS: u64 = 2000;

/// Which tests reject at 5%.
struct Rejections {
    reality_check: bool,
    spa: bool,
    step_down: bool,
}

fn rejections(data: &Data, seed: u64, score: &str, correction: bool) -> Rejections {
    let bootstrap = format!("bootstrap = {{ replicates = 199, seed = {seed}, correction = {correction} }}");
    let report = run(&format!("score = '{score}'\n{bootstrap}\n{ALL_RETURNS}"), data).report();
    Rejections {
        reality_check: report.pvalues.reality_check <= Some(0.05),
        spa: report.pvalues.spa <= Some(0.05),
        step_down: !report.superior.is_empty(),
    }
}

pub fn size() {
    let days = market();
    let tests = ["Reality Check", "textbook SPA", "SPA", "step-down", "SPA, `sharpe`", "step-down, `sharpe`"];
    header(&[&["rows × models", "scores"][..], &tests].concat());
    for (rows, models) in [(20, 30), (100, 30), (250, 500), (750, 500), (3000, 30)] {
        for (name, worthless) in [
            ("normal", Worthless::Of(Process::Independent)),
            ("GARCH", Worthless::Of(Process::Garch)),
            ("AR(1)", Worthless::Of(Process::Ar1)),
            ("skewed", Worthless::Of(Process::Skewed)),
            ("short puts", Worthless::short_puts(&days, 0.0..0.015, models)),
        ] {
            let runs = runs(RUNS, |seed| {
                let data = worthless.draw(&mut Rng::new(seed), rows, models);
                let textbook = rejections(&data, seed, "mean_return", false);
                let mean = rejections(&data, seed, "mean_return", true);
                let sharpe = rejections(&data, seed, "sharpe", true);
                [mean.reality_check, textbook.spa, mean.spa, mean.step_down, sharpe.spa, sharpe.step_down]
            });
            let shares = Vec::from_iter((0..tests.len()).map(|test| share(&runs, |run| run[test])));
            println!("| {rows} × {models} | {name} | {} |", shares.join(" | "));
        }
    }
}

pub fn power() {
    header(&["rows", "textbook SPA", "SPA", "textbook SPA, `sharpe`", "SPA, `sharpe`"]);
    for rows in [100, 250, 750, 3000] {
        let runs = runs(RUNS, |seed| {
            let mut data = Data::draw(Process::Independent, &mut Rng::new(seed), rows, 30);
            data.shift(0, 3.5 / (rows as f64).sqrt());
            [("mean_return", false), ("mean_return", true), ("sharpe", false), ("sharpe", true)]
                .map(|(score, correction)| rejections(&data, seed, score, correction).spa)
        });
        let shares = Vec::from_iter((0..4).map(|test| share(&runs, |run| run[test])));
        println!("| {rows} | {} |", shares.join(" | "));
    }
}
