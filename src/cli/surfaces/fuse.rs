use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::{Output, Passed, files, points};
use crate::cli::inspect::PartFlags;
use crate::cli::output::word;
use crate::formats::{Columns, ReadOptions};
use crate::geometry::statistics::rounded;
use crate::geometry::{Unit, Vec3};
use crate::gp::Estimate;
use crate::inspect::{Conformance, ProbeFrame, ProbeSettings};
use crate::store::read_limited;
use crate::surface::fusion::{Findings, FusedHeights, HeightOptions, Noise, Smoothing, is_significant};

/// Of a two-sided 95% interval.
const NORMAL_QUANTILE: f64 = 1.96;

#[derive(clap::Args)]
pub struct Arguments {
    /// The scan. Without a nominal, it must be a height field over x and y
    dense: PathBuf,
    /// The probe points, with the tip's radius taken off
    sparse: PathBuf,
    /// Give the fused surface at these points [default: the scan's points, or the nominal's nodes]
    #[arg(long, value_name = "POINTS", requires = "out")]
    at: Option<PathBuf>,
    /// Write one row for each point
    #[arg(long, value_name = "FILE.csv")]
    out: Option<PathBuf>,
    /// Move the probe points onto the scan first [default: only with a nominal and a best fit]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    icp: Option<bool>,
    /// For a height field [default: gp up to 200,000 points, then triangles]
    #[arg(long)]
    first_stage: Option<Smoothing>,
    /// The scanner's noise in a height field, as a standard deviation [default: from replicates, or fitted]
    #[arg(long, value_name = "SD", value_parser = noise)]
    scan_noise: Option<f64>,
    /// The probe's noise, likewise; in the scan's unit, or with a nominal in mm
    #[arg(long, value_name = "SD", value_parser = noise)]
    probe_noise: Option<f64>,
    /// For probe points that state none [default: the scan's, or with a nominal mm]
    #[arg(long, value_name = "UNIT")]
    probe_unit: Option<Unit>,
    /// With a nominal, the frame of the probe points [default: nominal]
    #[arg(long, value_name = "FRAME")]
    probe_frame: Option<ProbeFrame>,
    /// As --columns, for the probe points
    #[arg(long, value_name = "X,Y,Z")]
    probe_columns: Option<Columns>,
    /// Propose this many points to probe next
    #[arg(long, value_name = "COUNT", default_value = "5", value_parser = clap::value_parser!(u16).range(..=200))]
    next: u16,
    #[command(flatten)]
    part: PartFlags,
}

fn noise(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|sd| (1e-12..1e9).contains(sd)).ok_or("give a standard deviation above zero")
}

/// The columns from `sd` to `significant`, for a fused height or deviation.
fn interval_and_shift(fused: Estimate, shift: Estimate) -> [f64; 6] {
    let (half, significant) = (NORMAL_QUANTILE * fused.sd, f64::from(is_significant(&shift)));
    [fused.sd, fused.value - half, fused.value + half, shift.value, shift.sd, significant]
}

fn describe_noise(noise: Noise) -> String {
    format!("{} ({})", rounded(noise.sd, 2), word(&noise.source))
}

fn describe(mut lines: Vec<(&str, String)>, findings: &Findings) -> String {
    let (counts, [least, most]) = (findings.probes, findings.shift.map(|shift| rounded(shift, 3)));
    let place = |at: &[f64; 3]| at.map(|coordinate| rounded(coordinate, 4)).join(", ");
    let left_out = format!("{} off the scan and {} stray", counts.off_scan, counts.stray);
    lines.extend([
        ("probes", format!("{} at {} places; {left_out}", counts.valid, counts.places)),
        ("probe noise", describe_noise(findings.probe_noise)),
        ("scale", format!("{:.5} to {:.5}", findings.scale[0], findings.scale[1])),
        ("shift", format!("{least} to {most}, with an sd of {}", rounded(findings.shift_sd, 2))),
        ("significant", format!("on {:.0}% of the surface", 100.0 * findings.significant_share)),
    ]);
    for zone in &findings.zones {
        let peak = format!("up to {} at {}", rounded(zone.shift, 2), place(&zone.at));
        lines.push(("zone", format!("{:.1}% of the surface, {peak}", 100.0 * zone.share)));
    }
    lines.extend(findings.probe_next.iter().map(|at| ("probe next", place(at))));
    lines.iter().map(|(label, words)| format!("{label:12} {words}\n")).collect()
}

impl Arguments {
    /// In `unit`, if both it and their own are known.
    fn probes(&self, stated: Option<Unit>, unit: Option<Unit>) -> Result<Vec<Vec3>> {
        let mut file =
            files::read_points(&self.sparse, &ReadOptions { columns: self.probe_columns, ..ReadOptions::default() })?;
        file.unit = file.unit.or(stated);
        files::convert(&mut file, unit);
        Ok(file.mesh.vertices)
    }

    fn asked(&self, unit: Option<Unit>) -> Result<Option<Vec<Vec3>>> {
        let Some(path) = &self.at else { return Ok(None) };
        let mut file = files::read_points(path, &ReadOptions::default())?;
        let invalid = file.invalid_points;
        ensure!(
            invalid == 0,
            "{} has {invalid} invalid points, so the rows would not match; remove them",
            path.display()
        );
        files::convert(&mut file, unit);
        Ok(Some(file.mesh.vertices))
    }

