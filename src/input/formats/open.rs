//! From bytes to the tables and texts that they hold, through any compression.

use bytes::Bytes;
use indexmap::IndexMap;

use super::archive::{Allowance, Zip};
use super::folder::{DataFiles, select};
use super::format::Format;
use super::source::{Opened, Source};
use super::text::decode_text;
use super::workbook::{Purpose, Sheet};
use super::{ipc, parquet, workbook};
use crate::base::error::{At, Result, fault, refuse};
use crate::base::names::shorten;
use crate::input::table::Table;
use crate::spec::{InputSettings, Limits};

/// Enough for a compressed file in an archive in a folder.
const DEEPEST: usize = 4;

pub enum Content {
    Table(Table),
    /// CSV or JSON.
    Text(String),
    Sheet(Sheet),
}

pub struct Document {
    /// Its path in an archive; empty otherwise.
    pub path: String,
    /// From the outside in, such as "gzip". Text has yet to be told apart.
    pub formats: Vec<&'static str>,
    pub content: Content,
    pub notes: Vec<String>,
}

/// Where in an input some bytes lie.
#[derive(Clone, Default)]
struct Nesting {
    path: String,
    formats: Vec<&'static str>,
}

impl Nesting {
    fn within(&self, format: &'static str) -> Self {
        Self { path: self.path.clone(), formats: [&self.formats[..], &[format]].concat() }
    }
}

struct Opener<'a> {
    purpose: Purpose,
    settings: &'a InputSettings,
    allowance: Allowance<'a>,
    documents: Vec<Document>,
    /// Notes for the next document.
    notes: Vec<String>,
}

pub fn open(source: Source, purpose: Purpose, settings: &InputSettings, limits: &Limits) -> Result<Vec<Document>> {
    let mut opener =
        Opener { purpose, settings, allowance: Allowance::new(limits), documents: Vec::new(), notes: Vec::new() };
    match source {
        Source::Memory(bytes) => opener.open(bytes, &Nesting::default())?,
        Source::Parquet(path) => {
            let file = Opened::file(&path).map_err(|error| fault!(Invalid, "{error}"))?;
            opener.add_table(parquet::read(&file, limits)?, Nesting::default().within("Parquet"))?;
        }
    }
    Ok(opener.documents)
}

impl Opener<'_> {
    fn add(&mut self, content: Content, Nesting { path, formats }: Nesting) {
        self.documents.push(Document { path, formats, content, notes: std::mem::take(&mut self.notes) });
    }

    fn add_table(&mut self, table: Table, nesting: Nesting) -> Result<()> {
        self.allowance.spend(8.0 * table.rows as f64 * table.columns.len() as f64)?;
        self.add(Content::Table(table), nesting);
        Ok(())
    }

    fn open(&mut self, bytes: Bytes, nesting: &Nesting) -> Result<()> {
        if nesting.formats.len() > DEEPEST {
            refuse!("it is packed more than {DEEPEST} times over");
        }
        let limits = self.allowance.limits;
        match Format::of(&bytes) {
            Format::Parquet => {
                self.add_table(parquet::read(&Opened::Memory(bytes), limits)?, nesting.within("Parquet"))
            }
            Format::ArrowFile => self.add_table(ipc::read_file(&bytes, limits)?, nesting.within("Arrow file")),
            Format::ArrowStream => {
                let tables = ipc::read_streams(&bytes, limits)?;
                tables.into_iter().try_for_each(|table| self.add_table(table, nesting.within("Arrow stream")))
            }
            Format::Gzip => self.allowance.gunzip(&bytes).and_then(|bytes| self.open(bytes, &nesting.within("gzip"))),
            Format::Zstd => {
                self.allowance.unzstd(&bytes).and_then(|bytes| self.open(bytes, &nesting.within("Zstandard")))
            }
            Format::Zip => self.open_zip(bytes, nesting),
            Format::Text => {
                limits.check_body(bytes.len())?;
                let (text, note) = decode_text(&bytes, self.settings.encoding.as_deref())?;
                self.notes.extend(note);
                self.add(Content::Text(text.into_owned()), nesting.clone());
                Ok(())
            }
        }
    }

    fn open_zip(&mut self, bytes: Bytes, nesting: &Nesting) -> Result<()> {
        let mut zip = Zip::open(bytes.clone())?;
        let names = zip.names();
        let has = |wanted: &str| names.iter().any(|name| name == wanted);
        if has("xl/workbook.bin") || (has("mimetype") && has("content.xml")) {
            refuse!("this is an .xlsb or .ods workbook; save it as .xlsx");
        }
        if has(workbook::MARK) {
            // The workbook's reader has no limits of its own.
            for name in &names {
                zip.unpack(name, &mut self.allowance)?;
            }
            let properties = zip.unpack(workbook::MARK, &mut self.allowance)?;
            let properties = String::from_utf8_lossy(&properties);
            let mut sheet = workbook::read(bytes, &properties, self.purpose, self.settings, &mut self.allowance)?;
            self.notes.append(&mut sheet.notes);
            self.add(Content::Sheet(sheet), nesting.within("Excel workbook"));
            return Ok(());
        }
        // Some zip tools of Windows write backslashes.
        let members = IndexMap::<_, _>::from_iter(names.iter().map(|name| (name.replace('\\', "/"), name)));
        let DataFiles { paths, note } = select(members.keys().filter(|path| !path.ends_with('/')).cloned().collect())?;
        self.notes.extend(note);
        for name in paths {
            let member = zip.unpack(members[&name], &mut self.allowance)?;
            let path = if nesting.path.is_empty() { name.clone() } else { format!("{}/{name}", nesting.path) };
            self.open(member, &Nesting { path, ..nesting.within("zip") }).at(shorten(&name, 200))?;
        }
        Ok(())
    }
}
