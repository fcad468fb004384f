//! The tables under `[search.audit]`.

use serde::{Deserialize, Serialize};

use super::decode::List;
use super::{Bootstrap, Definition, Scheme};
use crate::base::error::{At, Error, Result, refuse};

/// The keys that every audit has. Those left out follow the search.
#[derive(Clone, Copy, Debug)]
pub struct Common {
    /// Scored rows between runs in the daemon.
    pub every: Option<usize>,
    scheme: Option<Scheme>,
    replicates: Option<usize>,
    block: Option<f64>,
    seed: Option<u64>,
    level: Option<f64>,
}

impl Common {
    pub fn level(&self, of_search: f64) -> f64 {
        self.level.unwrap_or(of_search)
    }

    /// An audit knows its sample size, so the stationary bootstrap replaces a streaming scheme.
    pub fn bootstrap(&self, of_search: &Bootstrap) -> Bootstrap {
        let inherited = if of_search.scheme.streams() { Scheme::Stationary } else { of_search.scheme };
        Bootstrap {
            scheme: self.scheme.unwrap_or(inherited),
            replicates: self.replicates.unwrap_or(of_search.replicates),
            block: self.block.unwrap_or(of_search.block),
            seed: self.seed.unwrap_or(of_search.seed),
            correction: of_search.correction,
        }
    }

    fn check(&self, of_search: &Bootstrap) -> Result<()> {
        if self.every == Some(0) {
            refuse!("every must be at least 1");
        }
        if self.level.is_some_and(|level| level <= 0.0 || level >= 1.0) {
            refuse!("level must be between 0 and 1");
        }
        if self.scheme.is_some_and(Scheme::streams) {
            refuse!("scheme must be stationary, circular or moving");
        }
        if of_search.check().is_ok() { self.bootstrap(of_search).check() } else { Ok(()) }
    }
}

/// Declares an audit's table. Serde cannot both flatten [`Common`] and refuse unknown keys.
macro_rules! audit_table {
    ($name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* }) => {
        #[derive(Clone, Debug, Default, PartialEq, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            $($(#[$doc])* pub $field: $type,)*
            every: Option<usize>,
            scheme: Option<Scheme>,
            replicates: Option<usize>,
            pub block: Option<f64>,
            seed: Option<u64>,
            level: Option<f64>,
        }

        impl $name {
            pub fn common(&self) -> Common {
                let Self { every, scheme, replicates, block, seed, level, .. } = *self;
                Common { every, scheme, replicates, block, seed, level }
            }
        }
    };
}

audit_table!(MaxR2 {
    of: List<String>,
    except: List<String>,
    sizes: List<usize>,
    /// Regressors that every model has.
    free: List<String>,
});

audit_table!(Refit {
    two_sided: bool,
    studentize: Option<bool>,
    /// Hansen's screening of clearly poor models.
    screen: Option<bool>,
});

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Resample {
    #[default]
    Blocks,
    Surprises,
}

audit_table!(Augmentation {
    resample: Resample,
    /// Newey–West lags.
    lags: Option<usize>,
    components: Option<usize>,
    /// The targets whose average gives the single factor.
    factor_targets: List<String>,
});

audit_table!(Subsampling {
    regressor: String,
    horizons: List<usize>,
    calibrate: Option<bool>,
    /// The subsample sizes among which calibration chooses.
    blocks: List<usize>,
    /// The moving blocks that calibration resamples.
    calibration_block: Option<usize>,
});

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SetStatistic {
    #[default]
    #[serde(alias = "R")]
    Range,
    Max,
}

audit_table!(ConfidenceSet {
    statistic: SetStatistic,
    /// Whether the benchmark competes too.
    benchmark: bool,
});

audit_table!(Overfitting {
    /// The runs of rows that cross-validation combines.
    parts: Option<usize>,
});

