//! Files as people and programs save them. Each must read as the clean one does, or say why not.

use std::sync::Arc;

use arrow::array::{ArrayRef, Date32Array, Float64Array, NullArray, RecordBatch, StringArray, TimestampSecondArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, TimeUnit};
use arrow::ipc::CompressionType;
use parquet::basic::Compression;

use crate::support::*;

const CLEAN: &str = "Date,Close,Change\n2024-01-12,1234.5,0.0125\n2024-01-15,1240,-0.5\n2024-02-01,999.25,\n";

/// A daemon that holds the clean rows. It takes a file as three duplicates only if every time
/// and every value is the same.
struct Judge(Daemon);

impl Judge {
    fn new(keys: &str, clean: &str) -> Self {
        let daemon = Folder::with_config(&config(&format!("{keys}\n{ALL_RETURNS}"))).serve("");
        daemon.post("observations", clean).ok();
        Self(daemon)
    }

    #[track_caller]
    fn accepts(&self, file: impl AsRef<[u8]>) -> Value {
        println!("{}", String::from_utf8_lossy(&file.as_ref()[..file.as_ref().len().min(200)]));
        let before = self.0.report();
        let answer = self.0.post("observations", &file).ok();
        assert_eq!((&answer["duplicate_rows"], self.0.report()), (&before["rows"], before.clone()));
        // The daemon compares only the columns that it is sent, so they must be found unaided too.
        let alone = Folder::new().pipe("check - --kind returns --json", file.as_ref()).json();
        assert_eq!((&alone["models"], &alone["last_time"]), (&before["models"], &before["last_time"]));
        answer
    }
}

#[test]
fn csv_layouts_read_as_the_clean_file() {
    let judge = Judge::new("", CLEAN);
    let body = CLEAN.split_once('\n').unwrap().1;
    let utf16 = |order: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let marked = format!("\u{feff}{CLEAN}");
    for bytes in [
        marked.clone().into_bytes(),
        utf16(u16::to_le_bytes, &marked),
        utf16(u16::to_be_bytes, &marked),
        utf16(u16::to_le_bytes, CLEAN),
    ] {
        judge.accepts(bytes);
    }
    judge.accepts(b"Kurs \xfcbersicht\nDate;Close;Change\n12.01.2024;1.234,50 \x80;1,25%\n15.01.2024;1.240 \x80;-50%\n01.02.2024;999,25 \x80;\n");
    for text in [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', " , "),
        CLEAN.replace('\n', ",,\n,,,,\n\n"),
        CLEAN.to_uppercase(),
        CLEAN.trim_end().into(),
        CLEAN.replace(",\n", ",NA\n"),
        CLEAN.replace(",\n", ",.\n"),
        CLEAN.replace(",\n", ",null\n"),
        format!("sep=|\n{}", CLEAN.replace(',', "|")),
        format!("Prices, daily\nExported:,2024-03-01\n\n{CLEAN}\nSource: a vendor\nCopyright 2024\n"),
        format!("Prices,,\n,,\n{CLEAN}Total,3473.75,-0.4875\n"),
        format!("# a comment\n{CLEAN}{}", CLEAN.lines().take(1).chain(CLEAN.lines().last()).map(|line| format!("{line}\n")).collect::<String>()),
        format!("Date,Close,Change\n,USD,share\n{body}"),
        format!("Date,Close,Change\n,-,-\n{body}"),
        format!("Price,Close,Change\nTicker,XYZ,XYZ\nDate,,\n{body}"),
        ",Change,Date,Close,Ticker\n0,0.0125,2024-01-12,1234.5,XYZ\n1,-0.5,2024-01-15,1240,XYZ\n2,,2024-02-01,999.25,XYZ\n".into(),
        "\"Date\",\"Close\",\"Change\"\n\"02/01/2024\",\"999.25\",\"-\"\n\"01/15/2024\",\"1.24K\",\"-50.00%\"\n\"01/12/2024\",\"1,234.5\",\"1.25%\"".into(),
        "Date, Close, Change\n02/01/2024, $999.25, N/A\n01/15/2024, \"$1,240\", (0.5)\n01/12/2024, $1234.50, +1.25e-2\n".into(),
        "Data;Close;Change\n2024-01-12;1 234,5;0,0125\n2024-01-15;1'240;−0,5\n2024-02-01;999,25;\n".into(),
        r#"[{"Date": "2024-01-12", "Close": 1234.5, "Change": 0.0125}, {"Change": -0.5, "Date": "2024-01-15", "Close": 1240}, {"Date": "2024-02-01", "Close": 999.25, "Change": NaN}]"#.into(),
    ] {
        judge.accepts(text);
    }
    let notes = judge.accepts(format!("{CLEAN}\n Annual figures\nDate,Close,Change\n2024,1.0,2.0\n"))["notes"].take();
    assert!(notes[0].as_str().unwrap().contains("Only the first was read"), "{notes}");
    Judge::new("", "Date,A,B,C\n2024-01-01,1,2,\n2024-01-02,1,2,3\n")
        .accepts("Date,A,B,C\n2024-01-01,1,2\n2024-01-02,1,2,3\n");
}

