//! Compares incoming rows with the stored ones, and keeps what is new.

use std::sync::Arc;

use super::catalog::hash_declaration;
use super::{Admitted, Delivery, Entry, Receipt, Search};
use crate::base::error::{Result, fault, refuse};
use crate::base::frame::Frame;
use crate::base::names::{self, Names, excerpt, suggest};
use crate::spec::decode::List;
use crate::spec::{ColumnsSpec, Kind, ModelSpec, Revisions};

/// Text round trips lose a last digit, which is no revision.
fn same(a: f64, b: f64) -> bool {
    a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() < 1e-14 * a.abs().min(b.abs())
}

fn show(value: f64) -> String {
    if value.is_nan() { "missing".into() } else { value.to_string() }
}

impl Search {
    /// The entry that brings the search up to date with the features and models of its config.
    pub(crate) fn admit_config(&self) -> Result<Delivery> {
        let mut entry = Delivery::default();
        for (name, text) in &self.spec.features {
            match self.catalog.features.get(name) {
                Some(stored) if stored == text => {}
                Some(stored) => {
                    return Err(fault!(
                        Conflict,
                        "features.{name} was `{}`, and is now `{}`",
                        excerpt(stored),
                        excerpt(text)
                    ));
                }
                None if names::find(name, self.catalog.columns.iter()).is_some() => {
                    return Err(fault!(
                        Conflict,
                        "features.{name} is new, and would hide the stored column of that name"
                    ));
                }
                None => entry.features.push((name.clone(), text.clone())),
            }
        }
        // Only a new feature extends a glob: a restart alone must not take in columns that arrived since.
        let is_news = |spec: &&ModelSpec| {
            let has_globs = spec.subsets.is_some() || spec.columns.is_some();
            (has_globs && !entry.features.is_empty()) || !self.catalog.declared.contains(&hash_declaration(spec))
        };
        entry.models = self.spec.models.iter().filter(is_news).cloned().collect();
        Ok(entry)
    }

    /// Rows that continue the history, repeat it, or both.
    pub(crate) fn admit_observations(&self, frame: Frame) -> Result<Admitted> {
        self.admit_rows(self.conform(frame)?, Vec::new())
    }

    fn admit_rows(&self, frame: Frame, models: Vec<ModelSpec>) -> Result<Admitted> {
        let stored = self.history.last_time().map_or(0, |last| frame.times.partition_point(|&time| time <= last));
        let mut receipt = Receipt { accepted_rows: frame.len() - stored, duplicate_rows: stored, ..Receipt::default() };
        let mut entry =
            Delivery { series: self.reconcile(&frame, stored, &mut receipt)?, models, ..Delivery::default() };
        if stored < frame.len() {
            self.check_required(&frame)?;
            entry.rows = Some(Arc::new(if stored == 0 { frame } else { frame.slice(stored..frame.len()) }));
        }
        Ok(Admitted { entry: Entry::Delivery(entry), receipt })
    }

    /// Whether a frame has only new rows of known columns. Such frames can be joined before they
    /// are applied without changing any result, the anytime p-value included.
    pub(crate) fn only_appends(&self, frame: &Frame) -> bool {
        let is_later = self.history.last_time().zip(frame.times.first()).is_some_and(|(last, &first)| last < first);
        is_later
            && (frame.names.iter().eq(self.catalog.columns.iter()) || frame.names.is_subset(&*self.catalog.columns))
    }

