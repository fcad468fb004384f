//! Combining the summaries of searches that were run apart.

use indexmap::IndexMap;

use super::{Leader, Summary};
use crate::base::error::{Result, fault, refuse};
use crate::base::names::excerpt;
use crate::results::ranking::by_merit;

impl Summary {
    /// Combines searches of the same rows, benchmark, score and bootstrap. Shards must all be there.
    ///
    /// The fixed-sample p-values are those of one search over all the models. The anytime p-value
    /// is the smallest one times the number of parts, and an edge must meet its part's share of the level.
    pub fn merge(parts: &[Summary]) -> Result<Summary> {
        let Some((first, others)) = parts.split_first() else { refuse!("there is no summary to merge") };
        let mut merged = Self { shard: None, ..first.clone() };
        for (number, part) in (2..).zip(others) {
            for name in first.fingerprint.keys().chain(part.fingerprint.keys()) {
                let [a, b] = [first, part]
                    .map(|summary| excerpt(summary.fingerprint.get(name).map_or("nothing", String::as_str)));
                if a != b {
                    return Err(fault!(
                        Conflict,
                        "summaries 1 and {number} differ in the {}: {a} against {b}",
                        excerpt(name)
                    ));
                }
            }
            merged.absorb(part);
            merged.parts = merged.parts.saturating_add(part.parts);
            let offered = |summary: &Summary| summary.shard.as_ref().map(|(_, offered)| offered.clone());
            merged.corrections.merge(&part.corrections, part.shard.is_some() && offered(part) == offered(first));
        }
        check_shards(parts)?;
        Ok(merged)
    }

    /// Takes in further models. Unless they are counted as more `parts`, they must be of the same anytime test.
    pub(in crate::results) fn absorb(&mut self, part: &Summary) {
        self.models = self.models.saturating_add(part.models);
        self.untested = self.untested.saturating_add(part.untested);
        self.holdout = self.holdout.take().filter(|_| part.holdout.is_some());
        self.missing = self.missing.saturating_add(part.missing);
        self.stopped = self.stopped.saturating_add(part.stopped);
        self.uncharged = self.uncharged.saturating_add(part.uncharged);
        self.is_diagnosed &= part.is_diagnosed;
        self.findings.extend(part.findings.iter().cloned());
        self.accepted_doubts.retain(|kind| part.accepted_doubts.contains(kind));
        self.comparison = self.comparison.take().or_else(|| part.comparison.clone());
        self.edges.merge(&part.edges);
        self.census = self.census.take().zip(part.census.as_ref()).map(|(mine, theirs)| mine.merged(theirs));
        self.axis = self.axis.or(part.axis);
        self.span = self.span.or(part.span);
        self.periods_per_year = self.periods_per_year.or(part.periods_per_year);
        if let Some(theirs) = &part.best
            && self.best.as_ref().is_none_or(|mine| by_merit(theirs.merit(), mine.merit()).is_lt())
        {
            let naive_critical_value = theirs.naive_critical_value.filter(|_| part.level == self.level);
            self.best = Some(Leader { naive_critical_value, ..theirs.clone() });
        }
        match (&mut self.tests, &part.tests) {
            (Some(mine), Some(theirs)) => {
                if by_merit(theirs.merit(), mine.merit()).is_lt() {
                    mine.t = theirs.t;
                    mine.leader.clone_from(&theirs.leader);
                    mine.late.clone_from(&theirs.late);
                }
                mine.anytime = mine.anytime.min(theirs.anytime);
                mine.readiness = mine.readiness.max(theirs.readiness);
                mine.withheld = mine.withheld.saturating_add(theirs.withheld);
                mine.with_few_rows = mine.with_few_rows.saturating_add(theirs.with_few_rows);
                mine.replicates.merge(&theirs.replicates);
            }
            (mine @ None, theirs) => mine.clone_from(theirs),
            (_, None) => {}
        }
    }
}

/// Leaving out a shard would forget models, and so make every p-value too small.
fn check_shards(parts: &[Summary]) -> Result<()> {
    let mut searches: IndexMap<(u64, &str), Vec<u64>> = IndexMap::new();
    for (shard, offered) in parts.iter().filter_map(|part| part.shard.as_ref()) {
        searches.entry((shard.count, offered)).or_default().push(shard.index);
    }
    for (&(count, _), indexes) in &searches {
        if let Some((_, index)) =
            indexes.iter().enumerate().find(|(position, index)| indexes[..*position].contains(index))
        {
            return Err(fault!(Conflict, "shard {index}/{count} is given twice"));
        }
        if let Some(absent) = (0..count).find(|index| !indexes.contains(index)) {
            let cause = if searches.len() > 1 { ", or was given other models or another shard count" } else { "" };
            return Err(fault!(Conflict, "shard {absent}/{count} is missing{cause}"));
        }
    }
    Ok(())
}
