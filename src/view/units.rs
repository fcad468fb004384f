//! Scores as people quote them: for a year where that has a meaning, and returns in percent.

use crate::base::numbers::figure;
use crate::results::Report;
use crate::spec::Score;

#[derive(Clone, Copy)]
pub struct Units {
    /// Unknown for a summary of the first release.
    pub score: Option<Score>,
    /// `None` unless the figures are annual.
    periods_per_year: Option<f64>,
    is_in_amounts: bool,
}

impl Units {
    pub fn of(report: &Report) -> Self {
        let score = report.comparison.as_ref().map(|comparison| comparison.score);
        Self {
            score,
            is_in_amounts: report.is_in_amounts,
            periods_per_year: report.periods_per_year.filter(|_| score.is_some_and(Score::is_of_returns)),
        }
    }

    /// The units of Sharpe ratios, whatever the search's score.
    pub fn of_sharpe_ratios(self) -> Self {
        Self { score: Some(Score::Sharpe), ..self }
    }

    /// The units of mean returns, whatever the search's score.
    pub fn of_mean_returns(self) -> Self {
        Self { score: Some(Score::MeanReturn), ..self }
    }

    pub fn periods_per_year(self) -> Option<f64> {
        self.periods_per_year
    }

    /// What a score per row is multiplied by.
    pub fn factor(self) -> f64 {
        let periods = self.periods_per_year.unwrap_or(1.0);
        if self.score == Some(Score::Sharpe) { periods.sqrt() } else { periods }
    }

    pub fn is_percent(self) -> bool {
        matches!(self.score, Some(Score::MeanReturn | Score::LogReturn | Score::Alpha | Score::Direction))
            && !self.is_in_amounts
    }

    /// A score or an advantage, given per row.
    pub fn show(self, value: impl Into<Option<f64>>) -> String {
        match value.into().map_or(f64::NAN, |value| value * self.factor()) {
            value if self.is_percent() && value.is_finite() => percent(value),
            value => figure(value),
        }
    }

    /// Such as "annual Sharpe ratio" or "mean return per row".
    pub fn score_name(self) -> String {
        match self.score {
            Some(Score::Sharpe) => self.qualify("Sharpe ratio"),
            Some(Score::MeanReturn) => self.qualify("mean return"),
            Some(Score::LogReturn) => self.qualify("log return"),
            Some(Score::Alpha) => self.qualify("alpha"),
            Some(score) if score.is_correlation() => format!("mean {}", score.in_words()),
            Some(Score::Direction) => "share of right calls".into(),
            _ => self.qualify("score"),
        }
    }

    /// What the rows' scores are called, such as "log returns".
    pub fn row_name(self) -> &'static str {
        match self.score {
            Some(Score::MeanReturn | Score::Sharpe) => "returns",
            Some(Score::LogReturn) => "log returns",
            Some(Score::Alpha) => "returns beyond the factors",
            Some(Score::Ic) => "ICs",
            Some(Score::RankIc) => "rank ICs",
            _ => "scores",
        }
    }

    /// What a running sum of scores is multiplied by. That of a Sharpe ratio is in the standard deviations of a
    /// row, and is shown in those of a year.
    pub fn sum_factor(self) -> f64 {
        if self.score == Some(Score::Sharpe) { self.factor().recip() } else { 1.0 }
    }

    pub fn sums_are_shares(self) -> bool {
        self.is_percent() && self.score.is_some_and(Score::is_of_returns)
    }

    /// The unit of a running sum of scores, as the end of a title.
    pub fn sum_unit(self) -> &'static str {
        match (self.score, self.periods_per_year) {
            (Some(Score::Sharpe), Some(_)) => ", in annual standard deviations",
            (Some(Score::Sharpe), None) => ", in standard deviations",
            _ => "",
        }
    }

    pub fn advantage_name(self) -> String {
        self.qualify("advantage")
    }

    fn qualify(self, name: &str) -> String {
        if self.periods_per_year.is_some() { format!("annual {name}") } else { format!("{name} per row") }
    }
}

pub fn percent(share: f64) -> String {
    format!("{}%", figure(100.0 * share))
}
