//! Checks that input belongs to a search, and keeps what is new of it.

use std::cell::LazyCell;
use std::sync::Arc;

use super::assets::{by_field, implied_columns, supplies};
use super::binding::bind_protocol;
use super::catalog::hash_declaration;
use super::contents::Contents;
use super::phase::Phase;
use super::reconcile::reconcile;
use super::retirement::readers_of;
use super::{Admitted, Delivery, Entry, Receipt};
use crate::base::error::{Error, Result, fault, refuse};
use crate::base::frame::Frame;
use crate::base::names::{Names, Spellings, excerpt, suggest};
use crate::spec::decode::List;
use crate::spec::{ColumnsSpec, Kind, ModelSpec, Revisions, SearchSpec};

/// The delivery that brings the search up to date with the features and models of a config.
pub fn admit_config(contents: &Contents, config: &SearchSpec) -> Result<Delivery> {
    let mut delivery = Delivery::default();
    let stored = LazyCell::new(|| Spellings::of(contents.catalog.columns.iter()));
    for (name, text) in config.features.iter().filter(|(name, _)| !contents.catalog.features.contains_key(*name)) {
        if stored.find(name).is_some() {
            return Err(fault!(Conflict, "features.{name} is new, and would hide the stored column of that name"));
        }
        delivery.features.push((name.clone(), text.clone()));
    }
    // Only a new feature extends a glob: a restart alone must not take in columns that arrived since.
    let is_news = |spec: &&ModelSpec| {
        let has_globs = spec.subsets.is_some() || spec.columns.is_some();
        (has_globs && !delivery.features.is_empty()) || !contents.catalog.declared.contains_key(&hash_declaration(spec))
    };
    delivery.models = config.models.iter().filter(is_news).cloned().collect();
    Ok(delivery)
}

/// Admits rows that continue the history, repeat it, or both.
pub fn admit_observations(contents: &Contents, frame: Frame, revisions: Revisions) -> Result<Admitted> {
    admit_rows(contents, conform(contents, frame)?, revisions, Vec::new())
}

fn admit_rows(contents: &Contents, frame: Frame, revisions: Revisions, models: Vec<ModelSpec>) -> Result<Admitted> {
    let earlier = contents.history.last_time().map_or(0, |last| frame.times.partition_point(|&time| time <= last));
    let mut receipt = Receipt { accepted_rows: frame.len() - earlier, ..Receipt::default() };
    let mut delivery = Delivery { models, ..reconcile(contents, &frame, earlier, revisions, &mut receipt)? };
    if receipt.accepted_rows > 0 {
        // Where rows are filled in piece by piece, what one piece lacks may come with the next.
        if revisions != Revisions::Fill {
            check_required(contents, &frame)?;
        }
        check_belonging(contents, &frame, revisions)?;
    }
    if earlier < frame.len() {
        delivery.rows = Some(Arc::new(if earlier == 0 { frame } else { frame.slice(earlier..frame.len()) }));
    }
    Ok(Admitted { entry: Entry::Delivery(delivery), receipt })
}

/// Whether a frame has only new rows of known columns. Such frames can be joined before they
/// are applied without changing any result, the anytime p-value included.
pub fn only_appends(contents: &Contents, frame: &Frame) -> bool {
    let is_later = contents.history.last_time().zip(frame.times.first()).is_some_and(|(last, &first)| last < first);
    is_later
        && (frame.names.iter().eq(contents.catalog.columns.iter()) || frame.names.is_subset(&*contents.catalog.columns))
}

