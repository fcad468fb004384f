//! Compares rows that are sent again, or late, with the stored ones.

use std::sync::Arc;

use super::assets::implied_columns;
use super::contents::Contents;
use super::{Delivery, Discard, Receipt};
use crate::base::error::{Error, Remedy, Result, fault};
use crate::base::frame::{ABSENT, Frame, is_absent, is_same_value};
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
    /// The late rows as they were sent. Of the others, only the cells that differ from the stored ones.
    news: Frame,
    stored: Frame,
    late: Vec<usize>,
    /// The stored rows that differ, and in how many values each does.
    changed: Vec<(usize, usize)>,
    /// How many stored numbers were sent as empty cells.
    blanked: usize,
}

impl Resent {
    fn new(mut news: Frame, Held { values: stored, has_row }: Held, revisions: Revisions) -> Self {
        let mut differences = vec![0; news.len()];
        let mut blanked = 0;
        for index in 0..news.names.len() {
            let cells = news.column_at_mut(index).iter_mut().zip(stored.column_at(index)).enumerate();
            for (row, (sent, &stored)) in cells.filter(|&(row, _)| has_row[row]) {
                // A file that fills its own column may well have the others, empty.
                let says_nothing = is_absent(*sent) || (sent.is_nan() && revisions == Revisions::Fill);
                if says_nothing || is_same_value(*sent, stored) {
                    *sent = ABSENT;
                } else {
                    differences[row] += 1;
                    blanked += usize::from(sent.is_nan());
                }
            }
        }
        let late = (0..news.len()).filter(|&row| !has_row[row]).collect();
        let changed = differences.into_iter().enumerate().filter(|&(_, values)| values > 0).collect();
        Self { news, stored, late, changed, blanked }
    }

    fn changed_values(&self) -> usize {
        self.changed.iter().map(|&(_, values)| values).sum()
    }

    /// The cells that differ, the earliest row's first.
    fn changes(&self) -> impl Iterator<Item = Change> {
        let change = |row: usize, column: usize| Change {
            row,
            column,
            sent: self.news.column_at(column)[row],
            stored: self.stored.column_at(column)[row],
        };
        let of_row =
            move |&(row, _): &(usize, usize)| (0..self.news.names.len()).map(move |column| change(row, column));
        self.changed.iter().flat_map(of_row).filter(|change| !is_absent(change.sent))
    }

    /// The first change to a cell that has a number.
    fn first_overwrite(&self) -> Option<Change> {
        self.changes().find(|change| !change.stored.is_nan())
    }

    fn revised(&self) -> Frame {
        let mut rows = Vec::from_iter(self.late.iter().copied().chain(self.changed.iter().map(|&(row, _)| row)));
        rows.sort_unstable();
        self.news.pick(&rows).without_absent_columns()
    }

    fn conflict(&self, Change { row, column, sent, stored }: Change, universe: &Universe) -> Error {
        let time = self.news.axis.format(self.news.times[row]);
        let name = &self.news.names[column];
        let others = match self.changed.iter().filter(|&&(other, _)| other > row).count() {
            0 => String::new(),
            others => format!(" (and {} too)", counted(others, "later row")),
        };
        let cause = match universe.locate(name) {
            Some(_) if stored.is_nan() => {
                "; a request must bring all the assets of its times, and one that comes later is a revision"
            }
            _ => "",
        };
        let [sent, stored] = [sent, stored].map(show);
        let name = excerpt(name);
        let error = fault!(
            Conflict,
            "the row at {time} has changed: `{name}` is {sent}, and was stored as {stored}{others}{cause}"
        );
        let only_fills = self.changes().all(|change| change.stored.is_nan() || change.sent.is_nan())
            && self.changes().any(|change| change.stored.is_nan());
        only_fills.then_some(Remedy::Fill).into_iter().chain([Remedy::Revise]).fold(error, Error::corrected_by)
    }
}

/// A cell that was sent with another value than is stored.
struct Change {
    row: usize,
    column: usize,
    sent: f64,
    stored: f64,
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
    let resent = Resent::new(sent, held, revisions);
    let Resent { news, late, changed, blanked, .. } = &resent;
    receipt.accepted_rows += late.len();
    receipt.duplicate_rows = count - late.len();
    receipt.revised_rows = changed.len() + late.len();
    receipt.late_rows = late.len();

    let series = (!new.is_empty()).then(|| Arc::new(frame.select(0..count, Arc::new(new))));
    let mut delivery = Delivery { series, ..Delivery::default() };
    if let Some(&row) = late.first().filter(|_| revisions != Revisions::Replace) {
        return Err(lateness(contents, news, row));
    }
    let refused = match revisions {
        Revisions::Refuse => resent.changes().next(),
        Revisions::Fill => resent.first_overwrite(),
        Revisions::KeepFirst | Revisions::Replace => None,
    };
    if let Some(change) = refused {
        return Err(resent.conflict(change, &contents.spec.definition.universe()));
    }
    if revisions == Revisions::KeepFirst {
        receipt.discarded_values = resent.changed_values();
        let discards = changed.iter().map(|&(row, values)| Discard { time: news.times[row], values });
        delivery.discards = discards.filter(|&discard| !contents.ledger.knows_of(discard)).collect();
    } else if receipt.revised_rows > 0 {
        receipt.blanked_values = *blanked;
        receipt.changed_values = resent.changed_values() - blanked;
        delivery.revised = Some(Arc::new(resent.revised()));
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
    revise.into_iter().chain(undo).fold(error, Error::corrected_by)
}
