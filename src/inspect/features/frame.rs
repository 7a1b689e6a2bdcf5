//! Datum systems (ISO 5459): each datum in turn takes those motions of the piece that the ones before it have left
//! free.
//!
//! A plane is associated by its minimum zone, under the turns that are left, and then touches its highest point. Any
//! other feature is associated by least squares, since a largest inscribed cylinder is not defined by one side of a
//! bore.

use nalgebra::{DMatrix, DVector, Matrix3, Matrix6};

use super::fitting::Fitted;
use super::locate::Located;
use crate::geometry::primitive::{Primitive, TURN};
use crate::geometry::{Motion, Pose, RigidFrame, Vec3, minimum_zone, moved};

/// A feature holds a motion if that moves it by this share of its length. Less comes from a nominal's rounding.
const LEAST_HOLD: f64 = 0.01;
/// The motions are small and so taken as linear. A second pass removes what that leaves.
const PASSES: usize = 2;

/// A feature of the nominal, and the same as a scan shows it.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub located: &'a Located,
    pub fitted: &'a Fitted,
    /// The fitted shape, or one that is off by its own error.
    pub shape: Primitive,
}

/// Where a plane's associated feature lies in its zone.
#[derive(Clone, Copy, PartialEq)]
pub enum Contact {
    Outside,
    Middle,
}

#[derive(Clone, Copy)]
pub struct DatumFrame {
    /// From the scan's aligned frame to the datums'.
    pub pose: Pose,
    /// Projects onto the motions that are still free.
    pub free: Matrix6<f64>,
    scale: RigidFrame,
}

/// Projects onto the motions that some rows hold.
fn held_by(rows: &Matrix6<f64>) -> Matrix6<f64> {
    let eigen = rows.tr_mul(rows).symmetric_eigen();
    let held = (0..6).filter(|&at| eigen.eigenvalues[at] > LEAST_HOLD * LEAST_HOLD);
    held.map(|at| eigen.eigenvectors.column(at) * eigen.eigenvectors.column(at).transpose()).sum()
}

impl<'a> Pair<'a> {
    pub fn new(located: &'a Located, fitted: &'a Fitted) -> Self {
        Self { located, fitted, shape: fitted.shape }
    }

    pub fn nominal(&self) -> &Primitive {
        &self.located.feature.shape
    }

    /// A place in the frame of the scan's shape, as it lies in the frame of the nominal's.
    pub fn on_nominal(&self, pose: &Pose, local: &Vec3) -> Vec3 {
        self.nominal().local(&moved(pose, &self.shape.world(local)))
    }

    fn has_surface(&self) -> bool {
        self.located.feature.kind == super::FeatureKind::Plane && !self.fitted.surface.is_empty()
    }
}

impl DatumFrame {
    /// With every motion free.
    pub fn unbound(scale: RigidFrame) -> Self {
        Self { pose: Pose::identity(), free: Matrix6::identity(), scale }
    }

    /// Without datums it is the part's own alignment, which leaves nothing free.
    pub fn establish(scale: RigidFrame, datums: &[Pair]) -> Self {
        let mut frame = Self { free: Matrix6::zeros(), ..Self::unbound(scale) };
        for _ in 0..PASSES * usize::from(!datums.is_empty()) {
            frame = datums.iter().fold(Self { free: Matrix6::identity(), ..frame }, |frame, datum| {
                frame.taking(datum, Contact::Outside)
            });
        }
        frame
    }

    pub fn free_count(&self) -> usize {
        self.free.trace().round() as usize
    }

    /// For an orientation, whose zone may lie anywhere.
    pub fn free_to_shift(self) -> Self {
        let shifts = Matrix6::from_diagonal(&Motion::new(1.0, 1.0, 1.0, 0.0, 0.0, 0.0));
        Self { free: held_by(&(self.free + shifts)), ..self }
    }

    /// How a motion shifts and turns a shape in its own frame. A turn counts by how far it moves the nominal's radius.
    fn effect_on(&self, shape: &Primitive) -> Matrix6<f64> {
        let to_local: Matrix3<f64> = shape.frame.rotation.inverse().into();
        let arm = (shape.origin() - self.scale.centre) / self.scale.radius;
        let mut effect = Matrix6::zeros();
        effect.fixed_view_mut::<3, 3>(0, 0).copy_from(&to_local);
        effect.fixed_view_mut::<3, 3>(0, TURN).copy_from(&(-to_local * arm.cross_matrix()));
        effect.fixed_view_mut::<3, 3>(TURN, TURN).copy_from(&to_local);
        effect
    }

    /// The effect of the free motions on those entries that are one in `mask`.
    fn rows(&self, shape: &Primitive, mask: &Motion) -> Matrix6<f64> {
        Matrix6::from_diagonal(mask) * self.effect_on(shape) * self.free
    }

