//! Eight `f64`s that the compiler keeps in vector registers, and run-time CPU dispatch.

use std::ops::{Add, Div, Mul, Sub};
use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

pub const LANES: usize = 8;

/// One cache line of numbers.
///
/// Write a short elementwise loop over [`flat`] numbers instead: over these, the compiler may
/// vectorise across the iterations, with gathers that are many times slower.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable, Serialize, Deserialize)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

/// Runs a kernel compiled for the widest vector instructions of this CPU.
///
/// Only inlined code is compiled that way, so all that a kernel calls is `#[inline(always)]`.
macro_rules! vectorised {
    ($kernel:expr) => {
        $crate::base::lanes::dispatch(
            #[inline(always)]
            || $kernel,
        )
    };
}
pub(crate) use vectorised;

/// The `FnOnce` bound matters: a closure of another kind is called through a shim that is not inlined.
#[inline(always)]
pub fn dispatch<T>(kernel: impl FnOnce() -> T) -> T {
    struct Dispatched<F>(F);
    impl<T, F: FnOnce() -> T> pulp::WithSimd for Dispatched<F> {
        type Output = T;
        #[inline(always)]
        fn with_simd<S: pulp::Simd>(self, _: S) -> T {
            self.0()
        }
    }
    INSTRUCTIONS.dispatch(Dispatched(kernel))
}

/// The widest there are, unless AVX-512 is turned off, as it is to test and time what most machines run. Results
/// are the same either way.
static INSTRUCTIONS: LazyLock<pulp::Arch> = LazyLock::new(|| {
    #[cfg(target_arch = "x86_64")]
    if std::env::var_os("REALITYCHECK_NO_AVX512").is_some_and(|value| !value.is_empty()) {
        return pulp::x86::V3::try_new().map_or(pulp::Arch::Scalar, pulp::Arch::V3);
    }
    pulp::Arch::new()
});

/// Σ term(x, y), as a running sum for each lane. Further terms of 0 leave the result exactly as it is.
#[inline(always)]
pub fn sum_of_pairs(xs: &[f64], ys: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let mut sums = [0.0; LANES];
    let (x_blocks, x_rest) = xs.as_chunks::<LANES>();
    let (y_blocks, y_rest) = ys.as_chunks::<LANES>();
    for (xs, ys) in x_blocks.iter().zip(y_blocks) {
        for lane in 0..LANES {
            sums[lane] += term(xs[lane], ys[lane]);
        }
    }
    for ((sum, &x), &y) in sums.iter_mut().zip(x_rest).zip(y_rest) {
        *sum += term(x, y);
    }
    sums.iter().sum()
}

/// The fewest tasks, each over so many `numbers`, that are worth waking another core for.
pub fn worth_sharing(numbers: usize) -> usize {
    (1 << 16) / numbers.max(1)
}

/// How many [`Lanes`] hold `count` numbers.
pub fn blocks(count: usize) -> usize {
    count.div_ceil(LANES)
}

/// The [`Lanes`] that a row of `count` numbers takes in a matrix. An odd number, so that a column
/// spreads over all the sets of a cache.
pub fn row_blocks(count: usize) -> usize {
    blocks(count) | 1
}

/// Puts the first `their_count` lanes of `theirs` after the first `count` of `mine`. Each block is a struct of
/// fields that have eight lanes each.
pub fn append_lanes<T: Pod>(mine: &mut Vec<T>, count: usize, theirs: &[T], their_count: usize) {
    mine.resize(blocks(count + their_count), T::zeroed());
    for (slot, source) in (count..).zip(0..their_count) {
        let fields: &mut [[u64; LANES]] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut mine[slot / LANES]));
        let source_fields: &[[u64; LANES]] = bytemuck::cast_slice(std::slice::from_ref(&theirs[source / LANES]));
        for (field, source_field) in fields.iter_mut().zip(source_fields) {
            field[slot % LANES] = source_field[source % LANES];
        }
    }
}

/// Puts back, from `before`, the lanes of `block` in which `present` is zero. The block is a struct of fields that
/// have eight lanes each.
#[inline(always)]
pub fn restore_absent<T: Pod>(block: &mut T, before: &T, present: Lanes) {
    let fields: &mut [Lanes] = bytemuck::cast_slice_mut(std::slice::from_mut(block));
    for (field, &earlier) in fields.iter_mut().zip(bytemuck::cast_slice(std::slice::from_ref(before))) {
        *field = present.if_above(Lanes::ZERO, *field, earlier);
    }
}

