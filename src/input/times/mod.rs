//! A table's times: which column holds them, how they are written, their zone and their order.

mod clock;
pub mod column;
pub mod order;
pub mod stamps;
pub mod zones;

use crate::base::time::Axis;

/// Each row's time, in the table's order.
pub struct Times {
    pub axis: Axis,
    pub values: Vec<i64>,
    /// Whether they were taken as UTC for want of a zone.
    pub lack_a_zone: bool,
    /// The length of a clock change's repeated period, if they start in it and could be of either pass.
    pub repeated_hour: Option<i64>,
}

impl Times {
    fn plain(axis: Axis, values: Vec<i64>) -> Self {
        Self { axis, values, lack_a_zone: false, repeated_hour: None }
    }
}
