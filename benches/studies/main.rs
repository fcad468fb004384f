//! The simulations of docs/studies.md, as Markdown tables. Name some to run only those.

mod doubts;
mod edges;
#[path = "../../tests/suite/support/exposures.rs"]
mod exposures;
mod findings;
#[path = "../../tests/suite/support/records.rs"]
mod flattering;
#[path = "../../tests/suite/support/greedy.rs"]
mod greedy;
mod level;
#[path = "../../tests/suite/support/lifetimes.rs"]
mod lifetimes;
mod mining;
mod rare_losses;
mod records;
mod signals;
#[path = "../../tests/suite/support/simulate.rs"]
mod simulate;
#[path = "../../tests/suite/support/winners.rs"]
mod winners;
#[path = "../../tests/suite/support/worthless.rs"]
mod worthless;

use rayon::prelude::*;
use simulate::{Process, Watch};
use worthless::Days;

fn runs<T: Send>(count: u64, run: impl Fn(u64) -> T + Sync + Send) -> Vec<T> {
    (0..count).into_par_iter().map(run).collect()
}

fn share<T>(runs: &[T], holds: impl Fn(&T) -> bool) -> String {
    format!("{:.1}%", 100.0 * runs.iter().filter(|run| holds(run)).count() as f64 / runs.len() as f64)
}

fn mean<T>(runs: &[T], figure: impl Fn(&T) -> f64) -> f64 {
    runs.iter().map(figure).sum::<f64>() / runs.len() as f64
}

fn header(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

/// The S&P 500's days, if REALITYCHECK_DATA names the folder with the reference data.
fn market() -> Days {
    let Some(folder) = std::env::var_os("REALITYCHECK_DATA") else {
        println!("\nREALITYCHECK_DATA is not set, so the market's days are simulated.");
        return Days::simulated();
    };
    Days::of_prices(&std::fs::read_to_string(std::path::Path::new(&folder).join("data/sp500_daily.csv")).unwrap())
}

fn watching() {
    header(&["scores", "Reality Check", "naive", "SPA lower", "SPA", "SPA upper", "anytime"]);
    for process in Process::ALL {
        let watch = Watch { process, rows: 5000, replicates: 199, chases: false };
        let runs = runs(500, |seed| watch.run(seed));
        let shares: Vec<_> = (0..6).map(|test| share(&runs, |first| first[test].is_some())).collect();
        println!("| {process:?} | {} |", shares.join(" | "));
    }
}

fn calhoun() {
    header(&["T", "P", "plain", "refit"]);
    for (rows, scored) in [(300, 50), (300, 100), (300, 200), (300, 250), (500, 50), (500, 150), (500, 350), (500, 450)]
    {
        let runs = runs(500, |seed| simulate::calhoun(seed + 1000 * (rows + scored) as u64, rows, scored, 99));
        println!("| {rows} | {scored} | {} | {} |", share(&runs, |run| run[0]), share(&runs, |run| run[1]));
    }
}

fn faust_wright() {
    header(&["columns / rows", "λ", "theory", "simulated"]);
    for (columns, explained) in [(1, 0.1), (1, 0.3), (1, 0.6), (20, 0.3), (60, 0.3), (60, 0.6), (100, 0.3)] {
        let slopes = runs(3000, |seed| simulate::faust_wright(seed, 200, columns, explained));
        let [plain, augmented] = [0, 1].map(|which| slopes.iter().map(|slopes| slopes[which].powi(2)).sum::<f64>());
        let theory = (1.0 - explained) / if columns == 1 { 1.0 } else { 1.0 - columns as f64 / 200.0 };
        println!("| {columns} / 200 | {explained} | {theory:.2} | {:.2} |", augmented / plain);
    }
}

fn wolf() {
    const HORIZONS: [usize; 5] = [1, 12, 24, 36, 48];
    header(&["horizon", "GMM", "subsampling"]);
    let runs = runs(500, |seed| simulate::wolf(seed, &HORIZONS, 200));
    for (index, horizon) in HORIZONS.iter().enumerate() {
        println!("| {horizon} | {} | {} |", share(&runs, |run| run[index][0]), share(&runs, |run| run[index][1]));
    }
}

fn main() {
    let studies: [(&str, fn()); _] = [
        ("size", level::size),
        ("power", level::power),
        ("lives", records::lives),
        ("leverage", records::leverage),
        ("watching", watching),
        ("rare_losses", rare_losses::false_alarms),
        ("detection", rare_losses::detection),
        ("doubts", doubts::false_doubts),
        ("lifetimes", edges::lifetimes),
        ("months", edges::months),
        ("alpha", findings::alpha),
        ("discoveries", findings::discoveries),
        ("winners", findings::winners),
        ("walk_forward", findings::walk_forward),
        ("overlap", signals::overlap),
        ("greedy_miner", mining::greedy_miner),
        ("lower_bound", edges::lower_bound),
        ("calhoun", calhoun),
        ("faust_wright", faust_wright),
        ("wolf", wolf),
    ];
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    for (_, study) in
        studies.into_iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
    {
        study();
    }
}
