//! Decides whether a group of suspects belongs to the piece.

use super::PointClass;
use super::suspect::{CONTINUES_COSINE, Examiner, Suspect};
use crate::geometry::{Edge, evenly_spaced};
use crate::inspect::back_skin::THICKEST_SHEET;
use crate::inspect::flaw::{Doubt, spans_opening};

/// A group's shares are taken over this many of its points.
const SAMPLED_POINTS: usize = 200;
/// A group touches the piece, or continues one of its faces, if this many of its points do.
const LEAST_CONTACT: usize = 3;
/// A group mostly does something if more than this share of its points do.
const CLEAR_MAJORITY: f64 = 0.6;
/// Nothing beyond this share of the nominal's size is a deviation of this part.
const DISTANT: f64 = 0.15;
/// What stands on the table and reaches out by this share of the nominal's size could be a fixture.
const BULKY: f64 = 0.04;
/// The face under a point is sought among this many points nearest its foot.
const POINTS_UNDER: usize = 3;
/// A pin's shadow lies within this many of the sampling's resolutions from its foot.
const PIN_RESOLUTIONS: f64 = 3.0;
/// A point stands on a table if it is within this many of the sampling's reaches above it.
const ON_TABLE_REACHES: f64 = 2.0;

/// What a group of suspects is a part of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Piece,
    /// It touches the piece, but may be something else.
    Doubtful(Doubt),
    /// Another object.
    Apart,
    /// A part of the piece that the nominal leaves out, such as the back of a sheet.
    Unmodelled,
}

impl Origin {
    pub fn class_of(self, member: &Suspect) -> PointClass {
        match self {
            Self::Piece if member.stands_over_face => PointClass::Departing,
            Self::Piece | Self::Doubtful(_) => PointClass::Unexplained,
            Self::Apart | Self::Unmodelled => PointClass::Background,
        }
    }
}

/// Suspects that form one surface.
pub struct Group<'a> {
    pub examiner: &'a Examiner<'a>,
    pub members: Vec<&'a Suspect>,
}

impl Group<'_> {
    /// Applies the tests in order, and the first that holds decides.
    pub fn origin(&self) -> Origin {
        let placed = self.examiner.placed;
        let nominal = self.examiner.placed.nominal;
        let distance = |member: &Suspect| placed.feet[member.index].distance;
        let is_open_edge = |member: &Suspect| placed.feet[member.index].edge == Edge::Open;
        if nominal.is_open() && self.is_new_edge() {
            return Origin::Piece;
        }
        if nominal.is_open() && self.mostly(|member| distance(member) < 0.0 && self.hovers(member)) {
            return Origin::Unmodelled;
        }
        // Nothing but the piece can be where its material should be.
        if !nominal.is_open()
            && self.mostly(|member| nominal.surface.closest(&placed.point(member.index), None).distance < 0.0)
        {
            return Origin::Piece;
        }
        let reach = self.members.iter().map(|member| distance(member).abs()).fold(0.0, f64::max);
        let is_distant = reach > DISTANT * nominal.size;
        if self.count(|member| member.continues_face) >= LEAST_CONTACT {
            let runs_on = self.mostly(is_open_edge);
            return if runs_on && self.examiner.scene.partial_nominal {
                Origin::Unmodelled
            } else if runs_on && is_distant {
                Origin::Doubtful(Doubt::PartialNominal)
            } else {
                Origin::Piece
            };
        }
        if self.mostly(|member| self.is_level_with_a_face(member)) {
            return Origin::Apart;
        }
        let could_be_fixture = is_distant || reach > BULKY * nominal.size && self.stands_on_table();
        if self.count(|member| member.touches_piece) >= LEAST_CONTACT {
            return if could_be_fixture { Origin::Doubtful(Doubt::Fixture) } else { Origin::Piece };
        }
        // The walls that join it to the piece may not have been seen. Then it still hides a face, or fills a hole.
        let hides_face = self.mostly(|member| member.stands_over_face && !self.hovers(member));
        let farthest = self.members.iter().find(|member| distance(member).abs() == reach);
        let fills_hole = farthest.is_some_and(|member| spans_opening(placed, member.index));
        if !is_distant && !self.stands_on_table() && (hides_face || fills_hole) { Origin::Piece } else { Origin::Apart }
    }

    fn count(&self, test: impl Fn(&Suspect) -> bool) -> usize {
        self.members.iter().filter(|member| test(member)).count()
    }

    fn mostly(&self, test: impl Fn(&Suspect) -> bool) -> bool {
        let sample = evenly_spaced(self.members.len(), SAMPLED_POINTS);
        sample.clone().filter(|&rank| test(self.members[rank])).count() as f64 > CLEAR_MAJORITY * sample.count() as f64
    }

    /// Whether the scan also shows the face right under a point, so that the point cannot be that face.
    fn hovers(&self, member: &Suspect) -> bool {
        let placed = self.examiner.placed;
        let near = placed.tree.nearest(&placed.in_scan(&placed.foot(member.index)), POINTS_UNDER);
        let is_under = |(other, distance): &(usize, f64)| {
            self.examiner.is_plain(*other)
                && *distance < placed.limits.sampling.resolution() / 2.0 + placed.feet[*other].distance.abs()
        };
        // Seen from nearly straight above, a narrow pin or pit hides its own foot, and the face's points are only beside it.
        let height = placed.feet[member.index].distance.abs();
        let most_aside = PIN_RESOLUTIONS * placed.limits.sampling.resolution();
        let hides_foot =
            |cosine: f64| cosine > CONTINUES_COSINE && height * (1.0 - cosine * cosine).sqrt() < most_aside;
        let is_pin = placed.incidence(member.index).is_some_and(hides_foot);
        placed.feet[member.index].edge == Edge::Smooth && !is_pin && near.iter().any(is_under)
    }

    /// Whether the group hangs behind a sheet as a cut edge does, but away from the nominal's rim.
    fn is_new_edge(&self) -> bool {
        let placed = self.examiner.placed;
        let depth = |member: &Suspect| -placed.feet[member.index].distance;
        let is_behind = |member: &Suspect| member.is_inside && depth(member) < THICKEST_SHEET * placed.nominal.size;
        self.mostly(|member| is_behind(member) && !member.stands_over_face)
            && self.count(|member| is_behind(member) && depth(member) < placed.limits.edge()) >= LEAST_CONTACT
    }

    /// Whether a point lies in the plane of a face. A pad that the piece rests on does: it continues the hidden
    /// underside.
    fn is_level_with_a_face(&self, member: &Suspect) -> bool {
        let placed = self.examiner.placed;
        let surface = &placed.nominal.surface;
        let point = placed.point(member.index);
        let is_level = |triangle: usize| {
            let normal = surface.normal(triangle);
            let height = normal.dot(&(point - surface.mesh().corners(triangle)[0]));
            normal.dot(&member.normal).abs() > CONTINUES_COSINE && height.abs() < placed.limits.band
        };
        let reach = placed.feet[member.index].distance.abs() + placed.limits.band;
        !member.stands_over_face && surface.closest_where(&point, None, reach, is_level).is_some()
    }

    fn stands_on_table(&self) -> bool {
        let placed = self.examiner.placed;
        let is_low =
            |member: &Suspect| {
                let point = &placed.scan.points[member.index];
                self.examiner.scene.tables.iter().any(|table| {
                    table.height(point) < table.thickness + ON_TABLE_REACHES * placed.limits.sampling.reach
                })
            };
        self.count(is_low) >= LEAST_CONTACT
    }
}
