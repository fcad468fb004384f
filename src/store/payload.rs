//! What the journal's records hold. This layout, and that of all it contains, is the state format.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ContentHash;
use super::files::damaged;
use super::settings::StoredSettings;
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::search::{Delivery, Entry, Provenance, Record};
use crate::spec::ModelSpec;
use crate::spec::decode::as_json;

/// A journal that began in version 1 keeps its records, so new variants go last.
#[derive(Serialize, Deserialize)]
pub enum Payload {
    FirstSettings(Box<StoredSettings>),
    FirstDelivery(FirstDelivery, Option<ContentHash>),
    Settings(Box<StoredSettings>, Provenance),
    Record(Record, Option<ContentHash>),
}

/// A delivery in version 1.
#[derive(Serialize, Deserialize)]
pub struct FirstDelivery {
    features: Vec<(String, String)>,
    /// With the number of its first row.
    series: Option<(usize, Arc<Frame>)>,
    rows: Option<Arc<Frame>>,
    #[serde(with = "as_json")]
    models: Vec<ModelSpec>,
}

/// What a payload says of the search's settings and features.
pub enum Declared {
    Settings(Box<StoredSettings>),
    Features(Vec<(String, String)>),
}

/// The start of a [`Payload`], which spares decoding its rows.
#[derive(Deserialize)]
enum PayloadStart {
    FirstSettings(Box<StoredSettings>),
    FirstDelivery(Vec<(String, String)>),
    Settings(Box<StoredSettings>),
    Record(#[expect(dead_code, reason = "it is only passed over")] Provenance, EntryStart),
}

#[derive(Deserialize)]
enum EntryStart {
    Delivery(Vec<(String, String)>),
    #[serde(other)]
    Other,
}

impl Payload {
    pub fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("a payload is plain data")
    }

    /// `journal` is named in an error.
    pub fn decode(bytes: &[u8], journal: &Path) -> Result<Self> {
        postcard::from_bytes(bytes).map_err(|error| damaged(journal, error))
    }

    pub fn declared(bytes: &[u8], journal: &Path) -> Result<Declared> {
        Ok(match postcard::from_bytes(bytes).map_err(|error| damaged(journal, error))? {
            PayloadStart::FirstSettings(settings) | PayloadStart::Settings(settings) => Declared::Settings(settings),
            PayloadStart::FirstDelivery(features) | PayloadStart::Record(_, EntryStart::Delivery(features)) => {
                Declared::Features(features)
            }
            PayloadStart::Record(_, EntryStart::Other) => Declared::Features(Vec::new()),
        })
    }

    pub fn content_hash(&self) -> Option<ContentHash> {
        match self {
            Self::FirstSettings(_) | Self::Settings(..) => None,
            Self::FirstDelivery(_, content_hash) | Self::Record(_, content_hash) => *content_hash,
        }
    }

    pub fn into_record(self) -> Record {
        match self {
            Self::FirstSettings(_) => Record { provenance: Provenance::default(), entry: Entry::Settings },
            Self::FirstDelivery(FirstDelivery { features, series, rows, models }, _) => {
                let delivery = Delivery {
                    features,
                    series: series.map(|(_, series)| series),
                    rows,
                    models,
                    ..Delivery::default()
                };
                Record { provenance: Provenance::default(), entry: Entry::Delivery(delivery) }
            }
            Self::Settings(_, provenance) => Record { provenance, entry: Entry::Settings },
            Self::Record(record, _) => record,
        }
    }
}
