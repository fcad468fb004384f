//! A time as a config writes it.

use serde::{Deserialize, Serialize};

use super::decode::Text;
use crate::base::error::{Result, fault};
use crate::base::names::excerpt;
use crate::base::time::{Axis, DateOrder, Stamp};

/// The value of `from`, `until` or `holdout`, whose meaning depends on the data's times.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bound(Text);

impl Bound {
    fn stamp(&self) -> Option<Stamp> {
        let [a, b] = [DateOrder::DayFirst, DateOrder::MonthFirst].map(|order| Stamp::parse(&self.0.0, order));
        let written = if a.is_some() && b.is_some() && a != b { None } else { a.or(b) };
        written.or_else(|| Stamp::from_integer(self.integer()?))
    }

    pub fn integer(&self) -> Option<i64> {
        self.0.0.trim().parse().ok()
    }

    /// The first and last time of the period that this names.
    pub fn period(&self, axis: Axis) -> Result<(i64, i64)> {
        let text = excerpt(&self.0.0);
        if axis.is_calendar() {
            let stamp = self.stamp().ok_or_else(|| fault!(Invalid, "`{text}` is not a date such as 2024-01-31"))?;
            return Ok((stamp.first(), stamp.last()));
        }
        let time = self
            .integer()
            .ok_or_else(|| fault!(Invalid, "`{text}` is a date, but the data's times are plain integers"))?;
        Ok((time, time))
    }
}

impl std::fmt::Display for Bound {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.0.fmt(f)
    }
}
