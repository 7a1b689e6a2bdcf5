//! Finds a scanner's rays from the points alone, in whatever frame and order they come.
//!
//! A raster's three neighbouring pixels make a triangle of half a pixel, wherever the surface lies and however noisy
//! each range is. So the rays are those along which all the scan's smallest triangles look equally large. The fit has
//! eight unknowns: the view's direction (2), its vergence (3), a pixel's size (1), and how that size changes across an
//! image plane that is not square to the direction (2).

use nalgebra::{Matrix2, SMatrix, SVector};
use rayon::prelude::*;

use super::view::{Optics, View};
use crate::geometry::statistics::{SD_PER_MAD, biweight, median, quantile};
use crate::geometry::{CurveTree, Vec3, evenly_spaced, tangents};
use crate::inspect::sampling::Sampling;

/// The first look takes this many triangles.
const FIRST_LOOK_TRIANGLES: usize = 150;
/// The fit takes this many.
const FITTED_TRIANGLES: usize = 800;
/// A triangle's third corner lies at least 30° off the line of the first two.
const LEAST_SINE: f64 = 0.5;
/// At the first look, this share of the triangles must be alike in area. Of scattered points, a quarter are.
const LEAST_ALIKE: f64 = 0.45;
/// Areas are alike if they differ by less than this share.
const ALIKE: f64 = 0.2;
/// This many triangles each give guesses at the direction.
const GUESSES: usize = 40;
/// The most rounds of one fit.
const ROUNDS: usize = 16;
/// Besides the likeliest direction, the fit starts from this many around it.
const STARTS: u32 = 6;
/// The tangent of the angle by which those lean: about 25°.
const START_TILT: f64 = 0.45;
/// It also starts from other likely directions, up to this many in all. They lie at least 30° apart.
const MOST_DIRECTIONS: usize = 3;
const DISTINCT_SINE: f64 = 0.5;
/// A fit is exact if this share of the triangles are alike to within rounding. The rest may lie across gaps.
const EXACT_SHARE: f64 = 0.85;
/// In a raster the logs of the areas scatter by no more than this.
const MOST_SCATTER: f64 = 0.12;
/// The rays may always be off by this many radians.
const LEAST_SLACK: f64 = 0.004;
/// They may be off by this many more for each unit of scatter.
const SLACK_PER_SCATTER: f64 = 3.0;
/// Rays that close in by this share over the scan's radius show at which end the scanner stood.
const CLEAR_VERGENCE: f64 = 0.015;
/// A simpler model is taken unless it misses by this many times as much. The simplest is an eye at the origin, then an
/// eye anywhere, then any rays.
const SIMPLER_FAVOUR: f64 = 1.2;
/// Rounding to single precision alone makes the areas scatter by about this much.
const ROUNDING: f64 = 5e-4;
/// A guess combines the triangles at these offsets in the list, which lie far apart in the scan.
const GUESS_OFFSETS: [usize; 3] = [0, 37, 83];
/// The fit's cutoff comes down to this many times the scatter.
const CUTOFF_SCATTERS: f64 = 5.0;
/// It narrows by no more than this factor a round.
const NARROWING: f64 = 0.6;
/// A faint prior, with the weight of this many times the scatter, keeps still what a flat, noiseless raster leaves
/// open.
const PRIOR_SCATTERS: f64 = 10.0;
/// With fewer triangles than this, the points form no raster.
const LEAST_TRIANGLES: usize = FIRST_LOOK_TRIANGLES / 2;
/// The fit's first cutoff, as a log of the ratio of areas.
const WIDEST_CUTOFF: f64 = 2.0 * ALIKE;

type Triangle = [Vec3; 3];
/// The fit's unknowns, at the indices below. The vergence and the size's slopes are each times the scan's radius.
type Unknowns = SVector<f64, 8>;

const TILT_U: usize = 0;
const TILT_V: usize = 1;
const VERGENCE_UU: usize = 2;
const VERGENCE_UV: usize = 3;
const VERGENCE_VV: usize = 4;
const SIZE_SLOPE_U: usize = 5;
const SIZE_SLOPE_V: usize = 6;
const LOG_SIZE: usize = 7;

