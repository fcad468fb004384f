//! From a declaration to the models that it stands for, with every name bound.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::model::GridValue;
use super::wording::Wording;
use super::{Definition, Kind, ModelSpec};
use crate::base::error::{At, Result, fault, refuse};
use crate::base::glob;
use crate::base::names::{Names, excerpt, suggest};
use crate::expr::{Dependents, Expr, PanelName, Scope, names_in};

/// The most terms in one regression. Its solve is cubic in them, on every row.
const MOST_TERMS: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Window {
    Recursive,
    Fixed,
    Rolling(usize),
}

#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Regression {
    pub regressors: Vec<Arc<Expr>>,
    pub augment: Vec<Arc<Expr>>,
    pub instruments: Vec<Arc<Expr>>,
    pub window: Window,
}

/// A model of the kind `equity`.
#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct Account {
    pub value: Arc<Expr>,
    /// The money paid in.
    pub flows: Option<Arc<Expr>>,
}

/// One model's definition.
#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub enum Model {
    Regression(Regression),
    /// Of any kind but [`Kind::Equity`].
    Expression(Kind, Arc<Expr>),
    Account(Account),
    /// Another, on the asset with this number alone.
    OnAsset(usize, Arc<Model>),
}

impl Model {
    /// The model of this `kind` whose values are `expr`.
    pub fn of_kind(kind: Kind, expr: Arc<Expr>, flows: Option<Arc<Expr>>) -> Self {
        if kind == Kind::Equity { Self::Account(Account { value: expr, flows }) } else { Self::Expression(kind, expr) }
    }

    /// The expression of a model that is no regression.
    pub fn values(&self) -> Option<&Arc<Expr>> {
        match self.formula() {
            Self::Expression(_, expr) | Self::Account(Account { value: expr, .. }) => Some(expr),
            _ => None,
        }
    }

    pub fn account(&self) -> Option<&Account> {
        if let Self::Account(account) = self.formula() { Some(account) } else { None }
    }

    /// The kind of the values that are scored.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Regression(_) => Kind::Forecast,
            Self::Account(_) => Kind::Returns,
            Self::Expression(kind, _) => *kind,
            Self::OnAsset(_, model) => model.kind(),
        }
    }

    pub fn asset(&self) -> Option<usize> {
        if let Self::OnAsset(asset, _) = self { Some(*asset) } else { None }
    }

    /// What it computes, on whichever assets.
    pub fn formula(&self) -> &Self {
        if let Self::OnAsset(_, model) = self { model } else { self }
    }

    pub fn regression(&self) -> Option<&Regression> {
        if let Self::Regression(regression) = self.formula() { Some(regression) } else { None }
    }

    /// The column or field that it is, if it is no more than that.
    pub fn column(&self) -> Option<&String> {
        self.values()?.input_name()
    }

    pub fn is_among(&self, dependents: &Dependents) -> bool {
        self.expressions().any(|expr| dependents.include(expr))
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Arc<Expr>> {
        let lists: [&[_]; 3] = match self.formula() {
            Self::Regression(fit) => [&fit.regressors, &fit.augment, &fit.instruments],
            Self::Expression(_, expr) => [std::slice::from_ref(expr), &[], &[]],
            Self::Account(account) => [std::slice::from_ref(&account.value), account.flows.as_slice(), &[]],
            Self::OnAsset(..) => unreachable!("a formula has no asset"),
        };
        lists.into_iter().flatten()
    }
}

impl Kind {
    /// The rows from a value of this kind to the row that it is scored in.
    pub(crate) fn lag(self, horizon: usize) -> usize {
        if self == Self::Position { horizon } else { 0 }
    }
}

