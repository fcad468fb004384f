//! Every function against a slow loop, and random formulas of them all against identities.

use realitycheck::Search;

use crate::support::bars::{Bars, correlation, covariance, ranks};
use crate::support::*;

/// Under `separate`, a model's track holds one asset's values.
const APART: &str =
    "assets = '*'\ncombine = 'separate'\nbootstrap.replicates = 1\nscore = 'mean_return'\nbenchmark.returns = '0'";

#[track_caller]
fn assert_values(actual: &[f64], expected: &[f64], what: &str) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    for (row, (actual, expected)) in actual.iter().zip(expected).enumerate() {
        let is_same =
            (actual.is_nan() && expected.is_nan()) || (actual - expected).abs() <= 1e-9 * expected.abs().max(1e-3);
        assert!(is_same, "{what}, row {row}: {actual} against {expected}");
    }
}

fn values(search: &mut Search, formula: &str, suffix: &str) -> Vec<f64> {
    search.add_models(models(json!({ "returns": formula }))).unwrap();
    search.snapshot().track(&format!("{formula}{suffix}")).unwrap().values
}

fn quantile(window: &[f64], share: f64) -> f64 {
    let mut sorted = window.to_vec();
    sorted.sort_by(f64::total_cmp);
    let place = share * (sorted.len() - 1) as f64;
    sorted[place as usize] * (1.0 - place.fract()) + sorted[place.ceil() as usize] * place.fract()
}

fn standard_moment(window: &[f64], power: i32) -> Option<f64> {
    let deviation = covariance(window, window).sqrt();
    (deviation > 0.0).then(|| centred(window).iter().map(|value| (value / deviation).powi(power)).sum())
}

fn since(window: &[f64], extreme: f64) -> f64 {
    (window.len() - 1 - window.iter().position(|&value| value == extreme).unwrap()) as f64
}

fn of_window(name: &str, xs: &[f64], ys: &[f64]) -> f64 {
    let n = xs.len() as f64;
    let steps = Vec::from_iter((1..=xs.len()).map(|step| step as f64));
    let slope = || covariance(xs, &steps) / covariance(&steps, &steps);
    match name {
        "sum" => xs.iter().sum(),
        "mean" => mean(xs),
        "decay" => xs.iter().zip(&steps).map(|(x, step)| x * step).sum::<f64>() / steps.iter().sum::<f64>(),
        "product" => xs.iter().product(),
        "std" => covariance(xs, xs).sqrt(),
        "mad" => mean(&Vec::from_iter(centred(xs).into_iter().map(f64::abs))),
        "skew" => standard_moment(xs, 3).map_or(0.0, |cubes| cubes * n / (n - 1.0) / (n - 2.0)),
        "kurt" => standard_moment(xs, 4).map_or(-3.0, |fourths| {
            (fourths * n * (n + 1.0) / (n - 1.0) - 3.0 * (n - 1.0).powi(2)) / (n - 2.0) / (n - 3.0)
        }),
        "min" => quantile(xs, 0.0),
        "max" => quantile(xs, 1.0),
        "median" => quantile(xs, 0.5),
        "quantile" => quantile(xs, 0.37),
        "argmin" => since(xs, quantile(xs, 0.0)),
        "argmax" => since(xs, quantile(xs, 1.0)),
        "ts_rank" => {
            let newest = xs[xs.len() - 1];
            (xs.iter().map(|&x| f64::from(x < newest) + f64::from(x == newest) / 2.0).sum::<f64>() + 0.5) / n
        }
        "slope" => slope(),
        "rsquare" => correlation(xs, &steps).powi(2),
        "residual" => xs[xs.len() - 1] - mean(xs) - slope() * (n - 1.0) / 2.0,
        "cov" => covariance(xs, ys),
        "corr" => correlation(xs, ys),
        _ => unreachable!("{name}"),
    }
}

const WINDOWS: [&str; 20] = [
    "sum", "mean", "decay", "product", "std", "mad", "skew", "kurt", "min", "max", "median", "quantile", "argmin",
    "argmax", "ts_rank", "slope", "rsquare", "residual", "cov", "corr",
];

fn call(name: &str, x: &str, y: &str, n: usize) -> String {
    match name {
        "cov" | "corr" => format!("{name}({x}, {y}, {n})"),
        "quantile" => format!("quantile({x}, {n}, 0.37)"),
        _ => format!("{name}({x}, {n})"),
    }
}

fn rolling(name: &str, xs: &[f64], ys: &[f64], n: usize) -> Vec<f64> {
    let at = |end: usize| {
        let start = (end + 1).checked_sub(n).filter(|&start| xs[start..=end].iter().all(|x| x.is_finite()));
        start.map_or(f64::NAN, |start| of_window(name, &xs[start..=end], &ys[start..=end]))
    };
    (0..xs.len()).map(at).collect()
}

