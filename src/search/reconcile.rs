//! Compares rows that are sent again, or late, with the stored ones.

use std::sync::Arc;

use super::assets::implied_columns;
use super::contents::Contents;
use super::{Delivery, Discard, Receipt};
use crate::base::error::{Error, Remedy, Result, fault};
use crate::base::frame::{Frame, is_same_value};
use crate::base::names::{Names, excerpt};
use crate::base::numbers::counted;
use crate::expr::Universe;
use crate::history::Held;
use crate::spec::Revisions;

fn show(value: f64) -> String {
    if value.is_nan() { "missing".into() } else { value.to_string() }
}

/// Sent rows beside the stored ones, in the stored columns.
struct Resent {
    /// The rows as they were sent, but with the stored value wherever that is the same.
    sent: Frame,
    stored: Frame,
    late: Vec<usize>,
    /// The stored rows that differ, and in how many values each does.
    changed: Vec<(usize, usize)>,
}

impl Resent {
    fn new(mut sent: Frame, Held { values: stored, has_row }: Held) -> Self {
        let mut differences = vec![0; sent.len()];
        for index in 0..sent.names.len() {
            let pairs = sent.column_at_mut(index).iter_mut().zip(stored.column_at(index));
            for ((sent, &stored), differences) in pairs.zip(&mut differences) {
                match is_same_value(*sent, stored) {
                    true => *sent = stored,
                    false => *differences += 1,
                }
            }
        }
        let late = (0..sent.len()).filter(|&row| !has_row[row]).collect();
        let changed = differences.into_iter().enumerate().filter(|&(row, values)| has_row[row] && values > 0);
        Self { sent, stored, late, changed: changed.collect() }
    }

    fn conflict(&self, row: usize, universe: &Universe) -> Error {
        let values = |index: usize| [&self.sent, &self.stored].map(|frame| frame.column_at(index)[row]);
        let differs = |&index: &usize| !is_same_value(values(index)[0], values(index)[1]);
        let index = (0..self.sent.names.len()).find(differs).expect("a changed row has a changed value");
        let [sent, stored] = values(index).map(show);
        let time = self.sent.axis.format(self.sent.times[row]);
        let name = excerpt(&self.sent.names[index]);
        let others = match self.changed.len() - 1 {
            0 => String::new(),
            others => format!(" (and {} too)", counted(others, "later row")),
        };
        let cause = match universe.locate(&self.sent.names[index]) {
            Some(_) if values(index)[1].is_nan() => {
                "; a request must bring all the assets of its times, and one that comes later is a revision"
            }
            _ => "",
        };
        fault!(Conflict, "the row at {time} has changed: `{name}` is {sent}, and was stored as {stored}{others}{cause}")
            .mended_by(Remedy::Revise)
    }
}

/// What the first `count` rows of `frame` bring, which are not after the last stored row.
pub fn reconcile(
    contents: &Contents,
    frame: &Frame,
    count: usize,
    revisions: Revisions,
    receipt: &mut Receipt,
) -> Result<Delivery> {
    if count == 0 {
        return Ok(Delivery::default());
    }
    let implied = implied_columns(contents, &frame.names);
    let (old, new): (Names, Names) =
        frame.names.iter().cloned().partition(|name| contents.catalog.columns.contains(name) || implied.contains(name));
    let sent = frame.select(0..count, Arc::new(old));
    let held = contents.history.held(&sent, sent.names.clone())?;
    let resent = Resent::new(sent, held);
    let Resent { sent, late, changed, .. } = &resent;
    receipt.accepted_rows += late.len();
    receipt.duplicate_rows = count - late.len();
    receipt.revised_rows = changed.len() + late.len();
    receipt.late_rows = late.len();

    let series = (!new.is_empty()).then(|| Arc::new(frame.select(0..count, Arc::new(new))));
    let mut delivery = Delivery { series, ..Delivery::default() };
    match (revisions, late.first(), changed.first()) {
        (_, None, None) => {}
        (Revisions::Replace, ..) => {
            let mut rows = Vec::from_iter(late.iter().copied().chain(changed.iter().map(|&(row, _)| row)));
            rows.sort_unstable();
            delivery.revised = Some(Arc::new(sent.pick(&rows)));
        }
        (_, Some(&row), _) => return Err(lateness(contents, sent, row)),
        (Revisions::Refuse, None, Some(&(row, _))) => {
            return Err(resent.conflict(row, &contents.spec.definition.universe()));
        }
        (Revisions::KeepFirst, None, Some(_)) => {
            receipt.discarded_values = changed.iter().map(|&(_, values)| values).sum();
            let discards = changed.iter().map(|&(row, values)| Discard { time: sent.times[row], values });
            delivery.discards = discards.filter(|&discard| !contents.ledger.knows_of(discard)).collect();
        }
    }
    Ok(delivery)
}

fn lateness(contents: &Contents, sent: &Frame, row: usize) -> Error {
    let time = sent.axis.format(sent.times[row]);
    let last = sent.axis.format(contents.history.last_time().unwrap_or_default());
    let error =
        fault!(Conflict, "the row at {time} is late: it is not stored, and the stored rows already reach {last}");
    // Behind a row from the future every real one is late, and to let them in would hide the cause.
    let revise = contents.future_time().is_none().then_some(Remedy::Revise);
    let undo = contents.ledger.last_row_entry.map(|entry| Remedy::UndoLastRow { entry });
    revise.into_iter().chain(undo).fold(error, Error::mended_by)
}
