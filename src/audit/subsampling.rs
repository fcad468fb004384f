//! Wolf's (1997) subsampling intervals for a predictive slope at several horizons.

use rayon::prelude::*;
use serde::Serialize;

use super::StepProgress;
use super::linear::{Ols, centred, quadratic_spectral};
use super::sample::{Columns, complete_rows, pick, require_rows};
use crate::base::double::Double;
use crate::base::error::{At, Result, refuse};
use crate::bootstrap::indexes;
use crate::bootstrap::testing::{pvalue, quantile};
use crate::expr::{Expr, Function};
use crate::results::Snapshot;
use crate::spec::audits::Subsampling;
use crate::spec::{Bootstrap, Scheme};

/// docs/audits.md explains the fields.
#[derive(Serialize)]
pub struct SubsamplingResult {
    pub confidence: f64,
    pub intervals: Vec<Interval>,
    pub reorganized: Vec<Interval>,
    pub joint: JointTest,
}

#[derive(Serialize)]
pub struct Interval {
    pub horizon: usize,
    pub pairs: usize,
    pub slope: f64,
    pub lower: f64,
    pub upper: f64,
    pub block: usize,
    pub nominal_confidence: f64,
    pub equal_tailed: Bounds,
    pub one_sided: Bounds,
    pub gmm: GmmInterval,
}

#[derive(Serialize)]
pub struct Bounds {
    pub lower: f64,
    pub upper: f64,
}

#[derive(Serialize)]
pub struct GmmInterval {
    pub lower: f64,
    pub upper: f64,
    pub bandwidth: f64,
}

#[derive(Serialize)]
pub struct JointTest {
    pub pairs: usize,
    pub block: usize,
    pub norm: f64,
    pub pvalue: f64,
    pub cutoff: f64,
    pub rejected: bool,
}

/// Running sums of a regressor and some targets, from which any window's slopes follow.
struct Running {
    /// Σ x and Σ x².
    regressor: [Vec<f64>; 2],
    /// Σ y and Σ x y.
    targets: Vec<[Vec<f64>; 2]>,
}

impl Running {
    /// The first column is the regressor. The columns are near centred, so differences of sums are accurate.
    fn new(columns: &[Vec<f64>]) -> Self {
        let sums = |column: &Vec<f64>| {
            [false, true].map(|times_x| {
                let mut total = Double::ZERO;
                let terms = column.iter().zip(&columns[0]).map(|(y, x)| if times_x { x * y } else { *y });
                let running = terms.map(|term| {
                    total = total + term.into();
                    total.high
                });
                [0.0].into_iter().chain(running).collect()
            })
        };
        Self { regressor: sums(&columns[0]), targets: columns[1..].iter().map(sums).collect() }
    }

    fn rows(&self) -> usize {
        self.regressor[0].len() - 1
    }

    /// NaN where the regressor is constant.
    fn slope(&self, target: usize, start: usize, length: usize) -> f64 {
        let sum = |running: &Vec<f64>| running[start + length] - running[start];
        let [x, xx] = self.regressor.each_ref().map(sum);
        let [y, xy] = self.targets[target].each_ref().map(sum);
        let squares = xx - x * x / length as f64;
        if squares > 1e-13 * self.regressor[1][start + length] {
            (xy - x * y / length as f64) / squares
        } else {
            f64::NAN
        }
    }

    fn slopes(&self) -> Vec<f64> {
        (0..self.targets.len()).map(|target| self.slope(target, 0, self.rows())).collect()
    }

    /// √length × (a window's slopes − `centre`): signed for one target, else its weighted norm.
    fn distance(&self, start: usize, length: usize, centre: &[f64], weights: &[f64]) -> f64 {
        let gap = |target: usize| (self.slope(target, start, length) - centre[target]) * weights[target];
        let size = if weights.len() == 1 {
            gap(0)
        } else {
            (0..weights.len()).map(|target| gap(target).powi(2)).sum::<f64>().sqrt()
        };
        size * (length as f64).sqrt()
    }

    fn subsamples(&self, block: usize, weights: &[f64]) -> Vec<f64> {
        let slopes = self.slopes();
        (0..=self.rows() - block)
            .map(|start| self.distance(start, block, &slopes, weights))
            .filter(|value| !value.is_nan())
            .collect()
    }
}

/// The kinds of confidence region. Each looks at one side of a distance.
#[derive(Clone, Copy)]
enum Region {
    Symmetric,
    LowerBound,
    UpperBound,
}

