//! Degenerate inputs, where a wrong answer would look like a discovery.

use realitycheck::{ErrorKind, Frame, Search};

use crate::support::*;

const LEAST: Option<f64> = Some(1.0 / 1001.0);

fn noise(columns: usize) -> Data {
    let mut data = Data::draw(Process::Independent, &mut Rng::new(1), 300, columns);
    for value in data.0.iter_mut().flat_map(|column| &mut column.1) {
        *value /= 100.0;
    }
    data
}

#[track_caller]
fn assert_no_evidence(search: &Search) {
    let report = search.report();
    assert_eq!((listed(report.pvalues), report.superior.len()), ([Some(1.0); 6], 0), "{report:?}");
}

#[test]
fn a_model_identical_to_the_benchmark_gets_one() {
    for scheme in ["poisson", "gaussian", "stationary", "circular", "moving"] {
        for score in ["mean_return", "log_return", "sharpe"] {
            // The last two are the benchmark but for rounding.
            for same in ["s0", "s0 * 3 / 3", "(s0 + 1) - 1"] {
                for worse in ["", ", { returns = 's1 - 0.01' }, { returns = 's0 - 0.001' }"] {
                    let keys = format!(
                        "score = '{score}'\nbootstrap.scheme = '{scheme}'\nbenchmark.returns = 's0'\nmodels = [{{ returns = '{same}' }}{worse}]"
                    );
                    let search = run(&keys, &noise(2));
                    assert_no_evidence(&search);
                    assert_eq!(
                        (search.models()[0].naive_pvalue, search.models()[0].stepdown_pvalue),
                        (Some(1.0), Some(1.0))
                    );
                }
            }
        }
    }
    assert_no_evidence(&run(
        "score = 'sharpe'\nbenchmark.returns = 's0'\nmodels = [{ returns = '2.7 * s0' }]",
        &noise(1),
    ));
    for score in ["squared_error", "absolute_error", "direction", "clark_west"] {
        let models = "models = [{ regressors = ['s1 * 7 + 2'] }, { regressors = ['s1', '0.3 * s1', '5'] }]";
        assert_no_evidence(&run(
            &format!("target = 's0'\nscore = '{score}'\nbenchmark.regressors = ['s1']\n{models}"),
            &noise(2),
        ));
    }
}

#[test]
fn duplicates_change_no_fixed_sample_pvalue() {
    let mut data = noise(6);
    data.shift(2, 0.001);
    for score in ["mean_return", "sharpe"] {
        let mut search = run(&format!("score = '{score}'\n{ALL_RETURNS}"), &data);
        let before = search.report();
        let table = search.models();
        let copies = (0..600).map(|copy| json!({ "id": format!("copy {copy}"), "returns": format!("s{}", copy % 4) }));
        search.add_models(models(copies.collect())).unwrap();
        assert_eq!(search.report().pvalues, before.pvalues);
        let pvalues =
            |model: &realitycheck::ModelResult| (model.naive_pvalue, model.stepdown_pvalue, model.corrected_t);
        assert!(search.models()[..6].iter().map(pvalues).eq(table.iter().map(pvalues)));
    }
}

#[test]
fn the_step_down_ends_when_every_model_is_superior() {
    let mut data = noise(5);
    for column in 0..5 {
        data.shift(column, 0.01);
    }
    let search = run(ALL_RETURNS, &data);
    assert_eq!(search.report().superior.len(), 5);
    assert!(search.models().iter().all(|model| model.stepdown_pvalue == LEAST));
}

