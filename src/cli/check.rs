//! `check`: the daemon's engine, run once over files.

use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use serde_json::json;

use super::args::{Check, TableFlags};
use super::files::Named;
use super::terminal::{self, Bar};
use super::{describe, files, html_report, load_config, per_model};
use crate::base::error::{At, Error, ErrorKind, Remedy, Result, refuse};
use crate::base::frame::Frame;
use crate::base::names::{Names, suggest};
use crate::daemon::AuditRun;
use crate::input::{Joined, Parsed, Part, Reader, Source, read_models};
use crate::search::{Delivery, Disclosure, Progress, Report, Search};
use crate::spec::{Config, Kind, ModelSpec, Revisions, SearchSpec};
use crate::store::PvalueHistory;
use crate::view::AuditAccount;

impl TableFlags {
    /// The config that these flags stand for: every column is a model.
    fn config(&self, kind: Kind) -> Result<Config> {
        let benchmark = match (&self.benchmark, kind) {
            (_, Kind::Forecast | Kind::Position) if self.target.is_none() => {
                refuse!("--kind {kind} needs --target, the column of outcomes")
            }
            (Some(column), _) => json!({ kind.to_string(): column }),
            (None, Kind::Loss) => refuse!("--kind loss needs --benchmark, the column of the benchmark's losses"),
            (None, Kind::Forecast) => json!({ "regressors": [] }),
            (None, Kind::Equity) => json!({ "returns": "0" }),
            (None, _) => json!({ kind.to_string(): "0" }),
        };
        let search = json!({
            "name": "check", "time": self.time, "target": self.target, "score": self.score, "cost": self.cost,
            "horizon": self.horizon, "level": self.level, "benchmark": benchmark,
            "models": [{ "columns": { "of": ["*"], "except": self.except, "kind": kind } }],
        });
        let (config, problems) = Config::inspect_value(json!({ "search": search }));
        Error::all(problems).map(|()| config)
    }

    /// One that reads the table as any kind would.
    fn description_config(&self) -> Result<Config> {
        let models = [json!({ "columns": { "of": ["*"], "except": self.except, "kind": Kind::Forecast } })];
        let (config, problems) =
            Config::inspect_value(json!({ "search": { "name": "check", "time": self.time, "models": models } }));
        Error::all(problems).map(|()| config)
    }

    /// Keeps the columns that the target and the benchmark read from becoming models too.
    fn reserve_columns(&self, spec: &mut SearchSpec, columns: &Names) {
        let features = Default::default();
        let scope = crate::expr::Scope::new(&features, Some(columns), spec.limits.sizes());
        let Some(models) = spec.models.first_mut().and_then(|model| model.columns.as_mut()) else { return };
        for expr in self.benchmark.iter().chain(&self.target).filter_map(|text| scope.bind(text).ok()) {
            expr.columns(&mut |name| models.except.0.push(name.clone()));
        }
    }
}

/// Reads files as the one table that `spec` and some further `models` need.
pub fn read_table(spec: &SearchSpec, models: Vec<ModelSpec>, data: Vec<Named<Source>>) -> Result<Joined> {
    let mut reader = Reader::new(&Search::blank(Arc::new(spec.clone())));
    reader.declarations = models;
    reader.numbers_rows = data.len() == 1;
    let mut parts = Vec::new();
    for (name, source) in data {
        parts.extend(reader.parts(&name, source).at(&name)?);
    }
    let mut joined = reader.join(parts)?;
    for remark in std::mem::take(&mut joined.parsed.notes.remarks) {
        terminal::say(format_args!("note: {remark}"));
    }
    Ok(joined)
}

/// How messages refer to all the files.
fn table_name(args: &Check) -> String {
    match &args.data[..] {
        [first, others @ ..] if !others.is_empty() => format!("{} and {} more", files::name(first), others.len()),
        paths => paths.iter().map(|path| files::name(path)).collect(),
    }
}

/// A search with its models declared, ready for the first file.
fn start(spec: &Arc<SearchSpec>, models: &[Named<Vec<ModelSpec>>], (name, first): &Named<Parsed>) -> Result<Search> {
    let mut search = Search::expecting(spec.clone(), Some(first.frame.names.clone()));
    search
        .admit_first_config()
        .and_then(|config| search.apply(config, &|_| ()))
        .map_err(|error| first.notes.explain(error))
        .at(format_args!("{} on {name}", spec.place()))?;
    for (name, models) in models {
        let delivery = Delivery { models: models.clone(), ..Delivery::default() };
        search.apply(delivery, &|_| ()).map_err(|error| first.notes.explain(error)).at(name)?;
    }
    Ok(search)
}

fn feed(search: &mut Search, frame: Frame, progress: Progress) -> Result<()> {
    let advise = |remedy: &Remedy| {
        (*remedy == Remedy::Revise)
            .then(|| "If this file is the right one, pass --revise, or set revisions = \"replace\"".into())
    };
    let admitted = search.admit_observations(frame, search.spec.revisions).map_err(|error| error.advising(advise))?;
    search.apply(admitted, progress).map(drop)
}

/// The p-values that a daemon would have shown along the way. Classical schemes have none.
fn pvalue_history(
    mut search: Search,
    data: &[Named<Parsed>],
    scored: usize,
    progress: Progress,
) -> Result<PvalueHistory> {
    let mut pvalue_history = PvalueHistory::default();
    if !search.spec.definition.bootstrap.scheme.streams() {
        return Ok(pvalue_history);
    }
    for (_, Parsed { frame, .. }) in data {
        let (from, until) = search.spec.definition.span(frame.axis)?;
        let inside =
            frame.times.partition_point(|&time| time < from)..frame.times.partition_point(|&time| time <= until);
        let stored = frame.times.partition_point(|&time| Some(time) <= search.history.last_time());
        let ends = inside.step_by((scored / 100).max(1)).filter(|&end| end > stored).chain([frame.len()]);
        let mut start = 0;
        for end in ends {
            feed(&mut search, frame.slice(start..end), progress)?;
            pvalue_history.record(&search.summary().report());
            start = end;
        }
    }
    Ok(pvalue_history)
}