    /// A row that is None keeps only its first `known` coordinates.
    fn write(&self, headings: &str, asked: &[Vec3], known: usize, rows: &[Option<Vec<f64>>]) -> Result<()> {
        let (headings, blank) = (Vec::from_iter(headings.split(',')), rows.iter().filter(|row| row.is_none()).count());
        if blank > 0 {
            tracing::warn!("{blank} of the {} points are not over the scan, so their rows have no values", rows.len());
        }
        let table = points::csv(&headings, rows.len(), |index, numbers| {
            numbers.extend(rows[index].as_deref().unwrap_or(&asked[index].as_slice()[..known]));
            numbers.resize(headings.len(), f64::NAN);
        });
        self.out.iter().try_for_each(|path| files::write(path, &table))
    }

    fn as_heights(&self, output: Output) -> Result<Passed> {
        ensure!(self.probe_frame.is_none(), "--probe-frame needs a nominal; without one, both files share a frame");
        let (scan_unit, reading) = self.part.without_nominal()?;
        let scan =
            files::read_points(&self.dense, &ReadOptions { unit: scan_unit.unwrap_or_default(), ..reading.options() })?;
        let unit = scan.unit.or(scan_unit).or(self.probe_unit.and(Some(Unit::Mm)));
        let (probes, asked) = (self.probes(self.probe_unit, unit)?, self.asked(unit)?);
        let options = HeightOptions {
            smoothing: self.first_stage,
            icp: self.icp.unwrap_or(false),
            scan_noise: self.scan_noise,
            probe_noise: self.probe_noise,
            next: self.next.into(),
        };
        let fused = FusedHeights::fit(&scan.mesh.vertices, &probes, options).with_context(|| self.failure())?;
        if self.out.is_some() {
            let asked = asked.as_ref().unwrap_or(&scan.mesh.vertices);
            let rows = asked.iter().zip(fused.at(asked)?).map(|(at, found)| {
                let (found, height) = (found?, found?.fused());
                let stages = [found.scanned.value, found.scanned.sd, found.scale];
                Some([&[at.x, at.y, height.value][..], &interval_and_shift(height, found.shift), &stages].concat())
            });
            let headings = "x,y,z,sd,lower,upper,shift,shift_sd,significant,scan_z,scan_sd,scale";
            self.write(headings, asked, 2, &Vec::from_iter(rows))?;
        }
        let (stage, noise, findings) = (fused.smoothing, fused.scan_noise, &fused.findings);
        let report = json!({ "unit": unit, "first_stage": stage, "scan_noise": noise, "linkage": findings });
        let lines = vec![("first stage", word(&stage)), ("scan noise", describe_noise(noise))];
        output.report(&report, || describe(lines, findings)).map(|()| true)
    }

    fn on_nominal(&self, output: Output) -> Result<Passed> {
        ensure!(
            self.first_stage.is_none() && self.scan_noise.is_none(),
            "--first-stage and --scan-noise are for height fields; with a nominal, the deviation map is the first stage"
        );
        let (part, inspector) = self.part.load()?;
        let usual = part.probe_settings();
        let settings = ProbeSettings {
            frame: self.probe_frame.unwrap_or(usual.frame),
            icp: self.icp.or(usual.icp),
            noise_mm: self.probe_noise.or(usual.noise_mm),
            next: self.next.into(),
        };
        let probes = self.probes(self.probe_unit.or(Some(part.probe_unit)), Some(Unit::Mm))?;
        let (asked, bytes) = (self.asked(Some(Unit::Mm))?, read_limited(&self.dense)?);
        let scanned = inspector.read(&bytes).and_then(|contents| inspector.measure_contents(contents));
        let scanned = scanned.with_context(|| format!("cannot measure {}", self.dense.display()))?;
        let fused = inspector.fuse(&scanned, &probes, &settings).with_context(|| self.failure())?;
        if self.out.is_some() {
            let nodes = inspector.nominal.layout().nodes.iter().zip(&scanned.map);
            let asked =
                asked.unwrap_or_else(|| nodes.filter_map(|(node, shown)| shown.and(Some(node.position))).collect());
            let rows = inspector.fused_at(&scanned, &fused.correction, &asked).into_iter().map(|found| {
                let (found, deviation) = (found?, found?.deviation);
                Some([found.point.as_slice(), &interval_and_shift(deviation, found.shift), &[deviation.value]].concat())
            });
            self.write("x,y,z,sd,lower,upper,shift,shift_sd,significant,deviation", &asked, 0, &Vec::from_iter(rows))?;
        }
        let verdicts = [("scan alone", &scanned.summary.verdict), ("fused", &fused.summary.verdict)];
        let lines = verdicts.map(|(label, verdict)| {
            let [min, max] = [verdict.deviation_mm.min, verdict.deviation_mm.max].map(|value| rounded(value, 3));
            let judged = verdict.conformance.map_or(String::new(), |conformance| format!(", {}", word(&conformance)));
            (label, format!("{min} to {max} mm{judged}"))
        });
        let mut report = json!(fused.summary);
        report["scan"] = json!(scanned.summary);
        output.report(&report, || describe(lines.into(), &fused.summary.linkage))?;
        Ok(fused.summary.verdict.conformance != Some(Conformance::Fail))
    }

    fn failure(&self) -> String {
        format!("cannot fuse {} with {}", self.dense.display(), self.sparse.display())
    }
}

pub fn run(arguments: Arguments, output: Output) -> Result<Passed> {
    let Arguments { dense, sparse, at, out, part, .. } = &arguments;
    files::check_outputs([dense, sparse].into_iter().chain(at).chain(&part.nominal), out)?;
    ensure!(out.iter().all(|path| files::extension(path) == "csv"), "--out writes a table, so end its name in .csv");
    if part.names_a_part() { arguments.on_nominal(output) } else { arguments.as_heights(output) }
}
