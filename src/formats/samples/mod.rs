//! The same few points in every format, as starting points for tests and fuzzing.

mod clouds;
pub mod grids;

use std::io::{Cursor, Write};

use e57::{E57Writer, Quaternion, Record, RecordValue, Transform, Translation};

pub use self::clouds::{npy, ptx, seal_three_mf, three_mf, vtk, zipped};
use super::{Labels, ReadOptions, write_envelope, write_ply, write_stl};
use crate::geometry::{Mesh, Vec3};

/// Files of one format.
pub struct Kind {
    pub name: &'static str,
    pub samples: Vec<Vec<u8>>,
    /// What each of them holds.
    #[cfg_attr(not(test), expect(dead_code, reason = "fuzzing damages the samples"))]
    pub points: Vec<Vec3>,
    /// Gives a sample its checksums or container, so that damage done before reaches the parser.
    pub seal: fn(&[u8]) -> Vec<u8>,
}

/// The settings that the samples need.
pub fn options() -> ReadOptions {
    let pitch = vec![grids::PITCH_MM; 2].try_into().ok();
    ReadOptions { pitch, height_step_mm: Some(grids::STEP_MM), chord_error_mm: 1.0, ..ReadOptions::default() }
}

/// Three values and three missing ones, in two columns.
pub const VALUES: &str = "Piece;Width\n1;10,5\n2;NA\n3;1.011,25\n4;*\n5;\n6;9\n";

/// A fan whose coordinates are exact in single precision, and in the order that its triangles name them.
pub fn mesh() -> Mesh {
    let point = |step: u32| {
        Vec3::new(1.25 * f64::from(step) - 3.5, 0.125 + 0.5 * f64::from(step * step), -10.75 + f64::from(step % 3))
    };
    Mesh { vertices: (0..8).map(point).collect(), triangles: (1..7).map(|step| [0, step, step + 1]).collect() }
}

/// One line for each point, with `{x}`, `{y}`, `{z}` and its number `{i}` filled in.
pub fn rows(line: &str) -> String {
    let fill = |(index, point): (usize, &Vec3)| {
        let fields = [("{i}", index as f64 + 1.0), ("{x}", point.x), ("{y}", point.y), ("{z}", point.z)];
        fields.into_iter().fold(line.to_owned(), |line, (field, value)| line.replace(field, &value.to_string()))
    };
    mesh().vertices.iter().enumerate().map(fill).collect()
}

fn faces(line: impl Fn([u32; 3]) -> String) -> String {
    mesh().triangles.into_iter().map(line).collect()
}

fn per_point(bytes: impl Fn(Vec3) -> Vec<u8>) -> Vec<u8> {
    mesh().vertices.into_iter().flat_map(bytes).collect()
}

fn ply() -> Vec<Vec<u8>> {
    let text = format!(
        "ply\r\nformat ascii 1.0\r\nelement vertex 8\r\nproperty float x\r\nproperty float y\r\nproperty float z\r\n\
         element face 6\r\nproperty list uchar int vertex_index\r\nelement edge 1\r\nproperty int a\r\nend_header\r\n{}{}7\r\n",
        rows("{x} {y} {z}\r\n"),
        faces(|[a, b, c]| format!("3 {a} {b} {c}\r\n"))
    );
    let header = "ply\nformat binary_big_endian 1.0\nelement camera 1\nproperty list uchar short view\nelement vertex 8\n\
                  property double z\nproperty uchar red\nproperty float x\nproperty float confidence\nproperty float64 y\nend_header\n";
    let row = |at: Vec3| {
        [&at.z.to_be_bytes()[..], &[9], &(at.x as f32).to_be_bytes(), &[0x3f, 0, 0, 0], &at.y.to_be_bytes()].concat()
    };
    vec![
        text.into(),
        [header.as_bytes(), &[2, 0, 1, 0, 2], &per_point(row)].concat(),
        write_ply(&mesh(), "sample", None),
    ]
}