impl Region {
    const ALL: [Self; 3] = [Self::Symmetric, Self::LowerBound, Self::UpperBound];

    fn side(self, distance: f64) -> f64 {
        match self {
            Self::Symmetric => distance.abs(),
            Self::LowerBound => distance,
            Self::UpperBound => -distance,
        }
    }
}

/// The subsampling distribution of one regression, and what calibration found out about it.
struct Inference {
    rows: usize,
    block: usize,
    slopes: Vec<f64>,
    subsamples: Vec<f64>,
    /// By replicate and region: the nominal confidence above which its region covers the sample's slopes.
    needed: Vec<[f64; 3]>,
}

struct Plan<'a> {
    settings: &'a Subsampling,
    bootstrap: Bootstrap,
    confidence: f64,
}

impl Plan<'_> {
    fn infer(&self, columns: &[Vec<f64>], weights: &[f64]) -> Result<(Inference, Columns)> {
        let columns: Columns = pick(columns, &complete_rows(columns)).iter().map(|column| centred(column)).collect();
        let rows = columns[0].len();
        let calibrates = self.settings.calibrate.unwrap_or(true);
        let scaled = |factor: f64| ((factor * (rows as f64).sqrt()).round() as usize).min(rows / 3).max(3);
        let mut blocks = match self.settings.block {
            Some(block) => vec![block as usize],
            None if !self.settings.blocks.is_empty() => self.settings.blocks.to_vec(),
            None if calibrates => [1.5, 2.5, 3.5, 5.0, 6.5].map(scaled).to_vec(),
            None => vec![scaled(2.5)],
        };
        blocks.dedup();
        require_rows(rows, blocks.iter().fold(30, |most, block| most.max(block.saturating_mul(2))), "pairs")?;
        let running = Running::new(&columns);
        let slopes = running.slopes();
        let block = self.settings.calibration_block.unwrap_or(scaled(4.0)).min(rows / 2) as f64;
        let bootstrap = Bootstrap { scheme: Scheme::Moving, block, ..self.bootstrap };
        let calibrate = |replicate: usize| -> Vec<[f64; 3]> {
            let pseudo = Running::new(&pick(&columns, &Vec::from_iter(indexes(&bootstrap, rows, replicate))));
            let root = pseudo.distance(0, rows, &slopes, weights);
            let of_block = |&block: &usize| {
                let subsamples = pseudo.subsamples(block, weights);
                Region::ALL.map(|region| {
                    subsamples.iter().filter(|&&value| region.side(value) < region.side(root)).count() as f64
                        / subsamples.len().max(1) as f64
                })
            };
            blocks.iter().map(of_block).collect()
        };
        let needed: Vec<_> =
            (0..if calibrates { bootstrap.replicates } else { 0 }).into_par_iter().map(calibrate).collect();
        let miss = |choice: &usize| {
            let covered =
                needed.iter().filter(|needed| needed[*choice][Region::Symmetric as usize] < self.confidence).count();
            (covered as f64 - self.confidence * needed.len() as f64).abs()
        };
        let choice = (0..blocks.len()).min_by(|a, b| miss(a).total_cmp(&miss(b))).unwrap_or(0);
        let subsamples = running.subsamples(blocks[choice], weights);
        if subsamples.len() < 2 {
            refuse!("the regressor does not vary");
        }
        let needed = needed.iter().map(|needed| needed[choice]).collect();
        Ok((Inference { rows, block: blocks[choice], slopes, subsamples, needed }, columns))
    }

    fn interval(&self, horizon: usize, columns: &[Vec<f64>]) -> Result<Interval> {
        let (inference, columns) = self.infer(columns, &[1.0]).at(format_args!("horizon {horizon}"))?;
        let slope = inference.slopes[0];
        let confidence = self.confidence;
        let half = (1.0 + self.confidence) / 2.0;
        let regressors = [&*columns[0]];
        let (variance, bandwidth) = quadratic_spectral(&Ols::fit(&regressors, &columns[1]).influence(&regressors, 0));
        let margin = variance.sqrt() * std::f64::consts::SQRT_2 * statrs::function::erf::erf_inv(confidence);
        let bounds = |confidence| Bounds {
            lower: slope - inference.reach(Region::LowerBound, confidence),
            upper: slope + inference.reach(Region::UpperBound, confidence),
        };
        Ok(Interval {
            horizon,
            pairs: inference.rows,
            slope,
            lower: slope - inference.reach(Region::Symmetric, confidence),
            upper: slope + inference.reach(Region::Symmetric, confidence),
            block: inference.block,
            nominal_confidence: inference.nominal(Region::Symmetric, confidence),
            equal_tailed: bounds(half),
            one_sided: bounds(confidence),
            gmm: GmmInterval { lower: slope - margin, upper: slope + margin, bandwidth },
        })
    }

    fn joint(&self, horizons: &[usize], columns: &[Vec<f64>]) -> Result<JointTest> {
        // A slope grows with its horizon, so each is divided by it.
        let weights: Vec<f64> = horizons.iter().map(|&horizon| 1.0 / horizon as f64).collect();
        let (inference, _) = self.infer(columns, &weights).at("joint test")?;
        let norm =
            inference.slopes.iter().zip(&weights).map(|(slope, weight)| (slope * weight).powi(2)).sum::<f64>().sqrt();
        let sizes: Vec<f64> = inference.subsamples.iter().map(|value| value.abs()).collect();
        Ok(JointTest {
            pairs: inference.rows,
            block: inference.block,
            norm,
            pvalue: pvalue(norm * (inference.rows as f64).sqrt(), &sizes),
            cutoff: 1.0 - inference.nominal(Region::Symmetric, self.confidence),
            rejected: norm > inference.reach(Region::Symmetric, self.confidence),
        })
    }
}

