//! What the page and the terminal say of an edge, and to whom. tests/python/test_page.py drives a browser.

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
        r#"<p class="verdict edge">`ended` beats the benchmark (zero) on Sharpe ratio"#.into(),
        format!("found on {}", report["edges"][0]["found"].as_str().unwrap()),
        format!("annual Sharpe ratio is {:.2}", annual("score")).trim_end_matches('0').into(),
        format!("at least {:.2}", annual("lower_bound")).trim_end_matches('0').into(),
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

#[test]
fn the_chart_of_pvalues_keeps_the_points_of_the_first_release() {
    let folder = Folder::new();
    folder.copy_in(&project("tests/fixtures/state-v1"), "");
    let points = |folder: &Folder| {
        let page = folder.serve("--state state").get("/?search=rules").text;
        page.split(r#"<polyline class="anytime""#).nth(1).unwrap().split('>').next().unwrap().matches(',').count()
    };
    let kept = points(&folder);
    std::fs::remove_file(folder.path("state/searches/rules/trail")).unwrap();
    assert!(kept > 1 && points(&folder) == 1, "{kept}");
}
