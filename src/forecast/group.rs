//! Regressions that have trained on the same rows, and so share their moments.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use super::columns::OwnMoments;
use super::cross_products::{Centred, CrossProducts, entry};
use super::fit::{CentredTerms, ExactFit, Forecasts, LaneFit, Member, Shape, with_lane_fit};
use super::places::Places;
use super::solve::at;
use crate::base::double::Double;
use crate::base::lanes::{LANES, Lanes, blocks, flat, flat_mut, vectorised};

/// What a row costs a group of any size, in updates of one vector of sums.
const OVERHEAD: usize = 30;

/// Buffers that live for many rows.
#[derive(Default)]
pub struct Scratch {
    /// The group's columns of one row.
    row: Vec<Lanes>,
    shifted: Vec<Double<Lanes>>,
    centred: Centred,
    lanes: Vec<Lanes>,
    ill_conditioned: Vec<usize>,
    exact: ExactFit,
}

/// Members of one shape, eight to a block: the places of their terms, then of their pairs.
struct LikeShaped {
    shape: Shape,
    members: Vec<usize>,
    places: Vec<Places>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Group {
    /// The [`Regressions`](super::regressions::Regressions)' inputs that the group uses.
    /// Members' terms index this list; the target is first.
    columns: Vec<u32>,
    /// Shared with copies of the group, as is the plan.
    members: Arc<Vec<Member>>,
    cross_products: CrossProducts,
    #[serde(skip)]
    plan: Option<Arc<SolvePlan>>,
}

struct SolvePlan {
    /// By member, the positions of its pairs.
    triangles: Vec<Vec<u32>>,
    by_shape: Vec<LikeShaped>,
    /// The members with instruments, which are never solved side by side.
    instrumented: Vec<usize>,
}

/// One member's part of a group's centred moments.
struct SharedTerms<'a> {
    rows: usize,
    columns: &'a [u32],
    pairs: &'a [u32],
    centred: &'a Centred,
    row: &'a [Lanes],
}

impl CentredTerms for SharedTerms<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn mean(&self, term: usize) -> Double {
        entry(&self.centred.means, self.columns[term] as usize)
    }

    fn product(&self, pair: usize) -> Double {
        entry(&self.centred.products, self.pairs[pair] as usize)
    }

    fn floor(&self, term: usize) -> f64 {
        flat(&self.centred.floors)[self.columns[term] as usize]
    }

    fn value(&self, term: usize) -> f64 {
        flat(self.row)[self.columns[term] as usize]
    }
}

impl Group {
    /// `members` name inputs, of which 0 is the target.
    pub fn new(mut members: Vec<Member>) -> Self {
        let mut columns = IndexSet::from([0]);
        for term in members.iter_mut().flat_map(|member| &mut member.terms) {
            *term = columns.insert_full(*term).0 as u32;
        }
        Self {
            cross_products: CrossProducts::new(columns.len(), members.iter().flat_map(Member::pairs)),
            columns: columns.into_iter().collect(),
            members: members.into(),
            plan: None,
        }
    }

    /// Where the moments of two members overlap, those of the later one count.
    fn of_trained(members: Vec<(Member, OwnMoments)>) -> Self {
        let (members, moments): (Vec<_>, Vec<_>) = members.into_iter().unzip();
        let mut group = Self::new(members);
        for (member, moments) in group.members.iter().zip(&moments) {
            group.cross_products.set(member, moments);
        }
        group
    }

    /// Each member, naming inputs, with a copy of its moments.
    pub fn trained_members(&self) -> impl Iterator<Item = (Member, OwnMoments)> {
        self.members.iter().map(|member| {
            let terms = member.terms.iter().map(|&term| self.columns[term as usize]).collect();
            (Member { terms, ..*member }, self.cross_products.of(member))
        })
    }

    pub fn shift_slots(&mut self, by: usize) {
        for member in Arc::make_mut(&mut self.members) {
            member.slot += by;
        }
    }

    /// Gives each input the number that `inputs` has for it.
    pub fn renumber(&mut self, inputs: &[u32]) {
        for column in &mut self.columns {
            *column = inputs[*column as usize];
        }
    }

