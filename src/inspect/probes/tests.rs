use super::rig::{Rig, lens};
use super::*;
use crate::geometry::Pose;
use crate::inspect::{Conformance, Datum, Drawing, Tolerance};
use crate::sim::{Fault, Process, shapes};

fn rms(values: impl Iterator<Item = f64>) -> f64 {
    let squares = Vec::from_iter(values.map(|value| value * value));
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

#[test]
fn on_any_shape_the_fused_map_loses_the_bias_and_its_bands_are_honest() {
    let wall = shapes::block(Vec3::new(90.0, 60.0, 2.0));
    for mesh in [shapes::panel(), shapes::housing(), shapes::tube(20.0, 70.0), shapes::torus(30.0, 8.0), wall] {
        let fixture = Drawing { datum: Datum::Fixture(Pose::identity()), ..Drawing::default() };
        let rig = Rig::new(&mesh, fixture, Process { play: 0.0, ..Process::default() });
        let (mut before, mut after, mut covered) = (0.0, 0.0, 0.0);
        for piece in 0..3 {
            let (scanned, form) = (rig.scan(piece, &Fault::default(), lens), rig.line.form(piece, &Fault::default()));
            let fused = rig.inspector.fuse(&scanned, &rig.probe(piece, 120), &ProbeSettings::default()).unwrap();
            let errors = |map: &DeviationMap| {
                let nodes = rig.inspector.nominal.layout().nodes.iter().zip(map);
                Vec::from_iter(
                    nodes.filter_map(|(node, value)| value.map(|at| (at.deviation - form.at(&node.position), at.sd))),
                )
            };
            let left = errors(&fused.correction.fused_with(&scanned.map));
            before += rms(errors(&scanned.map).iter().map(|error| error.0)) / 3.0;
            after += rms(left.iter().map(|error| error.0)) / 3.0;
            covered +=
                left.iter().filter(|(error, sd)| error.abs() < 1.96 * sd).count() as f64 / left.len() as f64 / 3.0;
        }
        eprintln!("{before} became {after}, {covered} covered");
        assert!(
            after < 0.15 * before && (0.88..0.999).contains(&covered),
            "{before} became {after}, {covered} covered"
        );
    }
}

#[test]
fn probe_points_give_the_same_result_in_either_frame() {
    let rig = Rig::new(&shapes::panel(), Drawing::default(), Process::default());
    let (scanned, probes) = (rig.scan(1, &Fault::default(), lens), rig.probe(1, 60));
    let in_scan = Vec::from_iter(probes.iter().map(|at| rig.line.pose(1).transform_point(&(*at).into()).coords));
    let [first, second] = [(ProbeFrame::Nominal, probes), (ProbeFrame::Scan, in_scan)].map(|(frame, probes)| {
        rig.inspector.fuse(&scanned, &probes, &ProbeSettings { frame, ..ProbeSettings::default() }).unwrap().correction
    });
    assert!(rms(first.shifts.iter().zip(&second.shifts).map(|(a, b)| f64::from(a[0] - b[0]))) < 0.001);
}

#[test]
fn a_correction_passes_good_pieces_keeps_a_dent_and_widens_the_guard_band() {
    let drawing = Drawing { tolerance: Tolerance::profile(0.24, None).ok(), ..Drawing::default() };
    let rig = Rig::new(&shapes::panel(), drawing, Process { form_sd: 0.005, ..Process::default() });
    let lens = |at: &Vec3| 2.0 * lens(at);
    let first = rig.scan(0, &Fault::default(), lens);
    let correction = rig.inspector.fuse(&first, &rig.probe(0, 200), &ProbeSettings::default()).unwrap().correction;
    let verdict_under = |scanned: &crate::inspect::Measurement, correction: &Correction| {
        let corrected = rig.inspector.correct(&scanned.map, correction);
        rig.inspector.judge_again(&scanned.summary, &corrected.with_uncertainty).verdict
    };
    for piece in 1..6 {
        let scanned = rig.scan(piece, &Fault::default(), lens);
        let corrected = rig.inspector.correct(&scanned.map, &correction);
        let verdicts = [scanned.summary.verdict.conformance, verdict_under(&scanned, &correction).conformance];
        assert_eq!(verdicts, [Some(Conformance::Fail), Some(Conformance::Pass)]);
        let undone =
            corrected.refit.unwrap().taken_from(rig.inspector.nominal.layout(), &correction.taken_from(&corrected.map));
        assert!(
            rms(undone.iter().flatten().zip(scanned.map.iter().flatten()).map(|(a, b)| a.deviation - b.deviation))
                < 1e-12
        );
    }
    let dent = Fault { mark: Some(rig.line.mark(9, -0.3, 5.0, 0.0)), ..Fault::default() };
    let verdict = verdict_under(&rig.scan(9, &dent, lens), &correction);
    assert!(
        verdict.conformance == Some(Conformance::Fail) && (verdict.deviation_mm.min + 0.28).abs() < 0.04,
        "{verdict:?}"
    );

    let vague =
        Correction { shifts: correction.shifts.iter().map(|[shift, _]| [*shift, 0.07]).collect(), ..correction };
    let profile = verdict_under(&first, &vague).profile.unwrap();
    assert!(profile.conformance == Conformance::Undecided && profile.guard_band_mm > 0.14);
}

#[test]
fn only_a_rescan_of_the_probed_piece_may_have_its_probe_points() {
    let drawing = Drawing { tolerance: Tolerance::profile(0.24, None).ok(), ..Drawing::default() };
    let rig = Rig::new(&shapes::panel(), drawing, Process { form_sd: 0.005, ..Process::default() });
    let (earlier, probes) = (rig.scan(0, &Fault::default(), lens), rig.probe(0, 200));
    let settings = ProbeSettings::default();
    let judge = |later: Measurement| {
        let fused = rig.inspector.fuse(&later, &probes, &settings).unwrap();
        assert_eq!(fused.summary.verdict.conformance, Some(Conformance::Pass));
        let is_same = check_same_surface(&earlier.map, &later.map).is_ok();
        (is_same, rig.inspector.passes_by_changed_shift(&earlier, &later, &fused, &probes, &settings))
    };
    let slight_tilt = |at: &Vec3| Vec3::z() * 1e-4 * at.x;
    assert_eq!(judge(rig.scan(0, &Fault::default(), |at| lens(at) + slight_tilt(at))), (true, false));
    assert_eq!(judge(rig.scan(0, &Fault::default(), |at| 4.0 * lens(at))), (false, true));
    let a_third = Vec::from_iter(earlier.map.iter().enumerate().map(|(node, value)| value.filter(|_| node % 3 == 0)));
    assert!(check_same_surface(&a_third, &earlier.map).unwrap_err().contains("too little"));
}
