//! Two slips that make rows depend on each other: returns that overlap, and a benchmark that is dated a row off.

/// Sums of two rows have a first autocorrelation of 0.5, and longer ones more.
const LEAST_AUTOCORRELATION: f64 = 0.4;
/// The changes of a sum of k rows have an autocorrelation of −0.5 at lag k, and none at any other.
const ECHO: f64 = -0.3;
const LONGEST_SPAN: usize = 260;
/// A correlation at a lag counts from this size, from so many standard errors, and from twice that without a lag.
const LEAST_CORRELATION: f64 = 0.3;
const STANDARD_ERRORS: f64 = 4.0;

fn autocorrelations(series: &[f64]) -> impl Fn(usize) -> f64 + use<> {
    let mean = series.iter().sum::<f64>() / series.len() as f64;
    let centred = Vec::from_iter(series.iter().map(|value| value - mean));
    let squares: f64 = centred.iter().map(|value| value * value).sum();
    move |lag| centred.iter().skip(lag).zip(&centred).map(|(a, b)| a * b).sum::<f64>() / squares
}

/// The rows that each value of `series` spans, if it looks like a moving sum.
pub fn overlap(series: &[f64]) -> Option<f64> {
    let changes = || Vec::from_iter(series.windows(2).map(|pair| pair[1] - pair[0]));
    let echo = (autocorrelations(series)(1) >= LEAST_AUTOCORRELATION).then(|| autocorrelations(&changes()))?;
    let lags = 2..=LONGEST_SPAN.min(series.len() / 4);
    let (span, deepest) = lags.map(|lag| (lag, echo(lag))).min_by(|a, b| a.1.total_cmp(&b.1))?;
    (deepest <= ECHO.min(-STANDARD_ERRORS / (series.len() as f64).sqrt())).then_some(span as f64)
}

/// The sums behind the correlations of a model's scores with the benchmark's, in the same row and one apart.
#[derive(Clone, Default)]
pub struct CrossCorrelations {
    rows: f64,
    own: Sums,
    benchmark: Sums,
    /// Σ own × benchmark, with the benchmark's score from the next row, the same row and the row before.
    products: [f64; 3],
}

#[derive(Clone, Default)]
struct Sums {
    last: f64,
    total: f64,
    squares: f64,
}

impl Sums {
    fn push(&mut self, value: f64) {
        *self = Self { last: value, total: self.total + value, squares: self.squares + value * value };
    }
}

impl CrossCorrelations {
    pub fn push(&mut self, own: f64, benchmark: f64) {
        self.rows += 1.0;
        self.products[0] += self.own.last * benchmark;
        self.products[1] += own * benchmark;
        self.products[2] += own * self.benchmark.last;
        self.own.push(own);
        self.benchmark.push(benchmark);
    }

    /// 1 if the model follows the benchmark's previous row far more than its own, and −1 if it follows the next.
    pub fn lag(&self) -> Option<f64> {
        let variation = |sums: &Sums| sums.squares - sums.total * sums.total / self.rows;
        let scale = (variation(&self.own) * variation(&self.benchmark)).sqrt();
        let [next, same, previous] =
            self.products.map(|sum| (sum - self.own.total * self.benchmark.total / self.rows) / scale);
        let least = LEAST_CORRELATION.max(STANDARD_ERRORS / self.rows.sqrt()).max(2.0 * same.abs());
        (scale > 0.0 && next.max(previous) >= least).then_some(if next > previous { -1.0 } else { 1.0 })
    }
}
