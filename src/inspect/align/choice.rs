//! Chooses among poses that all fit roughly, and between the two sides of a thin wall.
//!
//! Every candidate is scored point by point on one sample of the scan. Those that are not clearly worse than the best
//! are ties, and a fixed order of preference decides among them.

use nalgebra::Matrix3;
use rayon::prelude::*;

use super::icp::{FreeMotionRule, TUKEY_SIGMAS, settle};
use super::{Alignment, SearchInput};
use crate::geometry::statistics::biweight;
use crate::geometry::{Edge, Foot, Vec3, moved};
use crate::inspect::Nominal;
use crate::inspect::projection::FACES_AWAY;
use crate::inspect::scan::{Scan, Side};
use crate::inspect::table::Table;

/// The poses are compared on this many points.
const COMPARED_POINTS: usize = 3000;
/// They are drawn from a pool this large, since most of a scan may be table.
const POOL_POINTS: usize = 8 * COMPARED_POINTS;
/// This many points move a pose to the other side of a wall.
const MOVING_POINTS: usize = 600;
/// This many of the best poses are also tried on a wall's other side.
const TRIED_ACROSS: usize = 3;
/// A pose is moved across only if more than one point in this many is on the wrong side.
const POINTS_PER_WRONG_SIDE: usize = 50;
/// That fit starts with a cutoff of this many times the thickest thin wall, so that it reaches the other side.
const ACROSS_CUTOFF: f64 = 1.5;
/// Fits are judged at several cutoffs. The widest is this share of the nominal's size.
const WIDEST_CUTOFF: f64 = 0.02;
/// The next is this share.
const WIDE_CUTOFF: f64 = 0.005;
/// The others are these multiples of the closest fit's cutoff.
const FINE_CUTOFFS: [f64; 2] = [2.5, 1.0];
/// No cutoff is below this share of the nominal's size.
const LEAST_CUTOFF: f64 = 1e-5;
/// A pose explains as much as the best one if it has this share of its score at the widest cutoff.
const AS_COMPLETE: f64 = 0.98;
/// A point on a face that looks away from the scanner, or down at the table, has this weight. It must still count,
/// since an open nominal can be scanned from its back and normals can point inwards.
const WRONG_SIDE_WEIGHT: f64 = 0.75;
/// A face looks down at the table below this cosine.
const FACES_TABLE: f64 = -0.7;
/// A pose that sinks the nominal into the table has this weight.
const SUNK_WEIGHT: f64 = 0.85;
/// Smaller differences in one point's score come from where each ICP happened to stop.
const SAME_SCORE: f64 = 0.1;
/// A pose nearly fits if it has this share of the best one's total score.
const NEARLY_AS_GOOD: f64 = 0.97;
/// One pose is clearly better than another by this many standard errors of the differences.
const CLEAR_SIGMAS: f64 = 3.0;
/// The seen faces look in a direction if their mean normal has this component along it.
const LOOKS_TOWARDS: f64 = 0.3;
/// A rotation's trace is rounded to this many steps a unit, so that poses that are turned alike tie.
const TRACE_STEPS: f64 = 20.0;

/// What the candidates are compared on.
struct Comparison<'a> {
    nominal: &'a Nominal,
    input: &'a SearchInput<'a>,
    tables: Vec<Table>,
    /// Some of the points that are on no table.
    sample: Scan,
}

#[derive(Clone)]
struct ScoredPose {
    alignment: Alignment,
    /// How well each point of the sample fits, from 0 to 1.
    scores: Vec<f64>,
    /// The mean normal of the faces that those points lie on.
    facing: Vec3,
}

/// What decides among poses that fit equally well. The greatest wins, and the fields count in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Preference {
    follows_hint: bool,
    is_given: bool,
    /// Of a symmetric part's poses, the least turned one is the same from piece to piece.
    uprightness: i64,
    faces_up: bool,
}

