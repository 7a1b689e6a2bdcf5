//! One column of numbers from a text file, for a chart or a capability study.

use super::table::dialect::Separator;
use super::text::{decode, lines, number, quoted};

/// The first of these that a file's last line holds divides its columns. A comma may be a decimal mark, so it is last.
const SEPARATORS: [char; 3] = ['\t', ';', ','];
/// A heading has this many letters. With fewer, a cell that holds a decimal number is a damaged value.
const LEAST_LETTERS: usize = 3;
/// Marks that may group a number's digits, besides a point and a comma.
const GROUP_MARKS: [char; 4] = ['\'', ' ', '\u{a0}', '\u{202f}'];

/// A row that alone begins with one of these holds a summary or a limit, and no reading.
const SUMMARY_WORDS: [&str; 24] = [
    "mean",
    "average",
    "avg",
    "median",
    "mittelwert",
    "sd",
    "std",
    "stdev",
    "stddev",
    "sigma",
    "min",
    "max",
    "minimum",
    "maximum",
    "range",
    "count",
    "sum",
    "total",
    "usl",
    "lsl",
    "nominal",
    "target",
    "cp",
    "cpk",
];

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum DecimalMark {
    Point,
    Comma,
}

/// What the user says where the file leaves something open.
#[derive(Clone, Copy, Default)]
pub struct Choice<'a> {
    /// Its heading, or its number from 1.
    pub column: Option<&'a str>,
    pub decimal_mark: Option<DecimalMark>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Values {
    pub values: Vec<f64>,
    /// Cells that are empty, or say that the value is missing.
    pub missing: usize,
    /// Empty lines among the values.
    pub empty_lines: usize,
}

struct Row<'a> {
    line: usize,
    cells: Vec<&'a str>,
}

impl DecimalMark {
    /// Itself, and the mark that then groups digits.
    fn marks(self) -> [char; 2] {
        if self == Self::Point { ['.', ','] } else { [',', '.'] }
    }

    fn parse(self, cell: &str) -> Option<f64> {
        let [decimal, group] = self.marks();
        let (whole, fraction) = cell.split_at(cell.find(decimal).unwrap_or(cell.len()));
        let is_mark = |c: char| c == group || GROUP_MARKS.contains(&c);
        let mut groups = whole.trim_start_matches(['-', '+', '\u{2212}']).split(is_mark);
        let leading = groups.next()?;
        let can_lead = (1..=3).contains(&leading.len()) && !leading.starts_with('0');
        let is_sound = groups.all(|digits| can_lead && digits.len() == 3) && !fraction.contains(group);
        number(&(whole.replace(is_mark, "") + fraction)).filter(|value| is_sound && value.is_finite())
    }
}

fn is_missing(cell: &str) -> bool {
    cell.is_empty() || cell == "*" || number(cell).is_some_and(f64::is_nan)
}

/// Whether it is a value, even a damaged one.
fn is_like_a_value(cell: &str) -> bool {
    let starts_as_one = cell
        .trim_start_matches(['-', '+', '\u{2212}', '.', ',', '~', '<', '>', '=', ' '])
        .starts_with(char::is_numeric);
    let has_decimals = cell.split(['.', ',']).skip(1).any(|rest| rest.starts_with(char::is_numeric));
    starts_as_one || has_decimals && cell.chars().filter(|c| c.is_alphabetic()).count() < LEAST_LETTERS
}

