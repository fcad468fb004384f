//! Nothing that a miner's token can get depends on a held-out row.

use crate::support::bars::Bars;
use crate::support::*;

const SPLIT: usize = 120;
const MINER: (&str, &str) = ("authorization", "Bearer miner");
const OWNER: (&str, &str) = ("authorization", "Bearer owner");

fn serve(keys: &str) -> (Folder, Daemon) {
    let folder = Folder::with_config(&config(keys));
    folder.write("owner", "owner");
    folder.write("miner", "miner");
    let daemon = folder.serve("--token-file owner --miner-token-file miner");
    (folder, daemon)
}

/// The same training rows. The others have new values, gaps, a bad tick, another count, and columns of their own.
fn with_other_held_out_rows(data: &Data, newcomers: &[&str], rng: &mut Rng) -> Data {
    let rows = [SPLIT, SPLIT + 3, data.rows()][rng.below(3)];
    let mut other = data.clone();
    other.0.extend(newcomers.iter().map(|name| (name.to_string(), vec![f64::NAN; rows])));
    for (_, values) in &mut other.0 {
        values.truncate(rows);
        for value in &mut values[SPLIT..] {
            *value = [f64::NAN, 1e9, -1.0].get(rng.below(40)).copied().unwrap_or(100.0 + rng.normal());
        }
    }
    other
}

fn formula(names: &[&str], depth: usize, rng: &mut Rng) -> String {
    if depth == 0 {
        return names[rng.below(names.len())].into();
    }
    let [left, right] = [(); 2].map(|()| formula(names, rng.below(depth), rng));
    match rng.below(7) {
        0 => format!("({left} - {right})"),
        1 => format!("({left} > {right})"),
        2 => format!("mean({left}, {})", [0, 2, 5, 125][rng.below(4)]),
        3 => format!("return({left})"),
        4 => format!("-{left}"),
        5 => format!("0 * {left}"),
        _ => format!("ts_rank({left}, 4) - 0.5"),
    }
}

/// A path, and for a POST its body.
fn request(names: &[&str], rng: &mut Rng) -> (String, Option<String>) {
    const OTHERS: [&str; 10] = [
        "/",
        "/?search=s",
        "/metrics",
        "/v1/metrics",
        "/readyz",
        "/v1/searches",
        "/v1/searches/s",
        "/v1/searches/s/log",
        "/v1/searches/s/summary",
        "/v1/searches/t/models",
    ];
    let own = |route: String| format!("/v1/searches/s/{route}");
    let model = |rng: &mut Rng| match rng.below(12) {
        0 => json!({ "columns": { "of": ["*"], "kind": "signal" } }),
        1 => json!({ "subsets": { "of": ["*"], "size": 1 }, "id": "fit" }),
        2..6 => json!({ "id": format!("m{}", rng.below(30)), "signal": formula(names, 2, rng) }),
        _ => json!({ "signal": formula(names, 3, rng) }),
    };
    match rng.below(10) {
        0..4 => {
            let route = ["models", "models?partial=true"][rng.below(3).min(1)];
            (own(route.into()), Some(Value::from_iter((0..1 + rng.below(8)).map(|_| model(rng))).to_string()))
        }
        4 | 5 => {
            (own(format!("models?sort={}&offset={}", ["advantage", "registered"][rng.below(2)], rng.below(5))), None)
        }
        6 => (own("returns".into()), None),
        7 => (
            own(format!(
                "returns?models={}",
                [&format!("m{}", rng.below(30)), names[rng.below(names.len())]][rng.below(2)]
            )),
            None,
        ),
        8 => (own(["observations", "series", "undo", "retire"][rng.below(4)].into()), Some("{}".into())),
        _ => (OTHERS[rng.below(OTHERS.len())].into(), None),
    }
}

#[test]
fn two_searches_that_differ_only_in_held_out_rows_give_a_miner_the_same_answers() {
    let single = "target = 'return(price)'\nbenchmark.position = '0'";
    let panel = "assets = '*'\ntarget = 'return(close)'";
    let of_single = (&["price", "signal", "a", "b", "price", "signal", "later", "lated"][..], &["later"][..]);
    let of_panel = (&["close", "x", "y", "rank(x)", "close", "z"][..], &["close[NEW]", "x[NEW]", "z[A1]"][..]);
    let cases = [
        (single.to_string(), of_single),
        (
            format!(
                "{single}\nscore = 'sharpe'\nscreen = false\nmodels = [{{ columns = {{ of = ['*'], kind = 'position' }} }}]"
            ),
            of_single,
        ),
        (format!("{panel}\nscore = 'rank_ic'\nscreen = 0"), of_panel),
        (format!("{panel}\nbenchmark.position = '0'\ncombine = 'separate'\ncost = 0.001"), of_panel),
    ];
    for (seed, (keys, (names, newcomers))) in (0..12).zip(cases.iter().cycle()) {
        let mut rng = Rng::new(seed);
        let data = if keys.contains("assets") { Bars::draw(seed, 180, 5).data } else { market(seed, 180) };
        let other = with_other_held_out_rows(&data, newcomers, &mut rng);
        let daemons = [data, other].map(|data| {
            let (folder, daemon) = serve(&format!("holdout = {SPLIT}\nwarmup = 10\nbootstrap.replicates = 19\n{keys}"));
            let rows = data.csv(0..data.rows());
            daemon.try_call("/v1/searches/s/observations", &[OWNER], Some(rows.as_bytes())).unwrap().ok();
            (folder, daemon)
        });
        let mut figures = 0;
        for _ in 0..60 {
            let (path, body) = request(names, &mut rng);
            let [first, second] = daemons.each_ref().map(|(_, daemon)| {
                let mut answer = daemon.try_call(&path, &[MINER], body.as_deref().map(str::as_bytes)).unwrap();
                answer.headers.remove("date");
                (answer.status, answer.text, answer.headers)
            });
            assert_eq!(first, second, "seed {seed}: {path} {body:?}");
            figures += first.1.matches("\"training_t\":-").count();
        }
        assert!(figures > 0, "seed {seed} gave the miner no figure");
    }
}

#[test]
fn a_miners_token_needs_a_holdout_and_hides_ids_from_open_routes() {
    let folder = Folder::with_config(&config(ALL_RETURNS));
    folder.write("owner", "owner");
    folder.write("miner", "miner");
    folder.refuses_to_serve("--token-file owner --miner-token-file miner").fails(2, &["holdout"]);
    let keys = format!("holdout = {SPLIT}\nscreen = false\nmodels = [{{ id = 'secret', returns = 'a' }}]");
    folder.write("search.toml", config(&keys));
    folder.refuses_to_serve("--miner-token-file miner").fails(2, &["token"]);
    folder.refuses_to_serve("--token-file miner --miner-token-file miner").fails(2, &["token"]);

    let (_folder, daemon) = serve(&keys);
    let rows = market(1, 180).csv(0..180);
    let post = |token| daemon.try_call("/v1/searches/s/observations", &[token], Some(rows.as_bytes())).unwrap();
    post(MINER).fails(403, &["only post models"]);
    post(OWNER).ok();
    assert_eq!(daemon.report()["best"]["id"], "(hidden)");
    assert!(["/", "/metrics"].iter().all(|path| !daemon.get(path).text.contains("secret")));
    assert_eq!(daemon.get("/v1/searches/s/returns").status, 401);
}