    /// Moves so that the entries in `mask` lose their `error` as nearly as the free motions allow, and binds those
    /// motions.
    fn removing(self, shape: &Primitive, mask: &Motion, error: &Motion, weights: &Matrix6<f64>) -> Self {
        let rows = self.rows(shape, mask);
        let held = held_by(&rows);
        let rows = rows * held;
        let information = rows.tr_mul(&(weights * rows));
        let unused = (Matrix6::identity() - held) * information.trace().max(1.0);
        let step = (information + unused).cholesky().map(|factor| -factor.solve(&rows.tr_mul(&(weights * error))));
        Self { pose: self.scale.pose(&step.unwrap_or_default()) * self.pose, free: self.free - held, ..self }
    }

    /// Brings a feature onto its nominal, with the motions that are free.
    pub fn taking(self, pair: &Pair, contact: Contact) -> Self {
        if self.free_count() == 0 {
            return self;
        }
        let mask: Motion = pair.fitted.freedom.mask().fixed_rows::<6>(0).into();
        let turns = mask.component_mul(&Motion::new(0.0, 0.0, 0.0, 1.0, 1.0, 1.0));
        if pair.has_surface() {
            let turned = self.removing(pair.nominal(), &turns, &self.zone(pair).tilt, &Matrix6::identity());
            let [lowest, highest] = turned.heights(pair);
            let level = if contact == Contact::Outside { highest } else { lowest.midpoint(highest) };
            return turned.removing(pair.nominal(), &(mask - turns), &Motion::ith(2, level), &Matrix6::identity());
        }
        // The weights say where the scan pins the feature best, so that a bore is not placed by its unseen end.
        let scaling = Matrix6::from_diagonal(&(mask - turns + turns * self.scale.radius));
        let unused = Matrix6::from_diagonal(&mask.map(|free| 1.0 - free));
        let covariance = scaling * pair.fitted.covariance.fixed_view::<6, 6>(0, 0) * scaling;
        let weights = (covariance + unused).try_inverse().map_or(Matrix6::identity(), |inverse| inverse - unused);
        self.removing(pair.nominal(), &mask, &self.error(pair).component_mul(&mask), &weights)
    }

    /// How a feature is shifted and turned from its nominal, in that one's frame.
    pub fn error(&self, pair: &Pair) -> Motion {
        let relative = pair.nominal().frame.inverse() * self.pose * pair.shape.frame;
        let [shift, turn] = [relative.translation.vector, relative.rotation.scaled_axis() * self.scale.radius];
        Motion::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z)
    }

    /// Of a plane's lowest and highest point above its nominal.
    pub fn heights(&self, pair: &Pair) -> [f64; 2] {
        let heights = pair.fitted.surface.iter().map(|point| pair.on_nominal(&self.pose, &point.local).z);
        [heights.clone().fold(f64::MAX, f64::min), heights.fold(f64::MIN, f64::max)]
    }

    /// A plane's narrowest zone under the turns that are free.
    pub fn zone(&self, pair: &Pair) -> PlaneZone {
        let tilts = held_by(&self.rows(pair.nominal(), &Motion::new(0.0, 0.0, 0.0, 1.0, 1.0, 0.0)).transpose());
        let tilts = tilts.fixed_view::<2, 2>(TURN, TURN);
        let points = Vec::from_iter(pair.fitted.surface.iter().map(|point| pair.on_nominal(&self.pose, &point.local)));
        // A turn about x lifts a point by its y, and one about y lowers it by its x.
        let lift = |point: &Vec3| (tilts * Vec3::new(point.y, -point.x, 0.0).xy() / self.scale.radius).push(1.0);
        let terms = DMatrix::from_fn(points.len(), 3, |row, term| lift(&points[row])[term]);
        let zone = minimum_zone(&terms, &DVector::from_fn(points.len(), |row, _| points[row].z));
        zone.map_or_else(PlaneZone::default, |zone| PlaneZone {
            width: zone.width,
            sd: pair.fitted.surface[zone.contacts[0]].sd.hypot(pair.fitted.surface[zone.contacts[1]].sd),
            tilt: Motion::new(0.0, 0.0, 0.0, zone.coefficients[0], zone.coefficients[1], 0.0),
        })
    }

    /// How many of a feature's own shifts and turns the free motions can take up, of those that are one in `mask`.
    pub fn can_take_up(&self, pair: &Pair, mask: &Motion) -> usize {
        let mask = mask.component_mul(&pair.fitted.freedom.mask().fixed_rows::<6>(0));
        held_by(&self.rows(pair.nominal(), &mask)).trace().round() as usize
    }
}

#[derive(Default)]
pub struct PlaneZone {
    pub width: f64,
    /// From the reconstruction, at the points that touch the zone.
    pub sd: f64,
    tilt: Motion,
}
