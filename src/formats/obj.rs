//! Wavefront OBJ: its vertices, normals and faces.

use super::builder::Builder;
use super::text::{lines, number, quoted, vector};
use super::{Contents, ReadError, limits};
use crate::geometry::{Mesh, Unit};

const FORMAT: &str = "OBJ";

pub fn is_obj(text: &str) -> bool {
    let mut statements = lines(text)
        .map(|(_, line)| line.split_whitespace())
        .filter_map(|mut words| Some((words.next()?, words.next())));
    let opening =
        |keyword: &str| keyword.starts_with('#') || ["mtllib", "usemtl", "o", "g", "s", "vn", "vt"].contains(&keyword);
    statements
        .find(|(keyword, _)| !opening(keyword))
        .is_some_and(|(keyword, first)| keyword == "v" && first.and_then(number).is_some())
}

pub fn read(text: &str) -> Result<Contents, ReadError> {
    // A backslash carries a statement on to the next line.
    let joined = text.contains('\\').then(|| {
        let is_data = |line: &str| {
            line.trim_start().starts_with(['v', 'f', '-', '.'])
                || line.trim_start().starts_with(|c: char| c.is_ascii_digit())
        };
        text.lines()
            .flat_map(|line| {
                line.trim_end().strip_suffix('\\').filter(|_| is_data(line)).map_or([line, "\n"], |start| [start, " "])
            })
            .collect::<String>()
    });
    let (mut builder, mut corners, mut has_faces) = (Builder::new("obj"), Vec::new(), false);
    for (line_number, line) in lines(joined.as_deref().unwrap_or(text)) {
        let fault = |what: &str| ReadError::malformed(FORMAT, format!("line {line_number}, {}, {what}", quoted(line)));
        let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
        match words.next() {
            Some("v") => builder.point(vector(&mut words).ok_or_else(|| fault("lacks three numbers"))?)?,
            Some("vn") => vector(&mut words).into_iter().for_each(|normal| builder.normal(normal)),
            Some("f") => {
                corners.clear();
                for word in words {
                    // Indices count from 1, or back from the latest vertex.
                    let index = word
                        .split('/')
                        .next()
                        .and_then(|index| index.parse::<i32>().ok())
                        .filter(|index| *index != 0)
                        .map(i64::from);
                    let index = index.and_then(|index| {
                        u32::try_from(if index > 0 { index - 1 } else { builder.points() as i64 + index }).ok()
                    });
                    corners.push(index.ok_or_else(|| fault("has a corner that is no vertex"))?);
                    limits::check_triangles(corners.len() as u64)?;
                }
                if corners.len() < 3 {
                    return Err(fault("has under three corners"));
                }
                builder.face(&corners)?;
                has_faces = true;
            }
            Some("surf") => return Err(fault("begins a free-form surface, and only polygons are read")),
            None => builder.unit = builder.unit.or_else(|| Unit::declared_in(line)),
            Some(keyword) if number(keyword.trim_start_matches(['v', 'f'])).is_some() => {
                return Err(fault("holds numbers under no keyword"));
            }
            Some(_) => {}
        }
    }
    // In a mesh, normals belong to corners and not to vertices.
    builder.finish().map(|contents| if has_faces { Contents { normals: Vec::new(), ..contents } } else { contents })
}

pub fn write(mesh: &Mesh, comment: &str) -> Vec<u8> {
    let vertices = mesh.vertices.iter().map(|at| format!("v {} {} {}\n", at.x, at.y, at.z));
    let faces = mesh.triangles.iter().map(|[a, b, c]| format!("f {} {} {}\n", a + 1, b + 1, c + 1));
    String::from_iter([format!("# {comment}\n")].into_iter().chain(vertices).chain(faces)).into_bytes()
}
