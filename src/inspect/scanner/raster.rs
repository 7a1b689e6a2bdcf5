//! Finds a scanner's rays from the points alone, in whatever frame and order they come.
//!
//! A raster's three neighbouring pixels make a triangle of half a pixel, wherever the surface lies and however noisy
//! each range is. So the rays are those along which all the scan's smallest triangles look equally large. The fit has
//! eight unknowns: the view's direction (2), its vergence (3), a pixel's size (1), and how that size changes across an
//! image plane that is not square to the direction (2).

use nalgebra::{Matrix2, SMatrix, SVector};
use rayon::prelude::*;

use super::view::{Optics, View};
use crate::geometry::statistics::{SD_PER_MAD, median};
use crate::geometry::{CurveTree, Vec3, evenly_spaced, tangents};
use crate::inspect::align::biweight;
use crate::inspect::grain::Grain;

/// Triangles for a first look, and for the fit.
const GLANCED: usize = 150;
const FITTED: usize = 800;
/// A triangle's third corner lies at least 30° off the line of the first two.
const LEAST_SINE: f64 = 0.5;
/// At the first look, this share of the triangles must be within this factor of one size. Of scattered points, a
/// quarter are.
const LEAST_ALIKE: f64 = 0.45;
const ALIKE: f64 = 0.2;
const GUESSES: usize = 40;
const ROUNDS: usize = 25;
/// In a raster the logs of the areas scatter by no more than this.
const MOST_SCATTER: f64 = 0.12;
/// The rays may be off by this many radians, and by this many more for each unit of scatter.
const LEAST_SLACK: f64 = 0.01;
const SLACK_PER_SCATTER: f64 = 2.0;
/// Rays that close in by this share over the scan's radius show at which end the scanner stood.
const CLEAR_VERGENCE: f64 = 0.015;
/// Most clouds are in the camera's own frame, so the origin is taken unless the fit scatters this much less.
const ORIGIN_FAVOUR: f64 = 1.3;
/// Rounding to single precision alone makes the areas scatter by about this much.
const ROUNDING: f64 = 1e-3;

type Triangle = [Vec3; 3];
/// Two tilts; the vergence's entries and the size's two slopes, each times the scan's radius; the log of the size.
type Unknowns = SVector<f64, 8>;

struct Raster {
    triangles: Vec<Triangle>,
    middle: Vec3,
    radius: f64,
}

struct Fit {
    towards: Vec3,
    unknowns: Unknowns,
    scatter: f64,
}

/// None if the points form no raster.
pub fn find(tree: &CurveTree, grain: &Grain) -> Option<View> {
    let towards = likeliest_direction(&smallest_triangles(tree, grain, GLANCED));
    let from_origin = |raster: &Raster| raster.scatter_from_origin().filter(|scatter| *scatter < MOST_SCATTER);
    if towards.is_none() && from_origin(&Raster::new(smallest_triangles(tree, grain, GLANCED))?).is_none() {
        return None;
    }
    let raster = Raster::new(smallest_triangles(tree, grain, FITTED))?;
    let fit = towards.map(|towards| raster.fit(towards, Unknowns::zeros(), 0..8));
    let fit = fit.filter(|fit| fit.scatter < MOST_SCATTER);
    let slack = |scatter: f64| LEAST_SLACK + SLACK_PER_SCATTER * scatter;
    let is_as_good = |scatter: &f64| fit.as_ref().is_none_or(|fit| *scatter < ORIGIN_FAVOUR * fit.scatter + ROUNDING);
    if let Some(scatter) = from_origin(&raster).filter(is_as_good) {
        let optics = Optics::Pinhole { eye: Vec3::zeros(), range: raster.middle.norm() };
        return Some(View { optics, slack: slack(scatter / 2.0), is_signed: true });
    }
    let Fit { towards, unknowns, scatter } = fit?;
    let closing = unknowns[2] + unknowns[4];
    let is_signed = closing.abs() > CLEAR_VERGENCE + scatter;
    let view = View { optics: raster.optics(&towards, &unknowns), slack: slack(scatter), is_signed };
    Some(if closing < 0.0 { view.reversed() } else { view })
}

/// At up to `count` points: the point, its nearest neighbour, and the nearest one off their line.
fn smallest_triangles(tree: &CurveTree, grain: &Grain, count: usize) -> Vec<Triangle> {
    let at = |index: usize| {
        let corner = tree.points[index];
        let near = tree.nearest(&corner, grain.neighbours + 1);
        let mut others = near.iter().skip(1).map(|(other, _)| tree.points[*other]);
        let second = others.next()?;
        let along = (second - corner).normalize();
        let third = others.find(|third| along.cross(&(third - corner).normalize()).norm() > LEAST_SINE)?;
        Some([corner, second, third])
    };
    Vec::from_iter(evenly_spaced(tree.points.len(), count)).into_par_iter().with_min_len(32).filter_map(at).collect()
}

