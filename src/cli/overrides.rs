//! Lays the flags over a config's searches.

use serde_json::Value;

use super::args::Overrides;
use crate::base::error::{At, Error, Result, refuse};
use crate::base::names::split_list;
use crate::spec::audits::WalkForward;
use crate::spec::decode::decode;
use crate::spec::{Config, Holdout, Score, SearchSpec, Trade};

/// A config's table, from pairs such as `every=5` and `top=1,10`.
fn table(pairs: &[String]) -> Result<Value> {
    let mut table = serde_json::Map::new();
    for pair in pairs {
        let Some((key, text)) = pair.split_once('=') else { refuse!("write KEY=VALUE, such as every=5") };
        let value = serde_json::from_str(text).or_else(|_| serde_json::from_str(&format!("[{text}]")));
        table.insert(key.into(), value.unwrap_or_else(|_| text.into()));
    }
    Ok(table.into())
}

fn walk_forward(pairs: &[String]) -> Result<WalkForward> {
    let mut problems = Vec::new();
    let settings = decode(table(pairs)?, &mut problems);
    Error::all(problems).map(|()| settings)
}

impl Overrides {
    pub fn factors(&self) -> Vec<String> {
        split_list(&self.factors.join(",")).into_iter().map(String::from).collect()
    }

    fn apply_trading(&self, spec: &mut SearchSpec) -> Result<()> {
        let definition = &mut spec.definition;
        definition.timing.delay = self.delay.unwrap_or(definition.timing.delay);
        definition.timing.rebalance = self.rebalance.unwrap_or(definition.timing.rebalance);
        definition.syntax = self.syntax.unwrap_or(definition.syntax);
        if let [first, ..] = &self.trade[..] {
            let trade = table(&self.trade).unwrap_or_else(|_| first.as_str().into());
            definition.trade = Some(Trade::try_from(trade).at("--trade")?);
        }
        definition.check_trading(&spec.limits)
    }

    pub fn apply(&self, config: &mut Config) -> Result<()> {
        for spec in &mut config.searches {
            spec.set_block(self.block);
            let bootstrap = &mut spec.definition.bootstrap;
            bootstrap.replicates = self.replicates.unwrap_or(bootstrap.replicates);
            bootstrap.seed = self.seed.unwrap_or(bootstrap.seed);
            bootstrap.scheme = self.scheme.unwrap_or(bootstrap.scheme);
            bootstrap.correction &= !self.no_correction;
            bootstrap.check()?;
            if !self.factors.is_empty() {
                spec.definition.factors = self.factors();
                spec.definition.score = Score::Alpha;
                spec.definition.check_factors().at("--factors")?;
            }
            spec.definition.worst_loss = self.worst_loss.or(spec.definition.worst_loss);
            spec.definition.check_worst_loss().at("--worst-loss")?;
            spec.definition.shard = self.shard;
            spec.periods_per_year = self.periods_per_year.or(spec.periods_per_year);
            spec.definition.risk_free = self.risk_free.clone().or(spec.definition.risk_free.take());
            spec.definition.check_cash().at("--risk-free")?;
            spec.spread_yearly_rate();
            if !self.excess.is_empty() {
                spec.definition.excess.clone_from(&self.excess);
            }
            spec.definition.max_gap = self.max_gap.unwrap_or(spec.definition.max_gap);
            self.apply_trading(spec)?;
            spec.definition.holdout = Holdout::set(spec.definition.holdout.take(), self.holdout.clone(), self.screen)?;
            spec.definition.check_span()?;
            spec.accepted_doubts.0.extend_from_slice(&self.accept_doubts);
            if let Some(pairs) =
                self.walk_forward.as_ref().filter(|pairs| !pairs.is_empty() || spec.audits.walk_forward.is_none())
            {
                spec.audits.walk_forward = Some(walk_forward(pairs).at("--walk-forward")?);
                Error::all(spec.audits.problems(&spec.definition))?;
            }
        }
        Ok(())
    }
}
