//! STEP and IGES through OpenCASCADE, in the outside program gmsh.
//!
//! It uses OpenCASCADE's own tessellation, which aims at a chord error; gmsh's mesher keeps only an element size.

use std::fs::File;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::refine::{Refined, refine};
use super::{ChordError, Fineness, cracks};
use crate::formats::{self, Model, ReadOptions};
use crate::geometry::Mesh;
use crate::store::read_limited;

const REMEDY: &str = "heal the model in CAD and export it again, or give an STL as the nominal";

/// Only fixed names and numbers go into it. OpenCASCADE converts to millimetres unless told otherwise.
///
/// Each `level` halves the chord error, which goes with the square of the angle between facets.
fn script(model: &str, Fineness { mm, share_of_size }: Fineness, level: u32) -> String {
    let factor = 1 << level;
    format!(
        "SetFactory(\"OpenCASCADE\");
        Merge \"{model}\";
        faces() = Surface{{:}};
        Mesh.StlLinearDeflection = Max({mm:e}, {share_of_size:e} * General.BoundingBoxSize) / {factor};
        Mesh.StlAngularDeflection = Mesh.StlAngularDeflection / Sqrt({factor});
        If (100 * GMSH_MAJOR_VERSION + GMSH_MINOR_VERSION >= 409)
            Mesh.StlLinearDeflectionRelative = 0;
        EndIf
        Mesh.StlOneSolidPerSurface = 1;
        Printf(\"%g %.3g\", #faces(), Mesh.StlLinearDeflection) > \"facts.txt\";
        Save \"mesh.stl\";\n"
    )
}

/// The mesh in mm, and its chord error. All the runs of gmsh share the `seconds`.
pub fn mesh(bytes: &[u8], model: Model, fineness: Fineness, seconds: u32) -> Result<(Mesh, ChordError)> {
    let time = TimeLimit { seconds, began: Instant::now() };
    let (first, wanted) = tessellate(bytes, model, (fineness, 0), time)?;
    let finer = |level| tessellate(bytes, model, (fineness, level), time).map(|(mesh, _)| mesh);
    let Refined { mut mesh, error, failure } = refine(first, wanted, finer);
    cracks::close(&mut mesh, 2.0 * wanted);
    let cause = failure.map_or("finer meshes are no better or too large; export an STL from CAD".to_owned(), |error| {
        format!("{error:#}")
    });
    let shortfall = match error {
        Some(error) if error <= wanted => None,
        Some(error) => Some(format!(
            "its mesh is {} mm or more off the model in places, and not within {wanted} mm, as {cause}. Until then, allow for that in uncertainty_mm",
            in_whole_micrometres(error)
        )),
        None => Some(format!(
            "its chord error of {wanted} mm could not be measured, and may be several times that, as {cause}"
        )),
    };
    Ok((mesh, ChordError { mm: error.filter(|error| *error > wanted).map_or(wanted, in_whole_micrometres), shortfall }))
}

/// Its chord error is not measured.
pub fn first_mesh(bytes: &[u8], model: Model, fineness: Fineness, seconds: u32) -> Result<Mesh> {
    let (mut mesh, wanted) = tessellate(bytes, model, (fineness, 0), TimeLimit { seconds, began: Instant::now() })?;
    cracks::close(&mut mesh, 2.0 * wanted);
    Ok(mesh)
}

/// Rounded up.
fn in_whole_micrometres(mm: f64) -> f64 {
    (1000.0 * mm).ceil() / 1000.0
}

#[derive(Clone, Copy)]
struct TimeLimit {
    seconds: u32,
    began: Instant,
}

/// One mesh, and the chord error that it was to have.
fn tessellate(bytes: &[u8], model: Model, (fineness, level): (Fineness, u32), time: TimeLimit) -> Result<(Mesh, f64)> {
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let (name, within) = (format!("model.{}", model.name()), |name: &str| folder.path().join(name));
    std::fs::write(within(&name), bytes)?;
    std::fs::write(within("mesh.geo"), script(&name, fineness, level))?;
    run(folder.path(), time)?;

    let facts = std::fs::read_to_string(within("facts.txt")).unwrap_or_default();
    let facts = facts
        .trim()
        .split_once(' ')
        .and_then(|(faces, error)| Some((faces.parse::<usize>().ok()?, error.parse().ok()?)));
    let (faces, chord_error) =
        facts.filter(|(faces, _)| *faces > 0).with_context(|| format!("the model has no faces; {REMEDY}"))?;
    let text = String::from_utf8(read_limited(&within("mesh.stl"))?)?;
    check_faces(&text, faces)?;
    let mesh = formats::read(text.as_bytes(), &ReadOptions::default())?.mesh;
    ensure!(mesh.area() > 0.0, "the model's faces have no area; {REMEDY}");
    Ok((mesh, chord_error))
}

fn check_faces(stl: &str, faces: usize) -> Result<()> {
    let meshed = stl.split("endsolid").filter(|solid| solid.contains("endfacet")).count();
    ensure!(meshed >= faces, "{} of the model's {faces} faces failed to mesh; {REMEDY}", faces - meshed);
    Ok(())
}

fn run(folder: &Path, TimeLimit { seconds, began }: TimeLimit) -> Result<()> {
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
    let deadline = began + Duration::from_secs(seconds.into());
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
    use crate::geometry::Vec3;

    /// How far the middles of the triangles and of their edges lie from a ball of radius 10, outside its hole.
    fn sag_of_ball(mesh: &Mesh) -> f64 {
        let is_in_hole = |corner: &Vec3| (corner.y - 3.0).hypot(corner.z - 1.0) < 3.05;
        let of_ball =
            (0..mesh.triangles.len()).map(|at| mesh.corners(at)).filter(|corners| !corners.iter().all(is_in_hole));
        let middles = of_ball.flat_map(|[a, b, c]| [(a + b + c) / 3.0, (a + b) / 2.0, (b + c) / 2.0, (c + a) / 2.0]);
        middles.map(|middle| 10.0 - middle.norm()).fold(0.0, f64::max)
    }

    #[test]
    fn a_ball_with_a_hole_off_its_centre_is_refined_until_it_keeps_its_chord_error() {
        let folder = tempfile::tempdir().unwrap();
        let ball = "SetFactory(\"OpenCASCADE\"); Sphere(1) = {0, 0, 0, 10}; Cylinder(2) = {-50, 3, 1, 100, 0, 0, 3};
                    BooleanDifference { Volume{1}; Delete; } { Volume{2}; Delete; } Save \"ball.step\";\n";
        std::fs::write(folder.path().join("mesh.geo"), ball).unwrap();
        let time = TimeLimit { seconds: 600, began: Instant::now() };
        run(folder.path(), time).unwrap();
        let step = std::fs::read(folder.path().join("ball.step")).unwrap();
        let fineness = Fineness { mm: 0.01, share_of_size: 0.0 };

        assert!(sag_of_ball(&tessellate(&step, Model::Step, (fineness, 0), time).unwrap().0) > 0.015);
        let (refined, stated) = mesh(&step, Model::Step, fineness, 600).unwrap();
        assert_eq!((stated.mm, stated.shortfall), (0.01, None));
        assert!(sag_of_ball(&refined) <= 0.01, "{}", sag_of_ball(&refined));
    }

    #[test]
    fn a_face_without_triangles_is_an_error() {
        let face = "solid a\nfacet\nendfacet\nendsolid a\n";
        assert!(check_faces(&face.repeat(3), 3).is_ok());
        for stl in [face.repeat(2), face.repeat(2) + "solid b\nendsolid b\n"] {
            assert!(check_faces(&stl, 3).unwrap_err().to_string().starts_with("1 of the model's 3 faces"));
        }
    }
}
