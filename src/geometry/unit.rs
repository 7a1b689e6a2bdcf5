use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A unit of length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", try_from = "String")]
pub enum Unit {
    Um,
    #[default]
    Mm,
    Cm,
    M,
    In,
}

impl Unit {
    pub const ALL: [Self; 5] = [Self::Um, Self::Mm, Self::Cm, Self::M, Self::In];

    fn facts(self) -> (&'static str, &'static str, f64) {
        match self {
            Self::Um => ("um", "micrometres", 0.001),
            Self::Mm => ("mm", "millimetres", 1.0),
            Self::Cm => ("cm", "centimetres", 10.0),
            Self::M => ("m", "metres", 1000.0),
            Self::In => ("in", "inches", 25.4),
        }
    }

    pub fn name(self) -> &'static str {
        self.facts().1
    }

    pub fn in_mm(self) -> f64 {
        self.facts().2
    }

    /// A symbol or a name, in any case and spelling.
    pub fn from_word(word: &str) -> Option<Self> {
        let word = word.to_lowercase().replace("meter", "metre").replace(['\u{b5}', '\u{3bc}'], "u");
        match word.as_str() {
            "inch" => Some(Self::In),
            "micron" | "microns" => Some(Self::Um),
            word => Self::ALL.into_iter().find(|unit| {
                word == unit.facts().0 || word == unit.name() || Some(word) == unit.name().strip_suffix('s')
            }),
        }
    }

    /// The unit in a comment such as "Units: mm". Of a longer remark, such as "pixel units: um", nothing is assumed.
    pub fn declared_in(line: &str) -> Option<Self> {
        let line = line.to_lowercase();
        let framing = ["comment", "obj", "info", "length", "coordinate", "coordinates", "file", "are", "is", "the"];
        let words: Vec<&str> = line
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty() && !framing.contains(word))
            .collect();
        match words[..] {
            ["unit" | "units" | "einheit", unit] | ["unit" | "units", "in", unit] => Self::from_word(unit),
            _ => None,
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.facts().0)
    }
}

impl FromStr for Unit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::from_word(text.trim()).ok_or_else(|| format!("{text:?} is not a unit; use um, mm, cm, m or in"))
    }
}

impl TryFrom<String> for Unit {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}
