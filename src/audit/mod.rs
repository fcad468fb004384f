//! Analyses that refit on resamples, and so are too slow for every row.
//!
//! Each is configured by a table under `[search.audit]`, and runs on a [`Snapshot`].
//!
//! ```
//! use realitycheck::{Config, Frame, Search, audit};
//!
//! let config = Config::from_toml(
//!     r#"
//!     [[search]]
//!     name = "pair"
//!     models = [{ returns = "x" }, { returns = "x - 1" }]
//!     [search.audit.confidence_set]
//!     "#,
//! )?;
//! let mut search = Search::new(&config.searches()[0])?;
//! search.observe(Frame::new((0..99).collect(), [("x", (0..99).map(|t| f64::from(t).sin()).collect())])?)?;
//!
//! let result = audit::run(&search.snapshot(), "confidence_set")?;
//! assert_eq!(result["included"], serde_json::json!(["x"]));
//! # Ok::<(), realitycheck::Error>(())
//! ```

mod augmentation;
mod confidence_set;
mod linear;
mod max_r2;
mod mining;
mod mixed_window;
mod refit;
mod sample;
mod subsampling;

pub use mining::{Distribution, Fit, Mining};
use serde_json::Value;

use crate::base::error::{At, Error, Result, fault};
use crate::base::names::excerpt;
use crate::search::Snapshot;

/// Told that one more step is done, and how many there are.
pub(crate) type StepProgress<'a> = &'a (dyn Fn(usize) + Sync);

/// Runs the audit `name` with the settings of the search's config.
///
/// The result is the JSON that a report shows under `audits.<name>`; docs/audits.md lists its fields.
pub fn run(snapshot: &Snapshot, name: &str) -> Result<Value> {
    run_with(snapshot, name, &|_| ())
}

/// What the audits' tables name that the search lacks. This reads no rows.
pub(crate) fn problems(snapshot: &Snapshot) -> Vec<Error> {
    let (Ok(scope), audits) = (snapshot.scope(), &snapshot.spec.audits) else { return Vec::new() };
    let mut outcomes = Vec::new();
    if let Some(settings) = &audits.max_r2 {
        let names = [&settings.of, &settings.free].map(|list| scope.candidates(list, &[]).map(drop));
        outcomes
            .extend(names.into_iter().chain([snapshot.target().map(drop)]).map(|outcome| outcome.at("audit.max_r2")));
    }
    if let Some(settings) = &audits.subsampling {
        outcomes.extend(
            [scope.bind(&settings.regressor), snapshot.target()]
                .map(|outcome| outcome.map(drop).at("audit.subsampling")),
        );
    }
    let factor_targets = audits.augmentation.iter().flat_map(|settings| settings.factor_targets.iter());
    outcomes.extend(factor_targets.map(|text| scope.bind(text).map(drop).at("audit.augmentation")));
    outcomes.into_iter().filter_map(Result::err).collect()
}

pub(crate) fn run_with(snapshot: &Snapshot, name: &str, progress: StepProgress) -> Result<Value> {
    let audits = &snapshot.spec.audits;
    let result = match name {
        "max_r2" => audits.max_r2.as_ref().map(|settings| max_r2::run(snapshot, settings, progress)),
        "refit" => audits.refit.as_ref().map(|settings| refit::run(snapshot, settings, progress)),
        "augmentation" => audits.augmentation.as_ref().map(|settings| augmentation::run(snapshot, settings, progress)),
        "subsampling" => audits.subsampling.as_ref().map(|settings| subsampling::run(snapshot, settings, progress)),
        "confidence_set" => {
            audits.confidence_set.as_ref().map(|settings| confidence_set::run(snapshot, settings, progress))
        }
        _ => None,
    };
    result.ok_or_else(|| fault!(Invalid, "the search has no table [search.audit.{}]", excerpt(name)))?
}
