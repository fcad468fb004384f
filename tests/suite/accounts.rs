//! An `equity` model earns exactly the ratio of its values, and is compared with the benchmark over the same span.

use realitycheck::{DoubtKind, Search};

use crate::support::*;

const ROWS: usize = 300;

/// An index and two funds, each with its own holidays. One fund is the index itself, and the other starts late.
fn calendars(rng: &mut Rng) -> Data {
    let [index, other] = [(); 2].map(|()| prices(rng, ROWS));
    let mut late = with_holes(rng, other, 4);
    late[..rng.below(100)].fill(f64::NAN);
    // An index does not move on its own holidays.
    let published = with_holes(rng, index, 2);
    let carry = |last: &mut f64, &value: &f64| {
        *last = if value.is_nan() { *last } else { value };
        Some(*last / 7.0)
    };
    let tracker = published.iter().scan(f64::NAN, carry).collect();
    Data::of([("tracker", with_holes(rng, tracker, 4)), ("late", late), ("index", published)])
}

fn growth(search: &Search, id: &str) -> f64 {
    compounded(&search.snapshot().track(id).unwrap().values)
}

#[test]
fn accounts_compound_to_their_values_and_a_tracker_ties_with_its_index() {
    let declared = json!([{ "equity": "tracker" }, { "equity": "late" }]);
    for (seed, score) in (0..18).zip(["mean_return", "log_return", "sharpe"].into_iter().cycle()) {
        let mut rng = Rng::new(seed);
        let data = calendars(&mut rng);
        let cash = if seed % 2 == 0 { "0" } else { "'0.0001 + 0'" };
        let keys =
            format!("benchmark.equity = 'index'\nscore = '{score}'\nrisk_free = {cash}\nbootstrap.replicates = 49");
        let search = assert_live_equals_batch(&keys, &declared, &data, &mut rng);
        for id in ["tracker", "late"] {
            let values = present(data.column(id));
            assert_near(growth(&search, id), values[values.len() - 1] / values[0], 1e-12);
        }
        let tracker = &search.models()[0];
        assert_near(tracker.advantage.unwrap(), 0.0, 1e-14);
        assert_near(tracker.score.unwrap(), tracker.benchmark_score.unwrap(), 1e-13);
        assert!(tracker.missing > 10 && search.report().doubts.is_empty(), "{:?}", search.report());
    }
}

#[test]
fn a_tracker_ties_wherever_the_scored_rows_begin() {
    for seed in 0..20 {
        let mut rng = Rng::new(seed);
        let mut data = calendars(&mut rng);
        let start = 20 + rng.below(60);
        let begins = match seed % 3 {
            0 => format!("from = {start}"),
            1 => format!("warmup = {start}"),
            _ => {
                data.0[2].1[..start].fill(f64::NAN);
                String::new()
            }
        };
        let keys = format!("benchmark.equity = 'index'\nbootstrap.replicates = 49\n{begins}");
        let search = assert_live_equals_batch(&keys, &json!({ "equity": "tracker" }), &data, &mut rng);
        assert!(
            search.snapshot().track("tracker").unwrap().advantages.iter().all(|advantage| advantage.abs() < 1e-14),
            "{seed}"
        );
    }
}

#[test]
fn on_each_asset_an_account_meets_the_benchmark_over_its_own_span() {
    let mut rng = Rng::new(1);
    let index = prices(&mut rng, ROWS);
    let [first, mut second] = [(); 2].map(|()| with_holes(&mut rng, index.clone(), 4));
    second[..77].fill(f64::NAN);
    let data = Data::of([("nav[A]", first), ("nav[B]", second), ("index", index)]);
    let keys = "assets = '*'\ncombine = 'separate'\nbenchmark.equity = 'index'\nbootstrap.replicates = 49";
    let search = assert_live_equals_batch(keys, &json!({ "equity": "nav" }), &data, &mut rng);
    assert!(
        search.models().iter().all(|model| model.advantage == Some(0.0) && model.rows > 100),
        "{:?}",
        search.models()
    );
}

