//! A coarse, fast stand-in for the nominal, on which a thousand poses can be tried.

mod guesses;
mod pairs;
mod sample;

use nalgebra::{Matrix6, Vector3};

pub use self::guesses::by_principal_axes;
use self::pairs::PairTable;
pub use self::sample::{OrientedPoint, Sample, score};
use crate::geometry::statistics::biweight;
use crate::geometry::{Bounds, Motion, Neighbours, Pose, RigidFrame, Vec3, moved, thin_by_distance};
use crate::surface::{Layout, Node};

/// About this many nodes go into the table of pairs.
const PAIRED_NODES: f64 = 600.0;
const VOXELS_ACROSS: f64 = 90.0;
/// The cutoff of each round of the coarse ICP, as a share of the nominal's size.
const CUTOFFS: [f64; 9] = [0.1, 0.08, 0.06, 0.045, 0.035, 0.03, 0.025, 0.02, 0.02];

pub struct CoarseModel {
    pub pairs: PairTable,
    /// The distance between paired nodes.
    pub step: f64,
    pub flat_areas: Vec<Pose>,
    nodes: Vec<Node>,
    /// The nearest node for each voxel.
    nearest: Vec<u32>,
    origin: Vec3,
    voxel: f64,
    counts: Vector3<usize>,
    /// How far beside its nearest node a point on the surface may lie.
    slack: f64,
    size: f64,
    frame: RigidFrame,
}

/// A spot against the tangent disc of its nearest node.
struct Contact<'a> {
    node: &'a Node,
    height: f64,
    /// From the disc's rim outwards.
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
        let step = (0.75 * layout.area() / PAIRED_NODES).sqrt();
        let alike = |a: usize, b: usize| nodes[a].normal.dot(&nodes[b].normal) > 0.7;
        let paired = thin_by_distance(&positions, &Neighbours::new(&positions), step, alike);
        let paired =
            crate::geometry::evenly_spaced(paired.len(), 2 * PAIRED_NODES as usize).map(|rank| nodes[paired[rank]]);

        let bounds = Bounds::of(&positions);
        let voxel = size / VOXELS_ACROSS;
        let mut coarse_model = Self {
            pairs: PairTable::new(paired.collect(), size),
            step,
            flat_areas: guesses::flat_areas(layout, size),
            nearest: Vec::new(),
            origin: bounds.min.add_scalar(-CUTOFFS[0] * size),
            voxel,
            counts: bounds.size().map(|length| ((length + 2.0 * CUTOFFS[0] * size) / voxel) as usize + 1),
            slack: 0.6 * (voxel + layout.spacing),
            size,
            frame: RigidFrame::around(positions.iter()),
            nodes,
        };
        coarse_model.nearest = coarse_model.sweep_nearest(&positions);
        coarse_model
    }

    /// Seeds the voxels that hold a node, then hands nodes along each axis in both directions.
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

    /// None if the spot is out of range or stands across the surface.
    #[inline]
    fn contact(&self, pose: &Pose, spot: &OrientedPoint) -> Option<Contact<'_>> {
        let point = moved(pose, &spot.point);
        let node = &self.nodes[self.nearest[self.voxel_at(&point)?] as usize];
        (node.normal.dot(&(pose.rotation * spot.normal)).abs() > 0.65).then(|| {
            let height = node.normal.dot(&(point - node.position));
            let aside = point - node.position - node.normal * height;
            Contact { node, height, beside: aside * (1.0 - self.slack / aside.norm().max(self.slack)) }
        })
    }

    /// Whether a spot lies on the nominal, give or take `share` of its size.
    pub fn touches(&self, pose: &Pose, spot: &OrientedPoint, share: f64) -> bool {
        self.contact(pose, spot).is_some_and(|contact| contact.distance() < share * self.size)
    }

    /// A few rounds of ICP from `pose`; returns the new pose and its score.
    pub fn improve(&self, mut pose: Pose, spots: &[OrientedPoint]) -> (Pose, f64) {
        for cutoff in CUTOFFS.map(|share| share * self.size) {
            let mut normal = Matrix6::identity() * 0.05;
            let mut pull = Motion::zeros();
            for contact in spots.iter().filter_map(|spot| self.contact(&pose, spot)) {
                let weight = biweight(contact.distance(), cutoff);
                let mut add = |direction: &Vec3, distance: f64| {
                    let response = self.frame.response(&contact.node.position, direction);
                    normal += (response * weight) * response.transpose();
                    pull += response * (weight * distance);
                };
                add(&contact.node.normal, contact.height);
                if let Some(outwards) = contact.beside.try_normalize(1e-12) {
                    add(&outwards, contact.beside.norm());
                }
            }
            pose = self.frame.pose(&normal.cholesky().map_or(Motion::zeros(), |factor| -factor.solve(&pull))) * pose;
        }
        let cutoff = CUTOFFS[CUTOFFS.len() - 1] * self.size;
        let fits = spots
            .iter()
            .map(|spot| self.contact(&pose, spot).map_or(0.0, |contact| biweight(contact.distance(), cutoff)));
        (pose, score(spots, fits))
    }
}
