//! The power sums of eight models' scores over some of their own rows, and of the benchmark's beside each.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::{Cell, Measure, PowerSums};
use crate::base::lanes::Lanes;

#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
struct Powers {
    total: Lanes,
    squares: Lanes,
}

impl Powers {
    #[inline(always)]
    fn push(&mut self, value: Lanes) {
        self.total = self.total + value;
        self.squares = self.squares + value * value;
    }
}

#[derive(Clone, Copy, Default, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C)]
pub struct Tally {
    rows: Lanes,
    own: Powers,
    benchmark: Powers,
    advantages: Powers,
}

impl Tally {
    #[inline(always)]
    pub fn push(&mut self, cells: Cell<Lanes>) {
        let present = cells.present();
        self.rows = self.rows + present;
        self.own.push(cells.held().only_where(present));
        self.benchmark.push(cells.benchmark.only_where(present));
        self.advantages.push(cells.advantage);
    }

    fn fields_mut(&mut self) -> &mut [Lanes] {
        bytemuck::cast_slice_mut(std::slice::from_mut(self))
    }

    /// The tally of the rows after an `earlier` one of the same models.
    pub fn since(mut self, mut earlier: Self) -> Self {
        for (field, earlier) in self.fields_mut().iter_mut().zip(earlier.fields_mut()) {
            *field = *field - *earlier;
        }
        self
    }

    pub fn clear(&mut self, lane: usize) {
        for field in self.fields_mut() {
            field.0[lane] = 0.0;
        }
    }

    fn sums(&self, powers: Powers, lane: usize) -> PowerSums {
        PowerSums { rows: self.rows.0[lane], total: powers.total.0[lane], squares: powers.squares.0[lane] }
    }

    pub fn advantages(&self, lane: usize) -> PowerSums {
        self.sums(self.advantages, lane)
    }

    /// One model's figure less the benchmark's. `None` without a row.
    pub fn advantage(&self, lane: usize, measure: Measure) -> Option<f64> {
        let figure = |powers| measure.figure(self.sums(powers, lane));
        let advantage =
            if measure.is_additive() { figure(self.advantages) } else { figure(self.own) - figure(self.benchmark) };
        (self.rows.0[lane] > 0.0).then_some(advantage)
    }
}