#[test]
fn windows_over_one_series_equal_slow_loops() {
    let bars = Bars::draw(1, 1500, 6);
    let mut xs = bars.field("x", 0).to_vec();
    xs[40] = f64::INFINITY;
    let ys = bars.field("y", 0);
    let mut search = run("bootstrap.replicates = 1", &Data::of([("x", xs.clone()), ("y", ys.to_vec())]));
    for (name, n) in WINDOWS.into_iter().flat_map(|name| [4, 9, 140, 700].map(|n| (name, n))) {
        let formula = call(name, "x", "y", n);
        assert_values(&values(&mut search, &formula, ""), &rolling(name, &xs, ys, n), &formula);
    }
}

/// Short windows go eight assets at a time, and long ones alone. Both count an asset's own rows.
#[test]
fn windows_over_assets_equal_slow_loops_on_their_own_rows() {
    let bars = Bars::draw(2, 640, 11);
    let mut search = bars.run(&format!("{APART}\ntarget = 'return(close)'"));
    for (name, n) in WINDOWS.into_iter().flat_map(|name| [4, 60, 310].map(|n| (name, n))) {
        let formula = call(name, "x", "y", n);
        for asset in [0, 1, 8, 9, 10] {
            let own = Vec::from_iter((0..640).filter(|&row| !bars.field("close", asset)[row].is_nan()));
            let mut expected = vec![f64::NAN; 640];
            for course in own.chunk_by(|a, b| b - a <= 31) {
                let [xs, ys] =
                    ["x", "y"].map(|field| Vec::from_iter(course.iter().map(|&row| bars.field(field, asset)[row])));
                course.iter().zip(rolling(name, &xs, &ys, n)).for_each(|(&row, value)| expected[row] = value);
            }
            assert_values(
                &values(&mut search, &formula, &format!("@A{asset}")),
                &expected[1..],
                &format!("{formula} of {asset}"),
            );
        }
    }
}

#[test]
fn a_high_level_costs_no_precision() {
    let xs = Bars::draw(3, 200, 6).field("x", 0).iter().map(|x| (10.0 * x).round()).collect::<Vec<_>>();
    let mut search =
        run("bootstrap.replicates = 1", &Data::of([("x", xs.iter().map(|x| x + 1e9).collect()), ("y", xs.clone())]));
    for name in ["std", "mad", "skew", "kurt", "slope", "rsquare", "residual", "cov", "corr"] {
        assert_values(&values(&mut search, &call(name, "x", "y", 7), ""), &rolling(name, &xs, &xs, 7), name);
    }
}

#[test]
fn cross_sections_equal_slow_loops_within_groups_that_change() {
    type Slow = fn(f64, &[f64]) -> f64;
    let functions: [(&str, Slow); _] = [
        ("rank(x", |x, all| all.iter().position(|&other| other == x).map_or(x, |at| ranks(all)[at] / all.len() as f64)),
        ("demean(x", |x, all| x - mean(all)),
        ("zscore(y", |y, all| (y - mean(all)) / covariance(all, all).sqrt()),
        ("scale(y", |y, all| y / all.iter().map(|other| other.abs()).sum::<f64>()),
        ("average(x", |_, all| mean(all)),
        ("total(y", |_, all| all.iter().sum()),
        ("top(x, 0.3", |x, all| {
            let held = (0.3 * all.len() as f64).round().max(1.0);
            let [above, tied] = [f64::gt, f64::eq].map(|is| all.iter().filter(|other| is(other, &x)).count() as f64);
            (held - above).clamp(0.0, tied) / tied / held
        }),
    ];
    let bars = Bars::draw(4, 120, 13);
    let mut search = bars.run(APART);
    for ((start, slow), is_grouped) in functions.into_iter().flat_map(|function| [(function, false), (function, true)])
    {
        let formula = format!("{start}{})", if is_grouped { ", group" } else { "" });
        let field = &start.split_once('(').unwrap().1[..1];
        for asset in 0..bars.assets {
            let expected = Vec::from_iter((0..120).map(|row| {
                let is_peer =
                    |&other: &usize| !is_grouped || bars.field("group", other)[row] == bars.field("group", asset)[row];
                let all = present(&Vec::from_iter(
                    (0..bars.assets).filter(is_peer).map(|other| bars.field(field, other)[row]),
                ));
                if bars.field("y", asset)[row].is_nan() { f64::NAN } else { slow(bars.field(field, asset)[row], &all) }
            }));
            assert_values(
                &values(&mut search, &formula, &format!("@A{asset}")),
                &expected,
                &format!("{formula} of {asset}"),
            );
        }
    }
}

