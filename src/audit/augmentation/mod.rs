//! Faust and Wright's (2008) augmented regressions: both sets of estimates and their three tests.
//!
//! Only the augmenting columns are resampled. That makes them unpredictable and irrelevant by
//! construction, and keeps everything's persistence.

mod components;
mod forecasts;
mod sampler;
mod statistics;

use components::Components;
use forecasts::Exercise;
use indexmap::IndexMap;
use rayon::prelude::*;
use sampler::Sampler;
use serde::Serialize;
use statistics::{Coefficients, ForecastGain, Wald, wald_statistics};

use super::StepProgress;
use super::sample::{Columns, complete_rows, is_present, mean, pick, require_rows};
use crate::base::error::{At, Result, refuse};
use crate::base::names::excerpt;
use crate::bootstrap::testing::pvalue;
use crate::results::Snapshot;
use crate::spec::audits::{Augmentation, Resample};
use crate::spec::{Bootstrap, Regression};

/// For one model. docs/audits.md explains the fields.
#[derive(Serialize)]
pub struct AugmentationResult {
    #[serde(flatten)]
    coefficients: Coefficients,
    #[serde(flatten)]
    pub gain: ForecastGain,
    pub pvalues: AugmentationPvalues,
    rows: usize,
    wald: Wald,
    #[serde(skip_serializing_if = "Option::is_none")]
    components: Option<Components>,
    #[serde(skip_serializing_if = "Option::is_none")]
    restricted: Option<Restricted>,
}

#[derive(Serialize)]
pub struct AugmentationPvalues {
    pub relative_rmspe: f64,
    pub gamma: f64,
    pub phi: f64,
}

/// The single-factor version.
#[derive(Serialize)]
struct Restricted {
    #[serde(flatten)]
    coefficients: Coefficients,
    #[serde(flatten)]
    gain: ForecastGain,
    pvalues: RestrictedPvalues,
}

#[derive(Serialize)]
struct RestrictedPvalues {
    relative_rmspe: f64,
}

pub fn run(
    snapshot: &Snapshot,
    settings: &Augmentation,
    progress: StepProgress,
) -> Result<IndexMap<String, AugmentationResult>> {
    let active = (0..snapshot.ids.len()).filter(|&model| !snapshot.retired[model]);
    let regressions = active.filter_map(|model| Some((&snapshot.ids[model], snapshot.models[model].regression()?)));
    let models: Vec<_> =
        regressions.filter(|(_, model)| !model.augment.is_empty() && model.instruments.is_empty()).collect();
    if models.is_empty() {
        refuse!("no least-squares model has `augment`");
    }
    let mut results = IndexMap::new();
    for (id, model) in &models {
        let result = audit(snapshot, settings, model, &|steps| progress(steps * models.len()));
        results.insert(id.to_string(), result.at(format_args!("model `{}`", excerpt(id)))?);
    }
    Ok(results)
}

/// The rows in which all that one model reads has a value.
struct Sample {
    target: Vec<f64>,
    regressors: Columns,
    augment: Columns,
    /// The mean of the `factor_targets`, if there are any.
    factor_target: Option<Vec<f64>>,
    /// How many of the rows only train.
    warmup: usize,
}

impl Sample {
    fn read(snapshot: &Snapshot, settings: &Augmentation, model: &Regression, bootstrap: &Bootstrap) -> Result<Self> {
        let protocol = snapshot.protocol()?;
        let scope = snapshot.scope()?;
        let factor_targets = settings.factor_targets.iter().map(|text| scope.bind(text));
        let factor_targets = factor_targets.collect::<Result<Vec<_>>>().at("factor_targets")?;
        let mut terms = vec![(snapshot.target()?, 0)];
        terms.extend(model.regressors.iter().map(|expr| (expr.clone(), protocol.horizon)));
        terms.extend(model.augment.iter().cloned().chain(factor_targets).map(|expr| (expr, 0)));
        let columns = snapshot.read(&terms)?;

        let complete = complete_rows(&columns);
        let mut with_target = (0..columns[0].len()).filter(|&row| is_present(columns[0][row]));
        let first_scored = with_target.nth(protocol.warmup).unwrap_or(usize::MAX);
        let rows = complete.len();
        let warmup = complete.partition_point(|&row| row < first_scored);
        require_rows(rows - warmup, 10, "complete rows after the warm-up")?;
        require_rows(rows, bootstrap.rows_needed().max(2 * columns.len()), "complete rows")?;

        let columns = pick(&columns, &complete);
        let (regressors, rest) = columns[1..].split_at(model.regressors.len());
        let (augment, factor_targets) = rest.split_at(model.augment.len());
        let average = |row: usize| mean(&Vec::from_iter(factor_targets.iter().map(|column| column[row])));
        Ok(Self {
            target: columns[0].clone(),
            regressors: regressors.to_vec(),
            augment: augment.to_vec(),
            factor_target: (!factor_targets.is_empty()).then(|| (0..rows).map(average).collect()),
            warmup,
        })
    }
}

