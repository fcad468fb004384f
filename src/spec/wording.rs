//! One model of a declaration, in its author's own words.

use std::fmt::{self, Display, Formatter};

use super::ModelSpec;
use super::model::GridValue;

/// Shown as in `position = sign(return(close, n)); n = 20`.
pub struct Wording<'a> {
    pub(super) spec: &'a ModelSpec,
    /// The model's one expression, or its regressors.
    pub(super) terms: &'a [&'a str],
    /// Its point of the grid.
    pub(super) parameters: &'a [(&'a str, &'a GridValue)],
}

impl Display for Wording<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let spec = self.spec;
        let terms = self.terms.join(", ");
        match spec.is_regression() {
            true => write!(f, "regressors = [{terms}]")?,
            false => write!(f, "{} = {terms}", spec.kind())?,
        }
        for (key, list) in [("augment", &spec.augment), ("instruments", &spec.instruments)] {
            if !list.is_empty() {
                write!(f, "; {key} = [{}]", list.join(", "))?;
            }
        }
        if let Some(flows) = spec.flows() {
            write!(f, "; flows = {flows}")?;
        }
        if let Some(window) = &spec.window {
            write!(f, "; window = {}", window.0)?;
        }
        for (key, text) in [("delay", &spec.delay), ("rebalance", &spec.rebalance)] {
            if let Some(text) = text {
                write!(f, "; {key} = {}", text.0)?;
            }
        }
        if let Some(trade) = spec.trade {
            write!(f, "; trade = {}", serde_json::Value::from(trade))?;
        }
        if let Some(syntax) = spec.syntax {
            write!(f, "; syntax = {syntax}")?;
        }
        for (name, value) in self.parameters {
            write!(f, "; {name} = {value}")?;
        }
        Ok(())
    }
}
