//! The points and rays that speak against a pose, and a sample of those that do not.

use rayon::prelude::*;

use crate::geometry::{Edge, Pose, Vec3, evenly_spaced, moved};
use crate::inspect::align::outline::Gap;
use crate::inspect::placed::Placed;
use crate::inspect::places::crossing;
use crate::inspect::projection::{BATCH, FACES_AWAY, is_off_sheet, outline_offset};
use crate::inspect::scan::Scan;

/// A pose is challenged if so many points or rays speak against it.
const LEAST_AGAINST: usize = 5;
/// Points farther than this share of the nominal's size are other things, which no nearby pose explains.
const FARTHEST: f64 = 0.15;
/// A point has company if so many of those within so many steps along the curve are like it.
const COMPANY: usize = 2;
const STEPS: usize = 2;
const MOST_MISFITS: usize = 400;
const MOST_OTHERS: usize = 3000;
const MOST_RAYS: usize = 4000;
/// A rival must gain this many standard errors.
const CLEARLY: f64 = 2.5;

/// Some points that stand for `weight` each.
pub struct Panel {
    pub scan: Scan,
    pub weight: f64,
}

pub struct Witnesses<'a> {
    pub holder: &'a Placed<'a>,
    /// A point farther from the nominal than this does not fit.
    pub limit: f64,
    pub misfits: Panel,
    pub others: Panel,
    /// Points of the table, whose rays must miss the nominal.
    rays: Panel,
}

/// Whether points next to this one on the curve are close by and pass `test` too. A stray or a flying pixel has none.
pub fn has_company(placed: &Placed, index: usize, test: impl Fn(usize) -> bool) -> bool {
    let points = &placed.scan.points;
    let beside = (index.saturating_sub(STEPS)..points.len().min(index + STEPS + 1)).filter(|&other| other != index);
    beside.filter(|&other| test(other) && (points[other] - points[index]).norm() <= placed.limits.grain.reach).count()
        >= COMPANY
}

/// In ascending order.
fn misfits(placed: &Placed, limit: f64) -> Vec<usize> {
    let is_off = |index: usize| {
        let foot = &placed.feet[index];
        (limit..FARTHEST * placed.nominal.size).contains(&foot.distance.abs())
            && (foot.edge != Edge::Open || placed.offset(index).overhang > limit)
            && !is_off_sheet(placed.nominal, &placed.side(index), foot)
    };
    let all = (0..placed.scan.len()).into_par_iter().with_min_len(BATCH);
    all.filter(|&index| is_off(index) && has_company(placed, index, is_off)).collect()
}

/// Where the ray to a table's `point` crosses the nominal, if that is more than `least` from the piece.
pub fn gap(placed: &Placed, point: &Vec3, pose: &Pose, least: f64) -> Option<Gap> {
    let place = crossing(placed.nominal, pose, &placed.view?, point, placed.limits.band)?.place.point;
    let &(index, distance) = placed.tree.nearest(&moved(&pose.inverse(), &place), 1).first()?;
    (distance > least).then(|| Gap { place, nearest: moved(pose, &placed.scan.points[index]) })
}

impl Panel {
    fn new(scan: Scan, stands_for: usize) -> Self {
        Self { weight: stands_for as f64 / scan.len().max(1) as f64, scan }
    }
}

impl<'a> Witnesses<'a> {
    /// None if next to nothing speaks against the pose.
    pub fn against(holder: &'a Placed<'a>, table: &[Vec3]) -> Option<Self> {
        let limit = holder.limits.band.max(holder.limits.grain.resolution() / 2.0);
        let off = misfits(holder, limit);
        let misfits =
            Panel::new(holder.scan.pick(evenly_spaced(off.len(), MOST_MISFITS).map(|rank| off[rank])), off.len());
        let has_say = |index: usize| !is_off_sheet(holder.nominal, &holder.side(index), &holder.feet[index]);
        let fitting = evenly_spaced(holder.scan.len(), MOST_OTHERS)
            .filter(|index| off.binary_search(index).is_err() && has_say(*index));
        let others = Panel::new(holder.scan.pick(fitting), holder.scan.len() - off.len());
        let rays = evenly_spaced(table.len(), MOST_RAYS).map(|index| table[index]).collect();
        let rays = Panel::new(Scan { points: rays, sides: Vec::new() }, table.len());
        let witnesses = Self { holder, limit, misfits, others, rays };
        (off.len() + witnesses.gaps(&holder.alignment.pose).len() >= LEAST_AGAINST).then_some(witnesses)
    }

