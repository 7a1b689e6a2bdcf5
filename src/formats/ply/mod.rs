//! PLY, as text or in either byte order.

mod header;

use rayon::prelude::*;

use self::header::{Element, Encoding, Header};
use super::builder::Builder;
use super::scalar::Scalar;
use super::text::{number, quoted};
use super::{Contents, ReadError, limits};
use crate::geometry::{Mesh, Vec3};

const FORMAT: &str = "PLY";

pub fn is_ply(bytes: &[u8]) -> bool {
    let start = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).trim_ascii_start();
    start.get(..4).is_some_and(|start| start[..3].eq_ignore_ascii_case(b"ply") && start[3].is_ascii_whitespace())
}

/// The data after the header, as one stream of numbers.
struct Values<'a> {
    rest: &'a [u8],
    encoding: Encoding,
}

enum Fault {
    Ended,
    Invalid(String),
    Other(ReadError),
}

impl From<ReadError> for Fault {
    fn from(error: ReadError) -> Self {
        Self::Other(error)
    }
}

impl Values<'_> {
    #[inline]
    fn next(&mut self, scalar: Scalar) -> Result<f64, Fault> {
        let Encoding::Binary { big_endian } = self.encoding else { return self.next_word() };
        let value = scalar.read(self.rest, big_endian).ok_or(Fault::Ended)?;
        self.rest = &self.rest[scalar.size()..];
        Ok(value)
    }

    fn next_word(&mut self) -> Result<f64, Fault> {
        let rest = self.rest.trim_ascii_start();
        let word;
        (word, self.rest) = rest.split_at(rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len()));
        match std::str::from_utf8(word).ok().and_then(number) {
            Some(value) => Ok(value),
            None if self.rest.is_empty() => Err(Fault::Ended),
            None => Err(Fault::Invalid(format!("{} is not a number", quoted(&String::from_utf8_lossy(word))))),
        }
    }

    /// A text row must end with its line; otherwise a wrong header would shift every later value.
    fn end_row(&self) -> Result<(), Fault> {
        let next = || self.rest.iter().find(|byte| !matches!(byte, b' ' | b'\t'));
        if self.encoding == Encoding::Text && next().is_some_and(|byte| !matches!(byte, b'\n' | b'\r' | 0 | 0x1a)) {
            return Err(Fault::Invalid("its values do not match the header's properties".to_owned()));
        }
        Ok(())
    }
}

pub fn read(bytes: &[u8]) -> Result<Contents, ReadError> {
    let Header { encoding, elements, unit, length } = header::parse(bytes)?;
    if !elements.iter().any(|element| element.name == "vertex") {
        return Err(ReadError::malformed(FORMAT, "it has no vertex element"));
    }
    let (mut values, mut builder) = (Values { rest: &bytes[length..], encoding }, Builder::new("ply"));
    builder.unit = unit;
    for element in elements.iter().filter(|element| !element.properties.is_empty()) {
        read_element(element, &mut values, &mut builder)?;
    }
    if values.rest.iter().any(|byte| !byte.is_ascii_whitespace() && !matches!(byte, 0 | 0x1a)) {
        let detail = format!("{} bytes follow the data that its header declares", values.rest.len());
        return Err(ReadError::malformed(FORMAT, detail));
    }
    builder.finish()
}

