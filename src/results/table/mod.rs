//! The per-model table. Its one list of columns gives the library's rows, the JSON, the files and Python's schema.

mod column;

use std::sync::{Arc, LazyLock};

pub use column::Field;
use column::{AsField, Betas, Source, columns};
use rayon::prelude::*;

use super::weights::Weights;
use super::{Part, Standing, Standings, StandingsSoFar};
use crate::bootstrap::testing::pvalue;
use crate::bootstrap::{EdgeStatus, Estimate};
use crate::engine::{ScoredModel, Training, Trial};
use crate::forecast::Imprint;
use crate::scores::OwnRecord;

// A new column goes last, since programs may read the files by position.
columns! {
    /// The model's id.
    pub id: String = Alone(|model| model.id.to_string()),
    /// Its score minus the benchmark's over all scored rows, holding the benchmark where it is absent; −∞ once a row has scored −∞.
    pub advantage: Option<f64> = Alone(|model| Some(model.scored?.estimate().advantage)),
    /// The advantage in standard errors; infinite if the advantage never varies.
    pub t: Option<f64> = Alone(|model| Some(model.estimate()?.t)),
    /// The p-value that the model would have if it were the only one tried.
    pub naive_pvalue: Option<f64> = Alone(|model| model.naive_pvalue()),
    /// Its Romano–Wolf p-value, which allows for all the others.
    pub stepdown_pvalue: Option<f64> = AmongAll(|standing| standing.stepdown_pvalue),
    /// Scored rows for which it had no value, and so scored as the benchmark did.
    pub missing: u64 = Alone(|model| model.scored.map_or(0, ScoredModel::missing)),
    /// The `t` of its own rows, corrected for skew and for a small sample, for SPA and the step-down. `None` with too
    /// few own rows. It is `t` itself under `bootstrap.correction = false`.
    pub corrected_t: Option<f64> = Alone(|model| model.corrected_t()),
    /// What it computes, as it was declared.
    pub definition: String = Alone(|model| model.trial.definition.to_string()),
    /// The time of the last row that was stored when it arrived; `None` if there was none. Only
    /// later rows are evidence in the anytime test.
    pub registered_after: Option<String> = Alone(|model| model.time(model.trial.registered_after?)),
    /// Whether it is no longer a result, and only counts as a trial.
    pub retired: bool = Alone(|model| model.trial.is_retired()),
    /// Its share of the prior times its e-value now. It becomes an edge when this reaches 1 / `level`.
    pub evidence: f64 = Alone(|model| model.tested.map_or(0.0, |tested| tested.evidence().now)),
    /// `None` unless it is an edge.
    pub edge: Option<EdgeStatus> = Alone(|model| Some(model.tested?.edge()?.status)),
    /// Its mean change of position in a scored row; for a portfolio, summed over the assets. `None` unless it is
    /// scored by what its positions earn.
    pub turnover: Option<f64> = Alone(|model| model.scored?.turnover()),
    pub(crate) weights: Option<Weights> = Alone(|model| model.weights()),
    /// Its own rows: the scored rows in which it has a value.
    pub rows: u64 = Alone(|model| model.record.map_or(0, |record| record.rows)),
    /// The time of its first own row.
    pub first: Option<String> = Alone(|model| model.time(model.record?.first)),
    /// The time of its last own row.
    pub last: Option<String> = Alone(|model| model.time(model.record?.last)),
    /// Its score on its own rows; −∞ once a row has scored −∞.
    pub score: Option<f64> = Alone(|model| Some(model.record?.score)),
    /// The benchmark's score on the same rows.
    pub benchmark_score: Option<f64> = Alone(|model| Some(model.record?.benchmark_score)),
    pub(crate) betas: Option<Betas> = Alone(|model| model.betas()),
    /// Benjamini and Hochberg's adjusted p-value of its `corrected_t`. Among the models up to a q-value, at most that
    /// share is expected to be false.
    pub q_value: Option<f64> = AmongAll(|standing| standing.q_value),
    /// What is left of its own advantage once selection is allowed for. It assumes no decay.
    pub shrunken: Option<f64> = AmongAll(|standing| standing.shrunken),
    /// The id of a model with a higher `corrected_t` that is much the same idea. Only the leading 500 are compared.
    pub like: Option<String> = AmongAll(|standing| standing.like.as_deref().map(String::from)),
    /// Its advantage on its own rows after `registered_after`.
    pub advantage_since_registration: Option<f64> = Alone(|model| model.advantage_since_registration()),
    /// With a holdout, its advantage on the training rows.
    pub training_advantage: Option<f64> = Alone(|model| model.training?.advantage),
    /// Its corrected `t` on those rows.
    pub training_t: Option<f64> = Alone(|model| model.training?.t),
    /// Whether it is among the `tested_models`. It is not if it failed the screen, or the data has yet to reach the holdout.
    pub tested: bool = Alone(|model| model.number.is_some()),
    /// The id of the first earlier model whose advantages have been the same in every row.
    pub duplicate_of: Option<String> = AmongAll(|standing| standing.duplicate_of.as_deref().map(String::from)),
    /// Whether it has never had a position or a value, other than zero.
    pub flat: bool = Alone(|model| !model.imprint.is_active),
    /// Whether it has had values, but none in the last ten scored rows.
    pub stopped: bool = Alone(|model| model.record.is_some_and(|record| record.has_stopped)),
    /// Under the score `sharpe`, its mean return on its own rows, over cash if that is given.
    pub mean_return: Option<f64> = Alone(|model| Some(model.record?.mean_returns?.own)),
}

