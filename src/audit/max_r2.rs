//! The largest in-sample R² over all subsets, against what mining alone would give (Hansen 2003).

use indexmap::IndexMap;
use serde::Serialize;
use statrs::function::beta::beta_reg;

use super::mining::{Regressors, Subsets, count_subsets};
use super::sample::mean;
use super::{Distribution, Mining, StepProgress};
use crate::base::error::Result;
use crate::base::lanes::{Lanes, flat};
use crate::expr::{Features, Scope};
use crate::results::Snapshot;
use crate::spec::audits::MaxR2;

/// docs/audits.md explains the fields.
#[derive(Serialize)]
pub struct MaxR2Result {
    pub rows: usize,
    /// By `size_1`, `size_2`, …
    #[serde(flatten)]
    pub sizes: IndexMap<String, SizeResult>,
}

#[derive(Serialize)]
pub struct SizeResult {
    pub models: usize,
    pub best: String,
    pub r2: f64,
    pub critical_value: Option<f64>,
    pub pvalue: f64,
    pub expected_r2: f64,
    pub single_model_beta: f64,
    pub single_model_bootstrap: Option<f64>,
    pub bonferroni_beta: f64,
    pub max_f: Test,
    #[serde(flatten)]
    pub beside_free: Option<BesideFree>,
}

/// What mining adds to the free regressors, and does to them.
#[derive(Serialize)]
pub struct BesideFree {
    pub free_r2: f64,
    pub gain: Test,
    pub unscaled_gain: Test,
    pub min_t: IndexMap<String, Test>,
}

#[derive(Serialize)]
pub struct Test {
    pub value: f64,
    pub critical_value: Option<f64>,
    pub pvalue: f64,
    pub expected: f64,
}

/// What one pass over the models of one size finds, in each of eight replicates.
struct SubsetMaxima {
    r2: Lanes,
    /// The largest share that a subset explains of what the free regressors leave.
    partial: Lanes,
    /// The R² of the model that is best on the sample.
    single: Lanes,
    /// By free regressor, its smallest `t` in the direction of its own estimate.
    weakest: Vec<Lanes>,
    /// The model with the largest R² in the first lane.
    best: usize,
}

fn subset_maxima(
    mining: &Mining,
    subsets: &Subsets,
    moments: &[Lanes],
    sample: Option<&SubsetMaxima>,
    signs: &[f64],
) -> SubsetMaxima {
    let mut r2 = Lanes::ZERO;
    let mut partial = Lanes::ZERO;
    let mut single = Lanes::ZERO;
    let mut best = 0;
    let mut weakest = vec![Lanes::splat(f64::INFINITY); signs.len()];
    let mut unit = Vec::new();
    mining.solve_all(
        subsets,
        moments,
        sample.is_some(),
        #[inline(always)]
        |model, solved| {
            let [by_free, by_subset] = solved.explained();
            let residual = solved.residual();
            let own = (by_free + by_subset) / (by_free + by_subset + residual);
            match sample {
                None if own.0[0] > r2.0[0] => (best, single) = (model, own),
                Some(sample) if sample.best == model => single = own,
                _ => {}
            }
            r2 = r2.max(own);
            partial = partial.max(if mining.free == 0 { own } else { by_subset / (by_subset + residual) });
            for (term, (weakest, &sign)) in weakest.iter_mut().zip(signs).enumerate() {
                *weakest = weakest.min(solved.slope(term, &mut unit).1 * sign);
            }
        },
    );
    SubsetMaxima { r2, partial, single, weakest, best }
}

/// The R² that one useless regression exceeds with probability `tail`, under normal errors.
fn beta_critical_value(terms: usize, rows: usize, tail: f64) -> f64 {
    let exceeds = |r2: f64| beta_reg((rows - terms - 1) as f64 / 2.0, terms as f64 / 2.0, 1.0 - r2);
    let mut low = 0.0;
    let mut high = 1.0;
    for _ in 0..55 {
        let middle = (low + high) / 2.0;
        if exceeds(middle) > tail { low = middle } else { high = middle }
    }
    high
}

fn sizes(settings: &MaxR2) -> &[usize] {
    if settings.sizes.is_empty() { &[1] } else { &settings.sizes }
}

/// Before the first rows a glob counts for nothing, so too few candidates are no fault yet.
pub fn check(snapshot: &Snapshot, settings: &MaxR2) -> Result<()> {
    let limits = &snapshot.spec.limits;
    let no_features = Features::default();
    let scope = snapshot.scope().unwrap_or_else(|_| Scope::new(&no_features, None, limits.sizes()));
    let Regressors { names, free } = Regressors::of(&scope, settings)?;
    let candidates = names.len() - free;
    let mut sizes = sizes(settings).iter().filter(|&&size| scope.columns.is_some() || size <= candidates);
    sizes.try_for_each(|&size| count_subsets(candidates, size, free, limits).map(drop))
}

