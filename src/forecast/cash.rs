//! What cash earns.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::expr::{Expr, Function};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Cash {
    PerRow(Arc<Expr>),
    /// A rate that is spread by calendar time.
    Yearly(f64),
}

impl Cash {
    pub fn expression(&self) -> Option<&Arc<Expr>> {
        if let Self::PerRow(rate) = self { Some(rate) } else { None }
    }

    /// The rate of each row.
    pub fn rate(&self) -> Arc<Expr> {
        match self {
            Self::PerRow(rate) => rate.clone(),
            Self::Yearly(rate) => Expr::apply(Function::Multiply, &[&Arc::new(Expr::Elapsed), &Expr::number(*rate)]),
        }
    }

    /// What cash has earned since the last value of `series`.
    pub(super) fn since_last(&self, series: &Arc<Expr>) -> Arc<Expr> {
        Expr::apply(Function::Interest, &[&self.rate(), series])
    }

    /// What cash earns beside one of these `returns`. A blank row takes no calendar time away from them.
    pub(super) fn beside(&self, returns: &Arc<Expr>) -> Arc<Expr> {
        match self {
            Self::PerRow(rate) => rate.clone(),
            Self::Yearly(_) => self.since_last(returns),
        }
    }
}
