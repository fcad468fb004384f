//! The numbers of searches over many assets, against plain references and against each other.

use realitycheck::{DoubtKind, ModelResult, Search};

use crate::support::*;

const ROWS: usize = Stocks::ROWS;
const WARMUP: usize = 10;
const COST: f64 = 0.001;
const MAX_GAP: usize = 30;

fn keys(combine: &str, more: &str) -> String {
    format!("assets = '*'\ncombine = '{combine}'\n{}", plain_keys(more))
}

fn plain_keys(more: &str) -> String {
    format!("target = 'return(close)'\nwarmup = {WARMUP}\nbootstrap = {{ replicates = 99, block = 3 }}\n{more}")
}

fn result(search: &Search, id: &str) -> ModelResult {
    search.models().into_iter().find(|model| model.id == id).unwrap()
}

/// The first row has no return, and the next only train.
fn scored_rows() -> std::ops::Range<usize> {
    WARMUP + 1..ROWS
}

fn table(stocks: &Stocks, cell: impl Fn(usize, usize) -> f64) -> Table {
    stocks.assets().map(|asset| (0..ROWS).map(|row| cell(asset, row)).collect()).collect()
}

fn before(values: &[f64], row: usize, back: usize) -> f64 {
    row.checked_sub(back).map_or(f64::NAN, |row| values[row])
}

/// An asset's value in `table`, so many of its own rows before one in which it is present.
fn own_before(stocks: &Stocks, table: &Table, asset: usize, row: usize, back: usize) -> f64 {
    let is_present = |row: &usize| !stocks.close[asset][*row].is_nan();
    let earlier = (0..=row).rev().filter(is_present).nth(back).filter(|_| is_present(&row));
    earlier.map_or(f64::NAN, |row| table[asset][row])
}

/// The returns of a search that does not trade, for which a halt is a gap.
fn returns(stocks: &Stocks, days: usize) -> Table {
    table(stocks, |asset, row| stocks.close[asset][row] / before(&stocks.close[asset], row, days) - 1.0)
}

fn traded_returns(stocks: &Stocks, days: usize) -> Table {
    table(stocks, |asset, row| stocks.close[asset][row] / own_before(stocks, &stocks.close, asset, row, days) - 1.0)
}

/// The last row up to `row` in which an asset was present, unless it has been gone since.
fn last_presence(stocks: &Stocks, asset: usize, row: usize) -> Option<usize> {
    (row.saturating_sub(MAX_GAP)..=row).rfind(|&row| !stocks.close[asset][row].is_nan())
}

/// `function` gets an asset's value, and those of all the present assets that have one.
fn across(stocks: &Stocks, x: &Table, function: impl Fn(f64, &[f64]) -> f64) -> Table {
    table(stocks, |asset, row| {
        let takes_part = |&asset: &usize| !stocks.close[asset][row].is_nan() && !x[asset][row].is_nan();
        let all = Vec::from_iter(stocks.assets().filter(takes_part).map(|asset| x[asset][row]));
        if takes_part(&asset) { function(x[asset][row], &all) } else { f64::NAN }
    })
}

fn rank(own: f64, all: &[f64]) -> f64 {
    let count = |test: &dyn Fn(f64) -> bool| all.iter().filter(|&&other| test(other)).count() as f64;
    (count(&|other| other < own) + (count(&|other| other == own) + 1.0) / 2.0) / all.len() as f64
}

fn scale(own: f64, all: &[f64]) -> f64 {
    let gross: f64 = all.iter().map(|value| value.abs()).sum();
    if gross < 1e-12 { 0.0 } else { own / gross }
}

fn zscore(own: f64, all: &[f64]) -> f64 {
    (own - mean(all)) / (power_sum(&centred(all), 2) / (all.len() as f64 - 1.0)).sqrt()
}

fn or_zero(value: f64) -> f64 {
    if value.is_nan() { 0.0 } else { value }
}

/// By scored row, what a portfolio earns and what it trades.
fn earnings(stocks: &Stocks, weights: &Table) -> (Vec<f64>, Vec<f64>) {
    let targets = traded_returns(stocks, 1);
    let held = |asset: usize, row: usize| {
        let traded = last_presence(stocks, asset, row).filter(|&row| row >= scored_rows().start);
        traded.map_or(0.0, |row| or_zero(own_before(stocks, weights, asset, row, 1)))
    };
    let of_row = |row: usize| {
        let earned: f64 = stocks.assets().map(|asset| held(asset, row) * or_zero(targets[asset][row])).sum();
        let traded: f64 = stocks.assets().map(|asset| (held(asset, row) - held(asset, row - 1)).abs()).sum();
        (earned - COST * traded, traded)
    };
    scored_rows().map(of_row).unzip()
}

