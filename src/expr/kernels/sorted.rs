//! A window's values in order. They lie in buckets of a few hundred, so that a row moves only a few of them.

use serde::{Deserialize, Serialize};

use crate::base::double::Double;

const FULLEST: usize = 512;
const EMPTIEST: usize = FULLEST / 4;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Bucket {
    values: Vec<f64>,
    /// Their sum, if it has been asked for since they last changed.
    total: Option<Double>,
}

fn total(values: &[f64]) -> Double {
    values.iter().fold(Double::ZERO, |total, &value| total + value.into())
}

impl Bucket {
    fn total(&mut self) -> Double {
        *self.total.get_or_insert_with(|| total(&self.values))
    }

    fn edit(&mut self) -> &mut Vec<f64> {
        self.total = None;
        &mut self.values
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sorted {
    buckets: Vec<Bucket>,
    len: usize,
}

impl Sorted {
    /// The most that so many `values` allocate.
    pub fn most_bytes(values: usize) -> usize {
        2 * size_of::<f64>() * (values + 4) + 2 * size_of::<Bucket>() * (values / EMPTIEST + 2)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// The bucket and the place in it of the first value that is not `below`, or else the end of the last bucket.
    fn find(&self, below: impl Fn(f64) -> bool) -> (usize, usize) {
        let all_but_last = &self.buckets[..self.buckets.len() - 1];
        let bucket = all_but_last.partition_point(|bucket| bucket.values.last().is_some_and(|&last| below(last)));
        (bucket, self.buckets[bucket].values.partition_point(|&value| below(value)))
    }

    pub fn insert(&mut self, value: f64) {
        if self.buckets.is_empty() {
            self.buckets.push(Bucket::default());
        }
        let (bucket, place) = self.find(|other| other < value);
        self.buckets[bucket].edit().insert(place, value);
        self.len += 1;
        self.split_if_full(bucket);
    }

    /// The `value` must be there.
    pub fn remove(&mut self, value: f64) {
        let (bucket, place) = self.find(|other| other < value);
        let values = self.buckets[bucket].edit();
        values.remove(place);
        values.shrink_to(2 * values.len() + 4);
        self.len -= 1;
        if values.len() < EMPTIEST && self.buckets.len() > 1 {
            let upper = bucket.max(1);
            let Bucket { values, .. } = self.buckets.remove(upper);
            self.buckets[upper - 1].edit().extend(values);
            self.split_if_full(upper - 1);
        }
    }

    fn split_if_full(&mut self, bucket: usize) {
        if self.buckets[bucket].values.len() > FULLEST {
            let lower = self.buckets[bucket].edit();
            let values = lower.split_off(lower.len() / 2);
            lower.shrink_to_fit();
            self.buckets.insert(bucket + 1, Bucket { values, total: None });
        }
    }

    /// How many of the lowest values are `below`.
    pub fn count(&self, below: impl Fn(f64) -> bool) -> usize {
        let (bucket, place) = self.find(below);
        self.buckets[..bucket].iter().map(|bucket| bucket.values.len()).sum::<usize>() + place
    }

    /// The value with so many below it.
    pub fn nth(&self, mut place: usize) -> f64 {
        for Bucket { values, .. } in &self.buckets {
            match values.get(place) {
                Some(&value) => return value,
                None => place -= values.len(),
            }
        }
        f64::NAN
    }

    /// The mean distance from the mean. The values below the mean make up half of it.
    pub fn mean_deviation(&mut self) -> f64 {
        let count = Double::from(self.len as f64);
        let sum = |buckets: &mut [Bucket]| buckets.iter_mut().fold(Double::ZERO, |sum, bucket| sum + bucket.total());
        let mean = sum(&mut self.buckets) / count;
        let (bucket, place) = self.find(|value| value < mean.high);
        let below = sum(&mut self.buckets[..bucket]) + total(&self.buckets[bucket].values[..place]);
        let shortfall = mean.times(self.count(|value| value < mean.high) as f64) - below;
        2.0 * (shortfall / count).high
    }
}
