//! Which of the leading models are one idea, by the correlation of their replicates.

use std::sync::Arc;

use super::Part;
use super::ranking::by_merit;
use crate::base::lanes::{sum_of_pairs, vectorised};
use crate::engine::Engine;

/// So many of the models with the highest corrected `t` are compared.
pub const MOST_COMPARED: usize = 500;
const LEAST_CORRELATION: f64 = 0.7;

struct Leader {
    /// Its place among all the search's models.
    number: usize,
    id: Arc<str>,
    corrected_t: f64,
    /// Its replicates, centred and scaled to a length of one. They are zeros if they never vary.
    direction: Vec<f64>,
}

/// The leading models of the parts so far, the highest corrected `t` first.
#[derive(Default)]
pub struct Leaders(Vec<Leader>);

fn direction(replicates: &[f64]) -> Vec<f64> {
    let mean = replicates.iter().sum::<f64>() / replicates.len() as f64;
    let length = sum_of_pairs(replicates, replicates, |value, _| (value - mean) * (value - mean)).sqrt();
    let scale = if length > 0.0 { 1.0 / length } else { 0.0 };
    replicates.iter().map(|value| (value - mean) * scale).collect()
}

impl Leaders {
    /// Takes some `candidates` of a `part`, each a corrected `t` and a model. So many models come before the part's `first`.
    pub fn add(&mut self, part: &Part, engine: &Engine, first: usize, mut candidates: Vec<(f64, usize)>) {
        if candidates.len() > MOST_COMPARED {
            let (_, &mut (lowest, _), _) =
                candidates.select_nth_unstable_by(MOST_COMPARED - 1, |a, b| b.0.total_cmp(&a.0));
            candidates.retain(|&(corrected_t, _)| corrected_t >= lowest);
        }
        let leader = |(corrected_t, model): (f64, usize)| Leader {
            number: first + model,
            id: part.id(model).clone(),
            corrected_t,
            direction: Vec::new(),
        };
        self.0.extend(candidates.into_iter().map(leader));
        self.0.sort_by(|a, b| by_merit((a.corrected_t, &a.id), (b.corrected_t, &b.id)));
        self.0.truncate(MOST_COMPARED);
        let mut buffer = Vec::new();
        for leader in self.0.iter_mut().filter(|leader| leader.number >= first) {
            leader.direction = direction(engine.model(leader.number - first).deviations(&mut buffer));
        }
    }

    /// Each leader's number, with the first earlier one that it is like, among those that are like no other.
    pub fn likes(&self) -> Vec<(usize, Option<Arc<str>>)> {
        let mut founders = Vec::<&Leader>::new();
        let mut likes = Vec::with_capacity(self.0.len());
        for leader in &self.0 {
            let is_alike = |founder: &&&Leader| {
                vectorised!(sum_of_pairs(&leader.direction, &founder.direction, |a, b| a * b)) >= LEAST_CORRELATION
            };
            let like = founders.iter().find(is_alike).map(|founder| founder.id.clone());
            founders.extend(like.is_none().then_some(leader));
            likes.push((leader.number, like));
        }
        likes
    }
}
