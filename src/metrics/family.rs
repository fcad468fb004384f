//! Metrics as typed data, which a merger reads from its shards and passes on.

use indexmap::IndexMap;
use prometheus::proto::{self, MetricFamily, MetricType};
use serde::{Deserialize, Serialize};

/// All that a daemon would give in one scrape.
#[derive(Default, Serialize, Deserialize)]
pub struct Scrape {
    /// The names of its searches, the broken ones too.
    pub searches: Vec<String>,
    pub families: Vec<Family>,
}

/// The series of one metric.
#[derive(Clone, Serialize, Deserialize)]
pub struct Family {
    pub name: String,
    pub help: String,
    pub series: Vec<Series>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Series {
    pub labels: IndexMap<String, String>,
    #[serde(flatten)]
    value: Value,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Value {
    Counter(f64),
    Gauge(f64),
    Histogram { count: u64, sum: f64, buckets: Vec<Bucket> },
}

/// How many observations were at most so large.
#[derive(Clone, Serialize, Deserialize)]
struct Bucket {
    up_to: f64,
    count: u64,
}

impl Series {
    pub fn gauge(&self) -> Option<f64> {
        if let Value::Gauge(value) = self.value { Some(value) } else { None }
    }

    fn of(metric: &proto::Metric, kind: MetricType) -> Self {
        let histogram = metric.get_histogram();
        let bucket = |bucket: &proto::Bucket| Bucket { up_to: bucket.upper_bound(), count: bucket.cumulative_count() };
        Self {
            labels: metric.get_label().iter().map(|label| (label.name().into(), label.value().into())).collect(),
            value: match kind {
                MetricType::COUNTER => Value::Counter(metric.get_counter().get_value()),
                MetricType::HISTOGRAM => Value::Histogram {
                    count: histogram.get_sample_count(),
                    sum: histogram.get_sample_sum(),
                    buckets: histogram.get_bucket().iter().map(bucket).collect(),
                },
                _ => Value::Gauge(metric.get_gauge().get_value()),
            },
        }
    }

    fn to_metric(&self) -> proto::Metric {
        let label = |(name, value): (&String, &String)| {
            built(|label: &mut proto::LabelPair| {
                label.set_name(name.clone());
                label.set_value(value.clone());
            })
        };
        let bucket = |&Bucket { up_to, count }: &Bucket| {
            built(|bucket: &mut proto::Bucket| {
                bucket.set_upper_bound(up_to);
                bucket.set_cumulative_count(count);
            })
        };
        let mut metric = proto::Metric::default();
        metric.set_label(self.labels.iter().map(label).collect());
        match self.value {
            Value::Counter(value) => metric.set_counter(built(|counter: &mut proto::Counter| counter.set_value(value))),
            Value::Gauge(value) => metric.set_gauge(built(|gauge: &mut proto::Gauge| gauge.set_value(value))),
            Value::Histogram { count, sum, ref buckets } => {
                metric.set_histogram(built(|histogram: &mut proto::Histogram| {
                    histogram.set_sample_count(count);
                    histogram.set_sample_sum(sum);
                    histogram.set_bucket(buckets.iter().map(bucket).collect());
                }))
            }
        }
        metric
    }
}

/// The crate's messages can only be filled through their setters.
fn built<T: Default>(fill: impl FnOnce(&mut T)) -> T {
    let mut message = T::default();
    fill(&mut message);
    message
}

impl Family {
    pub(super) fn of(family: &MetricFamily) -> Self {
        let series = family.get_metric().iter().map(|metric| Series::of(metric, family.get_field_type()));
        Self { name: family.name().into(), help: family.help().into(), series: series.collect() }
    }

    /// `None` if it has no series.
    pub(super) fn to_message(&self) -> Option<MetricFamily> {
        let mut family = MetricFamily::default();
        family.set_name(self.name.clone());
        family.set_help(self.help.clone());
        family.set_field_type(match self.series.first()?.value {
            Value::Counter(_) => MetricType::COUNTER,
            Value::Gauge(_) => MetricType::GAUGE,
            Value::Histogram { .. } => MetricType::HISTOGRAM,
        });
        family.set_metric(self.series.iter().map(Series::to_metric).collect());
        Some(family)
    }
}