#[test]
fn time_spellings_read_as_the_clean_file() {
    let file = |name: &str, times: &str| {
        format!("{name};x\n{}", times.split('|').map(|time| format!("{time};1\n")).collect::<String>())
    };
    let groups: [&[&str]; 5] = [
        &[
            "2024-01-12|2024-01-15",
            "2024/1/12|2024/1/15",
            "12/01/2024|15/01/2024",
            "1/12/24|1/15/24",
            "12-Jan-2024|15-JAN-24",
            "Jan 12, 2024|Monday, January 15th, 2024",
            "20240112|20240115",
            "2024年1月12日|2024年1月15日",
            "1705017600|1705276800",
            "1705017600000|1705276800000",
            "1705017600000000000|1705276800000000000",
            "45303|45306",
            "2024-01-12 00:00:00-05:00|2024-01-15 00:00:00-05:00",
            "1/12/2024 12:00:00 AM|1/15/2024 12:00:00 AM",
        ],
        &[
            "2024-01-12T14:30:00Z|2024-01-12T14:30:01.5Z",
            "2024-01-12 09:30-0500|2024-01-12 2:30:01.500 PM",
            "1705069800|1705069801.5",
        ],
        &["1926-11-01|1926-12-01", "1926-11|1926-12", "192611|192612", "1926M11|1926M12", "Nov 1926|12/1926"],
        &["1965-07-01|1965-10-01", "1965Q3|1965-Q4", "1965:Q3|Q4 1965"],
        &["1927-01-01|1928-01-01", "1927|1928"],
    ];
    for spellings in groups {
        let judge = Judge::new("", &file("Date", spellings[0]));
        for times in spellings.iter() {
            _ = judge.accepts(file("Date", times));
        }
    }
    Judge::new("", &file("Date", groups[1][0])).accepts("Date,Time,x\n2024-01-12,14:30,1\n2024-01-12,14:30:01.5,1\n");
    Judge::new("", &file("Date", groups[3][0])).accepts("YEAR,QUARTER,x\n1965,3,1\n1965,4,1\n");
    Judge::new("", &file("Date", groups[2][0])).accepts("A title\n\n,x\n192611,   1.00\n192612,   1.00\n");
    Judge::new("", &file("Date", groups[0][0])).accepts("Opentime,x\n1705017600000,1.0\n1705276800000,1.0\n");
}

