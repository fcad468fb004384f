//! Regressions that gaps have left with no rows in common, so that each has moments of its own.
//!
//! Eight of one shape lie side by side, a lane each. A lane whose row has a gap adds zeros.

use serde::{Deserialize, Serialize};

use super::columns::{ColumnSums, MOST_TURNS, OwnMoments};
use super::fit::{CentredTerms, ExactFit, Forecasts, LaneFit, Member, Shape, pivot, with_lane_fit};
use super::solve::at;
use crate::base::double::Double;
use crate::base::lanes::{LANES, Lanes, vectorised};

const ALL_LANES: Lanes = Lanes([1.0; LANES]);

/// Buffers that live for many rows. The first five go by term.
#[derive(Default)]
pub struct Scratch {
    values: Vec<Lanes>,
    shifted: Vec<Double<Lanes>>,
    offsets: Vec<Double<Lanes>>,
    means: Vec<Double<Lanes>>,
    floors: Vec<Lanes>,
    /// About the means.
    products: Vec<Double<Lanes>>,
    exact: ExactFit,
    lanes: Vec<Lanes>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Unshared {
    /// Their terms name inputs.
    members: Vec<Member>,
    /// The members' inputs by term, and then by lane.
    inputs: Vec<[u32; LANES]>,
    rows: Lanes,
    /// In a rolling window: the rows that have left since the last fresh start.
    removed: Lanes,
    columns: Vec<ColumnSums>,
    /// The terms' cross-products, as a lower triangle.
    products: Vec<Double<Lanes>>,
}

/// One lane of a block's centred moments.
struct LaneTerms<'a> {
    lane: usize,
    rows: usize,
    values: &'a [Lanes],
    means: &'a [Double<Lanes>],
    floors: &'a [Lanes],
    products: &'a [Double<Lanes>],
}

impl CentredTerms for LaneTerms<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn mean(&self, term: usize) -> Double {
        self.means[term].lane(self.lane)
    }

    fn product(&self, pair: usize) -> Double {
        self.products[pair].lane(self.lane)
    }

    fn floor(&self, term: usize) -> f64 {
        self.floors[term].0[self.lane]
    }

    fn value(&self, term: usize) -> f64 {
        self.values[term].0[self.lane]
    }
}

impl Scratch {
    #[inline(always)]
    fn make_room(&mut self, terms: usize) {
        if self.values.len() < terms {
            self.values.resize(terms, Lanes::ZERO);
            self.shifted.resize(terms, Double::default());
            self.offsets.resize(terms, Double::default());
            self.means.resize(terms, Double::default());
            self.floors.resize(terms, Lanes::ZERO);
            self.products.resize(at(terms, 0), Double::default());
        }
    }
}

impl Unshared {
    /// Gives a member without instruments a lane among `blocks`.
    pub fn place(blocks: &mut Vec<Self>, member: Member, moments: &OwnMoments) {
        let has_room = |block: &Self| block.members.len() < LANES && Some(block.shape()) == member.shape();
        let index = blocks.iter().rposition(has_room).unwrap_or_else(|| {
            blocks.push(Self::empty(member.terms.len()));
            blocks.len() - 1
        });
        blocks[index].push(member, moments);
    }

    pub fn members(&self) -> &[Member] {
        &self.members
    }

    fn empty(terms: usize) -> Self {
        Self {
            members: Vec::new(),
            inputs: vec![[0; LANES]; terms],
            rows: Lanes::ZERO,
            removed: Lanes::ZERO,
            columns: vec![ColumnSums::default(); terms],
            products: vec![Double::default(); at(terms, 0)],
        }
    }

    fn push(&mut self, member: Member, moments: &OwnMoments) {
        let lane = self.members.len();
        self.rows.0[lane] = moments.rows as f64;
        self.removed.0[lane] = moments.removed as f64;
        for (term, &column) in moments.columns.iter().enumerate() {
            self.inputs[term][lane] = member.terms[term];
            self.columns[term].set_lane(lane, column);
        }
        for (products, &product) in self.products.iter_mut().zip(&moments.products) {
            products.set_lane(lane, product);
        }
        self.members.push(member);
    }

    fn shape(&self) -> Shape {
        self.members[0].shape().expect("members with instruments stay in their groups")
    }

    pub fn shift_slots(&mut self, by: usize) {
        for member in &mut self.members {
            member.slot += by;
        }
    }

    /// Gives each input the number that `inputs` has for it.
    pub fn renumber(&mut self, inputs: &[u32]) {
        let of_members = self.members.iter_mut().flat_map(|member| &mut member.terms);
        for input in of_members.chain(self.inputs.as_flattened_mut()) {
            *input = inputs[*input as usize];
        }
    }

    /// Reads a row's values. Returns 1 in the lanes that have them all, and 0 in the others.
    #[inline(always)]
    fn load(&self, row: &[f64], scratch: &mut Scratch) -> Lanes {
        scratch.make_room(self.inputs.len());
        let mut one_or_nan = ALL_LANES;
        for (value, inputs) in scratch.values.iter_mut().zip(&self.inputs) {
            *value = Lanes::gather(row, inputs);
            one_or_nan = value.mul_add(Lanes::ZERO, one_or_nan);
        }
        Lanes::ZERO.max(one_or_nan)
    }

