//! The commands.

mod args;
mod check;
mod checked;
mod corrections;
mod demo;
mod describe;
mod files;
mod html_report;
mod log;
mod logging;
mod merge;
mod overrides;
mod per_model;
mod pipe;
mod push;
mod remote;
mod stopped;
mod terminal;
mod validate;

use std::path::Path;
use std::process::ExitCode;

use args::{Cli, Command, Exposure, InputFlags, LogFormat, Serve, TokenFlag, TrustFlag};
use clap::{CommandFactory, Parser};

use crate::base::error::{At, Error, ErrorKind, Result, refuse};
use crate::client::Authorities;
use crate::daemon::DaemonSettings;
use crate::expr::Dialect;
use crate::http::{Access, Timeouts};
use crate::server::{self, ServerSettings};
use crate::spec::decode::{List, Text};
use crate::spec::{Config, InputSettings};
use crate::{input, store};

/// Runs the command line.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !input::is_guarded() {
            report_panic(panic);
        }
    }));
    logging::start(cli.log_format, cli.log_level);
    // Without a pool of its own size and stack, the default one serves.
    _ = rayon::ThreadPoolBuilder::new()
        .num_threads(cli.threads.unwrap_or(0).into())
        .stack_size(crate::STACK)
        .build_global();
    let Err(error) = run(cli.command) else { return ExitCode::SUCCESS };
    for line in error.to_string().lines() {
        match cli.log_format {
            LogFormat::Text => terminal::say(format_args!("error: {line}")),
            LogFormat::Json => tracing::error!("{line}"),
        }
    }
    ExitCode::from(if matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Damaged) { 1 } else { 2 })
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Serve(args) => serve(args),
        Command::Check(args) => check::run(&args),
        Command::Push(args) => push::run(&args),
        Command::Undo(args) => corrections::undo(&args),
        Command::Retire(args) => corrections::retire(&args),
        Command::Reload(args) => corrections::reload(&args),
        Command::Log(args) => log::run(&args),
        Command::Validate(args) => validate::run(&args),
        Command::Merge(args) => merge::run(args),
        Command::Functions { syntax } => list_functions(syntax),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "realitycheck", &mut script);
            terminal::print(String::from_utf8_lossy(&script))
        }
    }
}

fn list_functions(dialect: Dialect) -> Result<()> {
    let functions: Vec<_> =
        if dialect.is_native() { dialect.functions().collect() } else { dialect.own_functions().collect() };
    let lines = functions
        .into_iter()
        .map(|(name, function)| format!("{:<31} {}\n", function.usage(name), function.entry().meaning));
    terminal::print(String::from_iter(lines).trim_end())
}

fn serve(args: Serve) -> Result<()> {
    let is_pipe = files::is_stdin(&args.config) || args.config.metadata().is_ok_and(|metadata| !metadata.is_file());
    let read_config = move || {
        let mut config = files::load_config(&args.config)?;
        args.overrides.apply(&mut config).map(|()| config)
    };
    let config = read_config()?;
    let access = with_miner(args.exposure.access()?, args.miner_token_file.as_deref(), &config)?;
    if args.stop_with_stdin {
        crate::daemon::spawn("stdin", stop_at_end_of_stdin)?;
    }
    let read_again = move || match is_pipe {
        true => refuse!("the config came through a pipe, which cannot be read again"),
        false => read_config(),
    };
    if args.state.is_none() {
        tracing::warn!("there is no --state folder: the history stays in memory, and is lost at exit");
    }
    let daemon = DaemonSettings {
        state: args.state,
        store: store::Options { rebuild: args.rebuild, checkpoint_every: args.checkpoint_every },
        inbox: args.inbox,
        patience: args.inbox_patience,
    };
    let settings = ServerSettings {
        listen: args.listen,
        access,
        timeouts: args.exposure.timeouts(),
        daemon,
        read_config: Some(Box::new(read_again)),
    };
    server::run(&config, settings, |_, _| ())
}

/// The `access`, and that of a miner if it has a token.
fn with_miner(access: Access, token_file: Option<&Path>, config: &Config) -> Result<Access> {
    let Some(token) = read_token(token_file, "REALITYCHECK_MINER_TOKEN")? else { return Ok(access) };
    if config.searches.iter().all(|spec| spec.definition.holdout.is_none()) {
        refuse!("a miner's token needs a search with a `holdout`, which is what it keeps from the miner");
    }
    if access.token.as_ref().is_none_or(|own| *own == token) {
        refuse!(
            "a miner's token needs another one beside it (REALITYCHECK_TOKEN or --token-file), or the miner could read everything"
        );
    }
    Ok(Access { miner_token: Some(token), ..access })
}

/// Stops the daemon as a signal would. All that it has accepted is on disk, so it may also just exit.
fn stop_at_end_of_stdin() {
    _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
    #[cfg(unix)]
    let _ = rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::TERM);
    #[cfg(not(unix))]
    std::process::exit(0);
}

impl InputFlags {
    fn settings(&self) -> Result<InputSettings> {
        let settings = InputSettings {
            key: self.key.clone(),
            field: self.field.clone(),
            header: List(self.header.clone()),
            missing: List(self.missing.iter().cloned().map(Text).collect()),
            percent: List(self.percent.clone()),
            groups: List(self.groups.clone()),
            timezone: self.timezone.clone(),
            every: self.every,
            skip_last: self.skip_last.then_some(true),
            sheet: self.sheet.clone().map(Text),
            date_order: self.date_order,
            time_format: self.time_format.clone(),
            decimal: self.decimal,
            delimiter: self.delimiter,
            encoding: self.encoding.clone(),
            ignore: List(self.ignore.clone()),
        };
        Error::all(settings.problems()).map(|()| settings)
    }
}

/// The token in a `file`, or else in an environment `variable`. There is no flag for a token itself, since other users can
/// read a command line.
fn read_token(file: Option<&Path>, variable: &str) -> Result<Option<String>> {
    let token = match file {
        Some(path) => Some(files::read_text(path)?),
        None => std::env::var_os(variable).map(|token| token.to_string_lossy().into()),
    };
    match token.as_deref().map(str::trim) {
        Some(token) if token.is_empty() || !token.chars().all(|c| c.is_ascii_graphic()) => {
            refuse!("the token must be one word of printable ASCII characters, and not empty")
        }
        token => Ok(token.map(String::from)),
    }
}

impl TokenFlag {
    fn read(&self) -> Result<Option<String>> {
        read_token(self.token_file.as_deref(), "REALITYCHECK_TOKEN")
    }
}

impl TrustFlag {
    fn read(&self) -> Result<Authorities> {
        let Some(path) = &self.ca_file else { return Ok(Authorities::default()) };
        Authorities::from_pem(files::read_text(path)?.as_bytes()).at(files::name(path))
    }
}

impl Exposure {
    fn timeouts(&self) -> Timeouts {
        Timeouts { header: self.header_timeout, body: self.body_timeout, idle: self.idle_timeout }
    }

    fn access(&self) -> Result<Access> {
        let token = self.token.read()?;
        if self.hide_ids && token.is_none() {
            refuse!("--hide-ids needs a token (REALITYCHECK_TOKEN or --token-file): without one, every route is open");
        }
        Ok(Access { token, is_open: self.allow_unauthenticated, hides_ids: self.hide_ids, miner_token: None })
    }
}
