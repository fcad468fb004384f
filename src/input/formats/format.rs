//! Tells formats by their first bytes.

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
}
