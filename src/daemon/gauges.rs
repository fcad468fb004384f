//! A search's gauges, from what its worker and its auditor last published.

use super::handle::SearchHandle;
use super::published::{Published, unix_seconds};
use super::threads::lock;
use crate::audit::{AuditResult, numbered};
use crate::base::names::shorten;
use crate::bootstrap::EdgeStatus;
use crate::metrics::{Gauges, LABELLED_MODELS, model_label};
use crate::results::Disclosure;

/// The results of one audit that get a series of their own.
const LABELLED_RESULTS: usize = 12;

pub fn add_search(gauges: &mut Gauges, handle: &SearchHandle, disclosure: Disclosure) {
    let published = handle.published();
    let search = ("search", &*handle.name);
    let mut report = published.report.clone();
    if let Some(surveyed) = handle.surveyor.last(&published) {
        surveyed.survey.add_to_report(&mut report);
    }
    let health = published.health;
    gauges.report(&report, disclosure);
    gauges.superior_models(&handle.name, report.pvalues.spa.map(|_| report.superior.len()));
    let advised = lock(&handle.advice).as_ref().and_then(|(_, counsel)| counsel.block);
    let figures = [
        (
            "block_length",
            "The bootstrap's mean block length, in rows.",
            Some(published.spec().definition.bootstrap.block),
        ),
        ("advised_block_length", "The block length that suits the models, in rows.", advised),
        ("data_timestamp_seconds", "The time of the last stored row.", published.data_time),
        ("data_patience_seconds", "The age beyond which the last row is overdue.", handle.patience(&published)),
        ("last_update_timestamp_seconds", "When input last changed the search.", published.updated.map(unix_seconds)),
        ("memory_charged_bytes", "The memory that the search may grow to.", Some(published.footprint)),
        ("journal_writable", "Whether the journal can be written.", health.map(|health| f64::from(health.is_writable))),
        ("journal_size_bytes", "The journal's size.", health.map(|health| health.journal_bytes as f64)),
        (
            "journal_replay_records",
            "Records that a restart would replay.",
            health.map(|health| health.records_since_checkpoint as f64),
        ),
    ];
    for (name, help, value) in figures {
        gauges.set(name, help, &[search], value);
    }
    for (rank, model) in (1..=LABELLED_MODELS).zip(&published.top) {
        let id = model_label(&model.id, disclosure);
        let labels = [search, ("rank", &rank.to_string()), ("model", &id)];
        gauges.set("top_model_advantage", "The advantage of each of the few best models.", &labels, model.advantage);
        let help = "The advantage of each of the few best models on its own rows.";
        gauges.set("top_model_own_advantage", help, &labels, model.own_advantage());
    }
    add_watched(gauges, &published, disclosure);
    for (kind, run) in handle.audit_runs(&published) {
        let labels = [search, ("audit", &kind.to_string())];
        let figures = [
            ("audit_success", "Whether the audit's last run gave a result.", f64::from(run.result.is_ok())),
            ("audit_duration_seconds", "How long the audit's last run took.", run.duration.as_secs_f64()),
            ("audit_timestamp_seconds", "When the audit's last run ended.", unix_seconds(run.finished)),
            ("audit_scored_observations", "The scored rows that the audit's result is true of.", run.scored as f64),
        ];
        for (name, help, value) in figures {
            gauges.set(name, help, &labels, value);
        }
        if let Ok(result) = &run.result {
            add_audit(gauges, labels, result, disclosure);
        }
    }
}

