//! Named edges: when they are listed, when they fade, and that neither depends on how the rows came.

use rayon::prelude::*;
use realitycheck::{EdgeStatus, Summary};

use crate::support::lifetimes::{Noise, bound_covers, lasting, lists_any, rows_to_see_the_end};
use crate::support::*;

fn share(runs: u64, holds: impl Fn(u64) -> bool + Sync) -> f64 {
    (0..runs).into_par_iter().filter(|&seed| holds(seed)).count() as f64 / runs as f64
}

#[test]
fn worthless_models_are_seldom_listed_lasting_edges_seldom_fade_and_ended_ones_are_seen() {
    for noise in Noise::ALL {
        assert!(share(100, |seed| lists_any(noise, seed)) <= 0.05, "{noise:?}");
        let runs: Vec<_> = (1000..1200).into_par_iter().map(|seed| lasting(noise, seed)).collect();
        assert!(runs.iter().all(|run| run.is_found), "{noise:?}");
        assert!(runs.iter().filter(|run| run.lists_another).count() <= 10, "{noise:?}");
        assert!(runs.iter().filter(|run| run.has_ever_faded).count() <= 20, "{noise:?}");
        let is_prompt = |seed| rows_to_see_the_end(noise, 2000 + seed).is_some_and(|rows| rows <= 700);
        assert!(share(200, is_prompt) >= 0.5, "{noise:?}");
    }
}

#[test]
fn the_lower_bound_lies_under_the_chosen_models_advantage() {
    assert!(share(300, |seed| bound_covers(Noise::Normal, 0.1, seed)) >= 0.93);
    let report = run(MARKET, &market(1, 300)).report();
    let best = report.best.unwrap();
    assert_eq!(best.lower_bound, Some(best.advantage - report.critical_values.reality_check.unwrap()));
}

/// Noise, with a mean that changes at the given rows.
fn regimes(seed: u64, ends_and_means: &[(usize, f64)]) -> Vec<f64> {
    let mut rng = Rng::new(seed);
    let mut values = Vec::new();
    for &(end, mean) in ends_and_means {
        values.extend(rng.normals(end - values.len()).iter().map(|noise| (mean + noise) / 100.0));
    }
    values
}

/// The rows at which the status changes, from `found` on, straight from the formulas.
fn turns(f: &[f64], found: usize) -> Vec<usize> {
    let d = Vec::from_iter((0..f.len()).map(|t| f[t] - if t == 0 { 0.0 } else { mean(&f[..t]) }));
    let mut kernels = [0.0; 2];
    let mut delta = 0.0;
    let mut sum = 0.0f64;
    let mut turns = Vec::new();
    for t in 0..f.len() {
        for (kernel, rho) in kernels.iter_mut().zip([0.9f64, 0.8]) {
            *kernel += d[t] * (d[t] + 2.0 * (0..t).map(|s| rho.powi((t - s) as i32) * d[s]).sum::<f64>());
        }
        let n = (t + 1) as f64;
        let variance = power_sum(&f[..=t], 2).max(kernels[0]).max(2.0 * kernels[0] - kernels[1]) / n;
        let error = (variance / n).sqrt();
        if t > found {
            let limit = (50_000.0 * delta * delta / variance).ln().max(4.0);
            sum = (sum + delta * (delta / 2.0 - f[t]) / variance).clamp(0.0, limit);
            turns.extend((sum == if turns.len() % 2 == 0 { limit } else { 0.0 }).then_some(t));
        }
        if t >= found && sum == 0.0 && mean(&f[..=t]) > 3.0 * error {
            delta = mean(&f[..=t]) - error;
        }
    }
    turns
}

#[test]
fn an_edge_is_listed_when_its_evidence_reaches_the_level_and_then_follows_the_formulas() {
    let f = regimes(1, &[(900, 0.3), (1500, 0.0), (2200, 0.4)]);
    let data = Data::of([("a", f.clone()), ("b", regimes(2, &[(2200, 0.0)]))]);
    let mut search = search(&format!("bootstrap.replicates = 1\n{ALL_RETURNS}"));
    let mut found = None;
    let mut seen = Vec::new();
    for row in 0..data.rows() {
        search.observe(data.slice(row..row + 1)).unwrap();
        found = found.or((search.models()[0].evidence >= 20.0).then_some(row));
        let report = search.report();
        assert_eq!(report.edges.first().map(|edge| edge.found.clone()), found.map(|row| row.to_string()));
        if let Some(edge) = report.edges.first().filter(|edge| edge.since == row.to_string() && found != Some(row)) {
            seen.push((row, edge.status));
        }
    }
    let expected = turns(&f, found.unwrap());
    assert_eq!(seen, [(expected[0], EdgeStatus::Faded), (expected[1], EdgeStatus::Holding)]);
    assert_eq!((search.report().anytime_leader, search.report().edges.len()), (Some("a".into()), 1));
}