/// One search, after all the data.
pub struct Checked {
    pub search: Search,
    pub report: Report,
    pub pvalue_history: PvalueHistory,
    pub audits: Vec<AuditAccount>,
    /// Why audits were refused, if that was for their size.
    refusals: Vec<Error>,
}

fn run_search(args: &Check, spec: &SearchSpec, data: Vec<Named<Source>>, models: &[Named<Bytes>]) -> Result<Checked> {
    let mut spec = spec.clone();
    if args.revise {
        spec.revisions = Revisions::Replace;
    }
    let models = models
        .iter()
        .map(|(name, bytes)| Ok((name.clone(), read_models(bytes, &spec.input, &spec.limits).at(name)?)))
        .collect::<Result<Vec<_>>>()?;
    let Joined { parsed, revisions, .. } =
        read_table(&spec, models.iter().flat_map(|(_, models)| models.clone()).collect(), data)?;
    if parsed.frame.is_empty() {
        refuse!("the data has no rows");
    }
    args.table.reserve_columns(&mut spec, &parsed.frame.names);
    let revisions = revisions.into_iter().map(|Part { name, parsed }| (name, parsed));
    let data = Vec::from_iter([(table_name(args), parsed)].into_iter().chain(revisions));
    let first = &data[0];
    let spec = Arc::new(spec);
    let rows = data.iter().map(|(_, parsed)| parsed.frame.len()).sum::<usize>();
    let mut search = start(&spec, &models, first)?;
    let again =
        args.report.as_ref().map(|_| start(&spec, &models, first).map(|search| (search, data.clone()))).transpose()?;

    let passes = 1 + usize::from(again.is_some() || !spec.definition.bootstrap.scheme.streams());
    let bar = Bar::new(spec.name.clone(), passes * rows, args.progress_lines);
    let progress = |rows| bar.advance(rows);
    for (name, Parsed { frame, notes }) in data {
        feed(&mut search, frame, &progress).map_err(|error| notes.explain(error)).at(name)?;
    }
    search.resample(&progress)?;
    search.set_clock(SystemTime::now());
    let mut report = search.report();
    let mut pvalue_history = again.map_or(Ok(PvalueHistory::default()), |(search, data)| {
        pvalue_history(search, &data, report.scored, &progress)
    })?;
    pvalue_history.record(&report);
    drop(bar);
    report.advise(search.best_model(&report).advice()?);
    let mut checked = Checked { search, report, pvalue_history, audits: Vec::new(), refusals: Vec::new() };
    if !args.no_audits {
        checked.run_audits(args.progress_lines);
    }
    Ok(checked)
}

impl Checked {
    fn run_audits(&mut self, progress_lines: bool) {
        let spec = &self.search.spec;
        for (kind, _) in spec.audits.configured() {
            let bar = Bar::new(format!("{} {kind}", spec.name), 1, progress_lines);
            let run = AuditRun::new(&self.search.snapshot(), kind, &|steps| bar.step_of(steps));
            run.show(kind, &mut self.report, Disclosure::Everything);
            self.audits.push(run.account(kind, &self.report, Disclosure::Everything));
            let refusal = run.result.err().filter(|error| error.kind() != ErrorKind::Invalid);
            self.refusals.extend(refusal.map(|error| error.at(format_args!("audit.{kind}")).at(spec.place())));
        }
    }
}

pub fn run(args: &Check) -> Result<()> {
    let mut config = match (&args.config, args.table.kind) {
        (Some(path), _) => load_config(path)?,
        (None, Some(kind)) => args.table.config(kind)?,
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
    let write_table = args.per_model.as_deref().map(per_model::writer).transpose()?;
    let data = args.data.iter().map(|path| files::open_all(path)).collect::<Result<Vec<_>>>()?.concat();
    if args.config.is_none() && args.table.kind.is_none() {
        return describe::run(args, &read_table(&config.searches[0], Vec::new(), data)?.parsed, &table_name(args));
    }
    let models = files::each(&args.models, files::read)?;
    let results = config.searches.iter().zip(std::iter::repeat_n(data, config.searches.len()));
    let results = results.map(|(spec, data)| run_search(args, spec, data, &models)).collect::<Result<Vec<_>>>()?;

    if let Some(write) = write_table {
        let rows = results
            .iter()
            .flat_map(|checked| checked.search.models().into_iter().map(|model| (&*checked.report.search, model)));
        write(&Vec::from_iter(rows), results.len() > 1)?;
    }
    if let Some(path) = &args.summary {
        files::write(
            path,
            results.iter().map(|checked| checked.search.summary().to_json() + "\n").collect::<String>(),
        )?;
    }
    if let Some(path) = &args.json_file {
        files::write(
            path,
            String::from_iter(results.iter().map(|checked| terminal::json_line(&checked.report) + "\n")),
        )?;
    }
    if let Some(path) = &args.report {
        files::write(path, html_report::render(&results, args.report_models)?)?;
    }
    let printed = results.iter().try_for_each(|checked| {
        terminal::print_report(&checked.report, &checked.search.top(5), &checked.audits, args.json)
    });
    let refusals = results.iter().flat_map(|checked| checked.refusals.clone()).collect();
    // The process is about to end, and freeing a large search piece by piece only delays that.
    std::mem::forget(results);
    printed.and(Error::all(refusals))
}
