//! Compressed files, archives and workbooks.

use std::io::{Cursor, Write};

use zip::CompressionMethod;
use zip::write::SimpleFileOptions;

pub fn gzipped(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn zstandard(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    zstd::encode_all(bytes.as_ref(), 1).unwrap()
}

pub fn zipped(members: &[(impl AsRef<str>, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        let options = SimpleFileOptions::DEFAULT.compression_method(CompressionMethod::Deflated);
        zip.start_file(name.as_ref(), options).unwrap();
        zip.write_all(bytes.as_ref()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// The least that makes a workbook of one sheet, given that one's `row` elements.
pub fn workbook(rows: impl AsRef<[u8]>) -> Vec<u8> {
    workbook_with("", &[[b"<sheetData>", rows.as_ref(), b"</sheetData>"].concat()])
}

/// A workbook with these elements of its own, and the contents of some sheets. Style 1 is a date's, and 2 is percent.
pub fn workbook_with(properties: &str, sheets: &[impl AsRef<[u8]>]) -> Vec<u8> {
    const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    const STYLES: &str =
        r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="10"/></cellXfs></styleSheet>"#;
    let relation = |id: usize, kind: &str, target: &str| {
        format!(r#"<Relationship Id="r{id}" Type="{RELATIONS}/{kind}" Target="{target}"/>"#)
    };
    let relations = |list: String| format!("<Relationships>{list}</Relationships>").into_bytes();
    let numbers = || 1..=sheets.len();
    let listed =
        String::from_iter(numbers().map(|id| format!(r#"<sheet name="Data{id}" sheetId="{id}" r:id="r{id}"/>"#)));
    let book = format!(r#"<workbook xmlns:r="{RELATIONS}">{properties}<sheets>{listed}</sheets></workbook>"#);
    let of_sheets = numbers().map(|id| relation(id, "worksheet", &format!("worksheets/sheet{id}.xml")));
    let mut members = vec![
        ("_rels/.rels".to_string(), relations(relation(0, "officeDocument", "xl/workbook.xml"))),
        ("xl/workbook.xml".into(), book.into_bytes()),
        ("xl/_rels/workbook.xml.rels".into(), relations(of_sheets.collect())),
        ("xl/styles.xml".into(), STYLES.into()),
    ];
    for (id, sheet) in numbers().zip(sheets) {
        members
            .push((format!("xl/worksheets/sheet{id}.xml"), [b"<worksheet>", sheet.as_ref(), b"</worksheet>"].concat()));
    }
    zipped(&members)
}

/// A sheet with the cells of some CSV. `@5` is a date, `%5` is shown in percent, and `=5` is a formula's result.
pub fn sheet(csv: &str) -> String {
    let cell = |row: usize, (column, text): (usize, &str)| {
        let place = format!("{}{row}", char::from(b'A' + column as u8));
        match text.split_at(text.len().min(1)) {
            ("", _) => String::new(),
            ("@", serial) => format!(r#"<c r="{place}" s="1"><v>{serial}</v></c>"#),
            ("%", number) => format!(r#"<c r="{place}" s="2"><v>{number}</v></c>"#),
            ("=", result) => format!(r#"<c r="{place}"><f>B2</f><v>{result}</v></c>"#),
            _ if text.parse::<f64>().is_ok() => format!(r#"<c r="{place}"><v>{text}</v></c>"#),
            _ => format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#),
        }
    };
    let line = |(row, line): (usize, &str)| {
        format!(r#"<row r="{row}">{}</row>"#, String::from_iter(line.split(',').enumerate().map(|of| cell(row, of))))
    };
    format!("<sheetData>{}</sheetData>", String::from_iter((1..).zip(csv.lines()).map(line)))
}

/// The rows of a sheet with a date and a column `a`.
pub const SHEET: &str = r#"<row r="1"><c r="A1" t="inlineStr"><is><t>when</t></is></c><c r="B1" t="inlineStr"><is><t>a</t></is></c></row>
<row r="2"><c r="A2" s="1"><v>45303</v></c><c r="B2"><v>1.5</v></c></row>
<row r="3"><c r="A3" s="1"><v>45306.5</v></c><c r="B3" t="e"><v>#N/A</v></c></row>"#;
