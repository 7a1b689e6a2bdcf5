//! Measures a hole in sheet, or a trimmed edge, by where the points of its face end.
//!
//! **Estimate.** The rim is cut into short `sectors`, and each gives the point of the face that lies nearest to the
//! void. Such a point lies short of the edge by a gap that is about exponential, with a mean of one point's area over
//! the sector's length. Glare and flying pixels only lengthen the gaps. So the shape is fitted to their lower quartile,
//! and moved by what that quartile is known to be. A sector whose cut wall is seen takes that in place of a gap.
//!
//! **Uncertainty.** That of a quantile regression. Where a straight side runs along the scanner's rows, all its gaps
//! are alike, and the edge may lie anywhere before the next row. That is added.
//!
//! **Assumption.** The scanner's points reach the true edge. One that rounds or erodes edges reads every hole too
//! large.

use std::f64::consts::PI;

use statrs::distribution::{Continuous, ContinuousCDF, Normal};

use super::fitting::{Fitted, has_like_size, vague_sds};
use super::form::{self, Reading};
use super::locate::Located;
use super::recognise::Feature;
use super::sectors::{RimSearch, SectorPoints};
use super::{FeatureKind, Scene};
use crate::geometry::Vec3;
use crate::geometry::primitive::{Change, Form, Freedom, NormalEquations, Primitive, SIZES};

/// The sectors are laid out again on the fitted shape this many times.
const PASSES: usize = 3;
const QUANTILE: f64 = 0.25;
/// A normal variable lies this many standard deviations below its mean that often.
const QUANTILE_SDS: f64 = 0.674;
const ROUNDS: usize = 20;
/// Residuals under this share of their standard deviation are weighed alike, which keeps the weights finite.
const SMOOTHING: f64 = 0.1;
/// A sector counts as seen if its gap is under this many resolutions, plus this share of the radius for a hole that is
/// out of round.
const SEEN_GAP: f64 = 1.5;
const OUT_OF_ROUND: f64 = 0.1;
/// What is not known of the gaps' distribution on a raster, as a share of their mean.
const MODEL_SD: f64 = 0.2;

/// Where one sector says that the edge lies. In a `QUANTILE` of the sectors, that is beyond the true edge.
#[derive(Clone, Copy)]
struct End {
    position: Vec3,
    sd: f64,
}

/// How far a face's last point in a sector falls short of the edge.
struct Gaps {
    sd: f64,
    at_quantile: f64,
}

/// None unless it is a rim. A straight edge may turn, and a stretch of a curved one may not.
pub fn freedom(feature: &Feature) -> Option<Freedom> {
    /// An edge is straight if it keeps to its line within this share of its length.
    const STRAIGHT: f64 = 1e-3;
    match feature.kind {
        FeatureKind::Circle => Some(Freedom::CIRCLE),
        FeatureKind::Slot => Some(Freedom::SLOT),
        FeatureKind::Edge => {
            let length = (feature.outline.last()?.position - feature.outline.first()?.position).norm();
            let is_straight =
                feature.outline.iter().all(|at| feature.shape.local(&at.position).yz().norm() < STRAIGHT * length);
            Some(if is_straight { Freedom::LINE } else { Freedom::LEVEL })
        }
        _ => None,
    }
}

