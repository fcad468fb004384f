//! Weights that are drawn forward in time, so that old rows never need new ones.
//!
//! Row `t` draws from stream `t` of the seed, replicate after replicate. This is part of the
//! state format: a change here would mix two bootstraps in every stored sum.

use serde::{Deserialize, Serialize};

use crate::base::random::Random;
use crate::spec::{Bootstrap, Scheme};

/// Weights are capped below this. A Poisson(1) exceeds it with probability under 1e-23.
const STATES: usize = 24;

/// A uniform `u64` draws the number of thresholds that lie below it.
type Thresholds = [u64; STATES];

#[derive(Serialize, Deserialize)]
pub struct Chain {
    settings: Bootstrap,
    row: u64,
    last: Vec<f64>,
    /// The next weight's thresholds for each current weight, then those of the first row.
    #[serde(skip)]
    table: Vec<Thresholds>,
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
    let (mut thresholds, mut above) = ([u64::MAX; STATES], 0.0);
    for count in (1..STATES).rev() {
        above += mass[count];
        thresholds[count - 1] = u64::MAX - (above * 2f64.powi(64)) as u64;
    }
    thresholds
}

impl Chain {
    pub fn new(settings: Bootstrap) -> Self {
        Self { settings, row: 0, last: vec![STATES as f64; settings.replicates], table: Vec::new() }
    }

    /// The next row's weights: mean 1, variance 1, autocorrelation (1 − 1/block)^lag.
    pub fn next(&mut self) -> &[f64] {
        let mut random = Random::new(self.settings.seed, self.row);
        let rate = 1.0 / self.settings.block;
        if self.settings.scheme == Scheme::Gaussian {
            let carried = if self.row == 0 { 0.0 } else { 1.0 - rate };
            let fresh = (1.0 - carried * carried).sqrt();
            for pair in self.last.chunks_mut(2) {
                for (weight, shock) in pair.iter_mut().zip(random.normals()) {
                    *weight = 1.0 + carried * (*weight - 1.0) + fresh * shock;
                }
            }
        } else {
            if self.table.is_empty() {
                self.table.extend((0..STATES).map(|blocks| thresholds(blocks, 1.0 - rate, rate)));
                self.table.push(thresholds(0, 0.0, 1.0));
            }
            for weight in &mut self.last {
                let (thresholds, draw) = (&self.table[*weight as u8 as usize], random.bits());
                let below = |some: &[u64]| some.iter().map(|&threshold| u8::from(draw > threshold)).sum::<u8>();
                let common = below(&thresholds[..4]);
                *weight = f64::from(if common < 4 { common } else { below(thresholds) });
            }
        }
        self.row += 1;
        &self.last
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::mix;

    fn rows(scheme: Scheme, block: f64, replicates: usize, count: usize) -> Vec<Vec<f64>> {
        let mut chain = Chain::new(Bootstrap { scheme, replicates, block, seed: 7 });
        (0..count).map(|_| chain.next().to_vec()).collect()
    }

    #[test]
    fn the_stream_is_pinned() {
        let digest = |scheme| rows(scheme, 10.0, 101, 500).concat().iter().fold(0, |hash, w| mix(hash, w.to_bits()));
        assert_eq!(rows(Scheme::Poisson, 2.0, 8, 2), [[0.0; 8], [0.0; 8]]);
        assert_eq!([digest(Scheme::Poisson), digest(Scheme::Gaussian)], [0, 0]);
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
