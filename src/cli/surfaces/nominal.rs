//! The `nominal` command: builds a nominal from scans of a good piece.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::json;

use super::bar::Bar;
use super::files::{self, MeshFormat};
use super::flags::{MethodName, Tuning, positive};
use super::{Output, report};
use crate::geometry::{Pose, Unit, pose_rows};
use crate::inspect::{Registration, RegistrationError, SurfaceSettings};

#[derive(clap::Args)]
pub struct Arguments {
    /// Each is aligned to the surface of those before it. The nominal is in the first one's frame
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
    for path in &scans {
        let mut scan = files::read_points(path, tuning.columns)?;
        scan.unit = scan.unit.or(Some(scan_unit));
        files::convert(&mut scan, Some(Unit::Mm));
        if aligned {
            registration.add(scan, Pose::identity());
        } else {
            registration.align_and_add(scan).map_err(|error| explain(error, path))?;
        }
    }
    let (shape, nominal) = registration.build().context("cannot build a nominal")?;
    format.write(&out, nominal.mesh(), Some(Unit::Mm))?;
    let point_count = registration.point_count();
    let poses = Vec::from_iter(registration.poses().iter().map(pose_rows));
    drop(bar);

    let mut report = report::json(&shape);
    report["points"] = point_count.into();
    report["mesh"] = report::mesh(nominal.mesh());
    report["size_mm"] = nominal.size_mm().into();
    let text = report::text(&shape, &report);
    report["poses"] = json!(poses);
    output.report(&report, || text)
}

/// Says which step failed when the scan at `path` was added.
fn explain(error: RegistrationError, path: &Path) -> anyhow::Error {
    let context = match error {
        RegistrationError::NoSurface(_) => "cannot build a surface from the first scans".to_owned(),
        RegistrationError::NoFit(_) => {
            format!("cannot align {} to the scans before it; if they share a frame, give --aligned", path.display())
        }
    };
    anyhow::Error::new(error).context(context)
}
