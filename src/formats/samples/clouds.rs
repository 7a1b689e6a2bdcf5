//! The fan in the formats of surveying, science and 3D printing.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;

use super::{faces, mesh, per_point, rows};
use crate::geometry::Vec3;

pub fn npy(kind: &str, is_fortran: bool, shape: &[usize], data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let order = if is_fortran { "True" } else { "False" };
    let lengths = String::from_iter(shape.iter().map(|length| format!("{length}, ")));
    let header = format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': ({lengths}), }}  \n");
    [&b"\x93NUMPY\x01\0"[..], &(header.len() as u16).to_le_bytes(), header.as_bytes(), &Vec::from_iter(data)].concat()
}

pub fn lists() -> Vec<Vec<u8>> {
    let doubles = || per_point(|at| at.iter().flat_map(|x| x.to_le_bytes()).collect());
    vec![npy("<f8", false, &[8, 3], doubles()), npy("<f8", true, &[3, 8], doubles())]
}

/// Version 1.2. A ninth point is withheld.
pub fn las() -> Vec<u8> {
    const HEADER_SIZE: u16 = 227;
    const SCALE: f64 = 0.125;
    const OFFSET: f64 = 100.0;
    let record = |at: Vec3, flags: u8| {
        let whole = at.iter().flat_map(|x| (((x - OFFSET) / SCALE) as i32).to_le_bytes());
        Vec::from_iter(whole.chain([0, 0, 0, flags, 0, 0, 0, 0]))
    };
    let header: [&[u8]; 13] = [
        b"LASF",
        &[0; 20],
        &[1, 2],
        &[0; 68],
        &HEADER_SIZE.to_le_bytes(),
        &u32::from(HEADER_SIZE).to_le_bytes(),
        &[0; 5],
        &20u16.to_le_bytes(),
        &9u32.to_le_bytes(),
        &[0; 20],
        &SCALE.to_le_bytes().repeat(3),
        &OFFSET.to_le_bytes().repeat(3),
        &[0; 48],
    ];
    [header.concat(), per_point(|at| record(at, 0)), record(Vec3::zeros(), 0x80)].concat()
}

/// The second of its two scans is stored a quarter turn round, from a scanner at (2, 0, 0). Each has a blank.
pub fn ptx() -> String {
    let scan = |pose: &str, points: &[Vec3], stored: fn(&Vec3) -> Vec3| {
        let lines = points.iter().map(stored).map(|at| format!("{} {} {} 0.5\n", at.x, at.y, at.z));
        format!("1\n5\n{pose}{}0 0 0 0.5\n", String::from_iter(lines))
    };
    let upright = "0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n";
    let turned = "2 0 0\n0 1 0\n-1 0 0\n0 0 1\n0 1 0 0\n-1 0 0 0\n0 0 1 0\n2 0 0 1\n";
    let points = mesh().vertices;
    scan(upright, &points[..4], |at| *at) + &scan(turned, &points[4..], |at| Vec3::new(at.y, 2.0 - at.x, at.z))
}

pub fn vtk() -> String {
    let numbers = rows("{x} {y} {z} ");
    let lines =
        Vec::from_iter(numbers.split_whitespace()).chunks(9).map(|line| line.join(" ") + "\n").collect::<String>();
    format!("# vtk DataFile Version 3.0\nfan\nASCII\nDATASET POLYDATA\nPOINTS 8 float\n{lines}VERTICES 1 2\n1 0\n")
}

/// The model alone. A component shifts the fan, and the build's item shifts it back.
pub fn three_mf() -> String {
    format!(
        r#"<?xml version="1.0"?><model unit="inch" xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02">
<resources><object id="1"><mesh><vertices>{}</vertices><triangles>{}</triangles></mesh></object>
<object id="2"><components><component objectid="1" transform="0 1 0 -1 0 0 0 0 1 4 0 0"/></components></object>
</resources><build><item objectid="2" transform="0 -1 0 1 0 0 0 0 1 0 4 0"/></build></model>"#,
        rows(r#"<vertex x="{x}" y="{y}" z="{z}"/>"#),
        faces(|[a, b, c]| format!(r#"<triangle v1="{a}" v2="{b}" v3="{c}"/>"#))
    )
}

pub fn seal_three_mf(model: &[u8]) -> Vec<u8> {
    zipped([("[Content_Types].xml", &b"<Types/>"[..]), ("3D/3dmodel.model", model)])
}

/// A ZIP archive of these names and files.
pub fn zipped<'a>(files: impl IntoIterator<Item = (&'a str, &'a [u8])>) -> Vec<u8> {
    let pack = || -> zip::result::ZipResult<Vec<u8>> {
        let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
        for (name, bytes) in files {
            archive
                .start_file(name, SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored))?;
            archive.write_all(bytes)?;
        }
        Ok(archive.finish()?.into_inner())
    };
    pack().expect("an archive can be written to memory")
}
