//! Faults that any mesh can have: a dent, or a small solid added or cut away.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::tools::{self, Frame};
use super::{Made, Misfit};
use crate::geometry::{Bounds, Ray, Vec3};
use crate::sim::body::{Body, SharpEdge};
use crate::sim::form::Mark;
use crate::sim::part::Part;
use crate::sim::piece::{Contact, Dent, Piece, RESTART, Tool};

/// Places to try before giving up.
const TRIES: usize = 300;
/// A dent's standard deviation and a bead's radius are this many point spacings or more: some 40 points fall within.
const ROUND_SPACINGS: f64 = 3.5;
/// A dent's standard deviation over its depth, at least. Its flanks then slope by 22° at most.
const DENT_SD_PER_DEPTH: f64 = 1.5;
/// A dent's box goes out to this many standard deviations, where it has 4% of its depth.
const DENT_REACH: f64 = 2.5;
/// Half a burr's width, in point spacings.
const BURR_HALF_WIDTH: f64 = 1.5;
/// A burr is this many times as long as it is wide.
const BURR_ASPECT: f64 = 6.0;
/// A chip is this many times longer along its edge than across.
const CHIP_ASPECT: f64 = 1.5;
/// A lump is sunk by this share of its half width, so that it leaves no gap on a curved face.
const SUNK_SHARE: f64 = 0.15;
/// An extra hole keeps this many radii between its centre and any edge.
const HOLE_CLEARANCE: f64 = 1.3;
/// An extra hole goes through the first wall, or ends at this many radii.
const DEEPEST_HOLE: f64 = 6.0;
/// A drill starts and ends this many radii beyond the wall, to get through a curved one.
const DRILL_OVERRUN: f64 = 0.5;

pub fn dent(part: &Part, depth: f64, spacing: f64, rng: &mut ChaCha8Rng) -> Made {
    let sd = (DENT_SD_PER_DEPTH * depth).max(ROUND_SPACINGS * spacing);
    let place = on_open_face(part, DENT_REACH * sd, rng)?;
    let mark = Mark { centre: place.point, height: -depth, sd, half_length: Vec3::zeros() };
    // A thin wall bulges on its far side.
    let wall = Some(wall_thickness(part, &place)).filter(|wall| *wall < DENT_REACH * sd).unwrap_or(0.0);
    let half_height = (depth + wall) / 2.0;
    let middle = place.point - place.normal * half_height;
    let bounds = tools::cylinder(&Frame::upright(middle, &place.normal, DENT_REACH * sd, half_height)).bounds;
    Ok((Piece { dent: Some(Dent { mark, direction: Some(place.normal) }), ..part.good_piece() }, bounds))
}

pub fn spatter(part: &Part, height: f64, spacing: f64, rng: &mut ChaCha8Rng) -> Made {
    let radius = height.max(ROUND_SPACINGS * spacing);
    let place = on_open_face(part, radius, rng)?;
    let frame = Frame::upright(place.point, &place.normal, radius, height);
    Ok(with_lump(part, tools::dome(&frame, SUNK_SHARE * radius)))
}

pub fn burr(part: &Part, height: f64, spacing: f64, rng: &mut ChaCha8Rng) -> Made {
    let half_width = BURR_HALF_WIDTH * spacing;
    let sunk = SUNK_SHARE * half_width;
    for _ in 0..TRIES {
        let (point, edge) = on_exposed_edge(part, rng)?;
        let [along, inwards, normal] = edge_axes(&edge);
        let centre = point + inwards * half_width;
        let half_length = along * BURR_ASPECT * half_width;
        let footing = [centre - half_length, centre + half_length, centre + inwards * half_width];
        if footing.iter().all(|point| part.nominal.distance(point).abs() < sunk) {
            let frame = Frame { centre, axes: [half_length, inwards * half_width, normal * height] };
            return Ok(with_lump(part, tools::dome(&frame, sunk)));
        }
    }
    Err(Misfit::NoRoom)
}

pub fn chip(part: &Part, reach: f64, rng: &mut ChaCha8Rng) -> Made {
    if 2.0 * CHIP_ASPECT * reach >= part.body.bounds.size().max() {
        return Err(Misfit::NoRoom);
    }
    let (centre, edge) = on_exposed_edge(part, rng)?;
    let [along, inwards, normal] = edge_axes(&edge).map(|axis| axis * reach);
    Ok(with_cut(part, tools::ellipsoid(&Frame { centre, axes: [along * CHIP_ASPECT, inwards, normal] })))
}

pub fn extra_hole(part: &Part, diameter: f64, rng: &mut ChaCha8Rng) -> Made {
    let radius = diameter / 2.0;
    let place = on_open_face(part, HOLE_CLEARANCE * radius, rng)?;
    let depth = wall_thickness(part, &place).min(DEEPEST_HOLE * radius);
    let middle = place.point - place.normal * depth / 2.0;
    let frame = Frame::upright(middle, &place.normal, radius, depth / 2.0 + DRILL_OVERRUN * radius);
    Ok(with_cut(part, tools::cylinder(&frame)))
}

/// Zero for an open mesh.
fn wall_thickness(part: &Part, place: &Contact) -> f64 {
    let inwards = Ray::new(place.point - place.normal * RESTART, -place.normal);
    let far_side = part.body.surface.cast(&inwards, f64::INFINITY).filter(|_| part.body.is_closed);
    far_side.map_or(0.0, |foot| foot.distance)
}

fn with_lump(part: &Part, tool: Body) -> (Piece, Bounds) {
    let bounds = tool.bounds;
    (Piece { tool: Some(Tool::Lump(tool)), ..part.good_piece() }, bounds)
}

fn with_cut(part: &Part, tool: Body) -> (Piece, Bounds) {
    let whole = part.body.bounds;
    let bounds = Bounds { min: tool.bounds.min.sup(&whole.min), max: tool.bounds.max.inf(&whole.max) };
    (Piece { tool: Some(Tool::Cut(tool)), ..part.good_piece() }, bounds)
}

/// A place on the nominal with no sharp edge within `clearance`.
fn on_open_face(part: &Part, clearance: f64, rng: &mut ChaCha8Rng) -> Result<Contact, Misfit> {
    let nominal = &part.nominal;
    let is_clear = |point: &Vec3| nominal.sharp_edges().iter().all(|edge| edge.distance(point) > clearance);
    let mut places = (0..TRIES).map(|_| nominal.sampler.anywhere(rng));
    let (point, triangle) = places.find(|(point, _)| is_clear(point)).ok_or(Misfit::NoRoom)?;
    Ok(Contact { point, normal: nominal.surface.normal(triangle) })
}

/// Every mm of the nominal's exposed edges is as likely as any other.
fn on_exposed_edge(part: &Part, rng: &mut ChaCha8Rng) -> Result<(Vec3, SharpEdge), Misfit> {
    let edges = part.nominal.sharp_edges().iter().filter(|edge| edge.is_exposed);
    let mut left = rng.random::<f64>() * edges.clone().map(SharpEdge::length).sum::<f64>();
    for edge in edges {
        if left <= edge.length() {
            return Ok((edge.from.lerp(&edge.to, left / edge.length()), *edge));
        }
        left -= edge.length();
    }
    Err(Misfit::Lacks("sharp edge"))
}

/// Along the edge, into its face, and out of the face.
fn edge_axes(edge: &SharpEdge) -> [Vec3; 3] {
    let along = (edge.to - edge.from).normalize();
    [along, edge.normal.cross(&along), edge.normal]
}
