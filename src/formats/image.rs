//! What TIFF, PNG and NumPy files share: pixels that hold a height, or x, y and z.

use super::builder::Builder;
use super::grid::{Grid, Heights, Stated};
use super::{Contents, Pitch, ReadError, ReadOptions};
use crate::geometry::Vec3;

/// Programs write these dots per inch when they know nothing of the picture.
const STOCK_RESOLUTIONS: [f64; 12] = [1.0, 72.0, 75.0, 90.0, 96.0, 100.0, 120.0, 144.0, 150.0, 200.0, 300.0, 600.0];
const MM_PER_INCH: f64 = 25.4;

pub struct Image {
    pub format: &'static str,
    pub columns: usize,
    pub channels: usize,
    /// Row by row, with each pixel's channels together.
    pub values: Vec<f64>,
    /// The least and the greatest value that its type holds, if that is a type of whole numbers.
    pub whole_range: Option<[f64; 2]>,
    pub pitch: Option<Pitch>,
}

/// The pitch that a picture's resolution gives. None if that may be only a program's default.
pub fn pitch_of_resolution(dots_per_mm: [f64; 2]) -> Option<Pitch> {
    let is_stock = |dots: f64| STOCK_RESOLUTIONS.iter().any(|stock| (dots * MM_PER_INCH / stock - 1.0).abs() < 0.02);
    let pitch = Pitch::try_from(dots_per_mm.map(f64::recip).to_vec()).ok();
    pitch.filter(|_| !dots_per_mm.into_iter().any(is_stock))
}

pub fn picture_refusal(what: &str) -> ReadError {
    ReadError::Ambiguous(format!(
        "it is {what}, which holds no heights; export one channel of 16 bits or more, or x, y and z as floats"
    ))
}

impl Image {
    pub fn read(mut self, options: &ReadOptions) -> Result<Contents, ReadError> {
        match (self.channels, self.whole_range) {
            (1, ends) => {
                // Sensors write an end of the range for a blank, and for a height that is out of range.
                let is_end = |value: &&mut f64| ends.is_some_and(|ends| ends.contains(value));
                self.values.iter_mut().filter(is_end).for_each(|value| *value = f64::NAN);
                let heights = Heights { format: self.format, columns: self.columns, values: self.values };
                heights.at_pitch(Stated { pitch: self.pitch, height_unit: None }, options)
            }
            (3, None) => {
                let mut builder = Builder::new(self.format);
                let points = self.values.as_chunks::<3>().0;
                builder.reserve(points.len())?;
                let rows = points.len() / self.columns.max(1);
                builder.grid = Some(Grid { columns: self.columns, rows, is_of_heights: false });
                points.iter().try_for_each(|point| builder.point(Vec3::from(*point)))?;
                builder.finish()
            }
            (channels, None) => Err(picture_refusal(&format!("an image of {channels} channels"))),
            (channels, Some(_)) => Err(picture_refusal(&format!("a picture of {channels} channels of whole numbers"))),
        }
    }
}
