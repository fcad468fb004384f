//! The model confidence set of Hansen, Lunde and Nason (2011).
//!
//! The order of elimination depends only on observed statistics, so it is found first. Memory is
//! then models × replicates: no pair of models is ever stored.

use std::collections::BinaryHeap;

use indexmap::IndexMap;
use rayon::prelude::*;
use serde::Serialize;

use super::StepProgress;
use crate::base::error::Result;
use crate::base::lanes::vectorised;
use crate::bootstrap::testing::{larger, pvalue, raise};
use crate::engine::Engine;
use crate::results::Snapshot;
use crate::spec::SearchSpec;
use crate::spec::audits::{ConfidenceSet, SetStatistic};

/// Models whose replicates stay in cache while all the others stream past them.
const TILE: usize = 32;

/// docs/audits.md explains the fields.
#[derive(Serialize)]
pub struct ConfidenceSetResult {
    pub scored: usize,
    pub statistic: SetStatistic,
    pub level: f64,
    pub included: Vec<String>,
    pub excluded: Vec<String>,
    pub pvalues: IndexMap<String, f64>,
}

struct Entrant<'a> {
    id: &'a str,
    advantage: f64,
    /// Each replicate's advantage less the observed one.
    deviations: Vec<f64>,
    /// Σ deviation².
    size: f64,
}

/// The bootstrap standard error of `a` − `b`, or zero if they differ by rounding alone.
#[inline(always)]
fn error_between(a: &Entrant, b: &[f64], replicates: usize) -> f64 {
    // Separate sums, since the compiler may not reorder one.
    let mut sums = [0.0; 32];
    let (own, own_rest) = a.deviations.as_chunks::<32>();
    let (other, other_rest) = b.as_chunks::<32>();
    for (own, other) in own.iter().zip(other) {
        for lane in 0..32 {
            let gap = own[lane] - other[lane];
            sums[lane] = gap.mul_add(gap, sums[lane]);
        }
    }
    let squares: f64 = sums.into_iter().chain(own_rest.iter().zip(other_rest).map(|(a, b)| (a - b).powi(2))).sum();
    if squares > 1e-18 * a.size { (squares / replicates as f64).sqrt() } else { 0.0 }
}

/// By how many standard errors `a` trails an advantage of `other`.
#[inline(always)]
fn shortfall(a: &Entrant, other: f64, error: f64, replicates: usize) -> f64 {
    let rounding = 1e-9 * (a.advantage.abs() + (a.size / replicates as f64).sqrt());
    if error == 0.0 && (other - a.advantage).abs() <= rounding { 0.0 } else { (other - a.advantage) / error }
}

/// Each elimination in order: the entrant, and the p-value of the set that it left.
type Eliminations = Vec<(usize, f64)>;

