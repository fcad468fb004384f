//! Audits in words and tables, for the page and the terminal alike. The JSON report has every field.

use indexmap::IndexMap;

use super::units::{Units, percent};
use super::words::{SHOWN, id_list, optional, quoted};
use crate::audit::{
    AuditResult, AugmentationResult, ConfidenceSetResult, MaxR2Result, OverfittingResult, Picking, RefitResult,
    SubsamplingResult, WalkForwardResult, numbered,
};
use crate::base::names::shorten;
use crate::base::numbers::{counted, figure, grouped};
use crate::results::{Disclosure, HIDDEN};
use crate::spec::audits::AuditKind;

/// What one run of an audit has found.
pub struct AuditAccount {
    pub kind: AuditKind,
    pub scored: usize,
    pub text: String,
    /// Its first row is its head. It may be empty.
    pub table: Vec<Vec<String>>,
    /// For the page alone, as HTML.
    pub chart: Option<String>,
}

/// What the wording depends on.
#[derive(Clone, Copy)]
pub struct Narrator {
    pub level: f64,
    pub units: Units,
    pub disclosure: Disclosure,
    /// Whether some model is absent from some scored row.
    pub has_absences: bool,
}

type Account = (String, Vec<Vec<String>>);

fn table<const N: usize>(head: [&str; N], rows: impl Iterator<Item = [String; N]>) -> Vec<Vec<String>> {
    [head.map(String::from)].into_iter().chain(rows.take(SHOWN)).map(Vec::from).collect()
}

impl AuditAccount {
    pub fn question(&self) -> &'static str {
        match self.kind {
            AuditKind::MaxR2 => "Is the best fit more than mining would give?",
            AuditKind::Refit => "Does a model still win when it is refitted on resampled data?",
            AuditKind::Augmentation => "Do the augmenting columns sharpen the forecasts?",
            AuditKind::Subsampling => "Does the regressor predict over long horizons?",
            AuditKind::ConfidenceSet => "Which models cannot be told from the best?",
            AuditKind::WalkForward => "Would funding the leaders have paid?",
            AuditKind::Overfitting => "Is the best Sharpe ratio the work of the search?",
        }
    }
}

impl Narrator {
    /// The words, and the table.
    pub fn tell(self, result: &AuditResult) -> Account {
        match result {
            AuditResult::MaxR2(result) => self.max_r2(result),
            AuditResult::Refit(result) => self.on_all_rows(self.refit(result)),
            AuditResult::Augmentation(result) => self.augmentation(result),
            AuditResult::Subsampling(result) => self.subsampling(result),
            AuditResult::ConfidenceSet(result) => self.on_all_rows(self.confidence_set(result)),
            AuditResult::Overfitting(result) => self.overfitting(result),
            AuditResult::WalkForward(result) => self.walk_forward(result),
        }
    }

    /// The account of an audit that needs the same rows for every model.
    fn on_all_rows(self, (mut text, table): Account) -> Account {
        if self.has_absences {
            text += " This audit does not use each model's own rows: a model without a value scores as the benchmark.";
        }
        (text, table)
    }

    fn knows_all(self) -> bool {
        self.disclosure == Disclosure::Everything
    }

    fn name(self, id: &str) -> String {
        if self.knows_all() { shorten(id, 80) } else { HIDDEN.into() }
    }

    fn max_r2(self, result: &MaxR2Result) -> Account {
        let sizes = || result.sizes.iter().map(|(size, result)| (size.trim_start_matches("size_"), result));
        let beyond = Vec::from_iter(sizes().filter(|(_, size)| size.pvalue <= self.level).map(|(size, _)| size));
        let text = match &beyond[..] {
            [] => "No. Mining alone could give the best R².".into(),
            sizes => {
                format!("Yes, for subsets of size {}. That is a fit in the sample, not a forecast.", sizes.join(", "))
            }
        };
        let rows = sizes().map(|(size, result)| {
            let gain = result.beside_free.as_ref().map(|beside| beside.gain.pvalue);
            [
                self.name(&result.best),
                size.into(),
                grouped(result.models),
                percent(result.r2),
                percent(result.expected_r2),
                figure(result.pvalue),
                optional(gain),
            ]
        });
        let mut table = table(["best subset", "size", "subsets", "R²", "by luck", "p", "p beside the free ones"], rows);
        if sizes().all(|(_, size)| size.beside_free.is_none()) {
            for row in &mut table {
                row.pop();
            }
        }
        (text, table)
    }

    fn refit(self, result: &RefitResult) -> Account {
        let p = figure(result.pvalue);
        let mut text = match result.superior.len() {
            0 => format!("No model is superior once estimation error is allowed for (p = {p})."),
            count => format!("Yes: {} superior, with estimation error allowed for (p = {p}).", are(count)),
        };
        if let Some(lower) = &result.lower_side {
            text += &format!(" {} worse than the benchmark.", are(lower.inferior.len()));
        }
        if !self.knows_all() {
            return (text, Vec::new());
        }
        let mut ranked = Vec::from_iter(&result.statistics);
        ranked.sort_by(|a, b| b.1.total_cmp(a.1));
        let row = |(id, &statistic): (&String, &f64)| {
            [self.name(id), figure(statistic), optional(result.stepdown_pvalues.get(id).copied())]
        };
        (text, table(["model", "statistic", "step-down p"], ranked.into_iter().take(5).map(row)))
    }

