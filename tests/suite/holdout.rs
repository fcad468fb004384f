//! Training rows screen the models, and held-out rows test them.

use realitycheck::{ModelResult, Search};

use crate::support::bars::Bars;
use crate::support::greedy::GreedyMiner;
use crate::support::*;

const SPLIT: usize = 200;
const ROWS: usize = 320;
const SINGLE: &str = "target = 'return(price)'\nbootstrap = { replicates = 99, block = 3 }";

fn rules() -> Value {
    let rule =
        |(lag, sign): (usize, &str)| json!({ "position": format!("{sign}sign(lag(signal + a, {lag}) + signal)") });
    (1..=12).flat_map(|lag| [(lag, ""), (lag, "-")]).map(rule).collect()
}

/// Keys, models and data, for each kind of model and of score.
fn searches() -> Vec<(String, Value, Data)> {
    let mut data = market(1, ROWS);
    data.0[3].1[..150].fill(f64::NAN);
    let fits =
        json!([{ "subsets": { "of": ["signal", "a"], "size": [1, 2] }, "grid": { "n": [30, 80] }, "window": "n" }]);
    let records = json!([{ "returns": "a" }, { "returns": "b" }, { "returns": "-b" }, { "returns": "a + 0.002" }, { "equity": "price" }]);
    let signals = json!([{ "signal": "way * mean(y, n)", "grid": { "way": [1, -1], "n": [1, 2, 3, 5] } }]);
    let single = [
        ("score = 'mean_return'\nbenchmark.position = '1'", rules()),
        ("score = 'sharpe'\nbenchmark.position = '0'", rules()),
        ("score = 'squared_error'", fits),
    ];
    let panel = |keys: &str| format!("assets = '*'\ntarget = 'return(close)'\nbootstrap.replicates = 99\n{keys}");
    let panels = ["score = 'rank_ic'", "benchmark.position = '0'", "combine = 'separate'\nbenchmark.position = '0'"];
    let single = single.map(|(keys, models)| (format!("{SINGLE}\n{keys}"), models, data.clone()));
    let panels = panels.map(|keys| (panel(keys), signals.clone(), Bars::draw(2, ROWS, 6).data));
    single.into_iter().chain(panels).chain([("bootstrap.replicates = 99".into(), records, data)]).collect()
}

fn scored(keys: &str, declared: &Value, data: &Data) -> Search {
    let mut search = search(keys);
    search.add_models(models(declared.clone())).unwrap();
    search.observe(data.frame()).unwrap();
    search
}

fn tests_of(report: &Value) -> Value {
    let fields = ["scored", "tested_models", "benchmark", "best", "pvalues", "critical_values", "superior", "edges"];
    fields.into_iter().map(|field| report[field].clone()).collect()
}

fn figures_of(model: &ModelResult) -> Value {
    json!([model.id, model.advantage, model.corrected_t, model.stepdown_pvalue, model.q_value, model.rows, model.score])
}

/// The warm-up after which a search of these `keys` scores its first row at the split.
fn warmup_to_split(keys: &str) -> usize {
    SPLIT - usize::from(keys.contains("target"))
}

#[test]
fn without_a_screen_the_tests_are_those_of_a_search_that_starts_at_the_holdout() {
    for (keys, declared, data) in searches() {
        let split = scored(&format!("warmup = 40\nholdout = {SPLIT}\nscreen = false\n{keys}"), &declared, &data);
        let late = scored(&format!("warmup = {}\n{keys}", warmup_to_split(&keys)), &declared, &data);
        let early = scored(&format!("warmup = 40\nuntil = {}\n{keys}", SPLIT - 1), &declared, &data);
        assert_eq!(split.report().scored, ROWS - SPLIT, "{keys}");
        assert_same(&tests_of(&json!(split.report())), &tests_of(&json!(late.report())));
        for ((split, late), early) in split.models().iter().zip(late.models()).zip(early.models()) {
            assert_same(&figures_of(split), &figures_of(&late));
            assert_same(
                &json!([split.training_advantage, split.training_t]),
                &json!([early.advantage, early.corrected_t]),
            );
        }
    }
}

