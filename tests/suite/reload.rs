//! Reading the config again in a running daemon.

use crate::support::*;

const SUCCESS: &str = "config_last_reload_successful";

fn reload(daemon: &Daemon) -> Answer {
    daemon.try_call("/v1/reload", &[], Some(b"")).unwrap()
}

fn changes(daemon: &Daemon) -> Value {
    let searches = reload(daemon).ok()["searches"].take();
    searches.as_array().unwrap().iter().map(|line| json!([line["search"], line["change"]])).collect()
}

fn named(name: &str, keys: &str) -> String {
    format!("[[search]]\nname = '{name}'\n{keys}\n")
}

fn with_model(model: &str) -> String {
    MARKET.replace("models = [", &format!("models = [{model}, "))
}

#[test]
fn a_reload_does_what_a_restart_does() {
    let data = market(1, 600);
    let keys = with_model("{ position = 'slow' }").replace("block = 3", "block = 3, correction = false");
    let changed = config(&format!("level = 0.2\nrevisions = 'replace'\nfeatures.slow = 'mean(signal, 2)'\n{keys}"));
    let [reloaded, restarted] = [true, false].map(|reloads| {
        let folder = Folder::with_config(&config(MARKET));
        let mut daemon = folder.serve("--state state --seed 5");
        daemon.post("observations", data.csv(1..300)).ok();
        folder.write("search.toml", &changed);
        if reloads {
            assert_eq!(changes(&daemon), json!([["s", "changed"]]));
            assert_eq!(changes(&daemon), json!([["s", "unchanged"]]));
        } else {
            daemon.stop();
            daemon = folder.serve("--state state --seed 5");
        }
        let at_once = daemon.report();
        daemon.post("observations", data.csv(0..600)).ok();
        let later = daemon.report();
        drop(daemon);
        json!([at_once, later, folder.serve("--state state --seed 5").report()])
    });
    assert_same(&reloaded, &restarted);
    assert_eq!((&reloaded[0]["level"], &reloaded[0]["models"]), (&json!(0.2), &json!(3)));
}

#[test]
fn a_bad_config_changes_nothing() {
    let rows = market(1, 100).csv(0..100);
    let good = config(MARKET) + &named("t", MARKET);
    let folder = Folder::with_config(&good);
    let daemon = folder.serve("--state state --inbox inbox");
    for name in ["s", "t"] {
        daemon.try_call(&format!("/v1/searches/{name}/observations"), &[], Some(rows.as_bytes())).unwrap().ok();
    }
    let before = daemon.get("/v1/searches").ok();
    let sound_part = named("new", "") + &config(&format!("level = 0.2\n{}", with_model("{ position = 'a' }")));
    for (last_search, status, cause) in [
        ("[[search".into(), 400, "search.toml: line"),
        (named("t", &with_model("{ position = 'singal' }")), 400, "did you mean `signal`"),
        (named("t", &MARKET.replace("warmup = 20", "warmup = 21")), 409, "warmup was 20, and is now 21"),
        (named("u", "models = [{ returns = 'mean(' }]"), 400, "search `u`"),
        (named("u", "bootstrap.scheme = 'moving'"), 400, "is for `check`"),
        (named("T", MARKET), 400, "letter case"),
    ] {
        folder.write("search.toml", format!("{sound_part}{last_search}"));
        reload(&daemon).fails(status, &[cause]);
        assert_eq!((daemon.get("/v1/searches").ok(), daemon.metric(SUCCESS)), (before.clone(), Some(0.0)));
        assert!(!folder.path("state/searches/new").exists() && !folder.path("inbox/new").exists());
    }
    std::fs::remove_file(folder.path("search.toml")).unwrap();
    daemon.signal(rustix::process::Signal::HUP);
    eventually("the log", || daemon.log.lock().unwrap().contains("not reloaded: search.toml: No such").then_some(()));

    folder.write("search.toml", good);
    assert_eq!(changes(&daemon), json!([["s", "unchanged"], ["t", "unchanged"]]));
    assert_eq!(daemon.metric(SUCCESS), Some(1.0));
    assert_eq!(daemon.post("models", r#"{"position": "b"}"#).ok()["entry"], 4);
}

#[test]
fn a_search_that_is_removed_stops_and_can_return() {
    let folder = Folder::with_config(&config(MARKET));
    let daemon = folder.serve("--state state --inbox inbox --rebuild");
    let merger = Daemon::start(folder.command(&format!("merge --listen 127.0.0.1:0 --interval 0.01 {}", daemon.url)));
    let merger = merger.ok().unwrap();
    let merges =
        |status: u16| eventually("the merger", || (merger.get("/v1/searches/s").status == status).then_some(()));
    daemon.post("observations", market(1, 100).csv(0..100)).ok();
    let before = daemon.report();
    merges(200);

    folder.write("search.toml", named("t", ""));
    assert_eq!(changes(&daemon), json!([["t", "started"], ["s", "stopped"]]));
    daemon.get("/v1/searches/s").fails(404, &[]);
    assert!(!daemon.get("/metrics").text.contains(r#"search="s""#));
    merges(404);

    // The flag was for the start alone.
    folder.write("search.toml", config(&MARKET.replace("199", "99")));
    reload(&daemon).fails(409, &["replicates was 199", "--rebuild"]);
    folder.write("search.toml", config(MARKET));
    assert_eq!(changes(&daemon), json!([["s", "started"], ["t", "stopped"]]));
    assert_same(&daemon.report(), &before);
    merges(200);
}

#[test]
fn limits_and_audits_follow_the_config() {
    let rows = market(1, 100).csv(0..100);
    let folder = Folder::with_config(&format!("limits.body_bytes = 100\n{}", config(MARKET)));
    let daemon = folder.serve("");
    daemon.post("observations", &rows).fails(413, &["limits.body_bytes"]);
    folder.write("search.toml", config(MARKET));
    reload(&daemon).ok();
    daemon.post("observations", &rows).ok();

    let has_audit = || daemon.report()["audits"].get("confidence_set").is_some();
    folder.write("search.toml", config(&format!("{MARKET}\naudit.confidence_set = {{}}")));
    reload(&daemon).ok();
    eventually("the audit", || has_audit().then_some(()));
    folder.write("search.toml", config(MARKET));
    reload(&daemon).ok();
    assert!(!has_audit());
}
