//! Brings a daemon's searches in line with a config. A start is the same, from no searches.
//!
//! Every search's change is planned first, and none is made unless all can be.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde::Serialize;

use super::handle::PlannedConfig;
use super::running::{self, RunningSearch};
use super::threads::lock;
use super::{Daemon, Served, machine};
use crate::base::error::{At, Error, ErrorKind, Result, fault, refuse};
use crate::base::numbers::bytes;
use crate::history::EntryNumber;
use crate::search::{Receipt, Search};
use crate::spec::{Config, SearchSpec};
use crate::store::{ConfigPlan, Followed, JournalledSearch, Options, Origin, StateFolder};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Started,
    Changed,
    Unchanged,
    Stopped,
    /// It still cannot be recovered.
    Broken,
}

/// What a reload did to one search.
#[derive(Serialize)]
pub struct Reloaded {
    search: String,
    change: Change,
    /// The entry of the search's new features and models.
    entry: Option<EntryNumber>,
    accepted_models: usize,
}

enum Plan {
    Start(Box<JournalledSearch>, ConfigPlan),
    Continue(PlannedConfig),
    /// Its stored state keeps it from starting, which must not keep the others.
    Broken(Error),
}

fn find<'a>(running: &'a [RunningSearch], name: &str) -> Option<&'a RunningSearch> {
    running.iter().find(|search| search.handle.name == name)
}

impl Daemon {
    /// Reads the config again and follows it, by the rules of a start without `--rebuild`.
    pub fn reload(&self, read: impl FnOnce() -> Result<Config>, reason: Option<&str>) -> Result<Vec<Reloaded>> {
        let options = Options { rebuild: false, ..self.settings.store };
        let outcome = self.follow(read, options, &Origin::config(reason));
        self.has_failed_to_reload.store(outcome.is_err(), Ordering::Relaxed);
        match &outcome {
            Ok(_) => tracing::info!("reloaded the config"),
            Err(error) => tracing::error!("the config was not reloaded: {error}"),
        }
        outcome
    }

    pub(super) fn follow(
        &self,
        read: impl FnOnce() -> Result<Config>,
        options: Options,
        origin: &Origin,
    ) -> Result<Vec<Reloaded>> {
        let mut guard = lock(&self.running);
        let running = guard.as_mut().ok_or_else(|| fault!(Unavailable, "the daemon is stopping"))?;
        // Under the lock, so that of two reloads the one that read the newer file comes last.
        let config = read()?;
        let old_limit = self.budget.limit();
        self.budget.set_limit(config.limits.memory_bytes.map_or_else(machine::usable_memory, |limit| limit as f64));
        let plans = self.check_lowered_limit(&config, running, old_limit).and_then(|()| {
            machine::fit_pages(config.searches.len(), self.budget.limit());
            self.plan(&config, running, options)
        });
        let plans = plans.inspect_err(|_| self.budget.set_limit(old_limit))?;

        let mut reloaded = Vec::new();
        let mut failures = Vec::new();
        for (spec, plan) in config.searches.iter().zip(plans) {
            match self.carry_out(&spec.name, plan, running, origin.clone()).at(spec.place()) {
                Ok(outcome) => reloaded.push(outcome),
                Err(error) => failures.push(error),
            }
        }
        let handles = config.searches.iter().filter_map(|spec| find(running, &spec.name));
        let searches = handles.map(|search| (search.handle.name.clone(), search.handle.clone())).collect();
        let broken = reloaded.iter().filter(|line| line.change == Change::Broken).map(|line| line.search.clone());
        let served = Arc::new(Served { searches, broken: broken.collect(), limits: config.limits });
        let removed =
            Vec::from_iter(running.extract_if(.., |search| !served.searches.contains_key(&search.handle.name)));
        *lock(&self.served) = served;
        reloaded.extend(removed.iter().map(|search| Reloaded {
            search: search.handle.name.clone(),
            change: Change::Stopped,
            entry: None,
            accepted_models: 0,
        }));
        running::finish(removed);
        Error::all(failures).map(|()| reloaded)
    }

    /// Refuses a limit under which the searches that go on would not start again.
    fn check_lowered_limit(&self, config: &Config, running: &[RunningSearch], old_limit: f64) -> Result<()> {
        let staying = config.searches.iter().filter_map(|spec| find(running, &spec.name));
        let charged: f64 = staying.map(|search| search.handle.published().footprint).sum();
        let limit = self.budget.limit();
        if limit < old_limit.min(charged) {
            let [charged, limit] = [charged, limit].map(bytes);
            return Err(fault!(
                TooLarge,
                "the running searches take {charged}, so they would not start again under limits.memory_bytes ({limit})"
            ));
        }
        Ok(())
    }

