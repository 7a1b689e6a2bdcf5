//! Heights over a grid, as inline sensors write them. Columns run along x and rows along y, and the points keep that
//! order.

pub mod gocator;
pub mod keyence;
pub mod plain;
mod rows;
pub mod zygo;

use serde::Serialize;

use super::builder::{Builder, is_finite};
use super::{Contents, Pitch, ReadError, ReadOptions, ScannerPlace};
use crate::geometry::{Unit, Vec3};

/// The layout of a file whose points come row by row, one for each pixel.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Grid {
    pub columns: usize,
    pub rows: usize,
    /// Whether it holds only a height for each pixel, and not x, y and z.
    #[serde(skip)]
    pub is_of_heights: bool,
}

/// One height for each pixel, row by row. A blank is NaN.
pub struct Heights {
    pub format: &'static str,
    pub columns: usize,
    pub values: Vec<f64>,
}

/// The x of each column and the y of each row, in the unit of the heights.
pub struct Axes {
    pub xs: Vec<f64>,
    pub ys: Vec<f64>,
    pub unit: Option<Unit>,
}

/// What a file says of its own scale.
#[derive(Clone, Copy, Default)]
pub struct Stated {
    pub pitch: Option<Pitch>,
    pub height_unit: Option<Unit>,
}

const SET_PITCH: &str =
    "give the distances between its columns and its rows with pitch_mm = [0.5, 0.5] in the config or --pitch 0.5,0.5";
const SET_STEP: &str = "give the height of one step with height_step_mm = 0.001 in the config or --height-step 0.001";

impl Heights {
    fn rows(&self) -> usize {
        self.values.len() / self.columns.max(1)
    }

    fn are_whole(&self) -> bool {
        let mut filled = self.values.iter().filter(|value| is_finite(&Vec3::repeat(**value))).peekable();
        filled.peek().is_some() && filled.all(|value| value.fract() == 0.0)
    }

    fn scale(&mut self, factor: f64) {
        self.values.iter_mut().for_each(|value| *value *= factor);
    }

    /// For a file that does not place its pixels. Whole numbers are steps of the sensor, unless it gives their unit.
    pub fn at_pitch(self, stated: Stated, options: &ReadOptions) -> Result<Contents, ReadError> {
        let are_steps = stated.height_unit.is_none() && self.are_whole();
        let step_mm = options.height_step_mm.filter(|_| are_steps);
        let pitch = stated.pitch.or(options.pitch);
        let size = format!("it is a grid of {} by {} heights", self.columns, self.rows());
        let lack = match (pitch, are_steps && step_mm.is_none()) {
            (Some(pitch), false) => {
                let unit = stated.height_unit.or(step_mm.map(|_| Unit::Mm));
                let [along_x, along_y] = pitch.in_mm().map(|pitch| pitch / unit.unwrap_or(options.unit).in_mm());
                let axis = |count: usize, pitch: f64| (0..count).map(|step| step as f64 * pitch).collect();
                let axes = Axes { xs: axis(self.columns, along_x), ys: axis(self.rows(), along_y), unit };
                return self.over(axes, step_mm.unwrap_or(1.0), options);
            }
            (Some(_), true) => format!("{size} in whole numbers; {SET_STEP}"),
            (None, false) => format!("{size} that states no pitch; {SET_PITCH}"),
            (None, true) => format!("{size} in whole numbers that states no pitch; {SET_PITCH}, and {SET_STEP}"),
        };
        Err(ReadError::Ambiguous(lack))
    }

    /// `factor` brings the values to the unit of the axes.
    pub fn over(mut self, axes: Axes, factor: f64, options: &ReadOptions) -> Result<Contents, ReadError> {
        // A mark such as 9999 is known by its digits, so it goes before the values are scaled.
        super::blanks::clear_marks(&mut self.values);
        self.scale(factor);
        let mut builder = Builder::new(self.format);
        builder.reserve(self.values.len())?;
        builder.unit = axes.unit;
        builder.scanner = Some(ScannerPlace::Towards(if options.depths { -Vec3::z() } else { Vec3::z() }));
        builder.grid = Some(Grid { columns: axes.xs.len(), rows: axes.ys.len(), is_of_heights: true });
        for (y, row) in axes.ys.iter().zip(self.values.chunks(self.columns.max(1))) {
            let y = if options.flip_rows { 0.0 - y } else { *y };
            axes.xs.iter().zip(row).try_for_each(|(x, z)| builder.point(Vec3::new(*x, y, *z)))?;
        }
        builder.finish()
    }
}
