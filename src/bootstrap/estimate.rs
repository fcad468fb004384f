//! Where models stand against the benchmark.

use super::correction::{Adjusted, Withheld};
use crate::scores::ScoreMoments;

/// Where one model stands.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    /// −∞ for a ruined model.
    pub advantage: f64,
    /// The replicates' standard deviation; zero for a model whose advantage never varies.
    pub error: f64,
    /// Advantage over error. Without error it is ±∞, or zero if there is no advantage either.
    pub t: f64,
    /// These four are of the model's own rows. The figures above count the benchmark's score where it is absent.
    pub own_rows: usize,
    pub own_advantage: f64,
    pub adjusted: Adjusted,
    pub has_stopped: bool,
    /// A retired model is in every replicate's maximum, and in no observed one.
    pub is_retired: bool,
}

impl Estimate {
    /// Whether the model can be the best one.
    pub fn is_contender(&self) -> bool {
        !self.is_retired && self.own_rows > 0
    }

    /// The model's `t` after the first step of the correction. `None` with too few own rows.
    pub fn measured(&self) -> Option<Adjusted> {
        (self.adjusted.withheld != Some(Withheld::FewRows)).then_some(self.adjusted)
    }

    /// Whether the model can be a discovery.
    pub fn is_evidence(&self) -> bool {
        self.is_contender() && self.adjusted.withheld.is_none()
    }

    /// Whether the model has no variance and no advantage, so that studentised tests leave it out.
    pub fn is_inert(&self) -> bool {
        self.error == 0.0 && self.t <= 0.0
    }
}

/// A model's advantage, and its corrected `t` if it has so many own rows, from its moments alone.
pub fn advantage_and_corrected_t(moments: &ScoreMoments, model: usize, rows_needed: usize) -> (f64, Option<f64>) {
    let (common, own) = moments.sample(model, moments.precision());
    let adjusted = Adjusted::of(&own, rows_needed);
    (common.size, (adjusted.withheld != Some(Withheld::FewRows)).then(|| adjusted.corrected()))
}

/// What a report needs of many estimates, so that it does not have to read them all.
#[derive(Clone, Copy, Debug)]
pub struct Overview {
    pub best_advantage: f64,
    /// The highest `t` as the tests take it, floored at zero.
    pub best_t: Adjusted,
    /// The models that are withheld, for either cause.
    pub with_few_rows: usize,
    pub with_rare_losses: usize,
    pub stopped: usize,
    /// The own rows of all the models, be they retired or not.
    pub own_rows: u64,
    pub ruined: usize,
    /// Models that beat the benchmark by the same amount in every row.
    pub constant: usize,
}

impl Default for Overview {
    fn default() -> Self {
        Self {
            best_advantage: f64::NEG_INFINITY,
            best_t: Adjusted::unchanged(0.0),
            with_few_rows: 0,
            with_rare_losses: 0,
            stopped: 0,
            own_rows: 0,
            ruined: 0,
            constant: 0,
        }
    }
}

impl Overview {
    #[inline(always)]
    pub fn of(estimate: &Estimate) -> Self {
        let Estimate { advantage, adjusted, .. } = *estimate;
        let own_rows = estimate.own_rows as u64;
        if !estimate.is_contender() {
            return Self { own_rows, ..Self::default() };
        }
        Self {
            best_advantage: advantage,
            best_t: adjusted.tested(),
            with_few_rows: usize::from(adjusted.withheld == Some(Withheld::FewRows)),
            with_rare_losses: usize::from(adjusted.withheld == Some(Withheld::RareLosses)),
            stopped: usize::from(estimate.has_stopped),
            own_rows,
            ruined: usize::from(advantage == f64::NEG_INFINITY),
            constant: usize::from(adjusted.t == f64::INFINITY),
        }
    }

    #[inline(always)]
    pub fn merge(self, other: Self) -> Self {
        Self {
            best_advantage: self.best_advantage.max(other.best_advantage),
            best_t: if other.best_t.exceeds(self.best_t) { other.best_t } else { self.best_t },
            with_few_rows: self.with_few_rows + other.with_few_rows,
            with_rare_losses: self.with_rare_losses + other.with_rare_losses,
            stopped: self.stopped + other.stopped,
            own_rows: self.own_rows + other.own_rows,
            ruined: self.ruined + other.ruined,
            constant: self.constant + other.constant,
        }
    }
}
