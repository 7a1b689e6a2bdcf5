//! A file is accepted only if all of its numbers are accounted for.

use super::samples::{npy, ptx, seal_three_mf, three_mf, vtk, zipped};
use super::*;

fn assert_refused(bytes: impl AsRef<[u8]>, words: &str) {
    let said = refusal(bytes);
    assert!(said.contains(words), "{said}");
}

/// Each point where it was meant to be, and where it was measured: 0.25 higher.
fn probed(heading: &str) -> String {
    let line = |at: &Vec3| format!("{},{},{},{},{},{}\n", at.x, at.y, at.z - 0.25, at.x, at.y, at.z);
    heading.to_owned() + &String::from_iter(mesh().vertices.iter().map(line))
}

#[test]
fn measured_columns_are_read_and_nominal_ones_never() {
    for heading in [
        "X,Y,Z,X meas,Y meas,Z meas\n",
        "x,y,z,Actual X,Actual Y,Actual Z\n",
        "NomX,NomY,NomZ,ActX,ActY,ActZ\n",
        "X Soll,Y Soll,Z Soll,X Ist,Y Ist,Z Ist\n",
    ] {
        assert_eq!(read(probed(heading)).unwrap().mesh.vertices, mesh().vertices, "{heading}");
    }
    for heading in ["", "X,Y,Z,X2,Y2,Z2\n", "x,y,z,a,b,c\n", "X,Y,Z,X,Y,Z\n", "X,Y,Z,MX,MY,MZ\n"] {
        assert_refused(probed(heading), "--columns");
        let options = ReadOptions { columns: "4,5,6".parse().ok(), ..ReadOptions::default() };
        assert_eq!(crate::formats::read(probed(heading).as_bytes(), &options).unwrap().mesh.vertices, mesh().vertices);
    }
    let one_more =
        String::from_iter(mesh().vertices.iter().map(|at| format!("{},{},{},{}\n", at.x, at.y, at.z, at.z + 0.01)));
    ["", "X,Y,Z,Zm\n", "X,Y,Z,Actual\n"]
        .iter()
        .for_each(|heading| assert_refused(format!("{heading}{one_more}"), "--columns"));
    assert_refused("Type,X,Y,Z\n".to_owned() + &rows("NOM,{x},{y},{z}\nACT,{x},{y},{z}\n"), "marked as nominal");
    assert_refused("X nom,Y nom,Z nom\n".to_owned() + &rows("{x},{y},{z}\n"), "no measured");
}

#[test]
fn rows_that_run_together_are_refused() {
    assert_refused(rows("{x} {y} {z}\n").repeat(3).replacen("-10.75\n", "-10.75 ", 1), "line 1");
}

#[test]
fn a_total_is_no_point_and_a_garbled_remark_does_not_cost_the_first_one() {
    let table = "Name,X,Y,Z,Force\n".to_owned() + &rows("P{i},{x},{y},{z},0.5\n");
    assert_refused(format!("{table}Total,7.5,71.5,-79.5,4.0\n"), "summary");
    assert_eq!(read(table.replacen("0.5\n", "high\n", 1)).unwrap().mesh.vertices, mesh().vertices);
}

#[test]
fn scans_between_g08_and_g09_are_one_cloud_if_the_last_is_closed() {
    let scan = format!("G08\n{}G09\n", rows("{x} {y} {z}\n"));
    assert_eq!(read(scan.repeat(2)).unwrap().mesh.vertices, mesh().vertices.repeat(2));
    assert_refused(scan.repeat(2).trim_end_matches("G09\n"), "G09");
}

#[test]
fn a_count_that_is_not_met_is_refused() {
    assert_refused(vtk().replace("POINTS 8", "POINTS 7"), "more numbers");
    assert_refused(vtk().replace("POINTS 8", "POINTS 9"), "among its points");
    assert_refused(ptx().trim_end_matches("0 0 0 0.5\n"), "declares 5 points");
    assert_refused(ptx().replace("0 1 0 0\n-1", "0 2 0 0\n-1"), "rigid pose");
    assert_refused(npy("<f4", false, &[2, 3], [1; 28]), "needs 24 bytes");
    assert_refused(npy("<f4", false, &[5, 4], [1; 80]), "[5, 4]");
    assert_refused(npy("|O", false, &[1], [1; 8]), "float32");
}

#[test]
fn a_ptx_scan_gives_its_scanners_place_only_if_all_its_points_share_it() {
    let both = ptx();
    let second = &both[both.rfind("1\n5\n").unwrap()..];
    assert_eq!(read(second).unwrap().scanner, Some(ScannerPlace::At(Vec3::new(2.0, 0.0, 0.0))));
    assert_eq!(read(&both).map(|found| (found.scanner, found.invalid_points)), Ok((None, 2)));
}

#[test]
fn a_mirrored_3mf_object_still_faces_outwards_and_a_circle_of_objects_is_refused() {
    let mirrored = three_mf().replace("0 -1 0 1 0 0 0 0 1 0 4 0", "0 -1 0 1 0 0 0 0 -1 0 4 0");
    let found = read(seal_three_mf(mirrored.as_bytes())).unwrap().mesh;
    assert_eq!(found.area_vector(0), mesh().area_vector(0).component_mul(&Vec3::new(1.0, 1.0, -1.0)));
    let circular = three_mf().replace(r#"component objectid="1""#, r#"component objectid="2""#);
    assert_refused(seal_three_mf(circular.as_bytes()), "within each other");
}

#[test]
fn an_archive_of_two_scans_is_refused_by_their_names() {
    let scan = rows("{x} {y} {z}\n");
    assert_refused(zipped([("left.xyz", scan.as_bytes()), ("right.xyz", scan.as_bytes())]), "left.xyz");
}

#[test]
fn a_point_of_very_many_numbers_is_refused_at_the_seventh() {
    let said = refusal(format!(r#"{{"points": [[{}0]]}}"#, "0,".repeat(1_000_000)));
    let column: usize =
        said.split("column ").nth(1).unwrap().split(|c: char| !c.is_ascii_digit()).next().unwrap().parse().unwrap();
    assert!(said.contains("a point is [x, y, z]") && column < 40, "{said}");
}

#[test]
fn a_tag_in_a_code_page_is_read_as_the_setting_says_or_marked_as_doubtful() {
    for (name, tag) in [
        ("shift_jis", "第一工場"),
        ("windows-1250", "Łódź"),
        ("windows-1251", "Смена"),
        ("gbk", "白班"),
        ("windows-1254", "Yıldız"),
    ] {
        let page = CodePage::try_from(name.to_owned()).unwrap();
        let bytes =
            page.0.encode(&format!(r#"{{"tags": {{"shift": "{tag}"}}, "points": [[1, 2, 3]]}}"#)).0.into_owned();
        let named = labels(&bytes, &ReadOptions { code_page: Some(page), ..ReadOptions::default() });
        assert_eq!((named.tags["shift"].as_str(), named.doubtful_tags.len()), (tag, 0));
        assert_eq!(read(&bytes).unwrap().labels.doubtful_tags, ["shift"], "{name}");
    }
    let western = read(b"{\"tags\": {\"operator\": \"M\xfcller\"}, \"points\": [[1, 2, 3]]}").unwrap().labels;
    assert_eq!((western.tags["operator"].as_str(), western.doubtful_tags.len()), ("Müller", 0));
}
