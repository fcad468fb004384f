//! From a declaration to the models that it stands for, with every name bound.

use std::sync::Arc;

use super::decode::Text;
use super::model::GridValue;
use super::trading::Trading;
use super::wording::Wording;
use super::{Combine, Definition, Kind, Model, ModelSpec, Rebalance, Regression, Timing, Trade, Window};
use crate::base::error::{At, Result, fault, refuse};
use crate::base::names::{Names, excerpt};
use crate::expr::{Expr, Function, Scope, names_in};

/// The most terms in one regression. Its solve is cubic in them, on every row.
const MOST_TERMS: usize = 500;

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
    /// The model's own settings, which may name a parameter of its grid.
    delay: Option<&'a str>,
    rebalance: Option<&'a str>,
}

impl<'a> Expansion<'a> {
    pub fn new(spec: &'a ModelSpec, mut scope: Scope<'a>, definition: &'a Definition) -> Result<Self> {
        scope.dialect = spec.syntax.unwrap_or(scope.dialect);
        spec.check()?;
        definition.score.check_fit(spec.kind())?;
        if definition.target.is_none() && spec.kind().needs_target() {
            refuse!("a `{}` model needs the search to have a target", spec.kind());
        }
        if spec.trade.is_some() && !definition.is_panel() {
            refuse!("trade goes with `assets`; without them a signal's sign is traded");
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
        let lists = spec.regressors.iter().chain([&spec.augment, &spec.instruments]).flat_map(|list| list.iter());
        let formulas = Vec::from_iter(
            lists.map(String::as_str).chain(spec.expression().map(|(_, text)| text)).chain(spec.flows()),
        );
        let is_in =
            |texts: &[&str], name: &str| texts.iter().any(|text| names_in(text, scope.sizes.depth).contains(&name));
        // A parameter that is named like a key, and that no formula uses, sets that key.
        let setting = |key: &'static str, given: &'a Option<Text>| {
            let of_grid = (spec.grid.contains_key(key) && !is_in(&formulas, key)).then_some(key);
            given.as_ref().map(|text| text.0.trim()).or(of_grid)
        };
        let [delay, rebalance] = [setting("delay", &spec.delay), setting("rebalance", &spec.rebalance)];
        if delay.or(rebalance).is_some() && !(spec.kind().needs_target() && definition.score.is_of_decisions()) {
            refuse!("delay and rebalance go with a position, a signal or a forecast, under a score that trades it");
        }
        let settings = Vec::from_iter(spec.window.iter().map(|window| window.0.as_str()).chain(delay).chain(rebalance));
        if let Some(unused) = spec.grid.keys().find(|name| !is_in(&formulas, name) && !is_in(&settings, name)) {
            refuse!("grid.{} is used by none of the model's expressions", excerpt(unused));
        }
        Ok(Self { spec, scope, definition, names, delay, rebalance })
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

    /// A name that stands for a kind of window or of rebalancing is no expression, and is left out.
    fn bind_parameters<'p>(&self, parameters: &[Parameter<'p>]) -> Result<Vec<(&'p str, Arc<Expr>)>> {
        let mut bound = Vec::new();
        for &(name, value) in parameters {
            match value {
                GridValue::Number(number) => bound.push((name, Expr::number(*number))),
                GridValue::Name(_) if self.window_setting() == name || self.rebalance == Some(name) => {}
                GridValue::Name(text) => {
                    bound.push((name, self.scope.bind_group(text).at(format_args!("grid.{}", excerpt(name)))?))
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
        let timing = self.timing(&scope, parameters)?;
        let mut visit = |terms: &[&str], model: Model| {
            let model = self.traded(model, timing);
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

    fn timing(&self, scope: &Scope, parameters: &[Parameter]) -> Result<Timing> {
        let mut timing = if self.spec.kind().needs_target() { self.definition.timing } else { Timing::default() };
        let constant = |text: &str| scope.bind(text).ok()?.constant();
        if let Some(text) = self.delay {
            timing.delay = match constant(text) {
                Some(rows) if rows.fract() == 0.0 && (0.0..=scope.sizes.window as f64).contains(&rows) => rows as usize,
                _ => {
                    refuse!("delay is `{}`; it must be a whole number of rows, from 0 to limits.window", excerpt(text))
                }
            };
        }
        if let Some(text) = self.rebalance {
            let text = named_by(text, parameters);
            let setting = constant(text).map_or_else(|| text.into(), |rows| rows.to_string());
            timing.rebalance = setting.parse::<Rebalance>().at("rebalance")?;
        }
        if timing.rebalance.needs_dates() && scope.features.lacks_dates {
            refuse!(
                "rebalance: a week or a month needs dates, and the data's times are plain integers; give a number of rows"
            );
        }
        Ok(timing)
    }

    /// `model` as it is traded. A signal comes as a position in itself, and leaves as the one that is made from it.
    fn traded(&self, mut model: Model, timing: Timing) -> Model {
        let Definition { score, combine, .. } = *self.definition;
        let signal = model.values().filter(|_| self.spec.kind() == Kind::Signal).cloned();
        if let Some(signal) = signal.as_ref().filter(|_| score.is_of_returns()) {
            let is_portfolio = self.definition.is_panel() && combine == Combine::Portfolio;
            let trade = self.spec.trade.or(self.definition.trade).or(is_portfolio.then_some(Trade::Rank));
            let position = trade.map_or_else(|| Expr::apply(Function::Sign, &[signal]), |trade| trade.weights(signal));
            model = Model::Expression(Kind::Position, position);
        }
        if signal.is_none() && timing.is_prompt() {
            model
        } else {
            Model::Traded(Trading { timing, signal }, Arc::new(model))
        }
    }

    fn window_setting(&self) -> &str {
        self.spec.window.as_ref().map_or("recursive", |text| text.0.trim())
    }

    fn window(&self, scope: &Scope, parameters: &[Parameter]) -> Result<Window> {
        match named_by(self.window_setting(), parameters) {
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

/// The word that a `setting` stands for, if it is a parameter whose value is one. Otherwise the setting itself.
fn named_by<'a>(setting: &'a str, parameters: &[Parameter<'a>]) -> &'a str {
    parameters.iter().find(|(name, _)| *name == setting).and_then(|(_, value)| value.name()).unwrap_or(setting)
}