/// The direction of parallel rays that makes most triangles alike, if enough are.
fn likeliest_direction(triangles: &[Triangle]) -> Option<Vec3> {
    let areas = Vec::from_iter(triangles.iter().map(|[a, b, c]| (b - a).cross(&(c - a))));
    // Each guess g makes |area · g| = 1 for one triangle, or for three. An area's sign is not known.
    let guesses = evenly_spaced(areas.len(), GUESSES).flat_map(|first| {
        let [a, b, c] = [0, 37, 83].map(|step| areas[(first + step) % areas.len()].transpose());
        let inverse = nalgebra::Matrix3::from_rows(&[a, b, c]).try_inverse().unwrap_or_default();
        let signs = [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]];
        let of_three = signs.map(|[second, third]| inverse * Vec3::new(1.0, second, third));
        of_three.into_iter().chain([a.transpose() / a.norm_squared()])
    });
    let misses = |guess: Vec3| areas.iter().map(move |area| area.dot(&guess).abs() - 1.0);
    let score = |guess: Vec3| misses(guess).map(|miss| biweight(miss, ALIKE)).sum::<f64>();
    let (best, _) = guesses.map(|guess| (guess, score(guess))).max_by(|a, b| a.1.total_cmp(&b.1))?;
    let alike = misses(best).filter(|miss| miss.abs() < ALIKE).count();
    (alike as f64 >= LEAST_ALIKE * areas.len() as f64).then(|| best.normalize())
}

impl Raster {
    fn new(triangles: Vec<Triangle>) -> Option<Self> {
        let corners = || triangles.iter().map(|triangle| triangle[0]);
        let middle = Vec3::from_fn(|axis, _| median(&mut Vec::from_iter(corners().map(|corner| corner[axis]))));
        let radius = median(&mut Vec::from_iter(corners().map(|corner| (corner - middle).norm())));
        (triangles.len() >= GLANCED / 2 && radius > 0.0).then_some(Self { triangles, middle, radius })
    }

    /// None if the origin lies among the points.
    fn scatter_from_origin(&self) -> Option<f64> {
        let vergence = self.radius / self.middle.norm();
        let start = Unknowns::from([0.0, 0.0, vergence, 0.0, vergence, 0.0, 0.0, 0.0]);
        (vergence < 1.0).then(|| self.fit(-self.middle.normalize(), start, 5..8).scatter)
    }

    fn optics(&self, towards: &Vec3, unknowns: &Unknowns) -> Optics {
        let (first, second) = tangents(towards);
        let tilt = nalgebra::Rotation3::new(first * unknowns[0] + second * unknowns[1]);
        let mut frame = Optics::frame(&Vec3::zeros(), towards);
        frame.rotation *= tilt;
        frame.translation.vector = -(frame.rotation * self.middle);
        let vergence = Matrix2::new(unknowns[2], unknowns[3], unknowns[3], unknowns[4]) / self.radius;
        Optics::Converging { frame, vergence }
    }

    /// For each triangle, the log of its area in the image over that of half a pixel.
    fn misses(&self, towards: &Vec3, unknowns: &Unknowns) -> Vec<f64> {
        let view = View { optics: self.optics(towards, unknowns), slack: 0.0, is_signed: false };
        let miss = |triangle: &Triangle| {
            let [a, b, c] = triangle.each_ref().map(|corner| view.image(corner).xy());
            let stretch = 1.0 + (unknowns[5] * a.x + unknowns[6] * a.y) / self.radius;
            ((b - a).perp(&(c - a)) / stretch.powi(3)).abs().clamp(f64::MIN_POSITIVE, f64::MAX).ln() - unknowns[7]
        };
        self.triangles.iter().map(miss).collect()
    }

    /// Gauss-Newton on the `free` unknowns with Tukey's weights, since a triangle across a gap is larger.
    fn fit(&self, towards: Vec3, mut unknowns: Unknowns, free: std::ops::Range<usize>) -> Fit {
        const NUDGE: f64 = 1e-6;
        let scatter_of =
            |misses: &[f64]| SD_PER_MAD * median(&mut Vec::from_iter(misses.iter().map(|miss| miss.abs())));
        unknowns[7] += median(&mut self.misses(&towards, &unknowns));
        let mut cutoff = 2.0 * ALIKE;
        for _ in 0..ROUNDS {
            let misses = self.misses(&towards, &unknowns);
            let scatter = scatter_of(&misses).max(ROUNDING);
            let is_narrowest = 0.6 * cutoff < 5.0 * scatter;
            cutoff = (5.0 * scatter).clamp(0.6 * cutoff, 2.0 * ALIKE);
            let nudged = |which: usize| self.misses(&towards, &(unknowns + Unknowns::ith(which, NUDGE)));
            let nudged: Vec<Vec<f64>> = free.clone().into_par_iter().map(nudged).collect();
            // A faint prior keeps still what a flat, noiseless raster leaves open.
            let mut normal = SMatrix::<f64, 8, 8>::identity() * (10.0 * scatter).powi(2);
            let mut pull = Unknowns::zeros();
            for (index, miss) in misses.iter().enumerate().filter(|(_, miss)| miss.abs() < cutoff) {
                let mut slopes = Unknowns::zeros();
                free.clone().zip(&nudged).for_each(|(which, moved)| slopes[which] = (moved[index] - miss) / NUDGE);
                let weight = biweight(*miss, cutoff);
                normal += slopes * slopes.transpose() * weight;
                pull += slopes * (miss * weight);
            }
            let Some(step) = normal.cholesky().map(|factor| factor.solve(&pull)) else { break };
            unknowns -= step * (ALIKE / step.norm()).min(1.0);
            if is_narrowest && step.norm() < ROUNDING {
                break;
            }
        }
        Fit { towards, unknowns, scatter: scatter_of(&self.misses(&towards, &unknowns)) }
    }
}
