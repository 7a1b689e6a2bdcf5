//! Guesses poses by voting with point pair features (Drost, Ulrich, Navab and Ilic, 2010).
//!
//! A scan's normals have no sign, so the second normal of a pair enters only through sign-free angles, and the first is
//! tried both ways.

use std::f64::consts::{PI, TAU};

use super::sample::OrientedPoint;
use crate::geometry::{Pose, Vec3, evenly_spaced, frame_at, moved};
use crate::surface::Node;

/// A pair's length is binned this finely, over the nominal's size.
const LENGTH_BINS: usize = 30;
/// Its angles are binned this finely, over half a turn.
const ANGLE_BINS: usize = 15;
/// The turn about the first normal is binned this finely, over a whole turn.
const TURN_BINS: usize = 30;
/// A feature that more pairs than this share says little, and keeps only an even selection of them.
const MOST_PER_FEATURE: usize = 300;
/// Each vote gives this many of its best poses.
const PEAKS: usize = 3;

/// All pairs of some of the nominal's nodes, filed by their features.
pub struct PairTable {
    nodes: Vec<Node>,
    /// The pairs that have each feature.
    by_feature: Vec<Vec<NodePair>>,
    size: f64,
}

#[derive(Clone, Copy)]
struct NodePair {
    first: u16,
    /// The direction to the second node about the first one's normal, in turn bins.
    bearing: f32,
}

impl PairTable {
    pub fn new(nodes: Vec<Node>, size: f64) -> Self {
        let mut table = Self { nodes: Vec::new(), by_feature: vec![Vec::new(); LENGTH_BINS * ANGLE_BINS.pow(3)], size };
        for (first, node) in nodes.iter().enumerate() {
            let into_frame = frame_at(&node.position, &node.normal).inverse();
            for other in &nodes {
                if let Some((feature, bearing)) = table.describe(&into_frame, &other.position, &other.normal) {
                    table.by_feature[feature].push(NodePair { first: first as u16, bearing });
                }
            }
        }
        for pairs in table.by_feature.iter_mut().filter(|pairs| pairs.len() > MOST_PER_FEATURE) {
            *pairs = evenly_spaced(pairs.len(), MOST_PER_FEATURE).map(|rank| pairs[rank]).collect();
        }
        Self { nodes, ..table }
    }

    /// The feature and bearing of a second point, seen from the first one's frame.
    fn describe(&self, into_frame: &Pose, point: &Vec3, normal: &Vec3) -> Option<(usize, f32)> {
        let offset = moved(into_frame, point);
        let normal = into_frame.rotation * normal;
        let length = (offset.norm() / self.size * LENGTH_BINS as f64) as usize;
        (1..LENGTH_BINS).contains(&length).then(|| {
            let direction = offset.normalize();
            // Right angles, the commonest on made parts, fall in the middle of a bin; so do parallels.
            let bin = |cosine: f64| ((cosine.clamp(-1.0, 1.0).acos() / PI * (ANGLE_BINS - 1) as f64).round()) as usize;
            let angles = [direction.z, normal.z.abs(), normal.dot(&direction).abs()].map(bin);
            let feature = angles.into_iter().fold(length, |feature, angle| feature * ANGLE_BINS + angle);
            (feature, (offset.y.atan2(offset.x) / TAU * TURN_BINS as f64) as f32)
        })
    }

    /// The likeliest poses, supposing that `reference` lies on the part.
    pub fn vote(&self, reference: &OrientedPoint, partners: &[OrientedPoint]) -> Vec<Pose> {
        [1.0, -1.0].into_iter().flat_map(|sign| self.vote_one_way(reference, sign, partners)).collect()
    }

    fn vote_one_way(&self, reference: &OrientedPoint, sign: f64, partners: &[OrientedPoint]) -> Vec<Pose> {
        let into_frame = frame_at(&reference.position, &(reference.normal * sign)).inverse();
        let mut votes = vec![[0u16; TURN_BINS]; self.nodes.len()];
        // Pairs within one plane would vote for every flat face alike.
        for partner in partners.iter().filter(|partner| partner.plane.is_none() || partner.plane != reference.plane) {
            let Some((feature, bearing)) = self.describe(&into_frame, &partner.position, &partner.normal) else {
                continue;
            };
            for pair in &self.by_feature[feature] {
                let turn = (pair.bearing - bearing + TURN_BINS as f32 + 0.5) as usize % TURN_BINS;
                let count = &mut votes[pair.first as usize][turn];
                *count = count.saturating_add(1);
            }
        }
        let peak = |(node, turns): (usize, &[u16; TURN_BINS])| {
            // A bin counts twice, and its two neighbours once each.
            let smoothed = |turn: usize| {
                [0, 0, 1, TURN_BINS - 1].map(|step| u32::from(turns[(turn + step) % TURN_BINS])).iter().sum::<u32>()
            };
            (0..TURN_BINS).map(|turn| (smoothed(turn), node, turn)).max()
        };
        let mut peaks: Vec<_> = votes.iter().enumerate().filter_map(peak).filter(|(count, ..)| *count > 0).collect();
        peaks.sort_unstable_by(|a, b| b.cmp(a));
        let pose = |&(_, node, turn): &(u32, usize, usize)| {
            let turn = Pose::rotation(Vec3::z() * (turn as f64 * TAU / TURN_BINS as f64));
            frame_at(&self.nodes[node].position, &self.nodes[node].normal) * turn * into_frame
        };
        peaks.iter().take(PEAKS).map(pose).collect()
    }
}
