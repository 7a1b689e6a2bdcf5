//! The charts' error rates on a simulated line.
//!
//! Measuring costs far more than charting, so one pool of measured pieces serves every baseline. Each draws its
//! own pieces from the pool and judges the rest in an order of its own.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use rayon::prelude::*;
use serde::Serialize;

use super::{Fault, Line, Mark, seeded};
use crate::geometry::Vec3;
use crate::inspect::{Inspector, Measurement, Rejection};
use crate::spc::{self, Baseline, ChartSettings, Findings, Memory, Places};

/// Sizes are in node spacings.
struct MarkKind {
    name: &'static str,
    sd_across: f64,
    length: f64,
}

/// A lasting change of the process or the scanner.
struct Shift {
    name: &'static str,
    fault: Fault,
}

const MARKS: [MarkKind; 2] = [
    MarkKind { name: "dent", sd_across: 1.5, length: 0.0 },
    MarkKind { name: "scratch", sd_across: 0.6, length: 14.0 },
];
const SHIFTS: [Shift; 2] = [
    Shift { name: "springback up by 1.5 sigmas", fault: Fault { mark: None, springback: 1.5, extra_noise: 0.0 } },
    Shift { name: "noise up by 10%", fault: Fault { mark: None, springback: 0.0, extra_noise: 0.1 } },
];
/// A mark is found if a signal lies within this many node spacings of it.
const NEAR: f64 = 3.0;
/// Each baseline meets the shifted pieces in this many orders.
const RUNS_PER_BASELINE: u64 = 3;

pub struct Plan {
    pub good: usize,
    pub faulty: usize,
    pub baselines: usize,
    pub baseline_parts: usize,
    pub parts_per_false_alarm: f64,
    /// In noise sigmas.
    pub depths: Vec<f64>,
}

#[derive(Debug, Serialize)]
pub struct MarkRate {
    pub kind: &'static str,
    pub depth: f64,
    pub found: f64,
}

#[derive(Debug, Serialize)]
pub struct ShiftRate {
    pub kind: &'static str,
    /// None if most runs ended without an alarm.
    pub median_parts: Option<usize>,
}

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub good_parts: usize,
    pub false_alarms: usize,
    pub by_chart: BTreeMap<String, usize>,
    /// Good pieces that screening left out, over all the baselines.
    pub screened: usize,
    pub marks: Vec<MarkRate>,
    pub shifts: Vec<ShiftRate>,
}

struct Piece {
    scan: Measurement,
    mark: Option<Mark>,
}

struct Bench<'a> {
    inspector: &'a Inspector,
    line: &'a Line,
    plan: &'a Plan,
    places: Places,
    baselines: Vec<Baseline>,
    /// How many pieces have been made.
    made: u64,
}

pub fn calibrate(inspector: &Inspector, line: &Line, plan: &Plan) -> Result<Report, Rejection> {
    let places = Places::new(inspector.nominal.layout());
    let mut bench = Bench { inspector, line, plan, places, baselines: Vec::new(), made: 0 };
    let mut report = bench.learn_and_count_false_alarms()?;
    if plan.faulty == 0 {
        return Ok(report);
    }
    for kind in &MARKS {
        for &depth in &plan.depths {
            report.marks.push(bench.mark_rate(kind, depth)?);
        }
    }
    for shift in &SHIFTS {
        report.shifts.push(bench.shift_rate(shift)?);
    }
    Ok(report)
}

fn shuffled(pieces: &[Piece], seed: u64) -> Vec<&Measurement> {
    let mut order: Vec<&Measurement> = pieces.iter().map(|piece| &piece.scan).collect();
    order.shuffle(&mut seeded(seed));
    order
}

