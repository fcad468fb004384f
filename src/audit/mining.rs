//! Hansen's (2003) bootstrap of statistics that range over many regressions.
//!
//! A replicate is one weighted moment matrix, from which every subset's fit follows. Eight
//! replicates share a vector, so the solves need no gathering.

use faer::Mat;
use rayon::prelude::*;

use super::StepProgress;
use super::sample::{complete_rows, pick, require_rows, standardise};
use crate::base::error::{At, Result, fault, refuse};
use crate::base::lanes::{LANES, Lanes, blocks, vectorised};
use crate::base::names::Names;
use crate::bootstrap::indexes;
use crate::bootstrap::testing::{critical_value, pvalue};
use crate::expr::Scope;
use crate::forecast::solve::{at, eliminate, forward};
use crate::results::Snapshot;
use crate::spec::audits::MaxR2;
use crate::spec::{Bootstrap, Expansion, Limits};

/// Every regression of the target on the free regressors and a subset of the candidates, as
/// `[search.audit.max_r2]` declares them.
///
/// ```
/// use realitycheck::audit::Mining;
/// use realitycheck::{Config, Frame, Search};
///
/// let config = Config::from_toml("[[search]]\nname = 'a'\ntarget = 'y'\naudit.max_r2.of = ['x*']")?;
/// let wave = |pace: f64| (0..200).map(|t| (pace * f64::from(t * t)).sin()).collect::<Vec<_>>();
/// let mut search = Search::new(&config.searches()[0])?;
/// search.observe(Frame::new((0..200).collect(), [("y", wave(1.0)), ("x1", wave(2.0)), ("x2", wave(3.0))])?)?;
///
/// // Hansen's first example: the average R² of the one-regressor models.
/// let mining = Mining::new(&search.snapshot())?;
/// let average = mining.distribution(1, |fits| fits.iter().map(|fit| fit.r2).sum::<f64>() / fits.len() as f64)?;
/// assert!(average.pvalue() > 0.05);
/// # Ok::<(), realitycheck::Error>(())
/// ```
pub struct Mining {
    /// The free regressors, then the candidates.
    pub(super) names: Vec<String>,
    pub(super) free: usize,
    /// Those columns and then the target, standardised.
    data: Mat<f64>,
    spreads: Vec<f64>,
    pub(super) bootstrap: Bootstrap,
    limits: Limits,
}

/// One regression, on the sample or on a replicate.
///
/// A replicate imposes the null hypothesis by measuring everything from the sample's estimates.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Fit {
    /// The share of variance explained; in a replicate, Q / (Q + RSS) with Q the Wald distance.
    pub r2: f64,
    /// The F statistic of the subset, given the free regressors.
    pub f: f64,
    /// The slopes of the free regressors and then of the subset; in a replicate, less the sample's.
    pub coefficients: Vec<f64>,
    /// Those slopes over their classical standard errors.
    pub t: Vec<f64>,
    /// The Gaussian log-likelihood per row; in a replicate, less the sample's.
    pub log_likelihood: f64,
}

/// A statistic and its bootstrap distribution under the null hypothesis.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Distribution {
    /// The statistic on the sample.
    pub observed: f64,
    /// The statistic on each replicate.
    pub replicates: Vec<f64>,
}

impl Distribution {
    /// (1 + replicates at or above the observed value) / (1 + replicates).
    pub fn pvalue(&self) -> f64 {
        pvalue(self.observed, &self.replicates)
    }

    /// What the statistic must exceed to be significant at `level`, if there are replicates enough.
    pub fn critical_value(&self, level: f64) -> Option<f64> {
        critical_value(&self.replicates, level)
    }
}

/// The subsets of one size, and their estimates on the sample.
pub(super) struct Subsets {
    /// Regressors in each model, the free ones included.
    pub terms: usize,
    pub count: usize,
    pub columns: Vec<u32>,
    estimates: Vec<f64>,
}

/// Eight replicates of one regression, after elimination.
pub(super) struct Solved<'a> {
    terms: usize,
    free: usize,
    /// Residual degrees of freedom.
    freedom: f64,
    matrix: &'a [Lanes],
}

