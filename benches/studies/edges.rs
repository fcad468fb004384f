//! Named edges, their fading, and the lower bound.

use jiff::civil::{Date, date};
use realitycheck::{Edge, EdgeStatus, Frame};

use crate::lifetimes::{Noise, bound_covers, lasting, lists_any, rows_to_see_the_end};
use crate::simulate::{ALL_RETURNS, Rng, search};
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

/// The one edge of a strategy that earns `edge` standard deviations a row until row `end`, if it is ever listed.
fn edge_of(edge: f64, end: usize, rows: usize, days_apart: i64, seed: u64) -> Option<Edge> {
    let noise = Rng::new(seed).normals(rows).into_iter().enumerate();
    let returns = noise.map(|(row, noise)| (noise + if row < end { edge } else { 0.0 }) / 100.0).collect();
    let times = (0..rows as i64).map(|row| row * days_apart * 86_400_000_000_000).collect();
    let mut search = search(&format!("bootstrap.replicates = 1\n{ALL_RETURNS}"));
    search.observe(Frame::with_timestamps(times, [("a", returns)]).unwrap()).unwrap();
    search.report().edges.pop()
}

pub fn months() {
    const END: usize = 480;
    header(&["edge a month", "lasting for 60 years, called faded", "median months to see its end"]);
    for edge in [0.2, 0.3, 0.4] {
        let lasting = runs(1000, |seed| edge_of(edge, 720, 720, 30, seed));
        let ending = runs(1000, |seed| edge_of(edge, END, 1500, 30, 1000 + seed));
        let months_to_fade = |edge: &Edge| {
            let days = edge.since.parse::<Date>().unwrap().since(date(1970, 1, 1)).unwrap().get_days() as usize;
            if edge.status == EdgeStatus::Faded { (days / 30).saturating_sub(END) } else { usize::MAX }
        };
        let mut delays = Vec::from_iter(ending.iter().flatten().map(months_to_fade));
        delays.sort_unstable();
        let false_fades = share(&lasting, |edge| edge.as_ref().is_some_and(|edge| edge.since != edge.found));
        println!("| {edge} | {false_fades} | {} |", delays[delays.len() / 2]);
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
