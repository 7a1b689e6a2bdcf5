//! Files of values for a chart or a capability study.

use crate::formats::samples::VALUES;
use crate::formats::values::{Choice, DecimalMark, Values, read};

fn values(text: &str, choice: Choice) -> Vec<f64> {
    read(text.as_bytes(), choice).unwrap_or_else(|error| panic!("{text:?}: {error}")).values
}

fn assert_refused(text: &str, words: &str) {
    let said = read(text.as_bytes(), Choice::default()).unwrap_err();
    assert!(said.contains(words), "{text:?}: {said}");
}

#[test]
fn a_column_is_picked_by_name_or_number_and_its_gaps_are_counted() {
    let wide = format!("\u{feff}{}", VALUES.replace(';', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in
        [VALUES.as_bytes().to_vec(), VALUES.replace('\n', "\r\n").into(), VALUES.replace('\n', "\r").into(), wide]
    {
        for column in ["Width", "width", "2"] {
            let found = read(&bytes, Choice { column: Some(column), decimal_mark: None });
            assert_eq!(found, Ok(Values { values: vec![10.5, 1011.25, 9.0], missing: 3, empty_lines: 0 }));
        }
    }
    assert_refused(VALUES, "--column");
    assert_eq!(read(b"1.5\n\n2.5\n", Choice::default()).unwrap().empty_lines, 1);
}

#[test]
fn a_comma_that_could_mean_two_things_is_asked_about() {
    let with = |decimal_mark, column| Choice { column, decimal_mark: Some(decimal_mark) };
    let thousands = "998\n\"1,003\"\n";
    assert_refused(thousands, "--decimal-mark");
    assert_eq!(values(thousands, with(DecimalMark::Point, None)), [998.0, 1003.0]);
    let pairs = "1,12\n2,15\n3,11\n";
    assert_refused(pairs, "two columns");
    assert_eq!(values(pairs, with(DecimalMark::Point, Some("2"))), [12.0, 15.0, 11.0]);
    assert_eq!(values(pairs, with(DecimalMark::Comma, None)), [1.12, 2.15, 3.11]);
    assert_eq!(values("10,05\n9,98\n", Choice::default()), [10.05, 9.98]);
}

#[test]
fn a_damaged_value_is_refused_wherever_it_stands() {
    for (text, line) in
        [("1O.02\n10.01\n", 1), ("l0.02\n10.01\n", 1), ("width\n10.0.2\n10.01\n", 2), ("10.01\nabc\n10.02\n", 2)]
    {
        assert_refused(text, &format!("line {line}"));
    }
}

#[test]
fn a_summary_row_is_refused_and_a_gauges_mark_is_missing() {
    assert_refused("Nr,w\n1,10.01\n2,9.98\nStd. dev,0.02\n", "line 4");
    assert_eq!(values("Operator,w\nMax,10.01\nMax,9.98\n", Choice::default()), [10.01, 9.98]);
    assert_eq!(read(b"10.01\n-99999.9999\n9.98\n", Choice::default()).unwrap().missing, 1);
    assert_eq!(values("999.999\n1000.0020\n", Choice::default()), [999.999, 1000.002]);
}
