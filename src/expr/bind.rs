//! Binds the names in a syntax tree to grid parameters, features and columns.

use std::sync::{Arc, OnceLock};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::parse::{Form, Syntax, error_at, parse, too_deep};
use super::{Across, Binary, Expr, Op, Panel, PanelName, Statistic, Unary};
use crate::base::error::{At, Error, Result, fault};
use crate::base::names::{self, Names, Spellings, excerpt, suggest};

/// Limits on one expression.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub depth: usize,
    pub window: usize,
}

/// The names that stand for more than one column: bound features, each after those that it uses, and a panel's fields.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Features {
    bound: IndexMap<String, Arc<Expr>>,
    /// The names in the order of declaration, which is the order that globs see.
    declared: Names,
    panel: Option<Arc<Panel>>,
}

impl Features {
    pub fn with_panel(self, panel: Option<Panel>) -> Self {
        Self { panel: panel.map(Arc::new), ..self }
    }

    pub fn panel(&self) -> Option<&Arc<Panel>> {
        self.panel.as_ref()
    }

    pub fn fields(&self) -> impl Iterator<Item = &String> + Clone {
        self.panel.iter().flat_map(|panel| panel.fields())
    }

    /// Whether `column` holds a field of an asset.
    pub fn is_of_asset(&self, column: &str) -> bool {
        self.panel.as_ref().is_some_and(|panel| panel.has_column(column))
    }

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

    fn has_all_for(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Feature(name) => self.bound.contains_key(name),
            Expr::Apply(_, arguments) => arguments.iter().all(|argument| self.has_all_for(argument)),
            Expr::Number(_) | Expr::Column(_) | Expr::Field(_) | Expr::Elapsed => true,
        }
    }

    pub fn names(&self) -> &Names {
        &self.declared
    }

    /// Names and definitions, each after those that it uses.
    pub fn definitions(&self) -> &IndexMap<String, Arc<Expr>> {
        &self.bound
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
    /// Inside its own definition, a feature's name means the column.
    defining: Option<&'a str>,
    /// The spellings of the columns. Every formula is first tried as a column's name, so most look-ups need them.
    spellings: Arc<OnceLock<Spellings>>,
}

