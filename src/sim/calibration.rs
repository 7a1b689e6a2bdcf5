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

/// Each kind's name, with its standard deviation across and its length, in node spacings.
const MARKS: [(&str, f64, f64); 2] = [("dent", 1.5, 0.0), ("scratch", 0.6, 14.0)];
const SHIFTS: [(&str, Fault); 2] = [
    ("springback up by 1.5 sigmas", Fault { mark: None, springback: 1.5, extra_noise: 0.0 }),
    ("noise up by 10%", Fault { mark: None, springback: 0.0, extra_noise: 0.1 }),
];
/// A mark is found if a signal lies within this many node spacings of it.
const NEAR: f64 = 3.0;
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

struct Bench<'a> {
    inspector: &'a Inspector,
    line: &'a Line,
    places: Places,
    baselines: Vec<Baseline>,
    /// How many pieces have been made.
    made: u64,
}

pub fn calibrate(inspector: &Inspector, line: &Line, plan: &Plan) -> Result<Report, Rejection> {
    let mut bench =
        Bench { inspector, line, places: Places::new(inspector.nominal.layout()), baselines: Vec::new(), made: 0 };
    let mut report = bench.false_alarms(plan)?;
    if plan.faulty == 0 {
        return Ok(report);
    }
    let spacing = inspector.nominal.layout().spacing;
    for ((kind, sd, length), &depth) in
        MARKS.into_iter().flat_map(|kind| plan.depths.iter().map(move |depth| (kind, depth)))
    {
        let marked = |piece| Fault {
            mark: Some(line.mark(piece, -depth * line.process.noise_sd, sd * spacing, length * spacing)),
            ..Fault::default()
        };
        let scans = bench.make(plan.faulty, marked)?;
        let finds = |baseline: &Baseline, (scan, mark): &(Measurement, Option<Mark>)| {
            let signals = baseline.judge(&bench.places, 0, scan, &mut Memory::default()).signals;
            signals
                .iter()
                .filter_map(|signal| signal.at_mm)
                .any(|at| mark.is_some_and(|mark| mark.distance(&Vec3::from(at)) < NEAR * spacing))
        };
        let found: usize =
            scans.par_iter().map(|scan| bench.baselines.iter().filter(|baseline| finds(baseline, scan)).count()).sum();
        report.marks.push(MarkRate { kind, depth, found: found as f64 / (plan.faulty * plan.baselines) as f64 });
    }
    for (kind, fault) in SHIFTS {
        let scans = bench.make(plan.faulty, |_| fault)?;
        let run = |seed: u64| {
            let mut order: Vec<&Measurement> = scans.iter().map(|(scan, _)| scan).collect();
            order.shuffle(&mut seeded(seed));
            let first = bench
                .judge(&bench.baselines[(seed / RUNS_PER_BASELINE) as usize], &order)
                .position(|findings| !findings.signals.is_empty());
            first.map_or(usize::MAX, |index| index + 1)
        };
        let mut runs: Vec<usize> = (0..RUNS_PER_BASELINE * plan.baselines as u64).into_par_iter().map(run).collect();
        runs.sort_unstable();
        report
            .shifts
            .push(ShiftRate { kind, median_parts: Some(runs[runs.len() / 2]).filter(|parts| *parts != usize::MAX) });
    }
    Ok(report)
}

impl Bench<'_> {
    fn make(
        &mut self,
        count: usize,
        fault: impl Fn(u64) -> Fault + Sync,
    ) -> Result<Vec<(Measurement, Option<Mark>)>, Rejection> {
        self.made += count as u64;
        let measure =
            |piece: u64| Ok((self.inspector.measure_points(self.line.scan(piece, &fault(piece)))?, fault(piece).mark));
        (self.made - count as u64..self.made).into_par_iter().map(measure).collect()
    }

    fn judge<'a>(&'a self, baseline: &'a Baseline, scans: &'a [&Measurement]) -> impl Iterator<Item = Findings> + 'a {
        let mut memory = Memory::default();
        (0..).zip(scans).map(move |(id, scan)| baseline.judge(&self.places, id, scan, &mut memory))
    }

    /// Also learns the baselines, as the daemon does: a piece that is screened out makes way for the next.
    fn false_alarms(&mut self, plan: &Plan) -> Result<Report, Rejection> {
        let good = self.make(plan.good, |_| Fault::default())?;
        let settings = ChartSettings { parts_per_false_alarm: plan.parts_per_false_alarm, number_charts: Vec::new() };
        let trial = |seed: usize| {
            let mut order: Vec<&Measurement> = good.iter().map(|(scan, _)| scan).collect();
            order.shuffle(&mut seeded(seed as u64));
            let baseline = loop {
                let learned = Baseline::learn(&self.places, &order[..plan.baseline_parts], &settings);
                match learned.outliers.first() {
                    Some(worst) if plan.good - order.len() < spc::most_screened(plan.baseline_parts) => {
                        order.remove(worst.index);
                    }
                    _ => break learned.baseline,
                }
            };
            let findings: Vec<Findings> = self.judge(&baseline, &order[plan.baseline_parts..]).collect();
            (baseline, findings)
        };
        let mut report = Report::default();
        for (baseline, findings) in (0..plan.baselines).into_par_iter().map(trial).collect::<Vec<_>>() {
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
}
