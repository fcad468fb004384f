//! The information coefficient on overlapping targets.

use crate::simulate::{Data, Rng, run};
use crate::{header, runs, share};

/// Random walks of 30 assets.
fn prices(seed: u64) -> Data {
    let mut rng = Rng::new(seed);
    let walk = |asset| {
        let levels = rng.normals(1100).into_iter().scan(100.0, |level, step| {
            *level *= 1.0 + 0.01 * step;
            Some(*level)
        });
        (format!("close[A{asset}]"), levels.collect())
    };
    Data((0..30).map(walk).collect())
}

pub fn overlap() {
    header(&["block", "SPA rejects", "a doubt is raised"]);
    for block in [2, 20, 30] {
        let keys = format!(
            "assets = '*'\ntarget = 'return(close, 10)'\nhorizon = 10\nscore = 'rank_ic'\nwarmup = 80
bootstrap = {{ replicates = 199, block = {block} }}
models = [{{ signal = 'way * return(close, n)', grid = {{ way = [1, -1], n = [1, 2, 5, 10, 20, 30, 40, 60] }} }}]"
        );
        let runs = runs(1000, |seed| run(&keys, &prices(seed)).report());
        println!(
            "| {block} | {} | {} |",
            share(&runs, |report| report.pvalues.spa.unwrap() <= 0.05),
            share(&runs, |report| !report.doubts.is_empty()),
        );
    }
}
