//! The cost of live updates. Compare the medians within a group: docs/performance.md gives the ratios.

#[path = "../tests/suite/support/simulate.rs"]
mod simulate;

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::measurement::WallTime;
use criterion::{Bencher, BenchmarkGroup, Criterion, SamplingMode, criterion_group, criterion_main};
use rayon::prelude::*;
use realitycheck::{Frame, Search};
use serde_json::json;
use simulate::{Data, Process, Rng, models, run};

// The binary's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Every regression on three of `columns` columns, and a source of further rows.
struct Regressions {
    search: Search,
    rng: Rng,
    columns: usize,
    rows: i64,
}

impl Regressions {
    fn new(columns: usize, rows: usize) -> Self {
        let mut rng = Rng::new(1);
        let keys = "target = 's0'\nmodels = [{ subsets = { of = ['*'], except = ['s0'], size = 3 } }]";
        let search = run(keys, &Data::draw(Process::Independent, &mut rng, rows, columns + 1));
        Self { search, rng, columns, rows: rows as i64 }
    }

    /// Times one new row, and the report with every p-value.
    fn time_rows(&mut self, bencher: &mut Bencher) {
        bencher.iter_custom(|count| {
            let time_row = |_| {
                let row = Data::draw(Process::Independent, &mut self.rng, 1, self.columns + 1);
                let row = Frame::new(vec![self.rows], row.0).unwrap();
                self.rows += 1;
                let started = Instant::now();
                self.search.observe(row).unwrap();
                black_box(self.search.report());
                started.elapsed()
            };
            (0..count).map(time_row).sum()
        });
    }
}

/// Times the least that a row can cost: reading and writing the sums of this many models once.
fn bare_pass(group: &mut BenchmarkGroup<WallTime>, models: usize) {
    let mut sums = None;
    group.bench_function("read_and_write_pass", |bencher| {
        let sums = sums.get_or_insert_with(|| vec![1.0; models * 1000]);
        bencher.iter(|| {
            sums.par_chunks_mut(1 << 18)
                .for_each(|part| pulp::Arch::new().dispatch(|| part.iter_mut().for_each(|sum| *sum += 1.0)))
        });
    });
}

fn one_row(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("row_3654_regressions");
    for history in [1_000, 100_000] {
        let mut state = None;
        group.bench_function(format!("after_{history}_rows"), |bencher| {
            state.get_or_insert_with(|| Regressions::new(29, history)).time_rows(bencher)
        });
    }
    bare_pass(&mut group, 3654);
}

fn one_row_of_many(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("row_176851_regressions");
    group.sampling_mode(SamplingMode::Flat).measurement_time(Duration::from_secs(5));
    let mut state = None;
    group.bench_function("realitycheck", |bencher| {
        state.get_or_insert_with(|| Regressions::new(103, 150)).time_rows(bencher)
    });
    bare_pass(&mut group, 176_851);
}

fn one_model(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("append_on_10000_rows");
    group.sampling_mode(SamplingMode::Flat);
    for size in [100, 100_000] {
        let mut state = None;
        let mut added = 0;
        group.bench_function(format!("to_{size}_models"), |bencher| {
            let search = state.get_or_insert_with(|| {
                let grid = format!("{{ a = {:?}, b = {:?} }}", Vec::from_iter(1..=100), Vec::from_iter(1..=size / 100));
                let keys = format!("models = [{{ id = 'm', returns = 'lag(s0, a) * lag(s1, b)', grid = {grid} }}]");
                run(&keys, &Data::draw(Process::Independent, &mut Rng::new(1), 10_000, 2))
            });
            bencher.iter(|| {
                added += 1;
                search.add_models(models(json!({ "returns": format!("s0 * lag(s1, {added})") }))).unwrap();
                search.report()
            });
        });
    }
}

/// Each iteration gives one row new values.
fn revisions(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("revise_3654_regressions");
    group.sampling_mode(SamplingMode::Flat).sample_size(10);
    for (name, history, row) in
        [("last_of_1000", 1_000, 999), ("last_of_100000", 100_000, 99_999), ("first_of_10000", 10_000, 0)]
    {
        let mut state = None;
        group.bench_function(name, |bencher| {
            let Regressions { search, rng, columns, .. } = state.get_or_insert_with(|| Regressions::new(29, history));
            bencher.iter(|| {
                let values = Data::draw(Process::Independent, rng, 1, *columns + 1);
                search.revise(Frame::new(vec![row], values.0).unwrap(), "").unwrap();
                search.report()
            });
        });
    }
    group.bench_function("score_10000_afresh", |bencher| bencher.iter(|| Regressions::new(29, 10_000).search.report()));
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(20).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    targets = one_row, one_row_of_many, one_model, revisions
}
criterion_main!(benches);