/// A scan's smallest triangles, with their median place and their median distance from it.
struct Raster {
    triangles: Vec<Triangle>,
    middle: Vec3,
    radius: f64,
}

#[derive(Clone, Copy)]
struct Fit {
    /// The direction that the tilts are counted from.
    towards: Vec3,
    unknowns: Unknowns,
    /// A robust standard deviation of the misses.
    scatter: f64,
    /// The geometric mean of the misses. Unlike the scatter, it notices a face that the rays do not suit.
    mean_miss: f64,
    /// Whether nearly all triangles are alike to within rounding.
    is_exact: bool,
}

/// Which unknowns a fit may change.
#[derive(Clone, Copy, PartialEq)]
enum Model {
    /// Only the image plane.
    FixedRays,
    /// The rays meet in one eye.
    Camera,
    Any,
}

impl Model {
    fn directions(self) -> Vec<Unknowns> {
        let unit = |which: usize| Unknowns::ith(which, 1.0);
        match self {
            Self::FixedRays => [SIZE_SLOPE_U, SIZE_SLOPE_V, LOG_SIZE].map(unit).to_vec(),
            Self::Camera => [TILT_U, TILT_V, SIZE_SLOPE_U, SIZE_SLOPE_V, LOG_SIZE]
                .map(unit)
                .into_iter()
                .chain([unit(VERGENCE_UU) + unit(VERGENCE_VV)])
                .collect(),
            Self::Any => (TILT_U..=LOG_SIZE).map(unit).collect(),
        }
    }
}

impl Fit {
    /// Whether it is good enough to be taken in place of `other`, which has more unknowns.
    fn is_as_good_as(&self, other: &Self) -> bool {
        self.mean_miss < SIMPLER_FAVOUR * other.mean_miss
    }
}

/// The rays along which the points form a raster. None if there are no such rays.
pub fn find(tree: &CurveTree, sampling: &Sampling) -> Option<View> {
    let few = Raster::new(smallest_triangles(tree, sampling, FIRST_LOOK_TRIANGLES))?;
    let directions = likely_directions(&few.triangles);
    if directions.is_empty() && few.fit_from_origin().is_none() {
        return None;
    }
    let raster = Raster::new(smallest_triangles(tree, sampling, FITTED_TRIANGLES))?;
    let from_origin = raster.fit_from_origin();
    let is_exact = from_origin.is_some_and(|fit| fit.is_exact);
    let fit = if is_exact { None } else { raster.best_fit(&directions) };
    let slack = |fit: &Fit| LEAST_SLACK + SLACK_PER_SCATTER * fit.scatter;
    if let Some(origin) = from_origin.filter(|origin| fit.is_none_or(|fit| origin.is_as_good_as(&fit))) {
        let optics = Optics::Pinhole { eye: Vec3::zeros(), range: raster.middle.norm() };
        return Some(View { optics, slack: slack(&origin), is_signed: true });
    }
    let fit = fit?;
    let closing = fit.unknowns[VERGENCE_UU] + fit.unknowns[VERGENCE_VV];
    let is_signed = closing.abs() > CLEAR_VERGENCE + fit.scatter;
    let view = View { optics: raster.optics(&fit.towards, &fit.unknowns), slack: slack(&fit), is_signed };
    Some(if closing < 0.0 { view.reversed() } else { view })
}

/// At up to `count` points: the point, its nearest neighbour, and the nearest one off their line.
fn smallest_triangles(tree: &CurveTree, sampling: &Sampling, count: usize) -> Vec<Triangle> {
    let at = |index: usize| {
        let corner = tree.points[index];
        let near = tree.nearest(&corner, sampling.neighbours + 1);
        let mut others = near.iter().skip(1).map(|(other, _)| tree.points[*other]);
        let second = others.next()?;
        let along = (second - corner).normalize();
        let third = others.find(|third| along.cross(&(third - corner).normalize()).norm() > LEAST_SINE)?;
        Some([corner, second, third])
    };
    Vec::from_iter(evenly_spaced(tree.points.len(), count)).into_par_iter().with_min_len(32).filter_map(at).collect()
}

