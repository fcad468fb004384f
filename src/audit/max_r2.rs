//! The largest in-sample R² over all subsets, against what mining alone would give (Hansen 2003).

use serde_json::{Map, Value, json};
use statrs::function::beta::beta_reg;

use super::mining::Subsets;
use super::sample::mean;
use super::{Distribution, Mining, StepProgress};
use crate::base::error::Result;
use crate::base::lanes::{Lanes, flat};
use crate::search::Snapshot;
use crate::spec::audits::MaxR2;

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

pub fn run(snapshot: &Snapshot, settings: &MaxR2, progress: StepProgress) -> Result<Value> {
    let mining = Mining::new(snapshot)?;
    let level = settings.common().level(snapshot.spec.level);
    let sizes = if settings.sizes.is_empty() { &[1] } else { &*settings.sizes };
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
    let distribution = |statistic: &dyn Fn(&[SubsetMaxima]) -> Lanes| Distribution {
        observed: statistic(&sample).0[0],
        replicates: flat(&Vec::from_iter(blocks.iter().map(|block| statistic(block))))[..mining.bootstrap.replicates]
            .to_vec(),
    };
    let test = |distribution: Distribution| {
        json!({
            "value": distribution.observed,
            "critical_value": distribution.critical_value(level),
            "pvalue": distribution.pvalue(),
            "expected": mean(&distribution.replicates),
        })
    };

    let rows = mining.rows();
    let free_r2 = sample[0].r2.0[0];
    let mut result = Map::from_iter([("rows".into(), rows.into())]);
    for (index, (subsets, size)) in (1..).zip(families[1..].iter().zip(sizes)) {
        let r2 = distribution(&|all| all[index].r2);
        let terms = subsets.terms;
        let best = subsets.columns[sample[index].best * terms..][mining.free..terms].iter();
        let freedom = (rows - terms - 1) as f64 / *size as f64;
        let mut figures = json!({
            "models": subsets.count,
            "best": best.map(|&column| mining.names[column as usize].as_str()).collect::<Vec<_>>().join("+"),
            "r2": r2.observed,
            "critical_value": r2.critical_value(level),
            "pvalue": r2.pvalue(),
            "expected_r2": mean(&r2.replicates),
            "single_model_beta": beta_critical_value(terms, rows, level),
            "single_model_bootstrap": distribution(&|all| all[index].single).critical_value(level),
            "bonferroni_beta": beta_critical_value(terms, rows, level / subsets.count as f64),
            "max_f": test(distribution(&|all| all[index].partial / (Lanes::splat(1.0) - all[index].partial) * freedom)),
        });
        if mining.free > 0 {
            figures["free_r2"] = free_r2.into();
            figures["gain"] = test(distribution(&|all| all[index].partial * (1.0 - free_r2)));
            figures["unscaled_gain"] = test(distribution(&|all| all[index].r2 - all[0].r2));
            let weakest =
                |term: usize| (mining.names[term].clone(), test(distribution(&|all| all[index].weakest[term])));
            figures["min_t"] = Value::Object((0..mining.free).map(weakest).collect());
        }
        result.insert(format!("size_{size}"), figures);
    }
    Ok(result.into())
}
