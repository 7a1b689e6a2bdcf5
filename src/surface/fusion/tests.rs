use rand::RngExt;

use super::*;
use crate::geometry::{Pose, Vec2, Vec3};
use crate::sim::{normal, seeded};

/// A simulated dome with ripples too fine for the probe points, on 80 by 60.
fn truth(at: &Vec2) -> f64 {
    12.0 * (-((at - Vec2::new(35.0, 28.0)) / 30.0).norm_squared()).exp() + 0.4 * (at.x / 3.0).sin() * (at.y / 5.0).cos()
}

fn lens(at: &Vec2) -> f64 {
    0.006 * truth(at) + 0.15 * (at.x / 40.0 - 1.0).powi(3) + 0.05 * (at.y / 11.0).cos()
}

/// Each of `count` places is read `times`.
fn readings(seed: u64, (count, times): (usize, usize), noise: f64, bias: fn(&Vec2) -> f64) -> Vec<Vec3> {
    let mut rng = seeded(seed);
    let places =
        Vec::from_iter((0..count).map(|_| Vec2::new(rng.random_range(0.0..80.0), rng.random_range(0.0..60.0))));
    let repeated = places.into_iter().flat_map(|at| vec![at; times]);
    repeated.map(|at| at.push(truth(&at) + bias(&at) + noise * normal(&mut rng))).collect()
}

fn scan(seed: u64) -> Vec<Vec3> {
    readings(seed, (4000, 1), 0.02, lens)
}

fn probes(seed: u64) -> Vec<Vec3> {
    readings(100 + seed, (70, 1), 0.003, |_| 0.0)
}

/// The root mean square error, and the share of the truth within the 95% intervals.
fn accuracy(fused: &FusedHeights) -> (f64, f64) {
    let asked = readings(999, (600, 1), 0.0, |_| 0.0);
    let found = asked.iter().zip(fused.at(&asked).unwrap()).filter_map(|(at, found)| Some((at.z, found?.fused())));
    let errors = Vec::from_iter(found.map(|(truth, found)| (found.value - truth, found.sd)));
    let count = errors.len() as f64;
    assert!(count > 590.0);
    let covered = errors.iter().filter(|(error, sd)| error.abs() < 1.96 * sd).count() as f64;
    ((errors.iter().map(|(error, _)| error * error).sum::<f64>() / count).sqrt(), covered / count)
}

#[test]
fn either_first_stage_loses_its_bias_and_has_honest_intervals() {
    for (smoothing, most) in [(Smoothing::Gp, 0.009), (Smoothing::Triangles, 0.035)] {
        let fit = |seed| {
            let options = HeightOptions { smoothing: Some(smoothing), ..HeightOptions::default() };
            let fused = FusedHeights::fit(&scan(seed), &probes(seed), options).unwrap();
            assert!((fused.scan_noise.sd / 0.02 - 1.0).abs() < 0.2, "{:?}", fused.scan_noise);
            Vec2::from(<[f64; 2]>::from(accuracy(&fused)))
        };
        let [error, covered] = ((0..4).map(fit).sum::<Vec2>() / 4.0).into();
        eprintln!("{smoothing:?}: error {error}, {covered} covered");
        assert!(error < most && (0.9..0.99).contains(&covered), "{smoothing:?}: error {error}, {covered} covered");
    }
}

#[test]
fn a_wrong_scale_is_found_as_the_scale() {
    let fused = FusedHeights::fit(&readings(1, (4000, 1), 0.02, |at| 0.02 * truth(at)), &probes(1), Default::default());
    let scale = fused.unwrap().findings.scale;
    assert!(scale.iter().all(|scale| (scale - 1.0 / 1.02).abs() < 0.003), "{scale:?}");
}

#[test]
fn a_dent_survives_where_the_probe_points_alone_would_give_a_smoother_surface() {
    fn plain(at: &Vec2) -> f64 {
        0.002 * at.x * at.y - truth(at)
    }
    const CENTRE: Vec2 = Vec2::new(40.0, 30.0);
    let scan = readings(9, (20_000, 1), 0.02, |at| plain(at) - 0.5 * (-((at - CENTRE) / 1.5).norm_squared()).exp());
    let mut probes = readings(10, (400, 1), 0.001, plain);
    probes.retain(|point| (point.xy() - CENTRE).norm() > 5.0);
    let options = HeightOptions { smoothing: Some(Smoothing::Triangles), ..HeightOptions::default() };
    let found = FusedHeights::fit(&scan, &probes, options).unwrap().at(&[CENTRE.push(0.0)]).unwrap()[0].unwrap();
    assert!((found.fused().value - 1.9).abs() < 0.07 && found.scale > 0.95, "{found:?}");
}

