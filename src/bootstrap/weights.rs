//! Weights that are drawn forward in time, so that old rows never need new ones.
//!
//! Row `t` draws from stream `t` of the seed, replicate after replicate. This is part of the
//! state format: a change here would mix two bootstraps in every stored sum.

use serde::{Deserialize, Serialize};

use crate::base::lanes::vectorised;
use crate::base::random::Random;
use crate::spec::{Bootstrap, Scheme};

/// Weights are capped below this. A Poisson(1) exceeds it with probability under 1e-23.
const STATES: usize = 24;

/// A uniform `u64` draws the number of thresholds that lie below it.
type Thresholds = [u64; STATES];

/// One distribution. Most draws are settled by their top byte.
#[derive(Clone)]
struct NextWeight {
    thresholds: Thresholds,
    by_top_byte: [u8; 256],
}

/// In [`NextWeight::by_top_byte`]: a threshold lies among these draws.
const UNSETTLED: u8 = u8::MAX;

impl NextWeight {
    fn new(thresholds: Thresholds) -> Self {
        let mut transition = Self { thresholds, by_top_byte: [UNSETTLED; 256] };
        for byte in 0..=255 {
            let lowest = transition.count(byte << 56);
            let highest = transition.count(byte << 56 | u64::MAX >> 8);
            transition.by_top_byte[byte as usize] = if lowest == highest { lowest } else { UNSETTLED };
        }
        transition
    }

    #[cold]
    fn count(&self, draw: u64) -> u8 {
        self.thresholds.iter().take_while(|&&threshold| draw > threshold).count() as u8
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct WeightProcess {
    settings: Bootstrap,
    row: u64,
    /// The last row's weights, under `poisson` and under `gaussian`.
    counts: Vec<u8>,
    normals: Vec<f64>,
    /// The next weight's distribution for each current weight, then that of the first row.
    #[serde(skip)]
    transitions: Vec<NextWeight>,
}

/// The distribution of Binomial(`blocks`, `survival`) + Poisson(`rate`).
fn thresholds(blocks: usize, survival: f64, rate: f64) -> Thresholds {
    let mut mass = [libm::exp(-rate); STATES];
    for count in 1..STATES {
        mass[count] = mass[count - 1] * rate / count as f64;
    }
    for _ in 0..blocks {
        for count in (0..STATES).rev() {
            let one_fewer = if count == 0 { 0.0 } else { mass[count - 1] };
            mass[count] = mass[count] * (1.0 - survival) + one_fewer * survival;
        }
    }
    // Summed from the top, so that rounding cannot leave spare mass on the largest weight.
    let mut thresholds = [u64::MAX; STATES];
    let mut above = 0.0;
    for count in (1..STATES).rev() {
        above += mass[count];
        thresholds[count - 1] = u64::MAX - (above * 2f64.powi(64)) as u64;
    }
    thresholds
}

impl WeightProcess {
    pub fn new(settings: Bootstrap) -> Self {
        let gaussian = if settings.scheme == Scheme::Gaussian { settings.replicates } else { 0 };
        let counts = vec![STATES as u8; settings.replicates - gaussian];
        Self { settings, row: 0, counts, normals: vec![0.0; gaussian], transitions: Vec::new() }
    }

    pub fn settings(&self) -> &Bootstrap {
        &self.settings
    }

    /// The next row's weights: mean 1, variance 1, autocorrelation (1 − 1/block)^lag.
    pub fn next(&mut self, weights: &mut [f64]) {
        let mut random = Random::new(self.settings.seed, self.row);
        let rate = 1.0 / self.settings.block;
        if self.settings.scheme == Scheme::Gaussian {
            let carried = if self.row == 0 { 0.0 } else { 1.0 - rate };
            let fresh = (1.0 - carried * carried).sqrt();
            for pair in self.normals.chunks_mut(2) {
                for (normal, shock) in pair.iter_mut().zip(random.normals()) {
                    *normal = carried * *normal + fresh * shock;
                }
            }
            for (weight, normal) in weights.iter_mut().zip(&self.normals) {
                *weight = 1.0 + normal;
            }
        } else {
            if self.transitions.is_empty() {
                let later = (0..STATES).map(|blocks| thresholds(blocks, 1.0 - rate, rate));
                self.transitions = later.chain([thresholds(0, 0.0, 1.0)]).map(NextWeight::new).collect();
            }
            let transitions = &self.transitions[..];
            for count in &mut self.counts {
                let transition = &transitions[usize::from(*count)];
                let draw = random.bits();
                let settled = transition.by_top_byte[(draw >> 56) as usize];
                *count = if settled == UNSETTLED { transition.count(draw) } else { settled };
            }
            vectorised!(for (weight, &count) in weights.iter_mut().zip(&self.counts) {
                *weight = count.into();
            });
        }
        self.row += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::mix;

    fn rows(scheme: Scheme, block: f64, replicates: usize, count: usize) -> Vec<Vec<f64>> {
        let mut chain = WeightProcess::new(Bootstrap { scheme, replicates, block, seed: 7, correction: true });
        let mut rows = vec![vec![0.0; replicates]; count];
        for row in rows.iter_mut() {
            chain.next(row);
        }
        rows
    }

    #[test]
    fn the_stream_is_pinned() {
        let digest = |scheme| rows(scheme, 10.0, 101, 500).concat().iter().fold(0, |hash, w| mix(hash, w.to_bits()));
        assert_eq!(
            rows(Scheme::Poisson, 2.0, 8, 2),
            [[1, 0, 1, 0, 2, 1, 1, 2], [1, 0, 1, 0, 2, 1, 2, 1]].map(|row| row.map(f64::from))
        );
        assert_eq!([digest(Scheme::Poisson), digest(Scheme::Gaussian)], [2324135743177027133, 5631061154159085696]);
    }

    #[test]
    fn weights_have_the_stationary_bootstraps_moments() {
        for scheme in [Scheme::Poisson, Scheme::Gaussian] {
            for block in [1.0, 2.0, 10.0] {
                let rows = rows(scheme, block, 200_000, 12);
                let mean = |value: &dyn Fn(usize) -> f64| (0..200_000).map(value).sum::<f64>() / 200_000.0;
                for (first, second) in [(0, 0), (0, 1), (11, 11), (8, 11)] {
                    let expected = (1.0 - 1.0 / block).powi((second - first) as i32);
                    // Four standard errors of the noisiest estimate, a Poisson variance.
                    assert!((mean(&|b| rows[second][b]) - 1.0).abs() < 0.016);
                    assert!((mean(&|b| (rows[first][b] - 1.0) * (rows[second][b] - 1.0)) - expected).abs() < 0.016);
                }
            }
        }
    }
}
