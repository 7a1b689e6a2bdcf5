//! Takes the back of a sheet out of a scan, where the nominal is only the sheet's front.
//!
//! A scan from all round shows the back, and so does one view of a sheet that bends away. Left in, it would draw the
//! fit to itself, and read as a deviation of the sheet's thickness.

use rayon::prelude::*;

use super::align::{Alignment, MOST_POINTS};
use super::checks::LEAST_POINTS;
use super::placed::PlacedScan;
use super::projection::{BATCH, FACES_AWAY};
use super::sampling::Sampling;
use super::scan::Scan;
use super::scanner::Scanner;
use super::{Nominal, rivals};
use crate::geometry::statistics::median;
use crate::geometry::{CurveTree, Edge, Pose, Ray, Vec3, evenly_spaced, moved};

/// A second skin is sought at this many points.
const SKIN_POINTS: usize = 200;
/// A view shows both sides if the share of its points on the back is in this range. With more, the back is measured in
/// place of the front.
const BACK_SHARES: std::ops::Range<f64> = 0.002..0.8;
/// A scan has two skins if this share of its points on the nominal have another skin in front. In a scan from all
/// round, half do.
const LEAST_COVERED: f64 = 0.2;
/// A sheet is at most this share of the nominal's size thick.
pub(super) const THICKEST_SHEET: f64 = 0.05;
/// Two skins can be told apart from this share of the sampling's reach on.
const THINNEST_SHEET: f64 = 0.3;
/// The front skin is sought within this share of the sampling's reach beside a point's normal.
const SEARCH_RADIUS: f64 = 1.0;
/// It must have this many points there.
const LEAST_IN_FRONT: usize = 2;
/// A sheet's thickness varies by up to this share.
const THICKNESS_VARIATION: f64 = 0.15;
/// The front skin lies between these multiples of the usual thickness away.
const FRONT_DISTANCES: std::ops::Range<f64> = 0.6..1.5;
/// The share of a view that is on the back is taken over this many points.
const VIEW_POINTS: usize = 1000;
/// The front is fitted this many times. The first pose may be upside down; the front alone shows that, and then the
/// other skin is the front.
const FRONT_FITS: usize = 2;
/// A thickness is read where the skin in front has at least one point for this many of the sampling's neighbours.
const NEIGHBOURS_PER_SKIN_POINT: usize = 3;

/// Takes the back out of the scan, moves `start` onto the front, and returns how many points went.
pub(super) fn take_out(
    nominal: &Nominal,
    scan: &mut Scan,
    scanner: &Scanner,
    sampling: &Sampling,
    start: &mut Alignment,
) -> usize {
    let on_back = match scanner.view {
        _ if !nominal.is_open() => None,
        None => behind_front(nominal, scan, sampling, start),
        Some(view) => view.is_signed.then(|| turned_away(nominal, scan, start)).flatten(),
    };
    on_back.map_or(0, |on_back| scan.split_off(&on_back).len())
}

/// For a scan without rays: marks the points that lie behind another skin, and fits `start` to the front. None if the
/// scan has one skin.
fn behind_front(nominal: &Nominal, scan: &Scan, sampling: &Sampling, start: &mut Alignment) -> Option<Vec<bool>> {
    let tree = CurveTree::new(&scan.points);
    let mut skin = BackSkin::find(nominal, &tree, sampling, start.pose)?;
    for _ in 0..FRONT_FITS {
        let mut front = Scan::without_sides(scan.sample(MOST_POINTS).points);
        front.split_off(&front.mark(|point| skin.is_covered(point)));
        if front.len() <= LEAST_POINTS {
            return None;
        }
        let tree = CurveTree::new(&front.points);
        let fitted = PlacedScan::fit(nominal, &front, &tree, None, &start.widened(nominal));
        *start = rivals::best_explaining(fitted, &[], &[]).alignment;
        skin.pose = start.pose;
    }
    Some(scan.mark(|point| skin.holds(point)))
}

