//! Finds the faults of each declaration by itself, so that a batch can go on without those.

use std::collections::HashMap;
use std::sync::Arc;

use super::additions::check_count;
use super::contents::Contents;
use super::offer::{Offer, id_is_taken};
use crate::base::error::{At, Result};
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::engine::Trial;
use crate::expr::{Dependents, Features, Panel, Scope};
use crate::spec::{Model, ModelSpec};

/// Some declarations, sorted out.
pub struct Vetted {
    /// Each declaration, or what is wrong with it.
    pub declarations: Vec<Result<ModelSpec>>,
    /// The models that the sound ones stand for, and that this process keeps.
    pub models: usize,
}

/// The names that an author of models may know of.
pub struct Sight<'a> {
    contents: &'a Contents,
    features: Features,
    /// `None` before the first rows.
    columns: Option<Arc<Names>>,
    hidden: Names,
}

impl<'a> Sight<'a> {
    pub fn whole(contents: &'a Contents) -> Self {
        let columns = contents.phase.settled().map(|_| contents.catalog.columns.clone());
        Self { contents, features: contents.protocol().features.clone(), columns, hidden: Names::new() }
    }

    /// Without the columns and assets that have values only in held-out rows, since even their names tell of those.
    pub fn of_training_rows(contents: &'a Contents) -> Result<Self> {
        let whole = Self::whole(contents);
        let Some((all, holdout)) = whole.columns.as_ref().zip(contents.protocol().holdout) else { return Ok(whole) };
        let mut hidden = Names::clone(all);
        for frame in contents.history.scan(all, i64::MIN..=holdout - 1) {
            let frame: Arc<Frame> = frame?;
            let rows = frame.rows_within(&(i64::MIN..=holdout - 1));
            hidden.retain(|name| {
                frame.column(name).is_none_or(|values| values[rows.clone()].iter().all(|value| value.is_nan()))
            });
        }
        let columns = Names::from_iter(all.difference(&hidden).cloned());
        let panel =
            whole.features.panel().map(|_| Panel::default().extended(&contents.spec.definition.universe(), &columns));
        Ok(Self { contents, features: whole.features.with_panel(panel), columns: Some(Arc::new(columns)), hidden })
    }

    /// Runs `look` with a test of whether a trial is in sight.
    pub fn among_trials<T>(&self, look: impl FnOnce(&dyn Fn(&Trial) -> bool) -> T) -> T {
        let protocol = self.contents.protocol();
        let out_of_sight = Dependents::of(&self.hidden, &protocol.features);
        let panels = protocol.features.panel().zip(self.features.panel());
        let knows_asset =
            |asset: usize| panels.is_some_and(|(all, known)| known.assets().contains(&all.assets()[asset]));
        look(&|trial| {
            self.hidden.is_empty()
                || (!trial.model.is_among(&out_of_sight) && trial.model.asset().is_none_or(knows_asset))
        })
    }

    pub fn vet(&self, declarations: Vec<Result<ModelSpec>>) -> Vetted {
        let Contents { spec, catalog, .. } = self.contents;
        let scope = Scope::new(&self.features, self.columns.as_deref(), spec.limits.sizes());
        let mut taken = HashMap::<String, Model>::new();
        let mut models = 0;
        let mut vet_one = |declaration: &ModelSpec| -> Result<()> {
            let offer = Offer::new(declaration, &scope, &spec.definition)?;
            check_count(&spec.definition, &spec.limits, offer.count())?;
            let mut own = HashMap::new();
            let mut kept = 0;
            offer.each(|expanded, _| {
                let stored = catalog.models.get(expanded.id.as_str()).filter(|known| known.undone.is_none());
                let known = stored.map(|known| &*known.model).or(taken.get(&expanded.id)).or(own.get(&expanded.id));
                if known.is_some_and(|known| known.on_any_asset() != expanded.model.on_any_asset()) {
                    return Err(id_is_taken(&expanded.id));
                }
                kept += usize::from(spec.definition.keeps(&expanded.id));
                own.insert(expanded.id, expanded.model);
                Ok(())
            })?;
            taken.extend(own);
            models += kept;
            Ok(())
        };
        let vet = |(index, declaration): (usize, Result<ModelSpec>)| {
            let declaration = declaration?;
            vet_one(&declaration).at(declaration.place(index)).map(|()| declaration)
        };
        let declarations = declarations.into_iter().enumerate().map(vet).collect();
        Vetted { declarations, models }
    }
}
