//! Whatever the layouts and the corrections, every value that was sent and not undone is stored, and every series is a model.

use arrow::datatypes::Float64Type;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch};
use arrow::datatypes::Int64Type;

use crate::support::*;

const SERIES: [&str; 5] = ["alpha", "beta", "gamma", "delta", "omega"];

/// By time and series, what some input says. NaN is an empty cell.
type Cells = BTreeMap<(i64, &'static str), f64>;

fn text(value: Option<&f64>) -> String {
    value.filter(|value| !value.is_nan()).map(f64::to_string).unwrap_or_default()
}

fn times(cells: &Cells) -> BTreeSet<i64> {
    cells.keys().map(|&(time, _)| time).collect()
}

fn names(cells: &Cells) -> BTreeSet<&'static str> {
    cells.keys().map(|&(_, name)| name).collect()
}

fn only(cells: &Cells, keeps: impl Fn(i64, &str) -> bool) -> Cells {
    cells.iter().filter(|((time, name), _)| keeps(*time, name)).map(|(&place, &value)| (place, value)).collect()
}

#[derive(Clone, Copy, Debug)]
enum Layout {
    Wide,
    Workbook,
    Long,
    JsonRows,
    FilePerSeries,
    PartitionsBySeries,
    PartitionsByTime,
}

impl Layout {
    const ALL: [Self; 7] = [
        Self::Wide,
        Self::Workbook,
        Self::Long,
        Self::JsonRows,
        Self::FilePerSeries,
        Self::PartitionsBySeries,
        Self::PartitionsByTime,
    ];

    /// A wide table has a cell for every one of its times and series.
    fn is_full(self) -> bool {
        matches!(self, Self::Wide | Self::Workbook)
    }

    /// The query and the body.
    fn write(self, cells: &Cells) -> (&'static str, Vec<u8>) {
        let by_series = || names(cells).into_iter().map(|name| (name, only(cells, |_, other| other == name)));
        match self {
            Self::Wide => ("", wide(cells).into()),
            Self::Workbook => ("", workbook_with("", &[sheet(&wide(cells))])),
            Self::Long => ("key=strategy", long(cells).into()),
            Self::JsonRows => {
                let row = |time: i64| {
                    let values = only(cells, |other, _| other == time)
                        .into_iter()
                        .map(|((_, name), value)| (name, json!(value)));
                    Value::from_iter(values.chain([("t", json!(time))]))
                };
                ("", Value::from_iter(times(cells).into_iter().map(row)).to_string().into())
            }
            Self::FilePerSeries => {
                ("", zipped(&Vec::from_iter(by_series().map(|(name, own)| (format!("{name}.csv"), wide(&own))))))
            }
            Self::PartitionsBySeries => {
                let parts = by_series().map(|(name, own)| (format!("strategy={name}/part-0.parquet"), series(&own)));
                ("key=strategy", zipped(&Vec::from_iter(parts)))
            }
            Self::PartitionsByTime => {
                let part = |bucket: i64| {
                    (format!("bucket={bucket}/part-0.csv"), long(&only(cells, |time, _| time % 3 == bucket)))
                };
                ("key=strategy", zipped(&[0, 1, 2].map(part)))
            }
        }
    }
}

fn wide(cells: &Cells) -> String {
    let names = Vec::from_iter(names(cells));
    let line = |time: i64| {
        format!("{time},{}\n", Vec::from_iter(names.iter().map(|&name| text(cells.get(&(time, name))))).join(","))
    };
    format!("t,{}\n{}", names.join(","), String::from_iter(times(cells).into_iter().map(line)))
}

fn long(cells: &Cells) -> String {
    let lines = cells.iter().map(|((time, name), value)| format!("{time},{name},{}\n", text(Some(value))));
    format!("t,strategy,r\n{}", String::from_iter(lines))
}

fn series(cells: &Cells) -> Vec<u8> {
    let times: ArrayRef = Arc::new(Int64Array::from_iter_values(times(cells)));
    let values: ArrayRef =
        Arc::new(Float64Array::from_iter(cells.values().map(|&value| (!value.is_nan()).then_some(value))));
    parquet(&RecordBatch::try_from_iter([("t", times), ("r", values)]).unwrap())
}

/// The numbers in a stopped search's history, whose series lie over its rows.
fn stored(folder: &Folder) -> Cells {
    let mut cells = Cells::new();
    let mut rows = BTreeSet::new();
    for part in ["rows", "series"] {
        let files = folder.path("state/searches/s/history").join(part).read_dir().into_iter().flatten();
        let in_order = BTreeSet::from_iter(files.map(|file| file.unwrap().path()));
        for batch in in_order.iter().flat_map(|path| read_parquet(path).unwrap()) {
            let times = batch["time"].as_primitive::<Int64Type>().values();
            rows.extend(times.iter().copied().filter(|_| part == "rows"));
            for name in SERIES.into_iter().filter(|name| batch.column_by_name(name).is_some()) {
                let values = batch[name].as_primitive::<Float64Type>();
                cells.extend(times.iter().zip(values).map(|(&time, value)| ((time, name), value.unwrap_or(f64::NAN))));
            }
        }
    }
    cells.retain(|(time, _), value| rows.contains(time) && !value.is_nan());
    cells
}