    pub fn shapes(&self) -> impl Iterator<Item = Option<Shape>> {
        self.members.iter().map(Member::shape)
    }

    /// Whether its members would be quicker to update [with moments of their own](super::unshared).
    pub fn shares_too_little(&self) -> bool {
        let own_sums = self.members.iter().map(|member| member.terms.len() + at(member.terms.len(), 0)).sum();
        blocks(own_sums) <= self.cross_products.size() + OVERHEAD && self.shapes().all(|shape| shape.is_some())
    }

    #[inline(always)]
    pub fn is_complete(&self, row: &[f64]) -> bool {
        self.columns.iter().all(|&column| !row[column as usize].is_nan())
    }

    /// Moves the members that can train on `row`, which has gaps, into a group of their own.
    pub fn split_off_complete(&mut self, row: &[f64]) -> Option<Self> {
        let has = |input: u32| !row[input as usize].is_nan();
        if !self.members.iter().any(|member| member.terms.iter().all(|&term| has(self.columns[term as usize]))) {
            return None;
        }
        let (complete, waiting) = self.trained_members().partition(|(member, _)| member.terms.iter().copied().all(has));
        *self = Self::of_trained(waiting);
        Some(Self::of_trained(complete))
    }

    /// Both as one group, if that leaves every member's moments as they are.
    pub fn joined(&self, other: &Self) -> Option<Self> {
        if self.cross_products.rows != other.cross_products.rows {
            return None;
        }
        let both = Self::of_trained(other.trained_members().chain(self.trained_members()).collect());
        let is_kept = |(before, after)| other.cross_products.of(before).agree_with(&both.cross_products.of(after));
        other.members.iter().zip(&*both.members).all(is_kept).then_some(both)
    }

    #[inline(always)]
    fn load(&self, row: &[f64], out: &mut Vec<Lanes>) {
        out.resize(blocks(self.columns.len()), Lanes::ZERO);
        out[self.columns.len().saturating_sub(1) / LANES] = Lanes::ZERO;
        for (value, &column) in flat_mut(out).iter_mut().zip(&self.columns) {
            *value = row[column as usize];
        }
    }

    /// Trains on a complete row.
    pub fn add(&mut self, row: &[f64], scratch: &mut Scratch) {
        self.load(row, &mut scratch.row);
        vectorised!(self.cross_products.add(&scratch.row, &mut scratch.shifted));
    }

