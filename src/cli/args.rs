//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use serde::de::DeserializeOwned;

use crate::expr::Dialect;
use crate::spec::decode::explain;
use crate::spec::{
    Acceptance, BlockLength, Bound, Decimal, DoubtKind, Every, Kind, Rebalance, Scheme, Score, Screen, Shard,
};

const LISTEN: &str = "127.0.0.1:19570";

/// Reads a flag's value as the config would.
fn named<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    T::deserialize(serde_json::Value::from(text)).map_err(|error| explain(&error.to_string()))
}

fn positive(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|value: &f64| *value > 0.0 && value.is_finite())
        .ok_or("it must be a number above 0".into())
}

fn score(text: &str) -> Result<Score, String> {
    match text.strip_prefix("quantile=") {
        Some(level) => level.parse().map(Score::Quantile).map_err(|_| "write quantile=0.05".into()),
        None => named(text),
    }
}

fn screen(text: &str) -> Result<Screen, String> {
    Screen::try_from(serde_json::from_str::<serde_json::Value>(text).unwrap_or_default())
        .map_err(|error| error.to_string())
}

fn acceptance(text: &str) -> Result<Acceptance, String> {
    Ok(match text.split_once('=') {
        Some((kind, glob)) => Acceptance { kind: named(kind)?, models: Some(vec![glob.into()]) },
        None => Acceptance { kind: named(text)?, models: None },
    })
}

/// A summary names only a few of the doubted models, so a merger cannot tell whether a glob covers them all.
fn whole_kind(text: &str) -> Result<DoubtKind, String> {
    match acceptance(text)? {
        Acceptance { kind, models: None } => Ok(kind),
        _ => Err("to accept a doubt for some models only, do so in the searches that are merged".into()),
    }
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| "give a number of seconds from 0 to 86400".into())
}

/// White's Reality Check, live: the honest p-value of the best of many models.
#[derive(Parser)]
#[command(
    name = "realitycheck",
    version,
    after_help = "\
Examples:
  realitycheck demo
  realitycheck check backtests.csv --kind returns
  realitycheck serve --config search.toml --state state

Exit status: 0 on success, 2 on bad input or usage, 1 on any other failure."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// How the daemon writes its log, on standard error
    #[arg(long, global = true, value_enum, default_value = "text", env = "REALITYCHECK_LOG_FORMAT")]
    pub log_format: LogFormat,
    /// The least severe events to log: error, warn, info or debug
    #[arg(long, global = true, default_value = "info", env = "REALITYCHECK_LOG_LEVEL")]
    pub log_level: tracing::Level,
    /// Threads for compute [default: all cores]
    #[arg(long, global = true, value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the daemon on a simulated market, with a search that keeps growing
    #[command(after_help = "Example:\n  realitycheck demo --listen 127.0.0.1:8080")]
    Demo(Demo),
    /// Run the daemon: take rows and models, and publish p-values
    #[command(after_help = "Example:\n  realitycheck serve --config search.toml --state state --inbox inbox")]
    Serve(Serve),
    /// Run the daemon's engine once, over files
    #[command(after_help = "\
Examples:
  realitycheck check backtests.csv --kind returns --benchmark index --score sharpe
  realitycheck check --config search.toml prices.parquet --report report.html")]
    Check(Box<Check>),
    /// Send files, or an Arrow stream on standard input, to a daemon
    #[command(after_help = "\
Examples:
  realitycheck push prices.csv
  realitycheck push --revise corrected.csv --reason 'a bad tick'
  realitycheck push --search rules --series --kind returns backtest.parquet")]
    Push(Push),
    /// Take back one entry of a daemon's log
    #[command(after_help = "Example:\n  realitycheck undo 17 --reason 'it was dated 2062'")]
    Undo(Undo),
    /// Keep models from being results; they still count as trials
    #[command(after_help = "\
Examples:
  realitycheck retire 'momentum[n=5]' --reason 'it peeks at the next close'
  realitycheck retire --reading Volume")]
    Retire(Retire),
    /// Have a daemon read its config again
    #[command(after_help = "Example:\n  realitycheck reload --reason 'a second search'")]
    Reload(Reload),
    /// List what a daemon's search has accepted
    #[command(after_help = "Example:\n  realitycheck log --limit 100")]
    Log(Log),
    /// Check a config, optionally against data, and list every problem
    #[command(after_help = "Example:\n  realitycheck validate --config search.toml prices.csv")]
    Validate(Validate),
    /// Combine summaries, or with --listen the live shards at some URLs
    #[command(after_help = "\
