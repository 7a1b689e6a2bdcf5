//! What a camera or a laser makes of its echoes: blanks, noise, flying pixels and strays. Every point stays on its ray.

use std::ops::Range;

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::scene::{Echo, Scene};
use super::view::Raster;
use super::{Scan, Source, noise};
use crate::geometry::Vec3;
use crate::sim::form::Form;
use crate::sim::line::Process;
use crate::sim::normal;

/// Each ray goes blank at an incidence between 80° and 70°, so the edge of a blank is ragged. These are cosines.
const GRAZING_LIMITS: Range<f64> = 0.174..0.342;
/// A scan has up to this many spots that glare blanks.
const MOST_GLARE_SPOTS: usize = 2;
/// A spot's radius, as a share of the piece's diagonal.
const GLARE_RADII: Range<f64> = 0.015..0.04;
/// The share of the rays beside a step in depth that mix its two sides.
const FLYING_SHARE: f64 = 0.35;
/// How far across the step such a point lies. One nearer to either side would pass for noise.
const FLYING_MIXES: Range<f64> = 0.1..0.9;
const STRAY_SHARE: f64 = 0.001;
/// The standard deviation of a stray's error, as a share of the piece's diagonal.
const STRAY_SD_SHARE: f64 = 0.04;

/// An echo, and the true way to it along its ray.
struct Reading {
    echo: Echo,
    way: f64,
}

struct Glare {
    centre: Vec3,
    radius: f64,
}

impl Glare {
    fn blanks(&self, echo: &Echo) -> bool {
        echo.source == Source::Piece && (echo.contact.point - self.centre).norm() < self.radius
    }
}

pub fn scan(scene: &Scene, form: &Form, process: &Process, rng: &mut ChaCha8Rng) -> Scan {
    let raster = scene.view.raster(process.points);
    let readings: Vec<Option<Reading>> =
        (0..raster.rays()).into_par_iter().map(|ray| read(scene, form, &raster.target(ray))).collect();
    let noise = noise::field(&raster, rng);
    let glares = glare_spots(scene, &readings, rng);
    let stray_sd = STRAY_SD_SHARE * scene.piece.body.bounds.diagonal();

    let viewpoint = Some(scene.view.viewpoint());
    let mut scan = Scan { points: Vec::new(), sources: Vec::new(), pose: scene.pose, viewpoint };
    for (ray, reading) in readings.iter().enumerate() {
        let Some(reading) = reading else { continue };
        let echo = &reading.echo;
        let is_grazing = echo.cosine < rng.random_range(GRAZING_LIMITS);
        if !echo.is_lit || is_grazing || glares.iter().any(|glare| glare.blanks(echo)) {
            continue;
        }
        let (way, source) = if rng.random_bool(STRAY_SHARE) {
            (reading.way + stray_sd * normal(rng), Source::Stray)
        } else if let Some(across) = way_across_step(&raster, &readings, ray)
            && rng.random_bool(FLYING_SHARE)
        {
            (reading.way + (across - reading.way) * rng.random_range(FLYING_MIXES), Source::Flying)
        } else {
            let sd = process.noise_sd * noise::tail_factor(process, rng) / echo.cosine;
            (reading.way + sd * noise[ray], echo.source)
        };
        scan.points.push(scene.view.ray_through(&raster.target(ray)).at(way));
        scan.sources.push(source);
    }
    scan
}

fn read(scene: &Scene, form: &Form, target: &Vec3) -> Option<Reading> {
    let ray = scene.ray(target);
    let echo = scene.trace(&ray)?;
    let way = match echo.source {
        Source::Piece => scene.piece.way_to(&ray, &echo.contact, form.at(&echo.contact.point)),
        _ => (echo.contact.point - ray.origin).norm(),
    };
    Some(Reading { echo, way })
}

/// They keep off a fault, which would otherwise be hidden by chance.
fn glare_spots(scene: &Scene, readings: &[Option<Reading>], rng: &mut ChaCha8Rng) -> Vec<Glare> {
    let on_piece: Vec<&Reading> =
        readings.iter().flatten().filter(|reading| reading.echo.source == Source::Piece).collect();
    let count = rng.random_range(0..=MOST_GLARE_SPOTS);
    let spot = |_| {
        let centre = on_piece.choose(rng)?.echo.contact.point;
        let radius = scene.piece.body.bounds.diagonal() * rng.random_range(GLARE_RADII);
        (!scene.piece.has_fault_within(radius, &centre)).then_some(Glare { centre, radius })
    };
    (0..count).filter_map(spot).collect()
}

/// The way of a neighbour beyond a step: each of the two lies more than a point spacing off the other's plane.
fn way_across_step(raster: &Raster, readings: &[Option<Reading>], ray: usize) -> Option<f64> {
    let own = readings[ray].as_ref()?.echo.contact;
    let is_across = |other: &&Reading| {
        let offset = other.echo.contact.point - own.point;
        [own.normal, other.echo.contact.normal].iter().all(|normal| offset.dot(normal).abs() > raster.step.x)
    };
    let mut neighbours = raster.neighbours(ray).filter_map(|neighbour| readings[neighbour].as_ref());
    neighbours.find(is_across).map(|other| other.way)
}
