use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde_json::json;

use super::files::{self, MeshFormat};
use super::{Output, points, report, saved};
use crate::cli::reading::ReadFlags;

#[derive(clap::Args)]
pub struct Arguments {
    /// From `reconstruct --save`
    model: PathBuf,
    /// Find the closest point of the surface to each of these
    #[arg(long, value_name = "POINTS", requires = "out")]
    at: Option<PathBuf>,
    /// Take their x and y as u and v instead, whatever their z. For kriging, that gives the height at x and y
    #[arg(long, requires = "at")]
    uv: bool,
    /// The patch that u and v are in
    #[arg(long, default_value = "0", requires = "uv")]
    patch: usize,
    /// Write one row for each point
    #[arg(long, value_name = "FILE.csv", requires = "at")]
    out: Option<PathBuf>,
    /// Write the surface as .ply, .stl or .obj
    #[arg(long, value_name = "FILE")]
    mesh: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadFlags,
}

pub fn run(Arguments { model, at, uv, patch, out, mesh, reading }: Arguments, output: Output) -> Result<()> {
    files::check_outputs(at.iter().chain([&model]), out.iter().chain(&mesh))?;
    let (shape, unit) = saved::read(&model)?;
    let (mut report, patches) = (report::json(&shape), shape.sheets().len());
    report["unit"] = json!(unit);
    if let (Some(at), Some(out)) = (at, out) {
        ensure!(!uv || patches > 0, "an rbf or mpu model has no u and v; leave out --uv");
        ensure!(!uv || patch < patches, "the model has {patches} patches, numbered from 0; choose one with --patch");
        let mut file = files::read_points(&at, &reading.options())?;
        let invalid = file.invalid_points;
        ensure!(
            invalid == 0,
            "{} has {invalid} invalid points, so the rows would not line up; remove them",
            at.display()
        );
        files::convert(&mut file, unit);
        let asked = &file.mesh.vertices;
        let found = if uv { shape.at_places(patch, asked) } else { shape.project(asked) };
        files::write(&out, &points::table(&shape, asked, &found, true)?)?;
        report["points"] = asked.len().into();
    }
    if let Some(path) = mesh {
        MeshFormat::of(&path)?.write(&path, &shape.mesh(None), unit)?;
    }
    output.report(&report, || report::text(&shape, &report))
}
