//! A deviation map as a table, a coloured mesh or a picture.

mod picture;
mod scale;

use std::fmt::Write;

pub use picture::png;
pub use scale::ColourScale;

use crate::geometry::{Mesh, Vec3};

/// A small square of the nominal's surface.
pub struct Tile {
    pub position: Vec3,
    pub normal: Vec3,
    /// Counter-clockwise.
    pub corners: [Vec3; 4],
    /// The deviation and its standard deviation; None where nothing was scanned.
    pub value: Option<(f64, f64)>,
}

/// One row for each measured tile.
pub fn csv(tiles: &[Tile]) -> Vec<u8> {
    let mut text = "x,y,z,deviation,sd\n".to_owned();
    for (at, (deviation, sd)) in tiles.iter().filter_map(|tile| Some((tile.position, tile.value?))) {
        let _ = writeln!(text, "{:.6},{:.6},{:.6},{deviation:.8},{sd:.8}", at.x, at.y, at.z);
    }
    text.into_bytes()
}

pub fn ply(tiles: &[Tile], scale: &ColourScale) -> Vec<u8> {
    let vertices = tiles.iter().flat_map(|tile| tile.corners).collect();
    let triangles = (0..tiles.len() as u32)
        .flat_map(|tile| [[0, 1, 2], [0, 2, 3]].map(|corners| corners.map(|corner| 4 * tile + corner)));
    let deviations = tiles.iter().map(|tile| tile.value.map(|(deviation, _)| deviation));
    let paint: Vec<_> =
        deviations.flat_map(|value| [(scale.colour(value), value.unwrap_or(f64::NAN) as f32); 4]).collect();
    let comment = format!(
        "units mm\ncomment quality is the deviation, from blue at -{0} to red at +{0}; grey is unscanned",
        scale.limit
    );
    super::write_ply(&Mesh { vertices, triangles: triangles.collect() }, &comment, Some(&paint))
}