#[test]
fn portfolios_equal_a_plain_reference() {
    let stocks = Stocks::draw(1);
    let ranked = |x: &Table| {
        let centred = across(&stocks, &across(&stocks, x, rank), |own, all| own - mean(all));
        across(&stocks, &centred, scale)
    };
    let momentum = traded_returns(&stocks, 5);
    let gaps = table(&stocks, |asset, row| {
        stocks.close[asset][row]
            / mean(&Vec::from_iter((0..12).map(|back| own_before(&stocks, &stocks.close, asset, row, back))))
    });
    let cases = [
        ("scale(demean(rank(grade)))", ranked(&stocks.grade)),
        (
            "scale(demean(rank(lag(return(close, 5), 2))))",
            ranked(&table(&stocks, |a, row| own_before(&stocks, &momentum, a, row, 2))),
        ),
        ("zscore(close / mean(close, 12))", across(&stocks, &gaps, zscore)),
        ("grade / total(grade)", across(&stocks, &stocks.grade, |own, all| own / all.iter().sum::<f64>())),
        (
            "rate * (grade > average(grade))",
            table(&stocks, {
                let is_above = across(&stocks, &stocks.grade, |own, all| f64::from(own > mean(all) + 1e-9));
                let rate = &stocks.rate;
                move |asset, row| rate[row] * is_above[asset][row]
            }),
        ),
    ];
    let (benchmark, _) = earnings(&stocks, &across(&stocks, &table(&stocks, |_, _| 1.0), scale));
    type Score = fn(&[f64]) -> f64;
    let log_return: Score = |returns| mean(&Vec::from_iter(returns.iter().map(|value| value.ln_1p())));
    for (name, score) in [("mean_return", mean as Score), ("log_return", log_return), ("sharpe", sharpe)] {
        let more = format!("score = '{name}'\ncost = {COST}\nbenchmark.position = 'scale(1)'");
        let mut search = run(&keys("portfolio", &more), &stocks.data());
        for (position, weights) in &cases {
            search.add_models(models(json!({ "position": position }))).unwrap();
            let result = result(&search, position);
            let (earned, traded) = earnings(&stocks, weights);
            assert_near(result.advantage.unwrap(), score(&earned) - score(&benchmark), 1e-12);
            assert_near(result.turnover.unwrap(), mean(&traded), 1e-12);
            for asset in stocks.assets() {
                let latest = result.weights().unwrap().find(|(name, _)| *name == format!("A{asset}"));
                let decided = last_presence(&stocks, asset, ROWS - 1).map_or(0.0, |row| or_zero(weights[asset][row]));
                assert_near(latest.map_or(0.0, |(_, weight)| weight), decided, 1e-9);
            }
        }
    }
}

/// From a fresh fit of one asset's earlier rows.
fn forecast(targets: &[f64], regressors: &[&[f64]], row: usize, window: usize) -> f64 {
    let lagged = |row: usize| Vec::from_iter(regressors.iter().map(|values| before(values, row, 1)));
    let is_complete = |&row: &usize| !targets[row].is_nan() && lagged(row).iter().all(|value| !value.is_nan());
    let rows = Vec::from_iter((row.saturating_sub(window)..row).filter(is_complete));
    if rows.len() <= regressors.len() {
        return f64::NAN;
    }
    let columns = Vec::from_iter((0..regressors.len()).map(|term| rows.iter().map(|&row| lagged(row)[term]).collect()));
    predict(&qr_fit(&columns, &Vec::from_iter(rows.iter().map(|&row| targets[row]))), lagged(row))
}

#[test]
fn regressions_are_fitted_per_asset() {
    let stocks = Stocks::draw(2);
    let targets = returns(&stocks, 1);
    let standing = across(&stocks, &returns(&stocks, 3), zscore);
    let errors = |forecast: &dyn Fn(usize, usize) -> f64| {
        table(&stocks, |asset, row| (targets[asset][row] - forecast(asset, row)).powi(2))
    };
    let benchmark = errors(&|asset, row| forecast(&targets[asset], &[], row, ROWS));
    for (window, rows) in [("recursive", ROWS), ("25", 25)] {
        let own = errors(&|asset, row| forecast(&targets[asset], &[&standing[asset], &stocks.rate], row, rows));
        let gain = |asset: usize, row: usize| or_zero(benchmark[asset][row] - own[asset][row]);
        let model = format!(
            "models = [{{ id = 'm', regressors = ['zscore(return(close, 3))', 'rate'], window = '{window}' }}]"
        );

        let pooled = |row: usize| {
            let active = stocks.assets().filter(|&asset| !benchmark[asset][row].is_nan());
            mean(&Vec::from_iter(active.map(|asset| gain(asset, row))))
        };
        let expected = mean(&Vec::from_iter(scored_rows().map(pooled)));
        let search = run(&keys("portfolio", &model), &stocks.data());
        assert_near(result(&search, "m").advantage.unwrap(), expected, 1e-8 * expected.abs());

        let search = run(&keys("separate", &model), &stocks.data());
        for asset in stocks.assets() {
            let expected = mean(&Vec::from_iter(scored_rows().map(|row| gain(asset, row))));
            assert_near(result(&search, &format!("m@A{asset}")).advantage.unwrap(), expected, 1e-8 * expected.abs());
        }
    }
}

