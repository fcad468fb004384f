//! The block bootstraps that draw row indexes, and so need the sample size in advance.

use rayon::prelude::*;

use crate::base::random::Random;
use crate::spec::{Bootstrap, Scheme};

fn fixed_length(settings: &Bootstrap, rows: usize) -> usize {
    (settings.block.round() as usize).clamp(1, rows.max(1))
}

/// The rows of one replicate: Politis and Romano's stationary (1994) or circular (1992)
/// bootstrap, or Künsch's (1989) moving blocks.
pub fn indexes(settings: &Bootstrap, rows: usize, replicate: usize) -> impl Iterator<Item = usize> + use<> {
    let mut random = Random::new(settings.seed, !(replicate as u64));
    let scheme = settings.scheme;
    let rate = 1.0 / settings.block;
    let length = fixed_length(settings, rows);
    let starts = if scheme == Scheme::Moving { rows + 1 - length } else { rows };
    let mut index = 0;
    (0..rows).map(move |position| {
        let new_block = match scheme {
            Scheme::Circular | Scheme::Moving => position % length == 0,
            _ => position == 0 || random.uniform() < rate,
        };
        index = if new_block { random.below(starts) } else { (index + 1) % rows };
        index
    })
}

/// How often each replicate draws each row.
#[derive(Clone)]
pub struct DrawCounts {
    settings: Bootstrap,
    rows: usize,
    by_replicate: Vec<Vec<u16>>,
    next: usize,
}

impl DrawCounts {
    pub fn new(settings: Bootstrap, rows: usize) -> Self {
        let count = |replicate| {
            let mut counts = vec![0u16; rows];
            for row in indexes(&settings, rows, replicate) {
                counts[row] = counts[row].saturating_add(1);
            }
            counts
        };
        Self { settings, rows, by_replicate: (0..settings.replicates).into_par_iter().map(count).collect(), next: 0 }
    }

    /// The next row's weights. Moving blocks draw rows near the ends less often, so their counts
    /// are shifted to have mean 1; otherwise the replicates would be off centre.
    pub fn next(&mut self, weights: &mut [f64]) {
        let row = self.next;
        let rows = self.rows;
        let mut shift = 0.0;
        if self.settings.scheme == Scheme::Moving {
            let length = fixed_length(&self.settings, rows);
            let starts = rows + 1 - length;
            let covering = |length: usize| (row + 1).min(starts).saturating_sub((row + 1).saturating_sub(length));
            shift = 1.0 - (rows / length * covering(length) + covering(rows % length)) as f64 / starts as f64;
        }
        for (weight, counts) in weights.iter_mut().zip(&self.by_replicate) {
            *weight = f64::from(counts[row]) + shift;
        }
        self.next += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_has_mean_weight_one() {
        for scheme in [Scheme::Stationary, Scheme::Circular, Scheme::Moving] {
            let mut counts =
                DrawCounts::new(Bootstrap { scheme, replicates: 40_000, block: 5.0, seed: 1, correction: true }, 23);
            let mut weights = vec![0.0; 40_000];
            for row in 0..23 {
                counts.next(&mut weights);
                let mean = weights.iter().sum::<f64>() / 40_000.0;
                assert!((mean - 1.0).abs() < 0.02, "{scheme}, row {row}: {mean}");
            }
        }
    }
}
