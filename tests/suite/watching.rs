//! The metrics of the models that `watch` lists, and the factor that makes figures annual.

use crate::support::*;

const KEYS: &str = "periods_per_year = 252\nscore = 'sharpe'\nbootstrap.replicates = 99";

fn watched(daemon: &Daemon) -> Vec<String> {
    let metrics = daemon.get("/metrics").text;
    let series = metrics.lines().filter_map(|line| line.strip_prefix("realitycheck_watched_evidence{model=\""));
    series.map(|rest| rest.split('"').next().unwrap().into()).collect()
}

#[test]
fn watched_models_have_the_figures_of_the_table_as_they_come_and_go() {
    let folder = Folder::with_config(&config(&format!("{KEYS}\nwatch = ['desk_*', 'typo']")));
    let daemon = folder.serve("");
    let data = market(1, 300);
    daemon.post("observations", data.csv(0..100)).ok();
    daemon.post("models", r#"[{"id": "desk_a", "returns": "a"}, {"id": "other", "returns": "-a"}]"#).ok();
    let entry = daemon.post("models", r#"{"id": "desk_b", "returns": "b"}"#).ok()["entry"].take();
    daemon.post("observations", data.csv(100..300)).ok();
    assert_eq!(watched(&daemon), ["desk_a", "desk_b"]);
    let model = daemon.get("/v1/searches/s/models").ok()["models"][2].take();
    for field in ["score", "evidence", "corrected_t", "advantage_since_registration"] {
        let metric = daemon.metric(&format!(r#"watched_{field}{{model="desk_b",search="s"}}"#));
        assert_near(metric.unwrap(), number(&model[field]), 1e-12);
    }
    assert_near(number(&model["mean_return"]), mean(data.column("b")), 1e-10);
    assert_eq!(daemon.metric(r#"annual_factor{search="s"}"#), Some(252f64.sqrt()));
    assert!(daemon.report()["warnings"].to_string().contains("`watch` lists `typo`, which matches no model"));

    daemon.post("undo", json!({ "entry": entry }).to_string()).ok();
    assert_eq!(watched(&daemon), ["desk_a"]);
    daemon
        .post(
            "models",
            json!({ "id": "desk_c", "returns": "lag(a, n)", "grid": { "n": Vec::from_iter(1..80) } }).to_string(),
        )
        .ok();
    assert_eq!(watched(&daemon).len(), 50);
    assert!(daemon.report()["warnings"].to_string().contains("matches 80 models"));

    folder.write("search.toml", config(&format!("{KEYS}\nwatch = 'other'")));
    daemon.try_call("/v1/reload", &[], Some(b"")).unwrap().ok();
    assert_eq!(watched(&daemon), ["other"]);
}

#[test]
fn hidden_ids_are_numbered() {
    let folder = Folder::with_config(&config("watch = '*'\nmodels = [{ returns = 'a * 1.0625' }, { returns = 'b' }]"));
    folder.write("token", "sesame");
    let daemon = folder.serve("--token-file token --hide-ids");
    let rows = market(1, 100).csv(0..100);
    daemon
        .try_call("/v1/searches/s/observations", &[("Authorization", "Bearer sesame")], Some(rows.as_bytes()))
        .unwrap()
        .ok();
    assert_eq!(watched(&daemon), ["model_1", "model_2"]);
}
