//! The checks that a scan must pass to get a result: on its size, on its fit and on its coverage.

use super::placed::PlacedScan;
use super::points::{Classified, PointClass};
use super::rejection::OTHER_PART;
use super::{Nominal, Rejection, ScanSettings};
use crate::geometry::statistics::{median, quantile, rounded};
use crate::geometry::{PrincipalAxes, Unit, Vec3, evenly_spaced};
use crate::surface::{DeviationMap, Layout};

const WRONG_SIZE: &str = "the scan is the wrong size for this part";
/// A scan needs this many distinct points.
pub(super) const LEAST_POINTS: usize = 100;
/// And this many must lie on the part.
pub(super) const LEAST_POINTS_ON_PART: usize = LEAST_POINTS / 2;
/// A scan's size is estimated from this many of its points.
const SIZE_POINTS: usize = 2000;
/// Of those, this share is kept around the middle, so that a few wild points decide nothing.
const CENTRAL_SHARE: f64 = 0.98;
/// Points lie on one line if their width is under this share of their length.
const LINE_WIDTH: f64 = 1e-3;
/// A scan outside these multiples of the nominal's size is refused without a search.
const SIZE_RATIOS: std::ops::RangeInclusive<f64> = 0.02..=100.0;
/// In the right unit, a scan spans from half of its nominal to, with its table, several times as much.
const PLAUSIBLE_SIZE_RATIOS: std::ops::Range<f64> = 0.45..4.5;
/// The most that the scan may typically lie from the nominal, as a share of the nominal's size.
const MOST_MISFIT: f64 = 0.012;
/// A point is distant from the nominal beyond this share of the nominal's size.
const DISTANT: f64 = 0.03;
/// At most this share of the points on the part may be distant.
const MOST_DISTANT_SHARE: f64 = 0.2;
/// At least this share of all valid points must lie on the part.
const LEAST_SHARE_ON_PART: f64 = 0.03;
/// There may be this many unexplained points for each point on the surface.
const MOST_UNEXPLAINED: f64 = 0.4;
/// If more than this share of the points are background or unexplained, the fit must be a close one.
const MOST_CLUTTER: f64 = 0.3;
/// A fit is close if its points typically lie within this share of the nominal's size.
const CLOSE_FIT: f64 = 0.002;
/// In a noisy scan, it is also close within this many noise sigmas.
const CLOSE_FIT_SIGMAS: f64 = 6.0;
/// The noise is at most this many times the roughness. A plane through a few points takes up some of the true noise.
const NOISE_PER_ROUGHNESS: f64 = 2.0;
/// An area is flat if the mean of its unit normals is this long.
const FLAT_MEAN_NORMAL: f64 = 0.96;
/// If more than this share of a scan is off the surface, a flat fit could be chance.
const MOSTLY_BACKGROUND: f64 = 0.5;
/// Such a fit must then show this share of its face.
const LEAST_FACE_SHARE: f64 = 0.5;

/// What may be wrong with the way that a file was read, should its scan be rejected.
#[derive(Clone)]
pub(super) struct Advice {
    /// Whether it holds only heights, so that its pitch and its sense rest on settings.
    is_of_heights: bool,
    scan_mm: f64,
    nominal_mm: f64,
    unit: Unit,
    /// Whether the file itself states `unit`.
    is_unit_stated: bool,
    nominal_unit: Unit,
}

impl Advice {
    pub fn explain(&self, rejection: Rejection) -> Rejection {
        let may_be_misread =
            self.is_of_heights && (rejection.0.contains(OTHER_PART) || rejection.0.contains(WRONG_SIZE));
        let rejection = self.with_likely_unit(rejection);
        if !may_be_misread {
            return rejection;
        }
        Rejection(format!(
            "{rejection}. For a grid of heights, check pitch_mm and height_step_mm. If it shows the piece mirrored, set \
             flip_rows = true; if its values grow away from the scanner, set depths = true"
        ))
    }

