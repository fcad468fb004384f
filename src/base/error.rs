//! One error type, with a kind that tells the caller what to do about it.

use std::fmt::Display;

/// What a caller can do about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The input is malformed. Fix it and send it again.
    Invalid,
    /// The input is well formed but contradicts what is stored.
    Conflict,
    /// The input is beyond a configured limit.
    TooLarge,
    /// The machine failed us (a full disk, say). The same input may succeed later.
    Unavailable,
    /// Stored state is damaged and needs an operator.
    Damaged,
}

/// A failure, with a message that names the place and the cause.
///
/// ```
/// use realitycheck::{Config, ErrorKind};
///
/// let error = Config::from_toml("[[search]]\nname = 'a'\nhorizn = 2").unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Invalid);
/// assert!(error.to_string().contains("did you mean `horizon`?"));
/// ```
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// The columns that were needed and not found, for a reader that knows what became of them.
    absent_columns: Vec<String>,
    /// What would let the input in. Each front end has its own words for these.
    remedies: Vec<Remedy>,
    is_passing: bool,
}

/// What a refusal calls for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Remedy {
    /// Sending the input again, as a revision.
    Revise,
    /// Letting input fill the cells that are stored as missing.
    Fill,
    /// Undoing the entry that holds the last row, if that row's time is wrong.
    UndoLastRow { entry: u64 },
    /// Undoing the entry of a model that does not fit the rows.
    UndoModels { entry: u64 },
    /// Retiring the models that read a column.
    Retire { column: String, models: Vec<String> },
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// Whether the input was refused, the failure is passing, or state is damaged.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), absent_columns: Vec::new(), remedies: Vec::new(), is_passing: false }
    }

    /// Notes that input is too large only while other work is in progress.
    pub(crate) fn passing(self) -> Self {
        Self { is_passing: true, ..self }
    }

    pub(crate) fn is_passing(&self) -> bool {
        self.is_passing
    }

    /// Notes that the cause is the lack of this column.
    pub(crate) fn lacking(mut self, column: &str) -> Self {
        self.absent_columns.push(column.into());
        self
    }

    pub(crate) fn absent_columns(&self) -> &[String] {
        &self.absent_columns
    }

    pub(crate) fn corrected_by(mut self, remedy: Remedy) -> Self {
        self.remedies.push(remedy);
        self
    }

    /// Ends the message with a sentence for each remedy that `advise` has one for.
    pub(crate) fn advising(mut self, advise: impl Fn(&Remedy) -> Option<String>) -> Self {
        let sentences =
            indexmap::IndexSet::<String>::from_iter(self.remedies.drain(..).filter_map(|remedy| advise(&remedy)));
        sentences.into_iter().fold(self, Self::and)
    }

    /// Ends the message with one more `sentence`.
    pub(crate) fn and(self, sentence: impl Display) -> Self {
        let stop = if self.message.ends_with('?') { "" } else { "." };
        Self { message: format!("{}{stop} {sentence}", self.message), ..self }
    }

    /// Names the place on every line, since one error may list several problems.
    pub(crate) fn at(self, place: impl Display) -> Self {
        let lines: Vec<_> = self.message.lines().map(|line| format!("{place}: {line}")).collect();
        Self { message: lines.join("\n"), ..self }
    }

    /// All of `problems` as one error, a line each.
    pub(crate) fn all(problems: Vec<Error>) -> Result<()> {
        let Some(first) = problems.first() else { return Ok(()) };
        let lines: indexmap::IndexSet<_> = problems.iter().map(|p| p.message.as_str()).collect();
        Err(Self {
            kind: first.kind,
            is_passing: first.is_passing,
            message: Vec::from_iter(lines).join("\n"),
            absent_columns: problems.iter().flat_map(|problem| problem.absent_columns.clone()).collect(),
            remedies: problems.iter().flat_map(|problem| problem.remedies.clone()).collect(),
        })
    }
}

/// Adds the place to a failed result.
pub trait At<T> {
    fn at(self, place: impl Display) -> Result<T>;
}

impl<T> At<T> for Result<T> {
    fn at(self, place: impl Display) -> Result<T> {
        self.map_err(|error| error.at(place))
    }
}

impl<T> At<T> for std::io::Result<T> {
    fn at(self, place: impl Display) -> Result<T> {
        self.map_err(|error| Error::new(ErrorKind::Unavailable, format!("{place}: {error}")))
    }
}

/// `fault!(Conflict, "…")` formats an error of that kind.
macro_rules! fault {
    ($kind:ident, $($format:tt)+) => {
        $crate::base::error::Error::new($crate::base::error::ErrorKind::$kind, format!($($format)+))
    };
}

/// Returns an error of kind `Invalid`.
macro_rules! refuse {
    ($($format:tt)+) => {
        return Err($crate::base::error::fault!(Invalid, $($format)+))
    };
}

pub(crate) use fault;
pub(crate) use refuse;
