//! `check`, `validate` and the small commands.

use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use crate::support::*;

#[test]
fn check_needs_no_config() {
    let data = market(1, 300);
    let folder = Folder::new();
    folder.write("data.csv", data.csv(0..300));
    for (flags, keys, kind, of) in [
        (
            "--kind returns --benchmark a --except price,signal --score sharpe",
            "score = 'sharpe'\nbenchmark.returns = 'a'",
            "returns",
            "'b'",
        ),
        ("--kind loss --benchmark a --except price", "benchmark.loss = 'a'", "loss", "'signal', 'b'"),
        ("--kind forecast --target a --except price", "target = 'a'", "forecast", "'signal', 'b'"),
        (
            "--kind position --target return(price) --cost 0.001",
            "target = 'return(price)'\ncost = 0.001\nbenchmark.returns = '0'",
            "position",
            "'signal', 'a', 'b'",
        ),
    ] {
        let bootstrap = "bootstrap = { scheme = 'circular', replicates = 50, block = 4, seed = 3 }";
        let expected =
            run(&format!("{keys}\n{bootstrap}\nmodels = [{{ columns = {{ of = [{of}], kind = '{kind}' }} }}]"), &data)
                .report();
        let actual = folder
            .run(&format!("check data.csv --json --scheme circular --replicates 50 --block 4 --seed 3 {flags}"))
            .json();
        assert_same(
            &json!([actual["models"], actual["best"], actual["pvalues"]]),
            &json!([expected.models, expected.best, expected.pvalues]),
        );
    }
    folder.run("check data.csv --kind loss").fails(2, &["--benchmark"]);
    folder.run("check data.csv --kind returns --benchmark c").fails(2, &["benchmark", "`c`"]);
    folder.run("check absent.csv --kind returns").fails(2, &["absent.csv"]);
    folder.run("check data.csv --kind returns --replicates 0").fails(2, &["replicates"]);
    folder.run("check data.csv --json").fails(2, &["--config"]);
}

#[test]
fn check_writes_its_tables_and_report() {
    let data = market(2, 300);
    let folder = Folder::with_config(&config(MARKET));
    folder.write("10.parquet", parquet(&batch(&data, 150..300)));
    folder.write("9.csv", data.csv(0..150));
    let check = |flags: &str| folder.run(&format!("check --config search.toml 10.parquet 9.csv {flags}"));
    let table = run(MARKET, &data).models();
    let text = check("--per-model out.csv --report out.html --json-file out.json").ok();
    assert_eq!(folder.read("out.json"), check("--json").ok());
    assert!(text.contains("The best of 2 models") && text.contains("Reality Check"));
    let csv = folder.read("out.csv");
    assert!(csv.starts_with(
        "id,advantage,t,naive_pvalue,stepdown_pvalue,missing,corrected_t,definition,registered_after,retired,evidence,edge,turnover,weights,rows,first,last,score,benchmark_score,"
    ));
    assert!(csv.contains(",regressors = [signal],"));
    let figures: Vec<f64> =
        csv.lines().nth(1).unwrap().split(',').skip(1).take(6).map(|cell| cell.parse().unwrap()).collect();
    assert_same(
        &json!(figures),
        &json!([
            table[0].advantage,
            table[0].t,
            table[0].naive_pvalue,
            table[0].stepdown_pvalue,
            0.0,
            table[0].corrected_t
        ]),
    );
    let page = folder.read("out.html");
    // Four for the search, and four for each model.
    assert_eq!((page.matches("<figure>").count(), page.contains(" src="), page.contains("http")), (12, false, false));

    check("--per-model out.parquet").ok();
    let file =
        ParquetRecordBatchReaderBuilder::try_new(std::fs::File::open(folder.path("out.parquet")).unwrap()).unwrap();
    assert_eq!(
        (file.metadata().file_metadata().num_rows(), file.schema().fields().len()),
        (2, csv.lines().next().unwrap().split(',').count())
    );
    check("--per-model out.xlsx").fails(2, &[".csv or .parquet"]);
}

