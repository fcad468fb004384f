//! `push -`: sends rows from standard input as they arrive, each batch as a request that can be retried.

use std::io::{self, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

use bytes::Bytes;
use serde_json::Value;

use crate::base::error::{At, Result};
use crate::base::numbers::grouped;
use crate::daemon::spawn;
use crate::input::{Format, LineBatches, Messages};
use crate::spec::InputSettings;

/// Lines are sent once the pipe has been quiet for the first, or has been busy for the second. So a file that is
/// piped at once is still one request, which is taken or refused whole.
const QUIET: Duration = Duration::from_millis(200);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
const CHUNK: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Whole,
    MoreToCome,
}

type Send<'a> = &'a dyn Fn(Bytes, Ending) -> Result<Value>;
/// Closed at the end of the input.
type Chunks = Receiver<io::Result<Vec<u8>>>;

fn read_in_background() -> Result<Chunks> {
    let (sender, chunks) = sync_channel(256);
    spawn("stdin", move || {
        let mut buffer = vec![0; CHUNK];
        loop {
            match io::stdin().read(&mut buffer) {
                Ok(0) => return,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => _ = sender.send(read.map(|length| buffer[..length].to_vec())),
            }
        }
    })?;
    Ok(chunks)
}

pub fn relay(settings: &InputSettings, send: Send) -> Result<()> {
    let chunks = read_in_background()?;
    let mut start = Vec::new();
    // No binary format has a line end so early, and a first row of text may be this short.
    let is_text = |start: &[u8]| start.ends_with(b"\n") && start.iter().all(|&byte| (b'\t'..0x7f).contains(&byte));
    while start.len() < Format::MAGIC
        && !is_text(&start)
        && let Ok(chunk) = chunks.recv()
    {
        start.extend(chunk.at("reading")?);
    }
    match Format::of(&start) {
        Format::ArrowStream => relay_batches(&start, &chunks, send),
        _ => relay_lines(&start, &chunks, settings, send),
    }
}

fn relay_batches(start: &[u8], chunks: &Chunks, send: Send) -> Result<()> {
    let mut messages = Messages::new(usize::MAX);
    let mut sent = 0;
    messages.push(start);
    loop {
        while let Some(batch) = messages.next_standalone().at(format_args!("batch {}", sent + 1))? {
            sent += 1;
            send(batch.into(), Ending::Whole).at(format_args!("batch {sent}"))?;
        }
        match chunks.recv() {
            Ok(chunk) => messages.push(&chunk.at("reading")?),
            Err(_) => return messages.finish(),
        }
    }
}

/// Adds what arrives until it is time to send. Returns whether the input goes on.
fn gather(batches: &mut LineBatches, chunks: &Chunks) -> Result<bool> {
    let deadline = Instant::now() + LONGEST_WAIT;
    while Instant::now() < deadline {
        match chunks.recv_timeout(QUIET) {
            Ok(chunk) => batches.push(&chunk.at("reading")?),
            Err(RecvTimeoutError::Timeout) => break,
            Err(RecvTimeoutError::Disconnected) => return Ok(false),
        }
    }
    Ok(true)
}

fn relay_lines(start: &[u8], chunks: &Chunks, settings: &InputSettings, send: Send) -> Result<()> {
    let send_after = |taken: usize, batch: Vec<u8>, ending| match send(batch.into(), ending) {
        Err(error) if taken > 0 => Err(error)
            .at(format_args!("the first {} lines of rows are stored, and in those after them", grouped(taken))),
        outcome => outcome,
    };
    let mut batches = LineBatches::new(settings.clone());
    batches.push(start);
    while gather(&mut batches, chunks)? {
        if let Some(batch) = batches.next() {
            let answer = send_after(batches.taken_lines(), batch, Ending::MoreToCome)?;
            batches.settle(answer["held_from_line"].as_u64());
        }
        let Ok(chunk) = chunks.recv() else { break };
        batches.push(&chunk.at("reading")?);
    }
    let taken = batches.taken_lines();
    batches.finish().map_or(Ok(()), |rest| send_after(taken, rest, Ending::Whole).map(drop))
}
