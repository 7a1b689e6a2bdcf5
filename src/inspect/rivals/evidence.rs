//! Collects the points and rays that contradict a pose, and a sample of those that agree with it. Rival poses are
//! weighed on both.

use rayon::prelude::*;

use crate::geometry::{Edge, Pose, Vec3, evenly_spaced, moved};
use crate::inspect::align::outline::Gap;
use crate::inspect::placed::PlacedScan;
use crate::inspect::places::{behind_faces, crossing};
use crate::inspect::projection::{BATCH, FACES_AWAY, is_off_sheet, outline_offset};
use crate::inspect::scan::Scan;

/// Rivals are sought if this many points or rays contradict a pose.
const LEAST_AGAINST: usize = 5;
/// Points farther than this share of the nominal's size are other things, which no nearby pose explains.
const FARTHEST: f64 = 0.15;
/// A point has company if this many of its neighbours on the curve are like it.
const LEAST_COMPANY: usize = 2;
/// Those neighbours lie within this many steps along the curve.
const COMPANY_STEPS: usize = 2;
/// Places are in view if the scan has points beside this share of them.
const IN_VIEW_SHARE: f64 = 0.6;
/// This many of the contradicting points are kept, and as many rays.
const MOST_MISFITS: usize = 400;
/// This many of the agreeing points are kept, and as many rays.
const MOST_OTHERS: usize = 3000;
/// This many of the rays to the table are followed, so that a few pass through even a small hole.
const MOST_RAYS: usize = 40_000;
/// A rival is dismissed if it loses more than it gains by this many standard errors.
const CLEAR_SIGMAS: f64 = 1.5;
/// It is enough for a rival to explain this share of the contradicting points and rays.
const ENOUGH_SHARE: f64 = 0.3;
/// It is also enough to explain this many times the root of their count, which is more than chance would.
const CHANCE_SIGMAS: f64 = 3.0;
/// A sample of the surface gets one more misfit for every this many points, so that the misfits pull on its fit.
const POINTS_PER_ADDED_MISFIT: usize = 20;
/// A point costs nothing up to this share of the limit from the nominal.
const FREE_DISTANCE: f64 = 0.5;
/// Its cost rises to one at this multiple of the limit.
const FULL_COST_DISTANCE: f64 = 1.5;

/// Some points, each of which stands for `weight` of the scan's.
pub struct WeightedSample {
    pub scan: Scan,
    pub weight: f64,
}

/// What contradicts the current pose, and what agrees with it.
pub struct PoseEvidence<'w, 'a> {
    pub current: &'w PlacedScan<'a>,
    /// A sample of the table's points.
    rays: WeightedSample,
    /// A point farther from the nominal than this does not fit.
    pub limit: f64,
    /// Points that do not fit.
    pub misfits: WeightedSample,
    /// Points that fit.
    pub others: WeightedSample,
    /// Points whose rays pass through the nominal.
    pub through: WeightedSample,
    /// Table points whose rays pass beside it.
    passing: WeightedSample,
}

/// Whether points next to this one on the curve are close by and pass `test` too. A stray or a flying pixel has none.
pub fn has_company(placed: &PlacedScan, index: usize, test: impl Fn(usize) -> bool) -> bool {
    let points = &placed.scan.points;
    let beside = (index.saturating_sub(COMPANY_STEPS)..points.len().min(index + COMPANY_STEPS + 1))
        .filter(|&other| other != index);
    beside
        .filter(|&other| test(other) && (points[other] - points[index]).norm() <= placed.limits.sampling.reach)
        .count()
        >= LEAST_COMPANY
}

/// The indices of the points that lie beyond `limit` and form a surface, in ascending order.
fn misfits(placed: &PlacedScan, limit: f64) -> Vec<usize> {
    let is_off = |index: usize| {
        let foot = &placed.feet[index];
        (limit..FARTHEST * placed.nominal.size).contains(&foot.distance.abs())
            && (foot.edge != Edge::Open || placed.offset(index).overhang > limit)
            && !is_off_sheet(placed.nominal, &placed.side(index), foot)
    };
    let all = (0..placed.scan.len()).into_par_iter().with_min_len(BATCH);
    all.filter(|&index| is_off(index) && has_company(placed, index, is_off)).collect()
}

