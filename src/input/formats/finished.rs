//! Tells a file that is still being written from a whole one.

use super::format::Format;
use super::text::decode_text;
use super::{archive, json};

/// Whether `bytes` end the way that a finished file of their format does.
pub fn looks_finished(bytes: &[u8]) -> bool {
    match Format::of(bytes) {
        Format::Parquet => bytes.len() >= 12 && bytes.ends_with(&bytes[..4]),
        Format::ArrowFile => bytes.len() >= 18 && bytes.ends_with(b"ARROW1"),
        Format::ArrowStream if bytes[0] == 0xff => bytes.ends_with(&[0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]),
        Format::ArrowStream => bytes.ends_with(&[0; 4]),
        Format::Gzip | Format::Zstd | Format::Zip => archive::looks_finished(bytes),
        Format::Text => decode_text(bytes, None).is_ok_and(|(text, _)| match json::is_json(&text) {
            true => json::values(&text).is_ok(),
            false => text.ends_with(['\n', '\r']) && text.lines().nth(1).is_some(),
        }),
    }
}