/// Its `every` is the pace of the choices, and it resamples nothing, so it has only some of the [`Common`] keys.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WalkForward {
    /// The scored rows between two choices, and before the first.
    pub every: Option<usize>,
    pub after: Option<usize>,
    /// The scored rows that a choice looks back on.
    pub window: Option<usize>,
    top: List<usize>,
    block: Option<f64>,
    level: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Audits {
    pub max_r2: Option<MaxR2>,
    pub refit: Option<Refit>,
    pub augmentation: Option<Augmentation>,
    pub subsampling: Option<Subsampling>,
    pub confidence_set: Option<ConfidenceSet>,
    pub overfitting: Option<Overfitting>,
    pub walk_forward: Option<WalkForward>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum AuditKind {
    MaxR2,
    Refit,
    Augmentation,
    Subsampling,
    ConfidenceSet,
    Overfitting,
    WalkForward,
}

impl std::fmt::Display for AuditKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

impl Audits {
    pub fn configured(&self) -> Vec<(AuditKind, Common)> {
        let all = [
            (AuditKind::MaxR2, self.max_r2.as_ref().map(MaxR2::common)),
            (AuditKind::Refit, self.refit.as_ref().map(Refit::common)),
            (AuditKind::Augmentation, self.augmentation.as_ref().map(Augmentation::common)),
            (AuditKind::Subsampling, self.subsampling.as_ref().map(Subsampling::common)),
            (AuditKind::ConfidenceSet, self.confidence_set.as_ref().map(ConfidenceSet::common)),
            (AuditKind::Overfitting, self.overfitting.as_ref().map(Overfitting::common)),
            (AuditKind::WalkForward, self.walk_forward.as_ref().map(WalkForward::common)),
        ];
        all.into_iter().filter_map(|(kind, common)| Some((kind, common?))).collect()
    }

    pub fn problems(&self, search: &Definition) -> Vec<Error> {
        let fits_search = |kind: AuditKind, common: Common| {
            if search.is_panel()
                && !matches!(kind, AuditKind::ConfidenceSet | AuditKind::Overfitting | AuditKind::WalkForward)
            {
                refuse!(
                    "this audit does not handle a search with `assets`; confidence_set, overfitting and walk_forward do"
                );
            }
            common.check(&search.bootstrap)
        };
        let shared = self.configured().into_iter().map(|(kind, common)| (kind, fits_search(kind, common)));
        let own = [
            (AuditKind::MaxR2, self.max_r2.as_ref().map_or(Ok(()), MaxR2::check)),
            (AuditKind::Augmentation, self.augmentation.as_ref().map_or(Ok(()), Augmentation::check)),
            (AuditKind::Subsampling, self.subsampling.as_ref().map_or(Ok(()), Subsampling::check)),
            (AuditKind::Overfitting, self.overfitting.as_ref().map_or(Ok(()), Overfitting::check)),
            (AuditKind::WalkForward, self.walk_forward.as_ref().map_or(Ok(()), WalkForward::check)),
        ];
        shared.chain(own).filter_map(|(name, result)| result.at(format_args!("audit.{name}")).err()).collect()
    }
}

impl MaxR2 {
    fn check(&self) -> Result<()> {
        if self.of.is_empty() {
            refuse!("needs `of`, the candidate regressors");
        }
        if self.sizes.contains(&0) {
            refuse!("sizes must be at least 1");
        }
        Ok(())
    }
}

impl Augmentation {
    fn check(&self) -> Result<()> {
        if self.components == Some(0) {
            refuse!("components must be at least 1");
        }
        Ok(())
    }
}

impl Subsampling {
    fn check(&self) -> Result<()> {
        if self.regressor.is_empty() {
            refuse!("needs `regressor`");
        }
        if self.horizons.contains(&0) || self.calibration_block == Some(0) {
            refuse!("horizons and calibration_block must be at least 1");
        }
        if self.block.is_some_and(|block| block < 3.0 || block.fract() != 0.0)
            || self.blocks.iter().any(|&block| block < 3)
        {
            refuse!("a subsample is a whole number of rows, at least 3");
        }
        if self.scheme.is_some_and(|scheme| scheme != Scheme::Moving) {
            refuse!("calibration always resamples moving blocks");
        }
        Ok(())
    }
}

impl Overfitting {
    /// Two more parts make nearly four times the work.
    const MOST_PARTS: usize = 20;

    pub fn parts(&self) -> usize {
        self.parts.unwrap_or(16)
    }

    fn check(&self) -> Result<()> {
        if !(2..=Self::MOST_PARTS).contains(&self.parts()) || !self.parts().is_multiple_of(2) {
            refuse!("parts must be an even number from 2 to {}", Self::MOST_PARTS);
        }
        Ok(())
    }
}

impl WalkForward {
    const MOST_TOPS: usize = 12;

    pub fn common(&self) -> Common {
        Common { every: None, scheme: None, replicates: None, block: self.block, seed: None, level: self.level }
    }

    /// How many models each way of picking holds.
    pub fn tops(&self) -> &[usize] {
        if self.top.is_empty() { &[1, 5, 20] } else { &self.top }
    }

    fn check(&self) -> Result<()> {
        if [self.every, self.after, self.window].contains(&Some(0)) || self.top.contains(&0) {
            refuse!("every, after, window and top must be at least 1");
        }
        if self.top.len() > Self::MOST_TOPS {
            refuse!("top may have at most {} numbers", Self::MOST_TOPS);
        }
        Ok(())
    }
}
