//! Finds where the scanner stood: from the file, else from the settings, else from the points themselves.

mod raster;
mod view;

use serde::{Deserialize, Serialize};

use self::view::Optics;
pub(super) use self::view::View;
use super::Rejection;
use super::sampling::Sampling;
use super::scan::Scan;
use crate::formats::ScannerPlace;
use crate::geometry::statistics::median;
use crate::geometry::{CurveTree, Pose, Ray, Vec3, evenly_spaced, moved};

/// How far the rays from a stated place may be wrong, in radians. A lens and a projector stand a little apart.
const STATED_SLACK: f64 = 0.02;
/// A view is tested on this many points.
const SAMPLED_POINTS: usize = 200;
/// A scanner sees one layer. Along silhouettes, up to this share of its points may seem to lie behind others.
const MOST_COVERED: f64 = 0.15;
/// A point covers another if it lies within this share of the sampling's reach beside the other's ray.
const COVER_RADIUS: f64 = 0.35;
/// It must also lie this many reaches in front of it.
const COVER_AHEAD: f64 = 1.5;
/// In a raster no two rays are closer than this share of the spacing.
const SAME_RAY: f64 = 0.2;

/// What showed the scanner's place.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ScannerSource {
    File,
    /// `scanner_at`.
    Setting,
    /// The pattern of the points.
    Raster,
    /// The file's normals give each point's side, but no rays.
    Normals,
    /// Only the faces that were seen show a direction.
    SeenSide,
    /// As for a merged or CT scan.
    Unknown,
    /// Each of the piece's views has its own.
    Views,
}

/// The scanner's place, in the nominal's frame.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct ScannerReport {
    pub source: ScannerSource,
    /// None unless its rays meet in one place.
    pub at_mm: Option<[f64; 3]>,
    /// The direction from the piece to it.
    pub towards: Option<[f64; 3]>,
}

impl ScannerReport {
    pub(super) fn has_rays(&self) -> bool {
        matches!(self.source, ScannerSource::File | ScannerSource::Setting | ScannerSource::Raster)
    }

    /// The unit direction from a point to the scanner, as far as it is known.
    pub(super) fn seen_from(&self, point: &Vec3) -> Option<Vec3> {
        self.at_mm.map(|eye| Vec3::from(eye) - point).or(self.towards.map(Vec3::from))?.try_normalize(0.0)
    }
}

