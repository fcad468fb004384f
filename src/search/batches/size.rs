//! How many models a batch has.

use crate::engine::PARTITION_SIZE;
use crate::scores::Measure;
use crate::spec::SearchSpec;

/// The memory that a batch's models should take, and what one of them takes beside its sums.
const BATCH_BYTES: usize = 96 << 20;
const MODEL_BYTES: usize = 4000;

/// A batch's models: whole partitions, so that every sum is rounded as in one engine, and enough of them for every core.
pub fn batch_size(spec: &SearchSpec) -> usize {
    let sums = spec.definition.bootstrap.replicates * Measure::of(spec.definition.score).series_per_model();
    let partitions = BATCH_BYTES / (PARTITION_SIZE * (MODEL_BYTES + size_of::<f64>() * sums));
    PARTITION_SIZE * partitions.max(2 * rayon::current_num_threads())
}
