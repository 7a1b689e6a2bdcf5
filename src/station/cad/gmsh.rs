//! STEP and IGES through OpenCASCADE, in the outside program gmsh.
//!
//! It uses OpenCASCADE's own tessellation, which keeps a chord error; gmsh's mesher keeps only an element size.

use std::fs::File;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::{Fineness, cracks};
use crate::formats::{self, Model, ReadOptions};
use crate::geometry::Mesh;
use crate::store::read_limited;

const REMEDY: &str = "heal the model in CAD and export it again, or give an STL as the nominal";

/// Only fixed names and numbers go into it. OpenCASCADE converts to millimetres unless told otherwise.
fn script(model: &str, Fineness { mm, share_of_size }: Fineness) -> String {
    format!(
        "SetFactory(\"OpenCASCADE\");
        Merge \"{model}\";
        faces() = Surface{{:}};
        Mesh.StlLinearDeflection = Max({mm:e}, {share_of_size:e} * General.BoundingBoxSize);
        If (100 * GMSH_MAJOR_VERSION + GMSH_MINOR_VERSION >= 409)
            Mesh.StlLinearDeflectionRelative = 0;
        EndIf
        Mesh.StlOneSolidPerSurface = 1;
        Printf(\"%g %.3g\", #faces(), Mesh.StlLinearDeflection) > \"facts.txt\";
        Save \"mesh.stl\";\n"
    )
}

/// The mesh in mm, and its chord error.
pub fn mesh(bytes: &[u8], model: Model, fineness: Fineness, seconds: u32) -> Result<(Mesh, f64)> {
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let (name, within) = (format!("model.{}", model.name()), |name: &str| folder.path().join(name));
    std::fs::write(within(&name), bytes)?;
    std::fs::write(within("mesh.geo"), script(&name, fineness))?;
    run(folder.path(), seconds)?;

    let facts = std::fs::read_to_string(within("facts.txt")).unwrap_or_default();
    let facts = facts
        .trim()
        .split_once(' ')
        .and_then(|(faces, error)| Some((faces.parse::<usize>().ok()?, error.parse().ok()?)));
    let (faces, chord_error) =
        facts.filter(|(faces, _)| *faces > 0).with_context(|| format!("the model has no faces; {REMEDY}"))?;
    let text = String::from_utf8(read_limited(&within("mesh.stl"))?)?;
    check_faces(&text, faces)?;
    let mut mesh = formats::read(text.as_bytes(), &ReadOptions::default())?.mesh;
    cracks::close(&mut mesh, 2.0 * chord_error);
    Ok((mesh, chord_error))
}

fn check_faces(stl: &str, faces: usize) -> Result<()> {
    let meshed = stl.split("endsolid").filter(|solid| solid.contains("endfacet")).count();
    ensure!(meshed >= faces, "{} of the model's {faces} faces failed to mesh; {REMEDY}", faces - meshed);
    Ok(())
}

fn run(folder: &Path, seconds: u32) -> Result<()> {
    let program = std::env::var_os("FORMWATCH_GMSH").unwrap_or("gmsh".into());
    let mut command = Command::new(&program);
    // It reads and writes settings in its home, which must not change the mesh.
    command.args(["mesh.geo", "-parse_and_exit", "-v", "1"]).current_dir(folder).env("GMSH_HOME", folder);
    let child =
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(folder.join("errors.txt"))?).spawn();
    let mut child = child.with_context(|| {
        format!(
            "STEP and IGES need gmsh, and {program:?} cannot be run; install it with `apt install gmsh` or `pip install gmsh`, \
             or set FORMWATCH_GMSH to its path"
        )
    })?;
    let deadline = Instant::now() + Duration::from_secs(seconds.into());
    let status = loop {
        match child.try_wait()? {
            Some(status) => break status,
            None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(10)),
            None => {
                child.kill().and_then(|()| child.wait())?;
                bail!("meshing the model took over {seconds} s; raise cad_timeout_s or chord_error_mm");
            }
        }
    };
    let errors = String::from_utf8_lossy(&std::fs::read(folder.join("errors.txt"))?).into_owned();
    let cause = errors.lines().find(|line| !line.trim().is_empty()).map_or(status.to_string(), formats::text::quoted);
    ensure!(status.success(), "gmsh cannot mesh the model ({cause}); {REMEDY}");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_face_without_triangles_is_an_error() {
        let face = "solid a\nfacet\nendfacet\nendsolid a\n";
        assert!(check_faces(&face.repeat(3), 3).is_ok());
        for stl in [face.repeat(2), face.repeat(2) + "solid b\nendsolid b\n"] {
            assert!(check_faces(&stl, 3).unwrap_err().to_string().starts_with("1 of the model's 3 faces"));
        }
    }
}
