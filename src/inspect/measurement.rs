//! What one scan says about one piece. The field names here are public: they appear in every result.

use serde::{Deserialize, Serialize};

use super::align::FreeMotion;
use super::drawing::{AlignmentKind, Particulars, Verdict};
use super::places::PlaceShares;
use super::points::PointClass;
use super::scanner::{ScannerReport, ScannerSource};
use super::views::ViewReport;
use crate::geometry::PoseRows;
use crate::gp::{Coefficients, Trend};
use crate::surface::{Atlas, DeviationMap, Reconstruction};

/// Trends are reported for this many of the nominal's largest patches.
const REPORTED_TRENDS: usize = 6;

/// One patch's plane: the deviation at its centre in mm, then the slopes along u and v.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct PatchTrend {
    pub patch: u32,
    pub coefficients: [f64; 3],
    pub standard_errors: [f64; 3],
}

/// The fitted Gaussian process.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Fitted {
    pub field_sd_mm: f64,
    pub range_mm: f64,
    /// Standard errors of the logs of the field's variance, its range and the noise's variance.
    pub log_standard_errors: [f64; 3],
    pub trends: Vec<PatchTrend>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct PointCounts {
    /// Distinct valid points in the file.
    pub valid: usize,
    pub invalid: usize,
    /// The background and the unexplained points together.
    pub off_surface: usize,
    /// The same as `artefact`.
    pub stray: usize,
    #[serde(flatten)]
    pub classes: Option<PointClasses>,
}

/// These add up to the valid points.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct PointClasses {
    pub surface: usize,
    /// A table, a fixture, or a part of the piece that the nominal leaves out.
    pub background: usize,
    /// Strays and flying pixels.
    pub artefact: usize,
    /// Surface that the nominal has no face for.
    pub unexplained: usize,
}

/// How the scanner's noise departs from being even and independent.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct NoiseModel {
    /// Between neighbouring points.
    pub correlation: f64,
    /// So many neighbouring points say as much as one independent point.
    pub points_per_independent: f64,
    /// Along the normal, the noise goes with the cosine of incidence to minus this power.
    pub slope_power: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Summary {
    #[serde(flatten)]
    pub verdict: Verdict,
    #[serde(flatten)]
    pub particulars: Particulars,
    pub noise_sd_mm: f64,
    pub alignment: AlignmentKind,
    pub pose: PoseRows,
    pub free_motions: Vec<FreeMotion>,
    pub parameters: Fitted,
    pub points: PointCounts,
    /// None in a result that was stored without these.
    #[serde(flatten)]
    pub evidence: Option<Evidence>,
    /// Present if the piece has several views.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub views: Vec<ViewReport>,
}

/// What the verdict rests on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Evidence {
    pub scanner: ScannerReport,
    pub places: PlaceShares,
    pub noise: NoiseModel,
    /// Missing or extra material at an edge is found from this width on.
    pub resolution_mm: f64,
}

/// The result of one scan: its summary and its deviation map.
#[derive(Clone, Debug, PartialEq)]
pub struct Measurement {
    pub summary: Summary,
    pub map: DeviationMap,
}

impl PointCounts {
    /// `taken_out` counts the background that left the scan before its points got their `classes`. `strays` counts the
    /// points that are classed as surface there, but that the map dropped.
    pub(super) fn new(classes: &[PointClass], taken_out: usize, strays: usize, invalid: usize) -> Self {
        let count = |wanted: PointClass| classes.iter().filter(|class| **class == wanted).count();
        let background = count(PointClass::Background) + taken_out;
        let artefact = count(PointClass::Artefact) + strays;
        let unexplained = count(PointClass::Unexplained);
        let valid = classes.len() + taken_out;
        let off_surface = background + unexplained;
        let classes = PointClasses { surface: valid - off_surface - artefact, background, artefact, unexplained };
        Self { valid, invalid, off_surface, stray: artefact, classes: Some(classes) }
    }
}

impl std::iter::Sum for PointCounts {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        let all = Vec::from_iter(all);
        let total = |count: fn(&Self) -> usize| all.iter().map(count).sum();
        let in_class =
            |count: fn(PointClasses) -> usize| all.iter().filter_map(|counts| counts.classes).map(count).sum();
        let classes = PointClasses {
            surface: in_class(|classes| classes.surface),
            background: in_class(|classes| classes.background),
            artefact: in_class(|classes| classes.artefact),
            unexplained: in_class(|classes| classes.unexplained),
        };
        Self {
            valid: total(|counts| counts.valid),
            invalid: total(|counts| counts.invalid),
            off_surface: total(|counts| counts.off_surface),
            stray: total(|counts| counts.stray),
            classes: Some(classes),
        }
    }
}

impl std::fmt::Display for PointCounts {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { valid, off_surface, stray, .. } = self;
        match self.classes {
            Some(PointClasses { surface, background, artefact, unexplained }) => write!(
                formatter,
                "{valid} valid: {surface} on the surface, {background} background, {artefact} artefacts, {unexplained} unexplained"
            ),
            None => write!(formatter, "{valid} valid: {off_surface} off the part, {stray} stray"),
        }
    }
}

impl Evidence {
    pub fn has_rays_or_shared_noise(&self) -> bool {
        self.scanner.has_rays() || self.scanner.source == ScannerSource::Views || self.noise.correlation > 0.0
    }
}

impl Summary {
    /// The share of the nominal that it shows, however poorly. Unlike the coverage, no tolerance changes it.
    pub fn share_seen(&self) -> f64 {
        self.evidence.map_or(self.verdict.coverage, |evidence| evidence.places.seen)
    }
}

impl NoiseModel {
    pub(super) fn new(reconstruction: &Reconstruction) -> Self {
        let noise = &reconstruction.noise;
        Self { correlation: noise.correlation, points_per_independent: noise.inflation, slope_power: noise.power }
    }
}

impl Fitted {
    pub(super) fn new(atlas: &Atlas, reconstruction: &Reconstruction) -> Self {
        let trend_of = |(patch, trend): (usize, &Option<Trend>)| {
            let trend = trend.as_ref()?;
            let grid = atlas.patches[patch].grid;
            // Stated at the patch's centre, not the data's, so that scans compare.
            let centre = (grid.centre(0) + grid.centre(grid.cells() - 1)) / 2.0;
            let terms = trend.basis.terms(&centre);
            let Coefficients { values, covariance } = trend.coefficients;
            let variances = [terms.dot(&(covariance * terms)), covariance[(1, 1)], covariance[(2, 2)]];
            let coefficients = [trend.at(&centre), values[1], values[2]];
            Some(PatchTrend {
                patch: patch as u32,
                coefficients,
                standard_errors: variances.map(|v| v.max(0.0).sqrt()),
            })
        };
        Self {
            field_sd_mm: reconstruction.parameters.variance.sqrt(),
            range_mm: reconstruction.parameters.range,
            log_standard_errors: reconstruction.log_errors,
            trends: reconstruction.trends.iter().enumerate().take(REPORTED_TRENDS).filter_map(trend_of).collect(),
        }
    }
}
