//! What a user declares: configs, searches, models and audits.

pub mod audits;
mod comparison;
mod config;
pub mod decode;
mod doubt;
mod expand;
mod model;
mod score;
mod search;

pub use comparison::{BenchmarkName, Comparison};
pub use config::{Config, Limits};
pub use doubt::DoubtKind;
pub use expand::{Expansion, Model, Regression, Window};
pub use model::{ColumnsSpec, Kind, ModelSpec};
pub use score::Score;
pub use search::{Bootstrap, Decimal, Definition, InputSettings, Revisions, Scheme, SearchSpec, Shard, check_name};
