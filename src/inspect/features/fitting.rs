//! Fits a plane, a cylinder, a cone or a sphere to its own points.
//!
//! **Estimate.** Orthogonal least squares, with each point weighed by its noise, and by Tukey's biweight against
//! strays.
//!
//! **Uncertainty.** The inverse of the information, times the number of neighbours that share their noise. A short arc
//! shows in it by itself, as a size and a centre that can stand in for each other. Form error that the seen part shows
//! is taken to go on over the rest, where it would have moved the fit.

use super::form::{self, FormPoint, Reading};
use super::locate::Located;
use super::misfit::Band;
use super::result::Misfit;
use super::{FeatureKind, Scene};
use crate::geometry::primitive::{Change, Freedom, Information, NormalEquations, Primitive, SIZES, TURN};
use crate::geometry::statistics::{SD_PER_MAD, biweight, median};
use crate::geometry::{Vec3, evenly_spaced};

/// With fewer points nothing is fitted.
const LEAST_POINTS: usize = 12;
/// More points than this add little to a fit, since neighbours share their noise.
const FITTED_POINTS: usize = 2000;
/// A plane has only three parameters, and none of them rests on a slight curvature.
const FITTED_PLANE_POINTS: usize = 700;
const ROUNDS: usize = 12;
/// The rounds end at a step that lowers the squares by less than this many points' worth.
const SMALL_STEP: f64 = 0.05;
/// Tukey's cutoff, which keeps 95% of the efficiency for normal noise.
const CUTOFF_SIGMAS: f64 = 4.685;
/// A point within the fit's band of the border may be another face's. That margin is at most this share of the width.
const MOST_MARGIN: f64 = 0.15;
/// Within this many margins, a point that stands out may be that of a neighbouring face that has moved.
const DOUBTFUL_MARGINS: f64 = 4.0;
/// Form error is taken to be as smooth as if a feature had this many independent places.
const FORM_PLACES: f64 = 8.0;
/// At least this share of a feature counts as unseen, since its border is.
const LEAST_UNSEEN: f64 = 0.1;
/// A fit has gone astray if it has turned by this many radians, or its radius has changed by this factor.
const ASTRAY: f64 = 0.5;
const ASTRAY_FACTOR: f64 = 2.0;
/// An axis is taken to lean only as far as its χ² passes this, which chance does once in twenty times.
const CHANCE_LEAN: f64 = 6.0;

/// A feature as one scan shows it.
#[derive(Clone)]
pub struct Fitted {
    pub shape: Primitive,
    pub freedom: Freedom,
    pub covariance: Information,
    /// The share of it that was seen.
    pub coverage: f64,
    pub misfit: Option<Misfit>,
    /// Its reconstructed surface, in the frame of `shape`. Empty unless something needs that.
    pub surface: Vec<FormPoint>,
}

impl Fitted {
    /// The feature as the nominal has it.
    pub fn exact(located: &Located) -> Self {
        let freedom = super::rim::freedom(&located.feature).unwrap_or(Freedom::of(located.feature.shape.form));
        let surface = located.probes.iter().map(|&local| FormPoint { local, sd: 0.0, section: 0 }).collect();
        let covariance = Information::from_diagonal(&freedom.mask());
        Self { shape: located.feature.shape, freedom, covariance, coverage: 1.0, misfit: None, surface }
    }

    /// Independent changes, each of one standard deviation, that together have its covariance.
    pub fn errors(&self) -> Vec<Change> {
        let held = Information::from_diagonal(&self.freedom.mask().map(|free| 1.0 - free));
        let factor = (self.covariance + held).cholesky().map(|factor| factor.l() - held).unwrap_or_default();
        factor.column_iter().map(Change::from).filter(|error| *error != Change::zeros()).collect()
    }

