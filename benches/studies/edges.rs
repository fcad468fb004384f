//! Named edges, their fading, and the lower bound.

use crate::lifetimes::{Noise, bound_covers, lasting, lists_any, rows_to_see_the_end};
use crate::{header, runs, share};

pub fn lifetimes() {
    header(&[
        "scores",
        "listed with no edge",
        "listed beside an edge",
        "edge found",
        "lasting, called faded",
        "median rows to see its end",
    ]);
    for noise in Noise::ALL {
        let worthless = runs(500, |seed| lists_any(noise, seed));
        let lasting = runs(500, |seed| lasting(noise, 1000 + seed));
        let mut delays = runs(500, |seed| rows_to_see_the_end(noise, 2000 + seed).unwrap_or(usize::MAX));
        delays.sort_unstable();
        println!(
            "| {noise:?} | {} | {} | {} | {} | {} |",
            share(&worthless, |&is_listed| is_listed),
            share(&lasting, |run| run.lists_another),
            share(&lasting, |run| run.is_found),
            share(&lasting, |run| run.has_ever_faded),
            delays[delays.len() / 2],
        );
    }
}

pub fn lower_bound() {
    header(&["scores", "no edge", "edges from −0.1 to 0.1"]);
    for noise in Noise::ALL {
        let shares =
            [0.0, 0.1].map(|spread| share(&runs(2000, |seed| bound_covers(noise, spread, seed)), |&covers| covers));
        println!("| {noise:?} | {} |", shares.join(" | "));
    }
}
