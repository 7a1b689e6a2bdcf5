//! The property that matters most: on random parts under every kind of scanner, a piece with a visible fault of twice
//! the tolerance never passes, and a good piece never fails.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::*;
use crate::sim::{Family, FaultKind, Part, PlacedFault, Scanner, Trial};

const TOLERANCE: f64 = 0.3;
const SCANNERS: [Scanner; 3] = [Scanner::Camera, Scanner::Laser, Scanner::Even];
/// A remark locates a fault from within this many mm of its box.
const BESIDE: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Pass,
    Undecided,
    Rejected,
    FailElsewhere,
    Fail,
}

struct Tried {
    name: String,
    is_good: bool,
    outcome: Outcome,
}

fn outcome(trial: &Trial, summary: &Summary) -> Outcome {
    let (verdict, points) = (&summary.verdict, summary.points.classes.unwrap());
    assert_eq!(points.surface + points.background + points.artefact + points.unexplained, summary.points.valid);
    assert_eq!(
        verdict.remarks.first().map_or(Conformance::Pass, |remark| remark.conformance),
        verdict.conformance.unwrap()
    );
    // A best fit may share a wrong length out, and put it at either end.
    let is_anywhere =
        |kind| matches!(kind, FaultKind::ShortTrim | FaultKind::LongTrim | FaultKind::Oversize | FaultKind::Undersize);
    let locates = |remark: &Remark| {
        let is_beside = |PlacedFault { kind, bounds, .. }: &PlacedFault| {
            is_anywhere(*kind) || bounds.squared_distance(&remark.at_mm.unwrap().into()) <= BESIDE * BESIDE
        };
        remark.conformance == Conformance::Fail && trial.fault.as_ref().is_none_or(is_beside)
    };
    match verdict.conformance.unwrap() {
        Conformance::Pass => Outcome::Pass,
        Conformance::Undecided => Outcome::Undecided,
        Conformance::Fail if verdict.remarks.iter().any(locates) => Outcome::Fail,
        Conformance::Fail => Outcome::FailElsewhere,
    }
}

/// For each family and scanner: `good` pieces, and every `stride`-th kind of fault.
fn try_pieces(seed: u64, good: usize, stride: usize) -> Vec<Tried> {
    let of_family = |(number, family): (usize, Family)| {
        let part = Part::draw(family, 100 * seed + number as u64);
        let inspector = inspector(part.nominal(), within(TOLERANCE));
        let mut cases = Vec::new();
        for (turn, scanner) in SCANNERS.into_iter().enumerate() {
            let faults = FaultKind::all().skip((number + turn) % stride).step_by(stride);
            cases.extend(std::iter::repeat_n(None, good).chain(faults.map(Some)).map(|fault| (scanner, fault)));
        }
        let try_one = |(case, (scanner, fault)): (usize, (Scanner, Option<FaultKind>))| {
            let usual = Trial::process(scanner, TOLERANCE);
            let process = Process { shuffled: case % 2 == 1, any_frame: usual.any_frame || case % 2 == 1, ..usual };
            let piece = 10_000 * seed + (1000 * number + case) as u64;
            let trial = Trial::draw_with(&part, piece, &process, fault, TOLERANCE)?;
            let measured = inspector.measure_points(trial.scan.points.clone()).map(|measurement| measurement.summary);
            let outcome = measured.as_ref().map_or(Outcome::Rejected, |summary| outcome(&trial, summary));
            let said = measured.map(|summary| summary.verdict.remarks.into_iter().next());
            let name = format!("{family:?} {scanner:?} {piece}: {outcome:?}; {:.1?}; {said:.1?}", trial.fault);
            Some(Tried { name, is_good: fault.is_none(), outcome })
        };
        cases.into_par_iter().enumerate().filter_map(try_one).collect::<Vec<_>>()
    };
    Family::ALL.into_iter().enumerate().flat_map(of_family).collect()
}

fn assert_verdicts_hold(tried: &[Tried], most_passing: usize) {
    let mut counts: BTreeMap<_, usize> = BTreeMap::new();
    for Tried { name, is_good, outcome } in tried {
        *counts.entry((if *is_good { "good" } else { "faulty" }, *outcome)).or_default() += 1;
        if *outcome != if *is_good { Outcome::Pass } else { Outcome::Fail } {
            eprintln!("{name}");
        }
    }
    eprintln!("{counts:?}");
    let count = |kind: &str, outcome: Outcome| counts.get(&(kind, outcome)).copied().unwrap_or(0);
    let good = tried.iter().filter(|tried| tried.is_good).count();
    assert!(count("faulty", Outcome::Pass) <= most_passing);
    assert_eq!(count("good", Outcome::Fail), 0);
    assert!(100 * count("faulty", Outcome::Fail) >= 95 * (tried.len() - good));
    assert!(100 * count("good", Outcome::Pass) >= 95 * good);
}

#[test]
fn a_piece_with_a_visible_fault_of_twice_the_tolerance_never_passes_and_a_good_one_never_fails() {
    let tried = try_pieces(1, 2, 2);
    assert!(tried.len() > 120, "{}", tried.len());
    assert_verdicts_hold(&tried, 0);
}

/// For the figures in docs/performance.md, which explains the one faulty piece that passes.
#[test]
#[ignore = "takes several minutes; the test above is its short form"]
fn the_same_holds_for_every_fault_on_other_parts() {
    let first = std::env::var("FORMWATCH_SEED").map_or(101, |seed| seed.parse().unwrap());
    assert_verdicts_hold(&Vec::from_iter((first..first + 2).flat_map(|seed| try_pieces(seed, 4, 1))), 1);
}
