//! A signal's record apart from how it is traded, from a pass over the history.

use super::ModelSnapshot;
use crate::base::error::Result;
use crate::forecast::{QUANTILES, SignalReader, SignalRow};

/// The mean of the values that are not missing.
#[derive(Clone, Copy, Default)]
struct Average {
    sum: f64,
    count: usize,
}

impl Average {
    fn push(&mut self, value: f64) {
        if !value.is_nan() {
            self.sum += value;
            self.count += 1;
        }
    }

    fn value(self) -> f64 {
        self.sum / self.count as f64
    }
}

pub struct SignalRecord {
    /// The last time of each stretch of rows, and the mean rank IC in it.
    pub stretches: Vec<(i64, f64)>,
    pub rows_per_stretch: usize,
    pub rank_ic: f64,
    /// The mean target of each quantile in a row, from the lowest signals up.
    pub targets: [f64; QUANTILES],
}

impl ModelSnapshot {
    /// The record in about `count` stretches. `None` unless the model is a signal on all assets, with a correlation.
    pub fn signal_record(&self, count: usize) -> Result<Option<SignalRecord>> {
        let snapshot = &self.snapshot;
        let Some((protocol, model)) = snapshot.protocol.as_ref().zip(snapshot.models.first()) else { return Ok(None) };
        let mut graph = protocol.graph();
        let Some(mut reader) = SignalReader::new(model, protocol, &mut graph) else { return Ok(None) };
        let rows_per_stretch = self.own_rows.div_ceil(count).max(1);
        let mut stretches = Vec::<(i64, Average)>::new();
        let mut overall = Average::default();
        let mut by_quantile = [Average::default(); QUANTILES];
        snapshot.evaluate(&mut graph, |times, values| {
            reader.read(protocol, times, values, |SignalRow { time, rank_ic, targets }| {
                let (_, mut stretch) = stretches.pop_if(|(_, last)| last.count < rows_per_stretch).unwrap_or_default();
                stretch.push(rank_ic);
                stretches.push((time, stretch));
                overall.push(rank_ic);
                by_quantile.iter_mut().zip(targets).for_each(|(average, target)| average.push(target));
            });
        })?;
        Ok((overall.count > 0).then(|| SignalRecord {
            stretches: stretches.into_iter().map(|(time, stretch)| (time, stretch.value())).collect(),
            rows_per_stretch,
            rank_ic: overall.value(),
            targets: by_quantile.map(Average::value),
        }))
    }
}