impl Scope<'_> {
    /// The [names](Self::names) that match `of` and not `except`, in the order declared.
    ///
    /// A pattern that matches nothing as it stands is tried again without regard to case, and then on the parts of
    /// names such as `return[momentum]`, which a file has as a column and a key. Only `except` takes a key.
    pub fn matching(&self, of: &[String], except: &[String]) -> Names {
        let excluded: std::collections::HashSet<_> =
            except.iter().flat_map(|pattern| self.excepted_by(pattern)).collect();
        of.iter()
            .flat_map(|pattern| self.selected_by(pattern))
            .filter(|name| !excluded.contains(name))
            .cloned()
            .collect()
    }

    pub fn selected_by(&self, pattern: &str) -> Vec<&String> {
        if let Some(name) = self.features.names().get(pattern).or_else(|| self.columns?.get(pattern)) {
            return vec![name];
        }
        let whole = glob::select(pattern, self.names());
        if whole.is_empty() { self.selected_by_part(pattern, |name| name.field) } else { whole }
    }

    pub fn excepted_by(&self, pattern: &str) -> Vec<&String> {
        let selected = self.selected_by(pattern);
        if selected.is_empty() { self.selected_by_part(pattern, |name| name.asset) } else { selected }
    }

    fn selected_by_part(&self, pattern: &str, part: fn(PanelName<'_>) -> &str) -> Vec<&String> {
        let parts =
            Names::from_iter(self.names().filter_map(|name| PanelName::parse(name)).map(|name| part(name).into()));
        let chosen = Names::from_iter(glob::select(pattern, parts.iter()).into_iter().cloned());
        self.names().filter(|name| PanelName::parse(name).is_some_and(|name| chosen.contains(part(name)))).collect()
    }

    /// Like [`Self::matching`], but every entry must count: one that is no glob may be an expression.
    pub fn candidates(&self, of: &[String], except: &[String]) -> Result<Names> {
        let mut names = Names::new();
        for pattern in of {
            let pattern_alone = std::slice::from_ref(pattern);
            if !self.matching(pattern_alone, &[]).is_empty() {
                names.extend(self.matching(pattern_alone, except));
            } else if !pattern.contains(['*', '?']) || pattern.contains('(') {
                self.bind(pattern)?;
                names.extend((!except.contains(pattern)).then(|| pattern.clone()));
            } else if self.columns.is_some() {
                let hint = suggest(pattern, self.names());
                refuse!("`{}` matches no numeric column or feature; {hint}", excerpt(pattern));
            }
        }
        Ok(names)
    }
}

/// One of the models that a declaration stands for.
pub struct Expanded<'a> {
    pub id: String,
    pub model: Model,
    pub wording: Wording<'a>,
}

/// A grid's parameter, with its value at one point.
type Parameter<'a> = (&'a str, &'a GridValue);
type Visit<'a> = &'a mut dyn FnMut(Expanded) -> Result<()>;

/// A declaration whose size is known, so that it can be refused before any work is done.
pub struct Expansion<'a> {
    spec: &'a ModelSpec,
    scope: Scope<'a>,
    definition: &'a Definition,
    /// What `subsets` or `columns` ranges over.
    names: Names,
}