/// None if the rim is too small for the scan, or too little of it is seen.
pub fn fit(scene: &Scene, located: &Located) -> Option<Fitted> {
    let feature = &located.feature;
    let freedom = freedom(feature)?;
    let search = RimSearch::new(scene, located)?;
    let sampling = scene.placed.limits.sampling;
    let area_per_point = PI * sampling.reach.powi(2) / sampling.neighbours as f64;
    let gaps = Gaps::new(area_per_point / search.sector_length, search.sideways_noise());

    let mut shape = feature.shape;
    let mut sectors = Vec::new();
    let mut ends = Vec::new();
    for _ in 0..PASSES {
        sectors = search.points(&shape);
        ends = sectors.iter().filter_map(|points| end_of(scene, &shape, points, &gaps)).collect();
        shape = quantile_fit(located, shape, freedom, &ends)?;
    }
    let longest_gap = SEEN_GAP * sampling.resolution() + OUT_OF_ROUND * shape.form.radius();
    ends.retain(|end| shape.distance(&end.position).abs() < longest_gap);
    let scatter = ends.iter().map(|end| shape.distance(&end.position).abs() / end.sd).sum::<f64>() / ends.len() as f64;
    ends.iter_mut().for_each(|end| end.sd *= scatter.max(1.0));

    let equations =
        NormalEquations::new(&shape, freedom, ends.iter().map(|end| (end.position, end.sd)), |_, sd| sd.powi(-2));
    let mut covariance = equations.with_prior(&vague_sds(located)).covariance()?;
    let level = if feature.is_hollow { SIZES } else { 2 };
    covariance[(level, level)] += (MODEL_SD * ends.iter().map(|end| end.sd).sum::<f64>() / ends.len() as f64).powi(2);
    for (inwards, into_void) in straight_sides(shape.form) {
        let row_gap = search.row_gap(&sectors, &inwards).unwrap_or(0.0);
        shape = shape.changed(&(into_void * (row_gap / 2.0 - gaps.at_quantile.max(0.0)).max(0.0)));
        covariance += into_void * into_void.transpose() * (row_gap * row_gap / 12.0);
    }

    let in_plane = |end: &End| Reading {
        position: shape.world(&shape.local(&end.position).xy().push(0.0)),
        sd: end.sd,
        is_doubtful: true,
    };
    let readings = Vec::from_iter(ends.iter().map(in_plane));
    let surface = if located.callout.roundness_mm.is_some() {
        form::reconstruct(&shape, &readings, |_| 1.0)?
    } else {
        Vec::new()
    };
    (!ends.is_empty() && has_like_size(&shape, &feature.shape)).then(|| Fitted {
        shape,
        freedom,
        covariance,
        coverage: ends.len() as f64 / sectors.len() as f64,
        misfit: None,
        surface,
    })
}

impl Gaps {
    /// With noise `blur` across the edge, the mean number of points before a depth q is (blur / mean) (z Φ(z) + φ(z)),
    /// where z = q / blur.
    fn new(mean: f64, blur: f64) -> Self {
        const BISECTIONS: usize = 40;
        const MOST_SIGMAS: f64 = 6.0;
        let normal = Normal::standard();
        let expected = |depth: f64| (depth * normal.cdf(depth / blur) + blur * normal.pdf(depth / blur)) / mean;
        let narrow = |[low, high]: [f64; 2], _| {
            let middle = low.midpoint(high);
            if expected(middle) < -(1.0 - QUANTILE).ln() { [middle, high] } else { [low, middle] }
        };
        Self { sd: mean.max(blur), at_quantile: (0..BISECTIONS).fold([-MOST_SIGMAS * blur, mean], narrow)[0] }
    }
}

fn end_of(scene: &Scene, shape: &Primitive, points: &SectorPoints, gaps: &Gaps) -> Option<End> {
    // Neighbouring points on a wall share their noise, so their median is taken to be no better than one of them.
    let wall_sd = scene.noise.sd;
    let (point, gap, sd) = match points.on_wall {
        Some(point) => (point, -QUANTILE_SDS * wall_sd, wall_sd),
        None => (*points.on_face.first()?, gaps.at_quantile, gaps.sd),
    };
    let end = match shape.form {
        // A curved edge is straightened, so that one plane fits it.
        Form::Plane => point.local.xy().push(gap - point.depth),
        form => point.local - form.standoff(&point.local).normal * gap,
    };
    Some(End { position: shape.world(&end), sd })
}

/// By reweighted least squares.
fn quantile_fit(located: &Located, mut shape: Primitive, freedom: Freedom, ends: &[End]) -> Option<Primitive> {
    if ends.len() <= freedom.mask().sum() as usize {
        return None;
    }
    let weight = |distance: f64, sd: f64| {
        let is_in_material = (distance > 0.0) == located.feature.is_hollow;
        let share = if is_in_material { QUANTILE } else { 1.0 - QUANTILE };
        share / (sd * distance.abs().max(SMOOTHING * sd))
    };
    for _ in 0..ROUNDS {
        let equations = NormalEquations::new(&shape, freedom, ends.iter().map(|end| (end.position, end.sd)), weight);
        shape = shape.changed(&equations.with_prior(&vague_sds(located)).step()?);
    }
    Some(shape)
}

/// For each side that may be straight, its way into the material, and the change that moves it the other way by one.
fn straight_sides(form: Form) -> Vec<(Vec3, Change)> {
    let side = |shift: usize, size: usize, sign: f64| {
        (Vec3::ith(shift, sign), Change::ith(shift, -sign / 2.0) - Change::ith(size, 0.5))
    };
    match form {
        Form::Plane => vec![(-Vec3::z(), Change::ith(2, 1.0))],
        Form::Slot { .. } => {
            [1.0, -1.0].into_iter().flat_map(|sign| [side(1, SIZES, sign), side(0, SIZES + 1, sign)]).collect()
        }
        _ => Vec::new(),
    }
}