/// What the three tests measure of one set of augmenting columns.
struct Measured {
    wald: Wald,
    gain: ForecastGain,
    restricted_gain: Option<ForecastGain>,
}

/// All that stays the same while the augmenting columns are resampled.
struct Baseline<'a> {
    sample: &'a Sample,
    exercise: Exercise,
    /// The losses without augmenting columns.
    losses: Columns,
    lags: usize,
}

impl Baseline<'_> {
    fn measure(&self, augment: &[Vec<f64>]) -> Measured {
        let losses = self.exercise.losses(augment);
        let gain = |version: usize| ForecastGain::new(&self.losses[version], &losses[version], self.lags);
        Measured {
            wald: wald_statistics(&self.sample.regressors, augment, &self.sample.target, self.lags),
            gain: gain(0),
            restricted_gain: self.sample.factor_target.as_ref().map(|_| gain(1)),
        }
    }

    /// Measures the real columns, and tests that against the `replicates`.
    fn test(
        &self,
        augment: &[Vec<f64>],
        replicates: &[Measured],
        components: Option<Components>,
    ) -> AugmentationResult {
        let observed = self.measure(augment);
        let test = |statistic: fn(&Measured) -> f64| {
            pvalue(statistic(&observed), &Vec::from_iter(replicates.iter().map(statistic)))
        };
        let fit = |target: &[f64]| Coefficients::fit(&self.sample.regressors, augment, target, self.lags);
        let restricted = |(target, gain): (&Vec<f64>, ForecastGain)| Restricted {
            coefficients: fit(target),
            gain,
            pvalues: RestrictedPvalues {
                relative_rmspe: test(|run| run.restricted_gain.map_or(f64::NAN, |gain| gain.diebold_mariano)),
            },
        };
        AugmentationResult {
            coefficients: fit(&self.sample.target),
            gain: observed.gain,
            pvalues: AugmentationPvalues {
                relative_rmspe: test(|run| run.gain.diebold_mariano),
                gamma: test(|run| run.wald.gamma),
                phi: test(|run| run.wald.phi),
            },
            rows: self.sample.target.len(),
            wald: observed.wald,
            components,
            restricted: self.sample.factor_target.as_ref().zip(observed.restricted_gain).map(restricted),
        }
    }
}

fn audit(
    snapshot: &Snapshot,
    settings: &Augmentation,
    model: &Regression,
    progress: StepProgress,
) -> Result<AugmentationResult> {
    let horizon = snapshot.protocol()?.horizon;
    let bootstrap = settings.common().bootstrap(&snapshot.spec.definition.bootstrap);
    let sample = Sample::read(snapshot, settings, model, &bootstrap)?;
    let components =
        settings.components.map(|count| Components::fit(&sample.augment, sample.warmup, count)).transpose()?;
    let reduce = |columns: Columns| match &components {
        Some(components) => components.scores(&columns),
        None => columns,
    };
    let sampler = match settings.resample {
        Resample::Blocks => Sampler::Blocks(sample.augment.clone()),
        Resample::Surprises => Sampler::of_surprises(snapshot, &model.augment)?,
    };
    let Sample { target, regressors, factor_target, warmup, .. } = &sample;
    let exercise = Exercise::new(regressors, target, factor_target.clone(), model.window, horizon, *warmup);
    let baseline =
        Baseline { sample: &sample, losses: exercise.losses(&[]), exercise, lags: settings.lags.unwrap_or(horizon) };

    let replicate = |number| baseline.measure(&reduce(sampler.draw(&bootstrap, target.len(), number)));
    let replicates: Vec<_> =
        (0..bootstrap.replicates).into_par_iter().map(replicate).inspect(|_| progress(bootstrap.replicates)).collect();
    let augment = reduce(sample.augment.clone());
    Ok(baseline.test(&augment, &replicates, components))
}
