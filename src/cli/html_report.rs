//! `check --report`: gathers the views of a finished check into one file.

use indexmap::IndexSet;
use rayon::prelude::*;

use super::check::Checked;
use crate::base::error::Result;
use crate::bootstrap::EdgeStatus;
use crate::search::{ModelResult, Summary};
use crate::view::{self, AllModels, Details, ModelView, POINTS, SearchView};

/// What a search's view borrows, beyond the check itself.
struct Gathered {
    details: Details,
    summary: Summary,
    models: Vec<ModelResult>,
}

fn gather(Checked { search, report, .. }: &Checked) -> Result<Gathered> {
    let best = search.best_model(report).performance(POINTS)?;
    let details = Details { running_tests: search.running_tests(POINTS), best, top: search.top(10) };
    Ok(Gathered { details, summary: search.summary(), models: search.models() })
}

/// Of at most `count` models.
fn model_views<'a>(checked: &'a Checked, models: &[ModelResult], count: usize) -> Result<Vec<ModelView<'a>>> {
    let Checked { search, report, .. } = checked;
    let mut ranked = Vec::from_iter(models);
    ranked.sort_by(|a, b| b.advantage.unwrap_or(0.0).total_cmp(&a.advantage.unwrap_or(0.0)));
    let edges = EdgeStatus::ALL.into_iter().flat_map(|status| report.edges_that_are(status)).map(|edge| &edge.id);
    let ids = IndexSet::<&String>::from_iter(edges.chain(ranked.into_iter().take(count).map(|model| &model.id)));
    let details = Vec::from_iter(ids.into_iter().take(count).filter_map(|id| search.model_detail(id)));
    details.into_par_iter().map(|detail| ModelView::new(report, detail)).collect()
}

pub fn render(results: &[Checked], drawn_models: usize) -> Result<String> {
    let gathered = results.iter().map(gather).collect::<Result<Vec<_>>>()?;
    let mut searches = Vec::new();
    let mut models = Vec::new();
    for (checked, gathered) in results.iter().zip(&gathered) {
        searches.push(SearchView {
            report: &checked.report,
            pvalue_history: &checked.pvalue_history.points,
            replicate_maxima: gathered.summary.replicate_maxima(),
            audits: &checked.audits,
            details: Some((&gathered.details, AllModels::Embedded(&gathered.models))),
            rejections: None,
        });
        models.extend(model_views(checked, &gathered.models, drawn_models)?);
    }
    Ok(view::file(&searches, &models))
}
