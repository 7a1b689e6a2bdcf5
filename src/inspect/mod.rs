//! A prepared [`Nominal`], and how a scan becomes a [`Measurement`]. Start reading at `measuring`.
//!
//! A measurement depends only on the scan's bytes, the nominal and the settings.
//!
//! Words that are used throughout:
//!
//! - **Size**: the nominal's diagonal. Most distance limits are shares of it, so they hold for a part of any size.
//! - **Node**: a place on the nominal at which the deviation map has a value.
//! - **Foot**: the place on the nominal that is closest to a scan point.
//! - **Side**: a direction out of the material at a scan point, from the scanner's ray or the file's normal.
//! - **Curve**: the space-filling curve along which a scan's points are sorted. Neighbours on it usually lie close.
//! - **Scale**: a robust standard deviation of the points' distances to the nominal.
//! - **Band**: the distance from the nominal within which a piece's ordinary points lie.
//! - **Cutoff**: the distance at which a point's weight in a robust fit falls to zero.
//! - **Reach**, **resolution**: the radius of a point's neighbourhood, and the usual gap between points.
//! - **Response**: how far a point moves along a direction for each of a small rigid motion's six components.
//! - **Information**: the weighted sum of response × responseᵀ. It says how firmly the points hold each motion.

mod align;
mod back_skin;
mod checks;
mod coarse;
mod datum;
mod drawing;
pub mod features;
mod flaw;
mod measurement;
mod measuring;
mod nominal;
pub mod numbers;
mod placed;
mod places;
mod point_sample;
mod points;
mod probes;
mod projection;
mod readings;
mod registration;
mod rejection;
mod rivals;
mod sampling;
mod scan;
mod scanner;
mod second_piece;
pub mod setup;
mod sides;
mod table;
#[cfg(test)]
mod tests;
mod thinned;
pub mod views;

pub use drawing::{
    AlignmentKind, Conformance, Datum, Deviations, Drawing, Profile, Region, RegionShape, Remark, Target, Tolerance,
    Verdict,
};
pub use flaw::{Doubt, Flaw};
pub use measurement::{Measurement, NoiseModel, Summary};
pub use nominal::{Nominal, NominalSettings};
pub use point_sample::PointSample;
#[cfg(test)]
pub use probes::rig;
pub use probes::{Correction, Discrepancy, Fused, FusedSummary, ProbeFrame, ProbeSettings, Refit, check_same_surface};
pub use registration::{Registration, RegistrationError, SurfaceSettings};
pub use rejection::Rejection;

use tracing::debug;

use self::drawing::AppliedDrawing;
use self::views::Views;
use crate::formats::{self, Contents, ReadOptions};
use crate::geometry::{Mesh, Unit, Vec3};
use crate::surface::DeviationMap;

/// The share of the nominal's area that a scan must show, unless the settings say otherwise.
pub const DEFAULT_MIN_COVERAGE: f64 = 0.2;

/// How a part's scans are read and measured.
#[derive(Clone, Copy, Debug)]
pub struct ScanSettings {
    /// The unit of a file that states none.
    pub unit: Unit,
    pub read: ReadOptions,
    /// The share of the nominal's area that a scan must show.
    pub min_coverage: f64,
    /// The direction to the scanner, in the nominal's frame.
    pub view_from: Option<Vec3>,
    /// The scanner's place, in the scan's own frame and unit.
    pub scanner_at: Option<Vec3>,
    /// The nominal is only a part of the piece, whose surface runs on past its open edges.
    pub partial_nominal: bool,
    /// The unit that the nominal was read in. It is used only for advice on units.
    pub nominal_unit: Unit,
}

impl Default for ScanSettings {
    fn default() -> Self {
        Self {
            unit: Unit::Mm,
            read: ReadOptions::default(),
            min_coverage: DEFAULT_MIN_COVERAGE,
            view_from: None,
            scanner_at: None,
            partial_nominal: false,
            nominal_unit: Unit::Mm,
        }
    }
}

/// Measures and judges the scans of one part.
pub struct Inspector {
    pub nominal: Nominal,
    applied: AppliedDrawing,
    settings: ScanSettings,
    pub views: Views,
}

impl Inspector {
    pub fn new(nominal: Nominal, drawing: Drawing, settings: ScanSettings) -> Result<Self, String> {
        drawing.check_scale(nominal.size, settings.nominal_unit)?;
        Ok(Self { applied: AppliedDrawing::new(drawing, &nominal)?, nominal, settings, views: Views::default() })
    }

    pub fn with_views(self, views: Views) -> Self {
        Self { views, ..self }
    }

    pub fn read_options(&self) -> &ReadOptions {
        &self.settings.read
    }

    /// The part's own, unless it has that `view`.
    fn settings_of(&self, view: Option<&str>) -> &ScanSettings {
        view.and_then(|name| self.views.named(name)).map_or(&self.settings, |view| &view.scan)
    }

    pub fn read(&self, bytes: &[u8]) -> Result<Contents, Rejection> {
        self.read_view(bytes, None)
    }

    pub fn read_view(&self, bytes: &[u8], view: Option<&str>) -> Result<Contents, Rejection> {
        debug!(stage = "start");
        Ok(formats::read(bytes, &self.settings_of(view).read)?)
    }

    pub fn measure_points(&self, vertices: Vec<Vec3>) -> Result<Measurement, Rejection> {
        self.measure_contents(Contents { mesh: Mesh { vertices, triangles: Vec::new() }, ..Contents::default() })
    }

    /// A scan's summary with the verdict that this drawing gives its stored or corrected map.
    pub fn judge_again(&self, summary: &Summary, map: &DeviationMap) -> Summary {
        let verdict = self.applied.judge(self.nominal.layout(), map, &summary.particulars, &summary.verdict.features);
        Summary { verdict: verdict.unwrap_or_else(|| summary.verdict.clone()), ..summary.clone() }
    }

    /// Whether a stored scan shows as much of the nominal as today's settings ask.
    pub fn covers_enough(&self, summary: &Summary) -> bool {
        let contradicted = summary.evidence.map_or(0.0, |evidence| evidence.places.contradicted);
        checks::check_coverage(summary.verdict.coverage + contradicted, self.settings.min_coverage).is_ok()
    }

    /// A hash of the nominal's file and of every setting that changes what a map means.
    pub fn revision_key(&self, source_key: &str) -> String {
        let mut hasher = blake3::Hasher::new();
        self.applied.hash_map_settings(hasher.update(source_key.as_bytes()));
        // Other views show other places, so their pieces cannot share a baseline. The first gives the pose and the trends.
        for name in self.views.names() {
            hasher.update(b"/").update(name.as_bytes());
        }
        hasher.finalize().to_hex()[..32].to_owned()
    }

    /// The zone that judges each node of the map, if one does.
    pub fn zones(&self) -> Vec<Option<Tolerance>> {
        self.applied.zones()
    }

    pub fn features(&self) -> &features::Features {
        &self.applied.features
    }

    /// Each measured region's name and nodes.
    pub fn regions(&self) -> impl Iterator<Item = (&str, &[usize])> {
        self.applied.regions().map(|(region, nodes)| (region.name.as_str(), nodes))
    }
}