    /// Where another unit suits the size better.
    fn with_likely_unit(&self, rejection: Rejection) -> Rejection {
        let span = self.scan_mm / self.unit.in_mm();
        let is_plausible = |scan: Unit, nominal: Unit| {
            let nominal_mm = self.nominal_mm * nominal.in_mm() / self.nominal_unit.in_mm();
            PLAUSIBLE_SIZE_RATIOS.contains(&(span * scan.in_mm() / nominal_mm))
        };
        if is_plausible(self.unit, self.nominal_unit) {
            return rejection;
        }
        let of_scan =
            Unit::ALL.into_iter().filter(|unit| !self.is_unit_stated && is_plausible(*unit, self.nominal_unit));
        let of_nominal = Unit::ALL.into_iter().filter(|unit| is_plausible(self.unit, *unit));
        let of_scan = of_scan.map(|unit| format!("if its unit is {}, set scan_unit = \"{unit}\"", unit.name()));
        let of_nominal =
            of_nominal.map(|unit| format!("if the nominal's unit is {}, set nominal_unit = \"{unit}\"", unit.name()));
        let mut remedies = Vec::from_iter(of_scan.chain(of_nominal));
        if remedies.is_empty() {
            remedies.push("check scan_unit and nominal_unit, which take um, mm, cm, m or in".to_owned());
        }
        if self.is_unit_stated {
            remedies.insert(0, "the file states that unit itself, so check the scanner's export".to_owned());
        }
        let advice = remedies.join("; ");
        let span = rounded(span, 3);
        let nominal = rounded(self.nominal_mm, 3);
        Rejection(format!("{rejection}. The scan spans {span} {} and the nominal {nominal} mm; {advice}", self.unit))
    }
}

/// Refuses, before any search, a scan with too few points, one that is a single line, and one of the wrong size.
pub(super) fn check_cloud(
    nominal: &Nominal,
    points: &[Vec3],
    stated_unit: Option<Unit>,
    is_of_heights: bool,
    settings: &ScanSettings,
) -> Result<Advice, Rejection> {
    if points.len() < LEAST_POINTS {
        return Err(Rejection(format!(
            "the scan has {} distinct valid points and needs at least {LEAST_POINTS}; check that the scanner saw the piece",
            points.len()
        )));
    }
    let mut sample: Vec<Vec3> = evenly_spaced(points.len(), SIZE_POINTS).map(|index| points[index]).collect();
    let middle = Vec3::from_fn(|axis, _| median(&mut sample.iter().map(|point| point[axis]).collect::<Vec<_>>()));
    let reach = quantile(&mut sample.iter().map(|point| (point - middle).norm()).collect::<Vec<_>>(), CENTRAL_SHARE);
    sample.retain(|point| (point - middle).norm() <= reach);
    let spread = PrincipalAxes::of(sample.iter()).spread;
    if spread[1] <= LINE_WIDTH * spread[0] {
        return Err(Rejection(
            "the scan's points lie on one line; send the whole scan, not a single profile".to_owned(),
        ));
    }
    // An evenly filled box is √12 standard deviations long.
    let size = Advice {
        is_of_heights,
        scan_mm: 12f64.sqrt() * Vec3::from(spread).norm(),
        nominal_mm: nominal.size,
        unit: stated_unit.unwrap_or(settings.unit),
        is_unit_stated: stated_unit.is_some(),
        nominal_unit: settings.nominal_unit,
    };
    if SIZE_RATIOS.contains(&(size.scan_mm / nominal.size)) {
        Ok(size)
    } else {
        Err(size.explain(Rejection(WRONG_SIZE.to_owned())))
    }
}

