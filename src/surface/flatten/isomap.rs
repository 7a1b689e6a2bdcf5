//! Isomap (Tenenbaum, de Silva and Langford, 2000): classical scaling of shortest paths, from landmarks if large.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use crate::geometry::{Graph, Mesh, Vec2};

/// Up to this many vertices, every one is a landmark.
const ALL_UP_TO: usize = 500;
const LANDMARKS: usize = 64;
/// Paths take steps of up to this many edges, so that they zigzag little and still go round holes.
const STEP: usize = 3;

pub fn embed(mesh: &Mesh) -> Option<Vec<Vec2>> {
    let (graph, count) = (long_steps(mesh), mesh.vertices.len());
    let landmarks = if count <= ALL_UP_TO { (0..count).collect() } else { spread_out(mesh) };
    let from = |landmark: &usize| graph.distances(*landmark, |_| true).iter().map(|length| length * length).collect();
    let squares: Vec<Vec<f64>> = landmarks.par_iter().map(from).collect();
    squares.iter().flatten().all(|square| square.is_finite()).then_some(())?;

    let among = DMatrix::from_fn(landmarks.len(), landmarks.len(), |row, column| squares[row][landmarks[column]]);
    let (means, mean) = (among.column_mean(), among.mean());
    let centred = among.map_with_location(|row, column, square| (means[row] + means[column] - mean - square) / 2.0);
    let eigen = centred.symmetric_eigen();
    let mut order: Vec<usize> = (0..landmarks.len()).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    (eigen.eigenvalues[*order.get(1)?] > 0.0).then_some(())?;
    let axes = [order[0], order[1]].map(|axis| eigen.eigenvectors.column(axis) / eigen.eigenvalues[axis].sqrt());
    // De Silva and Tenenbaum's triangulation, which gives a landmark its own place in the scaling.
    let place = |vertex: usize| {
        let excess = DVector::from_fn(landmarks.len(), |row, _| (means[row] - squares[row][vertex]) / 2.0);
        Vec2::new(axes[0].dot(&excess), axes[1].dot(&excess))
    };
    let mut uv: Vec<Vec2> = (0..count).into_par_iter().map(place).collect();
    let corners = mesh.triangles.iter().map(|triangle| triangle.map(|vertex| uv[vertex as usize]));
    if corners.map(|[a, b, c]| (b - a).perp(&(c - a))).sum::<f64>() < 0.0 {
        uv.iter_mut().for_each(|at| at.y = -at.y);
    }
    Some(uv)
}

/// Each step is an arc whose bend the normals at its ends give.
fn long_steps(mesh: &Mesh) -> Graph {
    let (edges, normals) = (Graph::of_edges(mesh), mesh.vertex_normals());
    let steps = |from: usize| {
        let arc = |to: usize| {
            let chord = mesh.vertices[to] - mesh.vertices[from];
            let sine = ((normals[to] - normals[from]).dot(&chord) / chord.norm() / 2.0).abs().min(1.0);
            (to as u32, chord.norm() * if sine > 1e-6 { sine.asin() / sine } else { 1.0 })
        };
        edges.rings(&[from], STEP, |_| true).into_iter().skip(1).flatten().map(arc).collect()
    };
    Graph((0..mesh.vertices.len()).into_par_iter().map(steps).collect())
}

/// Each landmark is the vertex farthest from those before.
fn spread_out(mesh: &Mesh) -> Vec<usize> {
    let (mut gaps, mut landmarks) = (vec![f64::INFINITY; mesh.vertices.len()], vec![0]);
    while landmarks.len() < LANDMARKS {
        let last = mesh.vertices[landmarks[landmarks.len() - 1]];
        gaps.iter_mut().zip(&mesh.vertices).for_each(|(gap, vertex)| *gap = gap.min((vertex - last).norm_squared()));
        landmarks.extend((0..gaps.len()).max_by(|&a, &b| gaps[a].total_cmp(&gaps[b])));
    }
    landmarks
}
