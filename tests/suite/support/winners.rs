//! Searches with known true edges, for the figures on many findings.

use realitycheck::{ModelResult, Search};

use super::simulate::{ALL_RETURNS, Data, Process, Rng, run};

const ROWS: usize = 1000;

/// A search whose models have these true means, in standard errors. They share this much of their variance.
pub fn with_true_t(means: &[f64], shared: f64, rng: &mut Rng) -> Search {
    let common = rng.normals(ROWS);
    let mut data = Data::draw(Process::Independent, rng, ROWS, means.len());
    for ((_, values), mean) in data.0.iter_mut().zip(means) {
        for (value, common) in values.iter_mut().zip(&common) {
            *value = (*value * (1.0 - shared).sqrt() + common * shared.sqrt() + mean / (ROWS as f64).sqrt()) / 100.0;
        }
    }
    run(&format!("bootstrap = {{ replicates = 199 }}\n{ALL_RETURNS}"), &data)
}

/// The model with the highest corrected `t`: that `t`, what is left of it, and its true value.
pub fn winner(means: &[f64], rng: &mut Rng) -> [f64; 3] {
    let models = with_true_t(means, 0.0, rng).models();
    let z = |model: &ModelResult| model.corrected_t.unwrap();
    let (best, &truth) = models.iter().zip(means).max_by(|a, b| z(a.0).total_cmp(&z(b.0))).unwrap();
    [z(best), z(best) * best.shrunken.unwrap() / best.score.unwrap(), truth]
}

/// What one search of 100 correlated models has found, of which so many are `real`.
pub struct Harvest {
    pub false_share: f64,
    pub real_discoveries: usize,
    pub real_superior: usize,
}

pub fn harvest(real: usize, seed: u64) -> Harvest {
    let means = Vec::from_iter((0..100).map(|model| if model < real { 3.5 } else { 0.0 }));
    let models = with_true_t(&means, 0.3, &mut Rng::new(seed)).models();
    let count = |models: &[ModelResult], pvalue: fn(&ModelResult) -> Option<f64>| {
        models.iter().filter(|model| pvalue(model).unwrap() <= 0.05).count()
    };
    let [true_finds, false_finds] =
        [&models[..real], &models[real..]].map(|models| count(models, |model| model.q_value));
    Harvest {
        false_share: false_finds as f64 / (true_finds + false_finds).max(1) as f64,
        real_discoveries: true_finds,
        real_superior: count(&models[..real], |model| model.stepdown_pvalue),
    }
}