#[test]
fn too_few_rows_or_no_models_give_a_reason_and_no_pvalue() {
    let data = noise(1);
    let mut search = search(&format!("bootstrap.block = 12\n{ALL_RETURNS}"));
    search.observe(data.slice(0..23)).unwrap();
    assert_eq!((listed(search.report().pvalues), search.models()[0].naive_pvalue), ([None; 6], None));
    assert_eq!(search.report().reason.unwrap(), "too few scored rows: p-values need 24, and there are 23");
    search.observe(data.slice(23..24)).unwrap();
    assert!(listed(search.report().pvalues).iter().all(Option::is_some) && search.report().reason.is_none());
    assert!(search.report().warnings[0].contains("Below about 240"));
    search.observe(data.slice(24..240)).unwrap();
    assert!(search.report().warnings.is_empty());
    assert_eq!(run("", &data).report().reason.unwrap(), "there are no models yet");
}

#[test]
fn missing_and_absurd_values_never_look_like_an_edge() {
    for score in ["mean_return", "log_return", "sharpe"] {
        let keys = format!("score = '{score}'\n{ALL_RETURNS}");
        assert_no_evidence(&run(&keys, &Data::of([("empty", vec![f64::NAN; 300])])));
        let with = |value: f64| {
            let mut data = noise(3);
            data.0[1].1[77] = value;
            run(&keys, &data).report()
        };
        for value in [f64::NAN, f64::INFINITY] {
            assert_eq!((with(value).pvalues, with(value).missing), (with(f64::NAN).pvalues, 1));
            assert_eq!(with(value).pvalues.reality_check, with(0.0).pvalues.reality_check);
        }
        for value in [1e300, -1e300, 1e59, 1e-300, f64::NEG_INFINITY] {
            assert!(
                listed(with(value).pvalues).iter().all(|p| p.unwrap() > 0.01),
                "{score}, {value}: {:?}",
                with(value)
            );
        }
    }
}

#[test]
fn a_constant_advantage_is_as_significant_as_the_replicates_can_show() {
    for (advantage, exact) in [("0.001", true), ("s0 + 0.001", false)] {
        let benchmark = if exact { "0" } else { "s0" };
        let search =
            run(&format!("benchmark.returns = '{benchmark}'\nmodels = [{{ returns = '{advantage}' }}]"), &noise(1));
        let report = search.report();
        assert_eq!(listed(report.pvalues)[..5], [LEAST; 5]);
        assert!(report.pvalues.anytime == Some(1.0) && report.warnings[0].contains("same amount"));
        assert_eq!((search.models()[0].t, report.superior.len()), (Some(f64::INFINITY), 1));
    }
    assert_no_evidence(&run("models = [{ returns = '-0.001' }]", &noise(1)));
    // Returns that never vary have no Sharpe ratio.
    assert_no_evidence(&run("score = 'sharpe'\nmodels = [{ returns = '0.001' }]", &noise(1)));
}

#[test]
fn overwhelming_evidence_keeps_the_anytime_pvalue_above_zero() {
    let mut data = Data::draw(Process::Independent, &mut Rng::new(1), 20_000, 1);
    data.shift(0, 1.0);
    let long = run(ALL_RETURNS, &data).report().pvalues.anytime.unwrap();
    assert!(long > 0.0 && long < 1e-290);
}

#[test]
fn a_total_loss_ends_a_models_chances_but_keeps_it_in_the_test() {
    let keys = format!("score = 'log_return'\n{ALL_RETURNS}");
    for loss in [-1.0, -1.5] {
        let mut data = noise(3);
        data.shift(0, 0.02);
        data.0[0].1[50] = loss;
        let search = run(&keys, &data);
        let report = search.report();
        let ruined = search.models().remove(0);
        assert_eq!(
            (ruined.advantage, ruined.naive_pvalue, ruined.stepdown_pvalue),
            (Some(f64::NEG_INFINITY), Some(1.0), Some(1.0))
        );
        assert!(report.best.unwrap().id != "s0" && report.warnings[0].contains("total loss"));
        assert!(report.pvalues.reality_check >= run(&keys, &Data(data.0[1..].to_vec())).report().pvalues.reality_check);
        assert_no_evidence(&run(&keys, &Data(data.0[..1].to_vec())));
        let against_ruin = run(&format!("benchmark.returns = 's0'\n{keys}"), &data).report();
        assert_eq!((against_ruin.scored, against_ruin.pvalues.reality_check), (299, Some(1.0)));
    }
}

