//! What the journal's records hold. This layout, and that of all it contains, is the state format.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::arrivals::{Arrival, ContentHash, InboxFile};
use super::columns::{ColumnNumbers, NumberedFrame};
use super::files::damaged;
use super::settings::StoredSettings;
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::search::{Delivery, Discard, Entry, Provenance, Record};
use crate::spec::ModelSpec;
use crate::spec::decode::as_json;

/// A journal that began in an earlier version keeps its records, so new variants go last.
#[derive(Serialize, Deserialize)]
enum Payload<'a> {
    FirstSettings(Box<StoredSettings>),
    FirstDelivery(FirstDelivery, Option<ContentHash>),
    Settings(Box<StoredSettings>, Provenance),
    /// In version 2, deliveries too.
    Record(Record, Option<ContentHash>),
    /// A delivery in version 3.
    BareDelivery(Box<NumberedDelivery<'a>>),
    Delivery(Box<NumberedDelivery<'a>>, Supplement),
}

/// What version 4 adds to a delivery.
#[derive(Default, Serialize, Deserialize)]
struct Supplement {
    returned: Names,
    arrival: Option<Arrival>,
}

#[derive(Serialize, Deserialize)]
struct NumberedDelivery<'a> {
    features: Vec<(String, String)>,
    /// The names that no earlier record has numbered.
    new_columns: Vec<String>,
    series: Option<NumberedFrame<'a>>,
    revised: Option<NumberedFrame<'a>>,
    rows: Option<NumberedFrame<'a>>,
    #[serde(with = "as_json")]
    models: Vec<ModelSpec>,
    discards: Vec<Discard>,
    provenance: Provenance,
    content_hash: Option<ContentHash>,
}

/// A delivery in version 1.
#[derive(Serialize, Deserialize)]
struct FirstDelivery {
    features: Vec<(String, String)>,
    /// The series, with the number of its first row.
    series: Option<(usize, Arc<Frame>)>,
    rows: Option<Arc<Frame>>,
    #[serde(with = "as_json")]
    models: Vec<ModelSpec>,
}

/// What later records need to know of a payload.
#[derive(Default)]
pub struct Declared {
    pub settings: Option<Box<StoredSettings>>,
    pub features: Vec<(String, String)>,
    pub new_columns: Vec<String>,
}

/// The start of a [`Payload`], which spares decoding its rows.
#[derive(Deserialize)]
enum PayloadStart {
    FirstSettings(Box<StoredSettings>),
    FirstDelivery(Vec<(String, String)>),
    Settings(Box<StoredSettings>),
    Record(#[expect(dead_code, reason = "it is only passed over")] Provenance, EntryStart),
    BareDelivery(Vec<(String, String)>, Vec<String>),
    Delivery(Vec<(String, String)>, Vec<String>),
}

#[derive(Deserialize)]
enum EntryStart {
    Delivery(Vec<(String, String)>),
    #[serde(other)]
    Other,
}

/// A record as the journal has it.
pub struct Stored {
    pub record: Record,
    pub file: Option<InboxFile>,
}

impl Stored {
    fn new(record: Record, content_hash: Option<ContentHash>, arrival: Option<Arrival>) -> Self {
        Self { record, file: content_hash.map(|content| InboxFile { content, arrival }) }
    }
}

fn to_bytes(payload: &Payload) -> Vec<u8> {
    postcard::to_stdvec(payload).expect("a payload is plain data")
}

pub fn encode_settings(settings: StoredSettings, provenance: Provenance) -> Vec<u8> {
    to_bytes(&Payload::Settings(Box::new(settings), provenance))
}

/// Adds the record's new names to `columns`.
pub fn encode(Stored { record, file }: Stored, columns: &mut ColumnNumbers) -> Vec<u8> {
    let content_hash = file.map(|file| file.content);
    let Record { provenance, entry: Entry::Delivery(delivery) } = record else {
        return to_bytes(&Payload::Record(record, content_hash));
    };
    let Delivery { features, series, revised, rows, models, discards, returned } = delivery;
    let known = columns.len();
    let [series, revised, rows] = [&series, &revised, &rows].map(|frame| Some(columns.number(frame.as_deref()?)));
    let new_columns = columns.since(known);
    let delivery =
        NumberedDelivery { features, new_columns, series, revised, rows, models, discards, provenance, content_hash };
    to_bytes(&Payload::Delivery(
        Box::new(delivery),
        Supplement { returned, arrival: file.and_then(|file| file.arrival) },
    ))
}

/// `journal` is named in an error.
pub fn declared(bytes: &[u8], journal: &Path) -> Result<Declared> {
    Ok(match postcard::from_bytes(bytes).map_err(|error| damaged(journal, error))? {
        PayloadStart::FirstSettings(settings) | PayloadStart::Settings(settings) => {
            Declared { settings: Some(settings), ..Declared::default() }
        }
        PayloadStart::FirstDelivery(features) | PayloadStart::Record(_, EntryStart::Delivery(features)) => {
            Declared { features, ..Declared::default() }
        }
        PayloadStart::Record(_, EntryStart::Other) => Declared::default(),
        PayloadStart::BareDelivery(features, new_columns) | PayloadStart::Delivery(features, new_columns) => {
            Declared { settings: None, features, new_columns }
        }
    })
}

pub fn decode(bytes: &[u8], columns: &ColumnNumbers, journal: &Path) -> Result<Stored> {
    let stored = |provenance, entry, content_hash| Stored::new(Record { provenance, entry }, content_hash, None);
    Ok(match postcard::from_bytes(bytes).map_err(|error| damaged(journal, error))? {
        Payload::FirstSettings(_) => stored(Provenance::default(), Entry::Settings, None),
        Payload::FirstDelivery(FirstDelivery { features, series, rows, models }, content_hash) => {
            let series = series.map(|(_, series)| series);
            let delivery = Delivery { features, series, rows, models, ..Delivery::default() };
            stored(Provenance::default(), Entry::Delivery(delivery), content_hash)
        }
        Payload::Settings(_, provenance) => stored(provenance, Entry::Settings, None),
        Payload::Record(record, content_hash) => Stored::new(record, content_hash, None),
        Payload::BareDelivery(delivery) => delivery.named(Supplement::default(), columns, journal)?,
        Payload::Delivery(delivery, supplement) => delivery.named(supplement, columns, journal)?,
    })
}

impl NumberedDelivery<'_> {
    fn named(
        self,
        Supplement { returned, arrival }: Supplement,
        columns: &ColumnNumbers,
        journal: &Path,
    ) -> Result<Stored> {
        let Self { features, series, revised, rows, models, discards, provenance, content_hash, .. } = self;
        let name = |frame| columns.name(frame).map(Arc::new).ok_or_else(|| damaged(journal, "a column has no name"));
        let [series, revised, rows] = [series, revised, rows].map(|frame| frame.map(name).transpose());
        let delivery =
            Delivery { features, series: series?, revised: revised?, rows: rows?, models, discards, returned };
        Ok(Stored::new(Record { provenance, entry: Entry::Delivery(delivery) }, content_hash, arrival))
    }
}
