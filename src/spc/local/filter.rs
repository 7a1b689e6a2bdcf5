//! Matched filters for small marks, each with its exact variance under the scan's own point counts.
//!
//! A probe weighs the changes y by a template t, after taking away a plane fitted under a wider Gaussian g. With
//! counts n and the plane's basis φ, let M = Σ n g φφᵀ and k = M⁻¹ Σ n t φ. The filter is w = n (t − g k·φ). It gives
//! nothing for a plane, whatever gaps or edges lie in the window; Σ w t for a mark of unit height; and a noise
//! variance of σ² Σ w²/n. Every sum is a fixed stencil times n or n y, so all windows go through one matrix product.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use nalgebra::{Matrix3, Rotation2};

use super::sums::Gathered;
use crate::geometry::{Vec2, Vec3};

use crate::spc::places::{SIDE, Window};

pub const SLOTS: usize = SIDE * SIDE;
const SCRATCH_ANGLES: usize = 6;
/// A scratch template's standard deviations along and across, in cells.
const SCRATCH: (f64, f64) = (3.2, 0.65);
/// A probe is left out where the plane explains all but this share of its template, or it sees hardly a point.
const LEAST_GAIN: (f64, f64) = (0.03, 0.05);
/// Or where the points lie only under its skirts; under a whole template Σ n t² / Σ n t is a half.
const LEAST_HEIGHT: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Template {
    /// Its standard deviation, in cells.
    Round(f64),
    Scratch,
}

/// A probe's estimate of a mark's height.
#[derive(Clone, Copy, Debug)]
pub struct Response {
    pub probe: usize,
    pub height: f64,
    /// For noise of variance one.
    pub variance: f64,
    /// The same for a texture of variance one in each cell, which more points do not average away.
    pub exposure: f64,
}

impl Template {
    pub fn probes(self) -> usize {
        if self == Self::Scratch { 2 * SCRATCH_ANGLES } else { 4 }
    }

    /// Along and across, in cells.
    pub fn sds(self) -> (f64, f64) {
        if let Self::Round(sd) = self { (sd, sd) } else { SCRATCH }
    }

    /// Which of the block's cells a probe is centred on, if any.
    pub fn cell(self, probe: usize) -> Option<(usize, usize)> {
        (self != Self::Scratch).then_some((probe % 2, probe / 2))
    }

    fn at(self, probe: usize, offset: Vec2) -> f64 {
        let side = |bit: usize| bit as f64 - 0.5;
        let scaled = match self {
            Self::Round(sd) => (offset - Vec2::new(side(probe % 2), side(probe / 2))) / sd,
            Self::Scratch => {
                let turned = Rotation2::new((probe / 2) as f64 * std::f64::consts::PI / SCRATCH_ANGLES as f64) * offset;
                Vec2::new(turned.x / SCRATCH.0, (turned.y - side(probe % 2)) / SCRATCH.1)
            }
        };
        // Cut off before it is so small that single precision slows down.
        if scaled.norm_squared() < 30.0 { (-0.5 * scaled.norm_squared()).exp() } else { 0.0 }
    }
}

#[derive(Clone, Debug)]
pub struct Filter {
    template: Template,
    /// The stencils for n and for n y, one to a row.
    stencils: [Mat<f32>; 2],
}

impl Filter {
    /// `background` is the standard deviation of g, in cells.
    pub fn new(template: Template, background: f64) -> Self {
        let at_slot = |slot: usize| {
            let offset = Vec2::new((slot % SIDE) as f64, (slot / SIDE) as f64).add_scalar(-0.5 * (SIDE - 1) as f64);
            let (g, [u, v]) = ((-0.5 * offset.norm_squared() / background.powi(2)).exp(), (offset / background).into());
            let moments = [1.0, u, v, u * u, u * v, v * v];
            let mut for_counts: Vec<f64> =
                [g, g * g].iter().flat_map(|weight| moments.map(|moment| weight * moment)).collect();
            let mut for_values = vec![g, g * u, g * v];
            for t in (0..template.probes()).map(|probe| template.at(probe, offset)) {
                for_counts.extend([t, t * u, t * v, t * g, t * g * u, t * g * v, t * t]);
                for_values.push(t);
            }
            [for_counts, for_values]
        };
        let slots: Vec<_> = (0..SLOTS).map(at_slot).collect();
        Self {
            template,
            stencils: [0, 1].map(|of| Mat::from_fn(slots[0][of].len(), SLOTS, |row, slot| slots[slot][of][row] as f32)),
        }
    }

