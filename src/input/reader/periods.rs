//! What `input.every` makes of each of a search's columns.

use jiff::tz::TimeZone;

use super::Reader;
use crate::base::frame::Frame;
use crate::base::names::listed;
use crate::base::numbers::counted;
use crate::expr::PanelName;
use crate::input::periods::{Aggregate, Periods};
use crate::spec::{Kind, ModelSpec};

impl Reader {
    pub(in crate::input) fn periods(&self) -> Option<Periods> {
        Some(Periods { every: self.settings.every?, zone: self.settings.zone().unwrap_or(TimeZone::UTC) })
    }

    /// Returns compound and flows add up, where the search takes a column itself for such. A formula's columns could
    /// be anything, and keep their last values as prices do.
    pub(in crate::input) fn aggregate_of(&self, name: &str) -> Aggregate {
        let definition = &self.spec.definition;
        let field = PanelName::parse(name).map_or(name, |name| name.field);
        let is_it =
            |text: &str| [name, field].iter().any(|name| text.trim().trim_matches('`').eq_ignore_ascii_case(name));
        let models = || self.all_declarations().chain([&definition.benchmark]);
        let is_its_returns = |model: &ModelSpec| model.returns.as_ref().is_some_and(|text| is_it(&text.0));
        let is_traded =
            || definition.target.as_deref().is_some_and(is_it) && models().any(|model| model.kind().is_decision());
        if models().filter_map(ModelSpec::flows).any(is_it) {
            Aggregate::Sum
        } else if self.kind_of(name) == Some(Kind::Returns)
            || self.stored_returns.contains(name)
            || self.stored_returns.contains(field)
            || models().any(is_its_returns)
            || definition.risk_free.iter().chain(&definition.factors).any(|text| is_it(text))
            || is_traded()
        {
            Aggregate::Compound
        } else {
            Aggregate::Last
        }
    }

    /// How lines with one time become one row, by column. `None` if they must agree.
    pub(in crate::input) fn aggregate_of_repeats(&self, name: &str) -> Option<Aggregate> {
        self.settings.every.map(|_| self.aggregate_of(name))
    }

    /// Says what became of a frame's columns, if any had several values in a period.
    pub(in crate::input) fn note_on_periods(&self, before: &Frame, after: &Frame) -> Option<String> {
        let count = |frame: &Frame| frame.values.iter().filter(|value| !value.is_nan()).count();
        let fates = [
            (Aggregate::Compound, "were compounded"),
            (Aggregate::Sum, "were summed"),
            (Aggregate::Last, "kept their last"),
        ];
        let fate = |(aggregate, words): (Aggregate, &str)| {
            let names = Vec::from_iter(after.names.iter().filter(|name| self.aggregate_of(name) == aggregate));
            (!names.is_empty()).then(|| format!("the values of {} {words}", listed(names)))
        };
        (count(after) < count(before)).then(|| {
            let fates = Vec::from_iter(fates.into_iter().filter_map(fate)).join("; ");
            format!("input.every made {} of {}: {fates}.", counted(after.len(), "row"), before.len())
        })
    }
}
