//! What a table's header row says.

use super::dialect::Separator;
use crate::geometry::Unit;

/// Words that may stand beside an axis letter in the name of a coordinate.
const POSITION_WORDS: [&str; 16] = [
    "pos",
    "position",
    "point",
    "points",
    "pt",
    "p",
    "coord",
    "coords",
    "coordinate",
    "koordinate",
    "koord",
    "vertex",
    "axis",
    "value",
    "wert",
    "location",
];
/// Words that mark what was measured, and what was meant to be.
const MEASURED_WORDS: [&str; 15] = [
    "actual", "act", "actl", "measured", "meas", "probed", "ist", "istwert", "mess", "messwert", "gemessen", "mesuré",
    "mesure", "misurato", "medido",
];
const NOMINAL_WORDS: [&str; 9] =
    ["nominal", "nom", "nominale", "theoretical", "theo", "théo", "théorique", "soll", "sollwert"];
const NORMAL_WORDS: [&str; 4] = ["n", "normal", "normals", "norm"];

pub struct Heading {
    pub position: [usize; 3],
    pub normal: Option<[usize; 3]>,
    pub unit: Option<Unit>,
    /// Whether it says that these are the measured x, y and z, among others.
    pub is_measured: bool,
    /// How many columns it names.
    pub width: usize,
}

/// A column's name as its axis, its unit and its other words.
struct Name {
    axis: Option<usize>,
    unit: Option<Unit>,
    words: Vec<String>,
}

impl Name {
    fn new(cell: &str) -> Self {
        let mut name = Self { axis: None, unit: None, words: Vec::new() };
        let axis_of = |word: &str| ["x", "y", "z"].iter().position(|axis| *axis == word);
        let known = |word: &str| {
            [&POSITION_WORDS[..], &MEASURED_WORDS, &NOMINAL_WORDS, &NORMAL_WORDS]
                .iter()
                .any(|words| words.contains(&word))
        };
        for word in cell.to_lowercase().split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()) {
            // Also names run together, such as PosX, nx and Xcoord.
            let splits =
                [word.split_at_checked(word.len() - 1), word.split_at_checked(1).map(|(axis, rest)| (rest, axis))];
            let joined = splits
                .into_iter()
                .flatten()
                .find(|(rest, axis)| axis_of(axis).is_some() && (rest.is_empty() || known(rest)));
            if let Some((rest, axis)) = joined {
                name.axis = axis_of(axis);
                name.words.extend((!rest.is_empty()).then(|| rest.to_owned()));
            } else if let Some(unit) = Unit::from_word(word) {
                name.unit = Some(unit);
            } else {
                name.words.push(word.to_owned());
            }
        }
        name
    }

    fn has_one_of(&self, words: &[&str]) -> bool {
        self.words.iter().any(|word| words.contains(&word.as_str()))
    }

    fn has_only(&self, words: &[&[&str]]) -> bool {
        self.words.iter().all(|word| words.iter().any(|words| words.contains(&word.as_str())))
    }
}

/// Whether a row's label says that it holds a nominal point.
pub fn marks_nominal(cell: &str) -> bool {
    NOMINAL_WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// None unless the line names x, y and z. An error says why they cannot be told apart.
pub fn parse(line: &str, separator: Separator) -> Option<Result<Heading, String>> {
    let line = line.trim_start_matches(['#', '/', '%', '!', '*', ' ']);
    // A header need not be split as its rows are.
    [separator, Separator::Mark(','), Separator::Mark(';'), Separator::Blanks].into_iter().find_map(|separator| {
        let mut names: Vec<Name> = Vec::new();
        for cell in separator.cells(line) {
            match names.last_mut() {
                // Split at blanks, "X (mm)" is two cells.
                Some(last) if separator == Separator::Blanks && cell.starts_with(['(', '[']) => {
                    last.unit = Name::new(cell).unit
                }
                _ => names.push(Name::new(cell)),
            }
        }
        from_names(&names)
    })
}

fn from_names(names: &[Name]) -> Option<Result<Heading, String>> {
    let is_normal = |name: &Name| name.has_one_of(&NORMAL_WORDS);
    let is_position = |name: &Name| name.has_only(&[&POSITION_WORDS, &MEASURED_WORDS]);
    let matching = |test: &dyn Fn(&Name) -> bool| {
        let found = [0, 1, 2].map(|axis| {
            (0..names.len()).filter(|&at| names[at].axis == Some(axis) && test(&names[at])).collect::<Vec<_>>()
        });
        found.iter().all(|columns| !columns.is_empty()).then_some(found)
    };
    let measured = matching(&|name| is_position(name) && name.has_one_of(&MEASURED_WORDS));
    let is_measured = measured.is_some();
    let found = measured
        .or_else(|| matching(&|name| name.words.is_empty()))
        .or_else(|| matching(&is_position))
        .or_else(|| matching(&|name| !is_normal(name)))?;
    if found.iter().any(|columns| columns.len() > 1) {
        return Some(Err("its header names more than one set of x, y and z".to_owned()));
    }
    let position = found.map(|columns| columns[0]);
    if position.iter().any(|&at| names[at].has_one_of(&NOMINAL_WORDS)) {
        return Some(Err("its header names nominal x, y and z, and no measured ones".to_owned()));
    }
    let is_passed_over = |name: &Name| is_position(name) && name.has_one_of(&MEASURED_WORDS);
    if !is_measured && (0..names.len()).any(|at| !position.contains(&at) && is_passed_over(&names[at])) {
        return Some(Err("its header names a measured value for only some of x, y and z".to_owned()));
    }
    let mut units = position.iter().filter_map(|&at| names[at].unit);
    let unit = units.next();
    if units.any(|other| Some(other) != unit) {
        return Some(Err("its header gives x, y and z different units, so convert them to one".to_owned()));
    }
    let width = names
        .iter()
        .rposition(|name| name.axis.is_some() || name.unit.is_some() || !name.words.is_empty())
        .map_or(0, |last| last + 1);
    Some(Ok(Heading {
        position,
        normal: matching(&is_normal).map(|found| found.map(|columns| columns[0])),
        unit,
        is_measured,
        width,
    }))
}
