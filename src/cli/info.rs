use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::json;

use super::output::or_dash;
use super::reading::ReadFlags;
use super::{Output, Passed};
use crate::formats::{self, ScannerPlace};
use crate::geometry::Bounds;
use crate::station::cad;
use crate::store::read_limited;

#[derive(clap::Args)]
pub struct Arguments {
    file: PathBuf,
    #[command(flatten)]
    reading: ReadFlags,
}

pub fn run(Arguments { file: path, reading }: Arguments, output: Output) -> Result<Passed> {
    let bytes = read_limited(&path)?;
    let read = || -> Result<_> {
        let (model, bytes) = (formats::model_kind(&bytes), cad::roughly_meshed(bytes)?);
        let file = formats::read(&bytes, &reading.options())?;
        Ok((model.map_or(file.format, |model| model.name()), file))
    };
    let (format, file) = read().with_context(|| format!("cannot read {}", path.display()))?;
    let (points, triangles) = (file.mesh.vertices.len(), file.mesh.triangles.len());
    let bounds = (points > 0).then(|| Bounds::of(&file.mesh.vertices));
    let [min, max] =
        [bounds.map(|bounds| bounds.min), bounds.map(|bounds| bounds.max)].map(|corner| corner.map(<[f64; 3]>::from));
    let scanner = file.scanner.map(|place| match place {
        ScannerPlace::At(point) => ("at", <[f64; 3]>::from(point)),
        ScannerPlace::Towards(direction) => ("towards", direction.into()),
    });
    let has_normals = !file.normals.is_empty();
    let json = json!({
        "format": format, "points": points, "invalid_points": file.invalid_points, "triangles": triangles,
        "min": min, "max": max, "unit": file.unit, "normals": has_normals, "grid": file.grid,
        "scanner": scanner.map(|(kind, vector)| json!({ kind: vector })),
    });
    output.report(&json, || {
        let scanner = scanner.map(|(kind, vector)| format!("{kind} {}", shown(vector)));
        let lines = [
            format!("format     {format}"),
            format!("points     {points}, and {} invalid", file.invalid_points),
            format!("triangles  {triangles}"),
            format!("grid       {}", or_dash(file.grid.map(|grid| format!("{} rows of {}", grid.rows, grid.columns)))),
            format!("min        {}", or_dash(min.map(shown))),
            format!("max        {}", or_dash(max.map(shown))),
            format!("unit       {}", file.unit.map_or("not stated", |unit| unit.name())),
            format!("normals    {}", if has_normals { "yes" } else { "no" }),
            format!("scanner    {}", scanner.as_deref().unwrap_or("not stated")),
        ];
        lines.join("\n")
    })?;
    Ok(true)
}

/// To nine digits.
fn shown(vector: [f64; 3]) -> String {
    format!("{:?}", vector.map(|x| format!("{x:.8e}").parse().unwrap_or(x)))
}
