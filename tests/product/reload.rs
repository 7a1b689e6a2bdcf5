//! SIGHUP.

use crate::support::{Plant, Workshop};
use crate::{assert_says, field};

#[test]
fn new_parts_and_tolerances_apply_and_a_bad_config_changes_nothing() {
    let plant = Plant::running("", Workshop::PART);
    let verdict = |piece: u32, part: &str| {
        let result =
            plant.send(&plant.scans(piece..piece + 1, "--dent 1 --dent-sd 4"), &format!("--part {part}")).remove(0);
        result["conformance"].as_str().unwrap_or("rejected").to_owned()
    };
    assert_eq!([verdict(1, "panel"), verdict(2, "lid")], ["fail", "rejected"]);
    let good = Workshop::PART.replace("0.5", "2") + &Workshop::PART.replace("panel", "lid");
    plant.configure("", &good);
    assert_says(plant.reload(), "\"config reloaded\"");
    assert_eq!([verdict(3, "panel"), verdict(2, "lid")], ["pass", "fail"]);

    let finer = Workshop::PART.replace("2.5", "2");
    for (bad, words) in
        [("tolerance = 1", "unknown field `tolerance`"), ("[parts.seat]\nnominal = \"absent.stl\"", "absent.stl")]
    {
        plant.configure("", &format!("{finer}{bad}"));
        assert_says(plant.reload(), words);
        assert_eq!(plant.metric("formwatch_config_reload_failed"), 1.0);
    }
    assert_eq!((verdict(4, "panel").as_str(), plant.get_text("/readyz").as_str()), ("pass", "ready\n"));
    assert_eq!(plant.request("/api/v1/layout?part=panel&revision=2", &[], None).unwrap().0, 404);

    plant.configure("transfer_timeout_s = 5", &good);
    assert_says(plant.reload(), "\"unchanged\":\"[mqtt]\"");
    assert_eq!(plant.metric("formwatch_config_reload_failed"), 0.0);
}

#[test]
fn a_new_map_spacing_amid_a_backlog_leaves_each_scan_with_the_nodes_that_it_was_measured_on() {
    let plant = Plant::running("", Workshop::PART);
    let scans = plant.scans(1..16, "--points 20000");
    plant.publish_all((0..14).map(|at| (format!("formwatch/scans/panel/a/{at}"), plant.read(&scans[at]))), false);
    plant.configure("", &Workshop::PART.replace("2.5", "3"));
    plant.reload();
    plant.send(&scans[14..], "--station a");
    let history = plant.history(15);
    assert!(field(&history, "status") == ["measured"; 15] && history[14]["revision"] == 2);
    for scan in history {
        let nodes = plant.get(&format!("/api/v1/layout?part=panel&revision={}", scan["revision"]))["cell"].take();
        let map = plant.get(&format!("/api/v1/scans/{}/map", scan["id"]))["sd_mm"].take();
        assert_eq!(nodes.as_array().unwrap().len(), map.as_array().unwrap().len());
    }
}