    /// Calls `found` with each window's index and each of its responses.
    pub fn apply(&self, windows: &[&Window], gathered: &Gathered, mut found: impl FnMut(usize, Response)) {
        let [of_counts, of_values] = [0, 1].map(|of| {
            let mut sums = Mat::zeros(self.stencils[of].nrows(), windows.len());
            matmul(
                sums.as_mut(),
                Accum::Replace,
                self.stencils[of].as_ref(),
                gathered.slots[of].as_ref(),
                1.0,
                Par::Seq,
            );
            sums
        });
        let vector = |sums: &[f32]| Vec3::new(sums[0].into(), sums[1].into(), sums[2].into());
        let matrix = |s: &[f32]| Matrix3::new(s[0], s[1], s[2], s[1], s[3], s[4], s[2], s[4], s[5]).cast::<f64>();
        for (index, window) in windows.iter().enumerate() {
            let (counts, values) = (of_counts.col_as_slice(index), of_values.col_as_slice(index));
            // The ridge lets a single row of points, which fixes no slope across it, still have a plane.
            let ridge = Matrix3::from_diagonal(&Vec3::new(0.0, 1.0, 1.0)) * 1e-4 * f64::from(counts[0]);
            let Some(inverse) = (matrix(counts) + ridge).try_inverse().filter(|_| counts[0] > 1.0) else { continue };
            let (squared, plane) = (matrix(&counts[6..]), vector(values));
            for (probe, sums) in counts[12..].chunks_exact(7).enumerate() {
                let (k, energy) = (inverse * vector(sums), f64::from(sums[6]));
                let overlap = k.dot(&vector(&sums[3..]));
                let (gain, noise) = (energy - overlap, energy - 2.0 * overlap + k.dot(&(squared * k)));
                let on_surface =
                    self.template.cell(probe).is_none_or(|(column, row)| window.own(column, row).is_some());
                let variance = noise / (gain * gain);
                if on_surface
                    && energy > LEAST_HEIGHT * f64::from(sums[0])
                    && gain.min(noise) > (LEAST_GAIN.0 * energy).max(LEAST_GAIN.1)
                {
                    found(
                        index,
                        Response {
                            probe,
                            height: (f64::from(values[3 + probe]) - k.dot(&plane)) / gain,
                            variance,
                            exposure: variance * gathered.crowding[index],
                        },
                    );
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::sim::{normal, seeded};
    use crate::spc::local::sums::Sums;

    #[test]
    fn with_a_gap_in_view_a_filter_ignores_a_plane_recovers_a_mark_and_knows_its_variance() {
        let (window, mut rng) = (Window { cells: std::array::from_fn(|slot| slot as u32) }, seeded(1));
        let counts: Vec<f64> =
            (0..SLOTS).map(|slot| if slot % SIDE > 9 { 0.0 } else { rng.random_range(0..5).into() }).collect();
        let offset = |slot: usize| Vec2::new((slot % SIDE) as f64 - 7.5, (slot / SIDE) as f64 - 7.5);
        for template in [Template::Round(1.4), Template::Scratch] {
            let filter = Filter::new(template, 3.0);
            let respond = |value: &mut dyn FnMut(usize) -> f64| {
                let (sums, mut first) =
                    (Sums((0..SLOTS).map(|slot| [counts[slot], counts[slot] * value(slot)]).collect()), None);
                filter.apply(&[&window], &sums.gather(&[&window]), |_, response| first = first.or(Some(response)));
                first.unwrap()
            };
            let marked = respond(&mut |slot| {
                900.0 + 0.1 * offset(slot).x - 0.2 * offset(slot).y - 0.7 * template.at(0, offset(slot))
            });
            assert!((marked.height + 0.7).abs() < 1e-3, "{marked:?}");
            let squares: f64 = (0..4000)
                .map(|_| respond(&mut |slot| normal(&mut rng) / counts[slot].max(1.0).sqrt()).height.powi(2))
                .sum();
            assert!((squares / 4000.0 / marked.variance - 1.0).abs() < 0.07);
        }
    }
}