impl Solved<'_> {
    #[inline(always)]
    pub fn residual(&self) -> Lanes {
        Lanes::ZERO.max(self.matrix[at(self.terms, self.terms)])
    }

    /// The sums of squares that the free regressors explain, and that the subset adds.
    #[inline(always)]
    pub fn explained(&self) -> [Lanes; 2] {
        let mut parts = [Lanes::ZERO; 2];
        for term in 0..self.terms {
            let cross = self.matrix[at(self.terms, term)];
            let part = cross * cross * self.matrix[at(term, term)];
            if term < self.free { parts[0] = parts[0] + part } else { parts[1] = parts[1] + part }
        }
        parts
    }

    /// A standardised slope and its `t`. `unit` is scratch space.
    #[inline(always)]
    pub fn slope(&self, term: usize, unit: &mut Vec<Lanes>) -> (Lanes, Lanes) {
        unit.clear();
        unit.resize(self.terms, Lanes::ZERO);
        unit[term] = Lanes::splat(1.0);
        forward(self.matrix, unit);
        let mut slope = Lanes::ZERO;
        let mut variance = Lanes::ZERO;
        for (other, &part) in unit.iter().enumerate().skip(term) {
            let scaled = part * self.matrix[at(other, other)];
            slope = scaled.mul_add(self.matrix[at(self.terms, other)], slope);
            variance = scaled.mul_add(part, variance);
        }
        let kept = |value: Lanes| self.matrix[at(term, term)].if_above(Lanes::ZERO, value, Lanes::ZERO);
        (kept(slope), kept(slope / (variance * self.residual() / self.freedom).sqrt()))
    }
}

/// The regressors that every model has, and then the candidates.
pub(super) struct Regressors {
    pub names: Names,
    pub free: usize,
}

impl Regressors {
    pub fn of(scope: &Scope, settings: &MaxR2) -> Result<Self> {
        let mut names = scope.candidates(&settings.free, &[]).at("free")?;
        let free = names.len();
        names.extend(scope.candidates(&settings.of, &settings.except).at("of")?);
        Ok(Self { names, free })
    }
}

/// The subsets of `size` among the `candidates`, if there is room for them beside the `free` regressors.
pub(super) fn count_subsets(candidates: usize, size: usize, free: usize, limits: &Limits) -> Result<usize> {
    if size > candidates {
        refuse!("subsets of size {size} need as many candidates, and there are {candidates}");
    }
    let count = Expansion::subset_count(candidates, size);
    limits.check_decoded(count * 12.0 * (free + size) as f64).at(format_args!("{count:.3e} subsets of size {size}"))?;
    Ok(count as usize)
}

impl Mining {
    /// Reads the rows in which the target and every regressor, lagged by the horizon, have a value.
    pub fn new(snapshot: &Snapshot) -> Result<Self> {
        let settings = snapshot
            .spec
            .audits
            .max_r2
            .as_ref()
            .ok_or_else(|| fault!(Invalid, "the search has no table [search.audit.max_r2]"))?;
        let scope = snapshot.scope()?;
        let target = snapshot.target()?;
        let horizon = snapshot.protocol()?.horizon;
        let Regressors { names, free } = Regressors::of(&scope, settings)?;
        let lagged = names.iter().map(|name| Ok((scope.look_up(name).map_or_else(|| scope.bind(name), Ok)?, horizon)));
        let columns = snapshot.read(&lagged.chain([Ok((target, 0))]).collect::<Result<Vec<_>>>()?)?;
        let mut columns = pick(&columns, &complete_rows(&columns));
        let bootstrap = settings.common().bootstrap(&snapshot.spec.definition.bootstrap);
        let limits = snapshot.spec.limits.clone();
        require_rows(columns[0].len(), bootstrap.rows_needed(), "rows with every regressor")?;
        limits.check_decoded(64.0 * (columns.len() as f64).powi(2))?;
        let spreads = columns.iter_mut().map(|column| standardise(column).1).collect();
        if columns[names.len()].iter().all(|&value| value == 0.0) {
            refuse!("the target never varies");
        }
        let data = Mat::from_fn(columns[0].len(), columns.len(), |row, column| columns[column][row]);
        Ok(Self { names: names.into_iter().collect(), free, data, spreads, bootstrap, limits })
    }

