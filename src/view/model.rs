//! One model's view.

use super::audience::Audience;
use super::chart::POINTS;
use super::html::{Medium, View, escape, paragraph, table};
use super::judgement::verdict_on;
use super::model_charts::{Course, across_the_split, drawdown_name};
use super::search::{section_class, tile};
use super::signal_charts::{STRETCHES, ic_over_time, quantile_returns};
use super::units::{Units, percent};
use super::verdict::Verdict;
use super::words::{capitalised, moment, optional};
use crate::base::error::Result;
use crate::base::names::shorten;
use crate::base::numbers::{counted, figure, grouped};
use crate::results::{Figures, ModelDetail, ModelResult, Performance, Report, SignalRecord};
use crate::scores::OwnRecord;

pub struct ModelView<'a> {
    pub(super) report: &'a Report,
    pub(super) result: ModelResult,
    record: Option<OwnRecord>,
    performance: Performance,
    training: Option<Performance>,
    signal: Option<SignalRecord>,
    edge_threshold: f64,
    discoveries: usize,
}

impl<'a> ModelView<'a> {
    /// This takes a pass over the history.
    pub fn new(report: &'a Report, detail: ModelDetail) -> Result<Self> {
        let ModelDetail { result, record, snapshot, training, edge_threshold, discoveries } = detail;
        let training = training.map(|training| training.performance(POINTS)).transpose()?;
        let performance = snapshot.performance(POINTS)?;
        Ok(Self {
            report,
            result,
            record,
            performance,
            training,
            signal: snapshot.signal_record(STRETCHES)?,
            edge_threshold,
            discoveries,
        })
    }

