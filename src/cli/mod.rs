//! The commands.

mod args;
mod check;
mod checked;
mod demo;
mod describe;
mod files;
mod html_report;
mod log;
mod logging;
mod mend;
mod merge;
mod per_model;
mod pipe;
mod push;
mod remote;
mod stopped;
mod terminal;
mod validate;

use std::process::ExitCode;

use args::{Cli, Command, Exposure, InputFlags, LogFormat, Overrides, Serve, TokenFlag, TrustFlag};
use clap::{CommandFactory, Parser};

use crate::base::error::{At, Error, ErrorKind, Result, refuse};
use crate::client::Authorities;
use crate::daemon::DaemonSettings;
use crate::http::{Access, Timeouts};
use crate::server::{self, ServerSettings};
use crate::spec::audits::WalkForward;
use crate::spec::decode::{List, Text, decode};
use crate::spec::{Config, InputSettings, Score};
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
        Command::Undo(args) => mend::undo(&args),
        Command::Retire(args) => mend::retire(&args),
        Command::Reload(args) => mend::reload(&args),
        Command::Log(args) => log::run(&args),
        Command::Validate(args) => validate::run(&args),
        Command::Merge(args) => merge::run(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "realitycheck", &mut script);
            terminal::print(String::from_utf8_lossy(&script))
        }
    }
}

fn serve(args: Serve) -> Result<()> {
    let is_pipe = files::is_stdin(&args.config) || args.config.metadata().is_ok_and(|metadata| !metadata.is_file());
    let read_config = move || {
        let mut config = files::load_config(&args.config)?;
        args.overrides.apply(&mut config).map(|()| config)
    };
    let config = read_config()?;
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
        access: args.exposure.access()?,
        timeouts: args.exposure.timeouts(),
        daemon,
        read_config: Some(Box::new(read_again)),
    };
    server::run(&config, settings, |_, _| ())
}

/// Stops the daemon as a signal would. All that it has accepted is on disk, so it may also just exit.
fn stop_at_end_of_stdin() {
    _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
    #[cfg(unix)]
    let _ = rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::TERM);
    #[cfg(not(unix))]
    std::process::exit(0);
}

/// The audit's table, from pairs such as `every=5` and `top=1,10`.
fn walk_forward(pairs: &[String]) -> Result<WalkForward> {
    let mut table = serde_json::Map::new();
    for pair in pairs {
        let Some((key, text)) = pair.split_once('=') else { refuse!("write KEY=VALUE, such as every=5") };
        let value = serde_json::from_str(text).or_else(|_| serde_json::from_str(&format!("[{text}]")));
        table.insert(key.into(), value.unwrap_or_else(|_| text.into()));
    }
    let mut problems = Vec::new();
    let settings = decode(table.into(), &mut problems);
    Error::all(problems).map(|()| settings)
}

impl Overrides {
    /// The flag's lists, cut at the commas that are not within an expression.
    fn factors(&self) -> Vec<String> {
        let mut depth = 0;
        let mut is_quoted = false;
        let mut ends_factor = move |c: char| {
            is_quoted ^= c == '`';
            depth += i32::from(!is_quoted) * (i32::from(matches!(c, '(' | '[')) - i32::from(matches!(c, ')' | ']')));
            c == ',' && depth == 0 && !is_quoted
        };
        let all = self.factors.join(",");
        all.split(&mut ends_factor).map(str::trim).filter(|text| !text.is_empty()).map(String::from).collect()
    }

    fn apply(&self, config: &mut Config) -> Result<()> {
        for spec in &mut config.searches {
            spec.set_block(self.block);
            let bootstrap = &mut spec.definition.bootstrap;
            bootstrap.replicates = self.replicates.unwrap_or(bootstrap.replicates);
            bootstrap.seed = self.seed.unwrap_or(bootstrap.seed);
            bootstrap.scheme = self.scheme.unwrap_or(bootstrap.scheme);
            bootstrap.correction &= !self.no_correction;
            bootstrap.check()?;
            if !self.factors.is_empty() {
                spec.definition.factors = self.factors();
                spec.definition.score = Score::Alpha;
                spec.definition.check_factors().at("--factors")?;
            }
            spec.definition.worst_loss = self.worst_loss.or(spec.definition.worst_loss);
            spec.definition.check_worst_loss().at("--worst-loss")?;
            spec.definition.shard = self.shard;
            spec.periods_per_year = self.periods_per_year.or(spec.periods_per_year);
            spec.definition.risk_free = self.risk_free.clone().or(spec.definition.risk_free.take());
            spec.definition.check_cash().at("--risk-free")?;
            spec.spread_yearly_rate();
            if !self.excess.is_empty() {
                spec.definition.excess.clone_from(&self.excess);
            }
            spec.definition.max_gap = self.max_gap.unwrap_or(spec.definition.max_gap);
            spec.accepted_doubts.0.extend_from_slice(&self.accept_doubts);
            if let Some(pairs) =
                self.walk_forward.as_ref().filter(|pairs| !pairs.is_empty() || spec.audits.walk_forward.is_none())
            {
                spec.audits.walk_forward = Some(walk_forward(pairs).at("--walk-forward")?);
                Error::all(spec.audits.problems(&spec.definition))?;
            }
        }
        Ok(())
    }
}

impl InputFlags {
    fn settings(&self) -> Result<InputSettings> {
        let settings = InputSettings {
            key: self.key.clone(),
            field: self.field.clone(),
            header: List(self.header.clone()),
            missing: List(self.missing.iter().cloned().map(Text).collect()),
            percent: List(self.percent.clone()),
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

impl TokenFlag {
    /// There is no flag for the token itself, since other users can read a command line.
    fn read(&self) -> Result<Option<String>> {
        let token = match &self.token_file {
            Some(path) => Some(files::read_text(path)?),
            None => std::env::var_os("REALITYCHECK_TOKEN").map(|token| token.to_string_lossy().into()),
        };
        match token.as_deref().map(str::trim) {
            Some(token) if token.is_empty() || !token.chars().all(|c| c.is_ascii_graphic()) => {
                refuse!("the token must be one word of printable ASCII characters, and not empty")
            }
            token => Ok(token.map(String::from)),
        }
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
        Ok(Access { token, is_open: self.allow_unauthenticated, hides_ids: self.hide_ids })
    }
}
