//! Gathers what the status page shows.

use axum::http::HeaderMap;
use std::sync::Arc;

use crate::base::names::excerpt;
use crate::daemon::{Daemon, Failure, Reason, SearchHandle, Served};
use crate::results::Disclosure;
use crate::view::{self, AllModels, Audience, Medium, ModelView, Place, SearchView, View};

/// The view of a place. Only a reader who may know everything sees the models' details and the rejected input.
pub fn view(daemon: &Daemon, place: &Place, disclosure: Disclosure, audience: &Audience) -> Result<View, Failure> {
    let served = daemon.served();
    let names = Vec::from_iter(served.searches.keys().chain(&served.broken).map(String::as_str));
    let shown = place.search_among(&names);
    let mut handles = served.searches.values().filter(|handle| shown.is_none_or(|name| handle.name == name));
    let overdue = handles.find_map(|handle| handle.recency().complaint(&handle.name));
    let Some(name) = shown else { return Ok(View { overdue, ..overview(&served, disclosure) }) };
    let view = match (served.searches.get(name), &place.model) {
        (Some(handle), None) => Ok(search(daemon, handle, disclosure, audience)),
        (Some(handle), Some(id)) if disclosure == Disclosure::Everything => model(handle, id, audience),
        (Some(_), Some(_)) => Err(Failure::new(Reason::Unauthorized, "a model's page needs the token")),
        (None, _) => {
            let broken = served.broken_reports().find(|report| report.search == name);
            broken
                .map(|report| SearchView::of(&report).render(Medium::Live, audience))
                .ok_or_else(|| Failure::no_search(name, &names))
        }
    };
    Ok(View { overdue, ..view? })
}

fn overview(served: &Served, disclosure: Disclosure) -> View {
    let running = served.searches.values().map(|handle| handle.published().report.clone().disclosing(disclosure));
    let reports = Vec::from_iter(running.chain(served.broken_reports()));
    view::overview(&Vec::from_iter(&reports), Medium::Live)
}

fn search(daemon: &Daemon, handle: &Arc<SearchHandle>, disclosure: Disclosure, audience: &Audience) -> View {
    let is_trusted = disclosure == Disclosure::Everything;
    let published = handle.published();
    let details = is_trusted.then(|| handle.details(&published));
    let rejections = is_trusted.then(|| handle.rejections());
    let changed = published.updated.and_then(|time| jiff::Timestamp::try_from(time).ok());
    let changed = changed.map(|time| format!(", last on {}", time.strftime("%F at %R UTC"))).unwrap_or_default();
    let view = SearchView {
        input: &format!("sent to this daemon{changed}"),
        report: &handle.full_report(&published, disclosure),
        pvalue_history: &daemon.pvalue_history(handle),
        replicate_maxima: published.summaries.back().map_or(&[], |summary| summary.replicate_maxima()),
        audits: &handle.audit_accounts(&published, disclosure),
        details: details.as_ref().map(|details| (details, AllModels::Served)),
        rejections: rejections.as_deref(),
    };
    view.render(Medium::Live, audience)
}

fn model(handle: &Arc<SearchHandle>, id: &str, audience: &Audience) -> Result<View, Failure> {
    let unknown = Failure::new(Reason::NotFound, format!("search `{}` has no model `{}`", handle.name, excerpt(id)));
    let (detail, published) = handle.model_detail(id.into())?;
    Ok(ModelView::new(&published.report, detail.ok_or(unknown)?)?.render(Medium::Live, audience))
}

/// The operator of the daemon that these `headers` were sent to.
pub fn audience(headers: &HeaderMap) -> Audience {
    let read = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
    let scheme = read("x-forwarded-proto").filter(|&scheme| scheme == "https").unwrap_or("http");
    Audience::Daemon { url: read("host").map(|host| format!("{scheme}://{host}")) }
}
