//! The commands that need no daemon.

use serde_json::json;

use crate::support::Workshop;
use crate::{assert_near, assert_says};

#[test]
fn init_writes_a_config_that_check_accepts_and_never_replaces_one() {
    let workshop = Workshop::new();
    assert_says(workshop.error("check"), "formwatch init");
    workshop.json("init --part lid --nominal nominal.stl");
    assert_near(&workshop.json("check")["parts"]["lid"]["nodes"], 10_000.0, 500.0);
    assert_says(workshop.error("init"), "never replaced");
    workshop.write("formwatch.toml", format!("[parts.lid]\nnominal = \"{}\"", workshop.scans(1..2, "")[0]));
    assert_says(workshop.error("check"), "no triangles");
}

#[test]
fn info_describes_a_file_whatever_its_name() {
    let workshop = Workshop::new();
    workshop.write("table.stl", "x;y;z\n1,5;2;3\n4;-5,25;6\nnan;0;0\n");
    let expected = json!({ "format": "text", "points": 2, "invalid_points": 1, "triangles": 0, "min": [1.5, -5.25, 3.0], "max": [4.0, 2.0, 6.0], "unit": null, "normals": false, "scanner": null, "grid": null });
    assert_eq!(workshop.json("info table.stl"), expected);
    assert_says(workshop.error("info missing.ply"), "missing.ply");
}

#[test]
fn inspect_writes_each_kind_of_map_and_its_exit_code_is_the_verdict() {
    let workshop = Workshop::new();
    let scan = workshop.scans(1..2, "--dent 1 --dent-sd 4 --points 20000").remove(0);
    let inspect = format!("inspect {scan} --nominal nominal.stl");
    let result = workshop.json(&format!("{inspect} --map m.csv --map m.ply --map m.png"));
    assert!(result["control"].is_null() && result["conformance"].is_null());
    let table = workshop.text("m.csv");
    let deviations: Vec<f64> =
        table.lines().skip(1).map(|row| row.split(',').nth(3).unwrap().parse().unwrap()).collect();
    assert!(table.starts_with("x,y,z,deviation,sd\n") && deviations.len() > 9500);
    // The deepest place lies between the nodes, so the result is a little deeper than the map.
    assert_near(&result["deviation_mm"]["min"], deviations.into_iter().fold(0.0, f64::min) - 0.01, 0.01);
    assert!(
        workshop.json("info m.ply")["triangles"].as_u64().unwrap() > 19_000
            && workshop.read("m.png").starts_with(b"\x89PNG")
    );

    let codes = ["--tolerance 2", "--tolerance 0.5", "--scan-unit m", "--map m.gif"]
        .map(|flags| workshop.run(&format!("{inspect} {flags}")).status.code());
    assert_eq!(codes, [0, 1, 1, 2].map(Some));
    assert_says(workshop.error(&format!("{inspect} --map {scan}")), "overwrite an input");
}

#[test]
fn a_file_of_values_is_charted_without_a_history() {
    let workshop = Workshop::new();
    workshop.write("values.txt", "width\r\n10\r\n12\r\n11\r\n15\r\n9\r\n12\r\n30,5\r\n");
    let chart = workshop.json("chart --values values.txt --limits-from 6");
    assert_near(&chart["points"][6]["level"]["upper"], 11.5 + 2.66 * 3.2, 0.01);
    assert_says(&chart["points"][6]["breaches"], "above its upper limit");
    assert_says(workshop.error("capability --values values.txt"), "an upper limit");
}
