//! Chooses among poses that all fit roughly, and between the two sides of a thin wall.

use nalgebra::Matrix3;
use rayon::prelude::*;

use super::icp::{FreeMotionRule, TUKEY, settle};
use super::{Alignment, SearchInput};
use crate::geometry::statistics::biweight;
use crate::geometry::{Edge, Foot, Vec3, moved};
use crate::inspect::Nominal;
use crate::inspect::projection::FACES_AWAY;
use crate::inspect::scan::{Scan, Side};
use crate::inspect::table::Table;

/// Points that compare the poses, and points that move a pose across a wall.
const WITNESSES: usize = 3000;
const MOVING_POINTS: usize = 600;
/// So many of the best poses are also tried on a wall's other side.
const TRIED_ACROSS: usize = 3;
/// Fits are judged at these shares of the nominal's size, and at these multiples of the closest fit's cutoff.
const WIDE_CUTOFFS: [f64; 2] = [0.02, 0.005];
const FINE_CUTOFFS: [f64; 2] = [2.5, 1.0];
/// A pose explains as much as the best with this share of its fit at the widest cutoff.
const AS_WHOLE: f64 = 0.98;
/// A point on a face that looks away from the scanner, or down at the table, counts for this much. It must still
/// count, since an open nominal can be scanned from its back and normals can point inwards.
const WRONG_SIDE: f64 = 0.75;
/// A face looks down at the table below this cosine.
const FACES_TABLE: f64 = -0.7;
/// A pose that sinks the nominal into the table counts for this much.
const SUNK: f64 = 0.85;
/// Smaller differences in one point's fit come from where each ICP happened to stop.
const SAME_FIT: f64 = 0.1;
/// A pose nearly fits with this share of the best one's total.
const NEARLY: f64 = 0.97;
/// One pose is better than another by this many standard errors of the differences.
const CLEARLY: f64 = 3.0;

struct Jury<'a> {
    nominal: &'a Nominal,
    input: &'a SearchInput<'a>,
    tables: Vec<Table>,
    evidence: Scan,
}

#[derive(Clone)]
struct Hearing {
    contender: Alignment,
    /// From 0 to 1, for each witness.
    fits: Vec<f64>,
    /// The mean normal of the faces that they lie on.
    facing: Vec3,
}

/// `contenders` come with the likeliest first.
pub fn choose(nominal: &Nominal, input: &SearchInput, mut contenders: Vec<Alignment>) -> Option<Alignment> {
    let has_thin_walls = nominal.has_thin_walls();
    if contenders.len() <= 1 && !has_thin_walls {
        return contenders.pop();
    }
    let likeliest = contenders.first()?;
    let tables = Table::find(nominal, input.tree, input.view.as_ref(), &likeliest.pose, likeliest.band());
    let pool = input.scan.sample(8 * WITNESSES);
    let evidence = pool.sample_where(WITNESSES, |index| !tables.iter().any(|table| table.holds(&pool.points[index])));
    let jury = Jury { nominal, input, tables, evidence };
    if has_thin_walls {
        let tried =
            contenders.par_iter().enumerate().filter(|(rank, contender)| *rank < TRIED_ACROSS || contender.is_given);
        let across: Vec<Alignment> = tried.flat_map_iter(|(_, contender)| jury.on_either_side(contender)).collect();
        contenders.extend(across);
    }
    let mut hearings = jury.hear(contenders);
    let total = |hearing: &Hearing| hearing.fits.iter().sum::<f64>();
    let best = hearings.iter().max_by(|a, b| total(a).total_cmp(&total(b)))?.clone();
    // A search could win by turning a fault out of sight. So a given pose that nearly fits is left to the contest.
    let stays_as_given = |hearing: &Hearing| {
        hearing.contender.is_given && !best.contender.is_given && total(hearing) >= NEARLY * total(&best)
    };
    hearings.retain(|hearing| stays_as_given(hearing) || !is_clearly_better(&best.fits, &hearing.fits));
    // Of a symmetric part's poses, the least turned one is the same from piece to piece.
    let preference = |hearing: &Hearing| {
        let Alignment { pose, is_given, .. } = &hearing.contender;
        let follows_hint = has_thin_walls && input.hint.is_some_and(|hint| hearing.facing.dot(&hint) > 0.3);
        let upright = (20.0 * pose.rotation.matrix().trace()).round() as i64;
        (follows_hint, *is_given, upright, !is_given && hearing.facing.z > 0.3)
    };
    hearings.into_iter().rev().max_by_key(preference).map(|hearing| hearing.contender)
}

fn is_clearly_better(fits: &[f64], others: &[f64]) -> bool {
    let differences = fits.iter().zip(others).map(|(fit, other)| fit - other).filter(|by| by.abs() > SAME_FIT);
    differences.clone().sum::<f64>() > CLEARLY * differences.map(|by| by * by).sum::<f64>().sqrt()
}

