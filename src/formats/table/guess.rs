//! Finds x, y and z in a table that has no header, or says why it cannot.

use super::dialect::{Separator, value};
use super::normals;

/// One column of the sample rows.
struct Column {
    values: Vec<f64>,
    /// Written as bare digits, with no decimal mark.
    whole: bool,
    signed: bool,
}

impl Column {
    fn new(rows: &[Vec<&str>], at: usize) -> Option<Self> {
        let cells = rows.iter().filter_map(|row| row.get(at)).filter(|cell| !cell.is_empty());
        let values: Vec<f64> = cells.clone().filter_map(|cell| value(cell)).collect();
        let finite = cells.clone().filter(|cell| value(cell).is_some_and(f64::is_finite));
        (2 * values.len() > cells.count()).then(|| Self {
            whole: finite.clone().all(|cell| !cell.contains(['.', ',', 'e', 'E'])),
            signed: finite.clone().any(|cell| cell.starts_with('-')),
            values,
        })
    }

    /// Whole numbers that never repeat name the points; they do not place them.
    fn is_index(&self, among_decimals: bool) -> bool {
        let mut sorted = self.values.clone();
        sorted.sort_by(f64::total_cmp);
        let distinct = sorted.windows(2).all(|pair| pair[0] < pair[1]);
        let counts_up = self.values.len() > 2 && self.values.windows(2).take(20).all(|pair| pair[1] == pair[0] + 1.0);
        self.whole && !self.signed && distinct && (among_decimals || counts_up)
    }
}

pub fn columns(rows: &[Vec<&str>], separator: Separator) -> Result<[usize; 3], String> {
    let width = rows.iter().map(Vec::len).max().unwrap_or(0);
    let numeric: Vec<(usize, Column)> = (0..width).filter_map(|at| Some((at, Column::new(rows, at)?))).collect();
    let from = |first: usize| Ok([0, 1, 2].map(|step| numeric[first + step].0));
    let whole = |range: std::ops::Range<usize>| numeric[range].iter().filter(|(_, column)| column.whole).count();
    if numeric.len() < 3 {
        return Err("under three of its columns hold numbers".to_owned());
    }
    let fractions = numeric.iter().rev().step_by(2).take(3).all(|(_, column)| !column.signed);
    if separator == Separator::Mark(',') && numeric.len() >= 4 && whole(0..numeric.len()) == numeric.len() {
        let uneven = rows.iter().any(|row| row.len() != width);
        if uneven || numeric.len() >= 6 && fractions {
            return Err(
                "its commas may be decimal commas or separators; if they are both, save it with semicolons".to_owned()
            );
        }
    }
    if numeric.len() == 3 {
        let counts_rows = numeric[0].1.values.len() > 20 && numeric[0].1.is_index(false) && whole(1..3) == 0;
        return if counts_rows {
            Err("its first column counts the rows, which leaves two for x, y and z".to_owned())
        } else {
            from(0)
        };
    }
    if numeric[0].1.is_index(whole(1..4) < 3) {
        return from(1);
    }
    // Whole numbers and then three decimals may be a grid's x and y, or a line or pixel number before x, y and z.
    let leading = numeric.iter().take_while(|(_, column)| column.whole).count();
    if (1..=2).contains(&leading)
        && numeric.len() >= leading + 3
        && whole(leading..leading + 3) == 0
        && !(numeric.len() >= 6 && normals::are_unit(rows, numeric[3].0))
    {
        return Err("it has no header, and its first column may be x or a running number".to_owned());
    }
    from(0)
}