/// What each standing entry has changed, by its number.
#[derive(Default)]
struct Entries(BTreeMap<u64, Cells>);

impl Entries {
    fn numbers(&self) -> Cells {
        let mut cells = Cells::from_iter(self.0.values().flatten().map(|(&place, &value)| (place, value)));
        cells.retain(|_, value| !value.is_nan());
        cells
    }
}

/// Some cells of the first rows and of a few later ones. Some are new numbers, some are empty, and some are as they were.
fn draw_revision(rng: &mut Rng, layout: Layout, numbers: &Cells) -> Cells {
    let [some_times, some_series] = [40, SERIES.len()].map(|count| Vec::from_iter((0..4).map(|_| rng.below(count))));
    let mut cells = Cells::new();
    for (number, place) in some_times
        .iter()
        .flat_map(|&time| some_series.iter().map(move |&series| (time as i64, SERIES[series])))
        .enumerate()
    {
        let value = match rng.below(6) {
            0 | 1 if !layout.is_full() && number > 0 => continue,
            2 => f64::NAN,
            3 => numbers.get(&place).copied().unwrap_or(f64::NAN),
            _ => rng.normal() / 100.0,
        };
        cells.insert(place, value);
    }
    cells
}

fn conserves(seed: u64) {
    let mut rng = Rng::new(seed);
    let folder = Folder::with_config(&config(&format!("bootstrap = {{ replicates = 99 }}\n{ALL_RETURNS}")));
    let daemon = folder.serve("--state state");
    let places = (0..30).flat_map(|time| SERIES[..3].iter().map(move |&name| (time, name)));
    let mut sent = Cells::from_iter(places.map(|place| (place, rng.normal() / 100.0)));
    let mut layout = Layout::ALL[seed as usize % Layout::ALL.len()];
    let mut entries = Entries::default();
    for _ in 0..25 {
        let (query, body) = layout.write(&sent);
        let answer = daemon.post(&format!("observations?revise=true&{query}"), body).ok();
        let before = entries.numbers();
        let blanked = sent.iter().filter(|(place, value)| value.is_nan() && before.contains_key(place)).count();
        assert_eq!(answer["blanked_values"], blanked, "seed {seed}, {layout:?}");
        let models = daemon.get("/v1/searches/s/models").ok()["models"].take();
        let is_active =
            |name| models.as_array().unwrap().iter().any(|model| model["id"] == name && model["retired"] == false);
        assert!(names(&sent).into_iter().all(is_active), "seed {seed}, {layout:?}: {models}");

        // An entry holds only what is new in it.
        sent.retain(|place, value| before.get(place).map_or(!value.is_nan(), |stored| stored != value));
        entries.0.extend(answer["entry"].as_u64().map(|entry| (entry, sent)));
        if rng.below(3) == 0 && entries.0.len() > 1 {
            let entry = *entries.0.keys().nth(1 + rng.below(entries.0.len() - 1)).unwrap();
            daemon.post("undo", json!({ "entry": entry }).to_string()).ok();
            entries.0.remove(&entry);
        }
        layout = Layout::ALL[rng.below(Layout::ALL.len())];
        sent = draw_revision(&mut rng, layout, &entries.numbers());
    }
    daemon.stop();
    assert_eq!(stored(&folder), entries.numbers(), "seed {seed}");
    folder.serve("--state state --rebuild").stop();
    assert_eq!(stored(&folder), entries.numbers(), "seed {seed}, from the journal");
}

#[test]
fn no_value_and_no_series_disappears() {
    (0..28).for_each(conserves);
}

#[test]
fn no_run_disappears_however_its_times_fall() {
    for seed in 0..20 {
        let mut rng = Rng::new(seed);
        let folder = Folder::with_config(&config(ALL_RETURNS));
        let mut sent = Cells::new();
        for name in SERIES {
            let [start, step] = [rng.below(10), 1 + rng.below(7)];
            sent.extend((start..100).step_by(step).map(|time| ((time as i64, name), rng.normal() / 100.0)));
        }
        let run = |name: &str| wide(&only(&sent, |_, other| other == name)).replace(name, "r");
        let daemon = folder.serve("--state state");
        assert_eq!(
            daemon.post("observations", zipped(&SERIES.map(|name| (format!("{name}.csv"), run(name))))).ok()["models"],
            SERIES.len()
        );
        daemon.stop();
        assert_eq!(stored(&folder), sent, "seed {seed}");
    }
}
