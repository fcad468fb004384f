//! Regressions that have trained on the same rows, and so share their moments.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use super::cross_products::{Centred, CrossProducts, MOST_GROWTH, entry};
use super::scoring::Density;
use super::solve::{Exact, at, eliminate, forward};
use crate::base::double::Double;
use crate::base::lanes::{LANES, Lanes, blocks, flat, flat_mut, vectorised};

#[derive(Clone, Serialize, Deserialize)]
pub struct Member {
    /// Where its forecasts go.
    pub slot: usize,
    /// Its columns: regressors, augmenting columns, instruments, and last the target.
    pub terms: Vec<u32>,
    pub regressors: usize,
    pub augment: usize,
}

impl Member {
    fn fitted(&self) -> usize {
        self.regressors + self.augment
    }
}

/// One row's outputs, by slot.
pub struct Forecasts<'a> {
    pub values: &'a mut [f64],
    /// Empty unless the score needs them.
    pub densities: &'a mut [Density],
}

/// Buffers that live for many rows.
#[derive(Default)]
pub struct Scratch {
    /// The group's columns of one row.
    row: Vec<Lanes>,
    shifted: Vec<Double<Lanes>>,
    centred: Centred,
    lanes: Vec<Lanes>,
    ill_conditioned: Vec<usize>,
    order: [Vec<usize>; 2],
    exact: Exact,
}

/// Members of one shape, eight to a block: the positions of their terms, then of their pairs.
struct Batch {
    regressors: usize,
    fitted: usize,
    members: Vec<usize>,
    positions: Vec<[u32; LANES]>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Group {
    /// Those of the [`Regressions`](super::regressions::Regressions)' inputs that are in use. Members' terms index this list; the target is first.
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
    batches: Vec<Batch>,
    /// The members that no batch can take.
    instrumented: Vec<usize>,
}

fn triangle(member: &Member) -> impl Iterator<Item = [u32; 2]> + Clone {
    member.terms.iter().enumerate().flat_map(|(i, &a)| member.terms[..=i].iter().map(move |&b| [a, b]))
}

/// The columns that `members` use, after which their terms index that list.
fn renumber(members: &mut [Member]) -> Vec<u32> {
    let mut columns = IndexSet::from([0]);
    for term in members.iter_mut().flat_map(|member| &mut member.terms) {
        *term = columns.insert_full(*term).0 as u32;
    }
    columns.into_iter().collect()
}

impl Group {
    /// `members` name inputs, of which 0 is the target.
    pub fn new(mut members: Vec<Member>) -> Self {
        let columns = renumber(&mut members);
        Self {
            cross_products: CrossProducts::new(columns.len(), members.iter().flat_map(triangle)),
            columns,
            members: members.into(),
            plan: None,
        }
    }

    pub fn shift_slots(&mut self, by: usize) {
        for member in Arc::make_mut(&mut self.members) {
            member.slot += by;
        }
    }

    #[inline(always)]
    pub fn is_complete(&self, row: &[f64]) -> bool {
        self.columns.iter().all(|&column| !row[column as usize].is_nan())
    }

    /// Moves the members that can train on `row`, which has gaps, into a group of their own.
    pub fn split_off_complete(&mut self, row: &[f64]) -> Option<Self> {
        let trains =
            |member: &Member| member.terms.iter().all(|&term| !row[self.columns[term as usize] as usize].is_nan());
        if !self.members.iter().any(trains) {
            return None;
        }
        let (complete, waiting) = self.members.iter().cloned().partition(trains);
        let complete = self.part(complete);
        *self = self.part(waiting);
        Some(complete)
    }