/// Where the ray to `point` crosses the nominal, if that is more than `least` from any point of the piece.
pub fn gap(placed: &PlacedScan, point: &Vec3, pose: &Pose, least: f64) -> Option<Gap> {
    let place = crossing(placed.nominal, pose, &placed.view?, point, placed.limits.band)?.place.point;
    let &(index, distance) = placed.tree.nearest(&moved(&pose.inverse(), &place), 1).first()?;
    (distance > least).then(|| Gap { place, nearest: moved(pose, &placed.scan.points[index]) })
}

/// Points on one face that the scanner saw through another.
fn seen_through(placed: &PlacedScan) -> Vec<Vec3> {
    let is_on_face = |index: usize| placed.feet[index].distance.abs() <= placed.limits.band;
    let behind = placed.view.iter().flat_map(|view| behind_faces(placed, view, is_on_face));
    let points = behind.map(|(index, _)| placed.scan.points[index]);
    points.filter(|point| gap(placed, point, &placed.alignment.pose, placed.limits.edge()).is_some()).collect()
}

impl WeightedSample {
    /// How many points it stands for.
    pub fn total(&self) -> f64 {
        self.weight * self.scan.len() as f64
    }

    fn of_rays(points: &[Vec3], count: usize, weight: f64) -> Self {
        let scan = Scan::without_sides(evenly_spaced(points.len(), count).map(|index| points[index]).collect());
        Self { weight: weight * points.len() as f64 / scan.len().max(1) as f64, scan }
    }

    fn new(scan: Scan, stands_for: usize) -> Self {
        Self { weight: stands_for as f64 / scan.len().max(1) as f64, scan }
    }
}

impl<'w, 'a> PoseEvidence<'w, 'a> {
    /// None if next to nothing contradicts the pose. `table` holds the tables' points.
    pub fn against(current: &'w PlacedScan<'a>, table: &[Vec3]) -> Option<Self> {
        let limit = current.limits.band.max(current.limits.sampling.resolution() / 2.0);
        let off = misfits(current, limit);
        let misfits = WeightedSample::new(
            current.scan.pick(evenly_spaced(off.len(), MOST_MISFITS).map(|rank| off[rank])),
            off.len(),
        );
        let is_usable = |index: usize| !is_off_sheet(current.nominal, &current.side(index), &current.feet[index]);
        let fitting = evenly_spaced(current.scan.len(), MOST_OTHERS)
            .filter(|index| off.binary_search(index).is_err() && is_usable(*index));
        let others = WeightedSample::new(current.scan.pick(fitting), current.scan.len() - off.len());
        let rays = WeightedSample::of_rays(table, if current.view.is_some() { MOST_RAYS } else { 0 }, 1.0);
        let crosses = |point: &Vec3| gap(current, point, &current.alignment.pose, current.limits.edge()).is_some();
        let (mut through, passing): (Vec<Vec3>, Vec<Vec3>) =
            rays.scan.points.par_iter().with_min_len(256).copied().partition(crosses);
        through.extend(seen_through(current));
        let is_contradicted = off.len() + through.len() >= LEAST_AGAINST;
        let through = WeightedSample::of_rays(&through, MOST_MISFITS, rays.weight);
        let passing = WeightedSample::of_rays(&passing, MOST_OTHERS, rays.weight);
        is_contradicted.then_some(Self { current, rays, limit, misfits, others, through, passing })
    }

    /// About `count` points that form a surface, with some more of the misfits.
    pub fn surface(&self, count: usize) -> Scan {
        let placed = self.current;
        let is_near = |index: usize| placed.feet[index].distance.abs() < FARTHEST * placed.nominal.size;
        let spread = evenly_spaced(placed.scan.len(), count);
        let mut scan = placed.scan.pick(spread.filter(|&index| is_near(index) && has_company(placed, index, is_near)));
        let more = self.misfits.scan.sample(count / POINTS_PER_ADDED_MISFIT);
        scan.points.extend(more.points);
        scan.sides.extend(more.sides);
        scan
    }

