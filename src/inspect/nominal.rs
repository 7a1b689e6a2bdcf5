//! The intended shape of a part, prepared once for many scans.

use std::sync::OnceLock;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::coarse::CoarseModel;
use crate::formats::{self, Contents, ReadError, ReadOptions};
use crate::geometry::statistics::rounded;
use crate::geometry::{
    Foot, Hit, Mesh, PrincipalAxes, Ray, RepairError, Repairs, RigidFrame, Rim, Surface, Unit, Vec3, length_of, repair,
};
use crate::surface::{Atlas, Layout, Node};

/// A wall is thin up to this share of the nominal's size.
const THIN_WALL: f64 = 0.03;
/// Two faces are the sides of one wall if their normals are within 25° of opposite.
const OPPOSITE_COSINE: f64 = -0.9;
/// A nominal has thin walls if they make this share of it.
const LEAST_THIN: f64 = 0.15;
/// With a shorter rim than this share of its size, a nominal is a solid with a few cracks.
const LEAST_RIM: f64 = 0.25;
/// A map has about this many nodes unless its spacing is set.
const DEFAULT_NODES: f64 = 10_000.0;
/// Raise this whenever preparation or the cached types change.
const CACHE_VERSION: u32 = 2;
/// The coarsest spacing that may be set gives about this many nodes.
const LEAST_NODES: f64 = 400.0;
/// The finest gives about this many.
const MOST_NODES: f64 = 250_000.0;
/// Small faces each get nodes of their own. A nominal that ends up with more than this is in too many pieces.
const MOST_NODES_IN_PIECES: f64 = 2.0 * MOST_NODES;
/// A nominal that is more than this many spacings across has too little area for its size.
const MOST_SPACINGS_ACROSS: f64 = 1e4;
/// The sizes between which the arithmetic is sound.
const SIZES_MM: std::ops::RangeInclusive<f64> = 1e-3..=1e7;
/// A node is near a crease if another face comes within this many spacings.
const NEAR_CREASE_SPACINGS: f64 = 2.5;
/// A ray that leaves the surface starts this share of the nominal's size away, so that it does not meet its own face.
pub(super) const RAY_OFFSET: f64 = 1e-6;

#[derive(Clone, Copy, Debug, Default)]
pub struct NominalSettings {
    pub unit: Unit,
    /// Left out: whatever gives about 10,000 nodes.
    pub spacing_mm: Option<f64>,
}

#[derive(Debug, thiserror::Error)]
pub enum NominalError {
    #[error(transparent)]
    Unreadable(#[from] ReadError),
    #[error("it holds points but no triangles; a nominal must be a mesh, such as an STL export of the CAD model")]
    NoTriangles,
    #[error(transparent)]
    Broken(#[from] RepairError),
    #[error("it is {} mm across, outside the range from 0.001 mm to 10 km; check nominal_unit", rounded(*.0, 3))]
    Size(f64),
    #[error(
        "a map spacing of {spacing} mm does not suit its area; choose map_spacing_mm from {} to {}, or check nominal_unit",
        rounded(*.finest, 2), rounded(*.coarsest, 2)
    )]
    Spacing { spacing: f64, finest: f64, coarsest: f64 },
    #[error("it is too thin, or in too many loose pieces, to map; export it again as one connected surface")]
    Scattered,
}

/// What is worth keeping on disk.
#[derive(Serialize, Deserialize)]
struct Cached<M, A> {
    mesh: M,
    atlas: A,
    repairs: Repairs,
}

/// A repaired mesh in mm, with its atlas of map nodes and what aligning needs to know of its shape.
pub struct Nominal {
    pub(super) surface: Surface,
    pub(super) atlas: Atlas,
    /// The diagonal of the box along its principal axes, in mm. Distance limits are shares of it.
    pub(super) size: f64,
    /// About the greatest distance between two of its points.
    pub(super) length: f64,
    pub(super) frame: RigidFrame,
    /// Its principal axes.
    pub(super) axes: [Vec3; 3],
    /// Its open edges.
    pub(super) rim: Rim,
    is_open: bool,
    /// The wall's thickness at each node, where it is thin.
    pub(super) walls: Vec<Option<f32>>,
    /// Whether each node has another face close by.
    pub(super) near_crease: Vec<bool>,
    repairs: Repairs,
    coarse_model: OnceLock<CoarseModel>,
}

