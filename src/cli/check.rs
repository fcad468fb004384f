//! `check`: the daemon's engine, run once over files.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use serde_json::json;

use super::args::{Check, Overrides, TableFlags};
use super::checked::{Whole, Work};
use super::files::Named;
use super::per_model::Destination;
use super::{describe, files, html_report, terminal};
use crate::base::error::{At, Error, Result, refuse};
use crate::base::names::{Names, suggest};
use crate::daemon::usable_memory;
use crate::expr::{Features, Panel, Reads, Scope};
use crate::input::{Joined, Part, Reader, Source, read_models};
use crate::search::Search;
use crate::spec::{Config, Kind, ModelSpec, Revisions, Score, SearchSpec};
use crate::view::{Audience, SeriesFormat};

impl TableFlags {
    /// The config that these flags stand for: every column is a model.
    fn config(&self, kind: Kind, overrides: &Overrides) -> Result<Config> {
        let benchmark = match (&self.benchmark, kind) {
            _ if kind.needs_target() && self.target.is_none() => {
                refuse!("--kind {kind} needs --target, the column of outcomes")
            }
            (Some(column), _) => Some(json!({ kind.to_string(): column })),
            (None, Kind::Loss) => refuse!("--kind loss needs --benchmark, the column of the benchmark's losses"),
            (None, Kind::Forecast) => None,
            (None, Kind::Equity | Kind::Signal) => Some(json!({ "returns": "0" })),
            (None, _) => Some(json!({ kind.to_string(): "0" })),
        };
        let all_assets = self.score.is_some_and(Score::is_correlation).then(|| vec!["*".to_string()]);
        let assets = Some(self.assets.clone()).filter(|assets| !assets.is_empty()).or(all_assets);
        let search = json!({
            "name": "check", "time": self.time, "target": self.target, "score": self.score, "cost": self.cost,
            "horizon": self.horizon, "level": self.level, "benchmark": benchmark, "risk_free": overrides.risk_free,
            "factors": overrides.factors(), "assets": assets,
            "models": [{ "columns": { "of": ["*"], "except": self.except, "kind": kind }, "flows": self.flows }],
        });
        let (config, problems) = Config::inspect_value(json!({ "search": search }));
        Error::all(problems).map(|()| config)
    }

    /// A config that reads the table as any kind would.
    fn description_config(&self) -> Result<Config> {
        let models = [json!({ "columns": { "of": ["*"], "except": self.except, "kind": Kind::Forecast } })];
        let (config, problems) =
            Config::inspect_value(json!({ "search": { "name": "check", "time": self.time, "models": models } }));
        Error::all(problems).map(|()| config)
    }
}

impl Check {
    fn audience(&self) -> Audience {
        let has_config = self.config.is_some();
        match self.from_python {
            true => Audience::Python { has_config },
            false => Audience::Check { words: terminal::typed_words(), has_config },
        }
    }

    /// Keeps the columns that the flags give another role from becoming models too.
    fn reserve_columns(&self, spec: &mut SearchSpec, columns: &Names) {
        let definition = &spec.definition;
        let panel = definition.is_panel().then(|| Panel::default().extended(&definition.universe(), columns));
        let mut features = Features::default().with_panel(panel);
        features.dialect = definition.syntax;
        let scope = Scope::new(&features, Some(columns), spec.limits.sizes());
        let TableFlags { benchmark, target, kind, .. } = &self.table;
        let rate = spec.definition.risk_free.iter().filter(|_| kind.is_some());
        let mut reads = Reads::default();
        for text in benchmark.iter().chain(target).chain(rate).chain(&self.overrides.factors()) {
            if let Ok(expr) = scope.bind(text) {
                reads.add(&expr, &features);
            }
        }
        for models in spec.models.iter_mut().filter_map(|model| model.columns.as_mut()) {
            models.except.0.extend(reads.columns.iter().cloned());
        }
    }
}

/// Reads files as the one table that `spec` and some further `models` need.
pub fn read_table(spec: &SearchSpec, models: Vec<ModelSpec>, data: Vec<Named<Source>>) -> Result<Joined> {
    let mut reader = Reader::new(&Search::blank(Arc::new(spec.clone())));
    reader.limits = reader.limits.for_batch(usable_memory());
    reader.declarations = models;
    reader.numbers_rows = data.len() == 1;
    let mut parts = Vec::new();
    for (name, source) in data {
        parts.extend(reader.parts(&name, source).at(&name)?);
    }
    let mut joined = reader.join(parts)?;
    terminal::note_all(std::mem::take(&mut joined.parsed.notes.remarks));
    Ok(joined)
}

/// How messages refer to all the files.
fn table_name(args: &Check) -> String {
    match &args.data[..] {
        [first, others @ ..] if !others.is_empty() => format!("{} and {} more", files::name(first), others.len()),
        paths => paths.iter().map(|path| files::name(path)).collect(),
    }
}