    /// Its axis leans only as far as the scan clearly shows. A short stretch of a long bore would otherwise put the far
    /// end anywhere. The covariance stays, so the doubt is still in every guard band.
    fn without_chance_lean(mut self, nominal: &Primitive) -> Self {
        let Some(precision) = self.covariance.fixed_view::<2, 2>(TURN, TURN).try_inverse() else { return self };
        let lean = (nominal.frame.rotation.inverse() * self.shape.frame.rotation).scaled_axis().xy();
        let by_chance = (CHANCE_LEAN / lean.dot(&(precision * lean))).min(1.0);
        self.shape = self.shape.changed(&(self.covariance.fixed_columns::<2>(TURN) * precision * lean * -by_chance));
        self
    }
}

/// How far a feature may be from the nominal before any point is seen. It only keeps an open fit in bounds.
pub fn vague_sds(located: &Located) -> Change {
    let size = located.bounds.diagonal();
    let second_size = if located.feature.kind == FeatureKind::Cone { ASTRAY } else { size };
    Change::from([size, size, size, ASTRAY, ASTRAY, ASTRAY, size, second_size])
}

/// What one view shows of a feature.
pub struct Sight<'a> {
    pub scene: &'a Scene<'a>,
    /// The points whose feet lie on it, in ascending order.
    pub members: &'a [usize],
}

/// None if the points do not settle it.
pub fn fit(sights: &[Sight], located: &Located, needs_surface: bool) -> Option<Fitted> {
    let nominal = &located.feature.shape;
    let fitted_points = if located.feature.kind == FeatureKind::Plane { FITTED_PLANE_POINTS } else { FITTED_POINTS };
    let members: usize = sights.iter().map(|sight| sight.members.len()).sum();
    let wanted = members.min(if needs_surface { form::MOST_READINGS } else { fitted_points });
    let of_sight = |Sight { scene, members: own }: &Sight| {
        let chosen = evenly_spaced(own.len(), own.len() * wanted / members.max(1)).map(|rank| own[rank]);
        readings(scene, located, chosen, margin(scene, located))
    };
    let by_sight = Vec::from_iter(sights.iter().map(of_sight));
    let readings = by_sight.concat();
    let sample = Vec::from_iter(evenly_spaced(readings.len(), fitted_points).map(|rank| readings[rank]));
    let stride = members as f64 / wanted as f64 * readings.len() as f64 / sample.len() as f64;
    let inflation = |count: f64| sights.iter().map(|sight| sight.scene.noise.inflation_of(count)).fold(1.0, f64::max);
    let (shape, equations, scale) = robust_fit(located, &sample)?;
    let turn = nominal.frame.rotation.angle_to(&shape.frame.rotation);
    if turn > ASTRAY || !has_like_size(&shape, nominal) {
        return None;
    }

    let coverage = coverage(sights, located, &shape);
    let count = sample.len() as f64;
    let sharing = 1.0 + (inflation(count * stride) - 1.0) / stride;
    // The scatter's own error must not pass for form error.
    let form_variance = (scale * scale - 1.0 - 2.0 * (2.0 * sharing / count).sqrt()).max(0.0);
    let of_unseen_form = form_variance * (1.0 - coverage).max(LEAST_UNSEEN) * count / FORM_PLACES;
    let covariance = equations.covariance()? * (sharing + of_unseen_form);
    let band = Band { shape: &shape, half_width: CUTOFF_SIGMAS * scale.max(1.0) };
    let readings =
        Vec::from_iter(sights.iter().zip(by_sight).flat_map(|(sight, readings)| band.own(sight.scene, readings)));
    let misfit = band.misfit(&readings, scale);
    let mut fitted =
        Fitted { shape, freedom: Freedom::of(shape.form), covariance, coverage, misfit, surface: Vec::new() };
    if matches!(located.feature.kind, FeatureKind::Cylinder | FeatureKind::Cone) {
        fitted = fitted.without_chance_lean(nominal);
    }
    if needs_surface {
        fitted.surface = form::reconstruct(&fitted.shape, &readings, inflation)?;
        // As a datum, a plane lies where its highest point is.
        let highest = fitted.surface.iter().max_by(|a, b| a.local.z.total_cmp(&b.local.z))?;
        fitted.covariance[(2, 2)] += fitted.freedom.mask()[2] * highest.sd.powi(2);
    }
    Some(fitted)
}

