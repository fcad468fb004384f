//! Mutated input to every parser: an answer, no panic, and no change unless it is accepted.
//!
//! Set REALITYCHECK_MUTATIONS to run more than the default.

use arrow::ipc::CompressionType;
use parquet::basic::Compression;

use crate::support::*;

const SPLICES: [&[u8]; 20] = [
    b"\"",
    b",",
    b";",
    b"\n",
    b"\r",
    b"(",
    b")",
    b"`",
    b"-",
    b":",
    b"/",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
    b"\xff\xfe",
    b"1e999",
    b"9223372036854775807",
    "é".as_bytes(),
    "−".as_bytes(),
    b"null",
    b"[",
];

fn mutate(sample: &[u8], rng: &mut Rng, keeps_length: bool) -> Vec<u8> {
    let mut bytes = sample.to_vec();
    for _ in 0..1 + rng.below(3) {
        let at = rng.below(bytes.len());
        let splice = SPLICES[rng.below(SPLICES.len())];
        let end = bytes.len().min(at + 1 + rng.below(12));
        match rng.below(if keeps_length { 3 } else { 6 }) {
            _ if bytes.is_empty() => {}
            0 => bytes[at] ^= 1 << rng.below(8),
            1 => bytes[at] = rng.below(256) as u8,
            2 => bytes[at..].iter_mut().zip(splice).for_each(|(byte, new)| *byte = *new),
            3 => _ = bytes.splice(at..at, splice.iter().copied()),
            4 => _ = bytes.drain(at..end),
            _ => bytes.truncate(at),
        }
    }
    bytes
}

fn rounds() -> usize {
    std::env::var("REALITYCHECK_MUTATIONS").map_or(400, |count| count.parse().unwrap())
}

fn hammer(route: &str, first: &[u8], sample: &[u8], is_binary: bool) {
    hammer_within(route, first, sample, is_binary, |bytes| bytes);
}

/// The mutated sample is `packed`, so that checksums do not keep it from its parser.
fn hammer_within(route: &str, first: &[u8], sample: &[u8], is_binary: bool, packed: fn(Vec<u8>) -> Vec<u8>) {
    let daemon =
        Folder::with_config(&config("target = 'a'\nscore = 'direction'\nwarmup = 2\nbootstrap.replicates = 9"))
            .serve("");
    daemon.post(route.strip_prefix("observations").map_or("observations", |_| route), first).ok();
    let mut rng = Rng::new(sample.len() as u64);
    let mut before = daemon.report();
    let mut refused = 0;
    for round in 0..rounds() {
        let body = packed(mutate(sample, &mut rng, is_binary && round % 5 > 0));
        let answer = daemon.try_call(&format!("/v1/searches/s/{route}"), &[], Some(&body));
        let answer = answer.unwrap_or_else(|error| {
            panic!("round {round}: {error}\n{}", daemon.log.lock().unwrap().lines().last().unwrap())
        });
        assert!([200, 400, 409, 413].contains(&answer.status), "{}: {:?}", answer.text, String::from_utf8_lossy(&body));
        let after = daemon.report();
        assert!(answer.status == 200 || after == before, "{}", answer.text);
        before = after;
        refused += usize::from(answer.status != 200);
    }
    assert!(refused > rounds() / 10 && !daemon.log.lock().unwrap().contains("panicked"));
}

#[test]
fn text_tables_and_times() {
    for sample in [
        "Title\n\nDate,a,b\n2024-01-12T09:30:00.5+01:00,\"1,234.5\",1.25%\n13 Jan 2024 2:30 PM,$5,NA\n2024Q2,(3),1e3\nTotal,1,2\n",
        "Zeit;a;b\r\n13.01.24;1.234,5;x\r\n14.01.24;2,5;y\r\n",
        "time,a\n1705017600000,1\n1705276800000,2\n",
        r#"[{"date": "01/13/2024", "a": 1.5, "b": NaN}, {"date": "01/14/2024", "a": "2"}]"#,
    ] {
        hammer("observations", sample.as_bytes(), sample.as_bytes(), false);
    }
}

#[test]
fn expressions_and_models() {
    let rows = market(1, 30).csv(0..30);
    let table = regressions(&[vec!["a".into(), "diff(b)".into()], vec![]]);
    for sample in [
        r#"{"position": "if(not a >= 1e-3 or `b` != -2, hold(slope(a, n) > 0, ema(b, 4) < diff(a, n=2)), sqrt(abs(a)))", "grid": {"n": [2, 3]}}"#,
        r#"[{"subsets": {"of": ["?", "s*"], "except": ["a"], "size": [1, 2]}, "window": 9, "augment": ["a"]}]"#,
        "regressors,instruments,window\n\"a;b\",\"['a','signal']\",fixed\n",
    ] {
        hammer("models", rows.as_bytes(), sample.as_bytes(), false);
    }
    for sample in [parquet(&table), arrow_stream(&table)].iter() {
        hammer("models", rows.as_bytes(), sample, true);
    }
}

#[test]
fn parquet_and_arrow() {
    let rows = batch(&market(2, 20), 0..20);
    let samples = [
        parquet(&rows),
        parquet_with(&rows, Compression::UNCOMPRESSED),
        arrow_file(&rows, Some(CompressionType::LZ4_FRAME)),
        arrow_stream(&rows),
        [legacy_stream(&rows.slice(0, 9)), arrow_stream(&rows.slice(9, 11))].concat(),
    ];
    for sample in samples.iter() {
        hammer("observations", sample, sample, true);
    }
}

#[test]
fn long_paired_headerless_and_local_tables() {
    for (query, sample) in [
        ("?key=k&missing=B,-99&percent=v", "date,k,v\n2024-01-12,a,1%\n2024-01-12,b,B\n2024-01-15,a,-99\n"),
        (
            "?more=true",
            "a,,,b,\nDate,v,,Date,v\n2024-01-12,1,,2024-01-15,2\n2024-01-15,3,,2024-01-16,4\n2024-01-16,5,,,\n",
        ),
        ("?header=date,time,a&timezone=Europe/Paris", "20231029,013000,1\n20231029,023000,2\n20231029,023000,3\n"),
        ("?header=time,a,b&skip_last=true", "[[1705017600000, 1, null], [1705276800000000, 2, \"3\"]]"),
        ("", "fast,5,5\nslow,a,b\n20240112 09:30:00 US/Eastern,1,2\n20240112 10:30:00 EST,3,4\n"),
    ] {
        let route = format!("observations{query}");
        hammer(&route, sample.as_bytes(), sample.as_bytes(), false);
    }
}

#[test]
fn archives_and_workbooks() {
    let data = market(3, 20);
    let parts = [("year=1/part.csv", data.csv(0..10).into_bytes()), ("year=2/part.gz", gzipped(data.csv(10..20)))];
    for sample in [gzipped(data.csv(0..20)), zstandard(data.csv(0..20)), zipped(&parts), workbook(SHEET)] {
        hammer("observations", &sample, &sample, true);
    }
    hammer_within("observations", &workbook(SHEET), SHEET.as_bytes(), false, workbook);
}
