//! What its surroundings say of one point that does not plainly fit.

use super::{GRAZING, PointClass, Scene};
use crate::geometry::{Edge, PrincipalAxes, Ray, Vec3};
use crate::inspect::back_skin::THICKEST_SHEET;
use crate::inspect::placed::PlacedScan;
use crate::inspect::scanner::View;

/// A surface's points lie within this many of the grain's reaches. At 75° of incidence they are twice as far apart.
const SPARSEST: f64 = 2.2;
/// Up to this many, if they lie within 30° of their face, and are no thicker than the noise or this share of their
/// width: the scan is just sparse there.
const SPARSEST_FLAT: f64 = 6.0;
const THIN: f64 = 0.02;
const ALIGNED: f64 = 0.87;
/// A suspect forms a surface with others only if this share of its neighbours are suspects too.
const LEAST_COMPANY: f64 = 0.3;
/// It is joined to at most this many of them, picked evenly so that scan lines join too.
const MOST_LINKS: usize = 10;
/// A surface stands over a face unless they differ by more than 70°.
pub const ACROSS: f64 = 0.34;
/// Normals within 25° of one line continue each other.
pub const CONTINUES: f64 = 0.9;
/// The pixels around one, as a share of the grain's reach.
const PIXELS_AROUND: f64 = 0.8;
/// A step in depth is this many times that radius, which is steeper than a scanner can measure.
const STEP: f64 = 2.5;
/// At the edge of what was seen, the pixels around one lie to one side by this share of their radius.
const LOPSIDED: f64 = 0.15;
/// Normals within 45° of one line belong to one face, or to the two sides of a wall.
const SAME_FACE: f64 = 0.7;
/// Points lie all round a place if their mean is within this share of their distance from it.
const ALL_ROUND: f64 = 0.55;
/// A sheet's cut edge leans up to 30° from square.
const EDGE_LEAN: f64 = 0.6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SuspectKind {
    /// Nothing that the nominal speaks of: in an ignored region, or on a sheet's cut edge.
    Excused,
    /// It has flown off an edge.
    Flying,
    /// It forms no surface with other suspects.
    Lone,
    Coherent,
}

pub struct Suspect {
    pub index: usize,
    pub kind: SuspectKind,
    /// Of its own surface, in the nominal's frame and of either sign.
    pub normal: Vec3,
    /// Neighbouring suspects, if it is coherent.
    pub links: Vec<u32>,
    pub touches_piece: bool,
    /// It lies across its own face, and carries on a neighbouring one that the scan shows.
    pub continues_face: bool,
    pub stands_over_face: bool,
    pub is_inside: bool,
}

pub struct Examiner<'a> {
    pub placed: &'a PlacedScan<'a>,
    pub scene: &'a Scene<'a>,
    /// After the first look.
    pub classes: &'a [PointClass],
}