/// Name, operator (given the window), operands, and whether a window is `None` (absent),
/// `Some(0)` (required) or has this default.
type Function = (&'static str, fn(usize) -> Op, usize, Option<usize>);

const FUNCTIONS: [Function; 23] = [
    ("if", |_| Op::If, 3, None),
    ("sign", |_| Op::Unary(Unary::Sign), 1, None),
    ("abs", |_| Op::Unary(Unary::Abs), 1, None),
    ("log", |_| Op::Unary(Unary::Log), 1, None),
    ("sqrt", |_| Op::Unary(Unary::Sqrt), 1, None),
    ("lag", Op::Lag, 1, Some(1)),
    ("diff", |n| Op::Change(Binary::Subtract, n), 1, Some(1)),
    ("return", |n| Op::Change(Binary::Growth, n), 1, Some(1)),
    ("sum", |n| Op::Window(Statistic::Sum, n), 1, Some(0)),
    ("mean", |n| Op::Window(Statistic::Mean, n), 1, Some(0)),
    ("std", |n| Op::Window(Statistic::Std, n), 1, Some(0)),
    ("min", |n| Op::Window(Statistic::Min, n), 1, Some(0)),
    ("max", |n| Op::Window(Statistic::Max, n), 1, Some(0)),
    ("slope", |n| Op::Window(Statistic::Slope, n), 1, Some(0)),
    ("ema", Op::Ema, 1, Some(0)),
    ("cumsum", |_| Op::Cumsum, 1, None),
    ("hold", |_| Op::Hold, 2, None),
    ("rank", |_| Op::Across(Across::Rank), 1, None),
    ("demean", |_| Op::Across(Across::Demean), 1, None),
    ("zscore", |_| Op::Across(Across::Zscore), 1, None),
    ("scale", |_| Op::Across(Across::Scale), 1, None),
    ("average", |_| Op::Across(Across::Average), 1, None),
    ("total", |_| Op::Across(Across::Total), 1, None),
];

impl<'a> Scope<'a> {
    pub fn new(features: &'a Features, columns: Option<&'a Names>, sizes: Sizes) -> Self {
        Self { features, columns, parameters: &[], sizes, defining: None, spellings: Arc::default() }
    }

    pub fn bind(&self, text: &str) -> Result<Arc<Expr>> {
        // pandas likes to name columns 0 and 1, but a benchmark of "0" or "1" must stay a number.
        let is_number = matches!(text.trim(), "0" | "1");
        if !is_number && let Some(whole) = self.look_up(text.trim()) {
            return Ok(whole);
        }
        match parse(text, self.sizes.depth) {
            Ok(syntax) => self.resolve(text, &syntax, 0),
            Err(_) if self.columns.is_none() && could_be_header(text) => Ok(Arc::new(Expr::Column(text.trim().into()))),
            Err(error) => Err(error),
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
        features.fields().chain(plain).chain(&features.declared)
    }

    fn resolve(&self, text: &str, syntax: &Syntax, depth: usize) -> Result<Arc<Expr>> {
        if depth > self.sizes.depth {
            return Err(too_deep(self.sizes.depth));
        }
        match &syntax.form {
            Form::Number(value) => Ok(Expr::number(*value)),
            Form::Name(name) => match (self.look_up(name), self.columns) {
                (Some(expr), _) => Ok(expr),
                (None, None) => Ok(Arc::new(Expr::Column((*name).into()))),
                (None, Some(columns)) => Err(self.unknown_name(text, syntax.at, name, columns)),
            },
            Form::Operator(op, operands) => self.apply(text, *op, &mut operands.iter(), depth),
            Form::Call(name, arguments) => {
                let (op, operands) = self.function(text, syntax.at, name, arguments)?;
                self.apply(text, op, &mut arguments[..operands].iter().map(|(_, argument)| argument), depth)
            }
        }
    }

    fn apply(
        &self,
        text: &str,
        op: Op,
        operands: &mut dyn Iterator<Item = &Syntax>,
        depth: usize,
    ) -> Result<Arc<Expr>> {
        let mut bound = Vec::new();
        for operand in operands {
            bound.push(self.resolve(text, operand, depth + 1)?);
        }
        Ok(Expr::apply(op, &Vec::from_iter(&bound)))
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

    /// The operator that a call stands for, and how many of its arguments are operands.
    fn function(&self, text: &str, at: usize, name: &str, arguments: &[(Option<&str>, Syntax)]) -> Result<(Op, usize)> {
        let Some(&(_, op, operands, window)) = FUNCTIONS.iter().find(|function| function.0 == name) else {
            let hint = suggest(name, FUNCTIONS.map(|function| function.0));
            return Err(error_at(text, at, format_args!("there is no function `{}`; {hint}", excerpt(name))));
        };
        if matches!(op(1), Op::Across(_)) && self.features.panel.is_none() {
            let cause = format!("`{name}` compares the assets of a row, so it needs the search to have `assets`");
            return Err(error_at(text, at, cause));
        }
        let fewest = operands + usize::from(window == Some(0));
        let most = operands + usize::from(window.is_some());
        let misnamed =
            |(index, (label, _)): (usize, &(Option<&str>, _))| label.is_some_and(|l| l != "n" || index < operands);
        if !(fewest..=most).contains(&arguments.len()) || arguments.iter().enumerate().any(misnamed) {
            let parameters = ["x", "enter_long, enter_short", "condition, a, b"][operands - 1];
            let length = if window.is_some() { ", n" } else { "" };
            return Err(error_at(text, at, format_args!("write `{name}({parameters}{length})`")));
        }
        let Some((_, length)) = arguments.get(operands) else { return Ok((op(window.unwrap_or(0)), operands)) };
        let shortest = match name {
            "lag" => 0.0,
            "std" | "slope" => 2.0,
            _ => 1.0,
        };
        match self.resolve(text, length, 0)?.constant() {
            Some(rows) if rows > self.sizes.window as f64 => {
                let limit = self.sizes.window;
                Err(fault!(
                    TooLarge,
                    "in `{}`: a window of {rows} rows is above limits.window ({limit})",
                    excerpt(text)
                ))
            }
            Some(rows) if rows >= shortest && rows.fract() == 0.0 => Ok((op(rows as usize), operands)),
            _ => Err(error_at(
                text,
                length.at,
                format_args!("`{name}` needs a whole number of rows, at least {shortest}"),
            )),
        }
    }
}

/// The names that `text` may read, before anything is bound. The whole text is one, since a column may be named so.
pub fn names_in(text: &str, sizes: Sizes) -> Vec<&str> {
    let mut names = vec![text.trim()];
    let Ok(syntax) = parse(text, sizes.depth) else {
        // Binding reports what is wrong with the text, and until then any of its words may be meant.
        names.extend(text.split(|c: char| !c.is_alphanumeric() && c != '_'));
        return names;
    };
    let mut unseen = vec![&syntax];
    while let Some(syntax) = unseen.pop() {
        match &syntax.form {
            Form::Name(name) => names.push(name),
            Form::Operator(_, operands) => unseen.extend(operands),
            Form::Call(_, arguments) => unseen.extend(arguments.iter().map(|(_, argument)| argument)),
            Form::Number(_) => {}
        }
    }
    names
}

/// Tells "Adj Close" and "Change %", which data may yet explain, from a broken formula.
fn could_be_header(text: &str) -> bool {
    const OPERATORS: [char; 12] = ['+', '-', '*', '/', '<', '>', '=', '!', ',', '(', '`', '^'];
    let text = text.trim();
    let words = text.split_whitespace();
    !text.is_empty()
        && !text.ends_with(OPERATORS)
        && !text.contains(['`', '*', '<', '>', '='])
        && text.matches('(').count() == text.matches(')').count()
        && !FUNCTIONS.iter().any(|function| text.contains(&format!("{}(", function.0)))
        && !words.into_iter().any(|word| word.chars().all(|c| OPERATORS.contains(&c)) && word != "-" || word == "and")
}
