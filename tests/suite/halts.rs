//! A row in which an asset has no price does not exist for it, and whoever held the asset earns the move across it.

use realitycheck::{DoubtKind, Search};

use crate::support::*;

const TRADED: &str =
    "target = 'return(close)'\nscore = 'mean_return'\nbenchmark.position = '0'\nbootstrap.replicates = 49";

/// Every operator that counts rows, on an asset's prices and on a column that all share.
fn rules() -> Value {
    json!([
        { "id": "hold", "position": "1" },
        { "id": "trend", "position": "sign(close - mean(close, n))", "grid": { "n": [3, 45] } },
        { "id": "ema", "position": "sign(ema(close, 4) - lag(close, 7))" },
        { "id": "break", "position": "hold(close >= max(close, 5), close <= min(close, 5))" },
        { "id": "sum", "position": "cumsum(diff(close)) / std(close, 9) / 10" },
        { "id": "common", "position": "rate" },
        { "id": "fit", "regressors": ["return(close)"], "window": 12 },
        { "id": "all", "regressors": ["return(close, 2)", "slope(close, 4)"] },
    ])
}

/// Four assets that halt, of which the last starts late and the one before ends early.
fn panel(rng: &mut Rng, longest_halt: usize) -> Data {
    let mut columns = Vec::from_iter((0..4).map(|asset| {
        let closes = prices(rng, 300);
        (format!("close[A{asset}]"), with_holes(rng, closes, longest_halt))
    }));
    columns[2].1[150 + rng.below(100)..].fill(f64::NAN);
    columns[3].1[..rng.below(150)].fill(f64::NAN);
    columns.push(("rate".into(), rng.normals(300)));
    Data(columns)
}

/// One asset's own rows, as a search without assets and without any hole takes them.
fn own_rows(data: &Data, asset: usize) -> Data {
    let closes = &data.0[asset].1;
    let rates = data.column("rate").iter().zip(closes).filter(|(_, close)| !close.is_nan()).map(|(rate, _)| *rate);
    Data::of([("close", present(closes)), ("rate", rates.collect())])
}

fn with_rules(keys: &str, data: &Data) -> Search {
    let mut search = run(keys, data);
    search.add_models(models(rules())).unwrap();
    search
}

#[test]
fn a_held_position_compounds_to_the_ratio_of_its_prices() {
    for seed in 0..10 {
        let data = panel(&mut Rng::new(seed), 25);
        let search = run(
            &format!("assets = '*'\ncombine = 'separate'\n{TRADED}\nmodels = [{{ id = 'hold', position = '1' }}]"),
            &data,
        );
        for (asset, (name, closes)) in data.0[..4].iter().enumerate() {
            let closes = present(closes);
            let ratio = closes[closes.len() - 1] / closes[0];
            assert_near(
                compounded(&search.snapshot().track(&format!("hold@A{asset}")).unwrap().advantages),
                ratio,
                1e-12,
            );
            let alone = run(
                &format!(
                    "{}\nmodels = [{{ id = 'hold', position = '1' }}]",
                    TRADED.replace("close", &format!("`{name}`"))
                ),
                &data,
            );
            assert_near(compounded(&alone.snapshot().track("hold").unwrap().advantages), ratio, 1e-12);
        }
    }
}

#[test]
fn each_asset_earns_what_it_would_without_its_absent_rows() {
    for (seed, (span, horizon)) in (0..8).zip([(1, 1), (3, 3), (1, 2), (2, 4)].into_iter().cycle()) {
        let data = panel(&mut Rng::new(seed), 8);
        let keys =
            format!("cost = 0.002\nhorizon = {horizon}\n{}", TRADED.replace("(close)", &format!("(close, {span})")));
        let alone = Vec::from_iter((0..4).map(|asset| with_rules(&keys, &own_rows(&data, asset))));
        let separate = with_rules(&format!("assets = '*'\ncombine = 'separate'\n{keys}"), &data);
        for model in separate.models() {
            let (id, asset) = model.id.split_once("@A").unwrap();
            let expected =
                alone[asset.parse::<usize>().unwrap()].models().into_iter().find(|model| model.id == id).unwrap();
            let figures = |model: &realitycheck::ModelResult| {
                json!([id, model.rows, model.score, model.corrected_t, model.turnover])
            };
            assert_same(&figures(&model), &figures(&expected));
        }

        // Without the asset that ends, nothing is closed, so a portfolio earns the sum of its parts.
        let lasting = with_rules(&format!("assets = ['A0', 'A1']\n{keys}"), &data);
        for id in ["trend[n=45]", "ema", "break", "common"] {
            let total = |search: &Search| search.snapshot().track(id).unwrap().advantages.iter().sum::<f64>();
            assert_near(total(&lasting), total(&alone[0]) + total(&alone[1]), 1e-12);
        }
    }
}

#[test]
fn blank_rows_change_no_result() {
    let mut declared = rules();
    declared.as_array_mut().unwrap().push(json!({ "id": "slow", "position": "sign(mean(rate, 6))" }));
    for seed in 0..6 {
        let mut rng = Rng::new(seed);
        let data = panel(&mut rng, 8);
        for keys in [
            format!("assets = '*'\nmax_gap = 5\n{TRADED}"),
            format!("assets = '*'\ncombine = 'separate'\nrisk_free = 0.05\n{TRADED}"),
            format!("features.close = '`close[A0]`'\nrisk_free = 'rate / 1e4'\n{TRADED}"),
        ] {
            let [dense, blank] = [0.0, 0.3].map(|share| {
                let mut search = search(&format!("cost = 0.001\nwarmup = 10\n{keys}"));
                search.add_models(models(declared.clone())).unwrap();
                search.observe(with_blank_rows(&data, &mut rng, share)).unwrap();
                let mut results = results(&search);
                results["report"]["rows"].take();
                results["report"]["warnings"].take();
                results
            });
            assert_same(&blank, &dense);
        }
    }
}

