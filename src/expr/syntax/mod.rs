//! How formulas are written: in our own notation, in qlib's or in WorldQuant's.

mod dialect;
mod mentions;
mod parse;

pub use dialect::Dialect;
pub use mentions::{groups_in, names_in};
pub use parse::{Argument, Form, Syntax, error_at, parse, too_deep};