/// `entrants` are sorted, best first.
fn by_range(entrants: &[Entrant], replicates: usize, progress: StepProgress) -> Eliminations {
    let count = entrants.len();
    let steps = 2 * entrants.len().div_ceil(TILE);
    // For each of `some`, its largest shortfall against a better entrant that is still in.
    let rivals = |some: &[usize], alive: &[bool]| {
        let mut worst: Vec<(u64, usize, usize)> = some.iter().map(|&entrant| (0, entrant, 0)).collect();
        vectorised!(for rival in (0..some[some.len() - 1]).filter(|&rival| alive[rival]) {
            for (bits, entrant, against) in worst.iter_mut().filter(|entry| entry.1 > rival) {
                let error = error_between(&entrants[*entrant], &entrants[rival].deviations, replicates);
                // The bits of a non-negative float order as it does.
                let t = shortfall(&entrants[*entrant], entrants[rival].advantage, error, replicates).abs().to_bits();
                (*bits, *against) = if t > *bits { (t, rival) } else { (*bits, *against) };
            }
        });
        worst
    };
    let mut alive = vec![true; count];
    let all = Vec::from_iter(1..count);
    let first: Vec<_> =
        all.par_chunks(TILE).map(|tile| rivals(tile, &alive)).inspect(|_| progress(steps)).flatten().collect();
    let mut heap = BinaryHeap::from(first);
    let mut order = Vec::new();
    let mut statistics = Vec::new();
    while let Some((bits, entrant, rival)) = heap.pop() {
        if alive[rival] {
            alive[entrant] = false;
            order.push(entrant);
            statistics.push(f64::from_bits(bits));
        } else {
            heap.extend(rivals(&[entrant], &alive));
        }
    }

    // Backwards, each set is the last plus one entrant, so only that entrant's pairs are new.
    let survivors: Vec<usize> = [0].into_iter().chain(order.iter().rev().copied()).collect();
    let ranges = |(tile, some): (usize, &[usize])| {
        let mut maxima = vec![vec![0.0; replicates]; some.len()];
        vectorised!(for (rank, &other) in survivors[..tile * TILE + some.len()].iter().enumerate() {
            for (&entrant, maxima) in some.iter().zip(&mut maxima).skip((rank + 1).saturating_sub(tile * TILE)) {
                let own = &entrants[entrant];
                let other = &entrants[other].deviations;
                let error = error_between(own, other, replicates);
                let scale = if error > 0.0 { 1.0 / error } else { 0.0 };
                for ((maximum, &a), &b) in maxima.iter_mut().zip(&own.deviations).zip(other) {
                    *maximum = larger(*maximum, (a - b).abs() * scale);
                }
            }
        });
        progress(steps);
        maxima
    };
    let own: Vec<Vec<f64>> = survivors.par_chunks(TILE).enumerate().flat_map_iter(ranges).collect();
    let mut running = vec![0.0; replicates];
    let mut pvalues = Vec::new();
    for (own, &statistic) in own[1..].iter().zip(statistics.iter().rev()) {
        raise(&mut running, own);
        pvalues.push(pvalue(statistic, &running));
    }
    order.into_iter().zip(pvalues.into_iter().rev()).collect()
}

fn by_max(entrants: &[Entrant], replicates: usize, progress: StepProgress) -> Eliminations {
    let mut alive = Vec::from_iter(0..entrants.len());
    let mut eliminations = Vec::new();
    let mut total = vec![0.0; replicates];
    let mut resummed_at = usize::MAX;
    while alive.len() > 1 {
        // Subtracting a wild entrant leaves its rounding behind, so the total is redone now and then.
        if alive.len() <= resummed_at - resummed_at.div_ceil(16) {
            total.fill(0.0);
            for &entrant in alive.iter() {
                for (sum, &part) in total.iter_mut().zip(&entrants[entrant].deviations) {
                    *sum += part;
                }
            }
            resummed_at = alive.len();
        }
        let centre: Vec<f64> = total.iter().map(|&sum| sum / alive.len() as f64).collect();
        let average = alive.iter().map(|&entrant| entrants[entrant].advantage).sum::<f64>() / alive.len() as f64;
        let refresh = |some: &[usize]| {
            let mut statistics = Vec::new();
            let mut maxima = vec![f64::NEG_INFINITY; centre.len()];
            vectorised!(for own in some.iter().map(|&entrant| &entrants[entrant]) {
                let error = error_between(own, &centre, replicates);
                statistics.push(shortfall(own, average, error, replicates));
                let scale = if error > 0.0 { 1.0 / error } else { 0.0 };
                for ((maximum, &centre), &own) in maxima.iter_mut().zip(&centre).zip(&own.deviations) {
                    *maximum = larger(*maximum, (centre - own) * scale);
                }
            });
            (statistics, maxima)
        };
        let (statistics, parts): (Vec<_>, Vec<_>) = alive.par_chunks(8 * TILE).map(refresh).unzip();
        let mut maxima = parts[0].clone();
        for part in parts.iter() {
            raise(&mut maxima, part);
        }
        let statistics = statistics.concat();
        let worst = statistics.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        if worst <= 0.0 {
            break;
        }
        let p = pvalue(worst, &maxima);
        // Duplicates leave together, so that they share a p-value.
        let mut leaves = statistics.iter().map(|&t| t >= worst * (1.0 - 1e-9));
        for entrant in alive.extract_if(.., |_| leaves.next().unwrap_or(false)) {
            for (sum, &part) in total.iter_mut().zip(&entrants[entrant].deviations) {
                *sum -= part;
            }
            eliminations.push((entrant, p));
            progress(entrants.len());
        }
    }
    eliminations
}

