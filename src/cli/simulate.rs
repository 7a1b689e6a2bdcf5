use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use serde_json::{Value, json};

use super::options::Simulation;
use super::{Output, Passed};
use crate::formats::write_stl;
use crate::geometry::pose_rows;
use crate::sim::{Fault, FaultKind, FaultyScan, Line, Scan, Source, Viewpoint};

/// In mm: from what no scanner shows to what few parts have room for.
const FAULT_SIZES: RangeInclusive<f64> = 0.001..=1000.0;

#[derive(clap::Args)]
pub struct Arguments {
    /// Gets nominal.stl, and the scans in a folder scans
    folder: PathBuf,
    #[command(flatten)]
    simulation: Simulation,
    /// How many pieces
    #[arg(long, default_value_t = 60)]
    count: u32,
    /// The number of the first piece; the same seed and number give the same piece
    #[arg(long, default_value_t = 1)]
    first: u32,
    /// Give each a dent this deep; a negative depth makes a bump
    #[arg(long, value_name = "MM", allow_negative_numbers = true)]
    dent: Option<f64>,
    /// The dent's standard deviation
    #[arg(long, value_name = "MM", default_value_t = 1.5)]
    dent_sd: f64,
    /// Give each a fault of this kind, at a random place that the scanner sees
    #[arg(long, value_name = "KIND", conflicts_with = "dent")]
    fault: Option<FaultKind>,
    /// The fault's size [default: 1.5 mm deep, and wide enough for the scanner]
    #[arg(long, value_name = "MM", requires = "fault")]
    fault_size: Option<f64>,
    /// Shift the springback by this many of its standard deviations
    #[arg(long, value_name = "SIGMAS", default_value_t = 0.0, allow_negative_numbers = true)]
    springback: f64,
}

pub fn run(arguments: Arguments, output: Output) -> Result<Passed> {
    arguments.check()?;
    let line = arguments.simulation.line()?;
    let first = u64::from(arguments.first);
    if arguments.fault.is_some() {
        // A fault that does not fit is refused before anything is written.
        arguments.make(&line, first)?;
    }
    let scans = arguments.folder.join("scans");
    std::fs::create_dir_all(&scans).with_context(|| format!("cannot create {}", scans.display()))?;
    let nominal = write_nominal(&arguments.folder.join("nominal.stl"), &line)?;

    let pieces = Vec::from_iter(first..first + u64::from(arguments.count));
    let mut records = Vec::new();
    // Written in order, since `import` and `send` go by the time of writing.
    for batch in pieces.chunks(4 * rayon::current_num_threads()) {
        let made: Vec<_> = batch.par_iter().map(|&piece| arguments.make(&line, piece)).collect::<Result<_>>()?;
        for (piece, (bytes, mut record)) in batch.iter().zip(made) {
            record["file"] = write(&scans.join(format!("sim-{piece:05}.ply")), &bytes)?.into();
            records.push(record);
        }
    }
    output.report(&json!({ "nominal": nominal, "scans": records }), || {
        let wrote = format!("Wrote {nominal} and {} simulated scans in {}.", arguments.count, scans.display());
        match records.iter().filter(|record| record["fault"]["shows_plainly"] == false).count() {
            0 => wrote,
            faint => format!("{wrote}\nIn {faint} of them few points show the fault; raise --points or --fault-size."),
        }
    })?;
    Ok(true)
}

impl Arguments {
    fn check(&self) -> Result<()> {
        ensure!(
            self.dent_sd.is_normal() && self.dent_sd > 0.0 && (self.springback + self.dent.unwrap_or(0.0)).is_finite(),
            "--dent-sd must be above zero, and --dent and --springback finite"
        );
        if let (Some(kind), Some(size)) = (self.fault, self.fault_size) {
            ensure!(kind.has_size(), "--fault {kind} takes its size from the part; leave out --fault-size");
            ensure!(
                FAULT_SIZES.contains(&size),
                "--fault-size must be from {} to {} mm",
                FAULT_SIZES.start(),
                FAULT_SIZES.end()
            );
        }
        Ok(())
    }

    /// A piece's scan as a file, and the truth about it.
    fn make(&self, line: &Line, piece: u64) -> Result<(Vec<u8>, Value)> {
        let mark = self.dent.map(|depth| line.mark(piece, -depth, self.dent_sd, 0.0));
        let departure = Fault { mark, springback: self.springback, ..Fault::default() };
        let (scan, fault) = match self.fault {
            Some(kind) => {
                let made = line.scan_faulty(piece, &departure, kind, self.fault_size);
                let made = made.with_context(|| format!("cannot simulate --fault {kind}"))?;
                let fault = describe_fault(&made);
                (made.scan, fault)
            }
            None => (line.scan_with_truth(piece, &departure), Value::Null),
        };
        let record = json!({
            "dent_at_mm": mark.map(|mark| mark.centre),
            "fault": fault,
            "nominal_to_scan": pose_rows(&scan.pose),
            "scanner": scan.viewpoint.map(describe_viewpoint),
            "points": count_points(&scan),
        });
        Ok((scan.file(), record))
    }
}

fn describe_fault(made: &FaultyScan) -> Value {
    json!({
        "kind": made.fault.kind,
        "size_mm": made.fault.size,
        "min_mm": made.fault.bounds.min,
        "max_mm": made.fault.bounds.max,
        "shows_plainly": made.shows_plainly,
    })
}

fn describe_viewpoint(viewpoint: Viewpoint) -> Value {
    match viewpoint {
        Viewpoint::Eye(eye) => json!({ "at_mm": eye }),
        Viewpoint::Sweep { from, to } => json!({ "from_mm": from, "to_mm": to }),
    }
}

fn count_points(scan: &Scan) -> Value {
    let count = |source: Source| scan.sources.iter().filter(|own| **own == source).count();
    json!({
        "piece": count(Source::Piece),
        "table": count(Source::Table),
        "flying": count(Source::Flying),
        "stray": count(Source::Stray),
    })
}

fn write_nominal(path: &Path, line: &Line) -> Result<String> {
    let bytes = write_stl(line.nominal());
    ensure!(
        !path.exists() || std::fs::read(path)? == bytes,
        "{} is another shape's; choose an empty folder",
        path.display()
    );
    write(path, &bytes)
}

/// Returns the path as text.
fn write(path: &Path, bytes: &[u8]) -> Result<String> {
    std::fs::write(path, bytes).with_context(|| format!("cannot write {}", path.display()))?;
    Ok(path.to_string_lossy().into_owned())
}
