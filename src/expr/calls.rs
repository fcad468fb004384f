//! Holds a call to its function's entry, and says what is wrong with it.

use super::functions::{Function, Kernel, Op, Parameter};
use super::syntax::{Argument, error_at, parse};
use super::{Dialect, Features};
use crate::base::error::{Error, Result, fault};
use crate::base::names::{excerpt, listed};

/// Names the other notation that `text` seems to be written in.
pub fn notation_hint(text: &str, used: Dialect, depth: usize) -> Option<String> {
    let fits = |other: &Dialect| *other != used && !other.is_native() && parse(text, *other, depth).is_ok();
    Dialect::ALL.into_iter().find(fits).map(advise_notation)
}

fn advise_notation(dialect: Dialect) -> String {
    format!("if this is {dialect}'s notation, set syntax = \"{dialect}\" (--syntax {dialect})")
}

pub struct Call<'a> {
    pub text: &'a str,
    pub at: usize,
    pub name: &'a str,
    pub arguments: &'a [Argument<'a>],
    pub dialect: Dialect,
}

impl Call<'_> {
    pub fn unknown(&self) -> Error {
        const SHOWN: usize = 3;
        let name = excerpt(self.name);
        let lower = name.to_lowercase();
        let likeness = |known: &str| strsim::jaro_winkler(&lower, &known.to_lowercase());
        let mut nearest = Vec::from_iter(self.dialect.functions().map(|(known, _)| (likeness(known), known)));
        nearest.sort_by(|a, b| b.0.total_cmp(&a.0));
        nearest.dedup();
        let others = listed(nearest[1..SHOWN].iter().map(|near| near.1));
        let hint = format!("did you mean `{}`? Also near are {others}, and", nearest[0].1);
        let has_it = |other: &Dialect| other.function(self.name, || None).is_some();
        let notation = Dialect::ALL.into_iter().find(has_it).map(|other| format!("; {}", advise_notation(other)));
        let cause = format!("there is no function `{name}`; {hint} `realitycheck functions` lists them all");
        error_at(self.text, self.at, cause + &notation.unwrap_or_default())
    }

    /// The parameter of each argument, without end if the function takes any number.
    pub fn parameters(&self, function: Function) -> impl Iterator<Item = Parameter> + use<> {
        let parameters = function.entry().parameters;
        parameters
            .iter()
            .copied()
            .chain(parameters.last().copied().filter(|&last| last == Parameter::More).into_iter().cycle())
    }

    /// Refuses a call with the wrong arguments, or one that the search has no assets or no dates for.
    pub fn check_fit(&self, function: Function, features: &Features) -> Result<()> {
        let name = self.name;
        let required = function.entry().parameters.iter().filter(|parameter| parameter.is_required()).count();
        let is_its_own = |(parameter, argument): &(Parameter, &Argument)| {
            argument.label.is_none_or(|label| label == parameter.name())
        };
        let fitting = self.parameters(function).zip(self.arguments).filter(is_its_own).count();
        let cause = if function.needs_assets() && features.panel().is_none() {
            format!("`{name}` compares the assets of a row, so it needs the search to have `assets`")
        } else if matches!(function.entry().kernel, Kernel::Calendar(_)) && features.lacks_dates {
            format!("`{name}` needs dates, and the data's times are plain integers")
        } else if fitting < self.arguments.len().max(required) {
            format!("write `{}`", function.usage(name))
        } else {
            return Ok(());
        };
        Err(error_at(self.text, self.at, cause))
    }

    pub fn with_defaults(&self, function: Function) -> Op {
        let default =
            |parameter: &Parameter| if let Parameter::Rows { default, .. } = parameter { *default } else { None };
        function.over(function.entry().parameters.iter().find_map(default).unwrap_or(0))
    }

    /// The rows that an `argument` with this constant `value` stands for. The foreign notations round them down.
    pub fn rows(&self, argument: &Argument, value: Option<f64>, fewest: usize, most: usize) -> Result<usize> {
        let name = self.name;
        let cause = match value.map(|rows| if self.dialect.is_native() { rows } else { rows.floor() }) {
            Some(rows) if rows > most as f64 => {
                let text = excerpt(self.text);
                return Err(fault!(TooLarge, "in `{text}`: a window of {rows} rows is above limits.window ({most})"));
            }
            Some(rows) if rows >= fewest as f64 && rows.fract() == 0.0 => return Ok(rows as usize),
            Some(..0.0) if fewest == 0 => format!(
                "`{name}` needs a whole number of rows, at least 0, since no formula may look ahead. A target is known at \
                 its own row: write it as `return(close)`, and set `horizon` and `delay`"
            ),
            _ => format!("`{name}` needs a whole number of rows, at least {fewest}"),
        };
        Err(error_at(self.text, argument.value.at, cause))
    }

    pub fn share(&self, argument: &Argument, parameter: Parameter, value: Option<f64>) -> Result<f64> {
        let cause = || format!("`{}` needs a number from 0 to 1 as its {}", self.name, parameter.name());
        value.filter(|share| (0.0..=1.0).contains(share)).ok_or_else(|| error_at(self.text, argument.value.at, cause()))
    }
}
