//! Any sequence of input, corrections and crashes leaves the results of its final data and registration times.
//!
//! The reference keeps a list of entries. After each it works out every cell from that list, and gives
//! the rows in order to a new search, with each model where it was registered.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use realitycheck::Frame;
use rustix::process::Signal;

use crate::support::*;

const BASE_COLUMNS: [&str; 4] = ["move", "signal", "a", "unread"];
/// The settings, the config and the first rows, which are never undone here.
const FIXED_ENTRIES: usize = 3;

/// By time, and then by column.
type Cells = BTreeMap<i64, BTreeMap<String, f64>>;

struct Model {
    id: String,
    spec: Value,
    registered_after: Option<i64>,
}

#[derive(Default)]
struct Entry {
    cells: Cells,
    /// The rows that it brought or revised.
    times: BTreeSet<i64>,
    model: Option<Model>,
    retires: Option<String>,
    is_undo: bool,
    is_undone: bool,
}

struct Reference {
    keys: String,
    entries: Vec<Entry>,
}

fn is_same(a: f64, b: f64) -> bool {
    a == b || (a.is_nan() && b.is_nan())
}

impl Reference {
    fn standing(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| !entry.is_undone)
    }

    fn rows(&self) -> Cells {
        let mut rows = Cells::from_iter(self.standing().flat_map(|entry| &entry.times).map(|&time| (time, [].into())));
        for (time, cells) in self.standing().flat_map(|entry| &entry.cells) {
            if let Some(row) = rows.get_mut(time) {
                row.extend(cells.clone());
            }
        }
        rows
    }

    fn is_retired(&self, entry: &Entry, model: &Model) -> bool {
        entry.is_undone || self.standing().any(|other| other.retires.as_ref() == Some(&model.id))
    }

    fn models(&self) -> impl Iterator<Item = (&Entry, &Model)> {
        self.entries.iter().filter_map(|entry| Some((entry, entry.model.as_ref()?)))
    }

    /// The columns that came as a series.
    fn trial_columns(&self) -> impl Iterator<Item = (&Entry, &Model)> {
        self.models().filter(|(entry, _)| !entry.cells.is_empty())
    }

    /// Of rows that are sent as a revision: those that are new, late or changed.
    fn news(&self, mut sent: Cells) -> Entry {
        let stored = self.rows();
        sent.retain(|time, cells| {
            let is_held = |row: &BTreeMap<String, f64>| {
                cells.iter().all(|(name, &value)| is_same(value, row.get(name).copied().unwrap_or(f64::NAN)))
            };
            !stored.get(time).is_some_and(is_held)
        });
        Entry { times: sent.keys().copied().collect(), cells: sent, ..Entry::default() }
    }

    fn results(&self) -> Value {
        let rows = self.rows();
        let names = Vec::from_iter(BASE_COLUMNS.into_iter().chain(self.trial_columns().map(|(_, model)| &*model.id)));
        let until = |last: i64| {
            let rows = || rows.range(..=last);
            let column = |name: &str| rows().map(|(_, row)| row.get(name).copied().unwrap_or(f64::NAN)).collect();
            Frame::new(rows().map(|(&time, _)| time).collect(), names.iter().map(|name| (*name, column(name)))).unwrap()
        };
        let mut arrivals = Vec::from_iter(self.models());
        arrivals.sort_by_key(|(_, model)| model.registered_after);
        let mut search = search(&self.keys);
        for (entry, model) in arrivals {
            search.observe(until(model.registered_after.unwrap())).unwrap();
            search.add_models(models(model.spec.clone())).unwrap();
            if self.is_retired(entry, model) {
                search.retire(&[&model.id], "").unwrap();
            }
        }
        search.observe(until(i64::MAX)).unwrap();
        let mut table = json!(search.models());
        for line in table.as_array_mut().unwrap() {
            let model = self.models().map(|(_, model)| model).find(|model| line["id"] == model.id);
            line["registered_after"] = json!(model.and_then(|model| Some(model.registered_after?.to_string())));
        }
        comparable(json!(search.report()), table)
    }
}

/// Without what tells of the way that was taken: the count of corrections, and the order of the models.
fn comparable(mut report: Value, mut table: Value) -> Value {
    for key in ["revised_rows", "undone_entries", "lost_trials", "warnings", "block_length"] {
        report[key].take();
    }
    table.as_array_mut().unwrap().sort_by_key(|line| line["id"].to_string());
    report["table"] = table;
    report
}

