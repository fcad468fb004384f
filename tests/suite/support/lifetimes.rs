//! Experiments on edges that last or end, which tests and benchmarks share.

#![allow(dead_code, reason = "each binary that includes this file uses a part of it")]

use realitycheck::{EdgeStatus, Report};

use super::simulate::{ALL_RETURNS, Data, Process, Rng, run, search};

pub const EDGE: f64 = 0.15;
const MODELS: usize = 10;
const ROWS: usize = 8000;
const LAST_GOOD_ROW: usize = 3000;

/// Scores with mean 0 and a long-run standard deviation of 1.
#[derive(Clone, Copy, Debug)]
pub enum Noise {
    Normal,
    Garch,
    /// Coefficient 0.3.
    Ar1,
}

impl Noise {
    pub const ALL: [Self; 3] = [Self::Normal, Self::Garch, Self::Ar1];

    /// Columns s0, s1, …, of which the first has an [`EDGE`] in so many `good_rows`.
    pub fn draw(self, seed: u64, rows: usize, columns: usize, good_rows: usize) -> Data {
        let process = if matches!(self, Self::Garch) { Process::Garch } else { Process::Independent };
        let mut data = Data::draw(process, &mut Rng::new(seed), rows, columns);
        for (_, values) in data.0.iter_mut().filter(|_| matches!(self, Self::Ar1)) {
            let mut last = 0.0;
            for value in values {
                last = 0.3 * last + 0.7 * *value;
                *value = last;
            }
        }
        for value in &mut data.0[0].1[..good_rows] {
            *value += EDGE;
        }
        data
    }
}

fn keys() -> String {
    format!("bootstrap.replicates = 1\n{ALL_RETURNS}")
}

/// Whether a search without an edge ever lists one.
pub fn lists_any(noise: Noise, seed: u64) -> bool {
    !run(&keys(), &noise.draw(seed, ROWS, MODELS, 0)).report().edges.is_empty()
}

pub struct Lasting {
    pub is_found: bool,
    pub has_ever_faded: bool,
    pub lists_another: bool,
}

pub fn lasting(noise: Noise, seed: u64) -> Lasting {
    let Report { edges, .. } = run(&keys(), &noise.draw(seed, ROWS, MODELS, ROWS)).report();
    let real = edges.iter().find(|edge| edge.id == "s0");
    Lasting {
        is_found: real.is_some(),
        has_ever_faded: real.is_some_and(|edge| edge.since != edge.found),
        lists_another: edges.iter().any(|edge| edge.id != "s0"),
    }
}

/// The rows from an edge's end until it is called faded. `None` if it never is.
pub fn rows_to_see_the_end(noise: Noise, seed: u64) -> Option<usize> {
    const LOOK_EVERY: usize = 100;
    let data = noise.draw(seed, ROWS, MODELS, LAST_GOOD_ROW);
    let mut search = search(&keys());
    search.observe(data.slice(0..LAST_GOOD_ROW)).unwrap();
    (LAST_GOOD_ROW..ROWS).step_by(LOOK_EVERY).find_map(|start| {
        search.observe(data.slice(start..start + LOOK_EVERY)).unwrap();
        let edge =
            search.report().edges.into_iter().find(|edge| edge.id == "s0" && edge.status == EdgeStatus::Faded)?;
        Some(edge.since.parse::<usize>().unwrap().saturating_sub(LAST_GOOD_ROW))
    })
}

/// Whether the lower bound is under the chosen model's true advantage, among 100 whose true advantages are
/// evenly spaced from −`spread` to `spread`.
pub fn bound_covers(noise: Noise, spread: f64, seed: u64) -> bool {
    let truth = |model: usize| spread * (model as f64 / 49.5 - 1.0);
    let mut data = noise.draw(seed, 1000, 100, 0);
    for model in 0..100 {
        data.shift(model, truth(model));
    }
    let keys = format!("bootstrap = {{ replicates = 199, seed = {seed} }}\n{ALL_RETURNS}");
    let best = run(&keys, &data).report().best.unwrap();
    best.lower_bound.unwrap() <= truth(best.id[1..].parse().unwrap())
}
