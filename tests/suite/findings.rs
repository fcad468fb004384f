//! The figures on many findings, against direct computations. tests/python compares them with SciPy's too.

use realitycheck::{ModelResult, Summary};

use crate::support::winners::{harvest, winner, with_true_t};
use crate::support::*;

/// Three ideas with an edge, each in four versions, among 28 worthless models.
fn ideas(rows: usize) -> Data {
    let mut rng = Rng::new(3);
    let mut data = Data::draw(Process::Independent, &mut rng, rows, 40);
    let ideas = [(); 3].map(|()| rng.normals(rows));
    for (number, (_, values)) in data.0.iter_mut().enumerate() {
        for (row, value) in values.iter_mut().enumerate() {
            *value = if number < 12 { ideas[number % 3][row] + 0.25 + *value / 4.0 } else { *value } / 100.0;
        }
    }
    data
}

#[test]
fn versions_of_one_idea_are_one_family() {
    let search = run(ALL_RETURNS, &ideas(600));
    let models = search.models();
    for idea in 0..3 {
        let versions = || models[..12].iter().skip(idea).step_by(3);
        let founder = versions().max_by(|a, b| a.corrected_t.partial_cmp(&b.corrected_t).unwrap()).unwrap();
        assert!(versions().all(|model| model.like == (model.id != founder.id).then(|| founder.id.clone())));
    }
    assert!(models[12..].iter().all(|model| model.like.is_none()));
    let report = search.report();
    let discoveries = Vec::from_iter(models.iter().filter(|model| model.q_value <= Some(0.05)));
    let families = discoveries.iter().filter(|model| model.like.is_none()).count();
    assert!(discoveries.len() >= 12 && families >= 3);
    assert_eq!((report.discoveries, report.families), (Some(discoveries.len()), Some(families)));
}

#[test]
fn copies_add_no_effective_trial() {
    let effective = |copies: usize| {
        let mut search =
            run("bootstrap = { replicates = 4000 }", &Data::draw(Process::Independent, &mut Rng::new(1), 3000, 20));
        let columns = Vec::from_iter((0..20).map(|column| format!("s{column}")));
        let grid = json!({ "x": columns, "size": Vec::from_iter(1..=copies) });
        search.add_models(models(json!({ "id": "m", "returns": "x * size", "grid": grid }))).unwrap();
        search.report().effective_trials.unwrap()
    };
    assert_near(effective(1), 20.0, 2.5);
    assert_near(effective(5).min(20.0), effective(1), 1e-6);
}

#[test]
fn a_retired_model_still_counts_against_the_others() {
    let mut search = with_true_t(&[4.0, 3.0, 0.0, 0.0], 0.0, &mut Rng::new(5));
    let before = search.models();
    search.retire(&["s2", "s3"], "").unwrap();
    let after = search.models();
    let figures = |model: &ModelResult| json!([model.q_value, model.shrunken]);
    assert_same(&figures(&after[0]), &figures(&before[0]));
    assert_eq!((after[2].q_value, search.report().discoveries), (Some(1.0), Some(2)));
}

#[test]
fn the_advantage_since_registration_is_that_of_the_later_own_rows() {
    let mut data = Data::draw(Process::Garch, &mut Rng::new(2), 300, 2);
    data.0[0].1 = with_holes(&mut Rng::new(3), data.0[0].1.clone(), 4);
    let later = Vec::from_iter((120..300).filter(|&row| !data.0[0].1[row].is_nan()));
    let [own, benchmark] = [0, 1].map(|column| Vec::from_iter(later.iter().map(|&row| data.0[column].1[row])));
    for (score, figure) in [("mean_return", mean as fn(&[f64]) -> f64), ("sharpe", sharpe)] {
        let mut search = search(&format!("score = '{score}'\nbenchmark = {{ returns = 's1' }}"));
        search.observe(data.slice(0..120)).unwrap();
        search.add_models(models(json!({ "returns": "s0" }))).unwrap();
        assert_eq!(search.models()[0].advantage_since_registration, None);
        search.observe(data.slice(120..300)).unwrap();
        assert_near(search.models()[0].advantage_since_registration.unwrap(), figure(&own) - figure(&benchmark), 1e-12);
    }
}

#[test]
fn a_daemon_and_its_shards_count_as_check_does() {
    let data = ideas(300);
    let folder = Folder::with_config(&config(ALL_RETURNS));
    folder.write("data.csv", data.csv(0..300));
    let expected = folder.run("check --config search.toml data.csv --json").json();
    let fed = |flags: &str| {
        let daemon = folder.serve(flags);
        daemon.post("observations", data.csv(0..300)).ok();
        daemon
    };
    let daemon = fed("");
    let figures = |report: &Value| json!([report["discoveries"], report["effective_trials"]]);
    eventually("the metrics", || {
        daemon.metric(r#"families{search="s"}"#).filter(|&count| count == number(&expected["families"]))
    });
    assert_same(&figures(&daemon.report()), &figures(&expected));
    assert!(daemon.get("/").text.contains("40 trials, as lucky as"));
    assert!(["s0", "s3"].iter().any(|id| daemon.get(&format!("/?model={id}")).text.contains("much the same idea as")));

    let summary = |shard: &str| {
        let daemon = fed(&format!("--shard {shard}"));
        let text = eventually("a census", || {
            Some(daemon.get("/v1/searches/s/summary").text).filter(|text| text.contains("census"))
        });
        Summary::from_json(&text).unwrap()
    };
    let merged = json!(Summary::merge(&["0/2", "1/2"].map(summary)).unwrap().report());
    assert_same(&figures(&merged), &figures(&expected));
    assert_eq!(merged["families"], Value::Null);
}

#[test]
fn few_discoveries_are_false_and_a_lucky_winner_is_shrunk_to_little() {
    let harvests = Vec::from_iter((0..40).map(|seed| harvest(20, seed)));
    assert!(mean(&Vec::from_iter(harvests.iter().map(|harvest| harvest.false_share))) < 0.08);
    assert!(harvests.iter().map(|harvest| harvest.real_discoveries - harvest.real_superior).sum::<usize>() > 40);
    let winners = Vec::from_iter((0..20).map(|seed| winner(&[0.0; 200], &mut Rng::new(seed))));
    let [seen, left] = [0, 1].map(|which| mean(&Vec::from_iter(winners.iter().map(|winner| winner[which]))));
    assert!(seen > 2.4 && left < 0.9, "{seen}, {left}");
}