#[test]
fn a_model_that_gives_back_all_its_gains_cannot_hold_on_through_further_losses() {
    let f = regimes(3, &[(800, 0.3), (2400, -0.3), (2700, 0.7), (3600, -0.1)]);
    let mut search = search(ALL_RETURNS);
    let data = Data::of([("a", f)]);
    let statuses = [0..800, 800..2400, 2400..2700, 2700..3600].map(|rows| {
        search.observe(data.slice(rows)).unwrap();
        search.report().edges[0].status
    });
    assert_eq!(statuses, [EdgeStatus::Holding, EdgeStatus::Faded, EdgeStatus::Holding, EdgeStatus::Faded]);
}

#[test]
fn a_ruined_edge_has_faded_for_good_and_a_retired_one_is_no_edge() {
    let mut f = regimes(4, &[(1500, 0.3)]);
    f[1000] = -1.0;
    let mut search = run(&format!("score = 'log_return'\n{ALL_RETURNS}"), &Data::of([("a", f)]));
    let edge = &search.report().edges[0];
    assert_eq!((edge.status, &*edge.since), (EdgeStatus::Faded, "1000"));
    search.retire(&["a"], "").unwrap();
    assert_eq!((search.report().edges, search.report().anytime_leader), (Vec::new(), None));
}

/// 300 models in two partitions, of which `s0` holds, `s299` fades and `s7` is weak.
fn mixed() -> Data {
    let mut data = Data((0..300).map(|model| (format!("s{model}"), regimes(model, &[(2000, 0.0)]))).collect());
    data.0[0].1 = regimes(1000, &[(2000, 0.3)]);
    data.0[7].1 = regimes(1001, &[(2000, 0.15)]);
    data.0[299].1 = regimes(1002, &[(1000, 0.35), (2000, 0.0)]);
    data
}

fn keys(more: &str) -> String {
    format!("bootstrap.replicates = 20\n{more}\n{ALL_RETURNS}")
}

fn edges(keys: &str, data: &Data) -> Value {
    json!(run(keys, data).report().edges)
}

#[test]
fn edges_do_not_depend_on_batching_threads_restarts_or_revisions() {
    let data = mixed();
    for score in ["mean_return", "sharpe"] {
        let keys = keys(&format!("score = '{score}'"));
        let expected = edges(&keys, &data);
        assert!(expected.to_string().contains("faded") && expected.to_string().contains("holding"), "{expected}");
        let folder = Folder::with_config(&config(&keys));
        let mut rng = Rng::new(5);
        let mut stored = 0;
        while stored < data.rows() {
            let daemon = folder.serve(&format!("--state state --checkpoint-every 3 --threads {}", 1 + rng.below(3)));
            for size in [1, 1 + rng.below(300), 1, 1 + rng.below(30)] {
                let end = data.rows().min(stored + size);
                let wild = format!("t,s299\n{},-0.2\n", end - 1);
                daemon.post("observations", arrow_stream(&batch(&data, stored.min(end - 1)..end))).ok();
                daemon.post("observations?revise=true", wild).ok();
                daemon.post("observations?revise=true", data.csv(end - 1..end)).ok();
                stored = end;
            }
        }
        assert_eq!(folder.serve("--state state").report()["edges"], expected);
    }
}

#[test]
fn another_level_lists_the_edges_that_it_would_have_listed_from_the_start() {
    let data = mixed();
    let folder = Folder::with_config(&config(&keys("")));
    let daemon = folder.serve("--state state");
    daemon.post("observations", arrow_stream(&batch(&data, 0..2000))).ok();
    let [usual, strict, lax] = ["", "level = 1e-9", "level = 0.2"].map(keys);
    assert_ne!(edges(&strict, &data), edges(&usual, &data));
    folder.write("search.toml", config(&strict));
    daemon.try_call("/v1/reload", &[], Some(b"")).unwrap().ok();
    assert_eq!(daemon.report()["edges"], edges(&strict, &data));
    daemon.stop();
    folder.write("search.toml", config(&lax));
    assert_eq!(folder.serve("--state state").report()["edges"], edges(&lax, &data));
}

