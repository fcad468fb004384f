//! Arrow IPC files and streams.

mod messages;
mod schema;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::buffer::Buffer;
use arrow::datatypes::{Schema, SchemaRef};
use arrow::ipc::reader::FileDecoder;
use arrow::ipc::{Block, MetadataVersion, root_as_footer};
use bytes::Bytes;
pub use messages::Messages;
use messages::damaged;
use messages::{Head, decoded_size};
pub use schema::WIDE_INTEGER;

use super::finished::looks_finished;
use crate::base::error::{Result, refuse};
use crate::input::table::Table;
use crate::input::table::guard::guarded;
use crate::spec::Limits;

/// The schema that some bytes hold as their first message.
pub fn read_schema(bytes: &[u8]) -> Result<Schema> {
    let stored = Head::of(bytes)?.and_then(|head| head.message?.header_as_schema());
    schema::read(stored.ok_or_else(|| damaged("it has no schema"))?)
}

/// Decodes messages under the last schema that it was given.
#[derive(Default)]
struct Decoder {
    current: Option<(SchemaRef, FileDecoder)>,
    /// The bytes that the messages so far take once decoded.
    size: f64,
}

impl Decoder {
    fn start(&mut self, schema: Schema) {
        let schema = Arc::new(schema);
        // Under the first version's number it takes messages of any.
        self.current = Some((schema.clone(), FileDecoder::new(schema, MetadataVersion::V1)));
    }

    fn schema(&self) -> Result<SchemaRef> {
        self.current.as_ref().map(|(schema, _)| schema.clone()).ok_or_else(|| damaged("it has no schema"))
    }

    fn decode(&mut self, bytes: Bytes, limits: &Limits) -> Result<Option<RecordBatch>> {
        let Some(Head { message: Some(message), body, end }) = Head::of(&bytes)?.filter(|head| head.end <= bytes.len())
        else {
            return Err(damaged("a message is cut short"));
        };
        if let Some(stored) = message.header_as_schema() {
            self.start(schema::read(stored)?);
            return Ok(None);
        }
        self.size += decoded_size(&message, &bytes[body..end]).max((end - body) as f64);
        limits.check_decoded(self.size)?;
        let (_, decoder) = self.current.as_mut().ok_or_else(|| damaged("it has no schema"))?;
        let block = Block::new(0, body as i32, (end - body) as i64);
        let buffer = Buffer::from(bytes.slice(..end));
        match message.header_as_dictionary_batch() {
            Some(_) => guarded("Arrow", || decoder.read_dictionary(&block, &buffer)).map(|()| None),
            None => guarded("Arrow", || decoder.read_record_batch(&block, &buffer)),
        }
    }
}

pub fn read_file(bytes: &Bytes, limits: &Limits) -> Result<Table> {
    if !looks_finished(bytes) {
        refuse!("the Arrow file is cut short: its footer is missing");
    }
    let (front, length) = bytes[..bytes.len() - 6].split_last_chunk().ok_or_else(|| damaged("it is too short"))?;
    let start = front.len().checked_sub(u32::from_le_bytes(*length) as usize);
    let footer = start
        .and_then(|start| root_as_footer(&front[start..]).ok())
        .ok_or_else(|| damaged("its footer is unreadable"))?;
    let mut decoder = Decoder::default();
    decoder.start(schema::read(footer.schema().ok_or_else(|| damaged("it has no schema"))?)?);
    let schema = decoder.schema()?;
    let mut batches = Vec::new();
    for block in footer.dictionaries().iter().flatten().chain(footer.recordBatches().iter().flatten()) {
        let start = usize::try_from(block.offset()).ok().filter(|&start| start < bytes.len());
        batches.extend(
            decoder
                .decode(bytes.slice(start.ok_or_else(|| damaged("its footer points outside the file"))?..), limits)?,
        );
        if !Arc::ptr_eq(&schema, &decoder.schema()?) {
            return Err(damaged("its footer points to a schema"));
        }
    }
    Table::from_batches(&schema, &batches, limits)
}

/// Whole streams, one after another. Neighbours that have the same columns make one table.
pub fn read_streams(bytes: &Bytes, limits: &Limits) -> Result<Vec<Table>> {
    let mut stream = Stream::new(limits);
    let mut runs = Vec::<Vec<RecordBatch>>::new();
    stream.push(bytes);
    while let Some(message) = stream.messages.next()? {
        match (stream.decoder.decode(message, limits)?, runs.last_mut()) {
            (Some(batch), Some(run)) if run[0].schema() == batch.schema() => run.push(batch),
            (batch, _) => runs.extend(batch.map(|batch| vec![batch])),
        }
    }
    stream.finish()?;
    if runs.is_empty() {
        return Ok(vec![Table::from_batches(&*stream.decoder.schema()?, &[], limits)?]);
    }
    runs.iter().map(|run| Table::from_batches(&run[0].schema(), run, limits)).collect()
}

/// An open-ended stream, read batch by batch.
pub struct Stream {
    messages: Messages,
    decoder: Decoder,
}

impl Stream {
    pub fn new(limits: &Limits) -> Self {
        Self { messages: Messages::new(limits.body_bytes), decoder: Decoder::default() }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.messages.push(bytes);
    }

    /// The next batch, if all of it has arrived.
    pub fn next(&mut self, limits: &Limits) -> Result<Option<Table>> {
        while let Some(message) = self.messages.next()? {
            self.decoder.size = 0.0;
            if let Some(batch) = self.decoder.decode(message, limits)? {
                return Table::from_batches(&batch.schema(), &[batch], limits).map(Some);
            }
        }
        Ok(None)
    }

    pub fn finish(&self) -> Result<()> {
        self.messages.finish()
    }
}