/// Refuses a scan that does not match the nominal even in its best pose. `valid` counts the points on tables too.
pub(super) fn check_fit(placed: &PlacedScan, classified: &Classified, valid: usize) -> Result<(), Rejection> {
    let size = placed.nominal.size;
    let scale = placed.alignment.scale;
    let share = |count: usize, of: usize| count as f64 / of.max(1) as f64;
    let on_part = placed.feet.iter().zip(&classified.classes).filter(|(_, class)| class.is_surface());
    let distant = on_part.clone().filter(|(foot, _)| foot.distance.abs() > DISTANT * size).count();
    let on_part = on_part.count();
    // What may be a fixture is believed to be one only beside a close fit.
    let is_close = scale <= CLOSE_FIT * size;
    let unexplained = classified
        .unexplained_groups
        .iter()
        .filter(|group| group.doubt.is_none() || !is_close)
        .map(|group| group.members.len())
        .sum();
    let cause = if scale > MOST_MISFIT * size {
        format!("its points typically lie {} mm from it", rounded(scale, 2))
    } else if share(on_part, valid) < LEAST_SHARE_ON_PART || on_part < LEAST_POINTS_ON_PART {
        format!("only {on_part} of its {valid} points lie on it")
    } else if share(distant, on_part) > MOST_DISTANT_SHARE {
        let limit = rounded(DISTANT * size, 2);
        format!("{:.0}% of its points lie over {limit} mm from it", 100.0 * share(distant, on_part))
    } else if share(unexplained, on_part) > MOST_UNEXPLAINED {
        "much of its surface lies where the nominal has no face, as does a table that the piece hardly stands out from"
            .to_owned()
    } else {
        return Ok(());
    };
    Err(Rejection(format!("the scan does not match the nominal: in the best pose {cause}; {OTHER_PART}")))
}

pub(super) fn check_coverage(coverage: f64, least: f64) -> Result<(), Rejection> {
    if coverage >= least && coverage > 0.0 {
        return Ok(());
    }
    Err(Rejection(format!(
        "the scan shows {:.1}% of the nominal's area, and min_coverage asks for {:.1}%; \
         scan more of the piece, lower min_coverage, or {OTHER_PART}",
        100.0 * coverage,
        100.0 * least
    )))
}

/// Any flat face fits any other. So if most of a scan is something else, a flat fit must fill its face. `background` is
/// the share of the points that are off the surface.
pub(super) fn check_distinctive(layout: &Layout, map: &DeviationMap, background: f64) -> Result<(), Rejection> {
    let shown = || layout.nodes.iter().zip(map).filter(|(_, value)| value.is_some()).map(|(node, _)| node);
    let area: f64 = shown().map(|node| node.area).sum();
    let is_flat = shown().map(|node| node.normal * node.area).sum::<Vec3>().norm() > FLAT_MEAN_NORMAL * area;
    let face = shown().nth(shown().count() / 2).map(|node| node.face);
    let face_area: f64 = layout.nodes.iter().filter(|node| Some(node.face) == face).map(|node| node.area).sum();
    if background > MOSTLY_BACKGROUND && is_flat && area < LEAST_FACE_SHARE * face_area {
        return Err(Rejection(format!(
            "only a flat piece of the scan fits the nominal, and most of it does not; {OTHER_PART}"
        )));
    }
    Ok(())
}

/// Some patch of any shape lies roughly on any other. So a fit that leaves out much of the scan must be close.
pub(super) fn check_cluttered_fit(placed: &PlacedScan, classes: &[PointClass], noise: f64) -> Result<(), Rejection> {
    let nominal = placed.nominal;
    let misfit = placed.alignment.scale;
    let clutter =
        classes.iter().filter(|class| matches!(class, PointClass::Background | PointClass::Unexplained)).count() as f64
            / classes.len() as f64;
    // On the wrong part the map's noise is mostly misfit, so the roughness bounds it.
    let noise = noise.min(NOISE_PER_ROUGHNESS * placed.limits.sampling.roughness);
    if clutter <= MOST_CLUTTER || misfit <= (CLOSE_FIT * nominal.size).max(CLOSE_FIT_SIGMAS * noise) {
        return Ok(());
    }
    Err(Rejection(format!(
        "{:.0}% of the scan is not on the nominal, and the rest typically lies {} mm from it; crop any fixture from the scan, or {OTHER_PART}",
        100.0 * clutter,
        rounded(misfit, 2)
    )))
}
