//! The advised block length, `block = "auto"`, and the warnings about rows that depend on each other.

use crate::support::*;

fn folder(data: &Data) -> Folder {
    let folder = Folder::new();
    folder.write("data.csv", data.csv(0..data.rows()));
    folder
}

fn warnings(data: &Data, flags: &str) -> String {
    folder(data).run(&format!("check data.csv --kind returns --json {flags}")).json()["warnings"].to_string()
}

fn small_returns(seed: u64, columns: usize) -> Data {
    Worthless::Of(Process::Independent).draw(&mut Rng::new(seed), 800, columns)
}

#[test]
fn the_advice_is_the_median_over_the_models_and_auto_takes_it() {
    let mut rng = Rng::new(1);
    let columns = [Process::Independent, Process::Ar1, Process::Ma4].map(|process| process.draw(&mut rng, 1000));
    let mut data = Data(["a", "b", "c"].map(String::from).into_iter().zip(columns).collect());
    data.shift(0, 0.2);
    let folder = folder(&data);
    let check = |flags: &str| folder.run(&format!("check data.csv --kind returns --json {flags}")).json();
    let mut alone =
        ["b,c", "a,c", "a,b"].map(|others| number(&check(&format!("--except {others}"))["block_length"]["advised"]));
    alone.sort_by(f64::total_cmp);
    assert_eq!(number(&check("")["block_length"]["advised"]), alone[1]);

    let auto = check("--block auto");
    assert_eq!(auto, check(&format!("--block {}", alone[1])));
    for shard in 0..2 {
        check(&format!("--block auto --shard {shard}/2 --summary {shard}"));
    }
    assert_same(&folder.run("merge 0 1 --json").json()["pvalues"]["spa"], &auto["pvalues"]["spa"]);

    folder.write("search.toml", config(&format!("bootstrap.block = 'auto'\n{ALL_RETURNS}")));
    assert_eq!(folder.run("check --config search.toml data.csv --json").json()["pvalues"], auto["pvalues"]);
    folder.refuses_to_serve("").fails(2, &["\"auto\" is for `check`"]);
}

#[test]
fn overlapping_returns_are_named_with_their_span() {
    let mut data = small_returns(2, 3);
    assert_eq!(warnings(&data, ""), "[]");
    for (_, values) in &mut data.0 {
        *values = values.windows(12).map(|window| window.iter().sum()).collect();
    }
    let seen = warnings(&data, "--score sharpe");
    assert!(seen.contains("the return of 12 rows") && seen.contains("--periods-per-year"), "{seen}");
    assert!(!warnings(&data, "--periods-per-year 21").contains("overlap"));
    assert!(!warnings(&Data::draw(Process::Ar1, &mut Rng::new(2), 800, 3), "").contains("overlap"));
}

#[test]
fn a_benchmark_that_is_a_row_off_is_named() {
    let data = small_returns(3, 3);
    let market = data.column("s0");
    let follower = |name: &str| Vec::from_iter((1..799).map(|row| market[row] + 0.3 * data.column(name)[row]));
    for (start, expected) in [(0, Some("too late")), (1, None), (2, Some("too early"))] {
        let shifted =
            Data::of([("a", follower("s1")), ("b", follower("s2")), ("index", market[start..start + 798].to_vec())]);
        let seen = warnings(&shifted, "--benchmark index");
        assert!(expected.map_or(seen == "[]", |part| seen.contains(part) && !seen.contains("block")), "{seen}");
    }
}

#[test]
fn profits_in_money_get_no_percent_sign() {
    let shown = |scale: f64| {
        let data = Data::of([("profit", small_returns(4, 1).0[0].1.iter().map(|value| scale * value).collect())]);
        folder(&data).run("check data.csv --kind returns").ok().contains("%, against the benchmark's")
    };
    assert_eq!([1.0, 1e5].map(shown), [true, false]);
}
