mod accounting;
mod damage;
mod grids;
mod normals;
mod packets;
mod scanner;
mod tables;
mod values;

use super::samples::{self, kinds, mesh, rows};
use super::*;
use crate::geometry::Vec3;

fn read(bytes: impl AsRef<[u8]>) -> Result<Contents, ReadError> {
    super::read(bytes.as_ref(), &ReadOptions::default())
}

fn read_sample(bytes: impl AsRef<[u8]>) -> Result<Contents, ReadError> {
    super::read(bytes.as_ref(), &samples::options())
}

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    read(bytes).unwrap_err().to_string()
}

#[test]
fn every_format_gives_the_same_points_whether_plain_packed_or_in_an_envelope() {
    for kind in kinds().into_iter().filter(|kind| kind.name != "nurbs") {
        for (index, sample) in kind.samples.iter().map(|sample| (kind.seal)(sample)).enumerate() {
            let wrapped = [write_envelope(&sample, &Labels::default()), sample.clone()];
            for bytes in samples::packed(&sample).into_iter().chain(wrapped) {
                let found = read_sample(bytes).unwrap_or_else(|error| panic!("{} {index}: {error}", kind.name));
                assert_eq!(found.mesh.vertices, kind.points, "{} {index}", kind.name);
                let has_faces =
                    matches!((kind.name, index), ("stl" | "obj" | "off" | "packed" | "three_mf", _) | ("ply", 0 | 2));
                assert_eq!(
                    found.mesh.triangles,
                    if has_faces { mesh().triangles } else { Vec::new() },
                    "{} {index}",
                    kind.name
                );
                let unit = match (kind.name, index) {
                    ("e57" | "x3p", _) => Some(Unit::M),
                    ("three_mf", _) => Some(Unit::In),
                    ("gocator" | "keyence" | "zygo" | "png", _) | ("tiff", 1) | ("npy", 2) => Some(Unit::Mm),
                    _ => None,
                };
                assert_eq!(found.unit, unit, "{} {index}", kind.name);
            }
        }
    }
}

#[test]
fn invalid_pixels_are_dropped_and_counted_but_one_point_at_the_origin_is_real() {
    let holed = read(rows("{x} {y} {z}\n") + "nan nan nan\n0 0 0\n1 inf 2\n0 0 0\n3.4028235e38 1 1\n").unwrap();
    assert_eq!((holed.mesh.vertices, holed.invalid_points), (mesh().vertices, 5));
    assert_eq!(read(rows("{x} {y} {z}\n") + "0 0 0\n").unwrap().mesh.vertices.len(), 9);
}

#[test]
fn normals_stay_with_their_points_and_a_negative_confidence_marks_a_blank() {
    let properties =
        ["nz", "x", "y", "z", "nx", "ny", "confidence"].map(|name| format!("property float {name}\n")).concat();
    let file = format!(
        "ply\nformat ascii 1.0\ncomment Units: cm\nelement vertex 3\n{properties}end_header\n1 1 2 3 0 0 1\n1 7 7 7 0 0 -1\n0 4 5 6 1 0 0.2\n"
    );
    let found = read(file).unwrap();
    assert_eq!(found.mesh.vertices, [Vec3::new(1.0, 2.0, 3.0), Vec3::new(4.0, 5.0, 6.0)]);
    assert_eq!((found.normals, found.unit), (vec![[0.0, 0.0, 1.0], [1.0, 0.0, 0.0]], Some(Unit::Cm)));
}

#[test]
fn a_concave_face_keeps_its_outline() {
    let ell = read("v 2 0 0\nv 2 1 0\nv 1 1 0\nv 1 2 0\nv 0 2 0\nv 0 0 0\nf 2 3 4 5 6 1\n").unwrap().mesh;
    assert!((ell.area() - 3.0).abs() < 1e-12 && (0..4).all(|triangle| ell.area_vector(triangle).z > 0.0));
}

#[test]
fn an_x3p_height_map_is_laid_on_its_grid() {
    let axis = |name: &str, kind: &str, step: f64| {
        format!(
            "<{name}><AxisType>{kind}</AxisType><DataType>I</DataType><Increment>{step}</Increment><Offset>1</Offset></{name}>"
        )
    };
    let description = format!(
        "<p><Record1><Axes>{}{}{}</Axes></Record1><Record3><MatrixDimension><SizeX>2</SizeX><SizeY>2</SizeY></MatrixDimension>\
         <DataList><Datum>4</Datum><Datum/><Datum>8</Datum><Datum>-4</Datum></DataList></Record3></p>",
        axis("CX", "I", 0.5),
        axis("CY", "I", 2.0),
        axis("CZ", "A", 0.25)
    );
    let found = read(samples::seal_x3p(description.as_bytes())).unwrap();
    assert_eq!(found.mesh.vertices, [[1.0, 1.0, 2.0], [1.0, 3.0, 3.0], [1.5, 3.0, 0.0]].map(Vec3::from));
    assert_eq!(found.invalid_points, 1);
}

#[test]
fn an_envelope_carries_time_tags_and_unit() {
    let found = read(r#"{"scanned_at": "2026-03-02T06:15:09Z", "unit": "m", "tags": {"batch": "B17", "cavity": 2}, "points": [[1, 2, 3]]}"#).unwrap();
    let tags = [("batch", "B17"), ("cavity", "2")].map(|(name, value)| (name.to_owned(), value.to_owned())).into();
    assert_eq!(
        (found.labels, found.unit),
        (Labels { scanned_at: Some("2026-03-02T06:15:09Z".to_owned()), tags, ..Labels::default() }, Some(Unit::M))
    );
    assert!(refusal(r#"{"pionts": []}"#).contains("pionts"));
}

#[test]
fn a_nurbs_patch_keeps_its_chord_error_and_faces_outwards() {
    for chord_error_mm in [0.05, 0.001] {
        let mesh = super::read(samples::NURBS.as_bytes(), &ReadOptions { chord_error_mm, ..ReadOptions::default() })
            .unwrap()
            .mesh;
        assert!(mesh.vertices.iter().all(|vertex| (vertex.xy().norm() - 10.0).abs() < 1e-9));
        let sag = |half: usize| {
            10.0 - <[u32; 2]>::from(mesh.ends(half))
                .map(|end| mesh.vertices[end as usize].xy())
                .iter()
                .sum::<crate::geometry::Vec2>()
                .norm()
                / 2.0
        };
        let worst = (0..3 * mesh.triangles.len()).map(sag).fold(0.0, f64::max);
        assert!((0.1 * chord_error_mm..chord_error_mm).contains(&worst), "{worst}");
        assert!(
            (0..mesh.triangles.len()).all(|triangle| mesh.area_vector(triangle).dot(&mesh.centroid(triangle)) > 0.0)
        );
    }
}

#[test]
fn other_files_are_refused_for_what_they_are() {
    let cases: [(&[u8], &str); 6] = [
        (b"", "empty"),
        (b"\xff\xd8\xff\xe0\0\x10JFIF\0", "JPEG"),
        (b"%PDF-1.7\n1 0 obj", "PDF"),
        (b"ISO-10303-21;\nHEADER;", "CAD model"),
        (b"Dear all,\nplease scan it.", "without rows of three numbers"),
        (b"v 0 0 1\nv 0 1 0\nf 1 2 9\n", "vertex 8"),
    ];
    cases.into_iter().for_each(|(bytes, words)| assert!(refusal(bytes).contains(words), "{}", refusal(bytes)));
}
