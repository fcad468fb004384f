//! Tells formats by their first bytes.

use super::{decode_text, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Parquet,
    ArrowFile,
    ArrowStream,
    Gzip,
    Zstd,
    /// An archive or a workbook.
    Zip,
    Text,
}

impl Format {
    /// The bytes needed to tell the formats apart.
    pub const MAGIC: usize = 8;

    pub fn of(bytes: &[u8]) -> Self {
        match bytes {
            [b'P', b'A', b'R', b'1', next, ..] if !next.is_ascii_graphic() => Self::Parquet,
            // One with an encrypted footer goes on with a length.
            [b'P', b'A', b'R', b'E', rest @ ..] if rest.iter().take(4).any(|&byte| byte < b'\t') => Self::Parquet,
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] => Self::ArrowFile,
            [0xff, 0xff, 0xff, 0xff, ..] => Self::ArrowStream,
            // Before Arrow 0.15 a stream opened with its schema's length, and the short way to that one's root.
            [length, _, _, 0, 8..64, 0, 0, 0, ..] if length % 8 == 4 => Self::ArrowStream,
            [0x1f, 0x8b, ..] => Self::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            _ => Self::Text,
        }
    }

    /// Whether `bytes` end the way that a finished file of their format does.
    pub fn looks_finished(bytes: &[u8]) -> bool {
        match Self::of(bytes) {
            Self::Parquet => bytes.len() >= 12 && bytes.ends_with(&bytes[..4]),
            Self::ArrowFile => bytes.len() >= 18 && bytes.ends_with(b"ARROW1"),
            Self::ArrowStream if bytes[0] == 0xff => bytes.ends_with(&[0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]),
            Self::ArrowStream => bytes.ends_with(&[0; 4]),
            Self::Gzip | Self::Zstd | Self::Zip => super::archive::looks_finished(bytes),
            Self::Text => decode_text(bytes, None).is_ok_and(|(text, _)| match json::is_json(&text) {
                true => json::values(&text).is_ok(),
                false => text.ends_with(['\n', '\r']) && text.lines().nth(1).is_some(),
            }),
        }
    }
}
