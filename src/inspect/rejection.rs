//! When a scan gets no number, and the words that say why.

use super::placed::Placed;
use super::points::{Class, Classified};
use super::{Nominal, ScanSettings};
use crate::formats::ReadError;
use crate::geometry::statistics::{median, quantile, rounded};
use crate::geometry::{PrincipalAxes, Unit, Vec3, evenly_spaced};
use crate::gp::Singular;
use crate::surface::{DeviationMap, Layout};

pub(super) const LEAST_POINTS: usize = 100;
/// A scan outside these multiples of the nominal's size is refused without a search.
const SIZE_LIMITS: (f64, f64) = (0.02, 100.0);
/// The most that the scan may typically lie from the nominal, as a share of its size.
const MOST_MISFIT: f64 = 0.012;
/// At most this share of the part's points may lie beyond this share of its size.
const MOST_DISTANT: (f64, f64) = (0.2, 0.03);
const LEAST_ON_PART: f64 = 0.03;
/// How much of the piece may be unexplained, for each point on the surface.
const MOST_UNEXPLAINED: f64 = 0.4;

/// With more clutter than this, a fit must be within this share of the nominal's size or this many noise sigmas.
const MOST_CLUTTER: f64 = 0.3;
const CLOSE: (f64, f64) = (0.002, 6.0);
const NOISE_PER_ROUGHNESS: f64 = 2.0;
/// An area is flat if the mean of its normals is this long.
const FLAT: f64 = 0.96;

/// A scan spans from half of its nominal to, with its table, several times as much.
const SPANS: std::ops::Range<f64> = 0.45..4.5;

const OTHER_PART: &str = "check that the piece and the nominal are the same part";

/// Why a scan was not measured. The text names the cause and the remedy.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Rejection(pub String);

impl Rejection {
    pub(super) fn no_pose() -> Self {
        Self(format!("the scan fits the nominal in no pose; {OTHER_PART}"))
    }

    pub(super) fn wrong_scanner_place() -> Self {
        Self(
            "the scan shows surface that cannot be seen from scanner_at; give the scanner's place in the scan's own \
             frame and unit, or leave scanner_at out"
                .to_owned(),
        )
    }

    /// `at` is its middle, in the frame of the piece that was measured.
    pub(super) fn second_piece(at: &Vec3) -> Self {
        Self(format!(
            "the scan shows a second piece, at about ({:.0}, {:.0}, {:.0}) in the frame of the first, and nothing says \
             which one is meant; scan one piece at a time, or crop the scan",
            at.x, at.y, at.z
        ))
    }
}

impl From<ReadError> for Rejection {
    fn from(error: ReadError) -> Self {
        Self(format!("the scan cannot be read: {error}"))
    }
}

impl From<Singular> for Rejection {
    fn from(error: Singular) -> Self {
        Self(format!("no surface could be fitted, as {error}; scan the piece again, and report the file if it recurs"))
    }
}

/// How large a scan is beside its nominal.
pub(super) struct SizeComparison {
    scan_mm: f64,
    nominal_mm: f64,
    unit: Unit,
    /// By the file itself.
    stated: bool,
    nominal_unit: Unit,
}

impl SizeComparison {
    /// Adds the likely unit to a rejection, where another unit suits the size better.
    pub fn explain(&self, rejection: Rejection) -> Rejection {
        let span = self.scan_mm / self.unit.in_mm();
        let is_plausible = |scan: Unit, nominal: Unit| {
            let nominal_mm = self.nominal_mm * nominal.in_mm() / self.nominal_unit.in_mm();
            SPANS.contains(&(span * scan.in_mm() / nominal_mm))
        };
        if is_plausible(self.unit, self.nominal_unit) {
            return rejection;
        }
        let of_scan = Unit::ALL.into_iter().filter(|unit| !self.stated && is_plausible(*unit, self.nominal_unit));
        let of_nominal = Unit::ALL.into_iter().filter(|unit| is_plausible(self.unit, *unit));
        let of_scan = of_scan.map(|unit| format!("if its unit is {}, set scan_unit = \"{unit}\"", unit.name()));
        let of_nominal =
            of_nominal.map(|unit| format!("if the nominal's unit is {}, set nominal_unit = \"{unit}\"", unit.name()));
        let mut remedies = Vec::from_iter(of_scan.chain(of_nominal));
        if remedies.is_empty() {
            remedies.push("check scan_unit and nominal_unit, which take um, mm, cm, m or in".to_owned());
        }
        if self.stated {
            remedies.insert(0, "the file states that unit itself, so check the scanner's export".to_owned());
        }
        let advice = remedies.join("; ");
        let (span, nominal) = (rounded(span, 3), rounded(self.nominal_mm, 3));
        Rejection(format!("{rejection}. The scan spans {span} {} and the nominal {nominal} mm; {advice}", self.unit))
    }
}

