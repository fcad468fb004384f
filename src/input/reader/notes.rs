//! What a reader has to say about the frame that it has read.

use crate::base::error::{Error, fault};
use crate::base::frame::Frame;
use crate::base::names::{excerpt, listed};

#[derive(Clone)]
pub struct Parsed {
    pub frame: Frame,
    pub notes: Notes,
}

#[derive(Clone, Default)]
pub struct Notes {
    /// Choices that the user should hear of.
    pub remarks: Vec<String>,
    /// From the outside in, such as "gzip" and "CSV".
    pub formats: Vec<&'static str>,
    pub time_column: Option<String>,
    /// For input that is yet to go on: the rows that were not taken, and must be sent again with the rest.
    pub held: Option<Held>,
    pub(in crate::input) skipped: Vec<Skipped>,
    /// The columns and folders that say whose rows these all are, such as `ticker`, each with its one value.
    pub(in crate::input) labels: Vec<(String, String)>,
}

#[derive(Clone, Copy)]
pub struct Held {
    pub from_line: u64,
    /// Otherwise they are those of the newest time.
    pub(in crate::input) is_all: bool,
}

/// A column that is not in the frame.
#[derive(Clone)]
pub(in crate::input) struct Skipped {
    pub name: String,
    pub reason: Omission,
}

#[derive(Clone, PartialEq)]
pub(in crate::input) enum Omission {
    /// The column is not numeric, as this cell or type shows.
    NotNumbers(String),
    /// The column holds no data, but what this says.
    NoData(&'static str),
    Twin,
}

impl Notes {
    /// Adds the cause to an error about a column that is in the file but not in its frame.
    pub fn explain(&self, error: Error) -> Error {
        let is_needed = |skipped: &&Skipped| {
            error.absent_columns().iter().any(|absent| absent.to_lowercase() == skipped.name.to_lowercase())
        };
        let Some(Skipped { name, reason }) = self.skipped.iter().find(is_needed) else { return error };
        let cause = match reason {
            Omission::NotNumbers(cause) => cause.clone(),
            Omission::NoData(what) => format!("it was left out as {what}"),
            Omission::Twin => "two columns have that name".into(),
        };
        fault!(Invalid, "the search needs the column `{}` as numbers, but {cause}", excerpt(name))
    }

    /// Adds a remark for each kind of column that was left out.
    pub(in crate::input) fn remark_on_skipped(&mut self) {
        let names = |wanted: &dyn Fn(&Omission) -> bool| {
            Vec::from_iter(self.skipped.iter().filter(|skipped| wanted(&skipped.reason)).map(|skipped| &skipped.name))
        };
        let texts = names(&|reason| matches!(reason, Omission::NotNumbers(_)));
        if !texts.is_empty() {
            let shown = Vec::from_iter(texts.iter().take(10).map(|name| format!("`{}`", excerpt(name)))).join(", ");
            self.remarks.push(format!(
                "Columns that are not numbers were left out: {shown}. If one tells series apart, name it as input.key (--key); if its text stands for missing values, list that in input.missing (--missing)."
            ));
        }
        let twins = names(&|reason| *reason == Omission::Twin);
        if !twins.is_empty() {
            self.remarks.push(format!("Columns that share their name were left out: {}.", listed(twins)));
        }
        let mut kinds = Vec::new();
        for Skipped { reason, .. } in &self.skipped {
            if let Omission::NoData(what) = reason
                && !kinds.contains(what)
            {
                kinds.push(what);
                let columns = listed(names(&|other| other == reason));
                self.remarks.push(format!("Left out as {what}, which is no model: {columns}."));
            }
        }
    }
}
