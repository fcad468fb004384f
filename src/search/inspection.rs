//! What a config makes of its first rows, found without starting a search.

use super::additions::Expander;
use super::binding::bind_protocol;
use super::catalog::{Catalog, Declaration};
use super::returning::Returned;
use crate::base::error::Error;
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::expr::Scope;
use crate::memory::{Footprint, Meter};
use crate::spec::SearchSpec;

pub struct Inspection {
    /// All that is wrong with the expressions and models.
    pub problems: Vec<Error>,
    pub models: usize,
    /// The columns that every later batch must have.
    pub required: Names,
}

impl Inspection {
    /// `first` has the first rows, if they are known.
    pub fn of(spec: &SearchSpec, first: Option<&Frame>) -> Self {
        let definition = &spec.definition;
        let limits = &spec.limits;
        let mut problems = Vec::new();
        let (columns, axis) = first.map(|frame| (&*frame.names, frame.axis)).unzip();
        let protocol = bind_protocol(definition, &spec.features, columns, axis, limits, &mut problems);
        let scope = Scope::new(&protocol.features, columns, limits.sizes());
        let catalog = &Catalog::default();
        let none = &Names::new();
        let returned = Returned::new(none, none, &protocol.features);
        let expander = Expander {
            entry: 0,
            returned,
            catalog,
            existing: &catalog.models,
            scope,
            definition,
            limits,
            charged: 0.0,
        };
        let declarations = spec.models.iter().map(|spec| Declaration { entry: 0, spec: spec.clone() });
        let empty = Footprint::default();
        let mut meter = Meter::new(&empty, definition);
        meter.add_protocol(&protocol);
        let additions = expander.expand(&Vec::from_iter(declarations), &mut meter, &mut problems);
        Self { problems, models: additions.models.len(), required: additions.required.columns }
    }
}
