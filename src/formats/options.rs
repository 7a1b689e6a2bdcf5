//! What the user says where a file leaves something open.

use std::str::FromStr;

use encoding_rs::Encoding;
use serde::{Deserialize, Serialize};

use super::Columns;
use super::text::quoted;
use crate::geometry::Unit;

/// A pitch or a step, in mm. No scanner is finer than a nanometre or coarser than a metre.
pub const STEPS_MM: std::ops::RangeInclusive<f64> = 1e-9..=1e3;

#[derive(Clone, Copy, Debug)]
pub struct ReadOptions {
    pub columns: Option<Columns>,
    pub pitch: Option<Pitch>,
    /// For heights in whole numbers.
    pub height_step_mm: Option<f64>,
    /// A grid's rows run towards −y.
    pub flip_rows: bool,
    /// A grid's values grow away from the scanner.
    pub depths: bool,
    /// Of an envelope that is not Unicode.
    pub code_page: Option<CodePage>,
    /// For meshing a NURBS patch.
    pub chord_error_mm: f64,
    /// The unit of a file that states none. The settings in mm are converted to it.
    pub unit: Unit,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            columns: None,
            pitch: None,
            height_step_mm: None,
            flip_rows: false,
            depths: false,
            code_page: None,
            chord_error_mm: 0.01,
            unit: Unit::Mm,
        }
    }
}

/// The distance from one of a grid's columns to the next, and from one row to the next.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<f64>")]
pub struct Pitch([f64; 2]);

impl Pitch {
    pub fn in_mm(self) -> [f64; 2] {
        self.0
    }
}

impl TryFrom<Vec<f64>> for Pitch {
    type Error = &'static str;

    fn try_from(lengths: Vec<f64>) -> Result<Self, Self::Error> {
        let pair = <[f64; 2]>::try_from(lengths).ok().filter(|pair| pair.iter().all(|mm| STEPS_MM.contains(mm)));
        pair.map(Self).ok_or("give two lengths above zero, between the columns and between the rows, as in 0.5, 0.5")
    }
}

impl FromStr for Pitch {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Vec::from_iter(text.split(',').map(|length| length.trim().parse().unwrap_or(0.0))).try_into()
    }
}

/// An encoding of text from before Unicode.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct CodePage(pub(super) &'static Encoding);

impl TryFrom<String> for CodePage {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let known = Encoding::for_label(name.as_bytes()).filter(|encoding| encoding.is_ascii_compatible());
        let fault = || format!("{} is no code page; name one such as windows-1250, shift_jis or gbk", quoted(&name));
        known.map(Self).ok_or_else(fault)
    }
}
