use rand::RngExt;

use super::tuning::gradient;
use super::*;
use crate::sim::{normal, seeded};

const FAMILIES: [Family; 3] = [Family::ThinPlate, Family::Rbf, Family::Polynomial(4)];

fn truth(at: &Vec3) -> f64 {
    6.0 * (2.0 * at.x).sin() + 4.0 * at.y * at.y + at.z
}

fn sample(count: usize, noise: f64, seed: u64) -> Vec<Datum> {
    let mut rng = seeded(seed);
    let datum = |_| {
        let at = Vec3::from_fn(|_, _| rng.random_range(-0.57..0.57));
        (at, truth(&at) + noise * normal(&mut rng))
    };
    (0..count).map(datum).collect()
}

fn online(covariance: Covariance, amplitude: f64, capacity: usize, data: &[Datum]) -> Expansion {
    let mut online = Online::new(covariance, amplitude, capacity);
    data.iter().for_each(|datum| online.add(datum));
    online.mean()
}

#[test]
fn the_online_process_at_full_capacity_equals_the_batch_one() {
    let data = sample(50, 1.0, 1);
    for covariance in FAMILIES.map(Covariance::new) {
        let batch = Batch::new(&gram(&covariance, &data), 3.0, covariance.noise, &data).unwrap().mean(3.0, &data);
        let online = online(covariance, 3.0, data.len(), &data);
        for (at, _) in sample(20, 0.0, 2) {
            assert!((batch.at(&covariance, &at).0 - online.at(&covariance, &at).0).abs() < 1e-5, "{covariance:?}");
        }
    }
}

#[test]
fn a_sparse_process_keeps_to_its_capacity_and_still_learns_from_all_the_data() {
    let (data, covariance) = (sample(400, 1.0, 3), Covariance::new(Family::Rbf));
    let error = |mean: &Expansion| {
        sample(200, 0.0, 4).iter().map(|(at, value)| (mean.at(&covariance, at).0 - value).powi(2)).sum::<f64>()
    };
    let (sparse, few) = (online(covariance, 20.0, 20, &data), online(covariance, 20.0, 20, &data[..20]));
    assert_eq!(sparse.0.len(), 20);
    assert!(error(&sparse) < 0.25 * error(&few), "{} and {}", error(&sparse), error(&few));
}

#[test]
fn derivatives_match_finite_differences() {
    let data = sample(21, 1.0, 5);
    for covariance in FAMILIES.map(|family| Covariance { parameters: [0.7, 1.9, 3.1, 0.4], noise: 0.6, family }) {
        let found = gradient(&covariance, 2.0, &data).unwrap();
        for (index, slope) in found.iter().enumerate() {
            let deviance = |step: f64| {
                let mut moved = covariance;
                *moved.parameters.get_mut(index).unwrap_or(&mut moved.noise) *= step.exp();
                Batch::new(&gram(&moved, &data), 2.0, moved.noise, &data).unwrap().deviance
            };
            assert!((slope - (deviance(1e-5) - deviance(-1e-5)) / 2e-5).abs() < 1e-4, "{covariance:?} by {index}");
        }
        let (a, b, step) = (data[0].0, data[1].0, Vec3::new(1e-6, -2e-6, 1e-6));
        let change = covariance.between(&(a + step), &b) - covariance.between(&(a - step), &b);
        assert!((2.0 * covariance.with_gradient(&a, &b).1.dot(&step) - change).abs() < 1e-11);
    }
}

#[test]
fn tuning_finds_the_noise_and_which_input_matters() {
    let samples: Vec<_> = (0..12).map(|seed| sample(60, 0.5, seed)).collect();
    let (covariance, ..) = tune(Covariance::new(Family::Rbf), &samples).unwrap();
    assert!((covariance.noise.sqrt() - 0.5).abs() < 0.05, "{covariance:?}");
    assert!(covariance.parameters[0] > 3.0 * covariance.parameters[2], "{covariance:?}");
}
