use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use nalgebra::Matrix4;
use serde_json::json;

use super::bar::Bar;
use super::files::{self, MeshFormat};
use super::flags::{MethodName, Tuning, positive};
use super::reconstruct::check_cell;
use super::{Output, report};
use crate::formats::Contents;
use crate::geometry::{Mesh, PoseRows, Unit};
use crate::inspect::{Drawing, Inspector, Nominal, ScanSettings};
use crate::surface::{Cloud, Progress, Shape};

/// A further scan must show at least this share of the surface so far.
const LEAST_OVERLAP: f64 = 0.1;
/// Finer than this, a nominal only costs time.
const MOST_TRIANGLES: usize = 300_000;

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
    let (format, method, bar) = (MeshFormat::of(&out)?, tuning.methods(&[method])?.remove(0), Bar::new());
    let build = |all: &Contents| -> Result<(Shape, Nominal)> {
        let shape = Shape::fit(&Cloud::new(all, tuning.facing())?, &method, &bar)?;
        check_cell(&shape, cell)?;
        bar.stage("meshing", 1);
        let mesh: Mesh = match &shape {
            Shape::Implicit(implicit) => implicit.mesh(cell, MOST_TRIANGLES),
            _ => shape.mesh(None),
        };
        ensure!(!mesh.triangles.is_empty(), "the mesh came out empty; give a smaller --cell, or scan more densely");
        Ok((shape, Nominal::from_mesh(&mesh, None)?))
    };

    let (mut all, mut poses) = (Contents::default(), Vec::new());
    for path in &scans {
        let mut file = files::read_points(path, tuning.columns)?;
        file.unit = file.unit.or(Some(scan_unit));
        files::convert(&mut file, Some(Unit::Mm));
        let mut pose = Matrix4::identity();
        if !aligned && !poses.is_empty() {
            let (_, so_far) = build(&all).context("cannot build a surface from the first scans")?;
            bar.stage("aligning", 1);
            let remedy = || {
                format!("cannot align {} to the scans before it; if they share a frame, give --aligned", path.display())
            };
            pose = Matrix4::from(pose_on(so_far, &file).with_context(remedy)?).transpose();
        }
        append(&mut all, file, &pose);
        poses.push(PoseRows::from(pose.transpose()));
    }
    let (shape, nominal) = build(&all).context("cannot build a nominal")?;
    format.write(&out, nominal.mesh(), Some(Unit::Mm))?;
    drop(bar);

    let (mesh, mut report) = (nominal.mesh(), report::json(&shape));
    report["points"] = all.mesh.vertices.len().into();
    report["mesh"] = report::mesh(mesh);
    report["size_mm"] = nominal.size_mm().into();
    let text = report::text(&shape, &report);
    report["poses"] = json!(poses);
    output.report(&report, || text)
}

/// Normals and confidences are kept only while every scan has them.
fn append(all: &mut Contents, scan: Contents, pose: &Matrix4<f64>) {
    all.mesh.vertices.extend(scan.mesh.vertices.iter().map(|point| (pose * point.push(1.0)).xyz()));
    let (turn, count) = (pose.fixed_view::<3, 3>(0, 0).into_owned().cast::<f32>(), all.mesh.vertices.len());
    all.normals.extend(scan.normals.iter().map(|normal| <[f32; 3]>::from(turn * nalgebra::Vector3::from(*normal))));
    all.confidences.extend(scan.confidences);
    all.normals.truncate(if all.normals.len() == count { count } else { 0 });
    all.confidences.truncate(if all.confidences.len() == count { count } else { 0 });
}

fn pose_on(nominal: Nominal, scan: &Contents) -> Result<PoseRows> {
    let settings = ScanSettings { min_coverage: LEAST_OVERLAP, partial_nominal: true, ..ScanSettings::default() };
    let inspector = Inspector::new(nominal, Drawing::default(), settings).map_err(|error| anyhow!(error))?;
    Ok(inspector.measure_contents(scan.clone())?.summary.pose)
}
