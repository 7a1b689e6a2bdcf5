use super::parts::volume;
use super::{SCANNERS, TOLERANCE, points_from};
use crate::geometry::{Ray, Vec3};
use crate::sim::fault::{Misfit, faulty_piece};
use crate::sim::{Family, FaultKind, Part, Scan, Scanner, Source, Trial, Viewpoint, moved, seeded, shapes};

fn applies(family: Family, kind: FaultKind) -> bool {
    let is_machined = matches!(family, Family::Block | Family::Wedge | Family::Flange);
    match kind {
        FaultKind::BrokenTab => !is_machined,
        FaultKind::MissingBoss => is_machined,
        FaultKind::ShortTrim | FaultKind::LongTrim => family != Family::Flange,
        _ => true,
    }
}

/// Where rays went through the good piece and on for `depth` or more.
fn places_passed(part: &Part, scan: &Scan, depth: f64) -> Vec<Vec3> {
    let inverse = scan.pose.inverse();
    let passed = |point: Vec3| {
        let origin = match scan.viewpoint? {
            Viewpoint::Eye(eye) => moved(&inverse, &eye),
            Viewpoint::Sweep { .. } => moved(&inverse, &(Vec3::y() * moved(&scan.pose, &point).y)),
        };
        let ray = Ray::new(origin, (point - origin).normalize());
        part.body.surface.cast(&ray, (point - origin).norm() - depth).map(|foot| foot.point)
    };
    [Source::Piece, Source::Table].into_iter().flat_map(|source| points_from(scan, source)).filter_map(passed).collect()
}

#[test]
fn a_good_piece_keeps_within_a_third_of_the_tolerance_and_its_deviation_is_known() {
    for (seed, family) in (0..).zip(Family::ALL) {
        let part = Part::draw(family, seed);
        for scanner in SCANNERS {
            let process = crate::sim::Process { noise_sd: 0.0, ..Trial::process(scanner, TOLERANCE) };
            let trial = Trial::draw_with(&part, seed, &process, None, TOLERANCE).unwrap();
            assert!((30_000..80_000).contains(&trial.scan.points.len()));
            let points = points_from(&trial.scan, Source::Piece);
            let feet: Vec<_> = points.iter().map(|point| part.body.surface.closest(point, None)).collect();
            let worst = feet.iter().map(|foot| foot.distance.abs()).fold(0.0, f64::max);
            let known = feet.iter().filter(|foot| (foot.distance - trial.deviation(&foot.point)).abs() < 0.002).count();
            assert!(worst < TOLERANCE / 3.0, "{family:?} {scanner:?}: {worst}");
            assert!(feet.len() > 5000 && known > feet.len() * 99 / 100, "{family:?} {scanner:?}: {known}");
        }
    }
}

#[test]
fn every_fault_that_applies_shows_in_the_scan_and_only_within_its_box() {
    let depth = 2.0 * TOLERANCE;
    for (seed, family) in (0..).zip(Family::ALL) {
        let part = Part::draw(family, seed);
        for (index, kind) in FaultKind::all().enumerate() {
            let scanner = SCANNERS[(index + seed as usize) % SCANNERS.len()];
            let case = format!("{family:?} {kind} {scanner:?}");
            let trial = Trial::draw(&part, seed, scanner, Some(kind), TOLERANCE);
            assert_eq!(trial.is_some(), applies(family, kind), "{case}");
            let Some(Trial { scan, fault: Some(fault), .. }) = trial else { continue };

            let mut off = points_from(&scan, Source::Piece);
            off.retain(|point| part.body.distance(point).abs() >= depth);
            assert!(off.iter().all(|point| fault.bounds.squared_distance(point) < depth * depth), "{case}");
            let mut passed = places_passed(&part, &scan, depth);
            passed.retain(|place| fault.bounds.squared_distance(place) < depth * depth);
            // Seen all round, missing material may show only as a void.
            let may_be_a_void = scanner == Scanner::Even && matches!(kind, FaultKind::ShortTrim | FaultKind::BrokenTab);
            assert!(may_be_a_void || off.len().max(passed.len()) >= 12, "{case}: {} {}", off.len(), passed.len());
        }
    }
}

#[test]
fn redrawn_pieces_are_closed_and_gain_or_lose_material() {
    use FaultKind::*;
    let gains = [(LongTrim, true), (MissingHole, true), (Oversize, true)];
    let losses = [(ShortTrim, false), (BrokenTab, false), (MissingBoss, false), (Undersize, false)];
    for (seed, family) in (0..35).zip(Family::ALL.into_iter().cycle()) {
        let part = Part::draw(family, seed);
        for (kind, is_gain) in gains.into_iter().chain(losses).filter(|(kind, _)| applies(family, *kind)) {
            let piece = faulty_piece(&part, kind, 4.9, 0.5, &mut seeded(seed)).unwrap();
            assert!(piece.body.is_closed, "{family:?} {seed} {kind}");
            assert_eq!(volume(piece.body.mesh()) > volume(part.body.mesh()), is_gain, "{family:?} {seed} {kind}");
        }
    }
}

#[test]
fn a_fault_that_the_part_cannot_have_is_refused() {
    let part = Part::from_mesh(&shapes::housing());
    let misfit = |kind, size| faulty_piece(&part, kind, size, 0.5, &mut seeded(1)).err();
    assert_eq!(misfit(FaultKind::MissingHole, 1.0), Some(Misfit::Lacks("known hole")));
    assert_eq!(misfit(FaultKind::ExtraHole, 100.0), Some(Misfit::NoRoom));
    assert_eq!(misfit(FaultKind::ExtraHole, 5.0), None);
}