pub fn run(snapshot: &Snapshot, settings: &MaxR2, progress: StepProgress) -> Result<MaxR2Result> {
    let mining = Mining::new(snapshot)?;
    let level = settings.common().level(snapshot.spec.level);
    let sizes = sizes(settings);
    // Size 0 is the free regressors alone, which the gains are measured from.
    let families = [0].iter().chain(sizes).map(|&size| mining.subsets(size)).collect::<Result<Vec<_>>>()?;
    let moments = mining.moments(None);
    let mut signs = Vec::new();
    mining.solve_all(&families[0], &moments, false, |_, solved| {
        signs = (0..mining.free).map(|term| solved.slope(term, &mut Vec::new()).0.0[0].signum()).collect();
    });
    let sample: Vec<_> =
        families.iter().map(|subsets| subset_maxima(&mining, subsets, &moments, None, &signs)).collect();
    let blocks = mining.each_block(progress, |moments| {
        let of_size = |(subsets, sample)| subset_maxima(&mining, subsets, moments, Some(sample), &signs);
        families.iter().zip(&sample).map(of_size).collect::<Vec<_>>()
    });
    let mined = Mined { mining: &mining, sample, blocks, level };
    let of_size =
        |(index, &size): (usize, &usize)| (format!("size_{size}"), mined.result(index, size, &families[index]));
    Ok(MaxR2Result { rows: mining.rows(), sizes: (1..).zip(sizes).map(of_size).collect() })
}

/// The maxima on the sample and in each block of replicates. Each lists the free regressors alone, and then every size.
struct Mined<'a> {
    mining: &'a Mining,
    sample: Vec<SubsetMaxima>,
    blocks: Vec<Vec<SubsetMaxima>>,
    level: f64,
}

impl Mined<'_> {
    fn distribution(&self, statistic: impl Fn(&[SubsetMaxima]) -> Lanes) -> Distribution {
        let blocks = Vec::from_iter(self.blocks.iter().map(|block| statistic(block)));
        Distribution {
            observed: statistic(&self.sample).0[0],
            replicates: flat(&blocks)[..self.mining.bootstrap.replicates].to_vec(),
        }
    }

    fn test(&self, statistic: impl Fn(&[SubsetMaxima]) -> Lanes) -> Test {
        let distribution = self.distribution(statistic);
        Test {
            value: distribution.observed,
            critical_value: distribution.critical_value(self.level),
            pvalue: distribution.pvalue(),
            expected: mean(&distribution.replicates),
        }
    }

    /// For the `subsets` of one `size`, whose maxima are at `index`.
    fn result(&self, index: usize, size: usize, subsets: &Subsets) -> SizeResult {
        let Self { mining, level, .. } = *self;
        let rows = mining.rows();
        let terms = subsets.terms;
        let best = &subsets.columns[self.sample[index].best * terms..][mining.free..terms];
        let freedom = (rows - terms - 1) as f64 / size as f64;
        let r2 = self.test(|all| all[index].r2);
        SizeResult {
            models: subsets.count,
            best: Vec::from_iter(best.iter().map(|&column| mining.names[column as usize].as_str())).join("+"),
            r2: r2.value,
            critical_value: r2.critical_value,
            pvalue: r2.pvalue,
            expected_r2: r2.expected,
            single_model_beta: beta_critical_value(terms, rows, level),
            single_model_bootstrap: self.distribution(|all| all[index].single).critical_value(level),
            bonferroni_beta: beta_critical_value(terms, rows, level / subsets.count as f64),
            max_f: self.test(|all| all[index].partial / (Lanes::splat(1.0) - all[index].partial) * freedom),
            beside_free: (mining.free > 0).then(|| self.beside_free(index)),
        }
    }

    fn beside_free(&self, index: usize) -> BesideFree {
        let free_r2 = self.sample[0].r2.0[0];
        let weakest = |term: usize| (self.mining.names[term].clone(), self.test(|all| all[index].weakest[term]));
        BesideFree {
            free_r2,
            gain: self.test(|all| all[index].partial * (1.0 - free_r2)),
            unscaled_gain: self.test(|all| all[index].r2 - all[0].r2),
            min_t: (0..self.mining.free).map(weakest).collect(),
        }
    }
}
