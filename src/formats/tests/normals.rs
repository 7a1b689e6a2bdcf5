//! Normals in tables and envelopes.

use super::*;

const ROWS: usize = 30;

fn normal(row: usize) -> Vec3 {
    Vec3::new((row as f64).sin(), (row as f64).cos(), 1.5).normalize()
}

/// One line for each row, with `{p}` for its point and `{n}` for its normal.
fn table(line: impl Fn(usize) -> String) -> String {
    let fill = |row: usize| {
        let point = format!("{}.5 {}.25 7.125", row % 6, row / 6);
        let normal = normal(row).map(|part| format!("{part:.4}")).as_slice().join(" ");
        line(row).replace("{p}", &point).replace("{n}", &normal) + "\n"
    };
    (0..ROWS).map(fill).collect()
}

fn is_right(found: &Contents, row: usize) -> bool {
    (Vec3::from(found.normals[row].map(f64::from)) - normal(row)).norm() < 1e-3
}

#[test]
fn normals_are_found_without_a_header_wherever_they_follow_the_point() {
    let lines = ["{p} {n}", "{p} {n} 255 0 0", "{p} 200 30 0 {n}", "{p} 1 0 0 {n}", "{p} 0.7 {n}", "P {p} {n} 0.2"];
    for line in lines {
        let text = table(|_| line.to_owned());
        for text in [text.replace(' ', ","), text.replace(' ', ";").replace('.', ","), text] {
            let found = read(&text).unwrap();
            assert!(found.normals.len() == ROWS && (0..ROWS).all(|row| is_right(&found, row)), "{text}");
        }
    }
    let options = ReadOptions { columns: "2,3,4".parse().ok(), ..ReadOptions::default() };
    let found = crate::formats::read(table(|_| "0.5 {p} {n}".to_owned()).as_bytes(), &options).unwrap();
    assert!(is_right(&found, 3));
}

#[test]
fn colours_are_not_normals() {
    let palette = ["1 0 0", "0 1 0", "0 0 1", "0.577 0.577 0.577"];
    let tables = [
        table(|row| format!("{{p}} {} 120 7", 8 * row)),
        table(|row| format!("{{p}} {:.3} 0.6 0.5", row as f64 / 30.0)),
        table(|row| format!("{{p}} {}", palette[row % 4])),
        table(|_| "{p} 0 0 0".to_owned()),
        "x y z r g b\n".to_owned() + &table(|_| "{p} {n}".to_owned()),
    ];
    tables.iter().for_each(|text| assert!(read(text).unwrap().normals.is_empty(), "{text}"));
}

#[test]
fn a_few_blank_normals_do_not_lose_the_rest() {
    let blanks = ["{p},0,0,0", "{p},nan,nan,nan", "{p},,,"];
    let text = table(|row| blanks.get(row).unwrap_or(&"{p},{n}").to_string()).replace(' ', ",");
    for header in ["", "x,y,z,nx,ny,nz\n"] {
        let found = read(header.to_owned() + &text).unwrap();
        assert_eq!(found.normals[..3], [[0.0; 3]; 3]);
        assert!((3..ROWS).all(|row| is_right(&found, row)));
    }
    assert_eq!(read("[[1, 2, 3, 0, 0, -1], null]").unwrap().normals, [[0.0, 0.0, -1.0]]);
}