    fn augmentation(self, models: &IndexMap<String, AugmentationResult>) -> Account {
        let helped = models.values().filter(|model| model.pvalues.relative_rmspe <= self.level).count();
        let predicted = models.values().filter(|model| model.pvalues.gamma <= self.level).count();
        let mut text =
            format!("They lower the error significantly for {helped} of {}.", counted(models.len(), "model"));
        if predicted > 0 {
            text += &format!(" For {predicted}, the regressors predict those columns, which biases the forecast.");
        }
        let rows = models.iter().enumerate().map(|(index, (id, model))| {
            [
                if self.knows_all() { self.name(id) } else { numbered(index) },
                figure(model.gain.relative_rmspe),
                figure(model.pvalues.relative_rmspe),
                figure(model.pvalues.phi),
                figure(model.pvalues.gamma),
            ]
        });
        (text, table(["model", "relative error", "p: no gain", "p: irrelevant", "p: unpredictable"], rows))
    }

    fn subsampling(self, result: &SubsamplingResult) -> Account {
        let answer = if result.joint.rejected { "Yes: luck does not" } else { "No: luck could" };
        let p = figure(result.joint.pvalue);
        let confidence = percent(result.confidence);
        let text = format!(
            "{answer} explain the slopes at all horizons together (p = {p}). The intervals have {confidence} confidence."
        );
        let rows = result.intervals.iter().map(|interval| {
            [grouped(interval.horizon), figure(interval.slope), figure(interval.lower), figure(interval.upper)]
        });
        (text, table(["horizon", "slope", "from", "to"], rows))
    }

    fn confidence_set(self, result: &ConfidenceSetResult) -> Account {
        let count = format!("{} of {}", grouped(result.included.len()), grouped(result.pvalues.len()));
        let members = if self.knows_all() { format!(": {}", id_list(&result.included)) } else { String::new() };
        (format!("With {} confidence, the best is among {count}{members}.", percent(1.0 - result.level)), Vec::new())
    }

    fn walk_forward(self, result: &WalkForwardResult) -> Account {
        // Each way of picking is one more try.
        let level = self.level / result.picks.len() as f64;
        let paid = result.picks.iter().filter(|picking| picking.pvalue.is_some_and(|pvalue| pvalue <= level));
        let answer = match &Vec::from_iter(paid.map(|picking| picking.top.to_string()))[..] {
            [] => "Not by more than luck explains".into(),
            tops => format!("Yes, with the top {}", tops.join(", ")),
        };
        let mut text = format!(
            "{answer}. The leaders were chosen after {} and then every {}, on what was known by then.",
            counted(result.after, "row"),
            if result.every == 1 { "row".into() } else { counted(result.every, "row") },
        );
        if let Some(widest) = result.picks.iter().max_by_key(|picking| picking.top).filter(|_| self.knows_all()) {
            text += &format!(" The latest, best first: {}.", id_list(&widest.latest));
        }
        text.extend(result.warning.iter().map(|warning| format!(" {warning}")));
        let row = |picking: &Picking| {
            [
                format!("top {}", picking.top),
                self.units.show(picking.promised),
                self.units.show(picking.advantage),
                optional(picking.pvalue),
                picking.turnover.map_or("–".into(), percent),
            ]
        };
        let earned = format!("{} earned", self.units.advantage_name());
        (text, table(["picks", "promised", &earned, "p", "replaced at a choice"], result.picks.iter().map(row)))
    }

    fn overfitting(self, result: &OverfittingResult) -> Account {
        let units = self.units.of_sharpe_ratios();
        let subject = if self.knows_all() { quoted(&result.best) } else { "The best model".into() };
        let survives = result.deflated_sharpe.is_some_and(|chance| chance >= 1.0 - self.level);
        let answer = if survives { "Not all of it" } else { "It could be" };
        let text = format!(
            "{answer}. {subject} has the highest {}, {}, where the best of {} would show {} by luck. This is on its own returns in its {}, with no benchmark.",
            units.score_name(),
            units.show(result.sharpe),
            counted(result.trials, "trial"),
            units.show(result.expected_max_sharpe),
            counted(result.rows, "row"),
        );
        let share = |share: Option<f64>| share.map_or("–".into(), percent);
        let needed = match (result.minimum_track_record, units.periods_per_year()) {
            (None, _) => "none would do".into(),
            (Some(rows), None) => format!("{} rows", figure(rows.ceil())),
            (Some(rows), Some(periods)) => format!("{} years", figure(rows / periods)),
        };
        let rows = [
            ["Deflated Sharpe ratio: the confidence that it is above luck".into(), share(result.deflated_sharpe)],
            [
                "The same, for as many independent trials as would be as lucky".into(),
                share(result.effective_deflated_sharpe),
            ],
            [format!("The track record that would make the first {}", percent(1.0 - self.level)), needed],
            [
                "Probability of overfitting: the best of half the rows is at or below the median in the rest".into(),
                share(result.pbo),
            ],
        ];
        (text, table(["measure", "value"], rows.into_iter()))
    }
}

/// Such as "1 model is".
fn are(count: usize) -> String {
    format!("{} {}", counted(count, "model"), if count == 1 { "is" } else { "are" })
}
