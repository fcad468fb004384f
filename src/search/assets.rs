//! What a panel adds to taking in rows: which assets they bring, and when that changes the past.

use std::collections::HashSet;
use std::sync::Arc;

use super::Delivery;
use super::contents::Contents;
use crate::base::error::Result;
use crate::base::names::Names;
use crate::expr::PanelName;
use crate::forecast::Protocol;

/// The columns among `names` that are not stored, and are of a stored field or a new asset. The stored rows said that
/// these had no value, and every rank and weight rests on that.
pub fn implied_columns<'a>(contents: &Contents, names: &'a Names) -> HashSet<&'a String> {
    let universe = contents.spec.definition.universe();
    let stored = &contents.catalog.columns;
    let new = names.iter().filter(|name| !stored.contains(*name));
    let new = Vec::from_iter(new.filter_map(|name| Some((name, universe.locate(name)?))));
    if new.is_empty() {
        return HashSet::new();
    }
    let (fields, assets): (HashSet<_>, HashSet<_>) =
        stored.iter().filter_map(|name| universe.locate(name)).map(|of| (of.field.to_lowercase(), of.asset)).unzip();
    let is_implied = |of: &PanelName| fields.contains(&of.field.to_lowercase()) || !assets.contains(of.asset);
    new.into_iter().filter(|(_, of)| is_implied(of)).map(|(name, _)| name).collect()
}

/// The first time at which a delivery's new fields make an asset present that was not.
pub fn first_change_of_presence(contents: &Contents, protocol: &Protocol, delivery: &Delivery) -> Result<Option<i64>> {
    let (Some(panel), Some(series)) = (protocol.features.panel(), &delivery.series) else { return Ok(None) };
    let new_columns = || panel.columns().filter_map(|(name, asset)| Some((series.column(name)?, asset)));
    if new_columns().next().is_none() {
        return Ok(None);
    }
    let stored = Vec::from_iter(panel.columns().filter(|(name, _)| contents.catalog.columns.contains(*name)));
    let mut was_present = vec![vec![false; series.len()]; panel.assets().len()];
    // A few columns at a time, so that the whole history is never in memory.
    for columns in stored.chunks(512) {
        let held = contents.history.held(series, Arc::new(columns.iter().map(|&(name, _)| name.clone()).collect()))?;
        for (index, &(_, asset)) in columns.iter().enumerate() {
            for (was_present, value) in was_present[asset].iter_mut().zip(held.values.column_at(index)) {
                *was_present |= !value.is_nan();
            }
        }
    }
    let first_rows = new_columns().filter_map(|(values, asset)| {
        values.iter().zip(&was_present[asset]).position(|(value, was_present)| !value.is_nan() && !was_present)
    });
    Ok(first_rows.min().map(|row| series.times[row]))
}

/// `names`, with its field in the place of each asset's column.
pub fn by_field(contents: &Contents, names: &Names) -> Names {
    let universe = contents.spec.definition.universe();
    names.iter().map(|name| universe.locate(name).map_or(name.as_str(), |of| of.field).into()).collect()
}

/// Whether rows with these `names` have what a required column or field needs. An asset may be away.
pub fn supplies(contents: &Contents, names: &Names, required: &str) -> bool {
    let panel = contents.phase.settled().and_then(|settled| settled.protocol.features.panel());
    let is_of_field = |name: &String| PanelName::parse(name).is_some_and(|of| of.field.eq_ignore_ascii_case(required));
    names.contains(required) || panel.is_some_and(|panel| panel.has_column(required) || names.iter().any(is_of_field))
}
