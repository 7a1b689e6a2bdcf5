//! The simulator's scanners, shapes and faults, through `simulate`.

use serde_json::json;

use crate::support::Workshop;
use crate::{assert_near, assert_says};

#[test]
fn a_camera_scan_comes_with_the_truth_and_the_same_seed_repeats_it() {
    let workshop = Workshop::new();
    let flags = "--shape flange --scanner camera --fault spatter --fault-size 2 --count 1";
    let made = workshop.json(&format!("simulate a {flags}"))["scans"][0].clone();
    assert_eq!(made["scanner"], json!({ "at_mm": [0.0, 0.0, 0.0] }));
    assert!(made["fault"]["kind"] == "spatter" && made["fault"]["shows_plainly"] == true, "{made}");
    assert!(made["fault"]["min_mm"][2].as_f64() < made["fault"]["max_mm"][2].as_f64());
    let counts = ["piece", "table", "flying", "stray"].map(|source| made["points"][source].as_f64().unwrap());
    assert!(counts.iter().all(|count| *count > 0.0), "{made}");
    assert_near(&workshop.json("info a/scans/sim-00001.ply")["points"], counts.iter().sum(), 0.0);

    workshop.json(&format!("simulate b {flags}"));
    workshop.json(&format!("simulate c {flags} --seed 2"));
    assert!(workshop.read("a/scans/sim-00001.ply") == workshop.read("b/scans/sim-00001.ply"));
    assert!(workshop.read("a/nominal.stl") != workshop.read("c/nominal.stl"));
}

#[test]
fn a_mesh_of_ones_own_takes_the_faults_that_need_no_blueprint() {
    let workshop = Workshop::new();
    for kind in ["dent", "spatter", "burr", "chip", "extra-hole", "oversize", "undersize"] {
        let flags = format!("--nominal nominal.stl --scanner laser --points 60000 --fault {kind} --count 1");
        let made = workshop.json(&format!("simulate own {flags}"));
        assert_eq!(made["scans"][0]["fault"]["shows_plainly"], true, "{made}");
    }
}

#[test]
fn what_cannot_be_simulated_is_refused_before_anything_is_written() {
    let workshop = Workshop::new();
    for (flags, words) in [
        ("--fault missing-hole", "no known hole"),
        ("--shape flange --fault short-trim", "no known straight side"),
        ("--shape blank --fault short-trim --fault-size 50", "no room"),
        ("--shape blank --fault broken-tab --fault-size 2", "leave out --fault-size"),
        ("--fault chip --fault-size 0", "--fault-size must be"),
        ("--scanner camera --pattern grid", "leave out --pattern"),
    ] {
        assert_says(workshop.error(&format!("simulate refused {flags}")), words);
    }
    assert!(!workshop.path("refused").exists());
}