impl Inference {
    /// The nominal confidence whose regions cover in a share `confidence` of the replicates.
    fn nominal(&self, region: Region, confidence: f64) -> f64 {
        let mut needed: Vec<f64> = self.needed.iter().map(|needed| needed[region as usize]).collect();
        if needed.is_empty() {
            confidence
        } else {
            (quantile(&mut needed, confidence) + 0.5 / self.subsamples.len() as f64).min(1.0)
        }
    }

    /// How far the region reaches from the estimate.
    fn reach(&self, region: Region, confidence: f64) -> f64 {
        let mut values: Vec<f64> = self.subsamples.iter().copied().map(|distance| region.side(distance)).collect();
        quantile(&mut values, self.nominal(region, confidence)) / (self.rows as f64).sqrt()
    }
}

pub fn run(snapshot: &Snapshot, settings: &Subsampling, progress: StepProgress) -> Result<SubsamplingResult> {
    let common = settings.common();
    let lag = snapshot.protocol()?.horizon;
    let regressor = snapshot.scope()?.bind(&settings.regressor).at("regressor")?;
    let target = snapshot.target()?;
    let horizons = if settings.horizons.is_empty() { &[1] } else { &*settings.horizons };
    let summed = |expr, horizon: usize| Expr::apply(Function::Sum.over(horizon), &[expr]);
    let mut terms = vec![(regressor.clone(), lag), (target.clone(), 0)];
    terms.extend(
        horizons.iter().flat_map(|&horizon| [(summed(&target, horizon), 0), (summed(&regressor, horizon), lag)]),
    );
    let columns = snapshot.read(&terms)?;
    let ([x, y], sums) = columns.split_first_chunk().expect("the regressor and the target were read");
    // The sum that ends at row t + horizon − 1 is the one that starts at row t.
    let ahead = |(sums, &horizon): (&[Vec<f64>], &usize)| {
        (0..x.len()).map(|row| *sums[0].get(row + horizon - 1).unwrap_or(&f64::NAN)).collect()
    };
    let futures: Columns = sums.chunks(2).zip(horizons).map(ahead).collect();

    let bootstrap = common.bootstrap(&snapshot.spec.definition.bootstrap);
    let plan = Plan { settings, bootstrap, confidence: 1.0 - common.level(snapshot.spec.level) };
    let mut intervals = Vec::new();
    let mut reorganized = Vec::new();
    for ((&horizon, future), sums) in horizons.iter().zip(&futures).zip(sums.chunks(2)) {
        intervals.push(plan.interval(horizon, &[x.clone(), future.clone()])?);
        reorganized.push(plan.interval(horizon, &[sums[1].clone(), y.clone()])?);
        progress(horizons.len());
    }
    let joint = plan.joint(horizons, &[vec![x.clone()], futures].concat())?;
    Ok(SubsamplingResult { confidence: plan.confidence, intervals, reorganized, joint })
}
