//! The two phases of a search. Its first rows settle what the names in its expressions mean.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::names::Names;
use crate::base::time::Axis;
use crate::forecast::Protocol;

#[derive(Clone, Serialize, Deserialize)]
pub enum Phase {
    /// There are no rows, so any name may yet be a column. Models are checked and counted, and
    /// are all bound afresh when rows come.
    Provisional {
        /// The columns of the rows to come, if the owner has seen them.
        #[serde(skip)]
        expected_columns: Option<Arc<Names>>,
    },
    /// From here on, a name keeps the meaning that it was bound to.
    Settled(Settled),
}

/// What a search has once it has rows.
#[derive(Clone, Serialize, Deserialize)]
pub struct Settled {
    pub axis: Axis,
    pub protocol: Arc<Protocol>,
}

impl Phase {
    pub fn settled(&self) -> Option<&Settled> {
        match self {
            Self::Provisional { .. } => None,
            Self::Settled(settled) => Some(settled),
        }
    }
}
