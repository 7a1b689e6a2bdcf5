//! A large, nearly flat surface among other points, with its thickness.

use super::statistics::{SD_PER_MAD, median};
use super::{PrincipalAxes, Quadric, Vec3};

const LEAST_POINTS: usize = 20;
/// Its half thickness, in its own sigmas.
const SIGMAS: f64 = 4.5;
/// In the first rounds it is kept a third as thick, so that it lets go of a second level close by. Only in the last ones
/// may it bend, or it could bend to take that level in.
const NARROW_ROUNDS: usize = 5;
const FLAT_ROUNDS: usize = 6;
const ROUNDS: usize = 9;
/// An evenly filled strip is this many median absolute deviations wide.
const WIDTH_PER_MAD: f64 = 4.0;

#[derive(Clone, Copy)]
pub struct Slab {
    /// Real tables, and real scanners, are a little warped.
    pub surface: Quadric,
    /// To each side.
    pub thickness: f64,
    /// Across the narrow way. Stray points in its plane do not add to it.
    pub width: f64,
}

impl Slab {
    pub fn flat(point: Vec3, normal: Vec3, thickness: f64) -> Self {
        Self { surface: Quadric::fit(point, normal, 1.0, std::iter::empty()), thickness, width: 0.0 }
    }

    #[inline]
    pub fn holds(&self, point: &Vec3) -> bool {
        self.surface.height(point).abs() <= self.thickness
    }

    /// Settles on the points near it. It bends only if it is wider than `wide`. None if too few are near.
    pub fn settled(mut self, points: &[Vec3], wide: f64) -> Option<Self> {
        let thinnest = 1e-4 * self.thickness;
        for round in 0..ROUNDS {
            let members = Vec::from_iter(points.iter().filter(|point| self.holds(point)));
            members.get(LEAST_POINTS)?;
            let typical =
                |of: &dyn Fn(&Vec3) -> f64| median(&mut Vec::from_iter(members.iter().map(|point| of(point))));
            let PrincipalAxes { centre, axes, spread } = PrincipalAxes::of(members.iter().copied());
            let middle = typical(&|point| point.dot(&axes[1]));
            self.width = WIDTH_PER_MAD * typical(&|point| (point.dot(&axes[1]) - middle).abs());
            let bending = members.iter().filter(|_| round >= FLAT_ROUNDS && self.width > wide);
            self.surface = Quadric::fit(centre, axes[2], spread[0], bending.map(|point| (**point, 1.0)));
            let sd = SD_PER_MAD * typical(&|point| self.surface.height(point).abs());
            let sigmas = if round < NARROW_ROUNDS { SIGMAS / 3.0 } else { SIGMAS };
            self.thickness = (sigmas * sd).min(2.0 * self.thickness).max(thinnest);
        }
        Some(self)
    }
}