pub fn read(bytes: &[u8], choice: Choice) -> Result<Values, String> {
    let text = decode(bytes).ok_or("it is not text; save it as CSV, or with one number to a line")?;
    let stated = lines(&text).next().and_then(|(_, line)| line.strip_prefix("sep=")?.chars().next());
    let lines = Vec::from_iter(lines(&text).skip(usize::from(stated.is_some())));
    let separator = Separator::Mark(stated.map_or_else(|| separator(&lines, choice), Ok)?);
    let rows = Vec::from_iter(lines.iter().map(|&(line, text)| Row { line, cells: separator.cells(text) }));
    let is_data = |row: &Row| {
        let filled = Vec::from_iter(row.cells.iter().filter(|cell| !cell.is_empty()));
        filled.iter().any(|cell| is_like_a_value(cell))
            || !filled.is_empty() && filled.iter().all(|cell| is_missing(cell))
    };
    let is_blank = |row: &Row| row.cells.iter().all(|cell| cell.is_empty());
    // A heading such as "10 mm" begins like a value, so a row that holds the chosen name is the heading.
    let is_named = |row: &Row| {
        choice.column.is_some_and(|name| name.parse::<usize>().is_err() && position(&row.cells, name).is_some())
    };
    let first = rows.iter().position(is_named).map(|at| at + 1).or_else(|| rows.iter().position(is_data));
    let (titles, rows) = rows.split_at(first.unwrap_or(rows.len()));
    let rows = &rows[..rows.iter().rposition(|row| !is_blank(row)).map_or(0, |last| last + 1)];
    let heading = titles.iter().rfind(|row| !is_blank(row)).map_or(&[][..], |row| &row.cells);

    check_no_summary(rows)?;
    let column = column(heading, rows, choice.column)?;
    let cells = Vec::from_iter(rows.iter().map(|row| (row.line, row.cells.get(column).copied().unwrap_or_default())));
    let filled = Vec::from_iter(cells.iter().copied().filter(|(_, cell)| !is_missing(cell)));
    let has_semicolons = separator == Separator::Mark(';');
    let mark = choice.decimal_mark.map_or_else(|| decimal_mark(&filled, has_semicolons), Ok)?;
    let parse = |(line, cell): &(usize, &str)| {
        mark.parse(cell)
            .ok_or_else(|| format!("in line {line}, {} is not a number; mend it, or write NA", quoted(cell)))
    };
    let spanned = rows.first().zip(rows.last()).map_or(0, |(first, last)| last.line + 1 - first.line);
    let mut values: Vec<f64> = filled.iter().map(parse).collect::<Result<_, _>>()?;
    super::blanks::clear_far_nines(&mut values);
    values.retain(|value| !value.is_nan());
    Ok(Values { missing: cells.len() - values.len(), values, empty_lines: spanned - rows.len() })
}

fn check_no_summary(rows: &[Row]) -> Result<(), String> {
    let label =
        |row: &Row| String::from_iter(row.cells.first().unwrap_or(&"").to_lowercase().matches(char::is_alphanumeric));
    let labels = Vec::from_iter(rows.iter().map(label));
    for word in SUMMARY_WORDS {
        if let [at] = Vec::from_iter((0..rows.len()).filter(|&at| labels[at] == word))[..] {
            return Err(format!(
                "line {}, {}, is a summary or a limit; remove such lines",
                rows[at].line,
                quoted(rows[at].cells[0])
            ));
        }
    }
    Ok(())
}

/// A line feed stands for no separator.
fn separator(lines: &[(usize, &str)], choice: Choice) -> Result<char, String> {
    let splits = |mark: char, line: &str| Separator::Mark(mark).cells(line).len() > 1;
    let is_data = |line: &&str| line.split(SEPARATORS).any(|cell| is_like_a_value(cell.trim_matches('"')));
    let data = Vec::from_iter(lines.iter().map(|(_, line)| *line).filter(is_data));
    let heading = lines.iter().map(|(_, line)| *line).take_while(|line| !is_data(line)).last();
    let Some(mark) = SEPARATORS.into_iter().find(|mark| data.iter().any(|line| splits(*mark, line))) else {
        return Ok('\n');
    };
    let pairs = Vec::from_iter(data.iter().filter_map(|line| line.split_once(',')));
    let may_be_one_number = |line: &&str| DecimalMark::Comma.parse(line.trim()).is_some();
    if mark != ',' || !data.iter().all(may_be_one_number) {
        return Ok(mark);
    }
    // Each line is either a number with a decimal comma, or two whole numbers.
    let firsts = Vec::from_iter(pairs.iter().filter_map(|(first, _)| first.trim().parse::<i64>().ok()));
    let counts_rows = firsts.len() > 1 && firsts.windows(2).all(|pair| pair[0] < pair[1]);
    let has_leading_zero = pairs.iter().any(|(_, second)| second.len() > 1 && second.starts_with('0'));
    let is_one_column = has_leading_zero || pairs.len() < data.len() || firsts.iter().all(|first| *first == 0);
    match (choice.decimal_mark, heading.map(|heading| splits(',', heading))) {
        (Some(DecimalMark::Comma), _) => Ok('\n'),
        (Some(DecimalMark::Point), Some(false)) => Ok('\n'),
        (Some(DecimalMark::Point), _) => Ok(','),
        (None, _) if is_one_column => Ok('\n'),
        (None, Some(true)) if counts_rows || choice.column.is_some() => Ok(','),
        (None, Some(false)) if !counts_rows => Ok('\n'),
        (None, _) => Err(format!(
            "the line {} may be one number or two columns; give --decimal-mark comma, or --decimal-mark point with --column",
            quoted(data[0])
        )),
    }
}

