//! The `input` table: what a file leaves unsaid. Flags and a request's query have the same keys.

use jiff::tz::{Offset, TimeZone};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::decode::{List, Text, decode};
use crate::base::error::{Error, Result, fault};
use crate::base::time::{DateOrder, SECOND, parse_clock};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Decimal {
    Point,
    Comma,
}

/// The period for which each time stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Every {
    Day,
    Week,
    Month,
    Quarter,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct InputSettings {
    /// The column that tells a long table's series apart.
    pub key: Option<String>,
    /// What a table with a column for each asset holds. Empty for none.
    pub field: Option<String>,
    /// The column names of a file that has none.
    pub header: List<String>,
    /// Further spellings and codes of a missing value.
    pub missing: List<Text>,
    pub percent: List<String>,
    /// Columns of text to keep as groups, though no formula uses them yet.
    pub groups: List<String>,
    pub timezone: Option<String>,
    pub every: Option<Every>,
    pub skip_last: Option<bool>,
    /// A name, or a number from 1.
    pub sheet: Option<Text>,
    pub date_order: Option<DateOrder>,
    /// A `strptime` format, "yyyyq", or "integer" for times that only look like dates.
    pub time_format: Option<String>,
    pub decimal: Option<Decimal>,
    pub delimiter: Option<char>,
    pub encoding: Option<String>,
    pub ignore: List<String>,
}

/// A name such as America/New_York, or an offset such as +09:00.
pub fn time_zone(name: &str) -> Option<TimeZone> {
    let offset = || parse_clock(&format!("00:00 {name}"))?.1.filter(|_| name.contains(['+', '-']));
    let fixed = || Offset::from_seconds((offset()? / SECOND) as i32).ok().map(TimeZone::fixed);
    TimeZone::get(name).ok().or_else(fixed)
}

impl InputSettings {
    /// Every key, with its value.
    fn entries(&self) -> Map<String, Value> {
        let Ok(Value::Object(entries)) = serde_json::to_value(self) else { unreachable!("settings are plain data") };
        entries
    }

    fn given(&self) -> impl Iterator<Item = (String, Value)> {
        self.entries()
            .into_iter()
            .filter(|(_, value)| !value.is_null() && value.as_array().is_none_or(|list| !list.is_empty()))
    }

    pub fn keys() -> Vec<String> {
        Self::default().entries().into_iter().map(|(key, _)| key).collect()
    }

    /// These settings, with the keys that `others` give in their place.
    pub fn overridden_by(&self, others: &Self) -> Self {
        if *others == Self::default() {
            return self.clone();
        }
        Self::deserialize(Value::from_iter(self.given().chain(others.given()))).expect("both are valid")
    }

    /// The settings as the pairs of a query.
    pub fn to_pairs(&self) -> Vec<(String, String)> {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        let joined = |value: &Value| {
            value.as_array().map_or_else(|| text(value), |list| Vec::from_iter(list.iter().map(text)).join(","))
        };
        self.given().map(|(key, value)| (key, joined(&value))).collect()
    }

    /// From the pairs of a query, in which a list has commas or repeats its key.
    pub fn from_pairs(pairs: Vec<(String, String)>) -> Result<Self> {
        let mut entries = Self::default().entries();
        for (key, text) in pairs {
            let is_flag = key == "skip_last";
            match entries.entry(key).or_insert(Value::Null) {
                Value::Array(list) => list.extend(text.split(',').map(Value::from)),
                value if is_flag => *value = text.parse::<bool>().map_or(text.into(), Value::from),
                value => *value = text.into(),
            }
        }
        let mut problems = Vec::new();
        let settings: Self = decode(entries.into(), &mut problems);
        problems.extend(settings.problems());
        Error::all(problems).map(|()| settings)
    }

    /// A config may give them as one text with commas, as a flag does.
    pub fn header_names(&self) -> Vec<String> {
        let names = match &self.header[..] {
            [line] => line.split(',').collect(),
            names => Vec::from_iter(names.iter().map(String::as_str)),
        };
        names.into_iter().map(|name| name.trim().into()).collect()
    }

    pub fn zone(&self) -> Option<TimeZone> {
        time_zone(self.timezone.as_ref()?)
    }

    pub fn problems(&self) -> Vec<Error> {
        let is_known = |label: &String| encoding_rs::Encoding::for_label(label.as_bytes()).is_some();
        let checks = [
            (self.field.as_ref().is_none_or(|field| !field.contains(['[', ']'])), "field: may not have brackets"),
            (self.delimiter.is_none_or(|c| c.is_ascii()), "delimiter: must be one ASCII character"),
            (
                self.encoding.as_ref().is_none_or(is_known),
                "encoding: unknown; use a name such as \"windows-1250\" or \"shift_jis\"",
            ),
            (
                self.timezone.is_none() || self.zone().is_some(),
                "timezone: unknown; use a name such as \"America/New_York\", or an offset such as \"+09:00\"",
            ),
        ];
        checks.into_iter().filter(|(holds, _)| !holds).map(|(_, message)| fault!(Invalid, "input.{message}")).collect()
    }
}