impl Jury<'_> {
    fn feet(&self, scan: &Scan, alignment: &Alignment) -> Vec<Option<Foot>> {
        let reach = WIDE_CUTOFFS[0] * self.nominal.size;
        let foot = |point: &Vec3| self.nominal.foot_within(&moved(&alignment.pose, point), reach);
        scan.points.par_iter().with_min_len(256).map(foot).collect()
    }

    /// The pose with all points on the near sides of thin walls, and with all on the far sides.
    fn on_either_side(&self, contender: &Alignment) -> Vec<Alignment> {
        let nominal = self.nominal;
        let pose = contender.pose;
        let mut scan = self.evidence.sample(MOVING_POINTS);
        let normal =
            |foot: Foot| pose.rotation.inverse_transform_vector(&nominal.surface.normal(foot.triangle as usize));
        let on_wall = |foot: Option<Foot>| foot.filter(|foot| nominal.wall_at(&(*foot).into()).is_some()).map(normal);
        let normals = Vec::from_iter(self.feet(&scan, contender).into_iter().map(on_wall));
        // Without sides, the scanner stood somewhere along the line that most normals are near.
        let eigen =
            normals.iter().flatten().map(|normal| normal * normal.transpose()).sum::<Matrix3<f64>>().symmetric_eigen();
        let usual: Vec3 = eigen.eigenvectors.column(eigen.eigenvalues.imax()).into();
        let lines =
            Vec::from_iter((0..scan.len()).map(|index| if scan.sides.is_empty() { usual } else { scan.side(index) }));
        let on_side = |sign: f64| {
            let sided = normals.iter().zip(&lines).map(|(normal, line)| normal.map(|normal| (normal, line * sign)));
            let away = sided.clone().flatten().filter(|(normal, side)| normal.dot(side) < FACES_AWAY).count();
            scan.sides = sided.map(|pair| pair.map_or(Side::default(), |(_, side)| Side::new(&side))).collect();
            let alignment = (50 * away > scan.len())
                .then(|| settle(nominal, &scan, pose, 1.5 * nominal.thin_wall(), FreeMotionRule::Held))??;
            Some(Alignment { is_given: contender.is_given, ..alignment })
        };
        [1.0, -1.0].into_iter().filter_map(on_side).collect()
    }

    fn hear(&self, contenders: Vec<Alignment>) -> Vec<Hearing> {
        let size = self.nominal.size;
        let wide = WIDE_CUTOFFS.map(|share| share * size);
        let feet: Vec<_> = contenders.par_iter().map(|contender| self.feet(&self.evidence, contender)).collect();
        let rough =
            |feet: &Vec<Option<Foot>>| feet.iter().flatten().map(|foot| biweight(foot.distance, wide[0])).sum::<f64>();
        let best_rough = feet.iter().map(rough).fold(0.0, f64::max);
        // A pose that fits a few faces exactly, and misses others, must not set the standard.
        let whole = contenders.iter().zip(&feet).filter(|(_, feet)| rough(feet) >= AS_WHOLE * best_rough);
        let finest = TUKEY * whole.map(|(contender, _)| contender.scale).fold(f64::MAX, f64::min);
        let cutoffs = [wide, FINE_CUTOFFS.map(|times| (times * finest).clamp(1e-5 * size, wide[0]))].concat();
        contenders.into_iter().zip(feet).map(|(contender, feet)| self.hear_one(contender, &feet, &cutoffs)).collect()
    }

    fn hear_one(&self, contender: Alignment, feet: &[Option<Foot>], cutoffs: &[f64]) -> Hearing {
        let nominal = self.nominal;
        let alignment = &contender;
        let normal =
            |index: usize| feet[index].map_or(Vec3::zeros(), |foot| nominal.surface.normal(foot.triangle as usize));
        let in_scan = |index: usize| alignment.pose.rotation.inverse_transform_vector(&normal(index));
        let agreement = |index: usize| in_scan(index).dot(&self.evidence.side(index));
        let is_reversed = !self.input.knows_sides && (0..feet.len()).map(agreement).sum::<f64>() < 0.0;
        let sign = if is_reversed { -1.0 } else { 1.0 };
        let is_sunk =
            |table: &Table| table.deepest(nominal, &alignment.pose).1 > table.thickness + cutoffs[1] + alignment.band();
        let standing = if self.tables.iter().any(is_sunk) { SUNK } else { 1.0 };
        let fit = |index: usize| {
            let Some(foot) = feet[index] else { return 0.0 };
            // The outline is fitted later, so a little overhang is no fault yet.
            if foot.edge != Edge::Smooth {
                return standing * biweight(foot.distance, cutoffs[0]);
            }
            let faces_table = self.tables.iter().any(|table| in_scan(index).dot(&table.up()) < FACES_TABLE);
            let side = if faces_table || sign * agreement(index) < FACES_AWAY { WRONG_SIDE } else { 1.0 };
            standing * side * cutoffs.iter().map(|cutoff| biweight(foot.distance, *cutoff)).sum::<f64>()
                / cutoffs.len() as f64
        };
        let fits = (0..feet.len()).map(fit).collect();
        let facing = (0..feet.len()).map(normal).sum::<Vec3>() / feet.iter().flatten().count().max(1) as f64;
        Hearing { contender, fits, facing }
    }
}
