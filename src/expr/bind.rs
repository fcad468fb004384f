//! Binds the names in a syntax tree to grid parameters, features and columns.

use std::sync::{Arc, OnceLock};

use indexmap::IndexMap;

use super::calls::{Call, notation_hint};
use super::functions::{Function, Parameter};
use super::syntax::{Argument, Form, Syntax, error_at, parse, too_deep};
use super::{Dialect, Expr, Features, PanelName, labels};
use crate::base::error::{At, Error, Result, fault};
use crate::base::names::{self, Names, Spellings, excerpt, suggest};

/// Limits on one expression.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub depth: usize,
    pub window: usize,
}

impl Features {
    /// These features as they are bound, followed by new ones, which may use each other in any order.
    /// Reports every problem.
    pub fn extended<'a>(
        &self,
        texts: impl Iterator<Item = (&'a String, &'a String)> + Clone,
        columns: Option<&Names>,
        sizes: Sizes,
    ) -> (Self, Vec<Error>) {
        let mut features = self.clone();
        features.declared.extend(texts.clone().map(|(name, _)| name.clone()));
        let mut waiting = IndexMap::new();
        let mut problems = Vec::new();
        let spellings = Arc::<OnceLock<_>>::default();
        for (name, text) in texts {
            let scope =
                Scope { defining: Some(name), spellings: spellings.clone(), ..Scope::new(&features, columns, sizes) };
            let expr = scope.bind(text).at(format_args!("features.{name}")).unwrap_or_else(|problem| {
                problems.push(problem);
                Expr::number(f64::NAN)
            });
            waiting.insert(name, expr);
        }
        while let Some(&stuck) = waiting.keys().next() {
            let before = waiting.len();
            waiting.retain(|name, expr| {
                let ready = features.has_all_for(expr);
                if ready {
                    features.bound.insert((*name).clone(), expr.clone());
                }
                !ready
            });
            if waiting.len() == before {
                problems.push(fault!(Invalid, "features.{stuck}: depends on features that are defined in a circle"));
                features.bound.extend(waiting.drain(..).map(|(name, _)| (name.clone(), Expr::number(f64::NAN))));
            }
        }
        (features, problems)
    }
}

/// The names that an expression may use.
#[derive(Clone)]
pub struct Scope<'a> {
    pub features: &'a Features,
    /// `None` before any data has arrived, when any name may turn out to be a column.
    pub columns: Option<&'a Names>,
    pub parameters: &'a [(&'a str, Arc<Expr>)],
    pub sizes: Sizes,
    pub dialect: Dialect,
    /// Inside its own definition, a feature's name means the column.
    defining: Option<&'a str>,
    /// The spellings of the columns. Every formula is first tried as a column's name, so most look-ups need them.
    spellings: Arc<OnceLock<Spellings>>,
}

impl<'a> Scope<'a> {
    pub fn new(features: &'a Features, columns: Option<&'a Names>, sizes: Sizes) -> Self {
        Self {
            features,
            columns,
            parameters: &[],
            sizes,
            dialect: features.dialect,
            defining: None,
            spellings: Arc::default(),
        }
    }

    pub fn bind(&self, text: &str) -> Result<Arc<Expr>> {
        as_numbers(self.bind_group(text)?)
    }

    /// As [`Self::bind`], but it may be a column of text.
    pub fn bind_group(&self, text: &str) -> Result<Arc<Expr>> {
        // pandas likes to name columns 0 and 1, but a benchmark of "0" or "1" must stay a number.
        let is_number = matches!(text.trim(), "0" | "1");
        if !is_number && let Some(whole) = self.look_up(text.trim()) {
            return Ok(whole);
        }
        match parse(text, self.dialect, self.sizes.depth) {
            Ok(syntax) => self.resolve(text, &syntax, 0),
            Err(_) if self.columns.is_none() && could_be_header(text) => Ok(Arc::new(Expr::Column(text.trim().into()))),
            Err(error) => Err(match notation_hint(text, self.dialect, self.sizes.depth) {
                Some(hint) => fault!(Invalid, "{error}; {hint}"),
                None => error,
            }),
        }
    }

    /// The parameter, feature, field or column of this name, in that order of precedence.
    pub fn look_up(&self, name: &str) -> Option<Arc<Expr>> {
        if let Some((_, value)) = self.parameters.iter().find(|(parameter, _)| *parameter == name) {
            return Some(value.clone());
        }
        if self.features.declared.contains(name) && self.defining != Some(name) {
            return Some(Arc::new(Expr::Feature(name.into())));
        }
        let columns = self.columns?;
        let field = names::find(name, self.features.fields()).filter(|&field| field == name || !columns.contains(name));
        if let Some(field) = field {
            return Some(Arc::new(Expr::Field(field.clone())));
        }
        let respelled = || self.spellings.get_or_init(|| Spellings::of(columns)).find(name);
        columns.get(name).or_else(respelled).map(|column| Arc::new(Expr::Column(column.clone())))
    }

    /// What globs range over: the fields, the columns that belong to no asset, and the features.
    pub fn names(&self) -> impl Iterator<Item = &'a String> + Clone + use<'a> {
        let features = self.features;
        let plain = self.columns.into_iter().flatten().filter(|column| !features.is_of_asset(column));
        features.fields().chain(plain).filter(|name| !labels::is_label(name)).chain(&features.declared)
    }

