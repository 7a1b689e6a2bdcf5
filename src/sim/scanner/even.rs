//! A scanner that sees the whole piece. Each point has noise of its own, alike in all directions.
//!
//! Users rely on their seeds, so the order of the random draws here must not change.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::noise::tail_factor;
use super::{Scan, Source};
use crate::geometry::{Pose, Vec3};
use crate::sim::form::Form;
use crate::sim::line::Process;
use crate::sim::piece::Piece;
use crate::sim::{moved, normal};

const STRAY_SHARE: f64 = 0.002;
/// A stray's noise over that of other points.
const STRAY_FACTOR: f64 = 50.0;
/// The share of scans in which glare blanks a spot.
const GLARE_CHANCE: f64 = 0.15;
/// The spot's radius, as a share of the root of the area.
const GLARE_RADIUS: f64 = 0.05;

pub fn scan(piece: &Piece, form: &Form, pose: &Pose, process: &Process, rng: &mut ChaCha8Rng) -> Scan {
    let mut contacts = piece.sample(process.pattern, process.points, rng);
    let (glare, _) = piece.body.sampler.anywhere(rng);
    let radius = GLARE_RADIUS * piece.body.sampler.area().sqrt();
    if rng.random_bool(GLARE_CHANCE) && !piece.has_fault_within(radius, &glare) {
        contacts.retain(|contact| (contact.point - glare).norm() > radius);
    }
    let mut scan = Scan { points: Vec::new(), sources: Vec::new(), pose: *pose, viewpoint: None };
    for contact in contacts {
        let tail = tail_factor(process, rng);
        let is_stray = rng.random_bool(STRAY_SHARE);
        let spread = process.noise_sd * if is_stray { STRAY_FACTOR } else { tail };
        let height = form.at(&contact.point) + piece.dent_height(&contact);
        let seen = contact.point + contact.normal * height + Vec3::from_fn(|_, _| spread * normal(rng));
        scan.points.push(moved(pose, &seen));
        scan.sources.push(if is_stray { Source::Stray } else { Source::Piece });
    }
    scan
}
