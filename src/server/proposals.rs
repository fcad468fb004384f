//! Takes in posted models: all or none, or else the sound ones.

use std::sync::Arc;

use serde::Serialize;

use super::ingest::{off_runtime, origin};
use super::post::{Pairs, Post};
use super::upload::Upload;
use crate::daemon::{Failure, Input, Request, Route, SearchHandle};
use crate::http::parameters;
use crate::input::read_models;
use crate::search::{Receipt, Search, Sight, Vetted};
use crate::spec::ModelSpec;

#[derive(Clone, Copy, PartialEq)]
pub enum Author {
    Trusted,
    /// May know only the training rows, and the names that have values in them.
    Miner,
}

#[derive(Serialize)]
pub struct Rejected {
    /// The model's place in the request, from 0.
    index: usize,
    error: String,
}

pub struct Proposed<Feedback> {
    pub receipt: Receipt,
    pub feedback: Feedback,
    pub notes: Vec<String>,
    /// `None` unless the request was partial.
    pub rejected: Option<Vec<Rejected>>,
    /// The models that the sound declarations stand for, new or not, if they were vetted.
    pub offered: usize,
}

/// `feedback` is read off the search as soon as it has the models.
pub async fn propose<Feedback: Send + 'static>(
    handle: &Arc<SearchHandle>,
    query: Pairs,
    upload: Upload,
    author: Author,
    feedback: impl FnOnce(&Search, &Receipt) -> Feedback + Send + 'static,
) -> Result<Proposed<Feedback>, Failure> {
    take(handle, query, upload, author, feedback)
        .await
        .inspect_err(|failure| handle.reject(Route::Models.name(), failure))
}

async fn take<Feedback: Send + 'static>(
    handle: &Arc<SearchHandle>,
    query: Pairs,
    mut upload: Upload,
    author: Author,
    feedback: impl FnOnce(&Search, &Receipt) -> Feedback + Send + 'static,
) -> Result<Proposed<Feedback>, Failure> {
    upload.begin()?;
    let Post { is_partial, reason, options, .. } = Post::new(|_| Route::Models, parameters(query)?)?;
    let mut body = Vec::new();
    upload.fill(&mut body, usize::MAX).await?;
    let decoder = upload.server.decoders.acquire().await;
    let reader = handle.published().reader.for_request(&options, &upload.claim);
    let (reader, declarations) = off_runtime(move || {
        read_models(&body.into(), &reader.settings, &reader.limits).map(|declarations| (reader, declarations))
    })
    .await??;
    drop(decoder);
    let Vetted { declarations, models: offered } = match author {
        Author::Trusted if !is_partial => Vetted { declarations, models: 0 },
        Author::Trusted => handle.consult(|search| Sight::whole(search.contents()).vet(declarations)).await?,
        Author::Miner => {
            handle
                .consult(|search| Sight::of_training_rows(search.contents()).map(|sight| sight.vet(declarations)))
                .await??
        }
    };
    let faults = declarations
        .iter()
        .enumerate()
        .filter_map(|(index, declaration)| Some(Rejected { index, error: declaration.as_ref().err()?.to_string() }));
    let rejected = is_partial.then(|| faults.collect());
    let models =
        if is_partial { declarations.into_iter().flatten().collect() } else { ModelSpec::all_of(declarations)? };
    let notes = if author == Author::Trusted { reader.notes_on_declarations(&models) } else { Vec::new() };
    let request = Request::new(Input::Models(models), origin(&upload.headers, reason.as_deref()), upload.claim.clone());
    let (receipt, feedback) = handle.submit_and_ask(request, feedback).await?;
    Ok(Proposed { receipt, feedback, notes, rejected, offered })
}
