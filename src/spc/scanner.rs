//! Has the scanner drifted from its correction? One test for each probe check.
//!
//! **Statistic.** Each discrepancy between the corrected scan and the probe is divided by √(sd² + allowance²), and
//! the largest is taken.
//!
//! **Limit.** Student's, with the false-alarm rate split between the discrepancies and their two signs (Bonferroni).
//! That holds however they are correlated, as they are through the correction's own error.
//!
//! **Assumptions.** The discrepancies are normal, with the standard deviations that they come with.
//!
//! **Shortcut.** Each check stands alone, so a small drift does not add up from one check to the next.

use super::quantiles;
use super::signal::{Explanation, Findings, Source, moved};
use crate::inspect::{Correction, Discrepancy};

/// The colon keeps it apart from any chart that a config can name.
pub const CHART: &str = "scanner:drift";
/// The standard deviations were estimated from the correction's places, of which its trend used up this many.
const TREND_FREEDOM: f64 = 7.0;
/// With fewer degrees of freedom, Student's distribution has no variance and its limit is of no use.
const LEAST_FREEDOM: f64 = 3.0;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub checks_per_false_alarm: f64,
    /// The standard deviation of the harmless change in the bias from scan to scan, in mm.
    pub allowance: f64,
}

pub fn judge(discrepancies: &[Discrepancy], correction: &Correction, limits: Limits) -> Findings {
    let score = |found: &Discrepancy| found.size.value.abs() / found.size.sd.hypot(limits.allowance);
    let freedom = (f64::from(correction.places) - TREND_FREEDOM).max(LEAST_FREEDOM);
    let mut findings = Findings::default();
    if let Some(worst) = discrepancies.iter().max_by(|a, b| score(a).total_cmp(&score(b))) {
        let limit = quantiles::student(0.5 / limits.checks_per_false_alarm / discrepancies.len() as f64, freedom);
        let change = -worst.size.value;
        let message = format!("the scanner has drifted from its correction: it reads {} than the probe", moved(change));
        findings.check(CHART, score(worst), limit, || Explanation {
            source: Source::Scanner,
            at: Some(worst.at),
            change: Some(change),
            ..Explanation::new(message)
        });
    }
    findings
}

#[cfg(test)]
mod tests {
    use rayon::prelude::*;

    use super::*;
    use crate::geometry::Vec3;
    use crate::inspect::rig::{Rig, lens};
    use crate::inspect::{Drawing, ProbeSettings};
    use crate::sim::{Fault, Process, shapes};

    /// The share of checks that signal at one false alarm in 10, and in 100. Each correction gets five checks.
    fn signalling(corrections: u64, drift: f64) -> [f64; 2] {
        let rig = Rig::new(&shapes::panel(), Drawing::default(), Process::default());
        let settings = ProbeSettings::default();
        let fuse = |piece: u64, probes: usize, drift: f64| {
            let bias = |at: &Vec3| lens(at) + Vec3::z() * drift * ((at.x - 55.0) / 55.0).powi(2);
            let scanned = rig.scan(piece, &Fault::default(), bias);
            (rig.inspector.fuse(&scanned, &rig.probe(piece, probes), &settings).unwrap(), scanned)
        };
        let checks = |round: u64| {
            let correction = fuse(10 * round, 60, 0.0).0.correction;
            Vec::from_iter((1..=5).map(|piece| {
                let (fused, scanned) = fuse(10 * round + piece, 30, drift);
                let found = rig.inspector.discrepancies(&scanned, &fused, &correction, &settings).unwrap();
                let limits =
                    [10.0, 100.0].map(|checks_per_false_alarm| Limits { checks_per_false_alarm, allowance: 0.0 });
                limits.map(|limits| judge(&found, &correction, limits).signals.len())
            }))
        };
        let signals: Vec<[usize; 2]> = (0..corrections).into_par_iter().flat_map_iter(checks).collect();
        [0, 1].map(|rate| signals.iter().map(|signals| signals[rate]).sum::<usize>() as f64 / signals.len() as f64)
    }

    #[test]
    fn a_steady_scanner_signals_no_more_often_than_stated() {
        let [often, seldom] = signalling(30, 0.0);
        eprintln!("a steady scanner signals in {often} and {seldom} of the checks");
        assert!(often <= 0.1 && seldom <= 0.01, "{often} and {seldom}");
    }

    #[test]
    fn a_drifted_scanner_is_caught() {
        let [_, caught] = signalling(10, 0.08);
        eprintln!("a drifted scanner signals in {caught} of the checks");
        assert!(caught >= 0.85, "{caught}");
    }
}
