//! The audit `walk_forward`, against a direct replay of the choices.

use realitycheck::{Search, audit};

use crate::support::*;

const KEYS: &str =
    "benchmark = { returns = 's0' }\nmodels = [{ columns = { of = ['*'], except = ['s0'], kind = 'returns' } }]";

fn audited(table: &str, data: &Data) -> Search {
    run(&format!("{KEYS}\naudit.walk_forward = {{ {table} }}"), data)
}

fn result(search: &Search) -> Value {
    audit::run(&search.snapshot(), "walk_forward").unwrap()
}

/// More models than one partition has, with late starts, early ends and holes.
fn ragged(rows: usize) -> Data {
    let mut rng = Rng::new(1);
    let mut data = Data::draw(Process::Garch, &mut rng, rows, 300);
    for (number, (_, values)) in data.0.iter_mut().enumerate().skip(1) {
        match number % 4 {
            0 => *values = with_holes(&mut rng, values.clone(), 3),
            1 => values[..number / 3].fill(f64::NAN),
            2 => values[rows - number / 3..].fill(f64::NAN),
            _ => {}
        }
    }
    data
}

/// The `top` models after so many `rows`, each with its past mean.
fn leaders(advantages: &[Vec<f64>], rows: usize, window: usize, top: usize) -> Vec<(usize, f64)> {
    let past = |model: usize| present(&advantages[model][rows.saturating_sub(window)..rows]);
    let merit = |model: usize| sharpe(&past(model)) * (past(model).len() as f64 - 1.0).sqrt();
    let is_open = |&model: &usize| past(model).len() >= 20 && !advantages[model][rows - 1].is_nan();
    let mut ranked = Vec::from_iter((0..advantages.len()).filter(is_open).map(|model| (merit(model), model)));
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked.into_iter().take(top).map(|(_, model)| (model, mean(&past(model)))).collect()
}

#[test]
fn the_picks_are_those_of_a_direct_replay() {
    let data = ragged(200);
    let less_benchmark = |(_, values): &(String, Vec<f64>)| {
        Vec::from_iter(values.iter().zip(&data.0[0].1).map(|(own, benchmark)| own - benchmark))
    };
    let advantages = Vec::from_iter(data.0[1..].iter().map(less_benchmark));
    for (key, window) in [("", usize::MAX), (", window = 45", 45)] {
        let result = result(&audited(&format!("every = 7, after = 30, top = [1, 6]{key}"), &data));
        for (picking, top) in result["picks"].as_array().unwrap().iter().zip([1, 6]) {
            let choices = Vec::from_iter((30..200).step_by(7).map(|rows| leaders(&advantages, rows, window, top)));
            let over_rows =
                |figure: &dyn Fn(usize, (usize, f64)) -> f64| {
                    Vec::from_iter((30..200).map(|row| {
                        choices[(row - 30) / 7].iter().map(|&pick| figure(row, pick)).sum::<f64>() / top as f64
                    }))
                };
            let earned = over_rows(&|row, (model, _)| {
                Some(advantages[model][row]).filter(|value| !value.is_nan()).unwrap_or(0.0)
            });
            let is_new = |pick: &&(usize, f64), before: &[(usize, f64)]| before.iter().all(|other| other.0 != pick.0);
            let replaced = choices
                .windows(2)
                .map(|pair| pair[1].iter().filter(|pick| is_new(pick, &pair[0])).count() as f64 / top as f64);
            let z = run(ALL_RETURNS, &Data::of([("picks", earned.clone())])).models()[0].corrected_t.unwrap();
            let expected = json!({
                "top": top, "rows": 170, "advantage": mean(&earned), "promised": mean(&over_rows(&|_, (_, promised)| promised)),
                "pvalue": 0.5 * libm::erfc(z / std::f64::consts::SQRT_2), "turnover": mean(&Vec::from_iter(replaced)),
                "latest": Vec::from_iter(choices.last().unwrap().iter().map(|&(model, _)| &data.0[model + 1].0)),
            });
            assert_same(picking, &expected);
        }
    }
}

#[test]
fn no_later_row_changes_an_earlier_pick() {
    let data = ragged(200);
    let mut other = ragged(200);
    for (_, values) in &mut other.0 {
        values[150..].reverse();
    }
    let [ours, theirs] = [&data, &other].map(|data| {
        result(&audited(
            "every = 50, after = 100",
            &Data(data.0.iter().map(|(name, values)| (name.clone(), values[..199].to_vec())).collect()),
        ))
    });
    assert_eq!(ours["picks"][2]["latest"], theirs["picks"][2]["latest"]);
    assert_eq!(ours["picks"][2]["promised"], theirs["picks"][2]["promised"]);
    assert_ne!(ours["picks"][2]["advantage"], theirs["picks"][2]["advantage"]);
}

#[test]
fn hindsight_is_named() {
    let mut search = audited("after = 50, top = 300", &ragged(120));
    assert_eq!(result(&search)["warning"], Value::Null);
    search.add_models(models(json!({ "returns": "s3 + 1" }))).unwrap();
    search.retire(&["s7"], "").unwrap();
    let result = result(&search);
    assert_eq!((&result["registered_later"], &result["retired"]), (&json!(1), &json!(1)));
    assert!(result["warning"].as_str().unwrap().contains("1 model was picked on rows before being registered"));
}

#[test]
fn the_flag_takes_a_month_and_a_year_of_rows_or_its_own_keys() {
    let folder = Folder::new();
    folder.copy_in(&project("deploy/examples"), "");
    let check = |arguments: &str| folder.run(&format!("check --kind returns {arguments}"));
    for (arguments, schedule) in [
        ("--walk-forward backtests.csv", [22, 261, 3]),
        ("funds.csv --walk-forward", [1, 12, 3]),
        ("funds.csv --walk-forward=every=3 --walk-forward=top=2,4", [3, 12, 2]),
    ] {
        let result = check(&format!("{arguments} --json")).json()["audits"]["walk_forward"].take();
        assert_eq!(
            json!([result["every"], result["after"], result["picks"].as_array().unwrap().len()]),
            json!(schedule)
        );
    }
    assert!(
        check("funds.csv --walk-forward --report report.html").ok().contains("Would funding the leaders have paid?")
    );
    assert!(folder.read("report.html").contains("Top 20"));
    check("funds.csv --walk-forward=evry=3").fails(2, &["--walk-forward", "did you mean `every`"]);
    check("funds.csv --walk-forward=top=0").fails(2, &["at least 1"]);
}
