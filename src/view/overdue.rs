//! Whether a live search's rows are overdue, by the rule of the alert `RealityCheckStaleData`.

use crate::base::numbers::counted;

const HOUR: f64 = 3600.0;
const DAY: f64 = 24.0 * HOUR;
const YEAR: f64 = 365.25 * DAY;
/// For rows whose pace is not known. It suits daily bars.
const USUAL_PATIENCE: f64 = 6.0 * DAY;

/// All in seconds, and the times since 1970.
pub struct Recency {
    /// The time of the last row, or of the last update if the rows are only numbered.
    pub newest: Option<f64>,
    pub patience: Option<f64>,
}

impl Recency {
    /// Such as "overdue: the newest row of rules is 3 years old".
    pub fn complaint(&self, search: &str) -> Option<String> {
        let age = jiff::Timestamp::now().as_second() as f64 - self.newest?;
        let units = [(YEAR, "year"), (DAY, "day"), (HOUR, "hour"), (60.0, "minute")];
        let (length, unit) = units.into_iter().find(|&(length, _)| age >= 2.0 * length).unwrap_or((1.0, "second"));
        let is_overdue = age > self.patience.unwrap_or(USUAL_PATIENCE);
        is_overdue
            .then(|| format!("overdue: the newest row of {search} is {} old", counted((age / length) as usize, unit)))
    }
}
