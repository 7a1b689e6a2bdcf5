//! Builds a nominal from several scans of a good piece.
//!
//! Each further scan is aligned to the surface of those before it, and its points are added to theirs. The nominal is
//! in the first scan's frame.

use super::nominal::NominalError;
use super::{Drawing, Inspector, Nominal, Rejection, ScanSettings};
use crate::formats::Contents;
use crate::geometry::{Pose, moved, pose_from_rows};
use crate::surface::{Cloud, Facing, Method, Progress, Shape, ShapeError};

/// A further scan must show at least this share of the surface so far.
const LEAST_OVERLAP: f64 = 0.1;
/// A nominal with more triangles than this only costs time.
const MOST_TRIANGLES: usize = 300_000;

/// How points become a surface.
pub struct SurfaceSettings {
    pub method: Method,
    pub facing: Facing,
    /// The cell of marching cubes, for the implicit methods. Left out, it follows from the points' spacing.
    pub cell_mm: Option<f64>,
}

/// Why the points make no nominal.
#[derive(Debug, thiserror::Error)]
pub enum SurfaceError {
    #[error(transparent)]
    Shape(#[from] ShapeError),
    #[error(transparent)]
    Nominal(#[from] NominalError),
}

/// Why a further scan could not be added.
#[derive(Debug, thiserror::Error)]
pub enum RegistrationError {
    /// The scans before it make no surface to align it to.
    #[error(transparent)]
    NoSurface(#[from] SurfaceError),
    #[error(transparent)]
    NoFit(#[from] Rejection),
}

/// Scans of one piece, gathered in one frame. All lengths are in mm.
pub struct Registration<'a> {
    settings: SurfaceSettings,
    progress: &'a dyn Progress,
    merged: Contents,
    poses: Vec<Pose>,
}

impl<'a> Registration<'a> {
    pub fn new(settings: SurfaceSettings, progress: &'a dyn Progress) -> Self {
        Self { settings, progress, merged: Contents::default(), poses: Vec::new() }
    }

    /// Aligns a scan to the surface of those before it, if there are any, and adds it.
    pub fn align_and_add(&mut self, scan: Contents) -> Result<(), RegistrationError> {
        let pose = if self.poses.is_empty() { Pose::identity() } else { self.find_pose(&scan)? };
        self.add(scan, pose);
        Ok(())
    }

    /// Adds a scan that `pose` takes to the common frame. Normals and confidences are kept only while every scan has
    /// them.
    pub fn add(&mut self, scan: Contents, pose: Pose) {
        let merged = &mut self.merged;
        merged.mesh.vertices.extend(scan.mesh.vertices.iter().map(|point| moved(&pose, point)));
        let rotation = pose.rotation.matrix().cast::<f32>();
        let turned = |normal: &[f32; 3]| <[f32; 3]>::from(rotation * nalgebra::Vector3::from(*normal));
        merged.normals.extend(scan.normals.iter().map(turned));
        merged.confidences.extend(scan.confidences);
        if merged.normals.len() != merged.mesh.vertices.len() {
            merged.normals.clear();
        }
        if merged.confidences.len() != merged.mesh.vertices.len() {
            merged.confidences.clear();
        }
        self.poses.push(pose);
    }

    /// The surface through all the points so far, and the nominal that its mesh makes.
    pub fn build(&self) -> Result<(Shape, Nominal), SurfaceError> {
        let SurfaceSettings { method, facing, cell_mm } = &self.settings;
        let shape = Shape::fit(&Cloud::new(&self.merged, *facing)?, method, self.progress)?;
        shape.check_cell(*cell_mm)?;
        self.progress.stage("meshing", 1);
        let mesh = match &shape {
            Shape::Implicit(implicit) => implicit.mesh(*cell_mm, MOST_TRIANGLES),
            _ => shape.mesh(None),
        };
        if mesh.triangles.is_empty() {
            return Err(ShapeError::EmptyMesh.into());
        }
        Ok((shape, Nominal::from_mesh(&mesh, None)?))
    }

    /// For each scan, the pose that took it to the common frame.
    pub fn poses(&self) -> &[Pose] {
        &self.poses
    }

    pub fn point_count(&self) -> usize {
        self.merged.mesh.vertices.len()
    }

    fn find_pose(&self, scan: &Contents) -> Result<Pose, RegistrationError> {
        let (_, so_far) = self.build()?;
        self.progress.stage("aligning", 1);
        let settings = ScanSettings { min_coverage: LEAST_OVERLAP, partial_nominal: true, ..ScanSettings::default() };
        let inspector = Inspector::new(so_far, Drawing::default(), settings).map_err(Rejection)?;
        Ok(pose_from_rows(&inspector.measure_contents(scan.clone())?.summary.pose))
    }
}
