//! The `nominal` command: builds a nominal from scans of a good piece.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::json;

use super::bar::Bar;
use super::files::{self, MeshFormat};
use super::flags::{MethodName, Tuning, positive};
use super::{Output, report};
use crate::geometry::{Unit, pose_rows};
use crate::inspect::{Registration, RegistrationError, SurfaceSettings};

#[derive(clap::Args)]
pub struct Arguments {
    /// Each is aligned to the surface of those before it, or left out if it fits nowhere. The nominal is in the first one's frame
    #[arg(required = true)]
    scans: Vec<PathBuf>,
    /// The nominal, in mm, as .ply, .stl or .obj
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[arg(long, default_value = "rbf")]
    method: MethodName,
    /// The scans are in one frame already
    #[arg(long)]
    aligned: bool,
    /// um, mm, cm, m or in, for a scan that states none. Lengths in other flags are in mm
    #[arg(long, value_name = "UNIT", default_value = "mm")]
    scan_unit: Unit,
    /// The cell of marching cubes, for rbf and mpu [default: from the spacing]
    #[arg(long, value_name = "MM", value_parser = positive)]
    cell: Option<f64>,
    #[command(flatten)]
    tuning: Tuning,
}

pub fn run(
    Arguments { scans, out, method, aligned, scan_unit, cell, tuning }: Arguments,
    output: Output,
) -> Result<()> {
    files::check_outputs(&scans, [&out])?;
    let format = MeshFormat::of(&out)?;
    let method = tuning.methods(&[method])?.remove(0);
    let bar = Bar::new();
    let mut registration = Registration::new(SurfaceSettings { method, facing: tuning.facing(), cell_mm: cell }, &bar);
    let mut to_align = Vec::new();
    for path in &scans {
        let mut scan = files::read_points(path, &tuning.reading.options())?;
        scan.unit = scan.unit.or(Some(scan_unit));
        files::convert(&mut scan, Some(Unit::Mm));
        if aligned {
            registration.add_aligned(scan);
        } else {
            to_align.push(scan);
        }
    }
    registration.align_and_add(to_align).map_err(|error| explain(error, &scans))?;
    let (shape, nominal) = registration.build().context("cannot build a nominal")?;
    format.write(&out, nominal.mesh(), Some(Unit::Mm))?;

    let mut report = report::json(&shape);
    report["points"] = registration.point_count().into();
    report["second_skin_points"] = registration.second_skin_points().into();
    report["mesh"] = report::mesh(nominal.mesh());
    report["size_mm"] = nominal.size_mm().into();
    let mut text = report::text(&shape, &report);
    let mut left_out = Vec::new();
    for (path, pose) in scans.iter().zip(registration.poses()) {
        if let Err(rejection) = pose {
            text += &format!("{} is left out, as it cannot be aligned to the others: {rejection}\n", path.display());
            left_out.push(json!({ "scan": path.display().to_string(), "reason": rejection.0 }));
        }
    }
    report["left_out"] = left_out.into();
    report["poses"] = json!(Vec::from_iter(registration.poses().iter().map(|pose| pose.as_ref().ok().map(pose_rows))));
    drop(bar);
    output.report(&report, || text)
}

/// Says which step failed.
fn explain(error: RegistrationError, scans: &[PathBuf]) -> anyhow::Error {
    let context = match (&error, scans) {
        (RegistrationError::NoFit(_), [_, second, ..]) => {
            format!("cannot align {} to the scans before it; if they share a frame, give --aligned", second.display())
        }
        _ => "cannot build a surface from the first scans".to_owned(),
    };
    anyhow::Error::new(error).context(context)
}