impl<'a> Expansion<'a> {
    pub fn new(spec: &'a ModelSpec, scope: Scope<'a>, definition: &'a Definition) -> Result<Self> {
        spec.check()?;
        definition.score.check_fit(spec.kind())?;
        if definition.target.is_none() && matches!(spec.kind(), Kind::Forecast | Kind::Position) {
            refuse!("a `{}` model needs the search to have a target", spec.kind());
        }
        let names = match (&spec.subsets, &spec.columns) {
            (Some(subsets), _) => scope.candidates(&subsets.of, &subsets.except)?,
            (_, Some(columns)) => {
                let mut names = scope.matching(&columns.of, &columns.except);
                let flows = spec.flows().and_then(|text| scope.bind(text).ok());
                for input in flows.iter().flat_map(|flows| scope.features.inputs_of(flows)) {
                    names.retain(|name| Some(name) != input.input_name());
                }
                names
            }
            _ => Names::new(),
        };
        let sizes = spec.subsets.iter().flat_map(|subsets| subsets.size.iter());
        if let Some(size) = sizes.max().filter(|&&size| size > names.len() && scope.columns.is_some()) {
            refuse!("subsets of size {size} need as many candidates, and `of` gives {}", names.len());
        }
        let lists = spec.regressors.iter().chain([&spec.augment, &spec.instruments]);
        let texts: Vec<&str> = (lists.flat_map(|list| list.iter()).chain(spec.window.iter().map(|window| &window.0)))
            .map(String::as_str)
            .chain(spec.expression().map(|(_, text)| text))
            .chain(spec.flows())
            .collect();
        let is_used = |name: &str| texts.iter().any(|text| names_in(text, scope.sizes).contains(&name));
        if let Some(unused) = spec.grid.keys().find(|name| !is_used(name)) {
            refuse!("grid.{} is used by none of the model's expressions", excerpt(unused));
        }
        Ok(Self { spec, scope, definition, names })
    }

    /// The number of models, which may be astronomical.
    pub fn count(&self) -> f64 {
        let per_point = match (&self.spec.subsets, &self.spec.columns) {
            (Some(subsets), _) => subsets.size.iter().map(|&size| Self::subset_count(self.names.len(), size)).sum(),
            (_, Some(_)) => self.names.len() as f64,
            _ => 1.0,
        };
        self.spec.grid.values().fold(per_point, |count, values| count * values.len() as f64)
    }

    pub fn subset_count(of: usize, size: usize) -> f64 {
        let Some(rest) = of.checked_sub(size) else { return 0.0 };
        (0..size.min(rest)).fold(1.0, |count: f64, i| (count * (of - i) as f64 / (i + 1) as f64).round())
    }

    /// Visits the subsets of `0..of` in lexicographic order.
    pub fn each_subset(of: usize, size: usize, mut visit: impl FnMut(&[usize]) -> Result<()>) -> Result<()> {
        if size > of {
            return Ok(());
        }
        let mut subset: Vec<usize> = (0..size).collect();
        loop {
            visit(&subset)?;
            let Some(last) = (0..size).rfind(|&i| subset[i] < of - size + i) else { return Ok(()) };
            let start = subset[last] + 1;
            for (entry, next) in subset[last..].iter_mut().zip(start..) {
                *entry = next;
            }
        }
    }

    pub fn each(&self, visit: Visit) -> Result<()> {
        if self.count() == 0.0 {
            return Ok(());
        }
        let grid = &self.spec.grid;
        let mut point = vec![0; grid.len()];
        loop {
            let parameters: Vec<_> =
                grid.iter().zip(&point).map(|((name, values), &i)| (name.as_str(), &values[i])).collect();
            self.each_at(&parameters, visit)?;
            let Some(last) = (0..grid.len()).rfind(|&axis| point[axis] + 1 < grid[axis].len()) else { return Ok(()) };
            point[last] += 1;
            point[last + 1..].fill(0);
        }
    }