    /// New columns for stored rows. Sent to an empty search, they are its first rows.
    pub(crate) fn admit_series(&self, frame: Frame, kind: Option<Kind>) -> Result<Admitted> {
        let frame = self.conform(frame)?;
        if frame.names.is_empty() || frame.is_empty() {
            refuse!("a series needs a time column, at least one numeric column and at least one row");
        }
        if let Some(last) = self.history.last_time()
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
            of: List(frame.names.iter().cloned().collect()),
            kind: Some(kind),
            ..Default::default()
        });
        let models = columns.map(|columns| ModelSpec { columns: Some(columns), ..Default::default() });
        self.admit_rows(frame, Vec::from_iter(models))
    }

    /// Gives columns the stored spelling, and checks that the frame belongs to this search.
    fn conform(&self, mut frame: Frame) -> Result<Frame> {
        let known = &self.catalog.columns;
        if self.axis().is_some_and(|axis| axis.is_calendar() != frame.axis.is_calendar()) && !frame.is_empty() {
            let [stored, sent] = [!frame.axis.is_calendar(), frame.axis.is_calendar()]
                .map(|calendar| if calendar { "dates" } else { "plain integers" });
            refuse!("the stored times are {stored}, and these are {sent}");
        }
        if frame.names.iter().eq(known.iter()) {
            frame.names = known.clone();
            return Ok(frame);
        }
        let unsent: Vec<&String> = known.iter().filter(|name| !frame.names.contains(*name)).collect();
        let respelled =
            |name: &String| if known.contains(name) { None } else { names::find(name, unsent.iter().copied()) };
        let names: Names = frame.names.iter().map(|name| respelled(name).unwrap_or(name).clone()).collect();
        if names.len() < frame.names.len() {
            refuse!("two columns differ only in letter case, and either could be the stored one");
        }
        self.spec.limits.check_columns(known.union(&names).count())?;
        if let Some(name) = names
            .iter()
            .find(|name| !known.is_empty() && !known.contains(*name) && self.catalog.features.contains_key(*name))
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

    fn check_required(&self, frame: &Frame) -> Result<()> {
        if Arc::ptr_eq(&frame.names, &self.catalog.columns) {
            return Ok(());
        }
        if let Some(name) = self.catalog.required.iter().find(|name| !frame.names.contains(*name)) {
            let hint = suggest(name, frame.names.iter());
            let error =
                fault!(Invalid, "the search needs the column `{}`, which these rows lack; {hint}", excerpt(name));
            return Err(error.lacking(name));
        }
        if frame.names.is_empty() {
            refuse!("the rows have no numeric column");
        }
        if !self.catalog.columns.is_empty() && frame.names.is_disjoint(&*self.catalog.columns) {
            refuse!("the rows have none of this search's columns, such as `{}`", excerpt(&self.catalog.columns[0]));
        }
        Ok(())
    }

    /// Checks the first `count` rows against the stored ones, and returns their new columns.
    fn reconcile(&self, frame: &Frame, count: usize, receipt: &mut Receipt) -> Result<Option<Arc<Frame>>> {
        if count == 0 {
            return Ok(None);
        }
        let (old, new): (Names, Names) =
            frame.names.iter().cloned().partition(|name| self.catalog.columns.contains(name));
        let old = Arc::new(old);
        let times = &frame.times[..count];
        let mut first = 0;
        for stored in self.history.scan(&old, times[0]..=i64::MAX) {
            let stored = stored?;
            let mut matches = Vec::new();
            for &time in times[first..].iter().take_while(|time| Some(*time) <= stored.times.last()) {
                matches.push(stored.times.binary_search(&time).map_err(|_| {
                    let last = frame.axis.format(self.history.last_time().unwrap_or(time));
                    fault!(
                        Conflict,
                        "the row at {} is late: it is not stored, and the stored rows already reach {last}",
                        frame.axis.format(time)
                    )
                })?);
            }
            receipt.revised_rows += self.count_revised(frame, first, &stored, &matches, &old)?;
            first += matches.len();
            if first == count {
                break;
            }
        }
        if new.is_empty() {
            return Ok(None);
        }
        let mut series = Frame::blank(frame.axis, times.to_vec(), Arc::new(new));
        series.overlay(frame);
        Ok(Some(Arc::new(series)))
    }

    /// Compares the frame's rows from `first` on with the rows `matches` of `stored`.
    fn count_revised(
        &self,
        frame: &Frame,
        first: usize,
        stored: &Frame,
        matches: &[usize],
        columns: &Names,
    ) -> Result<usize> {
        let mut revised = vec![false; matches.len()];
        for name in columns {
            let sent = &frame.column(name).unwrap_or_default()[first..];
            let kept = stored.column(name);
            for (index, (&row, &sent)) in matches.iter().zip(sent).enumerate() {
                let kept = kept.map_or(f64::NAN, |column| column[row]);
                if same(sent, kept) {
                    continue;
                }
                if self.spec.revisions == Revisions::Refuse {
                    let time = frame.axis.format(stored.times[row]);
                    let name = excerpt(name);
                    let sent = show(sent);
                    let kept = show(kept);
                    return Err(fault!(
                        Conflict,
                        "the row at {time} has changed: `{name}` is {sent}, and was stored as {kept}; set revisions = \"keep_first\" to ignore such changes"
                    ));
                }
                revised[index] = true;
            }
        }
        Ok(revised.into_iter().filter(|&revised| revised).count())
    }
}