/// The best of the `candidates`, which come with the likeliest first.
pub fn choose(nominal: &Nominal, input: &SearchInput, mut candidates: Vec<Alignment>) -> Option<Alignment> {
    let has_thin_walls = nominal.has_thin_walls();
    if candidates.len() <= 1 && !has_thin_walls {
        return candidates.pop();
    }
    let comparison = Comparison::new(nominal, input, candidates.first()?);
    if has_thin_walls {
        let tried =
            candidates.par_iter().enumerate().filter(|(rank, candidate)| *rank < TRIED_ACROSS || candidate.is_given);
        let across: Vec<Alignment> =
            tried.flat_map_iter(|(_, candidate)| comparison.on_either_side(candidate)).collect();
        candidates.extend(across);
    }
    let mut poses = comparison.score_all(candidates);
    let best = poses.iter().max_by(|a, b| a.total().total_cmp(&b.total()))?.clone();
    // A search could win by turning a fault out of sight. So a given pose that nearly fits is left to `rivals`.
    let stays_as_given = |pose: &ScoredPose| {
        pose.alignment.is_given && !best.alignment.is_given && pose.total() >= NEARLY_AS_GOOD * best.total()
    };
    poses.retain(|pose| stays_as_given(pose) || !best.is_clearly_better_than(pose));
    let hint = input.hint.filter(|_| has_thin_walls);
    poses.into_iter().rev().max_by_key(|pose| pose.preference(hint)).map(|pose| pose.alignment)
}

impl ScoredPose {
    fn total(&self) -> f64 {
        self.scores.iter().sum()
    }

    /// A paired test on the points whose scores differ.
    fn is_clearly_better_than(&self, other: &Self) -> bool {
        let differences = self.scores.iter().zip(&other.scores).map(|(own, other)| own - other);
        let differences = differences.filter(|by| by.abs() > SAME_SCORE);
        differences.clone().sum::<f64>() > CLEAR_SIGMAS * differences.map(|by| by * by).sum::<f64>().sqrt()
    }

    fn preference(&self, hint: Option<Vec3>) -> Preference {
        let Alignment { pose, is_given, .. } = self.alignment;
        Preference {
            follows_hint: hint.is_some_and(|hint| self.facing.dot(&hint) > LOOKS_TOWARDS),
            is_given,
            uprightness: (TRACE_STEPS * pose.rotation.matrix().trace()).round() as i64,
            faces_up: !is_given && self.facing.z > LOOKS_TOWARDS,
        }
    }
}

impl<'a> Comparison<'a> {
    fn new(nominal: &'a Nominal, input: &'a SearchInput<'a>, likeliest: &Alignment) -> Self {
        let tables = Table::find(nominal, input.tree, input.view.as_ref(), &likeliest.pose, likeliest.band());
        let pool = input.scan.sample(POOL_POINTS);
        let is_off_tables = |index: usize| !tables.iter().any(|table| table.holds(&pool.points[index]));
        let sample = pool.sample_where(COMPARED_POINTS, is_off_tables);
        Self { nominal, input, tables, sample }
    }

    /// Each point's foot, if that is within the widest cutoff.
    fn feet(&self, scan: &Scan, alignment: &Alignment) -> Vec<Option<Foot>> {
        let reach = WIDEST_CUTOFF * self.nominal.size;
        let foot = |point: &Vec3| self.nominal.foot_within(&moved(&alignment.pose, point), reach);
        scan.points.par_iter().with_min_len(256).map(foot).collect()
    }

    /// The pose with all points on the near sides of thin walls, and the pose with all on the far sides. One that
    /// would hardly differ from `candidate` is left out.
    fn on_either_side(&self, candidate: &Alignment) -> Vec<Alignment> {
        let nominal = self.nominal;
        let pose = candidate.pose;
        let mut scan = self.sample.sample(MOVING_POINTS);
        let normal =
            |foot: Foot| pose.rotation.inverse_transform_vector(&nominal.surface.normal(foot.triangle as usize));
        let on_wall = |foot: Option<Foot>| foot.filter(|foot| nominal.wall_at(&(*foot).into()).is_some()).map(normal);
        let normals = Vec::from_iter(self.feet(&scan, candidate).into_iter().map(on_wall));
        // Without sides, the scanner stood somewhere along the line that most normals are near.
        let eigen =
            normals.iter().flatten().map(|normal| normal * normal.transpose()).sum::<Matrix3<f64>>().symmetric_eigen();
        let usual: Vec3 = eigen.eigenvectors.column(eigen.eigenvalues.imax()).into();
        let lines =
            Vec::from_iter((0..scan.len()).map(|index| if scan.sides.is_empty() { usual } else { scan.side(index) }));
        let on_side = |sign: f64| {
            let sided = normals.iter().zip(&lines).map(|(normal, line)| normal.map(|normal| (normal, line * sign)));
            let away = sided.clone().flatten().filter(|(normal, side)| normal.dot(side) < FACES_AWAY).count();
            if POINTS_PER_WRONG_SIDE * away <= scan.len() {
                return None;
            }
            scan.sides = sided.map(|pair| pair.map_or(Side::default(), |(_, side)| Side::new(&side))).collect();
            let alignment = settle(nominal, &scan, pose, ACROSS_CUTOFF * nominal.thin_wall(), FreeMotionRule::Held)?;
            Some(Alignment { is_given: candidate.is_given, ..alignment })
        };
        [1.0, -1.0].into_iter().filter_map(on_side).collect()
    }

