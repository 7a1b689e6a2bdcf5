//! Whether a scanner shows a fault, without making the scan.
//!
//! A point counts if it lies far from the good piece. So does a place on the good piece that the faulty one is far
//! from, if a ray passes through it and ends far behind, or if the scanner sees all round.

use super::Source;
use super::scene::Scene;
use crate::geometry::{Ray, Vec3};
use crate::sim::line::Process;
use crate::sim::piece::{Contact, Piece};
use crate::sim::seeded;

/// So many points or rays show a fault plainly. A dozen remain after flying pixels and the luck of sampling.
pub const PLAIN_EVIDENCE: usize = 28;

pub fn of_rays(good: &Scene, faulty: &Scene, rays: usize, depth: f64) -> usize {
    let Some(fault) = faulty.piece.fault else { return 0 };
    let raster = faulty.view.raster(rays);
    let rays = (0..raster.rays()).map(|ray| faulty.ray(&raster.target(ray)));
    let near = rays.filter(|ray| ray.enters(&fault.bounds, 0.0).is_finite());
    near.filter(|ray| ray_differs(good, faulty, ray, depth)).take(PLAIN_EVIDENCE).count()
}

fn ray_differs(good: &Scene, faulty: &Scene, ray: &Ray, depth: f64) -> bool {
    let Some(echo) = faulty.trace(ray).filter(|echo| echo.is_well_seen()) else { return false };
    let mut way = (echo.contact.point - ray.origin).norm();
    if echo.source == Source::Piece {
        way = faulty.piece.way_to(ray, &echo.contact, 0.0);
        if departure(good.piece, faulty.piece, &echo.contact, &ray.at(way)) >= depth {
            return true;
        }
    }
    let expected = good.trace(ray).filter(|echo| echo.source == Source::Piece && echo.is_well_seen());
    expected.is_some_and(|expected| {
        let place = expected.contact.point;
        way - (place - ray.origin).norm() >= depth && faulty.piece.clearance(&place) >= depth
    })
}

pub fn all_round(good: &Piece, faulty: &Piece, process: &Process, depth: f64) -> usize {
    let Some(fault) = faulty.fault else { return 0 };
    let rng = &mut seeded(0);
    let is_near = |point: &Vec3| fault.bounds.squared_distance(point) <= depth * depth;
    let points = faulty.sample(process.pattern, process.points, rng);
    let near = points.iter().filter(|contact| is_near(&contact.point));
    let off_the_good = near.filter(|contact| {
        let point = contact.point + contact.normal * faulty.dent_height(contact);
        departure(good, faulty, contact, &point) >= depth
    });
    let places = good.sample(process.pattern, process.points, rng);
    let missing = places.iter().filter(|place| is_near(&place.point) && faulty.clearance(&place.point) >= depth);
    off_the_good.chain(missing).take(PLAIN_EVIDENCE).count()
}

/// How far from the good piece a `point` lies, which a dent may have moved away from its `contact`.
fn departure(good: &Piece, faulty: &Piece, contact: &Contact, point: &Vec3) -> f64 {
    match faulty.dent {
        // The bottom of a dent in a sheet may be near the sheet's far side, which does not count.
        Some(_) => (point - contact.point).dot(&contact.normal).abs(),
        None => good.clearance(point),
    }
}