#[test]
fn live_equals_batch_across_halts_and_restarts() {
    let mut ranked = rules();
    ranked
        .as_array_mut()
        .unwrap()
        .push(json!({ "position": "scale(demean(rank(return(close, 3)))) * sign(lag(average(diff(close))))" }));
    for seed in 0..6 {
        let mut rng = Rng::new(seed);
        let data = panel(&mut rng, 9);
        let span = 1 + seed % 3;
        let traded = format!(
            "max_gap = 6\ncost = 0.001\nhorizon = {span}\nfrom = 30\n{}",
            TRADED.replace("(close)", &format!("(close, {span})"))
        );
        assert_live_equals_batch(&format!("assets = '*'\n{traded}"), &ranked, &data, &mut rng);
        assert_live_equals_batch(&format!("assets = '*'\ncombine = 'separate'\n{traded}"), &rules(), &data, &mut rng);
        let single =
            assert_live_equals_batch(&format!("features.close = '`close[A0]`'\n{traded}"), &rules(), &data, &mut rng);
        let only = assert_live_equals_batch(&format!("assets = 'A0'\n{traded}"), &rules(), &data, &mut rng);
        let scores = |search: &Search| json!(Vec::from_iter(search.models().iter().map(|model| model.score)));
        assert_same(&scores(&only), &scores(&single));
    }
}

#[test]
fn after_max_gap_the_position_is_closed_and_the_name_starts_afresh() {
    let nan = f64::NAN;
    let data = Data::of([("close", vec![100.0, 110.0, nan, nan, 55.0, nan, nan, nan, 10.0, 11.0, 22.0])]);
    let search = run(
        &format!("max_gap = 2\ncost = 0.01\n{TRADED}\nmodels = [{{ position = '1' }}, {{ position = 'cumsum(1)' }}]"),
        &data,
    );
    let held = search.snapshot().track("1").unwrap();
    assert_eq!(held.times, [1, 4, 9, 10]);
    assert_same(&json!(held.advantages), &json!([0.1 - 0.01, -0.5, 0.1 - 0.02, 1.0]));
    assert_eq!(search.snapshot().track("cumsum(1)").unwrap().values, [1.0, 2.0, 1.0, 2.0]);
    assert!(
        search.report().warnings[0].contains("came back at 8 after more than 2 absent rows"),
        "{:?}",
        search.report()
    );
}

#[test]
fn a_halted_asset_keeps_its_weight_and_is_in_no_cross_section() {
    let data = Data::of([
        ("close[A]", vec![10.0, 10.0, 11.0, 11.0, 11.0]),
        ("close[B]", vec![10.0, 10.0, f64::NAN, 5.0, f64::NAN]),
    ]);
    let search = run(&format!("assets = '*'\n{TRADED}\nmodels = [{{ id = 'equal', position = 'scale(1)' }}]"), &data);
    assert_same(&json!(search.snapshot().track("equal").unwrap().advantages), &json!([0.0, 0.05, -0.25, 0.0]));
    assert_eq!(Vec::from_iter(search.models()[0].weights().unwrap()), [("A", 1.0), ("B", 0.5)]);
}

#[test]
fn a_target_of_several_rows_is_so_many_staggered_books() {
    let mut rng = Rng::new(1);
    let data = Data::of([("close", prices(&mut rng, 200)), ("view", rng.normals(200))]);
    let keys = |horizon: usize| {
        format!(
            "horizon = {horizon}\ncost = 0.01\n{}\nmodels = [{{ position = 'view' }}]",
            TRADED.replace("(close)", "(close, 5)")
        )
    };
    let doubts = run(&keys(4), &data).report().doubts;
    assert!(
        doubts.len() == 1 && doubts[0].kind == DoubtKind::Overlap && doubts[0].message.contains("horizon = 5"),
        "{doubts:?}"
    );

    let mut search = search(&keys(5));
    search.observe(with_blank_rows(&data, &mut rng, 0.0)).unwrap();
    let [close, view] = ["close", "view"].map(|name| data.column(name));
    let earned = |row: usize| {
        let held = row.checked_sub(10).map_or(0.0, |before| view[before]);
        view[row - 5] * (close[row] / close[row - 5] - 1.0) - 0.01 * (view[row - 5] - held).abs()
    };
    assert_same(
        &json!(search.snapshot().track("view").unwrap().advantages),
        &json!(Vec::from_iter((5..200).map(earned))),
    );
    assert_eq!((search.report().periods_per_year, &search.report().doubts[..]), (Some(122.0 / 5.0), &[][..]));
}

#[test]
fn a_price_that_is_not_above_zero_is_a_doubt_that_names_its_remedy() {
    let keys = format!("assets = '*'\n{TRADED}\nmodels = [{{ position = 'scale(demean(rank(-return(close))))' }}]");
    for (price, remedy) in [(0.0, "--missing 0"), (-100.0, "abs("), (f64::INFINITY, "Correct the cell")] {
        let mut data = panel(&mut Rng::new(1), 3);
        data.0[1].1[298] = price;
        let doubts = run(&keys, &data).report().doubts;
        assert!(doubts.len() == 1 && doubts[0].kind == DoubtKind::Price, "{doubts:?}");
        assert!(["`close[A1]`", "at 298", remedy].iter().all(|part| doubts[0].message.contains(part)), "{doubts:?}");
        let of_benchmark =
            run("benchmark.equity = '`close[A1]`'\nmodels = [{ equity = '`close[A0]`' }]", &data).report().doubts;
        assert_eq!(of_benchmark[0].kind, DoubtKind::Price);
    }
}
