//! A gauge study's table: a row for each reading, under a heading that names its columns.

use super::text::{decode, quoted};

/// What a heading may call each column.
const PIECE: [&str; 3] = ["piece", "part", "serial"];
const OPERATOR: [&str; 3] = ["operator", "station", "appraiser"];
const VALUE: [&str; 3] = ["value", "reading", "measurement"];
/// The first of these that the heading holds divides the columns.
const SEPARATORS: [u8; 3] = [b'\t', b';', b','];
const LAYOUT: &str = "save it as CSV, under a heading such as piece,operator,value";

#[derive(Debug, PartialEq)]
pub struct Reading {
    pub piece: String,
    pub operator: String,
    pub value: f64,
}

/// Other columns, such as the trial's number, are passed over.
pub fn read(bytes: &[u8]) -> Result<Vec<Reading>, String> {
    let text = decode(bytes).ok_or_else(|| format!("it is not text; {LAYOUT}"))?;
    // A spreadsheet may state its separator on a line of its own.
    let heading =
        text.split(['\r', '\n']).find(|line| !line.trim().is_empty() && !line.starts_with("sep=")).unwrap_or_default();
    let separator = SEPARATORS.into_iter().find(|separator| heading.as_bytes().contains(separator)).unwrap_or(b',');
    let table = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes());
    let rows = table.into_records().collect::<Result<Vec<_>, _>>().map_err(|error| format!("{error}; {LAYOUT}"))?;
    let mut rows =
        rows.iter().filter(|row| row.iter().any(|cell| !cell.is_empty())).skip_while(|row| row[0].starts_with("sep="));
    let names = rows.next().ok_or_else(|| format!("it is empty; {LAYOUT}"))?;
    let column = |known: [&str; 3]| {
        let mut named = (0..names.len()).filter(|&at| known.contains(&names[at].to_lowercase().as_str()));
        named
            .next()
            .filter(|_| named.next().is_none())
            .ok_or_else(|| format!("its heading needs exactly one column named {}; {LAYOUT}", known.join(" or ")))
    };
    let [piece, operator, value] = [column(PIECE)?, column(OPERATOR)?, column(VALUE)?];
    let reading = |row: &csv::StringRecord| {
        let line = row.position().map_or(0, csv::Position::line);
        if row.len() != names.len() {
            return Err(format!(
                "line {line} has {} cells and the heading {}; write decimals with a point",
                row.len(),
                names.len()
            ));
        }
        if row[piece].is_empty() || row[operator].is_empty() {
            return Err(format!("line {line} lacks its piece or its operator; give both in every row"));
        }
        // Where commas divide the columns, one within a number may as well divide thousands.
        let digits = if separator == b',' { row[value].to_owned() } else { row[value].replace(',', ".") };
        let number =
            digits.replace('\u{2212}', "-").parse().ok().filter(|number: &f64| number.abs() < f64::from(f32::MAX));
        let number = number.ok_or_else(|| format!("on line {line}, {} is not a number", quoted(&row[value])))?;
        Ok(Reading { piece: row[piece].to_owned(), operator: row[operator].to_owned(), value: number })
    };
    rows.map(reading).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_are_taken_by_name_however_a_spreadsheet_saved_them() {
        let expected = [Reading { piece: "7".to_owned(), operator: "night".to_owned(), value: -1.25 }];
        for table in [
            "piece,operator,value\n7,night,-1.25",
            "\u{feff}sep=;\r\nValue;Trial;Appraiser;Part\r\n-1,25;1;\"night\";7\r\n;;;\r\n",
        ] {
            assert_eq!(read(table.as_bytes()).unwrap(), expected);
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        let cases = [
            ("7,night,1.25", "column named piece"),
            ("piece,operator,value\n7,night,1,25", "line 2 has 4 cells"),
            ("piece,operator,value\n7,night,\"1,250\"", "not a number"),
            ("piece,operator,value\n,night,1", "lacks its piece"),
        ];
        for (table, words) in cases {
            assert!(read(table.as_bytes()).unwrap_err().contains(words), "{table}");
        }
    }
}
