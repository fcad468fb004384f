//! Records that flatter: short lives, and changing leverage.

use crate::flattering::{Leverage, staggered_lives};
use crate::simulate::Process;
use crate::{header, runs, share};

const RUNS: u64 = 1000;

pub fn lives() {
    header(&["scores", "SPA", "step-down", "SPA, `sharpe`", "step-down, `sharpe`"]);
    for process in [Process::Independent, Process::Garch, Process::Ar1, Process::Skewed] {
        let shares = ["mean_return", "sharpe"].map(|score| {
            let runs = runs(RUNS, |seed| staggered_lives(process, score, seed));
            format!("{} | {}", share(&runs, |run| run[0]), share(&runs, |run| run[1]))
        });
        println!("| {process:?} | {} |", shares.join(" | "));
    }
}

pub fn leverage() {
    header(&["leverage", "1,136 months", "5,000 days"]);
    for leverage in Leverage::ALL {
        let shares = [(0.15, 1136), (0.04, 5000)].map(|(ratio, rows)| {
            share(&runs(RUNS, |seed| leverage.names_an_edge(ratio, rows, seed)), |&is_named| is_named)
        });
        println!("| {leverage:?} | {} |", shares.join(" | "));
    }
}
