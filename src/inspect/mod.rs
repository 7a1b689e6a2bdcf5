//! A prepared [`Nominal`], and how a scan becomes a [`Measurement`].
//!
//! A measurement depends only on the scan's bytes, the nominal and the settings.

mod align;
mod background;
mod datum;
mod drawing;
mod measurement;
mod nominal;
mod openings;
mod probes;
mod projection;
mod rejection;
mod table;
#[cfg(test)]
mod tests;
mod walls;

pub use drawing::{
    AlignmentKind, Conformance, Datum, Deviations, Drawing, Profile, Region, Shape, Target, Tolerance, Verdict,
};
pub use measurement::{Measurement, Summary};
pub use nominal::{Nominal, NominalSettings};
#[cfg(test)]
pub use probes::rig;
pub use probes::{Correction, Discrepancy, Fused, FusedSummary, ProbeFrame, ProbeSettings, Refit};
pub use rejection::Rejection;

use tracing::debug;

use self::drawing::Marked;
use self::measurement::{Fitted, PointCounts};
use self::projection::Placement;
use self::walls::Side;
use crate::formats::{self, Contents, ReadOptions};
use crate::geometry::{Mesh, Pose, Unit, Vec3, pose_rows, sort_along_curve};
use crate::surface;

pub const DEFAULT_MIN_COVERAGE: f64 = 0.2;

#[derive(Clone, Copy, Debug)]
pub struct ScanSettings {
    /// For a file that states none.
    pub unit: Unit,
    pub read: ReadOptions,
    pub min_coverage: f64,
    /// Towards the scanner, in the nominal's frame.
    pub view_from: Option<Vec3>,
}

impl Default for ScanSettings {
    fn default() -> Self {
        Self { unit: Unit::Mm, read: ReadOptions::default(), min_coverage: DEFAULT_MIN_COVERAGE, view_from: None }
    }
}

/// Everything that measuring a part takes.
pub struct Inspector {
    pub nominal: Nominal,
    marked: Marked,
    settings: ScanSettings,
}

impl Inspector {
    pub fn new(nominal: Nominal, drawing: Drawing, settings: ScanSettings) -> Result<Self, String> {
        Ok(Self { marked: Marked::new(drawing, &nominal)?, nominal, settings })
    }

    pub fn read(&self, bytes: &[u8]) -> Result<Contents, Rejection> {
        debug!(stage = "start");
        Ok(formats::read(bytes, &self.settings.read)?)
    }

    pub fn measure_points(&self, vertices: Vec<Vec3>) -> Result<Measurement, Rejection> {
        self.measure_contents(Contents { mesh: Mesh { vertices, triangles: Vec::new() }, ..Contents::default() })
    }

    /// Aligns, maps and judges one scan.
    pub fn measure_contents(&self, mut file: Contents) -> Result<Measurement, Rejection> {
        debug!(stage = "read");
        let unit = file.unit.unwrap_or(self.settings.unit);
        if unit != Unit::Mm {
            file.mesh.vertices.iter_mut().for_each(|point| *point *= unit.in_mm());
        }
        let side = Side::new(&file, self.settings.view_from, &self.nominal, &self.marked);
        let Contents { mesh: Mesh { vertices: mut points, .. }, invalid_points, unit: stated, .. } = { file };
        sort_along_curve(&mut points);
        debug!(stage = "sort");
        let size = rejection::check_cloud(&self.nominal, &points, (unit, stated.is_some()))?;
        self.measure_sorted(points, &side, invalid_points).map_err(|rejection| size.explain(rejection))
    }

