//! A portfolio's weights, by asset.

use std::sync::Arc;

use serde::{Serialize, Serializer};

use crate::expr::Panel;

#[derive(Clone, Debug)]
pub struct Weights {
    pub panel: Arc<Panel>,
    /// The weights, in the order of the panel's assets.
    pub values: Vec<f64>,
}

impl Weights {
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("weights are plain data")
    }

    /// The assets whose weights are not zero.
    pub fn held(&self) -> impl Iterator<Item = (&str, f64)> {
        let all = self.panel.assets().iter().map(String::as_str).zip(self.values.iter().copied());
        all.filter(|&(_, weight)| weight != 0.0)
    }
}

impl PartialEq for Weights {
    fn eq(&self, other: &Self) -> bool {
        self.held().eq(other.held())
    }
}

impl Serialize for Weights {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.held())
    }
}
