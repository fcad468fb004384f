//! Wolf's (1997) subsampling intervals for a predictive slope at several horizons.

use rayon::prelude::*;
use serde_json::{Value, json};

use super::StepProgress;
use super::linear::{Ols, centred, quadratic_spectral};
use super::sample::{Columns, complete_rows, pick, require_rows};
use crate::base::double::Double;
use crate::base::error::{At, Result, refuse};
use crate::bootstrap::indexes;
use crate::bootstrap::testing::{pvalue, quantile};
use crate::expr::{Expr, Op, Statistic};
use crate::search::Snapshot;
use crate::spec::audits::Subsampling;
use crate::spec::{Bootstrap, Scheme};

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

/// The symmetric region, the lower bound and the upper bound each look at one side of a distance.
const SIDES: [fn(f64) -> f64; 3] = [f64::abs, |distance| distance, |distance| -distance];

/// The subsampling distribution of one regression, and what calibration found out about it.
struct Inference {
    rows: usize,
    block: usize,
    slopes: Vec<f64>,
    subsamples: Vec<f64>,
    /// By replicate and side: the nominal confidence above which its region covers the sample's slopes.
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
                SIDES.map(|side| {
                    subsamples.iter().filter(|&&value| side(value) < side(root)).count() as f64
                        / subsamples.len().max(1) as f64
                })
            };
            blocks.iter().map(of_block).collect()
        };
        let needed: Vec<_> =
            (0..if calibrates { bootstrap.replicates } else { 0 }).into_par_iter().map(calibrate).collect();
        let miss = |choice: &usize| {
            let covered = needed.iter().filter(|needed| needed[*choice][0] < self.confidence).count();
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

    fn interval(&self, horizon: usize, columns: &[Vec<f64>]) -> Result<Value> {
        let (inference, columns) = self.infer(columns, &[1.0]).at(format_args!("horizon {horizon}"))?;
        let slope = inference.slopes[0];
        let confidence = self.confidence;
        let half = (1.0 + self.confidence) / 2.0;
        let regressors = [&*columns[0]];
        let (variance, bandwidth) = quadratic_spectral(&Ols::fit(&regressors, &columns[1]).influence(&regressors, 0));
        let margin = variance.sqrt() * std::f64::consts::SQRT_2 * statrs::function::erf::erf_inv(confidence);
        let bounds = |confidence| json!({ "lower": slope - inference.reach(1, confidence), "upper": slope + inference.reach(2, confidence) });
        Ok(json!({
            "horizon": horizon,
            "pairs": inference.rows,
            "slope": slope,
            "lower": slope - inference.reach(0, confidence),
            "upper": slope + inference.reach(0, confidence),
            "block": inference.block,
            "nominal_confidence": inference.nominal(0, confidence),
            "equal_tailed": bounds(half),
            "one_sided": bounds(confidence),
            "gmm": { "lower": slope - margin, "upper": slope + margin, "bandwidth": bandwidth },
        }))
    }

    fn joint(&self, horizons: &[usize], columns: &[Vec<f64>]) -> Result<Value> {
        // A slope grows with its horizon, so each is divided by it.
        let weights: Vec<f64> = horizons.iter().map(|&horizon| 1.0 / horizon as f64).collect();
        let (inference, _) = self.infer(columns, &weights).at("joint test")?;
        let norm =
            inference.slopes.iter().zip(&weights).map(|(slope, weight)| (slope * weight).powi(2)).sum::<f64>().sqrt();
        let sizes: Vec<f64> = inference.subsamples.iter().map(|value| value.abs()).collect();
        Ok(json!({
            "pairs": inference.rows,
            "block": inference.block,
            "norm": norm,
            "pvalue": pvalue(norm * (inference.rows as f64).sqrt(), &sizes),
            "cutoff": 1.0 - inference.nominal(0, self.confidence),
            "rejected": norm > inference.reach(0, self.confidence),
        }))
    }
}

impl Inference {
    /// The nominal confidence whose regions cover in a share `confidence` of the replicates.
    fn nominal(&self, side: usize, confidence: f64) -> f64 {
        let mut needed: Vec<f64> = self.needed.iter().map(|needed| needed[side]).collect();
        if needed.is_empty() {
            confidence
        } else {
            (quantile(&mut needed, confidence) + 0.5 / self.subsamples.len() as f64).min(1.0)
        }
    }

    /// How far the region reaches from the estimate.
    fn reach(&self, side: usize, confidence: f64) -> f64 {
        let mut values: Vec<f64> = self.subsamples.iter().copied().map(SIDES[side]).collect();
        quantile(&mut values, self.nominal(side, confidence)) / (self.rows as f64).sqrt()
    }
}

pub fn run(snapshot: &Snapshot, settings: &Subsampling, progress: StepProgress) -> Result<Value> {
    let common = settings.common();
    let lag = snapshot.protocol()?.horizon;
    let regressor = snapshot.scope()?.bind(&settings.regressor).at("regressor")?;
    let target = snapshot.target()?;
    let horizons = if settings.horizons.is_empty() { &[1] } else { &*settings.horizons };
    let summed = |expr, horizon: usize| Expr::apply(Op::Window(Statistic::Sum, horizon), &[expr]);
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
    Ok(json!({ "confidence": plan.confidence, "intervals": intervals, "reorganized": reorganized, "joint": joint }))
}
