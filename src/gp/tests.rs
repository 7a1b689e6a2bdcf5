use nalgebra::{DMatrix, DVector, Matrix3, Vector3};
use rand::RngExt;

use super::lanes::{Lanes, Wide, vectorised};
use super::*;
use crate::sim::{normal, seeded};

const TRUTH: Parameters = Parameters { kernel: Kernel::Matern32, variance: 0.04, range: 12.0, nugget: 0.01 };
/// Wide enough to leave plain REML.
const FLAT: Prior = Prior { centre: Parameters { variance: 0.2, range: 4.0, nugget: 0.05, ..TRUTH }, log_sd: [1e6; 3] };
const KERNELS: [Kernel; 5] =
    [Kernel::Exponential, Kernel::Powered(1.4), Kernel::Gaussian, Kernel::Matern32, Kernel::Matern52];

fn plain_kernel(parameters: &Parameters, a: &Vec2, b: &Vec2) -> f64 {
    let s = (a - b).norm() / parameters.range;
    let (t, f) = (3f64.sqrt() * s, 5f64.sqrt() * s);
    parameters.variance
        * match parameters.kernel.power() {
            Some(power) => (-s.powf(power)).exp(),
            None if parameters.kernel == Kernel::Matern32 => (1.0 + t) * (-t).exp(),
            None => (1.0 + f + f * f / 3.0) * (-f).exp(),
        }
}

fn plain_covariance(parameters: &Parameters, data: &[Observation]) -> DMatrix<f64> {
    DMatrix::from_fn(data.len(), data.len(), |i, j| {
        plain_kernel(parameters, &data[i].at, &data[j].at) + f64::from(i == j) * parameters.nugget / data[i].count
    })
}

fn plain_design(data: &[Observation]) -> DMatrix<f64> {
    DMatrix::from_fn(data.len(), 3, |i, j| [1.0, data[i].at.x, data[i].at.y][j])
}

fn simulate_from(truth: &Parameters, count: usize, side: f64, seed: u64, most_count: usize) -> Vec<Observation> {
    let mut rng = seeded(seed);
    let mut place = || Vec2::from_fn(|_, _| rng.random_range(0.0..side));
    let mut data: Vec<_> =
        (0..count).map(|i| Observation { at: place(), value: 0.0, count: (1 + i % most_count) as f64 }).collect();
    let values =
        plain_covariance(truth, &data).cholesky().unwrap().l() * DVector::from_fn(count, |_, _| normal(&mut rng));
    for (observation, value) in data.iter_mut().zip(&values) {
        observation.value = value + 0.5 + 0.02 * observation.at.x - 0.01 * observation.at.y;
    }
    data
}

fn simulate(count: usize, side: f64, seed: u64) -> Vec<Observation> {
    simulate_from(&TRUTH, count, side, seed, 3)
}

const LINEAR: Basis = Basis { mean: Mean::Linear, centre: Vec2::new(0.0, 0.0), scale: 1.0 };

fn piece(data: &[Observation], solver: Solver, slope_sd: f64) -> Piece {
    let plan = Plan::new(&Vec::from_iter(data.iter().map(|observation| observation.at.push(0.0))), solver, usize::MAX);
    Piece::new(&plan, |index| LINEAR.sample(data[index]), LINEAR.precision(slope_sd))
}

fn columns(data: &[Observation]) -> (Vec<Vec2>, Vec<f64>) {
    data.iter().map(|observation| (observation.at, observation.value)).unzip()
}

#[test]
fn vector_exponentials_match_the_library_and_give_the_same_bits_on_any_processor() {
    for start in [0.0, 1e-9, 0.3, 7.0, 38.0] {
        let x: Wide = Lanes(std::array::from_fn(|lane| start * (1.0 + lane as f64 / 32.0)));
        let wide = vectorised(
            #[inline(always)]
            || (x.decay(), (x + 1e-12).root(0.7)),
        );
        assert_eq!(wide, (x.decay(), (x + 1e-12).root(0.7)));
        for lane in 0..32 {
            assert!((wide.0.0[lane] / (-x.0[lane]).exp() - 1.0).abs() < 2e-14);
            assert!((wide.1.0[lane] / (x.0[lane] + 1e-12).powf(0.7) - 1.0).abs() < 5e-14);
        }
    }
}

