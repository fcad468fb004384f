//! Running profiles of the scored rows, and the symptoms in them of input that is not what it is taken for.
//!
//! A profile takes one row at a time, in constant time and space, so batching cannot change it. Most are of
//! eight series side by side, and are asked about one lane.
//! docs/doubts.md lists the thresholds, and docs/studies.md how rarely sound data crosses them.

mod account;
mod criteria;
mod extremes;
mod gains;
mod missing_code;
mod model;
mod persistence;
mod presence;
mod prices;
mod row;
mod shared;
mod symptom;
mod times;
mod values;

pub use criteria::Criteria;
pub use extremes::Outlier;
pub use model::ModelProfiles;
pub use prices::PriceWatch;
pub use row::ScoredRow;
pub use shared::SharedProfile;
pub use symptom::Symptom;
