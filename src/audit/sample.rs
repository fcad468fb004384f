//! The rows that an audit works on, read into memory.

use std::sync::Arc;

use crate::base::error::{Result, fault, refuse};
use crate::expr::{Expr, Graph, NodeId, Scope};
use crate::results::Snapshot;
use crate::scores::HUGE;
use crate::spec::Bootstrap;

/// Columns of equal length.
pub type Columns = Vec<Vec<f64>>;

impl Snapshot {
    pub(super) fn scope(&self) -> Result<Scope<'_>> {
        Ok(Scope::new(&self.protocol()?.features, Some(&self.columns), self.spec.limits.sizes()))
    }

    pub(super) fn target(&self) -> Result<Arc<Expr>> {
        self.protocol()?.target.clone().ok_or_else(|| fault!(Invalid, "this audit needs the search to have a target"))
    }

    /// The values of `nodes` between `from`, or else `holdout`, and `until`.
    pub(super) fn read_nodes(&self, graph: &mut Graph, nodes: &[NodeId]) -> Result<Columns> {
        if self.spec.definition.is_panel() {
            refuse!("this audit does not handle a search with `assets`");
        }
        self.spec.limits.check_decoded(8.0 * self.history.len() as f64 * nodes.len() as f64)?;
        self.spec.limits.check_work(graph.most_bytes(self.history.len()) as f64)?;
        let protocol = self.protocol()?;
        let mut columns = vec![Vec::new(); nodes.len()];
        self.evaluate(graph, |times, values| {
            let tested = protocol.extent(times).tested();
            for (column, &node) in columns.iter_mut().zip(nodes) {
                column.extend(&values[node][tested.clone()]);
            }
        })?;
        Ok(columns)
    }

    /// The values of expressions, each with a lag, between `from` and `until`.
    pub(super) fn read(&self, terms: &[(Arc<Expr>, usize)]) -> Result<Columns> {
        let mut graph = self.protocol()?.graph();
        let features = &self.protocol()?.features;
        let nodes: Vec<_> = terms.iter().map(|(expr, lag)| graph.add(expr, *lag, features)).collect();
        self.read_nodes(&mut graph, &nodes)
    }

    pub(super) fn require_models(&self) -> Result<()> {
        if self.models.is_empty() {
            refuse!("there are no models yet");
        }
        if self.retired.iter().all(|&is_retired| is_retired) {
            refuse!("every model is retired");
        }
        Ok(())
    }

    /// Refuses a search that has no models, or too few scored rows for `bootstrap`.
    pub(super) fn require_tests(&self, bootstrap: &Bootstrap) -> Result<()> {
        self.require_models()?;
        require_rows(self.scored, bootstrap.rows_needed(), "scored rows")
    }
}

pub fn require_rows(rows: usize, needed: usize, what: &str) -> Result<()> {
    if rows < needed {
        refuse!("too few {what}: this audit needs {needed}, and there are {rows}");
    }
    Ok(())
}

pub fn is_present(value: f64) -> bool {
    value.abs() < HUGE
}

/// The rows in which every column has a value.
pub fn complete_rows(columns: &[Vec<f64>]) -> Vec<usize> {
    (0..columns[0].len()).filter(|&row| columns.iter().all(|column| is_present(column[row]))).collect()
}

pub fn pick(columns: &[Vec<f64>], rows: &[usize]) -> Columns {
    columns.iter().map(|column| rows.iter().map(|&row| column[row]).collect()).collect()
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Gives the present values mean 0 and variance 1, and returns their former mean and standard
/// deviation. A constant becomes zeros, with deviation 1.
pub fn standardise(values: &mut [f64]) -> (f64, f64) {
    let present: Vec<f64> = values.iter().copied().filter(|&value| is_present(value)).collect();
    let centre = mean(&present);
    let spread = (present.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / present.len() as f64).sqrt();
    let varies = spread > 1e-13 * centre.abs() && present.iter().any(|&value| value != present[0]);
    for value in values.iter_mut() {
        *value = (*value - centre) * if varies { 1.0 / spread } else { 0.0 };
    }
    (centre, if varies { spread } else { 1.0 })
}