    /// A point's distance to the faces that it could be on, or `reach` if that is less.
    pub fn distance(&self, scan: &Scan, index: usize, pose: &Pose, reach: f64) -> f64 {
        let nominal = self.current.nominal;
        // An open nominal can be scanned from either side.
        let side = pose.rotation * scan.side(index) * f64::from(!nominal.is_open());
        let agrees = |triangle: usize| nominal.surface.normal(triangle).dot(&side) > FACES_AWAY;
        let point = moved(pose, &scan.points[index]);
        let foot = nominal.surface.closest_where(&point, None, reach, agrees);
        foot.map_or(reach, |foot| outline_offset(nominal, &point, &foot).norm())
    }

    pub fn gap(&self, point: &Vec3, pose: &Pose) -> Option<Gap> {
        gap(self.current, point, pose, self.current.limits.edge())
    }

    /// The gaps that the sampled rays show in `pose`.
    pub fn gaps(&self, pose: &Pose) -> Vec<Gap> {
        let rays = self.through.scan.points.par_iter().chain(&self.passing.scan.points);
        rays.filter_map(|point| self.gap(point, pose)).collect()
    }

    /// How many of the contradicting points and rays a rival explains. None if those are too few, or if it clearly
    /// loses more elsewhere.
    pub fn gain(&self, rival: &Pose) -> Option<f64> {
        let current = &self.current.alignment.pose;
        let of_points = |sample: &WeightedSample| -> Vec<f64> {
            let cost = |index: usize, pose: &Pose| {
                (self.distance(&sample.scan, index, pose, FULL_COST_DISTANCE * self.limit) / self.limit - FREE_DISTANCE)
                    .max(0.0)
            };
            let gain = |index: usize| sample.weight * (cost(index, current) - cost(index, rival));
            (0..sample.scan.len()).into_par_iter().with_min_len(256).map(gain).collect()
        };
        let of_rays = |sample: &WeightedSample| -> Vec<f64> {
            let gain = |point: &Vec3| {
                let [before, after] = [current, rival].map(|pose| f64::from(self.gap(point, pose).is_some()));
                sample.weight * (before - after)
            };
            sample.scan.points.par_iter().with_min_len(256).map(gain).collect()
        };
        let explained: f64 = of_points(&self.misfits).iter().chain(&of_rays(&self.through)).sum();
        if explained < self.least_gain() {
            return None;
        }
        let elsewhere = [of_points(&self.others), of_rays(&self.passing)].concat();
        let net = explained + elsewhere.iter().sum::<f64>();
        let error = elsewhere.iter().map(|gain| gain * gain).sum::<f64>().sqrt();
        (net > -CLEAR_SIGMAS * error).then(|| net.clamp(0.0, explained))
    }

    /// The least gain that counts. A smaller one could be chance.
    pub fn least_gain(&self) -> f64 {
        let against = self.misfits.total() + self.through.total();
        (ENOUGH_SHARE * against).min(CHANCE_SIGMAS * against.sqrt())
    }

    /// How many points and rays contradict the pose of `placed`.
    pub fn unexplained(&self, placed: &PlacedScan) -> f64 {
        let far = placed.feet.iter().filter(|foot| foot.distance.abs() >= FARTHEST * placed.nominal.size).count();
        let through =
            self.rays.scan.points.par_iter().filter(|point| self.gap(point, &placed.alignment.pose).is_some());
        (misfits(placed, self.limit).len() + seen_through(placed).len() + far) as f64
            + self.rays.weight * through.count() as f64
    }

    /// Whether the places where the misfits lay are still in view in another pose. If not, it has only hidden them.
    pub fn are_in_view(&self, rival: &PlacedScan) -> bool {
        let current = self.current;
        let misfits = &self.misfits.scan.points;
        let is_seen = |point: &&Vec3| {
            let place = current.nominal.surface.closest(&moved(&current.alignment.pose, point), None).point;
            current
                .tree
                .nearest(&rival.in_scan(&place), 1)
                .iter()
                .any(|(_, distance)| *distance < current.limits.sampling.reach)
        };
        misfits.iter().filter(is_seen).count() as f64 >= IN_VIEW_SHARE * misfits.len() as f64
    }
}
