//! Regressions that have trained on the same rows, and so share their moments.
//!
//! Moments are sums about one observed row, in double-double, so neither a high level nor a
//! million updates costs accuracy. Only the pairs of columns that some member uses are kept.

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use super::solve::{Exact, at, eliminate, forward, noise_floor};
use crate::base::double::Double;
use crate::base::lanes::{LANES, Lanes};

/// The most by which elimination may shrink the determinant before `f64` is no longer enough.
const MOST_GROWTH: f64 = 1e6;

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
    /// The error's variance, and parameters per fitted row. Empty unless the score needs them.
    pub densities: &'a mut [[f64; 2]],
}

/// Buffers that live for many rows.
#[derive(Default)]
pub struct Scratch {
    shifted: Vec<Double>,
    means: Vec<Double>,
    centred: Vec<Double>,
    rounded: Vec<f64>,
    floors: Vec<f64>,
    /// Each column's distance from its mean in the row to forecast, and that of zero.
    distances: [Vec<f64>; 2],
    lanes: Vec<Lanes>,
    doubtful: Vec<usize>,
    order: [Vec<usize>; 2],
    exact: Exact,
}

/// Members of one shape, eight to a block: the positions of their terms, then of their pairs.
#[derive(Clone)]
struct Batch {
    regressors: usize,
    fitted: usize,
    members: Vec<usize>,
    positions: Vec<[u32; LANES]>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Group {
    /// The family's columns that are in use. Terms and pairs index this list; the target is first.
    columns: Vec<u32>,
    /// The squares come first, in the columns' order.
    pairs: IndexSet<[u32; 2]>,
    members: Vec<Member>,
    rows: usize,
    origin: Vec<f64>,
    sums: Vec<Double>,
    products: Vec<Double>,
    /// In a rolling window: each square's peak, and the rows removed, since the last fresh start.
    peaks: Vec<f64>,
    removed: usize,
    #[serde(skip)]
    plan: Option<Plan>,
}

#[derive(Clone)]
struct Plan {
    /// By member, the positions of its pairs.
    triangles: Vec<Vec<u32>>,
    batches: Vec<Batch>,
    /// The members that no batch can take.
    instrumented: Vec<usize>,
}

fn triangle(terms: &[u32]) -> impl Iterator<Item = [u32; 2]> {
    terms.iter().enumerate().flat_map(move |(i, &a)| terms[..=i].iter().map(move |&b| [a.max(b), a.min(b)]))
}

impl Group {
    /// `members` name the family's columns, of which 0 is the target.
    pub fn new(mut members: Vec<Member>) -> Self {
        let mut columns = IndexSet::from([0]);
        for term in members.iter_mut().flat_map(|member| &mut member.terms) {
            *term = columns.insert_full(*term).0 as u32;
        }
        let squares = (0..columns.len() as u32).map(|column| [column; 2]);
        let pairs: IndexSet<_> = squares.chain(members.iter().flat_map(|member| triangle(&member.terms))).collect();
        Self {
            rows: 0,
            origin: vec![0.0; columns.len()],
            sums: vec![Double::ZERO; columns.len()],
            products: vec![Double::ZERO; pairs.len()],
            peaks: vec![0.0; columns.len()],
            removed: 0,
            plan: None,
            columns: columns.into_iter().collect(),
            pairs,
            members,
        }
    }

