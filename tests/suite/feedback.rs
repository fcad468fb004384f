//! What the author of some models is told: their figures, their faults, repeats, and their returns.

use crate::support::*;

const KEYS: &str = "target = 'return(price)'\nbenchmark.position = '0'\ncost = 0.001\nbootstrap.replicates = 99";

fn serve(data: &Data) -> (Folder, Daemon) {
    let folder = Folder::with_config(&config(KEYS));
    let daemon = folder.serve("");
    daemon.post("observations", data.csv(0..data.rows())).ok();
    (folder, daemon)
}

#[test]
fn the_answer_has_the_new_rows_of_the_table() {
    let (_folder, daemon) = serve(&market(1, 200));
    daemon.post("models", r#"[{"position": "a"}]"#).ok();
    let answer = daemon.post("models", r#"[{"position": "a"}, {"position": "b"}, {"position": "signal"}]"#).ok();
    assert_eq!(answer["results"], daemon.get("/v1/searches/s/models?offset=1").ok()["models"]);
    let many = json!([{ "position": "signal + k", "grid": { "k": Vec::from_iter(0..2500) } }]);
    assert_eq!(daemon.post("models", many.to_string()).ok()["results"].as_array().unwrap().len(), 1000);
}

#[test]
fn a_partial_post_takes_the_sound_models_and_lists_the_others() {
    let (folder, daemon) = serve(&market(1, 200));
    let batch = r#"[{"id": "x", "position": "a"}, {"position": "maen(a, 5)"}, {"id": "x", "position": "b"},
        {"postion": "a"}, {"position": "nowhere"}, {"position": "b"}]"#;
    daemon.post("models", batch).fails(400, &[]);
    assert_eq!(daemon.report()["models"], 0);

    let answer = daemon.post("models?partial=true", batch).ok();
    let rejected = answer["rejected"].as_array().unwrap();
    assert_eq!((&answer["accepted_models"], rejected.len()), (&json!(2), 4));
    for (fault, (index, part)) in rejected.iter().zip([(1, "mean"), (2, "`x`"), (3, "postion"), (4, "nowhere")]) {
        assert!(fault["index"] == index && fault["error"].as_str().unwrap().contains(part), "{fault}");
    }
    folder.write("more.json", r#"[{"position": "signal"}, {"position": "signal +"}]"#);
    let pushed = folder.run(&format!("push --url {} --partial --models more.json", daemon.url));
    assert!(pushed.stdout.contains("signal +") && daemon.report()["models"] == 3, "{}", pushed.stdout);
}

#[test]
fn repeats_and_flat_models_are_marked_and_still_count() {
    let mut data = market(1, 200);
    data.0.push(("nearly".into(), [&data.column("signal")[..150], &[1.0; 50]].concat()));
    let formulas = ["sign(signal)", "sign(2 * signal)", "sign(nearly)", "0 * a", "mean(a, 500)", "-sign(signal)"];
    let mut search = search(KEYS);
    search.add_models(models(formulas.map(|formula| json!({ "position": formula })).into_iter().collect())).unwrap();
    let mut marks_after = |rows| {
        search.observe(data.slice(rows)).unwrap();
        assert_eq!(search.report().models, formulas.len());
        Value::from_iter(search.models().into_iter().map(|model| json!([model.duplicate_of, model.flat])))
    };
    let [own, repeat, flat] = [json!([null, false]), json!(["sign(signal)", false]), json!([null, true])];
    assert_eq!(marks_after(0..150), json!([own, repeat, repeat, flat, flat, own]));
    assert_eq!(marks_after(150..200), json!([own, repeat, own, flat, flat, own]));
}

#[test]
fn a_models_returns_are_what_its_positions_earned() {
    let data = market(1, 200);
    let (folder, daemon) = serve(&data);
    let declared = r#"[{"id": "long", "position": "1"}, {"id": "slow", "position": "sign(mean(a, 50))"}]"#;
    daemon.post("models", declared).ok();
    let csv = daemon.get("/v1/searches/s/returns?models=long,slow").text;
    let column = |index: usize| {
        Vec::from_iter(csv.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().parse().unwrap_or(f64::NAN)))
    };
    assert!(csv.starts_with("time,long,slow\n1,"));
    let mut long = column(1);
    long[0] += 0.001;
    assert_near(compounded(&long), data.column("price")[199] / 100.0, 1e-12);
    let slow = &daemon.get("/v1/searches/s/models").ok()["models"][1];
    assert_same(&json!([present(&column(2)).len(), mean(&present(&column(2)))]), &json!([slow["rows"], slow["score"]]));
    daemon.get("/v1/searches/s/returns?models=lung").fails(404, &["`lung`"]);
    daemon.get("/v1/searches/s/returns?format=xml").fails(400, &["format"]);

    folder.write("data.csv", data.csv(0..200));
    folder.write("models.json", declared);
    for file in ["out.csv", "out.parquet"] {
        folder.run(&format!("check --config search.toml --models models.json data.csv --returns {file}")).ok();
    }
    assert_eq!(folder.read("out.csv"), csv);
    assert_eq!(floats(&read_parquet(&folder.path("out.parquet")).unwrap()[0], "long"), column(1));
}
