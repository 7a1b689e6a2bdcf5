//! Flags that say how to read a file, where it leaves something open.

use crate::config;
use crate::formats::{Columns, Pitch, ReadOptions, STEPS_MM};

#[derive(clap::Args, Clone, Copy, Default, PartialEq)]
pub struct ReadFlags {
    /// The columns of x, y and z in a text table, counted from 1
    #[arg(long, value_name = "X,Y,Z")]
    pub columns: Option<Columns>,
    /// For a height image or grid that states none: the mm between its columns, and between its rows
    #[arg(long, value_name = "X,Y")]
    pub pitch: Option<Pitch>,
    /// For heights in whole numbers: the height of one step
    #[arg(long, value_name = "MM", value_parser = step)]
    pub height_step: Option<f64>,
    /// The rows of a height image or grid run towards -y
    #[arg(long)]
    pub flip_rows: bool,
    /// The values of a height image or grid grow away from the scanner
    #[arg(long)]
    pub depths: bool,
}

fn step(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|mm| STEPS_MM.contains(mm)).ok_or("write a length above zero, with a decimal point")
}

impl ReadFlags {
    /// Puts the flags that are given on top of a part's settings.
    pub fn apply(self, part: &mut config::Part) {
        part.scan_columns = self.columns.or(part.scan_columns);
        part.pitch_mm = self.pitch.or(part.pitch_mm);
        part.height_step_mm = self.height_step.or(part.height_step_mm);
        part.flip_rows |= self.flip_rows;
        part.depths |= self.depths;
    }

    pub fn options(self) -> ReadOptions {
        let mut part = config::Part::default();
        self.apply(&mut part);
        part.scan_settings().read
    }
}
