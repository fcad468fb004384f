//! Searches that learn from their results.

use crate::greedy::GreedyMiner;
use crate::{header, runs, share};

pub fn greedy_miner() {
    header(&["real strategies", "holdout", "SPA rejects", "the one-look verdict is green"]);
    for (real, has_holdout) in [(0, false), (0, true), (5, true)] {
        let looks = runs(500, |seed| GreedyMiner { has_holdout, real }.look(seed));
        let [rejects, green] = [share(&looks, |look| look.spa_rejects), share(&looks, |look| look.is_green)];
        println!("| {real} | {} | {rejects} | {green} |", if has_holdout { "yes" } else { "no" });
    }
}
