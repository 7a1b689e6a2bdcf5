//! Points of a surface as CSV.

use std::io::Write;

use anyhow::Result;
use rayon::prelude::*;

use crate::geometry::Vec3;
use crate::surface::{Projection, Shape};

/// `row` gives each row's numbers. One that is not finite is left blank.
pub fn csv(headings: &[&str], rows: usize, row: impl Fn(usize, &mut Vec<f64>) + Sync) -> Vec<u8> {
    const CHUNK: usize = 1024;
    let chunk = |chunk: usize| {
        let (mut text, mut numbers) = (Vec::new(), Vec::new());
        for index in chunk * CHUNK..rows.min((chunk + 1) * CHUNK) {
            numbers.clear();
            row(index, &mut numbers);
            for (column, number) in numbers.iter().enumerate() {
                // Writing to memory cannot fail.
                let _ = match *number {
                    _ if !number.is_finite() => Ok(()),
                    whole if whole.fract() == 0.0 => write!(text, "{whole}"),
                    _ => serde_json::to_writer(&mut text, number).map_err(Into::into),
                };
                text.push(if column + 1 == numbers.len() { b'\n' } else { b',' });
            }
        }
        text
    };
    let mut chunks = vec![(headings.join(",") + "\n").into_bytes()];
    chunks.par_extend((0..rows.div_ceil(CHUNK)).into_par_iter().map(chunk));
    chunks.concat()
}

/// `found[i]` stands for `asked[i]`.
pub fn table(shape: &Shape, asked: &[Vec3], found: &[Projection], details: bool) -> Result<Vec<u8>> {
    let (has_places, has_sds) = (matches!(shape, Shape::Ggp(_)), details && !shape.sheets().is_empty());
    let sds = if has_sds { shape.sds(found)? } else { Vec::new() };
    let curvatures = if details { shape.curvatures(found) } else { Vec::new() };
    let groups = [
        (true, "x,y,z"),
        (has_places, "u,v,patch"),
        (has_sds, "sd"),
        (details, "nx,ny,nz,mean_curvature,gaussian_curvature,distance,gx,gy,gz"),
    ];
    let headings: Vec<&str> = groups.iter().filter(|group| group.0).map(|group| group.1).collect();
    Ok(csv(&headings, found.len(), |index, numbers| {
        let at = &found[index];
        numbers.extend(&at.point);
        if has_places {
            numbers.extend(at.place.map_or([f64::NAN; 3], |(patch, uv)| [uv.x, uv.y, patch as f64]));
        }
        numbers.extend(sds.get(index).map(|sd| sd.unwrap_or(f64::NAN)));
        if details {
            numbers.extend(
                at.normal.iter().chain(&curvatures[index]).chain([&at.distance]).chain(&at.gradient(&asked[index])),
            );
        }
    }))
}
