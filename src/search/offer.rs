//! The models that one declaration offers a search: those of its expansion, on each asset if they are tried apart.

use std::sync::Arc;

use crate::base::error::{Error, Result, fault};
use crate::base::names::excerpt;
use crate::base::random::{hash_text, mix};
use crate::expr::{Panel, Scope};
use crate::spec::{Combine, Definition, Expanded, Expansion, Model, ModelSpec, Shard};

/// The longest id. Ids are kept for ever, in memory.
const LONGEST_ID: usize = 10_000;

/// An asset on which each model is tried by itself.
#[derive(Clone, Copy)]
pub struct Asset<'a> {
    pub number: usize,
    name: &'a str,
}

impl<'a> Asset<'a> {
    pub fn all(panel: &'a Panel) -> impl Iterator<Item = Self> {
        panel.assets().iter().enumerate().map(|(number, name)| Self { number, name })
    }

    pub fn id(self, family: &str) -> String {
        format!("{family}@{}", self.name)
    }
}

/// The panel, if its assets are tried separately.
pub fn separate<'a>(scope: &Scope<'a>, definition: &Definition) -> Option<&'a Panel> {
    scope.features.panel().filter(|_| definition.combine == Combine::Separate).map(|panel| &**panel)
}

/// The assets on which a new model is tried. With all columns undone, that is every asset that there has been.
fn assets<'a>(scope: &Scope<'a>, definition: &Definition) -> Vec<Asset<'a>> {
    let Some((panel, columns)) = separate(scope, definition).zip(scope.columns) else { return Vec::new() };
    let has_columns = panel.assets_among(columns);
    let are_all_undone = !has_columns.contains(&true);
    Asset::all(panel).filter(|asset| has_columns[asset.number] || are_all_undone).collect()
}

pub fn id_is_taken(id: &str) -> Error {
    fault!(Conflict, "the id `{}` belongs to a different model; give this one an `id` of its own", excerpt(id))
}

pub struct Offer<'a> {
    expansion: Expansion<'a>,
    pub assets: Vec<Asset<'a>>,
    shard: Option<Shard>,
}

impl<'a> Offer<'a> {
    pub fn new(spec: &'a ModelSpec, scope: &Scope<'a>, definition: &'a Definition) -> Result<Self> {
        let expansion = Expansion::new(spec, scope.clone(), definition)?;
        Ok(Self { expansion, assets: assets(scope, definition), shard: definition.shard })
    }

    /// How many models are offered. In a shard, this is about how many it keeps.
    pub fn count(&self) -> f64 {
        let count = self.expansion.count() * self.assets.len().max(1) as f64;
        (count / self.shard.map_or(1.0, |shard| shard.count as f64)).floor()
    }

    /// Visits every model, kept or not. One that is on an asset comes with the id of its family. In a shard, this
    /// returns a hash of them all.
    pub fn each(&self, mut visit: impl FnMut(Expanded, Option<&str>) -> Result<()>) -> Result<Option<u64>> {
        let mut hash = 0u64;
        // An asset at a time, so that its regressions share their moments.
        let assets = self.assets.iter().copied().map(Some).chain(self.assets.is_empty().then_some(None));
        for (turn, asset) in assets.enumerate() {
            self.expansion.each(&mut |expanded| {
                if expanded.id.len() > LONGEST_ID {
                    return Err(fault!(TooLarge, "an id may have {LONGEST_ID} bytes; give this model a shorter `id`"));
                }
                if self.shard.is_some() && turn == 0 {
                    hash = hash.wrapping_add(mix(0, hash_text(&expanded.id)));
                }
                let Some(asset) = asset else { return visit(expanded, None) };
                let Expanded { id: family, model, wording } = expanded;
                let model = Model::OnAsset(asset.number, Arc::new(model));
                visit(Expanded { id: asset.id(&family), model, wording }, Some(&family))
            })?;
        }
        Ok((hash != 0).then_some(hash))
    }
}
