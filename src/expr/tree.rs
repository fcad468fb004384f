//! Expressions whose names are all bound.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::functions::{Function, Kernel, Op};

/// Equal trees mean equal values.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Expr {
    /// The bits of an `f64`, so that trees can be hashed.
    Number(u64),
    Column(String),
    Feature(String),
    Apply(Op, Vec<Arc<Expr>>),
    /// In a panel, a column of every asset.
    Field(String),
    /// The years since the row before, and 0 in the first.
    Elapsed,
}

impl Expr {
    pub fn number(value: f64) -> Arc<Self> {
        Arc::new(Self::Number(value.to_bits()))
    }

    /// Applies `op`, at once if it is arithmetic on constants.
    pub fn apply(op: impl Into<Op>, arguments: &[&Arc<Expr>]) -> Arc<Self> {
        let op = op.into();
        let constants: Option<Vec<_>> = arguments.iter().map(|argument| argument.constant()).collect();
        match (op.kernel(), constants) {
            (Kernel::Cells(kernel), Some(constants)) => {
                let mut result = [f64::NAN];
                kernel(&mut result, [0, 1, 2].map(|index| &constants[index.min(constants.len() - 1)..]));
                Self::number(result[0])
            }
            _ if op == Function::Lag.over(0) => arguments[0].clone(),
            _ => Arc::new(Self::Apply(op, arguments.iter().copied().cloned().collect())),
        }
    }

    /// The function that it applies last, with its rows and its operands.
    pub fn call(&self) -> Option<(Function, usize, &[Arc<Expr>])> {
        if let Self::Apply(op, operands) = self { Some((op.function, op.rows, operands)) } else { None }
    }

    /// The name of the column or field that it is.
    pub fn input_name(&self) -> Option<&String> {
        if let Self::Column(name) | Self::Field(name) = self { Some(name) } else { None }
    }

    pub fn constant(&self) -> Option<f64> {
        match self {
            Self::Number(bits) => Some(f64::from_bits(*bits)),
            _ => None,
        }
    }
}
