//! A run of models in the anytime test: when each joins and leaves it, and the evidence that each gathers.

use serde::{Deserialize, Serialize};

use super::e_processes::EProcesses;
use super::fade::RowDate;
use super::{AnytimeRows, ModelEvidence, Readiness};
use crate::base::lanes::{LANES, blocks, vectorised};
use crate::scores::{Increments, Kernels, Measure, ScoreBlock, Tally};

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Membership {
    is_registered: bool,
    is_ruined: bool,
    is_retired: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct AnytimeTest {
    /// By model.
    members: Vec<Membership>,
    measure: Measure,
    increments: Increments,
    e_processes: EProcesses,
    /// The rows since each model was registered. Under a mean the e-processes have all that is needed of those.
    tallies: Option<Vec<Tally>>,
    /// Only their decays are used, since each model counts its own rows.
    kernels: Kernels,
}

impl AnytimeTest {
    /// The models are not registered yet. `block` is the bootstrap's mean block length.
    pub fn new(models: usize, measure: Measure, block: f64, worst_loss: Option<f64>) -> Self {
        Self {
            members: vec![Membership::default(); models],
            increments: Increments::new(measure, models),
            e_processes: EProcesses::new(models, worst_loss),
            measure,
            tallies: (!measure.is_additive()).then(|| vec![Tally::default(); blocks(models)]),
            kernels: Kernels::new(block),
        }
    }

    /// Appends models that have seen the same rows and are not yet registered.
    pub fn absorb(&mut self, other: Self) {
        self.e_processes.grow(self.members.len()..self.members.len() + other.members.len());
        self.increments.absorb(other.increments);
        self.members.extend(other.members);
        if let Some(tallies) = &mut self.tallies {
            tallies.resize(blocks(self.members.len()), Tally::default());
        }
    }

    /// The model's share of the prior is forfeit, and goes to no other model.
    pub fn retire(&mut self, model: usize) {
        self.members[model].is_retired = true;
        self.e_processes.withdraw(model);
    }

    #[inline(always)]
    pub fn is_retired(&self, model: usize) -> bool {
        self.members[model].is_retired
    }

    /// Takes the next rows, and returns these models' part of each row's e-value.
    pub fn push(&mut self, scores: &ScoreBlock, rows: &AnytimeRows) -> Vec<f64> {
        let Self { members, increments, e_processes, tallies, kernels, .. } = self;
        let mut ruins = scores.ruins().iter().peekable();
        let mut registrations = rows.registrations.iter().peekable();
        let mut evalues = Vec::with_capacity(scores.lines());
        increments.push(scores, |line, increments| {
            while let Some(registration) = registrations.next_if(|registration| registration.row == line) {
                for model in registration.models.clone() {
                    let member = &mut members[model];
                    member.is_registered = true;
                    if let Some(tallies) = tallies {
                        tallies[model / LANES].clear(model % LANES);
                    }
                    e_processes
                        .start(model, if member.is_ruined || member.is_retired { 0.0 } else { registration.mass });
                }
            }
            while let Some(ruin) = ruins.next_if(|ruin| ruin.line == line) {
                members[ruin.slot].is_ruined = true;
                e_processes.ruin(ruin.slot);
            }
            vectorised!(for (block, tally) in tallies.iter_mut().flatten().enumerate() {
                tally.push(scores.cells(line, block));
            });
            let total = e_processes.push(increments, kernels);
            let date = RowDate { time: rows.times[line], rows_per_year: rows.rows_per_year[line] };
            e_processes.follow_edges(date, increments, total, rows.edge_threshold);
            evalues.push(total);
        });
        evalues
    }

    pub fn evidence(&self, model: usize) -> ModelEvidence {
        self.e_processes.evidence(model)
    }

    /// A model's advantage on its own rows since it was registered. `None` without one.
    pub fn advantage(&self, model: usize) -> Option<f64> {
        let member = Some(self.members[model]).filter(|member| member.is_registered)?;
        let advantage = match &self.tallies {
            Some(tallies) => tallies[model / LANES].advantage(model % LANES, self.measure),
            None => self.e_processes.mean_advantage(model),
        };
        advantage.map(|advantage| if member.is_ruined { f64::NEG_INFINITY } else { advantage })
    }

    /// Each model's evidence, in order.
    pub fn all_evidence(&self) -> impl Iterator<Item = ModelEvidence> {
        (0..self.members.len()).map(|model| self.evidence(model))
    }

    /// The models that are edges.
    pub fn edges(&self) -> impl Iterator<Item = usize> {
        self.e_processes.edges()
    }

    /// The readiness of the active model that is furthest along.
    pub fn readiness(&self) -> Option<Readiness> {
        let of_model = |(model, member): (usize, &Membership)| match member.is_registered {
            true => self.e_processes.readiness(model),
            false => Readiness::TooFewRows,
        };
        let active = || self.members.iter().enumerate().filter(|(_, member)| !member.is_retired).map(of_model);
        active().find(|&readiness| readiness == Readiness::Ready).or_else(|| active().max())
    }
}
