//! Reading points, and writing what is made from them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::formats::{self, Contents, ReadOptions};
use crate::geometry::{Bounds, Mesh, Unit};
use crate::store::read_limited;
use crate::surface::ShapeError;

pub fn read_points(path: &Path, options: &ReadOptions) -> Result<Contents> {
    let contents = formats::read(&read_limited(path)?, options);
    let contents = contents.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(!contents.mesh.vertices.is_empty(), "{} has no valid points; check the export", path.display());
    Ok(contents)
}

/// Brings the points to `unit` if the file states another.
pub fn convert(contents: &mut Contents, unit: Option<Unit>) {
    if let (Some(from), Some(to)) = (contents.unit, unit) {
        contents.mesh.vertices.iter_mut().for_each(|point| *point *= from.in_mm() / to.in_mm());
        contents.unit = unit;
    }
}

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    std::fs::write(path, bytes).with_context(|| format!("cannot write {}", path.display()))
}

/// Finds before the work, not after it, that an output has no folder, or would replace an input or another output.
pub fn check_outputs<'a>(
    inputs: impl IntoIterator<Item = &'a PathBuf>,
    outputs: impl IntoIterator<Item = &'a PathBuf>,
) -> Result<()> {
    let mut taken: Vec<PathBuf> = inputs.into_iter().filter_map(|input| input.canonicalize().ok()).collect();
    for path in outputs {
        let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let folder =
            folder.canonicalize().with_context(|| format!("cannot write {}; create its folder", path.display()))?;
        let whole = path.canonicalize().unwrap_or_else(|_| folder.join(path.file_name().unwrap_or_default()));
        ensure!(
            !taken.contains(&whole),
            "{} would overwrite an input or another output; choose another name",
            path.display()
        );
        taken.push(whole);
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
pub enum MeshFormat {
    Ply,
    Stl,
    Obj,
}

pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

impl MeshFormat {
    pub fn of(path: &Path) -> Result<Self> {
        Ok(match extension(path).as_str() {
            "ply" => Self::Ply,
            "stl" => Self::Stl,
            "obj" => Self::Obj,
            _ => bail!("{} names no mesh format; end it in .ply, .stl or .obj", path.display()),
        })
    }

    pub fn write(self, path: &Path, mesh: &Mesh, unit: Option<Unit>) -> Result<()> {
        ensure!(!mesh.triangles.is_empty(), ShapeError::EmptyMesh);
        let bounds = Bounds::of(&mesh.vertices);
        ensure!(
            self != Self::Stl || bounds.centre().amax() < 1000.0 * bounds.diagonal(),
            "the surface is too far from the origin for STL's single precision; write .ply or .obj"
        );
        let comment = unit.map_or("made by formwatch".to_owned(), |unit| format!("units: {unit}"));
        let bytes = match self {
            Self::Ply => formats::write_ply(mesh, &comment, None),
            Self::Stl => formats::write_stl(mesh),
            Self::Obj => formats::write_obj(mesh, &comment),
        };
        write(path, &bytes)
    }
}