fn add_watched(gauges: &mut Gauges, published: &Published, disclosure: Disclosure) {
    let search = ("search", &*published.report.search);
    let help = "The evidence at which a model becomes an edge.";
    gauges.set("edge_threshold", help, &[search], published.spec().edge_threshold());
    for (index, model) in published.watched.iter().enumerate() {
        let id = if disclosure == Disclosure::NoIds { numbered(index) } else { shorten(&model.id, 200) };
        let labels = [search, ("model", &id)];
        let figures = [
            ("watched_score", "A watched model's score on its own rows.", model.score),
            ("watched_advantage", "A watched model's advantage on its own rows.", model.own_advantage()),
            (
                "watched_advantage_since_registration",
                "A watched model's advantage on the rows after it was registered.",
                model.advantage_since_registration,
            ),
            ("watched_corrected_t", "A watched model's corrected t.", model.corrected_t),
            ("watched_evidence", "A watched model's evidence in the anytime test.", Some(model.evidence)),
            ("watched_stopped", "Whether a watched model has ceased to have values.", Some(f64::from(model.stopped))),
        ];
        for (name, help, value) in figures {
            gauges.set(name, help, &labels, value);
        }
        for status in EdgeStatus::ALL {
            let labels = [labels[0], labels[1], ("status", status.name())];
            let help = "Whether a watched model is an edge of this status.";
            gauges.set("watched_edge", help, &labels, f64::from(model.edge == Some(status)));
        }
    }
}

fn add_audit(gauges: &mut Gauges, [search, audit]: [(&str, &str); 2], result: &AuditResult, disclosure: Disclosure) {
    for (test, p) in labelled_pvalues(result, disclosure).into_iter().take(LABELLED_RESULTS) {
        gauges.set("audit_pvalue", "A p-value from an audit.", &[search, audit, ("test", &test)], p);
    }
    if let AuditResult::ConfidenceSet(set) = result {
        gauges.set("confidence_set_models", "Models in the confidence set.", &[search], set.included.len() as f64);
    }
    if let AuditResult::Overfitting(overfitting) = result {
        let help = "The chance that the best Sharpe ratio is above what the search would find by luck.";
        gauges.set("deflated_sharpe", help, &[search], overfitting.deflated_sharpe);
        let help = "How often the best model of half the rows is at or below the median in the rest.";
        gauges.set("overfitting_probability", help, &[search], overfitting.pbo);
    }
    if let AuditResult::WalkForward(walk_forward) = result {
        for picking in &walk_forward.picks {
            let labels = [search, ("top", &picking.top.to_string())];
            gauges.set(
                "walk_forward_advantage",
                "What the leaders earned after they were picked.",
                &labels,
                picking.advantage,
            );
            gauges.set(
                "walk_forward_promised",
                "What the leaders had shown when they were picked.",
                &labels,
                picking.promised,
            );
        }
    }
    if let AuditResult::Subsampling(subsampling) = result {
        for interval in subsampling.intervals.iter().take(LABELLED_RESULTS) {
            for (bound, value) in [("lower", interval.lower), ("slope", interval.slope), ("upper", interval.upper)] {
                let labels = [search, ("horizon", &interval.horizon.to_string()), ("bound", bound)];
                gauges.set("subsampling_slope", "The predictive slope and its symmetric interval.", &labels, value);
            }
        }
    }
}

/// An audit's p-values, each with its `test` label.
fn labelled_pvalues(result: &AuditResult, disclosure: Disclosure) -> Vec<(String, f64)> {
    match result {
        AuditResult::Refit(refit) => vec![("refit".into(), refit.pvalue)],
        AuditResult::Subsampling(subsampling) => vec![("joint".into(), subsampling.joint.pvalue)],
        AuditResult::MaxR2(mined) => mined.sizes.iter().map(|(size, result)| (size.clone(), result.pvalue)).collect(),
        AuditResult::Augmentation(models) => {
            let of_models = models.iter().take(LABELLED_RESULTS).enumerate().flat_map(|(index, (id, result))| {
                let id = if disclosure == Disclosure::Everything { shorten(id, 200) } else { numbered(index) };
                let pvalues = &result.pvalues;
                [("gamma", pvalues.gamma), ("phi", pvalues.phi), ("relative_rmspe", pvalues.relative_rmspe)]
                    .map(|(test, p)| (format!("{test}:{id}"), p))
            });
            of_models.collect()
        }
        AuditResult::WalkForward(walk_forward) => walk_forward
            .picks
            .iter()
            .filter_map(|picking| Some((format!("top_{}", picking.top), picking.pvalue?)))
            .collect(),
        AuditResult::ConfidenceSet(_) | AuditResult::Overfitting(_) => Vec::new(),
    }
}
