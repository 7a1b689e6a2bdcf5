//! The mapping from space to each patch's (u,v), through the skeleton.

use serde::{Deserialize, Serialize};

use super::chart::Chart;
use super::faces::Faces;
use crate::geometry::{Foot, Mesh, Surface, Vec2, Vec3};

type Parts = (Mesh, Faces, Vec<Chart>);

#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "Parts", into = "Parts")]
pub struct Patchwork {
    skeleton: std::sync::Arc<Surface>,
    pub faces: Faces,
    pub charts: Vec<Chart>,
    /// For each vertex of the skeleton, the charts that hold it and its place in each.
    holders: Vec<Vec<(usize, usize)>>,
}

impl TryFrom<Parts> for Patchwork {
    type Error = &'static str;

    fn try_from((mesh, faces, charts): Parts) -> Result<Self, Self::Error> {
        let count = mesh.vertices.len();
        let whole = (faces.of_vertex.len(), faces.planes.len()) == (count, count);
        if !(mesh.is_sound() && mesh.area() > 0.0 && whole && charts.iter().all(|chart| chart.is_sound(count))) {
            return Err("the patches do not match their mesh");
        }
        let mut holders = vec![Vec::new(); count];
        for (patch, chart) in charts.iter().enumerate() {
            chart
                .vertices
                .iter()
                .enumerate()
                .for_each(|(place, &vertex)| holders[vertex as usize].push((patch, place)));
        }
        Ok(Self { skeleton: Surface::new(mesh).into(), faces, charts, holders })
    }
}

impl From<Patchwork> for Parts {
    fn from(patchwork: Patchwork) -> Self {
        (patchwork.mesh().clone(), patchwork.faces, patchwork.charts)
    }
}

/// Where a point lies in one patch, and that patch's say there.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub patch: usize,
    pub uv: Vec2,
    pub weight: f64,
}

impl Patchwork {
    pub fn mesh(&self) -> &Mesh {
        self.skeleton.mesh()
    }

    /// The point's places in the patches of `face`, or of the face it lies on; and whether it is too far off to fit.
    pub fn locate(&self, point: &Vec3, face: Option<u32>) -> (Vec<Place>, bool) {
        let corners = |triangle: usize| self.mesh().triangles[triangle];
        let on_face = |face: u32| {
            let touches =
                |triangle: usize| corners(triangle).iter().any(|&at| self.faces.of_vertex[at as usize] == face);
            self.skeleton.closest_where(point, None, f64::INFINITY, touches)
        };
        let foot = face.and_then(on_face).unwrap_or_else(|| self.skeleton.closest(point, None));
        let face = face.unwrap_or_else(|| self.faces.nearest(point, corners(foot.triangle as usize)));
        let is_stray = foot.distance.abs() > self.mesh().longest_edge(foot.triangle as usize);
        (self.places(point, &foot, face), is_stray)
    }

    /// A triangle's corners in each patch of `face` that holds them all.
    fn corners_in(&self, triangle: usize, face: u32) -> impl Iterator<Item = (usize, [usize; 3])> + '_ {
        let [first, second, third] = self.mesh().triangles[triangle].map(|vertex| &self.holders[vertex as usize]);
        first.iter().filter(move |(patch, _)| self.charts[*patch].face == face).filter_map(move |&(patch, place)| {
            let within =
                |holders: &[(usize, usize)]| holders.iter().find(|holder| holder.0 == patch).map(|holder| holder.1);
            Some((patch, [place, within(second)?, within(third)?]))
        })
    }

    fn places(&self, point: &Vec3, foot: &Foot, face: u32) -> Vec<Place> {
        let triangle = foot.triangle as usize;
        let [a, b, c] = self.mesh().corners(triangle);
        let sides = [b - a, c - b, a - c];
        let longest = (0..3).max_by_key(|&side| sides[side].norm_squared().to_bits()).unwrap_or(0);
        // What lies beyond the skeleton's edge is carried over without stretching.
        let (along, beyond) = (sides[longest].normalize(), point - foot.point);
        let (ahead, aside) = (beyond.dot(&along), beyond.dot(&self.skeleton.normal(triangle).cross(&along)));
        let place = |(patch, corners): (usize, [usize; 3])| {
            let (chart, shares) = (&self.charts[patch], foot.weights);
            let flat = corners.map(|corner| chart.uv[corner]);
            let along = (flat[(longest + 1) % 3] - flat[longest]).try_normalize(0.0).unwrap_or_default();
            let within: Vec2 = (0..3).map(|corner| flat[corner] * shares[corner]).sum();
            let weight = (0..3).map(|corner| chart.weights[corners[corner]] * (shares[corner] + 1e-9)).sum();
            Place { patch, uv: within + along * ahead + Vec2::new(-along.y, along.x) * aside, weight }
        };
        self.corners_in(triangle, face).map(place).collect()
    }
}