/// Distinct directions of parallel rays that make enough triangles alike, the likeliest first.
fn likely_directions(triangles: &[Triangle]) -> Vec<Vec3> {
    let areas = Vec::from_iter(triangles.iter().map(|[a, b, c]| (b - a).cross(&(c - a))));
    // Each guess g makes |area · g| = 1 for one triangle, or for three. An area's sign is not known.
    let guesses = evenly_spaced(areas.len(), GUESSES).flat_map(|first| {
        let [a, b, c] = GUESS_OFFSETS.map(|step| areas[(first + step) % areas.len()].transpose());
        let inverse = nalgebra::Matrix3::from_rows(&[a, b, c]).try_inverse().unwrap_or_default();
        let signs = [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]];
        let of_three = signs.map(|[second, third]| inverse * Vec3::new(1.0, second, third));
        of_three.into_iter().chain([a.transpose() / a.norm_squared()])
    });
    let misses = |guess: Vec3| areas.iter().map(move |area| area.dot(&guess).abs() - 1.0);
    let score = |guess: Vec3| misses(guess).map(|miss| biweight(miss, ALIKE)).sum::<f64>();
    let mut scored = Vec::from_iter(guesses.map(|guess| (guess, score(guess))));
    scored.sort_by(|a, b| b.1.total_cmp(&a.1));
    let suits = |guess: &Vec3| {
        misses(*guess).filter(|miss| miss.abs() < ALIKE).count() as f64 >= LEAST_ALIKE * areas.len() as f64
    };
    let mut directions: Vec<Vec3> = Vec::new();
    for direction in scored.into_iter().map(|(guess, _)| guess).take_while(suits).map(|guess| guess.normalize()) {
        let is_new = directions.iter().all(|other| other.cross(&direction).norm() > DISTINCT_SINE);
        if is_new && directions.len() < MOST_DIRECTIONS {
            directions.push(direction);
        }
    }
    directions
}

impl Raster {
    fn new(triangles: Vec<Triangle>) -> Option<Self> {
        let corners = || triangles.iter().map(|triangle| triangle[0]);
        let middle = Vec3::from_fn(|axis, _| median(&mut Vec::from_iter(corners().map(|corner| corner[axis]))));
        let radius = median(&mut Vec::from_iter(corners().map(|corner| (corner - middle).norm())));
        (triangles.len() >= LEAST_TRIANGLES && radius > 0.0).then_some(Self { triangles, middle, radius })
    }

    /// None if the origin lies among the points, or sees no raster.
    fn fit_from_origin(&self) -> Option<Fit> {
        let vergence = self.radius / self.middle.norm();
        let mut start = Unknowns::zeros();
        start[VERGENCE_UU] = vergence;
        start[VERGENCE_VV] = vergence;
        let fit = (vergence < 1.0).then(|| self.fit(-self.middle.normalize(), start, Model::FixedRays));
        fit.filter(|fit| fit.scatter < MOST_SCATTER)
    }

    /// A few flat faces look even along several sets of rays. So the fit starts from each of the likely `directions`,
    /// and from a ring around the first.
    fn best_fit(&self, directions: &[Vec3]) -> Option<Fit> {
        let towards = directions.first()?;
        let triangles =
            evenly_spaced(self.triangles.len(), FIRST_LOOK_TRIANGLES).map(|rank| self.triangles[rank]).collect();
        let few = Self { triangles, ..*self };
        let (first, second) = tangents(towards);
        let ring = (0..STARTS).map(|step| {
            let (sine, cosine) = (std::f64::consts::TAU * f64::from(step) / f64::from(STARTS)).sin_cos();
            (towards + (first * cosine + second * sine) * START_TILT).normalize()
        });
        let starts = Vec::from_iter(directions.iter().copied().chain(ring));
        let best = |model: Model| {
            let fits: Vec<Fit> = starts.par_iter().map(|start| few.fit(*start, Unknowns::zeros(), model)).collect();
            let best = fits.into_iter().min_by(|a, b| a.mean_miss.total_cmp(&b.mean_miss))?;
            Some(self.fit(best.towards, best.unknowns, model)).filter(|fit| fit.scatter < MOST_SCATTER)
        };
        let camera = best(Model::Camera);
        let any = if camera.is_some_and(|fit| fit.is_exact) { None } else { best(Model::Any) };
        camera.filter(|camera| any.is_none_or(|any| camera.is_as_good_as(&any))).or(any)
    }

