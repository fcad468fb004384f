//! The settings that a journal holds, and how a config differs from them.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::base::error::{Result, fault};
use crate::search::Delivery;
use crate::spec::decode::as_json;
use crate::spec::{Definition, SearchSpec};

/// The settings under which the whole journal is replayed. The last such record counts.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredSettings {
    #[serde(with = "as_json")]
    definition: Definition,
    /// Features as a rebuild redefined them.
    features: IndexMap<String, String>,
    /// The features that a rebuild introduced, which count as declared from the start.
    introduced: Vec<String>,
}

/// The settings that a config asks for.
pub struct Requested {
    pub settings: StoredSettings,
    pub differences: Differences,
}

/// How a config differs from a stored search, in words. Only a rebuild accepts any.
#[derive(Default)]
pub struct Differences(Vec<String>);

impl Differences {
    pub fn between(definition: &Definition, features: &IndexMap<String, String>, spec: &SearchSpec) -> Self {
        let mut differences = Vec::new();
        differ("", &json!(definition), &json!(spec.definition), &mut differences);
        for (name, text) in &spec.features {
            if let Some(before) = features.get(name).filter(|before| *before != text) {
                differences.push(format!("features.{name} was {}, and is now {}", json!(before), json!(text)));
            }
        }
        Self(differences)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn refuse(&self) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        Err(fault!(
            Conflict,
            "the config differs from the stored search: {}. Restore it, or start with --rebuild to rescore everything from the journal",
            self.0.join("; ")
        ))
    }
}

impl StoredSettings {
    pub fn definition(&self) -> &Definition {
        &self.definition
    }

    pub fn features(&self) -> &IndexMap<String, String> {
        &self.features
    }

    /// Gives a replayed entry the features of a rebuild, beside those that are `declared` so far.
    pub fn amend(&self, entry: &mut Delivery, declared: &IndexMap<String, String>) {
        let introduced = self.introduced.iter().filter(|name| !declared.contains_key(*name));
        entry.features.extend(introduced.map(|name| (name.clone(), String::new())));
        for (name, text) in &mut entry.features {
            if let Some(redefined) = self.features.get(name) {
                text.clone_from(redefined);
            }
        }
    }
}

impl Requested {
    /// `features` are all those of the journal, as they were last defined.
    pub fn new(spec: &SearchSpec, stored: Option<&StoredSettings>, features: &IndexMap<String, String>) -> Self {
        let definition = spec.definition.clone();
        let Some(stored) = stored else {
            let settings = StoredSettings { definition, features: IndexMap::new(), introduced: Vec::new() };
            return Self { settings, differences: Differences::default() };
        };
        let mut settings = StoredSettings { definition, ..stored.clone() };
        let differences = Differences::between(&stored.definition, features, spec);
        for (name, text) in &spec.features {
            if features.get(name).is_some_and(|before| before != text) {
                settings.features.insert(name.clone(), text.clone());
            }
        }
        // A new target or benchmark may use a new feature.
        if !differences.is_empty() {
            for (name, text) in spec.features.iter().filter(|(name, _)| !features.contains_key(*name)) {
                settings.features.insert(name.clone(), text.clone());
                settings.introduced.push(name.clone());
            }
        }
        Self { settings, differences }
    }
}

fn differ(path: &str, stored: &Value, now: &Value, differences: &mut Vec<String>) {
    match stored.as_object().zip(now.as_object()).filter(|_| matches!(path, "" | "bootstrap")) {
        Some((before, after)) => {
            for key in before.keys().chain(after.keys().filter(|key| !before.contains_key(*key))) {
                differ(format!("{path}.{key}").trim_start_matches('.'), &stored[key], &now[key], differences);
            }
        }
        None if stored != now => differences.push(format!("{path} was {stored}, and is now {now}")),
        None => {}
    }
}
