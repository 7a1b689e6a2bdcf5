use nalgebra::{DMatrix, DVector, Vector3};
use rand::RngExt;

use super::reml::{Objective, logs};
use super::*;
use crate::sim::{normal, seeded};

const TRUTH: Parameters = Parameters { variance: 0.04, range: 12.0, nugget: 0.01 };
/// Wide enough to leave plain REML.
const FLAT: Prior =
    Prior { centre: Parameters { variance: 0.2, range: 4.0, nugget: 0.05 }, log_sd: [1e6; 3], slope_sd: 1e6 };

fn plain_kernel(parameters: &Parameters, a: &Vec2, b: &Vec2) -> f64 {
    let scaled = 3f64.sqrt() * (a - b).norm() / parameters.range;
    parameters.variance * (1.0 + scaled) * (-scaled).exp()
}

fn plain_covariance(parameters: &Parameters, data: &[Observation]) -> DMatrix<f64> {
    DMatrix::from_fn(data.len(), data.len(), |i, j| {
        plain_kernel(parameters, &data[i].at, &data[j].at) + f64::from(i == j) * parameters.nugget / data[i].count
    })
}

fn plain_design(data: &[Observation]) -> DMatrix<f64> {
    DMatrix::from_fn(data.len(), 3, |i, j| [1.0, data[i].at.x, data[i].at.y][j])
}

fn simulate(count: usize, side: f64, seed: u64) -> Vec<Observation> {
    let mut rng = seeded(seed);
    let mut place = || Vec2::from_fn(|_, _| rng.random_range(0.0..side));
    let mut data: Vec<_> =
        (0..count).map(|i| Observation { at: place(), value: 0.0, count: (1 + i % 3) as f64 }).collect();
    let values =
        plain_covariance(&TRUTH, &data).cholesky().unwrap().l() * DVector::from_fn(count, |_, _| normal(&mut rng));
    for (observation, value) in data.iter_mut().zip(&values) {
        observation.value = value + 0.5 + 0.02 * observation.at.x - 0.01 * observation.at.y;
    }
    data
}

#[test]
fn dense_deviance_is_the_textbook_restricted_likelihood() {
    let data = simulate(120, 50.0, 1);
    let (covariance, design) = (plain_covariance(&TRUTH, &data), plain_design(&data));
    let values = DVector::from_iterator(data.len(), data.iter().map(|observation| observation.value));
    let precision = covariance.clone().try_inverse().unwrap();
    let normal = design.transpose() * &precision * &design;
    let residual =
        &values - &design * normal.clone().try_inverse().unwrap() * design.transpose() * &precision * &values;
    let expected = covariance.cholesky().unwrap().ln_determinant()
        + normal.determinant().ln()
        + residual.dot(&(precision * &residual));

    let objective = Objective::new(&[&data], Scatter::default(), &FLAT, |_| Solver::Dense);
    assert!((objective.evaluate(&logs(&TRUTH)).unwrap().0.value - expected).abs() < 1e-5);
}

#[test]
fn vecchia_with_all_neighbours_equals_the_dense_likelihood() {
    let data = simulate(260, 60.0, 2);
    let evaluate =
        |solver| Objective::new(&[&data], Scatter::default(), &FLAT, |_| solver).evaluate(&logs(&TRUTH)).unwrap();
    let ((dense, dense_trend), (blocks, trend)) =
        (evaluate(Solver::Dense), evaluate(Solver::Vecchia { neighbours: 260 }));
    assert!((dense.value - blocks.value).abs() < 1e-7);
    assert!((dense.gradient - blocks.gradient).amax() < 1e-7);
    assert!((dense.curvature - blocks.curvature).amax() < 1e-7);
    assert!((dense_trend[0].coefficients - trend[0].coefficients).amax() < 1e-9);
}

#[test]
fn gradients_match_finite_differences() {
    let (large, small) = (simulate(300, 60.0, 3), simulate(2, 5.0, 4));
    let prior = Prior { log_sd: [3.0, 1.0, 2.0], slope_sd: 0.05, ..FLAT };
    for solver in [Solver::Dense, Solver::Vecchia { neighbours: 10 }] {
        let objective = Objective::new(&[&large, &small], Scatter { squares: 3.0, freedom: 200.0 }, &prior, |_| solver);
        let at = logs(&Parameters { variance: 0.1, range: 7.0, nugget: 0.02 });
        let gradient = objective.evaluate(&at).unwrap().0.gradient;
        for by in 0..3 {
            let value = |step: f64| objective.evaluate(&(at + Vector3::ith(by, step))).unwrap().0.value;
            let expected = (value(1e-5) - value(-1e-5)) / 2e-5;
            assert!((gradient[by] - expected).abs() < 1e-4, "{solver:?} by {by}: {} for {expected}", gradient[by]);
        }
    }
}

#[test]
fn known_parameters_are_recovered_within_their_standard_errors() {
    for (count, pieces) in [(150, 24), (900, 6)] {
        let data: Vec<_> = (0..pieces).map(|seed| simulate(count, 3.3 * (count as f64).sqrt(), 10 + seed)).collect();
        let pieces: Vec<&[Observation]> = data.iter().map(Vec::as_slice).collect();
        let fitted = fit(&pieces, Scatter::default(), &FLAT, Solver::for_size).unwrap();
        let errors = logs(&fitted.parameters) - logs(&TRUTH);
        for by in 0..3 {
            assert!(fitted.log_errors[by] < 0.15 && errors[by].abs() < 3.0 * fitted.log_errors[by], "{fitted:?}");
        }
        let slope = fitted.trends.iter().map(|trend| trend.coefficients.y).sum::<f64>() / pieces.len() as f64;
        assert!((slope - 0.02).abs() < 0.003, "{slope}");
    }
}

#[test]
fn kriging_solves_the_universal_kriging_system() {
    let data = simulate(80, 40.0, 5);
    let trend =
        Objective::new(&[&data], Scatter::default(), &FLAT, |_| Solver::Dense).evaluate(&logs(&TRUTH)).unwrap().1[0];
    let targets = [Vec2::new(20.0, 20.0), Vec2::new(-9.0, 55.0), data[3].at];
    let mut system = DMatrix::zeros(83, 83);
    system.view_mut((0, 0), (80, 80)).copy_from(&plain_covariance(&TRUTH, &data));
    system.view_mut((0, 80), (80, 3)).copy_from(&plain_design(&data));
    system.view_mut((80, 0), (3, 80)).copy_from(&plain_design(&data).transpose());
    for (target, estimate) in targets.iter().zip(krige(&data, &targets, &TRUTH, &trend).unwrap()) {
        let cross = data.iter().map(|observation| plain_kernel(&TRUTH, &observation.at, target));
        let right = DVector::from_iterator(83, cross.chain([1.0, target.x, target.y]));
        let weights = system.clone().lu().solve(&right).unwrap();
        let value: f64 = data.iter().zip(&weights).map(|(observation, weight)| observation.value * weight).sum();
        assert!((estimate.value - value).abs() < 1e-6);
        assert!((estimate.sd - (TRUTH.variance - weights.dot(&right)).sqrt()).abs() < 1e-6);
    }
}