#[test]
fn what_is_ambiguous_or_broken_names_the_line_and_the_remedy() {
    let folder = Folder::new();
    let check =
        |flags: &str, text: &str| folder.pipe(&format!("check - --kind returns --json {flags}"), text.as_bytes());
    let dates = "Date,x\n01/02/2024,1\n01/03/2024,1\n";
    let marks = "Date;x\n2024-01-01;1.234\n";
    let cases: [(&str, &[&str]); 13] = [
        (dates, &["line 2", "01/02/2024", "input.date_order"]),
        (marks, &["line 2", "1.234", "input.decimal"]),
        ("Date,x\n2024-01-01,1\n\n2024-02-30,2\n", &["line 4", "2024-02-30"]),
        ("Date,x\r\nsoon,1\r\n2024-01-02,2\r\n2024-01-03,2\r\n", &["line 2", "soon"]),
        ("Date,x\n2024-01-01,1\n,2\n", &["line 3", "time is missing"]),
        ("Date,x\n2024-01-01,1\nhalted today\n2024-01-03,2\n", &["line 3", "middle of the table"]),
        ("Date,x\n2024-01-01,1\n2024-01-01,2\n", &["line 3", "twice"]),
        ("Date,x\n2024-01-01,1\n2024-01-02,1,5\n", &["line 3", "3 cells"]),
        ("Date,x,y,z\n2024-01-01,1,2,3\n2024-01-02,1,2", &["line 3", "3 cells"]),
        ("Date,x,y\n2024-01-01,1,2\n2024-01-02,1,2x\n", &["line 3, column `y`", "input.ignore"]),
        ("Date,x,x\n2024-01-01,1,2\n", &["two columns", "`x`"]),
        ("2024-01-01,1\n2024-01-02,2\n", &["line 1", "header"]),
        ("Date,x,note\n2024-01-01,1,\"open\n2024-01-02,2,b\n", &["line 2", "never closed"]),
    ];
    for (text, parts) in cases {
        check("", text).fails(2, parts);
    }
    assert_eq!(check("--date-order day_first", dates).json()["last_time"], "2024-03-01");
    assert_eq!(check("--time-format %m/%d/%Y", dates).json()["last_time"], "2024-01-03");
    assert_eq!(check("--decimal comma", marks).json()["best"]["advantage"], 1234.0);
    assert_eq!(
        folder.pipe("check - --kind returns --json --encoding windows-1250", b"t,z\xb3oty\n1,1\n").json()["best"]["id"],
        "złoty"
    );
    assert_eq!(check("", "month,t,data\n12,7,0.5\n1,8,0.5\n2,9,0.5\n").json()["last_time"], "9");
    assert_eq!(check("", "0,1\n0.5,0.25\n0.5,0.75\n").json()["models"], 2);
}