    /// A name that stands for a kind of window is no expression, and is left out.
    fn bind_parameters<'p>(&self, parameters: &[Parameter<'p>]) -> Result<Vec<(&'p str, Arc<Expr>)>> {
        let mut bound = Vec::new();
        for &(name, value) in parameters {
            match value {
                GridValue::Number(number) => bound.push((name, Expr::number(*number))),
                GridValue::Name(_) if self.window_setting() == name => {}
                GridValue::Name(text) => {
                    bound.push((name, self.scope.bind(text).at(format_args!("grid.{}", excerpt(name)))?))
                }
            }
        }
        Ok(bound)
    }

    fn each_at(&self, parameters: &[Parameter], visit: Visit) -> Result<()> {
        let spec = self.spec;
        let bound = self.bind_parameters(parameters)?;
        let mut scope = self.scope.clone();
        scope.parameters = &bound;
        let settings: Vec<_> = parameters.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let suffix = if settings.is_empty() { String::new() } else { format!("[{}]", settings.join(",")) };
        let id = |default: &str| match &spec.id {
            Some(id) if spec.subsets.is_some() || spec.columns.is_some() => format!("{}[{default}]{suffix}", id.0),
            Some(id) => format!("{}{suffix}", id.0),
            None if default.is_empty() => format!("constant{suffix}"),
            None => format!("{default}{suffix}"),
        };
        let bind_all = |texts: &[String]| texts.iter().map(|text| scope.bind(text)).collect::<Result<Vec<_>>>();
        let bind_name = |name: &String| self.scope.look_up(name).map_or_else(|| self.scope.bind(name), Ok);
        let mut visit = |terms: &[&str], model: Model| {
            visit(Expanded { id: id(&terms.join("+")), model, wording: Wording { spec, terms, parameters } })
        };

        let flows = spec.flows().map(|text| scope.bind(text).at("flows")).transpose()?;
        if let Some((kind, text)) = spec.expression() {
            return visit(&[text], Model::of_kind(kind, scope.bind(text)?, flows));
        }
        if spec.columns.is_some() {
            return self
                .names
                .iter()
                .try_for_each(|name| visit(&[name], Model::of_kind(spec.kind(), bind_name(name)?, flows.clone())));
        }
        let augment = bind_all(&spec.augment)?;
        let instruments = bind_all(&spec.instruments)?;
        let window = self.window(&scope, parameters)?;
        let mut regression = |names: &[&str], regressors: Vec<Arc<Expr>>| {
            let terms = regressors.len().max(instruments.len()) + augment.len();
            if terms > MOST_TERMS {
                return Err(fault!(TooLarge, "a regression may have {MOST_TERMS} terms, and this one has {terms}"));
            }
            if matches!(window, Window::Rolling(rows) if rows <= terms) {
                refuse!("the window is too short to fit {} coefficients", terms + 1);
            }
            let augment = augment.clone();
            let instruments = instruments.clone();
            visit(names, Model::Regression(Regression { regressors, augment, instruments, window }))
        };
        if let Some(regressors) = &spec.regressors {
            return regression(&Vec::from_iter(regressors.iter().map(String::as_str)), bind_all(regressors)?);
        }
        let candidates = self.names.iter().map(bind_name).collect::<Result<Vec<_>>>()?;
        spec.subsets.iter().flat_map(|subsets| subsets.size.iter()).try_for_each(|&size| {
            Self::each_subset(candidates.len(), size, |subset| {
                let names: Vec<_> = subset.iter().map(|&i| self.names[i].as_str()).collect();
                regression(&names, subset.iter().map(|&i| candidates[i].clone()).collect())
            })
        })
    }

    fn window_setting(&self) -> &str {
        self.spec.window.as_ref().map_or("recursive", |text| text.0.trim())
    }

    fn window(&self, scope: &Scope, parameters: &[Parameter]) -> Result<Window> {
        let setting = self.window_setting();
        let of_grid = parameters.iter().find(|(name, _)| *name == setting).and_then(|(_, value)| value.name());
        match of_grid.unwrap_or(setting) {
            "recursive" => Ok(Window::Recursive),
            "fixed" if self.definition.warmup == 0 => refuse!("a fixed window is the warm-up, so set `warmup` above 0"),
            "fixed" => Ok(Window::Fixed),
            text => match text.parse().ok().or_else(|| scope.bind(text).ok()?.constant()) {
                Some(rows) if rows > scope.sizes.window as f64 => {
                    Err(fault!(TooLarge, "a window of {rows} rows is above limits.window ({})", scope.sizes.window))
                }
                Some(rows) if rows >= 1.0 && rows.fract() == 0.0 => Ok(Window::Rolling(rows as usize)),
                _ => refuse!("window is `{}`; it must be \"recursive\", \"fixed\" or a number of rows", excerpt(text)),
            },
        }
    }
}
