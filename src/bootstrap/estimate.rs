//! Where models stand against the benchmark.

use super::correction::Adjusted;

/// Where one model stands.
#[derive(Clone, Copy, Debug)]
pub struct Estimate {
    /// −∞ for a ruined model.
    pub advantage: f64,
    /// The replicates' standard deviation; zero for a model whose advantage never varies.
    pub error: f64,
    /// Advantage over error. Without error it is ±∞, or zero if there is no advantage either.
    pub t: f64,
    pub adjusted: Adjusted,
    /// A retired model is in every replicate's maximum, and in no observed one.
    pub is_retired: bool,
}

impl Estimate {
    /// Whether the model has no variance and no advantage, so that studentised tests leave it out.
    pub fn is_inert(&self) -> bool {
        self.error == 0.0 && self.t <= 0.0
    }
}

/// What a report needs of many estimates, so that it does not have to read them all.
#[derive(Clone, Copy, Debug)]
pub struct Overview {
    pub best_advantage: f64,
    /// The highest `t` as the tests take it, floored at zero.
    pub best_t: Adjusted,
    pub withheld: usize,
    pub ruined: usize,
    /// Models that beat the benchmark by the same amount in every row.
    pub constant: usize,
}

impl Default for Overview {
    fn default() -> Self {
        Self {
            best_advantage: f64::NEG_INFINITY,
            best_t: Adjusted::unchanged(0.0),
            withheld: 0,
            ruined: 0,
            constant: 0,
        }
    }
}

impl Overview {
    pub fn of(&Estimate { advantage, t, adjusted, is_retired, .. }: &Estimate) -> Self {
        if is_retired {
            return Self::default();
        }
        Self {
            best_advantage: advantage,
            best_t: adjusted.tested(),
            withheld: usize::from(adjusted.is_withheld),
            ruined: usize::from(advantage == f64::NEG_INFINITY),
            constant: usize::from(t == f64::INFINITY),
        }
    }

    pub fn merge(self, other: Self) -> Self {
        Self {
            best_advantage: self.best_advantage.max(other.best_advantage),
            best_t: if other.best_t.t > self.best_t.t { other.best_t } else { self.best_t },
            withheld: self.withheld + other.withheld,
            ruined: self.ruined + other.ruined,
            constant: self.constant + other.constant,
        }
    }
}
