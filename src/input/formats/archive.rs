//! Gzip, Zstandard and zip. What they unpack to is counted as it comes, since their headers may lie.

use std::io::{self, Cursor, Read};

use bytes::Bytes;
use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use super::format::Format;
use crate::base::error::{At, Result, fault};
use crate::base::names::excerpt;
use crate::input::table::guard::guarded;
use crate::spec::Limits;

const STEP: u64 = 1 << 20;
/// The most that is unpacked only to see whether a file has ended.
const LONGEST_LOOK: u64 = 1 << 30;

/// All that one input has unpacked to so far, at every depth.
pub struct Allowance<'a> {
    pub limits: &'a Limits,
    spent: f64,
}

impl<'a> Allowance<'a> {
    pub fn new(limits: &'a Limits) -> Self {
        Self { limits, spent: 0.0 }
    }

    pub fn spend(&mut self, bytes: f64) -> Result<()> {
        self.spent += bytes;
        self.limits.check_decoded(self.spent)
    }

    fn read(&mut self, format: &str, mut packed: impl Read) -> Result<Bytes> {
        let mut bytes = Vec::new();
        loop {
            match guarded(format, || packed.by_ref().take(STEP).read_to_end(&mut bytes))? {
                0 => return Ok(bytes.into()),
                more => self.spend(more as f64).and_then(|()| self.limits.check_body(bytes.len()))?,
            }
        }
    }

    pub fn gunzip(&mut self, bytes: &[u8]) -> Result<Bytes> {
        self.read("gzip", MultiGzDecoder::new(bytes))
    }

    pub fn unzstd(&mut self, bytes: &[u8]) -> Result<Bytes> {
        self.read("Zstandard", guarded("Zstandard", || zstd::Decoder::with_buffer(bytes))?)
    }
}

pub struct Zip(ZipArchive<Cursor<Bytes>>);

impl Zip {
    pub fn open(bytes: Bytes) -> Result<Self> {
        guarded("zip", || ZipArchive::new(Cursor::new(bytes))).map(Self)
    }

    /// The names of the archive's files, in order.
    pub fn names(&self) -> Vec<String> {
        let mut names =
            Vec::from_iter(self.0.file_names().flatten().filter(|name| !name.ends_with('/')).map(String::from));
        names.sort();
        names
    }

    pub fn unpack(&mut self, name: &str, allowance: &mut Allowance) -> Result<Bytes> {
        // An encrypted member, or one of another method, is not damaged.
        let member = self.0.by_name(name).map_err(|error| fault!(Invalid, "{error}"));
        member.and_then(|member| allowance.read("zip", member)).at(excerpt(name))
    }
}

/// Whether a gzip, Zstandard or zip file ends as a finished one does.
pub fn looks_finished(bytes: &[u8]) -> bool {
    let ends = |unpacked: &mut dyn Read| io::copy(&mut unpacked.take(LONGEST_LOOK), &mut io::sink()).is_ok();
    match Format::of(bytes) {
        Format::Gzip => ends(&mut MultiGzDecoder::new(bytes)),
        Format::Zstd => zstd::Decoder::with_buffer(bytes).is_ok_and(|mut unpacked| ends(&mut unpacked)),
        _ => guarded("zip", || ZipArchive::new(Cursor::new(bytes))).is_ok(),
    }
}
