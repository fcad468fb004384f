//! Which models' scores a reader asks for, and in which format.

use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use indexmap::IndexSet;
use serde::Deserialize;

use super::ingest::off_runtime;
use crate::base::error::{Result, fault, refuse};
use crate::base::frame::Frame;
use crate::base::names::{excerpt, split_list};
use crate::daemon::{Failure, Reason};
use crate::engine::Trial;
use crate::results::ScoresRequest;
use crate::search::Search;
use crate::spec::decode::explain;
use crate::view::SeriesFormat;

pub struct Wanted {
    /// Each is an id, or a list of them.
    lists: Vec<String>,
    pub format: SeriesFormat,
}

impl Wanted {
    pub fn new(query: Vec<(String, String)>, headers: &HeaderMap) -> Result<Self> {
        let accepted = headers.get(header::ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let format = SeriesFormat::ALL.into_iter().find(|format| accepted.contains(format.media_type()));
        let mut wanted = Self { lists: Vec::new(), format: format.unwrap_or(SeriesFormat::Csv) };
        for (key, text) in query {
            match key.as_str() {
                "models" => wanted.lists.push(text),
                "format" => {
                    let format = SeriesFormat::deserialize(serde_json::Value::from(text));
                    wanted.format = format
                        .map_err(|error| fault!(Invalid, "in the query: format: {}", explain(&error.to_string())))?;
                }
                _ => refuse!("in the query: unknown key `{}`; the keys are `models` and `format`", excerpt(&key)),
            }
        }
        Ok(wanted)
    }

    /// The models that it names, or else all, among those of a `search` that are in sight.
    pub fn among(&self, search: &Search, is_in_sight: &dyn Fn(&Trial) -> bool) -> Result<ScoresRequest, Failure> {
        let part = search.part();
        let find = |id: &str| part.listed.get_index_of(id).filter(|&listing| is_in_sight(&part.listed[listing]));
        let mut listings = IndexSet::new();
        for list in &self.lists {
            for id in if find(list).is_some() { vec![list.as_str()] } else { split_list(list) } {
                let unknown = || Failure::new(Reason::NotFound, format!("there is no model `{}`", excerpt(id)));
                listings.insert(find(id).ok_or_else(unknown)?);
            }
        }
        if self.lists.is_empty() {
            listings.extend((0..part.listed.len()).filter(|&listing| is_in_sight(&part.listed[listing])));
        }
        Ok(part.scores_of(listings.into_iter()))
    }
}

pub async fn answer_with(
    format: SeriesFormat,
    scores: impl FnOnce() -> Result<Frame> + Send + 'static,
) -> Result<Response, Failure> {
    let bytes = off_runtime(move || format.encode(&scores()?)).await??;
    Ok(([(header::CONTENT_TYPE, format.media_type())], bytes).into_response())
}
