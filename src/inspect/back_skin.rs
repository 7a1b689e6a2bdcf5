//! The back of a sheet, where the nominal is only the sheet's face.
//!
//! A scan from all round shows it, and so does one view of a sheet that bends away. It would draw the fit to itself, and
//! read as a deviation of the sheet's thickness.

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

const SAMPLED: usize = 200;
/// A view shows both sides if this share of its points is on the back. With more, the back is measured in the face's place.
const PARTLY: std::ops::Range<f64> = 0.002..0.8;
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

fn behind_front(nominal: &Nominal, scan: &Scan, sampling: &Sampling, start: &mut Alignment) -> Option<Vec<bool>> {
    let tree = CurveTree::new(&scan.points);
    let mut skin = BackSkin::find(nominal, &tree, sampling, start.pose)?;
    // With two skins the first pose may be upside down. The front alone shows that, and then the other skin is the front.
    for _ in 0..2 {
        let mut front = Scan { sides: Vec::new(), ..scan.sample(MOST_POINTS) };
        front.split_off(&front.mark(|point| skin.is_covered(point)));
        front.points.get(LEAST_POINTS)?;
        let tree = CurveTree::new(&front.points);
        *start =
            rivals::best_explaining(PlacedScan::fit(nominal, &front, &tree, None, &start.widened(nominal)), &[], &[])
                .alignment;
        skin.pose = start.pose;
    }
    Some(scan.mark(|point| skin.holds(point)))
}

/// None unless the scanner saw some of the nominal from the front and some from the back.
fn turned_away(nominal: &Nominal, scan: &Scan, start: &Alignment) -> Option<Vec<bool>> {
    let is_on_back = |index: usize| {
        let point = moved(&start.pose, &scan.points[index]);
        let foot = nominal.foot_within(&point, THICKEST_SHEET * nominal.size)?;
        let cosine = nominal.surface.normal(foot.triangle as usize).dot(&(start.pose.rotation * scan.side(index)));
        let is_sheet = foot.edge == Edge::Smooth && nominal.wall_at(&foot.into()).is_none();
        Some(is_sheet && cosine < FACES_AWAY && foot.distance <= start.band())
    };
    let sample = Vec::from_iter(evenly_spaced(scan.len(), 5 * SAMPLED).filter_map(is_on_back));
    let share = sample.iter().filter(|on_back| **on_back).count() as f64 / sample.len() as f64;
    let all = (0..scan.len()).into_par_iter().with_min_len(BATCH);
    PARTLY.contains(&share).then(|| all.map(|index| is_on_back(index) == Some(true)).collect())
}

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
        let mut skin = Self { nominal, tree, pose, radius: BESIDE * sampling.reach, thickness: 0.0 };
        let sheet = THINNEST_SHEET * sampling.reach..THICKEST_SHEET * nominal.size;
        let sample = Vec::from_iter(
            evenly_spaced(tree.points.len(), SAMPLED).filter_map(|index| skin.ahead(&tree.points[index])),
        );
        let thickness_at = |heights: &Vec<f64>| {
            let mut within = Vec::from_iter(heights.iter().copied().filter(|height| sheet.contains(height)));
            (within.len() >= sampling.neighbours / 3).then(|| median(&mut within))
        };
        let mut thicknesses = Vec::from_iter(sample.iter().filter_map(thickness_at));
        skin.thickness = median(&mut thicknesses);
        // Noise and steep marks also put points ahead of others, but at no one distance.
        let alike = thicknesses.iter().filter(|thickness| (*thickness / skin.thickness - 1.0).abs() < ALIKE).count();
        (alike as f64 > LEAST_COVERED * sample.len() as f64).then_some(skin)
    }

    /// `pose` must have been fitted to the front skin.
    fn holds(&self, point: &Vec3) -> bool {
        let reach = AHEAD.end * self.thickness;
        let foot = self.nominal.foot_within(&moved(&self.pose, point), reach);
        let depth = foot.map_or(0.0, |foot| -foot.distance / self.thickness);
        // The front may have a gap, and a dent moves both skins.
        (depth - 1.0).abs() < ALIKE || depth > ALIKE && self.is_covered(point)
    }

    fn is_covered(&self, point: &Vec3) -> bool {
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
