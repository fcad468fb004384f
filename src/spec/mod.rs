//! What a user declares: configs, searches, models and audits.

pub mod audits;
mod bootstrap;
mod bound_model;
mod cash;
mod comparison;
mod config;
pub mod decode;
mod definition;
mod doubt;
mod expand;
mod input;
mod limits;
mod model;
mod score;
mod search;
mod selection;
mod trading;
mod wording;

pub use bootstrap::{BlockLength, Bootstrap, Scheme};
pub use bound_model::{Account, Model, Regression, Window};
pub use cash::{is_named_like_excess, is_named_like_rate};
pub use comparison::{BenchmarkName, Comparison};
pub use config::Config;
pub use definition::{Combine, Definition, Shard};
pub use doubt::{Acceptance, DoubtKind};
pub use expand::{Expanded, Expansion};
pub use input::{Decimal, Every, InputSettings, time_zone};
pub use limits::Limits;
pub use model::{ColumnsSpec, Kind, ModelSpec};
pub use score::Score;
pub use search::{Revisions, SearchSpec, check_name};
pub use trading::{Rebalance, Timing, Trade};