#[test]
fn dense_deviance_and_information_are_the_textbook_ones() {
    let data = simulate(61, 50.0, 1);
    for kernel in KERNELS {
        let at = Parameters { kernel, ..TRUTH };
        let (covariance, design) = (plain_covariance(&at, &data), plain_design(&data));
        let values = DVector::from_vec(columns(&data).1);
        let precision = covariance.clone().try_inverse().unwrap();
        let normal = design.transpose() * &precision * &design;
        let residual =
            &values - &design * normal.clone().try_inverse().unwrap() * design.transpose() * &precision * &values;
        let expected = covariance.cholesky().unwrap().ln_determinant()
            + normal.determinant().ln()
            + residual.dot(&(&precision * &residual));
        let slopes = [0, 1, 2].map(|by| {
            let moved = |step: f64| plain_covariance(&at.moved(&Vector3::ith(by, step)), &data);
            &precision * (moved(1e-5) - moved(-1e-5)) / 2e-5
        });
        let found = piece(&data, Solver::Dense, 1e6).evaluate(&at).unwrap().deviance;
        assert!((found.value - expected).abs() < 1e-5, "{kernel:?}");
        assert!(
            (found.curvature - Matrix3::from_fn(|a, b| (&slopes[a] * &slopes[b]).trace())).amax() < 1e-5,
            "{kernel:?}"
        );
    }
}

#[test]
fn vecchia_with_all_neighbours_equals_the_dense_likelihood() {
    let data = simulate(260, 60.0, 2);
    let [dense, blocks] = [Solver::Dense, Solver::Vecchia { neighbours: 260 }]
        .map(|solver| piece(&data, solver, 1e6).evaluate(&TRUTH).unwrap());
    assert!((dense.deviance.value - blocks.deviance.value).abs() < 1e-7);
    assert!((dense.deviance.gradient - blocks.deviance.gradient).amax() < 1e-7);
    assert!((dense.deviance.curvature - blocks.deviance.curvature).amax() < 1e-7);
    assert!((dense.coefficients.values - blocks.coefficients.values).amax() < 1e-9);
}

#[test]
fn gradients_match_finite_differences() {
    let (large, small) = (simulate(300, 60.0, 3), simulate(2, 5.0, 4));
    for (solver, kernel) in
        [Solver::Dense, Solver::Vecchia { neighbours: 10 }].into_iter().flat_map(|s| KERNELS.map(|k| (s, k)))
    {
        let pieces = [piece(&large, solver, 0.05), piece(&small, solver, 0.05)];
        let (scatter, prior) = (Scatter { squares: 3.0, freedom: 200.0 }, Prior { log_sd: [3.0, 1.0, 2.0], ..FLAT });
        let objective = Objective { pieces: &pieces, scatter, prior };
        let at = Parameters { kernel, variance: 0.1, range: 7.0, nugget: 0.02 };
        let gradient = objective.evaluate(&at).unwrap().0.gradient;
        for by in 0..3 {
            let value = |step: f64| objective.evaluate(&at.moved(&Vector3::ith(by, step))).unwrap().0.value;
            let expected = (value(1e-5) - value(-1e-5)) / 2e-5;
            assert!(
                (gradient[by] - expected).abs() < 1e-4,
                "{solver:?} {kernel:?} by {by}: {} for {expected}",
                gradient[by]
            );
        }
    }
}

#[test]
fn known_parameters_are_recovered_within_their_standard_errors() {
    for (count, pieces) in [(150, 24), (900, 6)] {
        let data: Vec<_> = (0..pieces).map(|seed| simulate(count, 3.3 * (count as f64).sqrt(), 10 + seed)).collect();
        let pieces: Vec<&[Observation]> = data.iter().map(Vec::as_slice).collect();
        let (fitted, trends) = fit_linear(&pieces, Scatter::default(), (FLAT, 1e6), Solver::for_size).unwrap();
        let errors = fitted.parameters.logs() - TRUTH.logs();
        for by in 0..3 {
            assert!(fitted.log_errors[by] < 0.15 && errors[by].abs() < 3.0 * fitted.log_errors[by], "{fitted:?}");
        }
        let slope = trends.iter().map(|trend| trend.coefficients.values[1]).sum::<f64>() / pieces.len() as f64;
        assert!((slope - 0.02).abs() < 0.003, "{slope}");
    }
}