/// For a scan with rays: marks the points on faces that look away from the scanner. None unless the scanner saw some of
/// the nominal from the front and some from the back.
fn turned_away(nominal: &Nominal, scan: &Scan, start: &Alignment) -> Option<Vec<bool>> {
    let is_on_back = |index: usize| {
        let point = moved(&start.pose, &scan.points[index]);
        let foot = nominal.foot_within(&point, THICKEST_SHEET * nominal.size)?;
        let cosine = nominal.surface.normal(foot.triangle as usize).dot(&(start.pose.rotation * scan.side(index)));
        let is_sheet = foot.edge == Edge::Smooth && nominal.wall_at(&foot.into()).is_none();
        Some(is_sheet && cosine < FACES_AWAY && foot.distance <= start.band())
    };
    let sample = Vec::from_iter(evenly_spaced(scan.len(), VIEW_POINTS).filter_map(is_on_back));
    let share = sample.iter().filter(|on_back| **on_back).count() as f64 / sample.len() as f64;
    let all = (0..scan.len()).into_par_iter().with_min_len(BATCH);
    BACK_SHARES.contains(&share).then(|| all.map(|index| is_on_back(index) == Some(true)).collect())
}

/// The rear one of a scan's two skins.
struct BackSkin<'a> {
    nominal: &'a Nominal,
    tree: &'a CurveTree<'a>,
    pose: Pose,
    radius: f64,
    thickness: f64,
}

impl<'a> BackSkin<'a> {
    /// None unless the scan has two skins.
    fn find(nominal: &'a Nominal, tree: &'a CurveTree<'a>, sampling: &Sampling, pose: Pose) -> Option<Self> {
        let mut skin = Self { nominal, tree, pose, radius: SEARCH_RADIUS * sampling.reach, thickness: 0.0 };
        let sheet = THINNEST_SHEET * sampling.reach..THICKEST_SHEET * nominal.size;
        let sample = Vec::from_iter(
            evenly_spaced(tree.points.len(), SKIN_POINTS).filter_map(|index| skin.heights_ahead(&tree.points[index])),
        );
        let thickness_at = |heights: &Vec<f64>| {
            let mut within = Vec::from_iter(heights.iter().copied().filter(|height| sheet.contains(height)));
            (within.len() >= sampling.neighbours / NEIGHBOURS_PER_SKIN_POINT).then(|| median(&mut within))
        };
        let mut thicknesses = Vec::from_iter(sample.iter().filter_map(thickness_at));
        skin.thickness = median(&mut thicknesses);
        // Noise and steep marks also put points ahead of others, but at no one distance.
        let alike = thicknesses
            .iter()
            .filter(|thickness| (*thickness / skin.thickness - 1.0).abs() < THICKNESS_VARIATION)
            .count();
        (alike as f64 > LEAST_COVERED * sample.len() as f64).then_some(skin)
    }

    /// Whether a point is on the back. The pose must have been fitted to the front skin.
    fn holds(&self, point: &Vec3) -> bool {
        let reach = FRONT_DISTANCES.end * self.thickness;
        let foot = self.nominal.foot_within(&moved(&self.pose, point), reach);
        let depth = foot.map_or(0.0, |foot| -foot.distance / self.thickness);
        // The front may have a gap, and a dent moves both skins.
        (depth - 1.0).abs() < THICKNESS_VARIATION || depth > THICKNESS_VARIATION && self.is_covered(point)
    }

    /// Whether the scan has another skin one thickness in front of a point.
    fn is_covered(&self, point: &Vec3) -> bool {
        let is_front = |height: &&f64| FRONT_DISTANCES.contains(&(*height / self.thickness));
        self.heights_ahead(point).is_some_and(|heights| heights.iter().filter(is_front).count() >= LEAST_IN_FRONT)
    }

    /// How far the points in front of `point` lie, along the nominal's normal. None if it is not near the nominal.
    fn heights_ahead(&self, point: &Vec3) -> Option<Vec<f64>> {
        let surface = &self.nominal.surface;
        let foot =
            surface.closest_where(&moved(&self.pose, point), None, THICKEST_SHEET * self.nominal.size, |_| true)?;
        let normal = self.pose.rotation.inverse_transform_vector(&surface.normal(foot.triangle as usize));
        let in_front = self.tree.along(&Ray::new(*point, normal), self.radius);
        Some(in_front.into_iter().map(|other| (self.tree.points[other] - point).dot(&normal)).collect())
    }
}