fn results(daemon: &Daemon) -> Value {
    comparable(daemon.report(), daemon.get("/v1/searches/s/models").ok()["models"].take())
}

fn csv(cells: &Cells) -> String {
    let header = String::from_iter(cells.values().next().unwrap().keys().map(|name| format!(",{name}")));
    let line = |(time, row): (&i64, &BTreeMap<String, f64>)| {
        format!("{time}{}\n", String::from_iter(row.values().map(|value| format!(",{value:?}"))))
    };
    format!("t{header}\n{}", String::from_iter(cells.iter().map(line)))
}

/// A request, and the entry that it should make.
struct Step {
    route: &'static str,
    body: String,
    entry: Entry,
    undoes: Option<usize>,
}

/// Draws steps that fit the reference's state.
struct Client {
    rng: Rng,
    /// The most rows of one request.
    batch: usize,
}

impl Client {
    fn pick<T>(&mut self, items: impl IntoIterator<Item = T>) -> Option<T> {
        let mut items = Vec::from_iter(items);
        (!items.is_empty()).then(|| items.swap_remove(self.rng.below(items.len())))
    }

    /// `move` is the target. `signal` knows a part of it, and a trial's column has a small edge.
    fn draw(&mut self, times: impl IntoIterator<Item = i64>, names: &[String]) -> Cells {
        let mut row = |time: i64| {
            let tide = (time as f64 / 40.0).sin();
            let mut cell = |name: &String| {
                let mean = if matches!(&**name, "move" | "signal") { tide } else { 0.2 };
                let is_missing = self.rng.below(40) == 0;
                (name.clone(), if is_missing { f64::NAN } else { (mean + self.rng.normal()) / 100.0 })
            };
            (time, names.iter().map(&mut cell).collect())
        };
        times.into_iter().map(&mut row).collect()
    }

    fn all_columns(&mut self, reference: &Reference) -> Vec<String> {
        let trials = reference.trial_columns().filter(|(entry, _)| !entry.is_undone && self.rng.below(4) > 0);
        BASE_COLUMNS.map(String::from).into_iter().chain(trials.map(|(_, model)| model.id.clone())).collect()
    }

    fn rows(&mut self, reference: &Reference, route: &'static str, times: Vec<i64>, names: &[String]) -> Step {
        let cells = self.draw(times, names);
        Step { route, body: csv(&cells), entry: reference.news(cells), undoes: None }
    }

    fn step(&mut self, reference: &Reference) -> Option<Step> {
        let stored = Vec::from_iter(reference.rows().into_keys());
        let last = *stored.last().unwrap();
        let id = format!("m{}", reference.entries.len());
        let names = self.all_columns(reference);
        let recent = stored[stored.len() - 1 - self.rng.below(3)];
        let any = self.pick(stored.iter().copied())?;
        let some = self.pick([recent, recent, any])?;
        let plain = |route, body: Value, entry| Step { route, body: body.to_string(), entry, undoes: None };
        Some(match self.rng.below(12) {
            0..4 => {
                let count = self.pick([1, 1, 3, self.batch])? as i64;
                let times = (last + 1..=last + count).filter(|&time| time == last + count || self.rng.below(9) > 0);
                let times = times.collect();
                self.rows(reference, "observations", times, &names)
            }
            4 | 5 => {
                let times = (some - self.rng.below(4) as i64..=some + self.rng.below(3) as i64).collect();
                self.rows(reference, "observations?revise=true", times, &names)
            }
            6 => {
                let name = self.pick(names)?;
                self.rows(reference, "series?revise=true", vec![some], &[name])
            }
            7 => {
                let n = 2 + reference.entries.len();
                let spec = self.pick([
                    json!({ "id": id, "position": format!("100 * mean(signal, {n})") }),
                    json!({ "id": id, "regressors": [format!("ema(signal, {n})"), "a"], "window": 30 + n }),
                    json!({ "id": id, "returns": format!("a - lag(a, {n}) / 2") }),
                ])?;
                let model = Model { id, spec: spec.clone(), registered_after: Some(last) };
                plain("models", spec, Entry { model: Some(model), ..Entry::default() })
            }
            8 => {
                let times = stored.iter().copied().filter(|&time| time >= any.min(last - 20));
                let cells = self.draw(times, std::slice::from_ref(&id));
                let model = Model { spec: json!({ "id": id, "returns": id }), id, registered_after: Some(last) };
                let body = csv(&cells);
                let entry = Entry { cells, model: Some(model), ..Entry::default() };
                Step { route: "series?kind=returns", body, entry, undoes: None }
            }
            9 => {
                let (_, model) =
                    self.pick(reference.models().filter(|(entry, model)| !reference.is_retired(entry, model)))?;
                let entry = Entry { retires: Some(model.id.clone()), ..Entry::default() };
                plain("retire", json!({ "models": [model.id] }), entry)
            }
            _ => {
                let open = reference.entries.iter().enumerate().skip(FIXED_ENTRIES);
                let open = Vec::from_iter(open.filter(|(_, entry)| !entry.is_undo && !entry.is_undone));
                let (index, _) = if self.rng.below(2) == 0 { *open.last()? } else { self.pick(open)? };
                let entry = Entry { is_undo: true, ..Entry::default() };
                Step { undoes: Some(index), ..plain("undo", json!({ "entry": index + 1 }), entry) }
            }
        })
    }
}