impl Nominal {
    pub fn prepare(bytes: &[u8], settings: &NominalSettings) -> Result<Self, NominalError> {
        let Contents { mut mesh, unit, .. } = formats::read(bytes, &ReadOptions::default())?;
        mesh.vertices.iter_mut().for_each(|vertex| *vertex *= unit.unwrap_or(settings.unit).in_mm());
        Self::from_mesh(&mesh, settings.spacing_mm)
    }

    /// `mesh` is in mm.
    pub fn from_mesh(mesh: &Mesh, spacing_mm: Option<f64>) -> Result<Self, NominalError> {
        if mesh.triangles.is_empty() {
            return Err(NominalError::NoTriangles);
        }
        let (mesh, repairs) = repair(mesh)?;
        let size = principal_size(&mesh.vertices, &PrincipalAxes::of(mesh.vertices.iter()));
        if !SIZES_MM.contains(&size) {
            return Err(NominalError::Size(size));
        }
        let spacing_for = |nodes: f64| (mesh.area() / nodes).sqrt();
        let coarsest = spacing_for(LEAST_NODES);
        let finest = spacing_for(MOST_NODES);
        // Three digits, so that the same shape in another unit or file gets the same spacing.
        let spacing = spacing_mm.unwrap_or_else(|| rounded(spacing_for(DEFAULT_NODES), 3).parse().unwrap_or(coarsest));
        if !(finest..=coarsest).contains(&spacing) {
            // The advice lies a little inside the range, so that it is still valid when it has been rounded.
            return Err(NominalError::Spacing { spacing, finest: 1.05 * finest, coarsest: 0.95 * coarsest });
        }
        if size > MOST_SPACINGS_ACROSS * spacing {
            return Err(NominalError::Scattered);
        }
        let surface = Surface::new(mesh);
        let atlas = Atlas::new(&surface, spacing);
        if !(1.0..=MOST_NODES_IN_PIECES).contains(&(atlas.layout.nodes.len() as f64)) {
            return Err(NominalError::Scattered);
        }
        Ok(Self::assemble(surface, atlas, repairs))
    }

    fn assemble(surface: Surface, atlas: Atlas, repairs: Repairs) -> Self {
        let positions = atlas.layout.nodes.iter().map(|node| &node.position);
        let principal = PrincipalAxes::of(positions.clone());
        let size = principal_size(&surface.mesh().vertices, &principal);
        let rim = Rim::of(&surface);
        let mut nominal = Self {
            size,
            length: length_of(&surface.mesh().vertices),
            axes: principal.axes,
            is_open: rim.length() > LEAST_RIM * size,
            rim,
            walls: atlas.layout.nodes.par_iter().map(|node| thin_wall_at(&surface, node, size)).collect(),
            frame: RigidFrame::around(positions),
            near_crease: Vec::new(),
            coarse_model: OnceLock::new(),
            surface,
            atlas,
            repairs,
        };
        let Atlas { layout, patches, .. } = &nominal.atlas;
        let creased = patches.iter().any(|patch| patch.face != patches[0].face);
        let near_crease = layout.nodes.par_iter().map(|node| {
            creased
                && nominal.meets_other_face(
                    &node.position,
                    &node.normal,
                    patches[node.patch as usize].face,
                    NEAR_CREASE_SPACINGS * layout.spacing,
                )
        });
        nominal.near_crease = near_crease.collect();
        nominal
    }

    /// A key that changes whenever the outcome of [`Self::prepare`] would.
    pub fn cache_key(bytes: &[u8], settings: &NominalSettings) -> String {
        format!("{}-{CACHE_VERSION}", Self::source_key(bytes, settings))
    }

