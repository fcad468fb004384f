//! Forecasts against fresh QR fits, and their timing.

use crate::support::*;

/// One regression, with the rows that a fresh fit would use spelled out.
struct Case<'a> {
    regressors: &'a [&'a str],
    augment: &'a [&'a str],
    instruments: &'a [&'a str],
    window: &'a str,
    horizon: usize,
}

const WARMUP: usize = 30;
const PLAIN: Case = Case { regressors: &[], augment: &[], instruments: &[], window: "recursive", horizon: 1 };

impl Case<'_> {
    fn model(&self, id: &str) -> Value {
        json!({ "id": id, "regressors": self.regressors, "augment": self.augment, "instruments": self.instruments, "window": self.window })
    }

    fn expected(&self, data: &Data, row: usize) -> f64 {
        let y = data.column("y");
        let end = row + 1 - self.horizon;
        let rows = match self.window {
            "recursive" => 0..end,
            "fixed" => 0..end.min((0..y.len()).filter(|&t| !y[t].is_nan()).nth(WARMUP - 1).unwrap() + 1),
            length => end.saturating_sub(length.parse().unwrap())..end,
        };
        let lagged = |names: &[&str], lag: usize| names.iter().map(|name| (data.column(name), lag)).collect::<Vec<_>>();
        let [x, w, z] =
            [lagged(self.regressors, self.horizon), lagged(self.augment, 0), lagged(self.instruments, self.horizon)];
        let is_complete = |&t: &usize| {
            !y[t].is_nan() && x.iter().chain(&w).chain(&z).all(|(column, lag)| t >= *lag && !column[t - lag].is_nan())
        };
        let rows: Vec<usize> = rows.filter(is_complete).collect();
        if rows.len() <= x.len().max(z.len()) + w.len() {
            return f64::NAN;
        }
        // Regressors are taken about one of their values, so that their level costs the reference no digits.
        let origin = |column: &[f64], lag: usize| if lag == 0 { 0.0 } else { column[rows[0] - lag] };
        let take = |terms: &[(&[f64], usize)]| -> Vec<Vec<f64>> {
            terms
                .iter()
                .map(|&(column, lag)| rows.iter().map(|t| column[t - lag] - origin(column, lag)).collect())
                .collect()
        };
        let mut design = [take(&x), take(&w)].concat();
        let first_stage = [take(&z), take(&w)].concat();
        for column in design.iter_mut().filter(|_| !z.is_empty()) {
            let fit = qr_fit(&first_stage, column);
            *column = (0..rows.len()).map(|t| predict(&fit, first_stage.iter().map(|z| z[t]))).collect();
        }
        predict(
            &qr_fit(&design, &take(&[(y, 0)])[0]),
            x.iter().map(|&(column, lag)| column[row - lag] - origin(column, lag)),
        )
    }
}

/// Runs the cases in one search, so that they share moments, and compares every `step`-th forecast from the end.
fn compare(cases: &[Case], data: &Data, step: usize) {
    let mut search =
        search(&format!("target = 'y'\nwarmup = {WARMUP}\nhorizon = {}\nbootstrap.replicates = 1", cases[0].horizon));
    search
        .add_models(models(cases.iter().enumerate().map(|(id, case)| case.model(&id.to_string())).collect()))
        .unwrap();
    search.observe(data.frame()).unwrap();
    let present: Vec<f64> = data.column("y").iter().filter(|y| !y.is_nan()).map(|y| y * y).collect();
    let scale = mean(&present).sqrt();
    let snapshot = search.snapshot();
    let live = search.models();
    for (id, case) in cases.iter().enumerate() {
        println!("{}", case.model(""));
        let track = snapshot.track(&id.to_string()).unwrap();
        assert_eq!(track.times.len(), present.len() - WARMUP);
        for (&time, &forecast) in track.times.iter().zip(&track.values).rev().step_by(step) {
            assert_near(forecast, case.expected(data, time as usize), 1e-8 * scale);
        }
        // A track is replayed alone, and the live result comes from the shared moments.
        assert_near(live[id].advantage.unwrap(), mean(&track.advantages), 1e-10 * scale * scale);
    }
}

fn hard_data(seed: u64, rows: usize) -> Data {
    let mut rng = Rng::new(seed);
    let mut column = |make: &dyn Fn(usize, f64) -> f64| (0..rows).map(|t| make(t, rng.normal())).collect::<Vec<_>>();
    let small = column(&|_, e| 1e-3 * e);
    let other = column(&|_, e| 1e-3 * e);
    let noise = column(&|_, e| e);
    let columns = [
        ("volume", column(&|t, e| 1e9 + 1e7 * e + t as f64)),
        ("level", column(&|_, e| 1e9 + e)),
        ("sum", column(&|t, _| small[t] - 3.0 * other[t])),
        ("near", column(&|t, e| small[t] + 1e-8 * e)),
        ("paused", column(&|t, e| if t % 400 < 150 { 0.1 } else { e })),
        ("spiked", column(&|t, e| if t == 12 { 1e12 } else { e })),
        ("gappy", column(&|t, e| if e > 1.0 || (200..290).contains(&t) { f64::NAN } else { e })),
        ("late", column(&|t, e| if t < 50 || t % 17 == 0 { f64::NAN } else { e })),
        ("y", column(&|t, e| if t % 23 == 7 { f64::NAN } else { 0.3 * small[t.max(1) - 1] + 1e-3 * (e + noise[t]) })),
    ];
    Data([Data::of(columns).0, Data::of([("small", small), ("other", other), ("noise", noise)]).0].concat())
}

