use anyhow::{Result, ensure};

use super::options::Simulation;
use super::output::{or_dash, table};
use super::{Output, Passed};
use crate::inspect::{Drawing, Inspector, Nominal, ScanSettings};
use crate::sim::calibration::{Plan, calibrate};
use crate::spc;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    simulation: Simulation,
    /// The distance between map nodes [default: what gives about 10,000]
    #[arg(long, value_name = "MM")]
    map_spacing: Option<f64>,
    /// Good pieces to scan; each baseline learns from some and judges the rest
    #[arg(long, default_value_t = 400)]
    good: usize,
    /// Pieces to scan with each kind of fault
    #[arg(long, default_value_t = 40)]
    faulty: usize,
    /// Baselines to draw from the good pieces
    #[arg(long, default_value_t = 6)]
    baselines: usize,
    #[arg(long, default_value_t = 50)]
    baseline_parts: usize,
    #[arg(long, default_value_t = 370.0)]
    parts_per_false_alarm: f64,
    /// The depths of the dents and scratches, in standard deviations of the noise
    #[arg(long, value_delimiter = ',', default_value = "2.2,3", value_name = "SIGMAS")]
    depths: Vec<f64>,
}

pub fn run(
    Arguments { simulation, map_spacing, good, faulty, baselines, baseline_parts, parts_per_false_alarm, depths }: Arguments,
    output: Output,
) -> Result<Passed> {
    ensure!(
        spc::PARTS.contains(&baseline_parts) && (2 * baseline_parts..=100_000).contains(&good),
        "--baseline-parts must be in {:?}, and --good at least twice that",
        spc::PARTS
    );
    ensure!(
        (10.0..=1e6).contains(&parts_per_false_alarm) && baselines > 0,
        "--parts-per-false-alarm must be from 10 to 1000000, and --baselines at least 1"
    );
    let line = simulation.line()?;
    let inspector =
        Inspector::new(Nominal::from_mesh(line.nominal(), map_spacing)?, Drawing::default(), ScanSettings::default())
            .map_err(anyhow::Error::msg)?;
    let plan = Plan { good, faulty, baselines, baseline_parts, parts_per_false_alarm, depths };
    let report = calibrate(&inspector, &line, &plan)?;
    output.report(&report, || {
        let marks = report.marks.iter().map(|mark| [format!("{} {} sigmas deep", mark.kind, mark.depth), format!("{:.0}% found in place", 100.0 * mark.found)]);
        let shifts = report.shifts.iter().map(|shift| [shift.kind.to_owned(), format!("alarm after a median of {} parts", or_dash(shift.median_parts))]);
        let (alarms, parts, allowed) = (report.false_alarms, report.good_parts, report.good_parts as f64 / parts_per_false_alarm);
        let faults = table(["fault", "outcome"], marks.chain(shifts));
        format!("On simulated scans, over {baselines} baselines:\n{alarms} false alarms in {parts} good parts, where the budget allows {allowed:.1}; by chart {:?}\n{faults}", report.by_chart)
    })?;
    Ok(true)
}
