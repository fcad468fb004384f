//! What all of a search's expressions share.

use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Dialect, Expr, Panel};
use crate::base::names::Names;

/// The names that stand for more than one column: bound features, each after those that it uses, and a panel's fields.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Features {
    pub(super) bound: IndexMap<String, Arc<Expr>>,
    /// The names in the order of declaration, which is the order that globs see.
    pub(super) declared: Names,
    panel: Option<Arc<Panel>>,
    /// The notation of the expressions that do not name their own.
    pub dialect: Dialect,
    /// Whether the times are known to be plain integers, which have no calendar.
    pub lacks_dates: bool,
}

impl Features {
    pub fn with_panel(self, panel: Option<Panel>) -> Self {
        Self { panel: panel.map(Arc::new), ..self }
    }

    pub fn panel(&self) -> Option<&Arc<Panel>> {
        self.panel.as_ref()
    }

    pub fn fields(&self) -> impl Iterator<Item = &String> + Clone {
        self.panel.iter().flat_map(|panel| panel.fields())
    }

    /// Whether `column` holds a field of an asset.
    pub fn is_of_asset(&self, column: &str) -> bool {
        self.panel.as_ref().is_some_and(|panel| panel.has_column(column))
    }

    pub(super) fn has_all_for(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Feature(name) => self.bound.contains_key(name),
            Expr::Apply(_, arguments) => arguments.iter().all(|argument| self.has_all_for(argument)),
            Expr::Number(_) | Expr::Column(_) | Expr::Field(_) | Expr::Elapsed => true,
        }
    }

    pub fn names(&self) -> &Names {
        &self.declared
    }

    /// Names and definitions, each after those that it uses.
    pub fn definitions(&self) -> &IndexMap<String, Arc<Expr>> {
        &self.bound
    }
}
