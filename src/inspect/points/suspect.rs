//! Examines the surroundings of a suspect: a point that does not plainly fit.

use super::{GRAZING_COSINE, PointClass, Scene};
use crate::geometry::{Edge, PrincipalAxes, Ray, Vec3, evenly_spaced};
use crate::inspect::back_skin::THICKEST_SHEET;
use crate::inspect::placed::PlacedScan;
use crate::inspect::scanner::View;

/// A surface's neighbours lie within this many of the sampling's reaches. At 75° of incidence they are twice as far
/// apart as usual.
const SPARSEST: f64 = 2.2;
/// They may lie this many reaches off if they are flat and parallel to their face: the scan is just sparse there.
const SPARSEST_FLAT: f64 = 6.0;
/// Points are flat if they are no thicker than the noise, or than this share of their width.
const FLAT_THICKNESS: f64 = 0.02;
/// They are parallel to their face within 30°.
const PARALLEL_COSINE: f64 = 0.87;
/// A suspect forms a surface with others only if this share of its neighbours are suspects too.
const LEAST_COMPANY: f64 = 0.3;
/// A suspect is joined to at most this many others, picked evenly so that scan lines join too.
const MOST_LINKS: usize = 10;
/// A surface stands over a face unless they differ by more than 70°.
pub const OVER_FACE_COSINE: f64 = 0.34;
/// Surfaces continue each other if their normals are within 25° of one line.
pub const CONTINUES_COSINE: f64 = 0.9;
/// The pixels around a point lie within this share of the sampling's reach from its ray.
const PIXELS_AROUND: f64 = 0.8;
/// A step in depth is this many times that radius, which is steeper than a scanner can measure.
const DEPTH_STEP: f64 = 2.5;
/// A pit's floor has this many points at one depth. Spikes from glare have each their own.
const LEAST_FLOOR: usize = 5;
/// At the edge of what was seen, the mean of the pixels around a point is off centre by this share of their radius.
const LOPSIDED: f64 = 0.15;
/// Normals within 45° of one line belong to one face, or to the two sides of a wall.
const SAME_FACE_COSINE: f64 = 0.7;
/// Points lie all round a place if their mean is within this share of their distance from it.
const ALL_ROUND: f64 = 0.55;
/// The tangent of the angle by which a sheet's cut edge may lean from square: about 30°.
const EDGE_LEAN: f64 = 0.6;
/// If the sheet's face was not seen, its cut edge may start this many times the edge limit in front of it.
const UNSEEN_FACE_SLACKS: f64 = 2.0;
/// Whether a place is in the open is decided on this many times the sampling's neighbours.
const OPEN_NEIGHBOURHOODS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SuspectKind {
    /// Nothing that the nominal speaks of: in an ignored region, or on a sheet's cut edge.
    Excused,
    /// It has flown off an edge.
    Flying,
    /// It forms no surface with other suspects.
    Lone,
    /// It forms a surface with other suspects.
    Coherent,
}

pub struct Suspect {
    pub index: usize,
    pub kind: SuspectKind,
    /// The normal of its own surface, in the nominal's frame and of either sign.
    pub normal: Vec3,
    /// Neighbouring suspects, if it is coherent.
    pub links: Vec<u32>,
    /// One of its neighbours is plainly on the surface.
    pub touches_piece: bool,
    /// It lies across its own face, and continues a neighbouring one that the scan shows.
    pub continues_face: bool,
    /// Its surface lies over a face and along it, so the map can take it as a deviation.
    pub stands_over_face: bool,
    /// It lies within the nominal's material.
    pub is_inside: bool,
}

pub struct Examiner<'a> {
    pub placed: &'a PlacedScan<'a>,
    pub scene: &'a Scene<'a>,
    /// The classes after the first look.
    pub classes: &'a [PointClass],
}

