//! Decodes settings so that every bad key is reported, by its path, and not only the first.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value};

use crate::base::error::{Error, fault};
use crate::base::names::{excerpt, shorten, suggest};

/// Decodes what is valid of `value` into a type whose fields all have defaults.
pub fn decode<T: DeserializeOwned + Default>(mut value: Value, problems: &mut Vec<Error>) -> T {
    drop_nulls(&mut value);
    let Value::Object(map) = &mut value else {
        problems.push(fault!(Invalid, "expected a table of keys, found {}", excerpt(&value.to_string())));
        return T::default();
    };
    if let Ok(whole) = T::deserialize(&*map) {
        return whole;
    }
    prune::<T>(&mut Vec::new(), map, problems);
    T::deserialize(&value).unwrap_or_else(|error| {
        problems.push(fault!(Invalid, "{error}"));
        T::default()
    })
}

fn drop_nulls(value: &mut Value) {
    if let Value::Object(map) = value {
        map.retain(|_, entry| !entry.is_null());
        for entry in map.values_mut() {
            drop_nulls(entry);
        }
    }
}

/// Tries each key alone, and removes and reports those that fail.
fn prune<T: DeserializeOwned>(path: &mut Vec<String>, map: &mut Map<String, Value>, problems: &mut Vec<Error>) {
    let attempt = |path: &[String], value: Value| {
        let alone = path.iter().rev().fold(value, |inner, key| Map::from_iter([(key.clone(), inner)]).into());
        T::deserialize(alone).err()
    };
    map.retain(|key, value| {
        path.push(key.clone());
        let keep = match (attempt(path, value.clone()), value) {
            (None, _) => true,
            (Some(_), Value::Object(inner)) if attempt(path, Map::new().into()).is_none() => {
                prune::<T>(path, inner, problems);
                true
            }
            (Some(error), _) => {
                problems.push(fault!(Invalid, "{}: {}", excerpt(&path.join(".")), explain(&error.to_string())));
                false
            }
        };
        path.pop();
        keep
    });
}

/// Turns serde's list of expected names into a suggestion, and its type names into plain words.
pub fn explain(message: &str) -> String {
    for (prefix, what) in [("unknown field `", "key"), ("unknown variant `", "value")] {
        if let Some((name, expected)) = message.strip_prefix(prefix).and_then(|rest| rest.rsplit_once("`, expected")) {
            return format!(
                "unknown {what} `{}`; {}",
                excerpt(name),
                suggest(name, expected.split('`').skip(1).step_by(2))
            );
        }
    }
    let plain = [("usize", "a whole number"), ("u64", "a whole number"), ("f64", "a number"), ("a sequence", "a list")];
    let reworded = plain.iter().find_map(|(rust, words)| Some(format!("{}{words}", message.strip_suffix(rust)?)));
    shorten(reworded.as_deref().unwrap_or(message), 240)
}

pub fn toml_to_json(value: toml::Value) -> Value {
    match value {
        toml::Value::String(text) => text.into(),
        toml::Value::Integer(number) => number.into(),
        toml::Value::Float(number) if number.is_finite() => number.into(),
        toml::Value::Float(number) => number.to_string().into(),
        toml::Value::Boolean(flag) => flag.into(),
        toml::Value::Datetime(time) => time.to_string().into(),
        toml::Value::Array(items) => items.into_iter().map(toml_to_json).collect(),
        toml::Value::Table(table) => Value::Object(table.into_iter().map(|(k, v)| (k, toml_to_json(v))).collect()),
    }
}

/// A list that may also be written as its only item.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct List<T>(pub Vec<T>);

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let items = match Value::deserialize(deserializer)? {
            Value::Array(items) => items,
            only => vec![only],
        };
        // Data frames store whole numbers as floats when their column has gaps.
        let whole =
            |item: &Value| item.as_f64().filter(|x| x.fract() == 0.0 && (0.0..1e15).contains(x)).map(|x| x as u64);
        let read = |item: &Value| {
            T::deserialize(item).or_else(|error| T::deserialize(Value::from(whole(item))).or(Err(error)))
        };
        items.iter().map(read).collect::<Result<_, _>>().map(Self).map_err(serde::de::Error::custom)
    }
}

impl<T> std::ops::Deref for List<T> {
    type Target = [T];
    fn deref(&self) -> &[T] {
        &self.0
    }
}

/// Text that may also be written as a bare number, as in `position = 1`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Text(pub String);

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::String(text) => Ok(Self(text)),
            Value::Number(number) => Ok(Self(number.to_string())),
            other => Err(serde::de::Error::custom(format_args!("expected text, found {other}"))),
        }
    }
}

/// Stores a field as JSON text inside a binary format, where its flexible spellings cannot be read.
pub mod as_json {
    use super::{Deserialize, DeserializeOwned, Deserializer, Serialize, Serializer};

    pub fn serialize<T: Serialize, S: Serializer>(value: &T, serializer: S) -> Result<S::Ok, S::Error> {
        serde_json::to_string(value).map_err(serde::ser::Error::custom)?.serialize(serializer)
    }

    pub fn deserialize<'de, T: DeserializeOwned, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
        serde_json::from_str(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
