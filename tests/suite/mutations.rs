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
    let daemon =
        Folder::with_config(&config("target = 'a'\nscore = 'direction'\nwarmup = 2\nbootstrap.replicates = 9"))
            .serve("");
    daemon.post("observations", first).ok();
    let mut rng = Rng::new(sample.len() as u64);
    let mut before = daemon.report();
    let mut refused = 0;
    for round in 0..rounds() {
        let body = mutate(sample, &mut rng, is_binary && round % 5 > 0);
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
    ];
    for sample in samples.iter() {
        hammer("observations", sample, sample, true);
    }
}
