//! Expressions against their definitions, computed the slow way.

use realitycheck::{Config, ErrorKind, Search};

use crate::support::*;

fn evaluate(expression: &str, data: &Data) -> Vec<f64> {
    let mut search = search(&format!("bootstrap.replicates = 1\nmodels = [{{ id = 'm', returns = '{expression}' }}]"));
    search.observe(data.frame()).unwrap();
    search.snapshot().track("m").unwrap().values
}

#[test]
fn windows_match_their_definitions_through_gaps_and_outliers() {
    let mut x = Rng::new(1).normals(3000);
    x[40] = f64::NAN;
    x[700] = 1e18;
    x[1500] = f64::NAN;
    let data = Data::of([("x", x.clone())]);
    let deviations = |run: &[f64]| run.iter().map(|value| value - mean(run)).collect::<Vec<_>>();
    let slope = |run: &[f64]| qr_fit(&[(0..run.len()).map(|t| t as f64).collect()], run)[1];
    for length in [2, 7, 300] {
        for name in ["sum", "mean", "std", "min", "max", "slope"] {
            let values = evaluate(&format!("{name}(x, {length})"), &data);
            assert!(values[..length - 1].iter().all(|value| value.is_nan()));
            for (run, &value) in x.windows(length).zip(&values[length - 1..]) {
                let expected = match name {
                    _ if run.iter().any(|value| value.is_nan()) => f64::NAN,
                    "sum" => run.iter().sum(),
                    "mean" => mean(run),
                    "std" => (deviations(run).iter().map(|d| d * d).sum::<f64>() / (length - 1) as f64).sqrt(),
                    "min" => run.iter().copied().fold(f64::INFINITY, f64::min),
                    "max" => run.iter().copied().fold(f64::NEG_INFINITY, f64::max),
                    _ => slope(run),
                };
                assert_near(value, expected, 1e-13 * run.iter().map(|value| value.abs()).sum::<f64>());
            }
        }
    }
}

#[test]
fn a_flat_price_gives_exact_ties() {
    let data = Data::of([("x", [Rng::new(2).normals(50), vec![1234.567; 60]].concat())]);
    for expression in ["mean(x, 3) - mean(x, 37)", "std(x, 11)", "slope(x, 13)", "x - mean(x, 7)"] {
        assert_eq!(evaluate(expression, &data)[90..], [0.0; 20], "{expression}");
    }
}

#[test]
fn operators_and_functions_give_known_values() {
    let n = f64::NAN;
    let data = Data::of([("x", vec![1.0, 4.0, n, 2.0, -2.0]), ("Adj Close", vec![2.0; 5]), ("Mkt-RF", vec![3.0; 5])]);
    let cases: [(&str, [f64; 5]); 19] = [
        ("1 + 2 * x - -x / 2", [3.5, 11.0, n, 6.0, -4.0]),
        ("8 / 2 / 2 - 1 - 1e-1", [0.9; 5]),
        ("x > 1 and not x >= 4 or x == -2", [0.0, 0.0, n, 1.0, 1.0]),
        ("(x < 2) + (x <= 2) + (x != 4)", [3.0, 0.0, n, 2.0, 3.0]),
        ("if(x > 1, x, 9)", [9.0, 4.0, n, 2.0, 9.0]),
        ("sign(x - 2) * abs(x)", [-1.0, 4.0, n, 0.0, -2.0]),
        ("sqrt(x)", [1.0, 2.0, n, 2f64.sqrt(), n]),
        ("log(x)", [0.0, 4f64.ln(), n, 2f64.ln(), n]),
        ("lag(x, 2)", [n, n, 1.0, 4.0, n]),
        ("diff(x)", [n, 3.0, n, n, -4.0]),
        ("diff(x, n=2)", [n, n, n, -2.0, n]),
        ("return(x, 1 + 2)", [n, n, n, 1.0, -1.5]),
        ("cumsum(x)", [1.0, 5.0, n, 7.0, 5.0]),
        ("ema(x, 3)", [1.0, 2.5, n, 2.25, 0.125]),
        ("hold(x > 3, x < 0)", [0.0, 1.0, 1.0, 1.0, -1.0]),
        ("`Adj Close` * 2", [4.0; 5]),
        ("Adj Close", [2.0; 5]),
        ("Mkt-RF", [3.0; 5]),
        ("X + `adj close`", [3.0, 6.0, n, 4.0, 0.0]),
    ];
    for (expression, expected) in cases {
        println!("{expression}");
        for (value, expected) in evaluate(expression, &data).into_iter().zip(expected) {
            assert_near(value, expected, 1e-15);
        }
    }
}

#[test]
fn features_may_use_each_other_in_any_order_and_wrap_their_own_column() {
    let keys = "models = [{ returns = 'a' }]\nfeatures = { a = 'b + 1', b = 'x * 2', x = 'x * 10' }";
    assert_eq!(run(keys, &Data::of([("x", vec![1.0, 2.0])])).snapshot().track("a").unwrap().values, [21.0, 41.0]);
}

