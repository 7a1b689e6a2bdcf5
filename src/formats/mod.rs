//! Bytes to geometry and back. A file's format is told from its bytes, never from its name.

mod archive;
mod blanks;
mod builder;
mod e57;
mod envelope;
mod error;
mod grid;
mod iges;
mod image;
mod las;
pub mod limits;
pub mod map;
mod model;
mod npy;
mod nurbs;
mod obj;
mod off;
mod options;
mod packed;
mod pcd;
mod ply;
mod png;
mod polygon;
mod ptx;
pub mod readings;
#[cfg(any(test, feature = "fuzzing"))]
pub mod samples;
mod scalar;
mod stl;
mod table;
#[cfg(test)]
mod tests;
pub mod text;
mod three_mf;
mod tiff;
pub mod values;
mod vtk;
mod x3p;
mod xml;

pub use envelope::{SET_CODE_PAGE, write as write_envelope};
pub use error::ReadError;
pub use grid::Grid;
pub use iges::write as write_iges;
pub use model::{Model, model_kind};
pub use obj::write as write_obj;
pub use options::{CodePage, Pitch, ReadOptions, STEPS_MM};
pub use packed::unpack;
pub use ply::write as write_ply;
pub use stl::write as write_stl;
pub use table::Columns;

use self::archive::{Archive, Package};
use self::grid::{gocator, keyence, zygo};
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
    /// The vertices come in the order of its pixels, without the blanks.
    pub grid: Option<Grid>,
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
    /// The names of the tags that are in some code page, and may have been read in the wrong one.
    pub doubtful_tags: Vec<String>,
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

/// What an envelope says of its scan, without reading the scan. A file that is no sound envelope says nothing.
pub fn labels(bytes: &[u8], options: &ReadOptions) -> Labels {
    labels_within(bytes, options, 0).unwrap_or_default()
}

fn labels_within(bytes: &[u8], options: &ReadOptions, envelopes: usize) -> Option<Labels> {
    let bytes = &*unpack(bytes).ok().filter(|bytes| envelopes < MOST_ENVELOPES && is_envelope(bytes))?;
    envelope::labels(bytes, options, |inner| labels_within(inner, options, envelopes + 1).unwrap_or_default())
}

fn read_within(bytes: &[u8], options: &ReadOptions, envelopes: usize) -> Result<Contents, ReadError> {
    limits::check_bytes(bytes.len() as u64)?;
    let bytes = &*unpack(bytes)?;
    match bytes {
        _ if stl::is_binary(bytes) => stl::read_binary(bytes),
        _ if ply::is_ply(bytes) => ply::read(bytes),
        _ if pcd::is_pcd(bytes) => pcd::read(bytes),
        _ if e57::is_e57(bytes) => e57::read(bytes),
        _ if tiff::is_tiff(bytes) => tiff::read(bytes, options),
        _ if png::is_png(bytes) => png::read(bytes, options),
        _ if las::is_las(bytes) => las::read(bytes),
        _ if npy::is_npy(bytes) => npy::read(bytes, options),
        _ if archive::is_zip(bytes) => read_archive(Archive::open(bytes)?),
        _ => match text::decode(bytes) {
            Some(text) if envelope::is_envelope(&text) => {
                drop(text);
                limits::check(envelopes as u64 + 1, MOST_ENVELOPES as u64, "envelopes")?;
                envelope::read(bytes, options, |inner, options| read_within(inner, options, envelopes + 1))
            }
            Some(text) => read_text(&text, options),
            None if stl::resembles_binary(bytes) => stl::read_binary(bytes),
            None => Err(ReadError::unknown(bytes)),
        },
    }
}

/// An archive of one file has been unpacked before this.
fn read_archive(archive: Archive) -> Result<Contents, ReadError> {
    match archive.package() {
        Package::X3p(description) => x3p::read(archive, &description),
        Package::ThreeMf => three_mf::read(archive),
        Package::Files(names) => Err(archive::refusal(&names)),
    }
}

fn read_text(text: &str, options: &ReadOptions) -> Result<Contents, ReadError> {
    match text {
        _ if text.trim_matches(|c: char| c.is_whitespace() || c == '\0').is_empty() => Err(ReadError::Empty),
        _ if ply::is_ply(text.as_bytes()) => ply::read(text.as_bytes()),
        _ if pcd::is_pcd(text.as_bytes()) => pcd::read(text.as_bytes()),
        _ if stl::is_text(text) => stl::read_text(text),
        _ if Model::of_text(text).is_some() => {
            Err(ReadError::Unknown("a CAD model, which can be a nominal but not a scan"))
        }
        _ if envelope::is_bare_list(text) => envelope::read_bare_list(text),
        _ if off::is_off(text) => off::read(text),
        _ if obj::is_obj(text) => obj::read(text),
        _ if vtk::is_vtk(text) => vtk::read(text),
        _ if ptx::is_ptx(text) => ptx::read(text),
        _ if zygo::is_zygo(text) => zygo::read(text, options),
        _ if gocator::is_gocator(text) => gocator::read(text, options),
        _ if keyence::is_keyence(text) => keyence::read(text, options),
        _ if envelope::is_buried(text) => {
            Err(ReadError::Ambiguous("it holds JSON after some other text; remove that text".to_owned()))
        }
        _ => {
            let sample = table::Sample::of(text)?;
            match grid::plain::Layout::find(text, &sample).filter(|_| options.columns.is_none()) {
                Some(grid) => grid.read(text, options),
                None => table::read(text, sample, options),
            }
        }
    }
}