/// One column, for the writers of files.
pub struct Column {
    pub name: &'static str,
    /// Whether it is read off a [`Standing`], and so is known only once every model has been scored.
    pub needs_all_models: bool,
    pub read: fn(&ModelResult) -> Field<'_>,
}

impl Column {
    /// An empty cell, which shows the column's type.
    pub fn blank(&self) -> Field<'static> {
        static BLANK: LazyLock<ModelResult> = LazyLock::new(|| ModelResult::of_standing(&Standing::default()));
        (self.read)(&BLANK)
    }
}

impl ModelResult {
    /// A row with only the columns that [need all models](Column::needs_all_models).
    pub(crate) fn of_standing(standing: &Standing) -> Self {
        Self::new(None, standing)
    }

    pub(crate) fn own_advantage(&self) -> Option<f64> {
        Some(self.score? - self.benchmark_score?)
    }

    /// Whether the step-down rejects it at `level`.
    pub(crate) fn is_superior(&self, level: f64) -> bool {
        self.stepdown_pvalue.is_some_and(|pvalue| pvalue <= level) && self.corrected_t > Some(0.0)
    }

    pub(crate) fn is_discovery(&self, level: f64) -> bool {
        self.q_value.is_some_and(|q_value| q_value <= level)
    }

    /// Under the score `alpha`, the model's beta on each factor that the others do not explain.
    pub fn betas(&self) -> Option<impl Iterator<Item = (&str, f64)>> {
        self.betas.as_ref().map(|betas| betas.iter().map(|(factor, &beta)| (factor.as_str(), beta)))
    }

    /// The assets and weights that a portfolio decided on in the newest row, without those of zero. `None` for
    /// any other model.
    pub fn weights(&self) -> Option<impl Iterator<Item = (&str, f64)>> {
        self.weights.as_ref().map(Weights::held)
    }
}

/// One model of a part, as the columns read it.
struct Listed<'a> {
    part: &'a Part<'a>,
    /// The engine's number for it, if it is tested.
    number: Option<usize>,
    training: Option<Training>,
    imprint: Imprint,
    id: &'a Arc<str>,
    trial: &'a Trial,
    /// The model once there is a scored row, and once there are enough for a p-value.
    scored: Option<ScoredModel<'a>>,
    tested: Option<ScoredModel<'a>>,
    record: Option<OwnRecord>,
}

impl Listed<'_> {
    fn estimate(&self) -> Option<Estimate> {
        self.tested.map(ScoredModel::estimate)
    }

    fn corrected_t(&self) -> Option<f64> {
        Some(self.estimate()?.measured()?.corrected())
    }

    fn advantage_since_registration(&self) -> Option<f64> {
        match self.trial.registered_after {
            Some(_) => self.scored?.advantage_since_registration(),
            None => Some(self.record?.advantage()),
        }
    }

    fn naive_pvalue(&self) -> Option<f64> {
        Some(pvalue(self.estimate()?.advantage, self.tested?.deviations(&mut Vec::new())))
    }

    fn time(&self, time: i64) -> Option<String> {
        Some(self.part.facts.axis?.format(time))
    }

    fn betas(&self) -> Option<Betas> {
        let betas = self.part.facts.protocol?.factors.as_ref()?.names().zip(self.scored?.betas()?);
        Some(betas.filter_map(|(factor, beta)| Some((factor.into(), beta?))).collect())
    }

    fn weights(&self) -> Option<Weights> {
        let panel = self.part.facts.protocol?.features.panel()?.clone();
        Some(Weights { panel, values: self.part.engine?.model(self.number?).weights()?.to_vec() })
    }
}

impl Part<'_> {
    /// One trial's row of the table.
    pub fn row(&self, listing: usize, standing: &Standing) -> ModelResult {
        let number = self.tested_number(listing);
        let scored = self.engine.filter(|_| self.scored() > 0).zip(number).map(|(engine, number)| engine.model(number));
        let model = Listed {
            part: self,
            number,
            training: self.training(listing),
            imprint: self.imprint(listing),
            id: self.listed_id(listing),
            trial: &self.listed[listing],
            scored,
            tested: scored.filter(|_| self.testable().is_some()),
            record: scored.and_then(ScoredModel::record),
        };
        ModelResult::new(Some(&model), standing)
    }

    fn rows(&self, standing: impl Fn(usize) -> Standing + Sync) -> Vec<ModelResult> {
        (0..self.listed.len()).into_par_iter().map(|listing| self.row(listing, &standing(listing))).collect()
    }

    /// The rows of these models, without the columns that need all the search's models.
    pub fn unfinished_rows(&self) -> Vec<ModelResult> {
        self.rows(|_| Standing::default())
    }

    /// Of a part that has all the search's models, from a pass over all their sums.
    pub fn standings(&self) -> Standings {
        let mut standings = StandingsSoFar::new(&self.facts.spec.definition.bootstrap);
        standings.add(self);
        standings.finish(self.tried(), |listing| self.listed_id(listing).clone())
    }

    /// The whole table, of such a part.
    pub fn table(&self) -> Vec<ModelResult> {
        let standings = self.standings();
        self.rows(|number| standings.of(number))
    }
}
