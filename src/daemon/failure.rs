//! Why a request or a file was refused.

use crate::base::error::{Error, ErrorKind};
use crate::base::names::{excerpt, suggest};
use crate::search::Receipt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Invalid,
    Conflict,
    TooLarge,
    Storage,
    Damaged,
    Overloaded,
    Unauthorized,
    Forbidden,
    NotFound,
    WrongMethod,
    UnknownEncoding,
    Stopping,
}

impl Reason {
    /// The reasons for which input to a search can be rejected.
    pub const COUNTED: [Self; 7] = [
        Self::Invalid,
        Self::Conflict,
        Self::TooLarge,
        Self::Storage,
        Self::Overloaded,
        Self::Unauthorized,
        Self::Forbidden,
    ];

    /// The reason's name in the metrics and the log.
    pub fn label(self) -> &'static str {
        match self {
            Self::Invalid | Self::NotFound | Self::WrongMethod | Self::UnknownEncoding => "invalid",
            Self::Conflict => "conflict",
            Self::TooLarge => "too_large",
            Self::Storage | Self::Damaged => "storage",
            Self::Overloaded | Self::Stopping => "overloaded",
            Self::Unauthorized => "unauthorized",
            Self::Forbidden => "forbidden",
        }
    }

    /// Whether the same request may succeed later.
    pub fn is_passing(self) -> bool {
        matches!(self, Self::Storage | Self::Overloaded | Self::Stopping)
    }
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub reason: Reason,
    pub message: String,
    pub committed: Option<Box<Committed>>,
}

/// What an open-ended stream had committed before it failed.
#[derive(Clone, Debug)]
pub struct Committed {
    pub batches: usize,
    pub total: Receipt,
}

impl Failure {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into(), committed: None }
    }

    pub fn no_search(name: &str, known: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Self::new(Reason::NotFound, format!("there is no search `{}`; {}", excerpt(name), suggest(name, known)))
    }

    pub fn stopping() -> Self {
        Self::new(Reason::Stopping, "the daemon is stopping")
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let reason = match error.kind() {
            ErrorKind::Invalid => Reason::Invalid,
            ErrorKind::Conflict => Reason::Conflict,
            ErrorKind::TooLarge if error.is_passing() => Reason::Overloaded,
            ErrorKind::TooLarge => Reason::TooLarge,
            ErrorKind::Unavailable => Reason::Storage,
            ErrorKind::Damaged => Reason::Damaged,
        };
        Self::new(reason, error.to_string())
    }
}