    /// Trains the members for which `row` is complete.
    pub fn add(&mut self, row: &[f64], scratch: &mut Scratch) {
        self.add_to(ALL_LANES, row, scratch);
    }

    /// `lanes` is 1 for those that are to train, and 0 for the others.
    fn add_to(&mut self, lanes: Lanes, row: &[f64], scratch: &mut Scratch) {
        vectorised!({
            let training = self.load(row, scratch) * lanes;
            let starting = self.rows.if_above(Lanes::ZERO, Lanes::ZERO, training);
            if starting != Lanes::ZERO {
                self.start(starting, &scratch.values);
            }
            self.rows = self.rows + training;
            self.update::<true>(training, scratch);
        });
    }

    #[cold]
    fn start(&mut self, lanes: Lanes, origins: &[Lanes]) {
        for lane in (0..LANES).filter(|&lane| lanes.0[lane] > 0.0) {
            self.removed.0[lane] = 0.0;
            for (column, origin) in self.columns.iter_mut().zip(origins) {
                column.set_lane(lane, ColumnSums { origin: origin.0[lane], ..ColumnSums::default() });
            }
            for product in &mut self.products {
                product.set_lane(lane, Double::ZERO);
            }
        }
    }

    /// Has the members that trained on `row` forget it. `window` has the rows that stay, from which some may start
    /// afresh for accuracy's sake.
    pub fn remove<'a>(&mut self, row: &[f64], window: impl Iterator<Item = &'a Vec<f64>>, scratch: &mut Scratch) {
        let mut stale = vectorised!({
            let leaving = self.load(row, scratch);
            for (term, column) in self.columns.iter_mut().enumerate() {
                column.peak.raise(self.products[at(term, term)].high);
            }
            self.update::<false>(leaving, scratch);
            self.rows = self.rows - leaving;
            self.removed = self.removed + leaving;
            let mut margin = self.rows * MOST_TURNS as f64 - self.removed;
            for (term, column) in self.columns.iter().enumerate() {
                margin = margin.min(column.margin(self.products[at(term, term)], self.rows));
            }
            Lanes::ZERO.if_above(margin, leaving, Lanes::ZERO)
        });
        stale.0[self.members.len()..].fill(0.0);
        if stale != Lanes::ZERO {
            self.rows = self.rows.minus_product(self.rows, stale);
            for row in window {
                self.add_to(stale, row, scratch);
            }
        }
    }

    /// Adds or removes the values that were loaded, in the `lanes` that are 1.
    #[inline(always)]
    fn update<const ADD: bool>(&mut self, lanes: Lanes, Scratch { values, shifted, .. }: &mut Scratch) {
        let mut products = self.products.iter_mut();
        for (term, column) in self.columns.iter_mut().enumerate() {
            let value = Double::difference(lanes.if_above(Lanes::ZERO, values[term], column.origin), column.origin);
            column.sum = column.sum.step::<ADD>(value);
            shifted[term] = value;
            for (&other, product) in shifted[..=term].iter().zip(&mut products) {
                *product = product.step::<ADD>(value * other);
            }
        }
    }

    /// Forecasts `row`'s target for every member that has enough rows. The others' slots are untouched.
    pub fn forecast(&self, row: &[f64], scratch: &mut Scratch, out: &mut Forecasts) {
        let shape = self.shape();
        let mut room = std::mem::take(&mut scratch.lanes);
        let solved = with_lane_fit!(shape.fitted, &mut room, |fit| {
            self.load(row, scratch);
            self.centre(shape.regressors, &mut fit, scratch);
            fit.solve(scratch.means[shape.fitted].high)
        });
        scratch.lanes = room;
        let Scratch { values, means, floors, products, exact, .. } = scratch;
        for (lane, member) in self.members.iter().enumerate() {
            let rows = self.rows.0[lane] as usize;
            if rows > shape.fitted && solved.is_sound(lane) && !shape.needs_exact_solve(out) {
                out.write(member, rows, solved.values.0[lane], solved.squared_errors.0[lane]);
            } else {
                vectorised!(exact.forecast(member, &LaneTerms { lane, rows, values, means, floors, products }, out));
            }
        }
    }

    /// Sets up `fit`, and keeps in `scratch` what an exact solve would need.
    #[inline(always)]
    fn centre(&self, regressors: usize, fit: &mut LaneFit, scratch: &mut Scratch) {
        let Scratch { values, offsets, means, floors, products, .. } = scratch;
        let fitted = fit.distances.len();
        let per_row = Double::from(ALL_LANES) / Double::from(self.rows.max(ALL_LANES));
        for (term, column) in self.columns[..=fitted].iter().enumerate() {
            let square = at(term, term);
            let centred = column.centre(self.products[square], self.rows, per_row);
            offsets[term] = centred.offset;
            means[term] = centred.mean;
            floors[term] = centred.floor;
            products[square] = centred.squares;
            for (pair, &offset) in (at(term, 0)..square).zip(&*offsets) {
                products[pair] = self.products[pair] - column.sum * offset;
                fit.matrix[pair] = products[pair].high;
            }
            if term < fitted {
                let value = if term < regressors { values[term] } else { Lanes::ZERO };
                fit.distances[term] = (Double::from(value) - centred.mean).high;
                fit.matrix[square] = pivot(centred.squares.high, centred.floor);
            } else {
                fit.matrix[square] = centred.squares.high;
            }
        }
    }
}