#[test]
fn merged_parts_list_their_edges_at_their_share_of_the_level() {
    let data = mixed();
    let folder = Folder::with_config(&config(&keys("")));
    folder.write("data.parquet", parquet(&batch(&data, 0..2000)));
    let mut expected = Vec::new();
    for shard in 0..3 {
        let flags = format!("--shard {shard}/3 --summary {shard}.json --per-model {shard}.csv");
        folder.run(&format!("check --config search.toml data.parquet {flags}")).ok();
        let table = folder.read(&format!("{shard}.csv"));
        let own = Data(data.0.iter().filter(|(name, _)| table.contains(&format!("\n{name},"))).cloned().collect());
        expected.extend(run(&keys(&format!("level = {}", 0.05 / 3.0)), &own).report().edges);
    }
    expected.sort_by_key(|edge| edge.found.parse::<usize>().unwrap());
    let merged = folder.run("merge 0.json 1.json 2.json --json").json();
    assert_eq!((&merged["edges"], &merged["anytime_leader"]), (&json!(expected), &json!("s0")));
    assert!(expected.len() >= 2);

    // Teams have listed theirs at the whole level, which an edge with less than twice the evidence no longer meets.
    let strong = Data::of([("a", regimes(6, &[(2000, 0.3)]))]);
    let mut team = search(&keys(""));
    let row =
        (0..2000).find(|&row| team.observe(strong.slice(row..row + 1)).is_ok() && !team.report().edges.is_empty());
    let other = run(&keys(""), &Data::of([("b", regimes(7, &[(row.unwrap() + 1, 0.0)]))]));
    assert!(team.models()[0].evidence < 40.0);
    assert_eq!(Summary::merge(&[team.summary(), other.summary()]).unwrap().report().edges, []);
}

#[test]
fn an_edge_whose_model_is_no_longer_sent_has_stopped() {
    let mut stopped = regimes(8, &[(1500, 0.25)]);
    stopped[1460..].fill(f64::NAN);
    let data = Data::of([("strong", regimes(9, &[(1500, 0.4)])), ("stopped", stopped)]);
    let report = run(&format!("bootstrap.replicates = 1\n{ALL_RETURNS}"), &data).report();
    let edges = Vec::from_iter(report.edges.iter().map(|edge| (&*edge.id, edge.status)));
    assert_eq!(edges, [("strong", EdgeStatus::Holding), ("stopped", EdgeStatus::Stopped)]);
    assert_eq!((&*report.edges[1].since, report.stopped_models, &report.doubts[..]), ("1459", 1, &[][..]));
}

#[test]
fn every_holding_edge_can_put_the_search_in_doubt() {
    let mut sparse = regimes(8, &[(1500, 0.4)]);
    for (_, value) in sparse.iter_mut().enumerate().filter(|(row, _)| row % 3 != 0) {
        *value = f64::NAN;
    }
    let data = Data::of([("strong", regimes(9, &[(1500, 0.4)])), ("sparse", sparse)]);
    let report = run(&format!("bootstrap.replicates = 1\n{ALL_RETURNS}"), &data).report();
    assert!(report.edges.len() == 2 && report.edges.iter().all(|edge| edge.status == EdgeStatus::Holding));
    assert_eq!(report.doubts[0].models, ["sparse"]);
}

/// An edge of 0.4 standard deviations ends at row 400. The rows are so many days apart.
fn ending_edge(seed: u64, days: i64) -> (realitycheck::Search, Vec<f64>) {
    let noise = Rng::new(seed).normals(900).into_iter().enumerate();
    let returns = Vec::from_iter(noise.map(|(row, value)| (value + if row < 400 { 0.4 } else { 0.0 }) / 100.0));
    let times = (0..900).map(|row| row * days * 86_400_000_000_000).collect();
    let mut search = search(ALL_RETURNS);
    search.observe(realitycheck::Frame::with_timestamps(times, [("a", returns.clone())]).unwrap()).unwrap();
    (search, returns)
}

#[test]
fn an_end_is_seen_in_fewer_months_than_days() {
    let row_of_fade = |seed: u64, days: i64| {
        let edge = ending_edge(seed, days).0.report().edges.remove(0);
        let since = edge.since.parse::<jiff::civil::Date>().unwrap().since(jiff::civil::date(1970, 1, 1)).unwrap();
        if edge.status == realitycheck::EdgeStatus::Faded { (i64::from(since.get_days()) / days) as f64 } else { 900.0 }
    };
    let [monthly, daily] = [30, 1].map(|days| mean(&Vec::from_iter((0..30).map(|seed| row_of_fade(seed, days)))));
    // The limits differ by ln(365 / 12), and the sum rises by about 0.06 a row.
    assert!(monthly > 400.0 && monthly + 25.0 < daily, "{monthly} against {daily}");
}

#[test]
fn the_recent_advantage_is_that_of_the_last_year_or_36_rows() {
    for (days, window) in [(1, 365), (30, 36)] {
        let (mut search, mut returns) = ending_edge(1, days);
        let assert_recent = |search: &realitycheck::Search, returns: &[f64]| {
            let own = present(returns);
            assert_near(search.report().edges[0].recent_advantage.unwrap(), mean(&own[own.len() - window..]), 1e-15);
        };
        assert_recent(&search, &returns);
        for (row, value) in [(900, 0.02), (901, f64::NAN), (902, -0.01), (902, 0.03), (890, 0.04)] {
            let time = row as i64 * days * 86_400_000_000_000;
            search.revise(realitycheck::Frame::with_timestamps(vec![time], [("a", vec![value])]).unwrap(), "").unwrap();
            returns.resize(returns.len().max(row + 1), f64::NAN);
            returns[row] = value;
            assert_recent(&search, &returns);
        }
    }
}