Examples:
  realitycheck merge ours.json theirs.json
  realitycheck merge --listen 127.0.0.1:19570 http://shard-0:19570 http://shard-1:19570")]
    Merge(Merge),
    /// List the functions that formulas can use
    #[command(after_help = "Example:\n  realitycheck functions --syntax qlib")]
    Functions {
        /// Those that a notation adds: qlib or worldquant
        #[arg(long, value_parser = named::<Dialect>, default_value = "native")]
        syntax: Dialect,
    },
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(realitycheck completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct TokenFlag {
    /// A file that holds the bearer token [default: $REALITYCHECK_TOKEN]
    #[arg(long, value_name = "FILE", env = "REALITYCHECK_TOKEN_FILE")]
    pub token_file: Option<PathBuf>,
}

#[derive(Args)]
pub struct TrustFlag {
    /// Certificate authorities to trust beside the system's, as PEM
    #[arg(long, value_name = "FILE", env = "REALITYCHECK_CA_FILE")]
    pub ca_file: Option<PathBuf>,
}

#[derive(Args)]
pub struct Exposure {
    #[command(flatten)]
    pub token: TokenFlag,
    /// Listen beyond loopback without a token
    #[arg(long)]
    pub allow_unauthenticated: bool,
    /// Name no model in the metrics, or to a reader without the token
    #[arg(long)]
    pub hide_ids: bool,
    /// Seconds that a new connection may take to send its headers
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub header_timeout: Duration,
    /// Seconds that a body may fall silent, unless it is an open-ended stream
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    pub body_timeout: Duration,
    /// Seconds that a connection is kept for a further request
    #[arg(long, value_name = "SECONDS", default_value = "75", value_parser = seconds)]
    pub idle_timeout: Duration,
}

#[derive(Args)]
pub struct Demo {
    /// The address to listen on
    #[arg(long, value_name = "ADDR", default_value = LISTEN)]
    pub listen: String,
    /// Seconds between batches of simulated rows
    #[arg(long, value_name = "SECONDS", default_value = "0.2", value_parser = seconds)]
    pub interval: Duration,
    #[command(flatten)]
    pub exposure: Exposure,
}

/// Settings that replace the config's, in every search.
#[derive(Args)]
#[command(next_help_heading = "The tests")]
pub struct Overrides {
    /// Bootstrap replicates
    #[arg(long, value_name = "N")]
    pub replicates: Option<usize>,
    /// The mean block length, in rows; for check also auto, the advised length
    #[arg(long, value_name = "ROWS")]
    pub block: Option<BlockLength>,
    /// The bootstrap's seed
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// poisson or gaussian; for check also stationary, circular or moving
    #[arg(long, value_parser = named::<Scheme>)]
    pub scheme: Option<Scheme>,
    /// Use Hansen's textbook statistic in SPA and the step-down, which rejects too often in small samples
    #[arg(long)]
    pub no_correction: bool,
    /// What cash earns: a column or expression for each row's rate, or a number for a year, such as 0.05
    #[arg(long, value_name = "RATE", allow_negative_numbers = true)]
    pub risk_free: Option<String>,
    /// Test alpha: what the models earn beyond these columns or expressions, which are excess returns and no models
    #[arg(long, value_name = "COL", allow_hyphen_values = true)]
    pub factors: Vec<String>,
    /// Columns, or globs, that are returns over cash already
    #[arg(long, value_name = "COL", value_delimiter = ',')]
    pub excess: Vec<String>,
    /// The most rows without a price that a position is held across [default: 30]
    #[arg(long, value_name = "ROWS")]
    pub max_gap: Option<usize>,
    /// The first time that is held out: the earlier rows screen the models, and these test them
    #[arg(long, value_name = "TIME", value_parser = named::<Bound>, allow_hyphen_values = true)]
    pub holdout: Option<Bound>,
    /// The corrected t on the training rows that a model needs to be tested, or false for all [default: 2]
    #[arg(long, value_name = "T", value_parser = screen, allow_negative_numbers = true)]
    pub screen: Option<Screen>,
    /// Rows between a decision and its trade [default: 0]
    #[arg(long, value_name = "ROWS")]
    pub delay: Option<usize>,
    /// Change positions only every so many scored rows, or weekly or monthly [default: 1]
    #[arg(long, value_name = "ROWS")]
    pub rebalance: Option<Rebalance>,
    /// How signals are traded: rank, or shares of the assets such as top=0.2,bottom=0.2
    #[arg(long, value_name = "HOW", value_delimiter = ',')]
    pub trade: Vec<String>,
    /// The notation of the formulas: native, qlib or worldquant
    #[arg(long, value_parser = named::<Dialect>)]
    pub syntax: Option<Dialect>,
    /// The most by which a model can trail the benchmark in one row, for the anytime test
    #[arg(long, value_name = "LOSS", allow_negative_numbers = true)]
    pub worst_loss: Option<f64>,
    /// The rows that make a year, for annual figures [default: from the times]
    #[arg(long, value_name = "ROWS", value_parser = positive)]
    pub periods_per_year: Option<f64>,
    /// Kinds of doubt to turn into warnings, such as level,too_good; KIND=GLOB does so for some models only
    #[arg(long, value_name = "KIND", value_delimiter = ',', value_parser = acceptance)]
    pub accept_doubts: Vec<Acceptance>,
    /// Audit whether funding the leaders would have paid; --walk-forward=every=5 sets every, top, after or window
    #[arg(long, value_name = "KEY=VALUE", num_args = 0..=1, require_equals = true, action = clap::ArgAction::Append)]
    pub walk_forward: Option<Vec<String>>,
    /// Keep only the models of shard I (from 0) of N
    #[arg(long, value_name = "I/N")]
    pub shard: Option<Shard>,
}

#[derive(Args)]
pub struct Serve {
    /// The config file
    #[arg(long, value_name = "FILE")]
    pub config: PathBuf,
    /// The folder for the journal and checkpoints; without it nothing survives a restart
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,
    /// The address to listen on
    #[arg(long, value_name = "ADDR", default_value = LISTEN)]
    pub listen: String,
    /// A folder to watch, with <search>/observations, /models and /series in it
    #[arg(long, value_name = "DIR")]
    pub inbox: Option<PathBuf>,
    /// Seconds that a file may look unfinished, without growing, before it is read anyway
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub inbox_patience: Duration,
    /// A file that holds a second token, which may post models and never sees a held-out row [default: $REALITYCHECK_MINER_TOKEN]
    #[arg(long, value_name = "FILE", env = "REALITYCHECK_MINER_TOKEN_FILE")]
    pub miner_token_file: Option<PathBuf>,
    /// Stop when standard input ends, as a pipe does when the program that started the daemon dies
    #[arg(long)]
    pub stop_with_stdin: bool,
    /// Rescore everything from the journal, accepting changes to the config
    #[arg(long, requires = "state")]
    pub rebuild: bool,
    /// Also write a checkpoint after this many updates
    #[arg(long, value_name = "N", requires = "state")]
    pub checkpoint_every: Option<u64>,
    #[command(flatten)]
    pub exposure: Exposure,
    #[command(flatten)]
    pub overrides: Overrides,
}

#[derive(Args)]
pub struct Check {
    /// Files or folders that are one table: Parquet, Arrow, CSV, JSON or Excel, compressed or not; - is standard input
    #[arg(required = true)]
    pub data: Vec<PathBuf>,
    /// The config file. With neither this nor --kind, the data is only described
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Run only this search of the config
    #[arg(long, value_name = "NAME", conflicts_with = "kind")]
    pub search: Option<String>,
    /// More models, as a table or JSON
    #[arg(long, value_name = "FILE")]
    pub models: Vec<PathBuf>,
    /// Where files overlap, let a later one's values replace an earlier one's
    #[arg(long)]
    pub revise: bool,
    /// Print one JSON report per search, a line each
    #[arg(long)]
    pub json: bool,
    /// Write the same JSON to a file, whatever is printed
    #[arg(long, value_name = "OUT")]
    pub json_file: Option<PathBuf>,
    /// Show long work as lines such as `progress: 40% NAME` on standard error, for a program to read
    #[arg(long)]
    pub progress_lines: bool,
    /// Advise in the keywords of the Python package, which passes this
    #[arg(long, hide = true)]
    pub from_python: bool,
    /// Write every model's results, as .csv or .parquet
    #[arg(long, value_name = "OUT")]
    pub per_model: Option<PathBuf>,
    /// Write every model's own score in each row, as .csv, .parquet or .arrow
    #[arg(long, value_name = "OUT")]
    pub returns: Option<PathBuf>,
    /// Write a self-contained HTML report
    #[arg(long, value_name = "OUT.html")]
    pub report: Option<PathBuf>,
    /// The models of each search that get their charts in the report: the findings first, and then the best
    #[arg(long, value_name = "N", default_value = "100", requires = "report")]
    pub report_models: usize,
    /// Write the continuation summary, for merge
    #[arg(long, value_name = "OUT")]
    pub summary: Option<PathBuf>,
    /// Skip the config's audits
    #[arg(long)]
    pub no_audits: bool,
    #[command(flatten)]
    pub table: TableFlags,
    #[command(flatten)]
    pub input: InputFlags,
    #[command(flatten)]
    pub overrides: Overrides,
}

/// A search over the columns of one table.
#[derive(Args)]
#[command(next_help_heading = "Without a config")]
#[group(conflicts_with = "config", multiple = true)]
pub struct TableFlags {
    /// What every numeric column holds: returns, equity, loss, forecast, position or signal
    #[arg(long, value_parser = named::<Kind>)]
    pub kind: Option<Kind>,
    /// The benchmark's column [default: no return, or for forecasts the running mean]
    #[arg(long, value_name = "COL")]
    pub benchmark: Option<String>,
    /// The outcome that is forecast or traded
    #[arg(long, value_name = "COL")]
    pub target: Option<String>,
    /// Keys, or globs, that are assets: every other field of theirs is then a model [default: all, under ic or rank_ic]
    #[arg(long, value_name = "KEY", value_delimiter = ',')]
    pub assets: Vec<String>,
    /// With --kind equity: the column of the money that is paid into each account
    #[arg(long, value_name = "COL")]
    pub flows: Option<String>,
    /// The time column [default: found from types and names]
    #[arg(long, value_name = "COL")]
    pub time: Option<String>,
    /// Columns, or globs, that are no models
    #[arg(long, value_name = "COL", value_delimiter = ',')]
    pub except: Vec<String>,
    /// A score such as sharpe, alpha, rank_ic, log_return, absolute_error or quantile=0.05
    #[arg(long, value_parser = score)]
    pub score: Option<Score>,
    /// The cost of a unit change of position
    #[arg(long)]
    pub cost: Option<f64>,
    /// Rows between a position and its outcome
    #[arg(long, value_name = "ROWS")]
    pub horizon: Option<usize>,
    /// The significance level
    #[arg(long)]
    pub level: Option<f64>,
}

/// The keys of the config's `input`, in whose place they go.
#[derive(Args)]
#[command(next_help_heading = "Reading the files")]
pub struct InputFlags {
    /// The column that tells a long table's series apart
    #[arg(long, value_name = "COL")]
    pub key: Option<String>,
    /// What a table with a column for each asset holds: with close, AAPL becomes close[AAPL]
    #[arg(long, value_name = "NAME")]
    pub field: Option<String>,
    /// The column names of a file that has none
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub header: Vec<String>,
    /// Further spellings and codes of a missing value, such as -99.99
    #[arg(long, value_name = "CODE", value_delimiter = ',', allow_hyphen_values = true)]
    pub missing: Vec<String>,
    /// Columns, or globs, that are in percent
    #[arg(long, value_name = "COL", value_delimiter = ',')]
    pub percent: Vec<String>,
    /// Columns of text to keep as groups of assets, for formulas that come later
    #[arg(long, value_name = "COL", value_delimiter = ',')]
    pub groups: Vec<String>,
    /// The zone of times that have none, such as America/New_York
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    pub timezone: Option<String>,
    /// Let each time stand for its day, week, month or quarter: returns compound, and other columns keep their last value
    #[arg(long, value_name = "PERIOD", value_parser = named::<Every>)]
    pub every: Option<Every>,
    /// Leave out the newest row, which is still forming
    #[arg(long)]
    pub skip_last: bool,
    /// A workbook's sheet, by name or by number from 1 [default: the first that holds a table]
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
    /// day_first or month_first
    #[arg(long, value_name = "ORDER", value_parser = named::<crate::base::time::DateOrder>)]
    pub date_order: Option<crate::base::time::DateOrder>,
    /// point or comma
    #[arg(long, value_name = "MARK", value_parser = named::<Decimal>)]
    pub decimal: Option<Decimal>,
    /// Between the cells of CSV [default: found]
    #[arg(long, value_name = "CHARACTER")]
    pub delimiter: Option<char>,
    /// A strptime format, yyyyq, or integer
    #[arg(long, value_name = "FORMAT")]
    pub time_format: Option<String>,
    /// Such as windows-1250
    #[arg(long)]
    pub encoding: Option<String>,
    /// Columns, or globs, that are not read at all
    #[arg(long, value_name = "COL", value_delimiter = ',')]
    pub ignore: Vec<String>,
}

#[derive(Args)]
#[command(next_help_heading = "The daemon")]
pub struct DaemonFlags {
    /// The daemon; repeat it to reach every shard
    #[arg(long, default_value = "http://127.0.0.1:19570", env = "REALITYCHECK_URL", value_delimiter = ',')]
    pub url: Vec<String>,
    /// Further attempts while the daemon is unreachable or busy
    #[arg(long, value_name = "N", default_value = "8")]
    pub retries: u32,
    /// Seconds after which a daemon that answers nothing, not even /healthz, is given up
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    pub timeout: Duration,
    #[command(flatten)]
    pub trust: TrustFlag,
    #[command(flatten)]
    pub token: TokenFlag,
}

#[derive(Args)]
pub struct SearchFlags {
    /// The search [default: the daemon's only one]
    #[arg(long, value_name = "NAME")]
    pub search: Option<String>,
    #[command(flatten)]
    pub daemons: DaemonFlags,
}

#[derive(Args)]
pub struct ReasonFlag {
    /// Why, for the log
    #[arg(long, value_name = "TEXT")]
    pub reason: Option<String>,
}

#[derive(Args)]
pub struct Push {
    /// Files or folders to send in order; - is standard input
    #[arg(required = true)]
    pub files: Vec<PathBuf>,
    /// The files hold models, not observations
    #[arg(long, conflicts_with_all = ["series", "kind"])]
    pub models: bool,
    /// Take the sound models, and list the faulty ones
    #[arg(long, requires = "models")]
    pub partial: bool,
    /// The files hold the history of new columns
    #[arg(long)]
    pub series: bool,
    /// Make each column of a series a model: returns, equity, loss, forecast or position
    #[arg(long, value_parser = named::<Kind>)]
    pub kind: Option<Kind>,
    /// Let changed values replace the stored ones, and late rows join them
    #[arg(long, conflicts_with = "models")]
    pub revise: bool,
    #[command(flatten)]
    pub reason: ReasonFlag,
    #[command(flatten)]
    pub input: InputFlags,
    #[command(flatten)]
    pub target: SearchFlags,
}

#[derive(Args)]
pub struct Undo {
    /// Its number, as `log` and the answer to `push` give it; with shards, in the first
    pub entry: u64,
    /// Work on the state folder of a stopped daemon
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,
    #[command(flatten)]
    pub reason: ReasonFlag,
    #[command(flatten)]
    pub target: SearchFlags,
}

#[derive(Args)]
pub struct Reload {
    #[command(flatten)]
    pub reason: ReasonFlag,
    #[command(flatten)]
    pub daemons: DaemonFlags,
}

#[derive(Args)]
pub struct Retire {
    /// The models' ids; put -- before one that starts with a dash
    #[arg(value_name = "ID", required_unless_present_any = ["matching", "reading"])]
    pub ids: Vec<String>,
    /// Every model whose id matches this glob, such as 'momentum[*'
    #[arg(long, value_name = "GLOB")]
    pub matching: Vec<String>,
    /// Every model that reads this column
    #[arg(long, value_name = "COL")]
    pub reading: Vec<String>,
    #[command(flatten)]
    pub reason: ReasonFlag,
    #[command(flatten)]
    pub target: SearchFlags,
}

#[derive(Args)]
pub struct Log {
    /// How many entries to show
    #[arg(long, value_name = "N", default_value = "20")]
    pub limit: u64,
    /// Start after this many entries [default: show the latest]
    #[arg(long, value_name = "N")]
    pub offset: Option<u64>,
    /// Read the state folder of a stopped daemon
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,
    /// Print each entry as JSON, a line each
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub target: SearchFlags,
}

#[derive(Args)]
pub struct Validate {
    /// The config file [default: the first argument]
    #[arg(long, value_name = "FILE", required_unless_present = "data")]
    pub config: Option<PathBuf>,
    /// Data files to check it against
    pub data: Vec<PathBuf>,
}

#[derive(Args)]
pub struct Merge {
    /// Summary files, or with --listen the URLs of all the shards
    #[arg(required = true, value_name = "SUMMARY|URL")]
    pub parts: Vec<String>,
    /// Print one JSON report per search, a line each
    #[arg(long, conflicts_with = "listen")]
    pub json: bool,
    /// Write the merged summary, which can be merged again
    #[arg(long, value_name = "OUT", conflicts_with = "listen")]
    pub summary: Option<PathBuf>,
    /// Keep polling the shards, and publish the combined metrics on this address
    #[arg(long, value_name = "ADDR")]
    pub listen: Option<String>,
    /// Seconds between polls
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    pub interval: Duration,
    /// Seconds that the last common row stays published while the shards disagree
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    pub max_lag: Duration,
    #[command(flatten)]
    pub trust: TrustFlag,
    /// Kinds of doubt to turn into warnings, such as level,too_good
    #[arg(long, value_name = "KIND", value_delimiter = ',', value_parser = whole_kind)]
    pub accept_doubts: Vec<DoubtKind>,
    #[command(flatten)]
    pub exposure: Exposure,
}
