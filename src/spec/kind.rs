//! The kinds of model.

use serde::{Deserialize, Serialize};

/// What a model's values are. A regression's are forecasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// The row's own return.
    Returns,
    /// The row's own loss.
    Loss,
    /// A forecast of the row's own target.
    Forecast,
    /// A position that earns the target `horizon` rows later.
    Position,
    /// An account value or a price, which is scored by its return since its last value.
    Equity,
    /// A view on each asset, which is decided like a position, and is traded or set against the target.
    Signal,
}

impl Kind {
    /// Whether its values are decided a horizon before the target that they meet.
    pub(crate) fn is_decision(self) -> bool {
        matches!(self, Self::Position | Self::Signal)
    }

    pub(crate) fn needs_target(self) -> bool {
        self.is_decision() || self == Self::Forecast
    }
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}
