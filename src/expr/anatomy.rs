//! What an expression is made of, seen through its features: its inputs, its prices, and the rows that it spans.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexSet;

use super::Function::{Diff, Divide, Growth, If, Lag, Log, Mean, Return, Subtract, Sum};
use super::{Expr, Features, Function, Kernel};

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
        self.parts_of(expr).any(|part| matches!(part.call(), Some((Diff | Return | Lag, ..))))
    }

    /// The parts of `expr` that are divided by their own past, and so must be above zero.
    pub fn prices_in(&self, expr: &Arc<Expr>) -> IndexSet<Arc<Expr>> {
        let changes = self.parts_of(expr).filter_map(|part| Change::of(part));
        let ratios = changes.filter(|change| matches!(change.comparison, Growth | Divide));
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
            let is_current =
                |operand: &&Arc<Expr>| operand.constant().is_none() && !matches!(operand.call(), Some((Lag, ..)));
            let inner = match &**expr {
                Expr::Feature(name) => self.definitions().get(name),
                Expr::Apply(op, operands) => match (op.function, op.kernel()) {
                    (Sum | Mean, _) => {
                        span = span.saturating_add(op.rows - 1);
                        operands.first()
                    }
                    (If, _) => operands[1..].iter().find(is_current),
                    (_, Kernel::Cells(_) | Kernel::Across(_) | Kernel::Composite(_)) if op.rows == 0 => {
                        operands.iter().find(is_current)
                    }
                    _ => None,
                },
                _ => None,
            };
            let Some(inner) = inner else { return span };
            expr = inner;
        }
    }
}

/// A series set against its own value some rows before.
struct Change<'a> {
    comparison: Function,
    level: &'a Arc<Expr>,
    rows: usize,
}

impl<'a> Change<'a> {
    /// Knows `return(x, n)` and `diff(x, n)`, and the same written out with `lag`.
    fn of(expr: &'a Expr) -> Option<Self> {
        let (function, rows, operands) = expr.call()?;
        let level = operands.first()?;
        match (function, operands.get(1).and_then(|second| second.call())) {
            (Diff, _) => Some(Self { comparison: Subtract, level, rows }),
            (Return, _) => Some(Self { comparison: Growth, level, rows }),
            (Divide | Subtract, Some((Lag, rows, lagged))) => {
                (lagged[0] == *level).then_some(Self { comparison: function, level, rows })
            }
            (Subtract, Some((Log, _, inner))) => {
                let (Lag, rows, lagged) = inner[0].call()? else { return None };
                (*level == Expr::apply(Log, &[&lagged[0]])).then_some(Self { comparison: Subtract, level, rows })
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
            ("clip(return(p, 5), -0.1, 0.1)", 5),
            ("r - mean(r, 20)", 1),
            ("r - lag(rf, 12)", 1),
        ] {
            assert_eq!(features.span_of(&scope.bind(text).unwrap()), span, "{text}");
        }
    }
}