impl Examiner<'_> {
    pub fn survey(&self, index: usize) -> Suspect {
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
        } else if self.is_flying(index) {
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

    /// A nominal that is one face of a sheet lacks the cut edge, which hangs behind its rim.
    fn is_cut_edge(&self, index: usize) -> bool {
        let placed = self.placed;
        let offset = self.placed.offset(index);
        let towards = |view: View| placed.alignment.pose.rotation * view.towards(&placed.scan.points[index]);
        let is_scanned_from_back = placed.view.is_some_and(|view| towards(view).dot(&placed.side(index)) < 0.0);
        let depth = if is_scanned_from_back { offset.height } else { -offset.height };
        // Where only the outline holds the pose, that is known only to the scan's resolution.
        let slack = placed.limits.edge();
        let is_face_unseen = placed.view.is_some() && placed.side(index).dot(&placed.face_normal(index)) < GRAZING;
        let least = if is_face_unseen { -2.0 * slack } else { placed.limits.noise };
        let aside = EDGE_LEAN * depth.max(0.0) + slack;
        (least..THICKEST_SHEET * placed.nominal.size).contains(&depth)
            && offset.overhang <= aside
            && placed.nominal.rim.is_within(&placed.foot(index), aside - slack / 2.0)
    }

    /// A flying pixel lies along its ray somewhere behind an edge. A burr lies in front of it.
    fn is_flying(&self, index: usize) -> bool {
        let placed = self.placed;
        let Some(view) = &placed.view else { return false };
        let point = placed.scan.points[index];
        let towards = view.towards(&point);
        let radius = PIXELS_AROUND * placed.limits.sampling.reach;
        let around = placed.tree.along(&Ray::new(point + towards * placed.nominal.size, -towards), radius);
        let offsets = || around.iter().map(|&other| placed.scan.points[other] - point);
        if offsets().any(|offset| offset.dot(&towards) > STEP * radius) {
            return true;
        }
        let level = offsets().filter(|offset| offset.dot(&towards) > -STEP * radius);
        let aside = level.clone().sum::<Vec3>().cross(&towards).norm() / level.count() as f64;
        let is_behind =
            |&other: &usize| self.is_plain(other) && (placed.scan.points[other] - point).dot(&towards) > 0.0;
        aside > LOPSIDED * radius && around.iter().any(is_behind)
    }

    fn look_around(&self, suspect: &mut Suspect) {
        let placed = self.placed;
        let index = suspect.index;
        let sampling = self.placed.limits.sampling;
        let near = placed.tree.nearest(&placed.scan.points[index], sampling.neighbours + 1);
        let reach = near.last().map_or(0.0, |(_, distance)| *distance);
        let shape = PrincipalAxes::of(near.iter().map(|(other, _)| &placed.scan.points[*other]));
        let others = || near.iter().map(|(other, _)| *other).filter(|&other| other != index);
        let company = Vec::from_iter(others().filter(|&other| self.classes[other] == PointClass::Unexplained));

        let foot = &placed.feet[index];
        suspect.normal = placed.alignment.pose.rotation * shape.axes[2];
        let squareness = suspect.normal.dot(&(placed.point(index) - placed.foot(index))).abs() / foot.distance.abs();
        // A lowered or chipped rim is a surface of its own, and lies along the sheet.
        let is_own_surface =
            squareness > ALIGNED && company.len() as f64 >= (1.0 - LEAST_COMPANY) * sampling.neighbours as f64;
        let is_clear_of_rim = || !placed.nominal.rim.is_within(&placed.foot(index), placed.limits.edge() / 2.0);
        if !(is_own_surface && is_clear_of_rim()) && self.is_cut_edge(index) {
            suspect.kind = SuspectKind::Excused;
            return;
        }
        suspect.is_inside = foot.edge == Edge::Smooth && foot.distance < -placed.limits.noise;
        let is_flat = foot.edge == Edge::Smooth
            && squareness > ALIGNED
            && shape.spread[2] < placed.limits.noise.max(THIN * shape.spread[1]);
        let is_dense = reach <= sampling.reach * if is_flat { SPARSEST_FLAT } else { SPARSEST };
        let is_edge_on = placed.view.is_some() && shape.axes[2].dot(&placed.scan.side(index)).abs() < GRAZING;
        if !is_dense || is_edge_on || (company.len() as f64) < LEAST_COMPANY * sampling.neighbours as f64 {
            return;
        }
        suspect.kind = SuspectKind::Coherent;
        suspect.links =
            crate::geometry::evenly_spaced(company.len(), MOST_LINKS).map(|rank| company[rank] as u32).collect();
        suspect.touches_piece = others().any(|other| self.is_plain(other));
        suspect.stands_over_face = squareness > ACROSS
            && !placed.faces_away(index)
            && placed.offset(index).overhang <= placed.limits.edge()
            && placed.incidence(index).is_none_or(|cosine| cosine >= GRAZING);
        let continues =
            |other: usize| self.is_plain(other) && placed.face_normal(other).dot(&suspect.normal).abs() > CONTINUES;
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

    fn is_in_the_open(&self, index: usize) -> bool {
        let placed = self.placed;
        let nominal = self.placed.nominal;
        let sampling = self.placed.limits.sampling;
        let foot = placed.foot(index);
        let normal = placed.face_normal(index);
        let face = nominal.atlas.face_of(placed.feet[index].triangle as usize);
        let is_near_edge = nominal.rim.is_within(&foot, sampling.resolution())
            || face.is_none_or(|face| nominal.meets_other_face(&foot, &normal, face, sampling.resolution()));
        if is_near_edge || placed.faces_away(index) || placed.incidence(index).is_some_and(|cosine| cosine < GRAZING) {
            return false;
        }
        let near = placed.tree.nearest(&placed.in_scan(&foot), 2 * sampling.neighbours);
        let shows_face = |(other, distance): &&(usize, f64)| {
            *distance <= SPARSEST * sampling.reach
                && self.classes[*other] != PointClass::Background
                && placed.face_normal(*other).dot(&normal).abs() > SAME_FACE
        };
        let shown = Vec::from_iter(near.iter().filter(shows_face));
        // They must lie all round the place, or it is in a shadow beside them.
        let mean_offset = shown.iter().map(|(other, _)| placed.point(*other) - foot).sum::<Vec3>() / shown.len() as f64;
        let mean_distance = shown.iter().map(|(_, distance)| distance).sum::<f64>() / shown.len() as f64;
        shown.len() >= sampling.neighbours && mean_offset.cross(&normal).norm() < ALL_ROUND * mean_distance
    }
}
