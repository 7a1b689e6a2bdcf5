//! Sorts one face's facets into cylinders, cones, spheres and planes.
//!
//! From a few facets side by side, each form is fitted and then grown over the facets whose anchors lie on it. The one
//! that covers most wins. What is left over is planes, unless it is the facets of a free-form surface.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::PI;
use std::mem::discriminant;

use super::facets::Facet;
use super::{Feature, precision};
use crate::geometry::primitive::{Change, Form, Freedom, Primitive};
use crate::geometry::statistics::median;
use crate::geometry::{Vec3, evenly_spaced, frame_at};
use crate::inspect::Nominal;
use crate::inspect::features::FeatureKind;

/// A seed has this many anchors, which is well over a form's parameters. A fillet may have only enough for a cylinder.
const CYLINDER_ANCHORS: usize = 8;
const SEED_ANCHORS: usize = 12;
/// A form is fitted to at most this many anchors.
const FITTED_ANCHORS: usize = 300;
/// A form with more parameters must cover this many times the area. Any two rings lie on a cone and on a sphere too.
const SIMPLER_FAVOUR: f64 = 1.05;
/// A facet may lean from the surface by this many times as much as those of the seed, so that a flat on a shaft stays
/// out.
const LEAN_FACTOR: f64 = 3.0;
/// In radians: it may always lean by 3°, and never by more than 25°.
const LEANS: std::ops::RangeInclusive<f64> = 0.05..=0.44;
/// A curved feature turns through at least 25°. Any smooth surface is a cylinder over less.
const LEAST_TURN: f64 = 0.44;
/// No facet is over this share of a curved feature. A plane with a round fillet's first row would pass for a flat cone.
const LARGEST_FACET: f64 = 0.5;
/// The last fit leaves out the anchors that lie over this many times as far off as most, which are a tangent
/// neighbour's.
const STRAY_ANCHOR: f64 = 4.0;
/// A corner within this many times the precision of a cone's axis is its apex.
const APEX_PRECISIONS: f64 = 30.0;
/// What is under this share of the nominal's size each way is a mesher's sliver; or, without creases, a piece of a
/// blend.
const LEAST_CREASED: f64 = 0.0005;
const LEAST_BLENDED: f64 = 0.004;
/// The rows of a torus and the facets of a free-form surface lie beside others like them, whose widths are within this
/// factor of their own.
const ALIKE_WIDTHS: f64 = 3.0;
/// They do so along more than this share of their borders.
const MOST_BESIDE_ALIKE: f64 = 0.4;
/// A region is a narrow band if its area is under this share of its perimeter squared: a ring that is at most about two
/// thirds as long as its radius. Half of a ball has 0.16.
const BAND_SLENDERNESS: f64 = 0.027;
/// A mesher cuts no facet of a curved surface into this many triangles.
const LEAST_FLAT_TRIANGLES: usize = 40;

/// Some facets that lie on one primitive.
struct Region {
    shape: Primitive,
    facets: BTreeSet<usize>,
}

struct Face<'a> {
    nominal: &'a Nominal,
    facets: &'a [Facet],
    /// The region that has each facet.
    owners: Vec<Option<usize>>,
}

pub fn features_of(nominal: &Nominal, facets: &[Facet]) -> Vec<Feature> {
    let mut face = Face { nominal, facets, owners: vec![None; facets.len()] };
    let mut regions: Vec<Region> = Vec::new();
    let mut is_tried = vec![false; facets.len()];
    for seed in 0..facets.len() {
        if is_tried[seed] || face.owners[seed].is_some() {
            continue;
        }
        let Some(region) = face.best_region(seed) else { continue };
        region.facets.iter().for_each(|&facet| is_tried[facet] = true);
        if face.turn_of(&region) >= LEAST_TURN {
            region.facets.iter().for_each(|&facet| face.owners[facet] = Some(regions.len()));
            regions.push(face.refined(region));
        }
    }
    for (index, facet) in facets.iter().enumerate() {
        if face.owners[index].is_none() {
            face.owners[index] = Some(regions.len());
            let shape = Primitive { frame: frame_at(&facet.centre, &facet.normal), form: Form::Plane };
            regions.push(Region { shape, facets: [index].into() });
        }
    }
    let widths = Vec::from_iter(regions.iter().map(|region| face.width(region)));
    let is_whole = |index: &usize| !face.is_a_row_of_something(*index, &regions, &widths);
    (0..regions.len()).filter(is_whole).map(|index| face.feature(&regions[index])).collect()
}

