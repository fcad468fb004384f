//! What all functions of a window have in common.
//!
//! Each has two ways to the same values. A short window over many assets takes eight of them at a time, from its rows
//! alone. Any other takes one series at a time, and keeps a state, so that its length hardly matters.

use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use super::sliding::{self, Blocks};
use super::sorted::Sorted;
use super::summaries::Summary;
use crate::base::lanes::{Lanes, vectorised};

/// A function's constant arguments.
#[derive(Clone, Copy)]
pub struct Setting {
    pub rows: usize,
    pub share: f64,
}

/// Whether a state is one of few, and may be roomy to be quick, or every asset has its own.
#[derive(Clone, Copy)]
pub enum Packing {
    Roomy,
    Compact,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum WindowState {
    Blocks(Blocks),
    Sorted(Sorted),
}

impl WindowState {
    /// The values or summaries that it holds.
    pub fn len(&self) -> usize {
        match self {
            Self::Blocks(blocks) => blocks.len(),
            Self::Sorted(sorted) => sorted.len(),
        }
    }
}

pub trait Window: Sync {
    /// The longest window for which [`Self::in_lanes`] is the quicker way.
    fn longest_in_lanes(&self) -> usize;

    /// Fills `out` for eight series. The `operands` start a window's length less one before it.
    fn in_lanes(&self, setting: Setting, operands: [&[Lanes]; 2], out: &mut [Lanes]);

    fn start(&self, rows: usize, packing: Packing) -> WindowState;

    /// The most that a state allocates.
    fn most_bytes(&self, rows: usize, packing: Packing) -> usize;

    /// Fills `out` for the last rows of the `operands`, which reach back a window before those, or to the state's start.
    fn advance(&self, setting: Setting, state: &mut WindowState, operands: [&[f64]; 2], out: &mut [f64]);

    /// Takes one row. `operands_at` gives the operands so many rows before it.
    fn push(&self, setting: Setting, state: &mut WindowState, operands_at: &dyn Fn(usize) -> [f64; 2]) -> f64;
}

pub struct Sliding<S, const K: usize>(PhantomData<S>);

/// The window function of a summary.
pub const fn sliding<S: Summary<K>, const K: usize>() -> Sliding<S, K> {
    Sliding(PhantomData)
}

/// A roomy window of up to 128 rows keeps all its suffixes, and so summarises each once.
fn stride(rows: usize, packing: Packing) -> usize {
    rows.isqrt().max(if let Packing::Roomy = packing { 128 } else { 1 })
}

impl<S: Summary<K>, const K: usize> Window for Sliding<S, K> {
    fn longest_in_lanes(&self) -> usize {
        300
    }

    fn in_lanes(&self, setting: Setting, operands: [&[Lanes]; 2], out: &mut [Lanes]) {
        vectorised!(sliding::in_lanes::<S, K>(setting.rows, operands, out));
    }

    fn start(&self, rows: usize, packing: Packing) -> WindowState {
        WindowState::Blocks(Blocks::new(stride(rows, packing), K))
    }

    fn most_bytes(&self, rows: usize, packing: Packing) -> usize {
        Blocks::most_bytes(rows, stride(rows, packing), K)
    }

    fn advance(&self, setting: Setting, state: &mut WindowState, [xs, ys]: [&[f64]; 2], out: &mut [f64]) {
        let WindowState::Blocks(blocks) = state else { unreachable!("a window starts its own state") };
        let [x_start, y_start] = [xs, ys].map(|values| values.len() - out.len());
        vectorised!(for (row, out) in out.iter_mut().enumerate() {
            *out = blocks.push::<S, K>(setting.rows, |back| [xs[x_start + row - back], ys[y_start + row - back]]);
        });
    }

    fn push(&self, setting: Setting, state: &mut WindowState, operands_at: &dyn Fn(usize) -> [f64; 2]) -> f64 {
        let WindowState::Blocks(blocks) = state else { unreachable!("a window starts its own state") };
        vectorised!(blocks.push::<S, K>(setting.rows, operands_at))
    }
}
