//! How often a fault of one piece is found at its place.

use rayon::prelude::*;

use super::bench::Bench;
use super::{MarkRate, MaterialRate, share};
use crate::geometry::Vec3;
use crate::inspect::{Measurement, Rejection};
use crate::sim::{Fault, FaultKind, Mark};
use crate::spc::{Signal, Source};

/// Sizes are in node spacings.
struct MarkKind {
    name: &'static str,
    sd_across: f64,
    length: f64,
    is_near_edge: bool,
}

const MARKS: [MarkKind; 3] = [
    MarkKind { name: "dent", sd_across: 1.5, length: 0.0, is_near_edge: false },
    MarkKind { name: "scratch", sd_across: 0.6, length: 14.0, is_near_edge: false },
    MarkKind { name: "dent near an edge", sd_across: 1.5, length: 0.0, is_near_edge: true },
];
/// Those that any part can have.
const MATERIAL: [FaultKind; 3] = [FaultKind::Chip, FaultKind::ExtraHole, FaultKind::Burr];
/// They are plain to see, so one piece for so many of the other faulty ones will do.
const FAULTY_PER_MATERIAL: usize = 4;
/// A fault is found if a signal lies within this many node spacings of it.
const NEAR: f64 = 3.0;

/// How many of the baselines give a piece signals that are `right`.
fn times_found(bench: &Bench, scan: &Measurement, right: impl Fn(&[Signal]) -> bool) -> usize {
    let findings = bench.baselines.iter().flat_map(|baseline| bench.judge(baseline, std::iter::once(scan)));
    findings.filter(|findings| right(&findings.signals)).count()
}

fn any_near(bench: &Bench, signals: &[Signal], distance: impl Fn(&Vec3) -> f64) -> bool {
    let near = NEAR * bench.setting.inspector.nominal.layout().spacing;
    signals.iter().filter_map(|signal| signal.at_mm).any(|at| distance(&at.into()) < near)
}

pub fn mark_rates(bench: &Bench) -> Result<Vec<MarkRate>, Rejection> {
    let cases = MARKS.iter().flat_map(|kind| bench.plan.depths.iter().map(move |depth| (kind, *depth)));
    let firsts = (bench.plan.good..).step_by(bench.plan.faulty);
    cases.zip(firsts).map(|((kind, depth), first)| mark_rate(bench, kind, depth, first)).collect()
}

/// `depth` is in noise sigmas, and the pieces are numbered from `first`.
fn mark_rate(bench: &Bench, kind: &MarkKind, depth: f64, first: usize) -> Result<MarkRate, Rejection> {
    let line = bench.line;
    let spacing = bench.setting.inspector.nominal.layout().spacing;
    let height = -depth * line.process.noise_sd;
    let mark = |number: u64| -> Mark {
        if kind.is_near_edge {
            line.mark_near_edge(number, height, kind.sd_across * spacing)
        } else {
            line.mark(number, height, kind.sd_across * spacing, kind.length * spacing)
        }
    };
    let pieces = bench
        .make(first..first + bench.plan.faulty, |number| Fault { mark: Some(mark(number)), ..Fault::default() })?;
    let found = |(rank, scan): (usize, &Measurement)| {
        let mark = mark((first + rank) as u64);
        times_found(bench, scan, |signals| any_near(bench, signals, |at| mark.distance(at)))
    };
    let found = pieces.par_iter().enumerate().map(found).sum();
    Ok(MarkRate { kind: kind.name, depth, found: share(found, pieces.len() * bench.baselines.len()) })
}

/// A kind is left out if the part has no place for it that the scanner sees well.
pub fn material_rates(bench: &Bench) -> Vec<MaterialRate> {
    let rate = |kind: FaultKind| {
        let numbers = bench.plan.good..bench.plan.good + bench.plan.faulty.div_ceil(FAULTY_PER_MATERIAL);
        let found: Vec<usize> =
            numbers.into_par_iter().filter_map(|number| material_found(bench, kind, number as u64)).collect();
        let found_share = share(found.iter().sum(), found.len() * bench.baselines.len());
        (!found.is_empty()).then(|| MaterialRate { kind: kind.to_string(), found: found_share })
    };
    MATERIAL.into_iter().filter_map(rate).collect()
}

fn material_found(bench: &Bench, kind: FaultKind, number: u64) -> Option<usize> {
    let made = bench.line.scan_faulty(number, &Fault::default(), kind, None).ok().filter(|made| made.shows_plainly)?;
    let distance = |at: &Vec3| made.fault.bounds.squared_distance(at).sqrt();
    let right = |signals: &[Signal]| {
        any_near(bench, signals, distance) && signals.iter().all(|signal| signal.source == Source::Part)
    };
    // A rejection stops the piece, but shows no place.
    Some(bench.setting.inspector.measure_points(made.scan.points).map_or(0, |scan| times_found(bench, &scan, right)))
}