    fn resolve(&self, text: &str, syntax: &Syntax, depth: usize) -> Result<Arc<Expr>> {
        if depth > self.sizes.depth {
            return Err(too_deep(self.sizes.depth));
        }
        match &syntax.form {
            Form::Number(value) => Ok(Expr::number(*value)),
            Form::Name(name) => self.name(text, syntax.at, name),
            Form::Operator(function, operands) => {
                let bind = |operand| as_numbers(self.resolve(text, operand, depth + 1)?);
                let operands = operands.iter().map(bind).collect::<Result<Vec<_>>>()?;
                Ok(Expr::apply(*function, &Vec::from_iter(&operands)))
            }
            Form::Call(name, arguments) => self.call(text, syntax.at, name, arguments, depth),
        }
    }

    fn name(&self, text: &str, at: usize, name: &str) -> Result<Arc<Expr>> {
        let bare = self.dialect.bare_name(name).unwrap_or(name);
        let spellings = || [name, bare].into_iter();
        let as_text = || spellings().find_map(|name| self.look_up(&labels::stored_name(name)));
        if let Some(expr) = spellings().find_map(|name| self.look_up(name)).or_else(as_text) {
            return Ok(expr);
        }
        match (self.columns, self.dialect.shorthand(name)) {
            (None, _) => Ok(Arc::new(Expr::Column(bare.into()))),
            (Some(_), Some(meaning)) => self.bind(&meaning).at(format_args!("`{}`", excerpt(name))),
            (Some(columns), None) => Err(self.unknown_name(text, at, bare, columns)),
        }
    }

    fn call(&self, text: &str, at: usize, name: &str, arguments: &[Argument], depth: usize) -> Result<Arc<Expr>> {
        let bound = Vec::from_iter(arguments.iter().map(|argument| self.resolve(text, &argument.value, depth + 1)));
        let second = || bound.get(1)?.as_ref().ok()?.constant();
        let call = Call { text, at, name, arguments, dialect: self.dialect };
        let function = self.dialect.function(name, second).ok_or_else(|| call.unknown())?;
        call.check_fit(function, self.features)?;
        let mut op = call.with_defaults(function);
        let mut operands = Vec::new();
        for ((parameter, argument), bound) in call.parameters(function).zip(arguments).zip(bound) {
            match parameter {
                Parameter::Operand(_) | Parameter::More => operands.push(as_numbers(bound?)?),
                Parameter::Group => operands.push(bound.map_err(|error| lacking_group(&argument.value, error))?),
                Parameter::Rows { fewest, .. } => {
                    op.rows = call.rows(argument, bound?.constant(), fewest, self.sizes.window)?
                }
                Parameter::Share(_) => op = op.at(call.share(argument, parameter, bound?.constant())?),
            }
        }
        Ok(Expr::apply(op, &Vec::from_iter(&operands)))
    }

    fn unknown_name(&self, text: &str, at: usize, name: &str, columns: &Names) -> Error {
        let is_field =
            |column: &&String| PanelName::parse(column).is_some_and(|of| of.field.eq_ignore_ascii_case(name));
        let hint = match columns.iter().find(is_field) {
            Some(column) => format!("to mean `{}` and its like at once, set `assets`", excerpt(column)),
            None if name.contains('[') => suggest(name, columns),
            None => suggest(name, self.names()),
        };
        let cause = format!("the data has no numeric column `{}`; {hint}", excerpt(name));
        let error = if text == name { fault!(Invalid, "{cause}") } else { error_at(text, at, cause) };
        error.lacking(name)
    }
}

/// Refuses a column of text, whose stored numbers mean nothing.
fn as_numbers(expr: Arc<Expr>) -> Result<Arc<Expr>> {
    let Some(name) = expr.input_name().and_then(|name| labels::source_of(name)) else { return Ok(expr) };
    let name = excerpt(name);
    Err(fault!(Invalid, "`{name}` is text, so it can only be a group, as in `demean(x, {name})`"))
}

fn lacking_group(group: &Syntax, error: Error) -> Error {
    let Form::Name(name) = group.form else { return error };
    let name = excerpt(Dialect::Worldquant.bare_name(name).unwrap_or(name));
    error.and(format_args!(
        "If `{name}` is a column of text that came before any formula used it, send the data again with input.groups (--groups {name})"
    ))
}

/// Tells "Adj Close" and "Change %", which data may yet explain, from a broken formula.
fn could_be_header(text: &str) -> bool {
    const OPERATORS: [char; 12] = ['+', '-', '*', '/', '<', '>', '=', '!', ',', '(', '`', '^'];
    let text = text.trim();
    let words = text.split_whitespace();
    let is_called = |(name, function): (&str, Function)| {
        !function.entry().parameters.is_empty() && text.contains(&format!("{name}("))
    };
    !text.is_empty()
        && !text.ends_with(OPERATORS)
        && !text.contains(['`', '*', '<', '>', '='])
        && text.matches('(').count() == text.matches(')').count()
        && !Dialect::Native.functions().any(is_called)
        && !words.into_iter().any(|word| word.chars().all(|c| OPERATORS.contains(&c)) && word != "-" || word == "and")
}
