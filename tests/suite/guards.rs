//! Tokens, origins, limits and hostile names.

use crate::support::*;

const OBSERVATIONS: &str = "/v1/searches/s/observations";

#[test]
fn a_token_protects_writes_and_model_details() {
    let folder = Folder::with_config(&config(MARKET));
    let rows = market(1, 60).csv(0..60);
    folder.write("token", "sesame\n");
    let mut from_environment = folder.command("serve --config search.toml --listen 127.0.0.1:0");
    from_environment.env("REALITYCHECK_TOKEN", "sesame");
    for daemon in [folder.serve("--token-file token"), Daemon::start(from_environment).ok().unwrap()] {
        for (path, body) in [
            (OBSERVATIONS, Some(rows.as_bytes())),
            ("/v1/searches/s/models", None),
            ("/v1/searches/s/summary", None),
            ("/v1/searches/s/log", None),
            ("/v1/searches/s/retire", Some(br#"{"reading": "signal"}"#)),
            ("/v1/searches/s/undo", Some(br#"{"entry": 4}"#)),
            ("/v1/reload", Some(b"")),
        ] {
            daemon.try_call(path, &[], body).unwrap().fails(401, &["Bearer"]);
            daemon.try_call(path, &[("Authorization", "Bearer sesam")], body).unwrap().fails(401, &[]);
            daemon.try_call(path, &[("Authorization", "Bearer sesame")], body).unwrap().ok();
        }
        assert_eq!(daemon.metric(r#"observations{search="s"}"#), Some(60.0));
        assert!(!daemon.get("/").text.contains("Top models"));
        assert!(daemon.try_call("/", &[("Authorization", "Bearer sesame")], None).unwrap().text.contains("Top models"));
        folder.pipe(&format!("push - --token-file token --url {}", daemon.url), rows.as_bytes()).ok();
    }
    folder.write("token", "\n");
    folder.refuses_to_serve("--token-file token").fails(2, &["token"]);
}

#[test]
fn an_open_address_is_refused_before_it_is_bound() {
    Folder::with_config(&config(""))
        .run("serve --config search.toml --listen 0.0.0.0:0")
        .fails(2, &["--allow-unauthenticated"]);
}

#[test]
fn a_write_from_another_sites_page_is_refused() {
    let daemon = Folder::with_config(&config("")).serve("");
    let post = |headers: &[(&str, &str)]| daemon.try_call(OBSERVATIONS, headers, Some(b"t,x\n1,2\n")).unwrap();
    for origin in ["https://site.example", "null", "http://127.0.0.1:1"] {
        post(&[("Origin", origin)]).fails(403, &["another site"]);
    }
    post(&[("Origin", "http://site.example"), ("Host", "site.example")]).fails(403, &[]);
    assert_eq!(post(&[("Origin", &daemon.url)]).ok()["accepted_rows"], 1);
}

#[test]
fn names_are_never_paths_and_ids_stay_text() {
    for name in ["../up", "..", "a/b", "/root", "a b", ""] {
        Folder::with_config(&format!("[[search]]\nname = '{name}'"))
            .refuses_to_serve("--state state")
            .fails(2, &["name"]);
    }
    let id = "=1+1\"}\n<script>alert(1)</script>\\";
    let folder = Folder::with_config(&config(""));
    let rows = market(2, 40).csv(0..40);
    let daemon = folder.serve("");
    let model = json!({ "id": id, "returns": "a" }).to_string();
    daemon.get("/v1/searches/..%2Fs").fails(404, &[]);
    daemon.post("observations", &rows).ok();
    daemon.post("models", &model).ok();
    daemon.post("observations", "t,a\n50,<script>alert(2)</script>\n").fails(400, &[]);
    let page = daemon.get("/").text;
    assert!(
        !page.contains("<script>alert")
            && page.contains("&lt;script&gt;alert(1)")
            && page.contains("&lt;script&gt;alert(2)")
    );
    assert!(daemon.get("/metrics").text.contains(r#"model="=1+1\"} <script>alert(1)</script>\\""#));
    folder.write("models.json", model);
    assert_eq!(
        folder
            .pipe("check - --config search.toml --models models.json --per-model out.csv --json", rows.as_bytes())
            .json()["best"]["id"],
        id
    );
    assert!(folder.read("out.csv").lines().nth(1).unwrap().starts_with("\"'=1+1"));
}

#[test]
fn limits_refuse_at_once_and_say_how_much() {
    let folder = Folder::with_config(&format!(
        "limits = {{ body_bytes = 100000, decoded_bytes = 300000, columns = 110 }}\n{}",
        config("target = 's0'")
    ));
    let daemon = folder.serve("");
    let table = |rows, columns| Data::draw(Process::Independent, &mut Rng::new(3), rows, columns);
    daemon.post("observations", table(3, 103).csv(0..3)).ok();
    daemon
        .post("models", r#"{"subsets": {"of": ["*"], "size": 10}}"#)
        .fails(413, &["23,591,276,125,340 models", "188.7 PB", "limits.cells"]);
    daemon.post("models", r#"{"regressors": ["s1"], "window": 1e9}"#).fails(413, &["limits.window"]);
    daemon.post("observations", table(100, 103).csv(0..100)).fails(413, &["limits.body_bytes"]);
    daemon.post("observations", table(3, 111).csv(0..3)).fails(413, &["limits.columns"]);
    // A few kilobytes that unpack to megabytes.
    let zeros = Data((0..100).map(|column| (format!("s{column}"), vec![0.0; 3000])).collect());
    for body in
        [parquet(&batch(&zeros, 0..3000)), arrow_file(&batch(&zeros, 0..3000), Some(arrow::ipc::CompressionType::ZSTD))]
    {
        daemon.post("observations", body).fails(413, &["MB of memory", "limits.decoded_bytes"]);
    }
    assert_eq!((daemon.report()["rows"].take(), daemon.report()["models"].take()), (json!(3), json!(0)));
}

#[test]
fn overload_is_refused_with_retry_after_while_scrapes_answer() {
    let daemon = Folder::with_config(&format!("limits.queue = 1\n{}", config("bootstrap.replicates = 4000"))).serve("");
    daemon.post("observations", market(4, 5000).csv(0..5000)).ok();
    let post = |client: usize| daemon.post("models", json!({ "returns": format!("a * {client}") }).to_string());
    let answers: Vec<Answer> = std::thread::scope(|scope| {
        let clients: Vec<_> = (0..24).map(|client| scope.spawn(move || post(client))).collect();
        assert_eq!(daemon.metric(r#"observations{search="s"}"#), Some(5000.0));
        clients.into_iter().map(|client| client.join().unwrap()).collect()
    });
    let (accepted, refused): (Vec<_>, Vec<_>) = answers.iter().partition(|answer| answer.status == 200);
    assert!(
        !refused.is_empty()
            && refused.iter().all(|answer| answer.status == 429 && answer.headers.contains_key("retry-after"))
    );
    assert_eq!(daemon.report()["models"], accepted.len());
}

#[test]
fn names_cannot_steer_a_terminal_or_forge_a_log_line() {
    let name = "close\u{1b}]0;x\u{7}\u{9b}2J\u{202e}";
    let mut data = market(1, 300);
    data.0[0].0 = name.into();
    let folder = Folder::with_config(&config("models = [{ returns = 'close' }]"));
    folder.write("data.csv", data.csv(0..300));
    let daemon = folder.serve("--inbox inbox");
    let json = folder.run("check data.csv --kind returns --json").ok();
    assert_eq!(serde_json::from_str::<Value>(&json).unwrap()["best"]["id"], name);
    let mut printed = json;
    for command in ["check data.csv --kind returns", "check data.csv --config search.toml", "push data.csv"] {
        let url = if command.starts_with("push") { format!("--url {}", daemon.url) } else { String::new() };
        let output = folder.run(&format!("{command} {url}"));
        printed += &(output.stdout + &output.stderr);
    }
    folder.write("inbox/s/observations/a\nforged\u{1b}[2J.csv", "t,close\n1,2\n");
    printed +=
        &eventually("the file", || Some(daemon.log.lock().unwrap().clone()).filter(|log| log.contains("forged")));
    assert!(
        !printed.contains(['\u{1b}', '\u{7}', '\u{9b}', '\u{202e}']) && !printed.contains("\nforged"),
        "{printed:?}"
    );
}

#[test]
fn readers_without_the_token_learn_no_more_than_they_may() {
    let mut data = market(1, 400);
    data.shift(2, 0.004);
    data.0[1].0 = "secret_signal".into();
    let keys = "target = 'return(price)'\nwarmup = 50\nscore = 'mean_return'\nbootstrap = { replicates = 99, block = 2 }
        benchmark = { id = 'secret_base', returns = 'b' }\naccept_doubts = ['too_good']
        models = [
            { id = 'secret_best', returns = 'abs(a) + price / 100' },
            { id = 'secret_filler', returns = 'a + n / 1000', grid.n = [1, 2, 3, 4, 5] },
            { id = 'minor_loser', returns = 'b - abs(a)' },
            { id = 'minor_fit', regressors = ['b'], augment = ['a'] },
        ]
        features.minor_term = 'a * b'
        audit = { refit.two_sided = true, confidence_set = {}, augmentation = {}, max_r2 = { of = ['minor_term'], free = ['abs(minor_term)'] }, subsampling = { regressor = 'minor_typo', horizons = [1] } }";
    let folder = Folder::with_config(&config(keys));
    folder.refuses_to_serve("--hide-ids").fails(2, &["needs a token"]);
    folder.write("token", "sesame");
    let token = [("Authorization", "Bearer sesame")];
    let open_routes =
        |daemon: &Daemon| ["/", "/metrics", "/v1/searches", "/v1/searches/s"].map(|path| daemon.get(path).text);
    for flag in ["", "--hide-ids"] {
        let daemon = folder.serve(&format!("--token-file token {flag}"));
        daemon.try_call(OBSERVATIONS, &token, Some(data.csv(0..400).as_bytes())).unwrap().ok();
        let whole = eventually("the audits", || {
            let report = daemon.try_call("/v1/searches/s", &token, None).unwrap().ok();
            (report["audits"].as_object()?.len() == 5).then_some(report)
        });
        for (audit, result) in whole["audits"].as_object().unwrap() {
            assert!(result.to_string().contains("minor_"), "{audit}: {result}");
        }
        assert_eq!(daemon.report()["audits"]["refit"]["pvalue"], whole["audits"]["refit"]["pvalue"]);
        let [page, others @ ..] = open_routes(&daemon);
        assert!(!page.contains("minor_") && !page.contains("secret_"), "{page}");
        for text in others {
            assert_eq!((text.contains("minor_"), text.contains("secret_")), (false, flag.is_empty()), "{text}");
        }

        // It hides them even if its shard does not.
        let merge = format!("merge --listen 127.0.0.1:0 --token-file token --hide-ids {}", daemon.url);
        let merger = Daemon::start(folder.command(&merge)).ok().unwrap();
        eventually("the merger", || (merger.get("/readyz").status == 200).then_some(()));
        assert!(!open_routes(&merger).concat().contains("secret_"));
    }
}
