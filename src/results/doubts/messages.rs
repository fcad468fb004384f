//! Symptoms in words: what was seen, what it probably is, and how to put it right.

use crate::base::names::excerpt;
use crate::base::numbers::{figure, grouped};
use crate::base::time::Axis;
use crate::diagnostics::{Outlier, Symptom};
use crate::results::Fix;
use crate::spec::{Definition, Kind, Score, is_named_like_rate};

pub const NO_OVERLAP: &str = "No model has a value in any scored row. Probably the models and the benchmark are dated \
    differently, as by two time zones, or cover different periods: give them the same times, as input.every (--every) does for the starts and ends of months. If a window has yet to \
    fill, set `from` or `warmup` past it.";

#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Rows,
    /// The target, with its asset in a panel.
    Target(Option<&'a str>),
    Benchmark,
    Cash,
    Factor(&'a str),
    Column(&'a str),
    Model(&'a str),
}

impl std::fmt::Display for Subject<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Rows => f.write_str("The last row"),
            Self::Target(None) => f.write_str("The target"),
            Self::Target(Some(asset)) => write!(f, "The target of `{}`", excerpt(asset)),
            Self::Benchmark => f.write_str("The benchmark"),
            Self::Cash => f.write_str("`risk_free`"),
            Self::Factor(text) => write!(f, "The factor `{}`", excerpt(text)),
            Self::Model(id) | Self::Column(id) => write!(f, "`{}`", excerpt(id)),
        }
    }
}

pub struct Context<'a> {
    pub axis: Axis,
    pub definition: &'a Definition,
}

fn count_rows(rows: u64) -> String {
    if rows == 1 { "one row".into() } else { format!("{} rows", grouped(rows)) }
}