impl Reference {
    fn take(&mut self, Step { entry, undoes, .. }: Step) {
        if let Some(index) = undoes {
            self.entries[index].is_undone = true;
        }
        if entry.is_undo || entry.retires.is_some() || entry.model.is_some() || !entry.cells.is_empty() {
            self.entries.push(entry);
        }
    }
}

fn entries(daemon: &Daemon) -> usize {
    number(&daemon.get("/v1/searches/s/log?limit=1").ok()["total"]) as usize
}

/// Returns how many of its steps left an anytime p-value below 1.
fn play(seed: u64) -> usize {
    // One history in six is long enough for its rows to be moved to files.
    let (batch, steps) = if seed % 6 == 5 { (12_000, 30) } else { (90, 70) };
    let mut client = Client { rng: Rng::new(seed), batch };
    let score = client.pick(["'mean_return'", "'sharpe'", "'mean_return'\ncost = 0.0005\nworst_loss = 0.5"]).unwrap();
    let keys = format!(
        "target = 'move'\nhorizon = {}\nwarmup = 10\nscore = {score}\nbenchmark.returns = '0'\nlevel = 0.3
        bootstrap = {{ scheme = '{}', replicates = 49, block = 3 }}\nmodels = [{{ id = 'first', position = 'sign(signal)' }}]",
        1 + client.rng.below(2),
        client.pick(["poisson", "gaussian"]).unwrap(),
    );
    let folder = Folder::with_config(&config(&keys));
    let mut reference = Reference { keys, entries: vec![Entry::default(), Entry::default()] };
    let mut daemon = folder.serve("--state state");
    let first = client.rows(&reference, "observations", (0..60).collect(), &BASE_COLUMNS.map(String::from));
    daemon.post(first.route, &first.body).ok();
    reference.take(first);

    let mut with_evidence = 0;
    for number in 0..steps {
        let Some(step) = client.step(&reference) else { continue };
        println!("seed {seed}, step {number}: {} {:.200}", step.route, step.body);
        if client.rng.below(5) == 0 {
            let delay = Duration::from_micros(client.rng.below(6000) as u64);
            let answer = std::thread::scope(|scope| {
                scope.spawn(|| (std::thread::sleep(delay), daemon.signal(Signal::KILL)));
                daemon.try_call(&format!("/v1/searches/s/{}", step.route), &[], Some(step.body.as_bytes()))
            });
            drop(daemon);
            let flags = client.pick(["", "--checkpoint-every 1", "--checkpoint-every 4", "--rebuild"]).unwrap();
            daemon = folder.serve(&format!("--state state {flags}"));
            assert!(!daemon.log.lock().unwrap().contains("rebuilding"), "{}", daemon.log.lock().unwrap());
            if answer.is_err() && entries(&daemon) == reference.entries.len() {
                assert_same(&results(&daemon), &reference.results());
                daemon.post(step.route, &step.body).ok();
            }
        } else {
            daemon.post(step.route, &step.body).ok();
        }
        reference.take(step);
        assert_eq!(entries(&daemon), reference.entries.len());
        let expected = reference.results();
        assert_same(&results(&daemon), &expected);
        with_evidence += usize::from(expected["pvalues"]["anytime"] != 1.0);
    }
    with_evidence
}

/// Set REALITYCHECK_HISTORIES to run more than the default.
#[test]
fn any_history_of_corrections_and_crashes_equals_a_plain_reference() {
    let histories = std::env::var("REALITYCHECK_HISTORIES").map_or(12, |count| count.parse().unwrap());
    let with_evidence: usize = (0..histories).map(play).sum();
    assert!(with_evidence as u64 > 10 * histories, "the anytime test must be at work: {with_evidence}");
}
