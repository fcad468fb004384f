//! Following a config, at a start or a reload. Planning may fail and changes nothing, so that all of a
//! daemon's searches can be planned before any is changed.

use std::sync::Arc;
use std::time::Instant;

use indexmap::IndexMap;

use super::payload::{self, Stored};
use super::settings::{Differences, Requested};
use super::{JournalledSearch, Origin};
use crate::base::error::Result;
use crate::base::memory::Claim;
use crate::search::{Entry, Receipt, Record, Search, Staged};
use crate::spec::SearchSpec;

/// The entries of a search that has accepted nothing: its settings, and its config's features and models.
const OPENING_ENTRIES: u64 = 2;

pub struct ConfigPlan {
    change: Change,
    /// The memory that the change will take.
    _claim: Arc<Claim>,
}

enum Change {
    /// Nothing has been accepted, so this search takes the place of the old one.
    Replace(Box<Search>),
    Extend {
        spec: Arc<SearchSpec>,
        staged: Box<Staged>,
    },
}

/// What following a config has done.
pub struct Followed {
    /// The receipt for the config's new features and models.
    pub receipt: Receipt,
    pub has_changed: bool,
}

impl JournalledSearch {
    fn has_accepted_input(&self) -> bool {
        match &self.disk {
            Some(disk) => disk.journal.end().records > 0,
            None => self.search.contents().ledger.last_entry > OPENING_ENTRIES,
        }
    }

    /// The search must accept nothing between this and [`Self::follow_config`].
    pub fn plan_config(&self, spec: Arc<SearchSpec>) -> Result<ConfigPlan> {
        let search = &self.search;
        // Results that were computed under the same settings stay valid.
        let spec = if spec == *search.spec() { search.spec().clone() } else { spec };
        let claim = self.budget().claim();
        let limits = spec.limits.charged_to(&claim);
        let change = if self.has_accepted_input() {
            Differences::between(&search.spec().definition, &search.contents().catalog.features, &spec).refuse()?;
            search.check_spec(&spec)?;
            let staged = search.stage(search.admit_config(&spec)?.into(), &limits, &|_| ())?;
            Change::Extend { spec, staged: staged.into() }
        } else {
            let fresh = Search::start(spec, Some(jiff::Timestamp::now()))?;
            limits.check_growth(search.footprint(), fresh.footprint())?;
            Change::Replace(fresh.into())
        };
        Ok(ConfigPlan { change, _claim: claim })
    }

    /// Only a failed write can make this fail.
    pub fn follow_config(&mut self, plan: ConfigPlan, origin: Origin) -> Result<Followed> {
        let before = self.search.spec().clone();
        let receipt = match plan.change {
            Change::Replace(search) => {
                self.replace(*search);
                Receipt::default()
            }
            Change::Extend { spec, staged } => {
                let receipt = self.extend(*staged, origin)?;
                self.search.set_spec(spec);
                receipt
            }
        };
        Ok(Followed { has_changed: receipt.entry.is_some() || !Arc::ptr_eq(&before, self.search.spec()), receipt })
    }

    /// Nothing is written until the search accepts input, so a mistake in its config can still be corrected.
    fn replace(&mut self, mut search: Search) {
        if let Some(disk) = &mut self.disk {
            let spec = search.spec().clone();
            let encode = |record: Record| match record.entry {
                Entry::Settings => {
                    let Requested { settings, .. } = Requested::new(&spec, None, &IndexMap::new());
                    disk.settings = settings.clone();
                    payload::encode_settings(settings, record.provenance)
                }
                _ => payload::encode(Stored { record, file: None }, &mut disk.columns),
            };
            disk.unwritten = search.records_mut().drain(..).map(encode).collect();
        }
        self.account.set(search.footprint());
        self.search = search;
    }

    fn extend(&mut self, staged: Staged, origin: Origin) -> Result<Receipt> {
        if !staged.is_void() {
            let entry = staged.entry.clone();
            return self.commit_durably(staged, vec![(entry, origin)], Instant::now());
        }
        // The settings of a rebuild.
        if let Some(disk) = self.disk.as_mut().filter(|disk| !disk.unwritten.is_empty()) {
            disk.append_durably(None)?;
        }
        Ok(Receipt::default())
    }
}
