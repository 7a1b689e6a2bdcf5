use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::form::{Form, Mark};
use super::pattern::{Pattern, Sampler};
use super::{normal, seeded};
use crate::geometry::{Bounds, Edge, Mesh, Pose, Surface, Vec3, tangents};

/// Springback, twist and bow vary from piece to piece by these shares of `Process::form_sd`.
const MODE_SHARES: [f64; 3] = [0.8, 0.5, 0.33];
const STRAY_SHARE: f64 = 0.002;
/// How often glare blanks a spot, and its radius as a share of the root of the area.
const GLARE: (f64, f64) = (0.15, 0.05);

/// What a line does while it is in control.
#[derive(Clone, Copy, Debug)]
pub struct Process {
    pub points: usize,
    pub pattern: Pattern,
    pub noise_sd: f64,
    /// Student's t with four degrees of freedom, in place of normal noise.
    pub heavy_tails: bool,
    /// Of the broad change of shape from piece to piece. The texture has a quarter of it.
    pub form_sd: f64,
    /// How far a piece may be turned in its fixture, in radians; it shifts in proportion.
    pub play: f64,
}

impl Default for Process {
    fn default() -> Self {
        Self { points: 20_000, pattern: Pattern::Random, noise_sd: 0.02, heavy_tails: false, form_sd: 0.02, play: 0.02 }
    }
}

/// A departure from the process.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fault {
    pub mark: Option<Mark>,
    /// In its own standard deviations.
    pub springback: f64,
    /// As a share of the usual noise.
    pub extra_noise: f64,
}

pub struct Line {
    pub process: Process,
    sampler: Sampler,
    surface: Surface,
    bounds: Bounds,
    seed: u64,
}

impl Line {
    /// `mesh` must have been repaired.
    pub fn new(mesh: &Mesh, process: Process, seed: u64) -> Self {
        let (sampler, surface) = (Sampler::new(mesh.clone()), Surface::new(mesh.clone()));
        Self { process, sampler, surface, bounds: Bounds::of(&mesh.vertices), seed }
    }

    /// Each piece has random streams of its own, so pieces can be made in any order.
    fn stream(&self, piece: u64, purpose: u64) -> ChaCha8Rng {
        let mut rng = seeded(self.seed);
        rng.set_stream(4 * piece + purpose);
        rng
    }

    /// A mark at a random place and angle, clear of the edges if there is room.
    pub fn mark(&self, piece: u64, height: f64, sd: f64, length: f64) -> Mark {
        let mut rng = self.stream(piece, 0);
        let reach = 3.0 * sd + length / 2.0;
        let is_clear = |(centre, triangle): &(Vec3, usize)| {
            let (u, v) = tangents(&self.surface.normal(*triangle));
            let around = [u, v, -u, -v, u + v, u - v, v - u, -u - v].map(|step| centre + step.normalize() * reach);
            around.iter().all(|point| self.surface.closest(point, None).edge == Edge::Smooth)
        };
        let clear = (0..100).map(|_| self.sampler.anywhere(&mut rng)).find(is_clear);
        let (centre, triangle) = clear.unwrap_or_else(|| self.sampler.anywhere(&mut rng));
        let ((u, v), angle) = (tangents(&self.surface.normal(triangle)), rng.random_range(0.0..std::f64::consts::PI));
        Mark { centre, height, sd, half_length: (u * angle.cos() + v * angle.sin()) * length / 2.0 }
    }

    pub fn form(&self, piece: u64, fault: &Fault) -> Form {
        let (mut rng, sd) = (self.stream(piece, 1), self.process.form_sd);
        let mut modes = MODE_SHARES.map(|share| share * sd * normal(&mut rng));
        // Like a real tool, this one does not make the nominal on average.
        modes[0] += (1.5 + fault.springback) * MODE_SHARES[0] * sd;
        Form::draw(self.bounds, modes, (sd / 4.0, 0.12 * self.sampler.area().sqrt()), fault.mark, &mut rng)
    }

    /// What takes the piece from the nominal's frame to the scanner's.
    pub fn pose(&self, piece: u64) -> Pose {
        let mut rng = self.stream(piece, 2);
        let mut play = || Vec3::from_fn(|_, _| self.process.play * rng.random_range(-1.0..1.0));
        let centre = Pose::new(self.bounds.centre(), Vec3::zeros());
        centre * Pose::new(play() * self.bounds.diagonal() / 2.0, play()) * centre.inverse()
    }

    pub fn scan_file(&self, piece: u64, fault: &Fault) -> Vec<u8> {
        crate::formats::write_ply(&Mesh { vertices: self.scan(piece, fault), triangles: Vec::new() }, "simulated", None)
    }

    pub fn scan(&self, piece: u64, fault: &Fault) -> Vec<Vec3> {
        let (mut rng, form, pose) = (self.stream(piece, 3), self.form(piece, fault), self.pose(piece));
        let mut hits = self.sampler.sample(self.process.pattern, self.process.points, &mut rng);
        let (glare, radius) = (self.sampler.anywhere(&mut rng).0, GLARE.1 * self.sampler.area().sqrt());
        if rng.random_bool(GLARE.0) && fault.mark.is_none_or(|mark| mark.distance(&glare) > radius + 3.0 * mark.sd) {
            hits.retain(|(point, _)| (point - glare).norm() > radius);
        }
        let noise = self.process.noise_sd * (1.0 + fault.extra_noise);
        let measure = |(point, triangle): (Vec3, usize)| {
            let tail = if self.process.heavy_tails {
                (2.0 / (0..4).map(|_| normal(&mut rng).powi(2)).sum::<f64>()).sqrt()
            } else {
                1.0
            };
            let spread = if rng.random_bool(STRAY_SHARE) { 50.0 * noise } else { tail * noise };
            let seen = point
                + self.surface.normal(triangle) * form.at(&point)
                + Vec3::from_fn(|_, _| spread * normal(&mut rng));
            pose.rotation * seen + pose.translation.vector
        };
        hits.into_iter().map(measure).collect()
    }
}