#[test]
fn blank_rows_change_no_result() {
    let mut rng = Rng::new(2);
    let data = calendars(&mut rng);
    let [dense, blank] = [0.0, 0.3].map(|share| {
        let mut search = search(
            "benchmark.equity = 'index'\nrisk_free = 0.04\nmodels = [{ equity = 'tracker' }, { equity = 'late' }]",
        );
        search.observe(with_blank_rows(&data, &mut rng, share)).unwrap();
        let figures =
            search.models().into_iter().map(|model| json!([model.rows, model.score.unwrap(), model.corrected_t]));
        json!([search.report().pvalues, Vec::from_iter(figures)])
    });
    assert_same(&blank, &dense);
}

/// An account that earns the returns of `unit_prices`, and has these `flows`.
fn account(unit_prices: &[f64], flows: &[f64]) -> Vec<f64> {
    let mut units = 100.0;
    let value = |(price, flow): (&f64, &f64)| {
        units += if flow.is_nan() { 0.0 } else { flow / price };
        units * price
    };
    unit_prices.iter().zip(flows).map(value).collect()
}

#[test]
fn flows_are_no_gains() {
    for seed in 0..10 {
        let mut rng = Rng::new(seed);
        let unit_prices = prices(&mut rng, ROWS);
        let unit_prices = with_holes(&mut rng, unit_prices, 3);
        let flow = |price: &f64| if price.is_nan() || rng.below(10) > 0 { f64::NAN } else { 300.0 * rng.normal() };
        let flows = Vec::from_iter(unit_prices.iter().map(flow));
        let data = Data::of([("value", account(&unit_prices, &flows)), ("paid", flows)]);
        let search = assert_live_equals_batch("", &json!({ "equity": "value", "flows": "paid" }), &data, &mut rng);
        assert_near(growth(&search, "value"), unit_prices[ROWS - 1] / unit_prices[0], 1e-12);
    }
}

#[test]
fn a_savings_plan_is_a_doubt_until_its_flows_are_named() {
    let unit_prices = prices(&mut Rng::new(3), 600);
    let flows = Vec::from_iter((0..600).map(|row| if row % 21 == 20 { 900.0 } else { 0.0 }));
    let folder = Folder::new();
    folder.write("data.csv", Data::of([("value", account(&unit_prices, &flows)), ("paid", flows)]).csv(0..600));
    let doubts = folder.run("check data.csv --kind equity --except paid --json").json()["doubts"].take();
    assert!(doubts[0]["kind"] == "flows" && doubts[0]["message"].as_str().unwrap().contains("deposits"), "{doubts}");
    let report = folder.run("check data.csv --kind equity --flows paid --json").json();
    assert_eq!((&report["models"], &report["doubts"]), (&json!(1), &json!([])));
    folder.run("check data.csv --kind returns --flows paid").fails(2, &["flows go with the kind `equity`"]);
}

#[test]
fn an_account_at_zero_is_ruined_unless_it_was_paid_out() {
    let nan = f64::NAN;
    let data = Data::of([
        ("bust", vec![0.0, 10.0, 90.0, -5.0, 1.0, 50.0]),
        ("closed", vec![10.0, 11.0, 0.0, 0.0, 20.0, 30.0]),
        ("paid", vec![nan, nan, -22.0, nan, 20.0, nan]),
    ]);
    let search = run("models = [{ equity = 'bust' }, { equity = 'closed', flows = 'paid' }]", &data);
    let values = |id: &str| json!(search.snapshot().track(id).unwrap().values);
    assert_same(&values("bust"), &json!([null, 8.0, -1.0, null, null]));
    assert_same(&values("closed"), &json!([0.1, 1.0, null, null, 0.5]));
    assert_eq!((search.models()[0].advantage, &*search.report().best.unwrap().id), (Some(f64::NEG_INFINITY), "closed"));
}

#[test]
fn a_volume_is_no_account() {
    let volume = Rng::new(4).normals(1000).iter().map(|shock| 1e6 * (0.3 * shock).exp()).collect();
    let doubts = run("models = [{ equity = 'volume' }]", &Data::of([("volume", volume)])).report().doubts;
    assert!(
        doubts.len() == 1 && doubts[0].kind == DoubtKind::TooGood && doubts[0].message.contains("a volume"),
        "{doubts:?}"
    );
}
