//! Runs the commands and configs in the README and under docs/, page by page.
//!
//! A `toml` block that starts with a comment naming a file is written to that file. A command
//! that serves is left running until the next one needs its port. A `text` block right after a command is its output,
//! in which `…` stands for any text. The tutorial needs Python and Prometheus, so tests/python/test_wheel.py runs it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::support::*;

/// Commands that build, test or benchmark the project itself, or that need other software.
const NOT_RUN: [&str; 8] =
    ["cargo test", "cargo bench", "cargo install", ".ci/", "python", "docker ", "kubectl ", "sudo "];

fn pages() -> Vec<(PathBuf, String)> {
    let docs = project("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let pages =
        docs.filter(|path| path.extension().is_some_and(|extension| extension == "md")).chain([project("README.md")]);
    pages.map(|path| (path.clone(), std::fs::read_to_string(path).unwrap())).collect()
}

/// A command line without the variables that it sets first.
fn without_variables(line: &str) -> &str {
    match line.split_once(' ') {
        Some((first, rest)) if first.contains('=') => without_variables(rest),
        _ => line,
    }
}

struct Shell {
    folder: Folder,
    /// By the port in the docs.
    daemons: HashMap<String, Daemon>,
}

impl Shell {
    /// Returns what the command has printed, unless it serves.
    fn run(&mut self, line: &str) -> String {
        let line = line.replace("cargo run --", "realitycheck");
        let serves = ["realitycheck demo", "realitycheck serve", "realitycheck merge --listen"]
            .iter()
            .any(|start| without_variables(&line).starts_with(start));
        let (line, port) = match line.split_once(" --listen 127.0.0.1:") {
            Some((before, after)) => (format!("{before}{}", &after[5..]), &after[..5]),
            None => (line.clone(), "19570"),
        };
        self.daemons.retain(|own, _| !serves || own != port);
        let line = self
            .daemons
            .iter()
            .fold(line, |line, (port, daemon)| line.replace(&format!("http://127.0.0.1:{port}"), &daemon.url));
        assert!(!line.contains("127.0.0.1:1957"), "nothing is listening for: {line}");
        let script = if serves { format!("exec env {line} --listen 127.0.0.1:0") } else { line.clone() };
        let mut command = Command::new("bash");
        command
            .args(["-euo", "pipefail", "-c", &script])
            .current_dir(self.folder.path(""))
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command.env_clear().env(
            "PATH",
            format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap()),
        );
        command.envs(self.daemons.get("19570").map(|daemon| ("REALITYCHECK_URL", &daemon.url)));
        if serves {
            self.daemons.insert(
                port.into(),
                Daemon::start(command).map_err(|output| format!("{line}: {}", output.stderr)).unwrap(),
            );
            String::new()
        } else {
            let output = command.output().unwrap();
            assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
            String::from_utf8_lossy(&output.stdout).into()
        }
    }
}

#[track_caller]
fn assert_shows(shown: &str, printed: &str) {
    let on_one_line = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ");
    let mut rest = &*on_one_line(printed);
    for piece in shown.split('…').map(on_one_line) {
        rest = rest.split_once(&piece).unwrap_or_else(|| panic!("{piece:?} is not in:\n{printed}")).1;
    }
}

#[test]
fn every_command_and_config_runs() {
    let has_curl = Command::new("curl").arg("--version").output().is_ok();
    let mut count = 0;
    for (path, page) in pages().into_iter().filter(|(path, _)| !path.ends_with("tutorial.md")) {
        println!("{}", path.display());
        let mut shell = Shell { folder: Folder::new(), daemons: HashMap::new() };
        shell.folder.copy_in(&project("deploy/examples"), "deploy/examples");
        let mut printed = String::new();
        for parts in Vec::from_iter(page.split("```")).chunks_exact(2) {
            let (language, block) = parts[1].split_once('\n').unwrap();
            if language == "text" && parts[0].trim().is_empty() {
                assert_shows(block, &printed);
            }
            if language == "toml" {
                let name = block
                    .lines()
                    .next()
                    .and_then(|line| line.strip_prefix("# "))
                    .expect("a config starts with its file's name");
                shell.folder.write(name, block);
                shell.run(&format!("realitycheck validate --config {name}"));
            }
            let commands = if language == "sh" { block.replace("\\\n", " ") } else { String::new() };
            for line in
                commands.lines().map(|line| line.split("  #").next().unwrap().trim()).filter(|line| !line.is_empty())
            {
                if !NOT_RUN.iter().any(|start| line.contains(start)) && (has_curl || !line.starts_with("curl")) {
                    printed = shell.run(line);
                    count += 1;
                }
            }
        }
    }
    assert!(count > 15);
}

/// The names that GitHub gives a page's headings.
fn anchors(page: &str) -> impl Iterator<Item = String> {
    page.lines().filter(|line| line.starts_with('#')).map(|line| {
        let words = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c)).collect()
    })
}

#[test]
fn links_lead_somewhere_and_every_metric_is_listed() {
    for (path, page) in pages() {
        for link in
            page.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()).filter(|link| !link.contains("://"))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.parent().unwrap().join(file) };
            let has_heading = || anchors(&std::fs::read_to_string(&target).unwrap()).any(|anchor| anchor == heading);
            assert!(target.exists() && (heading.is_empty() || has_heading()), "{}: {link}", path.display());
        }
    }
    let [golden, page] =
        ["tests/fixtures/metrics.txt", "docs/metrics.md"].map(|path| std::fs::read_to_string(project(path)).unwrap());
    for name in golden.lines().filter_map(|line| line.strip_prefix("# TYPE realitycheck_")?.split(' ').next()) {
        assert!(page.contains(&format!("`{name}`")), "{name} is not in docs/metrics.md");
    }
}
