//! A scan in a pose, with every point's closest place on the nominal.

use super::Nominal;
use super::align::{self, Alignment};
use super::projection::{FACES_AWAY, Offset, project, side_sign};
use super::sampling::Sampling;
use super::scan::Scan;
use super::scanner::View;
use crate::geometry::statistics::{SD_PER_MAD, median};
use crate::geometry::{CurveTree, Hit, Vec3, evenly_spaced, moved};

/// A point is within noise up to this many sigmas. One in 150,000 lies farther by chance.
const NOISE_SIGMAS: f64 = 4.5;
/// The noise is measured between points this many steps apart on the curve. They lie close, but share little noise.
const LAG: usize = 8;
/// It is measured on this many pairs.
const NOISE_PAIRS: usize = 4000;
/// Even in a perfect scan, the noise limit is this share of the points' spacing.
const LEAST_NOISE: f64 = 0.01;

/// The distances, in mm, within which a point is unremarkable.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    /// Noise alone can put a point this far off.
    pub noise: f64,
    /// Noise and the piece's ordinary form error together can put it this far off.
    pub band: f64,
    pub sampling: Sampling,
}

impl Limits {
    /// How far past an edge a point may lie and still be on the face.
    pub fn edge(&self) -> f64 {
        self.sampling.resolution().max(self.noise)
    }
}

#[derive(Clone)]
pub(super) struct PlacedScan<'a> {
    pub nominal: &'a Nominal,
    pub scan: &'a Scan,
    pub tree: &'a CurveTree<'a>,
    pub view: Option<View>,
    pub alignment: Alignment,
    /// Each point's closest place on the nominal, among the faces that it could be on.
    pub feet: Vec<Hit>,
    pub limits: Limits,
    /// −1 if an open nominal fits only when it is turned over, else 1.
    side_sign: f64,
}

impl<'a> PlacedScan<'a> {
    /// Places the scan at the best fit near `start`.
    pub fn fit(
        nominal: &'a Nominal,
        scan: &'a Scan,
        tree: &'a CurveTree<'a>,
        view: Option<View>,
        start: &Alignment,
    ) -> Self {
        let (alignment, feet) = align::best_fit_with_feet(nominal, scan, start);
        Self::with_feet(nominal, scan, tree, view, alignment, feet)
    }

    /// Places the scan at a fit that it has had before.
    pub fn at(
        nominal: &'a Nominal,
        scan: &'a Scan,
        tree: &'a CurveTree<'a>,
        view: Option<View>,
        alignment: Alignment,
    ) -> Self {
        let feet = project(nominal, scan, &alignment.pose);
        Self::with_feet(nominal, scan, tree, view, alignment, feet)
    }

    fn with_feet(
        nominal: &'a Nominal,
        scan: &'a Scan,
        tree: &'a CurveTree<'a>,
        view: Option<View>,
        alignment: Alignment,
        feet: Vec<Hit>,
    ) -> Self {
        let sampling = Sampling::of(tree, |index| feet[index].distance.abs() <= alignment.band());
        let noise = (NOISE_SIGMAS * noise_sd(&feet, alignment.band())).max(LEAST_NOISE * sampling.spacing);
        let limits = Limits { noise, band: alignment.band().max(noise), sampling };
        let side_sign = side_sign(nominal, scan, &alignment.pose, |index| feet[index].triangle);
        Self { nominal, scan, tree, view, alignment, feet, limits, side_sign }
    }

    /// The same scan at the best fit near another start.
    pub fn fit_again(&self, start: &Alignment) -> Self {
        Self::fit(self.nominal, self.scan, self.tree, self.view, start)
    }

    /// Fits afresh the same points, which now have sides.
    pub fn fit_with_sides(self, sided: &'a Scan) -> Self {
        let start = self.alignment.widened(self.nominal);
        drop(self.feet);
        Self::fit(self.nominal, sided, self.tree, None, &start)
    }

    /// Gives the scan another pose. The limits stay as they are.
    pub fn move_to(&mut self, alignment: Alignment) {
        // The old feet are freed first, so that a large scan never holds two sets.
        self.feet = Vec::new();
        self.feet = project(self.nominal, self.scan, &alignment.pose);
        self.alignment = alignment;
    }

    /// A scan point in the nominal's frame.
    #[inline]
    pub fn point(&self, index: usize) -> Vec3 {
        moved(&self.alignment.pose, &self.scan.points[index])
    }

    /// A point's closest place on the nominal.
    #[inline]
    pub fn foot(&self, index: usize) -> Vec3 {
        self.nominal.surface.point(&self.feet[index])
    }

    #[inline]
    pub fn face_normal(&self, index: usize) -> Vec3 {
        self.nominal.surface.normal(self.feet[index].triangle as usize)
    }

    #[inline]
    pub fn offset(&self, index: usize) -> Offset {
        Offset::of(self.nominal, &self.point(index), &self.feet[index])
    }

    /// The cosine between a point's ray and its face's normal; None without rays.
    #[inline]
    pub fn incidence(&self, index: usize) -> Option<f64> {
        self.view.map(|_| (self.alignment.pose.rotation * self.scan.side(index)).dot(&self.face_normal(index)).abs())
    }

    /// A point's side in the nominal's frame: the way that a face must look for the point to be on it. Zero if not
    /// known.
    #[inline]
    pub fn side(&self, index: usize) -> Vec3 {
        self.alignment.pose.rotation * self.scan.side(index) * self.side_sign
    }

    /// Whether a point's face looks the wrong way. That happens only if no other face is within reach.
    #[inline]
    pub fn faces_away(&self, index: usize) -> bool {
        self.side(index).dot(&self.face_normal(index)) < FACES_AWAY
    }

    /// A place on the nominal in the scan's frame.
    pub fn in_scan(&self, place: &Vec3) -> Vec3 {
        self.alignment.pose.inverse_transform_point(&(*place).into()).coords
    }
}

/// The noise's standard deviation, from the differences between nearby points that lie within `band`.
fn noise_sd(feet: &[Hit], band: f64) -> f64 {
    let pairs =
        evenly_spaced(feet.len().saturating_sub(LAG), NOISE_PAIRS).map(|at| [at, at + LAG].map(|at| feet[at].distance));
    let near = pairs.filter(|pair| pair.iter().all(|distance| distance.abs() <= band));
    SD_PER_MAD * median(&mut Vec::from_iter(near.map(|[first, second]| (first - second).abs()))) / 2f64.sqrt()
}