    /// A plan for each search of the config, in its order.
    fn plan(&self, config: &Config, running: &[RunningSearch], options: Options) -> Result<Vec<Plan>> {
        let stored = Vec::from_iter(self.folder.iter().flat_map(StateFolder::stored));
        let check = |spec: &SearchSpec| self.check(spec, running, &stored).at(spec.place()).err();
        Error::all(config.searches.iter().filter_map(check).collect())?;

        // A running search takes no input once it has been asked, so the slow recoveries come first.
        let mut order = Vec::from_iter(config.searches.iter().enumerate());
        order.sort_by_key(|(_, spec)| match find(running, &spec.name) {
            None if stored.contains(&spec.name) => 0,
            Some(_) => 1,
            // Opening one makes its folder, and it has been checked.
            None => 2,
        });
        let mut plans = Vec::new();
        for (index, spec) in order {
            let plan = match find(running, &spec.name) {
                Some(search) => search.handle.plan_config(Arc::new(spec.clone())).map(Plan::Continue),
                None => self.open(Arc::new(spec.clone()), options),
            };
            plans.push((index, plan.at(spec.place())?));
        }
        plans.sort_by_key(|&(index, _)| index);
        let plans = Vec::from_iter(plans.into_iter().map(|(_, plan)| plan));
        self.check_breakage(config, &plans).map(|()| plans)
    }

    /// A daemon does not start if no search can, and a reload does not add a search that is broken.
    fn check_breakage(&self, config: &Config, plans: &[Plan]) -> Result<()> {
        let served = self.served();
        let is_start = served.searches.is_empty() && served.broken.is_empty();
        let starts_any = plans.iter().any(|plan| !matches!(plan, Plan::Broken(_)));
        let is_tolerated = |spec: &SearchSpec| (is_start && starts_any) || served.broken.contains(&spec.name);
        let refusal = |(spec, plan): (&SearchSpec, &Plan)| match plan {
            Plan::Broken(error) if !is_tolerated(spec) => Some(error.clone().at(spec.place())),
            _ => None,
        };
        Error::all(config.searches.iter().zip(plans).filter_map(refusal).collect())
    }

    /// What can be told without touching a search.
    fn check(&self, spec: &SearchSpec, running: &[RunningSearch], stored: &[String]) -> Result<()> {
        let scheme = spec.definition.bootstrap.scheme;
        spec.require_known_block().at(spec.place())?;
        if !scheme.streams() {
            refuse!(
                "the {scheme} bootstrap needs the sample size, so it is for `check`; use \"poisson\" or \"gaussian\""
            );
        }
        match running.iter().map(|search| &search.handle.name).find(|name| name.eq_ignore_ascii_case(&spec.name)) {
            // Where the file system ignores case, both would write to one journal.
            Some(name) if *name != spec.name => refuse!("it differs from the running `{name}` only in letter case"),
            None if !stored.contains(&spec.name) => Search::start(Arc::new(spec.clone()), None).map(drop),
            _ => Ok(()),
        }
    }

    fn open(&self, spec: Arc<SearchSpec>, options: Options) -> Result<Plan> {
        let journalled = match &self.folder {
            Some(folder) => match folder.open(spec.clone(), options, &self.budget) {
                Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Unavailable) => {
                    return Ok(Plan::Broken(error));
                }
                opened => opened?,
            },
            None => JournalledSearch::in_memory(spec.clone(), &self.budget),
        };
        let plan = journalled.plan_config(spec.clone())?;
        if let Some(inboxes) = &self.inboxes {
            inboxes.create(&spec.name)?;
        }
        Ok(Plan::Start(Box::new(journalled), plan))
    }

    fn carry_out(&self, name: &str, plan: Plan, running: &mut Vec<RunningSearch>, origin: Origin) -> Result<Reloaded> {
        let (change, receipt) = match plan {
            Plan::Start(mut journalled, plan) => {
                let Followed { receipt, .. } = journalled.follow_config(plan, origin)?;
                journalled.tidy();

                let audit_pool = self.audit_pool.clone();
                running.push(RunningSearch::start(*journalled, &self.metrics, audit_pool, self.inboxes.as_ref())?);
                (Change::Started, receipt)
            }
            Plan::Broken(error) => {
                tracing::error!(search = name, "not started: {error}");
                (Change::Broken, Receipt::default())
            }
            Plan::Continue(planned) => {
                let Followed { receipt, has_changed } = planned.follow(origin)?;
                (if has_changed { Change::Changed } else { Change::Unchanged }, receipt)
            }
        };
        Ok(Reloaded { search: name.into(), change, entry: receipt.entry, accepted_models: receipt.accepted_models })
    }
}