#[test]
fn neutralizing_leaves_the_least_squares_residual() {
    let bars = Bars::draw(5, 60, 13);
    let mut search = bars.run(APART);
    let expected = Vec::from_iter((0..60).map(|row| {
        let complete = Vec::from_iter((0..bars.assets).filter(|&asset| !bars.field("x", asset)[row].is_nan()));
        let [y, close, group] = ["y", "close", "group"]
            .map(|field| Vec::from_iter(complete.iter().map(|&asset| bars.field(field, asset)[row])));
        y[0] - predict(&qr_fit(&[close.clone(), group.clone()], &y), [close[0], group[0]])
    }));
    assert_values(
        &values(&mut search, "neutralize(y + 0 * x, close, group, 2 * close - group)", "@A0"),
        &expected,
        "residuals",
    );
    assert_eq!(values(&mut search, "neutralize(3 * y + 1, y)", "@A0"), [0.0; 60]);
}

#[test]
fn formulas_of_one_row_and_of_the_calendar() {
    const NONE: f64 = f64::NAN;
    let x = vec![-7.5, 0.0, NONE, NONE, 2.0, 1e40];
    let times = [0, 1, 4, 31, 58, 364].map(|day| day * 86_400_000_000_000).to_vec();
    let mut search = search("bootstrap.replicates = 1");
    search.observe(realitycheck::Frame::with_timestamps(times, [("x", x)]).unwrap()).unwrap();
    for (formula, expected) in [
        ("greatest(x, 1) - least(x, 1)", [8.5, 1.0, NONE, NONE, 1.0, 1e40]),
        ("clip(x, -1, 1.5)", [-1.0, 0.0, NONE, NONE, 1.5, 1.5]),
        ("floor(x) % 3 * (x < 3)", [1.0, 0.0, NONE, NONE, 2.0, 0.0]),
        ("-2 ^ 3 ^ sign(x) + x ^ 0", [1.0 - 2f64.cbrt(), -1.0, NONE, NONE, -7.0, -7.0]),
        ("signed_power(x, 0.5)", [-7.5f64.sqrt(), 0.0, NONE, NONE, 2f64.sqrt(), 1e20]),
        ("fill(x, 3)", [-7.5, 0.0, 3.0, 3.0, 2.0, 1e40]),
        ("ffill(x, 1)", [-7.5, 0.0, 0.0, NONE, 2.0, 1e40]),
        ("sign(1 / x)", [-1.0, NONE, NONE, NONE, 1.0, 1.0]),
        ("log(abs(x)) < 0", [0.0, NONE, NONE, NONE, 0.0, 0.0]),
        ("exp(x) > 1", [0.0, 0.0, NONE, NONE, 1.0, NONE]),
        ("sign(x * 1e300)", [-1.0, 0.0, NONE, NONE, 1.0, NONE]),
        ("weekday()", [4.0, 5.0, 1.0, 7.0, 6.0, 4.0]),
        ("100 * month() + day()", [101.0, 102.0, 105.0, 201.0, 228.0, 1231.0]),
    ] {
        assert_values(&values(&mut search, formula, ""), &expected, formula);
    }
}

/// How each function is written, as the command lists it.
fn usages() -> Vec<String> {
    Folder::new().run("functions").ok().lines().map(|line| line.split_inclusive(')').next().unwrap().into()).collect()
}

fn random_formula(usages: &[String], rng: &mut Rng, depth: usize) -> String {
    const OPERATORS: [&str; 9] = ["+", "-", "*", "/", "^", "%", ">", "==", "or"];
    if depth == 0 {
        return ["x", "y", "close", "group", "`y[A0]`", "0", "2", "1e200"][rng.below(8)].into();
    }
    if rng.below(5) == 0 {
        let [left, right] = [depth - 1, rng.below(depth)].map(|depth| random_formula(usages, rng, depth));
        return format!("({left} {} {right})", OPERATORS[rng.below(OPERATORS.len())]);
    }
    let (name, parameters) = usages[rng.below(usages.len())].trim_end_matches(')').split_once('(').unwrap();
    let argument = |parameter: &str| match parameter {
        "" => None,
        "n" | "n=1" => Some([4, 5, 17, 130, 301][rng.below(5)].to_string()),
        "q" | "share" => Some(rng.uniform().to_string()),
        "[group]" => (rng.below(2) == 0).then(|| "group".into()),
        _ => Some(random_formula(usages, rng, depth - 1)),
    };
    format!("{name}({})", Vec::from_iter(parameters.split(", ").filter_map(argument)).join(", "))
}