#[test]
fn rows_are_counted_once() {
    let rows = |times: &[i64], values: &[f64]| Frame::new(times.to_vec(), [("x", values.to_vec())]).unwrap();
    for revisions in ["refuse", "keep_first"] {
        let mut search = search(&format!("revisions = '{revisions}'\n{ALL_RETURNS}"));
        search.observe(rows(&[1, 3], &[1.0, f64::NAN])).unwrap();
        let receipt = search.observe(rows(&[1, 3, 5], &[1.0, f64::NAN, 2.0])).unwrap();
        assert_eq!((receipt.accepted_rows, receipt.duplicate_rows), (1, 2));
        let before = search.report();
        let late = search.observe(rows(&[4, 6], &[0.0, 0.0])).unwrap_err();
        assert!(late.kind() == ErrorKind::Conflict && late.to_string().contains("row at 4 is late"));
        let changed = search
            .observe(rows(&[3, 5], &[f64::NAN, 2.5]))
            .map(|receipt| receipt.revised_rows)
            .map_err(|error| error.to_string());
        assert!(if revisions == "refuse" {
            changed.unwrap_err().contains("row at 5 has changed: `x` is 2.5")
        } else {
            changed == Ok(1)
        });
        let mut after = search.report();
        assert_eq!(
            (after.discarded_values, after.warnings.len()),
            (usize::from(revisions == "keep_first"), after.discarded_values)
        );
        after.discarded_values = 0;
        after.warnings.clear();
        assert_eq!(after, before);
    }
}

#[test]
fn a_formulas_column_is_required_but_a_strategy_may_stop() {
    let data = noise(3);
    let mut search = search("models = [{ returns = '2 * s0' }, { columns = { of = ['s*'], kind = 'returns' } }]");
    search.observe(data.slice(0..50)).unwrap();
    let error = search.observe(Data(data.0[1..].to_vec()).slice(50..60)).unwrap_err();
    assert!(error.to_string().contains("needs the column `s0`"), "{error}");
    search.observe(Data(data.0[..2].to_vec()).slice(50..60)).unwrap();
    assert_eq!(Vec::from_iter(search.models().iter().map(|model| model.missing)), [0, 0, 0, 10]);
}

#[test]
fn an_id_keeps_its_meaning() {
    let mut search = run("models = [{ id = 'm', returns = 's0+1' }]", &noise(2));
    assert_eq!(search.add_models(models(json!({ "id": "m", "returns": "(s0 + 1)" }))).unwrap().duplicate_models, 1);
    let error =
        search.add_models(models(json!([{ "returns": "s1" }, { "id": "m", "returns": "s0 + 2" }]))).unwrap_err();
    assert_eq!((error.kind(), search.report().models), (ErrorKind::Conflict, 1));
}

#[test]
fn the_table_says_what_each_model_is_and_when_it_came() {
    let mut search =
        search("target = 's0'\nscore = 'mean_return'\nmodels = [{ columns = { of = 's1', kind = 'returns' } }]");
    search.observe(noise(3).slice(0..50)).unwrap();
    let declarations = json!([
        { "id": "trend", "position": "sign(mean(s0,n))", "grid": { "n": [5] } },
        { "subsets": { "of": ["s1", "lag(s2)"], "size": 2 }, "augment": ["s2"], "window": 30 },
    ]);
    search.add_models(models(declarations)).unwrap();
    let table = Vec::from_iter(search.models().into_iter().map(|model| (model.definition, model.registered_after)));
    let expected = json!([
        ["returns = s1", null],
        ["position = sign(mean(s0,n)); n = 5", "49"],
        ["regressors = [s1, lag(s2)]; augment = [s2]; window = 30", "49"],
    ]);
    assert_eq!(json!(table), expected);
}