impl Bench<'_> {
    /// Makes and measures the line's next `count` pieces. `fault` takes a piece's number.
    fn make(&mut self, count: usize, fault: impl Fn(u64) -> Fault + Sync) -> Result<Vec<Piece>, Rejection> {
        let first = self.made;
        self.made += count as u64;
        let measure = |number: u64| {
            let fault = fault(number);
            Ok(Piece { scan: self.inspector.measure_points(self.line.scan(number, &fault))?, mark: fault.mark })
        };
        (first..self.made).into_par_iter().map(measure).collect()
    }

    fn judge<'a>(&'a self, baseline: &'a Baseline, scans: &'a [&Measurement]) -> impl Iterator<Item = Findings> + 'a {
        let mut memory = Memory::default();
        (0..).zip(scans).map(move |(id, scan)| baseline.judge(&self.places, id, scan, &mut memory))
    }

    /// Learns from the first of `scans`, as the daemon does: one that is screened out is removed, and makes way for the
    /// next.
    fn learn_screened(&self, scans: &mut Vec<&Measurement>) -> Baseline {
        let Plan { baseline_parts, parts_per_false_alarm, .. } = *self.plan;
        let settings = ChartSettings { parts_per_false_alarm, number_charts: Vec::new() };
        let fewest_left = scans.len() - spc::most_screened(baseline_parts);
        loop {
            let learned = Baseline::learn(&self.places, &scans[..baseline_parts], &settings);
            match learned.outliers.first() {
                Some(worst) if scans.len() > fewest_left => scans.remove(worst.index),
                _ => return learned.baseline,
            };
        }
    }

    fn learn_and_count_false_alarms(&mut self) -> Result<Report, Rejection> {
        let plan = self.plan;
        let good = self.make(plan.good, |_| Fault::default())?;
        let run = |seed: usize| {
            let mut order = shuffled(&good, seed as u64);
            let baseline = self.learn_screened(&mut order);
            let findings: Vec<Findings> = self.judge(&baseline, &order[plan.baseline_parts..]).collect();
            (baseline, findings)
        };
        let mut report = Report::default();
        for (baseline, findings) in (0..plan.baselines).into_par_iter().map(run).collect::<Vec<_>>() {
            report.good_parts += findings.len();
            report.screened += plan.good - plan.baseline_parts - findings.len();
            for signal in findings.iter().filter_map(|findings| findings.signals.first()) {
                report.false_alarms += 1;
                *report.by_chart.entry(signal.chart.clone()).or_default() += 1;
                tracing::debug!(chart = signal.chart, signal.value, signal.limit, what = signal.message, "false alarm");
            }
            self.baselines.push(baseline);
        }
        Ok(report)
    }

    /// How often a mark is found, over all the baselines. `depth` is in noise sigmas.
    fn mark_rate(&mut self, kind: &MarkKind, depth: f64) -> Result<MarkRate, Rejection> {
        let line = self.line;
        let spacing = self.inspector.nominal.layout().spacing;
        let height = -depth * line.process.noise_sd;
        let marked = |number| Fault {
            mark: Some(line.mark(number, height, kind.sd_across * spacing, kind.length * spacing)),
            ..Fault::default()
        };
        let pieces = self.make(self.plan.faulty, marked)?;
        let finds = |baseline: &Baseline, piece: &Piece| {
            let signals = baseline.judge(&self.places, 0, &piece.scan, &mut Memory::default()).signals;
            let is_near = |at: [f64; 3]| piece.mark.is_some_and(|mark| mark.distance(&Vec3::from(at)) < NEAR * spacing);
            signals.iter().filter_map(|signal| signal.at_mm).any(is_near)
        };
        let times_found = |piece: &Piece| self.baselines.iter().filter(|baseline| finds(baseline, piece)).count();
        let found: usize = pieces.par_iter().map(times_found).sum();
        Ok(MarkRate { kind: kind.name, depth, found: found as f64 / (pieces.len() * self.baselines.len()) as f64 })
    }

    /// The median run length: how many shifted pieces it takes to raise the first signal.
    fn shift_rate(&mut self, shift: &Shift) -> Result<ShiftRate, Rejection> {
        let pieces = self.make(self.plan.faulty, |_| shift.fault)?;
        let run_length = |seed: u64| {
            let baseline = &self.baselines[(seed / RUNS_PER_BASELINE) as usize];
            let order = shuffled(&pieces, seed);
            let first_signal = self.judge(baseline, &order).position(|findings| !findings.signals.is_empty());
            first_signal.map(|index| index + 1)
        };
        let runs = RUNS_PER_BASELINE * self.baselines.len() as u64;
        let mut lengths: Vec<Option<usize>> = (0..runs).into_par_iter().map(run_length).collect();
        // A run without a signal counts as the longest.
        lengths.sort_unstable_by_key(|length| length.unwrap_or(usize::MAX));
        Ok(ShiftRate { kind: shift.name, median_parts: lengths[lengths.len() / 2] })
    }
}