fn read_element(element: &Element, values: &mut Values, builder: &mut Builder) -> Result<(), ReadError> {
    let (name, count) = (quoted(&element.name), element.count);
    let least_row =
        if values.encoding == Encoding::Text { element.properties.len() as u64 } else { element.least_row() };
    let room = values.rest.len() as u64 / least_row;
    if count > room {
        return Err(ReadError::cut_short(
            FORMAT,
            format!("it declares {count} {name} rows and has room for at most {room}"),
        ));
    }
    let find =
        |name: &str| element.properties.iter().position(|property| property.name == name && property.length.is_none());
    let triple = |[x, y, z]: [&str; 3]| Some([find(x)?, find(y)?, find(z)?]);
    let (mut position, normal) =
        (None, triple(["nx", "ny", "nz"]).or_else(|| triple(["normal_x", "normal_y", "normal_z"])));
    let mut corner_list = None;
    if element.name == "vertex" {
        position =
            Some(triple(["x", "y", "z"]).ok_or_else(|| ReadError::malformed(FORMAT, "its vertices lack x, y or z"))?);
        builder.reserve(count as usize)?;
    } else if matches!(element.name.as_str(), "face" | "tristrips") {
        let is_corners =
            |property: &header::Property| property.length.is_some() && property.name.starts_with("vertex_ind");
        corner_list = element.properties.iter().position(is_corners);
    }
    let (confidence, strips) = (find("confidence"), element.name == "tristrips");
    if let (Some(position), None, None) = (position, normal, confidence)
        && read_plain_points(element, position, values, builder).is_some()
    {
        return Ok(());
    }

    let (mut row, mut corners) = (vec![0.0; element.properties.len()], Vec::new());
    let mut read_row = || -> Result<(), Fault> {
        for (index, property) in element.properties.iter().enumerate() {
            row[index] = values.next(property.length.unwrap_or(property.scalar))?;
            if property.length.is_some() {
                corners.clear();
                for _ in 0..whole(row[index])? {
                    let value = values.next(property.scalar)?;
                    if corner_list == Some(index) {
                        limits::check_triangles(corners.len() as u64)?;
                        corners.push(if strips && value == -1.0 { u32::MAX } else { whole(value)? });
                    }
                }
                if strips { add_strips(&corners, builder) } else { builder.face(&corners) }?;
            }
        }
        if let Some(position) = position {
            // Depth cameras keep a slot for a pixel that saw nothing, and give it a negative confidence.
            let seen = confidence.is_none_or(|confidence| row[confidence] >= 0.0);
            builder.point(if seen { position.map(|at| row[at]).into() } else { Vec3::repeat(f64::NAN) })?;
            normal.into_iter().for_each(|normal| builder.normal(normal.map(|at| row[at]).into()));
            confidence.into_iter().for_each(|at| builder.confidence(row[at]));
        }
        values.end_row()
    };
    (1..=count).try_for_each(|number| {
        read_row().map_err(|fault| match fault {
            Fault::Ended => ReadError::cut_short(FORMAT, format!("it ends in {name} row {number} of {count}")),
            Fault::Invalid(detail) => ReadError::malformed(FORMAT, format!("in {name} row {number}, {detail}")),
            Fault::Other(error) => error,
        })
    })
}

/// The short way for what most scanners write: rows of one size with little-endian floats. None for anything else.
fn read_plain_points(
    element: &Element,
    position: [usize; 3],
    values: &mut Values,
    builder: &mut Builder,
) -> Option<()> {
    let properties = &element.properties;
    let is_plain = values.encoding == Encoding::Binary { big_endian: false }
        && properties.iter().all(|property| property.length.is_none())
        && position.iter().all(|&at| properties[at].scalar == Scalar::F32);
    is_plain.then_some(())?;
    let starts = position.map(|at| properties[..at].iter().map(|property| property.scalar.size()).sum::<usize>());
    let rows;
    (rows, values.rest) = values.rest.split_at_checked((element.count * element.least_row()) as usize)?;
    let point = |row: &[u8]| Vec3::from(starts.map(|start| Scalar::F32.read(&row[start..], false).unwrap_or(f64::NAN)));
    builder.reserved_points(rows.par_chunks_exact(element.least_row() as usize).with_min_len(1 << 15).map(point));
    Some(())
}

fn whole(value: f64) -> Result<u32, Fault> {
    let whole = value as u32;
    if f64::from(whole) == value { Ok(whole) } else { Err(Fault::Invalid(format!("{value} is no count or index"))) }
}

/// Every other triangle of a strip is wound backwards.
fn add_strips(corners: &[u32], builder: &mut Builder) -> Result<(), ReadError> {
    let mut triangles = corners.split(|&corner| corner == u32::MAX).flat_map(|strip| strip.windows(3).enumerate());
    triangles.try_for_each(|(step, corners)| builder.face(&[corners[step % 2], corners[1 - step % 2], corners[2]]))
}

/// Binary, in double precision. Each vertex may have a colour and a value, which is named `quality` as viewers expect.
pub fn write(mesh: &Mesh, comment: &str, paint: Option<&[([u8; 3], f32)]>) -> Vec<u8> {
    let mut header =
        format!("ply\nformat binary_little_endian 1.0\ncomment {comment}\nelement vertex {}\n", mesh.vertices.len());
    header += "property double x\nproperty double y\nproperty double z\n";
    if paint.is_some() {
        header += "property uchar red\nproperty uchar green\nproperty uchar blue\nproperty float quality\n";
    }
    if !mesh.triangles.is_empty() {
        header += &format!("element face {}\nproperty list uchar uint vertex_indices\n", mesh.triangles.len());
    }
    let mut bytes = (header + "end_header\n").into_bytes();
    for (index, vertex) in mesh.vertices.iter().enumerate() {
        bytes.extend(vertex.iter().flat_map(|x| x.to_le_bytes()));
        if let Some((colour, value)) = paint.map(|paint| paint[index]) {
            bytes.extend(colour.into_iter().chain(value.to_le_bytes()));
        }
    }
    for triangle in &mesh.triangles {
        bytes.extend([3].into_iter().chain(triangle.iter().flat_map(|corner| corner.to_le_bytes())));
    }
    bytes
}
