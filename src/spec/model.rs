//! A model as it is written, the same in TOML, in JSON and as a row of a table.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::decode::{List, Text, decode};
use super::{Kind, Trade};
use crate::base::error::{At, Error, Result, fault, refuse};
use crate::base::names::excerpt;
use crate::expr::Dialect;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SubsetsSpec {
    pub of: List<String>,
    pub except: List<String>,
    pub size: List<usize>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ColumnsSpec {
    pub of: List<String>,
    pub except: List<String>,
    pub kind: Option<Kind>,
}

/// One value of a grid's parameter.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a number or a name")]
pub enum GridValue {
    Number(f64),
    /// The name of a column or a feature, or any expression.
    Name(String),
}

impl std::fmt::Display for GridValue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

impl GridValue {
    pub fn name(&self) -> Option<&str> {
        if let Self::Name(name) = self { Some(name) } else { None }
    }
}

/// One declaration, which `subsets`, `columns` or `grid` may expand into many models.
///
/// ```
/// let models = realitycheck::ModelSpec::list_from_json(
///     r#"[{"id": "trend", "position": "sign(return(close, n))", "grid": {"n": [5, 20]}}]"#,
/// )?;
/// assert_eq!(models.len(), 1);
/// # Ok::<(), realitycheck::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ModelSpec {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) id: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) regressors: Option<List<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) subsets: Option<SubsetsSpec>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) window: Option<Text>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) augment: List<String>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) instruments: List<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) position: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) forecast: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) returns: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) loss: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) equity: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) flows: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) columns: Option<ColumnsSpec>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) signal: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) trade: Option<Trade>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) delay: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) rebalance: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) syntax: Option<Dialect>,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub(crate) grid: IndexMap<String, List<GridValue>>,
}

impl ModelSpec {
    /// Parses a JSON array of models, or a single one.
    pub fn list_from_json(text: &str) -> Result<Vec<Self>> {
        let values: List<Value> = serde_json::from_str(text).map_err(|error| fault!(Invalid, "not JSON: {error}"))?;
        Self::list_from_values(values.0)
    }

    pub(crate) fn list_from_values(values: Vec<Value>) -> Result<Vec<Self>> {
        Self::all_of(Self::each_of(values))
    }

    /// Each model, or what is wrong with it.
    pub(crate) fn each_of(values: Vec<Value>) -> Vec<Result<Self>> {
        values
            .into_iter()
            .zip(1..)
            .map(|(value, number)| Self::from_value(value).at(format_args!("model {number}")))
            .collect()
    }

    /// The models, unless any is faulty.
    pub(crate) fn all_of(models: Vec<Result<Self>>) -> Result<Vec<Self>> {
        let mut problems = Vec::new();
        let models = Self::sound_ones(models, &mut problems);
        problems.truncate(20);
        Error::all(problems).map(|()| models)
    }

    /// The models that are not faulty. The faults of the others join the `problems`.
    pub(crate) fn sound_ones(models: Vec<Result<Self>>, problems: &mut Vec<Error>) -> Vec<Self> {
        models.into_iter().filter_map(|model| model.map_err(|problem| problems.push(problem)).ok()).collect()
    }

    pub(crate) fn from_value(mut value: Value) -> Result<Self> {
        let is_all_null = |trade: &Value| trade.as_object().is_some_and(|shares| shares.values().all(Value::is_null));
        value.get_mut("trade").filter(|trade| is_all_null(trade)).map(Value::take);
        let mut problems = Vec::new();
        let mut model: Self = decode(value, &mut problems);
        Error::all(problems)?;
        // A table's row has every struct column, and those of other kinds are all null.
        model.subsets = model.subsets.filter(|subsets| *subsets != SubsetsSpec::default());
        model.columns = model.columns.filter(|columns| *columns != ColumnsSpec::default());
        model.check().map(|()| model)
    }

    pub(crate) fn expression(&self) -> Option<(Kind, &str)> {
        self.expressions().next()
    }

    fn expressions(&self) -> impl Iterator<Item = (Kind, &str)> {
        let keys = [
            (Kind::Position, &self.position),
            (Kind::Forecast, &self.forecast),
            (Kind::Returns, &self.returns),
            (Kind::Loss, &self.loss),
            (Kind::Equity, &self.equity),
            (Kind::Signal, &self.signal),
        ];
        keys.into_iter().filter_map(|(kind, text)| Some((kind, text.as_ref()?.0.as_str())))
    }

