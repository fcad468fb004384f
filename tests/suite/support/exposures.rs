//! Worthless strategies with large betas on factors that earn a premium.

use super::simulate::{Data, Process, Rng, run};

pub const OF_TWO_FACTORS: &str = "factors = ['f0', 'f1']\nbootstrap = { replicates = 199 }
models = [{ columns = { of = ['s*'], kind = 'returns' } }]";

#[derive(Clone, Copy, Debug)]
pub enum Exposure {
    Steady(Process),
    /// The noise falls to a quarter of its size.
    Calming,
    /// Each beta is drawn anew halfway.
    Shifting,
}

impl Exposure {
    pub const ALL: [Self; 6] = [
        Self::Steady(Process::Independent),
        Self::Steady(Process::Garch),
        Self::Steady(Process::Ar1),
        Self::Steady(Process::Skewed),
        Self::Calming,
        Self::Shifting,
    ];

    /// 30 strategies, and the factors `f0` and `f1`, whose mean is a fifth of their deviation.
    pub fn draw(self, rows: usize, seed: u64) -> Data {
        let mut rng = Rng::new(seed);
        let process = if let Self::Steady(process) = self { process } else { Process::Independent };
        let factors =
            [(); 2].map(|()| Vec::from_iter(rng.normals(rows).into_iter().map(|value| (value + 0.2) / 100.0)));
        let mut data = Data::draw(process, &mut rng, rows, 30);
        for (_, returns) in &mut data.0 {
            let [early, late] = [(); 2].map(|()| [(); 2].map(|()| 2.0 * rng.uniform()));
            for (row, value) in returns.iter_mut().enumerate() {
                let betas = if matches!(self, Self::Shifting) && 2 * row >= rows { late } else { early };
                let calm = if matches!(self, Self::Calming) { 1.0 - 0.75 * row as f64 / rows as f64 } else { 1.0 };
                *value = *value * calm / 100.0 + betas[0] * factors[0][row] + betas[1] * factors[1][row];
            }
        }
        data.0.extend(["f0", "f1"].map(String::from).into_iter().zip(factors));
        data
    }

    /// Whether SPA rejects at the last row, and whether an edge has been named by then.
    pub fn finds_alpha(self, rows: usize, seed: u64) -> [bool; 2] {
        let report = run(OF_TWO_FACTORS, &self.draw(rows, seed)).report();
        [report.pvalues.spa.unwrap() <= 0.05, !report.edges.is_empty()]
    }
}
