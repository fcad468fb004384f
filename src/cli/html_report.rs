//! `check --report`: gathers the views of a finished check into one file.

use indexmap::IndexSet;
use rayon::prelude::*;

use super::checked::{Checked, Whole};
use crate::base::error::Result;
use crate::bootstrap::EdgeStatus;
use crate::results::{ModelResult, Report, Results};
use crate::search::Search;
use crate::view::{self, AllModels, Audience, Details, DetailsDraft, ModelView, SearchView};

/// What a search's view borrows, beyond the check itself.
struct Gathered<'a> {
    whole: &'a Whole,
    details: Details,
    models: Vec<ModelResult>,
}

fn gather(checked: &Checked) -> Result<Gathered<'_>> {
    let whole @ Whole { search, .. } = checked.whole.as_ref().expect("a search that is drawn is kept whole");
    let Results { top, best_model, .. } = search.results(10);
    let details = DetailsDraft::of(&search.part()).finish(&best_model, top)?;
    Ok(Gathered { whole, details, models: search.models() })
}

/// The views of at most `count` models.
fn model_views<'a>(
    search: &Search,
    report: &'a Report,
    models: &[ModelResult],
    count: usize,
) -> Result<Vec<ModelView<'a>>> {
    let mut ranked = Vec::from_iter(models);
    ranked.sort_by(|a, b| {
        let rank =
            |model: &ModelResult| (model.is_superior(report.level), model.is_discovery(report.level), model.tested);
        rank(b).cmp(&rank(a)).then(b.advantage.unwrap_or(0.0).total_cmp(&a.advantage.unwrap_or(0.0)))
    });
    let best = report.best.iter().map(|best| &best.id);
    let edges = EdgeStatus::ALL.into_iter().flat_map(|status| report.edges_that_are(status)).map(|edge| &edge.id);
    let ids =
        IndexSet::<&String>::from_iter(best.chain(edges).chain(ranked.into_iter().take(count).map(|model| &model.id)));
    let standings = search.part().standings();
    let details =
        Vec::from_iter(ids.into_iter().take(count).filter_map(|id| search.part().model_detail(id, &standings)));
    details.into_par_iter().map(|detail| ModelView::new(report, detail)).collect()
}

pub fn render(results: &[Checked], input: &str, drawn_models: usize, audience: &Audience) -> Result<String> {
    let gathered = results.iter().map(gather).collect::<Result<Vec<_>>>()?;
    let mut searches = Vec::new();
    let mut models = Vec::new();
    for (checked, gathered) in results.iter().zip(&gathered) {
        searches.push(SearchView {
            report: &checked.report,
            input,
            pvalue_history: &gathered.whole.pvalue_history,
            replicate_maxima: checked.summary.replicate_maxima(),
            audits: &checked.audits,
            details: Some((&gathered.details, AllModels::Embedded(&gathered.models))),
            rejections: None,
        });
        models.extend(model_views(&gathered.whole.search, &checked.report, &gathered.models, drawn_models)?);
    }
    Ok(view::file(&searches, &models, audience))
}
