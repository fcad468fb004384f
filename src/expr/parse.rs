//! Text to a syntax tree, by precedence climbing.

use super::{Binary, Op, Unary};
use crate::base::error::{Error, Result, fault};
use crate::base::names::excerpt;

pub struct Syntax<'a> {
    /// The byte at which this part starts.
    pub at: usize,
    pub form: Form<'a>,
    depth: usize,
}

pub enum Form<'a> {
    Number(f64),
    Name(&'a str),
    Operator(Op, Vec<Syntax<'a>>),
    /// A function and its arguments, each perhaps named as in `diff(x, n=2)`.
    Call(&'a str, Vec<(Option<&'a str>, Syntax<'a>)>),
}

const NOT: u8 = 3;
const COMPARISON: u8 = 4;
const NEGATION: u8 = 7;
/// Longer spellings come first.
const INFIX: [(&str, Binary, u8); 12] = [
    ("or", Binary::Or, 1),
    ("and", Binary::And, 2),
    ("<=", Binary::LessOrEqual, COMPARISON),
    (">=", Binary::GreaterOrEqual, COMPARISON),
    ("==", Binary::Equal, COMPARISON),
    ("!=", Binary::NotEqual, COMPARISON),
    ("<", Binary::Less, COMPARISON),
    (">", Binary::Greater, COMPARISON),
    ("+", Binary::Add, 5),
    ("-", Binary::Subtract, 5),
    ("*", Binary::Multiply, 6),
    ("/", Binary::Divide, 6),
];

pub fn error_at(text: &str, at: usize, cause: impl std::fmt::Display) -> Error {
    fault!(Invalid, "in `{}`, at character {}: {cause}", excerpt(text), text[..at].chars().count() + 1)
}

pub fn too_deep(limit: usize) -> Error {
    fault!(TooLarge, "an expression is nested more than {limit} deep (limits.expression_depth)")
}

pub fn parse(text: &str, max_depth: usize) -> Result<Syntax<'_>> {
    let mut parser = Parser { text, at: 0, max_depth };
    let syntax = parser.expression(0, 0)?;
    if parser.rest().is_empty() { Ok(syntax) } else { Err(parser.expected("an operator or the end")) }
}

fn in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '.'
}

struct Parser<'a> {
    text: &'a str,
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
            Form::Call(_, arguments) => arguments.iter().map(|(_, argument)| argument.depth).max(),
            Form::Number(_) | Form::Name(_) => None,
        };
        let depth = below.unwrap_or(0) + 1;
        if depth > self.max_depth { Err(too_deep(self.max_depth)) } else { Ok(Syntax { at, form, depth }) }
    }

    fn expression(&mut self, tightest: u8, depth: usize) -> Result<Syntax<'a>> {
        if depth > self.max_depth {
            return Err(too_deep(self.max_depth));
        }
        let mut left = self.operand(depth + 1)?;
        let mut compared = false;
        while let Some(&(token, op, power)) =
            INFIX.iter().find(|(token, _, power)| *power > tightest && self.sees(token))
        {
            if compared && power == COMPARISON {
                return Err(error_at(self.text, self.at, "comparisons do not chain; join them with `and`"));
            }
            compared = power == COMPARISON;
            self.at += token.len();
            let right = self.expression(power, depth + 1)?;
            left = self.node(left.at, Form::Operator(Op::Binary(op), vec![left, right]))?;
        }
        Ok(left)
    }

    fn operand(&mut self, depth: usize) -> Result<Syntax<'a>> {
        let rest = self.rest();
        let at = self.at;
        for (token, op, power) in [("-", Unary::Negate, NEGATION), ("not", Unary::Not, NOT)] {
            if self.takes(token) {
                let operand = self.expression(power, depth)?;
                return self.node(at, Form::Operator(Op::Unary(op), vec![operand]));
            }
        }
        if self.takes("+") {
            return self.expression(NEGATION, depth);
        }
        if self.takes("(") {
            let inner = self.expression(0, depth)?;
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
        let name = &rest[..rest.find(|c| !in_name(c)).unwrap_or(rest.len())];
        self.at += name.len();
        (!name.is_empty()).then_some(name)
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

    fn arguments(&mut self, depth: usize) -> Result<Vec<(Option<&'a str>, Syntax<'a>)>> {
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
            arguments.push((label, self.expression(0, depth)?));
        }
        Ok(arguments)
    }
}