    /// A hash of the file and the settings. Stored revisions carry it, so it must never change.
    pub fn source_key(bytes: &[u8], settings: &NominalSettings) -> String {
        let mut hasher = blake3::Hasher::new();
        hasher.update(&settings.unit.in_mm().to_le_bytes()).update(&settings.spacing_mm.unwrap_or(0.0).to_le_bytes());
        hasher.update(bytes).finalize().to_hex()[..32].to_owned()
    }

    pub fn to_cache(&self) -> Vec<u8> {
        let cached = Cached { mesh: self.surface.mesh(), atlas: &self.atlas, repairs: self.repairs };
        let mut bytes = postcard::to_stdvec(&cached).expect("plain data always serialises");
        bytes.extend(blake3::hash(&bytes).as_bytes());
        bytes
    }

    /// None if the bytes are damaged.
    pub fn from_cache(bytes: &[u8]) -> Option<Self> {
        let (body, _) = bytes.split_last_chunk().filter(|(body, hash)| blake3::hash(body).as_bytes() == *hash)?;
        let cached: Cached<Mesh, Atlas> = postcard::from_bytes(body).ok()?;
        Some(Self::assemble(Surface::new(cached.mesh), cached.atlas, cached.repairs))
    }

    pub fn layout(&self) -> &Layout {
        &self.atlas.layout
    }

    pub fn mesh(&self) -> &Mesh {
        self.surface.mesh()
    }

    pub fn patch_count(&self) -> usize {
        self.atlas.patches.len()
    }

    pub fn size_mm(&self) -> f64 {
        self.size
    }

    pub fn repairs(&self) -> Repairs {
        self.repairs
    }

    /// Whether it is a sheet without thickness, or a solid with some of its faces left out.
    pub(super) fn is_open(&self) -> bool {
        self.is_open
    }

    /// The thickest wall that counts as thin, in mm.
    pub(super) fn thin_wall(&self) -> f64 {
        THIN_WALL * self.size
    }

    pub(super) fn has_thin_walls(&self) -> bool {
        self.walls.iter().flatten().count() as f64 >= LEAST_THIN * self.walls.len() as f64
    }

    /// The wall's thickness, if it is thin there.
    pub(super) fn wall_at(&self, foot: &Hit) -> Option<f64> {
        self.walls[self.atlas.node_at(foot)?].map(f64::from)
    }

    /// The closest place to a point in the nominal's frame, if there is one within `reach`.
    #[inline]
    pub(super) fn foot_within(&self, point: &Vec3, reach: f64) -> Option<Foot> {
        self.surface.closest_where(point, None, reach, |_| true)
    }

    /// The model for the global search. It is built on first use: a scanner with a fixture may never need it.
    pub(super) fn coarse_model(&self) -> &CoarseModel {
        self.coarse_model.get_or_init(|| CoarseModel::new(self.layout(), self.size))
    }

    /// Whether another face, other than the far side of a wall, comes within `reach` of a place on `face`.
    pub(super) fn meets_other_face(&self, place: &Vec3, normal: &Vec3, face: u32, reach: f64) -> bool {
        let other = |triangle: usize| {
            self.atlas.face_of(triangle) != Some(face) && self.surface.normal(triangle).dot(normal) > OPPOSITE_COSINE
        };
        self.surface.closest_where(place, None, reach, other).is_some()
    }
}

/// The thickness of the wall behind a node, if it is thin.
fn thin_wall_at(surface: &Surface, node: &Node, size: f64) -> Option<f32> {
    let start = RAY_OFFSET * size;
    let far_side = surface.cast(&Ray::new(node.position - node.normal * start, -node.normal), THIN_WALL * size)?;
    (surface.normal(far_side.triangle as usize).dot(&node.normal) < OPPOSITE_COSINE)
        .then_some((start + far_side.distance) as f32)
}

/// The diagonal of the points' box along the `principal` axes.
fn principal_size(points: &[Vec3], principal: &PrincipalAxes) -> f64 {
    let along = |axis: &Vec3| {
        let heights = points.iter().map(|point| axis.dot(&(point - principal.centre)));
        heights.clone().fold(f64::MIN, f64::max) - heights.fold(f64::MAX, f64::min)
    };
    Vec3::from(principal.axes.each_ref().map(along)).norm()
}