impl Examiner<'_> {
    pub fn examine(&self, index: usize) -> Suspect {
        let mut suspect = Suspect {
            index,
            kind: SuspectKind::Lone,
            normal: Vec3::zeros(),
            links: Vec::new(),
            touches_piece: false,
            continues_face: false,
            stands_over_face: false,
            is_inside: false,
        };
        if self.is_in_ignored_region(index) {
            suspect.kind = SuspectKind::Excused;
        } else if self.is_flying(index) && !self.is_on_a_pits_floor(index) {
            suspect.kind = SuspectKind::Flying;
        } else {
            self.look_around(&mut suspect);
        }
        suspect
    }

    pub fn is_plain(&self, index: usize) -> bool {
        self.classes[index] == PointClass::Plain
    }

    fn is_in_ignored_region(&self, index: usize) -> bool {
        let placed = self.placed;
        placed.nominal.atlas.node_at(&placed.feet[index]).is_some_and(|node| self.scene.applied.in_ignored_region[node])
    }

    /// Whether a point is on a sheet's cut edge. A nominal that is one face of a sheet lacks that edge, which hangs
    /// behind its rim.
    fn is_cut_edge(&self, index: usize) -> bool {
        let placed = self.placed;
        let offset = self.placed.offset(index);
        let towards = |view: View| placed.alignment.pose.rotation * view.towards(&placed.scan.points[index]);
        let is_scanned_from_back = placed.view.is_some_and(|view| towards(view).dot(&placed.side(index)) < 0.0);
        let depth = if is_scanned_from_back { offset.height } else { -offset.height };
        // Where only the outline holds the pose, that is known only to the scan's resolution.
        let slack = placed.limits.edge();
        let is_face_unseen =
            placed.view.is_some() && placed.side(index).dot(&placed.face_normal(index)) < GRAZING_COSINE;
        let least = if is_face_unseen { -UNSEEN_FACE_SLACKS * slack } else { placed.limits.noise };
        let aside = EDGE_LEAN * depth.max(0.0) + slack;
        (least..THICKEST_SHEET * placed.nominal.size).contains(&depth)
            && offset.overhang <= aside
            && placed.nominal.rim.is_within(&placed.foot(index), aside - slack / 2.0)
    }

    /// Whether a point is a flying pixel, which lies along its ray somewhere behind an edge. A burr lies in front of
    /// it.
    fn is_flying(&self, index: usize) -> bool {
        let placed = self.placed;
        let Some(view) = &placed.view else { return false };
        let point = placed.scan.points[index];
        let towards = view.towards(&point);
        let radius = PIXELS_AROUND * placed.limits.sampling.reach;
        let around = placed.tree.along(&Ray::new(point + towards * placed.nominal.size, -towards), radius);
        let offsets = || around.iter().map(|&other| placed.scan.points[other] - point);
        if offsets().any(|offset| offset.dot(&towards) > DEPTH_STEP * radius) {
            return true;
        }
        let level = offsets().filter(|offset| offset.dot(&towards) > -DEPTH_STEP * radius);
        let aside = level.clone().sum::<Vec3>().cross(&towards).norm() / level.count() as f64;
        let is_behind =
            |&other: &usize| self.is_plain(other) && (placed.scan.points[other] - point).dot(&towards) > 0.0;
        aside > LOPSIDED * radius && around.iter().any(is_behind)
    }

    /// The whole floor of a narrow pit lies behind an edge. But its points are level, and where material should be.
    fn is_on_a_pits_floor(&self, index: usize) -> bool {
        let placed = self.placed;
        let depth = -placed.feet[index].distance;
        let is_level = |(other, distance): &&(usize, f64)| {
            *distance <= placed.limits.sampling.reach
                && (placed.feet[*other].distance + depth).abs() < placed.limits.noise
        };
        let near = || placed.tree.nearest(&placed.scan.points[index], placed.limits.sampling.neighbours);
        depth > placed.limits.noise
            && near().iter().filter(is_level).count() >= LEAST_FLOOR
            && self.is_in_the_open(index)
    }

    /// Fills in what the suspect's nearest neighbours show.
    fn look_around(&self, suspect: &mut Suspect) {
        let placed = self.placed;
        let index = suspect.index;
        let sampling = self.placed.limits.sampling;
        let near = placed.tree.nearest(&placed.scan.points[index], sampling.neighbours + 1);
        let reach = near.last().map_or(0.0, |(_, distance)| *distance);
        let principal = PrincipalAxes::of(near.iter().map(|(other, _)| &placed.scan.points[*other]));
        let others = || near.iter().map(|(other, _)| *other).filter(|&other| other != index);
        let company = Vec::from_iter(others().filter(|&other| self.classes[other] == PointClass::Unexplained));

        let foot = &placed.feet[index];
        suspect.normal = placed.alignment.pose.rotation * principal.axes[2];
        let squareness = suspect.normal.dot(&(placed.point(index) - placed.foot(index))).abs() / foot.distance.abs();
        // A lowered or chipped rim is a surface of its own, and lies along the sheet.
        let is_own_surface =
            squareness > PARALLEL_COSINE && company.len() as f64 >= (1.0 - LEAST_COMPANY) * sampling.neighbours as f64;
        let is_clear_of_rim = || !placed.nominal.rim.is_within(&placed.foot(index), placed.limits.edge() / 2.0);
        if !(is_own_surface && is_clear_of_rim()) && self.is_cut_edge(index) {
            suspect.kind = SuspectKind::Excused;
            return;
        }
        suspect.is_inside = foot.edge == Edge::Smooth && foot.distance < -placed.limits.noise;
        let is_flat = foot.edge == Edge::Smooth
            && squareness > PARALLEL_COSINE
            && principal.spread[2] < placed.limits.noise.max(FLAT_THICKNESS * principal.spread[1]);
        let is_dense = reach <= sampling.reach * if is_flat { SPARSEST_FLAT } else { SPARSEST };
        let is_edge_on =
            placed.view.is_some() && principal.axes[2].dot(&placed.scan.side(index)).abs() < GRAZING_COSINE;
        if !is_dense || is_edge_on || (company.len() as f64) < LEAST_COMPANY * sampling.neighbours as f64 {
            return;
        }
        suspect.kind = SuspectKind::Coherent;
        suspect.links = evenly_spaced(company.len(), MOST_LINKS).map(|rank| company[rank] as u32).collect();
        suspect.touches_piece = others().any(|other| self.is_plain(other));
        suspect.stands_over_face = squareness > OVER_FACE_COSINE
            && !placed.faces_away(index)
            && placed.offset(index).overhang <= placed.limits.edge()
            && placed.incidence(index).is_none_or(|cosine| cosine >= GRAZING_COSINE);
        let continues = |other: usize| {
            self.is_plain(other) && placed.face_normal(other).dot(&suspect.normal).abs() > CONTINUES_COSINE
        };
        suspect.continues_face = !suspect.stands_over_face && others().any(continues);
    }

    /// The class of a suspect that is in no group.
    ///
    /// In a sparse scan a deep dent may hold only three points. So a lone point in the open of a well-seen face goes on
    /// to the map, which drops it unless the points around it on that face back it up.
    pub fn class_alone(&self, suspect: &Suspect) -> PointClass {
        let placed = self.placed;
        let is_near = placed.feet[suspect.index].distance.abs() <= placed.limits.band;
        // Without rays nothing marks a point as flying, so one that is near or has company is believed at an edge too.
        let is_credible =
            placed.view.is_none() && (is_near || suspect.stands_over_face) && !placed.faces_away(suspect.index);
        match suspect.kind {
            SuspectKind::Excused => PointClass::Background,
            SuspectKind::Lone | SuspectKind::Coherent if is_credible || self.is_in_the_open(suspect.index) => {
                PointClass::Departing
            }
            _ => PointClass::Artefact,
        }
    }

    /// Whether a point's foot lies away from every edge, on a face that the scan shows all round it.
    fn is_in_the_open(&self, index: usize) -> bool {
        let placed = self.placed;
        let nominal = self.placed.nominal;
        let sampling = self.placed.limits.sampling;
        let foot = placed.foot(index);
        let normal = placed.face_normal(index);
        let face = nominal.atlas.face_of(placed.feet[index].triangle as usize);
        let is_near_edge = nominal.rim.is_within(&foot, sampling.resolution())
            || face.is_none_or(|face| nominal.meets_other_face(&foot, &normal, face, sampling.resolution()));
        if is_near_edge
            || placed.faces_away(index)
            || placed.incidence(index).is_some_and(|cosine| cosine < GRAZING_COSINE)
        {
            return false;
        }
        let near = placed.tree.nearest(&placed.in_scan(&foot), OPEN_NEIGHBOURHOODS * sampling.neighbours);
        let shows_face = |(other, distance): &&(usize, f64)| {
            *distance <= SPARSEST * sampling.reach
                && self.classes[*other] != PointClass::Background
                && placed.face_normal(*other).dot(&normal).abs() > SAME_FACE_COSINE
        };
        let shown = Vec::from_iter(near.iter().filter(shows_face));
        // They must lie all round the place, or it is in a shadow beside them.
        let mean_offset = shown.iter().map(|(other, _)| placed.point(*other) - foot).sum::<Vec3>() / shown.len() as f64;
        let mean_distance = shown.iter().map(|(_, distance)| distance).sum::<f64>() / shown.len() as f64;
        shown.len() >= sampling.neighbours && mean_offset.cross(&normal).norm() < ALL_ROUND * mean_distance
    }
}