fn position(heading: &[&str], name: &str) -> Option<usize> {
    heading.iter().position(|cell| cell.to_lowercase() == name.trim().to_lowercase())
}

/// The chosen column, or else the only one that holds values.
fn column(heading: &[&str], rows: &[Row], chosen: Option<&str>) -> Result<usize, String> {
    let width_of = |cells: &[&str]| cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
    let width = if heading.len() > 1 { heading.len() } else { rows.first().map_or(1, |row| row.cells.len()) };
    if let Some(row) = rows.iter().find(|row| width_of(&row.cells) > width) {
        return Err(format!(
            "line {} has {} cells, and the lines before it {width}; save it with semicolons, or with decimal points",
            row.line,
            row.cells.len()
        ));
    }
    let holds_values = |at: &usize| rows.iter().any(|row| row.cells.get(*at).is_some_and(|cell| is_like_a_value(cell)));
    let numeric = Vec::from_iter((0..width).filter(holds_values));
    let name_of =
        |at: &usize| heading.get(*at).filter(|name| !name.is_empty()).map_or((at + 1).to_string(), |name| quoted(name));
    let names = Vec::from_iter(numeric.iter().take(20).map(name_of)).join(", ");
    let Some(chosen) = chosen else {
        return match numeric[..] {
            [] => Ok(0),
            [only] => Ok(only),
            _ => Err(format!("it has several columns of numbers; choose one of {names} with --column")),
        };
    };
    let by_name = position(heading, chosen);
    if by_name.is_some_and(|at| position(&heading[at + 1..], chosen).is_some()) {
        return Err(format!("two columns are named {}; give the number of one", quoted(chosen)));
    }
    let by_number = || chosen.parse::<usize>().ok().filter(|at| (1..=width).contains(at)).map(|at| at - 1);
    by_name.or_else(by_number).ok_or_else(|| format!("it has no column {}; choose one of {names}", quoted(chosen)))
}

/// The mark under which all the cells are numbers. If both do and they disagree, only habit could decide.
fn decimal_mark(cells: &[(usize, &str)], has_semicolons: bool) -> Result<DecimalMark, String> {
    let readable = |mark: DecimalMark| cells.iter().filter(|(_, cell)| mark.parse(cell).is_some()).count();
    let [by_point, by_comma] = [DecimalMark::Point, DecimalMark::Comma].map(readable);
    let differs = |(_, cell): &&(usize, &str)| DecimalMark::Point.parse(cell) != DecimalMark::Comma.parse(cell);
    let Some((line, doubtful)) = cells.iter().find(differs).filter(|_| by_point == by_comma) else {
        return Ok(if by_point >= by_comma { DecimalMark::Point } else { DecimalMark::Comma });
    };
    // Beside 998, the mark in 1.003 may group thousands.
    let has_hundreds = cells.iter().any(|(_, cell)| cell.parse::<i64>().is_ok_and(|whole| whole.unsigned_abs() >= 100))
        && cells.iter().any(|(_, cell)| cell.find(['.', ',']) == Some(1));
    let [has_points, has_commas] = ['.', ','].map(|mark| cells.iter().any(|(_, cell)| cell.contains(mark)));
    match (has_points, has_commas) {
        (true, false) if !has_hundreds => Ok(DecimalMark::Point),
        (false, true) if !has_hundreds && has_semicolons => Ok(DecimalMark::Comma),
        _ => Err(format!(
            "in line {line}, the mark in {} may set off decimals or thousands; give --decimal-mark point or --decimal-mark comma",
            quoted(doubtful)
        )),
    }
}
