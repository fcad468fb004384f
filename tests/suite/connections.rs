//! Clients that are silent, slow, refused or compressed.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::support::*;

const POST: &str = "POST /v1/searches/s/observations HTTP/1.1\r\nHost: localhost\r\n";

fn connect(daemon: &Daemon, start: &str) -> TcpStream {
    let mut stream = TcpStream::connect(daemon.url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    stream.write_all(start.as_bytes()).unwrap();
    stream
}

/// All that the daemon sends before it closes the connection.
fn until_closed(mut stream: TcpStream) -> String {
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

fn chunk(bytes: &[u8]) -> Vec<u8> {
    [format!("{:x}\r\n", bytes.len()).as_bytes(), bytes, b"\r\n"].concat()
}

fn chunked(daemon: &Daemon, headers: &str) -> TcpStream {
    connect(daemon, &format!("{POST}{headers}Connection: close\r\nTransfer-Encoding: chunked\r\n\r\n"))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The start of an Arrow stream of 50 rows, and its end marker.
fn open_stream() -> (Vec<u8>, Vec<u8>) {
    let rows = batch(&market(1, 50), 0..50);
    let mut writer = arrow::ipc::writer::StreamWriter::try_new(Vec::new(), &rows.schema()).unwrap();
    writer.write(&rows).unwrap();
    let mut start = writer.into_inner().unwrap();
    let end = start.split_off(start.len() - 8);
    (start, end)
}

#[test]
fn silent_connections_are_closed_but_an_open_stream_may_idle() {
    let daemon = Folder::with_config(&config(MARKET)).serve("--header-timeout 2 --body-timeout 2 --idle-timeout 3");
    let (start, end) = open_stream();
    // Each gzip member is unpacked as it comes.
    let mut stream = chunked(&daemon, "Content-Encoding: gzip\r\n");
    stream.write_all(&chunk(&gzip(&start))).unwrap();
    eventually("the batch", || (daemon.report()["rows"] == 50).then_some(()));

    let half_a_body = format!("{POST}Content-Length: 99\r\n\r\nt,a\n");
    let starts = ["", POST, &half_a_body, "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"];
    let [silent, half_a_head, half_a_body, idle] = starts.map(|start| connect(&daemon, start)).map(until_closed);
    assert_eq!((&*silent, &*half_a_head), ("", ""));
    assert!(half_a_body.contains("stopped arriving") && idle.ends_with("ok\n"), "{half_a_body}{idle}");

    stream.write_all(&[chunk(&gzip(&end)), chunk(b"")].concat()).unwrap();
    assert!(until_closed(stream).contains(r#""batches":1"#));
}

#[test]
fn a_crowd_of_silent_clients_shuts_out_neither_probes_nor_the_store() {
    let folder = Folder::with_config(&config(MARKET));
    let flags = "--state state --checkpoint-every 1 --header-timeout 9999 --body-timeout 9999";
    let daemon = folder.serve_under("-n 128", flags).ok().unwrap();
    let (start, end) = open_stream();
    let mut stream = chunked(&daemon, "");
    stream.write_all(&chunk(&start)).unwrap();
    eventually("the batch", || (daemon.report()["rows"] == 50).then_some(()));

    let mut crowd = Vec::new();
    for (rows, start) in [(50..60, ""), (60..70, POST), (70..80, &format!("{POST}Content-Length: 99\r\n\r\nt"))] {
        crowd.extend((0..140).map(|_| connect(&daemon, start)));
        let probe = connect(&daemon, "GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n");
        assert!(until_closed(probe).ends_with("ok\n"));
        daemon.post("observations", market(1, 80).csv(rows)).ok();
        eventually("a checkpoint", || (daemon.metric(r#"journal_replay_records{search="s"}"#)? == 0.0).then_some(()));
    }
    assert_eq!(daemon.metric(r#"write_failures_total{search="s"}"#), Some(0.0));
    stream.write_all(&[chunk(&end), chunk(b"")].concat()).unwrap();
    assert!(until_closed(stream).contains(r#""batches":1"#));
}

#[test]
fn a_body_that_comes_a_line_at_a_time_is_charged_for_its_bytes() {
    const ROWS: usize = 70_000;
    let daemon = Folder::with_config(&format!("limits.body_bytes = 2_000_000\n{}", config(""))).serve("");
    let lines = ["t,a\n".to_string()].into_iter().chain((0..ROWS).map(|row| format!("{row},1\n")));
    let mut stream = chunked(&daemon, "");
    stream.write_all(&Vec::from_iter(lines.chain([String::new()]).flat_map(|line| chunk(line.as_bytes())))).unwrap();
    assert!(until_closed(stream).contains(&format!(r#""accepted_rows":{ROWS}"#)));
}

#[test]
fn a_client_that_is_still_sending_hears_why_it_was_refused() {
    let folder = Folder::with_config(&config(""));
    folder.write("token", "sesame");
    let daemon = folder.serve("--token-file token");
    let large = vec![b'1'; 50 << 20];
    for (path, status) in [("/v1/searches/other/observations", 404), ("/v1/nothing", 404), ("/metrics", 405)] {
        daemon.try_call(path, &[], Some(&large)).unwrap().fails(status, &[]);
    }
    let mut slow = connect(&daemon, &format!("{POST}Content-Length: {}\r\n\r\n", 25 << 16));
    for _ in 0..25 {
        slow.write_all(&large[..1 << 16]).unwrap();
        std::thread::sleep(Duration::from_millis(100));
    }
    assert!(until_closed(slow).starts_with("HTTP/1.1 401"));
}

#[test]
fn gzip_is_unpacked_within_the_limits() {
    let data = market(1, 400);
    let daemon = Folder::with_config(&format!("limits.body_bytes = 100_000\n{}", config(MARKET))).serve("");
    let post = |encoding: &str, body: &[u8]| {
        daemon.try_call("/v1/searches/s/observations", &[("Content-Encoding", encoding)], Some(body)).unwrap()
    };
    let packed = gzip(data.csv(0..400).as_bytes());
    post("gzip", &packed[..packed.len() - 3]).fails(400, &["not whole gzip"]);
    post("gzip", &packed[..packed.len() / 2]).fails(400, &["not whole gzip"]);
    post("gzip", data.csv(0..400).as_bytes()).fails(400, &["not whole gzip"]);
    post("gzip", &gzip(&vec![b' '; 5_000_000])).fails(413, &["limits.body_bytes"]);
    post("zstd", &packed).fails(415, &["use gzip"]);
    assert_eq!(post("GZIP", &packed).ok()["pvalues"], json!(run(MARKET, &data).report().pvalues));
    assert_eq!(post("utf-8", data.csv(0..400).as_bytes()).ok()["revised_rows"], 0);
}

#[test]
fn push_gives_up_on_a_frozen_daemon() {
    let folder = Folder::with_config(&config(""));
    let daemon = folder.serve("");
    daemon.signal(rustix::process::Signal::STOP);
    let push = format!("push - --search s --timeout 1 --url {}", daemon.url);
    folder.pipe(&push, b"t,a\n1,2\n").fails(1, &["has not answered for 1s", "frozen"]);
}
