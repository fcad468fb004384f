//! Augmenting columns under the null hypothesis.

use std::sync::Arc;

use crate::audit::sample::{Columns, complete_rows, pick};
use crate::base::error::{Result, refuse};
use crate::base::random::Random;
use crate::bootstrap::indexes;
use crate::expr::{Expr, Function};
use crate::results::Snapshot;
use crate::spec::Bootstrap;

/// The one-period surprise that an augmenting column cumulates, and over how many rows.
fn surprise(snapshot: &Snapshot, mut expr: Arc<Expr>) -> Result<(Arc<Expr>, usize)> {
    while let Expr::Feature(name) = &*expr {
        expr = snapshot.protocol()?.features.definitions()[name].clone();
    }
    match &*expr {
        Expr::Apply(op, operands) if op.function == Function::Sum => Ok((operands[0].clone(), op.rows)),
        Expr::Column(_) if snapshot.protocol()?.horizon == 1 => Ok((expr.clone(), 1)),
        _ => refuse!("resample = \"surprises\" needs each augmenting column to be written `sum(surprise, n)`"),
    }
}

/// Draws augmenting columns that have nothing to do with the target or the regressors.
pub enum Sampler {
    Blocks(Columns),
    /// The one-period surprises, and the rows that each is summed over.
    Surprises(Columns, Vec<usize>),
}

impl Sampler {
    pub fn of_surprises(snapshot: &Snapshot, augment: &[Arc<Expr>]) -> Result<Self> {
        let parts = augment.iter().map(|expr| surprise(snapshot, expr.clone())).collect::<Result<Vec<_>>>()?;
        let (terms, lengths): (Vec<_>, _) = parts.into_iter().map(|(expr, length)| ((expr, 0), length)).unzip();
        let surprises = snapshot.read(&terms)?;
        Ok(Self::Surprises(pick(&surprises, &complete_rows(&surprises)), lengths))
    }

    pub fn draw(&self, bootstrap: &Bootstrap, rows: usize, replicate: usize) -> Columns {
        match self {
            Self::Blocks(columns) => pick(columns, &Vec::from_iter(indexes(bootstrap, rows, replicate))),
            Self::Surprises(columns, lengths) => {
                let mut random = Random::new(bootstrap.seed, !(replicate as u64));
                let longest = lengths.iter().max().unwrap_or(&1);
                let drawn = pick(columns, &Vec::from_iter((1..rows + longest).map(|_| random.below(columns[0].len()))));
                let cumulate = |(column, &length): (&Vec<f64>, &usize)| {
                    column[longest - length..].windows(length).map(|run| run.iter().sum()).collect()
                };
                drawn.iter().zip(lengths).map(cumulate).collect()
            }
        }
    }
}
