//! The Gaussian process of one octree node (the GP-MPU thesis, section 3.5).

use serde::{Deserialize, Serialize};

use super::samples::Samples;
use super::unity::Local;
use crate::geometry::{PrincipalAxes, Vec3, evenly_spaced, tangents};
use crate::gp::Singular;
use crate::gp::small::{Covariance, Datum, Expansion, Online, fit_amplitude};

/// Points are moved off the surface by this share of the radius: the thesis's h.
const OFFSET: f64 = 0.12;
/// Heights serve unless a tenth of the normals are more than about 65° from the plane's.
const STEEP_COSINE: f64 = 0.42;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LocalModel {
    /// z(x,y) over the points' principal plane (3.5.1).
    Heights,
    /// f(x,y,z) through the points and their offsets along the normals (3.5.2).
    Offsets,
}

/// Where a process sits. Inputs are in units of `radius` and outputs in units of `noise`; its mean is the plane.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Frame {
    pub model: LocalModel,
    origin: Vec3,
    axes: [Vec3; 3],
    radius: f64,
    noise: f64,
}

impl Frame {
    pub fn new(samples: &Samples, members: &[usize], model: Option<LocalModel>) -> Self {
        let points = members.iter().map(|&index| &samples.points[index]);
        let (shape, normals) = (PrincipalAxes::of(points.clone()), members.iter().map(|&index| samples.normals[index]));
        let normal = shape.axes[2] * normals.clone().sum::<Vec3>().dot(&shape.axes[2]).signum();
        let steep = normals.filter(|other| other.dot(&normal) < STEEP_COSINE).count();
        let model = model.unwrap_or(if 10 * steep > members.len() { LocalModel::Offsets } else { LocalModel::Heights });
        let radius = points.map(|point| (point - shape.centre).norm()).fold(f64::MIN_POSITIVE, f64::max);
        let (u, v) = tangents(&normal);
        Self { model, origin: shape.centre, axes: [u, v, normal], radius, noise: samples.noise }
    }

    /// The process's input, and the height over the plane.
    #[inline]
    fn place(&self, point: &Vec3) -> (Vec3, f64) {
        let [u, v, w] = self.axes.map(|axis| axis.dot(&(point - self.origin)));
        (Vec3::new(u, v, if self.model == LocalModel::Heights { 0.0 } else { w }) / self.radius, w)
    }

    /// What the function must add to the height over the plane to be zero at each point, and ±h at its offsets.
    pub fn data(&self, samples: &Samples, members: &[usize]) -> Vec<Datum> {
        let datum = |index: usize, offset: f64| {
            let (input, height) = self.place(&(samples.points[index] + samples.normals[index] * offset));
            (input, (offset - height) / self.noise)
        };
        // Normals are far less sure than points, so offsets are few: they only have to say which side is out.
        let moved = if self.model == LocalModel::Offsets { (members.len() / 5).max(8) } else { 0 };
        let offsets = evenly_spaced(members.len(), moved).flat_map(|at| [(at, OFFSET), (at, -OFFSET)]);
        let offsets = offsets.map(|(at, share)| datum(members[at], share * self.radius));
        members.iter().map(|&index| datum(index, 0.0)).chain(offsets).collect()
    }
}

#[derive(Serialize, Deserialize)]
pub struct LocalGp {
    ball: (Vec3, f64),
    pub frame: Frame,
    covariance: Covariance,
    pub mean: Expansion,
}

impl LocalGp {
    /// `start` is a likely amplitude. With more data than `capacity`, the process is the sparse online one.
    pub fn fit(
        ball: (Vec3, f64),
        frame: Frame,
        data: &[Datum],
        (covariance, start): (Covariance, f64),
        capacity: Option<usize>,
    ) -> Result<Self, Singular> {
        let mean = match capacity.filter(|capacity| *capacity < data.len()) {
            None => fit_amplitude(&covariance, data, start)?.mean,
            Some(capacity) => {
                let some: Vec<Datum> = evenly_spaced(data.len(), capacity).map(|index| data[index]).collect();
                let few = fit_amplitude(&covariance, &some, start)?;
                let mut online = Online::new(covariance, few.amplitude, capacity);
                // In a scattered order, so that the first basis vectors do not all sit in one corner.
                let mut order: Vec<u32> = (0..data.len() as u32).collect();
                order.sort_unstable_by_key(|index| index.reverse_bits());
                order.into_iter().for_each(|index| online.add(&data[index as usize]));
                // Rounding can ruin the recursion when there is next to no noise. Then the few points do better.
                let misfit = |mean: &Expansion| {
                    data.iter().map(|(at, value)| (mean.at(&covariance, at).0 - value).powi(2)).sum::<f64>()
                };
                Some(online.mean()).filter(|mean| misfit(mean) < misfit(&few.mean)).unwrap_or(few.mean)
            }
        };
        Ok(Self { ball, frame, covariance, mean })
    }
}

impl Local for LocalGp {
    #[inline]
    fn ball(&self) -> (Vec3, f64) {
        self.ball
    }

    /// The quadratic B-spline. The thesis's (3.9) has the wrong sign in the first piece, and no half in the second.
    #[inline]
    fn weight(share: f64) -> (f64, f64) {
        match 1.5 * share {
            d @ ..=0.5 => (0.75 - d * d, -3.0 * d),
            d => ((1.5 - d).powi(2) / 2.0, 1.5 * (d - 1.5)),
        }
    }

    fn at(&self, point: &Vec3) -> (f64, Vec3) {
        let (Frame { axes, radius, noise, .. }, (input, height)) = (self.frame, self.frame.place(point));
        let (value, slope) = self.mean.at(&self.covariance, &input);
        let gradient = axes[0] * slope.x + axes[1] * slope.y + axes[2] * slope.z;
        (height + noise * value, axes[2] + gradient * (noise / radius))
    }
}