/// Admits new columns for stored rows. Sent to an empty search, they are its first rows.
pub fn admit_series(contents: &Contents, frame: Frame, kind: Option<Kind>, revisions: Revisions) -> Result<Admitted> {
    let frame = conform(contents, frame)?;
    if frame.names.is_empty() || frame.is_empty() {
        refuse!("a series needs a time column, at least one numeric column and at least one row");
    }
    if let Some(last) = contents.history.last_time()
        && let Some(&time) = frame.times.iter().find(|&&time| time > last)
    {
        let time = frame.axis.format(time);
        let last = frame.axis.format(last);
        return Err(fault!(
            Conflict,
            "the series has a row at {time}, after the last stored one ({last}); send new rows as observations"
        ));
    }
    let columns = kind.map(|kind| ColumnsSpec {
        of: List(by_field(contents, &frame.names).into_iter().collect()),
        kind: Some(kind),
        ..Default::default()
    });
    let models = columns.map(|columns| ModelSpec { columns: Some(columns), ..Default::default() });
    admit_rows(contents, frame, revisions, Vec::from_iter(models))
}

/// Gives columns the stored spelling, and checks that the frame belongs to this search.
fn conform(contents: &Contents, mut frame: Frame) -> Result<Frame> {
    let known = &contents.catalog.columns;
    if contents.axis().is_some_and(|axis| axis.is_calendar() != frame.axis.is_calendar()) && !frame.is_empty() {
        let [stored, sent] = [!frame.axis.is_calendar(), frame.axis.is_calendar()]
            .map(|calendar| if calendar { "dates" } else { "plain integers" });
        refuse!("the stored times are {stored}, and these are {sent}");
    }
    if frame.names.iter().eq(known.iter()) {
        frame.names = known.clone();
        return Ok(frame);
    }
    let unsent = LazyCell::new(|| {
        Spellings::of(known.iter().chain(&contents.catalog.undone_columns).filter(|name| !frame.names.contains(*name)))
    });
    let respelled = |name: &String| if known.contains(name) { None } else { unsent.find(name) };
    let names: Names = frame.names.iter().map(|name| respelled(name).unwrap_or(name).clone()).collect();
    if names.len() < frame.names.len() {
        refuse!("two columns differ only in letter case, and either could be the stored one");
    }
    contents.spec.limits.check_columns(known.union(&names).count())?;
    if let Some(name) = names
        .iter()
        .find(|name| !known.is_empty() && !known.contains(*name) && contents.catalog.features.contains_key(*name))
    {
        return Err(fault!(
            Conflict,
            "the new column `{}` has the name of a feature, which would hide it",
            excerpt(name)
        ));
    }
    frame.names = Arc::new(names);
    Ok(frame)
}

fn check_required(contents: &Contents, frame: &Frame) -> Result<()> {
    if Arc::ptr_eq(&frame.names, &contents.catalog.columns) {
        return Ok(());
    }
    if let Some(name) = contents.catalog.required.iter().find(|name| !supplies(contents, &frame.names, name)) {
        let hint = suggest(name, by_field(contents, &frame.names));
        let error = fault!(Invalid, "the search needs the column `{}`, which these rows lack; {hint}", excerpt(name));
        return Err(readers_of(contents, name).into_iter().fold(error.lacking(name), Error::corrected_by));
    }
    Ok(())
}

fn check_belonging(contents: &Contents, frame: &Frame, revisions: Revisions) -> Result<()> {
    if frame.names.is_empty() {
        refuse!("the rows have no numeric column");
    }
    // The file of a new strategy may be the first of its day.
    if revisions == Revisions::Fill && !contents.catalog.open_declarations.is_empty() {
        return Ok(());
    }
    let is_foreign =
        frame.names.is_disjoint(&*contents.catalog.columns) && implied_columns(contents, &frame.names).is_empty();
    if !contents.catalog.columns.is_empty() && is_foreign {
        refuse!("the rows have none of this search's columns, such as `{}`", excerpt(&contents.catalog.columns[0]));
    }
    Ok(())
}

/// The delivery of a blank search's features and models.
pub fn admit_first_config(contents: &Contents) -> Result<Delivery> {
    let spec = &contents.spec;
    let columns = match &contents.phase {
        Phase::Provisional { expected_columns } => expected_columns.as_deref(),
        Phase::Settled(_) => unreachable!("a search is configured before its first rows"),
    };
    let mut problems = Vec::new();
    bind_protocol(&spec.definition, &spec.features, columns, None, &spec.limits, &mut problems);
    Error::all(problems)?;
    admit_config(contents, spec)
}
