//! How a table's lines split into cells.

use crate::formats::text::number;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Separator {
    Mark(char),
    /// Runs of blanks, perhaps after a comma or a semicolon.
    Blanks,
}

/// In order of preference. A comma comes last, since it may be a decimal comma.
const SEPARATORS: [Separator; 6] = [
    Separator::Mark(';'),
    Separator::Mark('\t'),
    Separator::Mark('|'),
    Separator::Blanks,
    Separator::Mark(':'),
    Separator::Mark(','),
];

/// No scanner writes so many columns, even in a grid. The cells beyond are not looked at.
pub const MOST_CELLS: usize = 1 << 16;

impl Separator {
    /// The one that gives most of the `sample` lines three numbers or more.
    pub fn of(sample: &[&str]) -> Option<Self> {
        let rows = SEPARATORS.map(|separator| {
            let numbers = sample.iter().map(|line| separator.cells(line).into_iter().filter_map(value).count());
            numbers.filter(|&numbers| numbers >= 3).count()
        });
        let most = rows.into_iter().max().filter(|&most| most > 0)?;
        // A date or a title can add a row to the wrong separator, so a near tie goes by preference.
        SEPARATORS.into_iter().zip(rows).find(|(_, rows)| 4 * rows > 3 * most).map(|(separator, _)| separator)
    }

    pub fn cells(self, line: &str) -> Vec<&str> {
        let mut cells = Vec::new();
        self.split(line, &mut cells);
        cells
    }

    /// Cells come without their padding and quotes.
    pub fn split<'a>(self, line: &'a str, cells: &mut Vec<&'a str>) {
        cells.clear();
        let mut in_quotes = false;
        let pieces = line.split(|c: char| {
            in_quotes ^= c == '"';
            !in_quotes && if let Self::Mark(mark) = self { c == mark } else { c.is_whitespace() }
        });
        let padding = |c: char| c.is_whitespace() || matches!(c, '"' | '\'');
        if self == Self::Blanks {
            let bare = pieces.map(|cell| cell.trim_end_matches([',', ';']).trim_matches(padding));
            cells.extend(bare.filter(|cell| !cell.is_empty()).take(MOST_CELLS));
        } else {
            cells.extend(pieces.map(|cell| cell.trim_matches(padding)).take(MOST_CELLS));
        }
    }
}

/// A cell's number. Where a cell has both a point and a comma, or blanks or apostrophes, the others group digits.
#[inline]
pub fn value(cell: &str) -> Option<f64> {
    number(cell).or_else(|| {
        let (whole, fraction) = cell.split_at(cell.rfind(['.', ','])?);
        let mut groups = whole.split(['.', ',', '\'', '\u{a0}', '\u{202f}']);
        let leading = groups.next()?.trim_start_matches(['-', '+', '\u{2212}']);
        let grouped =
            (1..=3).contains(&leading.len()) && groups.all(|group| group.len() == 3) && !whole.contains(&fraction[..1]);
        grouped.then(|| number(&(whole.replace(['.', ',', '\'', '\u{a0}', '\u{202f}'], "") + fraction)))?
    })
}
