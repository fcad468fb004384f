//! How rows are resampled.

use serde::{Deserialize, Serialize};

use super::decode::Text;
use crate::base::error::{Result, refuse};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scheme {
    #[default]
    Poisson,
    Gaussian,
    Stationary,
    Circular,
    Moving,
}

impl Scheme {
    /// Whether a row's weights can be drawn without knowing how many rows will follow.
    pub fn streams(self) -> bool {
        matches!(self, Self::Poisson | Self::Gaussian)
    }
}

impl std::fmt::Display for Scheme {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bootstrap {
    pub scheme: Scheme,
    pub replicates: usize,
    /// The mean block length.
    pub block: f64,
    pub seed: u64,
    /// Whether the studentised tests correct their statistic for small samples. That changes how
    /// the sums are read and not what they hold, so it is no part of the stored state.
    #[serde(skip)]
    pub correction: bool,
}

impl Bootstrap {
    pub fn check(&self) -> Result<()> {
        if !(1..=1_000_000).contains(&self.replicates) {
            refuse!("replicates is {}; it must be from 1 to 1000000", self.replicates);
        }
        if !(1.0..=1e9).contains(&self.block) {
            refuse!("block is {}; it must be from 1 to 1e9", self.block);
        }
        Ok(())
    }

    /// The scored rows that a p-value needs.
    pub fn rows_needed(&self) -> usize {
        (2.0 * self.block).ceil().max(10.0) as usize
    }
}

/// The mean block length, as a config or a flag gives it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BlockLength {
    Rows(f64),
    /// The advised length, which `check` works out from the rows.
    Auto,
}

impl std::str::FromStr for BlockLength {
    type Err = String;
    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "auto" => Ok(Self::Auto),
            _ => text.parse().map(Self::Rows).map_err(|_| "expected a number of rows, or \"auto\"".into()),
        }
    }
}

impl<'de> Deserialize<'de> for BlockLength {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Text::deserialize(deserializer)?.0.parse().map_err(serde::de::Error::custom)
    }
}
