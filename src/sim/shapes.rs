//! Meshes of simple parts, in mm.

use std::f64::consts::TAU;

use crate::geometry::{Mesh, Vec3};

/// A grid of `columns` by `rows` cells over the unit square, bent by `place`. It faces along ∂s × ∂t.
pub fn sheet(columns: usize, rows: usize, place: impl Fn(f64, f64) -> Vec3) -> Mesh {
    let corners = (0..=rows).flat_map(|row| (0..=columns).map(move |column| (column, row)));
    let vertices =
        corners.map(|(column, row)| place(column as f64 / columns as f64, row as f64 / rows as f64)).collect();
    let cells = (0..rows).flat_map(|row| (0..columns).map(move |column| (row * (columns + 1) + column) as u32));
    let above = columns as u32 + 1;
    Mesh {
        vertices,
        triangles: cells.flat_map(|at| [[at, at + 1, at + above + 1], [at, at + above + 1, at + above]]).collect(),
    }
}

/// A pressed panel: a flared channel with a bead along its floor and a dimple in one flange.
pub fn panel() -> Mesh {
    sheet(130, 90, |s, t| {
        let (x, y) = (110.0 * s, 75.0 * t);
        let ramp = |at: f64| 0.5 + 0.5 * (at / 5.0).tanh();
        let channel = (11.0 + 5.0 * t) * ramp(x - 24.0 + 6.0 * t) * ramp(78.0 - x);
        let mound = |across: f64, along: f64| (-across * across - along * along).exp();
        Vec3::new(
            x,
            y,
            channel + 3.5 * mound((x - 56.0) / 7.0, (y - 28.0) / 16.0)
                - 3.0 * mound((x - 96.0) / 8.0, (y - 55.0) / 8.0),
        )
    })
}

/// A box from the origin to `size`.
pub fn block(size: Vec3) -> Mesh {
    let corner = |bits: u32| Vec3::from_fn(|axis, _| f64::from(bits >> axis & 1) * size[axis]);
    let sides = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]];
    Mesh {
        vertices: (0..8).map(corner).collect(),
        triangles: sides.into_iter().flat_map(|[a, b, c, d]| [[a, b, c], [a, c, d]]).collect(),
    }
}

/// A closed, machined block with sharp edges and no symmetry.
pub fn housing() -> Mesh {
    let mut mesh = block(Vec3::new(60.0, 40.0, 25.0));
    for corner in &mut mesh.vertices {
        let (along, up) = (corner.x / 60.0, corner.z / 25.0);
        corner.z -= 9.0 * along * up;
        corner.y -= corner.y / 40.0 * (8.0 * along + 0.2 * corner.z);
    }
    mesh
}

/// An open tube along z.
pub fn tube(radius: f64, length: f64) -> Mesh {
    sheet(180, 12, |s, t| Vec3::new(radius * (TAU * s).cos(), radius * (TAU * s).sin(), length * t))
}

#[cfg(test)]
pub fn plate(width: f64, height: f64) -> Mesh {
    sheet(8, 8, |s, t| Vec3::new(width * s, height * t, 0.0))
}

#[cfg(test)]
pub fn torus(ring: f64, section: f64) -> Mesh {
    sheet(96, 40, |s, t| {
        let reach = ring + section * (TAU * t).cos();
        Vec3::new(reach * (TAU * s).cos(), reach * (TAU * s).sin(), section * (TAU * t).sin())
    })
}
