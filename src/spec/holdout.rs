//! The split of the scored rows into those that a search may learn from, and those that test it.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::bound::Bound;
use crate::base::error::{Error, Result, refuse};

const DEFAULT_SCREEN: f64 = 2.0;

/// The `training_t` that a model needs to be tested. `None` tests all.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Value")]
pub struct Screen(Option<f64>);

impl TryFrom<Value> for Screen {
    type Error = Error;
    fn try_from(value: Value) -> Result<Self> {
        match (value.as_bool(), value.as_f64()) {
            (Some(is_on), _) => Ok(Self(is_on.then_some(DEFAULT_SCREEN))),
            (_, Some(t)) => Ok(Self(Some(t))),
            _ => refuse!("give the training_t that a model needs to be tested, such as 2, or false to test all"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Holdout {
    pub start: Bound,
    pub screen: Option<f64>,
}

impl Holdout {
    /// The holdout with this `start` and `screen`, where given, in the place of those it had `before`.
    pub fn set(before: Option<Self>, start: Option<Bound>, screen: Option<Screen>) -> Result<Option<Self>> {
        let screen_before = before.as_ref().map_or(Some(DEFAULT_SCREEN), |before| before.screen);
        match start.or(before.map(|before| before.start)) {
            Some(start) => Ok(Some(Self { start, screen: screen.map_or(screen_before, |screen| screen.0) })),
            None if screen.is_some_and(|screen| screen.0.is_some()) => refuse!("screen: goes with `holdout`"),
            None => Ok(None),
        }
    }

    pub fn lets_pass(&self, training_t: Option<f64>) -> bool {
        self.screen.is_none_or(|needed| training_t.is_some_and(|t| t >= needed))
    }
}