#[test]
fn a_bad_expression_names_the_place_and_the_cause() {
    let mut search = run("", &Data::of([("close", vec![1.0])]));
    let deep = format!("{}close{}", "(".repeat(5000), ")".repeat(5000));
    for (expression, cause, kind) in [
        ("mean(close, ", "at character 13: expected a number", ErrorKind::Invalid),
        ("close +* 2", "at character 8", ErrorKind::Invalid),
        ("maen(close, 3)", "did you mean `mean`?", ErrorKind::Invalid),
        ("2 * clsoe", "no numeric column `clsoe`; did you mean `close`?", ErrorKind::Invalid),
        ("lag(close, -1)", "whole number of rows", ErrorKind::Invalid),
        ("mean(close, close)", "whole number of rows", ErrorKind::Invalid),
        ("mean(close)", "write `mean(x, n)`", ErrorKind::Invalid),
        ("1 < close < 2", "do not chain", ErrorKind::Invalid),
        ("mean(close, 1e12)", "limits.window", ErrorKind::TooLarge),
        (&deep, "limits.expression_depth", ErrorKind::TooLarge),
        (&"close + ".repeat(5000), "limits.expression_depth", ErrorKind::TooLarge),
    ] {
        let error = search.add_models(models(json!({ "id": "m", "returns": expression }))).unwrap_err();
        assert!(error.to_string().contains(cause) && error.to_string().contains("model `m`"), "{error}");
        assert_eq!((error.kind(), search.report().models), (kind, 0));
    }
    let circle = Config::from_toml(&config("features = { a = 'b', b = 'a' }")).unwrap();
    assert!(Search::new(&circle.searches()[0]).err().unwrap().to_string().contains("circle"));
}

#[test]
fn declarations_expand_to_the_documented_ids() {
    let keys = "target = 'price'\nscore = 'direction'\nmodels = [
        { id = 'ma', position = 'mean(price, fast) - mean(price, slow)', grid = { slow = [50], fast = [1, 2.0] } },
        { subsets = { of = ['b', '*'], except = ['price'], size = [1, 3] } },
        { id = 'w', regressors = ['a'], window = 'n', grid = { n = [9] } },
        { id = 'f', columns = { of = ['?'], except = ['a', 'b'], kind = 'forecast' } },
    ]\nfeatures = { z = 'a + b' }";
    let ids: Vec<_> = run(keys, &market(1, 5)).models().into_iter().map(|model| model.id).collect();
    let subsets = ["b", "signal", "a", "z", "b+signal+a", "b+signal+z", "b+a+z", "signal+a+z"];
    assert_eq!(ids, [&["ma[slow=50,fast=1]", "ma[slow=50,fast=2]"][..], &subsets, &["w[n=9]", "f[z]"]].concat());
}

#[test]
fn long_windows_and_lags_over_one_input_equal_their_definitions() {
    const ROWS: usize = 1500;
    let data = Data::of([("x", Rng::new(3).normals(ROWS))]);
    let x = data.column("x");
    let mut search = search("bootstrap.replicates = 9");
    // Each joins a buffer that is shorter or longer than it needs, and the rows come in uneven batches.
    let lengths = [128, 2, 129, 130, 1, 400, 257, 258, 131];
    let mut done = 0;
    for (n, end) in lengths.into_iter().zip([1, 140, 141, 142, 500, 777, 778, 1100, 1101]) {
        search.observe(data.slice(done..end)).unwrap();
        done = end;
        let specs = ["mean", "max", "lag"].map(|name| json!({ "returns": format!("{name}(x, {n})") }));
        search.add_models(models(json!(specs))).unwrap();
    }
    for row in done..ROWS {
        search.observe(data.slice(row..row + 1)).unwrap();
    }
    for (n, results) in lengths.into_iter().zip(search.models().chunks(3)) {
        let means: f64 = x.windows(n).map(mean).sum();
        let maxima: f64 = x.windows(n).map(|window| window.iter().copied().fold(f64::MIN, f64::max)).sum();
        for (result, total) in results.iter().zip([means, maxima, x[..ROWS - n].iter().sum()]) {
            assert_near(result.advantage.unwrap(), total / ROWS as f64, 1e-13);
        }
    }
}

#[test]
fn a_grid_takes_names_as_well_as_numbers() {
    let data = market(3, 120);
    let results = |models: &str| {
        let search = run(&format!("target = 'return(price)'\nwarmup = 40\nmodels = [{models}]"), &data);
        Vec::from_iter(search.models().into_iter().map(|model| (model.id, model.advantage)))
    };
    let gridded = results(
        "{ id = 'm', regressors = ['x'], window = 'w', grid = { x = ['signal', 'a - b'], w = ['fixed', 20] } }",
    );
    let spelt_out = results(
        "{ id = 'm[x=signal,w=fixed]', regressors = ['signal'], window = 'fixed' },
        { id = 'm[x=signal,w=20]', regressors = ['signal'], window = 20 },
        { id = 'm[x=a - b,w=fixed]', regressors = ['a - b'], window = 'fixed' },
        { id = 'm[x=a - b,w=20]', regressors = ['a - b'], window = 20 }",
    );
    assert_eq!(gridded, spelt_out);
    let misspelt = models(json!({ "returns": "x", "grid": { "x": ["a", "signl"] } }));
    let error = run("", &data).add_models(misspelt).unwrap_err().to_string();
    assert!(error.contains("grid.x") && error.contains("did you mean `signal`"), "{error}");
}
