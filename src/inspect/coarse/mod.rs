//! A coarse, fast stand-in for the nominal, on which a thousand poses can be tried.
//!
//! The surface is a tangent disc at each node, and a grid of voxels gives the nearest node in one look-up. `pairs` and
//! `guesses` propose the poses, from a `sample` of the scan.

mod guesses;
mod pairs;
mod sample;

use nalgebra::{Matrix6, Vector3};

pub use self::guesses::by_principal_axes;
use self::pairs::PairTable;
pub use self::sample::{OrientedPoint, Sample, score};
use crate::geometry::statistics::biweight;
use crate::geometry::{Bounds, Motion, Neighbours, Pose, RigidFrame, Vec3, evenly_spaced, moved, thin_by_distance};
use crate::surface::{Layout, Node};

/// About this many nodes go into the table of pairs.
const PAIRED_NODES: f64 = 600.0;
/// The nominal's size, in voxels.
const VOXELS_ACROSS: f64 = 90.0;
/// The cutoff of each round of the coarse ICP, as a share of the nominal's size.
const CUTOFFS: [f64; 9] = [0.1, 0.08, 0.06, 0.045, 0.035, 0.03, 0.025, 0.02, 0.02];
/// Nodes that are thinned to a step apart stand for more than a square step each. This share of the area allows for
/// that.
const AREA_PER_SQUARE_STEP: f64 = 0.75;
/// Nodes thin each other out only if their normals are within 45°, so that both sides of a wall keep some.
const SAME_FACE_COSINE: f64 = 0.7;
/// A node's tangent disc has this radius, as a share of the voxel and the node spacing together.
const DISC_RADIUS: f64 = 0.6;
/// A point matches a node only if their normals are within about 50° of one line.
const ALONG_SURFACE_COSINE: f64 = 0.65;
/// This is added to the diagonal of the normal equations, so that free motions stay still.
const DAMPING: f64 = 0.05;

pub struct CoarseModel {
    pub pairs: PairTable,
    /// The distance between paired nodes.
    pub step: f64,
    /// The frames of the nominal's largest flat areas.
    pub flat_areas: Vec<Pose>,
    nodes: Vec<Node>,
    /// The nearest node for each voxel.
    nearest: Vec<u32>,
    /// The grid's lowest corner.
    origin: Vec3,
    /// A voxel's edge, in mm.
    voxel: f64,
    /// The number of voxels along each axis.
    counts: Vector3<usize>,
    /// How far beside its nearest node a point on the surface may lie.
    disc_radius: f64,
    size: f64,
    frame: RigidFrame,
}

/// A point's offset from the tangent disc of its nearest node.
struct Contact<'a> {
    node: &'a Node,
    height: f64,
    /// The offset from the disc's rim outwards; zero over the disc.
    beside: Vec3,
}

impl Contact<'_> {
    fn distance(&self) -> f64 {
        (self.height * self.height + self.beside.norm_squared()).sqrt()
    }
}

impl CoarseModel {
    /// Must not use rayon: it runs inside a `OnceLock`, which a stolen job could enter again.
    pub fn new(layout: &Layout, size: f64) -> Self {
        let nodes = layout.nodes.clone();
        let positions: Vec<Vec3> = nodes.iter().map(|node| node.position).collect();
        let step = (AREA_PER_SQUARE_STEP * layout.area() / PAIRED_NODES).sqrt();
        let alike = |a: usize, b: usize| nodes[a].normal.dot(&nodes[b].normal) > SAME_FACE_COSINE;
        let paired = thin_by_distance(&positions, &Neighbours::new(&positions), step, alike);
        let paired = evenly_spaced(paired.len(), 2 * PAIRED_NODES as usize).map(|rank| nodes[paired[rank]]);

        let bounds = Bounds::of(&positions);
        let voxel = size / VOXELS_ACROSS;
        let mut model = Self {
            pairs: PairTable::new(paired.collect(), size),
            step,
            flat_areas: guesses::flat_areas(layout, size),
            nearest: Vec::new(),
            origin: bounds.min.add_scalar(-CUTOFFS[0] * size),
            voxel,
            counts: bounds.size().map(|length| ((length + 2.0 * CUTOFFS[0] * size) / voxel) as usize + 1),
            disc_radius: DISC_RADIUS * (voxel + layout.spacing),
            size,
            frame: RigidFrame::around(positions.iter()),
            nodes,
        };
        model.nearest = model.sweep_nearest(&positions);
        model
    }

