//! A piece and its table before a scanner, and what each ray meets. All is in the nominal's frame.

use super::Source;
use super::view::View;
use crate::geometry::{Pose, Ray, Vec3};
use crate::sim::moved;
use crate::sim::piece::{Contact, Piece, RESTART};

/// A face is seen well up to 60° from its normal, where the noise has doubled.
const WELL_SEEN_COSINE: f64 = 0.5;

/// Where a ray ends, before form error and noise.
#[derive(Clone, Copy)]
pub struct Echo {
    pub contact: Contact,
    /// The piece or the table.
    pub source: Source,
    /// Of the angle between the ray and the normal.
    pub cosine: f64,
    /// Whether the projector or the sensor beside the ray's origin sees it too.
    pub is_lit: bool,
}

impl Echo {
    pub fn is_well_seen(&self) -> bool {
        self.is_lit && self.cosine >= WELL_SEEN_COSINE
    }
}

pub struct Scene<'a> {
    pub view: &'a View,
    pub piece: &'a Piece,
    /// From the nominal's frame to the scanner's.
    pub pose: Pose,
    inverse: Pose,
    /// The table's height along the view's `up`.
    table: f64,
}

impl<'a> Scene<'a> {
    /// The table moves with the piece by its `play`, as a pallet does.
    pub fn new(view: &'a View, piece: &'a Piece, play: &Pose) -> Self {
        let pose = view.pose * play;
        let lowest = piece.body.mesh().vertices.iter().map(|vertex| vertex.dot(&view.up)).fold(f64::MAX, f64::min);
        Self { view, piece, pose, inverse: pose.inverse(), table: lowest - view.gap }
    }

    /// The ray through a point that is given in the scanner's frame.
    pub fn ray(&self, target: &Vec3) -> Ray {
        let ray = self.view.ray_through(target);
        Ray::new(moved(&self.inverse, &ray.origin), self.inverse.rotation * ray.direction)
    }

    pub fn trace(&self, ray: &Ray) -> Option<Echo> {
        let (contact, source) = match self.piece.cast(ray) {
            Some(contact) => (contact, Source::Piece),
            None => (self.on_table(ray)?, Source::Table),
        };
        let cosine = -ray.direction.dot(&contact.normal);
        // A sheet with no thickness may be seen from behind.
        let seen_side = contact.normal * cosine.signum();
        let partner = ray.origin + self.inverse.rotation * self.view.base();
        let to_partner = Ray::new(contact.point + seen_side * RESTART, (partner - contact.point).normalize());
        let is_lit = to_partner.direction.dot(&seen_side) > 0.0 && self.piece.cast(&to_partner).is_none();
        Some(Echo { contact, source, cosine: cosine.abs(), is_lit })
    }

    /// Whether a point on the piece is seen well.
    pub fn shows(&self, point: &Vec3) -> bool {
        let echo = self.trace(&self.ray(&moved(&self.pose, point)));
        echo.is_some_and(|echo| echo.is_well_seen() && (echo.contact.point - point).norm() < RESTART)
    }

    fn on_table(&self, ray: &Ray) -> Option<Contact> {
        let up = self.view.up;
        let way = (self.table - ray.origin.dot(&up)) / ray.direction.dot(&up);
        (way > 0.0 && way.is_finite()).then(|| Contact { point: ray.at(way), normal: up })
    }
}
