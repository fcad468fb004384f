//! The anytime test on strategies whose losses are rare, with and without a stated worst loss.

use realitycheck::Search;
use serde_json::json;

use crate::simulate::{ALL_RETURNS, Data, Process, Rng, models, run, search};
use crate::worthless::Worthless;
use crate::{header, market, runs, share};

const ROWS: usize = 3000;
const SETTINGS: [&str; 2] = ["bootstrap.replicates = 1", "bootstrap.replicates = 1\nworst_loss = 0.25"];

fn alarms(search: &Search) -> bool {
    search.report().pvalues.anytime.is_some_and(|p| p <= 0.05)
}

/// Every 50 rows, appends the strategy that has earned the most so far.
fn chase(keys: &str, data: &Data) -> Search {
    let mut search = search(keys);
    for end in (50..=ROWS).step_by(50) {
        search.observe(data.slice(end - 50..end)).unwrap();
        let totals = data.0.iter().map(|(name, returns)| (name, returns[..end].iter().sum::<f64>()));
        let (best, _) = totals.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
        search.add_models(models(json!({ "id": format!("m{end}"), "returns": best }))).unwrap();
    }
    search
}

pub fn false_alarms() {
    let days = market();
    header(&["scores", "fixed", "chasing", "fixed, `worst_loss`", "chasing, `worst_loss`"]);
    for (name, worthless) in [
        ("normal", Worthless::Of(Process::Independent)),
        ("GARCH", Worthless::Of(Process::Garch)),
        ("MA(4)", Worthless::Of(Process::Ma4)),
        ("skewed", Worthless::Of(Process::Skewed)),
        ("t(2.5)", Worthless::Student { freedom: 2.5 }),
        ("AR(1) 0.8", Worthless::Autoregression { coefficient: 0.8 }),
        ("random positions in the market", Worthless::RandomPositions(&days)),
        ("short puts", Worthless::short_puts(&days, 0.01..0.03, 30)),
        ("+0.005, or −0.095 one row in 20", Worthless::RareLosses { gain: 0.005, one_in: 20, noise: 0.0 }),
        ("+0.001, or −0.099 one row in 100", Worthless::RareLosses { gain: 0.001, one_in: 100, noise: 0.0 }),
        ("the same, plus normal noise of 0.002", Worthless::RareLosses { gain: 0.001, one_in: 100, noise: 0.002 }),
    ] {
        let runs = runs(500, |seed| {
            let data = worthless.draw(&mut Rng::new(seed), ROWS, 30);
            SETTINGS.map(|keys| [alarms(&run(&format!("{keys}\n{ALL_RETURNS}"), &data)), alarms(&chase(keys, &data))])
        });
        let shares = Vec::from_iter((0..4).map(|cell| share(&runs, |run| run.as_flattened()[cell])));
        println!("| {name} | {} |", shares.join(" | "));
    }
}

pub fn detection() {
    const LONGEST: usize = 5000;
    header(&["edge per row", "found within 5,000 rows", "median rows", "with `worst_loss`: found", "median rows"]);
    for edge in [0.05, 0.1, 0.2] {
        let cells = SETTINGS.map(|keys| {
            let mut firsts = runs(200, |seed| {
                let mut data = Worthless::Of(Process::Independent).draw(&mut Rng::new(seed), LONGEST, 30);
                data.shift(0, edge / 100.0);
                let mut search = search(&format!("{keys}\n{ALL_RETURNS}"));
                (10..=LONGEST).step_by(10).find(|&end| {
                    search.observe(data.slice(end - 10..end)).unwrap();
                    alarms(&search)
                })
            });
            firsts.sort_by_key(|first| first.unwrap_or(usize::MAX));
            let median = firsts[firsts.len() / 2].map_or("over 5,000".into(), |rows| rows.to_string());
            format!("{} | {median}", share(&firsts, Option::is_some))
        });
        println!("| {edge} | {} |", cells.join(" | "));
    }
}