    /// Finds each voxel's nearest node: seeds the voxels that hold one, then hands nodes on along each axis, both ways.
    fn sweep_nearest(&self, positions: &[Vec3]) -> Vec<u32> {
        let strides = [1, self.counts.x, self.counts.x * self.counts.y];
        let place = |voxel: usize| Vector3::from_fn(|axis, _| voxel / strides[axis] % self.counts[axis]);
        let centres: Vec<Vec3> =
            (0..self.counts.product()).map(|at| self.origin + place(at).cast().add_scalar(0.5) * self.voxel).collect();
        let mut best = vec![(f64::INFINITY, 0u32); centres.len()];
        let offer = |best: &mut [(f64, u32)], voxel: usize, node: u32| {
            let distance = (positions[node as usize] - centres[voxel]).norm_squared();
            if distance < best[voxel].0 {
                best[voxel] = (distance, node);
            }
        };
        for (node, position) in positions.iter().enumerate() {
            self.voxel_at(position).into_iter().for_each(|voxel| offer(&mut best, voxel, node as u32));
        }
        // A neighbour that wraps round a row's end offers a distant node, which does no harm.
        for stride in strides.into_iter().chain(strides) {
            let forwards = (stride..centres.len()).map(|voxel| (voxel - stride, voxel));
            for (from, to) in forwards.clone().chain(forwards.rev().map(|(to, from)| (from, to))) {
                let node = best[from].1;
                offer(&mut best, to, node);
            }
        }
        best.into_iter().map(|(_, node)| node).collect()
    }

    #[inline]
    fn voxel_at(&self, point: &Vec3) -> Option<usize> {
        let offset = (point - self.origin) / self.voxel;
        let x = offset.x as usize;
        let y = offset.y as usize;
        let z = offset.z as usize;
        let inside = offset.x >= 0.0
            && offset.y >= 0.0
            && offset.z >= 0.0
            && x < self.counts.x
            && y < self.counts.y
            && z < self.counts.z;
        inside.then(|| x + self.counts.x * (y + self.counts.y * z))
    }

    /// None if the point is outside the grid or stands across the surface.
    #[inline]
    fn contact(&self, pose: &Pose, point: &OrientedPoint) -> Option<Contact<'_>> {
        let position = moved(pose, &point.position);
        let node = &self.nodes[self.nearest[self.voxel_at(&position)?] as usize];
        (node.normal.dot(&(pose.rotation * point.normal)).abs() > ALONG_SURFACE_COSINE).then(|| {
            let height = node.normal.dot(&(position - node.position));
            let aside = position - node.position - node.normal * height;
            Contact { node, height, beside: aside * (1.0 - self.disc_radius / aside.norm().max(self.disc_radius)) }
        })
    }

    /// Whether a point lies on the nominal, give or take `share` of its size.
    pub fn touches(&self, pose: &Pose, point: &OrientedPoint, share: f64) -> bool {
        self.contact(pose, point).is_some_and(|contact| contact.distance() < share * self.size)
    }

    /// A few rounds of ICP from `pose`; returns the new pose and its score.
    pub fn improve(&self, mut pose: Pose, points: &[OrientedPoint]) -> (Pose, f64) {
        for cutoff in CUTOFFS.map(|share| share * self.size) {
            let mut normal_matrix = Matrix6::identity() * DAMPING;
            let mut gradient = Motion::zeros();
            for contact in points.iter().filter_map(|point| self.contact(&pose, point)) {
                let weight = biweight(contact.distance(), cutoff);
                let mut add = |direction: &Vec3, distance: f64| {
                    let response = self.frame.response(&contact.node.position, direction);
                    normal_matrix += (response * weight) * response.transpose();
                    gradient += response * (weight * distance);
                };
                add(&contact.node.normal, contact.height);
                if let Some(outwards) = contact.beside.try_normalize(1e-12) {
                    add(&outwards, contact.beside.norm());
                }
            }
            let step = normal_matrix.cholesky().map_or(Motion::zeros(), |factor| -factor.solve(&gradient));
            pose = self.frame.pose(&step) * pose;
        }
        let cutoff = CUTOFFS[CUTOFFS.len() - 1] * self.size;
        let fits = points
            .iter()
            .map(|point| self.contact(&pose, point).map_or(0.0, |contact| biweight(contact.distance(), cutoff)));
        (pose, score(points, fits))
    }
}