pub fn has_like_size(fitted: &Primitive, nominal: &Primitive) -> bool {
    let radius = nominal.form.radius();
    (radius / ASTRAY_FACTOR..=radius * ASTRAY_FACTOR).contains(&fitted.form.radius())
}

fn margin(scene: &Scene, located: &Located) -> f64 {
    let width = 2.0 * located.feature.area / located.border.length().max(f64::MIN_POSITIVE);
    scene.placed.limits.band.min(MOST_MARGIN * width)
}

/// Without the points within the `margin` of the feature's border.
fn readings(scene: &Scene, located: &Located, points: impl Iterator<Item = usize>, margin: f64) -> Vec<Reading> {
    /// The border is sought this many times as far as is needed, so that the next points may need no search.
    const LOOK_AHEAD: f64 = 4.0;
    let placed = scene.placed;
    let doubtful = (DOUBTFUL_MARGINS * margin).max(placed.limits.sampling.link());
    // The place of the last search, and what it found. Points come in an order that keeps neighbours together.
    let mut last = (Vec3::repeat(f64::INFINITY), 0.0);
    let reading = |index: usize| {
        let foot = placed.foot(index);
        let moved = (foot - last.0).norm();
        let [mut to_border, at_most] = [last.1 - moved, last.1 + moved];
        let is_settled = to_border >= doubtful || (to_border >= margin && at_most < doubtful);
        if !is_settled {
            to_border = located.border.distance(&foot, LOOK_AHEAD * doubtful);
            last = (foot, to_border);
        }
        let sd = scene.noise.sd * scene.noise.relative(placed.incidence(index).unwrap_or(1.0));
        let is_doubtful = to_border < doubtful || !scene.classes[index].is_piece();
        (to_border >= margin).then(|| Reading { position: placed.point(index), sd, is_doubtful })
    };
    points.filter_map(reading).collect()
}

/// Also returns the last equations, and the scatter of the points in their own noise sigmas.
fn robust_fit(located: &Located, readings: &[Reading]) -> Option<(Primitive, NormalEquations, f64)> {
    if readings.len() < LEAST_POINTS {
        return None;
    }
    let mut shape = located.feature.shape;
    for round in 1.. {
        let mut misfits = Vec::from_iter(readings.iter().map(|at| shape.distance(&at.position).abs() / at.sd));
        let scale = SD_PER_MAD * median(&mut misfits);
        let cutoff = CUTOFF_SIGMAS * scale.max(1.0);
        let points = readings.iter().map(|at| (at.position, at.sd));
        let weight = |distance: f64, sd: f64| biweight(distance / sd, cutoff) / (sd * sd);
        let equations =
            NormalEquations::new(&shape, Freedom::of(shape.form), points, weight).with_prior(&vague_sds(located));
        let step = equations.step().filter(|step| step[SIZES].is_finite())?;
        shape = shape.changed(&step);
        if round == ROUNDS || step.dot(&(equations.information * step)) < SMALL_STEP * scale.max(1.0).powi(2) {
            return Some((shape, equations, scale));
        }
    }
    None
}

/// The share of the probes that have one of the feature's points beside them.
fn coverage(sights: &[Sight], located: &Located, shape: &Primitive) -> f64 {
    /// A probe's nearest points may be those of the far side of a wall, or of the next face.
    const NEAREST: usize = 4;
    let shows = |Sight { scene, members }: &Sight, local: &Vec3| {
        let placed = scene.placed;
        let probe = placed.in_scan(&shape.closest(&shape.world(local)));
        let reach = placed.limits.sampling.reach + margin(scene, located);
        let is_own = |(index, distance): &(usize, f64)| *distance <= reach && members.binary_search(index).is_ok();
        // The nearest alone mostly settles it, and is far quicker to find.
        [1, NEAREST].into_iter().any(|count| placed.tree.nearest(&probe, count).iter().any(is_own))
    };
    let is_seen = |local: &&Vec3| sights.iter().any(|sight| shows(sight, local));
    located.probes.iter().filter(is_seen).count() as f64 / located.probes.len().max(1) as f64
}
