//! The points with what the implicit methods need of each: a normal, a weight and the spacing there.

use rayon::prelude::*;

use crate::geometry::statistics::{median, quantile};
use crate::geometry::{Bounds, Neighbours, PrincipalAxes, Vec3, evenly_spaced};
use crate::surface::cloud::{Cloud, Skeleton, is_isolated};

/// The K of the RBF paper's equation 6.
const NEIGHBOURS: usize = 20;

pub struct Samples<'a> {
    pub points: &'a [Vec3],
    pub tree: Neighbours,
    pub normals: Vec<Vec3>,
    /// Confidence times the area that the point stands for (equation 6, but for a constant). Zero for a stray.
    pub weights: Vec<f64>,
    /// One over the root of the density. Zero for a stray.
    pub spacings: Vec<f32>,
    /// Nine tenths of the surface is within this many spacings of a point: about one, but more between scan lines.
    pub gap: f64,
    pub noise: f64,
    pub bounds: Bounds,
}

impl<'a> Samples<'a> {
    /// The file's normals and confidences are used if it has any.
    pub fn new(cloud: &'a Cloud, skeleton: &Skeleton) -> Self {
        let points = &cloud.points[..];
        let (tree, vertices) = rayon::join(|| Neighbours::new(points), || Neighbours::new(&skeleton.mesh.vertices));
        let describe = |(index, point): (usize, &Vec3)| {
            let near = tree.nearest(point, NEIGHBOURS + 1);
            let squares: f64 = near.iter().map(|(_, distance)| distance * distance).sum();
            let spacing = (std::f64::consts::TAU * squares / (near.len() * (near.len() - 1)) as f64).sqrt();
            let normal = cloud
                .normals
                .get(index)
                .filter(|_| skeleton.trusts_file)
                .and_then(|normal| normal.try_normalize(0.0))
                .unwrap_or_else(|| {
                    let guide = skeleton.normals[vertices.nearest(point, 1)[0].0];
                    let shape = PrincipalAxes::of(near.iter().take(14).map(|(other, _)| &points[*other]));
                    let is_clear = shape.spread[2] < 0.3 * shape.spread[1] && shape.spread[1] > 0.4 * shape.spread[0];
                    let agreement = shape.axes[2].dot(&guide);
                    if is_clear && agreement.abs() > 0.3 { shape.axes[2] * agreement.signum() } else { guide }
                });
            (normal, (spacing as f32, near[near.len() / 2].0 as u32))
        };
        let (normals, found): (Vec<Vec3>, Vec<(f32, u32)>) = points.par_iter().enumerate().map(describe).unzip();
        // The cloud has lost its lone strays already. The spacing over many neighbours shows small clumps of them too.
        let unless_stray = |&(spacing, other): &(f32, u32)| {
            if is_isolated(spacing.into(), found[other as usize].0.into()) { 0.0 } else { spacing }
        };
        let spacings: Vec<f32> = found.iter().map(unless_stray).collect();
        let surest = cloud.confidences.iter().copied().fold(0.0, f32::max);
        let confidence =
            |index: usize| cloud.confidences.get(index).map_or(1.0, |own| f64::from((own / surest).max(0.01)));
        let weights = (0..points.len()).map(|index| confidence(index) * f64::from(spacings[index]).powi(2)).collect();

        let gap_at = |triangle: usize| {
            let middle = skeleton.mesh.centroid(triangle);
            let nearest = tree.nearest(&middle, 1)[0].0;
            let (offset, normal) = (points[nearest] - middle, normals[nearest]);
            (offset - normal * normal.dot(&offset)).norm() / f64::from(found[nearest].0)
        };
        let mut gaps: Vec<f64> = evenly_spaced(skeleton.mesh.triangles.len(), 2000).map(gap_at).collect();
        let (gap, bounds) = (quantile(&mut gaps, 0.9).max(0.6), Bounds::of(points));
        Self {
            points,
            tree,
            normals,
            weights,
            spacings,
            gap,
            noise: skeleton.noise.max(1e-7 * bounds.diagonal()),
            bounds,
        }
    }

    pub fn usual_spacing(&self) -> f64 {
        let some = evenly_spaced(self.points.len(), 2000).map(|index| f64::from(self.spacings[index]));
        median(&mut some.filter(|spacing| *spacing > 0.0).collect::<Vec<_>>())
    }

    /// Indices and distances of the points within `radius` that are not strays.
    pub fn within(&self, centre: &Vec3, radius: f64) -> Vec<(usize, f64)> {
        let mut near = self.tree.within(centre, radius);
        near.retain(|(index, _)| self.spacings[*index] > 0.0);
        near
    }
}
