//! What the drawing asks of a part: tolerances, regions, features and datums.

mod region;
mod remarks;
mod scale;
mod tolerance;
mod verdict;

use serde::{Deserialize, Serialize};

pub use self::region::{Region, RegionShape};
pub use self::remarks::Remark;
#[cfg(test)]
pub use self::remarks::RemarkKind;
pub use self::tolerance::{Conformance, Profile, Tolerance};
pub use self::verdict::{Deviations, Particulars, Verdict};
use super::Nominal;
use super::features::{Callouts, Feature, FeatureKind, Features, tidy};
use crate::geometry::{Pose, Vec3};

/// A target is on a face if its centre is within this share of its radius of the surface.
const TARGET_ON_FACE: f64 = 0.25;
/// It then takes only the nodes whose normals are within 45° of that face's.
const SAME_FACE_COSINE: f64 = 0.7;
/// A surface can lock a direction if its normal is within about 70° of it.
const LOCKING_COSINE: f64 = 0.3;
/// The datums face one way if the mean of their unit normals is this long.
const LEAST_MEAN_NORMAL: f64 = 0.3;

/// A datum target: a small area that locates the part.
#[derive(Clone, Debug)]
pub struct Target {
    pub at: Vec3,
    pub radius: f64,
    /// The directions that it holds; left empty, the surface's normal there.
    pub locks: Vec<Vec3>,
}

/// What fixes the frame in which deviations are measured.
#[derive(Clone, Debug, Default)]
pub enum Datum {
    #[default]
    BestFit,
    /// Best fit on the regions with these names.
    Regions(Vec<String>),
    Targets(Vec<Target>),
    /// The scan is taken where this pose puts it.
    Fixture(Pose),
    /// The features with these names, in order of precedence.
    Features(Vec<String>),
}

/// How a scan was aligned, as results and the config name it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum AlignmentKind {
    #[default]
    BestFit,
    DatumRegions,
    DatumTargets,
    None,
    // Revisions are hashed with the rank of their kind, so a new one goes last.
    DatumFeatures,
}

/// What a part must meet. All lengths are in mm, in the nominal's frame.
#[derive(Clone, Debug, Default)]
pub struct Drawing {
    pub tolerance: Option<Tolerance>,
    /// The measuring system's standard uncertainty, in mm.
    pub uncertainty: f64,
    /// The surface within this distance of an open edge or a crease is not measured.
    pub edge_margin: f64,
    pub regions: Vec<Region>,
    pub features: Callouts,
    pub datum: Datum,
}

/// A datum region or a datum target, as the nodes that it covers.
pub struct Locator {
    pub name: String,
    pub nodes: Vec<usize>,
    /// Empty for a datum region, which holds whatever its shape can.
    pub locks: Vec<Vec3>,
}

/// A drawing applied to one nominal: its regions and datums as sets of the map's nodes.
pub struct AppliedDrawing {
    pub drawing: Drawing,
    /// Whether each node is left out, by an ignored region or by the edge margin.
    pub ignored: Vec<bool>,
    /// Whether each node is in an ignored region. Only there are missing and extra material ignored too.
    pub in_ignored_region: Vec<bool>,
    /// For each region, its nodes that are not ignored.
    region_nodes: Vec<Vec<usize>>,
    pub locators: Vec<Locator>,
    pub features: Features,
}

impl AppliedDrawing {
    pub fn new(drawing: Drawing, nominal: &Nominal) -> Result<Self, String> {
        let mut ignored = vec![false; nominal.layout().nodes.len()];
        let mut region_nodes: Vec<Vec<usize>> =
            drawing.regions.iter().map(|region| region.shape.nodes(nominal)).collect();
        let ignoring = drawing.regions.iter().zip(&region_nodes).filter(|(region, _)| region.ignore);
        ignoring.flat_map(|(_, nodes)| nodes).for_each(|&node| ignored[node] = true);
        let in_ignored_region = ignored.clone();
        if drawing.edge_margin > 0.0 {
            region::near_edges(nominal, drawing.edge_margin).into_iter().for_each(|node| ignored[node] = true);
        }
        if !ignored.contains(&false) {
            return Err("edge_margin_mm and the ignored regions leave nothing to measure; make them smaller".to_owned());
        }
        for (region, nodes) in drawing.regions.iter().zip(&mut region_nodes) {
            nodes.retain(|&node| region.ignore || !ignored[node]);
            if nodes.is_empty() {
                return Err(format!("region {} holds no measured node of the map; {}", region.name, remedy(nominal)));
            }
        }
        let aligning = if let Datum::Features(names) = &drawing.datum { &names[..] } else { &[] };
        let features = Features::new(nominal, &drawing.features, aligning)?;
        let mut applied = Self { drawing, ignored, in_ignored_region, region_nodes, locators: Vec::new(), features };
        applied.locators = applied.locators(nominal)?;
        Ok(applied)
    }

