//! Maximum likelihood: each process's own amplitude, and the shape and noise that a sample of processes share.

use rayon::prelude::*;

use super::covariance::PARAMETERS;
use super::{Batch, Covariance, Datum, Expansion, gram};
use crate::gp::Singular;
use crate::gp::factor::unit_columns;
use crate::gp::lanes::WIDTH;

/// Amplitudes are tried at this factor apart, within these bounds.
const LADDER: f64 = 6.0;
const AMPLITUDES: std::ops::Range<f64> = 1e-4..1e9;
const ROUNDS: usize = 3;
const STEPS: usize = 10;

pub struct Fitted {
    pub amplitude: f64,
    pub mean: Expansion,
    pub deviance: f64,
}

/// Climbs a ladder of amplitudes from `start`, then tries the top of the parabola through the best three.
pub fn fit_amplitude(covariance: &Covariance, data: &[Datum], start: f64) -> Result<Fitted, Singular> {
    let gram = gram(covariance, data);
    let attempt = |amplitude: f64| {
        AMPLITUDES.contains(&amplitude).then(|| Batch::new(&gram, amplitude, covariance.noise, data).ok())?
    };
    let mut descent = (0..20).map(|step| start.max(AMPLITUDES.start) / LADDER.powi(step));
    let (mut amplitude, mut best) = descent.find_map(|at| Some((at, attempt(at)?))).ok_or(Singular)?;
    let mut sides = [f64::INFINITY; 2];
    for (side, factor) in [LADDER, 1.0 / LADDER].into_iter().enumerate() {
        while sides[side] == f64::INFINITY {
            match attempt(amplitude * factor) {
                Some(trial) if trial.deviance < best.deviance => {
                    (sides[1 - side], amplitude, best) = (best.deviance, amplitude * factor, trial);
                }
                worse => sides[side] = worse.map_or(f64::MAX, |trial| trial.deviance),
            }
        }
    }
    let between = amplitude * LADDER.powf((sides[1] - sides[0]) / (sides[0] + sides[1] - 2.0 * best.deviance) / 2.0);
    if let Some(trial) = attempt(between).filter(|trial| trial.deviance < best.deviance) {
        (amplitude, best) = (between, trial);
    }
    Ok(Fitted { amplitude, mean: best.mean(amplitude, data), deviance: best.deviance })
}

/// The deviance's gradient (3.3) by the logs of the kernel's parameters and, last, of the noise.
pub(super) fn gradient(covariance: &Covariance, amplitude: f64, data: &[Datum]) -> Option<[f64; PARAMETERS + 1]> {
    let batch = Batch::new(&gram(covariance, data), amplitude, covariance.noise, data).ok()?;
    let (mut sums, mut inverse) = ([0.0; PARAMETERS + 1], Vec::new());
    for column in 0..data.len() {
        if column % WIDTH == 0 {
            unit_columns(&mut inverse, batch.factor.size(), column / WIDTH);
            inverse = batch.factor.solve(inverse);
        }
        let weight = |row: usize| inverse[row].0[column % WIDTH] - batch.solved[row] * batch.solved[column];
        sums[PARAMETERS] += covariance.noise * weight(column);
        for row in column..data.len() {
            let weight = amplitude * weight(row) * if row == column { 1.0 } else { 2.0 };
            let slopes = covariance.slopes(&data[row].0, &data[column].0);
            sums.iter_mut().zip(slopes).for_each(|(sum, slope)| *sum += weight * slope);
        }
    }
    Some(sums)
}

/// The covariance, the median amplitude and the deviance. Only the gradient's signs are used (Riedmiller and Braun's
/// Rprop), so the steep and the flat stretches that stalled the thesis's search (3.2.2) do no harm.
pub fn tune(mut covariance: Covariance, samples: &[Vec<Datum>]) -> Result<(Covariance, f64, f64), Singular> {
    let refit = |covariance: &Covariance, starts: &[f64]| -> Result<(Vec<f64>, Vec<f64>), Singular> {
        let fit = |(data, start): (&Vec<Datum>, &f64)| fit_amplitude(covariance, data, *start);
        samples.par_iter().zip(starts).map(|sample| fit(sample).map(|fit| (fit.amplitude, fit.deviance))).collect()
    };
    let (mut amplitudes, mut deviances) = refit(&covariance, &vec![1.0; samples.len()])?;
    for _ in 0..ROUNDS {
        let mut steps = [0.0f64; PARAMETERS + 1];
        for _ in 0..STEPS {
            let each = |(data, amplitude): (&Vec<Datum>, &f64)| gradient(&covariance, *amplitude, data);
            let gradients: Vec<_> = samples.par_iter().zip(&amplitudes).filter_map(each).collect();
            let values = covariance.parameters.iter_mut().chain([&mut covariance.noise]);
            for (index, (value, step)) in values.zip(&mut steps).enumerate() {
                let slope: f64 = gradients.iter().map(|gradient| gradient[index]).sum();
                let size = match slope * *step {
                    _ if slope == 0.0 => 0.0,
                    0.0 => 0.2,
                    change => step.abs() * if change < 0.0 { 1.2 } else { 0.5 },
                };
                *step = size.min(0.5).copysign(-slope);
                *value = (*value * step.exp()).clamp(0.05, 50.0);
            }
        }
        (amplitudes, deviances) = refit(&covariance, &amplitudes)?;
    }
    Ok((covariance, crate::geometry::statistics::median(&mut amplitudes), deviances.iter().sum()))
}
