//! Bytes to geometry and back. A file's format is told from its bytes, never from its name.

mod builder;
mod e57;
mod envelope;
mod error;
mod iges;
pub mod limits;
pub mod map;
mod model;
mod nurbs;
mod obj;
mod off;
mod packed;
mod pcd;
mod ply;
mod polygon;
pub mod readings;
#[cfg(any(test, feature = "fuzzing"))]
pub mod samples;
mod scalar;
mod stl;
mod table;
#[cfg(test)]
mod tests;
pub mod text;
mod x3p;
mod xml;

pub use envelope::write as write_envelope;
pub use error::ReadError;
pub use iges::write as write_iges;
pub use model::{Model, model_kind};
pub use obj::write as write_obj;
pub use packed::unpack;
pub use ply::write as write_ply;
pub use stl::write as write_stl;
pub use table::Columns;

use crate::geometry::{Mesh, Unit, Vec3};

/// What a file holds. A cloud is a mesh without triangles.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Contents {
    pub format: &'static str,
    /// Its vertices are the valid points.
    pub mesh: Mesh,
    /// One for each vertex, or none at all.
    pub normals: Vec<[f32; 3]>,
    /// Likewise.
    pub confidences: Vec<f32>,
    pub invalid_points: usize,
    /// The unit that the file states.
    pub unit: Option<Unit>,
    pub scanner: Option<ScannerPlace>,
    pub labels: Labels,
}

/// Where a file says that its scanner stood, in the frame and unit of its points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ScannerPlace {
    At(Vec3),
    /// Far off in this direction, as for a grid of heights.
    Towards(Vec3),
}

/// What a JSON envelope says of its scan.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Labels {
    pub scanned_at: Option<String>,
    pub tags: std::collections::BTreeMap<String, String>,
}

/// What the user says where a file leaves something open.
#[derive(Clone, Copy, Debug)]
pub struct ReadOptions {
    pub columns: Option<Columns>,
    /// For meshing a NURBS patch; and the patch's unit if it states none.
    pub chord_error_mm: f64,
    pub model_unit: Unit,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self { columns: None, chord_error_mm: 0.01, model_unit: Unit::Mm }
    }
}

/// An envelope may hold one more, as when a sender adds tags to one.
const MOST_ENVELOPES: usize = 2;

pub fn read(bytes: &[u8], options: &ReadOptions) -> Result<Contents, ReadError> {
    read_within(bytes, options, 0)
}

pub fn is_envelope(bytes: &[u8]) -> bool {
    unpack(bytes).is_ok_and(|bytes| {
        text::decode(&bytes[..bytes.len().min(400)]).is_some_and(|head| envelope::is_envelope(&head))
    })
}

fn read_within(bytes: &[u8], options: &ReadOptions, envelopes: usize) -> Result<Contents, ReadError> {
    limits::check_bytes(bytes.len() as u64)?;
    let bytes = &*unpack(bytes)?;
    match bytes {
        _ if stl::is_binary(bytes) => stl::read_binary(bytes),
        _ if ply::is_ply(bytes) => ply::read(bytes),
        _ if pcd::is_pcd(bytes) => pcd::read(bytes),
        _ if e57::is_e57(bytes) => e57::read(bytes),
        _ if x3p::is_zip(bytes) => x3p::read(bytes),
        _ => match text::decode(bytes) {
            Some(text) => read_text(&text, options, envelopes),
            None if stl::resembles_binary(bytes) => stl::read_binary(bytes),
            None => Err(ReadError::unknown(bytes)),
        },
    }
}

fn read_text(text: &str, options: &ReadOptions, envelopes: usize) -> Result<Contents, ReadError> {
    match text {
        _ if text.trim_matches(|c: char| c.is_whitespace() || c == '\0').is_empty() => Err(ReadError::Empty),
        _ if ply::is_ply(text.as_bytes()) => ply::read(text.as_bytes()),
        _ if pcd::is_pcd(text.as_bytes()) => pcd::read(text.as_bytes()),
        _ if stl::is_text(text) => stl::read_text(text),
        _ if Model::of_text(text).is_some() => {
            Err(ReadError::Unknown("a CAD model, which can be a nominal but not a scan"))
        }
        _ if envelope::is_envelope(text) && envelopes == MOST_ENVELOPES => {
            Err(ReadError::TooLarge { what: "envelopes", limit: MOST_ENVELOPES as u64 })
        }
        _ if envelope::is_envelope(text) => {
            envelope::read(text, options, |inner| read_within(inner, options, envelopes + 1))
        }
        _ if envelope::is_bare_list(text) => envelope::read_bare_list(text),
        _ if off::is_off(text) => off::read(text),
        _ if obj::is_obj(text) => obj::read(text),
        _ if envelope::is_buried(text) => {
            Err(ReadError::Ambiguous("it holds JSON after some other text; remove that text".to_owned()))
        }
        _ => table::read(text, options),
    }
}