    pub fn render(&self, medium: Medium, audience: &Audience) -> View {
        let verdict = self.verdict();
        let parts = [
            format!("<h2>{} / {}</h2>", medium.search_link(&self.report.search), escape(&self.result.id)),
            verdict.render(self.report, audience),
            self.likeness(medium),
            format!(r#"<p><code class="definition">{}</code></p>"#, escape(&self.result.definition)),
            paragraph("facts", &self.registration()),
            self.periods(),
            format!(r#"<div class="charts">{}</div>"#, self.charts()),
            self.statistics(),
            self.betas(),
            self.weights(),
        ];
        let html = format!(r#"<section class="{}">{}</section>"#, section_class(self.report), parts.concat());
        View::new(&format!("{} · {}", shorten(&self.result.id, 60), self.report.search), html)
    }

    fn verdict(&self) -> Verdict {
        verdict_on(self.report, &self.result, self.record, self.discoveries)
    }

    fn likeness(&self, medium: Medium) -> String {
        let link = |id: &String| medium.model_link(&self.report.search, id);
        let sentence = |id| {
            format!(r#"<p class="size">It is much the same idea as {}, which has a higher corrected t.</p>"#, link(id))
        };
        let repeat =
            |id| format!(r#"<p class="size">It repeats {}: their advantages are the same in every row.</p>"#, link(id));
        let flat = || self.result.flat.then(|| paragraph("size", "It has never had a position or a value."));
        flat()
            .or(self.result.duplicate_of.as_ref().map(repeat))
            .or(self.result.like.as_ref().map(sentence))
            .unwrap_or_default()
    }

    fn registration(&self) -> String {
        match self.performance.registered_after.map(|time| moment(self.report, time)) {
            Some(time) => format!("Registered after the row of {time}. Only later rows count as evidence for an edge."),
            None => "Registered before the first row, so all rows count as evidence for an edge.".into(),
        }
    }

    fn periods(&self) -> String {
        let performance = &self.performance;
        let units = Units::of(self.report);
        let both = performance.overall.filter(|_| performance.before.is_some() && performance.after.is_some());
        let periods = [
            ("Before registration", performance.before),
            ("Since registration", performance.after),
            ("All rows", both),
        ];
        let periods = Vec::from_iter(periods.into_iter().filter_map(|(name, figures)| Some((name, figures?))));
        let row = |name: String, cell: &dyn Fn(&Figures) -> String| {
            Vec::from_iter([name].into_iter().chain(periods.iter().map(|(_, figures)| cell(figures))))
        };
        let drawdown = if performance.compounds { percent } else { figure };
        let rows = [
            row("Own rows".into(), &|figures| grouped(figures.rows)),
            row(capitalised(&units.score_name()), &|figures| units.show(figures.score)),
            row("The benchmark's".into(), &|figures| units.show(figures.benchmark)),
            row("Advantage".into(), &|figures| units.show(figures.score - figures.benchmark)),
            row(format!("Deepest {}", drawdown_name(performance)), &|figures| drawdown(figures.deepest_drawdown)),
        ];
        let head = Vec::from_iter([""].into_iter().chain(periods.iter().map(|&(name, _)| name)));
        table("periods", &head, rows.into_iter().filter(|_| !periods.is_empty()))
    }

    fn charts(&self) -> String {
        let split =
            self.training.as_ref().and_then(|training| across_the_split(self.report, training, &self.performance));
        let split = split.unwrap_or_default();
        let Some(course) = Course::new(self.report, &self.result.id, &self.performance) else { return split };
        let evidence = course.evidence(self.edge_threshold).unwrap_or_default();
        let of_signal = self
            .signal
            .as_ref()
            .map(|record| ic_over_time(self.report, record) + &quantile_returns(self.report, record));
        [
            split,
            course.beside_benchmark(),
            course.advantage("Its"),
            of_signal.unwrap_or_default(),
            course.drawdown(),
            evidence,
        ]
        .concat()
    }

    fn statistics(&self) -> String {
        let result = &self.result;
        let units = Units::of(self.report);
        let needed = format!("an edge needs {}", figure(self.edge_threshold));
        // Where the prior leaves next to nothing of an advantage, the remainder is too small to be worth its digits.
        let negligible = 1e-4 * result.own_advantage().unwrap_or_default().abs();
        let shrunken = result.shrunken.map(|left| if left.abs() < negligible { 0.0 } else { left });
        let tiles = [
            tile("", "Evidence now", &figure(result.evidence), &needed),
            tile(
                "",
                "Corrected t",
                &optional(result.corrected_t),
                &format!("{} before the correction", optional(result.t)),
            ),
            tile("", "Naive p", &optional(result.naive_pvalue), "as if it were the only model"),
            tile("", "q-value", &optional(result.q_value), "the false share of the discoveries down to it"),
            tile(
                "",
                "Shrunken",
                &units.show(shrunken),
                &format!("the {} to expect, without decay", units.advantage_name()),
            ),
            tile("", "Missing", &grouped(result.missing), "scored rows without a value"),
        ];
        let turnover = result
            .turnover
            .map(|turnover| tile("", "Turnover", &percent(turnover), "of the capital is traded in a row"));
        let training = result.training_advantage.map(|advantage| {
            let note = format!("with an {} of {}", units.advantage_name(), units.show(advantage));
            tile("", "Training t", &optional(result.training_t), &note)
        });
        let further = String::from_iter(turnover.into_iter().chain(training));
        format!(r#"<dl class="pvalues">{}{further}</dl>"#, tiles.concat())
    }

    fn betas(&self) -> String {
        let Some(betas) = self.result.betas() else { return String::new() };
        let rows = betas.map(|(factor, beta)| vec![escape(factor), figure(beta)]);
        let note = "over all its own rows; the curves and periods above leave out the first, which only train";
        format!("<h3>Betas <small>{note}</small></h3>{}", table("periods", &["Factor", "Beta"], rows))
    }

    /// A portfolio's, from the longest to the shortest.
    fn weights(&self) -> String {
        let Some(weights) = self.result.weights() else { return String::new() };
        let mut weights = Vec::from_iter(weights);
        weights.sort_by(|a, b| b.1.total_cmp(&a.1));
        let side =
            |is_long: bool| weights.iter().map(|&(_, weight)| weight).filter(move |&weight| (weight > 0.0) == is_long);
        let [long, short] = [true, false].map(|is_long| {
            format!("{} in {}", percent(side(is_long).sum::<f64>().abs()), counted(side(is_long).count(), "asset"))
        });
        let rows = weights.iter().map(|&(asset, weight)| vec![escape(asset), percent(weight)]);
        format!(
            "<details><summary>Latest weights: long {long}, short {short}</summary>{}</details>",
            table("periods", &["Asset", "Weight"], rows)
        )
    }
}