    pub(super) fn rows(&self) -> usize {
        self.data.nrows()
    }

    /// The distribution of any statistic of the models with `size` candidates each.
    ///
    /// `statistic` sees the models in lexicographic order of their subsets.
    pub fn distribution(&self, size: usize, statistic: impl Fn(&[Fit]) -> f64 + Sync) -> Result<Distribution> {
        let subsets = self.subsets(size)?;
        let sample = self.fits(&subsets, &self.moments(None), false, 1).remove(0);
        let of_block = |moments: &[Lanes]| {
            let mut lanes = self.fits(&subsets, moments, true, LANES);
            for fits in &mut lanes {
                for (fit, sample) in fits.iter_mut().zip(&sample) {
                    fit.log_likelihood -= sample.log_likelihood;
                }
            }
            lanes.iter().map(|fits| statistic(fits)).collect::<Vec<_>>()
        };
        let mut replicates = self.each_block(&|_| (), of_block).concat();
        replicates.truncate(self.bootstrap.replicates);
        Ok(Distribution { observed: statistic(&sample), replicates })
    }

    fn fits(&self, subsets: &Subsets, moments: &[Lanes], is_replicate: bool, lanes: usize) -> Vec<Vec<Fit>> {
        let mut fits = vec![Vec::new(); lanes];
        let mut unit = Vec::new();
        let scale = self.spreads[self.names.len()];
        self.solve_all(subsets, moments, is_replicate, |model, solved| {
            let [by_free, by_subset] = solved.explained();
            let residual = solved.residual();
            let slopes: Vec<_> = (0..subsets.terms).map(|term| solved.slope(term, &mut unit)).collect();
            let spreads =
                || subsets.columns[model * subsets.terms..].iter().map(|&column| self.spreads[column as usize]);
            for (lane, fits) in fits.iter_mut().enumerate() {
                let explained = by_free.0[lane] + by_subset.0[lane];
                let residual = residual.0[lane];
                fits.push(Fit {
                    r2: explained / (explained + residual),
                    f: by_subset.0[lane] / (subsets.terms - self.free) as f64 / (residual / solved.freedom),
                    coefficients: slopes
                        .iter()
                        .zip(spreads())
                        .map(|((slope, _), spread)| slope.0[lane] * scale / spread)
                        .collect(),
                    t: slopes.iter().map(|(_, t)| t.0[lane]).collect(),
                    log_likelihood: -0.5
                        * (1.0 + (std::f64::consts::TAU * scale * scale * residual / self.rows() as f64).ln()),
                });
            }
        });
        fits
    }

    pub(super) fn subsets(&self, size: usize) -> Result<Subsets> {
        let candidates = self.names.len() - self.free;
        let count = count_subsets(candidates, size, self.free, &self.limits)?;
        let terms = self.free + size;
        require_rows(self.rows(), terms + 3, "rows with every regressor")?;
        let mut subsets = Subsets { terms, count, columns: Vec::new(), estimates: Vec::new() };
        Expansion::each_subset(candidates, size, |subset| {
            subsets
                .columns
                .extend((0..self.free).chain(subset.iter().map(|index| self.free + index)).map(|column| column as u32));
            Ok(())
        })?;
        let mut estimates = Vec::with_capacity(subsets.columns.len());
        let mut unit = Vec::new();
        self.solve_all(
            &subsets,
            &self.moments(None),
            false,
            #[inline(always)]
            |_, solved| {
                for term in 0..terms {
                    estimates.push(solved.slope(term, &mut unit).0.0[0]);
                }
            },
        );
        Ok(Subsets { estimates, ..subsets })
    }

