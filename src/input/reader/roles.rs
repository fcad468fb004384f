//! What a search will make of a column, and the columns of numbers that are no data.

use super::Reader;
use crate::base::glob::matches_any;
use crate::base::names::Names;
use crate::expr::{PanelName, names_in};
use crate::input::table::headers::{COUNTERS, is_numbered_key, name_rank, plain};
use crate::spec::{Kind, ModelSpec, Score};

/// Fewer whole numbers than this may well be in order by chance.
const FEWEST_COUNTED: usize = 8;

impl Reader {
    pub(super) fn all_declarations(&self) -> impl Iterator<Item = &ModelSpec> {
        self.spec.models.iter().chain(&self.declarations)
    }

    /// Every formula that the reader knows of.
    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        let definition = &self.spec.definition;
        let of_models = self.all_declarations().chain([&definition.benchmark]).flat_map(ModelSpec::texts);
        let shared = definition.target.iter().chain(&definition.risk_free).chain(&definition.factors);
        of_models.chain(shared.chain(self.spec.features.values()).map(String::as_str))
    }

    /// The kind of model that a column will become, if any.
    pub(in crate::input) fn kind_of(&self, name: &str) -> Option<Kind> {
        let mut globs = self.all_declarations().filter_map(|model| model.columns.as_ref());
        let mut matched = || globs.find(|columns| covers(&columns.of, name) && !covers(&columns.except, name));
        self.kind.or_else(|| matched()?.kind)
    }

    /// Whether the count of models or assets depends on a column.
    pub(in crate::input) fn is_tried(&self, name: &str) -> bool {
        let mut globs = self.all_declarations().filter_map(|model| model.subsets.as_ref());
        self.kind_of(name).is_some()
            || self.is_of_asset(name)
            || globs.any(|subsets| covers(&subsets.of, name) && !covers(&subsets.except, name))
    }

    /// Whether a column is stored, or asked for by its own name.
    pub(in crate::input) fn is_named(&self, name: &str) -> bool {
        let mut globs = self.all_declarations().flat_map(|model| &model.columns).flat_map(|columns| &*columns.of);
        self.is_needed(name) || globs.any(|glob| glob.eq_ignore_ascii_case(name))
    }

    /// Whether a column must keep its name, since it is stored or an expression reads it.
    pub(in crate::input) fn is_needed(&self, name: &str) -> bool {
        let is_meant = |used: &str| {
            used.eq_ignore_ascii_case(name)
                || PanelName::parse(used).is_some_and(|of| of.field.eq_ignore_ascii_case(name))
        };
        self.is_stored(name)
            || self.texts().any(|text| names_in(text, self.limits.sizes().depth).into_iter().any(is_meant))
    }

    /// What a column of numbers is, if it would become a model and is none. `others` are its table's names.
    pub(in crate::input) fn no_data(
        &self,
        name: &str,
        values: &[f64],
        others: &Names,
        is_field: bool,
    ) -> Option<&'static str> {
        let is_whole = || values.iter().all(|value| value.fract() == 0.0);
        let is_forecast = || self.kind_of(name) == Some(Kind::Forecast);
        let plain = plain(name);
        let what = match plain.as_str() {
            "cutoff" | "fold" | "split" | "horizon" if is_whole() => "a label of a cross-validation",
            "year" | "quarter" | "month" | "week" | "day" | "weekday" | "hour" | "minute" if is_whole() => {
                "a part of the time"
            }
            _ if is_numbered_key(&plain) && is_whole() => "an identifier",
            _ if name_rank(&plain) >= 2 && values.iter().all(|&value| value >= 1e7) && is_whole() => "a time",
            _ if is_whole() && self.counts_rows(&plain, values) => "a row counter",
            // Under a quantile score a bound is just what is to be judged.
            _ if is_bound(name, others)
                && is_forecast()
                && !matches!(self.spec.definition.score, Score::Quantile(_)) =>
            {
                "the bound of an interval"
            }
            _ => return None,
        };
        // One more field would change the names of all, or be one more asset.
        ((is_field || self.kind_of(name).is_some()) && !self.is_named(name)).then_some(what)
    }

    /// Whether a column of whole numbers counts the rows.
    fn counts_rows(&self, plain_name: &str, values: &[f64]) -> bool {
        let is_ordered = values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b);
        let has_telling_name = COUNTERS.contains(&plain_name)
            || ["unnamed", "level0", "rownum"].iter().any(|start| plain_name.starts_with(start));
        if has_telling_name
            && values.iter().all(|&value| value >= 0.0)
            && (is_ordered || values.iter().any(|&value| value > 2.0))
        {
            return true;
        }
        let unit_steps = values.windows(2).filter(|pair| (pair[0] - pair[1]).abs() == 1.0).count();
        if values.len() < FEWEST_COUNTED {
            // The next few rows of a feed whose counter was left out before.
            let stored = self.history.len() as f64;
            return stored >= FEWEST_COUNTED as f64
                && is_ordered
                && unit_steps + 1 == values.len()
                && (values[0] - stored).abs() <= values.len() as f64;
        }
        // Rows may have been dropped since they were numbered, or sorted.
        (is_ordered && 2 * unit_steps >= values.len()) || is_shuffled_count(values)
    }
}

/// Whether any of the `globs` matches a column, or the field of one that is named `field[key]`.
fn covers(globs: &[String], name: &str) -> bool {
    matches_any(globs, name) || PanelName::parse(name).is_some_and(|name| matches_any(globs, name.field))
}

fn is_shuffled_count(values: &[f64]) -> bool {
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    let mut seen = vec![false; values.len()];
    values.iter().all(|value| seen.get_mut((value - least) as usize).is_some_and(|seen| !std::mem::replace(seen, true)))
}

/// Whether a name is like `ETS-lo-80` or `yhat_upper`, beside the other bound.
fn is_bound(name: &str, others: &Names) -> bool {
    const SIDES: [[&str; 2]; 4] = [["lo", "hi"], ["lower", "upper"], ["Lo", "Hi"], ["Lower", "Upper"]];
    let opposite =
        |word: &str| SIDES.iter().find_map(|sides| Some(sides[1 - sides.iter().position(|side| *side == word)?]));
    let partner = |side: &str| {
        let opposite = opposite(side)?;
        name.rsplit_once(side).map(|(before, after)| format!("{before}{opposite}{after}"))
    };
    name.split(|c: char| !c.is_alphabetic()).filter_map(partner).any(|partner| others.contains(&partner))
}