    fn optics(&self, towards: &Vec3, unknowns: &Unknowns) -> Optics {
        let (first, second) = tangents(towards);
        let tilt = nalgebra::Rotation3::new(first * unknowns[TILT_U] + second * unknowns[TILT_V]);
        let mut frame = Optics::frame(&Vec3::zeros(), towards);
        frame.rotation *= tilt;
        frame.translation.vector = -(frame.rotation * self.middle);
        let vergence =
            Matrix2::new(unknowns[VERGENCE_UU], unknowns[VERGENCE_UV], unknowns[VERGENCE_UV], unknowns[VERGENCE_VV])
                / self.radius;
        Optics::Converging { frame, vergence }
    }

    /// For each triangle, the log of its area in the image over that of half a pixel.
    fn misses(&self, towards: &Vec3, unknowns: &Unknowns) -> Vec<f64> {
        let view = View { optics: self.optics(towards, unknowns), slack: 0.0, is_signed: false };
        let miss = |triangle: &Triangle| {
            let [a, b, c] = triangle.each_ref().map(|corner| view.image(corner).xy());
            let stretch = 1.0 + (unknowns[SIZE_SLOPE_U] * a.x + unknowns[SIZE_SLOPE_V] * a.y) / self.radius;
            ((b - a).perp(&(c - a)) / stretch.powi(3)).abs().clamp(f64::MIN_POSITIVE, f64::MAX).ln()
                - unknowns[LOG_SIZE]
        };
        self.triangles.iter().map(miss).collect()
    }

    /// Gauss-Newton with Tukey's weights, since a triangle across a gap is larger.
    fn fit(&self, towards: Vec3, mut unknowns: Unknowns, model: Model) -> Fit {
        const NUDGE: f64 = 1e-6;
        let scatter_of =
            |misses: &[f64]| SD_PER_MAD * median(&mut Vec::from_iter(misses.iter().map(|miss| miss.abs())));
        unknowns[LOG_SIZE] += median(&mut self.misses(&towards, &unknowns));
        let directions = model.directions();
        let mut cutoff = WIDEST_CUTOFF;
        for _ in 0..ROUNDS {
            let misses = self.misses(&towards, &unknowns);
            let scatter = scatter_of(&misses).max(ROUNDING);
            let is_narrowest = NARROWING * cutoff < CUTOFF_SCATTERS * scatter;
            cutoff = (CUTOFF_SCATTERS * scatter).clamp(NARROWING * cutoff, WIDEST_CUTOFF);
            let nudged = Vec::from_iter(
                directions.iter().map(|direction| self.misses(&towards, &(unknowns + direction * NUDGE))),
            );
            let mut normal_matrix = SMatrix::<f64, 8, 8>::identity() * (PRIOR_SCATTERS * scatter).powi(2);
            let mut gradient = Unknowns::zeros();
            for (index, miss) in misses.iter().enumerate().filter(|(_, miss)| miss.abs() < cutoff) {
                let mut slopes = Unknowns::zeros();
                nudged.iter().enumerate().for_each(|(which, moved)| slopes[which] = (moved[index] - miss) / NUDGE);
                let weight = biweight(*miss, cutoff);
                normal_matrix += slopes * slopes.transpose() * weight;
                gradient += slopes * (miss * weight);
            }
            let Some(step) = normal_matrix.cholesky().map(|factor| factor.solve(&gradient)) else { break };
            let step: Unknowns = directions.iter().zip(&step).map(|(direction, length)| direction * *length).sum();
            unknowns -= step * (ALIKE / step.norm()).min(1.0);
            if is_narrowest && step.norm() < ROUNDING {
                break;
            }
        }
        let mut misses = Vec::from_iter(self.misses(&towards, &unknowns).into_iter().map(f64::abs));
        let mean_miss = (misses.iter().map(|miss| (miss + ROUNDING).ln()).sum::<f64>() / misses.len() as f64).exp();
        let is_exact = quantile(&mut misses, EXACT_SHARE) < ROUNDING;
        Fit { towards, unknowns, scatter: scatter_of(&misses), mean_miss, is_exact }
    }
}
