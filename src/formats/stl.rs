//! STL, binary and text. Corners that are exactly equal become one point.

use std::collections::HashMap;

use super::builder::Builder;
use super::text::{lines, quoted, vector};
use super::{Contents, ReadError, limits};
use crate::geometry::{Mesh, Vec3};

const FORMAT: &str = "STL";
const HEADER: usize = 84;
const RECORD: usize = 50;

fn declared_triangles(bytes: &[u8]) -> Option<u64> {
    Some(u32::from_le_bytes(*bytes.get(80..)?.first_chunk()?).into())
}

/// The size settles it, since a binary file may begin with `solid` too.
pub fn is_binary(bytes: &[u8]) -> bool {
    declared_triangles(bytes)
        .is_some_and(|count| count > 0 && HEADER as u64 + count * RECORD as u64 == bytes.len() as u64)
}

/// For a file whose count is wrong: whether its first records hold unit or zero normals and ordinary corners.
pub fn resembles_binary(bytes: &[u8]) -> bool {
    let records = bytes.get(HEADER..).unwrap_or_default().as_chunks::<RECORD>().0;
    let ordinary = |[normal, a, b, c]: [Vec3; 4]| {
        (normal == Vec3::zeros() || (normal.norm() - 1.0).abs() < 0.01)
            && (1e-9..1e9).contains(&((b - a).norm() + (c - a).norm()))
    };
    !records.is_empty() && records.iter().take(4).map(vectors).all(ordinary)
}

pub fn is_text(text: &str) -> bool {
    let starts = |line: &str, word: &str| {
        line.trim_start().get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    let mut lines = lines(text).map(|(_, line)| line);
    lines.next().is_some_and(|line| starts(line, "solid"))
        && lines.next().is_none_or(|line| ["facet", "endsolid", "color"].iter().any(|word| starts(line, word)))
}

fn vectors(record: &[u8; RECORD]) -> [Vec3; 4] {
    let floats = record.as_chunks::<4>().0;
    std::array::from_fn(|vector| Vec3::from_fn(|axis, _| f32::from_le_bytes(floats[3 * vector + axis]).into()))
}

struct Soup {
    builder: Builder,
    seen: HashMap<[u64; 3], u32>,
}

impl Soup {
    fn new() -> Self {
        Self { builder: Builder::new("stl"), seen: HashMap::new() }
    }

    fn corner(&mut self, point: Vec3) -> Result<u32, ReadError> {
        let next = self.builder.points() as u32;
        // Adding zero makes −0 and +0 one key.
        let index = *self.seen.entry(point.map(|x| (x + 0.0).to_bits()).into()).or_insert(next);
        if index == next {
            self.builder.point(point)?;
        }
        Ok(index)
    }
}

pub fn read_binary(bytes: &[u8]) -> Result<Contents, ReadError> {
    let (records, rest) = bytes[HEADER..].as_chunks::<RECORD>();
    let (declared, present) = (declared_triangles(bytes).unwrap_or(0), records.len() as u64);
    if present < declared {
        return Err(ReadError::cut_short(FORMAT, format!("it declares {declared} triangles and holds {present}")));
    }
    // Programs that write as they go leave the count at zero; others pad the file's end.
    let padded =
        bytes[HEADER + declared as usize * RECORD..].iter().all(|byte| matches!(byte, 0 | b'\n' | b'\r' | b' '));
    if !(padded || declared == 0 && rest.is_empty()) {
        return Err(ReadError::malformed(
            FORMAT,
            format!("more data follow the {declared} triangles that it declares"),
        ));
    }
    let count = if padded { declared } else { present };
    limits::check_triangles(count)?;
    let mut soup = Soup::new();
    for [_, a, b, c] in records[..count as usize].iter().map(vectors) {
        let corners = [soup.corner(a)?, soup.corner(b)?, soup.corner(c)?];
        soup.builder.face(&corners)?;
    }
    soup.builder.finish()
}

pub fn read_text(text: &str) -> Result<Contents, ReadError> {
    let (mut soup, mut corners, mut closed) = (Soup::new(), Vec::new(), false);
    for (line_number, line) in lines(text) {
        let fault = |what: &str| ReadError::malformed(FORMAT, format!("line {line_number}, {}, {what}", quoted(line)));
        let mut words = line.split_whitespace();
        while let Some(word) = words.next() {
            let is = |keyword: &str| word.eq_ignore_ascii_case(keyword);
            if is("solid") || is("endsolid") {
                closed = is("endsolid") && corners.is_empty();
                break;
            } else if is("vertex") {
                limits::check_points(corners.len() as u64)?;
                corners.push(soup.corner(vector(&mut words).ok_or_else(|| fault("lacks three numbers"))?)?);
            } else if is("endloop") || is("endfacet") && !corners.is_empty() {
                if corners.len() < 3 {
                    return Err(fault("ends a facet of under three corners"));
                }
                soup.builder.face(&std::mem::take(&mut corners))?;
            }
        }
    }
    if closed { soup.builder.finish() } else { Err(ReadError::cut_short(FORMAT, "there is no closing endsolid")) }
}

pub fn write(mesh: &Mesh) -> Vec<u8> {
    let mut bytes = format!("{:80}", "formwatch").into_bytes();
    bytes.extend((mesh.triangles.len() as u32).to_le_bytes());
    for triangle in 0..mesh.triangles.len() {
        let normal = mesh.area_vector(triangle).try_normalize(0.0).unwrap_or_default();
        for vector in [normal].iter().chain(&mesh.corners(triangle)) {
            bytes.extend(vector.iter().flat_map(|&x| (x as f32).to_le_bytes()));
        }
        bytes.extend([0, 0]);
    }
    bytes
}