#[test]
fn kriging_solves_the_universal_kriging_system() {
    let data = simulate(77, 40.0, 5);
    let trend =
        Trend { basis: LINEAR, coefficients: piece(&data, Solver::Dense, 1e6).evaluate(&TRUTH).unwrap().coefficients };
    let targets = [Vec2::new(20.0, 20.0), Vec2::new(-9.0, 55.0), data[3].at];
    let mut system = DMatrix::zeros(80, 80);
    system.view_mut((0, 0), (77, 77)).copy_from(&plain_covariance(&TRUTH, &data));
    system.view_mut((0, 77), (77, 3)).copy_from(&plain_design(&data));
    system.view_mut((77, 0), (3, 77)).copy_from(&plain_design(&data).transpose());
    for (target, estimate) in targets.iter().zip(krige(&data, &targets, &TRUTH, &trend).unwrap()) {
        let cross = data.iter().map(|observation| plain_kernel(&TRUTH, &observation.at, target));
        let right = DVector::from_iterator(80, cross.chain([1.0, target.x, target.y]));
        let weights = system.clone().lu().solve(&right).unwrap();
        let value: f64 = data.iter().zip(&weights).map(|(observation, weight)| observation.value * weight).sum();
        assert!((estimate.value - value).abs() < 1e-6);
        assert!((estimate.sd - (TRUTH.variance - weights.dot(&right)).sqrt()).abs() < 1e-6);
    }
}

#[test]
fn roughness_and_its_expectation_are_those_of_the_plain_matrices() {
    let data = simulate(77, 40.0, 5);
    let trend =
        Trend { basis: LINEAR, coefficients: piece(&data, Solver::Dense, 1e6).evaluate(&TRUTH).unwrap().coefficients };
    let field = plain_covariance(&Parameters { nugget: 0.0, ..TRUTH }, &data);
    let precision = plain_covariance(&TRUTH, &data).try_inverse().unwrap();
    let weights = &precision * DVector::from_fn(77, |row, _| data[row].value - trend.at(&data[row].at));
    let process = Conditioned::new(&data, &TRUTH, &trend).unwrap();
    assert!((process.roughness() - weights.dot(&(&field * &weights))).abs() < 1e-6);
    assert!((process.expected_roughness() - (precision * field).trace()).abs() < 1e-6);
}

#[test]
fn the_kernel_and_the_mean_that_made_the_data_are_chosen() {
    for (seed, kernel) in (20..).zip([Kernel::Exponential, Kernel::Gaussian, Kernel::Powered(1.6)]) {
        let truth = Parameters { kernel, variance: 1e-3, range: 6.0, nugget: 1e-6 };
        let (places, mut values) = columns(&simulate_from(&truth, 900, 40.0, seed, 1));
        let selector = Selector::new(&places);
        let choice = Choice { kernel: if seed == 22 { KernelChoice::AnyPower } else { KernelChoice::Any }, mean: None };
        let model = selector.select(&values, choice).unwrap();
        assert!((model.parameters.kernel.power().unwrap() - kernel.power().unwrap()).abs() <= 0.21, "{model:?}");
        assert_eq!(model.trend.basis.mean, Mean::Linear);
        values.iter_mut().zip(&places).for_each(|(value, at)| *value += 0.002 * at.x * at.x);
        assert_eq!(selector.select(&values, choice).unwrap().trend.basis.mean, Mean::Quadratic);
    }
}

#[test]
fn tiles_agree_with_one_dense_system_in_value_slope_sd_and_left_out_error() {
    let data = simulate_from(&TRUTH, 1200, 90.0, 6, 1);
    let (places, values) = columns(&data);
    let model = Selector::new(&places).refit(&values, Mean::Linear, TRUTH).unwrap();
    let fields = Fields::new(FieldData { places, responses: vec![Response { values, model }] }).unwrap();
    let targets: Vec<Vec2> = (0..40).map(|step| Vec2::new(2.2 * step as f64, 80.0 - 1.7 * step as f64)).collect();
    let dense = |shift: Vec2| {
        krige(&data, &Vec::from_iter(targets.iter().map(|at| at + shift)), &model.parameters, &model.trend).unwrap()
    };
    let (exact, ahead, sds) = (dense(Vec2::zeros()), dense(Vec2::new(0.0, 1e-4)), fields.sds(&targets).unwrap());
    for (index, at) in targets.iter().enumerate() {
        let (jet, Estimate { value, sd }) = (fields.jets(at)[0], exact[index]);
        assert!((jet.x - value).abs() < 0.2 * sd && (sds[index].x / sd - 1.0).abs() < 0.04, "{jet} for {value} ± {sd}");
        assert!((jet.z - (ahead[index].value - value) / 1e-4).abs() < 0.01);
    }
    for index in [0, 500] {
        let others = [&data[..index], &data[index + 1..]].concat();
        let expected =
            data[index].value - krige(&others, &[data[index].at], &model.parameters, &model.trend).unwrap()[0].value;
        assert!((fields.left_out[0][index] - expected).abs() < 0.01);
    }
}