/// A cylinder's axis could point either way, and a list reads better if like holes agree. A cone's points to its wide
/// end.
fn upright(mut shape: Primitive) -> Primitive {
    let axis = shape.axis();
    let turns = match &mut shape.form {
        Form::Cylinder { .. } => axis[axis.iamax()] < 0.0,
        Form::Cone { half_angle, .. } => {
            let widens = *half_angle > 0.0;
            *half_angle = half_angle.abs();
            !widens
        }
        _ => false,
    };
    if turns { Primitive { frame: frame_at(&shape.origin(), &-axis), ..shape } } else { shape }
}

impl Face<'_> {
    fn vertex(&self, vertex: u32) -> Vec3 {
        self.nominal.mesh().vertices[vertex as usize]
    }

    fn area(&self, region: &Region) -> f64 {
        region.facets.iter().map(|&facet| self.facets[facet].area).sum()
    }

    fn anchors(&self, facets: &BTreeSet<usize>) -> Vec<Vec3> {
        let all = BTreeSet::from_iter(facets.iter().flat_map(|&facet| &self.facets[facet].anchors));
        let all = Vec::from_iter(all);
        evenly_spaced(all.len(), FITTED_ANCHORS).map(|rank| self.vertex(*all[rank])).collect()
    }

    fn free_neighbours(&self, facet: usize) -> impl Iterator<Item = usize> {
        self.facets[facet].neighbours.keys().copied().filter(|&other| self.owners[other].is_none())
    }

    /// Facets around the seed with this many anchors. Those of a like size come first, so that a fillet's stay
    /// together.
    fn patch(&self, seed: usize, anchors: usize) -> Option<BTreeSet<usize>> {
        let mut in_order = vec![seed];
        let mut patch = BTreeSet::from([seed]);
        while self.anchors(&patch).len() < anchors {
            let around = in_order.iter().flat_map(|&facet| self.free_neighbours(facet));
            let doublings = |facet: &usize| (self.facets[*facet].area / self.facets[seed].area).log2().abs() as u32;
            let next = around.filter(|facet| !patch.contains(facet)).min_by_key(doublings)?;
            in_order.push(next);
            patch.insert(next);
        }
        Some(patch)
    }

    fn best_region(&self, seed: usize) -> Option<Region> {
        type Guess = fn(&[Vec3], &[Vec3]) -> Option<Primitive>;
        let guesses: [(usize, Guess); 4] = [
            (CYLINDER_ANCHORS, Primitive::cylinder_through),
            (SEED_ANCHORS, Primitive::cylinder_through),
            (SEED_ANCHORS, Primitive::cone_through),
            (SEED_ANCHORS, |points, _| Primitive::sphere_through(points)),
        ];
        let region_of = |(anchors, guess): (usize, Guess)| {
            let facets = self.patch(seed, anchors)?;
            let normals = Vec::from_iter(facets.iter().map(|&facet| self.facets[facet].normal));
            let shape = self.fitted(guess(&self.anchors(&facets), &normals)?, &facets)?;
            let region = self.grown(Region { shape, facets })?;
            let largest = region.facets.iter().map(|&facet| self.facets[facet].area).fold(0.0, f64::max);
            (largest <= LARGEST_FACET * self.area(&region)).then_some(region)
        };
        let better = |best: Region, other: Region| {
            if self.area(&other) > SIMPLER_FAVOUR * self.area(&best) { other } else { best }
        };
        guesses.into_iter().filter_map(region_of).reduce(better)
    }

    /// None unless all the anchors lie on it.
    fn fitted(&self, start: Primitive, facets: &BTreeSet<usize>) -> Option<Primitive> {
        let anchors = self.anchors(facets);
        let holds = |shape: &Primitive| anchors.iter().all(|at| shape.distance(at).abs() <= precision(self.nominal));
        start.fitted(Freedom::of(start.form), &anchors).filter(holds)
    }

    fn refined(&self, mut region: Region) -> Region {
        const ROUNDS: usize = 3;
        let anchors = self.anchors(&region.facets);
        for _ in 0..ROUNDS {
            let misfit = |at: &Vec3| region.shape.distance(at).abs();
            let most = STRAY_ANCHOR * median(&mut Vec::from_iter(anchors.iter().map(misfit)));
            let own = Vec::from_iter(anchors.iter().copied().filter(|at| misfit(at) <= most));
            let holds =
                |shape: &Primitive| anchors.iter().all(|at| shape.distance(at).abs() <= 2.0 * precision(self.nominal));
            let shape = region.shape.fitted(Freedom::of(region.shape.form), &own).filter(holds);
            region.shape = shape.unwrap_or(region.shape);
        }
        region
    }

    /// The largest angle between a facet and the surface at its corners. A cone has no normal at its apex.
    fn lean(&self, shape: &Primitive, facet: usize) -> f64 {
        let Facet { normal, corners, .. } = &self.facets[facet];
        let is_apex = |at: &Vec3| {
            matches!(shape.form, Form::Cone { .. })
                && shape.local(at).xy().norm() < APEX_PRECISIONS * precision(self.nominal)
        };
        let corners = corners.iter().map(|&corner| self.vertex(corner)).filter(|at| !is_apex(at));
        let cosines = corners.map(|at| shape.normal(&at).dot(normal).abs());
        cosines.fold(1.0, f64::min).acos()
    }

    /// None if the seed's own facets do not follow the shape.
    fn grown(&self, mut region: Region) -> Option<Region> {
        let mut leans = Vec::from_iter(region.facets.iter().map(|&facet| self.lean(&region.shape, facet)));
        let most_lean = (LEAN_FACTOR * median(&mut leans)).clamp(*LEANS.start(), *LEANS.end());
        if leans.iter().any(|lean| *lean > most_lean) {
            return None;
        }
        loop {
            let is_on = |facet: usize| {
                let is_near =
                    |&anchor: &u32| region.shape.distance(&self.vertex(anchor)).abs() <= precision(self.nominal);
                self.facets[facet].anchors.iter().all(is_near) && self.lean(&region.shape, facet) <= most_lean
            };
            let mut facets = region.facets.clone();
            let mut waiting = Vec::from_iter(facets.iter().copied());
            while let Some(facet) = waiting.pop() {
                let joining = Vec::from_iter(
                    self.free_neighbours(facet).filter(|other| !facets.contains(other) && is_on(*other)),
                );
                facets.extend(&joining);
                waiting.extend(joining);
            }
            // The wider arc gives a truer fit, which may reach further still.
            match (facets.len() > region.facets.len()).then(|| self.fitted(region.shape, &facets)) {
                Some(Some(shape)) => region = Region { shape, facets },
                Some(None) => return Some(Region { facets, ..region }),
                None => return Some(region),
            }
        }
    }

    /// About the largest angle between two of its normals. A flat cone's counts about its axis.
    fn turn_of(&self, region: &Region) -> f64 {
        let way = |facet: &usize| match region.shape.form {
            Form::Cone { .. } => region.shape.local(&self.facets[*facet].centre).xy().push(0.0),
            _ => self.facets[*facet].normal,
        };
        let farthest_from =
            |from: Vec3| region.facets.iter().map(way).max_by(|a, b| a.angle(&from).total_cmp(&b.angle(&from)));
        let one_end = region.facets.first().map(way).and_then(farthest_from).unwrap_or_default();
        farthest_from(one_end).map_or(0.0, |other_end| other_end.angle(&one_end))
    }

    /// The length of its border, and of its border with each region that it meets without a crease.
    fn borders(&self, region: &Region) -> (f64, BTreeMap<usize, f64>) {
        let mut perimeter = 0.0;
        let mut shared = BTreeMap::new();
        for facet in region.facets.iter().map(|&facet| &self.facets[facet]) {
            perimeter += facet.perimeter;
            for (other, length) in &facet.neighbours {
                if region.facets.contains(other) {
                    perimeter -= length;
                } else if let Some(owner) = self.owners[*other] {
                    *shared.entry(owner).or_default() += length;
                }
            }
        }
        (perimeter, shared)
    }

    fn width(&self, region: &Region) -> f64 {
        self.area(region) / self.borders(region).0.max(precision(self.nominal))
    }

    fn is_a_row_of_something(&self, index: usize, regions: &[Region], widths: &[f64]) -> bool {
        let region = &regions[index];
        let is_plane = region.shape.form == Form::Plane;
        let triangles: usize = region.facets.iter().map(|&facet| self.facets[facet].triangles.len()).sum();
        // A short stretch of a torus's row fits a cylinder as well as a cone, and may lie among single facets.
        // A ring around its tube fits a cylinder as well as a sphere.
        let is_a_band = widths[index].powi(2) < BAND_SLENDERNESS * self.area(region);
        let is_a_stretch = !is_plane && (is_a_band || self.turn_of(region) < PI / 2.0);
        let is_alike = |other: usize| {
            let form = regions[other].shape.form;
            let is_curved = form != Form::Plane || self.area(&regions[other]) < self.area(region) / ALIKE_WIDTHS;
            (discriminant(&form) == discriminant(&region.shape.form) || (is_a_stretch && is_curved))
                && (widths[other] / widths[index]).ln().abs() < ALIKE_WIDTHS.ln()
        };
        let (perimeter, shared) = self.borders(region);
        let beside_alike: f64 = shared.iter().filter(|(other, _)| is_alike(**other)).map(|(_, length)| length).sum();
        let blends_in = shared.values().sum::<f64>() > MOST_BESIDE_ALIKE * perimeter;
        let is_speck =
            self.area(region).sqrt() < self.nominal.size * if blends_in { LEAST_BLENDED } else { LEAST_CREASED };
        let is_flat = is_plane && triangles >= LEAST_FLAT_TRIANGLES;
        (beside_alike > MOST_BESIDE_ALIKE * perimeter || is_speck) && !is_flat
    }

    fn feature(&self, region: &Region) -> Feature {
        let mesh = self.nominal.mesh();
        let mut triangles =
            Vec::from_iter(region.facets.iter().flat_map(|&facet| &self.facets[facet].triangles).copied());
        triangles.sort_unstable();
        let heights = triangles.iter().flat_map(|&triangle| mesh.corners(triangle)).map(|at| region.shape.local(&at).z);
        let low = heights.clone().fold(f64::MAX, f64::min);
        let high = heights.fold(f64::MIN, f64::max);
        let middle = low.midpoint(high);
        let (kind, recentring) = match region.shape.form {
            Form::Cylinder { .. } => (FeatureKind::Cylinder, Change::ith(2, middle)),
            Form::Cone { half_angle, .. } => {
                (FeatureKind::Cone, Change::from([0.0, 0.0, middle, 0.0, 0.0, 0.0, middle * half_angle.tan(), 0.0]))
            }
            Form::Sphere { .. } => (FeatureKind::Sphere, Change::zeros()),
            _ => (FeatureKind::Plane, Change::zeros()),
        };
        let shape = upright(region.shape.changed(&recentring));
        let facing = |&facet: &usize| shape.normal(&self.facets[facet].centre).dot(&self.facets[facet].normal);
        Feature {
            kind,
            shape,
            is_hollow: region.facets.iter().map(facing).sum::<f64>() < 0.0,
            length: high - low,
            place: shape.closest(&self.inner_place(&triangles).unwrap_or_else(|| mesh.centroid(triangles[0]))),
            area: self.area(region),
            triangles,
            outline: Vec::new(),
        }
    }

    /// Of some triangles' centroids, the one that lies furthest from any other surface.
    fn inner_place(&self, triangles: &[usize]) -> Option<Vec3> {
        const TRIED: usize = 24;
        let surface = &self.nominal.surface;
        let is_foreign = |triangle: usize| triangles.binary_search(&triangle).is_err();
        let with_room = |rank: usize| {
            let place = surface.mesh().centroid(triangles[rank]);
            Some((surface.closest_where(&place, None, self.nominal.size, is_foreign)?.distance.abs(), place))
        };
        let places = evenly_spaced(triangles.len(), TRIED).filter_map(with_room);
        places.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, place)| place)
    }
}
