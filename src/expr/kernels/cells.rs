//! The functions that work cell by cell.

/// Fills its first argument from the operands. The last operand stands in for those that a function lacks.
pub type Cellwise = fn(&mut [f64], [&[f64]; 3]);

/// A [`Cellwise`] kernel from a formula in one, two or three operands.
macro_rules! cellwise {
    (|$a:ident| $value:expr) => {
        cellwise!(|$a, _b, _c| $value)
    };
    (|$a:ident, $b:ident| $value:expr) => {
        cellwise!(|$a, $b, _c| $value)
    };
    (|$a:ident, $b:ident, $c:ident| $value:expr) => {
        |out: &mut [f64], [first, second, third]: [&[f64]; 3]| {
            $crate::base::lanes::vectorised!(for (((out, &$a), &$b), &$c) in
                out.iter_mut().zip(first).zip(second).zip(third)
            {
                *out = $value;
            })
        }
    };
}
pub(in crate::expr) use cellwise;

/// −1, 0 or 1, and missing for missing.
#[inline(always)]
pub fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

/// The `result` of an operation on `a` and `b`, unless it overflowed or divided by zero. An infinity that is in the data
/// stays, so that the doubts can see it.
#[inline(always)]
pub fn checked(result: f64, a: f64, b: f64) -> f64 {
    let has_overflowed = (result.abs() == f64::INFINITY) & (a.abs() < f64::INFINITY) & (b.abs() < f64::INFINITY);
    if has_overflowed { f64::NAN } else { result }
}

/// `result`, unless `a` or `b` is missing.
#[inline(always)]
pub fn of_known(result: f64, a: f64, b: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { result }
}

#[inline(always)]
pub fn truth(holds: bool, a: f64, b: f64) -> f64 {
    of_known(if holds { 1.0 } else { 0.0 }, a, b)
}

#[inline(always)]
pub fn power(base: f64, exponent: f64) -> f64 {
    let result = if exponent == 2.0 { base * base } else { libm::pow(base, exponent) };
    of_known(checked(result, base, exponent), base, exponent)
}

/// It has the sign of the divisor, as in Python.
#[inline(always)]
pub fn remainder(a: f64, divisor: f64) -> f64 {
    let rest = libm::fmod(a, divisor);
    if rest != 0.0 && (rest < 0.0) != (divisor < 0.0) { rest + divisor } else { rest }
}
