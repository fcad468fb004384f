//! What an expression is made of, seen through its features: its inputs, its prices, and the rows that it spans.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexSet;

use super::{Binary, Expr, Features, Op, Statistic, Unary};

impl Features {
    /// `expr` and all its parts. Works from a list, because a chain of features may be longer than the stack is deep.
    fn parts_of<'a>(&'a self, expr: &'a Arc<Expr>) -> impl Iterator<Item = &'a Arc<Expr>> {
        let mut unseen = vec![expr];
        let mut features = HashSet::new();
        std::iter::from_fn(move || {
            let part = unseen.pop()?;
            match &**part {
                Expr::Feature(name) if features.insert(name) => unseen.extend(self.definitions().get(name)),
                Expr::Apply(_, arguments) => unseen.extend(arguments.iter().rev()),
                _ => {}
            }
            Some(part)
        })
    }

    /// The columns and fields that `expr` reads.
    pub fn inputs_of(&self, expr: &Arc<Expr>) -> IndexSet<Arc<Expr>> {
        self.parts_of(expr).filter(|part| part.input_name().is_some()).cloned().collect()
    }

    /// Whether `expr` has a `return`, a `diff` or a `lag`, as one that is made from prices does.
    pub fn is_of_prices(&self, expr: &Arc<Expr>) -> bool {
        self.parts_of(expr).any(|part| matches!(**part, Expr::Apply(Op::Change(..) | Op::Lag(_), _)))
    }

    /// The parts of `expr` that are divided by their own past, and so must be above zero.
    pub fn prices_in(&self, expr: &Arc<Expr>) -> IndexSet<Arc<Expr>> {
        let changes = self.parts_of(expr).filter_map(|part| Change::of(part));
        let ratios = changes.filter(|change| matches!(change.op, Binary::Growth | Binary::Divide));
        ratios.map(|ratio| ratio.level.clone()).collect()
    }

    /// The rows whose moves one value of `expr` adds up, such as 5 for `return(close, 5)`.
    ///
    /// Of an operator's operands only the first that moves with this row counts. So a return that is scaled by its past
    /// volatility, or measured from its past mean, still spans one row.
    pub fn span_of<'a>(&'a self, mut expr: &'a Arc<Expr>) -> usize {
        let mut span = 1usize;
        loop {
            if let Some(change) = Change::of(expr) {
                return span.saturating_add(change.rows - 1);
            }
            let is_current = |operand: &&Arc<Expr>| !matches!(***operand, Expr::Number(_) | Expr::Apply(Op::Lag(_), _));
            let inner = match &**expr {
                Expr::Feature(name) => self.definitions().get(name),
                Expr::Apply(Op::Window(Statistic::Sum | Statistic::Mean, rows), operands) => {
                    span = span.saturating_add(rows - 1);
                    operands.first()
                }
                Expr::Apply(Op::Unary(_) | Op::Binary(_) | Op::Across(_), operands) => operands.iter().find(is_current),
                Expr::Apply(Op::If, operands) => operands[1..].iter().find(is_current),
                _ => None,
            };
            let Some(inner) = inner else { return span };
            expr = inner;
        }
    }
}

/// A series set against its own value some rows before.
struct Change<'a> {
    op: Binary,
    level: &'a Arc<Expr>,
    rows: usize,
}

impl<'a> Change<'a> {
    /// Knows `return(x, n)` and `diff(x, n)`, and the same written out with `lag`.
    fn of(expr: &'a Expr) -> Option<Self> {
        let Expr::Apply(op, operands) = expr else { return None };
        let level = &operands[0];
        match (*op, operands.get(1).map(|second| &**second)) {
            (Op::Change(op, rows), _) => Some(Self { op, level, rows }),
            (Op::Binary(op @ (Binary::Divide | Binary::Subtract)), Some(Expr::Apply(Op::Lag(rows), lagged))) => {
                (lagged[0] == *level).then_some(Self { op, level, rows: *rows })
            }
            (Op::Binary(Binary::Subtract), Some(Expr::Apply(Op::Unary(Unary::Log), inner))) => {
                let Expr::Apply(Op::Lag(rows), lagged) = &*inner[0] else { return None };
                let is_own_past = *level == Expr::apply(Op::Unary(Unary::Log), &[&lagged[0]]);
                is_own_past.then_some(Self { op: Binary::Subtract, level, rows: *rows })
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::{Scope, Sizes};

    #[test]
    fn a_target_spans_the_rows_whose_moves_it_adds_up() {
        let features = Features::default();
        let scope = Scope::new(&features, None, Sizes { depth: 50, window: 100 });
        for (text, span) in [
            ("r", 1),
            ("return(p)", 1),
            ("return(p, 5)", 5),
            ("100 * diff(log(p), 3)", 3),
            ("p / lag(p, 4) - 1", 4),
            ("log(p) - lag(log(p), 6)", 6),
            ("log(p) - log(lag(p, 6))", 6),
            ("sum(return(p), 7)", 7),
            ("lag(beta) * return(p, 2) - return(m, 2)", 2),
            ("return(p) / lag(std(return(p), 20))", 1),
            ("r - mean(r, 20)", 1),
            ("r - lag(rf, 12)", 1),
        ] {
            assert_eq!(features.span_of(&scope.bind(text).unwrap()), span, "{text}");
        }
    }
}
