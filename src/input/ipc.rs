//! Arrow IPC files and streams.
//!
//! A message declares how much it unpacks to, and the decoder allocates on its word. So every
//! message is measured against the limits first.

use arrow::array::RecordBatch;
use arrow::buffer::Buffer;
use arrow::ipc::reader::{FileReader, StreamDecoder};
use arrow::ipc::{Message, root_as_footer, root_as_message};
use bytes::{Bytes, BytesMut};

use super::table::Table;
use super::{Format, Parsed, Reader, guarded};
use crate::base::error::{Error, Result, fault, refuse};
use crate::spec::Limits;

const PREFIX: usize = 8;

fn damaged(cause: &str) -> Error {
    fault!(Invalid, "the Arrow data is damaged: {cause}")
}

/// A message's header and the length of the whole message, once `bytes` hold the header.
/// The end-of-stream marker has no header.
fn header(bytes: &[u8]) -> Result<Option<(Option<Message<'_>>, usize)>> {
    let Some((&[a, b, c, d, e, f, g, h], rest)) = bytes.split_first_chunk() else { return Ok(None) };
    let length = u32::from_le_bytes([e, f, g, h]) as usize;
    if [a, b, c, d] != [0xff; 4] || length > 1 << 28 {
        return Err(damaged("a message does not start as one should"));
    }
    if length == 0 {
        return Ok(Some((None, PREFIX)));
    }
    let Some(flat) = rest.get(..length) else { return Ok(None) };
    let message = root_as_message(flat).map_err(|_| damaged("a message's header is unreadable"))?;
    let body = usize::try_from(message.bodyLength()).map_err(|_| damaged("a message has a negative length"))?;
    Ok(Some((Some(message), body.saturating_add(PREFIX + length))))
}

/// The memory that a message will take once decoded, given its body.
fn decoded_size(message: &Message, body: &[u8]) -> f64 {
    let batch = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
    let Some(batch) = batch else { return 0.0 };
    let cells: f64 = batch.nodes().iter().flatten().map(|node| node.length().unsigned_abs() as f64).sum();
    let declared = |buffer: &arrow::ipc::Buffer| {
        let start = body.get(usize::try_from(buffer.offset()).ok()?..).filter(|_| buffer.length() > 0)?;
        Some(i64::from_le_bytes(*start.first_chunk()?).max(0) as f64)
    };
    let unpacked: f64 =
        batch.buffers().iter().flatten().filter(|_| batch.compression().is_some()).filter_map(declared).sum();
    let variadic: f64 = batch.variadicBufferCounts().iter().flatten().map(|count| count.unsigned_abs() as f64).sum();
    unpacked.max(8.0 * cells) + 64.0 * variadic
}

fn message_size(bytes: &[u8]) -> Result<f64> {
    match header(bytes)? {
        Some((Some(message), length)) if length <= bytes.len() => {
            Ok(decoded_size(&message, &bytes[length - message.bodyLength() as usize..length]))
        }
        _ => Err(damaged("a message is cut short")),
    }
}

pub fn read_file(bytes: &Bytes, limits: &Limits) -> Result<Table> {
    if !Format::looks_finished(bytes) {
        refuse!("the Arrow file is cut short: its footer is missing");
    }
    let (front, length) = bytes[..bytes.len() - 6].split_last_chunk().ok_or_else(|| damaged("it is too short"))?;
    let start = front.len().checked_sub(u32::from_le_bytes(*length) as usize);
    let footer = start
        .and_then(|start| root_as_footer(&front[start..]).ok())
        .ok_or_else(|| damaged("its footer is unreadable"))?;
    let mut size = 0.0;
    for block in footer.dictionaries().iter().flatten().chain(footer.recordBatches().iter().flatten()) {
        let part = || {
            let start = usize::try_from(block.offset()).ok()?;
            let header = usize::try_from(block.metaDataLength()).ok()?;
            let part =
                bytes.get(start..start.checked_add(header)?.checked_add(block.bodyLength().try_into().ok()?)?)?;
            Some((root_as_message(part.get(PREFIX..header)?).ok()?, &part[header..]))
        };
        let (message, body) = part().ok_or_else(|| damaged("its footer points outside the file"))?;
        size += decoded_size(&message, body).max(body.len() as f64);
    }
    limits.check_decoded(size)?;
    let reader = guarded("Arrow", || FileReader::try_new(std::io::Cursor::new(bytes), None))?;
    let schema = reader.schema();
    Table::from_batches(&schema, &guarded("Arrow", || reader.collect::<Result<Vec<_>, _>>())?, limits)
}

