//! A miner that builds each trial on the results of the last.

use realitycheck::Search;
use serde_json::json;

use super::simulate::{Data, Process, Rng, models, run};

const STRATEGIES: usize = 40;
const ROUNDS: usize = 15;
const TRAINING_ROWS: usize = 1000;
const ROWS: usize = 1500;

#[derive(Clone, Copy)]
pub struct GreedyMiner {
    pub has_holdout: bool,
    /// So many of the strategies have a mean of 0.06 standard deviations. The others are worthless.
    pub real: usize,
}

/// What a search says on one look at its last row.
pub struct Look {
    pub spa_rejects: bool,
    /// A one-look test rejects, and the report does not say that its leader came late.
    pub is_green: bool,
}

impl GreedyMiner {
    /// Each round posts the best blend so far with one more part, for each strategy that the part could be.
    pub fn mine(self, seed: u64) -> Search {
        let mut data = Data::draw(Process::Independent, &mut Rng::new(seed), ROWS, STRATEGIES);
        for (strategy, (_, values)) in data.0.iter_mut().enumerate() {
            let mean = if strategy < self.real { 0.06 } else { 0.0 };
            values.iter_mut().for_each(|value| *value = (*value + mean) / 100.0);
        }
        let holdout = if self.has_holdout { format!("holdout = {TRAINING_ROWS}") } else { String::new() };
        let mut search = run(&format!("{holdout}\nbootstrap.replicates = 199"), &data);
        let mut blend = String::from("0");
        for round in 0..ROUNDS {
            let sums = Vec::from_iter((0..STRATEGIES).map(|strategy| format!("{blend} + s{strategy}")));
            let trials = sums.iter().enumerate().map(|(strategy, sum)| {
                json!({ "id": format!("{round}.{strategy}"), "returns": format!("({sum}) / {}", round + 1) })
            });
            search.add_models(models(trials.collect())).unwrap();
            let table = search.models();
            let seen = table[round * STRATEGIES..].iter().map(|model| model.training_t.or(model.corrected_t).unwrap());
            blend = seen.zip(sums).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1;
        }
        search
    }

    pub fn look(self, seed: u64) -> Look {
        let report = self.mine(seed).report();
        let rejects = |pvalue: Option<f64>| pvalue.is_some_and(|pvalue| pvalue <= report.level);
        let is_late = report.warnings.iter().any(|warning| warning.contains("added after the first p-values"));
        let spa_rejects = rejects(report.pvalues.spa);
        Look { spa_rejects, is_green: (spa_rejects || rejects(report.pvalues.reality_check)) && !is_late }
    }
}