    /// The globs of its `subsets` or `columns`: those that choose names, and those that leave names out.
    pub(crate) fn globs(&self) -> Option<[&[String]; 2]> {
        let of_subsets = self.subsets.as_ref().map(|subsets| [&*subsets.of, &*subsets.except]);
        of_subsets.or(self.columns.as_ref().map(|columns| [&*columns.of, &*columns.except]))
    }

    /// Every expression and name that it reads, apart from the globs of `columns`.
    pub(crate) fn texts(&self) -> impl Iterator<Item = &str> {
        let globs = self.subsets.as_ref().map(|subsets| &*subsets.of);
        let lists = globs.into_iter().chain(self.regressors.as_deref()).chain([&*self.augment, &*self.instruments]);
        let of_grid = self.grid.values().flat_map(|values| values.iter().filter_map(GridValue::name));
        let own = self.expression().map(|(_, text)| text);
        lists.flat_map(|list| list.iter()).map(String::as_str).chain(own).chain(self.flows()).chain(of_grid)
    }

    pub(crate) fn flows(&self) -> Option<&str> {
        self.flows.as_ref().map(|text| text.0.as_str())
    }

    pub(crate) fn is_regression(&self) -> bool {
        self.regressors.is_some() || self.subsets.is_some()
    }

    /// Whether this is a return or a position of zero.
    pub(crate) fn earns_nothing(&self) -> bool {
        matches!(self.expression(), Some((Kind::Returns | Kind::Position | Kind::Signal, text)) if text.trim() == "0")
    }

    pub(crate) fn kind(&self) -> Kind {
        let of_columns = self.columns.as_ref().and_then(|columns| columns.kind);
        self.expression().map(|(kind, _)| kind).or(of_columns).unwrap_or(Kind::Forecast)
    }

    /// Its id, or else what it reads.
    pub(crate) fn label(&self) -> String {
        let of_subsets = self.subsets.as_ref().map(|subsets| format!("subsets of {}", subsets.of.join(", ")));
        let of_columns = self.columns.as_ref().map(|columns| columns.of.join(", "));
        let regressors = self.regressors.as_ref().map(|regressors| regressors.join("+"));
        let expression = self.expression().map(|(_, text)| text.to_string());
        let id = self.id.as_ref().map(|id| id.0.clone());
        id.or(expression).or(regressors).or(of_subsets).or(of_columns).unwrap_or_default()
    }

    /// How messages refer to this declaration, given its place in its list.
    pub(crate) fn place(&self, index: usize) -> String {
        match &self.id {
            Some(id) => format!("model `{}`", excerpt(&id.0)),
            None => format!("model {}", index + 1),
        }
    }

    /// Checks all that does not depend on a search.
    pub(crate) fn check(&self) -> Result<()> {
        let others = [self.regressors.is_some(), self.subsets.is_some(), self.columns.is_some()];
        if self.expressions().count() + others.into_iter().filter(|&given| given).count() != 1 {
            refuse!(
                "give exactly one of regressors, subsets, position, signal, forecast, returns, equity, loss and columns"
            );
        }
        if !self.is_regression() && (self.window.is_some() || !self.augment.is_empty()) {
            refuse!("window and augment go with regressors or subsets");
        }
        if self.flows.is_some() && self.kind() != Kind::Equity {
            refuse!("flows go with the kind `equity`");
        }
        if self.trade.is_some() && self.kind() != Kind::Signal {
            refuse!("trade goes with the kind `signal`");
        }
        if !self.instruments.is_empty() && self.regressors.as_ref().is_none_or(|r| r.len() > self.instruments.len()) {
            refuse!("instruments go with regressors, at least one for each; list an exogenous regressor in both");
        }
        if self.subsets.as_ref().is_some_and(|subsets| subsets.of.is_empty() || subsets.size.is_empty()) {
            refuse!("subsets needs `of` and `size`");
        }
        if self.columns.as_ref().is_some_and(|columns| columns.of.is_empty() || columns.kind.is_none()) {
            refuse!("columns needs `of` and `kind`");
        }
        if self.id.as_ref().is_some_and(|id| id.0.trim().is_empty()) {
            refuse!("id is empty");
        }
        if let Some((name, _)) = self.grid.iter().find(|(_, values)| values.is_empty()) {
            refuse!("grid.{} has no values", excerpt(name));
        }
        Ok(())
    }
}