    fn locators(&self, nominal: &Nominal) -> Result<Vec<Locator>, String> {
        let of_region = |name: &String| {
            let found = self.drawing.regions.iter().position(|region| region.name == *name && !region.ignore);
            let found = found
                .ok_or_else(|| format!("datum_regions names {name:?}, which is ignored or not among the regions"))?;
            Ok(Locator {
                name: format!("datum region {name}"),
                nodes: self.region_nodes[found].clone(),
                locks: Vec::new(),
            })
        };
        let of_target = |(number, target): (usize, &Target)| {
            let name = format!("datum target {number}");
            let all = &nominal.layout().nodes;
            let normal = nominal.surface.normal(nominal.surface.closest(&target.at, None).triangle as usize);
            let mut nodes = RegionShape::Sphere { centre: target.at, radius: target.radius }.nodes(nominal);
            let locks = if target.locks.is_empty() { vec![normal] } else { target.locks.clone() };
            // A target on a face does not reach round an edge or through the wall; one in a hole takes all its wall.
            let on_face = locks.len() == 1
                && nominal.surface.closest(&target.at, None).distance.abs() < TARGET_ON_FACE * target.radius;
            nodes.retain(|&node| !self.ignored[node] && (!on_face || all[node].normal.dot(&normal) > SAME_FACE_COSINE));
            if locks.iter().any(|lock| nodes.iter().all(|&node| all[node].normal.dot(lock).abs() < LOCKING_COSINE)) {
                return Err(format!(
                    "{name} has no measured surface within its radius that faces the way it locks; {}",
                    remedy(nominal)
                ));
            }
            Ok(Locator { name, nodes, locks })
        };
        match &self.drawing.datum {
            Datum::Regions(names) => names.iter().map(of_region).collect(),
            Datum::Targets(targets) => (1..).zip(targets).map(of_target).collect(),
            Datum::BestFit | Datum::Fixture(_) | Datum::Features(_) => Ok(Vec::new()),
        }
    }

    /// Whether the drawing asks for another pose than the best fit.
    pub fn has_datums(&self) -> bool {
        !matches!(self.drawing.datum, Datum::BestFit)
    }

    /// The direction in which the datums face, or +z if they face no one way.
    pub fn datum_side(&self, nominal: &Nominal) -> Vec3 {
        let nodes = self.locators.iter().flat_map(|locator| &locator.nodes);
        let planes = Vec::from_iter(self.features.aligning().filter(|feature| feature.kind == FeatureKind::Plane));
        let normals =
            nodes.map(|&node| nominal.layout().nodes[node].normal).chain(planes.iter().map(|plane| plane.shape.axis()));
        normals.clone().sum::<Vec3>().try_normalize(LEAST_MEAN_NORMAL * normals.count() as f64).unwrap_or(Vec3::z())
    }

    pub fn alignment(&self) -> AlignmentKind {
        match self.drawing.datum {
            Datum::BestFit => AlignmentKind::BestFit,
            Datum::Regions(_) => AlignmentKind::DatumRegions,
            Datum::Targets(_) => AlignmentKind::DatumTargets,
            Datum::Fixture(_) => AlignmentKind::None,
            Datum::Features(_) => AlignmentKind::DatumFeatures,
        }
    }

    /// Hashes every setting that changes the map. Stored revisions carry the hash, so it must not change for old
    /// settings.
    pub fn hash_map_settings(&self, hasher: &mut blake3::Hasher) {
        hasher.update(&[self.alignment() as u8]);
        let ignored = (0..self.ignored.len()).filter(|&node| self.ignored[node]);
        let located =
            self.locators.iter().flat_map(|locator| std::iter::once(usize::MAX).chain(locator.nodes.iter().copied()));
        for node in ignored.chain(located) {
            hasher.update(&(node as u32).to_le_bytes());
        }
        let numbers: Vec<f64> = match &self.drawing.datum {
            Datum::Fixture(pose) => pose.to_homogeneous().iter().copied().collect(),
            Datum::Targets(targets) => {
                targets.iter().flat_map(|target| target.locks.iter().flatten().copied()).collect()
            }
            Datum::Features(_) => {
                let identity = |feature: &Feature| {
                    tidy(&feature.shape.origin()).into_iter().chain([f64::from(feature.kind as u8)])
                };
                self.features.aligning().flat_map(identity).collect()
            }
            Datum::BestFit | Datum::Regions(_) => Vec::new(),
        };
        for number in numbers {
            hasher.update(&((number * 1e6).round() as i64).to_le_bytes());
        }
    }

    /// The regions that are measured, each with its nodes.
    pub fn regions(&self) -> impl Iterator<Item = (&Region, &[usize])> {
        self.drawing
            .regions
            .iter()
            .zip(self.region_nodes.iter().map(Vec::as_slice))
            .filter(|(region, _)| !region.ignore)
    }
}

fn remedy(nominal: &Nominal) -> String {
    format!(
        "give its place in mm in the nominal's frame, and make it wider than the map's spacing of {} mm",
        nominal.layout().spacing
    )
}
