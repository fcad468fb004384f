//! Gathers what the status page shows.

use crate::daemon::Daemon;
use crate::search::Disclosure;
use crate::view::{self, Details, Section};

/// Only a reader who may know everything sees the models' details and the rejected input.
pub fn render(daemon: &Daemon, disclosure: Disclosure) -> String {
    let is_trusted = disclosure == Disclosure::Everything;
    let served = daemon.served();
    let handles = Vec::from_iter(served.searches.values());
    let published = Vec::from_iter(handles.iter().map(|handle| handle.published()));
    let each = || handles.iter().zip(&published);
    let reports = Vec::from_iter(each().map(|(handle, published)| handle.full_report(published, disclosure)));
    let details = Vec::from_iter(each().map(|(handle, published)| is_trusted.then(|| handle.details(published))));
    let rejections = Vec::from_iter(handles.iter().map(|handle| is_trusted.then(|| handle.rejections())));
    let section = |search: usize| Section {
        report: &reports[search],
        pvalue_history: &published[search].pvalue_history,
        replicate_maxima: published[search].summaries.back().map_or(&[], |summary| summary.replicate_maxima()),
        details: details[search].as_ref(),
        rejections: rejections[search].as_deref(),
    };
    let broken = Vec::from_iter(served.broken_reports());
    let no_details = Details::default();
    let blank = |report| Section {
        report,
        pvalue_history: &[],
        replicate_maxima: &[],
        details: Some(&no_details),
        rejections: None,
    };
    view::page(&Vec::from_iter((0..handles.len()).map(section).chain(broken.iter().map(blank))), true)
}
