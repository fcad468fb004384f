//! A histogram of the corrected `t` of the models that can be discoveries. It stands in for them in a summary.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::bootstrap::discovery::count_discoveries;
use crate::bootstrap::shrinkage::LARGEST_T;

/// Bins are a hundredth wide. Where a discovery is decided they are a thousandth, so that a merger seldom miscounts by one.
const FINE: std::ops::Range<f64> = 1.5..5.0;

/// By a bin's centre in thousandths, the number of its models.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Census(BTreeMap<i32, usize>);

/// The count in each bin, from the lowest, of some corrected `t`. `width` gives that of a value's bin in thousandths.
fn bins(statistics: impl Iterator<Item = f64>, width: impl Fn(f64) -> f64) -> impl Iterator<Item = (i32, usize)> {
    const OUTERMOST: i32 = (1000.0 * LARGEST_T) as i32;
    let mut counts = vec![0; 2 * OUTERMOST as usize + 1];
    for z in statistics.map(|z| z.clamp(-LARGEST_T, LARGEST_T)) {
        let centre = (1000.0 * z / width(z)).round() * width(z);
        counts[(centre as i32 + OUTERMOST) as usize] += 1;
    }
    (-OUTERMOST..).zip(counts).filter(|&(_, count)| count > 0)
}

/// Some corrected `t` in bins of a hundredth, each with its count.
pub fn histogram(statistics: impl Iterator<Item = f64>) -> Vec<(f64, usize)> {
    bins(statistics, |_| 10.0).map(|(centre, count)| (f64::from(centre) / 1000.0, count)).collect()
}

impl Census {
    pub fn of(statistics: impl Iterator<Item = f64>) -> Self {
        Self(bins(statistics, |z| if FINE.contains(&z) { 1.0 } else { 10.0 }).collect())
    }

    pub fn merged(mut self, other: &Self) -> Self {
        for (&centre, &count) in &other.0 {
            let own = self.0.entry(centre).or_default();
            *own = own.saturating_add(count);
        }
        self
    }

    pub fn discoveries(&self, trials: usize, level: f64) -> usize {
        count_discoveries(
            self.0.iter().rev().map(|(&centre, &count)| (f64::from(centre) / 1000.0, count)),
            trials,
            level,
        )
    }
}
