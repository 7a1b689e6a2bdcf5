use super::Vec3;

/// An axis-aligned box.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub min: Vec3,
    pub max: Vec3,
}

impl Bounds {
    pub fn of<'a>(points: impl IntoIterator<Item = &'a Vec3>) -> Self {
        let empty = Self { min: Vec3::repeat(f64::INFINITY), max: Vec3::repeat(f64::NEG_INFINITY) };
        points.into_iter().fold(empty, |bounds, point| bounds.join(&Self { min: *point, max: *point }))
    }

    #[inline]
    pub fn join(&self, other: &Self) -> Self {
        let min = self.min.zip_map(&other.min, |own, other| if other < own { other } else { own });
        Self { min, max: self.max.zip_map(&other.max, |own, other| if other > own { other } else { own }) }
    }

    pub fn size(&self) -> Vec3 {
        self.max - self.min
    }

    pub fn centre(&self) -> Vec3 {
        (self.min + self.max) / 2.0
    }

    pub fn diagonal(&self) -> f64 {
        self.size().norm()
    }

    #[inline]
    pub fn squared_distance(&self, point: &Vec3) -> f64 {
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        let gap = |axis: usize| larger(larger(self.min[axis] - point[axis], point[axis] - self.max[axis]), 0.0);
        gap(0).powi(2) + gap(1).powi(2) + gap(2).powi(2)
    }
}
