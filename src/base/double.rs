//! Double-double arithmetic: about 31 digits, for the few sums that cancellation would ruin.

use std::ops::{Add, Div, Mul, Sub};

use serde::{Deserialize, Serialize};

use super::lanes::Lanes;

/// One `f64`, or eight.
pub trait Float: Copy + Default + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    /// `self × factor − term`, rounded once.
    fn mul_sub(self, factor: Self, term: Self) -> Self;
}

impl Float for f64 {
    #[inline(always)]
    fn mul_sub(self, factor: Self, term: Self) -> Self {
        self.mul_add(factor, -term)
    }
}

impl Float for Lanes {
    #[inline(always)]
    fn mul_sub(self, factor: Self, term: Self) -> Self {
        super::lanes::each_lane!(|i| self.0[i].mul_add(factor.0[i], -term.0[i]))
    }
}

/// What a formula needs beside arithmetic, to be written once for one number and for eight.
pub trait Real: Float + Div<Output = Self> {
    fn splat(value: f64) -> Self;
    fn sqrt(self) -> Self;
    fn abs(self) -> Self;
    /// `yes` where `self > limit`, and `no` elsewhere.
    fn if_above(self, limit: Self, yes: Self, no: Self) -> Self;
}

impl Real for f64 {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.sqrt()
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn if_above(self, limit: Self, yes: Self, no: Self) -> Self {
        if self > limit { yes } else { no }
    }
}

impl Real for Lanes {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self::splat(value)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.sqrt()
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn if_above(self, limit: Self, yes: Self, no: Self) -> Self {
        self.if_above(limit, yes, no)
    }
}

/// The unevaluated sum `high + low`, with `high` the nearest `f64`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Double<T = f64> {
    pub high: T,
    pub low: T,
}

impl Double {
    pub const ZERO: Self = Self { high: 0.0, low: 0.0 };

    #[inline(always)]
    pub fn splat(self) -> Double<Lanes> {
        Double { high: Lanes::splat(self.high), low: Lanes::splat(self.low) }
    }
}

impl Double<Lanes> {
    #[inline(always)]
    pub fn lane(&self, lane: usize) -> Double {
        Double { high: self.high.0[lane], low: self.low.0[lane] }
    }

    pub fn set_lane(&mut self, lane: usize, value: Double) {
        self.high.0[lane] = value.high;
        self.low.0[lane] = value.low;
    }
}

impl<T: Float> Double<T> {
    /// `a + b` without rounding.
    #[inline(always)]
    pub fn sum(a: T, b: T) -> Self {
        let high = a + b;
        let from_b = high - a;
        Self { high, low: (a - (high - from_b)) + (b - from_b) }
    }

    /// `a − b` without rounding.
    #[inline(always)]
    pub fn difference(a: T, b: T) -> Self {
        let high = a - b;
        let from_b = a - high;
        Self { high, low: (a - (high + from_b)) + (from_b - b) }
    }

    /// `a × b` without rounding.
    #[inline(always)]
    pub fn product(a: T, b: T) -> Self {
        let high = a * b;
        Self { high, low: a.mul_sub(b, high) }
    }

    /// `self × factor`, which takes less work than a product of two doubles.
    #[inline(always)]
    pub fn times(self, factor: T) -> Self {
        let product = Self::product(self.high, factor);
        Self::normalised(product.high, product.low + self.low * factor)
    }

    /// A sum whose `high` need not be the nearest `f64` until it is [tightened](Self::tightened). In a running sum each
    /// step then waits for one addition of the last, and not for eight.
    #[inline(always)]
    pub fn add_loosely(self, term: Self) -> Self {
        let sum = Self::sum(self.high, term.high);
        Self { high: sum.high, low: (self.low + term.low) + sum.low }
    }

    #[inline(always)]
    pub fn tightened(self) -> Self {
        Self::sum(self.high, self.low)
    }

    /// Adds `term`, or else subtracts it.
    #[inline(always)]
    pub fn step<const ADD: bool>(self, term: Self) -> Self {
        if ADD { self + term } else { self - term }
    }

    #[inline(always)]
    fn normalised(large: T, small: T) -> Self {
        let high = large + small;
        Self { high, low: small - (high - large) }
    }
}

impl<T: Float> From<T> for Double<T> {
    #[inline(always)]
    fn from(high: T) -> Self {
        Self { high, low: T::default() }
    }
}

impl<T: Float> Add for Double<T> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let sum = Self::sum(self.high, other.high);
        Self::normalised(sum.high, sum.low + (self.low + other.low))
    }
}

impl<T: Float> Sub for Double<T> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        let difference = Self::difference(self.high, other.high);
        Self::normalised(difference.high, difference.low + (self.low - other.low))
    }
}

impl<T: Float> Mul for Double<T> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let product = Self::product(self.high, other.high);
        Self::normalised(product.high, product.low + (self.high * other.low + self.low * other.high))
    }
}

impl<T: Float + Div<Output = T>> Div for Double<T> {
    type Output = Self;
    #[inline(always)]
    fn div(self, other: Self) -> Self {
        let quotient = self.high / other.high;
        let remainder = self - other * quotient.into();
        Self::normalised(quotient, remainder.high / other.high)
    }
}