fn pcd() -> Vec<Vec<u8>> {
    let header = |encoding: &str| {
        format!(
            "# .PCD\nVERSION 0.7\nFIELDS x _ y z rgb\nSIZE 4 1 4 8 4\nTYPE F U F F U\nCOUNT 1 4 1 1 1\nWIDTH 4\nHEIGHT 2\nPOINTS 8\nDATA {encoding}\n"
        )
    };
    let single = |value: f64| (value as f32).to_le_bytes().to_vec();
    let plain =
        per_point(|at| [single(at.x), vec![0; 4], single(at.y), at.z.to_le_bytes().to_vec(), vec![0; 4]].concat());
    let columns = [
        per_point(|at| single(at.x)),
        per_point(|at| single(at.y)),
        per_point(|at| at.z.to_le_bytes().to_vec()),
        vec![0],
    ]
    .concat();
    let mut packed: Vec<u8> = columns.chunks(32).flat_map(|run| [&[run.len() as u8 - 1], run].concat()).collect();
    // The other 31 zeros of the colours, as a copy that overlaps itself.
    packed.extend([7 << 5, 31 - 9, 0]);
    let sizes = [packed.len() as u32, 160].map(u32::to_le_bytes).concat();
    vec![
        (header("ascii") + &rows("{x} {y} {z} 0\n")).into(),
        [header("binary").into(), plain].concat(),
        [header("binary_compressed").into(), sizes, packed].concat(),
    ]
}

fn stl() -> Vec<Vec<u8>> {
    let vertex =
        |index: u32| rows("  vertex {x} {y} {z}\n").lines().nth(index as usize).unwrap_or_default().to_owned() + "\n";
    let solid = |corners: [u32; 3]| {
        format!(
            "solid a\n facet normal 0 0 1\n outer loop\n{} endloop\n endfacet\nendsolid a\n",
            corners.map(vertex).concat()
        )
    };
    vec![faces(solid).into(), [b"solid but binary", &write_stl(&mesh())[16..]].concat()]
}

/// In metres. The second of its two scans is stored turned and shifted.
fn e57() -> e57::Result<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    let mut file = E57Writer::new(&mut bytes, "sample")?;
    for (posed, points) in [false, true].into_iter().zip(mesh().vertices.chunks(4)) {
        let mut scan = file
            .add_pointcloud("scan", vec![Record::CARTESIAN_X_F64, Record::CARTESIAN_Y_F64, Record::CARTESIAN_Z_F64])?;
        let half_turn = Quaternion { w: 0.0, x: 0.0, y: 0.0, z: 1.0 };
        scan.set_transform(
            posed.then_some(Transform { rotation: half_turn, translation: Translation { x: 2.0, y: 0.0, z: 0.0 } }),
        );
        for at in points {
            scan.add_point(
                if posed { [2.0 - at.x, -at.y, at.z] } else { [at.x, at.y, at.z] }.map(RecordValue::Double).to_vec(),
            )?;
        }
        scan.finalize()?;
    }
    file.finalize()?;
    drop(file);
    Ok(bytes.into_inner())
}

fn seal_e57(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    super::e57::packets::seal(&mut bytes);
    bytes
}

/// The description, and after a zero byte the binary data.
fn x3p() -> Vec<Vec<u8>> {
    let axes = ["CX", "CY", "CZ"]
        .map(|axis| format!("<{axis}><AxisType>A</AxisType><DataType>D</DataType></{axis}>"))
        .concat();
    let with = |data: String| {
        format!(
            "<p><Record1><Axes>{axes}</Axes></Record1><Record3><ListDimension>8</ListDimension>{data}</Record3></p>\0"
        )
    };
    let linked = with("<DataLink><PointDataLink>bindata/data.bin</PointDataLink></DataLink>".to_owned());
    vec![
        with(format!("<DataList>{}</DataList>", rows("<Datum>{x};{y};{z}</Datum>"))).into(),
        [linked.into(), per_point(|at| at.iter().flat_map(|x| x.to_le_bytes()).collect())].concat(),
    ]
}

