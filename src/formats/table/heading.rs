//! What a table's header row says.

use super::dialect::Separator;
use crate::geometry::Unit;

/// Words that may stand beside an axis letter in the name of a coordinate.
const POSITION_WORDS: [&str; 21] = [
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
    "actual",
    "act",
    "measured",
    "meas",
    "ist",
    "location",
];
const NORMAL_WORDS: [&str; 4] = ["n", "normal", "normals", "norm"];

pub struct Heading {
    pub position: [usize; 3],
    pub normal: Option<[usize; 3]>,
    pub unit: Option<Unit>,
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
        let known = |word: &str| POSITION_WORDS.contains(&word) || NORMAL_WORDS.contains(&word);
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
    let is_normal = |name: &Name| name.words.iter().any(|word| NORMAL_WORDS.contains(&word.as_str()));
    let is_position = |name: &Name| name.words.iter().all(|word| POSITION_WORDS.contains(&word.as_str()));
    let matching = |test: &dyn Fn(&Name) -> bool| {
        let found = [0, 1, 2].map(|axis| {
            (0..names.len()).filter(|&at| names[at].axis == Some(axis) && test(&names[at])).collect::<Vec<_>>()
        });
        found.iter().all(|columns| !columns.is_empty()).then_some(found)
    };
    let found = matching(&|name| name.words.is_empty())
        .or_else(|| matching(&is_position))
        .or_else(|| matching(&|name| !is_normal(name)))?;
    if found.iter().any(|columns| columns.len() > 1) {
        return Some(Err("its header names more than one set of x, y and z".to_owned()));
    }
    let position = found.map(|columns| columns[0]);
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
        width,
    }))
}
