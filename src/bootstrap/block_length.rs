//! The automatic block length of Politis and White (2004), as corrected by Patton, Politis and
//! White (2009).

/// The mean block length that best estimates the variance of the series' mean under the
/// stationary bootstrap. `None` for a series that is too short or constant.
pub fn block_length(series: &[f64]) -> Option<f64> {
    let n = series.len() as f64;
    let mean = series.iter().sum::<f64>() / n;
    let centred: Vec<f64> = series.iter().map(|value| value - mean).collect();
    let covariance = |lag: usize| centred[lag..].iter().zip(&centred).map(|(a, b)| a * b).sum::<f64>() / n;
    if series.len() < 20 || covariance(0) <= 1e-22 * mean * mean {
        return None;
    }
    // The bandwidth is twice the lag after which a run of autocorrelations is insignificant.
    let run = (n.log10().sqrt().ceil() as usize).max(5);
    let most = n.sqrt().ceil() as usize + run;
    let bound = 2.0 * (n.log10() / n).sqrt();
    let mut covariances = vec![covariance(0)];
    let mut significant = 0;
    while covariances.len() <= most.min(significant + run) {
        let next = covariance(covariances.len());
        if (next / covariances[0]).abs() >= bound {
            significant = covariances.len();
        }
        covariances.push(next);
    }
    let bandwidth = (2 * significant.max(1)).min(most);
    let mut spectrum = covariances[0];
    let mut curvature = 0.0;
    for lag in 1..=bandwidth {
        let flat_top = (2.0 * (1.0 - lag as f64 / bandwidth as f64)).min(1.0);
        let term = 2.0 * flat_top * covariances.get(lag).copied().unwrap_or_else(|| covariance(lag));
        spectrum += term;
        curvature += lag as f64 * term;
    }
    let length = ((curvature / spectrum).powi(2) * n).cbrt();
    (!length.is_nan()).then(|| length.clamp(1.0, (3.0 * n.sqrt()).min(n / 3.0).ceil()))
}
