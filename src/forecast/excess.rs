//! Whose returns cash is taken off, and over which span.

use std::sync::Arc;

use super::Protocol;
use crate::base::glob::matches_any;
use crate::expr::{Expr, Function};
use crate::spec::{Kind, Model};

/// A series that has a value exactly where all of `inputs` do. It is summed by halves, so that its tree stays shallow.
fn joint_presence(inputs: &[Arc<Expr>]) -> Arc<Expr> {
    match inputs {
        [] => Expr::number(0.0),
        [only] => only.clone(),
        _ => {
            let (first, second) = inputs.split_at(inputs.len() / 2);
            Expr::apply(Function::Add, &[&joint_presence(first), &joint_presence(second)])
        }
    }
}

impl Protocol {
    /// Whether `excess` lists the feature that `expr` is, or all the columns that it reads.
    pub fn is_excess(&self, expr: &Arc<Expr>) -> bool {
        if self.excess.is_empty() {
            return false;
        }
        let is_listed = |name: &String| matches_any(&self.excess, name);
        let inputs = self.features.inputs_of(expr);
        let reads_only_excess =
            !inputs.is_empty() && inputs.iter().filter_map(|input| input.input_name()).all(is_listed);
        reads_only_excess || matches!(&**expr, Expr::Feature(name) if is_listed(name))
    }

    /// Whether a model is given as returns that include what cash earns. A return of 0 stands for cash itself.
    pub fn includes_cash(&self, model: &Model) -> bool {
        let is_total = |expr: &Arc<Expr>| expr.constant() != Some(0.0) && !self.is_excess(expr);
        model.kind() == Kind::Returns && model.values().is_some_and(is_total)
    }

    /// The target as it is traded: less what cash earns over its span.
    pub(super) fn target_over_cash(&self) -> Option<Arc<Expr>> {
        let target = self.target.as_ref()?;
        let Some(cash) = self.cash.as_ref().filter(|_| !self.is_excess(target)) else { return Some(target.clone()) };
        let per_row = match self.prices() {
            Some(prices) => cash.since_last(&joint_presence(&prices.inputs)),
            None => cash.beside(&joint_presence(&Vec::from_iter(self.features.inputs_of(target)))),
        };
        let over_span = match self.target_span {
            1 => per_row,
            rows => Expr::apply(Function::Sum.over(rows), &[&per_row]),
        };
        Some(Expr::apply(Function::Subtract, &[target, &over_span]))
    }

    /// What is taken off a `returns` model in each row.
    pub(super) fn cash_per_row(&self) -> Option<Arc<Expr>> {
        Some(self.cash.as_ref()?.beside(&self.benchmark_series()))
    }
}
