//! Text as people save it.

use super::*;

fn assert_reads(text: impl AsRef<[u8]>) {
    let shown = String::from_utf8_lossy(text.as_ref()).into_owned();
    assert_eq!(read(text).map(|found| found.mesh.vertices), Ok(mesh().vertices), "{shown}");
}

#[test]
fn any_separator_line_end_and_decimal_mark_is_read() {
    for separator in [" ", "   ", "\t", ",", ", ", ";", "; ", "|"] {
        for end in ["\n", "\r\n", "\r", "\n\n"] {
            let text = rows(&(["{x}", "{y}", "{z}"].join(separator) + end));
            assert_reads(&text);
            assert_reads(text.trim_end());
            if !separator.contains(',') {
                assert_reads(text.replace('.', ","));
            }
        }
    }
    assert_reads(rows("\"{x}\"~\"{y}\"~\"{z}\"\n").replace(['.', '~'], ","));
}

#[test]
fn titles_headers_labels_and_footers_are_told_from_the_points() {
    let cases = [
        ("X,Y,Z\n", "{x},{y},{z}\n", ""),
        ("z;X;y\n", "{z};{x};{y}\n", ";;\n;;\n"),
        ("Line 3, scan 12 of 2026-03-02\n\n", "{x},{y},{z}\n", "End of file\n"),
        ("", "{i},{x},{y},{z}\n", ""),
        (",x,y,z\n", "{i},{x},{y},{z}\n", ""),
        ("", "P{i} {x} {y} {z}\n", ""),
        ("Name\tNormal X\tNormal Y\tNormal Z\tPos X\tPos Y\tPos Z\n", "P{i}\t0\t0\t1\t{x}\t{y}\t{z}\n", ""),
        ("//X Y Z R G B\n", "{x} {y} {z} 200 10 10\n", ""),
        ("sep=;\nx;y;z;\n", "{x};{y};{z};\n", ""),
    ];
    cases.into_iter().for_each(|(head, row, foot)| assert_reads(format!("{head}{}{foot}", rows(row))));
}

#[test]
fn any_common_encoding_is_read() {
    let text = format!("Prüfstück µ\r\nx;y;z\r\n{}", rows("{x};{y};{z}\r\n"));
    for marked in [text.clone(), format!("\u{feff}{text}")] {
        assert_reads(&marked);
        assert_reads(marked.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
        assert_reads(marked.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>());
    }
    assert_reads(encoding_rs::WINDOWS_1252.encode(&text).0);
    assert_reads(encoding_rs::SHIFT_JIS.encode(&text.replace("Prüfstück µ", "測定データ")).0);
}

#[test]
fn a_unit_in_the_header_is_used() {
    for (head, unit) in [
        ("X [µm];Y [µm];Z [µm]", Some(Unit::Um)),
        ("# units: inch", Some(Unit::In)),
        ("x;y;z\nm;m;m", Some(Unit::M)),
        ("x;y;z", None),
    ] {
        assert_eq!(read(format!("{head}\n{}", rows("{x};{y};{z}\n"))).unwrap().unit, unit, "{head}");
    }
}

#[test]
fn far_coordinates_keep_every_digit() {
    assert_eq!(
        read("1000000.000123 -999999.999877 1000000.5\n").unwrap().mesh.vertices,
        [Vec3::new(1_000_000.000_123, -999_999.999_877, 1_000_000.5)]
    );
}

#[test]
fn an_ambiguous_table_says_why_and_the_setting_settles_it() {
    let text = rows("7 {x} {y} {z}\n");
    assert!(refusal(&text).contains("running number") && refusal(&text).contains("scan_columns"));
    let options = ReadOptions { columns: "2,3,4".parse().ok(), ..ReadOptions::default() };
    assert_eq!(crate::formats::read(text.as_bytes(), &options).unwrap().mesh, Mesh { triangles: Vec::new(), ..mesh() });
    assert!(refusal(rows("{x},{y},{z}\n").replace('.', ",")).contains("decimal commas"));
}

#[test]
fn a_bad_row_among_good_ones_is_named_and_not_skipped() {
    let good = rows("{x} {y} {z}\n");
    for bad in ["1.5 2.5\n", "1.5 2.x 3.5\n", "scanner restarted\n"] {
        assert!(refusal(format!("{good}{bad}{good}")).contains("line 9"), "{bad}");
    }
}

#[test]
fn a_bad_first_row_does_not_pass_for_a_title() {
    let good = rows("{x},{y},{z}\n");
    for bad in ["about 1.5,2.5,3.5", "1.5,２.５,3.5"] {
        assert!(refusal(format!("x,y,z\n{bad}\n{good}")).contains("line 2"), "{bad}");
    }
    assert_eq!(read(format!("x,y,z\n,2.5,3.5\n{good}")).unwrap().invalid_points, 1);
    assert_reads(format!("Pitch,0.5,0.5\n{good}"));
}

#[test]
fn json_after_a_comment_is_not_read_as_a_table() {
    assert!(refusal("// exported\n{\"points\": [[1, 2, 3], [4, 5, 6], [7, 8, 9]]}").contains("JSON after"));
    assert!(refusal("// exported\r{\"points\": [[1, 2, 3], [4, 5, 6], [7, 8, 9]]}").contains("JSON after"));
}

#[test]
fn json_as_python_writes_it_may_hold_nan_and_infinity() {
    let text =
        r#"{"tags": {"note": "\\\" NaN"}, "points": [[NaN, 1, 2], [1, -2, 3], {"x": 1, "y": -Infinity, "z": 2}]}"#;
    let found = read(text).unwrap();
    assert_eq!((found.mesh.vertices, found.invalid_points), (vec![Vec3::new(1.0, -2.0, 3.0)], 2));
    assert_eq!(found.labels.tags["note"], "\\\" NaN");
    assert!(refusal(r#"[{"x": 1, "y": 2}]"#).contains("a point is"));
}

#[test]
fn a_row_that_starts_with_a_spreadsheet_error_is_a_blank_and_not_a_comment() {
    let found = read(format!("#DIV/0!,1.5,2.5\n{}#VALUE!,1.5,2.5\n# done\n", rows("{x},{y},{z}\n"))).unwrap();
    assert_eq!((found.mesh.vertices, found.invalid_points), (mesh().vertices, 2));
}