    /// About `count` points that form a surface, with some more of the misfits.
    pub fn surface(&self, count: usize) -> Scan {
        let placed = self.holder;
        let is_near = |index: usize| placed.feet[index].distance.abs() < FARTHEST * placed.nominal.size;
        let spread = evenly_spaced(placed.scan.len(), count);
        let mut scan = placed.scan.pick(spread.filter(|&index| is_near(index) && has_company(placed, index, is_near)));
        let more = self.misfits.scan.sample(count / 20);
        scan.points.extend(more.points);
        scan.sides.extend(more.sides);
        scan
    }

    /// A point's distance to the faces that it could be on, if that is within `reach`.
    pub fn distance(&self, scan: &Scan, index: usize, pose: &Pose, reach: f64) -> f64 {
        let nominal = self.holder.nominal;
        // An open nominal can be scanned from either side.
        let side = pose.rotation * scan.side(index) * f64::from(!nominal.is_open());
        let agrees = |triangle: usize| nominal.surface.normal(triangle).dot(&side) > FACES_AWAY;
        let point = moved(pose, &scan.points[index]);
        let foot = nominal.surface.closest_where(&point, None, reach, agrees);
        foot.map_or(reach, |foot| outline_offset(nominal, &point, &foot).norm())
    }

    fn gap(&self, point: &Vec3, pose: &Pose) -> Option<Gap> {
        gap(self.holder, point, pose, self.holder.limits.edge())
    }

    pub fn gaps(&self, pose: &Pose) -> Vec<Gap> {
        self.rays.scan.points.par_iter().with_min_len(256).filter_map(|point| self.gap(point, pose)).collect()
    }

    /// How many more points and rays a rival explains, if that is clearly more than chance.
    pub fn clear_gain(&self, rival: &Pose) -> Option<f64> {
        let poses = [&self.holder.alignment.pose, rival];
        let of_points = |panel: &Panel| -> Vec<f64> {
            let cost = |index: usize, pose: &Pose| {
                (self.distance(&panel.scan, index, pose, 1.5 * self.limit) / self.limit - 0.5).max(0.0)
            };
            let gain = |index: usize| panel.weight * (cost(index, poses[0]) - cost(index, poses[1]));
            (0..panel.scan.len()).into_par_iter().with_min_len(256).map(gain).collect()
        };
        let of_ray = |point: &Vec3| {
            let [before, after] = poses.map(|pose| f64::from(self.gap(point, pose).is_some()));
            self.rays.weight * (before - after)
        };
        let of_rays = self.rays.scan.points.par_iter().with_min_len(256).map(of_ray).collect();
        let gains = [of_points(&self.misfits), of_points(&self.others), of_rays].concat();
        let gain: f64 = gains.iter().sum();
        (gain > CLEARLY * gains.iter().map(|gain| gain * gain).sum::<f64>().sqrt()).then_some(gain)
    }

    /// How many points and rays speak against the scan as it is `placed`.
    pub fn unexplained(&self, placed: &Placed) -> f64 {
        let far = placed.feet.iter().filter(|foot| foot.distance.abs() >= FARTHEST * placed.nominal.size).count();
        (misfits(placed, self.limit).len() + far) as f64
            + self.rays.weight * self.gaps(&placed.alignment.pose).len() as f64
    }
}
