//! How one record lies in the journal: its head, its payload and a closing marker.

use std::io::{self, Read};

const OPEN: [u8; 4] = *b"\x1eREC";
pub const CLOSE: [u8; 4] = *b"END\x1f";
pub const HEAD: usize = 28;

/// Every byte of a payload is XORed with this, so that a column of zeros cannot pass for a sector that
/// never reached the disk.
const MASK: u8 = 0xa5;

// The top bits of a record's number. Before version 3 all were clear.
const IS_MASKED: u64 = 1 << 63;
const CONTINUES_WRITE: u64 = 1 << 62;
const WRITE_GOES_ON: u64 = 1 << 61;

/// A marker, the payload's length, the record's number, the payload's CRC-32, and a CRC-32 of those four.
#[derive(Clone, Copy)]
pub struct Head {
    length: u64,
    /// The records before it.
    pub number: u64,
    pub checksum: u32,
    is_masked: bool,
    /// Records that shared one sync were one write.
    pub starts_write: bool,
    pub ends_write: bool,
}

/// Why no record could be read.
#[derive(Clone, Copy)]
pub enum Flaw {
    /// The file ends in it, or before it.
    CutShort,
    BadHead,
    OutOfSequence,
    BadChecksum(Head),
}

impl std::fmt::Display for Flaw {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::CutShort => "is cut short",
            Self::BadHead => "has a bad header",
            Self::OutOfSequence => "is out of sequence",
            Self::BadChecksum(_) => "fails its checksum",
        })
    }
}

impl Head {
    /// The bytes of the whole record.
    pub fn size(&self) -> u64 {
        self.length.saturating_add((HEAD + CLOSE.len()) as u64)
    }

    fn bytes(&self) -> Vec<u8> {
        let flags =
            [(self.is_masked, IS_MASKED), (!self.starts_write, CONTINUES_WRITE), (!self.ends_write, WRITE_GOES_ON)];
        let number = flags.iter().filter(|(is_set, _)| *is_set).fold(self.number, |number, (_, flag)| number | flag);
        let fields =
            [&OPEN[..], &self.length.to_le_bytes(), &number.to_le_bytes(), &self.checksum.to_le_bytes()].concat();
        [&fields[..], &crc32fast::hash(&fields).to_le_bytes()].concat()
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (length, rest) = bytes.strip_prefix(&OPEN)?.split_first_chunk()?;
        let (number, rest) = rest.split_first_chunk()?;
        let number = u64::from_le_bytes(*number);
        let head = Self {
            length: u64::from_le_bytes(*length),
            number: number & !(IS_MASKED | CONTINUES_WRITE | WRITE_GOES_ON),
            checksum: u32::from_le_bytes(*rest.first_chunk()?),
            is_masked: number & IS_MASKED != 0,
            starts_write: number & CONTINUES_WRITE == 0,
            ends_write: number & WRITE_GOES_ON == 0,
        };
        bytes.starts_with(&head.bytes()).then_some(head)
    }
}

fn mask(bytes: &mut [u8]) {
    for byte in bytes {
        *byte ^= MASK;
    }
}

/// One write of these payloads, after so many `records`, and their heads.
pub fn encode(payloads: &[Vec<u8>], records: u64) -> (Vec<u8>, Vec<Head>) {
    let mut bytes = Vec::with_capacity(payloads.iter().map(|payload| HEAD + payload.len() + CLOSE.len()).sum());
    let mut heads = Vec::new();
    for (index, payload) in payloads.iter().enumerate() {
        let start = bytes.len();
        bytes.resize(start + HEAD, 0);
        bytes.extend_from_slice(payload);
        let (room, stored) = bytes[start..].split_at_mut(HEAD);
        mask(stored);
        let head = Head {
            length: payload.len() as u64,
            number: records + index as u64,
            checksum: crc32fast::hash(stored),
            is_masked: true,
            starts_write: index == 0,
            ends_write: index + 1 == payloads.len(),
        };
        room.copy_from_slice(&head.bytes());
        bytes.extend_from_slice(&CLOSE);
        heads.push(head);
    }
    (bytes, heads)
}

/// Reads the record with this `number` into `payload`. The file has `left` more bytes.
pub fn read(reader: &mut impl Read, number: u64, left: u64, payload: &mut Vec<u8>) -> io::Result<Result<Head, Flaw>> {
    if left < HEAD as u64 {
        return Ok(Err(Flaw::CutShort));
    }
    let mut head = [0; HEAD];
    reader.read_exact(&mut head)?;
    let head = match Head::parse(&head) {
        None => return Ok(Err(Flaw::BadHead)),
        Some(head) if head.number != number => return Ok(Err(Flaw::OutOfSequence)),
        Some(head) if head.size() > left => return Ok(Err(Flaw::CutShort)),
        Some(head) => head,
    };
    let mut close = [0; CLOSE.len()];
    payload.resize(head.length as usize, 0);
    reader.read_exact(payload)?;
    reader.read_exact(&mut close)?;
    if close != CLOSE || crc32fast::hash(payload) != head.checksum {
        return Ok(Err(Flaw::BadChecksum(head)));
    }
    if head.is_masked {
        mask(payload);
    }
    Ok(Ok(head))
}