    /// Scores all candidates at the same cutoffs.
    fn score_all(&self, candidates: Vec<Alignment>) -> Vec<ScoredPose> {
        let size = self.nominal.size;
        let widest = WIDEST_CUTOFF * size;
        let feet: Vec<_> = candidates.par_iter().map(|candidate| self.feet(&self.sample, candidate)).collect();
        let rough =
            |feet: &Vec<Option<Foot>>| feet.iter().flatten().map(|foot| biweight(foot.distance, widest)).sum::<f64>();
        let best_rough = feet.iter().map(rough).fold(0.0, f64::max);
        // A pose that fits a few faces exactly, and misses others, must not set the standard.
        let complete = candidates.iter().zip(&feet).filter(|(_, feet)| rough(feet) >= AS_COMPLETE * best_rough);
        let finest = TUKEY_SIGMAS * complete.map(|(candidate, _)| candidate.scale).fold(f64::MAX, f64::min);
        let fine = FINE_CUTOFFS.map(|times| (times * finest).clamp(LEAST_CUTOFF * size, widest));
        let cutoffs = [[widest, WIDE_CUTOFF * size], fine].concat();
        candidates.into_iter().zip(feet).map(|(candidate, feet)| self.score(candidate, &feet, &cutoffs)).collect()
    }

    fn score(&self, alignment: Alignment, feet: &[Option<Foot>], cutoffs: &[f64]) -> ScoredPose {
        let nominal = self.nominal;
        let normal =
            |index: usize| feet[index].map_or(Vec3::zeros(), |foot| nominal.surface.normal(foot.triangle as usize));
        let in_scan = |index: usize| alignment.pose.rotation.inverse_transform_vector(&normal(index));
        let agreement = |index: usize| in_scan(index).dot(&self.sample.side(index));
        let is_reversed = !self.input.knows_sides && (0..feet.len()).map(agreement).sum::<f64>() < 0.0;
        let sign = if is_reversed { -1.0 } else { 1.0 };
        let is_sunk = |table: &Table| {
            let allowed = table.thickness + WIDE_CUTOFF * nominal.size + alignment.band();
            table.deepest(nominal, &alignment.pose).depth > allowed
        };
        let pose_weight = if self.tables.iter().any(is_sunk) { SUNK_WEIGHT } else { 1.0 };
        let score_of = |index: usize| {
            let Some(foot) = feet[index] else { return 0.0 };
            // The outline is fitted later, so a little overhang is no fault yet.
            if foot.edge != Edge::Smooth {
                return pose_weight * biweight(foot.distance, WIDEST_CUTOFF * nominal.size);
            }
            let faces_table = self.tables.iter().any(|table| in_scan(index).dot(&table.up()) < FACES_TABLE);
            let side_weight = if faces_table || sign * agreement(index) < FACES_AWAY { WRONG_SIDE_WEIGHT } else { 1.0 };
            let at_all_cutoffs: f64 = cutoffs.iter().map(|cutoff| biweight(foot.distance, *cutoff)).sum();
            pose_weight * side_weight * at_all_cutoffs / cutoffs.len() as f64
        };
        let scores = (0..feet.len()).map(score_of).collect();
        let facing = (0..feet.len()).map(normal).sum::<Vec3>() / feet.iter().flatten().count().max(1) as f64;
        ScoredPose { alignment, scores, facing }
    }
}
