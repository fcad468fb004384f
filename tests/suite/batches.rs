//! `check` takes a large search in batches, and gets what one search of all its models does.

use std::fs::File;

use arrow::array::AsArray;
use arrow::datatypes::Float64Type;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use realitycheck::{ModelResult, Search};

use crate::support::*;

/// With these replicates a batch has 8,192 models, on up to 16 cores.
const BOOTSTRAP: &str = "bootstrap = { replicates = 999, block = 8 }";
const TWO_BATCHES: usize = 2 * 8192;
const CHECK: &str = "check --config search.toml data.csv --json";

fn folder(keys: &str, data: &Data) -> Folder {
    let folder = Folder::with_config(&config(keys));
    folder.write("data.csv", data.csv(0..data.rows()));
    folder
}

/// On two cores, so that the batches are the same everywhere.
fn check(folder: &Folder, flags: &str) -> Value {
    let output = folder.command(&format!("{CHECK} {flags}")).env("RAYON_NUM_THREADS", "2").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// Holds the report and the summary to a daemon's.
fn check_against_daemon(folder: &Folder, flags: &str) -> Value {
    let report = check(folder, &format!("--summary summary.json {flags}"));
    let daemon = folder.serve("");
    daemon.post("observations", folder.read("data.csv")).ok();
    assert_same(&report, &daemon.report());
    let summary = serde_json::from_str(&folder.read("summary.json")).unwrap();
    assert_same(&summary, &daemon.get("/v1/searches/s/summary").ok());
    report
}

fn assert_same_table(csv: &str, search: &Search) {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let header = reader.headers().unwrap().clone();
    let rows = Vec::from_iter(reader.records().map(Result::unwrap));
    let models = search.models();
    assert_eq!(rows.len(), models.len());
    for (row, model) in rows.iter().zip(models) {
        let model = json!(model);
        for (name, cell) in header.iter().zip(row) {
            match &model[name] {
                Value::String(text) => assert_eq!(cell.trim_start_matches('\''), text),
                Value::Null => assert!(["", "inf", "-inf"].contains(&cell), "{name} is {cell}"),
                value => assert_same(&serde_json::from_str(cell).unwrap(), value),
            }
        }
    }
}

/// Some of the regressions have an edge, and the second declaration repeats a thousand of the first.
fn regressions(rows: usize, bootstrap: &str) -> (String, Data) {
    let mut data = Data::draw(Process::Independent, &mut Rng::new(1), rows, 49);
    for column in 1..49 {
        data.0[column].1[7 * column % rows] = f64::NAN;
    }
    let keys = format!(
        "target = 's0 + 0.9 * lag(s30, 1)'\nwarmup = 10\n{bootstrap}
        models = [
            {{ subsets = {{ of = ['*'], except = ['s0'], size = [2, 3] }} }},
            {{ subsets = {{ of = ['*'], except = ['s0'], size = [1, 2] }} }},
            {{ id = 'as the benchmark', regressors = [] }},
        ]"
    );
    (keys, data)
}

#[test]
fn regressions_in_batches_have_the_daemons_report_and_table() {
    let (keys, data) = regressions(600, BOOTSTRAP);
    let folder = folder(&keys, &data);
    let report = check_against_daemon(&folder, "--per-model table.csv");
    assert_eq!(report["models"], 17_296 + 1128 + 48 + 1);
    assert!(report["superior"].as_array().unwrap().len() > 1000);
    assert!(number(&report["pvalues"]["anytime"]) < 0.5, "{}", report["pvalues"]);
    assert_same_table(&folder.read("table.csv"), &run(&keys, &data));
}

/// Long and short in each column after each lag. Some columns are prices, some stop, and one has a bad tick.
fn flawed() -> (String, Data) {
    let mut data = Data::draw(Process::Independent, &mut Rng::new(2), 700, 90);
    for column in [3, 50, 88] {
        data.shift(column, 0.5);
        data.0[column].1[600..].fill(f64::NAN);
    }
    data.0[70].1[200] = 1e4;
    data.0[20].1 = Vec::from_iter((0..700).map(|row| f64::from(row).sqrt() / 100.0));
    let keys = format!(
        "{BOOTSTRAP}\nmodels = [{{ id = 'm', returns = 'side * lag(x, n)', grid = {{ x = {:?}, side = [1, -1], n = {:?} }} }}]",
        Vec::from_iter(data.0.iter().map(|(name, _)| name)),
        Vec::from_iter(1..=95)
    );
    (keys, data)
}

#[test]
fn batches_have_the_daemons_doubts_and_edges() {
    let (keys, data) = flawed();
    let folder = folder(&keys, &data);
    let report = check_against_daemon(&folder, "--per-model table.parquet");
    assert!(number(&report["models"]) > TWO_BATCHES as f64);
    let kinds = Vec::from_iter(report["doubts"].as_array().unwrap().iter().map(|doubt| &doubt["kind"]));
    assert!(["level", "outlier"].iter().all(|kind| kinds.contains(&&json!(kind))), "{kinds:?}");
    assert_ne!(report["edges"], json!([]));
    assert!(number(&report["stopped_models"]) > 0.0);

    let table = ParquetRecordBatchReaderBuilder::try_new(File::open(folder.path("table.parquet")).unwrap()).unwrap();
    let mut pvalues = Vec::new();
    for batch in table.build().unwrap() {
        pvalues.extend(batch.unwrap()["stepdown_pvalue"].as_primitive::<Float64Type>());
    }
    let stepdown_pvalue = |model: &ModelResult| model.stepdown_pvalue;
    assert!(pvalues.into_iter().eq(run(&keys, &data).models().iter().map(stepdown_pvalue)));
}

#[test]
fn batches_take_separate_assets_under_sharpe() {
    let keys = format!(
        "assets = '*'\ncombine = 'separate'\ntarget = 'return(close)'\nscore = 'sharpe'\nbenchmark.position = '1'\n{BOOTSTRAP}
        models = [{{ id = 'm', position = 'sign(mean(close, a) - mean(close, b))', grid = {{ a = {0:?}, b = {0:?} }} }}]",
        Vec::from_iter(1..=33)
    );
    let data = Stocks::draw(1).data();
    let folder = folder(&keys, &data);
    assert_eq!(check_against_daemon(&folder, "--per-model table.csv")["models"], 10_890);
    assert_same_table(&folder.read("table.csv"), &run(&keys, &data));
}

#[test]
fn batches_take_a_classical_scheme_or_too_few_rows() {
    for (rows, bootstrap) in
        [(80, "bootstrap = { scheme = 'stationary', replicates = 999, block = 3 }"), (15, BOOTSTRAP)]
    {
        let (keys, data) = regressions(rows, bootstrap);
        let folder = folder(&keys, &data);
        let report = check(&folder, "--per-model table.csv");
        let search = run(&keys, &data);
        let expected = json!(search.report());
        assert_eq!(report["reason"].is_string(), rows == 15);
        for field in ["reason", "best", "pvalues", "critical_values", "superior", "missing"] {
            assert_same(&report[field], &expected[field]);
        }
        assert_same_table(&folder.read("table.csv"), &search);
    }
}

#[test]
fn shards_in_batches_merge_to_the_whole_and_audits_see_every_model() {
    let (keys, data) = regressions(60, BOOTSTRAP);
    let folder = folder(&format!("{keys}\naudit.refit.replicates = 3"), &data);
    let whole = check(&folder, "");
    assert_eq!(whole["audit_runs"]["refit"]["models"], whole["models"]);
    for shard in 0..2 {
        let part = check(&folder, &format!("--no-audits --shard {shard}/2 --summary {shard}.json"));
        assert!(number(&part["models"]) > 8192.0);
    }
    let merged = folder.run("merge 0.json 1.json --json").json();
    for field in ["models", "best", "critical_values"] {
        assert_same(&merged[field], &whole[field]);
    }
}

#[test]
fn batches_refuse_what_one_search_would() {
    let (keys, data) = regressions(30, BOOTSTRAP);
    let folder = folder(&keys, &data);
    folder.write("clash.json", r#"[{"id": "s1+s2", "regressors": ["s3"]}, {"regressors": ["s100"]}]"#);
    folder
        .run(&format!("{CHECK} --models clash.json"))
        .fails(2, &["clash.json", "belongs to a different model", "s100"]);
    folder.write("huge.json", r#"{"subsets": {"of": ["*"], "size": 9}}"#);
    folder.run(&format!("{CHECK} --models huge.json")).fails(2, &["2,054,455,634 models", "limits.cells"]);
    folder.run(&format!("{CHECK} --per-model absent/table.csv")).fails(2, &["absent/table.csv"]);

    // Room for a batch, and not for all the models.
    folder.write("search.toml", format!("limits.cells = 10_000_000\n{}", config(&keys)));
    check(&folder, "");
    folder.run(&format!("{CHECK} --report report.html")).fails(2, &["--report needs all models", "limits.cells"]);
}