#[test]
fn validate_lists_every_problem_at_once() {
    let keys = "target = 'retrn(price)'\nhorizn = 2\nlevel = 5\nbootstrap = { blok = 2, scheme = 'poison' }\nfeatures.z = 'mean(a,'
        models = [{ regressors = ['a'], windw = 5 }, { regressors = ['volume'] }]\naudit.max_r3 = {}";
    let folder = Folder::with_config(&config(keys));
    folder.write("data.csv", market(3, 9).csv(0..9));
    let problems =
        ["`return`?", "`horizon`?", "level", "`block`?", "`poisson`?", "features.z", "`window`?", "`max_r2`?"];
    folder.run("validate --config search.toml").fails(2, &problems);
    folder.run("validate search.toml data.csv").fails(2, &[&problems[..], &["column `volume`"]].concat());
    folder.write("search.toml", config(MARKET));
    folder.write("short.csv", "t,price\n20,1\n");
    assert!(folder.run("validate --config search.toml data.csv").ok().contains("valid"));
    folder.run("validate --config search.toml data.csv short.csv").fails(2, &["short.csv", "`signal`"]);
    folder.write("search.toml", config(&format!("{MARKET}\naudit.subsampling.regressor = 'sginal'")));
    folder.run("validate search.toml data.csv").fails(2, &["audit.subsampling", "did you mean `signal`?"]);
    let misspelt = MARKET.replace("return(price, 3)", "return(prise, 3)");
    folder.write("search.toml", config(&format!("{misspelt}\naudit.subsampling.regressor = 'sginal'")));
    folder.run("validate search.toml data.csv short.csv").fails(2, &["`prise`", "audit.subsampling", "short.csv"]);
    folder.write("search.toml", "[[search]]\nname = s");
    folder.run("validate search.toml").fails(2, &["line 2"]);
}

#[test]
fn help_has_examples_and_completions_know_the_flags() {
    let folder = Folder::new();
    for command in ["demo", "serve", "check", "push", "validate", "merge", "completions"] {
        assert!(
            folder
                .run(&format!("{command} --help"))
                .ok()
                .split_once("Example")
                .unwrap()
                .1
                .contains(&format!("realitycheck {command}"))
        );
    }
    assert!(
        ["bash", "zsh", "fish"]
            .iter()
            .all(|shell| folder.run(&format!("completions {shell}")).ok().contains("per-model"))
    );
}

#[test]
fn an_audit_that_can_never_run_fails_validate_and_one_beyond_a_limit_fails_check() {
    let folder = Folder::new();
    let data = Data::draw(Process::Independent, &mut Rng::new(1), 150, 101);
    folder.write("data.csv", data.csv(0..150));
    let write = |audit: &str| {
        let keys = format!("target = 's0'\nmodels = [{{ subsets = {{ of = ['s?'], size = 3 }} }}]\naudit.{audit}");
        folder.write("search.toml", format!("limits.cells = 1_000_000\n{}", config(&keys)));
    };
    for (audit, cause, status) in [
        ("max_r2 = { of = ['*'], except = ['s0'], sizes = [10] }", "1.731e13 subsets of size 10", 2),
        ("max_r2 = { of = ['s1', 's2'], sizes = [3] }", "need as many candidates", 0),
        ("refit.replicates = 9999", "limits.cells", 2),
        ("confidence_set.replicates = 9999", "limits.cells", 2),
        ("subsampling = { regressor = 'typo', horizons = [1] }", "`typo`", 0),
    ] {
        write(audit);
        folder.run("validate search.toml data.csv").fails(2, &[cause]);
        let checked = folder.run("check --config search.toml data.csv --json");
        assert!(checked.stdout.contains(cause) && checked.stdout.contains("reality_check"));
        assert_eq!(checked.code, Some(status), "{audit}");
        folder.run("check --config search.toml data.csv --no-audits").ok();
    }
    write(&format!("max_r2 = {{ of = {:?}, sizes = [10] }}", Vec::from_iter(data.0.iter().map(|(name, _)| name))));
    folder.run("validate search.toml").fails(2, &["subsets of size 10"]);
}
