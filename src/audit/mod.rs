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
mod overfitting;
mod progress;
mod refit;
mod sample;
mod subsampling;
mod walk_forward;

pub(crate) use augmentation::AugmentationResult;
pub(crate) use confidence_set::ConfidenceSetResult;
use indexmap::IndexMap;
pub(crate) use max_r2::MaxR2Result;
pub use mining::{Distribution, Fit, Mining};
pub(crate) use overfitting::OverfittingResult;
pub(crate) use progress::StepProgress;
pub(crate) use refit::RefitResult;
use serde::Serialize;
use serde_json::Value;
pub(crate) use subsampling::SubsamplingResult;
pub(crate) use walk_forward::{Picking, WalkForwardResult};

use crate::base::error::{At, Error, Result, fault};
use crate::base::names::excerpt;
use crate::results::{Disclosure, Snapshot};
use crate::spec::audits::{AuditKind, Audits};

/// Runs the audit `name` with the settings of the search's config.
///
/// The result is the JSON that a report shows under `audits.<name>`; docs/audits.md lists its fields.
pub fn run(snapshot: &Snapshot, name: &str) -> Result<Value> {
    let configured = snapshot.spec.audits.configured();
    let kind = configured.into_iter().map(|(kind, _)| kind).find(|kind| kind.to_string() == name);
    Ok(run_typed(snapshot, kind.ok_or_else(|| unconfigured(name))?, &|_| ())?.to_json())
}

fn unconfigured(name: &str) -> Error {
    fault!(Invalid, "the search has no table [search.audit.{}]", excerpt(name))
}

/// Why the audits could never run on a search of so many `models`. This reads no rows.
pub(crate) fn problems(snapshot: &Snapshot, models: usize) -> Vec<Error> {
    let spec = &snapshot.spec;
    let Audits { max_r2, refit, augmentation, subsampling, confidence_set, overfitting, .. } = &spec.audits;
    let mut outcomes = Vec::new();
    outcomes.extend(refit.iter().map(|settings| refit::check_size(spec, settings, models).at("audit.refit")));
    outcomes.extend(confidence_set.iter().map(|settings| {
        confidence_set::check_size(spec, settings, models, snapshot.scored).at("audit.confidence_set")
    }));
    outcomes.extend(max_r2.iter().map(|settings| max_r2::check(snapshot, settings).at("audit.max_r2")));
    outcomes.extend(overfitting.iter().map(|_| overfitting::check_score(spec).at("audit.overfitting")));
    if let Ok(scope) = snapshot.scope() {
        outcomes.extend(max_r2.iter().map(|_| snapshot.target().map(drop).at("audit.max_r2")));
        if let Some(settings) = subsampling {
            let names = [scope.bind(&settings.regressor), snapshot.target()];
            outcomes.extend(names.map(|outcome| outcome.map(drop).at("audit.subsampling")));
        }
        let factor_targets = augmentation.iter().flat_map(|settings| settings.factor_targets.iter());
        outcomes.extend(factor_targets.map(|text| scope.bind(text).map(drop).at("audit.augmentation")));
    }
    outcomes.into_iter().filter_map(Result::err).collect()
}

/// What one audit found.
#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum AuditResult {
    MaxR2(MaxR2Result),
    Refit(RefitResult),
    /// By model.
    Augmentation(IndexMap<String, AugmentationResult>),
    Subsampling(SubsamplingResult),
    ConfidenceSet(ConfidenceSetResult),
    Overfitting(OverfittingResult),
    WalkForward(WalkForwardResult),
}

impl AuditResult {
    pub fn to_json(&self) -> Value {
        serde_json::to_value(self).expect("a result is plain data")
    }

    /// With null for each field that names more models than `disclosure` allows.
    pub fn disclosing(&self, disclosure: Disclosure) -> Value {
        let mut result = self.to_json();
        let withhold = |result: &mut Value, fields: &[&str]| {
            for field in fields {
                result.get_mut(field).map(Value::take);
            }
        };
        match self {
            _ if disclosure == Disclosure::Everything => {}
            Self::MaxR2(mined) => {
                for size in mined.sizes.keys() {
                    withhold(&mut result[size], &["best", "min_t"]);
                }
            }
            Self::Refit(_) => {
                withhold(&mut result, &["statistics", "stepdown_pvalues", "inferior"]);
                if disclosure == Disclosure::NoIds {
                    withhold(&mut result, &["best", "superior"]);
                }
            }
            Self::Augmentation(models) => {
                result = models.keys().enumerate().map(|(index, id)| (numbered(index), result[id].take())).collect();
            }
            Self::ConfidenceSet(set) => {
                withhold(&mut result, &["included", "excluded", "pvalues"]);
                result["included_models"] = set.included.len().into();
            }
            Self::Overfitting(_) => withhold(&mut result, &["best"]),
            Self::WalkForward(_) => {
                for picking in result["picks"].as_array_mut().into_iter().flatten() {
                    withhold(picking, &["latest"]);
                }
            }
            Self::Subsampling(_) => {}
        }
        result
    }
}

/// What stands for the id of an audit's model.
pub(crate) fn numbered(index: usize) -> String {
    format!("model_{}", index + 1)
}

pub(crate) fn run_typed(snapshot: &Snapshot, kind: AuditKind, progress: StepProgress) -> Result<AuditResult> {
    fn settings<T>(table: &Option<T>, kind: AuditKind) -> Result<&T> {
        table.as_ref().ok_or_else(|| unconfigured(&kind.to_string()))
    }
    let Audits { max_r2, refit, augmentation, subsampling, confidence_set, overfitting, walk_forward } =
        &snapshot.spec.audits;
    Ok(match kind {
        AuditKind::MaxR2 => AuditResult::MaxR2(max_r2::run(snapshot, settings(max_r2, kind)?, progress)?),
        AuditKind::Refit => AuditResult::Refit(refit::run(snapshot, settings(refit, kind)?, progress)?),
        AuditKind::Augmentation => {
            AuditResult::Augmentation(augmentation::run(snapshot, settings(augmentation, kind)?, progress)?)
        }
        AuditKind::Subsampling => {
            AuditResult::Subsampling(subsampling::run(snapshot, settings(subsampling, kind)?, progress)?)
        }
        AuditKind::ConfidenceSet => {
            AuditResult::ConfidenceSet(confidence_set::run(snapshot, settings(confidence_set, kind)?, progress)?)
        }
        AuditKind::WalkForward => {
            AuditResult::WalkForward(walk_forward::run(snapshot, settings(walk_forward, kind)?, progress)?)
        }
        AuditKind::Overfitting => {
            AuditResult::Overfitting(overfitting::run(snapshot, settings(overfitting, kind)?, progress)?)
        }
    })
}
