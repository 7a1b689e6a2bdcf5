//! Gives every point a class.
//!
//! Most points lie close to a face and like their neighbours, and need no more thought. The others are suspects. A
//! suspect that forms no surface is an artefact. Those that do are joined into groups, and a group is set aside as
//! background only on evidence. What is left of it either stands over a face, and goes into the map however far off it
//! lies, or is unexplained.

mod flaws;
mod group;
mod suspect;

use rayon::prelude::*;

pub(super) use self::flaws::find_flaws;
use self::group::{Group, Origin};
use self::suspect::{Examiner, SuspectKind};
use super::drawing::AppliedDrawing;
use super::flaw::Doubt;
use super::measurement::PointCounts;
use super::placed::PlacedScan;
use super::scanner::Scanner;
use super::table::Table;
use crate::geometry::statistics::median;
use crate::geometry::{DisjointSets, Hit, Vec3};

/// A point's local level is the median distance in its run of this many points along the curve.
const RUN: usize = 32;
/// No scanner measures a face at over 80° of incidence; what lands there has flown off an edge.
pub(super) const GRAZING_COSINE: f64 = 0.17;
/// Fewer suspects than this make no surface.
const LEAST_GROUP: usize = 6;
/// A group's unexplained points count once there are this many.
const LEAST_UNEXPLAINED: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum PointClass {
    /// On the surface, and unremarkable.
    Plain,
    /// On the surface, after a closer look.
    Departing,
    /// A table, a fixture, or a part of the piece that the nominal leaves out.
    Background,
    /// A stray or a flying pixel.
    Artefact,
    /// Surface that the nominal has no face for.
    Unexplained,
}

impl PointClass {
    #[inline]
    pub fn is_surface(self) -> bool {
        matches!(self, Self::Plain | Self::Departing)
    }

    pub fn is_piece(self) -> bool {
        self.is_surface() || self == Self::Unexplained
    }
}

/// Unexplained points that form one surface.
pub(super) struct UnexplainedGroup {
    pub members: Vec<usize>,
    /// Why it may be no part of the piece.
    pub doubt: Option<Doubt>,
}

/// The class of each point, and the groups that were found on the way. Points are given by their indices.
pub(super) struct Classified {
    pub classes: Vec<PointClass>,
    pub unexplained_groups: Vec<UnexplainedGroup>,
    /// The points of each background group that stands apart from the piece.
    pub objects: Vec<Vec<usize>>,
    /// Suspects within the nominal's material, in ascending order. They may be a wall that should not be there.
    pub inside: Vec<usize>,
}

/// What is known of a scan apart from the points that are left in it.
pub(super) struct Scene<'a> {
    pub applied: &'a AppliedDrawing,
    pub scanner: Scanner,
    pub tables: Vec<Table>,
    /// The tables' points, which are no longer in the scan.
    pub table_points: Vec<Vec3>,
    /// How many points were taken out as the back of a sheet.
    pub on_back: usize,
    /// The nominal is only a part of the piece, so the surface may run on past its open edges.
    pub partial_nominal: bool,
}

impl Scene<'_> {
    /// `strays` counts the points that are classed as surface, but that the map dropped.
    pub fn count_points(&self, classes: &[PointClass], strays: usize, invalid: usize) -> PointCounts {
        PointCounts::new(classes, self.table_points.len() + self.on_back, strays, invalid)
    }

    /// Rays to a table show the piece's outline.
    pub fn shows_outline(&self) -> bool {
        self.scanner.view.is_some() && !self.table_points.is_empty()
    }

    /// The share of the points that are off the surface, and so give reason to doubt a flat fit.
    pub fn clutter(&self, points: &PointCounts) -> f64 {
        let harmless = self.on_back + if self.shows_outline() { self.table_points.len() } else { 0 };
        (points.off_surface - harmless) as f64 / (points.valid - harmless) as f64
    }
}