    fn part(&self, mut members: Vec<Member>) -> Self {
        let own = renumber(&mut members);
        let cross_products = self.cross_products.select(&own, members.iter().flat_map(triangle));
        Self {
            columns: own.iter().map(|&column| self.columns[column as usize]).collect(),
            members: members.into(),
            cross_products,
            plan: None,
        }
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

    /// Forgets a complete row. Returns `true` if that emptied the group, for accuracy's sake, so
    /// that it must train on its whole window again.
    pub fn remove(&mut self, row: &[f64], scratch: &mut Scratch) -> bool {
        self.load(row, &mut scratch.row);
        let is_stale = vectorised!(self.cross_products.remove(&scratch.row, &mut scratch.shifted));
        self.cross_products.rows *= usize::from(!is_stale);
        is_stale
    }

    fn make_plan(&self) -> SolvePlan {
        let positions =
            |member: &Member| triangle(member).map(|pair| self.cross_products.position(pair) as u32).collect();
        let triangles: Vec<Vec<u32>> = self.members.iter().map(positions).collect();
        let mut shapes = IndexMap::<_, Vec<usize>>::new();
        let mut instrumented = Vec::new();
        for (index, member) in self.members.iter().enumerate() {
            match member.terms.len() > member.fitted() + 1 {
                true => instrumented.push(index),
                false => shapes.entry((member.regressors, member.fitted())).or_default().push(index),
            }
        }
        let batch = |((regressors, fitted), members): ((usize, usize), Vec<usize>)| {
            let mut positions = Vec::new();
            for block in members.chunks(LANES) {
                let lanes: [usize; LANES] = std::array::from_fn(|lane| block[lane.min(block.len() - 1)]);
                positions.extend((0..fitted).map(|term| lanes.map(|member| self.members[member].terms[term])));
                positions.extend((0..at(fitted + 1, 0)).map(|pair| lanes.map(|member| triangles[member][pair])));
            }
            Batch { regressors, fitted, members, positions }
        };
        let batches = shapes.into_iter().map(batch).collect();
        SolvePlan { triangles, batches, instrumented }
    }

    /// Forecasts `row`'s target for every member that has enough rows. The others' slots are untouched.
    pub fn forecast(&mut self, row: &[f64], scratch: &mut Scratch, out: &mut Forecasts) {
        if self.cross_products.rows == 0 {
            return;
        }
        if self.plan.is_none() {
            self.plan = Some(self.make_plan().into());
        }
        let Some(SolvePlan { triangles, batches, instrumented }) = self.plan.as_deref() else { return };
        self.load(row, &mut scratch.row);
        vectorised!(self.cross_products.centre(&scratch.row, &mut scratch.centred));
        let Scratch { centred, lanes, ill_conditioned, .. } = scratch;
        ill_conditioned.clone_from(instrumented);
        for batch in batches.iter().filter(|batch| batch.fitted < self.cross_products.rows) {
            // Constant sizes let the compiler unroll the solve and keep it in registers.
            match batch.fitted {
                _ if batch.regressors < batch.fitted && !out.densities.is_empty() => {
                    ill_conditioned.extend(&batch.members)
                }
                1 => vectorised!(self.solve_batch(batch, 1, &mut [Lanes::ZERO; 5], centred, ill_conditioned, out)),
                2 => vectorised!(self.solve_batch(batch, 2, &mut [Lanes::ZERO; 10], centred, ill_conditioned, out)),
                3 => vectorised!(self.solve_batch(batch, 3, &mut [Lanes::ZERO; 16], centred, ill_conditioned, out)),
                fitted => {
                    lanes.resize(2 * fitted + at(fitted + 1, 0), Lanes::ZERO);
                    vectorised!(self.solve_batch(batch, fitted, lanes, centred, ill_conditioned, out));
                }
            }
        }
        while let Some(member) = scratch.ill_conditioned.pop() {
            vectorised!(self.solve_exactly(&self.members[member], &triangles[member], row, scratch, out));
        }
    }

    /// Members whose solve lost too much go to `ill_conditioned`.
    #[inline(always)]
    fn solve_batch(
        &self,
        batch: &Batch,
        fitted: usize,
        lanes: &mut [Lanes],
        centred: &Centred,
        ill_conditioned: &mut Vec<usize>,
        out: &mut Forecasts,
    ) {
        let (distances, lanes) = lanes.split_at_mut(fitted);
        let (squares, matrix) = lanes.split_at_mut(fitted);
        let entries = at(fitted + 1, 0);
        let rounded = flat(&centred.rounded);
        let mean = entry(&centred.means, 0).high;
        for (members, positions) in batch.members.chunks(LANES).zip(batch.positions.chunks_exact(fitted + entries)) {
            for entry in 0..entries - 1 {
                matrix[entry] = Lanes::gather(rounded, &positions[fitted + entry]);
            }
            matrix[entries - 1] = Lanes::splat(rounded[0]);
            for term in 0..fitted {
                distances[term] =
                    Lanes::gather(flat(&centred.distances[usize::from(term >= batch.regressors)]), &positions[term]);
                squares[term] = matrix[at(term, term)];
            }
            eliminate(matrix, fitted + 1, fitted, 0.0);
            forward(matrix, distances);
            let mut forecast = Lanes::splat(mean);
            let mut growth = Lanes::splat(1.0);
            for term in 0..fitted {
                forecast = (distances[term] * matrix[at(term, term)]).mul_add(matrix[at(fitted, term)], forecast);
                growth = growth * squares[term] * matrix[at(term, term)];
            }
            let residual = matrix[at(fitted, fitted)];
            for (lane, &index) in members.iter().enumerate() {
                if growth.0[lane] > 0.0 && growth.0[lane] < MOST_GROWTH {
                    self.write(&self.members[index], forecast.0[lane], residual.0[lane], out);
                } else {
                    ill_conditioned.push(index);
                }
            }
        }
    }

    #[inline(always)]
    fn write(&self, member: &Member, forecast: f64, squared_errors: f64, out: &mut Forecasts) {
        out.values[member.slot] = forecast;
        if !out.densities.is_empty() {
            let rows = self.cross_products.rows as f64;
            let parameters = member.fitted() as f64 + 1.0;
            let variance = if rows > parameters { squared_errors / rows } else { f64::NAN };
            out.densities[member.slot] = Density { variance, penalty: parameters / rows };
        }
    }

    #[inline(always)]
    fn solve_exactly(&self, member: &Member, pairs: &[u32], row: &[f64], scratch: &mut Scratch, out: &mut Forecasts) {
        let Scratch { centred: Centred { means, products, floors, .. }, order: [terms, instruments], exact, .. } =
            scratch;
        let fitted = member.fitted();
        let target = member.terms.len() - 1;
        terms.clear();
        terms.extend(0..fitted);
        instruments.clear();
        instruments.extend((member.regressors..target).filter(|_| target > fitted));
        if self.cross_products.rows <= fitted.max(instruments.len()) {
            return;
        }
        let column = |term: usize| member.terms[term] as usize;
        let moment = |a: usize, b: usize| entry(products, pairs[at(a.max(b), a.min(b))] as usize);
        let coefficients = exact.fit(terms, instruments, target, moment, |term| flat(floors)[column(term)]);
        let mut forecast = entry(means, 0);
        let mut bias = Double::ZERO;
        for (term, &coefficient) in coefficients.iter().enumerate() {
            if term < member.regressors {
                forecast = forecast
                    + coefficient
                        * (Double::from(row[self.columns[column(term)] as usize]) - entry(means, column(term)));
            } else {
                bias = bias + coefficient * entry(means, column(term));
            }
        }
        let mut squared_errors = moment(target, target) + bias * bias * (self.cross_products.rows as f64).into();
        if !out.densities.is_empty() {
            let slopes = &coefficients[..member.regressors];
            for (i, &slope) in slopes.iter().enumerate() {
                let explained =
                    slopes.iter().enumerate().fold(Double::ZERO, |sum, (j, &other)| sum + other * moment(i, j));
                squared_errors = squared_errors + slope * (explained - moment(i, target) - moment(i, target));
            }
        }
        self.write(member, (forecast - bias).high, squared_errors.high, out);
    }
}
