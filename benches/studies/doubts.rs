//! How often sound input is doubted.

use crate::simulate::{ALL_RETURNS, Process, Rng, run};
use crate::worthless::Worthless;
use crate::{header, runs, share};

pub fn false_doubts() {
    let cases = [
        Worthless::Of(Process::Independent),
        Worthless::Student { freedom: 4.0 },
        Worthless::Of(Process::Garch),
        Worthless::Of(Process::Ar1),
    ];
    header(&["rows × models", "normal", "t(4)", "GARCH", "AR(1)"]);
    for (rows, models) in [(30, 30), (100, 30), (100, 500), (250, 500), (750, 500), (3000, 30)] {
        let shares = cases.each_ref().map(|worthless| {
            let runs = runs(2000, |seed| {
                let data = worthless.draw(&mut Rng::new(seed), rows, models);
                ["mean_return", "sharpe"].iter().any(|score| {
                    let keys = format!("score = '{score}'\nbootstrap.replicates = 19\n{ALL_RETURNS}");
                    !run(&keys, &data).report().doubts.is_empty()
                })
            });
            share(&runs, |&is_doubted| is_doubted)
        });
        println!("| {rows} × {models} | {} |", shares.join(" | "));
    }
}
