//! Takes one search of `check` through its rows: whole, or in batches if it has many models.

use std::sync::Arc;
use std::time::SystemTime;

use super::args::Check;
use super::files::Named;
use super::per_model::{Destination, Rows};
use super::terminal::{self, Bar};
use crate::base::error::{At, Error, ErrorKind, Remedy, Result};
use crate::base::frame::Frame;
use crate::base::numbers::counted;
use crate::daemon::AuditRun;
use crate::engine::Progress;
use crate::input::Parsed;
use crate::results::{AdviceSample, Disclosure, ModelResult, Part, PvaluePoint, Report, Results, Snapshot, Summary};
use crate::search::{Delivery, ModelBatches, Receipt, Search};
use crate::spec::{BlockLength, ModelSpec, SearchSpec};
use crate::view::AuditAccount;

/// The models that the terminal lists.
const TOP: usize = 5;

/// All that one search is given.
pub struct Work {
    pub spec: Arc<SearchSpec>,
    /// The models beside the config's.
    pub models: Vec<Named<Vec<ModelSpec>>>,
    /// The table, and then its revisions.
    pub data: Vec<Named<Parsed>>,
}

/// One search, after all the data.
pub struct Checked {
    pub summary: Summary,
    pub report: Report,
    pub top: Vec<ModelResult>,
    /// The rows of the per-model table, if they were asked for.
    pub per_model: Option<Rows>,
    /// `None` if the search ran in batches.
    pub whole: Option<Whole>,
    pub audits: Vec<AuditAccount>,
    /// Why audits were refused, if that was for their size.
    pub refusals: Vec<Error>,
}

/// What the HTML report draws from.
pub struct Whole {
    pub search: Search,
    pub pvalue_history: Vec<PvaluePoint>,
}

fn feed(search: &mut Search, frame: Frame, progress: Progress) -> Result<Receipt> {
    let advise = |remedy: &Remedy| {
        (*remedy == Remedy::Revise)
            .then(|| "If this file is the right one, pass --revise, or set revisions = \"replace\"".into())
    };
    let admitted = search.admit_observations(frame, search.spec().revisions).map_err(|error| error.advising(advise))?;
    search.apply(admitted, progress)
}

/// The p-values that a daemon would have shown along the way.
fn pvalue_history(search: &Search, report: &Report, progress: Progress) -> Result<Vec<PvaluePoint>> {
    let Some(last) = PvaluePoint::of_report(report) else { return Ok(Vec::new()) };
    let mut points = search.snapshot().pvalues_before(&last, progress)?;
    points.push(last);
    Ok(points)
}

/// Returns a note for each revision.
fn feed_all(search: &mut Search, data: Vec<Named<Parsed>>, progress: Progress) -> Result<Vec<String>> {
    let mut remarks = Vec::new();
    for (name, Parsed { frame, notes }) in data {
        let Receipt { changed_values, blanked_values, .. } =
            feed(search, frame, progress).map_err(|error| notes.explain(error)).at(&name)?;
        if changed_values + blanked_values > 0 {
            remarks.push(format!("{name} changed {}, and blanked {blanked_values}.", counted(changed_values, "value")));
        }
    }
    search.set_clock(SystemTime::now());
    Ok(remarks)
}

impl Work {
    pub fn check(mut self, args: &Check, table: Option<&Destination>) -> Result<Checked> {
        if self.spec.has_auto_block {
            let advised = self.advised_block()?;
            Arc::make_mut(&mut self.spec).set_block(advised.map(BlockLength::Rows));
        }
        let declarations = self.spec.models.iter().chain(self.models.iter().flat_map(|(_, models)| models));
        match ModelBatches::are_needed(&self.spec, declarations, &self.data[0].1.frame.names) {
            true if args.report.is_none() && args.returns.is_none() => self.in_batches(args, table),
            true => self.whole(args, table).map_err(|error| match error.kind() {
                ErrorKind::TooLarge if args.report.is_some() => error.at("--report needs all models in memory at once"),
                ErrorKind::TooLarge => error.at("--returns needs all models in memory at once"),
                _ => error,
            }),
            false => self.whole(args, table),
        }
    }

    /// The advice for all the search's models, so that its shards agree on it.
    fn advised_block(&self) -> Result<Option<f64>> {
        let mut unsharded = Self { spec: self.spec.clone(), models: self.models.clone(), data: self.data.clone() };
        Arc::make_mut(&mut unsharded.spec).definition.shard = None;
        Ok(unsharded.into_batches(drop)?.advice_sample()?.counsel()?.block)
    }

    fn rows(&self) -> usize {
        self.data.iter().map(|(_, parsed)| parsed.frame.len()).sum()
    }

    /// How messages refer to the config.
    fn config_place(&self) -> String {
        format!("{} on {}", self.spec.place(), self.data[0].0)
    }