#[test]
fn arrow_types_and_codecs_read_as_the_clean_file() {
    let judge = Judge::new("", "Date,x,flag,nothing\n2024-01-12,3,1,\n2024-01-15,,0,\n");
    let as_type = |array: &ArrayRef, data_type: &DataType| cast(array, data_type).unwrap();
    let days: ArrayRef = Arc::new(Date32Array::from(vec![19_734, 19_737]));
    let x: ArrayRef = Arc::new(Float64Array::from(vec![Some(3.0), None]));
    let flag = as_type(&(Arc::new(Float64Array::from(vec![1.0, 0.0])) as ArrayRef), &DataType::Boolean);
    let table = |time: ArrayRef, x: ArrayRef| {
        let others: [(&str, ArrayRef); 4] = [
            ("flag", flag.clone()),
            ("nothing", Arc::new(NullArray::new(2))),
            ("ticker", Arc::new(StringArray::from(vec!["XYZ"; 2]))),
            ("__index_level_0__", Arc::new(arrow::array::Int64Array::from(vec![7, 8]))),
        ];
        let columns = [("x", x)].into_iter().chain(others).chain([("when", time)]);
        RecordBatch::try_from_iter_with_nullable(columns.map(|(name, values)| (name, values, true))).unwrap()
    };
    let dictionary = |values| DataType::Dictionary(Box::new(DataType::Int8), Box::new(values));
    let numbers = [
        DataType::Float32,
        DataType::UInt8,
        DataType::Int64,
        DataType::Decimal128(18, 4),
        DataType::Utf8View,
        dictionary(DataType::Float64),
    ];
    let times = [
        DataType::Date64,
        DataType::Timestamp(TimeUnit::Second, None),
        DataType::Timestamp(TimeUnit::Nanosecond, None),
        DataType::Utf8View,
    ];
    let tokyo: ArrayRef = Arc::new(
        TimestampSecondArray::from(vec![19_734 * 86_400 - 9 * 3600, 19_737 * 86_400 - 9 * 3600])
            .with_timezone("Asia/Tokyo"),
    );
    let times = times
        .iter()
        .map(|time| as_type(&days, time))
        .chain([tokyo, as_type(&as_type(&days, &DataType::Utf8), &dictionary(DataType::Utf8))]);
    for batch in times.zip(numbers).map(|(time, number)| table(time, as_type(&x, &number))) {
        for file in [parquet(&batch), arrow_file(&batch, None), arrow_stream(&batch)] {
            _ = judge.accepts(file);
        }
    }
    let batch = table(days, x);
    let levelled = [
        Compression::GZIP(Default::default()),
        Compression::BROTLI(Default::default()),
        Compression::ZSTD(Default::default()),
    ];
    for codec in [Compression::UNCOMPRESSED, Compression::LZ4, Compression::LZ4_RAW].into_iter().chain(levelled) {
        _ = judge.accepts(parquet_with(&batch, codec));
    }
    for codec in [CompressionType::LZ4_FRAME, CompressionType::ZSTD] {
        _ = judge.accepts(arrow_file(&batch, Some(codec)));
    }
}

#[test]
fn parquet_reads_alike_from_a_file_and_a_pipe_whatever_its_row_groups() {
    let mut data = Data::draw(Process::Independent, &mut Rng::new(4), 300, 130);
    let folder = Folder::new();
    for column in 0..130 {
        data.0[column].1[2 * column] = f64::NAN;
    }
    let with_nulls = |array: &ArrayRef| match array.as_any().downcast_ref::<Float64Array>() {
        Some(values) => Arc::new(Float64Array::from_iter(values.values().iter().map(|&x| (!x.is_nan()).then_some(x)))),
        None => array.clone(),
    };
    let plain = batch(&data, 0..300);
    let names = plain.schema_ref().fields().iter().map(|field| field.name());
    let table = RecordBatch::try_from_iter(names.zip(plain.columns().iter().map(with_nulls))).unwrap();
    folder.write("data.csv", data.csv(0..300));
    // Without a column in the middle, the values can no longer stay where they were decoded.
    for flags in ["--kind returns --json", "--kind returns --json --ignore s7"] {
        let expected = folder.run(&format!("check data.csv {flags}")).json();
        assert!(number(&expected["missing"]) >= 129.0);
        for group_rows in [300, 64, 1] {
            let bytes = parquet_in_groups(&table, Compression::SNAPPY, group_rows);
            folder.write("data.parquet", &bytes);
            assert_eq!(folder.run(&format!("check data.parquet {flags}")).json(), expected);
            assert_eq!(folder.pipe(&format!("check - {flags}"), &bytes).json(), expected);
            #[cfg(unix)]
            assert_eq!(folder.pipe(&format!("check /dev/stdin {flags}"), &bytes).json(), expected);
        }
    }
    let bytes = parquet(&table);
    let front = &bytes[..bytes.len() / 8];
    let back = &bytes[bytes.len() / 2..];
    for (damaged, cause) in [(front.to_vec(), "cut short"), ([front, back].concat(), "damaged")] {
        folder.write("data.parquet", damaged);
        folder.run("check data.parquet --kind returns").fails(2, &["data.parquet", cause]);
    }
}
