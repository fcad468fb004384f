//! One model, with every name bound.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Kind;
use super::trading::{Timing, Trading};
use crate::expr::{Dependents, Expr};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Window {
    Recursive,
    Fixed,
    Rolling(usize),
}

#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Regression {
    pub regressors: Vec<Arc<Expr>>,
    pub augment: Vec<Arc<Expr>>,
    pub instruments: Vec<Arc<Expr>>,
    pub window: Window,
}

/// A model of the kind `equity`.
#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Account {
    pub value: Arc<Expr>,
    /// The money paid in.
    pub flows: Option<Arc<Expr>>,
}

/// One model's definition.
#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub enum Model {
    Regression(Regression),
    /// Of any kind but [`Kind::Equity`] and [`Kind::Signal`].
    Expression(Kind, Arc<Expr>),
    Account(Account),
    /// Another, on the asset with this number alone.
    OnAsset(usize, Arc<Model>),
    /// A position or a forecast that is traded late or seldom, or is made from a signal.
    Traded(Trading, Arc<Model>),
}

impl Model {
    /// The model of this `kind` whose values are `expr`.
    pub fn of_kind(kind: Kind, expr: Arc<Expr>, flows: Option<Arc<Expr>>) -> Self {
        match kind {
            Kind::Equity => Self::Account(Account { value: expr, flows }),
            Kind::Signal => Self::Expression(Kind::Position, expr),
            _ => Self::Expression(kind, expr),
        }
    }

    /// The expression of a model that is no regression.
    pub fn values(&self) -> Option<&Arc<Expr>> {
        match self.formula() {
            Self::Expression(_, expr) | Self::Account(Account { value: expr, .. }) => Some(expr),
            _ => None,
        }
    }

    pub fn account(&self) -> Option<&Account> {
        if let Self::Account(account) = self.formula() { Some(account) } else { None }
    }

    /// The kind of the values that are scored.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Regression(_) => Kind::Forecast,
            Self::Account(_) => Kind::Returns,
            Self::Expression(kind, _) => *kind,
            Self::OnAsset(_, model) | Self::Traded(_, model) => model.kind(),
        }
    }

    pub fn asset(&self) -> Option<usize> {
        if let Self::OnAsset(asset, _) = self { Some(*asset) } else { None }
    }

    /// What it computes, on whichever assets and however that is traded.
    pub fn formula(&self) -> &Self {
        if let Self::OnAsset(_, model) | Self::Traded(_, model) = self { model.formula() } else { self }
    }

    /// The same model, on whichever asset.
    pub fn on_any_asset(&self) -> &Self {
        if let Self::OnAsset(_, model) = self { model } else { self }
    }

    fn trading(&self) -> Option<&Trading> {
        match self {
            Self::OnAsset(_, model) => model.trading(),
            Self::Traded(trading, _) => Some(trading),
            _ => None,
        }
    }

    pub fn timing(&self) -> Timing {
        self.trading().map(|trading| trading.timing).unwrap_or_default()
    }

    pub fn signal(&self) -> Option<&Arc<Expr>> {
        self.trading()?.signal.as_ref()
    }

    pub fn regression(&self) -> Option<&Regression> {
        if let Self::Regression(regression) = self.formula() { Some(regression) } else { None }
    }

    /// The column or field that it is, if it is no more than that.
    pub fn column(&self) -> Option<&String> {
        self.signal().or(self.values())?.input_name()
    }

    pub fn is_among(&self, dependents: &Dependents) -> bool {
        self.expressions().any(|expr| dependents.include(expr))
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Arc<Expr>> {
        let lists: [&[_]; 3] = match self.formula() {
            Self::Regression(fit) => [&fit.regressors, &fit.augment, &fit.instruments],
            Self::Expression(_, expr) => [std::slice::from_ref(expr), &[], &[]],
            Self::Account(account) => [std::slice::from_ref(&account.value), account.flows.as_slice(), &[]],
            Self::OnAsset(..) | Self::Traded(..) => unreachable!("a formula wraps no other"),
        };
        lists.into_iter().flatten()
    }
}