    fn measure_sorted(&self, mut points: Vec<Vec3>, side: &Side, invalid: usize) -> Result<Measurement, Rejection> {
        let (nominal, valid) = (&self.nominal, points.len());
        let given = if let Datum::Fixture(pose) = self.marked.drawing.datum { pose } else { Pose::identity() };
        let start = align::locate(nominal, &points, given).ok_or_else(Rejection::no_pose)?;
        debug!(stage = "locate");
        let mut placement = Placement::best_fit(nominal, &points, None, &start);
        debug!(stage = "fit and project");

        let scene = background::separate(nominal, &points, &placement);
        rejection::check_fit(nominal, &placement, &scene)?;
        let mut loose = placement.loose_points(nominal, &points);
        let (background, swayed) = scene.keep_measured(&mut points, &mut placement, nominal, &self.marked.ignored);
        if swayed {
            placement = Placement::best_fit(nominal, &points, None, &placement.alignment);
        }
        let placement = self.place(&points, side, placement)?;

        debug!(stage = "background and walls");
        let (readings, overhanging) = placement.readings(nominal, &points);
        loose.iter_mut().for_each(|point| *point = placement.moved(point));
        let Placement { alignment, .. } = { placement };
        drop(points);
        debug!(stage = "file by cell");
        let reconstruction = surface::reconstruct(&nominal.atlas, readings)?.ok_or_else(Rejection::no_pose)?;
        debug!(stage = "map");
        let (parameters, noise_sd_mm) =
            (Fitted::new(&nominal.atlas, &reconstruction), reconstruction.parameters.nugget.sqrt());
        let mut map = reconstruction.map;
        map.iter_mut().zip(&self.marked.ignored).filter(|(_, ignored)| **ignored).for_each(|(value, _)| *value = None);

        let covered_openings = openings::covered(nominal, &loose, &map, noise_sd_mm);
        let verdict = self.marked.judge(nominal.layout(), &map, &covered_openings).ok_or_else(Rejection::no_pose)?;
        rejection::check_coverage(verdict.coverage, self.settings.min_coverage)?;
        rejection::check_distinctive(nominal.layout(), &map, background as f64 / valid as f64)?;
        rejection::check_cluttered_fit(nominal, scene.clutter(), alignment.scale, noise_sd_mm)?;
        let summary = Summary {
            verdict,
            covered_openings,
            noise_sd_mm,
            alignment: self.marked.alignment(),
            pose: pose_rows(&alignment.pose),
            free_motions: alignment.free_motions,
            parameters,
            points: PointCounts { valid, invalid, off_surface: background + overhanging, stray: reconstruction.strays },
        };
        debug!(stage = "judge");
        Ok(Measurement { summary, map })
    }

    /// Takes a best fit to the drawing's frame, with every point on the right side of a thin wall.
    fn place(&self, points: &[Vec3], side: &Side, mut placement: Placement) -> Result<Placement, Rejection> {
        let nominal = &self.nominal;
        if matches!(self.marked.drawing.datum, Datum::Fixture(_)) {
            placement = datum::place(nominal, &self.marked, (points, None), placement)?;
        }
        let facing = walls::facing(nominal, points, &placement, side);
        if facing.is_some() {
            placement =
                Placement::best_fit(nominal, points, facing.as_deref(), &align::afresh(nominal, &placement.alignment));
        }
        datum::place(nominal, &self.marked, (points, facing.as_deref()), placement)
    }

    /// Judges a stored map by today's drawing, so that a baseline can chart regions that are newer than its scans.
    pub fn judge_again(&self, measurement: &mut Measurement) {
        let Measurement { summary, map } = measurement;
        if let Some(verdict) = self.marked.judge(self.nominal.layout(), map, &summary.covered_openings) {
            summary.verdict = verdict;
        }
    }

    /// Names the nominal's file and every setting that changes what a map means.
    pub fn revision_key(&self, source_key: &str) -> String {
        let mut hasher = blake3::Hasher::new();
        self.marked.hash_map_settings(hasher.update(source_key.as_bytes()));
        hasher.finalize().to_hex()[..32].to_owned()
    }

    /// Each measured region's name and nodes.
    pub fn regions(&self) -> impl Iterator<Item = (&str, &[usize])> {
        self.marked.regions().map(|(region, nodes)| (region.name.as_str(), nodes))
    }
}