fn random_models(count: usize, rng: &mut Rng) -> Value {
    let usages = usages();
    let model = |number: usize| {
        let rebalance = ["1", "3", "weekly"][rng.below(3)];
        let signal = random_formula(&usages, rng, 1 + number % 3);
        json!({ "id": format!("m{number}"), "signal": signal, "delay": rng.below(2), "rebalance": rebalance })
    };
    (0..count).map(model).collect()
}

fn random_search(score: &str) -> String {
    format!(
        "assets = '*'\ntarget = 'return(close)'\nscore = '{score}'\nbenchmark.returns = '0'\nbootstrap.replicates = 20"
    )
}

#[test]
fn random_formulas_are_causal_and_independent_of_batching() {
    const ROWS: usize = 420;
    for (seed, score) in [(1, "ic"), (2, "rank_ic"), (3, "mean_return")] {
        let mut rng = Rng::new(seed);
        let declarations = random_models(250, &mut rng);
        let [bars, other] = [seed, seed + 10].map(|seed| Bars::draw(seed, ROWS, 10));
        let started = || {
            let mut search = search(&random_search(score));
            search.add_models(models(declarations.clone())).unwrap();
            search
        };
        let [mut batch, mut live, mut forked] = [(); 3].map(|()| started());
        batch.observe(bars.frame(0..ROWS)).unwrap();
        forked.observe(bars.frame(0..350)).unwrap();
        forked.observe(other.frame(350..ROWS)).unwrap();
        let mut done = 0;
        while done < ROWS {
            let next = ROWS.min(done + [1, 1, 2, 40][rng.below(4)]);
            live.observe(bars.frame(done..next)).unwrap();
            done = next;
        }
        let [whole, fork] = [&batch, &forked].map(Search::snapshot);
        for (ours, theirs) in live.models().iter().zip(batch.models()) {
            let figures =
                |model: &realitycheck::ModelResult| json!([model.definition, model.rows, model.score, model.turnover]);
            assert_same(&figures(ours), &figures(&theirs));
            let [before, after] = [&whole, &fork].map(|snapshot| snapshot.track(&ours.id).unwrap().advantages);
            assert_eq!(before[..349], after[..349], "{}", ours.definition);
            assert!(before.iter().all(|advantage| advantage.abs() <= 1.0), "{}", ours.definition);
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn random_formulas_take_no_more_memory_than_they_are_charged() {
    let folder = Folder::with_config(&config(&random_search("rank_ic")));
    let daemon = folder.serve("");
    let bars = Bars::draw(1, 500, 100);
    let send = |rows: std::ops::Range<usize>| {
        let dated = bars.data.csv(rows).replacen("t,", "year,", 1);
        let lines = dated.lines().map(|line| line.split_once(',').unwrap());
        let body = lines.map(|(time, rest)| {
            format!("{},{rest}\n", time.parse().map_or("date".into(), |row: usize| format!("{}-01-01", 1700 + row)))
        });
        daemon.post("observations", String::from_iter(body)).ok();
    };
    send(0..20);
    let charged = || daemon.metric(r#"memory_charged_bytes{search="s"}"#).unwrap();
    let before = [daemon.peak_bytes(), charged()];
    daemon.post("models", random_models(1500, &mut Rng::new(4)).to_string()).ok();
    (20..500).step_by(40).for_each(|start| send(start..start + 40));
    let [taken, charged] = [daemon.peak_bytes() - before[0], charged() - before[1]];
    assert!(taken < charged, "{taken} against {charged}");
}

#[test]
fn a_slip_is_told_what_to_write() {
    let mut search = run("", &Data::of([("x", vec![1.0, 2.0])]));
    for (formula, advice) in [
        ("stdev(x, 3)", "did you mean `std`?"),
        ("nonsense(x)", "`realitycheck functions`"),
        ("corr(x, 5)", "write `corr(x, y, n)`"),
        ("quantile(x, 5, 80)", "from 0 to 1"),
        ("kurt(x, 3)", "at least 4"),
        ("lag(x, -1)", "look ahead"),
        ("weekday()", "needs dates"),
        ("top(x, 0.2)", "`assets`"),
        ("Mean($x, 5)", "syntax = \"qlib\""),
        ("ts_argmax(x, 5)", "syntax = \"worldquant\""),
        ("x > 0 ? 1 : 0", "syntax = \"worldquant\""),
    ] {
        let error = search.add_models(models(json!({ "returns": formula }))).unwrap_err().to_string();
        assert!(error.contains(advice), "{error}");
    }
}