impl std::fmt::Display for ScannerReport {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match (self.at_mm, self.towards) {
            (Some([x, y, z]), _) => write!(formatter, "at ({x:.0}, {y:.0}, {z:.0}), ")?,
            (None, Some([x, y, z])) => write!(formatter, "towards ({x:.2}, {y:.2}, {z:.2}), ")?,
            (None, None) => {}
        }
        formatter.write_str(match self.source {
            ScannerSource::File => "as the file states",
            ScannerSource::Setting => "as scanner_at states",
            ScannerSource::Raster => "from the pattern of the points",
            ScannerSource::Normals => "with sides from the file's normals",
            ScannerSource::SeenSide => "from the side that was seen",
            ScannerSource::Views => "in a place of its own for each view",
            ScannerSource::Unknown => "in no single place, as for a merged scan",
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Scanner {
    pub source: ScannerSource,
    pub view: Option<View>,
}

/// What the file and the settings say of the scanner's place, in the scan's frame and in mm.
#[derive(Clone)]
pub(super) struct StatedPlace {
    pub by_file: Option<ScannerPlace>,
    pub by_setting: Option<Vec3>,
}

impl Scanner {
    pub fn find(scan: &Scan, tree: &CurveTree, sampling: &Sampling, stated: &StatedPlace) -> Result<Self, Rejection> {
        let raster = raster::find(tree, sampling).filter(|view| sees_one_layer(view, tree, sampling, true));
        let as_stated = |place: ScannerPlace| {
            Some(stated_view(place, scan, raster.as_ref())).filter(|view| sees_one_layer(view, tree, sampling, false))
        };
        // Files keep their header when scans are moved or merged, so a place that does not fit is passed over.
        let (source, view) = if let Some(view) = stated.by_file.and_then(as_stated) {
            (ScannerSource::File, Some(view))
        } else if let Some(eye) = stated.by_setting {
            (ScannerSource::Setting, Some(as_stated(ScannerPlace::At(eye)).ok_or_else(Rejection::wrong_scanner_place)?))
        } else if let Some(view) = raster {
            (ScannerSource::Raster, Some(signed_by_normals(view, scan)))
        } else if scan.sides.is_empty() {
            (ScannerSource::Unknown, None)
        } else {
            (ScannerSource::Normals, None)
        };
        Ok(Self { source, view })
    }

    /// Whether the scan's sides are known to point out of the material, and not only to lie along the right lines.
    pub fn knows_sides(&self) -> bool {
        self.view.map_or(self.source == ScannerSource::Normals, |view| view.is_signed)
    }

    /// `middle` is the nominal's centre. `seen_side` is the way that the seen faces look, if they all look one way.
    pub fn report(&self, pose: &Pose, middle: &Vec3, seen_side: Option<Vec3>) -> ScannerReport {
        let by_rays = self.view.map(|view| pose.rotation * view.towards(&moved(&pose.inverse(), middle)));
        let is_only_clue = self.source == ScannerSource::Unknown && seen_side.is_some();
        ScannerReport {
            source: if is_only_clue { ScannerSource::SeenSide } else { self.source },
            at_mm: self.view.and_then(|view| view.eye()).map(|eye| moved(pose, &eye).into()),
            towards: by_rays.or(seen_side).map(Into::into),
        }
    }
}

/// The rays from a stated place. If the points form a raster, its own rays show how exact that place is.
fn stated_view(place: ScannerPlace, scan: &Scan, raster: Option<&View>) -> View {
    let sample = scan.sample(SAMPLED_POINTS).points;
    let typical = |of: &dyn Fn(&Vec3) -> f64| median(&mut Vec::from_iter(sample.iter().map(of)));
    let optics = match place {
        ScannerPlace::At(eye) => Optics::Pinhole { eye, range: typical(&|point| (point - eye).norm()) },
        ScannerPlace::Towards(direction) => Optics::parallel(&sample[0], &direction),
    };
    let view = View { optics, slack: STATED_SLACK, is_signed: true };
    let apart =
        |raster: &View| typical(&|point| raster.towards(point).cross(&view.towards(point)).norm()) - raster.slack;
    View { slack: raster.map_or(0.0, apart).max(STATED_SLACK), ..view }
}

/// Puts the scanner at the end of the rays that the file's normals point to, if the rays do not show it.
fn signed_by_normals(view: View, scan: &Scan) -> View {
    if view.is_signed || scan.sides.is_empty() {
        return view;
    }
    let votes =
        evenly_spaced(scan.len(), SAMPLED_POINTS).map(|index| scan.side(index).dot(&view.towards(&scan.points[index])));
    if votes.sum::<f64>() < 0.0 { view.reversed() } else { view }
}

/// Whether few points hide others along the view's rays, as must hold for the scanner's true place.
fn sees_one_layer(view: &View, tree: &CurveTree, sampling: &Sampling, is_raster: bool) -> bool {
    let is_covered = |index: &usize| {
        let point = tree.points[*index];
        let ray = Ray::new(point, view.towards(&point));
        let ahead = Ray::new(ray.at(COVER_AHEAD * sampling.reach), ray.direction);
        let shares_its_ray = || tree.along(&ray, SAME_RAY * sampling.spacing).iter().any(|other| other != index);
        !tree.along(&ahead, COVER_RADIUS * sampling.reach).is_empty() || is_raster && shares_its_ray()
    };
    let sample = evenly_spaced(tree.points.len(), SAMPLED_POINTS);
    sample.clone().filter(is_covered).count() as f64 <= MOST_COVERED * sample.count() as f64
}
