//! Text to a syntax tree, by precedence climbing.

use super::dialect::{Dialect, Operator, Precedence};
use crate::base::error::{Error, Result, fault};
use crate::base::names::excerpt;
use crate::expr::functions::Function;

pub struct Syntax<'a> {
    /// The byte at which this part starts.
    pub at: usize,
    pub form: Form<'a>,
    depth: usize,
}

pub enum Form<'a> {
    Number(f64),
    Name(&'a str),
    Operator(Function, Vec<Syntax<'a>>),
    Call(&'a str, Vec<Argument<'a>>),
}

pub struct Argument<'a> {
    /// Its parameter's name, if it is given as in `diff(x, n=2)`.
    pub label: Option<&'a str>,
    pub value: Syntax<'a>,
}

pub fn error_at(text: &str, at: usize, cause: impl std::fmt::Display) -> Error {
    fault!(Invalid, "in `{}`, at character {}: {cause}", excerpt(text), text[..at].chars().count() + 1)
}

pub fn too_deep(limit: usize) -> Error {
    fault!(TooLarge, "an expression is nested more than {limit} deep (limits.expression_depth)")
}

pub fn parse(text: &str, dialect: Dialect, max_depth: usize) -> Result<Syntax<'_>> {
    let mut parser = Parser { text, dialect, at: 0, max_depth };
    let syntax = parser.expression(Precedence::Loosest, 0)?;
    if parser.rest().is_empty() { Ok(syntax) } else { Err(parser.expected("an operator or the end")) }
}

fn in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '.'
}

struct Parser<'a> {
    text: &'a str,
    dialect: Dialect,
    at: usize,
    max_depth: usize,
}

impl<'a> Parser<'a> {
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    fn sees(&mut self, token: &str) -> bool {
        self.rest().strip_prefix(token).is_some_and(|after| !(token.ends_with(in_name) && after.starts_with(in_name)))
    }

    fn takes(&mut self, token: &str) -> bool {
        let seen = self.sees(token);
        self.at += if seen { token.len() } else { 0 };
        seen
    }

    fn expected(&mut self, what: &str) -> Error {
        let found = self.rest().chars().next().map_or("the end".into(), |c| format!("`{}`", c.escape_debug()));
        error_at(self.text, self.at, format_args!("expected {what}, found {found}"))
    }

    fn node(&self, at: usize, form: Form<'a>) -> Result<Syntax<'a>> {
        let below = match &form {
            Form::Operator(_, operands) => operands.iter().map(|operand| operand.depth).max(),
            Form::Call(_, arguments) => arguments.iter().map(|argument| argument.value.depth).max(),
            Form::Number(_) | Form::Name(_) => None,
        };
        let depth = below.unwrap_or(0) + 1;
        if depth > self.max_depth { Err(too_deep(self.max_depth)) } else { Ok(Syntax { at, form, depth }) }
    }

    fn expression(&mut self, loosest: Precedence, depth: usize) -> Result<Syntax<'a>> {
        if depth > self.max_depth {
            return Err(too_deep(self.max_depth));
        }
        let mut left = self.operand(depth + 1)?;
        let mut compared = false;
        while let Some(Operator { token, function, precedence }) =
            self.dialect.infix().find(|infix| self.sees(infix.token))
            && precedence > loosest
        {
            if compared && precedence == Precedence::Comparison {
                return Err(error_at(self.text, self.at, "comparisons do not chain; join them with `and`"));
            }
            compared = precedence == Precedence::Comparison;
            self.at += token.len();
            // Powers group from the right.
            let right = self.expression(
                if precedence == Precedence::Power { Precedence::Negation } else { precedence },
                depth + 1,
            )?;
            left = self.node(left.at, Form::Operator(function, vec![left, right]))?;
        }
        if loosest == Precedence::Loosest && self.dialect == Dialect::Worldquant && self.takes("?") {
            return self.choice(left, depth + 1);
        }
        Ok(left)
    }

    /// The rest of `condition ? a : b`.
    fn choice(&mut self, condition: Syntax<'a>, depth: usize) -> Result<Syntax<'a>> {
        let yes = self.expression(Precedence::Loosest, depth)?;
        if !self.takes(":") {
            return Err(self.expected("`:`"));
        }
        let no = self.expression(Precedence::Loosest, depth)?;
        self.node(condition.at, Form::Operator(Function::If, vec![condition, yes, no]))
    }

    fn operand(&mut self, depth: usize) -> Result<Syntax<'a>> {
        let rest = self.rest();
        let at = self.at;
        if let Some(Operator { function, precedence, .. }) =
            self.dialect.prefix().find(|prefix| self.takes(prefix.token))
        {
            let operand = self.expression(precedence, depth)?;
            return self.node(at, Form::Operator(function, vec![operand]));
        }
        if self.takes("+") {
            return self.expression(Precedence::Negation, depth);
        }
        if self.takes("(") {
            let inner = self.expression(Precedence::Loosest, depth)?;
            return if self.takes(")") { Ok(inner) } else { Err(self.expected("`)`")) };
        }
        let form = if let Some(quoted) = rest.strip_prefix('`') {
            let (name, _) =
                quoted.split_once('`').ok_or_else(|| error_at(self.text, at, "this backtick is never closed"))?;
            self.at += name.len() + 2;
            Form::Name(name)
        } else if rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            Form::Number(self.number()?)
        } else {
            let name = self.name().ok_or_else(|| self.expected("a number, a name or `(`"))?;
            if self.takes("(") { Form::Call(name, self.arguments(depth)?) } else { Form::Name(name) }
        };
        self.node(at, form)
    }

    fn name(&mut self) -> Option<&'a str> {
        let rest = self.rest();
        let sigil = usize::from(self.dialect == Dialect::Qlib && rest.starts_with('$'));
        let length = rest[sigil..].find(|c| !in_name(c)).unwrap_or(rest.len() - sigil);
        let name = (length > 0).then(|| &rest[..sigil + length])?;
        self.at += name.len();
        Some(name)
    }

    fn number(&mut self) -> Result<f64> {
        let start = self.at;
        let mantissa = self.name().unwrap_or_default();
        if mantissa.ends_with(['e', 'E']) && self.text[self.at..].starts_with(['+', '-']) {
            self.at += 1;
            self.name();
        }
        let literal = &self.text[start..self.at];
        literal.parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(|| {
            error_at(
                self.text,
                start,
                format_args!("`{}` is not a number; put a name like it in backticks", excerpt(literal)),
            )
        })
    }

    fn arguments(&mut self, depth: usize) -> Result<Vec<Argument<'a>>> {
        let mut arguments = Vec::new();
        while !self.takes(")") {
            if !arguments.is_empty() && !self.takes(",") {
                return Err(self.expected("`,` or `)`"));
            }
            let start = self.at;
            let label = self.name().filter(|_| !self.sees("==") && self.takes("="));
            if label.is_none() {
                self.at = start;
            }
            arguments.push(Argument { label, value: self.expression(Precedence::Loosest, depth)? });
        }
        Ok(arguments)
    }
}