const TRADING: &str = "cost = 0.001\nbenchmark.position = '1'\nmodels = [
    { id = 'trend', position = 'sign(close - mean(close, n))', grid.n = [3, 20] },
    { id = 'timed', position = 'if(rate > 0, sign(ema(diff(close), 4)), 0)' },
    { id = 'band', position = 'hold(grade > 2, rate > 1)' },
    { id = 'common', position = 'sign(rate)' },
    { id = 'fit', regressors = ['grade', 'rate'], window = 30 },
    { id = 'own', returns = 'return(close) * (lag(grade) - 1)' },
    { id = 'account', equity = 'close + 1' },
]";
const FORECASTING: &str = "models = [
    { subsets = { of = ['grade', 'rate', 'return(close, 2)'], size = [1, 2] } },
    { id = 'early', regressors = ['rate'], window = 'fixed' },
    { id = 'outside', forecast = 'lag(mean(return(close), 5))' },
]";

/// Every kind of model, under the scores that fit it.
fn settings() -> impl Iterator<Item = String> {
    let losses =
        "benchmark.loss = 'abs(return(close))'\nmodels = [{ id = 'l', loss = 'abs(return(close) - rate / 100)' }]";
    let trading = ["mean_return", "log_return", "sharpe"].map(|score| (score, TRADING));
    let forecasting =
        ["squared_error", "clark_west", "log_likelihood_aic", "direction"].map(|score| (score, FORECASTING));
    let all = trading.into_iter().chain(forecasting).chain([("loss", losses)]);
    all.map(|(score, models)| format!("score = '{score}'\n{models}"))
}

/// By id, what does not depend on the other models or on when this one came.
fn own_figures(search: &Search, suffix: &str) -> Value {
    let figures = |model: &ModelResult| {
        json!([model.advantage, model.t, model.corrected_t, model.naive_pvalue, model.missing, model.turnover])
    };
    search.models().iter().filter_map(|model| Some((model.id.strip_suffix(suffix)?, figures(model)))).collect()
}

#[test]
fn a_panel_of_one_asset_is_a_search_without_assets() {
    let stocks = Stocks::draw(3);
    for more in settings() {
        let plain = run(&plain_keys(&more), &stocks.alone(0));
        for (combine, suffix) in [("portfolio", ""), ("separate", "@A0")] {
            println!("{combine}: {more}");
            let panel = run(&keys(combine, &more), &stocks.columns(|asset| asset == 0));
            assert_same(&own_figures(&panel, suffix), &own_figures(&plain, ""));
            let [panel, plain] = [&panel, &plain].map(|search| json!(search.report()));
            for field in ["scored", "pvalues", "benchmark", "critical_values"] {
                assert_same(&panel[field], &plain[field]);
            }
        }
    }
}

#[test]
fn separate_assets_each_have_their_own_benchmark_and_share_the_maxima() {
    let mut stocks = Stocks::draw(4);
    let full = |seed: u64| market(seed, ROWS);
    stocks.close = Vec::from_iter((0..3).map(|asset| full(asset).column("price").to_vec()));
    stocks.grade = Vec::from_iter((0..3).map(|asset| full(asset).column("signal").to_vec()));
    for more in settings() {
        println!("{more}");
        let panel = run(&keys("separate", &more), &stocks.data());
        let singles = Vec::from_iter(stocks.assets().map(|asset| run(&plain_keys(&more), &stocks.alone(asset))));
        for (asset, single) in singles.iter().enumerate() {
            assert_same(&own_figures(&panel, &format!("@A{asset}")), &own_figures(single, ""));
        }
        let summary = |search: &Search| serde_json::from_str::<Value>(&search.summary().to_json()).unwrap();
        let of_singles = Vec::from_iter(singles.iter().map(summary));
        for test in ["reality_check", "spa"] {
            let largest = |replicate: usize| {
                of_singles.iter().map(|single| number(&single["tests"][test][replicate])).fold(f64::MIN, f64::max)
            };
            assert_same(&summary(&panel)["tests"][test], &(0..99).map(largest).collect());
        }
        let report = panel.report();
        let best = report.best.unwrap();
        let asset: usize = best.id.rsplit_once("@A").unwrap().1.parse().unwrap();
        assert_same(&json!(report.benchmark), &json!(singles[asset].report().benchmark));
    }
}