pub(super) fn check_cloud(
    nominal: &Nominal,
    points: &[Vec3],
    stated_unit: Option<Unit>,
    settings: &ScanSettings,
) -> Result<SizeComparison, Rejection> {
    if points.len() < LEAST_POINTS {
        return Err(Rejection(format!(
            "the scan has {} distinct valid points and needs at least {LEAST_POINTS}; check that the scanner saw the piece",
            points.len()
        )));
    }
    // The farthest fiftieth is left out, so that a few wild points decide nothing.
    let mut sample: Vec<Vec3> = evenly_spaced(points.len(), 2000).map(|index| points[index]).collect();
    let middle = Vec3::from_fn(|axis, _| median(&mut sample.iter().map(|point| point[axis]).collect::<Vec<_>>()));
    let reach = quantile(&mut sample.iter().map(|point| (point - middle).norm()).collect::<Vec<_>>(), 0.98);
    sample.retain(|point| (point - middle).norm() <= reach);
    let spread = PrincipalAxes::of(sample.iter()).spread;
    if spread[1] <= 1e-3 * spread[0] {
        return Err(Rejection(
            "the scan's points lie on one line; send the whole scan, not a single profile".to_owned(),
        ));
    }
    // An evenly filled box is √12 standard deviations long.
    let size = SizeComparison {
        scan_mm: 12f64.sqrt() * Vec3::from(spread).norm(),
        nominal_mm: nominal.size,
        unit: stated_unit.unwrap_or(settings.unit),
        stated: stated_unit.is_some(),
        nominal_unit: settings.nominal_unit,
    };
    if (SIZE_LIMITS.0..=SIZE_LIMITS.1).contains(&(size.scan_mm / nominal.size)) {
        Ok(size)
    } else {
        Err(size.explain(Rejection("the scan is the wrong size for this part".to_owned())))
    }
}

/// `valid` counts the points on tables too.
pub(super) fn check_fit(placed: &Placed, classified: &Classified, valid: usize) -> Result<(), Rejection> {
    let (size, scale) = (placed.nominal.size, placed.alignment.scale);
    let share = |count: usize, of: usize| count as f64 / of.max(1) as f64;
    let on_part = placed.feet.iter().zip(&classified.classes).filter(|(_, class)| class.is_surface());
    let distant = on_part.clone().filter(|(foot, _)| foot.distance.abs() > MOST_DISTANT.1 * size).count();
    let on_part = on_part.count();
    // What may be a fixture is believed to be one only beside a close fit.
    let is_close = scale <= CLOSE.0 * size;
    let unexplained =
        classified.lumps.iter().filter(|lump| lump.doubt.is_none() || !is_close).map(|lump| lump.members.len()).sum();
    let cause = if scale > MOST_MISFIT * size {
        format!("its points typically lie {} mm from it", rounded(scale, 2))
    } else if share(on_part, valid) < LEAST_ON_PART || on_part < LEAST_POINTS / 2 {
        format!("only {on_part} of its {valid} points lie on it")
    } else if share(distant, on_part) > MOST_DISTANT.0 {
        let limit = rounded(MOST_DISTANT.1 * size, 2);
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

/// Any flat face fits any other. So where most of a scan is something else, a flat fit must fill its face.
pub(super) fn check_distinctive(layout: &Layout, map: &DeviationMap, background: f64) -> Result<(), Rejection> {
    let shown = || layout.nodes.iter().zip(map).filter(|(_, value)| value.is_some()).map(|(node, _)| node);
    let area: f64 = shown().map(|node| node.area).sum();
    let is_flat = shown().map(|node| node.normal * node.area).sum::<Vec3>().norm() > FLAT * area;
    let face = shown().nth(shown().count() / 2).map(|node| node.face);
    let face_area: f64 = layout.nodes.iter().filter(|node| Some(node.face) == face).map(|node| node.area).sum();
    if background > 0.5 && is_flat && area < 0.5 * face_area {
        return Err(Rejection(format!(
            "only a flat piece of the scan fits the nominal, and most of it does not; {OTHER_PART}"
        )));
    }
    Ok(())
}

/// Some piece of any shape lies roughly on any other. So a fit that leaves much of the scan aside must be a close one.
pub(super) fn check_cluttered_fit(placed: &Placed, classes: &[Class], noise: f64) -> Result<(), Rejection> {
    let (nominal, misfit) = (placed.nominal, placed.alignment.scale);
    let clutter = classes.iter().filter(|class| matches!(class, Class::Background | Class::Unexplained)).count() as f64
        / classes.len() as f64;
    // On the wrong part the map's noise is mostly misfit. A plane through a few points takes up some of the true noise.
    let noise = noise.min(NOISE_PER_ROUGHNESS * placed.limits.grain.roughness);
    if clutter <= MOST_CLUTTER || misfit <= (CLOSE.0 * nominal.size).max(CLOSE.1 * noise) {
        return Ok(());
    }
    Err(Rejection(format!(
        "{:.0}% of the scan is not on the nominal, and the rest typically lies {} mm from it; crop any fixture from the scan, or {OTHER_PART}",
        100.0 * clutter,
        rounded(misfit, 2)
    )))
}
