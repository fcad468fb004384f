//! What models show on the training rows. That takes their moments alone: no replicates, and nothing that is kept.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::partition::PARTITION_SIZE;
use super::pass::Pass;
use crate::base::error::Result;
use crate::bootstrap::advantage_and_corrected_t;
use crate::forecast::{BenchmarkScorer, Imprint, Imprints, ModelScorer, ModelScores, Protocol};
use crate::history::History;
use crate::scores::{Measure, ScoreMoments};
use crate::spec::{Bootstrap, Model};

/// Models are trained so many at a time that their windows hold at most about this many values.
const MOST_VALUES: usize = 1 << 26;
const MOST_MODELS: usize = 8 * PARTITION_SIZE;
const FEWEST_MODELS: usize = 32;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Training {
    /// `None` without a scored training row.
    pub advantage: Option<f64>,
    /// Corrected, and of its own rows. `None` with too few of them.
    pub t: Option<f64>,
    pub imprint: Imprint,
}

/// A run of models that one core takes.
struct Trainees {
    scorer: ModelScorer,
    moments: ScoreMoments,
    imprints: Imprints,
}

/// Each model's figures on the rows of `history` that come before the `protocol`'s holdout.
pub fn train(
    protocol: &Protocol,
    bootstrap: &Bootstrap,
    models: &[Arc<Model>],
    history: &History,
) -> Result<Vec<Training>> {
    let Some(protocol) = protocol.on_training_rows() else { return Ok(Vec::new()) };
    let assets = protocol.features.panel().map_or(1, |panel| panel.assets().len());
    let at_once = (MOST_VALUES / (history.len() * assets).max(1)).clamp(FEWEST_MODELS, MOST_MODELS);
    // Many short parallel steps follow. Within the pool, no core has to be woken for each.
    let batches = rayon::scope(|_| {
        models
            .chunks(at_once)
            .map(|models| train_together(&protocol, bootstrap, models, history))
            .collect::<Result<Vec<_>>>()
    });
    Ok(batches?.concat())
}

fn train_together(
    protocol: &Protocol,
    bootstrap: &Bootstrap,
    models: &[Arc<Model>],
    history: &History,
) -> Result<Vec<Training>> {
    let mut graph = protocol.graph();
    let mut benchmark_scorer = BenchmarkScorer::new(protocol, &mut graph);
    let mut runs = Vec::from_iter(models.chunks(PARTITION_SIZE).map(|models| Trainees {
        scorer: ModelScorer::new(models, protocol, &mut graph),
        moments: ScoreMoments::new(Measure::of(protocol.score), models.len(), bootstrap.block),
        imprints: Imprints::new(models.len()),
    }));
    let mut scored = 0;
    for frame in history.scan(&Arc::new(graph.columns(&protocol.features)), i64::MIN..=protocol.span.1) {
        let frame = frame?;
        let mut pass = Pass::new(protocol, &frame, 0..frame.len(), graph.width(&protocol.features));
        while let Some((times, values)) = pass.next(&mut graph) {
            let benchmark = benchmark_scorer.score(values, protocol.extent(times));
            let times = Vec::from_iter(benchmark.rows.wanted.iter().map(|&row| times[row]));
            scored += times.len();
            runs.par_iter_mut().for_each_init(ModelScores::default, |scores, run| {
                run.scorer.score(values, &benchmark, scores);
                run.moments.push(&scores.block, &times);
                run.imprints.observe(scores, &times);
            });
        }
    }
    let figures = |model: usize| {
        let (run, slot) = (&runs[model / PARTITION_SIZE], model % PARTITION_SIZE);
        let (advantage, t) = advantage_and_corrected_t(&run.moments, slot, bootstrap.rows_needed());
        Training { advantage: (scored > 0).then_some(advantage), t, imprint: run.imprints.of(slot) }
    };
    Ok((0..models.len()).into_par_iter().map(figures).collect())
}
