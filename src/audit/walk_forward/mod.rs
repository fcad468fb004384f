//! Would picking have paid: funds the leaders again and again, each time on the rows that were known by then.

mod choices;
mod holding;

use std::collections::HashSet;

use choices::{Choices, Chooser, Pick, Schedule};
use holding::Holder;
pub use holding::Picking;
use rayon::prelude::*;
use serde::Serialize;

use super::StepProgress;
use super::sample::require_rows;
use crate::base::error::{Result, refuse};
use crate::base::lanes::LANES;
use crate::base::numbers::counted;
use crate::base::time::YEAR;
use crate::engine::{PARTITION_SIZE, ScoredSpan};
use crate::results::Snapshot;
use crate::scores::{Cell, Tally};
use crate::spec::audits::WalkForward;

/// The rows of a year, where neither the times nor the config tell.
const TRADING_DAYS: f64 = 252.0;

/// docs/findings.md explains the fields.
#[derive(Serialize)]
pub struct WalkForwardResult {
    pub scored: usize,
    pub after: usize,
    pub every: usize,
    pub window: Option<usize>,
    pub picks: Vec<Picking>,
    pub registered_later: usize,
    pub retired: usize,
    pub warning: Option<String>,
}

/// The rows of a year, by the first year's `times` alone, so that no later row moves a choice.
fn rows_per_year(snapshot: &Snapshot, times: &[i64], after: Option<usize>) -> f64 {
    let is_early = |time: &&i64| (time.abs_diff(times[0]) as f64) <= YEAR;
    let early = times.iter().take(after.unwrap_or(usize::MAX)).take_while(is_early).count().max(2);
    let span = times
        .iter()
        .copied()
        .take(early)
        .fold(None, ScoredSpan::extended)
        .filter(|_| snapshot.protocol().is_ok_and(|protocol| protocol.is_dated));
    snapshot.spec.periods_per_year.or_else(|| span?.periods_per_year()).unwrap_or(TRADING_DAYS)
}

fn choose(snapshot: &Snapshot, schedule: Schedule, progress: StepProgress) -> Result<Choices> {
    let protocol = snapshot.protocol()?;
    let steps = snapshot.models.len().div_ceil(PARTITION_SIZE);
    let among_partition = |(number, models): (usize, &[_])| {
        let mut chooser = Chooser::new(snapshot, schedule, number * PARTITION_SIZE, models.len());
        snapshot.score(protocol, models, |chunk| chooser.push(&chunk.scores.block))?;
        progress(steps);
        Ok(chooser.choices)
    };
    let partitions = snapshot.models.par_chunks(PARTITION_SIZE).enumerate().map(among_partition);
    partitions.try_reduce(Choices::default, |a, b| Ok(a.merge(b, schedule.top, snapshot)))
}

pub fn run(snapshot: &Snapshot, settings: &WalkForward, progress: StepProgress) -> Result<WalkForwardResult> {
    snapshot.require_models()?;
    let protocol = snapshot.protocol()?;
    let mut times = Vec::new();
    snapshot.score(protocol, std::slice::from_ref(&protocol.benchmark), |chunk| times.extend(chunk.times))?;
    let year = rows_per_year(snapshot, &times, settings.after);
    let bootstrap = settings.common().bootstrap(&snapshot.spec.definition.bootstrap);
    let schedule = Schedule {
        after: settings.after.unwrap_or((year.round() as usize).max(1)),
        every: settings.every.unwrap_or(((year / 12.0).round() as usize).max(1)),
        window: settings.window,
        fewest_rows: bootstrap.rows_needed(),
        top: settings.tops().iter().copied().max().unwrap_or(1).min(snapshot.models.len()),
    };
    require_rows(times.len(), schedule.after.saturating_add(1), "scored rows")?;
    let picks =
        times.len() as f64 * schedule.top as f64 * (size_of::<Cell>() + size_of::<Pick>() / schedule.every) as f64;
    let tallies = schedule.tallies(times.len()) * size_of::<Tally>() * PARTITION_SIZE / LANES;
    let per_core = 4.0 * picks + tallies as f64;
    snapshot.spec.limits.check_work(rayon::current_num_threads() as f64 * per_core + snapshot.state_bytes)?;

    let Choices(choices) = choose(snapshot, schedule, progress)?;
    if choices.iter().flatten().all(|pick| pick.held.is_empty()) {
        refuse!("no model had {} own rows that vary at any choice, so none was held", schedule.fewest_rows);
    }
    let choice_times = times[schedule.after - 1..].iter().step_by(schedule.every);
    let dated_picks =
        choices.iter().zip(choice_times).flat_map(|(picks, &time)| picks.iter().map(move |pick| (pick.model, time)));
    let unknown_then = dated_picks.filter(|&(model, time)| snapshot.registered_after[model] > Some(time));
    let registered_later = HashSet::<usize>::from_iter(unknown_then.map(|(model, _)| model)).len();
    let retired = snapshot.retired.iter().filter(|&&is_retired| is_retired).count();
    let holder =
        Holder { snapshot, choices: &choices, times: &times[schedule.after..], every: schedule.every, bootstrap };
    Ok(WalkForwardResult {
        scored: times.len(),
        after: schedule.after,
        every: schedule.every,
        window: schedule.window,
        picks: settings.tops().iter().map(|&top| holder.hold(top)).collect(),
        registered_later,
        retired,
        warning: hindsight(registered_later, retired),
    })
}

fn hindsight(registered_later: usize, retired: usize) -> Option<String> {
    let late = format!(
        "{} picked on rows before being registered, which their authors may have seen",
        are(registered_later, "was", "were")
    );
    let left_out = format!("{} retired since, and never picked", are(retired, "has been", "have been"));
    let causes = Vec::from_iter(
        [(registered_later, late), (retired, left_out)]
            .into_iter()
            .filter(|&(count, _)| count > 0)
            .map(|(_, cause)| cause),
    );
    (!causes.is_empty()).then(|| format!("Hindsight may flatter this: {}.", causes.join("; ")))
}

fn are(models: usize, singular: &str, plural: &str) -> String {
    format!("{} {}", counted(models, "model"), if models == 1 { singular } else { plural })
}