    pub fn shift_slots(&mut self, by: usize) {
        self.members.iter_mut().for_each(|member| member.slot += by);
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

    fn part(&self, members: Vec<Member>) -> Self {
        // The part's columns are at first positions in this group's list.
        let part = Self::new(members);
        let own = |position: u32| part.columns[position as usize];
        let product = |&[a, b]: &[u32; 2]| self.products[self.position(&[own(a).max(own(b)), own(a).min(own(b))])];
        fn pick<T: Copy>(values: &[T], positions: &[u32]) -> Vec<T> {
            positions.iter().map(|&position| values[position as usize]).collect()
        }
        Self {
            products: part.pairs.iter().map(product).collect(),
            origin: pick(&self.origin, &part.columns),
            sums: pick(&self.sums, &part.columns),
            peaks: pick(&self.peaks, &part.columns),
            columns: pick(&self.columns, &part.columns),
            rows: self.rows,
            removed: self.removed,
            ..part
        }
    }

    fn position(&self, pair: &[u32; 2]) -> usize {
        self.pairs.get_index_of(pair).expect("every member's pairs are kept")
    }

    /// Trains on a complete row.
    #[inline(always)]
    pub fn add(&mut self, row: &[f64], scratch: &mut Scratch) {
        if self.rows == 0 {
            self.origin.iter_mut().zip(&self.columns).for_each(|(origin, &column)| *origin = row[column as usize]);
            self.sums.fill(Double::ZERO);
            self.products.fill(Double::ZERO);
            self.peaks.fill(0.0);
            self.removed = 0;
        }
        self.rows += 1;
        self.update::<true>(row, scratch);
    }

    /// Forgets a complete row. Returns whether the group must start afresh from its window,
    /// because what is left is tiny beside what was subtracted, or rounding has had long to gather.
    #[inline(always)]
    pub fn remove(&mut self, row: &[f64], scratch: &mut Scratch) -> bool {
        self.peaks.iter_mut().zip(&self.products).for_each(|(peak, square)| *peak = peak.max(square.high));
        self.update::<false>(row, scratch);
        self.rows -= 1;
        self.removed += 1;
        let rows = Double::from(self.rows as f64);
        let mut stale = self.removed > 64 * self.rows;
        for ((&sum, &square), peak) in self.sums.iter().zip(&self.products).zip(&self.peaks) {
            stale |= (square * rows - sum * sum).high < 1e-14 * peak * rows.high;
        }
        stale
    }

    pub fn clear(&mut self) {
        self.rows = 0;
    }

    #[inline(always)]
    fn update<const ADD: bool>(&mut self, row: &[f64], scratch: &mut Scratch) {
        let shifted = &mut scratch.shifted;
        shifted.clear();
        for ((sum, &column), origin) in self.sums.iter_mut().zip(&self.columns).zip(&self.origin) {
            let value = Double::sum(row[column as usize], -origin);
            *sum = if ADD { *sum + value } else { *sum - value };
            shifted.push(value);
        }
        for (product, &[a, b]) in self.products.iter_mut().zip(&self.pairs) {
            let value = shifted[a as usize] * shifted[b as usize];
            *product = if ADD { *product + value } else { *product - value };
        }
    }

    fn make_plan(&self) -> Plan {
        let positions = |member: &Member| triangle(&member.terms).map(|pair| self.position(&pair) as u32).collect();
        let triangles: Vec<Vec<u32>> = self.members.iter().map(positions).collect();
        let (mut shapes, mut instrumented) = (IndexMap::<_, Vec<usize>>::new(), Vec::new());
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
        Plan { triangles, batches, instrumented }
    }

    /// Forecasts `row`'s target for every member that has enough rows. The others' slots are untouched.
    #[inline(always)]
    pub fn forecast(&mut self, row: &[f64], scratch: &mut Scratch, out: &mut Forecasts) {
        if self.rows == 0 {
            return;
        }
        if self.plan.is_none() {
            self.plan = Some(self.make_plan());
        }
        let Some(Plan { triangles, batches, instrumented }) = &self.plan else { return };
        self.centre(row, scratch);
        scratch.doubtful.clone_from(instrumented);
        let mut lanes = std::mem::take(&mut scratch.lanes);
        for batch in batches.iter().filter(|batch| batch.fitted < self.rows) {
            // Constant sizes let the compiler unroll the solve and keep it in registers.
            match batch.fitted {
                _ if batch.regressors < batch.fitted && !out.densities.is_empty() => {
                    scratch.doubtful.extend(&batch.members)
                }
                1 => self.solve_batch(batch, 1, &mut [Lanes::ZERO; 5], scratch, out),
                2 => self.solve_batch(batch, 2, &mut [Lanes::ZERO; 10], scratch, out),
                3 => self.solve_batch(batch, 3, &mut [Lanes::ZERO; 16], scratch, out),
                fitted => {
                    lanes.resize(2 * fitted + at(fitted + 1, 0), Lanes::ZERO);
                    self.solve_batch(batch, fitted, &mut lanes, scratch, out);
                }
            }
        }
        scratch.lanes = lanes;
        while let Some(member) = scratch.doubtful.pop() {
            self.solve_exactly(&self.members[member], &triangles[member], row, scratch, out);
        }
    }

    #[inline(always)]
    fn centre(&self, row: &[f64], scratch: &mut Scratch) {
        let Scratch { means, centred, rounded, floors, distances: [distances, of_zero], .. } = scratch;
        let (rows, per_row) = (self.rows as f64, Double::from(1.0) / Double::from(self.rows as f64));
        means.clear();
        for &sum in &self.sums {
            means.push(sum * per_row);
        }
        centred.resize(self.pairs.len(), Double::ZERO);
        rounded.resize(self.pairs.len(), 0.0);
        for (((centred, rounded), &product), &[a, b]) in
            centred.iter_mut().zip(&mut *rounded).zip(&self.products).zip(&self.pairs)
        {
            *centred = product - self.sums[a as usize] * means[b as usize];
            *rounded = centred.high;
        }
        [&mut *floors, distances, of_zero].into_iter().for_each(Vec::clear);
        for (index, mean) in means.iter_mut().enumerate() {
            *mean = *mean + self.origin[index].into();
            distances.push((Double::from(row[self.columns[index] as usize]) - *mean).high);
            of_zero.push(-mean.high);
            floors.push(noise_floor(rounded[index], mean.high, rows));
            // A regressor near its noise floor is for the exact solve to judge.
            if index > 0 && rounded[index] <= 10.0 * MOST_GROWTH * floors[index] {
                rounded[index] = f64::NAN;
            }
        }
    }

    #[inline(always)]
    fn solve_batch(
        &self,
        batch: &Batch,
        fitted: usize,
        lanes: &mut [Lanes],
        scratch: &mut Scratch,
        out: &mut Forecasts,
    ) {
        let (distances, lanes) = lanes.split_at_mut(fitted);
        let (squares, matrix) = lanes.split_at_mut(fitted);
        let entries = at(fitted + 1, 0);
        for (members, positions) in batch.members.chunks(LANES).zip(batch.positions.chunks_exact(fitted + entries)) {
            for entry in 0..entries {
                matrix[entry] = Lanes::gather(&scratch.rounded, &positions[fitted + entry]);
            }
            for term in 0..fitted {
                distances[term] =
                    Lanes::gather(&scratch.distances[usize::from(term >= batch.regressors)], &positions[term]);
                squares[term] = matrix[at(term, term)];
            }
            eliminate(
                matrix,
                fitted + 1,
                fitted,
                #[inline(always)]
                |_, pivot| pivot,
            );
            forward(matrix, distances);
            let (mut forecast, mut growth) = (Lanes::splat(scratch.means[0].high), Lanes::splat(1.0));
            for term in 0..fitted {
                forecast = (distances[term] * matrix[at(term, term)]).mul_add(matrix[at(fitted, term)], forecast);
                growth = growth * squares[term] * matrix[at(term, term)];
            }
            let residual = matrix[at(fitted, fitted)];
            for (lane, &index) in members.iter().enumerate() {
                if growth.0[lane] > 0.0 && growth.0[lane] < MOST_GROWTH {
                    self.write(&self.members[index], forecast.0[lane], residual.0[lane], out);
                } else {
                    scratch.doubtful.push(index);
                }
            }
        }
    }

    #[inline(always)]
    fn write(&self, member: &Member, forecast: f64, squared_errors: f64, out: &mut Forecasts) {
        out.values[member.slot] = forecast;
        if !out.densities.is_empty() {
            let (rows, parameters) = (self.rows as f64, member.fitted() as f64 + 1.0);
            out.densities[member.slot] =
                [if rows > parameters { squared_errors / rows } else { f64::NAN }, parameters / rows];
        }
    }

    #[inline(always)]
    fn solve_exactly(&self, member: &Member, pairs: &[u32], row: &[f64], scratch: &mut Scratch, out: &mut Forecasts) {
        let Scratch { means, centred, floors, order: [terms, instruments], exact, .. } = scratch;
        let (fitted, target) = (member.fitted(), member.terms.len() - 1);
        terms.clear();
        terms.extend(0..fitted);
        instruments.clear();
        instruments.extend((member.regressors..target).filter(|_| target > fitted));
        if self.rows <= fitted.max(instruments.len()) {
            return;
        }
        let column = |term: usize| member.terms[term] as usize;
        let moment = |a: usize, b: usize| centred[pairs[at(a.max(b), a.min(b))] as usize];
        let coefficients = exact.fit(terms, instruments, target, moment, |term| floors[column(term)]);
        let (mut forecast, mut bias) = (means[0], Double::ZERO);
        for (term, &coefficient) in coefficients.iter().enumerate() {
            if term < member.regressors {
                forecast = forecast
                    + coefficient * (Double::from(row[self.columns[column(term)] as usize]) - means[column(term)]);
            } else {
                bias = bias + coefficient * means[column(term)];
            }
        }
        let mut squared_errors = moment(target, target) + bias * bias * (self.rows as f64).into();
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
