//! Where each of eight regressions finds one of its numbers.

use crate::base::lanes::{LANES, Lanes};

/// Neighbouring subsets differ in their last term alone, so most of their numbers take one load and not eight.
#[derive(Clone, Copy)]
pub enum Places {
    Same(u32),
    Consecutive { first: u32 },
    Scattered([u32; LANES]),
}

impl Places {
    pub fn of(positions: [u32; LANES]) -> Self {
        let first = positions[0];
        if positions == [first; LANES] {
            Self::Same(first)
        } else if positions.into_iter().eq((first..).take(LANES)) {
            Self::Consecutive { first }
        } else {
            Self::Scattered(positions)
        }
    }

    #[inline(always)]
    pub fn read(&self, values: &[f64]) -> Lanes {
        match self {
            Self::Same(position) => Lanes::splat(values[*position as usize]),
            Self::Consecutive { first } => Lanes(*values[*first as usize..].first_chunk().expect("all eight exist")),
            Self::Scattered(positions) => Lanes::gather(values, positions),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lane_reads_its_own_position() {
        let values = Vec::from_iter((0..11).map(f64::from));
        for positions in [[4; 8], [3, 4, 5, 6, 7, 8, 9, 10], [3, 4, 5, 6, 7, 8, 9, 9], [4, 4, 4, 4, 4, 4, 4, 0]] {
            assert_eq!(Places::of(positions).read(&values).0, positions.map(f64::from));
        }
    }
}