    /// Forgets a row, if it has trained on it. `window` has the rows that stay, from which it may start afresh for
    /// accuracy's sake.
    pub fn remove<'a>(&mut self, row: &[f64], window: impl Iterator<Item = &'a Vec<f64>>, scratch: &mut Scratch) {
        if !self.is_complete(row) {
            return;
        }
        self.load(row, &mut scratch.row);
        if vectorised!(self.cross_products.remove(&scratch.row, &mut scratch.shifted)) {
            self.cross_products.rows = 0;
            for row in window {
                if self.is_complete(row) {
                    self.add(row, scratch);
                }
            }
        }
    }

    fn make_plan(&self) -> SolvePlan {
        let positions =
            |member: &Member| member.pairs().map(|pair| self.cross_products.position(pair) as u32).collect();
        let triangles: Vec<Vec<u32>> = self.members.iter().map(positions).collect();
        let mut shapes = IndexMap::<_, Vec<usize>>::new();
        let mut instrumented = Vec::new();
        for (index, shape) in self.shapes().enumerate() {
            match shape {
                Some(shape) => shapes.entry(shape).or_default().push(index),
                None => instrumented.push(index),
            }
        }
        let peers = |(shape @ Shape { fitted, .. }, members): (Shape, Vec<usize>)| {
            let mut places = Vec::new();
            for block in members.chunks(LANES) {
                let lanes: [usize; LANES] = std::array::from_fn(|lane| block[lane.min(block.len() - 1)]);
                let terms = (0..fitted).map(|term| lanes.map(|member| self.members[member].terms[term]));
                let pairs = (0..at(fitted + 1, 0)).map(|pair| lanes.map(|member| triangles[member][pair]));
                places.extend(terms.chain(pairs).map(Places::of));
            }
            LikeShaped { shape, members, places }
        };
        let by_shape = shapes.into_iter().map(peers).collect();
        SolvePlan { triangles, by_shape, instrumented }
    }

    /// Forecasts `row`'s target for every member that has enough rows. The others' slots are untouched.
    pub fn forecast(&mut self, row: &[f64], scratch: &mut Scratch, out: &mut Forecasts) {
        let rows = self.cross_products.rows;
        if rows == 0 {
            return;
        }
        if self.plan.is_none() {
            self.plan = Some(self.make_plan().into());
        }
        let Some(SolvePlan { triangles, by_shape, instrumented }) = self.plan.as_deref() else { return };
        self.load(row, &mut scratch.row);
        vectorised!(self.cross_products.centre(&scratch.row, &mut scratch.centred));
        let Scratch { row, centred, lanes, ill_conditioned, exact, .. } = scratch;
        ill_conditioned.clone_from(instrumented);
        for peers in by_shape.iter().filter(|peers| peers.shape.fitted < rows) {
            if peers.shape.needs_exact_solve(out) {
                ill_conditioned.extend(&peers.members);
            } else {
                with_lane_fit!(peers.shape.fitted, lanes, |fit| self.solve(
                    peers,
                    &mut fit,
                    centred,
                    ill_conditioned,
                    out
                ));
            }
        }
        for &index in &*ill_conditioned {
            let member = &self.members[index];
            let terms = SharedTerms { rows, columns: &member.terms, pairs: &triangles[index], centred, row };
            vectorised!(exact.forecast(member, &terms, out));
        }
    }

    /// Members whose solve lost too much go to `ill_conditioned`.
    #[inline(always)]
    fn solve(
        &self,
        peers: &LikeShaped,
        fit: &mut LaneFit,
        centred: &Centred,
        ill_conditioned: &mut Vec<usize>,
        out: &mut Forecasts,
    ) {
        let fitted = fit.distances.len();
        let entries = at(fitted + 1, 0);
        let rounded = flat(&centred.rounded);
        let mean = Lanes::splat(entry(&centred.means, 0).high);
        for (members, places) in peers.members.chunks(LANES).zip(peers.places.chunks_exact(fitted + entries)) {
            for entry in 0..entries - 1 {
                fit.matrix[entry] = places[fitted + entry].read(rounded);
            }
            fit.matrix[entries - 1] = Lanes::splat(rounded[0]);
            for (term, distance) in fit.distances.iter_mut().enumerate() {
                let is_regressor = term < peers.shape.regressors;
                let distances = if is_regressor { &centred.distances } else { &centred.distances_of_zero };
                *distance = places[term].read(flat(distances));
            }
            let solved = fit.solve(mean);
            for (lane, &index) in members.iter().enumerate() {
                if solved.is_sound(lane) {
                    let rows = self.cross_products.rows;
                    out.write(&self.members[index], rows, solved.values.0[lane], solved.squared_errors.0[lane]);
                } else {
                    ill_conditioned.push(index);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A regression on `inputs`, trained on these rows of a table of the target and three inputs.
    fn trained(inputs: [u32; 2], rows: impl Iterator<Item = u32>) -> Group {
        let member = Member { slot: 0, terms: vec![inputs[0], inputs[1], 0], regressors: 2, augment: 0 };
        let mut group = Group::new(vec![member]);
        for row in rows {
            // The target cannot tell one row from another.
            group.add(&[0.0, 1.0, 2.0, 3.0].map(|pace| (pace * f64::from(row)).sin()), &mut Scratch::default());
        }
        group
    }

    #[test]
    fn groups_join_only_if_their_moments_agree() {
        let group = trained([1, 2], 0..50);
        assert_eq!(group.joined(&trained([3, 2], 0..50)).map(|both| both.members.len()), Some(2));
        assert!(group.joined(&trained([3, 2], 0..49)).is_none());
        assert!(group.joined(&trained([3, 2], (0..51).filter(|&row| row != 7))).is_none());
    }
}
