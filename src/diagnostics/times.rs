//! Eight times, which are chosen among as numbers are.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use crate::base::lanes::{LANES, Lanes};

#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Times([i64; LANES]);

impl Times {
    pub fn get(&self, lane: usize) -> i64 {
        self.0[lane]
    }

    /// Sets the lanes in which `value` is above `limit`.
    #[inline(always)]
    pub fn set_if_above(&mut self, value: Lanes, limit: Lanes, time: i64) {
        for lane in 0..LANES {
            self.0[lane] = if value.0[lane] > limit.0[lane] { time } else { self.0[lane] };
        }
    }
}
