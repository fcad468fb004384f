//! What the page and the terminal say of an edge, and to whom. tests/python/test_page.py drives a browser.

use std::io::{BufRead, BufReader};

use crate::support::*;

/// Daily returns on weekdays: `rising` has an edge throughout, and `ended` only in its first 1,500 rows.
fn weekdays(rows: std::ops::Range<usize>) -> String {
    let days = jiff::civil::date(2005, 1, 3).series(jiff::Span::new().days(1));
    let mut rng = Rng::new(1);
    let line = |(row, day): (usize, jiff::civil::Date)| {
        let edge = if row < 1500 { 0.25 } else { 0.0 };
        format!("{day},{},{}\n", (edge + rng.normal()) / 100.0, (0.2 + rng.normal()) / 100.0)
    };
    let lines = days.filter(|day| day.weekday().to_monday_one_offset() <= 5).take(rows.end).enumerate().map(line);
    format!("date,ended,rising\n{}", String::from_iter(lines.skip(rows.start)))
}

const ENDED: &str = "score = 'sharpe'\nbootstrap.replicates = 99\nmodels = [{ returns = 'ended' }]";

#[test]
fn the_verdict_names_an_edge_with_its_annual_size_and_is_not_green_once_it_has_faded() {
    let folder = Folder::with_config(&config(ENDED));
    let daemon = folder.serve("");
    let count = |status: &str| daemon.metric(&format!(r#"edges{{search="s",status="{status}"}}"#));
    daemon.post("observations", weekdays(0..1500)).ok();
    let report = daemon.report();
    let annual = |field: &str| number(&report["best"][field]) * 261f64.sqrt();
    let page = daemon.get("/").text;
    assert_eq!((&report["periods_per_year"], count("holding"), count("faded")), (&json!(261.0), Some(1.0), Some(0.0)));
    for part in [
        r#"<p class="verdict edge"><code>ended</code> beats the benchmark (zero) on Sharpe ratio"#.into(),
        format!("found on {}", report["edges"][0]["found"].as_str().unwrap()),
        format!("annual Sharpe ratio is {:.2}", annual("score")).trim_end_matches('0').into(),
        "; no fade detected".into(),
        "By the step-down test, which allows for the search, at least".into(),
    ] as [String; _]
    {
        assert!(page.contains(&part), "{part}");
    }

    daemon.post("observations", weekdays(1500..3000)).ok();
    assert_eq!((count("holding"), count("faded")), (Some(0.0), Some(1.0)));
    assert_eq!(daemon.metric(r#"edge_info{model="ended",rank="1",search="s",status="faded"}"#), Some(1.0));
    for path in ["/", "/?search=s&model=ended"] {
        let page = daemon.get(path).text;
        assert!(page.contains(r#"class="verdict faded""#) && !page.contains(r#"class="badge holding""#), "{path}");
    }
    assert!(daemon.report()["pvalues"]["anytime"].as_f64() < Some(0.05));
}

#[test]
fn periods_per_year_come_from_the_config_or_the_flag_and_otherwise_need_dates() {
    let folder = Folder::with_config(&config(&format!("periods_per_year = 12\n{ALL_RETURNS}")));
    folder.write("numbered.csv", market(1, 100).csv(0..100));
    let periods =
        |flags: &str| folder.run(&format!("check numbered.csv --json {flags}")).json()["periods_per_year"].as_f64();
    assert_eq!(periods("--kind returns"), None);
    assert_eq!(periods("--config search.toml"), Some(12.0));
    assert_eq!(periods("--config search.toml --periods-per-year 52"), Some(52.0));
    assert!(folder.run("check numbered.csv --kind returns").ok().contains("advantage per row"));
    assert!(folder.run("check numbered.csv --config search.toml").ok().contains("annual advantage"));
    folder.run("check numbered.csv --kind returns --periods-per-year 0").fails(2, &["above 0"]);
}

#[test]
fn several_searches_have_an_overview_and_a_models_page_needs_the_token() {
    let keys = "models = [{ id = 'a&b', returns = 'rising * 1.0625' }]\naudit.overfitting = {}";
    let folder = Folder::with_config(&format!("{}\n[[search]]\nname = 'other'", config(keys)));
    folder.write("token", "sesame");
    let daemon = folder.serve("--token-file token --hide-ids");
    let token = [("Authorization", "Bearer sesame")];
    daemon.try_call("/v1/searches/s/observations", &token, Some(weekdays(0..1500).as_bytes())).unwrap().ok();
    eventually("the audit", || daemon.metric(r#"deflated_sharpe{search="s"}"#));
    let trusted = |path: &str| daemon.try_call(path, &token, None).unwrap();

    let overview = trusted("/").text;
    assert!(
        overview.contains(r#"href="?search=other""#) && overview.contains("a&amp;b") && !overview.contains("<figure>")
    );
    assert!(trusted("/?search=s").text.contains(r#"href="?search=s&amp;model=a%26b""#));
    assert!(trusted("/?search=s&model=a%26b").text.contains("returns = rising * 1.0625"));
    assert_eq!([trusted("/?search=s&model=c").status, trusted("/?search=typo").status], [404, 404]);
    assert_eq!(daemon.report()["edges"][0]["status"], "holding");
    for path in ["/", "/?search=s", "/?search=s&model=a%26b", "/metrics", "/v1/searches"] {
        let open = daemon.get(path).text;
        assert!(["a&b", "a&amp;b", "1.0625"].iter().all(|secret| !open.contains(secret)), "{path}");
    }
}

/// The points of the first line of this class.
fn line(page: &str, class: &str) -> Vec<(f64, f64)> {
    let points = page.split(&format!(r#"<polyline class="{class}" points=""#)).nth(1).unwrap_or_default();
    let pairs = points.split('"').next().unwrap().split(' ').filter_map(|point| point.split_once(','));
    pairs.map(|(x, y)| (x.parse().unwrap(), y.parse().unwrap())).collect()
}

#[test]
fn the_chart_of_pvalues_keeps_the_points_of_the_first_release() {
    let folder = Folder::new();
    folder.copy_in(&project("tests/fixtures/state-v1"), "");
    let trail = || std::fs::metadata(folder.path("state/searches/rules/trail")).unwrap().len();
    let points = line(&folder.serve("--state state").get("/?search=rules").text, "anytime");
    folder.serve("--state state").stop();
    let kept = trail();
    std::fs::remove_file(folder.path("state/searches/rules/trail")).unwrap();
    folder.serve("--state state").stop();
    assert!(points.len() > 1 && kept > trail(), "{points:?}");
}

#[test]
fn one_push_of_history_is_charted_as_in_the_report_of_check() {
    let folder = Folder::with_config(&config(ENDED));
    folder.write("data.csv", weekdays(0..1500));
    folder.run("check --config search.toml data.csv --report page.html").ok();
    let expected = line(&folder.read("page.html"), "anytime");
    let daemon = folder.serve("");
    daemon.post("observations", weekdays(0..1500)).ok();
    let drawn =
        eventually("the replay", || Some(line(&daemon.get("/").text, "anytime")).filter(|points| !points.is_empty()));
    assert!(expected.len() > 90);
    assert_eq!(drawn, expected);
}

#[test]
fn a_ruined_models_curve_falls_to_the_floor() {
    let mut returns = Vec::from_iter(Rng::new(1).normals(900).iter().map(|value| 0.003 + value / 100.0));
    returns[702] = -1.0;
    let folder = Folder::new();
    folder.write("data.csv", Data::of([("a", returns)]).csv(0..900));
    folder
        .run("check data.csv --kind returns --score log_return --accept-doubts units,outlier --report page.html")
        .ok();
    let page = folder.read("page.html");
    let page = page.split(r#"data-model="a""#).nth(1).unwrap();
    let curve = line(page, "best");
    let (&(_, last), earlier) = curve.split_last().unwrap();
    // Heights count down from the top.
    assert!(earlier.iter().all(|&(_, height)| height + 30.0 < last), "{curve:?}");
    assert!(page.contains("Ruined: it lost everything") && page.contains("<td>-100%</td>"), "{page}");
}

#[test]
fn a_reader_without_the_token_sees_no_formula_on_the_page_and_the_start_warns_of_the_rest() {
    let keys = "benchmark.returns = 'ended * 0.03125'\nrisk_free = 'ended * 0.000125'\nmodels = [{ returns = 'rising * 1.0625' }]";
    let folder = Folder::with_config(&config(keys));
    folder.write("token", "sesame");
    let daemon = folder.serve("--token-file token");
    let token = [("Authorization", "Bearer sesame")];
    daemon.try_call("/v1/searches/s/observations", &token, Some(weekdays(0..1500).as_bytes())).unwrap().ok();
    let [open, trusted] = [&[][..], &token].map(|headers| daemon.try_call("/", headers, None).unwrap().text);
    for formula in ["* 1.0625", "* 0.03125", "* 0.000125"] {
        assert!(!open.contains(formula) && trusted.contains(formula), "{formula}");
    }
    assert_eq!(daemon.report()["best"]["id"], "rising * 1.0625");

    let warns = |flags: &str| {
        let mut child =
            folder.command(&format!("serve --config search.toml --listen 127.0.0.1:0 {flags}")).spawn().unwrap();
        let lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        let has_warned =
            lines.take_while(|line| !line.contains("listening on")).any(|line| line.contains("--hide-ids"));
        child.kill().and_then(|()| child.wait()).unwrap();
        has_warned
    };
    assert_eq!(["--token-file token", "--token-file token --hide-ids", ""].map(warns), [true, false, false]);
}
