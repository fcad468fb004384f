//! Alpha, many findings at once, and the walk-forward audit.

use realitycheck::audit;

use crate::exposures::Exposure;
use crate::simulate::{ALL_RETURNS, Data, Process, Rng, run};
use crate::winners::{Harvest, harvest, winner};
use crate::{header, mean, runs, share};

pub fn alpha() {
    header(&["noise", "SPA, 60 rows", "250", "750", "an edge is named, 60 rows", "250", "750"]);
    for exposure in Exposure::ALL {
        let by_length = [60, 250, 750].map(|rows| runs(1000, |seed| exposure.finds_alpha(rows, seed)));
        let shares = [0, 1].map(|test| by_length.each_ref().map(|runs| share(runs, |finds| finds[test])));
        println!("| {exposure:?} | {} |", shares.concat().join(" | "));
    }
}

pub fn discoveries() {
    header(&["real edges of 100", "false discovery rate", "found by `q_value`", "by the step-down"]);
    for real in [0, 5, 20, 50] {
        let runs = runs(1000, |seed| harvest(real, seed));
        let found = |count: fn(&Harvest) -> usize| 100.0 * mean(&runs, |run| count(run) as f64) / real.max(1) as f64;
        println!(
            "| {real} | {:.1}% | {:.0}% | {:.0}% |",
            100.0 * mean(&runs, |run| run.false_share),
            found(|run| run.real_discoveries),
            found(|run| run.real_superior)
        );
    }
}

pub fn winners() {
    type TrueT = fn(usize, &mut Rng) -> f64;
    let searches: [(&str, TrueT); _] = [
        ("no edge", |_, _| 0.0),
        ("a tenth have 2.5", |model, _| if model < 100 { 2.5 } else { 0.0 }),
        ("all are drawn from a unit normal", |_, rng| rng.normal()),
        ("one has 5", |model, _| if model == 0 { 5.0 } else { 0.0 }),
    ];
    header(&["true advantages", "seen", "shrunken", "true"]);
    for (name, true_t) in searches {
        let runs = runs(300, |seed| {
            let mut rng = Rng::new(seed);
            let means = Vec::from_iter((0..1000).map(|model| true_t(model, &mut rng)));
            winner(&means, &mut rng)
        });
        let means = [0, 1, 2].map(|figure| format!("{:.2}", mean(&runs, |run| run[figure])));
        println!("| {name} | {} |", means.join(" | "));
    }
}

pub fn walk_forward() {
    let keys = format!("bootstrap.replicates = 1\naudit.walk_forward = {{}}\n{ALL_RETURNS}");
    header(&["scores", "top 1", "top 5", "top 20", "top 1 promised", "earned"]);
    for process in Process::ALL {
        let runs = runs(1000, |seed| {
            let search = run(&keys, &Data::draw(process, &mut Rng::new(seed), 1000, 100));
            audit::run(&search.snapshot(), "walk_forward").unwrap()["picks"].take()
        });
        let rejects = [0, 1, 2].map(|top| share(&runs, |picks| picks[top]["pvalue"].as_f64().unwrap() <= 0.05));
        let [promised, earned] =
            ["promised", "advantage"].map(|key| mean(&runs, |picks| picks[0][key].as_f64().unwrap()));
        println!("| {process:?} | {} | {promised:.3} | {earned:.3} |", rejects.join(" | "));
    }
}
