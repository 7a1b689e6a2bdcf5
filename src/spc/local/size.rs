//! A mark's place, height and width, by least squares: a Gaussian, round or drawn out, on a quadratic background.
//!
//! The filter that finds a mark has a fixed width, and misjudges the height of a mark with another.

use nalgebra::{Cholesky, Matrix6, Rotation2, U6, Vector6};

use super::sums::Sums;
use crate::geometry::{Vec2, Vec3};
use crate::spc::places::Level;

/// The fit takes in this many standard deviations around the mark; and no fewer or more cells than these.
const REACH: (f64, f64, f64) = (4.5, 6.0, 36.0);
const NARROWEST: f64 = 0.5;
/// A scratch is this many times longer than wide.
const DRAWN_OUT: f64 = 2.5;
/// Where a round filter found it, that shape must also explain this much more: a factor, and noise variances.
const CLEARLY_LONG: (f64, f64) = (1.25, 12.0);
/// Some point must lie this near the top, or the height would be a guess.
const LEAST_SEEN: f64 = 0.6;

#[derive(Clone, Copy, Debug)]
pub struct Size {
    pub at: Vec3,
    pub height: f64,
    /// Standard deviations.
    pub across: f64,
    pub along: f64,
}

impl Size {
    pub fn is_scratch(&self) -> bool {
        self.along > DRAWN_OUT * self.across
    }
}

/// In cells: the centre, the log of the width, the log of the length over the width, and the angle.
type Shape = [f64; 5];

#[derive(Clone, Copy)]
struct Fit {
    shape: Shape,
    height: f64,
    explained: f64,
}

struct Sample {
    at: Vec2,
    count: f64,
    /// Less the background fitted alone.
    value: f64,
    basis: Vector6<f64>,
}

/// The cells around a mark, unrolled onto its tangent plane.
struct Site {
    samples: Vec<Sample>,
    background: Cholesky<f64, U6>,
    reach: f64,
    origin: Vec3,
    axes: [Vec3; 2],
    sign: f64,
}

/// Starts from what a filter `found`, and keeps that where the points say too little.
pub fn measure(level: &Level, sums: &Sums, noise: f64, found: Size) -> Size {
    let refine = |size: Size| Site::new(level, sums, &size)?.best(&size, found.is_scratch(), noise);
    (0..3).fold(found, |size, _| refine(size).unwrap_or(size))
}

impl Site {
    fn new(level: &Level, sums: &Sums, around: &Size) -> Option<Self> {
        let gap = |position: &Vec3| (position - around.at).norm();
        let anchor = level.cells.iter().min_by(|a, b| gap(&a.position).total_cmp(&gap(&b.position)))?;
        let reach = (REACH.0 * (around.across * around.along).sqrt() / level.spacing).clamp(REACH.1, REACH.2);
        let axes = [anchor.along, anchor.normal.cross(&anchor.along)].map(|axis| axis * level.spacing);
        let (mut samples, mut moments, mut products) = (Vec::new(), Matrix6::identity() * 1e-6, Vector6::zeros());
        for (cell, &[count, sum]) in level.cells.iter().zip(&sums.0) {
            let offset = cell.position - anchor.position;
            let distance = offset.norm() / level.spacing;
            if count > 0.0 && distance < reach && cell.face == anchor.face && cell.normal.dot(&anchor.normal) > 0.0 {
                let direction = Vec2::from(axes.map(|axis| axis.dot(&offset))).try_normalize(0.0).unwrap_or_default();
                let (at, [u, v]) = (direction * distance, (direction * distance / reach).into());
                let basis = Vector6::new(1.0, u, v, u * u, u * v, v * v);
                (moments, products) = (moments + basis * count * basis.transpose(), products + basis * sum);
                samples.push(Sample { at, count, value: sum / count, basis });
            }
        }
        let background = moments.cholesky()?;
        let alone = background.solve(&products);
        samples.iter_mut().for_each(|sample| sample.value -= sample.basis.dot(&alone));
        Some(Self { samples, background, reach, origin: anchor.position, axes, sign: around.height.signum() })
    }

    fn best(&self, start: &Size, found_as_scratch: bool, noise: f64) -> Option<Size> {
        let (spacing, offset) = (self.axes[0].norm(), start.at - self.origin);
        let [u, v] = self.axes.map(|axis| axis.dot(&offset) / spacing.powi(2));
        let width = (start.across / spacing).min(0.9 * self.reach / DRAWN_OUT).ln();
        let round = self.climb(self.fit([u, v, width, 0.0, 0.0])?, 3);
        let turned =
            (0..8).filter_map(|turn| self.fit([u, v, width, 1.0, f64::from(turn) * std::f64::consts::FRAC_PI_8]));
        let long = turned.max_by(|a, b| a.explained.total_cmp(&b.explained)).map(|fit| self.climb(fit, 5));
        let is_scratch = |long: &Fit| {
            let bar = if found_as_scratch { (1.0, 0.0) } else { CLEARLY_LONG };
            long.shape[3].exp() > DRAWN_OUT && long.explained > bar.0 * round.explained + bar.1 * noise * noise
        };
        let Fit { shape: [u, v, width, stretch, _], height, .. } = long.filter(is_scratch).unwrap_or(round);
        let (at, across) = (self.origin + self.axes[0] * u + self.axes[1] * v, spacing * width.exp());
        Some(Size { at, height, across, along: across * stretch.exp() })
    }

    /// A pattern search over the first `free` numbers of the shape.
    fn climb(&self, mut best: Fit, free: usize) -> Fit {
        for step in [0.4, 0.2, 0.1, 0.05] {
            for _ in 0..6 {
                let before = best.explained;
                for (index, direction) in (0..free).flat_map(|index| [(index, step), (index, -step)]) {
                    let mut shape = best.shape;
                    shape[index] += direction * if index < 2 { shape[2].exp() } else { 0.5 };
                    best = self.fit(shape).filter(|fit| fit.explained > best.explained).unwrap_or(best);
                }
                if best.explained == before {
                    break;
                }
            }
        }
        best
    }

    /// None for a shape that the points cannot vouch for.
    fn fit(&self, shape: Shape) -> Option<Fit> {
        let [u, v, width, stretch, angle] = shape;
        let (sds, turn) = (Vec2::new(width + stretch, width).map(f64::exp), Rotation2::new(angle));
        if !(NARROWEST..self.reach / DRAWN_OUT).contains(&sds.y) || !(sds.y..=self.reach).contains(&sds.x) {
            return None;
        }
        let (mut energy, mut response, mut overlap, mut top) = (0.0, 0.0, Vector6::zeros(), 0.0f64);
        for sample in &self.samples {
            let squared = (turn * (sample.at - Vec2::new(u, v))).component_div(&sds).norm_squared();
            if squared < 20.0 {
                let template = (-0.5 * squared).exp();
                energy += sample.count * template * template;
                response += sample.count * template * sample.value;
                overlap += sample.basis * (sample.count * template);
                top = top.max(template);
            }
        }
        let gain = energy - overlap.dot(&self.background.solve(&overlap));
        let fit = Fit { shape, height: response / gain, explained: response * response / gain };
        (top > LEAST_SEEN && gain > 0.05 * energy && response * self.sign > 0.0).then_some(fit)
    }
}