#[test]
fn each_sensors_noise_comes_from_its_replicates_unless_it_is_given() {
    let (scan, probes) = (readings(2, (1500, 2), 0.02, lens), readings(3, (40, 4), 0.005, |_| 0.0));
    let fused = FusedHeights::fit(&scan, &probes, HeightOptions::default()).unwrap();
    for (noise, sd) in [(fused.scan_noise, 0.02), (fused.findings.probe_noise, 0.005)] {
        assert!(noise.source == NoiseSource::Replicates && (noise.sd / sd - 1.0).abs() < 0.15, "{noise:?}");
    }
    assert_eq!(fused.findings.probes.places, 40);
    let options = HeightOptions { scan_noise: Some(0.04), probe_noise: Some(0.03), ..HeightOptions::default() };
    let doubtful = FusedHeights::fit(&scan, &probes, options).unwrap();
    assert_eq!(doubtful.findings.probe_noise, Noise { sd: 0.03, source: NoiseSource::Given });
    let scan_sd = |fused: &FusedHeights| fused.at(&[Vec3::new(40.0, 30.0, 0.0)]).unwrap()[0].unwrap().scanned.sd;
    assert!(scan_sd(&doubtful) > 1.5 * scan_sd(&fused) && doubtful.findings.shift_sd > fused.findings.shift_sd);
}

#[test]
fn icp_takes_out_a_misalignment_that_the_linkage_cannot() {
    let pose = Pose::new(Vec3::new(0.8, -0.6, 0.3), Vec3::new(0.002, -0.003, 0.01));
    let moved = Vec::from_iter(probes(4).iter().map(|point| pose.transform_point(&(*point).into()).coords));
    let scan = readings(4, (4000, 1), 0.02, |_| 0.0);
    let [without, with] = [false, true]
        .map(|icp| accuracy(&FusedHeights::fit(&scan, &moved, HeightOptions { icp, ..Default::default() }).unwrap()).0);
    assert!(with < 0.008 && without > 0.1, "{with} against {without}");
}

#[test]
fn a_local_bias_is_a_zone_and_the_next_points_go_where_nothing_was_probed() {
    let scan = readings(5, (4000, 1), 0.02, |at| 0.2 * (-((at - Vec2::new(20.0, 30.0)) / 10.0).norm_squared()).exp());
    let left = Vec::from_iter(readings(6, (110, 1), 0.003, |_| 0.0).into_iter().filter(|point| point.x < 55.0));
    let found = FusedHeights::fit(&scan, &left, HeightOptions { next: 4, ..Default::default() }).unwrap().findings;
    let zone = found.zones[0];
    assert!((Vec3::from(zone.at).xy() - Vec2::new(20.0, 30.0)).norm() < 3.0 && (zone.shift + 0.2).abs() < 0.03);
    assert!((0.1..0.4).contains(&found.significant_share), "{found:?}");
    let next = Vec::from_iter(found.probe_next.iter().copied().map(Vec3::from));
    assert!(next.len() == 4 && next.iter().all(|at| at.x > 58.0), "{next:?}");
    assert!((0..4).all(|a| (0..a).all(|b| (next[a] - next[b]).norm() > 8.0)), "{next:?}");
}

#[test]
fn a_bad_touch_and_a_point_off_the_scan_are_counted_and_left_out() {
    let mut probes = probes(7);
    probes[10].z += 0.4;
    probes.push(Vec3::new(95.0, 30.0, 0.0));
    let fused = FusedHeights::fit(&scan(7), &probes, HeightOptions::default()).unwrap();
    assert_eq!((fused.findings.probes.stray, fused.findings.probes.off_scan), (1, 1));
    assert!(accuracy(&fused).0 < 0.01 && fused.at(&probes[70..]).unwrap()[0].is_none());
}

#[test]
fn points_that_cannot_belong_together_are_refused_with_the_cause() {
    let (scan, probes) = (scan(8), probes(8));
    let changed = |change: fn(&Vec3) -> Vec3| Vec::from_iter(probes.iter().map(change));
    let layers = Vec::from_iter(scan.iter().zip([0.0, 20.0].iter().cycle()).map(|(at, lift)| at + Vec3::z() * *lift));
    let upright = Vec::from_iter(scan.iter().map(|at| Vec3::new(at.x, 1.0, at.y)));
    let cases = [
        (&scan, probes[..5].to_vec(), "probe more places"),
        (&scan, probes[..6].repeat(5), "6 distinct"),
        (&scan, changed(|at| at / 25.4), "\"in\""),
        (&scan, changed(|at| at / 1000.0), "\"m\""),
        (&scan, changed(|at| at + Vec3::x() * 70.0), "not over the scanned surface"),
        (&scan, changed(|at| at + Vec3::z() * 3.0), "too far for a scanner's bias"),
        (&probes, scan.clone(), "in their place"),
        (&layers, probes.clone(), "not a height field"),
        (&upright, probes.clone(), "not a height field"),
    ];
    for (scan, probes, words) in cases {
        let refusal = FusedHeights::fit(scan, &probes, HeightOptions::default()).err().map(|error| error.to_string());
        assert!(refusal.as_ref().is_some_and(|refusal| refusal.contains(words)), "{words}: {refusal:?}");
    }
}
