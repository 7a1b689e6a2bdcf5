use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use super::bar::Bar;
use super::files::{self, MeshFormat};
use super::flags::{MethodName, Tuning, positive};
use super::{Output, points, report, saved};
use crate::formats;
use crate::geometry::{Bounds, Unit};
use crate::surface::{Cloud, Progress, Shape, SplineFit};

#[derive(clap::Args)]
pub struct Arguments {
    scan: PathBuf,
    #[arg(long, default_value = "ggp")]
    method: MethodName,
    /// Write a mesh as .ply, .stl or .obj, or one ggp patch as a B-spline surface in .igs; may be repeated
    #[arg(long, value_name = "FILE")]
    out: Vec<PathBuf>,
    /// Write each point without its noise, in the scan's order
    #[arg(long, value_name = "FILE.csv")]
    fitted: Option<PathBuf>,
    /// Add standard deviations, normals, curvatures and distances to --fitted
    #[arg(long, requires = "fitted")]
    details: bool,
    /// Save the model, for `predict`
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// The unit to state in the output, for a scan that states none; IGES takes mm otherwise
    #[arg(long, value_name = "UNIT")]
    scan_unit: Option<Unit>,
    /// How far a B-spline may be from the surface [default: the noise]
    #[arg(long, value_name = "LENGTH", value_parser = positive)]
    spline_error: Option<f64>,
    /// The cell of marching cubes, for rbf and mpu [default: from the spacing]
    #[arg(long, value_name = "LENGTH", value_parser = positive)]
    cell: Option<f64>,
    #[command(flatten)]
    tuning: Tuning,
}

fn is_iges(path: &&PathBuf) -> bool {
    matches!(files::extension(path).as_str(), "igs" | "iges")
}

pub fn run(arguments: Arguments, output: Output) -> Result<()> {
    let Arguments { scan, method, out, fitted, details, save, scan_unit, spline_error, cell, tuning } = arguments;
    let (splines, meshes): (Vec<&PathBuf>, Vec<&PathBuf>) = out.iter().partition(is_iges);
    let formats: Vec<MeshFormat> = meshes.iter().map(|path| MeshFormat::of(path)).collect::<Result<_>>()?;
    ensure!(
        splines.is_empty() || method == MethodName::Ggp,
        "only --method ggp gives a B-spline; write a mesh instead"
    );
    ensure!(
        cell.is_none() || matches!(method, MethodName::Rbf | MethodName::Mpu),
        "--cell is for rbf and mpu; leave it out"
    );
    files::check_outputs([&scan], out.iter().chain(&fitted).chain(&save))?;
    let (method, file) = (tuning.methods(&[method])?.remove(0), files::read_points(&scan, &tuning.reading.options())?);
    let (bar, unit, given) = (Bar::new(), file.unit.or(scan_unit), &file.mesh.vertices);

    let failure = || format!("cannot reconstruct {}", scan.display());
    let cloud = Cloud::new(&file, tuning.facing()).with_context(failure)?;
    let shape = Shape::fit(&cloud, &method, &bar).with_context(failure)?;
    let (strays, duplicates) = (cloud.strays as u64, given.len() - cloud.points.len() - cloud.strays);
    drop(cloud);
    bar.stage("writing", 1);
    let mut report = report::json(&shape);
    report["strays"] = (strays + report["strays"].as_u64().unwrap_or(0)).into();
    (report["points"], report["duplicates"]) = (given.len().into(), duplicates.into());
    (report["invalid_points"], report["unit"]) = (file.invalid_points.into(), json!(unit));
    if let Some(path) = &save {
        files::write(path, &saved::encode(&shape, unit)?)?;
    }
    if let Some(path) = &fitted {
        files::write(path, &points::table(&shape, given, &shape.fitted(given), details)?)?;
    }
    if !meshes.is_empty() {
        bar.stage("meshing", 1);
        shape.check_cell(cell)?;
        let mesh = shape.mesh(cell);
        meshes.iter().zip(formats).try_for_each(|(path, format)| format.write(path, &mesh, unit))?;
        report["mesh"] = report::mesh(&mesh);
    }
    for path in splines {
        bar.stage("fitting a B-spline", 1);
        let tolerance = spline_error.unwrap_or(shape.noise().max(1e-5 * Bounds::of(given).diagonal()));
        report["spline"] = write_spline(&shape, path, tolerance, unit.unwrap_or_default())?;
    }
    drop(bar);
    output.report(&report, || report::text(&shape, &report))
}

fn write_spline(shape: &Shape, path: &Path, tolerance: f64, unit: Unit) -> Result<Value> {
    let Shape::Ggp(ggp) = shape else { bail!("only --method ggp gives a B-spline") };
    let SplineFit { spline, rms_error, max_error } =
        ggp.spline(tolerance).with_context(|| format!("cannot write {}", path.display()))?;
    if max_error > tolerance {
        tracing::warn!("the finest B-spline is up to {max_error:.2e} from the surface, not within {tolerance:.2e}");
    }
    files::write(path, &formats::write_iges(&spline, unit, chrono::Utc::now()))?;
    Ok(
        json!({"control_points": spline.counts(), "holes": spline.outlines.len() - 1, "rms_error": rms_error, "max_error": max_error}),
    )
}
