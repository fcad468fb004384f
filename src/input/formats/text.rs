//! Bytes to text, whatever program saved them.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::base::error::{Result, fault, refuse};

/// Formats that are known and not read.
const CONTAINERS: [(&[u8], &str); 8] = [
    (b"BZh91AY&SY", "a bzip2 file; unpack it, or use gzip, Zstandard or zip"),
    (b"\xfd7zXZ\0", "an xz file; unpack it, or use gzip, Zstandard or zip"),
    (b"7z\xbc\xaf", "a 7z archive; unpack it, or use zip"),
    (b"\x1f\x8b", "a gzip file; unpack it first"),
    (b"PK\x03\x04", "a zip archive or a workbook, where text is expected"),
    (b"\xd0\xcf\x11\xe0", "an .xls workbook, or one with a password; save it as plain .xlsx"),
    (b"FEA1", "Feather version 1; write version 2"),
    (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
];

/// The text, and a remark if its encoding was a guess. A byte-order mark overrides `encoding`.
pub fn decode_text<'a>(bytes: &'a [u8], encoding: Option<&str>) -> Result<(Cow<'a, str>, Option<String>)> {
    if let Some((_, what)) = CONTAINERS.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        refuse!("this is {what}");
    }
    if bytes.get(257..262) == Some(b"ustar") && bytes[..257].contains(&0) {
        refuse!("this is a tar archive; unpack it and give the folder, or use zip");
    }
    let declared = encoding.and_then(|label| Encoding::for_label(label.as_bytes()));
    let (known, skip) = match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, mark)), _) => (Some(encoding), mark),
        (_, [1..=255, 0, 1..=255, 0, ..]) => (Some(UTF_16LE), 0),
        (_, [0, 1..=255, 0, 1..=255, ..]) => (Some(UTF_16BE), 0),
        _ => (declared, 0),
    };
    let decode =
        |encoding: &'static Encoding| encoding.decode_without_bom_handling_and_without_replacement(&bytes[skip..]);
    let (text, remark) = match (decode(known.unwrap_or(UTF_8)), known) {
        (Some(text), _) => (text, None),
        (None, Some(encoding)) => return Err(fault!(Invalid, "the text is not valid {}", encoding.name())),
        (None, None) => {
            let remark = "The text is not UTF-8, and was read as Windows-1252; set input.encoding if names look wrong.";
            (WINDOWS_1252.decode_without_bom_handling(bytes).0, Some(remark.into()))
        }
    };
    if text.contains('\0') {
        refuse!("this is not Parquet, Arrow, CSV or JSON");
    }
    if text.trim().is_empty() {
        refuse!("the input is empty");
    }
    Ok((text, remark))
}