#[test]
fn live_equals_batch_as_assets_come_and_go() {
    let stocks = Stocks::draw(5);
    let mut forming = stocks.clone();
    forming.close[1].iter_mut().for_each(|close| *close *= 1.01);
    for (more, combine) in settings().flat_map(|more| ["portfolio", "separate"].map(|combine| (more.clone(), combine)))
    {
        println!("{combine}: {more}");
        let key = if more.contains("'loss'") { "loss" } else { "forecast" };
        let late = json!([{ "id": "late", key: "lag(demean(std(return(close), 30)) + average(rank(grade)) / 1000)" }]);
        let mut batch = run(&keys(combine, &more), &stocks.data());
        batch.add_models(models(late.clone())).unwrap();

        let mut live = search(&keys(combine, &more));
        let mut rng = Rng::new(5);
        let mut start = 0;
        while start < ROWS {
            let rows = start..ROWS.min(start + [1, 1, 1, 2, 9][rng.below(5)]);
            if rng.below(4) == 0 {
                live.observe(forming.sent(rows.clone())).unwrap();
            }
            live.revise(stocks.sent(rows.clone()), "").unwrap();
            if rows.contains(&60) {
                live.add_models(models(late.clone())).unwrap();
            }
            start = rows.end;
        }
        assert_same(&own_figures(&live, ""), &own_figures(&batch, ""));
        let [live, batch] = [live, batch].map(|search| fixed_sample(json!(search.report())));
        for field in ["scored", "models", "pvalues", "best", "benchmark", "superior", "missing"] {
            assert_same(&live[field], &batch[field]);
        }
    }
}

#[test]
fn no_later_row_of_any_asset_changes_an_earlier_score() {
    let stocks = Stocks::draw(6);
    let ranked =
        json!({ "id": "ranked", "position": "scale(demean(rank(return(close, 2)))) + zscore(grade) / total(1)" });
    for combine in ["portfolio", "separate"] {
        let tracks = |stocks: &Stocks, assets: usize| {
            let mut search = run(&keys(combine, TRADING), &stocks.columns(|asset| asset < assets));
            search.add_models(models(ranked.clone())).unwrap();
            let snapshot = search.snapshot();
            Vec::from_iter(search.models().into_iter().map(|model| (snapshot.track(&model.id).unwrap(), model.id)))
        };
        let original = tracks(&stocks, 10);
        for from in [35, 70, 129] {
            let mut changed = stocks.clone();
            let other = Stocks::draw(7);
            for asset in stocks.assets() {
                changed.close[asset][from..].copy_from_slice(&other.close[(asset + 1) % 9][from..]);
                changed.grade[asset][from..].copy_from_slice(&other.grade[(asset + 1) % 9][from..]);
            }
            // The last asset is listed later still, so here it never is.
            for (track, id) in tracks(&changed, 9) {
                let (expected, _) = original.iter().find(|(_, other)| *other == id).unwrap();
                let earlier = track.times.partition_point(|&time| time < from as i64);
                assert_eq!(track.advantages[..earlier], expected.advantages[..earlier], "{id} before {from}");
                assert!(id.contains('@') || track.advantages != expected.advantages, "{id}");
            }
        }
    }
}

#[test]
fn a_new_field_counts_as_presence_in_the_rows_that_were_scored_without_it() {
    let stocks = Stocks::draw(8);
    let keys = keys("portfolio", "benchmark.position = 'scale(1)'\nmodels = [{ position = 'scale(rank(grade))' }]");
    // Where prices are traded, they alone make an asset present.
    let keys = keys.replace("return(close)", "rate / 100");
    let size = Data::of([("size[A5]", vec![1.0; ROWS])]);
    let mut live = run(&keys, &stocks.data());
    let before = live.report().benchmark;
    live.add_series(size.frame(), None).unwrap();
    let batch = run(&keys, &Data([stocks.data().0, size.0].concat()));
    assert_same(&own_figures(&live, ""), &own_figures(&batch, ""));
    assert_ne!(live.report().benchmark, before);
}

#[test]
fn a_bad_tick_names_its_asset() {
    let mut stocks = Stocks::draw(9);
    let keys = keys("portfolio", "benchmark.position = 'scale(1)'\nmodels = [{ position = 'scale(rank(grade))' }]");
    assert_eq!(run(&keys, &stocks.data()).report().doubts, []);
    stocks.close[3][2] *= 100.0;
    let doubts = run(&keys, &stocks.data()).report().doubts;
    assert!(doubts[0].kind == DoubtKind::Outlier && doubts[0].message.contains("The target of `A3`"), "{doubts:?}");
}
