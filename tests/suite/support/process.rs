//! The real binary: as a command, and as a daemon on loopback.

#![allow(dead_code, reason = "each binary that includes this file uses a part of it")]

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_realitycheck");

/// Polls until `probe` gives a value. The deadline only ends a test that has already failed.
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A scratch folder, in which commands run.
pub struct Folder(tempfile::TempDir);

pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// Asserts the exit status, and that the message has all these parts.
    #[track_caller]
    pub fn fails(self, code: i32, parts: &[&str]) {
        assert_eq!(self.code, Some(code), "{}{}", self.stdout, self.stderr);
        assert!(
            parts.iter().all(|part| self.stderr.contains(part)) && !self.stderr.contains("panicked"),
            "{parts:?} not in: {}",
            self.stderr
        );
    }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    /// With a config at search.toml.
    pub fn with_config(config: &str) -> Self {
        let folder = Self::new();
        folder.write("search.toml", config);
        folder
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Copies a folder's contents to `name`.
    pub fn copy_in(&self, source: &Path, name: impl AsRef<Path>) {
        for entry in source.read_dir().unwrap().map(Result::unwrap) {
            match (entry.path(), name.as_ref().join(entry.file_name())) {
                (path, name) if path.is_dir() => self.copy_in(&path, name),
                (path, name) => self.write(name, std::fs::read(path).unwrap()),
            }
        }
    }

    /// The binary with these arguments, which are split at white space.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command.env_clear().stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, arguments: &str) -> Output {
        self.pipe(arguments, &[])
    }

    pub fn pipe(&self, arguments: &str, input: &[u8]) -> Output {
        let mut child = self.command(arguments).spawn().unwrap();
        _ = child.stdin.take().unwrap().write_all(input);
        let output = child.wait_with_output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Output { code: output.status.code(), stdout, stderr }
    }

    /// Starts `serve` on search.toml and a free port.
    pub fn try_serve(&self, arguments: &str) -> Result<Daemon, Output> {
        Daemon::start(self.command(&format!("serve --config search.toml --listen 127.0.0.1:0 {arguments}")))
    }

    /// As [`Self::try_serve`], under these flags of `ulimit`.
    pub fn serve_under(&self, ulimit: &str, arguments: &str) -> Result<Daemon, Output> {
        let serve = format!("serve --config search.toml --listen 127.0.0.1:0 {arguments}");
        let mut command = Command::new("/bin/sh");
        command.args(["-c", &format!("ulimit {ulimit} && exec \"$0\" {serve}"), BINARY]);
        command.current_dir(self.0.path()).env_clear().stderr(Stdio::piped());
        Daemon::start(command)
    }

    #[track_caller]
    pub fn serve(&self, arguments: &str) -> Daemon {
        self.try_serve(arguments).map_err(|output| output.stderr).unwrap()
    }

    #[track_caller]
    pub fn refuses_to_serve(&self, arguments: &str) -> Output {
        self.try_serve(arguments).err().expect("the daemon started")
    }
}

/// A process that is killed when this is dropped.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Daemon {
    process: Running,
    pub url: String,
    pub log: Arc<Mutex<String>>,
    agent: ureq::Agent,
}

pub struct Answer {
    pub status: u16,
    pub headers: ureq::http::HeaderMap,
    pub text: String,
}

impl Answer {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap()
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text);
        self.json()
    }

    #[track_caller]
    pub fn fails(&self, status: u16, parts: &[&str]) {
        assert_eq!(self.status, status, "{}", self.text);
        let message = self.json()["error"].as_str().unwrap().to_string();
        assert!(parts.iter().all(|part| message.contains(part)), "{parts:?} not in: {message}");
    }
}

pub fn agent() -> ureq::Agent {
    ureq::Agent::config_builder()
        .http_status_as_error(false)
        .proxy(None)
        .timeout_global(Some(Duration::from_secs(300)))
        .build()
        .into()
}

impl Daemon {
    /// Returns once the daemon listens, or with its output if it exits first.
    pub fn start(mut command: Command) -> Result<Self, Output> {
        let mut process = Running(command.spawn().unwrap());
        let mut lines = BufReader::new(process.0.stderr.take().unwrap()).lines().map_while(Result::ok);
        let mut log = String::new();
        let address = lines.find_map(|line| {
            log += &format!("{line}\n");
            Some(line.split_once("listening on http://")?.1.split('"').next()?.to_string())
        });
        let Some(address) = address else {
            return Err(Output { code: process.0.wait().unwrap().code(), stdout: String::new(), stderr: log });
        };
        let log = Arc::new(Mutex::new(log));
        let shared = log.clone();
        std::thread::spawn(move || lines.for_each(|line| *shared.lock().unwrap() += &format!("{line}\n")));
        Ok(Self { process, url: format!("http://{address}"), log, agent: agent() })
    }

    /// The most memory that the process has ever held.
    #[cfg(target_os = "linux")]
    pub fn peak_bytes(&self) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid().as_raw_nonzero())).unwrap();
        let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
        1024.0 * kibibytes.unwrap().parse::<f64>().unwrap()
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.process.0)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    /// Sends SIGTERM, and expects a clean exit.
    pub fn stop(mut self) {
        self.signal(Signal::TERM);
        assert!(self.process.0.wait().unwrap().success(), "{}", self.log.lock().unwrap());
    }

    pub fn try_call(&self, path: &str, headers: &[(&str, &str)], body: Option<&[u8]>) -> Result<Answer, ureq::Error> {
        let request = ureq::http::Request::builder()
            .method(if body.is_some() { "POST" } else { "GET" })
            .uri(format!("{}{path}", self.url));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let mut response = self.agent.run(request.body(body.unwrap_or_default())?)?;
        let text = response.body_mut().with_config().limit(1 << 30).read_to_string()?;
        Ok(Answer { status: response.status().as_u16(), headers: response.headers().clone(), text })
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Answer {
        self.try_call(path, &[], None).unwrap()
    }

    /// Posts to a route of the search `s`.
    #[track_caller]
    pub fn post(&self, route: &str, body: impl AsRef<[u8]>) -> Answer {
        self.try_call(&format!("/v1/searches/s/{route}"), &[], Some(body.as_ref())).unwrap()
    }

    pub fn report(&self) -> Value {
        self.get("/v1/searches/s").ok()
    }

    /// One series, named as in the exposition format but without the `realitycheck_` prefix.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let prefix = format!("realitycheck_{series} ");
        self.get("/metrics").text.lines().find_map(|line| line.strip_prefix(&prefix)?.parse().ok())
    }
}