    /// The centred cross-products of a block of eight replicates, or of the sample in every lane.
    ///
    /// The matrix is followed by its diagonal, so that consecutive subsets read consecutive memory.
    pub(super) fn moments(&self, block: Option<usize>) -> Vec<Lanes> {
        let rows = self.rows();
        let size = self.data.ncols();
        let mut moments = vec![Lanes::ZERO; size * (size + 1)];
        for lane in 0..LANES {
            let mut weights = vec![if block.is_some() { 0.0 } else { 1.0 }; rows];
            for row in block.into_iter().flat_map(|block| indexes(&self.bootstrap, rows, block * LANES + lane)) {
                weights[row] += 1.0;
            }
            let weighted = Mat::from_fn(rows, size, |row, column| weights[row] * self.data[(row, column)]);
            let sums: Vec<f64> = (0..size).map(|column| weighted.col_as_slice(column).iter().sum()).collect();
            let mut products = Mat::<f64>::zeros(size, size);
            faer::linalg::matmul::matmul(
                &mut products,
                faer::Accum::Replace,
                weighted.transpose(),
                &self.data,
                1.0,
                faer::Par::Seq,
            );
            for a in 0..size {
                for b in 0..size {
                    moments[a * size + b].0[lane] = products[(b, a)] - sums[a] * sums[b] / rows as f64;
                }
                moments[size * size + a] = moments[a * size + a];
            }
        }
        moments
    }

    /// Visits the moments of each block of replicates, on all cores.
    pub(super) fn each_block<T: Send>(&self, progress: StepProgress, visit: impl Fn(&[Lanes]) -> T + Sync) -> Vec<T> {
        let count = blocks(self.bootstrap.replicates);
        (0..count).into_par_iter().map(|block| visit(&self.moments(Some(block)))).inspect(|_| progress(count)).collect()
    }

    /// Solves every model. A replicate regresses the residuals of the sample's fit, so its slopes
    /// are distances from the sample's.
    #[inline(always)]
    pub(super) fn solve_all(
        &self,
        subsets: &Subsets,
        moments: &[Lanes],
        is_replicate: bool,
        mut visit: impl FnMut(usize, &Solved),
    ) {
        let estimates = if is_replicate { &subsets.estimates[..] } else { &[] };
        // A constant size lets the compiler unroll the commonest heavy case.
        vectorised!(match subsets.terms {
            3 => self.solve_each(subsets, 3, estimates, moments, &mut [Lanes::ZERO; 10], &mut visit),
            terms => self.solve_each(
                subsets,
                terms,
                estimates,
                moments,
                &mut vec![Lanes::ZERO; at(terms + 1, 0)],
                &mut visit
            ),
        })
    }

    #[inline(always)]
    fn solve_each(
        &self,
        subsets: &Subsets,
        terms: usize,
        estimates: &[f64],
        moments: &[Lanes],
        matrix: &mut [Lanes],
        visit: &mut impl FnMut(usize, &Solved),
    ) {
        let target = self.names.len();
        let size = self.names.len() + 1;
        let rows = self.rows() as f64;
        for model in 0..subsets.count {
            let columns = &subsets.columns[model * terms..][..terms];
            for a in 0..terms {
                for b in 0..terms {
                    if b <= a {
                        let row = if a == b { size } else { columns[b] as usize };
                        matrix[at(a, b)] = moments[row * size + columns[a] as usize];
                    }
                }
                matrix[at(terms, a)] = moments[target * size + columns[a] as usize];
            }
            matrix[at(terms, terms)] = moments[size * size + target];
            if !estimates.is_empty() {
                let estimates = &estimates[model * terms..][..terms];
                for a in 0..terms {
                    let mut cross = matrix[at(terms, a)];
                    for b in 0..terms {
                        cross = cross.minus_product(matrix[at(a.max(b), a.min(b))], Lanes::splat(estimates[b]));
                    }
                    matrix[at(terms, terms)] = matrix[at(terms, terms)]
                        .minus_product(matrix[at(terms, a)] + cross, Lanes::splat(estimates[a]));
                    matrix[at(terms, a)] = cross;
                }
            }
            eliminate(matrix, terms + 1, terms, 1e-10 * rows);
            visit(model, &Solved { terms, free: self.free, freedom: rows - terms as f64 - 1.0, matrix });
        }
    }
}