    /// A search with the config's features, and with its models if `has_models`.
    fn configured(&self, has_models: bool) -> Result<Search> {
        let (_, first) = &self.data[0];
        let mut search = Search::expecting(self.spec.clone(), Some(first.frame.names.clone()));
        let config = search.admit_first_config();
        let config = config.map(|config| if has_models { config } else { Delivery { models: Vec::new(), ..config } });
        let applied = config.and_then(|config| search.apply(config, &|_| ()));
        applied.map_err(|error| first.notes.explain(error)).at(self.config_place())?;
        Ok(search)
    }

    /// A search with all its models declared, ready for the first file.
    fn start(&self) -> Result<Search> {
        let mut search = self.configured(true)?;
        for (name, models) in &self.models {
            let delivery = Delivery { models: models.clone(), ..Delivery::default() };
            search.apply(delivery, &|_| ()).map_err(|error| self.data[0].1.notes.explain(error)).at(name)?;
        }
        Ok(search)
    }

    fn whole(self, args: &Check, table: Option<&Destination>) -> Result<Checked> {
        let mut search = self.start()?;
        let passes = 1 + usize::from(args.report.is_some() || !self.spec.definition.bootstrap.scheme.streams());
        let bar = Bar::new(self.spec.name.clone(), passes * self.rows(), args.progress_lines);
        let progress = |rows| bar.advance(rows);
        terminal::note_all(feed_all(&mut search, self.data, &progress)?);
        search.resample(&progress)?;
        let results = search.full_results(TOP);
        let pvalue_history = match args.report {
            Some(_) => pvalue_history(&search, &results.report, &progress)?,
            None => Vec::new(),
        };
        drop(bar);
        let mut checked = Checked::new(results, &search.part().advice_sample(), &self.spec)?;
        checked.per_model = table.map(|table| table.hold(&self.spec.name, &search.models()));
        checked.run_audits(args, &self.spec, || Ok(search.snapshot()))?;
        Ok(Checked { whole: Some(Whole { search, pvalue_history }), ..checked })
    }

    /// `remark` gets the notes on the revisions.
    fn into_batches(self, remark: fn(Vec<String>)) -> Result<ModelBatches> {
        let mut search = self.configured(false)?;
        let config = (self.config_place(), self.spec.models.clone());
        let notes = self.data[0].1.notes.clone();
        remark(feed_all(&mut search, self.data, &|_| ())?);
        let mut batches = ModelBatches::new(search);
        for (place, models) in [config].iter().chain(&self.models) {
            batches.declare(models).map_err(|error| notes.explain(error)).at(place)?;
        }
        batches.screen().map(|()| batches)
    }

    fn in_batches(self, args: &Check, table: Option<&Destination>) -> Result<Checked> {
        let spec = self.spec.clone();
        let batches = self.into_batches(terminal::note_all)?;
        let passes = batches.count() * if spec.definition.bootstrap.scheme.streams() { 1 } else { 2 };
        let bar = Bar::new(spec.name.clone(), passes * batches.rows(), args.progress_lines);
        let mut spool = table.map(|table| table.spool(&spec.name)).transpose()?;
        let keep = |batch: &Part| spool.as_mut().map_or(Ok(()), |spool| spool.push(&batch.unfinished_rows()));
        let (results, standings) = batches.score(TOP, keep, &|rows| bar.advance(rows))?;
        drop(bar);
        let mut checked = Checked::new(results, &batches.advice_sample()?, &spec)?;
        checked.per_model = spool.map(|spool| spool.finish(standings)).transpose()?;
        checked.run_audits(args, &spec, || batches.snapshot())?;
        Ok(checked)
    }
}

impl Checked {
    fn new(
        Results { summary, mut report, top, .. }: Results,
        sample: &AdviceSample,
        spec: &SearchSpec,
    ) -> Result<Self> {
        report.advise(sample.counsel()?, spec.definition.bootstrap.block);
        Ok(Self { summary, report, top, per_model: None, whole: None, audits: Vec::new(), refusals: Vec::new() })
    }

    fn run_audits(
        &mut self,
        args: &Check,
        spec: &SearchSpec,
        snapshot: impl FnOnce() -> Result<Snapshot>,
    ) -> Result<()> {
        let audits = spec.audits.configured();
        if args.no_audits || audits.is_empty() {
            return Ok(());
        }
        let snapshot = Snapshot { effective_trials: self.report.effective_trials, ..snapshot()? };
        for (kind, _) in audits {
            let bar = Bar::new(format!("{} {kind}", spec.name), 1, args.progress_lines);
            let run = AuditRun::new(&snapshot, kind, &|steps| bar.step_of(steps));
            run.show(kind, &mut self.report, Disclosure::Everything);
            self.audits.push(run.account(kind, &self.report, Disclosure::Everything));
            let refusal = run.result.err().filter(|error| error.kind() != ErrorKind::Invalid);
            self.refusals.extend(refusal.map(|error| error.at(format_args!("audit.{kind}")).at(spec.place())));
        }
        Ok(())
    }
}
