//! The columns that expressions read, themselves or through features.

use std::collections::HashSet;
use std::sync::Arc;

use super::{Expr, Features, Panel};
use crate::base::names::Names;

/// Gathers the columns of many expressions, and walks each feature once.
#[derive(Default)]
pub struct Reads {
    /// A field stands for its columns.
    pub columns: Names,
    features: HashSet<String>,
}

impl Reads {
    /// Works from a list, because a chain of features may be longer than the stack is deep.
    pub fn add(&mut self, expr: &Expr, features: &Features) {
        let mut unseen = vec![expr];
        while let Some(expr) = unseen.pop() {
            match expr {
                Expr::Column(name) | Expr::Field(name) if !self.columns.contains(name) => {
                    _ = self.columns.insert(name.clone())
                }
                Expr::Feature(name) if self.features.insert(name.clone()) => {
                    unseen.extend(features.definitions().get(name).map(|definition| &**definition));
                }
                Expr::Apply(_, arguments) => unseen.extend(arguments.iter().rev().map(|argument| &**argument)),
                _ => {}
            }
        }
    }
}

/// Some columns or fields, the fields that have no other columns, and the features that read any of these.
pub struct Dependents<'a> {
    columns: &'a Names,
    fields: HashSet<&'a String>,
    features: HashSet<&'a str>,
}

impl<'a> Dependents<'a> {
    pub fn of(columns: &'a Names, features: &'a Features) -> Self {
        let fields_of = |panel: &'a Arc<Panel>| panel.fields().filter(move |field| panel.lies_within(field, columns));
        let fields = features.panel().into_iter().flat_map(fields_of).collect();
        let mut dependents = Self { columns, fields, features: HashSet::new() };
        for (name, definition) in features.definitions() {
            if dependents.include(definition) {
                dependents.features.insert(name);
            }
        }
        dependents
    }

    pub fn include(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Number(_) | Expr::Elapsed => false,
            Expr::Column(name) => self.columns.contains(name),
            Expr::Field(name) => self.columns.contains(name) || self.fields.contains(name),
            Expr::Feature(name) => self.features.contains(name.as_str()),
            Expr::Apply(_, arguments) => arguments.iter().any(|argument| self.include(argument)),
        }
    }
}