#[test]
fn forecasts_equal_qr_on_hard_regressors() {
    let sets: [&[&str]; 11] = [
        &[],
        &["volume", "small"],
        &["level", "small", "volume"],
        &["small", "other", "sum"],
        &["small", "small"],
        &["small", "near"],
        &["paused", "small"],
        &["spiked", "other"],
        &["gappy", "small"],
        &["late", "gappy", "other"],
        &["small", "other", "volume", "late", "level", "noise"],
    ];
    for horizon in [1, 5] {
        let in_window = |window| sets.map(|regressors| Case { regressors, window, horizon, ..PLAIN });
        compare(["recursive", "fixed", "60"].map(in_window).as_flattened(), &hard_data(1, 900), 1);
    }
}

#[test]
fn augmented_and_instrumented_forecasts_equal_qr() {
    let cases = |window| {
        [
            Case { regressors: &["small"], augment: &["noise", "volume"], window, ..PLAIN },
            Case { regressors: &["small", "late"], augment: &["gappy"], window, ..PLAIN },
            Case { regressors: &["sum"], instruments: &["other"], window, ..PLAIN },
            Case {
                regressors: &["sum", "late"],
                instruments: &["small", "other", "late"],
                augment: &["noise"],
                window,
                ..PLAIN
            },
        ]
    };
    compare(["recursive", "fixed", "80"].map(cases).as_flattened(), &hard_data(2, 500), 1);
}

/// [`hard_data`] with a gap of its own in every column, after which no two regressions have the same rows.
fn gapped_data(seed: u64, rows: usize) -> Data {
    let mut data = hard_data(seed, rows);
    for (column, (_, values)) in data.0.iter_mut().enumerate() {
        values[3 + 5 * column] = f64::NAN;
    }
    data
}

const HARD: [&str; 10] = ["volume", "level", "sum", "near", "paused", "spiked", "gappy", "late", "small", "other"];

#[test]
fn forecasts_with_moments_of_their_own_equal_qr() {
    let mut cases = Vec::new();
    for window in ["recursive", "fixed", "60"] {
        for size in [1, 2, 3, 6] {
            cases.extend(HARD.windows(size).map(|regressors| Case { regressors, window, ..PLAIN }));
        }
        cases.extend(HARD.windows(2).map(|regressors| Case { regressors, augment: &["noise"], window, ..PLAIN }));
    }
    compare(&cases, &gapped_data(4, 600), 37);
}

/// A track is of one model alone, which shares nothing.
#[test]
fn regressions_that_come_one_by_one_forecast_as_each_does_alone() {
    for (score, data) in [("squared_error", hard_data(5, 700)), ("log_likelihood", gapped_data(6, 700))] {
        let mut rng = Rng::new(7);
        let mut search =
            search(&format!("target = 'y'\nscore = '{score}'\nwarmup = {WARMUP}\nbootstrap.replicates = 1"));
        for id in 0..300 {
            // A window of four rows is renewed many times over.
            let (window, most) = [("recursive", 3), ("fixed", 3), ("40", 3), ("4", 1)][rng.below(4)];
            let regressors = Vec::from_iter((0..=rng.below(most)).map(|_| HARD[rng.below(HARD.len())]));
            let augment = &["noise"][..usize::from(rng.below(5) == 0)];
            let case = Case { regressors: &regressors, augment, window, ..PLAIN };
            search.add_models(models(case.model(&id.to_string()))).unwrap();
            search.observe(data.slice(id..id + 1)).unwrap();
        }
        search.observe(data.frame()).unwrap();
        let snapshot = search.snapshot();
        for model in search.models() {
            let advantages = snapshot.track(&model.id).unwrap().advantages;
            let size = advantages.iter().map(|advantage| advantage.abs()).fold(0.0, f64::max);
            assert_near(model.advantage.unwrap(), mean(&advantages), 1e-9 * size);
        }
    }
}

#[test]
fn forecasts_do_not_drift_in_a_million_rows() {
    let case = |regressors, window| Case { regressors, window, ..PLAIN };
    let cases = [
        case(&["volume", "small", "level"], "recursive"),
        case(&["small", "other", "sum"], "recursive"),
        case(&["volume", "paused", "small"], "250"),
    ];
    compare(&cases, &hard_data(3, 1_000_000), 499_999);
}

#[test]
fn no_forecast_or_position_depends_on_a_row_within_its_horizon() {
    let models = "models = [
        { id = 'recursive', regressors = ['signal', 'slope(price, 4)', 'ema(price, 9)'] },
        { id = 'rolling', regressors = ['return(price)'], window = 15, augment = ['a'] },
        { id = 'fixed', regressors = ['signal'], window = 'fixed' },
        { id = 'position', position = 'price - mean(price, 5)' },
    ]";
    let data = market(4, 80);
    for horizon in [1, 5] {
        let keys = format!(
            "target = 'return(price)'\nscore = 'direction'\nwarmup = 25\nhorizon = {horizon}\nbootstrap.replicates = 1\n{models}"
        );
        let before = run(&keys, &data).snapshot();
        for changed in 22..70 {
            let mut other = data.clone();
            for (_, values) in other.0.iter_mut() {
                values[changed] *= 1.5;
            }
            let after = run(&keys, &other).snapshot();
            for id in ["recursive", "rolling", "fixed", "position"] {
                let before = before.track(id).unwrap();
                let after = after.track(id).unwrap();
                let first_change =
                    before.values.iter().zip(&after.values).position(|(a, b)| a != b).map(|index| before.times[index]);
                assert_eq!(
                    first_change,
                    Some((changed + horizon).max(26) as i64),
                    "{id}, horizon {horizon}, row {changed}"
                );
            }
        }
    }
}
