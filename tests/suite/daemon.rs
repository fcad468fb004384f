//! The HTTP API of a real `serve` process.

use std::io::{Read, Write};
use std::net::TcpStream;

use arrow::ipc::CompressionType;

use crate::support::*;

#[test]
fn every_format_over_http_gives_what_check_gives() {
    let data = market(1, 300);
    let folder = Folder::with_config(&config(MARKET));
    let daemon = folder.serve("");
    let rows = |rows: std::ops::Range<usize>| {
        rows.map(|t| {
            Value::Object(
                data.0
                    .iter()
                    .map(|(name, values)| (name.clone(), json!(values[t])))
                    .chain([("t".into(), json!(t))])
                    .collect(),
            )
        })
    };
    let bodies = [
        data.csv(0..50).into_bytes(),
        parquet(&batch(&data, 40..100)),
        arrow_file(&batch(&data, 100..101), Some(CompressionType::LZ4_FRAME)),
        arrow_stream_parts(&[batch(&data, 101..150), batch(&data, 150..200)]).concat(),
        Value::from_iter(rows(200..250)).to_string().into_bytes(),
        rows(250..300).map(|row| format!("{row}\n")).collect::<String>().into_bytes(),
    ];
    let accepted = bodies.map(|body| daemon.post("observations", body).ok()["accepted_rows"].take());
    assert_eq!(json!(accepted), json!([50, 50, 1, 99, 50, 50]));
    folder.write("data.csv", data.csv(0..300));
    let expected = folder.run("check --config search.toml data.csv --json").json();
    assert_same(&daemon.report(), &expected);
    assert_same(&daemon.get("/v1/searches").ok(), &json!([expected]));
    for (test, p) in expected["pvalues"].as_object().unwrap() {
        assert_eq!(daemon.metric(&format!(r#"pvalue{{search="s",test="{test}"}}"#)), p.as_f64());
    }
}

#[test]
fn models_and_series_join_by_every_route() {
    let data = market(2, 100);
    let folder = Folder::with_config(&(config(MARKET) + "[[search]]\nname = 'other'"));
    let daemon = folder.serve("");
    assert_eq!(daemon.post("models", r#"{"id": "early", "position": "signal"}"#).ok()["models"], 3);
    daemon.post("observations", Data(data.0[..3].to_vec()).csv(0..100)).ok();
    let table = regressions(&[vec!["a".into()], vec!["signal".into()]]);
    let receipt = daemon.post("models", parquet(&table)).ok();
    assert_eq!((&receipt["accepted_models"], &receipt["duplicate_models"]), (&json!(1), &json!(1)));
    assert_eq!(daemon.post("models", arrow_stream(&table)).ok()["duplicate_models"], 2);
    daemon.post("models", "id,regressors,window,position,grid.n\nfit,\"a, return(price, 2)\",30.0,,\nrule,,,\"diff(price, n)\",\"[1, 2]\"\n").ok();
    daemon.post("series?kind=returns", Data(data.0[3..].to_vec()).csv(10..100)).ok();

    let page = daemon.get("/v1/searches/s/models?offset=3&limit=4").ok();
    assert_eq!(
        Value::from_iter(page["models"].as_array().unwrap().iter().map(|model| model["id"].clone())),
        json!(["a", "fit", "rule[n=1]", "rule[n=2]"])
    );
    assert_eq!((&page["total"], &page["next_offset"]), (&json!(8), &json!(7)));
    assert_eq!(
        daemon.get("/v1/searches/s/models?sort=advantage").ok()["models"][0]["id"],
        daemon.report()["best"]["id"]
    );
    assert_eq!(daemon.get("/v1/searches/other").ok()["rows"], 0);
}

#[test]
fn bad_input_names_its_cause_and_changes_nothing() {
    let data = market(3, 60);
    let folder = Folder::with_config(&config(MARKET));
    let daemon = folder.serve("--state state");
    daemon.post("observations", "t,signal\n1,2\n").fails(400, &["target", "no numeric column `price`"]);
    daemon.post("observations", "t,price,signal\n1,high,2\n").fails(400, &["`price`", "line 2", "`high`"]);
    daemon.post("observations", data.csv(0..50)).ok();
    let before = daemon.report();
    let journal = std::fs::read(folder.path("state/searches/s/journal")).unwrap();
    let whole = parquet(&batch(&data, 50..60));
    let stream = arrow_stream_parts(&[batch(&data, 50..55), batch(&data, 55..60)]).concat();
    let cases: [(&str, &[u8], u16, &[&str]); 17] = [
        ("observations", b"t,signal\n50,1\n", 400, &["needs the column `price`"]),
        ("observations", b"t,price,signal\n50,1,1\n51,x,1\n", 400, &["line 3, column `price`", "`x`"]),
        ("observations", b"t,price,signal\n50,1,1\n52,1,1\n51,1,1\n", 400, &["line 4", "out of order"]),
        ("observations", b"t,price,signal\n49,1,1\n50,1,1\n", 409, &["row at 49 has changed"]),
        ("observations", b"t,price,signal\n-1,1,1\n", 409, &["late"]),
        ("observations", b"t,price,signal\n2024-01-01,1,1\n", 400, &["plain integers"]),
        ("observations", &whole[..whole.len() - 9], 400, &["Parquet", "cut short"]),
        ("observations", &stream[..stream.len() - 20], 400, &["Arrow", "cut short"]),
        ("observations", b"", 400, &["empty"]),
        ("observations", b"some words", 400, &["not Parquet"]),
        ("models", b"// a comment\n[{\"position\": \"a\"}]", 400, &["bad JSON", "line 1"]),
        ("models", b"some words", 400, &["no models"]),
        ("models", br#"[{"position": "a"}, {"regresors": ["a"]}]"#, 400, &["model 2", "did you mean `regressors`?"]),
        ("models", br#"[{"position": "a"}, {"position": "mean(a"}]"#, 400, &["model 2", "character 7"]),
        ("models", br#"{"id": "signal", "position": "a"}"#, 409, &["`signal`"]),
        ("series?kind=returns", b"t,c\n49,1\n50,1\n", 409, &["after the last"]),
        ("series?kind=return", b"t,c\n49,1\n", 400, &["did you mean `returns`?"]),
    ];
    for (route, body, status, parts) in cases {
        daemon.post(route, body).fails(status, parts);
    }
    assert_eq!((daemon.report(), std::fs::read(folder.path("state/searches/s/journal")).unwrap()), (before, journal));
    assert_eq!(daemon.metric(r#"rejected_inputs_total{reason="conflict",search="s"}"#), Some(4.0));
    daemon.get("/v1/searches/t").fails(404, &["no search `t`"]);
    daemon.get("/v1/searches/s/observations").fails(405, &[]);
    assert_eq!([daemon.get("/healthz").status, daemon.get("/readyz").status], [200, 200]);
}

/// A chunked POST, sent a part at a time.
struct OpenRequest(TcpStream);

impl OpenRequest {
    fn new(daemon: &Daemon) -> Self {
        let mut socket = TcpStream::connect(daemon.url.trim_start_matches("http://")).unwrap();
        socket.write_all(b"POST /v1/searches/s/observations HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n").unwrap();
        Self(socket)
    }

    fn send(&mut self, part: &[u8]) {
        self.0.write_all(&[format!("{:x}\r\n", part.len()).as_bytes(), part, b"\r\n"].concat()).unwrap();
    }

    fn answer(mut self) -> (u16, Value) {
        let mut text = String::new();
        self.0.read_to_string(&mut text).unwrap();
        (text[9..12].parse().unwrap(), serde_json::from_str(text.split_once("\r\n\r\n").unwrap().1).unwrap())
    }
}

fn wait_for_rows(daemon: &Daemon, rows: usize) {
    eventually("the rows", || (daemon.report()["rows"] == rows).then_some(()));
}

#[test]
fn an_open_stream_commits_batch_by_batch_and_says_how_far_it_got() {
    let data = market(4, 100);
    let folder = Folder::with_config(&config(MARKET));
    let daemon = folder.serve("--state state");
    let parts = arrow_stream_parts(&[batch(&data, 0..30), batch(&data, 30..40), batch(&market(5, 100), 39..50)]);
    let mut request = OpenRequest::new(&daemon);
    for (part, rows) in parts.iter().zip([30, 40, 40]) {
        for piece in part.chunks(100) {
            request.send(piece);
        }
        wait_for_rows(&daemon, rows);
    }
    request.send(b"");
    let (status, answer) = request.answer();
    assert_eq!((status, &answer["batches"], &answer["accepted_rows"]), (409, &json!(2), &json!(40)));

    let mut request = OpenRequest::new(&daemon);
    request.send(&arrow_stream(&batch(&data, 40..50)));
    request.send(b"");
    assert_eq!(request.answer().1["rows"], 50);

    // A stream that never ends does not hold up a shutdown.
    let mut request = OpenRequest::new(&daemon);
    request.send(&arrow_stream_parts(&[batch(&data, 50..60)])[0]);
    wait_for_rows(&daemon, 60);
    daemon.stop();
    assert_eq!((request.answer().0, folder.serve("--state state").report()["rows"].take()), (503, json!(60)));
}

#[test]
fn push_relays_a_stream_as_it_arrives_and_retries_across_a_restart() {
    let data = market(6, 100);
    let folder = Folder::with_config(&config(MARKET));
    let daemon = folder.serve("--state state");
    let url = daemon.url.clone();
    let parts = arrow_stream_parts(&[batch(&data, 0..30), batch(&data, 30..60)]);
    let mut push = Running(folder.command(&format!("push - --url {url}")).spawn().unwrap());
    let mut input = push.0.stdin.take().unwrap();
    input.write_all(&parts[0]).unwrap();
    wait_for_rows(&daemon, 30);
    drop(daemon);
    input.write_all(&parts[1..].concat()).unwrap();
    drop(input);
    let command = || {
        folder.command(&format!(
            "serve --config search.toml --state state --listen {}",
            url.trim_start_matches("http://")
        ))
    };
    let daemon = eventually("the port", || Daemon::start(command()).ok());
    assert!(push.0.wait().unwrap().success());
    assert_eq!(daemon.report()["rows"], 60);

    folder.write("all.csv", data.csv(0..100));
    assert_eq!(folder.run(&format!("push all.csv --url {url}")).json()["accepted_rows"], 40);
    assert_eq!(
        folder.pipe(&format!("push - --models --url {url}"), br#"{"position": "a"}"#).json()["accepted_models"],
        1
    );
    folder.pipe(&format!("push - --url {url}"), b"t,price\n5,1\n").fails(2, &["has changed", "409"]);
}

#[test]
fn undefined_values_are_absent_and_metrics_match_the_golden_file() {
    let audits = "audit = { refit.replicates = 99, confidence_set = {}, max_r2.of = ['a', 'b'], subsampling = { regressor = 'signal', replicates = 50 } }";
    let folder = Folder::with_config(&config(&format!("{MARKET}\n{audits}")));
    let daemon = folder.serve("--state state");
    let data = market(7, 200);
    assert_eq!(
        (daemon.metric(r#"models{search="s"}"#), daemon.get("/metrics").text.contains("realitycheck_pvalue")),
        (Some(2.0), false)
    );
    let years = Data([Data::of([("year", (1801..=2000).map(f64::from).collect())]).0, data.0].concat());
    daemon.post("observations", years.csv(0..200)).ok();
    daemon.post("observations", "nonsense").fails(400, &[]);
    eventually("the audits", || (daemon.report()["audits"].as_object().unwrap().len() == 4).then_some(()));
    eventually("the survey", || daemon.metric(r#"families{search="s"}"#));
    let answer = daemon.get("/metrics");
    assert_eq!(answer.headers["content-type"], "text/plain; version=0.0.4");
    let pinned = |line: &str| match line.rsplit_once(' ') {
        _ if line.starts_with('#') => format!("{line}\n"),
        Some((series, _))
            if ["duration", "update_timestamp", "audit_timestamp", "replay", "memory_limit"]
                .iter()
                .any(|part| series.contains(part)) =>
        {
            format!("{series} _\n")
        }
        Some((series, value)) => {
            format!("{} {:.5e}\n", series.replace(env!("CARGO_PKG_VERSION"), "_"), value.parse::<f64>().unwrap())
        }
        None => unreachable!("{line}"),
    };
    let actual: String = answer.text.lines().filter(|line| !line.contains("process_")).map(pinned).collect();
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        std::fs::write(project("tests/fixtures/metrics.txt"), &actual).unwrap();
    }
    assert_eq!(actual, std::fs::read_to_string(project("tests/fixtures/metrics.txt")).unwrap());

    daemon
        .post("models", json!({ "position": "lag(a, n)", "grid": { "n": Vec::from_iter(1..2000) } }).to_string())
        .ok();
    assert!(daemon.get("/metrics").text.lines().filter(|line| !line.starts_with('#')).count() < 400);
}

#[test]
fn the_page_has_its_states_and_keeps_its_trail_across_a_crash() {
    let data = market(8, 200);
    let folder = Folder::with_config(&config(MARKET));
    let daemon = folder.serve("--state state");
    assert!(daemon.get("/").text.contains("No rows yet"));
    daemon.post("observations", data.csv(0..15)).ok();
    assert!(daemon.get("/").text.contains("the warm-up needs 6 more"));
    for row in (15..200).step_by(5) {
        _ = daemon.post("observations", data.csv(row..row + 5)).ok();
    }
    let chart = |daemon: &Daemon| daemon.get("/").text.split("<figure>").nth(1).unwrap().to_string();
    let before = chart(&daemon);
    assert!(before.contains("P-values over time") && before.matches(',').count() > 2 * 30);
    drop(daemon);
    assert_eq!(chart(&folder.serve("--state state")), before);
}

#[test]
fn the_demo_names_its_planted_edge_sees_it_fade_and_logs_json_on_request() {
    let daemon = Daemon::start(Folder::new().command("demo --listen 127.0.0.1:0 --interval 0.002 --log-format json"))
        .ok()
        .unwrap();
    let wait_for = |status: &str| {
        eventually(status, || {
            let report = daemon.get("/v1/searches/demo").ok();
            assert_eq!(report["doubts"], json!([]));
            (report["edges"][0]["status"] == status).then_some(report)
        })
    };
    let report = wait_for("holding");
    assert!(report["superior"][0] == "real_edge" && number(&report["models"]) > 200.0, "{report}");
    assert_eq!((&report["edges"][0]["id"], &report["edges"][1]), (&json!("real_edge"), &Value::Null));
    assert!(number(&wait_for("faded")["rows"]) > 4600.0);
    assert!(
        daemon
            .log
            .lock()
            .unwrap()
            .lines()
            .all(|line| serde_json::from_str::<Value>(line).unwrap()["message"].is_string())
    );
    daemon.stop();
}

#[test]
fn the_patience_for_new_rows_is_published_unless_the_config_sets_it() {
    let hours = String::from_iter((0..20).map(|hour| format!("2024-01-01T{hour:02}:00:00Z,1\n")));
    for (keys, seconds) in [("", 3.0 * 3600.0), ("stale_after = 90_000", 90_000.0)] {
        let daemon = Folder::with_config(&config(keys)).serve("");
        daemon.post("observations", format!("time,a\n{hours}")).ok();
        assert_eq!(eventually("the patience", || daemon.metric(r#"data_patience_seconds{search="s"}"#)), seconds);
    }
}
