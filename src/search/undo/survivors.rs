//! One pass over the entries that stay, to find what they had written where an undone one wrote.
//!
//! A cell has the value of the last entry that wrote it. A row exists if any entry brought or revised it.

use std::sync::Arc;

use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::history::{EntryNumber, Held, Patch};
use crate::search::Delivery;
use crate::search::restoration::{Misdated, Reach, Restoration};

pub struct Survivors {
    undone: EntryNumber,
    /// What the other entries say of each of the undone entry's frames.
    held: Vec<Held>,
    /// The undone entry's columns that no other entry has had so far.
    vanished: Names,
    axis: Option<Axis>,
    last_row: Option<Reach>,
    latest: Option<i64>,
    misdated: Option<Misdated>,
}

impl Survivors {
    /// Times after `latest` are yet to come.
    pub fn of(undone: EntryNumber, delivery: &Delivery, latest: Option<i64>) -> Self {
        let blank = |frame: &Arc<Frame>| Held {
            values: Frame::blank(frame.axis, frame.times.clone(), frame.names.clone()),
            has_row: vec![false; frame.len()],
        };
        let first_time = latest.and_then(|latest| delivery.row_times().find(|&time| time > latest));
        Self {
            undone,
            held: delivery.frames().map(blank).collect(),
            vanished: delivery.frames().flat_map(|frame| frame.names.iter().cloned()).collect(),
            axis: None,
            last_row: None,
            latest,
            misdated: first_time.map(|first_time| Misdated { first_time, reaches: Vec::new() }),
        }
    }

    /// Takes the next entry that had not been undone before.
    pub fn take(&mut self, entry: EntryNumber, delivery: &Delivery) {
        if entry == self.undone {
            let last_seen = delivery.row_times().rfind(|&time| Some(time) <= self.latest);
            return self.reach(entry, last_seen);
        }
        for frame in delivery.frames() {
            self.axis = self.axis.max(Some(frame.axis));
            self.vanished.retain(|name| !frame.names.contains(name));
            for held in &mut self.held {
                held.values.amend(frame);
            }
        }
        for frame in delivery.revised.iter().chain(&delivery.rows) {
            for held in &mut self.held {
                for run in held.values.shared_rows(frame) {
                    held.has_row[run.own].fill(true);
                }
            }
        }
        let last = delivery.row_times().next_back();
        if let Some(time) = last.filter(|&time| self.last_row.is_none_or(|reach| time >= reach.time)) {
            self.last_row = Some(Reach { entry, time });
        }
        self.reach(entry, last);
    }

    fn reach(&mut self, entry: EntryNumber, time: Option<i64>) {
        let (Some(Misdated { reaches, .. }), Some(time)) = (&mut self.misdated, time) else { return };
        if reaches.last().is_none_or(|reach| reach.time < time) {
            // No model that came before the undone entry is held back by it.
            if entry <= self.undone {
                reaches.clear();
            }
            reaches.push(Reach { entry, time });
        }
    }

    pub fn restoration(self) -> Restoration {
        let patch = |Held { values, has_row }: Held| {
            let absent = values.times.iter().zip(has_row).filter(|(_, has_row)| !has_row).map(|(&time, _)| time);
            Patch { absent: absent.collect(), cells: Arc::new(values) }
        };
        Restoration {
            patches: self.held.into_iter().map(patch).collect(),
            vanished: self.vanished,
            axis: self.axis,
            last_row_entry: self.last_row.map(|reach| reach.entry),
            misdated: self.misdated,
        }
    }
}