pub fn seal_x3p(bytes: &[u8]) -> Vec<u8> {
    zipped(["main.xml", "bindata/data.bin"].into_iter().zip(bytes.splitn(2, |byte| *byte == 0)))
}

/// In gzip and in zstd.
pub fn packed(bytes: &[u8]) -> Vec<Vec<u8>> {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let both = [gzip.write_all(bytes).and_then(|()| gzip.finish()), zstd::encode_all(bytes, 1)];
    both.map(|packed| packed.expect("memory takes any bytes")).to_vec()
}

/// A quarter of a cylinder of radius 10.
pub const NURBS: &str = r#"{"nurbs": {"knots_u": [0, 0, 0, 1, 1, 1], "knots_v": [0, 0, 1, 1],
    "control_points": [[[10, 0, 0], [10, 0, 30]], [[10, 10, 0], [10, 10, 30]], [[0, 10, 0], [0, 10, 30]]],
    "weights": [[1, 1], [0.7071067811865476, 0.7071067811865476], [1, 1]]}}"#;

pub fn kinds() -> Vec<Kind> {
    let kind = |name, samples| Kind { name, samples, points: mesh().vertices, seal: <[u8]>::to_vec };
    let grid = |name, samples| Kind { points: grids::points(), ..kind(name, samples) };
    let obj = rows("v {x} {y} {z}\nvn 0 0 1\n")
        + &faces(|[a, b, c]| format!("f {}//1 {}/1/1 {}\n", a + 1, b + 1, i64::from(c) - 8));
    let off = format!(
        "# fan\nOFF\n8 6 0\n{}{}",
        rows("{x} {y} {z}\n"),
        faces(|[a, b, c]| format!("3 {a} {b} {c} 255 0 0\n"))
    );
    let tables =
        [format!("Id;Z;X;Y\n{}", rows("{i};{z};{x};{y}\n")), format!("8\n{}", rows("{x} {y} {z} -90 1 2 3\n"))];
    let points = format!(r#"{{"tags": {{"batch": 17}}, "points": [{}null]}}"#, rows("[{x}, {y}, {z}],"));
    vec![
        kind("ply", ply()),
        kind("pcd", pcd()),
        kind("stl", stl()),
        kind("obj", vec![obj.into()]),
        kind("off", vec![off.into()]),
        kind("table", tables.map(String::into_bytes).to_vec()),
        Kind { seal: seal_e57, ..kind("e57", vec![e57().expect("the sample is valid")]) },
        Kind { seal: seal_x3p, ..kind("x3p", x3p()) },
        kind("packed", packed(&ply()[0])),
        kind("envelope", vec![points.into(), write_envelope(&ply()[1], &Labels::default())]),
        kind("nurbs", vec![NURBS.into()]),
        kind("las", vec![clouds::las()]),
        kind("ptx", vec![ptx().into()]),
        kind("vtk", vec![vtk().into()]),
        kind("npy", clouds::lists()),
        Kind { seal: seal_three_mf, ..kind("three_mf", vec![three_mf().into()]) },
        kind("zip", vec![zipped([("__MACOSX/._fan.ply", &b"\0"[..]), ("scans/fan.ply", &ply()[1])])]),
        grid("grid", grids::plain().into_iter().map(String::into_bytes).collect()),
        grid("gocator", vec![grids::gocator().into()]),
        grid("keyence", vec![grids::keyence().into()]),
        grid("zygo", vec![grids::zygo().into()]),
        grid("tiff", grids::tiffs().expect("the samples are valid")),
        Kind { seal: grids::seal_png, ..grid("png", vec![grids::png().expect("the sample is valid")]) },
        grid("npy", grids::arrays()),
    ]
}