/// Asks the nearest cache for what lies `ahead` items after `item`, which need not exist.
#[inline(always)]
pub fn prefetch<T>(item: &T, ahead: usize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(std::ptr::from_ref(item).wrapping_add(ahead).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (item, ahead);
}

#[inline(always)]
pub fn flat(lanes: &[Lanes]) -> &[f64] {
    bytemuck::cast_slice(lanes)
}

#[inline(always)]
pub fn flat_mut(lanes: &mut [Lanes]) -> &mut [f64] {
    bytemuck::cast_slice_mut(lanes)
}

/// Evaluates an expression for every lane, in a loop that leaves no call behind.
macro_rules! each_lane {
    (|$lane:ident| $value:expr) => {{
        let mut out = $crate::base::lanes::Lanes::ZERO;
        let mut $lane = 0;
        while $lane < $crate::base::lanes::LANES {
            out.0[$lane] = $value;
            $lane += 1;
        }
        out
    }};
}
pub(crate) use each_lane;

/// Swaps the rows and columns of a square.
#[inline(always)]
pub fn transpose(square: &[Lanes; LANES]) -> [Lanes; LANES] {
    // Left to itself, the compiler moves the numbers one at a time.
    #[cfg(target_arch = "x86_64")]
    if let Some(avx) = pulp::core_arch::x86::Avx::try_new() {
        return transpose_in_quarters(avx, square);
    }
    std::array::from_fn(|column| each_lane!(|row| square[row].0[column]))
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn transpose_in_quarters(avx: pulp::core_arch::x86::Avx, square: &[Lanes; LANES]) -> [Lanes; LANES] {
    use std::arch::x86_64::__m256d;
    let halves: &[[__m256d; 2]; LANES] = bytemuck::cast_ref(square);
    let mut out = *halves;
    for (down, across) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let rows = &halves[4 * down..];
        let upper_even = avx._mm256_unpacklo_pd(rows[0][across], rows[1][across]);
        let upper_odd = avx._mm256_unpackhi_pd(rows[0][across], rows[1][across]);
        let lower_even = avx._mm256_unpacklo_pd(rows[2][across], rows[3][across]);
        let lower_odd = avx._mm256_unpackhi_pd(rows[2][across], rows[3][across]);
        let columns = &mut out[4 * across..];
        columns[0][down] = avx._mm256_permute2f128_pd::<0x20>(upper_even, lower_even);
        columns[1][down] = avx._mm256_permute2f128_pd::<0x20>(upper_odd, lower_odd);
        columns[2][down] = avx._mm256_permute2f128_pd::<0x31>(upper_even, lower_even);
        columns[3][down] = avx._mm256_permute2f128_pd::<0x31>(upper_odd, lower_odd);
    }
    bytemuck::cast(out)
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    /// `self × factor + term`, rounded once.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        each_lane!(|i| self.0[i].mul_add(factor.0[i], term.0[i]))
    }

    /// `self − a × b`, rounded once.
    #[inline(always)]
    pub fn minus_product(self, a: Self, b: Self) -> Self {
        each_lane!(|i| (-a.0[i]).mul_add(b.0[i], self.0[i]))
    }

    /// Keeps `self` where `other` is NaN.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        each_lane!(|i| if other.0[i] > self.0[i] { other.0[i] } else { self.0[i] })
    }

    /// For a maximum that lives in memory. [`Self::max`] would be stored through a mask, which is slow on AMD's
    /// cores before Zen 4.
    #[inline(always)]
    pub fn raise(&mut self, other: Self) {
        *self = each_lane!(|i| self.0[i].max(other.0[i]));
    }

    /// Keeps `self` where `other` is NaN.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        each_lane!(|i| if other.0[i] < self.0[i] { other.0[i] } else { self.0[i] })
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        each_lane!(|i| self.0[i].sqrt())
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        each_lane!(|i| self.0[i].abs())
    }

    /// One in the lanes where `self > limit`, and zero in the rest.
    #[inline(always)]
    pub fn count_above(self, limit: Self) -> Self {
        self.if_above(limit, Self::splat(1.0), Self::ZERO)
    }

    #[inline(always)]
    pub fn is_any_above(self, limit: Self) -> bool {
        (0..LANES).fold(false, |any, i| any | (self.0[i] > limit.0[i]))
    }

    #[inline(always)]
    pub fn is_all_above(self, limit: Self) -> bool {
        (0..LANES).fold(true, |all, i| all & (self.0[i] > limit.0[i]))
    }

    /// `value` in one lane, and zero in the rest.
    pub fn only(lane: usize, value: f64) -> Self {
        each_lane!(|i| if i == lane { value } else { 0.0 })
    }

    /// `self` in the lanes where `mask` is above zero, and zero in the rest.
    #[inline(always)]
    pub fn only_where(self, mask: Self) -> Self {
        mask.if_above(Self::ZERO, self, Self::ZERO)
    }

    /// `yes` in the lanes where `self > limit`, `no` in the rest.
    #[inline(always)]
    pub fn if_above(self, limit: Self, yes: Self, no: Self) -> Self {
        each_lane!(|i| if self.0[i] > limit.0[i] { yes.0[i] } else { no.0[i] })
    }

    /// The numbers at eight positions of `values`.
    #[inline(always)]
    pub fn gather(values: &[f64], positions: &[u32; LANES]) -> Self {
        // The bounds checks keep these as eight plain loads, which beat a gather instruction where
        // microcode has slowed it.
        each_lane!(|i| values[positions[i] as usize])
    }
}

impl From<f64> for Lanes {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self::splat(value)
    }
}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl $name for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each_lane!(|i| self.0[i].$method(other.0[i]))
            }
        }
        impl $name<f64> for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(other))
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);