#[test]
fn with_a_screen_the_tests_are_those_of_the_models_that_passed() {
    let data = market(3, ROWS);
    let keys = format!("{SINGLE}\nbenchmark.position = '0'\nholdout = {SPLIT}");
    let screened = scored(&keys, &rules(), &data);
    let (passed, failed): (Vec<_>, Vec<_>) = screened.models().into_iter().partition(|model| model.tested);
    assert!(passed.len() > 1 && passed.iter().all(|model| model.training_t >= Some(2.0)));
    assert!(failed.len() > 1 && failed.iter().all(|model| model.training_t < Some(2.0) && model.advantage.is_none()));
    assert_eq!((screened.report().models, screened.report().tested_models), (24, passed.len()));

    let only_passed = passed.iter().map(|model| json!({ "position": model.id })).collect();
    let alone = scored(&format!("{keys}\nscreen = false"), &only_passed, &data);
    assert_same(&tests_of(&json!(screened.report())), &tests_of(&json!(alone.report())));
    assert_same(&passed.iter().map(figures_of).collect(), &alone.models().iter().map(figures_of).collect());
}

#[test]
fn no_order_of_arrival_changes_a_screened_search() {
    for (seed, (keys, declared, data)) in (0..).zip(searches()) {
        let keys = format!("warmup = 40\nholdout = {SPLIT}\nscreen = 0\n{keys}");
        let report = assert_live_equals_batch(&keys, &declared, &data, &mut Rng::new(seed)).report();
        assert!(report.tested_models > 0, "{keys}");

        let mut last = run(&keys, &data);
        last.add_models(models(declared)).unwrap();
        assert_same(&fixed_sample(json!(last.report())), &fixed_sample(json!(report)));
    }
}

#[test]
fn nothing_is_tested_until_the_rows_reach_the_holdout() {
    let data = market(3, ROWS);
    let mut search = search(&format!("{SINGLE}\nbenchmark.position = '0'\nholdout = {SPLIT}"));
    search.add_models(models(rules())).unwrap();
    search.observe(data.slice(0..SPLIT)).unwrap();
    assert_eq!((search.report().tested_models, search.report().pvalues.spa), (0, None));
    assert!(search.models().iter().any(|model| model.training_t > Some(2.0)));
    search.observe(data.slice(SPLIT..SPLIT + 1)).unwrap();
    assert!(search.report().tested_models > 0);
}

#[test]
fn a_correction_on_either_side_of_the_split_gives_the_search_of_the_corrected_rows() {
    let keys = format!("{SINGLE}\nbenchmark.position = '0'\nholdout = {SPLIT}");
    let data = market(3, ROWS);
    let before = tests_of(&json!(scored(&keys, &rules(), &data).report()));
    for rows in [20..150, 250..300, ROWS - 1..ROWS] {
        let mut corrected = data.clone();
        corrected.0[1].1[rows.start - 1..rows.end].iter_mut().for_each(|signal| *signal = -*signal);
        let mut search = scored(&keys, &rules(), &data);
        let entry = search.revise(corrected.slice(rows.start - 1..rows.end), "").unwrap().entry.unwrap();
        let after = tests_of(&json!(search.report()));
        assert_ne!(after, before);
        assert_same(&after, &tests_of(&json!(scored(&keys, &rules(), &corrected).report())));
        search.undo(entry, "").unwrap();
        assert_same(&tests_of(&json!(search.report())), &before);
    }
}

