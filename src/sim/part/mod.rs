//! What a line makes: a mesh of the user's, or a random member of a family.

mod blueprint;
mod layout;
mod machined;
pub mod meshing;
pub mod outline;
mod pressed;

use std::sync::Arc;

pub use self::blueprint::{Blueprint, Relief};
use super::body::Body;
use super::piece::Piece;
use super::{Stream, stream};
use crate::geometry::{Mesh, Vec3};

/// An open mesh faces one way if its triangles' areas, as vectors, add up to this share of its area.
const ONE_SIDED_SHARE: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Family {
    /// A random block with pockets, bosses and holes
    Block,
    /// A random block with a ramp that ends in an acute edge
    Wedge,
    /// A random disc whose turns one small feature tells apart
    Flange,
    /// A random flat sheet with holes, slots and a tab
    Blank,
    /// A random blank with one bend
    Bracket,
    /// A blank whose nominal is only its top face
    BlankFace,
    /// A bracket whose nominal is only its top face
    BracketFace,
}

impl Family {
    #[cfg(test)]
    pub const ALL: [Self; 7] =
        [Self::Block, Self::Wedge, Self::Flange, Self::Blank, Self::Bracket, Self::BlankFace, Self::BracketFace];
}

/// A plate from the origin to `size`, with exactly these features.
#[cfg(test)]
pub fn plate_with(size: Vec3, features: Vec<(outline::Outline, Relief)>) -> Mesh {
    let features = features.into_iter().map(|(outline, relief)| blueprint::Feature::new(outline, relief)).collect();
    meshing::solid(&Blueprint { features, ..Blueprint::plate(outline::rectangle(size.xy(), 0.0), size.z, 0.0) })
}

/// Cheap to clone.
#[derive(Clone)]
pub struct Part {
    pub(super) nominal: Arc<Body>,
    /// A good piece. It has a thickness even where the nominal has none.
    pub(super) body: Arc<Body>,
    pub(super) blueprint: Option<Blueprint>,
    /// Away from the table that it lies on.
    pub(super) up: Vec3,
    pub(super) lies_either_way: bool,
}

impl Part {
    pub fn draw(family: Family, seed: u64) -> Self {
        let rng = &mut stream(seed, Stream::Part);
        let blueprint = match family {
            Family::Block => machined::block(rng),
            Family::Wedge => machined::wedge(rng),
            Family::Flange => machined::flange(rng),
            Family::Blank | Family::BlankFace => pressed::blank(rng),
            Family::Bracket | Family::BracketFace => pressed::bracket(rng),
        };
        let body = Arc::new(Body::new(meshing::solid(&blueprint)));
        let nominal = match family {
            Family::BlankFace | Family::BracketFace => Arc::new(Body::new(meshing::top_face(&blueprint))),
            _ => body.clone(),
        };
        Self { nominal, body, blueprint: Some(blueprint), up: Vec3::z(), lies_either_way: family == Family::Blank }
    }

    /// `mesh` must have been repaired. A sheet lies face up, and anything else with its shortest side upright.
    pub fn from_mesh(mesh: &Mesh) -> Self {
        let body = Arc::new(Body::new(mesh.clone()));
        let facing: Vec3 = (0..mesh.triangles.len()).map(|triangle| mesh.area_vector(triangle)).sum();
        let shortest_side = Vec3::ith(body.bounds.size().imin(), 1.0);
        let up = facing.try_normalize(ONE_SIDED_SHARE * body.sampler.area()).unwrap_or(shortest_side);
        Self { nominal: body.clone(), body, blueprint: None, up, lies_either_way: false }
    }

    pub fn nominal(&self) -> &Mesh {
        self.nominal.mesh()
    }

    pub(super) fn good_piece(&self) -> Piece {
        Piece::new(self.body.clone())
    }
}
