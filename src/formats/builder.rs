//! What every reader shares: the limits, polygons, and the dropping of invalid pixels.

use rayon::prelude::*;

use super::polygon::{MOST_CONCAVE_CORNERS, triangulate};
use super::{Contents, Grid, ReadError, ScannerPlace, blanks, limits};
use crate::geometry::{Mesh, Unit, Vec3};

/// Scanners mark a missing pixel with the largest float they have; no real coordinate comes near.
const LARGEST_COORDINATE: f64 = 1e15;

/// False for the ways in which files mark a missing value.
pub fn is_finite(point: &Vec3) -> bool {
    point.iter().all(|x| x.abs() < LARGEST_COORDINATE)
}

pub struct Builder {
    format: &'static str,
    mesh: Mesh,
    normals: Vec<[f32; 3]>,
    confidences: Vec<f32>,
    /// Faces of over three corners wait until the vertices are known: their corners, and where each face ends.
    polygon_corners: Vec<u32>,
    polygon_ends: Vec<u32>,
    pub unit: Option<Unit>,
    pub scanner: Option<ScannerPlace>,
    pub grid: Option<Grid>,
}

impl Builder {
    pub fn new(format: &'static str) -> Self {
        let (mesh, normals, confidences) = Default::default();
        Self {
            format,
            mesh,
            normals,
            confidences,
            polygon_corners: Vec::new(),
            polygon_ends: Vec::new(),
            unit: None,
            scanner: None,
            grid: None,
        }
    }

    /// Only for a count that the file's size bears out.
    pub fn reserve(&mut self, points: usize) -> Result<(), ReadError> {
        limits::check_points((self.points() + points) as u64)?;
        self.mesh.vertices.reserve(points);
        Ok(())
    }

    pub fn points(&self) -> usize {
        self.mesh.vertices.len()
    }

    #[inline]
    pub fn point(&mut self, point: Vec3) -> Result<(), ReadError> {
        limits::check_points(self.points() as u64 + 1)?;
        self.mesh.vertices.push(point);
        Ok(())
    }

    /// No more than [`Self::reserve`] has allowed.
    pub fn reserved_points(&mut self, points: impl ParallelIterator<Item = Vec3>) {
        self.mesh.vertices.par_extend(points);
    }

    /// The normal of the last point. Unless every point gets one, none is kept.
    #[inline]
    pub fn normal(&mut self, normal: Vec3) {
        if (self.normals.len() as u64) < limits::MOST_POINTS {
            self.normals.push(normal.cast().into());
        }
    }

    /// Likewise.
    #[inline]
    pub fn confidence(&mut self, confidence: f64) {
        self.confidences.push(confidence as f32);
    }

    /// Faces of under three corners are points or lines, and are left out.
    pub fn face(&mut self, corners: &[u32]) -> Result<(), ReadError> {
        let waiting = self.polygon_corners.len() - 2 * self.polygon_ends.len();
        limits::check_triangles((self.mesh.triangles.len() + waiting + corners.len().saturating_sub(2)) as u64)?;
        if let [a, b, c] = *corners {
            self.mesh.triangles.push([a, b, c]);
        } else if corners.len() > 3 {
            self.polygon_corners.extend(corners);
            self.polygon_ends.push(self.polygon_corners.len() as u32);
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Contents, ReadError> {
        let (format, count) = (self.format, self.points());
        if let Some(corner) =
            self.mesh.triangles.iter().flatten().chain(&self.polygon_corners).find(|&&c| c as usize >= count)
        {
            return Err(ReadError::malformed(
                format,
                format!("a face uses vertex {corner}, and there are only {count}"),
            ));
        }
        let starts = std::iter::once(&0).chain(&self.polygon_ends);
        for (&start, &end) in starts.zip(&self.polygon_ends) {
            let triangles = triangulate(&self.polygon_corners[start as usize..end as usize], &self.mesh.vertices);
            let detail =
                || format!("a concave face has over {MOST_CONCAVE_CORNERS} corners, so it needs saving as triangles");
            self.mesh.triangles.extend(triangles.ok_or_else(|| ReadError::malformed(format, detail()))?);
        }
        if self.normals.len() != count {
            self.normals = Vec::new();
        }
        if self.confidences.len() != count {
            self.confidences = Vec::new();
        }
        self.drop_invalid();
        // The corners of a drawn mesh repeat their coordinates by design.
        if self.mesh.triangles.is_empty() && blanks::clear_marked_points(&mut self.mesh.vertices) {
            self.drop_invalid();
        }
        Ok(Contents {
            format,
            invalid_points: count - self.points(),
            mesh: self.mesh,
            normals: self.normals,
            confidences: self.confidences,
            unit: self.unit,
            scanner: self.scanner,
            grid: self.grid,
            labels: Default::default(),
        })
    }

    fn drop_invalid(&mut self) {
        let Mesh { vertices, triangles } = &mut self.mesh;
        if vertices.par_iter().with_min_len(1 << 15).all(|point| is_finite(point) && *point != Vec3::zeros()) {
            return;
        }
        let mut valid: Vec<bool> = vertices.iter().map(is_finite).collect();
        // One point at the origin may be real, and so is any that a triangle with an area uses. The rest are blanks.
        let zero = |vertex: usize| vertices[vertex] == Vec3::zeros();
        if (0..vertices.len()).filter(|&vertex| zero(vertex)).nth(1).is_some() {
            (0..vertices.len()).filter(|&vertex| zero(vertex)).for_each(|vertex| valid[vertex] = false);
            for triangle in triangles.iter() {
                let mut zeros = triangle.iter().map(|&vertex| vertex as usize).filter(|&vertex| zero(vertex));
                if let (Some(vertex), None) = (zeros.next(), zeros.next()) {
                    valid[vertex] = true;
                }
            }
        }
        if !valid.contains(&false) {
            return;
        }
        triangles.retain(|triangle| triangle.iter().all(|&vertex| valid[vertex as usize]));
        if !triangles.is_empty() {
            let before: Vec<u32> =
                valid.iter().scan(0, |kept, &valid| Some(std::mem::replace(kept, *kept + u32::from(valid)))).collect();
            triangles.iter_mut().flatten().for_each(|vertex| *vertex = before[*vertex as usize]);
        }
        keep_valid(vertices, &valid);
        keep_valid(&mut self.normals, &valid);
        keep_valid(&mut self.confidences, &valid);
    }
}

fn keep_valid<T>(items: &mut Vec<T>, valid: &[bool]) {
    let mut valid = valid.iter();
    items.retain(|_| valid.next() == Some(&true));
}