/// How a report refers to them. Python hands a table over as a file of its own.
fn input_name(args: &Check) -> String {
    if args.from_python && args.data == [Path::new("data")] { "a table from Python".into() } else { table_name(args) }
}

/// Reads one search's rows and models.
fn read_work(args: &Check, spec: &SearchSpec, data: Vec<Named<Source>>, models: &[Named<Bytes>]) -> Result<Work> {
    let mut spec = spec.clone();
    if args.revise {
        spec.revisions = Revisions::Replace;
    }
    let models = models
        .iter()
        .map(|(name, bytes)| {
            Ok((name.clone(), read_models(bytes, &spec.input, &spec.limits).and_then(ModelSpec::all_of).at(name)?))
        })
        .collect::<Result<Vec<_>>>()?;
    let Joined { parsed, revisions, .. } =
        read_table(&spec, models.iter().flat_map(|(_, models)| models.clone()).collect(), data)?;
    if parsed.frame.is_empty() {
        refuse!("the data has no rows");
    }
    args.reserve_columns(&mut spec, &parsed.frame.names);
    let revisions = revisions.into_iter().map(|Part { name, parsed }| (name, parsed));
    let data = Vec::from_iter([(table_name(args), parsed)].into_iter().chain(revisions));
    Ok(Work { spec: Arc::new(spec), models, data })
}

/// A wrong name is refused before any work is done.
fn returns_format(path: &Path, config: &Config) -> Result<SeriesFormat> {
    match path.extension().and_then(|extension| SeriesFormat::of_extension(extension.to_str()?)) {
        _ if config.searches.len() > 1 => refuse!("--returns writes the models of one search; choose it with --search"),
        Some(format) => Ok(format),
        None => refuse!("--returns {}: the name must end in .csv, .parquet or .arrow", path.display()),
    }
}

pub fn run(args: &Check) -> Result<()> {
    let mut config = match (&args.config, args.table.kind) {
        (Some(path), _) => files::load_config(path)?,
        (None, Some(kind)) => args.table.config(kind, &args.overrides)?,
        (None, None) => args.table.description_config()?,
    };
    args.overrides.apply(&mut config)?;
    let settings = args.input.settings()?;
    for spec in &mut config.searches {
        spec.input = spec.input.overridden_by(&settings);
    }
    if let Some(name) = &args.search {
        let hint = suggest(name, config.searches.iter().map(SearchSpec::name));
        config.searches.retain(|spec| spec.name == *name);
        if config.searches.is_empty() {
            refuse!("the config has no search `{name}`; {hint}");
        }
    }
    let table = args.per_model.as_deref().map(|path| Destination::new(path, config.searches.len() > 1)).transpose()?;
    let returns =
        args.returns.as_deref().map(|path| returns_format(path, &config).map(|format| (path, format))).transpose()?;
    let data = args.data.iter().map(|path| files::open_all(path)).collect::<Result<Vec<_>>>()?.concat();
    if args.config.is_none() && args.table.kind.is_none() {
        return describe::run(args, &read_table(&config.searches[0], Vec::new(), data)?.parsed, &table_name(args));
    }
    let models = files::each(&args.models, files::read)?;
    let results = config.searches.iter().zip(std::iter::repeat_n(data, config.searches.len()));
    let results = results.map(|(spec, data)| read_work(args, spec, data, &models)?.check(args, table.as_ref()));
    let results = results.collect::<Result<Vec<_>>>()?;

    if let Some(table) = table {
        table.write(results.iter().filter_map(|checked| checked.per_model.as_ref()))?;
    }
    if let Some(((path, format), Whole { search, .. })) = returns.zip(results[0].whole.as_ref()) {
        let part = search.part();
        files::write(path, format.encode(&part.scores_of(0..part.listed.len()).all_rows()?)?)?;
    }
    if let Some(path) = &args.summary {
        files::write(path, results.iter().map(|checked| checked.summary.to_json() + "\n").collect::<String>())?;
    }
    if let Some(path) = &args.json_file {
        files::write(
            path,
            String::from_iter(results.iter().map(|checked| terminal::json_line(&checked.report) + "\n")),
        )?;
    }
    if let Some(path) = &args.report {
        files::write(path, html_report::render(&results, &input_name(args), args.report_models, &args.audience())?)?;
    }
    let printed = results.iter().try_for_each(|checked| {
        terminal::print_report(&checked.report, &checked.top, &checked.audits, args.json, &args.audience())
    });
    let refusals = results.iter().flat_map(|checked| checked.refusals.clone()).collect();
    // The process is about to end, and freeing a large search piece by piece only delays that.
    std::mem::forget(results);
    printed.and(Error::all(refusals))
}
