//! The blended surface as one mesh, and its area.

use rayon::prelude::*;

use super::Ggp;
use super::faces::CREASE_COSINE;
use crate::geometry::{Mesh, Vec3};
use crate::surface::refinements;

/// The face that a vertex is on, twice; or the two faces whose crease it is on.
type Label = [u32; 2];

impl Ggp {
    /// The skeleton, divided and laid on the surface. It is closed wherever the skeleton is.
    pub fn mesh(&self) -> Mesh {
        let skeleton = self.patchwork.mesh();
        let points = self.sheets.iter().map(|sheet| sheet.fields.data.places.len()).sum();
        self.refined(0..skeleton.triangles.len(), refinements(skeleton, points).max(1))
    }

    /// The surface integral (equation 11). Patches do not tile exactly where they meet, so with several it is the
    /// limit of finer meshes. A crease's triangles are folded flat.
    pub fn area(&self) -> f64 {
        if let ([chart], [sheet]) = (&self.patchwork.charts[..], &self.sheets[..]) {
            let integral = |corners: &[u32; 3]| sheet.area_over(corners.map(|corner| chart.uv[corner as usize]));
            return chart.triangles.par_iter().map(integral).collect::<Vec<f64>>().iter().sum();
        }
        let (skeleton, faces) = (self.patchwork.mesh(), &self.patchwork.faces.of_vertex);
        let faces_of = |triangle: usize| skeleton.triangles[triangle].map(|vertex| faces[vertex as usize]);
        let (smooth, creased): (Vec<usize>, Vec<usize>) =
            (0..skeleton.triangles.len()).partition(|&triangle| faces_of(triangle) == [faces_of(triangle)[0]; 3]);
        self.refined(smooth, 1).area_in_the_limit() + self.refined(creased, 1).area()
    }

    fn refined(&self, triangles: impl IntoIterator<Item = usize>, times: usize) -> Mesh {
        let (mut mesh, old) = self.patchwork.mesh().part(triangles);
        let mut labels: Vec<Label> = old.iter().map(|&at| [self.patchwork.faces.of_vertex[at as usize]; 2]).collect();
        mesh.vertices
            .par_iter_mut()
            .zip(&labels)
            .for_each(|(vertex, label)| *vertex = self.settle(vertex, *label, 0.0));
        for _ in 0..times {
            let (mut finer, edges) = mesh.subdivided();
            let middle = |(middle, ends): (&mut Vec3, [u32; 2])| {
                let [from, to] = ends.map(|end| end as usize);
                let label = between(labels[from], labels[to]);
                *middle = self.settle(middle, label, (mesh.vertices[from] - mesh.vertices[to]).norm());
                label
            };
            let more: Vec<Label> = finer.vertices[labels.len()..].par_iter_mut().zip(edges).map(middle).collect();
            labels.extend(more);
            mesh = finer;
        }
        mesh
    }

    /// Onto its face; or onto the line where two faces' tangent planes meet, if that is within `reach`.
    fn settle(&self, point: &Vec3, [face, other]: Label, reach: f64) -> Vec3 {
        let first = self.project_on(point, Some(face));
        if face == other {
            return first.point;
        }
        let second = self.project_on(point, Some(other));
        let cosine = first.normal.dot(&second.normal);
        let shift = (first.normal * (cosine * second.distance - first.distance)
            + second.normal * (cosine * first.distance - second.distance))
            / (1.0 - cosine * cosine);
        if cosine < CREASE_COSINE && shift.norm() < reach { point + shift } else { (first.point + second.point) / 2.0 }
    }
}

/// The label of an edge's middle.
fn between(from: Label, to: Label) -> Label {
    match from.map(|face| to.contains(&face)) {
        [true, true] => from,
        [true, false] => [from[0]; 2],
        [false, true] => [from[1]; 2],
        [false, false] => [from[0].min(to[0]), from[0].max(to[0])],
    }
}