/// A whole stream as one table.
pub fn read_stream(bytes: &Bytes, limits: &Limits) -> Result<Table> {
    let mut stream = Stream::new(limits);
    let mut batches = Vec::new();
    let mut size = 0.0;
    stream.push(bytes);
    while let Some(message) = stream.messages.next()? {
        size += message_size(&message)?;
        limits.check_decoded(size)?;
        batches.extend(stream.decode(message)?);
    }
    stream.finish()?;
    Table::from_batches(&*stream.decoder.schema().ok_or_else(|| damaged("it has no schema"))?, &batches, limits)
}

/// Cuts the bytes of a stream into whole messages, as they arrive.
pub struct Messages {
    pending: BytesMut,
    ended: bool,
    largest: usize,
    /// The schema, and each dictionary with its id.
    context: Vec<(Option<i64>, Bytes)>,
}

impl Messages {
    pub fn new(largest: usize) -> Self {
        Self { pending: BytesMut::new(), ended: false, largest, context: Vec::new() }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
    }

    fn next(&mut self) -> Result<Option<Bytes>> {
        if self.ended && !self.pending.is_empty() {
            return Err(damaged("bytes follow the end of the stream"));
        }
        let Some((message, length)) = header(&self.pending)? else { return Ok(None) };
        if length > self.largest {
            return Err(fault!(TooLarge, "one batch of {length} bytes is above limits.body_bytes ({})", self.largest));
        }
        self.ended = message.is_none();
        let whole = (length <= self.pending.len()).then(|| self.pending.split_to(length).freeze());
        if self.ended { self.next() } else { Ok(whole) }
    }

    /// The next batch as a stream of its own, with the schema and the dictionaries that it needs.
    pub fn next_standalone(&mut self) -> Result<Option<Vec<u8>>> {
        while let Some(bytes) = self.next()? {
            let Some((Some(message), _)) = header(&bytes)? else { continue };
            if message.header_as_record_batch().is_some() {
                return Ok(Some(
                    self.context.iter().flat_map(|(_, bytes)| &bytes[..]).chain(&bytes).copied().collect(),
                ));
            }
            let dictionary = message.header_as_dictionary_batch().map(|batch| (batch.id(), batch.isDelta()));
            if let Some((id, false)) = dictionary {
                self.context.retain(|(other, _)| *other != Some(id));
            }
            self.context.push((dictionary.map(|(id, _)| id), bytes));
        }
        Ok(None)
    }

    pub fn finish(&self) -> Result<()> {
        if !self.pending.is_empty() {
            refuse!("the Arrow stream is cut short in the middle of a batch");
        }
        Ok(())
    }
}

/// An open-ended stream, read batch by batch.
pub struct Stream {
    messages: Messages,
    decoder: StreamDecoder,
}

impl Stream {
    pub fn new(limits: &Limits) -> Self {
        Self { messages: Messages::new(limits.body_bytes), decoder: StreamDecoder::new() }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.messages.push(bytes);
    }

    fn decode(&mut self, message: Bytes) -> Result<Option<RecordBatch>> {
        guarded("Arrow", || self.decoder.decode(&mut Buffer::from(message)))
    }

    /// The next batch, if all of it has arrived.
    pub fn next(&mut self, reader: &Reader) -> Result<Option<Parsed>> {
        while let Some(message) = self.messages.next()? {
            reader.limits.check_decoded(message_size(&message)?)?;
            if let Some(batch) = self.decode(message)? {
                return reader.frame(Table::from_batches(&batch.schema(), &[batch], &reader.limits)?).map(Some);
            }
        }
        Ok(None)
    }

    pub fn finish(&self) -> Result<()> {
        self.messages.finish()
    }
}