#[test]
fn restarts_batches_and_shards_screen_alike() {
    let keys = format!(
        "target = 'return(price)'\nbenchmark.position = '0'\nholdout = {SPLIT}\nscreen = 1\nbootstrap.replicates = 999
models = [{{ id = 'm', position = 'sign(mean(signal, n) + k * a)', grid = {{ n = {:?}, k = {:?} }} }}]",
        Vec::from_iter(1..=30),
        Vec::from_iter(-150..150)
    );
    let data = market(3, ROWS);
    let folder = Folder::with_config(&config(&keys));
    folder.write("data.csv", data.csv(0..ROWS));
    let whole = json!(run(&keys, &data).report());
    assert!((100.0..8000.0).contains(&number(&whole["tested_models"])));
    let check = |flags: &str| folder.run(&format!("check --config search.toml data.csv --json {flags}")).json();
    assert_same(&tests_of(&check("")), &tests_of(&whole));

    for shard in 0..3 {
        check(&format!("--shard {shard}/3 --summary {shard}"));
    }
    let merged = fixed_sample(folder.run("merge 0 1 2 --json").json());
    for field in ["models", "tested_models", "best", "pvalues"] {
        assert_same(&merged[field], &fixed_sample(whole.clone())[field]);
    }

    // The first daemon is killed, and the others write a checkpoint.
    folder.serve("--state state").post("observations", data.csv(0..150)).ok();
    for rows in [150..SPLIT + 30, SPLIT + 30..ROWS] {
        let daemon = folder.serve("--state state");
        daemon.post("observations", data.csv(rows)).ok();
        daemon.stop();
    }
    let daemon = folder.serve("--state state");
    assert_same(&tests_of(&daemon.report()), &tests_of(&whole));
    assert_eq!(daemon.metric("tested_models{search=\"s\"}"), whole["tested_models"].as_f64());
}

#[test]
fn a_blend_of_the_leaders_gets_no_green_verdict() {
    let mut rejections = 0;
    for seed in 0..8 {
        let mut data = Data::draw(Process::Independent, &mut Rng::new(seed), 1000, 30);
        data.0.iter_mut().flat_map(|column| &mut column.1).for_each(|value| *value /= 100.0);
        let daemon = Folder::with_config(&config(ALL_RETURNS)).serve("");
        daemon.post("observations", data.csv(0..1000)).ok();
        let leaders = daemon.get("/v1/searches/s/models?sort=advantage&limit=8").ok();
        let ids =
            Vec::from_iter(leaders["models"].as_array().unwrap().iter().map(|model| model["id"].as_str().unwrap()));
        let answer = daemon.post("models", json!([{ "id": "blend", "returns": ids.join(" + ") }]).to_string()).ok();
        let page = daemon.get("/").text;
        assert!(!page.contains("by more than luck explains"), "{page}");
        if number(&answer["pvalues"]["spa"]) <= 0.05 {
            rejections += 1;
            assert!(page.contains("holds only if it was chosen blind") && page.contains("holdout"), "{page}");
        }
    }
    assert!(rejections > 0);
}

#[test]
fn a_greedy_miner_is_never_green_without_a_holdout() {
    let looks = Vec::from_iter((0..5).map(|seed| GreedyMiner { has_holdout: false, real: 0 }.look(seed)));
    assert!(looks.iter().any(|look| look.spa_rejects) && !looks.iter().any(|look| look.is_green));
}

#[test]
fn a_split_that_leaves_no_rows_on_one_side_is_refused() {
    let folder = Folder::new();
    folder.write("data.csv", market(1, 50).csv(0..50));
    for (keys, part) in [
        ("screen = 1", "goes with `holdout`"),
        ("holdout = 10\nfrom = 10", "must be after `from`"),
        ("holdout = 30\nuntil = 20", "not after `until`"),
    ] {
        folder.write("search.toml", config(&format!("{keys}\n{ALL_RETURNS}")));
        folder.run("check --config search.toml data.csv").fails(2, &[part]);
    }
    folder.run("check data.csv --kind returns --holdout 10 --screen high").fails(2, &["or false to test all"]);
}