pub(super) fn classify(placed: &PlacedScan, scene: &Scene) -> Classified {
    let mut classes = first_look(placed, &scene.tables);
    let indices = Vec::from_iter((0..classes.len()).filter(|&index| classes[index] == PointClass::Unexplained));
    let examiner = Examiner { placed, scene, classes: &classes };
    let suspects: Vec<_> = indices.par_iter().with_min_len(64).map(|&index| examiner.examine(index)).collect();

    let mut sets = DisjointSets::new(suspects.len());
    for (rank, suspect) in suspects.iter().enumerate() {
        let linked = suspect.links.iter().filter_map(|other| indices.binary_search(&(*other as usize)).ok());
        linked.filter(|&other| suspects[other].kind == SuspectKind::Coherent).for_each(|other| sets.join(rank, other));
    }
    let groups = sets.groups();
    let classify_group = |ranks: &Vec<usize>| {
        let group = Group { examiner: &examiner, members: ranks.iter().map(|&rank| &suspects[rank]).collect() };
        let origin = (ranks.len() >= LEAST_GROUP).then(|| group.origin());
        let class_of = |member| origin.map_or_else(|| examiner.class_alone(member), |origin| origin.class_of(member));
        (origin, Vec::from_iter(group.members.iter().map(|member| (member.index, class_of(member)))))
    };
    let outcomes: Vec<_> = groups.par_iter().with_min_len(16).map(classify_group).collect();

    let mut unexplained_groups = Vec::new();
    let mut objects = Vec::new();
    for (origin, members) in outcomes {
        members.iter().for_each(|&(index, class)| classes[index] = class);
        let of_class =
            |wanted| Vec::from_iter(members.iter().filter(|(_, class)| *class == wanted).map(|(index, _)| *index));
        let unexplained = of_class(PointClass::Unexplained);
        if origin == Some(Origin::Apart) {
            objects.push(of_class(PointClass::Background));
        } else if unexplained.len() >= LEAST_UNEXPLAINED {
            let doubt = if let Some(Origin::Doubtful(doubt)) = origin { Some(doubt) } else { None };
            unexplained_groups.push(UnexplainedGroup { members: unexplained, doubt });
        } else {
            unexplained.into_iter().for_each(|index| classes[index] = PointClass::Artefact);
        }
    }
    let inside = suspects.iter().filter(|suspect| suspect.is_inside);
    let inside = inside.map(|suspect| suspect.index).collect();
    Classified { classes, unexplained_groups, objects, inside }
}

/// Classifies each point by its own distance and its run's level. Suspects come out as unexplained.
fn first_look(placed: &PlacedScan, tables: &[Table]) -> Vec<PointClass> {
    let limits = &placed.limits;
    let mut classes = vec![PointClass::Plain; placed.feet.len()];
    let look = |(run, (classes, feet)): (usize, (&mut [PointClass], &[Hit]))| {
        let mut level = None;
        for ((class, foot), index) in classes.iter_mut().zip(feet).zip(run * RUN..) {
            let is_grazing = placed.incidence(index).is_some_and(|cosine| cosine < GRAZING_COSINE);
            if foot.distance.abs() <= limits.noise {
                *class = if is_grazing { PointClass::Artefact } else { PointClass::Plain };
                continue;
            }
            if tables.iter().any(|table| table.claims(&placed.scan.points[index], foot.distance.abs())) {
                *class = PointClass::Background;
                continue;
            }
            let level =
                *level.get_or_insert_with(|| median(&mut Vec::from_iter(feet.iter().map(|foot| foot.distance))));
            let is_ordinary = foot.distance.abs() <= limits.band && (foot.distance - level).abs() <= limits.noise;
            if is_grazing || !is_ordinary || placed.faces_away(index) || placed.offset(index).overhang > limits.edge() {
                *class = PointClass::Unexplained;
            }
        }
    };
    classes.par_chunks_mut(RUN).zip(placed.feet.par_chunks(RUN)).with_min_len(128).enumerate().for_each(look);
    classes
}
