//! A part's tolerances, regions, features and datums, as the config spells them.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nalgebra::{Matrix3, Matrix4, Rotation3};
use serde::Deserialize;
use serde_json::json;

use super::Part;
use crate::geometry::{Mesh, Pose, PoseRows, Vec3};
use crate::inspect::features::check_names;
use crate::inspect::setup::{METHOD, RegionSetup, Setup};
use crate::inspect::{AlignmentKind, Datum, Drawing, Region, RegionShape, Target, Tolerance};

const REGION_COVERAGE: f64 = 0.9;

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RegionChart {
    #[default]
    Mean,
    Worst,
    None,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct SphereTable {
    #[serde(alias = "center_mm")]
    centre_mm: [f64; 3],
    radius_mm: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct BoxTable {
    min_mm: [f64; 3],
    max_mm: [f64; 3],
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RegionTable {
    sphere: Option<SphereTable>,
    r#box: Option<BoxTable>,
    pub mesh: Option<PathBuf>,
    tolerance_mm: Option<Tolerance>,
    profile_mm: Option<f64>,
    profile_outside_mm: Option<f64>,
    min_coverage: Option<f64>,
    pub chart: RegionChart,
    pub ignore: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TargetTable {
    at_mm: [f64; 3],
    radius_mm: f64,
    /// Some of the letters x, y and z.
    #[serde(default)]
    locks: String,
}

fn zone(limits: Option<Tolerance>, profile: Option<f64>, outside: Option<f64>) -> Result<Option<Tolerance>> {
    match (limits, profile, outside) {
        (limits, None, None) => Ok(limits),
        (None, Some(width), outside) => Tolerance::profile(width, outside).map(Some).map_err(anyhow::Error::msg),
        _ => bail!("give either tolerance_mm, or profile_mm with profile_outside_mm if the zone is unequal"),
    }
}

fn place(coordinates: [f64; 3]) -> Result<Vec3> {
    ensure!(coordinates.iter().all(|coordinate| coordinate.abs() < 1e12), "{coordinates:?} is not a place in mm");
    Ok(coordinates.into())
}

/// `key` names the setting.
pub(super) fn rigid(key: &str, rows: PoseRows) -> Result<Pose> {
    let matrix = Matrix4::from(rows).transpose();
    let turn: Matrix3<f64> = matrix.fixed_view::<3, 3>(0, 0).into();
    let is_turn = (turn.tr_mul(&turn) - Matrix3::identity()).norm() < 3e-3 && turn.determinant() > 0.0;
    ensure!(
        is_turn && rows[3] == [0.0, 0.0, 0.0, 1.0],
        "{key} must be a rigid 4×4 matrix, rows first, like a result's pose"
    );
    // Each step squares the distance from a true rotation, which rounded digits leave.
    let turn = (0..3).fold(turn, |turn, _| 1.5 * turn - 0.5 * turn * turn.tr_mul(&turn));
    Ok(Pose::from_parts(place([rows[0][3], rows[1][3], rows[2][3]])?.into(), Rotation3::from_matrix_unchecked(turn)))
}

impl RegionTable {
    /// Names its place and size. Stored setups carry this text, so it must never change.
    fn shape_name(&self) -> Result<String> {
        Ok(match (&self.sphere, &self.r#box, &self.mesh) {
            (Some(sphere), ..) => format!("sphere {}", json!([sphere.centre_mm, sphere.radius_mm])),
            (_, Some(corners), _) => format!("box {}", json!([corners.min_mm, corners.max_mm])),
            (.., Some(path)) => {
                let hash = || -> Result<_> { Ok(blake3::Hasher::new().update_reader(File::open(path)?)?.finalize()) };
                format!("mesh {}", hash().with_context(|| format!("cannot read {}", path.display()))?)
            }
            _ => bail!("give exactly one of sphere, box and mesh"),
        })
    }

    fn region(&self, name: &str, load_mesh: &impl Fn(&Path) -> Result<Mesh>) -> Result<Region> {
        let shape = match (&self.sphere, &self.r#box, &self.mesh) {
            (Some(sphere), None, None) => {
                RegionShape::Sphere { centre: place(sphere.centre_mm)?, radius: sphere.radius_mm }
            }
            (None, Some(corners), None) => {
                let (first, second) = (place(corners.min_mm)?, place(corners.max_mm)?);
                RegionShape::Box { min: first.inf(&second), max: first.sup(&second) }
            }
            (None, None, Some(path)) => RegionShape::Mesh(load_mesh(path)?),
            _ => bail!("give exactly one of sphere, box and mesh"),
        };
        let (tolerance, min_coverage) = (
            zone(self.tolerance_mm, self.profile_mm, self.profile_outside_mm)?,
            self.min_coverage.unwrap_or(REGION_COVERAGE),
        );
        ensure!((0.0..=1.0).contains(&min_coverage), "min_coverage must be from 0 to 1");
        ensure!(
            !(self.ignore && tolerance.is_some()),
            "an ignored region cannot have a tolerance; drop one of the two"
        );
        Ok(Region { name: name.to_owned(), shape, tolerance, min_coverage, ignore: self.ignore })
    }
}

impl TargetTable {
    fn target(&self) -> Result<Target> {
        let axis = |letter: char| "xyz".find(letter.to_ascii_lowercase()).map(|axis| Vec3::ith(axis, 1.0));
        let locks = self
            .locks
            .chars()
            .map(axis)
            .collect::<Option<_>>()
            .context("a datum target's locks are some of the letters x, y and z")?;
        Ok(Target { at: place(self.at_mm)?, radius: self.radius_mm, locks })
    }
}

impl Part {
    /// The width of the narrowest of its tolerance zones.
    pub fn narrowest_zone(&self) -> Result<Option<f64>> {
        let drawing = self.drawing(|_| Ok(Mesh::default()))?;
        let zones = drawing.regions.iter().filter_map(|region| region.tolerance).chain(drawing.tolerance);
        Ok(zones.map(<[f64; 2]>::from).map(|[lower, upper]| upper - lower).reduce(f64::min))
    }

    /// What gives a scan's numbers their meaning under these settings.
    pub fn setup(&self) -> Result<Setup> {
        let drawing = self.drawing(|_| Ok(Mesh::default()))?;
        let mut regions = BTreeMap::new();
        let mut ignored = Vec::new();
        for Region { name, tolerance, min_coverage, ignore, .. } in drawing.regions {
            let shape = self.regions[&name].shape_name()?;
            if ignore {
                ignored.push(shape);
            } else {
                regions.insert(name, RegionSetup { shape: Some(shape), zone: tolerance, min_coverage });
            }
        }
        ignored.sort();
        // Stored setups carry this text. A new setting joins it only where it is not at its default.
        let mut scanning = vec![
            json!(self.scan_unit.in_mm()),
            json!(self.scan_columns),
            json!(self.view_from),
            json!(self.scanner_at),
            json!(self.partial_nominal),
            json!(ignored),
        ];
        scanning.extend(self.grids_and_views());
        Ok(Setup {
            method: METHOD,
            scanning: Some(json!(scanning).to_string()),
            zone: drawing.tolerance,
            uncertainty_mm: drawing.uncertainty,
            regions,
            features: drawing.features,
            least_change_mm: self.least_change_mm,
        })
    }

    /// `load_mesh` gives a region's mesh, repaired and in mm.
    pub fn drawing(&self, load_mesh: impl Fn(&Path) -> Result<Mesh>) -> Result<Drawing> {
        let settings = [
            ("datum_regions", AlignmentKind::DatumRegions, !self.datum_regions.is_empty()),
            ("datum_targets", AlignmentKind::DatumTargets, !self.datum_targets.is_empty()),
            ("datum_features", AlignmentKind::DatumFeatures, !self.datum_features.is_empty()),
        ];
        for (key, kind, given) in settings {
            ensure!(
                given == (self.alignment == kind),
                "alignment = \"{key}\" and a list of {key} go together; give both or neither"
            );
        }
        ensure!(
            self.fixture_pose.is_none() || self.alignment == AlignmentKind::None,
            "fixture_pose needs alignment = \"none\""
        );
        for (name, callout) in &self.features {
            callout
                .check(name, &self.features)
                .map_err(anyhow::Error::msg)
                .with_context(|| format!("in feature {name}"))?;
        }
        check_names(&self.datum_features, &self.features).map_err(anyhow::Error::msg).context("in datum_features")?;
        let datum = match self.alignment {
            AlignmentKind::DatumFeatures => Datum::Features(self.datum_features.clone()),
            AlignmentKind::BestFit => Datum::BestFit,
            AlignmentKind::DatumRegions => Datum::Regions(self.datum_regions.clone()),
            AlignmentKind::DatumTargets => {
                Datum::Targets(self.datum_targets.iter().map(TargetTable::target).collect::<Result<_>>()?)
            }
            AlignmentKind::None => {
                Datum::Fixture(self.fixture_pose.map_or(Ok(Pose::identity()), |rows| rigid("fixture_pose", rows))?)
            }
        };
        let regions = self
            .regions
            .iter()
            .map(|(name, table)| table.region(name, &load_mesh).with_context(|| format!("in region {name}")));
        Ok(Drawing {
            tolerance: zone(self.tolerance_mm, self.profile_mm, self.profile_outside_mm)?,
            uncertainty: self.uncertainty_mm,
            edge_margin: self.edge_margin_mm,
            regions: regions.collect::<Result<_>>()?,
            features: self.features.clone(),
            datum,
        })
    }
}