impl Context<'_> {
    pub fn message(&self, subject: Subject, symptom: Symptom) -> String {
        let message = self.describe(subject, symptom);
        match subject {
            Subject::Model(id) if is_named_like_rate(id) => {
                format!("{message} If it is what cash earns, give it as `risk_free` (--risk-free {}).", excerpt(id))
            }
            _ => message,
        }
    }

    /// The change that the message asks for first, if the symptom tells all that it needs.
    pub fn fix(&self, subject: Subject, symptom: Symptom) -> Option<Fix> {
        let is_of_returns = self.definition.benchmark.kind() == Kind::Returns;
        Some(match (subject, symptom) {
            (Subject::Model(id), _) if is_named_like_rate(id) && self.definition.risk_free.is_none() => {
                Fix::RiskFree(id.into())
            }
            (_, Symptom::TotalLosses { .. }) => Fix::ReadAsPercent,
            (_, Symptom::MissingCode { code, .. }) => Fix::ReadAsMissing(code),
            (_, Symptom::BadPrice { value: 0.0, .. }) => Fix::ReadAsMissing(0.0),
            (_, Symptom::Sparse { .. }) => Fix::ReadAsMonthly,
            (_, Symptom::Overlap { span }) => Fix::Horizon(span),
            (_, Symptom::BeyondWorstLoss { loss, .. }) if loss.is_finite() => {
                Fix::WorstLoss((loss * 100.0).ceil() / 100.0)
            }
            (_, Symptom::NegativeLosses { .. }) => Fix::Kind(Kind::Returns),
            (Subject::Model(_) | Subject::Benchmark, Symptom::Persistent { .. }) if is_of_returns => {
                Fix::Kind(Kind::Equity)
            }
            (Subject::Column(column), Symptom::CashBenchmark) => Fix::CashAsBenchmark(column.into()),
            (Subject::Column(column), Symptom::ExcessBenchmark) if self.definition.has_cash() => {
                Fix::Excess(column.into())
            }
            (
                Subject::Model(id),
                Symptom::Bounces { .. }
                | Symptom::NeverLoses { .. }
                | Symptom::HighSortino { .. }
                | Symptom::HighSharpe { .. },
            ) => Fix::LeaveOut(vec![id.into()]),
            _ => return None,
        })
    }

    fn describe(&self, subject: Subject, symptom: Symptom) -> String {
        let at = |time: i64| self.axis.format(time);
        match symptom {
            Symptom::Future { time } => format!(
                "{subject} is dated {}, which is yet to come. Probably that is a typo, or day and month are swapped: \
                 correct the row, or set input.date_order (--date-order). In a daemon, find its entry with `log`, and \
                 `undo` that.",
                at(time)
            ),
            Symptom::TotalLosses { rows } => format!(
                "{subject} has a return of -1 or less, a total loss, in {}. Probably the returns are in percent: \
                 list their columns in input.percent (--percent '*').",
                count_rows(rows)
            ),
            Symptom::NegativeLosses { share } => format!(
                "{subject} has a negative loss in {:.0}% of its rows. Probably these are signed errors, of which the \
                 most biased would win: give their sizes or squares, as in loss = \"abs(x)\". If they are returns, \
                 use the kind `returns` (--kind returns).",
                100.0 * share
            ),
            Symptom::HighRate { rate, is_yearly } => format!(
                "{subject} comes to {}% a {}. Probably its column is in percent, or holds a yearly rate: list it in \
                 input.percent (--percent), or divide it by the rows in a year, as in \"rate / 252\".",
                figure(100.0 * rate),
                if is_yearly { "year" } else { "row" }
            ),
            Symptom::BadPrice { value, time, count } => {
                let others =
                    if count > 1 { format!(", the first of {} such prices", grouped(count)) } else { String::new() };
                format!("{subject} is {} at {}{others}. {}", figure(value), at(time), price_remedy(value))
            }
            Symptom::Overlap { span } => format!(
                "{subject} spans {span} rows and the horizon is {}, so part of it was known when each position was \
                 taken. Set horizon = {span} (--horizon {span}), or trade a target of one row.",
                self.definition.horizon
            ),
            Symptom::Deposits { rows, first_time } => format!(
                "{subject} jumps up in {}, first at {}, as its losses never do. Probably those are deposits, which are no \
                 gains: name the column of the money paid in with `flows` (--flows).",
                count_rows(rows),
                at(first_time)
            ),
            Symptom::ErasedByCash { rate } => format!(
                "{subject} has the higher Sharpe ratio only if cash paid less than {}% a year, since any mix with cash \
                 gains on that ratio. Say what cash earned with `risk_free`: a column of rates, a rate for a year such as \
                 --risk-free 0.03, or 0 if these are excess returns already.",
                figure(100.0 * rate)
            ),
            Symptom::ExcessBenchmark => format!(
                "{subject} is the benchmark, and is named like a return over cash. It would then trail any return that \
                 includes cash. List it in `excess` (--excess), and give the rate as `risk_free` (--risk-free). If the \
                 models are excess returns too, set risk_free = 0."
            ),
            Symptom::CashBenchmark => format!(
                "{subject} is the benchmark, and is named like the return of cash, which has no Sharpe ratio. Give it as \
                 `risk_free` (--risk-free) instead: the benchmark is then cash."
            ),
            Symptom::Bounces { autocorrelation } => format!(
                "{subject} has large changes that undo each other (autocorrelation {autocorrelation:.2}), which raises \
                 their mean without any gain. Probably it is a volume or a count, and no account or price: leave it out \
                 (`except`, --except; in a daemon, `retire`)."
            ),
            Symptom::MissingCode { code, rows, first_time } => format!(
                "{subject} is {code} in {}, first at {}. Probably that is a code for a missing value: list it in \
                 input.missing (--missing={code}). A daemon takes the correction from `push --revise`.",
                count_rows(rows),
                at(first_time)
            ),
            Symptom::Outlier(outlier) => self.outlier(subject, outlier),
            Symptom::Persistent { autocorrelation } => format!(
                "{subject} has results that drift instead of scattering (autocorrelation {autocorrelation:.2}), far \
                 more than a block of {} covers. Probably it holds prices, account values, cumulative returns or a \
                 row number: score its returns with the kind `equity` (--kind equity), or leave it out (`except`, --except; in a daemon, `retire`). \
                 If they are overlapping scores, raise bootstrap.block (--block).",
                (self.definition.bootstrap.block * 100.0).round() / 100.0
            ),
            Symptom::Sparse { present, span } => format!(
                "{subject} has a value in only {} of the {} rows from its first to its last, and scores as the \
                 benchmark in the rest. Probably it is monthly beside a daily benchmark, or in another time zone: \
                 give both the same times, with input.every (--every month). If it is out of the market in those rows, write 0 there.",
                grouped(present),
                grouped(span)
            ),
            Symptom::NoOverlap => NO_OVERLAP.into(),
            Symptom::Dropped { dropped, scored } => format!(
                "{subject} has values in {} rows, of which {} are left out because the benchmark or the target has \
                 none. Probably it trades on days when they do not, and what it lost then is unseen: give them a \
                 value in every row, such as a return of 0. If they are only dated differently, set input.every (--every).",
                grouped(dropped + scored),
                grouped(dropped)
            ),
            Symptom::NeverLoses { wins } => {
                too_good(format!("{subject} is ahead of the benchmark in {}, and behind in none", count_rows(wins)))
            }
            Symptom::HighSortino { ratio } => too_good(format!(
                "{subject} has a Sortino ratio of {} per row against the benchmark, which no market offers",
                figure(ratio)
            )),
            Symptom::HighSharpe { advantage } => too_good(format!(
                "{subject} has a Sharpe ratio {} per row above the benchmark's, which no market offers",
                figure(advantage)
            )),
            Symptom::BeyondWorstLoss { loss, time } => format!(
                "{subject} trailed the benchmark by {} at {}, which is more than the `worst_loss` of {}. The anytime \
                 p-value rests on that bound. Unless the row is wrong, raise `worst_loss` (--worst-loss); a daemon \
                 then needs --rebuild.",
                figure(loss),
                at(time),
                self.definition.worst_loss.unwrap_or_default()
            ),
        }
    }

    fn outlier(&self, subject: Subject, outlier: Outlier) -> String {
        let Outlier { value, time, rows, has_more, multiple } = outlier;
        let seen = match (subject, self.definition.score) {
            (Subject::Target(_), _) => format!("is {}", figure(value)),
            (_, Score::Loss) => format!("has a loss of {}", figure(value * value.abs())),
            (_, Score::LogReturn) => format!("has a log return of {}", figure(value)),
            (Subject::Model(_), Score::Alpha) => format!("has a return beyond the factors of {}", figure(value)),
            (_, score) if score.is_of_returns() => format!("has a return of {}", figure(value)),
            _ => format!("has a forecast error of {}", figure(value)),
        };
        let extent = match rows {
            1 => format!("{} times", figure(multiple)),
            _ if has_more => format!("one of {rows} or more rows that are at least {} times", figure(multiple)),
            _ => format!("one of {rows} rows that are at least {} times", figure(multiple)),
        };
        format!(
            "{subject} {seen} at {}, {extent} its usual size. Probably that comes from a bad tick or a split: correct \
             the data or leave the cell empty, and use adjusted prices. A daemon takes the correction from \
             `push --revise`.",
            self.axis.format(time)
        )
    }
}

fn price_remedy(price: f64) -> &'static str {
    if price < 0.0 {
        return "A return across it means nothing. If the sign is a vendor's mark, as for a quote without a trade, take \
                abs(…) of the price wherever it is read. If the price can really be negative, trade its diff(…).";
    }
    if price == 0.0 {
        return "A return across it means nothing. Probably there was no trade: leave the cell empty, or list 0 in \
                input.missing (--missing 0).";
    }
    "A return across it means nothing. Correct the cell, or leave it empty."
}

fn too_good(seen: String) -> String {
    format!(
        "{seen}. Probably it uses what was not yet known, or is no strategy at all, such as a volume: lag what it \
         reads, or leave it out (`except`, --except; in a daemon, `retire`). Otherwise its large loss may be yet to come, which only a \
         `worst_loss` allows for."
    )
}
