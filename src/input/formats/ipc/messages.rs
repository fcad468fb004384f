//! The framing of Arrow IPC, in today's form and in that before 0.15, which has no marker.
//!
//! A message declares how much it unpacks to, and the decoder allocates on its word. So every
//! message is measured against the limits first.

use arrow::ipc::{Message, root_as_message};
use bytes::{Bytes, BytesMut};

use crate::base::error::{Error, Result, fault, refuse};

const MARKER: [u8; 4] = [0xff; 4];

/// The start of a message.
pub struct Head<'a> {
    /// `None` at the end of a stream.
    pub message: Option<Message<'a>>,
    /// Where its body starts, and where that ends.
    pub body: usize,
    pub end: usize,
}

impl<'a> Head<'a> {
    /// `None` until `bytes` hold all of it.
    pub fn of(bytes: &'a [u8]) -> Result<Option<Self>> {
        let Some((length, rest)) = bytes.strip_prefix(&MARKER).unwrap_or(bytes).split_first_chunk() else {
            return Ok(None);
        };
        let length = u32::from_le_bytes(*length) as usize;
        let body = bytes.len() - rest.len() + length.min(1 << 28);
        if length > 1 << 28 || (!bytes.starts_with(&MARKER) && length > 0 && !body.is_multiple_of(8)) {
            return Err(damaged("a message does not start as one should"));
        }
        if length == 0 {
            return Ok(Some(Self { message: None, body, end: body }));
        }
        let Some(flat) = rest.get(..length) else { return Ok(None) };
        let message = root_as_message(flat).map_err(|_| damaged("a message's header is unreadable"))?;
        let size = usize::try_from(message.bodyLength()).map_err(|_| damaged("a message has a negative length"))?;
        Ok(Some(Self { message: Some(message), body, end: size.saturating_add(body) }))
    }
}

/// The memory that a message will take once decoded, given its body.
pub fn decoded_size(message: &Message, body: &[u8]) -> f64 {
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

/// Cuts the bytes of streams into whole messages, as they arrive. One stream may follow another.
pub struct Messages {
    pending: BytesMut,
    largest: usize,
    /// The schema, and each dictionary with its id.
    context: Vec<(Option<i64>, Bytes)>,
}

impl Messages {
    pub fn new(largest: usize) -> Self {
        Self { pending: BytesMut::new(), largest, context: Vec::new() }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
    }

    pub(super) fn next(&mut self) -> Result<Option<Bytes>> {
        while let Some(Head { message, end, .. }) = Head::of(&self.pending)? {
            if end > self.largest {
                return Err(fault!(TooLarge, "one batch of {end} bytes is above limits.body_bytes ({})", self.largest));
            }
            if end > self.pending.len() {
                break;
            }
            let is_end_of_stream = message.is_none();
            let whole = self.pending.split_to(end).freeze();
            if !is_end_of_stream {
                return Ok(Some(whole));
            }
        }
        Ok(None)
    }

    /// The next batch as a stream of its own, with the schema and the dictionaries that it needs.
    pub fn next_standalone(&mut self) -> Result<Option<Vec<u8>>> {
        while let Some(bytes) = self.next()? {
            let Some(Head { message: Some(message), .. }) = Head::of(&bytes)? else { continue };
            if message.header_as_record_batch().is_some() {
                return Ok(Some(
                    self.context.iter().flat_map(|(_, bytes)| &bytes[..]).chain(&bytes).copied().collect(),
                ));
            }
            let dictionary = message.header_as_dictionary_batch().map(|batch| (batch.id(), batch.isDelta()));
            match dictionary {
                Some((id, false)) => self.context.retain(|(other, _)| *other != Some(id)),
                Some((_, true)) => {}
                None => self.context.clear(),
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

pub fn damaged(cause: &str) -> Error {
    fault!(Invalid, "the Arrow data is damaged: {cause}")
}
