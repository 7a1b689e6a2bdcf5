//! Brings probe points onto the scanned surface, and refuses those that cannot belong to it.

use nalgebra::{Matrix6, Point3};

use super::{FusionError, MOST_READINGS, PROBES};
use crate::geometry::statistics::{SD_PER_MAD, median};
use crate::geometry::{Bounds, Motion, Pose, RigidFrame, Unit, Vec3};

/// As shares of the scan's extent: what the probe points must span, how far they may typically lie from it, and how
/// far ICP may move them.
const SPAN: std::ops::RangeInclusive<f64> = 0.15..=3.0;
const MOST_GAP: f64 = 0.01;
const MOST_MOTION: f64 = 0.05;
/// A motion is left alone if a step of one changes the gaps by less than 0.01, in the mean square.
const FREE_BELOW: f64 = 1e-4;
const MOST_STEPS: usize = 30;

/// How far a point lies above the scanned surface, along its normal.
pub struct Gap {
    pub distance: f64,
    pub normal: Vec3,
}

pub struct Registered {
    pub points: Vec<Vec3>,
    /// What ICP moved them by.
    pub pose: Option<Pose>,
}

/// `gap` is None for a point that is not over the scan, and `extent` is the scan's diagonal.
pub fn register(
    probes: &[Vec3],
    extent: f64,
    with_icp: bool,
    gap: impl Fn(&Vec3) -> Option<Gap>,
) -> Result<Registered, FusionError> {
    check_size(probes, extent)?;
    let pose = with_icp.then(|| icp(probes, extent, &gap));
    let points = moved(probes, &pose.unwrap_or_default());
    let mut gaps: Vec<f64> = points.iter().filter_map(|point| Some(gap(point)?.distance.abs())).collect();
    let (off, typical) = (probes.len() - gaps.len(), median(&mut gaps));
    let motion = median(&mut Vec::from_iter(points.iter().zip(probes).map(|(now, before)| (now - before).norm())));
    match () {
        () if 2 * off > probes.len() => Err(FusionError::OffTheScan { off, all: probes.len() }),
        () if motion > MOST_MOTION * extent => Err(FusionError::Moved(motion)),
        () if typical > MOST_GAP * extent => Err(FusionError::Apart(typical)),
        () => Ok(Registered { points, pose }),
    }
}

fn check_size(probes: &[Vec3], extent: f64) -> Result<(), FusionError> {
    if probes.len() < *PROBES.start() {
        return Err(FusionError::TooFew(probes.len()));
    }
    if probes.len() > MOST_READINGS {
        return Err(FusionError::TooMany(probes.len()));
    }
    let span = Bounds::of(probes).diagonal();
    if SPAN.contains(&(span / extent)) {
        return Ok(());
    }
    let remedy = match Unit::ALL.into_iter().find(|unit| (0.5..1.2).contains(&(span * unit.in_mm() / extent))) {
        Some(unit) => format!("if they are in {unit} and the scan in mm, give \"{unit}\" as the probe unit"),
        None => "check both units, and spread the points over the piece".to_owned(),
    };
    Err(FusionError::Size { probes: span, scan: extent, remedy })
}

fn moved(points: &[Vec3], pose: &Pose) -> Vec<Vec3> {
    points.iter().map(|point| (pose * Point3::from(*point)).coords).collect()
}

/// Point to plane, with Cauchy weights so that one bad touch does not pull the rest.
fn icp(probes: &[Vec3], extent: f64, gap: impl Fn(&Vec3) -> Option<Gap>) -> Pose {
    let (frame, mut pose) = (RigidFrame::around(probes.iter()), Pose::identity());
    for _ in 0..MOST_STEPS {
        let row = |point: &Vec3| gap(point).map(|gap| (frame.response(point, &gap.normal), gap.distance));
        let rows: Vec<(Motion, f64)> = moved(probes, &pose).iter().filter_map(row).collect();
        let spread = SD_PER_MAD * median(&mut Vec::from_iter(rows.iter().map(|row| row.1.abs()))) + 1e-12 * extent;
        let (mut information, mut pull) = (Matrix6::zeros(), Motion::zeros());
        for (response, distance) in &rows {
            let weight = 1.0 / (1.0 + (distance / (4.0 * spread)).powi(2)) / rows.len() as f64;
            information += response * response.transpose() * weight;
            pull += response * *distance * weight;
        }
        let step = -information.pseudo_inverse(FREE_BELOW).unwrap_or_default() * pull;
        pose = frame.pose(&step) * pose;
        if step.norm() < 1e-7 * extent {
            break;
        }
    }
    pose
}