pub fn check_size(spec: &SearchSpec, settings: &ConfidenceSet, models: usize, scored: usize) -> Result<()> {
    let replicates = settings.common().bootstrap(&spec.definition.bootstrap).replicates;
    spec.limits.check_cells(models as f64, "models", 3 * replicates)?;
    spec.limits.check_cells(scored as f64, "rows", replicates)
}

pub fn run(snapshot: &Snapshot, settings: &ConfidenceSet, progress: StepProgress) -> Result<ConfidenceSetResult> {
    let common = settings.common();
    let spec = &snapshot.spec;
    let bootstrap = common.bootstrap(&spec.definition.bootstrap);
    let level = common.level(spec.level);
    snapshot.require_tests(&bootstrap)?;
    check_size(spec, settings, snapshot.models.len(), snapshot.scored)?;
    let numbers = (3 * snapshot.models.len() + snapshot.scored) * bootstrap.replicates;
    spec.limits.check_work((size_of::<f64>() * numbers) as f64 + snapshot.state_bytes)?;
    let engine = Engine::resampled(
        snapshot.protocol()?,
        bootstrap,
        &snapshot.models,
        &snapshot.history,
        snapshot.scored,
        &|_| (),
    )?;
    let replicates = bootstrap.replicates;
    let entrant = |(model, id): (usize, _)| {
        let deviations = engine.model(model).deviations(&mut Vec::new()).to_vec();
        let size = deviations.iter().map(|value| value * value).sum();
        Entrant { id, advantage: engine.model(model).estimate().advantage, deviations, size }
    };
    let active = snapshot.ids.iter().map(|id| &**id).enumerate().filter(|&(model, _)| !snapshot.retired[model]);
    let (mut entrants, ruined): (Vec<_>, Vec<_>) =
        active.map(entrant).partition(|entrant| entrant.advantage.is_finite());
    drop(engine);
    let mut benchmark = String::from("benchmark");
    while snapshot.ids.iter().any(|id| **id == benchmark) {
        benchmark = format!("({benchmark})");
    }
    if settings.benchmark {
        entrants.push(Entrant { id: &benchmark, advantage: 0.0, deviations: vec![0.0; replicates], size: 0.0 });
    }
    entrants.sort_by(|a, b| b.advantage.total_cmp(&a.advantage));
    let eliminations = match settings.statistic {
        _ if entrants.len() < 2 => Vec::new(),
        SetStatistic::Range => by_range(&entrants, replicates, progress),
        SetStatistic::Max => by_max(&entrants, replicates, progress),
    };
    let mut pvalues = vec![1.0; entrants.len()];
    let mut floor = 0.0;
    for (entrant, p) in eliminations {
        floor = p.max(floor);
        pvalues[entrant] = floor;
    }
    let least = 1.0 / (replicates + 1) as f64;
    let all: Vec<_> = entrants.iter().zip(pvalues).chain(ruined.iter().map(|entrant| (entrant, least))).collect();
    let ids = |included: bool| {
        Vec::from_iter(all.iter().filter(|(_, p)| (*p > level) == included).map(|(entrant, _)| entrant.id.to_string()))
    };
    Ok(ConfidenceSetResult {
        scored: snapshot.scored,
        statistic: settings.statistic,
        level,
        included: ids(true),
        excluded: ids(false),
        pvalues: all.iter().map(|(entrant, p)| (entrant.id.to_string(), *p)).collect(),
    })
}
