//! Seeded data and the experiments that tests and benchmarks share.

#![allow(dead_code, reason = "each binary that includes this file uses a part of it")]

use rand::{Rng as _, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use realitycheck::{Config, Frame, ModelSpec, Pvalues, Search};
use serde_json::{Value, json};

pub struct Rng(Xoshiro256PlusPlus);

impl Rng {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn uniform(&mut self) -> f64 {
        ((self.0.next_u64() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    pub fn below(&mut self, count: usize) -> usize {
        (self.uniform() * count as f64) as usize
    }

    pub fn normal(&mut self) -> f64 {
        (-2.0 * self.uniform().ln()).sqrt() * (std::f64::consts::TAU * self.uniform()).cos()
    }

    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.normal()).collect()
    }
}

/// Scores with mean 0 and variance 1.
#[derive(Clone, Copy, Debug)]
pub enum Process {
    Independent,
    /// GARCH(1, 1) with 0.1 on the last shock and 0.85 on the last variance.
    Garch,
    /// Coefficient 0.5.
    Ar1,
    /// Equal weights, as overlapping five-row forecasts have.
    Ma4,
    /// Small gains and rare large losses: one minus an exponential.
    Skewed,
}

impl Process {
    pub const ALL: [Self; 5] = [Self::Independent, Self::Garch, Self::Ar1, Self::Ma4, Self::Skewed];

    pub fn draw(self, rng: &mut Rng, rows: usize) -> Vec<f64> {
        let mut last = rng.normal();
        let mut variance = 1.0;
        match self {
            Self::Independent => rng.normals(rows),
            Self::Ma4 => rng.normals(rows + 4).windows(5).map(|run| run.iter().sum::<f64>() / 5f64.sqrt()).collect(),
            Self::Skewed => (0..rows).map(|_| 1.0 + rng.uniform().ln()).collect(),
            Self::Garch | Self::Ar1 => {
                let next = |_| {
                    variance = 0.05 + 0.1 * last * last + 0.85 * variance;
                    let (carried, fresh) = if matches!(self, Self::Ar1) { (0.5 * last, 0.75) } else { (0.0, variance) };
                    last = carried + f64::sqrt(fresh) * rng.normal();
                    last
                };
                (0..rows).map(next).collect()
            }
        }
    }
}

/// Named columns over the times 0, 1, 2, …
#[derive(Clone, Default)]
pub struct Data(pub Vec<(String, Vec<f64>)>);

impl Data {
    pub fn of<const N: usize>(columns: [(&str, Vec<f64>); N]) -> Self {
        Self(columns.map(|(name, values)| (name.into(), values)).into())
    }

    /// Columns named s0, s1, …
    pub fn draw(process: Process, rng: &mut Rng, rows: usize, columns: usize) -> Self {
        Self((0..columns).map(|column| (format!("s{column}"), process.draw(rng, rows))).collect())
    }

    pub fn rows(&self) -> usize {
        self.0[0].1.len()
    }

    pub fn column(&self, name: &str) -> &[f64] {
        &self.0.iter().find(|column| column.0 == name).unwrap().1
    }

    pub fn shift(&mut self, column: usize, by: f64) {
        for value in self.0[column].1.iter_mut() {
            *value += by;
        }
    }

    pub fn slice(&self, rows: std::ops::Range<usize>) -> Frame {
        let columns = self.0.iter().map(|(name, values)| (name, values[rows.clone()].to_vec()));
        Frame::new((rows.start as i64..rows.end as i64).collect(), columns).unwrap()
    }

    pub fn frame(&self) -> Frame {
        self.slice(0..self.rows())
    }

    pub fn csv(&self, rows: std::ops::Range<usize>) -> String {
        let header: String = self.0.iter().map(|(name, _)| format!(",{name}")).collect();
        let line = |row: usize| {
            format!("{row}{}\n", self.0.iter().map(|(_, values)| format!(",{:?}", values[row])).collect::<String>())
        };
        format!("t{header}\n{}", rows.map(line).collect::<String>())
    }
}

pub const ALL_RETURNS: &str = "models = [{ columns = { of = ['*'], kind = 'returns' } }]";

/// A config of one search named `s`, with these keys.
pub fn config(keys: &str) -> String {
    format!("[[search]]\nname = 's'\n{keys}\n")
}

pub fn search(keys: &str) -> Search {
    Search::new(&Config::from_toml(&config(keys)).unwrap().searches()[0]).unwrap()
}

pub fn run(keys: &str, data: &Data) -> Search {
    let mut search = search(keys);
    search.observe(data.frame()).unwrap();
    search
}

pub fn models(value: Value) -> Vec<ModelSpec> {
    ModelSpec::list_from_json(&value.to_string()).unwrap()
}

pub fn listed(p: Pvalues) -> [Option<f64>; 6] {
    [p.reality_check, p.naive, p.spa_lower, p.spa, p.spa_upper, p.anytime]
}

pub struct Watch {
    pub process: Process,
    pub rows: usize,
    pub replicates: usize,
    /// Instead of 30 models from the start: at every look, the best so far of 30 strategies is
    /// traded in the direction of its past mean, as a new model.
    pub chases: bool,
}

impl Watch {
    /// Looks every 10 rows. Returns, by test, the first row at which its p-value was under 5%.
    pub fn run(&self, seed: u64) -> [Option<usize>; 6] {
        let data = Data::draw(self.process, &mut Rng::new(seed), self.rows, 30);
        let initial = if self.chases { "" } else { ALL_RETURNS };
        let mut search =
            search(&format!("bootstrap = {{ replicates = {}, seed = {seed} }}\n{initial}", self.replicates));
        let mut first = [None; 6];
        let mut totals = [0.0f64; 30];
        for end in (10..=self.rows).step_by(10) {
            search.observe(data.slice(end - 10..end)).unwrap();
            if self.chases {
                for (total, (_, values)) in totals.iter_mut().zip(&data.0) {
                    *total += values[end - 10..end].iter().sum::<f64>();
                }
                let best = (0..30).max_by(|&a, &b| totals[a].abs().total_cmp(&totals[b].abs())).unwrap();
                search
                    .add_models(models(
                        json!({ "id": format!("m{end}"), "returns": format!("{} * s{best}", totals[best].signum()) }),
                    ))
                    .unwrap();
            }
            for (first, p) in first.iter_mut().zip(listed(search.report().pvalues)) {
                *first = first.or(p.is_some_and(|p| p < 0.05).then_some(end));
            }
        }
        first
    }
}

/// West's (1996) design, as in Calhoun's table 2: two equally good IV forecasts. Returns whether
/// the plain and the refitting bootstrap reject that, two-sided at 10%.
pub fn calhoun(seed: u64, rows: usize, scored: usize, replicates: usize) -> [bool; 2] {
    let mut rng = Rng::new(seed);
    let [v, z1, z2] = [(); 3].map(|()| rng.normals(rows + 1));
    let w = |z: &[f64]| z.iter().zip(&v).map(|(z, v)| z + v).collect::<Vec<_>>();
    let w1 = w(&z1);
    let w2 = w(&z2);
    // The product lags regressors, so each outcome goes in the row after its own.
    let y = [f64::NAN].into_iter().chain((0..rows).map(|t| w1[t] + w2[t] + v[t])).collect();
    let keys = format!(
        "target = 'y'\nwarmup = {}\nlevel = 0.1\nbootstrap = {{ scheme = 'stationary', block = 1, replicates = {replicates}, seed = {seed} }}
        benchmark = {{ regressors = ['w1'], instruments = ['z1'] }}\nmodels = [{{ regressors = ['w2'], instruments = ['z2'] }}]
        audit.refit = {{ two_sided = true, studentize = false }}",
        rows - scored
    );
    let search = run(&keys, &Data::of([("y", y), ("w1", w1), ("w2", w2), ("z1", z1), ("z2", z2)]));
    let plain = search.report().pvalues.naive.unwrap();
    let refit = realitycheck::audit::run(&search.snapshot(), "refit").unwrap();
    [plain.min(1.0 - plain) <= 0.05, refit["pvalue"].as_f64().unwrap() <= 0.1]
}

/// Faust and Wright's model with a true slope of zero, whose augmenting columns explain a share
/// `explained` of the error. Returns the plain and the augmented estimate of the slope.
pub fn faust_wright(seed: u64, rows: usize, columns: usize, explained: f64) -> [f64; 2] {
    let mut rng = Rng::new(seed);
    let mut data = Data::draw(Process::Independent, &mut rng, rows + 3, columns);
    let part = |t: usize| data.0.iter().map(|(_, w)| w[t]).sum::<f64>() * (explained / columns as f64).sqrt();
    let mut y: Vec<f64> = (0..rows + 3).map(|t| part(t) + (1.0 - explained).sqrt() * rng.normal()).collect();
    let mut x = Process::Ar1.draw(&mut rng, rows + 3);
    // The last two rows are forecast from x = 0 and x = 1 by the fit on the warm-up: they differ by the slope.
    y[0] = f64::NAN;
    x[rows] = 0.0;
    x[rows + 1] = 1.0;
    let augment = json!(data.0.iter().map(|column| &column.0).collect::<Vec<_>>());
    data.0.extend(Data::of([("y", y), ("x", x)]).0);
    let keys = format!(
        "target = 'y'\nwarmup = {rows}\nbootstrap.replicates = 1
        models = [{{ regressors = ['x'], window = 'fixed' }}, {{ id = 'augmented', regressors = ['x'], window = 'fixed', augment = {augment} }}]"
    );
    let snapshot = run(&keys, &data).snapshot();
    ["x", "augmented"].map(|id| snapshot.track(id).map(|track| track.values[1] - track.values[0]).unwrap())
}

/// Wolf's VAR for the S&P 500 with GARCH shocks and no predictability. Returns, by horizon,
/// whether the GMM and the calibrated subsampling interval cover zero.
pub fn wolf(seed: u64, horizons: &[usize], replicates: usize) -> Vec<[bool; 2]> {
    const GARCH: [[f64; 3]; 2] = [[2.0188, 0.129, 0.857], [0.0001, 0.028, 0.879]];
    const CORRELATION: f64 = 0.128;
    let mut rng = Rng::new(seed);
    let mut variances = GARCH.map(|[omega, alpha, beta]| omega / (1.0 - alpha - beta));
    let mut returns = vec![0.0];
    let mut yields = vec![0.0];
    for t in 0..776 {
        let [a, b] = [rng.normal(), rng.normal()];
        let shocks =
            [a * variances[0].sqrt(), (CORRELATION * a + (1.0 - CORRELATION.powi(2)).sqrt() * b) * variances[1].sqrt()];
        variances = [0, 1].map(|i| GARCH[i][0] + GARCH[i][1] * shocks[i].powi(2) + GARCH[i][2] * variances[i]);
        yields.push(0.001 * returns[t] + 0.984 * yields[t] + shocks[1]);
        returns.push(shocks[0]);
    }
    let keys = format!(
        "target = 'r'\nbootstrap.replicates = 1
        audit.subsampling = {{ regressor = 'd', horizons = {horizons:?}, replicates = {replicates}, calibration_block = 100, seed = {seed} }}"
    );
    let search = run(&keys, &Data::of([("r", returns[200..].to_vec()), ("d", yields[200..].to_vec())]));
    let result = realitycheck::audit::run(&search.snapshot(), "subsampling").unwrap();
    let covers =
        |interval: &Value| interval["lower"].as_f64().unwrap() <= 0.0 && interval["upper"].as_f64().unwrap() >= 0.0;
    result["intervals"]
        .as_array()
        .unwrap()
        .iter()
        .map(|interval| [covers(&interval["gmm"]), covers(interval)])
        .collect()
}
