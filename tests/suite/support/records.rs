//! Worthless searches whose records flatter them: strategies with short lives, and the market with changing leverage.

use super::simulate::{ALL_RETURNS, Data, Process, Rng, run};

/// Whether SPA and the step-down reject among 100 worthless strategies that each live 30 to 600 of 1,200 rows.
pub fn staggered_lives(process: Process, score: &str, seed: u64) -> [bool; 2] {
    const ROWS: usize = 1200;
    let mut rng = Rng::new(seed);
    let mut data = Data::draw(process, &mut rng, ROWS, 100);
    for (_, values) in &mut data.0 {
        let length = 30 + rng.below(571);
        let start = rng.below(ROWS - length + 1);
        values[..start].fill(f64::NAN);
        values[start + length..].fill(f64::NAN);
    }
    let report =
        run(&format!("score = '{score}'\nbootstrap = {{ replicates = 199, seed = {seed} }}\n{ALL_RETURNS}"), &data)
            .report();
    [report.pvalues.spa <= Some(0.05), !report.superior.is_empty()]
}

#[derive(Clone, Copy, Debug)]
pub enum Leverage {
    StepUp,
    StepDown,
    Tenfold,
    Tenth,
    RandomWalk,
    RandomSteps,
}

impl Leverage {
    pub const ALL: [Self; 6] =
        [Self::StepUp, Self::StepDown, Self::Tenfold, Self::Tenth, Self::RandomWalk, Self::RandomSteps];

    fn path(self, rng: &mut Rng, rows: usize) -> Vec<f64> {
        let mut log_level = 0.0;
        let at = |row: usize| {
            let share = row as f64 / rows as f64;
            log_level = match self {
                Self::StepUp => 2f64.ln() * share.round(),
                Self::StepDown => -(2f64.ln()) * share.round(),
                Self::Tenfold => 10f64.ln() * share,
                Self::Tenth => -(10f64.ln()) * share,
                Self::RandomWalk => log_level + 0.03 * rng.normal(),
                Self::RandomSteps if rng.below(200) == 0 => 0.5 * rng.normal(),
                Self::RandomSteps => log_level,
            };
            log_level.exp()
        };
        (0..rows).map(at).collect()
    }

    /// Whether the market with this leverage is ever named an edge over itself. It has this Sharpe `ratio` per row.
    pub fn names_an_edge(self, ratio: f64, rows: usize, seed: u64) -> bool {
        let mut rng = Rng::new(seed);
        let market = Vec::from_iter(rng.normals(rows).iter().map(|shock| 0.01 * (ratio + shock)));
        let levered =
            self.path(&mut rng, rows).iter().zip(&market).map(|(leverage, market)| leverage * market).collect();
        let keys = "score = 'sharpe'\nbootstrap.replicates = 1\nbenchmark.returns = 'market'\nmodels = [{ returns = 'levered' }]";
        !run(keys, &Data::of([("market", market), ("levered", levered)])).report().edges.is_empty()
    }
}
