//! Some models' own scores, row by row.

use std::sync::Arc;

use super::{Part, Snapshot};
use crate::base::error::Result;
use crate::base::frame::Frame;
use crate::base::names::Names;
use crate::base::time::Axis;
use crate::engine::PARTITION_SIZE;
use crate::forecast::Protocol;

/// What the scores of some models can be worked out from, while the search moves on.
pub struct ScoresRequest {
    snapshot: Snapshot,
    axis: Axis,
    /// By model, whether it is scored on the rows that the tests use.
    are_tested: Vec<bool>,
}

impl Part<'_> {
    pub fn scores_of(&self, listings: impl Iterator<Item = usize>) -> ScoresRequest {
        let mut snapshot = self.blank_snapshot();
        let mut are_tested = Vec::new();
        for listing in listings {
            snapshot.add(self.listed_id(listing), &self.listed[listing]);
            are_tested.push(self.tested_number(listing).is_some());
        }
        ScoresRequest { snapshot, axis: self.facts.axis.unwrap_or(Axis::Integer), are_tested }
    }
}

impl ScoresRequest {
    /// A column for each model, over the training rows and then over those of the tests.
    pub fn all_rows(&self) -> Result<Frame> {
        let training = self.training_rows()?;
        let tested = self.frame(self.snapshot.protocol.as_deref(), |model| self.are_tested[model])?;
        Ok(Frame { axis: self.axis, ..Frame::concat(&[&training, &tested]) })
    }

    /// Whether its times show a time of day goes by these rows alone.
    pub fn training_rows(&self) -> Result<Frame> {
        let protocol = self.snapshot.protocol.as_ref().and_then(|protocol| protocol.on_training_rows());
        let frame = self.frame(protocol.as_ref(), |_| true)?;
        Ok(Frame { axis: if self.axis.is_calendar() { Axis::calendar(&frame.times) } else { self.axis }, ..frame })
    }

    fn frame(&self, protocol: Option<&Protocol>, is_scored: impl Fn(usize) -> bool) -> Result<Frame> {
        let Snapshot { spec, ids, models, .. } = &self.snapshot;
        let names = Arc::new(Names::from_iter(ids.iter().map(|id| id.to_string())));
        let mut times = Vec::new();
        let Some(protocol) = protocol else { return Ok(Frame::blank(self.axis, times, names)) };
        self.snapshot
            .score(protocol, std::slice::from_ref(&protocol.benchmark), |chunk| times.extend_from_slice(chunk.times))?;
        spec.limits.check_decoded(8.0 * times.len() as f64 * models.len() as f64)?;
        let mut frame = Frame::blank(self.axis, times, names);
        for numbers in Vec::from_iter((0..models.len()).filter(|&model| is_scored(model))).chunks(PARTITION_SIZE) {
            let mut done = 0;
            self.snapshot.score(
                protocol,
                &Vec::from_iter(numbers.iter().map(|&model| models[model].clone())),
                |chunk| {
                    for (slot, &model) in numbers.iter().enumerate() {
                        for (line, cell) in
                            frame.column_at_mut(model)[done..][..chunk.times.len()].iter_mut().enumerate()
                        {
                            *cell = chunk.scores.block.own_cell(line, slot).map_or(f64::NAN, |cell| cell.own);
                        }
                    }
                    done += chunk.times.len();
                },
            )?;
        }
        Ok(frame)
    }
}
