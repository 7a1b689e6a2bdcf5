//! The back of a sheet, in a scan from all round against a nominal that is only the sheet's face.
//!
//! It would draw the fit into the middle of the sheet, and then read as a deviation of the sheet's thickness.

use super::Nominal;
use super::grain::Grain;
use crate::geometry::statistics::median;
use crate::geometry::{CurveTree, Pose, Ray, Vec3, evenly_spaced, moved};

const SAMPLED: usize = 200;
/// A scan has two skins if this share of its points on the nominal have another skin in front. All round, half do.
const LEAST_COVERED: f64 = 0.2;
/// A sheet is up to this share of the nominal's size thick, and at least this share of the grain's reach.
pub(super) const THICKEST_SHEET: f64 = 0.05;
const THINNEST_SHEET: f64 = 0.3;
/// The front skin is sought within this share of the reach beside a point, and must have so many points there.
const BESIDE: f64 = 1.0;
const LEAST_IN_FRONT: usize = 2;
/// A sheet's thickness varies by this share.
const ALIKE: f64 = 0.15;
/// The front skin lies between these multiples of the usual thickness away.
const AHEAD: std::ops::Range<f64> = 0.6..1.5;

pub(super) struct BackSkin<'a> {
    nominal: &'a Nominal,
    tree: &'a CurveTree<'a>,
    pub pose: Pose,
    radius: f64,
    thickness: f64,
}

impl<'a> BackSkin<'a> {
    /// None unless the nominal is open and the scan has two skins.
    pub fn find(nominal: &'a Nominal, tree: &'a CurveTree<'a>, grain: &Grain, pose: Pose) -> Option<Self> {
        let mut skin =
            nominal.is_open().then_some(Self { nominal, tree, pose, radius: BESIDE * grain.reach, thickness: 0.0 })?;
        let sheet = THINNEST_SHEET * grain.reach..THICKEST_SHEET * nominal.size;
        let sample = Vec::from_iter(
            evenly_spaced(tree.points.len(), SAMPLED).filter_map(|index| skin.ahead(&tree.points[index])),
        );
        let thickness_at = |heights: &Vec<f64>| {
            let mut within = Vec::from_iter(heights.iter().copied().filter(|height| sheet.contains(height)));
            (within.len() >= grain.neighbours / 3).then(|| median(&mut within))
        };
        let mut thicknesses = Vec::from_iter(sample.iter().filter_map(thickness_at));
        skin.thickness = median(&mut thicknesses);
        // Noise and steep marks also put points ahead of others, but at no one distance.
        let alike = thicknesses.iter().filter(|thickness| (*thickness / skin.thickness - 1.0).abs() < ALIKE).count();
        (alike as f64 > LEAST_COVERED * sample.len() as f64).then_some(skin)
    }

    /// `pose` must have been fitted to the front skin.
    pub fn holds(&self, point: &Vec3) -> bool {
        let reach = AHEAD.end * self.thickness;
        let foot = self.nominal.surface.closest_where(&moved(&self.pose, point), None, reach, |_| true);
        let depth = foot.map_or(0.0, |foot| -foot.distance / self.thickness);
        // The front may have a gap, and a dent moves both skins.
        (depth - 1.0).abs() < ALIKE || depth > ALIKE && self.is_covered(point)
    }

    pub fn is_covered(&self, point: &Vec3) -> bool {
        let is_front = |height: &&f64| AHEAD.contains(&(*height / self.thickness));
        self.ahead(point).is_some_and(|heights| heights.iter().filter(is_front).count() >= LEAST_IN_FRONT)
    }

    /// How far the points in front of one lie, along the nominal's normal. None if it is not near the nominal.
    fn ahead(&self, point: &Vec3) -> Option<Vec<f64>> {
        let surface = &self.nominal.surface;
        let foot =
            surface.closest_where(&moved(&self.pose, point), None, THICKEST_SHEET * self.nominal.size, |_| true)?;
        let normal = self.pose.rotation.inverse_transform_vector(&surface.normal(foot.triangle as usize));
        let in_front = self.tree.along(&Ray::new(*point, normal), self.radius);
        Some(in_front.into_iter().map(|other| (self.tree.points[other] - point).dot(&normal)).collect())
    }
}
