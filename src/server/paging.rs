//! A page of the per-model table.

use axum::extract::Query;
use axum::extract::rejection::QueryRejection;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

const LARGEST_PAGE: usize = 100_000;

pub type PageRequest = Result<Query<PageQuery>, QueryRejection>;

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Sort {
    #[default]
    Registered,
    Advantage,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PageQuery {
    offset: usize,
    limit: Option<usize>,
    sort: Sort,
}

#[derive(Serialize)]
pub struct ModelPage<Row> {
    /// A miner is not told.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scored: Option<usize>,
    pub total: usize,
    pub offset: usize,
    pub next_offset: Option<usize>,
    /// Each column's type, by its name in Arrow.
    pub columns: IndexMap<&'static str, &'static str>,
    pub models: Vec<Row>,
}

impl PageQuery {
    /// The page's part of all the `listings`.
    pub fn page(&self, mut listings: Vec<usize>, advantage: impl Fn(usize) -> f64) -> ModelPage<usize> {
        if matches!(self.sort, Sort::Advantage) {
            let mut ranked = Vec::from_iter(listings.iter().map(|&listing| (advantage(listing), listing)));
            ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
            listings = ranked.into_iter().map(|(_, listing)| listing).collect();
        }
        let total = listings.len();
        let end = self.offset.saturating_add(self.limit.unwrap_or(1000).clamp(1, LARGEST_PAGE)).min(total);
        let models = listings[self.offset.min(total)..end].to_vec();
        ModelPage {
            scored: None,
            total,
            offset: self.offset,
            next_offset: (end < total).then_some(end),
            columns: IndexMap::new(),
            models,
        }
    }
}

impl ModelPage<usize> {
    /// The same page, with a `row` for each listing.
    pub fn of<Row>(
        self,
        columns: impl IntoIterator<Item = (&'static str, &'static str)>,
        row: impl Fn(usize) -> Row,
    ) -> ModelPage<Row> {
        let Self { scored, total, offset, next_offset, models, .. } = self;
        ModelPage {
            scored,
            total,
            offset,
            next_offset,
            columns: columns.into_iter().collect(),
            models: models.into_iter().map(row).collect(),
        }
    }
}
